"""The scores of Gray's (1988) test and their covariance, from one risk table per group.

They live here because the grouped incidence shows the test in its plot and in its R object.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from crstats._types import Floats
from crstats.data._groups import Groups
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._rows import Rows
from crstats.estimation._aalen_johansen import count_variance
from crstats.estimation._steps import quotient, running_sum

Stratum: TypeAlias = Mapping[int, RiskTable]  # by the position of each group that occurs in it

_NUMBERS_PER_BLOCK = 1 << 15  # small enough to stay in the processor's cache
_SINGULAR = 1e-11


@dataclass(frozen=True)
class GrayScores:
    score: Floats  # weighted failures minus those expected, per group
    covariance: Floats
    overshoots: bool  # whether the pooled incidence reached 1 with comparisons still to come

    @property
    def statistic(self) -> float:
        """z′V⁻¹z without the last group, or NaN unless V is positive definite."""
        score, covariance = self.score[:-1], self.covariance[:-1, :-1]
        if not (len(score) and np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
            return np.nan
        scale = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        return float(np.sum((score / scale @ vectors) ** 2 / values)) if values[0] > _SINGULAR else np.nan


def stratum_tables(rows: Rows, n_causes: int, groups: Groups, strata: Groups) -> list[Stratum]:
    """The risk table of each group within each stratum."""
    width = len(groups.labels)
    if len(strata.labels) == 1:
        cells, parts = list(range(width)), groups.split(rows)
    else:
        occurring, codes = np.unique(strata.codes.astype(np.int64) * width + groups.codes, return_inverse=True)
        cells = occurring.tolist()
        parts = Groups((), tuple(cells), codes.astype(np.min_scalar_type(len(cells)))).split(rows)
    tables: list[dict[int, RiskTable]] = [{} for _ in strata.labels]
    for cell, part in zip(cells, parts, strict=True):
        tables[cell // width][cell % width] = build_risk_table(part, n_causes)
    return list(tables)


def gray_scores(strata: Iterable[Stratum], groups: Sequence[int], cause: int, rho: float = 0.0) -> GrayScores:
    """Compare these groups' incidence of one cause, summing over the strata. Nobody may enter late."""
    score, covariance, overshoots = np.zeros(len(groups)), np.zeros((len(groups), len(groups))), False
    for stratum in strata:
        present = [position for position, group in enumerate(groups) if group in stratum]
        if len(present) > 1:
            part = _stratum_scores([stratum[groups[position]] for position in present], cause, rho)
            score[present] += part.score
            covariance[np.ix_(present, present)] += part.covariance
            overshoots |= part.overshoots
    return GrayScores(score, covariance, overshoots)


def _stratum_scores(tables: Sequence[RiskTable], cause: int, rho: float) -> GrayScores:
    times = np.unique(np.concatenate([table.time[table.failures[cause] > 0] for table in tables]))
    # Once a single group is left there is nothing to compare.
    times = times[: np.searchsorted(times, sorted(table.time[-1] for table in tables)[-2], side="right")]
    n_groups = len(tables)
    if not len(times):
        return GrayScores(np.zeros(n_groups), np.zeros((n_groups, n_groups)), False)
    size, exposed, failures, before, after, competing = np.stack([_read(t, cause, times) for t in tables], axis=1)
    all_size, all_failures = size.sum(axis=0), failures.sum(axis=0)
    rise = all_failures / all_size
    free = 1 - running_sum(rise)
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = free[:-1] ** rho
    score = (failures - exposed * (all_failures / exposed.sum(axis=0))) @ weight
    ties = 1 - quotient(all_failures - 1, all_size * before - 1)
    own = quotient(ties * rise, size)
    carry = 1 - quotient(free[1:], after)
    competing = competing * free[:-1] ** 2
    hazard = quotient(rise, free[:-1])

    covariance = np.zeros((n_groups, n_groups))
    later = np.zeros((n_groups, n_groups, 1))
    step = max(1, _NUMBERS_PER_BLOCK // n_groups**2)
    diagonal = np.arange(n_groups)
    for stop in range(len(times), 0, -step):
        block = slice(max(stop - step, 0), stop)
        weighted = weight[block] * size[:, block]
        direct = weighted[:, None] * (-size[:, block] / all_size[block])
        direct[diagonal, diagonal] += weighted
        tail = np.cumsum(np.concatenate([direct * hazard[block], later], axis=2)[..., ::-1], axis=2)[..., ::-1]
        later = tail[..., :1]
        for terms, variance in ((direct + carry[:, block] * tail[..., 1:], own), (tail[..., :-1], competing)):
            covariance += (terms * variance[:, block]).reshape(n_groups, -1) @ terms.reshape(n_groups, -1).T
    return GrayScores(score, covariance, bool(free[-2] <= 0))


def _read(table: RiskTable, cause: int, times: Floats) -> Floats:
    left = np.searchsorted(table.time, times)
    exits = table.time.take(left, mode="clip") == times
    size = np.append(table.at_risk / table.survival_before, 0.0).take(left)
    survival = table._survival_from_one
    others = count_variance(table.all_failures - table.failures[cause], table.at_risk)
    competing = running_sum(quotient(others, (table.at_risk - table.all_failures) ** 2)).take(left)
    return np.array(
        [
            size,
            size * (1 - np.append(0.0, table.incidence[cause]).take(left)),
            table.failures[cause].take(left, mode="clip") * exits,
            survival.take(left),
            survival.take(left + exits),
            np.diff(competing, prepend=0.0),
        ]
    )
