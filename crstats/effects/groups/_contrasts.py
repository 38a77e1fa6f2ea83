"""A group's curves, or their difference from or ratio to the reference's, with limits and bands."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crstats._arguments import check_count
from crstats._resampling import resample
from crstats._types import Floats, Integers, Seed
from crstats.core._aalen_johansen import FEW_FAILURES
from crstats.core._at_risk import first_entry, trusted_until
from crstats.core._estimate import Estimate, Support
from crstats.core._influence import Sampler
from crstats.core._limits import (
    PROBABILITY,
    RATIO,
    RISK_DIFFERENCE,
    normal_critical_value,
)
from crstats.core._sandwich import WaldLaw
from crstats.effects.groups._moments import Engine, Moments

KINDS = ("difference", "ratio", "incidence")
_SCALES = {"incidence": PROBABILITY, "difference": RISK_DIFFERENCE, "ratio": RATIO}
# A Brownian path overshoots its largest value on a grid by so many standard deviations of a step (Siegmund, 1979).
_OVERSHOOT = 0.5826


class Course(NamedTuple):
    time: Floats
    value: Floats  # causes × times
    span: tuple[float, float]  # of follow-up


@dataclass(frozen=True)
class Contrast:
    engine: Engine
    kind: str
    group: int
    reference: int

    @property
    def groups(self) -> list[int]:
        return [self.group] if self.kind == "incidence" else [self.group, self.reference]

    @property
    def law(self) -> WaldLaw:
        return self.engine.laws.of(self.groups)

    @property
    def end(self) -> float:
        return float(self.engine.ends[self.groups].min())

    def columns(self, moments: Moments, confidence_level: float, *, period: float = 0.0) -> dict[str, Floats]:
        """A table's columns, as causes × points. For time lost, ``period`` is the most that can be lost."""
        value, variance = self._propagate(moments.value, moments.between)
        std_error, unit = np.sqrt(variance), period if period and self.kind != "ratio" else 1.0
        shares = _SCALES[self.kind].columns(value / unit, std_error / unit, self.law.critical(confidence_level))
        columns = {name: unit * each for name, each in shares.items()}
        if self.kind != "incidence":
            size = value * np.log(value) if self.kind == "ratio" else value
            columns["p_value"] = self.law.pvalue(size / np.where(std_error > 0, std_error, np.nan))
        return columns

    @cached_property
    def curves(self) -> Course:
        """At all times at which the groups are followed."""
        data, stop = self.engine.data, int(np.searchsorted(self.engine.data.time, self.end, side="right"))
        return Course(
            data.time[:stop], self._slopes(self.engine.curves[..., :stop])[0], (first_entry(data.table), self.end)
        )

    @cached_property
    def estimate(self) -> Estimate:
        engine, (time, value, span) = self.engine, self.curves
        variance = self._propagate(engine.curves, engine.between)[1][:, : len(time)]
        knots, covariance = engine.whole
        slopes = np.nan_to_num(self._slopes(engine.curves[..., knots])[1])
        covariance = covariance.take(self.groups, axis=0).take(self.groups, axis=3)
        at_knots = np.einsum("gjs,gjshkt,hkt->jskt", slopes, covariance, slopes)
        moves = np.cumsum(engine.estimator.jumps[self.groups].any(axis=0), axis=1)[:, knots]
        influence = _AtKnots(np.nan_to_num(variance), knots, at_knots, np.diff(moves, prepend=0))
        return _KnotEstimate(time, value, influence, _SCALES[self.kind], span, self.law)

    def support(self, *, pooled: bool) -> Support:
        """``pooled`` is for curves that move at the failures of every group."""
        data, time = self.engine.data, self.curves.time
        tables = [data.tables[group].heads for group in self.groups]
        at_risk = np.min([table.at_risk_at(time) for table in tables], axis=0)
        at_risk *= time <= min(trusted_until(data.tables[group]) for group in self.groups)
        failures = data.failures_by(self.groups, time).min(axis=0)
        if self.kind != "incidence":
            # Both true curves rise between the jumps of their estimates, which cancels.
            return Support(at_risk, failures, 0.0, FEW_FAILURES * (1 if self.engine.weights is None else 2))
        table = data.table.heads if pooled else tables[0]
        jump = (table.survival_before / table.at_risk)[np.searchsorted(table.time, time)]
        if self.engine.weights is None:
            return Support(at_risk, failures, jump / 2, FEW_FAILURES, from_start=True)
        # The first failures may all be light, and then hide how far that of a heavy subject would move the curve.
        weights, mass = self.engine.weights[data.members[self.group]], data.mass[data.members[self.group]]
        heavier = mass.sum() * (mass @ weights**2) / (mass @ weights) ** 2
        return Support(at_risk, failures, heavier * jump / 2, 2 * FEW_FAILURES, from_start=True)

    def _slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """The contrast, and its derivatives in the values of each of its groups."""
        own, other, ones = values[self.group], values[self.reference], np.ones(values.shape[1:])
        if self.kind == "incidence":
            return own, ones[None]
        if self.kind == "difference":
            return own - other, np.stack([ones, -ones])
        inverse = 1 / np.where((own > 0) & (other > 0), other, np.nan)
        return own * inverse, np.stack([inverse, -own * inverse**2])

    def _propagate(self, values: Floats, between: Callable[[int, int], Floats]) -> tuple[Floats, Floats]:
        value, slopes = self._slopes(values)
        variance = sum(slope**2 * between(group, group) for slope, group in zip(slopes, self.groups, strict=True))
        if len(slopes) == 2:
            variance = variance + 2 * slopes.prod(axis=0) * between(self.group, self.reference)
        return value, np.maximum(variance, 0.0)


