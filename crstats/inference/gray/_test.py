"""Gray's test that groups have the same cumulative incidence."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from crstats._arguments import check_choice
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._progress import watched
from crstats.core._aalen_johansen import VARIANCES, Variance
from crstats.core._at_risk import describe_span, entry_notes, first_entry, has_thin_stretch
from crstats.core._entry_checks import breakdown_reason, late_start
from crstats.core._grouped import group_looks, group_tables, map_large
from crstats.core._score_test import RobustScores
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups
from crstats.data._units import with_unit
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._wording import describe_cause
from crstats.inference._groups import select_groups, why_singular
from crstats.inference.gray._comparison import (
    THIN,
    UNLIKE,
    ByGray,
    ByRobustScore,
    Verdict,
    needs_stand_in,
)
from crstats.inference.gray._result import GrayTest as GrayTest
from crstats.inference.gray._scores import check_rho, stratum_tables


@watched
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

    Gray's variance does not hold with weights, clusters or delayed entry. The robust score test of a Fine–Gray model
    of the groups then stands in, and the result says so. Its score is Gray's, and its variance is a sandwich.

    Parameters
    ----------
    sample : Sample
        With delayed entry, all groups must be seen from about the same earliest time.
    by : column name or list of column names
        The groups to compare. Rows with a missing group or stratum are dropped with a warning.
    strata : column name or list of column names, optional
        Compare the groups within each stratum, and add up the evidence.
    rho : float
        Weights each time by (1 − pooled incidence) to this power. Above 0, early differences count more.
    variance : {"aalen", "greenwood"}
        "aalen" gives the numbers of R's cmprsk. "greenwood" differs only where different causes share a time, and
        keeps the level when times are coarse. The robust score test has a variance of its own.
    adjust : {"holm", "bonferroni", "none"}
        How the p-values in ``.pairs`` allow for the number of pairs.

    Returns
    -------
    GrayTest

    See Also
    --------
    logrank_test : Compares hazards instead of incidences.
    compare_groups : The size of the difference, crude or adjusted.
    fine_gray : The regression model that goes with this test.

    Notes
    -----
    In group k at the time u, Yₖ subjects are at risk and dₖ fail from the cause. Just before u, the group's event-free
    survival is Sₖ and its incidence of the cause is Fₖ. Its score is the failures observed less those expected::

        Uₖ = Σ (1 − F)^rho (dₖ − d Rₖ/R),    Rₖ = Yₖ (1 − Fₖ)/Sₖ

    The sum runs over the times and strata. d and R are totals over the groups, and F is the pooled incidence just
    before u. Rₖ enlarges the number at risk by those who failed from another cause. With Gray's covariance V of the
    scores of all groups but one, U′V⁻¹U is referred to χ² with one degree of freedom fewer than there are groups.

    References
    ----------
    Gray, R. J. (1988). A class of K-sample tests for comparing the cumulative incidence of a competing risk.
    Annals of Statistics 16, 1141–1154.

    Geskus, R. B. (2011). Cause-specific cumulative incidence estimation and the Fine and Gray model under both left
    truncation and right censoring. Biometrics 67, 39–49.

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
    cohort, groups, layers = select_groups(cohort, by, strata, "Gray's test")
    tables = group_tables(cohort, groups)
    comparison = _choose_comparison(cohort, groups, layers, tables, rho, variance)
    notes, shared_doubts = _entry_caveats(cohort, groups, layers, tables, comparison)
    if isinstance(comparison, ByRobustScore) and (unlike := comparison.unlike_strata()):
        notes.append(warn(_describe_unlike(unlike, layers)))
        shared_doubts.append(UNLIKE)

    positions, causes = range(len(tables)), range(len(cohort.causes))
    verdicts = tuple(map_large(comparison.among(positions), causes, tables))
    undefined = [
        f"for {describe_cause(label)}, {_why_undefined(verdicts[cause], cohort, groups, layers, cause)}"
        for cause, label in enumerate(cohort.causes)
        if math.isnan(verdicts[cause].statistic)
    ]
    if len(undefined) == len(verdicts):
        raise UndefinedError(f"Gray's test is undefined: {'; '.join(undefined[:3])}.")
    notes += [warn(f"Gray's test is undefined {reason}.") for reason in undefined]
    if isinstance(scores := verdicts[0].scores, RobustScores):
        notes += scores.cluster_notes(groups.labels)
    for label, test in zip(cohort.causes, verdicts, strict=True):
        if test.doubts:
            note = f"The p-value for {describe_cause(label)} may be too small: {'; '.join(test.doubts)}."
            notes.append(warn(note) if test.pvalue <= CUSTOMARY_LEVEL else note)
    return GrayTest(
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        strata=layers.columns,
        rho=rho,
        variance=variance,
        adjust=adjust,
        _verdicts=tuple(test._replace(doubts=test.doubts + shared_doubts) for test in verdicts),
        _comparison=comparison,
        _doubts=tuple(shared_doubts),
        _tables=tables,
        _time_name=cohort.time_name,
        _looks=group_looks(cohort, groups),
        notes=(*cohort.notes, *notes),
        **cohort.provenance(),
    )


def _choose_comparison(
    cohort: Cohort, groups: Groups, layers: Groups, tables: Sequence[RiskTable], rho: float, variance: Variance
) -> ByGray | ByRobustScore:
    for columns in (groups, layers):
        if cohort.rows.change_within_subjects(columns.codes):
            raise InputError(
                f"Some subjects change their {listing(columns.columns)} during follow-up, and an incidence belongs to "
                "a fixed set of subjects. Use the value at entry, or compare hazards with logrank_test."
            )
    cohort.refuse_changing_weights("Gray's test")
    if not cohort.rows.surveyed and not needs_stand_in(cells := stratum_tables(cohort, groups, layers, tables)):
        return ByGray(tuple(cells), rho, variance)
    return ByRobustScore.of(cohort.rows, groups.codes, layers.codes, rho)


def _entry_caveats(
    cohort: Cohort, groups: Groups, layers: Groups, tables: Sequence[RiskTable], comparison: ByGray | ByRobustScore
) -> tuple[list[str], list[str]]:
    """Notes, and the doubts that they cast on every p-value, wherever a curve of entry is estimated."""
    if isinstance(comparison, ByGray) or not cohort.rows.delayed:
        return [], []
    parts = [(list(tables), list(groups.labels))]
    if in_cells := not comparison.pooled.any():
        cells = zip(layers.labels, stratum_tables(cohort, groups, layers, tables), strict=True)
        parts = [(list(own.values()), [f"{groups.labels[at]} in stratum {name}" for at in own]) for name, own in cells]
    every, labels = [table for own, _ in parts for table in own], [label for _, own in parts for label in own]
    notes, doubts = list(entry_notes(every, labels, time_name=cohort.time_name)), [THIN] * has_thin_stretch(every)
    if (last := max(starts := list(map(first_entry, every)))) > 0:  # the first note then speaks of estimates
        when = with_unit(cohort.time_name, last)
        if min(starts) < last:
            when = f"{describe_span(cohort.time_name, min(starts), last)}, by group{' and stratum' * in_cells}"
        notes[0] = f"The test compares subjects who have not failed by the earliest entry ({when})."
    if clause := next(filter(None, (late_start(*part, cohort.time_name) for part in parts)), ""):
        notes.append(warn(f"The p-values may be far too small: {clause}."))
        doubts.append(clause)
    return notes, doubts


def _describe_unlike(unlike: Sequence[str], layers: Groups) -> str:
    return (
        f"The p-values may be far too small: {' and '.join(unlike)} differ{'s' * (len(unlike) == 1)} between the "
        f"strata of {listing(layers.columns)}, which are too small or too many for weights of their own. Merge strata "
        "whose follow-up is alike, or compare hazards with logrank_test."
    )


def _why_undefined(test: Verdict, cohort: Cohort, groups: Groups, layers: Groups, cause: int) -> str:
    if not (cohort.rows.status == cause + 1).any():
        return "nobody failed from it"
    if test.breakdown is not None:
        return breakdown_reason(test.breakdown, cohort.time_name)
    if np.isnan(test.scores.covariance).any():
        return "the pooled incidence reaches 1, where this rho gives no weight (use rho=0)"
    return why_singular(test.scores, groups, layers)
