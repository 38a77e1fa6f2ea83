"""The influence of the data on an estimate, from which its variance, its limits and its bands all follow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from crstats._types import Floats, Integers, Mask

_RUN, _MANY_RUNS = 16, 256
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))


class Sampler(NamedTuple):
    draw: Callable[[np.random.Generator, int], Floats]  # so many errors, as size × curves × columns
    width: int  # how many numbers one draw holds in memory


class Influence(Protocol):
    """How chance moves some curves on a grid of times. It is held in factors, never as rows × times."""

    def variance(self, columns: Integers) -> Floats:
        """Curves × these columns of the grid."""

    def sampler(self, columns: Integers) -> Sampler:
        """Normal multipliers (Lin, 1997): errors with the joint law of the curves' own, at these sorted columns."""


@dataclass(frozen=True, kw_only=True)
class RunningSum:
    """The error of a sum over time of independent steps, plus that of any coefficients on which the steps depend."""

    spread: Floats  # one or two sources × times: the standard deviation of each step
    slopes: Floats  # normals × times: the steps' errors per unit of the independent normals behind the coefficients
    stretch: Floats | None = None  # a factor on the error at each time

    def dominant(self) -> Mask:
        """The steps of which only the direction is left to chance."""
        return np.zeros(self.spread.shape[1], dtype=bool)

    def variance(self) -> Floats:
        variance = np.square(self.spread).sum(axis=0).cumsum() + np.square(self.slopes.cumsum(axis=1)).sum(axis=0)
        return variance if self.stretch is None else variance * self.stretch**2


class RunningSums:
    """The influence on several running sums. All share the coefficients, and those in one stratum their sources."""

    def __init__(self, sums: Sequence[RunningSum], strata: Sequence[Sequence[int]]) -> None:
        self._sums, self._members = sums, strata
        self._strata = [_SharedSources([sums[at] for at in members]) for members in strata]
        gram = np.sum([each.slopes @ each.slopes.T for each in sums], axis=0)
        rotation = canonical_rotation(gram, np.sum([each.slopes.sum(axis=1) for each in sums], axis=0))
        self._slopes = [rotation.T @ each.slopes for each in sums]
        width = max(stratum.width for stratum in self._strata) + len(rotation)
        # Long paths go in batches four times the usual size, as each batch must read all the slopes.
        self.width = min(width, max(width // 4, 1 << 14))

    def variance(self, columns: Integers) -> Floats:
        return np.array([each.variance().take(columns) for each in self._sums])

    def sampler(self, columns: Integers) -> Sampler:
        def draw(generator: np.random.Generator, size: int) -> Floats:
            paths = dict(self.paths(generator, size))
            return np.stack([paths[at].take(columns, axis=1) for at in range(len(paths))], axis=1)

        return Sampler(draw, self.width * len(self._sums))

    def paths(self, generator: np.random.Generator, size: int) -> Iterator[tuple[int, Floats]]:
        """The position of each sum with its errors, size × times. Strata may have times of their own."""
        normals = generator.standard_normal((size, len(self._slopes[0])))
        for members, stratum in zip(self._members, self._strata, strict=True):
            for at, steps in zip(members, stratum.draw(generator, size), strict=True):
                spare = normals @ self._slopes[at]
                steps += spare
                sums, stretch = _accumulate(steps, spare), self._sums[at].stretch
                yield at, sums if stretch is None else np.multiply(sums, stretch, out=sums)


class _SharedSources:
    def __init__(self, sums: list[RunningSum]) -> None:
        spreads = [each.spread for each in sums]
        self._dominant = np.flatnonzero(np.logical_or.reduce([each.dominant() for each in sums]))
        self._both: Integers = np.empty(0, dtype=np.intp)
        if len(spreads) == 1:
            # For one sum, a single normal per time has the law of both sources together.
            self._spreads = [(np.hypot.reduce(spreads[0]), np.empty(0))]
        else:
            first, second = np.logical_or.reduce([spread > 0 for spread in spreads])
            self._both = np.flatnonzero(first & second)
            self._spreads = [(np.where(first, *spread), spread[1, self._both]) for spread in spreads]
        self._n_times = spreads[0].shape[1]
        self.width = self._n_times + len(self._both)

    def draw(self, generator: np.random.Generator, size: int) -> Iterator[Floats]:
        normals = generator.standard_normal((size, self._n_times))
        normals[:, self._dominant] = np.sign(normals[:, self._dominant])
        further = generator.standard_normal((size, len(self._both)))
        for spread, further_spread in self._spreads:
            steps = np.multiply(normals, spread, out=normals if len(self._spreads) == 1 else None)
            if len(self._both):
                steps[:, self._both] += further * further_spread
            yield steps


def _accumulate(steps: Floats, sums: Floats) -> Floats:
    """``cumsum`` along the rows, which are overwritten. Short runs times a triangle of ones are faster."""
    n_runs = steps.shape[1] // _RUN
    if n_runs < _MANY_RUNS:
        return np.cumsum(steps, axis=1, out=sums)
    end = n_runs * _RUN
    runs = steps[:, :end].reshape(len(steps), n_runs, _RUN)
    carried = np.cumsum(runs @ _TRIANGLE[0], axis=1)
    steps[:, _RUN::_RUN] += carried[:, : (steps.shape[1] - 1) // _RUN]
    np.matmul(runs, _TRIANGLE, out=sums[:, :end].reshape(runs.shape))
    np.cumsum(steps[:, end:], axis=1, out=sums[:, end:])
    return sums


def canonical_rotation(gram: Floats, sums: Floats) -> Floats:
    """Turn independent normals to the principal axes of the functions that they multiply.

    The law stays the same, but the draws no longer depend on the order of terms or on reference levels.
    ``gram`` holds the functions' inner products and ``sums`` their sums.
    """
    axes = np.linalg.eigh(gram)[1][:, ::-1]
    return axes * np.where(sums @ axes < 0, -1, 1)


def canonical_order(failures: Floats) -> list[int]:
    """An order of the causes that their labels do not affect, in which to hand out random numbers."""
    return sorted(range(len(failures)), key=lambda cause: failures[cause].tobytes())
