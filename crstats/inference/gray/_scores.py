"""The scores of Gray's (1988) test and their covariance, from one risk table per group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from crstats._arguments import is_finite
from crstats._errors import InputError
from crstats._types import Floats, Label
from crstats.core._aalen_johansen import Variance, count_variance
from crstats.core._score_test import GroupScores
from crstats.core._sums import quotient, sums_before
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._selection import Groups
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name

Stratum: TypeAlias = Mapping[int, RiskTable]  # by the position of each group that occurs in it

_NUMBERS_PER_BLOCK = 1 << 15  # small enough to stay in the processor's cache
_LEAST_BLOCK = 256
_NONE_LEFT = 1e-12
_NOTABLE_EXCESS = 1.1  # such a statistic turns a level of 5% into 6%


@dataclass(frozen=True)
class GrayScores(GroupScores):
    shared: float  # Σ failures × the share of those at risk who fail from another cause at that same time
    overshoots: bool  # whether the pooled incidence reached 1 with comparisons still to come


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


def gray_scores(
    strata: Iterable[Stratum], groups: Sequence[int], cause: int, rho: float = 0.0, variance: Variance = "aalen"
) -> GrayScores:
    """Compare these groups' incidence of one cause, summing over the strata. Nobody may enter late."""
    score, expected, covariance = np.zeros(len(groups)), np.zeros(len(groups)), np.zeros((len(groups), len(groups)))
    shared, overshoots = 0.0, False
    for stratum in strata:
        present = [position for position, group in enumerate(groups) if group in stratum]
        if len(present) > 1:
            part = _stratum_scores([stratum[groups[position]] for position in present], cause, rho, variance)
            score[present] += part.score
            expected[present] += part.expected
            covariance[np.ix_(present, present)] += part.covariance
            shared, overshoots = shared + part.shared, overshoots or part.overshoots
    return GrayScores(score, expected, covariance, shared, overshoots)


def doubts(
    scores: GrayScores, strata: Iterable[Stratum], groups: Sequence[int], cause: int, rho: float, variance: Variance
) -> list[str]:
    """Why the p-value of these scores may be too small, as clauses."""
    found = scores.too_few()
    if scores.overshoots:
        found.append("the groups' follow-up differs so much that the pooled incidence reaches 1")
    if variance == "aalen" and scores.shared > 0.01 * scores.expected.sum():
        corrected = gray_scores(strata, groups, cause, rho, "greenwood")
        if scores.statistic > _NOTABLE_EXCESS * corrected.statistic:
            found.append(
                "different causes often share a time, which the default variance ignores, as R's cmprsk does "
                f'(variance="greenwood" gives {format_pvalue(corrected.pvalue)})'
            )
    return found


