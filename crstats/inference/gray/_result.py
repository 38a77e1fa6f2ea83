"""The result of Gray's test, or of the test that stands in for it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import check_positive
from crstats._errors import InputError, listing, warn
from crstats._progress import progress
from crstats._types import Axes, Label
from crstats.core._aalen_johansen import Variance
from crstats.core._curves import label_index
from crstats.core._entry_checks import GESKUS
from crstats.core._grouped import pick
from crstats.core._incidence_curves import IncidenceCurves
from crstats.core._score_test import RobustScores, describe_robust_law
from crstats.data._risk_table import RiskTable
from crstats.display._references import FINE_GRAY, GRAY, HOLM, cite
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, with_shown_pvalues
from crstats.display._wording import describe_cause, joined
from crstats.inference._pvalues import adjusted_pvalues
from crstats.inference.gray._comparison import ByGray, ByRobustScore, Verdict
from crstats.inference.gray._reading import read_gray
from crstats.r.objects._sampling import data_name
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
    robust : bool
        Whether weights, clusters or delayed entry made the robust score test stand in for Gray's.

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
    _verdicts: tuple[Verdict, ...]
    _comparison: ByGray | ByRobustScore
    _doubts: tuple[str, ...]  # that the weights for censoring and entry cast on every test
    _tables: tuple[RiskTable, ...]  # of each group, over all strata
    _time_name: str
    _looks: dict[str, Any] = field(default_factory=dict)  # the legend's title and the order of colours
    _time: float | None = None  # of the reading, if chosen
    _causes_read: tuple[int, ...] = ()

    def focus(self, time: float | None = None, *, cause: Any = None) -> "GrayTest":
        """The same test of the whole curves, with a reading that quotes the estimates at your own time and causes.

        Parameters
        ----------
        time : float, optional
        cause : label or list of labels, optional
            Each takes a sentence. By default the two with the smallest p-values do.
        """
        causes = () if cause is None else tuple(pick(self.causes, cause, "cause"))
        return replace(self, _time=None if time is None else check_positive("time", time), _causes_read=causes)

    @property
    def robust(self) -> bool:
        """Whether the robust score test stands in for Gray's."""
        return isinstance(self._comparison, ByRobustScore)

    @property
    def statistic(self) -> pd.Series:
        """The chi-square statistic by cause, missing for a cause that cannot be tested."""
        return pd.Series([test.statistic for test in self._verdicts], self._index(), name="statistic")

    @property
    def pvalue(self) -> pd.Series:
        """The p-value by cause, not adjusted for the number of causes."""
        return pd.Series([test.pvalue for test in self._verdicts], self._index(), name="p_value")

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
        """The same test of each two groups on their own rows, with p-values adjusted within each cause.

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
            Those of `CumulativeIncidence.plot`, such as ``cause``, and those of every figure: see `FigureOptions`.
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
            **self._looks,
            _sampling=self._sampling,
        )

    def _index(self) -> pd.Index:
        return label_index(self.causes).rename("cause")

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        pairs = list(itertools.combinations(range(len(self.groups)), 2))
        rows, greater, doubtful = [], [], []
        verdicts = {}
        with progress("Pairs of groups", len(pairs) * len(self.causes)) as advance:
            for pair in pairs:
                verdicts[pair] = list(map(self._comparison.among(pair), range(len(self.causes))))
                advance(len(self.causes))
        for cause, label in enumerate(self.causes):
            failures = [int(table.heads.failures[cause].sum()) for table in self._tables]
            for pair in pairs:
                test, (first, second) = verdicts[pair][cause], (self.groups[group] for group in pair)
                rows.append((label, first, second, sum(failures[group] for group in pair), test.statistic, test.pvalue))
                greater.append((first if test.scores.score[0] > 0 else second) if test.statistic > 0 else None)
                doubtful.append([*test.doubts, *self._doubts])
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
        return [self._verdicts[at].caption(self.causes[at], named) for at in causes]

    def _hypotheses(self, cause: str) -> tuple[str, str]:
        groups = f"groups by {', '.join(map(str, self.by))} ({listing(self.groups, 6)})"
        within = f" within strata of {', '.join(map(str, self.strata))}" if self.strata else ""
        return (
            f"the cumulative incidence of {cause} is the same in all {groups}{within}",
            f"the cumulative incidence of {cause} differs between the groups{within}",
        )

    @cached_property
    def _reading(self) -> str:
        strata = joined(map(str, self.strata or [""]))
        return read_gray(self._incidence(), self._verdicts, strata, self.rho, self._time, self._causes_read)

    @property
    def _name(self) -> str:
        return "Robust score test in place of Gray's" if self.robust else "Gray's test"

    @property
    def _observation(self) -> tuple[str, str]:
        """What hides subjects, and where it may differ."""
        where = "each group" + " and stratum" * bool(self.strata)
        if self.strata and isinstance(self._comparison, ByRobustScore) and (pooled := self._comparison.pooled).any():
            where = "each group, with the" if pooled.all() else f"{where}, with a group's small"
            where += " strata pooled"
        return "censoring and entry" if self._sampling.delayed else "censoring", where

    def _methods(self) -> list[str]:
        opening = (
            f"The cumulative incidence of each cause was compared between the groups of {joined(map(str, self.by))}"
        )
        opening += f", within strata of {joined(map(str, self.strata))}," if self.strata else ""
        if isinstance(scores := self._verdicts[0].scores, RobustScores):
            (what, where), weights = self._observation, f" {cite(GESKUS)}" * self._sampling.delayed
            sentences = [
                f"{opening} by the robust score test of a Fine–Gray model {cite(FINE_GRAY)}, which stood in for Gray's "
                f"test {cite(GRAY)}.",
                f"The weights for {what}{weights} were estimated within {where}, and the variance allowed for that.",
                describe_robust_law(scores),
            ]
        else:
            ties = ", with a variance corrected for ties between causes" * (self.variance == "greenwood")
            sentences = [f"{opening} by Gray's test {cite(GRAY)}{ties}."]
        if self.rho:
            sentences.append(f"Each time was weighted by one minus the pooled incidence, to the power {self.rho:g}.")
        if len(self.groups) > 2:
            how = {"holm": f"adjusted by Holm's method {cite(HOLM)}", "bonferroni": "adjusted by Bonferroni's method"}
            sentences.append(f"Any p-values for pairs of groups were {how.get(self.adjust, 'not adjusted')}.")
        return sentences

    def _summary(self) -> Summary:
        facts = (
            ("Null hypothesis", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            *((("Weight", f"rho = {self.rho:g}"),) if self.rho else ()),
            *((("Variance", "Greenwood"),) if self.variance == "greenwood" and not self.robust else ()),
            *((("Which groups differ", "see .pairs"),) if len(self.groups) > 2 else ()),
        )
        what, where = self._observation
        assumptions = [
            "Subjects are independent.",
            f"{what.capitalize()} {'are' if self._sampling.delayed else 'is'} unrelated to the risk of failure within "
            f"{where}.",
            "Each group has enough failures for the chi-square law. Curves that cross can go undetected.",
        ]
        if self.robust and self._sampling.delayed:
            assumptions.append("Every group is seen from the same earliest time, although entry may differ by group.")
        return Summary(self._name, self._reading, facts, with_shown_pvalues(self.tidy()), tuple(assumptions), (GRAY,))

    def _r_value(self) -> RValue:
        def htest(cause: Label, test: Verdict) -> RValue:
            null, alternative = self._hypotheses(describe_cause(cause))
            fields = {
                "statistic": r_named(**{"X-squared": test.statistic}),
                "parameter": r_named(df=float(self.df)),
                "p.value": test.pvalue,
                "alternative": alternative,
                "method": self._name + (f" (rho = {self.rho:g})" if self.rho else ""),
                "data.name": data_name(null, self._sampling, self.notes),
            }
            return r_list(fields, "htest")

        return RValue(tuple(map(htest, self.causes, self._verdicts)), {"names": list(map(str, self.causes))})
