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
from crstats.inference.gray._covariance import Errors, covariance_sum
from crstats.inference.gray._pooled import OnColumns, OnGrid, pooled

Stratum: TypeAlias = Mapping[int, RiskTable]  # by the position of each group that occurs in it

_NUMBERS_PER_BLOCK = 1 << 17  # small enough for the processor's cache, and large enough for threads
_NUMBERS_AT_ONCE = 20_000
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
                self._parts.append((present, pooled(tables := [stratum[groups[position]] for position in present])))
                self._n_causes = len(tables[0].failures)
        self._of_all_causes: dict[tuple[float, Variance], list[GrayScores]] = {}

    def scores(self, cause: int, rho: float = 0.0, variance: Variance = "aalen") -> GrayScores:
        if max((part.n_numbers * part.n_groups for _, part in self._parts), default=math.inf) > _NUMBERS_AT_ONCE:
            return self._scores(range(cause, cause + 1), rho, variance)[0]
        # On short tables the calls to NumPy take longer than the arithmetic, so all causes share them.
        if (rho, variance) not in self._of_all_causes:
            self._of_all_causes[rho, variance] = self._scores(range(self._n_causes), rho, variance)
        return self._of_all_causes[rho, variance][cause]

    def _scores(self, causes: range, rho: float, variance: Variance) -> list[GrayScores]:
        lines, often_shared = slice(causes.start, causes.stop), [False] * len(causes)
        if variance == "aalen" and any(part.tied for _, part in self._parts):
            shared, total = np.add.reduce([part.shared(lines) for _, part in self._parts])
            often_shared = (shared > _OFTEN_SHARED * total).tolist()
        greenwood = variance == "greenwood" or any(often_shared)
        found = [(present, _stratum_scores(part, lines, rho, greenwood)) for present, part in self._parts]
        score, expected, covariances, overshoots = _over_strata(found, len(causes), self._size)
        return [
            GrayScores(
                score[at],
                expected[at],
                covariances[-1 if variance == "greenwood" else 0, at],
                bool(overshoots[at]),
                GroupScores(score[at], expected[at], covariances[-1, at]) if often_shared[at] else None,
            )
            for at in range(len(causes))
        ]


class _Sums(NamedTuple):
    score: Floats  # causes × groups
    expected: Floats
    covariances: Floats  # Gray's, and then Greenwood's if it is wanted and can differ × causes × groups × groups
    overshoots: Mask  # for each cause

    @classmethod
    def none(cls, n_causes: int, n_groups: int) -> "_Sums":
        score, expected = np.zeros((2, n_causes, n_groups))
        return cls(score, expected, np.zeros((2, n_causes, n_groups, n_groups)), np.zeros(n_causes, dtype=bool))


def _over_strata(found: Sequence[tuple[list[int], _Sums]], n_causes: int, n_groups: int) -> _Sums:
    """Each stratum's sums come with the groups that it holds."""
    if len(found) == 1 and len(found[0][0]) == n_groups:
        return found[0][1]
    score, expected, covariances, overshoots = total = _Sums.none(n_causes, n_groups)
    for present, sums in found:
        score[:, present] += sums.score
        expected[:, present] += sums.expected
        covariances[..., np.array(present)[:, None], present] += sums.covariances
        overshoots |= sums.overshoots
    return total


def _stratum_scores(groups: OnGrid | OnColumns, causes: slice, rho: float, greenwood: bool) -> _Sums:
    """One pass over the times, a block at a time. A time without a failure from a cause adds nothing to it."""
    n_causes, covariance = causes.stop - causes.start, covariance_sum(groups.n_groups)
    score, expected, covariances, overshoots = _Sums.none(n_causes, groups.n_groups)
    free_so_far, undefined = np.ones((n_causes, 1, 1)), []
    step = max(_LEAST_BLOCK, _NUMBERS_PER_BLOCK // groups.n_groups)
    for block in groups.blocks(causes, step, crowded=greenwood and groups.tied):
        size, all_failures, all_size = block.size, block.all_failures, block.size.sum(axis=0)
        rise = all_failures * (per_size := 1 / all_size)
        free = accumulate(np.concatenate([free_so_far, -rise], axis=-1))  # 1 − the pooled incidence, before and after
        free_before, free_after, free_so_far = free[..., :-1], free[..., 1:], free[..., -1:]
        if free_before[..., -1].min() > _NONE_LEFT:
            hazard = rise / free_before
        else:
            overshoots |= ((free_before <= _NONE_LEFT) & (rise > 0)).any(axis=(1, 2))
            hazard = quotient(rise, free_before)
        exposed = block.unfailed * size
        per_exposed = all_failures / exposed.sum(axis=1, keepdims=True)
        expected += (found := np.vecdot(exposed, per_exposed))
        if rho:
            with np.errstate(invalid="ignore", divide="ignore"):
                weight = np.where(rise > 0, free_before**rho, 0.0)
            undefined += np.flatnonzero(~np.isfinite(weight).all(axis=(1, 2))).tolist()
            weight[undefined] = 0.0
            score += np.vecdot(block.failures - exposed * per_exposed, weight)
            per_size = per_size * weight
        else:
            score += block.failures.sum(axis=-1) - found

        own = rise / np.maximum(size, 1.0)  # h ≥ 1 until a group ends, and then it has no weight
        if block.survival_before is not None:
            own *= 1 - quotient(all_failures - 1, all_size * block.survival_before - 1)
        inflation = free_after / block.survival_after
        crowding = None if block.crowded is None else inflation * rise * block.crowded
        carry, competing = np.subtract(1, inflation, out=inflation), block.competing
        competing *= np.square(free_before)
        covariance.add(Errors(size, per_size, hazard, own, carry, competing, crowding), last=block.last)
        if block.last:  # there is no block if the cause never strikes
            covariances = covariance.total()
    if undefined:
        covariances[:, undefined] = np.nan
    return _Sums(score, expected, covariances, overshoots)


def gray_caption(cause: Label, pvalue: float, doubtful: bool, options: str = "", name: str = "Gray's test") -> str:
    value = "undefined" if np.isnan(pvalue) else format_pvalue(pvalue) + (" (approximate)" if doubtful else "")
    return f"{name}{options}, {cause_name(cause)}: {value}"
