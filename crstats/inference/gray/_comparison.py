"""The two ways to compare incidences: Gray's test, and the robust score test that stands in where it has no variance.

Gray's score is that of a Fine–Gray model of the groups at 0, with the chance of observation estimated in each group.
The stand-in keeps that score, with masses for counts and Geskus's weights for delayed entry, and takes its variance
from each cluster's or subject's effect on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from crstats._types import Floats, Integers, Label, Mask
from crstats.core._aalen_johansen import Variance
from crstats.core._carried_rows import Runs, SubdistributionRiskSets, by_stratum
from crstats.core._score_test import GroupScores, robust_scores
from crstats.data._rows import Rows
from crstats.inference.gray._scores import Stratum, doubts, gray_caption, gray_scores, last_late_entry

# A group has a curve of observation in each stratum only if most of its subjects are in cells of this size.
_LEAST_CELL, _LEAST_CELL_WITH_ENTRY = 20, 50
_MOST_IN_SMALL_CELLS = 0.1
_MOST_CELLS = 200

THIN = "delayed entry leaves a group with too few at risk for a time"


class Verdict(NamedTuple):
    """The test of one cause."""

    scores: GroupScores
    doubts: list[str]  # why the p-value may be too small, as clauses
    name: str
    breakdown: float | None = None  # the time from which delayed entry leaves a group's incidence unknown

    @property
    def statistic(self) -> float:
        return np.nan if np.isnan(self.pvalue) else self.scores.statistic

    @property
    def pvalue(self) -> float:
        return self.scores.pvalue if self.breakdown is None else np.nan

    @property
    def df(self) -> int:
        return self.scores.df

    def caption(self, cause: Label, options: str = "") -> str:
        return gray_caption(cause, self.pvalue, bool(self.doubts), options, self.name)


@dataclass(frozen=True)
class ByGray:
    strata: Sequence[Stratum]
    rho: float
    variance: Variance

    NAME: ClassVar[str] = "Gray's test"

    def test(self, groups: Sequence[int], cause: int) -> Verdict:
        comparison = (self.strata, groups, cause, self.rho, self.variance)
        scores = gray_scores(*comparison)
        return Verdict(scores, [] if np.isnan(scores.statistic) else doubts(scores, *comparison), self.NAME)


@dataclass(frozen=True)
class ByRobustScore:
    """``rows`` are stratum by stratum, within ``bounds``, and ``codes`` are their groups."""

    rows: Rows
    codes: Integers
    bounds: Integers
    rho: float

    NAME: ClassVar[str] = "Robust score test"

    @classmethod
    def of(cls, rows: Rows, codes: Integers, strata: Integers | None = None, rho: float = 0.0) -> "ByRobustScore":
        rows, order, bounds = by_stratum(rows, strata)
        return cls(rows, codes[order], bounds, rho)

    @cached_property
    def cells(self) -> Integers | None:
        """Each row's group within its stratum, if those cells are large enough for curves of their own."""
        if len(self.bounds) == 2:
            return None
        cells = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds)) * (int(self.codes.max()) + 1)
        cells += self.codes
        sizes = np.bincount(cells, ~self.rows.continued * (1.0 if self.rows.counts is None else self.rows.counts))
        small = sizes < (_LEAST_CELL_WITH_ENTRY if self.rows.delayed else _LEAST_CELL)
        enough = np.count_nonzero(sizes) <= _MOST_CELLS and sizes[small].sum() <= _MOST_IN_SMALL_CELLS * sizes.sum()
        return cells.astype(np.min_scalar_type(-len(sizes))) if enough else None

    def test(self, groups: Sequence[int], cause: int) -> Verdict:
        rows, codes, bounds = self.rows, self.codes, self.bounds
        curves = codes if self.cells is None else self.cells
        if list(groups) != list(range(size := int(codes.max()) + 1)):
            position = np.full(size, -1)
            position[list(groups)] = np.arange(len(groups))
            kept = np.flatnonzero(position.take(codes) >= 0)
            rows, codes, curves = rows.take(kept), position.take(codes.take(kept)), curves.take(kept)
            bounds = np.searchsorted(kept, bounds)
        sets = SubdistributionRiskSets(rows, cause + 1, curves, bounds, as_gray=True)
        weight = self._weight(sets) if self.rho and len(sets.time) else None
        if weight is None or np.isfinite(weight).all():
            scores = robust_scores(sets, codes, len(groups), weight)
        else:
            scores = replace(robust_scores(sets, codes, len(groups)), covariance=np.full((len(groups),) * 2, np.nan))
        return Verdict(scores, [] if np.isnan(scores.pvalue) else scores.too_few(), self.NAME, sets.breakdown())

    def _weight(self, sets: SubdistributionRiskSets) -> Floats:
        """(1 − F(t−))^ρ, with F the product-limit estimate of the stratum's common incidence."""
        with np.errstate(divide="ignore", over="ignore"):
            steps = np.roll(np.log1p(-np.minimum(sets.failures / sets.at_risk, 1.0)), 1)
            steps[sets.strata[sets.strata < len(steps)]] = 0.0
            return np.exp(self.rho * Runs(sets.strata).forwards(steps))


def needs_stand_in(strata: Sequence[Stratum]) -> bool:
    """Whether weights, clusters or delayed entry rule out Gray's own variance."""
    tables = [list(stratum.values()) for stratum in strata]
    surveyed = tables[0][0].rows is not None and tables[0][0].rows.surveyed
    return surveyed or any(last_late_entry(each) is not None for each in tables)


def changes_group(rows: Rows, codes: Integers) -> Mask:
    """For each two successive rows of one subject."""
    earlier, later = rows.successive
    return np.asarray(codes[earlier] != codes[later])
