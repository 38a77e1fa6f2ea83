"""Score tests that groups share a hazard, on any risk sets: log-rank, and robust as in Lin and Wei (1989)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc

from crstats._errors import listing, plural, warn
from crstats._types import Floats, Integers, Label
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._relative_risks import Fixed
from crstats.core._risk_sets import RiskSets, counted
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

    typical_weight: float  # of a failure, so that a mass over it is an effective number of failures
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
        return [
            warn(
                f"Group {listing([labels[self.clusters_by_group.argmin()]])} is in only {plural(fewest, 'cluster')}. "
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
    at_risk, failures = sets.at_risk, sets.failures
    shares = np.array([sets.over_rows((codes == group).astype(float)) for group in range(n_groups)]) / at_risk
    expected = shares @ failures
    covariance = -weighted_products(shares, failures * quotient(at_risk - failures, at_risk - 1))
    np.fill_diagonal(covariance, 0.0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))
    return GroupScores(observed_failures(sets, codes, n_groups) - expected, expected, covariance)


def observed_failures(sets: RiskSets, codes: Integers, n_groups: int) -> Floats:
    return np.bincount(codes.take(sets.failed), sets.failed_counts, n_groups).astype(float)


def robust_scores(sets: RiskSets, codes: Integers, n_groups: int, weight: Floats | None = None) -> RobustScores:
    """The scores of a proportional hazards model at 0, with Breslow's ties. ``weight`` multiplies each slot's share."""
    rows, units, clusters = sets.rows, Units.of(sets.rows), sets.rows.n_clusters
    by_group = np.zeros(n_groups, dtype=np.intp)
    if clusters:
        by_group[:] = [np.count_nonzero(np.bincount(units.code[codes == group])) for group in range(n_groups)]
    if not len(sets.time):
        return RobustScores(np.zeros(n_groups), np.zeros(n_groups), np.zeros((n_groups,) * 2), 1.0, clusters, by_group)

    # The scores sum to 0, so one group follows from the rest. The largest would lose the most digits.
    largest = int(np.bincount(codes).argmax())
    matrix = (codes == np.delete(np.arange(n_groups), largest)[:, None]).astype(float)
    multipliers = np.empty((0, 0)) if weight is None else np.tile(weight, (n_groups - 1, 1))
    likelihood = PartialLikelihood(sets, matrix, multipliers)
    null = Evaluation(likelihood, np.zeros(n_groups - 1), Fixed(np.ones(len(rows)), len(sets.time)))
    complete = np.insert(np.eye(n_groups - 1), largest, -1.0, axis=0)
    covariance = complete @ units.covariance(null.score_residuals()) @ complete.T
    expected = np.bincount(codes, counted(sets, sets.over_slots(null.hazard)), n_groups)
    # What is left for a group that never meets another is rounding error.
    apart = np.diag(covariance) <= 1e-20 * (1 if weight is None else weight.max() ** 2) * expected.sum()
    covariance[apart] = covariance[:, apart] = 0.0
    typical = 1.0 if rows.weight is None else np.average(rows.weight.take(sets.failed), weights=sets.failed_counts)
    return RobustScores(complete @ null.score, expected, covariance, float(typical), clusters, by_group)
