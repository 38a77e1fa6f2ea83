"""Variances for weighted and clustered samples, from the derivatives of an estimate in each row's mass.

With D_i = ∂θ/∂m_i, the variance is Σ_c (Σ_{i in c} m_i D_i)² over independent units c: clusters if there are any,
else subjects. Standard errors are these plain sums, as in R. `WaldLaw` allows for few clusters in limits and p-values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import block_diag

from crstats._blocks import block_products, summed
from crstats._types import Floats, Integers
from crstats.core._sums import sums_by, sums_from
from crstats.data._rows import Rows
from crstats.data._shares import PlusLowRank, Sharing

ROUNDING = 3e-13  # of a variance, relative to the terms that cancel in it


@dataclass(frozen=True)
class WaldLaw:
    """The law of an estimate's error over its standard error: √(C/(C − 1)) t with C − 1 degrees of freedom."""

    clusters: float = math.inf  # C, their effective number; infinite for the normal law

    @property
    def _df(self) -> float:
        return max(self.clusters - 1, 1.0)

    @property
    def _inflation(self) -> float:
        return math.sqrt(1 + 1 / self._df)

    def critical(self, confidence_level: float) -> float:
        return float(self.widen(-special.ndtri((1 - confidence_level) / 2)))

    def widen(self, normal_value: Any) -> Any:
        """The value beyond which this law has the tail that the normal law has beyond the given one."""
        if math.isinf(self.clusters):
            return normal_value
        return -self._inflation * special.stdtrit(self._df, special.ndtr(-np.asarray(normal_value)))

    def widen_band(self, normal_value: Any) -> Any:
        """The same for the largest error along a curve.

        A band has many chances to meet a standard error that is too small. In simulations with 15 clusters, `widen`
        alone left 95% bands at 93%, and counting two thirds of the clusters mended that.
        """
        return WaldLaw(self.clusters * 2 / 3).widen(normal_value)

    def upper_tail(self, z: Any) -> Any:
        return special.ndtr(-z) if math.isinf(self.clusters) else special.stdtr(self._df, -z / self._inflation)

    def pvalue(self, z: Any) -> Any:
        """Two-sided."""
        return 2 * self.upper_tail(np.abs(z))

    def joint_pvalue(self, chi_square: Any, df: Any) -> Any:
        """Of a Wald statistic, by Hotelling's law. It is NaN if there are too few clusters for so many contrasts."""
        if math.isinf(self.clusters):
            return special.chdtrc(df, chi_square)
        left = np.where(self._df + 1 > df, self._df + 1 - df, np.nan)
        return special.fdtrc(df, left, chi_square * left / (df * (self._df + 1)))


NORMAL = WaldLaw()


