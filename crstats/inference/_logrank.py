"""The log-rank test that groups have the same hazard, of one cause or of any."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._errors import ConvergenceError, CrstatsWarning, UndefinedError, listing, warn
from crstats._progress import watched
from crstats._types import Axes, Floats, Integers, Label
from crstats.core._carried_rows import by_stratum
from crstats.core._curves import label_index
from crstats.core._grouped import group_looks
from crstats.core._leverage import law_of, laws_of_fit
from crstats.core._likelihood import PartialLikelihood
from crstats.core._maximum import maximise
from crstats.core._readings import MOST_NAMED
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Units
from crstats.core._score_test import (
    GroupScores,
    RobustScores,
    describe_robust_law,
    logrank_scores,
    observed_failures,
    robust_scores,
)
from crstats.core._small_strata import summed_rows
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._references import COX, cite, source
from crstats.display._result import CUSTOMARY_LEVEL, HypothesisTest
from crstats.display._summary import Summary, format_pvalue
from crstats.display._wording import describe_cause, describe_group, describe_limits, joined
from crstats.inference._compared_hazards import draw_compared
from crstats.inference._groups import select_groups, why_singular
from crstats.io._labels import label_position
from crstats.r.objects._values import r_named

MANTEL = source(
    "Mantel, N.",
    1966,
    "Evaluation of survival data and two new rank order statistics arising in its consideration. "
    "Cancer Chemotherapy Reports 50, 163–170.",
)
_LEVEL = 0.95


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogRankTest(HypothesisTest):
    """The result of `logrank_test`. In R it is an ``htest``.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        One less than the groups that were compared.
    cause : label or None
        None is any cause.
    groups, by, strata : tuple
        The groups' labels, and the columns that make the groups and the strata.
    robust : bool
        Whether weights or clusters made it the robust score test.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.logrank_test(sample, "sex", cause="death").counts[["group", "n", "n_event", "expected"]].round(1)
      group    n  n_event  expected
    0     F  631      370     418.3
    1     M  753      490     441.7
    """

    df: int
    cause: Label | None
    groups: tuple[Label, ...]
    by: tuple[Label, ...]
    strata: tuple[Label, ...]
    robust: bool
    _scores: GroupScores
    _counts: pd.DataFrame
    _sets: RiskSets
    _codes: Integers
    _looks: dict[str, Any]
    _causes: tuple[Label, ...]
    _time_name: str
    _reference: int = 0  # the group of the reading's hazard ratios

    def focus(self, reference: Label) -> "LogRankTest":
        """The same test, with a reading whose hazard ratios are against your own group instead of the first.

        Parameters
        ----------
        reference : label
            One of the `groups`.
        """
        return replace(self, _reference=label_position(self.groups, reference, "reference", "the groups"))

    @property
    def counts(self) -> pd.DataFrame:
        """By ``group``: ``n`` subjects, ``n_event`` failures, those ``observed`` and ``expected``, and their ``ratio``.

        With sampling weights, ``observed`` and ``expected`` are weighted, with a mean weight of 1.
        """
        return self._counts.copy()

    def tidy(self) -> pd.DataFrame:
        """One row with the statistic, its degrees of freedom and the p-value."""
        table = super().tidy()
        table.insert(1, "df", self.df)
        return table

    def plot(self, ax: "Axes | None" = None, *, limits: str = "auto", **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each group's cumulative hazard of the cause, or its risk of any failure, and return the axes.

        The curves ignore the strata, and the p-value above them is this test's.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits for up to three groups.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        within = f" (stratified by {', '.join(map(str, self.strata))})" if self.strata else ""
        rough = " (approximate)" * bool(self._scores.too_few())
        caption = f"{self._name}{within}: {format_pvalue(self.pvalue)}{rough}"
        labels = {"causes": self._causes, "groups": self.groups, "by": self.by, "_time_name": self._time_name}
        cause = None if self.cause is None else self._causes.index(self.cause)
        return draw_compared(
            ax, self._sets.rows, self._codes, cause, labels | self._looks, limits=limits, note=caption, options=options
        )

    @property
    def _name(self) -> str:
        return "Robust log-rank test" if self.robust else "Log-rank test"

    @property
    def _others(self) -> list[int]:
        return [at for at in range(len(self.groups)) if at != self._reference]

    @cached_property
    def _ratios(self) -> Floats | None:
        """Cox's hazard ratio of each of a few groups against the reference, with its limits, if all are finite."""
        if len(self.groups) > MOST_NAMED or not self._counts["n_event"].all() or self.df < len(self.groups) - 1:
            return None
        matrix = (self._codes == np.array(self._others)[:, None]).astype(float)
        likelihood = PartialLikelihood(self._sets, matrix - matrix.mean(axis=1, keepdims=True), efron=True)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CrstatsWarning)  # the reading then quotes counts instead
                best = maximise([likelihood], [str(self.groups[at]) for at in self._others], "the groups")
        except (ConvergenceError, UndefinedError):
            return None
        if best.infinite.any():
            return None
        small = self._scores.small if isinstance(self._scores, RobustScores) else None
        units = Units.of(summed_rows(self._sets.rows, self._sets.row_strata, small))
        covariance, fitted = best.covariance, best.evaluations()
        if self.robust:
            covariance = covariance @ units.covariance(fitted[0].score_residuals()) @ covariance
        laws = laws_of_fit(fitted, units)
        margins = np.sqrt(np.diag(covariance)) * [law_of(laws, pick).critical(_LEVEL) for pick in np.eye(len(matrix))]
        return np.exp(best.coefficients[:, None] + np.column_stack([np.zeros(len(margins)), -margins, margins]))

    def _size(self) -> str:
        names = [describe_group(self.by, group) for group in self.groups]
        if self._ratios is not None:
            ratios = []
            for at, (ratio, low, high) in zip(self._others, self._ratios, strict=True):
                limits = describe_limits(low, high, _LEVEL, _show_ratio) or "no limits"
                ratios.append(f"{_show_ratio(ratio)} ({limits}) for {names[at]}")
            return f"Against {names[self._reference]}, the hazard ratio over the whole follow-up is {joined(ratios)}."
        table = self._counts[self._counts["expected"] > 0]
        weighted = "weighted " * (self._sampling.weights is not None)

        def seen(at: Any) -> str:
            observed, expected = table.loc[at, ["observed", "expected"]]
            return f"{observed:,.{1 if weighted else 0}f} against {expected:,.1f} for {names[at]}"

        if len(table) <= MOST_NAMED:
            return f"The {weighted}failures observed and expected are {joined(map(seen, table.index))}."
        lowest, highest = table["ratio"].idxmin(), table["ratio"].idxmax()
        return (
            f"Over the {len(table):,} groups, the {weighted}failures observed and expected range, by their ratio, from "
            f"{seen(lowest)} to {seen(highest)}."
        )

    def _methods(self) -> list[str]:
        within = f", within strata of {joined(map(str, self.strata))}," if self.strata else ""
        sentences = [
            f"The {_hazard_of(self.cause)} was compared between the groups of {joined(map(str, self.by))}{within} by "
            f"the log-rank test {cite(MANTEL)}{', in the form of a robust score test' * self.robust}."
        ]
        if isinstance(self._scores, RobustScores):
            sentences.append(describe_robust_law(self._scores))
        if self._competing:
            sentences.append("A failure from another cause ended a subject's time at risk.")
        if self._ratios is not None:
            errors = " and robust errors" * self.robust
            sentences.append(f"Hazard ratios came from a Cox model {cite(COX)} with Efron's rule for ties{errors}.")
        return sentences

    @property
    def _competing(self) -> bool:
        return int(np.count_nonzero(self._sets.rows.status)) > len(self._sets.failed)

    def _summary(self) -> Summary:
        hidden = "Censoring and entry are" if self._sampling.delayed else "Censoring is"
        assumptions = (
            "Subjects are independent.",
            f"{hidden} unrelated to the risk of failure within each group{' and stratum' * bool(self.strata)}.",
            "Each group expects enough failures for the chi-square law. Hazards that cross can go undetected.",
        )
        size = self._size()
        if self.pvalue <= CUSTOMARY_LEVEL and self._scores.too_few():
            size += " With so few failures expected in a group, the p-value may be too small."
        facts = [("Degrees of freedom", str(self.df))]
        if self._competing:
            facts.append(("Compares", "rates among those free of any failure; for the risks, use gray_test"))
        if self._sampling.weights is not None:
            facts.append(("Counts", "n and n_event are heads; observed and expected are weighted, with mean weight 1"))
        table = self._counts if self._sampling.weights is not None else self._counts.drop(columns="observed")
        return self._test_summary(
            self._name, facts=tuple(facts), table=table, assumptions=assumptions, references=(MANTEL,), size=size
        )

    def _r_extras(self) -> dict[str, Any]:
        return {
            "statistic": r_named(**{"X-squared": self.statistic}),
            "parameter": r_named(df=float(self.df)),
            **{name: self._counts[name].to_numpy() for name in ("observed", "expected")},
        }


