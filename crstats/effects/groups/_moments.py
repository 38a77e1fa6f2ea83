"""Estimates and their covariances, for any estimator: at given times, in time lost, and over all times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from crstats._progress import progress
from crstats._types import Floats, Integers
from crstats.core._steps import steps_until
from crstats.core._sums import sums_before
from crstats.effects.groups._data import Data, Estimator
from crstats.effects.groups._laws import Laws

_NUMBERS_HELD = 40_000_000
_FEWEST_KNOTS, _MOST_KNOTS = 16, 80
_MOST_JOINT = 2000  # values whose covariance matrix is held


class Moments(NamedTuple):
    value: Floats  # groups × causes × points
    covariance: Floats  # groups × causes × groups × causes × points

    def between(self, group: int, other: int) -> Floats:
        """The covariance of two groups' estimates, as causes × points."""
        return np.einsum("jjt->jt", self.covariance[group, :, other])


class Joint(NamedTuple):
    columns: Integers
    covariance: Floats  # groups × causes × columns, twice


@dataclass(frozen=True)
class Engine:
    data: Data
    estimator: Estimator
    weights: Floats | None = None  # of the rows by their propensity, if the estimator uses any

    @cached_property
    def laws(self) -> Laws:
        return Laws(self.data, self.weights)

    @cached_property
    def curves(self) -> Floats:
        """Groups × causes × times."""
        return np.cumsum(self.estimator.jumps, axis=-1)

    @cached_property
    def ends(self) -> Floats:
        """Of each group's follow-up."""
        return np.array([table.time[-1] for table in self.data.tables])

    def at(self, times: Floats) -> Moments:
        """Tables of one set of times tend to follow one another, so the latest moments are kept."""
        known, moments = vars(self).get("_latest", (None, None))
        if known is None or not np.array_equal(known, times):
            moments = self._moments(steps_until(self.data.time, times) - 1, self._until)
            vars(self)["_latest"] = times.copy(), moments
        return moments

    def time_lost(self, horizons: Floats) -> Moments:
        return self._moments(horizons, lambda some: np.maximum(some[:, None] - self.data.time, 0.0))

    def joint(self, columns: Integers) -> Joint:
        shape = (*self.curves.shape[:2], len(columns))
        parts = [totals for _, totals in self._totals(columns, self._until)]
        totals = np.concatenate(parts, axis=2).reshape(np.prod(shape), -1)
        return Joint(columns, (totals @ totals.T).reshape(*shape, *shape))

    @cached_property
    def whole(self) -> Joint:
        """At knots throughout follow-up."""
        return self.joint(self.knots(range(len(self.data.time))))

    def knots(self, span: range, most: int | None = None) -> Integers:
        """The columns with a failure, or else a choice of them that is dense where the errors change fast."""
        columns = span.start + np.flatnonzero(self.data.table.all_failures[span.start : span.stop])
        if most is None:
            n_curves = self.data.n_groups * len(self.data.causes)
            affordable = min(_NUMBERS_HELD // 4 // len(self.data.rows), _MOST_JOINT) // n_curves
            most = min(max(affordable, _FEWEST_KNOTS), _MOST_KNOTS)
        if len(columns) <= most:
            return columns
        noise = np.cumsum(np.square(self.estimator.jumps.take(columns, axis=-1)).sum(axis=(0, 1)))
        position = 2 * np.linspace(0, 1, len(columns)) ** (1 / 3) + np.sqrt(noise / (noise[-1] or 1))
        return columns[np.unique(np.searchsorted(position, np.linspace(position[0], position[-1], most)))]

    def between(self, group: int, other: int) -> Floats:
        """As `Moments.between` at all times: exact at the knots, and interpolated elsewhere."""
        knots, covariance = self.whole
        at_knots = np.einsum("jtjt->jt", covariance[group, :, :, other])
        found = np.empty(self.curves.shape[1:])
        if group == other:
            # A variance grows much as the squares of the curve's jumps do. The second term only breaks ties.
            for line, jumps, known in zip(found, self.estimator.jumps[group], at_knots, strict=True):
                noise = sums_before(np.square(jumps))
                noise = noise / (noise[-1] or 1) + np.append(0, 1e-9 * np.cumsum(self.data.table.all_failures > 0))
                line[:] = np.interp(noise[1:], noise[np.append(0, knots + 1)], np.append(0.0, known))
            return found * (self.curves[group] != 0)
        scale = np.sqrt(self.between(group, group) * self.between(other, other))
        correlation = np.divide(at_knots, scale[:, knots], out=np.zeros(at_knots.shape), where=scale[:, knots] > 0)
        count = np.cumsum(self.data.table.all_failures > 0)
        return scale * [np.interp(count, count[knots], known) for known in correlation]

    def _group_totals(self, weights: Floats, group: int) -> Floats:
        return self.data.totals(self.estimator.derivatives(group, weights)).swapaxes(0, 1)

    def _until(self, columns: Integers) -> Floats:
        return (np.arange(len(self.data.time)) <= columns[:, None]).astype(float)

    def _moments(self, points: np.ndarray, weigh: Callable[[np.ndarray], Floats]) -> Moments:
        distinct, position = np.unique(points, return_inverse=True)
        shape = self.curves.shape[:2]
        values, covariances = [np.empty((*shape, 0))], [np.empty((*shape, *shape, 0))]
        for value, totals in self._totals(distinct, weigh):
            lines = np.moveaxis(totals, 2, 0).reshape(value.shape[-1], shape[0] * shape[1], -1)
            values.append(value)
            covariances.append(np.stack([line @ line.T for line in lines], axis=-1).reshape(*shape, *shape, -1))
        covariance = np.concatenate(covariances, axis=-1)[..., position]
        value = np.concatenate(values, axis=-1)[..., position]
        # Where nothing is left to chance, as when all have failed from one cause, only rounding error remains.
        size = np.abs(value).max(axis=(0, 1))
        return Moments(value, covariance * (np.abs(covariance) > np.square(1e-12 * size)))

    def _totals(self, points: np.ndarray, weigh: Callable[[np.ndarray], Floats]) -> Iterator[tuple[Floats, Floats]]:
        """For a few points at a time: the values, and the units' parts in them as groups × causes × points × units."""
        data = self.data
        size = max(1, _NUMBERS_HELD // (data.n_groups * len(data.causes) * len(data.rows)))
        with progress("Standard errors", data.n_groups * len(points)) as advance:
            for start in range(0, len(points), size):
                weights = weigh(points[start : start + size])
                totals = list(data.map(partial(self._group_totals, weights), range(data.n_groups)))
                advance(data.n_groups * len(weights))
                yield self.estimator.jumps @ weights.T, np.stack(totals)
