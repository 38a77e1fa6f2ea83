"""The scores of Gray's (1988) test and their covariance, from one risk table per group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from crstats._arguments import is_finite
from crstats._errors import InputError
from crstats._types import Floats, Label
from crstats.core._aalen_johansen import Variance
from crstats.core._score_test import GroupScores
from crstats.core._sums import accumulate, quotient
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._selection import Groups
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name
from crstats.inference.gray._covariance import Covariance
from crstats.inference.gray._pooled import Pooled

Stratum: TypeAlias = Mapping[int, RiskTable]  # by the position of each group that occurs in it

_NUMBERS_PER_BLOCK = 1 << 14  # small enough to stay in the processor's cache
_LEAST_BLOCK = 256
_NONE_LEFT = 1e-12
_OFTEN_SHARED = 0.01
_NOTABLE_EXCESS = 1.1  # such a statistic turns a level of 5% into 6%


@dataclass(frozen=True)
class GrayScores(GroupScores):
    overshoots: bool  # whether the pooled incidence reached 1 with comparisons still to come
    corrected: GroupScores | None  # with Greenwood's variance in place of Aalen's, if causes often share a time

    def doubts(self) -> list[str]:
        """Why the p-value may be too small, as clauses."""
        found = self.too_few()
        if self.overshoots:
            found.append("the groups' follow-up differs so much that the pooled incidence reaches 1")
        if self.corrected and self.statistic > _NOTABLE_EXCESS * self.corrected.statistic:
            found.append(
                "different causes often share a time, which the default variance ignores, as R's cmprsk does "
                f'(variance="greenwood" gives {format_pvalue(self.corrected.pvalue)})'
            )
        return found


def check_rho(rho: float) -> float:
    if not is_finite(rho):
        raise InputError(f"rho={rho!r} must be a finite number, such as 0 or 1.")
    return float(rho)


def last_late_entry(tables: Sequence[RiskTable]) -> float | None:
    """The last entry, if it comes too late to be at risk for the first failure. Gray's test then does not apply."""
    entries = [table.entry_time[-1] for table in tables if table.entry_time is not None]
    if entries and max(entries) >= min(table.time[table.all_failures > 0].min(initial=np.inf) for table in tables):
        return float(max(entries))
    return None


