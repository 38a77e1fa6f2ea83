"""Failures of unknown cause, each split into pieces: one weighted row for every cause that it may have had.

Any weighted estimate then applies as it is. But the shares were estimated, so a subject also moves an estimate through
the model behind them. That part has low rank: the estimate's slopes in the model's parameters, times `influence`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from crstats._blocks import block_products, by_blocks, summed
from crstats._types import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class PlusLowRank:
    """The matrix ``plain + left @ right``, for products with dense arrays."""

    plain: Any
    left: Floats
    right: Floats

    __array_ufunc__ = None  # so that NumPy leaves ``array @ self`` to this class

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape

    def __matmul__(self, other: Floats) -> Floats:
        return self.plain @ other + self.left @ (self.right @ other)

    def __rmatmul__(self, other: Floats) -> Floats:
        return other @ self.plain + (other @ self.left) @ self.right


class Slopes(NamedTuple):
    """Of the logarithms of the pieces' shares, in one pool's parameters: each gap times each term of the failure."""

    gaps: Floats  # causes but the first × pieces; 0 for the pieces of other pools
    failure: Integers  # of each piece
    terms: Floats  # the pool's failures of unknown cause × terms

    def of_sums(self, piece: Integers, values: Floats) -> Floats:
        def of_block(at: slice) -> Floats:
            terms = self.terms.take(self.failure.take(piece[at]), axis=0)
            return np.hstack([np.dot(values[:, at] * gap.take(piece[at]), terms) for gap in self.gaps])

        return summed(of_block, len(piece))

    def by_cell(self, cell: Integers, n_cells: int, piece: Integers, values: Floats) -> Floats:
        places, shape = (cell, self.failure.take(piece)), (n_cells, len(self.terms))
        return np.hstack(
            [sparse.coo_array((values * gap.take(piece), places), shape) @ self.terms for gap in self.gaps]
        )


@dataclass(frozen=True, eq=False)
class Sharing:
    """The pieces of a whole sample, and its independent units that hold a failure."""

    share: Floats  # of each piece; those of one failure add up to 1
    lead: Mask  # the first piece of each failure
    slopes: tuple[Slopes, ...]
    unknown_status: int
    unit: Integers  # distinct codes, as in `Units`
    n_units: int  # in the whole sample
    influence: Floats  # each unit's total effect on the parameters, parameters × `unit`; it may be in single precision
    covariance: Floats  # of the parameters, from `products_of`
    copies: Floats | None = None  # how many independent subjects each unit stands for
    keys: tuple[np.ndarray, ...] = ()  # of the units, for `order`

    def totals(self, slopes: Floats) -> Floats:
        """What each of `unit` adds to quantities with these slopes in the parameters."""
        totals = np.empty((len(slopes), len(self.unit)))
        by_blocks(
            lambda at: np.matmul(slopes, self.influence[:, at].astype(float, copy=False), out=totals[:, at]),
            len(self.unit),
        )
        return totals

    def of_sums(self, piece: Integers, values: Floats) -> Floats:
        """Lines × parameters: the slopes of the sum of each line of values, which are proportional to these shares."""
        return np.hstack([pool.of_sums(piece, values) for pool in self.slopes])

    def by_cell(self, cell: Integers, n_cells: int, piece: Integers, values: Floats) -> Floats:
        """Cells × parameters: the same for one line, summed within cells."""
        return np.hstack([pool.by_cell(cell, n_cells, piece, values) for pool in self.slopes])

    @cached_property
    def place(self) -> Integers:
        """The position in `unit` of each code, or −1."""
        place = np.full(self.n_units, -1)
        place[self.unit] = np.arange(len(self.unit))
        return place

    @cached_property
    def whitening(self) -> Floats:
        """Its products with `influence` are orthonormal, and span it."""
        scale = np.sqrt(np.diag(self.covariance)) + 1e-300
        values, axes = np.linalg.eigh(self.covariance / scale / scale[:, None])
        kept = values > 1e-13 * values[-1]
        return (axes[:, kept] / np.sqrt(values[kept])).T / scale

    def spread(self, per_unit: Floats) -> Floats:
        """From lines × `unit` to lines × all units."""
        spread = np.zeros((len(per_unit), self.n_units))
        spread[:, self.unit] = per_unit
        return spread

    @cached_property
    def order(self) -> Integers:
        """Of `unit`, such that the order of the user's rows has no part in it."""
        return np.lexsort(self.keys) if self.keys else np.arange(len(self.unit))

    @cached_property
    def rank(self) -> Integers:
        """In that order, for each code. It is −1 without a failure."""
        return np.append(np.argsort(self.order), -1).take(self.place)

    def renumbered(self, old: Integers, new: Integers, size: int) -> "Sharing":
        """For some of the units under new codes. A few more, after them, have the joint effect of all the others."""
        code = np.full(self.n_units, -1)
        code[old] = new
        own = (code := code.take(self.unit)) >= 0
        others = self.influence[:, ~own].astype(float, copy=False)
        values, axes = np.linalg.eigh(others @ others.T)
        root = (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T
        unit, influence = np.append(code[own], size + np.arange(len(root))), np.hstack([self.influence[:, own], root])
        return replace(self, unit=unit, n_units=size + len(root), influence=influence, copies=None, keys=())


def products_of(influence: Floats) -> Floats:
    """In double precision, which `Sharing.whitening` needs."""
    return summed(lambda at: block_products(np.ascontiguousarray(influence[:, at], float), None), influence.shape[1])
