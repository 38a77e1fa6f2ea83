"""How each row's mass moves a Cox model's coefficients and baselines: backwards for variances, forwards for bands.

Breslow's step h = d/S⁰ moves by (δd − h δS⁰)/S⁰. Under Efron's rule the baselines ``gradual`` and ``step`` are h times
functions of the share q of the risk set that fails, so in tied slots they move with log q too. The rows move S⁰ and q
both directly, which is called noise here, and through the coefficients.

Rows are in the order of ``model.data.rows``. Coefficients are those of `FittedHazards`, on the design matrix's scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Path, Timeline, Units
from crstats.regression.cox._hazards import FittedHazards, StratumHazards
from crstats.regression.cox._model import CoxModel, joint_residuals
from crstats.regression.cox._ties import Drain, Ties


class Baselines(NamedTuple):
    """Changes of a stratum's ``step`` and ``gradual``, or slopes in them, as … × causes × times."""

    step: Floats
    gradual: Floats | None = None  # None where it is 0, as it is without Efron's ties


class Noise(NamedTuple):
    """What the rows change at fixed coefficients, size × causes × times."""

    hazard: Floats  # h
    share: Floats  # log q, in the tied slots only
    total: Floats  # log S⁰


class Events:
    """The late entries and the exits of a stratum's rows, which move what each unit has gathered and has at risk."""

    def __init__(self, sets: RiskSets, units: Units, risk: Floats) -> None:
        self._leaving = leaving = np.flatnonzero(sets.stop > sets.start)
        entering = leaving[sets.start[leaving] > 0]
        rows, self._n_entering = np.append(entering, leaving), len(entering)
        self._edge, self._lever = np.append(sets.start[entering], sets.stop[leaving]), units.lever[leaving]
        column = self._edge - (np.arange(len(rows)) >= len(entering))
        self.timeline = Timeline(units.code[rows], column, len(sets.time))
        self._moves = risk[:, rows] * np.append(units.lever[entering], -self._lever)
        self.at_risk = [self.timeline.path(move, closing=True) for move in self._moves]

    def path(self, own: Floats, expected: Floats) -> Path:
        """For the rows' ``own`` terms, and the sums of their rates before each time."""
        move = np.einsum("jr,jr->r", self._moves, expected.take(self._edge, axis=1))
        move[self._n_entering :] += own.take(self._leaving) * self._lever
        return self.timeline.path(move)


