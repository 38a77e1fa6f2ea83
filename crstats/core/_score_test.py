"""Score tests that groups share a hazard, on any risk sets: log-rank, and robust as in Lin and Wei (1989)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc

from crstats._errors import listing, plural, warn
from crstats._progress import progress
from crstats._types import Floats, Integers, Label
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._censoring import sums_by
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Units, WaldLaw
from crstats.core._sums import quotient, weighted_products
from crstats.display._references import LIN_WEI, cite

FEW_CLUSTERS = 30
FEW_EXPECTED = 5

_SINGULAR = 1e-11
_FEW_CLUSTERS_PER_GROUP = 6
# A sandwich shrinks when a small group happens to have few failures, so such a group needs more of them.
_SMALL_SHARE = 0.3
_FEW_EXPECTED_IF_SMALL = 10


@dataclass(frozen=True)
class GroupScores:
    score: Floats  # weighted failures minus those expected, per group
    expected: Floats  # failures
    covariance: Floats

    @property
    def df(self) -> int:
        return len(self.score) - 1

    @cached_property
    def statistic(self) -> float:
        """z′V⁻¹z without one group, or NaN unless V is positive definite."""
        kept = np.delete(np.arange(len(self.score)), np.argmax(np.diag(self.covariance)))
        score, covariance = self.score[kept], self.covariance[np.ix_(kept, kept)]
        if not (len(score) and np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
            return np.nan
        scale = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        return float(np.sum((score / scale @ vectors) ** 2 / values)) if values[0] > _SINGULAR else np.nan

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.statistic))

    def among(self, kept: Integers) -> Self:
        """Without some groups that add nothing."""
        covariance = self.covariance[np.ix_(kept, kept)]
        return replace(self, score=self.score[kept], expected=self.expected[kept], covariance=covariance)

    def too_few(self) -> list[str]:
        """A clause if a group expects too few failures."""
        if self.expected.min() >= FEW_EXPECTED:
            return []
        return [f"a group expects only {self.expected.min():.2g} such failures, too few for the chi-square law"]


@dataclass(frozen=True)
class RobustScores(GroupScores):
    """The covariance is the sum of squares of the independent units' scores, under the null hypothesis."""

    typical_weight: float  # of a failure
    clusters: int  # 0 without any
    clusters_by_group: Integers

    @property
    def corrected(self) -> bool:
        return 0 < self.clusters < FEW_CLUSTERS

    @property
    def pvalue(self) -> float:
        """With C clusters the statistic T cannot pass C. If they are few, T/(1 − T/C) takes Hotelling's law."""
        if not self.corrected:
            return super().pvalue
        # Where whole clusters belong to a group, the common baseline takes one more degree of freedom.
        free = self.clusters - (self.clusters_by_group.sum() == self.clusters)
        if free <= self.df:
            return np.nan
        centred = free * self.statistic / max(self.clusters - self.statistic, 1e-300)
        return float(np.maximum(WaldLaw(free).joint_pvalue(centred, self.df), 2.0 ** (1 - self.clusters)))

    def among(self, kept: Integers) -> Self:
        return replace(super().among(kept), clusters_by_group=self.clusters_by_group[kept])

    def cluster_notes(self, labels: Sequence[Label]) -> list[str]:
        """A warning if a group is in so few clusters that the test can hardly see a difference."""
        if not self.clusters or (fewest := int(self.clusters_by_group.min())) >= _FEW_CLUSTERS_PER_GROUP:
            return []
        label = labels[int(self.clusters_by_group.argmin())]
        return [
            warn(
                f"Group {listing([label])} is in only {plural(fewest, 'cluster')}. "
                "The evidence comes from the differences between clusters, so the test has little power, and its "
                "p-value is rough."
            )
        ]

    def too_few(self) -> list[str]:
        least = self.expected.min() / self.typical_weight
        small = self.expected.min() < _SMALL_SHARE * self.expected.sum()
        if least >= (_FEW_EXPECTED_IF_SMALL if small else FEW_EXPECTED):
            return []
        worth = "what counts as " * (abs(self.typical_weight - 1) > 1e-9)
        return [f"a group expects only {worth}{least:.2g} such failures, too few for a robust variance"]


def describe_robust_law(scores: RobustScores) -> str:
    """A sentence for the Methods."""
    summed = "summed within clusters" if scores.clusters else "of each subject"
    sentence = f"The variance came from the score residuals {summed}, under the null hypothesis {cite(LIN_WEI)}."
    return sentence + " As there were few clusters, p-values came from Hotelling's law." * scores.corrected


