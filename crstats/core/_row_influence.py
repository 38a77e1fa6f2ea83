"""How each row's mass moves the hazards and incidences of a risk table: forwards for bands, backwards for variances.

The hazard's increment h_l = d_l/Y moves by (δd_l − h_l δY)/Y, and with h = Σ h_l

    δF_j(t) = Σ_{u≤t} [S(u−) δh_j(u) − (F_j(t) − F_j(u)) δh(u)/(1 − h(u))].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._incidence_influence import without_rounding
from crstats.core._influence import Sampler
from crstats.core._sandwich import Units, quadratic_form, running_products
from crstats.core._sums import quotient, sums_before, sums_from
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows


class Events(NamedTuple):
    """The arguments of `running_products`, and the factors of `quadratic_form`."""

    unit: Integers
    column: Integers
    steps: list[Floats]
    factors: list[Floats | float]


@dataclass(frozen=True)
class HazardRows:
    """The influence on a table's cumulative hazards. ``rows`` are those from which it was built, weighted or not."""

    table: RiskTable
    rows: Rows

    @cached_property
    def units(self) -> Units:
        return Units.of(self.rows)

    @cached_property
    def exit(self) -> Integers:
        """Each row's last column at risk."""
        return np.cumsum(np.append(False, self.rows.time[1:] != self.rows.time[:-1]))

    @cached_property
    def entry(self) -> Integers | None:
        """Each row's first column at risk."""
        return None if self.rows.entry is None else np.searchsorted(self.table.time, self.rows.entry, side="right")

    @cached_property
    def increments(self) -> Floats:
        return self.table.failures / self.table.at_risk

    def through_increments(self, slopes: Floats) -> Floats:
        """Each row's derivative of a quantity with these derivatives in the increments, causes × times."""
        slopes = np.vstack([np.zeros(slopes.shape[1]), slopes / self.table.at_risk])
        expected = sums_before(np.einsum("jt,jt->t", slopes[1:], self.increments))
        derivatives = slopes[self.rows.status, self.exit] - expected.take(self.exit + 1)
        return derivatives if self.entry is None else derivatives + expected.take(self.entry)

    def derivatives(self, coefficients: Floats) -> Floats:
        """Each row's derivative of Σ coefficients × curves, both causes × times: a value, a contrast or an integral."""
        return self.through_increments(sums_from(coefficients)[:, :-1])

    def at(self, columns: Integers) -> Floats:
        """The derivatives of every curve at a few columns, as causes × columns × rows. Column −1 is the start."""
        found = np.zeros((len(self.increments), len(columns), len(self.rows)))
        for cause, place in np.ndindex(found.shape[:2]):
            coefficients = np.zeros(self.increments.shape)
            coefficients[cause, columns[place]] = columns[place] >= 0
            found[cause, place] = self.derivatives(coefficients)
        return found

    def changes(self, multipliers: Floats) -> Floats:
        """How the curves move, size × causes × times, when each unit's mass moves by its multiplier, size × units."""
        return np.cumsum(self.increment_changes(multipliers), axis=-1)

    def increment_changes(self, multipliers: Floats) -> Floats:
        (n_causes, n_times), own = self.increments.shape, multipliers[:, : self.units.size].T
        exits, entries = self._scatters
        leaving = (exits @ own).T.reshape(len(multipliers), n_causes + 1, n_times)
        net = leaving.sum(axis=1) if entries is None else leaving.sum(axis=1) - (entries @ own).T[:, 1:]
        return (leaving[:, 1:] - self.increments * sums_from(net)[:, None, :-1]) / self.table.at_risk

    def events(self, coefficients: Floats) -> Events:
        """Of the curve Σ_j coefficients_j × curve_j. Those of several tables can be joined on a common grid."""
        own = np.repeat(coefficients[:, None], len(self.table.time), axis=1)
        return self._events([own], [1.0])

    def variance(self, columns: Integers) -> Floats:
        return np.array([self.variance_of(each).take(columns) for each in np.eye(len(self.increments))])

    def variance_of(self, coefficients: Floats) -> Floats:
        """Of the curve Σ_j coefficients_j × curve_j, at every time."""
        unit, column, steps, factors = self.events(coefficients)
        return without_rounding(quadratic_form(factors, running_products(unit, column, steps, len(self.table.time))))

    def sampler(self, columns: Integers) -> Sampler:
        def draw(generator: np.random.Generator, size: int) -> Floats:
            return self.changes(generator.standard_normal((size, self.units.size))).take(columns, axis=-1)

        return Sampler(draw, max(self.increments.size, self.units.size))

    @cached_property
    def _scatters(self) -> tuple:
        n_causes, n_times = self.increments.shape
        exits = self.units.scatter(self.rows.status.astype(np.intp) * n_times + self.exit, (n_causes + 1) * n_times)
        return exits, None if self.entry is None else self.units.scatter(self.entry, n_times + 1)

    def _events(self, slopes: list[Floats], factors: list[Floats | float]) -> Events:
        """For the error Σ_k factors_k(t) Σ_{u≤t} slopes_k(u)′ δh(u). The last step is the mass at risk."""
        units, steps, exposure = self.units, [], np.zeros(len(self.table.time))
        entry = np.zeros(len(self.rows), dtype=np.intp) if self.entry is None else self.entry
        for slope, factor in zip(slopes, factors, strict=True):
            slope = np.vstack([np.zeros(slope.shape[1]), slope / self.table.at_risk])
            expected = sums_before(np.einsum("jt,jt->t", slope[1:], self.increments))
            leaving = slope[self.rows.status, self.exit] - expected.take(self.exit + 1)
            steps.append(np.concatenate([expected.take(entry) * units.lever, leaving * units.lever]))
            exposure = exposure - factor * expected[1:]
        steps.append(np.concatenate([units.lever, -units.lever]))
        return Events(np.tile(units.code, 2), np.concatenate([entry, self.exit]), steps, [*factors, exposure])


class IncidenceRows(HazardRows):
    """The same for the table's cumulative incidences. Survival is 1 less their sum."""

    @cached_property
    def _inflation(self) -> Floats:
        return quotient(self.table.at_risk, self.table.at_risk - self.table.all_failures)

    def derivatives(self, coefficients: Floats) -> Floats:
        later, incidence = sums_from(coefficients)[:, :-1], self.table.incidence
        lost = sums_from((coefficients * incidence).sum(axis=0))[:-1] - (later * incidence).sum(axis=0)
        return self.through_increments(later * self.table.survival_before - lost * self._inflation)

    def changes(self, multipliers: Floats) -> Floats:
        errors, incidence = self.increment_changes(multipliers), self.table.incidence
        lost = errors.sum(axis=1, keepdims=True) * self._inflation
        return np.cumsum(errors * self.table.survival_before + incidence * lost, -1) - incidence * np.cumsum(lost, -1)

    def events(self, coefficients: Floats) -> Events:
        curve = coefficients @ self.table.incidence
        own = coefficients[:, None] * self.table.survival_before + curve * self._inflation
        return self._events([own, np.broadcast_to(self._inflation, own.shape)], [1.0, -curve])
