"""Sums over risk sets in which every row carries its relative risk exp(β′Z_i(t)).

If the relative risk is a short sum of products row_factor(i) × time_factor(t), each product takes one linear pass.
That holds for fixed covariates, for time-varying ones with few distinct values, and, through a power series, for any
that share one function of time or one covariate. Otherwise each row must meet each failure time.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import Protocol

import numpy as np

from crstats._progress import progress
from crstats._resampling import map_on_threads
from crstats._types import Floats, Integers
from crstats.core._risk_sets import WeightTable, counted

_ROWS_AT_ONCE, _ROWS_FOR_THREADS = 8_000, 200_000
_CELLS_PER_BLOCK = 1 << 19
_TIMES_PER_PASS = 10  # a linear pass costs about as much as this many failure times done in full
_SERIES_TERMS = 19  # for |x| ≤ 1, the series of exp(x) is then exact to rounding


class RelativeRisks(Protocol):
    """Both methods take several series of values at once, one per line."""

    def over_rows(self, table: WeightTable, per_row: Floats) -> Floats:
        """Σ_i counts_i w_i(t) exp(β′Z_i(t)) per_row_i in each slot."""

    def over_slots(self, table: WeightTable, per_slot: Floats) -> Floats:
        """Σ_t w_i(t) exp(β′Z_i(t)) per_slot(t) for each of the table's rows."""


def for_each_line(work: Callable[[int | slice], None], n_lines: int, n_rows: int) -> None:
    """Do independent work on the lines of an array: all at once if they are short, and on threads if they are long."""
    if n_lines > 1 and n_rows <= _ROWS_AT_ONCE:
        work(slice(None))
    elif n_lines > 1 and n_rows >= _ROWS_FOR_THREADS:
        settings = np.geterr()  # a thread does not inherit them

        def run(line: int) -> None:
            with np.errstate(**settings):
                work(line)

        list(map_on_threads(run, range(n_lines)))
    else:
        for line in range(n_lines):
            work(line)


@dataclass(frozen=True)
class Fixed:
    """Relative risks that do not change with time."""

    risk: Floats
    n_times: int

    def over_rows(self, table: WeightTable, per_row: Floats) -> Floats:
        if len(risk := self.risk[table.members]) <= _ROWS_AT_ONCE:
            return table.over_rows(per_row * risk)
        sums = np.empty((len(per_row), self.n_times))

        def work(line: int | slice) -> None:
            sums[line] = table.over_rows(per_row[line] * risk)

        for_each_line(work, len(sums), len(risk))
        return sums

    def over_slots(self, table: WeightTable, per_slot: Floats) -> Floats:
        if len(risk := self.risk[table.members]) <= _ROWS_AT_ONCE:
            return table.over_slots(per_slot) * risk
        sums = np.empty((len(per_slot), len(risk)))

        def work(line: int | slice) -> None:
            np.multiply(table.over_slots(per_slot[line]), risk, out=sums[line])

        for_each_line(work, len(sums), len(risk))
        return sums


class SumOfProducts:
    """Relative risks Σ row_factor(i) × time_factor(t), whose factors are made afresh for each sum to save memory."""

    def products(self) -> Iterable[tuple[Floats, Floats]]:
        raise NotImplementedError

    def over_rows(self, table: WeightTable, per_row: Floats) -> Floats:
        terms = (Fixed(row, len(time)).over_rows(table, per_row) * time for row, time in self.products())
        return reduce(iadd, terms)

    def over_slots(self, table: WeightTable, per_slot: Floats) -> Floats:
        terms = (Fixed(row, len(time)).over_slots(table, per_slot * time) for row, time in self.products())
        return reduce(iadd, terms)


@dataclass(frozen=True)
class ByPattern(SumOfProducts):
    """One product for each distinct combination of the time-varying covariates."""

    level: Floats
    slopes: Floats
    functions: Floats
    pattern: Integers

    def products(self) -> Iterator[tuple[Floats, Floats]]:
        risk = np.exp(self.level)
        for pattern in range(self.pattern.max() + 1):
            shares = self.pattern == pattern
            yield risk * shares, np.exp(self.slopes[:, shares.argmax()] @ self.functions)


@dataclass(frozen=True)
class BySeries(SumOfProducts):
    """exp(a f) = exp(a c) Σ (a (f − c))^k / k!, with a centre c for each piece of the range of f."""

    level: Floats
    slope: Floats
    function: Floats
    piece: Integers

    def products(self) -> Iterator[tuple[Floats, Floats]]:
        for piece in range(self.piece.max() + 1):
            inside = self.piece == piece
            low, high = self.function[inside].min(), self.function[inside].max()
            centre, radius = (low + high) / 2, (high - low) / 2
            row, time = np.exp(self.level + self.slope * centre), inside.astype(float)
            yield row, time
            reach, bound = np.abs(self.slope).max() * radius, 1.0
            for power in range(1, _SERIES_TERMS):
                bound *= reach / power
                if bound < 1 / math.factorial(_SERIES_TERMS):
                    break
                row, time = row * (self.slope * (radius / power)), time * ((self.function - centre) / radius)
                yield row, time


@dataclass(frozen=True)
class InFull:
    """Every row at every failure time, a block of times at once."""

    level: Floats
    slopes: Floats
    functions: Floats

    def _blocks(self, table: WeightTable) -> Iterator[tuple[Integers, Floats]]:
        level, slopes = self.level[table.members, None], self.slopes[:, table.members].T
        n_times, width = self.functions.shape[1], max(1, _CELLS_PER_BLOCK // max(1, len(level)))
        if width >= n_times:
            yield self._block(table, level, slopes, np.arange(n_times))
            return
        with progress("Time-varying terms, one pass", n_times) as advance:
            for start in range(0, n_times, width):
                yield self._block(table, level, slopes, times := np.arange(start, min(start + width, n_times)))
                advance(len(times))

    def _block(self, table: WeightTable, level: Floats, slopes: Floats, times: Integers) -> tuple[Integers, Floats]:
        weights = table.columns(times)
        # Only where the row is at risk: elsewhere an overflow would spoil the sums for nothing.
        risks = np.exp(level + slopes @ self.functions[:, times], where=weights > 0, out=np.zeros_like(weights))
        return times, np.multiply(risks, weights, out=risks)

    def over_rows(self, table: WeightTable, per_row: Floats) -> Floats:
        return np.hstack([counted(table, per_row) @ block for _, block in self._blocks(table)])

    def over_slots(self, table: WeightTable, per_slot: Floats) -> Floats:
        return reduce(iadd, (per_slot[:, times] @ block.T for times, block in self._blocks(table)))


def time_varying_risks(level: Floats, slopes: Floats, functions: Floats, pattern: Integers) -> RelativeRisks:
    """The cheapest exact form of exp(level_i + Σ_f slopes_fi functions_f(t)). Rows of one pattern share slopes."""
    n_times = functions.shape[1]
    if not slopes.any():
        return Fixed(np.exp(level), n_times)
    choices: list[tuple[float, RelativeRisks]] = [
        (n_times / _TIMES_PER_PASS, InFull(level, slopes, functions)),
        (pattern.max() + 1, ByPattern(level, slopes, functions, pattern)),
    ]
    if len(functions) == 1:
        function = functions[0]
        pieces, piece = np.unique((function - function.min()) * np.abs(slopes).max() // 2, return_inverse=True)
        choices.append((len(pieces) * _SERIES_TERMS, BySeries(level, slopes[0], function, piece)))
    return min(choices, key=lambda choice: choice[0])[1]