@watched
def logrank_test(sample: Sample, by: Any, cause: Label | None = None, *, strata: Any = None) -> LogRankTest:
    """Test whether the hazard of one cause, or of any, is the same in all groups.

    The numbers are those of R's ``survdiff``. With weights or clusters it is the robust score test of a Cox model, as
    in R's ``coxph`` with Breslow's ties. The hazard of one cause is its rate among those free of any failure. It does
    not tell whose risk of that cause is higher: `gray_test` does.

    Parameters
    ----------
    sample : Sample
        Subjects may enter late, and with `id` they may change their group.
    by : column name or list of column names
        The groups to compare. Rows with a missing group or stratum are dropped with a warning.
    cause : label, optional
        By default a failure from any cause counts, which compares event-free survival.
    strata : column name or list of column names, optional
        Compare the groups within each stratum, and add up the evidence.

    Returns
    -------
    LogRankTest

    See Also
    --------
    gray_test : Compares incidences instead of hazards.
    cause_specific_cox : The regression model that goes with this test.

    Notes
    -----
    In group k at the time u, Yₖ subjects are at risk and dₖ fail. With the totals Y and d over the groups, the scores
    and their covariance are these sums over the times and strata::

        Uₖ = Σ (dₖ − d Yₖ/Y),    Vₖₗ = Σ d (Y − d)/(Y − 1) · (Yₖ/Y) (δₖₗ − Yₗ/Y)

    δₖₗ is 1 if k = l and 0 otherwise. With one group left out, U′V⁻¹U is referred to χ².

    References
    ----------
    Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in its consideration.
    Cancer Chemotherapy Reports 50, 163–170.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> print(f"{cr.logrank_test(sample, 'sex', cause='progression').pvalue:.3f}")
    0.751
    """
    given = cohort_of(sample, unknown="apart" if cause is None else "refuse")
    cohort, groups, layers = select_groups(given, by, strata, "The log-rank test")
    position = None if cause is None else cohort.cause_position(cause)
    label = None if position is None else cohort.causes[position]
    rows, order, bounds = by_stratum(cohort.rows, layers.codes)
    sets = RiskSets(rows, rows.status > 0 if position is None else rows.status == position + 1, bounds)
    if not len(sets.time):
        raise UndefinedError(f"No row in use fails from {describe_cause(label)}, so there is no hazard to compare.")

    codes, size, notes = groups.codes[order], len(groups.labels), list(cohort.notes)
    whole = (robust_scores if rows.surveyed else logrank_scores)(sets, codes, size)
    scores = whole.among(kept := np.flatnonzero(whole.expected > 0))
    if np.isnan(scores.pvalue):
        raise UndefinedError(f"The log-rank test is undefined: {why_singular(whole, groups, layers)}.")
    if len(kept) < size:
        absent = listing(groups.labels[at] for at in np.flatnonzero(whole.expected <= 0))
        notes.append(warn(f"Nobody in group {absent} is at risk at any of these failures, so it is not compared."))
    if isinstance(scores, RobustScores):
        notes += scores.cluster_notes([groups.labels[at] for at in kept])
    for clause in scores.too_few():
        note = f"The p-value may be too small: {clause}."
        notes.append(warn(note) if scores.pvalue <= CUSTOMARY_LEVEL else note)

    subjects = rows if rows.subject is None else replace(rows, subject=rows.subject.astype(np.int64) * size + codes)
    heads = np.ones(len(rows)) if rows.counts is None else rows.counts.copy()
    heads[subjects.successive[1]] = 0
    counts = pd.DataFrame({"group": label_index(groups.labels), "n": np.bincount(codes, heads, size).astype(np.int64)})
    counts["n_event"] = np.bincount(codes.take(sets.failed), sets.failed_heads, size).astype(np.int64)
    counts = counts.assign(observed=observed_failures(sets, codes, size), expected=whole.expected)

    hazard = f"the {_hazard_of(label)}"
    named = f"groups by {', '.join(map(str, groups.columns))} ({listing([groups.labels[at] for at in kept], 6)})"
    within = f" within strata of {', '.join(map(str, layers.columns))}" if layers.columns else ""
    return LogRankTest(
        statistic=scores.statistic,
        pvalue=scores.pvalue,
        method="asymptotic",
        alternative="two-sided",
        null_hypothesis=f"{hazard} is the same in all {named}{within}",
        alternative_hypothesis=f"{hazard} differs by {joined(map(str, groups.columns))}{within}",
        df=scores.df,
        cause=label,
        groups=groups.labels,
        by=groups.columns,
        strata=layers.columns,
        robust=rows.surveyed,
        notes=tuple(notes),
        _scores=scores,
        _counts=counts.assign(ratio=counts["observed"] / counts["expected"]),
        _sets=sets,
        _codes=codes,
        _looks=group_looks(cohort, groups),
        _causes=cohort.causes,
        _time_name=cohort.time_name,
        **cohort.provenance(),
    )


def _hazard_of(cause: Label | None) -> str:
    return "hazard of failure from any cause" if cause is None else f"cause-specific hazard of {describe_cause(cause)}"


def _show_ratio(ratio: float) -> str:
    """With enough digits to tell it from 1."""
    decimals = 2 if not 1e-6 < abs(ratio - 1) < 0.01 else 1 - int(np.floor(np.log10(abs(ratio - 1))))
    return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:,.{decimals if ratio < 10 else 1}f}"