def normal_sampler(covariance: Floats) -> Sampler:
    """Errors with this covariance, over their standard errors. That is the law which a multiplier per unit gives."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    spread[spread == 0] = np.inf
    sizes, axes = np.linalg.eigh(covariance / spread / spread[:, None])
    # The symmetric root is unique, so that rounding cannot change what a seed gives.
    root = (axes * np.sqrt(np.where(sizes > 1e-10, sizes, 0.0))) @ axes.T
    return Sampler(lambda generator, size: generator.standard_normal((size, len(root))) @ root, len(root))


@dataclass(frozen=True)
class _AtKnots:
    """An influence that is known jointly at some of the columns."""

    variances: Floats  # curves × columns
    knots: Integers
    covariance: Floats  # curves × knots, twice
    moves: Integers  # how often each curve jumps since the knot before

    def variance(self, columns: Integers) -> Floats:
        return self.variances.take(columns, axis=1)

    def sampler(self, columns: Integers) -> Sampler:
        """Each column moves with the next knot."""
        sampler, spread = self.standardised(), np.sqrt(self.variance(columns))
        following = np.minimum(np.searchsorted(self.knots, columns), len(self.knots) - 1)

        def draw(generator: np.random.Generator, size: int) -> Floats:
            return sampler.draw(generator, size).reshape(size, *self.moves.shape)[..., following] * spread

        return Sampler(draw, max(sampler.width, spread.size))

    def standardised(self) -> Sampler:
        return normal_sampler(self.covariance.reshape(self.moves.size, -1))

    def overshoot(self) -> Floats:
        """What the jumps between the knots add to the largest standardised error."""
        own = np.einsum("jsjt->jst", self.covariance)
        variance, adjacent = np.diagonal(own, 0, 1, 2), np.diagonal(own, 1, 1, 2)
        scale = np.sqrt(np.maximum(variance[:, 1:] * variance[:, :-1], 0.0))
        correlation = np.divide(adjacent, scale, out=np.ones(scale.shape), where=scale > 0)
        step = np.sqrt(np.clip(2 - 2 * np.insert(correlation, 0, 1.0, axis=1), 0.0, 1.0))
        return _OVERSHOOT * step * (1 - 1 / np.sqrt(np.maximum(self.moves, 1)))


class _KnotEstimate(Estimate):
    """Its critical values are drawn at the knots alone, so they cost nothing more in a large sample."""

    def _critical_values(self, std_error: Floats, level: float, n_resamples: int, rng: Seed, joint: bool) -> Floats:
        influence = self.influence
        assert isinstance(influence, _AtKnots)
        n_resamples = check_count("n_resamples", n_resamples, least=max(1, math.ceil(level / (1 - level) - 1e-9)))
        watched = np.zeros(influence.moves.shape, dtype=bool)
        for line, errors in zip(watched, std_error, strict=True):
            # A column has the error of the last failure up to it, which the next knot from there stands for.
            changes = np.flatnonzero((errors > 0) & (np.diff(errors, prepend=0.0) != 0))
            line[np.minimum(np.searchsorted(influence.knots, changes), len(line) - 1)] = True
        sampler, overshoot = influence.standardised(), influence.overshoot()

        def suprema(generator: np.random.Generator, size: int) -> Floats:
            errors = np.abs(sampler.draw(generator, size)).reshape(size, *watched.shape)
            return ((errors + overshoot) * watched).max(axis=-1)

        largest = np.concatenate(resample(suprema, n_resamples, width=sampler.width, rng=rng, label="Bands"))
        if joint:
            largest[:] = largest.max(axis=-1, keepdims=True)
        rank = math.ceil(level * (n_resamples + 1) - 1e-9)
        return np.maximum(np.sort(largest, axis=0)[rank - 1], normal_critical_value(level))
