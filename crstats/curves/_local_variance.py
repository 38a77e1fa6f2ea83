"""The sandwich variance of estimates that each rest on a window of time, at a cost of the rows in that window."""

import numpy as np

from crstats._types import Floats
from crstats.core._row_influence import HazardRows
from crstats.core._sums import sums_before

_ROUNDING = 1e-12


class WindowVariance:
    """For windows in the order of their ends.

    A row that is still at risk after a window has the same derivative as all others like it, so each unit's mass at
    risk is carried along, and only those who enter or leave within the window are visited.
    """

    def __init__(self, influence: HazardRows) -> None:
        self._influence, self._units = influence, influence.drawn.units
        entry = np.zeros(len(influence.rows), dtype=np.intp) if influence.entry is None else influence.entry
        order = np.argsort(entry, kind="stable")
        self._entry, self._entrant, self._entering = entry[order], self._units.code[order], self._units.lever[order]
        self._at_risk, self._totals = np.zeros((2, self._units.size))
        self._entered = self._gone = 0

    def __call__(self, first: int, cause: int, own: Floats, common: Floats | None = None) -> float:
        """Of Σ own × δh_cause + common × δh, over the columns from ``first`` on."""
        influence, units, after = self._influence, self._units, first + len(own)
        window, table = slice(first, after), influence.table
        leaving = slice(*np.searchsorted(influence.exit, [first, after]))
        entering = slice(*np.searchsorted(self._entry, [first + 1, max(after, first + 1)]))
        entered = int(np.searchsorted(self._entry, after))
        np.add.at(self._at_risk, self._entrant[self._entered : entered], self._entering[self._entered : entered])
        np.subtract.at(self._at_risk, units.code[self._gone : leaving.stop], units.lever[self._gone : leaving.stop])
        self._entered, self._gone = entered, leaving.stop

        own, column, status = (
            own / table.at_risk[window],
            influence.exit[leaving] - first,
            influence.rows.status[leaving],
        )
        jumps, rises = own.take(column) * (status == cause + 1), own * influence.increments[cause, window]
        if common is not None:
            common = common / table.at_risk[window]
            jumps += common.take(column) * (status > 0)
            rises += common * influence.increments[:, window].sum(axis=0)
        expected = sums_before(rises)
        code, steps = units.code[leaving], (jumps - expected[1:].take(column)) * units.lever[leaving]
        if entering.stop > entering.start:
            code = np.append(code, self._entrant[entering])
            steps = np.append(steps, expected.take(self._entry[entering] - first) * self._entering[entering])

        np.add.at(self._totals, code, steps)
        squares = steps @ self._totals.take(code) + expected[-1] ** 2 * (self._at_risk @ self._at_risk)
        self._totals[code] = 0.0
        variance = squares - 2 * expected[-1] * (steps @ self._at_risk.take(code))
        return float(variance) if variance > _ROUNDING * max(squares, steps @ steps) else 0.0
