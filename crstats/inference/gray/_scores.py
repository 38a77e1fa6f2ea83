"""The scores of Gray's (1988) test and their covariance, from one risk table per group."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from crstats._arguments import is_finite
from crstats._errors import InputError
from crstats._types import Floats, Label, Mask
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

_NUMBERS_PER_BLOCK = 1 << 17  # small enough for the processor's cache, and large enough for threads
_NUMBERS_AT_ONCE = 1 << 14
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
        self._of_all_causes: dict[tuple[float, Variance], list[GrayScores]] = {}

    def scores(self, cause: int, rho: float = 0.0, variance: Variance = "aalen") -> GrayScores:
        largest = max((pooled.failures.size * len(present) for present, pooled in self._parts), default=math.inf)
        if largest > _NUMBERS_AT_ONCE:
            return self._scores(range(cause, cause + 1), rho, variance)[0]
        # On short tables the calls to NumPy take longer than the arithmetic, so all causes share them.
        if (rho, variance) not in self._of_all_causes:
            self._of_all_causes[rho, variance] = self._scores(range(len(self._parts[0][1].failures)), rho, variance)
        return self._of_all_causes[rho, variance][cause]

    def _scores(self, causes: range, rho: float, variance: Variance) -> list[GrayScores]:
        lines, often_shared = slice(causes.start, causes.stop), [False] * len(causes)
        if variance == "aalen" and any(pooled.tied for _, pooled in self._parts):
            shared, total = map(sum, zip(*(pooled.shared(lines) for _, pooled in self._parts), strict=True))
            often_shared = np.greater(shared, _OFTEN_SHARED * total).tolist()
        greenwood = [variance == "greenwood", *[True] * any(often_shared)]
        score, expected = np.zeros((2, len(causes), self._size))
        covariances = np.zeros((len(greenwood), len(causes), self._size, self._size))
        overshoots = np.zeros(len(causes), dtype=bool)
        for present, pooled in self._parts:
            found = _stratum_scores(pooled, lines, rho, greenwood)
            score[:, present] += found.score
            expected[:, present] += found.expected
            covariances[..., present[:, None], present] += found.covariances
            overshoots |= found.overshoots
        return [
            GrayScores(
                score[at],
                expected[at],
                covariances[0, at],
                bool(overshoots[at]),
                GroupScores(score[at], expected[at], covariances[1, at]) if often_shared[at] else None,
            )
            for at in range(len(causes))
        ]


class _Sums(NamedTuple):
    score: Floats  # causes × groups
    expected: Floats
    covariances: Floats  # kinds of variance × causes × groups × groups
    overshoots: Mask  # for each cause


def _stratum_scores(pooled: Pooled, causes: slice, rho: float, greenwood: Sequence[bool]) -> _Sums:
    """One pass over the failure times, a block at a time. ``greenwood`` says of each variance whether it is his.

    Arrays are causes × groups × times, or broadcast to that. A time without a failure from a cause adds nothing to it.
    """
    own_failures, n_groups = pooled.failures[causes], len(pooled.tables)
    other_failures, unfailed = pooled.all_failures - own_failures, pooled.unfailed(own_failures)
    score, expected = np.zeros((2, len(own_failures), n_groups))
    overshoots, undefined = np.zeros((2, len(own_failures)), dtype=bool)
    covariance: Covariance | None = None
    free_so_far, carried_so_far = np.ones((len(own_failures), 1, 1)), np.zeros(1)
    step = max(_LEAST_BLOCK, _NUMBERS_PER_BLOCK // n_groups)
    for times, columns, competing in pooled.blocks(own_failures, pooled.competing_variance(other_failures), step):
        exits = pooled.time.take(columns) == times
        size, failures = pooled.size.take(columns), own_failures.take(columns, axis=1) * exits
        all_size, all_failures = size.sum(axis=0), failures.sum(axis=1, keepdims=True)
        rise = all_failures / all_size
        free = accumulate(np.concatenate([free_so_far, -rise], axis=-1))  # 1 − the pooled incidence, before and after
        free_before, free_after, free_so_far = free[..., :-1], free[..., 1:], free[..., -1:]
        if free_before[..., -1].min() <= _NONE_LEFT:
            overshoots |= ((free_before <= _NONE_LEFT) & (rise > 0)).any(axis=(1, 2))
        exposed = unfailed.take(columns, axis=1) * size
        exposed *= all_failures / exposed.sum(axis=1, keepdims=True)
        failures -= exposed
        weighted = size
        if rho:
            with np.errstate(invalid="ignore", divide="ignore"):
                weight = np.where(rise > 0, free_before**rho, 0.0)
            undefined |= ~np.isfinite(weight).all(axis=(1, 2))
            weight[undefined] = 0.0
            failures *= weight
            weighted = size * weight
        score += failures.sum(axis=-1)
        expected += exposed.sum(axis=-1)

        # The variances of a group's jumps in incidence, under the null hypothesis, and what each leaves in U.
        own = quotient(rise, size)
        if pooled.tied and all_failures.max() > 1:
            own *= 1 - quotient(np.maximum(all_failures - 1, 0.0), all_size * pooled.survival.take(columns) - 1)
        inflation = quotient(free_after, pooled.survival.take(columns + exits))
        carry = 1 - inflation
        with_carried = carry * own
        carried = carry * with_carried
        if pooled.tied and any(greenwood):
            # Minus the covariance of the two kinds of jump at one time, which Gray's variance leaves out.
            at_risk = pooled.at_risk.take(columns)
            crowded = quotient(pooled.survival.take(columns) * exits, at_risk * (at_risk - 1))
            crowding = np.multiply.outer(greenwood, inflation * rise * crowded * other_failures.take(columns, axis=1))
            with_carried, carried = with_carried + crowding, carried + 2 * carry * crowding
        competing *= np.square(free_before)
        earlier, hazard = competing + carried, quotient(rise, free_before)
        earlier[..., 0] += carried_so_far
        carried_so_far = accumulate(earlier)[..., -1].copy()
        earlier -= carried
        earlier *= hazard
        with_carried += earlier
        earlier *= hazard
        earlier += own
        # The largest group must be at risk when each cause first strikes.
        covariance = covariance or Covariance(earlier.shape[:-1], size[:, (rise > 0).argmax(axis=-1).max()].argmax())
        covariance.add(weighted, size / all_size, hazard, earlier, with_carried)
    covariances = covariance.total() if covariance else np.zeros((len(score), n_groups, n_groups))
    covariances[..., undefined, :, :] = np.nan
    return _Sums(score, expected, covariances, overshoots)


def gray_caption(cause: Label, pvalue: float, doubtful: bool, options: str = "", name: str = "Gray's test") -> str:
    value = "undefined" if np.isnan(pvalue) else format_pvalue(pvalue) + (" (approximate)" if doubtful else "")
    return f"{name}{options}, {cause_name(cause)}: {value}"
