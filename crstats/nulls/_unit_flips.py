"""Null laws of paths to which independent units add: clusters, or weighted subjects.

Under the null hypothesis each unit's own path has mean 0. Flipping its sign is exact if that path is symmetric, and
otherwise right in the limit of many units. A long path is read at a grid of times that the signs have no part in,
and so is the observed one. That leaves the level as it is, and makes a draw's cost free of the number of rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from crstats._resampling import resample
from crstats._types import Floats, Integers, Seed
from crstats.nulls._sign_flips import flip_signs

# From the moves, draws × lines × times, which it may overwrite, to one number per draw.
Statistic: TypeAlias = Callable[[Floats], Floats]

_MOST_TIMES_TO_FLIP = 5_000
_FLIP_GRID = 512
_NORMAL_GRID, _LEAST_NORMAL_GRID = 128, 48
_MOST_UNITS_TO_LIST = 20
_MOST_DENSE_CELLS = 1 << 24


class Draws(NamedTuple):
    observed: float  # the statistic at the times that the draws use
    values: Floats
    exhaustive: bool  # the values are those of all other patterns of signs
    grid: int  # how many times were used; 0 for all


@dataclass(frozen=True)
class UnitSteps:
    """Rows of failures in time order. Each moves one of ``n_lines`` paths at one of ``n_columns`` times."""

    move: Floats  # of one subject; never 0
    counts: Floats
    column: Integers
    n_columns: int
    cause: Integers  # from 0 up. With several lines it is the line
    n_lines: int
    cluster: Integers | None  # from 0 up without gaps. None makes each subject a unit

    @property
    def independent(self) -> bool:
        """Whether the steps are. A subject fails once, but a cluster moves its path again and again."""
        return self.cluster is None

    @cached_property
    def n_units(self) -> int:
        return int(self.counts.sum() if self.cluster is None else self.cluster.max(initial=-1) + 1)

    @cached_property
    def squares(self) -> Floats:
        """What each row would add to the variance if subjects were independent."""
        return np.square(self.move) * self.counts

    @cached_property
    def n_effective(self) -> float:
        """How many equal units these count as, whatever their signs: by Kish's rule, or for subjects by kurtosis."""
        if self.cluster is None:
            return float(self.squares.sum() ** 2 / np.einsum("i,i,i", self.squares, self.move, self.move))
        sizes = np.bincount(self.cluster, np.abs(self.move) * self.counts)
        return float(sizes.sum() ** 2 / (sizes @ sizes))

    def variance(self, last: int | None = None) -> float:
        """Σ over units of the squared path at the last column. Several lines are centred on their mean first."""
        rows = slice(None if last is None else np.searchsorted(self.column, last, side="right"))
        if self.cluster is None:
            return float(self.squares[rows].sum() * (1 - (self.n_lines > 1) / self.n_lines))
        cell = self.cluster if self.n_lines == 1 else self.cluster * self.n_lines + self.cause
        totals = np.bincount(cell[rows], self.move[rows] * self.counts[rows], self.n_units * self.n_lines)
        if self.n_lines > 1:
            totals -= np.repeat(totals.reshape(-1, self.n_lines).mean(axis=1), self.n_lines)
        return float(totals @ totals)

    @cached_property
    def divisor(self) -> float:
        """The variance at the end. Where every cluster ends at 0, that of independent subjects gives a scale."""
        variance = self.variance()
        return variance if variance > 1e-20 * self.squares.sum() else replace(self, cluster=None).variance()

    def flip(self, statistic: Statistic, n_resamples: int, rng: Seed, *, summed: bool = False) -> Draws:
        """Flip each unit's sign at random, or go through all patterns if there are no more than ``n_resamples``.

        If ``summed``, the statistic needs the end of the path alone, and gets all moves as one.
        """
        if summed:
            steps = replace(self, column=np.zeros_like(self.column), n_columns=1)
        else:
            steps = self._on_grid(_FLIP_GRID) if self.n_columns > _MOST_TIMES_TO_FLIP else self
        unit, copies, share = self._flipped_units()
        matrix = steps._matrix(unit, len(copies), share)
        n_signs = int(copies.sum())
        exhaustive = n_signs <= _MOST_UNITS_TO_LIST and 2**n_signs <= n_resamples + 1

        def of_signs(signs: Floats) -> Floats:
            return statistic(steps._shaped(signs @ matrix))

        if exhaustive:
            owner = np.repeat(np.eye(len(copies)), copies.astype(np.intp), axis=0)
            patterns = np.arange(1, 2**n_signs)[:, None]
            batches = np.array_split(patterns, min(len(patterns), 1 + len(patterns) * matrix.shape[1] // (1 << 18)))
            bits = np.arange(n_signs)
            values = np.concatenate([of_signs((1.0 - 2 * (batch >> bits & 1)) @ owner) for batch in batches])
        else:
            values = flip_signs(of_signs, np.ones(len(copies)), copies, n_resamples, rng, width=max(matrix.shape))
        return Draws(
            steps._observed(statistic), values, exhaustive, steps.n_columns * (steps is not self and not summed)
        )

    def draw_normal(self, statistic: Statistic, n_resamples: int, rng: Seed) -> Draws:
        """Draw the limit of the flips: a Gaussian process with the covariance of the units' paths."""
        size = max(_NORMAL_GRID // self.n_lines, min(_LEAST_NORMAL_GRID, 1024 // self.n_lines))
        steps = self._on_grid(size) if self.n_columns > size else self
        covariance = steps._covariance()
        # Unlike eigenvectors, this factor does not jump with rounding, so the order of the rows cannot matter.
        factor = np.linalg.cholesky(covariance + 1e-10 * self.squares.sum() * np.eye(len(covariance))).T

        def draw(generator: np.random.Generator, size: int) -> Floats:
            return statistic(steps._shaped(generator.standard_normal((size, len(factor))) @ factor))

        values = np.concatenate(resample(draw, n_resamples, width=len(factor), rng=rng, label="Drawing paths"))
        return Draws(steps._observed(statistic), values, False, steps.n_columns * (steps is not self))

    def _covariance(self) -> Floats:
        if self.cluster is None:
            return np.diag(np.bincount(self._cell, self.squares, self.n_lines * self.n_columns))
        matrix = self._matrix(self.cluster, self.n_units, self.counts)
        covariance = matrix.T @ matrix
        return covariance.toarray() if sparse.issparse(covariance) else covariance

    @cached_property
    def _cell(self) -> Integers:
        return self.column if self.n_lines == 1 else self.cause * np.intp(self.n_columns) + self.column

    def _shaped(self, moves: Floats) -> Floats:
        return np.ascontiguousarray(moves).reshape(-1, self.n_lines, self.n_columns)

    def _observed(self, statistic: Statistic) -> float:
        runs = np.flatnonzero(np.append(True, self._cell[1:] != self._cell[:-1]))  # long ones, on a grid
        sums = np.add.reduceat(self.move * self.counts, runs)
        moves = np.bincount(self._cell.take(runs), sums, self.n_lines * self.n_columns)
        return float(statistic(self._shaped(moves.astype(float)))[0])

    def _on_grid(self, size: int) -> "UnitSteps":
        """With the times joined into at most so many blocks, of about equal variance."""
        reached = np.cumsum(self.squares)
        # The shortfall keeps rounding from deciding the block of a time that ends one exactly.
        ends = self.column.take(np.searchsorted(reached, reached[-1] * (1 - 1e-9) * np.arange(1, size) / size)) + 1
        lengths = np.diff(np.searchsorted(self.column, np.unique(np.concatenate([[0], ends, [self.n_columns]]))))
        return replace(self, column=np.repeat(np.arange(len(lengths)), lengths), n_columns=len(lengths))

    def _flipped_units(self) -> tuple[Integers, Floats, Floats]:
        """Each row's unit, how many independent copies each unit has, and the row's part in one copy."""
        if self.cluster is not None:
            return self.cluster, np.ones(self.n_units), self.counts
        if (self.column[1:] > self.column[:-1]).all():
            return np.arange(len(self.move)), self.counts, np.ones(len(self.move))
        # Subjects that are alike form one unit, in an order that neither the rows' order nor rounding has a part in.
        sizes = np.abs(self.move)
        keys = self.cause, (sizes / sizes.max()).astype(np.float32), self.column
        order = np.lexsort(keys)
        first = np.append(True, np.logical_or.reduce([np.diff(key.take(order)) != 0 for key in keys]))
        unit = np.empty(len(order), dtype=np.intp)
        unit[order] = np.cumsum(first) - 1
        copies = np.bincount(unit, self.counts).astype(float)
        return unit, copies, self.counts / copies.take(unit)

    def _matrix(self, unit: Integers, n_units: int, share: Floats) -> Any:
        """Each unit's moves, units × (lines × times)."""
        width, moves = self.n_lines * self.n_columns, self.move * share
        if n_units * width <= min(_MOST_DENSE_CELLS, 32 * len(moves)):
            return np.bincount(unit * width + self._cell, moves, n_units * width).reshape(n_units, width)
        return sparse.csr_array((moves, (unit, self._cell)), shape=(n_units, width))
