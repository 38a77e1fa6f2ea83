"""The same laws where failures of unknown cause were shared among the causes.

A unit's path is then its own moves, plus its effect through the model on all the shares. So every failure is part of a
unit, whatever its cause, and no path has independent steps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from crstats._types import Floats, Integers
from crstats.data._shares import PlusLowRank, Sharing
from crstats.nulls._unit_flips import UnitSteps


@dataclass(frozen=True)
class SharedSteps(UnitSteps):
    sharing: Sharing
    unit: Integers  # of each row, as a position in ``sharing.unit``
    pieces: Integers  # the rows that are pieces
    piece: Integers  # of each of those, its position in ``sharing``

    @property
    def independent(self) -> bool:
        return False

    @cached_property
    def n_units(self) -> int:
        return self._known.n_units

    @cached_property
    def n_effective(self) -> float:
        return self._known.n_effective

    def variance(self, last: int | None = None) -> float:
        ends = self if last is None else replace(self, move=self.move * (self.column <= last))
        lines = 1.0 if self.n_lines == 1 else self.cause.take(self.pieces) == np.arange(self.n_lines)[:, None]
        totals = self.sharing.totals(self.sharing.of_sums(self.piece, ends._moves_of_pieces[None] * lines))
        totals += ends._own_moves
        if self.n_lines > 1:
            totals -= totals.mean(axis=0)
        return float(np.vdot(totals, totals))

    @cached_property
    def _known(self) -> UnitSteps:
        """How much there is to go by is decided by the known causes."""
        known = np.ones(len(self.move), dtype=bool)
        known[self.pieces] = len(self.pieces) == len(known)
        columns = self.column, self.n_columns
        if self.cluster is None:
            return UnitSteps(self.move, self.counts * known, *columns, self.cause, self.n_lines, None)
        cluster, columns = np.unique(self.cluster[known], return_inverse=True)[1], (self.column[known], self.n_columns)
        return UnitSteps(self.move[known], self.counts[known], *columns, self.cause[known], self.n_lines, cluster)

    @property
    def _lever(self) -> Floats:
        return self.counts if self.sharing.copies is None else np.sqrt(self.counts)

    @property
    def _drift(self) -> Floats:
        """The slopes of the moves in the model's parameters, (lines × times) × parameters."""
        cell, n_cells = self._cell.take(self.pieces), self.n_lines * self.n_columns
        return self.sharing.by_cell(cell, n_cells, self.piece, self._moves_of_pieces)

    @property
    def _moves_of_pieces(self) -> Floats:
        return self.move.take(self.pieces) * self.counts[self.pieces]

    def _flipped_units(self) -> tuple[Integers, Floats, Floats]:
        order, copies = self.sharing.order, self.sharing.copies
        unit = np.argsort(order).take(self.unit)
        return (unit, np.ones(len(order)), self.counts) if copies is None else (unit, copies[order], np.ones(len(unit)))

    def _matrix(self, unit: Integers, n_units: int, share: Floats) -> Any:
        sharing = self.sharing
        each = sharing.influence if sharing.copies is None else sharing.influence / np.sqrt(sharing.copies)
        return PlusLowRank(super()._matrix(unit, n_units, share), each.T[sharing.order].astype(float), self._drift.T)

    def _on_grid(self, size: int) -> UnitSteps:
        coarse = super()._on_grid(size)
        vars(coarse)["_own_moves"] = self._own_moves  # which do not depend on the times
        return coarse

    @cached_property
    def _own_moves(self) -> Floats:
        """Each unit's sum, as lines × units."""
        size = len(self.sharing.unit)
        cell = self.unit if self.n_lines == 1 else self.cause * np.intp(size) + self.unit
        return (
            np.bincount(cell, self.move * self._lever, self.n_lines * size).astype(float, copy=False).reshape(-1, size)
        )

    def _covariance(self) -> Floats:
        influence, drift = self.sharing.influence, self._drift
        if self.cluster is None:
            own, with_model = self._products_by_time()
        else:
            moves = super()._matrix(self.unit, len(self.sharing.unit), self._lever)
            own, with_model = moves.T @ moves, np.array([moves.T @ line for line in influence])
        crossed = drift @ with_model
        return np.asarray(own + crossed + crossed.T + drift @ self.sharing.covariance @ drift.T)

    def _products_by_time(self) -> tuple[Floats, Floats]:
        """Of the units' moves with themselves and with their influence. Subjects fail once, and are in time order."""
        influence, shape = self.sharing.influence, (self.n_lines, self.n_columns)
        moves = self._own_moves
        own, with_model = np.zeros(2 * shape), np.zeros((len(influence), *shape))
        for column, (start, stop) in enumerate(pairwise(np.searchsorted(self.column, np.arange(self.n_columns + 1)))):
            units = slice(self.unit[start], self.unit[stop - 1] + 1) if start < stop else slice(0)
            own[:, column, :, column] = moves[:, units] @ moves[:, units].T
            with_model[..., column] = influence[:, units] @ moves[:, units].T
        return own.reshape(-1, own[0, 0].size), with_model.reshape(len(influence), -1)
