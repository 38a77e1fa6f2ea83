"""The two ways to compare incidences: Gray's test, and the robust score test that stands in where it has no variance.

Gray's score is that of a Fine–Gray model of the groups at 0, with the chance of observation estimated in each group.
The stand-in keeps that score, with masses for counts and Geskus's weights for delayed entry, and takes its variance
from each cluster's or subject's effect on it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from crstats._types import Floats, Integers, Label, Mask
from crstats.core._aalen_johansen import Variance
from crstats.core._carried_rows import Runs, SubdistributionRiskSets, by_stratum
from crstats.core._entry_checks import censoring_differs, entry_differs
from crstats.core._score_test import GroupScores, robust_scores
from crstats.core._small_strata import stratum_codes
from crstats.data._rows import Rows
from crstats.inference.gray._scores import GrayScorer, Stratum, gray_caption, last_late_entry

# A cell is a group within a stratum. Those of this size get a curve of observation, and all do if few are smaller.
_LEAST_CELL, _LEAST_CELL_WITH_ENTRY = 20, 50
_MOST_IN_SMALL_CELLS = 0.1
_MOST_CELLS = 200

THIN = "delayed entry leaves a group with too few at risk for a time"
UNLIKE = "follow-up differs between strata whose weights had to be pooled"


class Verdict(NamedTuple):
    """The test of one cause."""

    scores: GroupScores
    doubts: list[str]  # why the p-value may be too small, as clauses
    name: str
    breakdown: float | None = None  # the time from which delayed entry leaves a group's incidence unknown

    @property
    def statistic(self) -> float:
        return math.nan if math.isnan(self.pvalue) else self.scores.statistic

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

    def among(self, groups: Sequence[int]) -> Callable[[int], Verdict]:
        """The test of these groups, as a function of the cause."""
        return partial(self._test, GrayScorer(self.strata, groups))

    def _test(self, scorer: GrayScorer, cause: int) -> Verdict:
        scores = scorer.scores(cause, self.rho, self.variance)
        return Verdict(scores, [] if math.isnan(scores.statistic) else scores.doubts(), self.NAME)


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
    def curves(self) -> Integers:
        """Each row's curve of observation: that of its cell, or else that which its group pools over the strata."""
        if len(self.bounds) == 2:
            return self.codes
        n_groups = int(self.codes.max()) + 1
        cells = stratum_codes(self.bounds) * n_groups + self.codes
        sizes = np.bincount(cells, ~self.rows.continued * (1.0 if self.rows.counts is None else self.rows.counts))
        own = sizes >= (_LEAST_CELL_WITH_ENTRY if self.rows.delayed else _LEAST_CELL)
        if np.count_nonzero(sizes) <= _MOST_CELLS and sizes[~own].sum() <= _MOST_IN_SMALL_CELLS * sizes.sum():
            own[:] = True
        elif self.rows.delayed or np.count_nonzero(own) > _MOST_CELLS:
            return self.codes  # under delayed entry, the curves that meet in a stratum need a common origin
        curves = np.where(own.take(cells), n_groups + cells, self.codes)
        return curves.astype(np.min_scalar_type(-n_groups - len(sizes)))

    @cached_property
    def pooled(self) -> Mask:
        """The rows whose curve is their group's."""
        return np.asarray(self.curves <= self.codes.max())

    def unlike_strata(self) -> list[str]:
        """Which of censoring and entry clearly differ between strata that share a curve."""
        kept = np.flatnonzero(self.pooled)
        # With a single cause nobody is carried on, and the curves play no part.
        if len(self.bounds) == 2 or not len(kept) or np.count_nonzero(np.bincount(self.rows.status)[1:]) < 2:
            return []
        pooled = self.rows.take(kept), stratum_codes(self.bounds).take(kept), self.codes.take(kept)
        return ["censoring"] * censoring_differs(*pooled) + ["entry"] * entry_differs(*pooled)

    def among(self, groups: Sequence[int]) -> Callable[[int], Verdict]:
        return partial(self._test, groups)

    def _test(self, groups: Sequence[int], cause: int) -> Verdict:
        rows, codes, bounds, curves = self.rows, self.codes, self.bounds, self.curves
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