class StratumRows:
    """The influence of one stratum's rows on its baselines."""

    def __init__(self, model: CoxModel, coefficients: Floats, stratum: StratumHazards) -> None:
        data, statuses = model.data, np.add(model.causes, 1)
        self.stratum, self.span = stratum, slice(*data.strata[stratum.position : stratum.position + 2])
        rows = data.rows if len(data.strata) == 2 else data.rows.take(np.arange(self.span.start, self.span.stop))
        self.sets = sets = RiskSets(rows, np.isin(rows.status, statuses, kind="table"))
        units, matrix = data.units, data.matrix[:, self.span]
        self.units = units.take(self.span)
        self.risk, self._cause = np.exp(coefficients @ matrix), np.searchsorted(statuses, rows.status[sets.failed])
        self._hazard, self._mean = stratum.mass / stratum.total, stratum.mean
        self._tied = tied = np.flatnonzero(sets.heads > 1) if data.efron else np.empty(0, dtype=np.intp)
        if len(tied):
            pairs = zip(self.risk[:, sets.failed], stratum.total, strict=True)
            drains = [Drain.of(sets, risk, matrix[:, sets.failed], total, tied) for risk, total in pairs]
            self._drain = drain = Drain(*map(np.array, zip(*drains, strict=True)))
            # The stratum keeps the mean of the draining risk set, from which the plain one follows.
            self._gap = (stratum.mean[..., tied] - drain.mean) / (drain.gradual + drain.step)[:, None]
            self._mean = stratum.mean.copy()
            self._mean[..., tied] = drain.mean + self._gap

    def derivatives(self, slopes: Baselines) -> tuple[Floats, Floats]:
        """For Σ slopes × baselines: each row's derivative at fixed coefficients, and the slopes in the coefficients."""
        by_hazard, by_share = self._backwards(slopes)
        derivatives, rates = self._row_terms(by_hazard, by_share)
        for risk, rate in zip(self.risk, rates, strict=True):
            derivatives -= risk * self.sets.over_slots(rate)
        by_coefficients = -(self._mean @ (by_hazard * self._hazard)[..., None])[..., 0]
        if len(self._tied):
            by_coefficients -= (self._gap @ by_share[..., None])[..., 0]
        return derivatives, by_coefficients

    def row_terms(self, slopes: Baselines) -> tuple[Floats, Floats]:
        """That derivative in parts: what each row adds as it fails, less its risks times these rates while at risk."""
        return self._row_terms(*self._backwards(slopes))

    def noise(self, multipliers: Floats, *, fixed_shares: bool = False) -> Noise:
        """When each unit's mass moves by its multiplier, size × units."""
        shape, own = (len(multipliers), len(self.risk), len(self.sets.time)), np.ascontiguousarray(multipliers.T)
        failing, leaving, tied = self._scatters
        failing = failing.plain if fixed_shares and self.units.sharing else failing
        hazard, total = ((each @ own).T.reshape(shape) for each in (failing, leaving))
        np.cumsum(total[..., ::-1], axis=-1, out=total[..., ::-1])
        total /= self.stratum.total
        hazard -= self._hazard * total
        share = total[..., self._tied]
        return Noise(hazard, share if tied is None else (tied @ own).T.reshape(shape)[..., self._tied] - share, total)

    def changes(self, noise: Noise, coefficients: Floats | None = None) -> Baselines:
        """From the noise, and any changes of the coefficients as size × causes × coefficients."""
        hazard, share, tied = noise.hazard, noise.share, self._tied
        if coefficients is not None:
            hazard = hazard - self._hazard * by_cause(coefficients, self._mean)
            share = share - by_cause(coefficients, self._gap) if len(tied) else share
        if not len(tied):
            return Baselines(hazard)
        drain, step, gradual = self._drain, hazard.copy(), np.zeros(hazard.shape)
        hazard, share = hazard[..., tied], share * self._hazard[:, tied]
        step[..., tied] = drain.step * hazard + drain.step_slope * share
        gradual[..., tied] = drain.gradual * hazard + drain.gradual_slope * share
        return Baselines(step, gradual)

    @cached_property
    def events(self) -> Events:
        return Events(self.sets, self.units, self.risk)

    def _backwards(self, slopes: Baselines) -> tuple[Floats, Floats]:
        """The slopes in h, and in the tied slots' log q."""
        tied, step = self._tied, slopes.step[:, self._tied]
        if not len(tied):
            return slopes.step, step
        drain, gradual = self._drain, 0.0 if slopes.gradual is None else slopes.gradual[:, tied]
        by_hazard = slopes.step.copy()
        by_hazard[:, tied] = step * drain.step + gradual * drain.gradual
        return by_hazard, self._hazard[:, tied] * (step * drain.step_slope + gradual * drain.gradual_slope)

    def _row_terms(self, by_hazard: Floats, by_share: Floats) -> tuple[Floats, Floats]:
        sets, per_failure, own = self.sets, by_hazard / self.stratum.total, np.zeros(len(self.sets.rows))
        own[sets.failed], rates = per_failure[self._cause, sets.slot], per_failure * self._hazard
        if len(tied := self._tied):
            rates[:, tied] += by_share / self.stratum.total[:, tied]
            per_failure[:], per_failure[:, tied] = 0.0, by_share / self._drain.total
            own[sets.failed] += np.einsum("jr,jr->r", per_failure[:, sets.slot], self.risk[:, sets.failed])
        return own, rates

    @cached_property
    def _scatters(self) -> tuple[Any, Any, Any]:
        """Causes · times × units: δd/S⁰, the steps of δS⁰ from the right, and the relative change of the tied risk."""
        sets, n_times, causes = self.sets, len(self.sets.time), np.arange(len(self.risk))[:, None]

        def scatter(rows: Integers, cause: Integers, slot: Integers, values: Floats, shared: bool = False) -> Any:
            """Shares move failures between the causes, and leave all risk sets as they are."""
            rows, cell, values = (each.ravel() for each in np.broadcast_arrays(rows, cause * n_times + slot, values))
            return (self.units if shared else self.units.plain).take(rows).scatter(cell, self._hazard.size, values)

        failing = scatter(sets.failed, self._cause, sets.slot, 1 / self.stratum.total[self._cause, sets.slot], True)
        exposed = np.flatnonzero(sets.stop > sets.start)
        leaving = scatter(exposed, causes, sets.stop[exposed] - 1, self.risk[:, exposed])
        if len(late := exposed[sets.start[exposed] > 0]):
            leaving -= scatter(late, causes, sets.start[late] - 1, self.risk[:, late])
        if not len(self._tied):
            return failing, leaving, None
        inverse = np.zeros(self._hazard.shape)
        inverse[:, self._tied] = 1 / self._drain.total
        return (
            failing,
            leaving,
            scatter(sets.failed, causes, sets.slot, self.risk[:, sets.failed] * inverse[:, sets.slot]),
        )


