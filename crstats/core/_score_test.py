"""Score tests that groups share a hazard, on any risk sets: log-rank, and robust as in Lin and Wei (1989)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtrc

from crstats._blocks import weighted_products
from crstats._cached import cached_property
from crstats._errors import listing, plural, warn
from crstats._progress import progress
from crstats._types import Floats, Integers, Label
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._few_clusters import FEW_CLUSTERS, FEWEST_CLUSTERS, UnevenClusters, uneven_clusters
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Units, WaldLaw
from crstats.core._small_strata import SmallStrata, small_strata, summed_rows
from crstats.core._sums import quotient, sums_by
from crstats.display._references import LIN_WEI, cite

FEW_EXPECTED = 5

_SINGULAR = 1e-11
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
        if len(self.score) in (2, 3):
            return _small_statistic(self.score.tolist(), self.covariance.tolist())
        variances = self.covariance.diagonal()
        kept = (np.arange(len(variances)) != variances.argmax()).nonzero()[0]
        score, covariance = self.score.take(kept), self.covariance[kept[:, None], kept]
        if not (len(score) and np.isfinite(covariance.sum()) and covariance.diagonal().min() > 0):
            return np.nan
        scale = np.sqrt(covariance.diagonal())
        values, vectors, failed = lapack.dsyevd(covariance / (scale[:, None] * scale), lower=True)
        return float((score / scale @ vectors) ** 2 @ (1 / values)) if values[0] > _SINGULAR and not failed else np.nan

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.statistic))

    def among(self, kept: Integers) -> Self:
        """Without some groups that add nothing."""
        covariance = self.covariance[np.ix_(kept, kept)]
        return replace(self, score=self.score[kept], expected=self.expected[kept], covariance=covariance)

    def too_few(self) -> list[str]:
        """A clause if a group expects too few failures."""
        if (least := min(self.expected.tolist())) >= FEW_EXPECTED:
            return []
        return [f"a group expects only {least:.2g} such failures, too few for the chi-square law"]


def _small_statistic(score: list[float], covariance: list[list[float]]) -> float:
    """`GroupScores.statistic` for two or three groups, in a tenth of its time."""
    variances, kept = [line[at] for at, line in enumerate(covariance)], list(range(len(score)))
    if not (min(variances) > 0 and math.isfinite(sum(variances))):
        return math.nan
    del kept[variances.index(max(variances))]
    i, *others = kept
    first = score[i] / math.sqrt(variances[i])
    if not others:
        return first * first
    second = score[j := others[0]] / math.sqrt(variances[j])
    correlation = covariance[j][i] / math.sqrt(variances[i]) / math.sqrt(variances[j])
    if not 1 - abs(correlation) > _SINGULAR:
        return math.nan
    return ((first + second) ** 2 / (1 + correlation) + (first - second) ** 2 / (1 - correlation)) / 2


@dataclass(frozen=True)
class RobustScores(GroupScores):
    """The covariance is the sum of squares of the independent units' scores, under the null hypothesis."""

    typical_weight: float  # of a failure
    clusters: int  # 0 without any
    clusters_by_group: Integers
    small: SmallStrata | None = None
    uneven: UnevenClusters | None = None

    @property
    def _totals(self) -> tuple[int, int]:
        """How many independent totals make the covariance, or 0 for many subjects, and the baselines among them."""
        small = self.small
        if small and small.summed:
            return small.n_totals, 0
        # Where whole units belong to a group, each baseline that they share takes a degree of freedom.
        whole = bool(self.clusters_by_group.sum() == self.clusters)
        return (small.n_units, small.n_strata * whole) if small and small.nested else (self.clusters, int(whole))

    @property
    def corrected(self) -> bool:
        count, baselines = self._totals
        return 0 < count < FEW_CLUSTERS or baselines > 1

    @property
    def pvalue(self) -> float:
        """With C totals the statistic T cannot pass C. If they are few, T/(1 − T/C) takes Hotelling's law."""
        if not (self.corrected or self.uneven):
            return super().pvalue
        count, baselines = self._totals
        if (free := count - baselines) <= self.df:
            return np.nan
        centred = free * self.statistic / max(count - self.statistic, 1e-300)
        # Uneven clusters count as fewer, but a test of many groups keeps two degrees of freedom for its variance.
        effective = min(free, max(self.uneven.law.clusters, self.df + 2)) if self.uneven else free
        return float(np.maximum(WaldLaw(effective).joint_pvalue(centred, self.df), 2.0 ** (1 - count)))

    def among(self, kept: Integers) -> Self:
        return replace(super().among(kept), clusters_by_group=self.clusters_by_group[kept])

    def cluster_notes(self, labels: Sequence[Label]) -> list[str]:
        """Warnings if the clusters are too uneven, cut across small strata, or leave a group in very few."""
        notes = list(self.uneven.notes()) if self.uneven else []
        if self.small and not self.small.nested:
            notes.append(self.small.warning())
        if not self.clusters or (fewest := int(self.clusters_by_group.min())) >= FEWEST_CLUSTERS:
            return notes
        label = labels[int(self.clusters_by_group.argmin())]
        return [
            *notes,
            warn(
                f"Group {listing([label])} is in only {plural(fewest, 'cluster')}. "
                "The evidence comes from the differences between clusters, so the test has little power, and its "
                "p-value is rough."
            ),
        ]

    def too_few(self) -> list[str]:
        least = self.expected.min() / self.typical_weight
        small = self.expected.min() < _SMALL_SHARE * self.expected.sum()
        if least >= (_FEW_EXPECTED_IF_SMALL if small else FEW_EXPECTED):
            return []
        worth = "what counts as " * (abs(self.typical_weight - 1) > 1e-9)
        return [f"a group expects only {worth}{least:.2g} such failures, too few for a robust variance"]


def describe_robust_law(scores: RobustScores) -> str:
    """Sentences for the Methods."""
    small = scores.small if scores.small and scores.small.nested else None
    units = "strata" if small and small.summed else "clusters" if scores.clusters else ""
    summed = f"summed within {units}" if units else "of each subject"
    sentences = [f"The variance came from the score residuals {summed}, under the null hypothesis {cite(LIN_WEI)}."]
    if small and (small.summed or scores._totals[1]):
        sentences.append(small.method())
    if scores.uneven:
        sentences.append(
            f"As the {units} were very uneven, p-values came from Hotelling's law with their effective number "
            f"({scores.uneven.law.clusters:.1f})."
        )
    elif scores.corrected:
        sentences.append(f"As there were few {units or 'subjects'}, p-values came from Hotelling's law.")
    return " ".join(sentences)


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
    small, cluster, clusters = small_strata(sets.rows, sets.row_strata), sets.rows.cluster, sets.rows.n_clusters
    units, by_group = Units.of(summed_rows(sets.rows, sets.row_strata, small)), np.zeros(n_groups, dtype=np.intp)
    if cluster is not None:
        by_group[:] = [np.count_nonzero(np.bincount(cluster[codes == group])) for group in range(n_groups)]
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
    uneven = uneven_clusters(units)
    return RobustScores(score, expected, lines @ lines.T, failure_weight(sets), clusters, by_group, small, uneven)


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