def stratum_tables(cohort: Cohort, groups: Groups, strata: Groups, whole: Sequence[RiskTable]) -> list[Stratum]:
    """The risk table of each group within each stratum. ``whole`` holds each group's table over all strata."""
    if len(strata.labels) == 1:
        return [dict(enumerate(whole))]
    width = len(groups.labels)
    cells, codes = np.unique(strata.codes.astype(np.int64) * width + groups.codes, return_inverse=True)
    parts = cohort.rows.split(codes.astype(np.min_scalar_type(len(cells))), len(cells))
    tables: list[dict[int, RiskTable]] = [{} for _ in strata.labels]
    for cell, part in zip(cells.tolist(), parts, strict=True):
        tables[cell // width][cell % width] = build_risk_table(part, len(cohort.causes))
    return list(tables)


class GrayScorer:
    """Compares these groups' incidence of any cause, summing over the strata. Nobody may enter late."""

    def __init__(self, strata: Iterable[Stratum], groups: Sequence[int]) -> None:
        self._size, self._parts = len(groups), []
        for stratum in strata:
            present = [position for position, group in enumerate(groups) if group in stratum]
            if len(present) > 1:
                self._parts.append((np.array(present), Pooled([stratum[groups[position]] for position in present])))

    def scores(self, cause: int, rho: float = 0.0, variance: Variance = "aalen") -> GrayScores:
        parts = [(present, pooled, pooled.failures(cause)) for present, pooled in self._parts]
        variances: list[Variance] = [variance]
        if variance == "aalen" and any(pooled.tied for _, pooled, _ in parts):
            shared, total = map(sum, zip(*(pooled.shared(own) for _, pooled, own in parts), strict=True))
            variances += ["greenwood"] if shared > _OFTEN_SHARED * total else []
        score, expected, overshoots = np.zeros(self._size), np.zeros(self._size), False
        covariances = np.zeros((len(variances), self._size, self._size))
        for present, pooled, failures in parts:
            own_score, own_expected, own_covariances, passes_one = _stratum_scores(pooled, failures, rho, variances)
            score[present] += own_score
            expected[present] += own_expected
            covariances[:, present[:, None], present] += own_covariances
            overshoots = overshoots or passes_one
        corrected = GroupScores(score, expected, covariances[1]) if len(variances) > 1 else None
        return GrayScores(score, expected, covariances[0], overshoots, corrected)


def _stratum_scores(
    pooled: Pooled, own_failures: Floats, rho: float, variances: Sequence[Variance]
) -> tuple[Floats, Floats, list[Floats] | float, bool]:
    """The scores, the expected failures, each kind of covariance, and whether the pooled incidence reaches 1.

    It takes one pass over the failure times, a block at a time. Arrays are groups × times.
    """
    n_groups = len(pooled.tables)
    score, expected, overshoots = np.zeros(n_groups), np.zeros(n_groups), False
    covariances: list[Covariance] = []
    free_so_far, carried_so_far = np.ones(1), [np.zeros(n_groups) for _ in variances]
    other_failures, unfailed = pooled.all_failures - own_failures, pooled.unfailed(own_failures)
    step = max(_LEAST_BLOCK, _NUMBERS_PER_BLOCK // n_groups)
    for times, columns, competing in pooled.blocks(own_failures, pooled.competing_variance(other_failures), step):
        exits = pooled.time.take(columns) == times
        size, exposed, failures = pooled.size.take(columns), unfailed.take(columns), own_failures.take(columns) * exits
        all_size, all_failures = size.sum(axis=0), failures.sum(axis=0)
        rise = all_failures / all_size
        free = np.add.accumulate(np.concatenate([free_so_far, -rise]))  # 1 − the pooled incidence, before and after
        free_before, free_after, free_so_far = free[:-1], free[1:], free[-1:]
        overshoots = overshoots or bool(free_before[-1] <= _NONE_LEFT)
        exposed *= all_failures / exposed.sum(axis=0)
        failures -= exposed
        weighted = size
        if rho:
            with np.errstate(invalid="ignore", divide="ignore"):
                weight = free_before**rho
            if not np.isfinite(weight).all():
                return score, expected, np.nan, overshoots
            failures *= weight
            weighted = size * weight
        score += failures.sum(axis=1)
        expected += exposed.sum(axis=1)

        # The variances of a group's jumps in incidence, under the null hypothesis, and what each leaves in U.
        own = quotient(rise, size)
        if pooled.tied and all_failures.max() > 1:
            own *= 1 - quotient(all_failures - 1, all_size * pooled.survival.take(columns) - 1)
        inflation = quotient(free_after, pooled.survival.take(columns + exits))
        carry = 1 - inflation
        competing *= np.square(free_before)
        hazard, share = quotient(rise, free_before), size / all_size
        covariances = covariances or [Covariance(n_groups, int(size[:, 0].argmax())) for _ in variances]
        for variance, covariance, so_far in zip(variances, covariances, carried_so_far, strict=True):
            with_carried = carry * own
            carried = carry * with_carried
            if variance == "greenwood" and pooled.tied:
                # Minus the covariance of the two kinds of jump at one time, which Gray's variance leaves out.
                at_risk = pooled.at_risk.take(columns)
                crowded = quotient(pooled.survival.take(columns), at_risk * (at_risk - 1))
                crowding = inflation * rise * crowded * other_failures.take(columns) * exits
                with_carried += crowding
                carried += 2 * carry * crowding
            earlier = competing + carried
            earlier[:, 0] += so_far
            so_far[:] = accumulate(earlier)[:, -1]
            earlier -= carried
            earlier *= hazard
            with_carried += earlier
            covariance.add(weighted, share, hazard, own + hazard * earlier, with_carried)
    return score, expected, [covariance.total() for covariance in covariances] or 0.0, overshoots


def gray_caption(cause: Label, pvalue: float, doubtful: bool, options: str = "", name: str = "Gray's test") -> str:
    value = "undefined" if np.isnan(pvalue) else format_pvalue(pvalue) + (" (approximate)" if doubtful else "")
    return f"{name}{options}, {cause_name(cause)}: {value}"