@dataclass(frozen=True)
class ModelRows:
    """The influence of the rows on a whole model, robust or not. ``model.data.units`` turns it into variances."""

    model: CoxModel
    hazards: FittedHazards

    def parameters(self) -> Floats:
        """Each row's derivative of the parameters, as parameters × rows. ``model.layout`` picks each cause's."""
        model = self.model
        fitted = model.inverse @ joint_residuals(model.evaluations(), model.layout)
        return Ties.of(model).derivatives(fitted) if self._moved else fitted

    @cached_property
    def totals(self) -> Floats:
        """The same by unit, as parameters × units."""
        if self.model.totals is None or self._moved:
            return self.model.data.units.totals(self.parameters())
        return self.model.totals

    def stratum(self, position: int) -> StratumRows:
        if position not in self._strata:
            self._strata[position] = StratumRows(self.model, self.hazards.coefficients, self.hazards.strata[position])
        return self._strata[position]

    def derivatives(self, slopes: Mapping[int, Baselines], coefficients: Floats | float = 0.0) -> Floats:
        """Each row's derivative of a quantity with these slopes in each stratum's baselines and, at fixed baselines,
        in the causes × coefficients."""
        noise, by_parameters = self.parts(slopes, coefficients)
        return noise + by_parameters @ self._parameters

    def parts(self, slopes: Mapping[int, Baselines], coefficients: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The same as each row's derivative at fixed parameters, and the whole slope in the parameters."""
        noise, layout = np.zeros(len(self.model.data.rows)), self.model.layout
        by_coefficients = np.zeros(layout.shape) + coefficients
        for position, own in slopes.items():
            if len(self.hazards.strata[position].time):
                rows = self.stratum(position)
                noise[rows.span], through_baselines = rows.derivatives(own)
                by_coefficients += through_baselines
        return noise, self.by_parameters(by_coefficients)

    def by_parameters(self, by_coefficients: Floats) -> Floats:
        """From slopes in the causes × coefficients, of which some may be shared."""
        return np.bincount(self.model.layout.ravel(), by_coefficients.ravel()).astype(float)

    @cached_property
    def directions(self) -> Floats:
        """Orthonormal multipliers, such that any at right angles to them moves no parameter and no share."""
        lines, sharing = self.totals, self.model.data.units.sharing
        if sharing is not None:
            lines = np.vstack([lines, sharing.spread(sharing.totals(sharing.whitening))])
        return np.linalg.qr(lines.T)[0].T if len(lines) else lines

    @cached_property
    def draw_order(self) -> Integers:
        """Which random number each unit takes, so that the order of the rows does not decide it."""
        data, units = self.model.data, self.model.data.units
        if units.clustered:
            return np.arange(units.size)
        log_risk = (self.hazards.coefficients.sum(axis=0) @ data.matrix).round(6)
        keys = (data.rows.status, units.lever.round(9), log_risk, data.rows.time)
        sums: list[np.ndarray] = [np.bincount(units.code, key, units.size) for key in keys]
        if units.sharing is not None:
            sums = [units.sharing.rank, *(each.round(6) for each in sums)]
        return np.argsort(np.lexsort(sums))

    def coefficient_changes(self, multipliers: Floats) -> Floats:
        """Size × causes × coefficients, when each unit's mass moves by its multiplier, size × units."""
        return (multipliers @ self.totals.T)[:, self.model.layout]

    def changes(self, multipliers: Floats, position: int) -> Baselines:
        """The whole change of one stratum's baselines, size × causes × times."""
        rows = self.stratum(position)
        return rows.changes(rows.noise(multipliers), self.coefficient_changes(multipliers))

    @property
    def _moved(self) -> bool:
        return not np.array_equal(self.hazards.coefficients, self.model.coefficients)

    @cached_property
    def _parameters(self) -> Floats:
        return self.parameters()

    @cached_property
    def _strata(self) -> dict[int, StratumRows]:
        return {}


def by_cause(coefficients: Floats, lines: Floats) -> Floats:
    """Size × causes × coefficients times causes × coefficients × times, as size × causes × times."""
    return (coefficients.transpose(1, 0, 2) @ lines).transpose(1, 0, 2)