def _stratum_scores(tables: Sequence[RiskTable], cause: int, rho: float, variance: Variance) -> GrayScores:
    """One pass over the failure times, a block at a time. Arrays are groups × times."""
    n_groups = len(tables)
    times = _failure_times(tables, cause)
    score, expected, shared, overshoots = np.zeros(n_groups), np.zeros(n_groups), 0.0, False
    if not len(times):
        return GrayScores(score, expected, np.zeros((n_groups, n_groups)), shared, overshoots)
    covariance = _Covariance(n_groups, int(np.argmax([_at_risk_at(table, times[0]) for table in tables])))
    readers = [_Reader(table, cause) for table in tables]
    free_so_far, carried_so_far = np.ones(1), np.zeros((n_groups, 1))
    step = max(_LEAST_BLOCK, _NUMBERS_PER_BLOCK // n_groups)
    for start in range(0, len(times), step):
        block = times[start : start + step]
        columns = np.empty((7, n_groups, len(block)))
        for group, reader in enumerate(readers):
            reader.read(block, columns[:, group])
        at_risk, before, after, incidence, failures, others, competing = columns

        size = quotient(at_risk, before)  # Gray's h: how many would be at risk had nobody failed
        exposed = size * (1 - incidence)
        all_size, all_failures = size.sum(axis=0), failures.sum(axis=0)
        rise = all_failures / all_size
        free = np.cumsum(np.concatenate([free_so_far, -rise]))  # 1 − the pooled incidence, before and after
        free_before, free_after, free_so_far = free[:-1], free[1:], free[-1:]
        overshoots = overshoots or bool(free_before[-1] <= _NONE_LEFT)
        with np.errstate(invalid="ignore", divide="ignore"):
            weight = free_before**rho
        if not np.isfinite(weight).all():
            return GrayScores(score, expected, np.full((n_groups, n_groups), np.nan), shared, overshoots)
        exposed *= all_failures / exposed.sum(axis=0)
        expected += exposed.sum(axis=1)
        score += (failures - exposed) @ weight

        # The variances of a group's jumps in incidence, under the null hypothesis, and what each leaves in U.
        own = quotient(rise, size)
        if all_failures.max() > 1:
            own *= 1 - quotient(all_failures - 1, all_size * before - 1)
        inflation = quotient(free_after, after)
        carry = 1 - inflation
        with_carried = carry * own
        carried = carry * with_carried
        if others.any():
            shared += float(all_failures @ (others.sum(axis=0) / at_risk.sum(axis=0)))
            if variance == "greenwood":
                # Minus the covariance of the two kinds of jump at one time, which Gray's variance leaves out.
                crowding = inflation * quotient(rise * before * others, at_risk * (at_risk - 1))
                with_carried += crowding
                carried += 2 * carry * crowding
        competing *= np.square(free_before)
        competing += carried
        competing[:, :1] += carried_so_far
        total = np.cumsum(competing, axis=1)
        carried_so_far = total[:, -1:]
        hazard = quotient(rise, free_before)
        earlier = hazard * (total - carried)
        covariance.add(weight * size, size / all_size, hazard, own + hazard * earlier, with_carried + earlier)
    return GrayScores(score, expected, covariance.total(), shared, overshoots)


def _failure_times(tables: Sequence[RiskTable], cause: int) -> Floats:
    """The distinct times of the cause, while at least two groups are left to compare."""
    times = np.concatenate([table.time.take(np.flatnonzero(table.failures[cause] > 0)) for table in tables])
    times.sort()
    times = times[: np.searchsorted(times, sorted(table.time[-1] for table in tables)[-2], side="right")]
    distinct = times[1:] > times[:-1]
    return times if distinct.all() else times[np.append(True, distinct)]


def _at_risk_at(table: RiskTable, time: float) -> float:
    return table.at_risk[np.searchsorted(table.time, time)] if time <= table.time[-1] else 0.0


class _Reader:
    """Reads one group's risk table at successive blocks of times that hold all its failures from the cause."""

    def __init__(self, table: RiskTable, cause: int) -> None:
        self._table, self._cause = table, cause
        self._column, self._incidence = 0, 0.0

    def read(self, times: Floats, out: Floats) -> None:
        at_risk, before, after, incidence, failures, others, competing = out
        table, start = self._table, self._column
        self._column = int(np.searchsorted(table.time, times[-1]))
        part = slice(start, self._column + 1)
        time, part_at_risk, part_failures = table.time[part], table.at_risk[part], table.all_failures[part]
        if not len(time):
            out[:] = 0.0
            return
        part_others = part_failures - table.failures[self._cause, part]
        columns = np.searchsorted(time, times)
        exits = time.take(columns, mode="clip") == times
        part_at_risk.take(columns, mode="clip", out=at_risk)
        at_risk[np.searchsorted(times, time[-1], side="right") :] = 0.0
        table.survival_before[part].take(columns, mode="clip", out=before)
        np.multiply(table.failures[self._cause, part].take(columns, mode="clip"), exits, out=failures)
        np.multiply(part_others.take(columns, mode="clip"), exits, out=others)
        mass = quotient(before, at_risk)
        np.multiply(mass, at_risk - failures - others, out=after)
        mass *= failures
        incidence[0], incidence[1:] = self._incidence, mass[:-1]
        np.cumsum(incidence, out=incidence)
        self._incidence = incidence[-1] + mass[-1]
        # The variance of the competing failures' relative effect on survival, from the previous time to each.
        effects = quotient(count_variance(part_others, part_at_risk), np.square(part_at_risk - part_failures))
        sums = sums_before(effects).take(columns)
        competing[0] = sums[0]
        np.subtract(sums[1:], sums[:-1], out=competing[1:])


class _Covariance:
    """Gray's covariance, summed forward in time at a cost of groups² per time.

    Score i has the error Σ_t Σ_k a_ik(t) x_k(t), with a_ik = K h_i (1{i = k} − h_k/h). Here x_k(t) is the error of
    group k's jump in incidence plus hazard(t) × U_k(t−), and U_k carries the errors of its earlier jumps from any
    cause. The groups are independent, so var x_k and cov(x_k, U_k) at each time are all that is needed.
    """

    def __init__(self, n_groups: int, largest: int) -> None:
        # The scores sum to 0, so one group follows from the rest. The largest would lose the most digits.
        self._largest, self._kept = largest, np.delete(np.arange(n_groups), largest)
        self._half = np.zeros((n_groups - 1, n_groups))
        self._memory = np.zeros((n_groups - 1, n_groups))  # of score i with U_k so far

    def add(self, weighted: Floats, share: Floats, hazard: Floats, variance: Floats, with_carried: Floats) -> None:
        step = max(1, 2 * _NUMBERS_PER_BLOCK // self._memory.size)
        for start in range(0, len(hazard), step):
            block = slice(start, start + step)
            kept = weighted[self._kept, block]
            effect = kept[:, None] * -share[:, block]
            effect[np.arange(len(kept)), self._kept] += kept
            memory = np.empty((*self._memory.shape, kept.shape[1] + 1))
            memory[..., 0] = self._memory
            np.multiply(effect, with_carried[:, block], out=memory[..., 1:])
            self._memory = np.cumsum(memory, axis=2, out=memory)[..., -1].copy()
            memory[..., :-1] *= hazard[block]
            effect *= variance[:, block] / 2
            effect += memory[..., :-1]
            self._half += np.einsum("ijt,jt->ij", effect, weighted[:, block])
            self._half -= np.einsum("ikt,kt->it", effect, share[:, block]) @ weighted[:, block].T

    def total(self) -> Floats:
        half = self._half[:, self._kept]
        complete = np.insert(np.eye(len(half)), self._largest, -1.0, axis=0)
        return complete @ (half + half.T) @ complete.T


def gray_caption(cause: Label, pvalue: float, doubtful: bool, options: str = "", name: str = "Gray's test") -> str:
    value = "undefined" if np.isnan(pvalue) else format_pvalue(pvalue) + (" (approximate)" if doubtful else "")
    return f"{name}{options}, {cause_name(cause)}: {value}"