@dataclass(frozen=True)
class Units:
    """The independent units of some rows, which may be in any order. Parts of one sample share their numbering."""

    code: Integers  # each row's unit
    lever: Floats  # a unit's total is Σ lever × derivative over its rows
    size: int
    clustered: bool
    # With failures of unknown cause, totals include each unit's effect through their shares, as in `Rows`.
    sharing: Sharing | None = None
    piece: Integers | None = None
    mass: Floats | None = None

    @classmethod
    def of(cls, rows: Rows) -> "Units":
        code, lever = unit_codes(rows), np.ones(len(rows)) if rows.weight is None else rows.weight
        if rows.counts is not None:
            # Outside a cluster, the subjects of one row are independent, so their squares add up.
            lever = lever * (np.sqrt(rows.counts) if rows.cluster is None else rows.counts)
        if rows.sharing is not None:
            return cls(code, lever, rows.sharing.n_units, rows.cluster is not None, rows.sharing, rows.piece, rows.mass)
        return cls(code, lever, int(code.max(initial=-1)) + 1, rows.cluster is not None)

    def take(self, rows: Integers | slice) -> "Units":
        arrays = {name: getattr(self, name) for name in ("code", "lever", "piece", "mass")}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    @property
    def plain(self) -> "Units":
        """As if any shares were known."""
        return self if self.sharing is None else Units(self.code, self.lever, self.size, self.clustered)

    def renumbered(self, code: Integers, size: int) -> "Units":
        """For random draws, under codes without gaps. Through the shares other units count too, and a few stand in."""
        sharing = self.sharing and self.sharing.renumbered(self.code, code, size)
        return replace(self, code=code, size=sharing.n_units if sharing else size, sharing=sharing)

    def by_shares(self, cell: Integers, n_cells: int, values: Floats | float = 1.0) -> Floats:
        """Cells × parameters: the slopes of Σ mass × value in each cell, in the model of the shares."""
        assert self.sharing is not None
        own, piece, mass = self._pieces
        return self.sharing.by_cell(cell.take(own), n_cells, piece, mass * np.broadcast_to(values, cell.shape)[own])

    @cached_property
    def _pieces(self) -> tuple[Integers, Integers, Floats]:
        """Their rows, their positions in ``sharing``, and their masses."""
        assert self.piece is not None and self.mass is not None
        own = np.flatnonzero(self.piece >= 0)
        return own, self.piece.take(own), self.mass.take(own)

    @cached_property
    def law(self) -> WaldLaw:
        """Clusters of uneven size count as fewer (Kish, 1965)."""
        if not self.clustered:
            return NORMAL
        masses = np.bincount(self.code, self.lever)
        return WaldLaw(float(masses.sum() ** 2 / (masses @ masses)))

    @cached_property
    def lone(self) -> bool:
        """Whether all rows lie in one cluster. Its total is 0 whatever the data, so the variance is unknown."""
        return self.clustered and bool(self.code.min() == self.code.max())

    def totals(self, derivatives: Floats, size: int | None = None) -> Floats:
        """From … × rows to … × units. The sum of squares is the variance. ``size`` is that of the whole sample."""
        size, lines = size or self.size, derivatives.reshape(-1, len(self.code))
        totals = [np.bincount(self.code, self.lever * line, size) for line in lines]
        if self.sharing is not None:
            own, piece, mass = self._pieces
            slopes = self.sharing.of_sums(piece, lines.take(own, axis=1) * mass)
            for total, added in zip(totals, self.sharing.totals(slopes), strict=True):
                np.add.at(total, self.sharing.unit, added)
        return np.reshape(totals, (*derivatives.shape[:-1], size))

    def covariance_by_stretch(self, lines: Sequence[Floats], stops: Integers) -> Floats:
        """Of quantities whose derivatives are one of these lines, or 1, within one stretch of rows and 0 elsewhere.

        They are ordered by stretch, with 1 as the last line. This is for shared failures whose units follow one
        another, each within one stretch. It takes one pass over the rows, and holds no totals.
        """
        sharing, all_pieces, masses = self.sharing, self.piece, self.mass
        assert sharing is not None and all_pieces is not None and masses is not None
        place, size = sharing.place, len(lines) + 1

        def sums(start: int, stop: int, block: slice) -> Floats:
            ends = np.minimum([start + block.start, start + block.stop], stop)
            at = slice(*(np.searchsorted(self.code, self.code[end]) if end < stop else stop for end in ends))
            code, piece = self.code[at], all_pieces[at]
            values = np.array([*(line[at] for line in lines), np.ones(len(code))])
            opens, own = np.diff(code, prepend=-1) > 0, np.flatnonzero(piece >= 0)
            unit, held = np.cumsum(opens) - 1, place.take(code[opens])
            totals = sums_by(unit, values * self.lever[at], len(held))
            failed = np.flatnonzero(held >= 0)
            crossed = np.dot(totals.take(failed, axis=1), sharing.influence.take(held.take(failed), axis=1).T)
            slopes = sharing.of_sums(piece.take(own), values.take(own, axis=1) * masses[at].take(own))
            return np.hstack([block_products(totals, None), crossed, slopes])

        stretches = pairwise([0, *stops.tolist(), len(self.code)])
        found = [summed(partial(sums, start, stop), stop - start) for start, stop in stretches]
        crossed, slopes = np.hsplit(np.vstack(found)[:, size:], 2)
        own = block_diag(*(each[:, :size] for each in found))
        return own + crossed @ slopes.T + slopes @ crossed.T + slopes @ sharing.covariance @ slopes.T

    def covariance(self, derivatives: Floats) -> Floats:
        """Of some estimates, given as estimates × rows."""
        totals = self.totals(derivatives)
        return totals @ totals.T

    def scatter(self, cell: Integers, n_cells: int, values: Floats | float = 1.0, size: int | None = None) -> Any:
        """The sparse cells × units matrix that sums each row's lever × value into its cell."""
        matrix = sparse.csr_array((self.lever * values, (cell, self.code)), shape=(n_cells, size or self.size))
        if self.sharing is None:
            return matrix
        return PlusLowRank(matrix, self.by_shares(cell, n_cells, values), self.sharing.spread(self.sharing.influence))


