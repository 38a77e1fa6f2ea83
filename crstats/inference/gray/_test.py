"""Gray's test that groups have the same cumulative incidence."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_choice
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._progress import progress
from crstats._types import Axes, Label
from crstats.core._aalen_johansen import VARIANCES, Variance
from crstats.core._curves import label_index
from crstats.core._grouped import group_tables, map_large
from crstats.core._incidence_curves import IncidenceCurves
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.display._references import GRAY
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, with_shown_pvalues
from crstats.display._wording import describe_cause, joined
from crstats.inference._pvalues import adjusted_pvalues
from crstats.inference.gray._reading import read_gray
from crstats.inference.gray._scores import (
    GrayScores,
    Stratum,
    check_rho,
    doubts,
    gray_caption,
    gray_scores,
    last_late_entry,
    stratum_tables,
)
from crstats.io._limits import MAX_GROUPS
from crstats.r.objects._values import RValue, r_list, r_named


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GrayTest(Result):
    """The result of `gray_test`: one test per cause. In R it is a list of ``htest`` objects, named by cause.

    Attributes
    ----------
    causes, groups : tuple
        Their labels.
    by, strata : tuple
        The columns that make the groups and the strata.
    rho : float
    variance : {"aalen", "greenwood"}
    adjust : {"holm", "bonferroni", "none"}
    method : "asymptotic"

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> print(f"{cr.gray_test(sample, 'sex').pvalue['progression']:.3f}")
    0.274
    """

    causes: tuple[Label, ...]
    groups: tuple[Label, ...]
    by: tuple[Label, ...]
    strata: tuple[Label, ...]
    rho: float
    variance: Variance
    adjust: str
    method: str = field(default="asymptotic", init=False)
    _scores: tuple[GrayScores, ...]
    _doubtful: tuple[bool, ...]
    _strata: tuple[Stratum, ...]
    _tables: tuple[RiskTable, ...]  # of each group, over all strata
    _time_name: str

    @property
    def statistic(self) -> pd.Series:
        """The chi-square statistic by cause, missing for a cause that cannot be tested."""
        return pd.Series([scores.statistic for scores in self._scores], self._index(), name="statistic")

    @property
    def pvalue(self) -> pd.Series:
        """The p-value by cause, not adjusted for the number of causes."""
        return pd.Series([scores.pvalue for scores in self._scores], self._index(), name="p_value")

    @property
    def df(self) -> int:
        """The degrees of freedom: one less than the groups."""
        return len(self.groups) - 1

    @property
    def null_hypothesis(self) -> str:
        """What each cause's test assumes, in words."""
        return self._hypotheses("the cause")[0]

    @property
    def alternative_hypothesis(self) -> str:
        """What each cause's test looks for, in words."""
        return self._hypotheses("the cause")[1]

    @property
    def pairs(self) -> pd.DataFrame:
        """Gray's test of each two groups on their own rows, with p-values adjusted within each cause.

        The columns are ``cause``; the groups ``first`` and ``second``; their ``n_event`` together; ``statistic``,
        ``p_value`` and ``adj_p_value``; and ``greater``, the group with more failures than expected. A pair that
        cannot be tested has missing values.
        """
        return self._pairs.copy()

    def tidy(self) -> pd.DataFrame:
        """One row per cause, with ``statistic``, ``df`` and ``p_value``."""
        return pd.DataFrame({"statistic": self.statistic, "df": self.df, "p_value": self.pvalue}).reset_index()

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw each group's incidence, over all strata, with this test's p-value for each cause shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of `CumulativeIncidence.plot`, such as ``cause``.
        """
        shown = options.pop("pvalue", True)
        return self._incidence().plot(ax, pvalue=self if shown is True else shown, **options)

    def _incidence(self) -> IncidenceCurves:
        return IncidenceCurves(
            causes=self.causes,
            groups=self.groups,
            by=self.by,
            confidence_level=0.95,
            variance=self.variance,
            _tables=self._tables,
            _time_name=self._time_name,
        )

    def _index(self) -> pd.Index:
        return label_index(self.causes).rename("cause")

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        pairs = list(itertools.combinations(range(len(self.groups)), 2))
        rows, greater, doubtful = [], [], []
        with progress("Pairs of groups", len(pairs) * len(self.causes)) as advance:
            for cause, label in enumerate(self.causes):
                failures = [int(table.failures[cause].sum()) for table in self._tables]
                for pair in pairs:
                    comparison = (self._strata, pair, cause, self.rho, self.variance)
                    scores = gray_scores(*comparison)
                    first, second = (self.groups[group] for group in pair)
                    n_event = sum(failures[group] for group in pair)
                    rows.append((label, first, second, n_event, scores.statistic, scores.pvalue))
                    greater.append((first if scores.score[0] > 0 else second) if scores.statistic > 0 else None)
                    doubtful.append(doubts(scores, *comparison) if scores.pvalue <= CUSTOMARY_LEVEL else [])
                    advance(1)
        table = pd.DataFrame(rows, columns=["cause", "first", "second", "n_event", "statistic", "p_value"])
        by_cause = table["p_value"].to_numpy().reshape(len(self.causes), len(pairs))
        table["adj_p_value"] = np.concatenate([adjusted_pvalues(pvalues, self.adjust) for pvalues in by_cause])
        table["greater"] = pd.Series(greater, dtype=object)
        if misleading := [row for row in np.flatnonzero(table["adj_p_value"] <= CUSTOMARY_LEVEL) if doubtful[row]]:
            warn(
                f"The p-values in rows {listing(misleading)} of .pairs may be too small. In the first, "
                f"{'; '.join(doubtful[misleading[0]])}."
            )
        return table

    def _captions_for(self, incidence: IncidenceCurves, groups: Sequence[int], causes: Sequence[int]) -> list[str]:
        def signature(result: "GrayTest | IncidenceCurves") -> tuple[object, ...]:
            totals = [(table.n, (table.failures @ table.time).tolist()) for table in result._tables]
            return result.by, result.groups, result.causes, totals

        if signature(incidence) != signature(self):
            raise InputError(
                f"pvalue= is a test by {listing(self.by)} of other groups, causes or rows than these curves. "
                "Call the test's own .plot(), or give both the same sample and by=."
            )
        options = [f"stratified by {', '.join(map(str, self.strata))}"] if self.strata else []
        options += [f"rho = {self.rho:g}"] if self.rho else []
        options += [f"all {len(self.groups)} groups"] if len(groups) < len(self.groups) else []
        named = f" ({'; '.join(options)})" if options else ""
        return [gray_caption(self.causes[at], self._scores[at].pvalue, self._doubtful[at], named) for at in causes]

    def _hypotheses(self, cause: str) -> tuple[str, str]:
        groups = f"groups by {', '.join(map(str, self.by))} ({listing(self.groups, 6)})"
        within = f" within strata of {', '.join(map(str, self.strata))}" if self.strata else ""
        return (
            f"the cumulative incidence of {cause} is the same in all {groups}{within}",
            f"the cumulative incidence of {cause} differs between the groups{within}",
        )

    @cached_property
    def _reading(self) -> str:
        return read_gray(
            self._incidence(), self._scores, self._doubtful, joined(map(str, self.strata or [""])), self.rho
        )

    def _summary(self) -> Summary:
        facts = (
            ("Null hypothesis", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            *((("Weight", f"rho = {self.rho:g}"),) if self.rho else ()),
            *((("Variance", "Greenwood"),) if self.variance == "greenwood" else ()),
            *((("Which groups differ", "see .pairs"),) if len(self.groups) > 2 else ()),
        )
        return Summary(
            "Gray's test",
            self._reading,
            facts,
            with_shown_pvalues(self.tidy()),
            (
                "Subjects are independent, and censoring is unrelated to the risk of failure within each group.",
                "Each group has enough failures for the chi-square law. Curves that cross can go undetected.",
            ),
            (GRAY,),
        )

    def _r_value(self) -> RValue:
        def htest(cause: Label, scores: GrayScores) -> RValue:
            null, alternative = self._hypotheses(describe_cause(cause))
            fields = {
                "statistic": r_named(**{"X-squared": scores.statistic}),
                "parameter": r_named(df=float(self.df)),
                "p.value": scores.pvalue,
                "alternative": alternative,
                "method": "Gray's test" + (f" (rho = {self.rho:g})" if self.rho else ""),
                "data.name": " ".join([f"test that {null}.", *self.notes]),
            }
            return r_list(fields, "htest")

        return RValue(tuple(map(htest, self.causes, self._scores)), {"names": list(map(str, self.causes))})


def gray_test(
    sample: Sample,
    by: Any,
    *,
    strata: Any = None,
    rho: float = 0.0,
    variance: Variance = "aalen",
    adjust: Literal["holm", "bonferroni", "none"] = "holm",
) -> GrayTest:
    """Test, for each cause, whether its cumulative incidence is the same in all groups.

    Parameters
    ----------
    sample : Sample
        Without delayed entry.
    by : column name or list of column names
        The groups to compare. Rows with a missing group or stratum are dropped with a warning.
    strata : column name or list of column names, optional
        Compare the groups within each stratum, and add up the evidence.
    rho : float
        Weights each time by (1 − pooled incidence) to this power. Above 0, early differences count more.
    variance : {"aalen", "greenwood"}
        "aalen" gives the numbers of R's cmprsk. "greenwood" differs only where different causes share a time, and
        keeps the level when times are coarse.
    adjust : {"holm", "bonferroni", "none"}
        How the p-values in ``.pairs`` allow for the number of pairs.

    Returns
    -------
    GrayTest

    References
    ----------
    Gray, R. J. (1988). A class of K-sample tests for comparing the cumulative incidence of a competing risk.
    Annals of Statistics 16, 1141–1154.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.gray_test(sample, "sex").tidy().round(4)
             cause  statistic  df  p_value
    0  progression     1.1945   1   0.2744
    1        death    11.6513   1   0.0006
    """
    cohort, rho = cohort_of(sample), check_rho(rho)
    check_choice("variance", variance, VARIANCES)
    check_choice("adjust", adjust, ("holm", "bonferroni", "none"))
    if not as_list(by):
        raise InputError("Gray's test compares groups: name their column in by=. To compare causes, use supremum_test.")
    # Strata may be as many as matched pairs, so only the groups have a limit.
    cohort, (groups, layers), _ = select(cohort, by=by, strata=strata, limit=None if as_list(strata) else MAX_GROUPS)
    cohort.require_failures()
    named = listing(groups.columns)
    if len(groups.labels) > MAX_GROUPS:
        raise InputError(
            f"by={named} makes {len(groups.labels):,} groups, and the limit is {MAX_GROUPS:,}. Merge some."
        )
    if len(groups.labels) < 2:
        raise UndefinedError(
            f"by={named} has only one group, {listing(groups.labels)}, and Gray's test needs two or more. "
            "Choose another column, or check the filter that made this table."
        )
    tables = group_tables(cohort, groups)
    cells = stratum_tables(cohort, groups, layers, tables)
    _refuse_late_entry(cells)

    positions, causes = range(len(tables)), range(len(cohort.causes))
    scores = map_large(lambda cause: gray_scores(cells, positions, cause, rho, variance), causes, tables)
    undefined = [
        f"for {describe_cause(label)}, {_why_undefined(scores[cause], groups.labels, cells, cause)}"
        for cause, label in enumerate(cohort.causes)
        if math.isnan(scores[cause].statistic)
    ]
    if len(undefined) == len(scores):
        raise UndefinedError(f"Gray's test is undefined: {'; '.join(undefined[:3])}.")
    notes = [warn(f"Gray's test is undefined {reason}.") for reason in undefined]
    reasons = [
        [] if math.isnan(test.statistic) else doubts(test, cells, positions, cause, rho, variance)
        for cause, test in enumerate(scores)
    ]
    for label, test, clauses in zip(cohort.causes, scores, reasons, strict=True):
        if clauses:
            note = f"The p-value for {describe_cause(label)} may be too small: {'; '.join(clauses)}."
            notes.append(warn(note) if test.pvalue <= CUSTOMARY_LEVEL else note)
    return GrayTest(
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        strata=layers.columns,
        rho=rho,
        variance=variance,
        adjust=adjust,
        _scores=scores,
        _doubtful=tuple(map(bool, reasons)),
        _strata=tuple(cells),
        _tables=tables,
        _time_name=cohort.time_name,
        n_dropped=cohort.n_dropped,
        notes=(*cohort.notes, *notes),
    )


def _refuse_late_entry(strata: Sequence[Stratum]) -> None:
    entries = [entry for stratum in strata if (entry := last_late_entry(list(stratum.values()))) is not None]
    if entries:
        last = np.format_float_positional(max(entries), trim="-")
        raise InputError(
            f"Gray's test does not allow delayed entry, and subjects enter a group as late as time {max(entries):g}. "
            "It needs each group's incidence from one common origin, which late entry leaves unknown or unstable. "
            f"Compare hazards with cause_specific_cox, or start where all have entered, with sample.landmark({last})."
        )


def _why_undefined(scores: GrayScores, groups: Sequence[Label], strata: Sequence[Stratum], cause: int) -> str:
    if not any(table.failures[cause].any() for stratum in strata for table in stratum.values()):
        return "nobody failed from it"
    if all(len(stratum) == 1 for stratum in strata):
        return "each stratum holds a single group, so its variance is singular (choose strata that cut across by=)"
    if np.isnan(scores.covariance).any():
        return "the pooled incidence reaches 1, where this rho gives no weight (use rho=0)"
    if absent := [label for label, expected in zip(groups, scores.expected, strict=True) if expected == 0]:
        return (
            f"its variance is singular because nobody in group {listing(absent)} is at risk beside another group "
            "at any of its failures (merge or leave out such groups)"
        )
    return "its variance is singular: too few subjects link the groups (merge groups or strata)"