def logrank_scores(sets: RiskSets, codes: Integers, n_groups: int) -> GroupScores:
    """Observed less expected failures, with their hypergeometric covariance."""
    shares, failures = _followed(sets, codes, n_groups), sets.failures
    shares /= (at_risk := shares.sum(axis=0).round())
    expected = shares @ failures
    covariance = -weighted_products(shares, failures * quotient(at_risk - failures, at_risk - 1))
    np.fill_diagonal(covariance, 0.0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))
    return GroupScores(observed_failures(sets, codes, n_groups) - expected, expected, covariance)


def observed_failures(sets: RiskSets, codes: Integers, n_groups: int) -> Floats:
    return sums_by(codes.take(sets.failed), sets.failed_counts, n_groups)


def robust_scores(sets: RiskSets, codes: Integers, n_groups: int, weight: Floats | None = None) -> RobustScores:
    """The scores of a proportional hazards model of the groups at 0, with Breslow's ties.

    ``weight`` multiplies each slot's part. Any censoring groups must lie within the groups, so that the likelihood's
    score residuals need only one pass over the carried rows for each group.
    """
    units, clusters = Units.of(sets.rows), sets.rows.n_clusters
    by_group = np.zeros(n_groups, dtype=np.intp)
    if clusters:
        by_group[:] = [np.count_nonzero(np.bincount(units.code[codes == group])) for group in range(n_groups)]
    if not len(sets.time):
        return RobustScores(np.zeros(n_groups), np.zeros(n_groups), np.zeros((n_groups,) * 2), 1.0, clusters, by_group)

    shares, carried = _followed(sets, codes, n_groups), []
    for each in sets.carried if isinstance(sets, SubdistributionRiskSets) else ():
        if len(each.members):
            carried.append((each, codes[each.members[0]], each.in_span(np.ones(len(each.members)))))
            shares[carried[-1][1], each.span] += carried[-1][2]
    shares /= (total := shares.sum(axis=0))
    weight = np.ones(len(total)) if weight is None else weight
    steps, failed_codes = weight * sets.failures / total, codes.take(sets.failed)
    exposure = RiskSets.over_slots(sets, steps)

    def totals(group: int) -> Floats:
        """Each unit's effect on one group's score."""
        residuals = RiskSets.over_slots(sets, shares[group] * steps) - (codes == group) * exposure
        residuals[sets.failed] += weight.take(sets.slot) * ((failed_codes == group) - shares[group].take(sets.slot))
        for each, own, mass in carried:
            per_slot = ((own == group) - shares[group, each.span]) * steps[each.span]
            residuals[each.members] -= (per_row := each.over_span(per_slot))
            residuals[each.censoring.members] += each.effect_in_span(per_row, per_slot * mass)
        return units.totals(residuals)

    # The scores sum to 0, so one group follows from the rest. The largest would lose the most digits.
    expected, lines = shares @ sets.failures, np.empty((n_groups, units.size))
    others = np.delete(np.arange(n_groups), largest := int(expected.argmax()))
    with progress("Groups", len(others)) as advance:
        for group in others.tolist():
            lines[group] = totals(group)
            advance(1)
    lines[largest] = -lines[others].sum(axis=0)
    # What is left for a group that never meets another is rounding error.
    lines[np.einsum("ij,ij->i", lines, lines) <= 1e-20 * weight.max() ** 2 * expected.sum()] = 0.0
    score = sums_by(failed_codes, sets.failed_counts * weight.take(sets.slot), n_groups)
    score -= shares @ (weight * sets.failures)
    return RobustScores(score, expected, lines @ lines.T, failure_weight(sets), clusters, by_group)


def failure_weight(sets: RiskSets) -> float:
    """Of a failure, Σw²/Σw, so that a mass of failures over it is their effective number."""
    weight = sets.rows.weight
    return 1.0 if weight is None else float(np.average(weight.take(sets.failed), weights=sets.failed_counts))


def _followed(sets: RiskSets, codes: Integers, n_groups: int) -> Floats:
    """The mass at risk as groups × slots, without any carried rows."""
    masses = np.array([RiskSets.over_rows(sets, (codes == group).astype(float)) for group in range(n_groups)])
    if sets.rows.entry is not None and sets.rows.weight is not None:  # differences of weights leave rounding error
        masses[masses < sets.rows.weight.min() / 2] = 0.0
    return masses
