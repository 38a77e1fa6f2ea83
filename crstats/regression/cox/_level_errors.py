"""The errors of the incidences at one covariate level: from the model, or robust ones from each row's influence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np
from scipy.special import exprel

from crstats._types import Floats, Integers
from crstats.core._estimate import Estimate
from crstats.core._incidence_influence import Combination, without_rounding
from crstats.core._influence import Influence, Sampler
from crstats.core._leverage import Leverage, is_unknown
from crstats.core._limits import Scale
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.core._sums import quotient, sums_before
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._row_influence import Baselines, ModelRows, Noise

_MOST_COLUMNS_ONE_BY_ONE = 6
_NUMBERS_PER_BLOCK = 1 << 20
_ROUNDING = 1e-13  # of the squares that add up to a variance


class LevelRows:
    """How the rows move one level's increments and incidences. The level may start later than its stratum."""

    def __init__(self, model: ModelRows, level: Level) -> None:
        self.model, self.level, self.rows = model, level, model.stratum(level.stratum.position)
        self.incidences, self._risk = level.incidences(), level.risk[:, None]
        self.first = len(self.rows.stratum.time) - len(level.stratum.time)

    def increment_changes(self, noise: Noise, coefficients: Floats | None) -> Floats:
        """Size × causes × times. The arguments are those of `StratumRows.changes`."""
        stratum, changes = self.level.stratum, self.rows.changes(noise, coefficients)
        log_risk = 0.0 if coefficients is None else (coefficients @ self.level.covariates)[..., None]
        step = stratum.step * log_risk + changes.step[..., self.first :]
        step *= self._risk
        if changes.gradual is None:
            return step
        gradual = self._risk * (changes.gradual[..., self.first :] + stratum.gradual * log_risk)
        on_step, on_gradual, on_total = self._tie_factors
        return on_step * step + on_gradual * gradual + on_total * gradual.sum(axis=-2, keepdims=True)

    def changes(self, noise: Noise, coefficients: Floats | None) -> Floats:
        """The same for the incidences."""
        return self.incidences.changes(self.increment_changes(noise, coefficients))

    def totals(self, weights: Floats, column: int) -> Floats:
        """Each unit's influence on Σ_j weights_j F_j at one column."""
        slopes = self.incidences.slopes(weights, float(weights @ self.incidences.value[:, column]))
        slopes[:, column + 1 :] = 0.0
        baselines, whole = self.backwards(slopes), self.rows.stratum
        by_log_risk = np.einsum("jt,jt->j", baselines.step, whole.step)
        if baselines.gradual is not None:
            by_log_risk += np.einsum("jt,jt->j", baselines.gradual, whole.gradual)
        derivatives, by_coefficients = self.rows.derivatives(baselines)
        by_coefficients += np.outer(by_log_risk, self.level.covariates)
        return self.rows.units.totals(derivatives) + self.model.by_parameters(by_coefficients) @ self.model.totals

    def backwards(self, slopes: Floats) -> Baselines:
        """From slopes in the increments to those in the whole stratum's baselines."""
        parts = [slopes]
        if self.level.stratum.gradual.any():
            on_step, on_gradual, on_total = self._tie_factors
            parts = [on_step * slopes, on_gradual * slopes + (on_total * slopes).sum(axis=0)]
        padding = (0, 0), (self.first, 0)
        return Baselines(*(np.pad(self._risk * part, padding) if self.first else self._risk * part for part in parts))

    @cached_property
    def _tie_factors(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of `StratumHazards.increments` in a cause's step, its gradual hazard, and that of all."""
        stratum = self.level.stratum
        gradual = self.level.risk @ stratum.gradual
        staying, spread = np.exp(-gradual), exprel(-gradual)
        return (
            staying,
            spread,
            self._risk * (quotient(staying - spread, gradual) * stratum.gradual - staying * stratum.step),
        )


@dataclass(frozen=True)
class RobustCurves:
    """The influence on the curves Σ_j slopes_j(t) F_j(t) at one level."""

    level: LevelRows
    slopes: Floats  # curves × causes × times

    def variance(self, columns: Integers) -> Floats:
        if self.level.rows.units.lone:  # its total is 0 whatever the data
            return np.where(self._combine(self.level.incidences.value)[:, columns] != 0, np.nan, 0.0)
        if len(columns) > _MOST_COLUMNS_ONE_BY_ONE:
            return self._at_all_times().take(columns, axis=1)
        variance = np.empty((len(self.slopes), len(columns)))
        for (curve, slopes), (at, column) in product(enumerate(self.slopes), enumerate(columns.tolist())):
            variance[curve, at] = np.square(self.level.totals(slopes[:, column], column)).sum()
        return np.where(variance < 1e-28, 0.0, variance)

    def sampler(self, columns: Integers) -> Sampler:
        level, model, slopes = self.level, self.level.model, self.slopes.take(columns, axis=2)
        order = model.draw_order

        def draw(generator: np.random.Generator, size: int) -> Floats:
            normals = generator.standard_normal((size, len(order))).take(order, axis=1)
            changes = level.changes(level.rows.noise(normals), model.coefficient_changes(normals))
            return np.einsum("cjt,sjt->sct", slopes, changes.take(columns, axis=-1))

        return Sampler(draw, max(level.rows.stratum.step.size, len(order)))

    def _combine(self, incidences: Floats) -> Floats:
        return np.einsum("cjt,...jt->...ct", self.slopes, incidences)

    def _at_all_times(self) -> Floats:
        """The variance at fixed coefficients, then what these add along each direction in which the units move them."""
        level, model = self.level, self.level.model
        variance, squares = np.swapaxes(list(self._at_fixed_coefficients()), 0, 1)
        step = max(1, _NUMBERS_PER_BLOCK // level.rows.stratum.step.size)
        for start in range(0, len(model.directions), step):
            noise = level.rows.noise(directions := model.directions[start : start + step])
            fixed = level.rows.noise(directions, fixed_shares=True) if level.rows.units.sharing else noise
            variance -= np.square(self._combine(level.changes(fixed, None))).sum(axis=0)
            variance += np.square(self._combine(level.changes(noise, model.coefficient_changes(directions)))).sum(
                axis=0
            )
        return without_rounding(np.where(variance < _ROUNDING * np.fmax.accumulate(squares, axis=1), 0.0, variance))

    def _at_fixed_coefficients(self) -> Iterator[tuple[Floats, Floats]]:
        """Each curve's variance, and the squares within it.

        A unit moves F_j(t) by A_j − F_j(t) B, less each cause's risk that it still has at t times a running sum. All
        of these change only when one of its rows enters or leaves, so their products follow in n log n time.
        """
        level, incidences, n_causes = self.level, self.level.incidences, self.slopes.shape[1]
        events, late = level.rows.events, slice(level.first, None)
        used = np.flatnonzero(self.slopes.any(axis=(0, 2)))
        paths, exposures = [], []
        for weights, end in [*((np.eye(n_causes)[cause], 0.0) for cause in used), (np.zeros(n_causes), 1.0)]:
            own, rates = level.rows.row_terms(level.backwards(incidences.slopes(weights, end)))
            paths.append(events.path(own, expected := sums_before(rates)))
            exposures.append(expected[:, 1:][:, late])
        paths += events.at_risk
        products: dict[tuple[int, int], Floats] = {}
        for slopes, curve in zip(self.slopes, self._combine(incidences.value), strict=True):
            factors = {at: line for at, line in enumerate([*slopes[used], curve]) if line.any()}
            exposure = sum((line * exposures[at] for at, line in factors.items()), np.zeros(slopes.shape))
            factors |= dict(enumerate(-exposure, len(exposures)))
            squares, crossed = np.zeros((2, len(curve)))
            for j, k in ((j, k) for j in factors for k in factors if j <= k):
                if (j, k) not in products:
                    products[j, k] = events.timeline.product(paths[j], paths[k])[late]
                total = squares if j == k else crossed
                total += factors[j] * factors[k] * products[j, k]
            yield squares + 2 * crossed, squares


@dataclass(frozen=True)
class Errors:
    """How a fit's incidences get their errors: from the ``root`` of `CoefficientErrors`, or from its ``rows``."""

    root: Floats | None = None
    rows: ModelRows | None = None

    def estimate(
        self, level: Level, scale: Scale, function: Callable[[Floats], tuple[Floats, Floats]] | None = None
    ) -> Estimate:
        """The incidences, or one ``function`` of them, which returns its values and its slopes in them."""
        rows = None if self.rows is None or not len(level.stratum.time) else LevelRows(self.rows, level)
        incidences = level.incidences(self.root) if rows is None else rows.incidences
        value, influence = incidences.value, cast(Influence, incidences)
        slopes = np.broadcast_to(np.eye(len(value))[..., None], (len(value), *value.shape))
        if function is not None:
            value, slopes = function(value)
            influence = Combination(incidences, slopes := slopes[None])
        if rows is not None:
            influence = RobustCurves(rows, slopes)
        return Estimate(level.stratum.time, value, influence, scale, (0.0, level.stratum.end), self.law(level))

    def law(self, level: Level) -> WaldLaw:
        """That of the cause whose hazard at this level rests on the fewest clusters."""
        if self.rows is None or not self.rows.model.data.units.clustered or not len(level.stratum.time):
            return NORMAL
        model, stratum = self.rows.model, level.stratum
        if not isinstance(model.laws, Leverage):
            return self.rows.stratum(stratum.position).units.law
        laws, n_strata = [], len(self.rows.hazards.strata)
        for cause in np.flatnonzero(stratum.failures.any(axis=1)).tolist():
            lever = np.zeros((1, len(model.parameters)))
            lever[0, model.layout[cause]] = level.mean_lever(cause)
            laws.append(model.laws.law(lever, cause * n_strata + stratum.position))
        return max(laws, key=lambda law: np.inf if is_unknown(law) else law.critical(0.95))
