"""Each group's Aalen–Johansen estimate, as it is or weighted by the inverse of the propensity."""

from dataclasses import replace

import numpy as np

from crstats._types import Floats
from crstats.core._row_influence import IncidenceRows
from crstats.data._risk_table import build_risk_table
from crstats.effects.groups._data import Data
from crstats.effects.groups._propensity import Propensity


class Weighted:
    def __init__(self, data: Data, propensity: Propensity | None) -> None:
        self._data, self._propensity, rows = data, propensity, data.rows
        if propensity is not None:
            rows = replace(rows, weight=propensity.weights * (1 if rows.weight is None else rows.weight))
        parts = [rows.take(members) for members in data.members]
        self._influences = [IncidenceRows(build_risk_table(part, len(data.causes)), part) for part in parts]
        self._columns = [np.searchsorted(data.time, each.table.time) for each in self._influences]
        self.jumps = np.zeros((data.n_groups, len(data.causes), len(data.time)))
        for jumps, influence, columns in zip(self.jumps, self._influences, self._columns, strict=True):
            jumps[:, columns] = influence.increments * influence.table.survival_before

    def derivatives(self, group: int, weights: Floats) -> Floats:
        data, influence, members = self._data, self._influences[group], self._data.members[group]
        on_curve = -np.diff(weights[:, self._columns[group]], axis=1, append=0.0)
        found = np.zeros((len(weights), len(data.causes), len(data.rows)))
        for line, cause in np.ndindex(found.shape[:2]):
            coefficients = np.zeros(influence.increments.shape)
            coefficients[cause] = on_curve[line]
            found[line, cause, members] = influence.derivatives(coefficients)
        if self._propensity is not None:
            found *= self._propensity.weights
            found += self._propensity.through_fit(found)
        return found