def unit_codes(rows: Rows) -> Integers:
    return next(codes for codes in (rows.cluster, rows.subject, rows.source, rows.position) if codes is not None)


def variance_carriers(rows: Rows, factor: Floats | float = 1.0) -> float:
    """Satterthwaite's number of subjects behind a sandwich, (Σw²)²/Σw⁴. ``factor`` multiplies the rows' weights."""
    if rows.sharing is not None:
        rows, factor = rows.whole, np.delete(np.broadcast_to(factor, len(rows)), rows.spare)
    squares = np.square(np.ones(len(rows)) * factor * (1.0 if rows.weight is None else rows.weight))
    heads = np.ones(len(rows)) if rows.counts is None else rows.counts.copy()
    heads[rows.successive[1]] = 0.0
    return float((heads @ squares) ** 2 / (heads @ squares**2))


class Path(NamedTuple):
    """A total that each unit keeps over time, at each event."""

    move: Floats
    midpoint: Floats  # of the unit's total, between before and after the move
    closing: bool  # whether it ends at 0, instead of starting there


class Timeline:
    """Events that each move the totals of one unit from some column on. They are sorted once, for any totals."""

    def __init__(self, unit: Integers, column: Integers, n_columns: int) -> None:
        self._n_columns, sizes = n_columns, np.bincount(unit)
        self._sizes = sizes[sizes > 0]
        in_order = bool((column[1:] >= column[:-1]).all())
        one_each = in_order and len(column) == n_columns > 0 and np.array_equal(column, np.arange(n_columns))
        self._column = None if one_each else column
        self._order: Integers | None = None
        if len(self._sizes) < len(unit):
            if in_order and len(sizes) <= 1 << 16:
                self._order = np.argsort(unit.astype(np.uint16), kind="stable")  # a radix sort
            else:
                self._order = np.argsort(unit.astype(np.int64) * (n_columns + 1) + np.minimum(column, n_columns))

    def path(self, move: Floats, *, closing: bool = False) -> Path:
        if self._order is None:
            return Path(move, move * (-0.5 if closing else 0.5), closing)
        running, starts = move.take(self._order), np.cumsum(self._sizes) - self._sizes
        totals = np.add.reduceat(running, starts)
        # Taking each unit's total off again keeps the running sum small.
        if closing:
            running[starts] -= totals
        else:
            running[starts[1:]] -= totals[:-1]
        midpoint = np.empty(len(move))
        midpoint[self._order] = np.cumsum(running, out=running)
        midpoint -= np.multiply(move, 0.5, out=running)
        return Path(move, midpoint, closing)

    def product(self, first: Path, second: Path) -> Floats:
        """Σ_c X_c(t) Y_c(t) at every column. One that ends at 0 is summed from there, to keep its late digits."""
        change: Any = first.move * second.midpoint
        change += change if first is second else second.move * first.midpoint
        if self._column is not None:
            change = np.bincount(self._column, change, self._n_columns)
        if first.closing or second.closing:
            return -sums_from(change)[1 : self._n_columns + 1]
        return np.cumsum(change, out=change)[: self._n_columns]


def running_products(unit: Integers, column: Integers, steps: Sequence[Floats], n_columns: int) -> Floats:
    """Σ_c X_c(t) X_c(t)′ at every column, as K × K × columns, in n log n time.

    X_c starts at 0 and moves by the K ``steps`` of each of unit c's events, from that event's column on. Where a unit's
    influence is f(t)′ X_c(t), the variance is `quadratic_form` of f and these sums. Events from the column
    ``n_columns`` on never happen.
    """
    timeline = Timeline(unit, column, n_columns)
    paths, products = [timeline.path(step) for step in steps], np.empty((len(steps), len(steps), n_columns))
    for j in range(len(steps)):
        for k in range(j + 1):
            products[j, k] = products[k, j] = timeline.product(paths[j], paths[k])
    return products


def quadratic_form(factors: Sequence[Any], products: Floats) -> Floats:
    """f(t)′ P(t) f(t). Each factor is a number or has a value per column."""
    pairs = ((j, k) for j in range(len(factors)) for k in range(j + 1))
    return np.maximum(sum((2 - (j == k)) * factors[j] * factors[k] * products[j, k] for j, k in pairs), 0.0)
