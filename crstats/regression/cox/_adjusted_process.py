"""McKeague, Gilbert and Kanki's test process L(t) and its simulated null law L*(t) (sections 2.2 to 2.5)."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from crstats._errors import InputError
from crstats._types import Floats, Integers, Mask
from crstats.core._steps import quotient
from crstats.regression.cox._hazards import Level, canonical_rotation
from crstats.regression.cox._process import IncidenceProcess

Weight: TypeAlias = str | Callable[..., Any]
WEIGHTS = ("balanced", "flat", "at-risk", "incidence")
# A failure with more of the variance than this is too large a step for the normal law.
_DOMINANT_SHARE = 0.05
_BLOCK = 256
_RUN = 16
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))


@dataclass(frozen=True)
class Path:
    """One level, at the times in the interval when either cause occurs."""

    time: Floats
    observed: Floats
    spread: Floats  # 2 × times: the standard deviation of each cause's weighted increment
    slopes: Floats  # normals × times: the increments of L* per unit of the normals behind the coefficients
    alone: Mask  # where one failure makes the whole step
    stretch: Floats | None = None  # a factor on L* at each time

    def variance_shares(self) -> Floats:
        variances = np.square(self.spread).sum(axis=0)
        return variances / (variances.sum() or 1.0)

    def dominant(self) -> Mask:
        return self.alone & (self.variance_shares() > _DOMINANT_SHARE)


def window_of(level: Level, pair: tuple[int, int], start: float, stop: float) -> np.ndarray:
    time, failures = level.stratum.time, level.stratum.failures
    return (time >= start) & (time < stop) & (failures[pair[0]] + failures[pair[1]] > 0)


def observe(level: Level, pair: tuple[int, int], window: np.ndarray, weight: Weight, n: int, root: Floats) -> Path:
    per_failure = level.per_failure()[list(pair)][:, window]
    failures = level.stratum.failures[list(pair)][:, window]
    weighted = _weights(weight, level, window, per_failure, n) * level.increments()[list(pair)][:, window]
    first, second = weighted
    # ψ of section 2.3 takes the mean of the two hazards, which are equal under the null hypothesis.
    slopes = root[1].T @ level.lever(pair[1])[:, window] - root[0].T @ level.lever(pair[0])[:, window]
    slopes *= (first + second) / 2
    order = [pair.index(cause) for cause in level.stratum.canonical_order() if cause in pair]
    spread = quotient(weighted, np.sqrt(failures))[order]
    return Path(level.stratum.time[window], np.cumsum(second - first), spread, slopes, failures.sum(axis=0) == 1)


def allow_for_crossing(path: Path, level: Level, pair: tuple[int, int], start: float, n: int, root: Floats) -> Path:
    """Under the incidence weight, stretch L* to the variance that the gap has whatever the hazards are.

    Incidences can touch where hazards cross. An early failure then also changes the later steps, which L* leaves out.
    """
    if not len(path.time):
        return path
    one, other = pair
    later = level.since(start)
    survival = level.survival_before()[-len(later.stratum.time)]
    covariances = IncidenceProcess(later, root).covariances([(one, one), (one, other), (other, other)])
    actual = n * survival**2 * (np.array([1, -2, 1]) @ covariances)[np.searchsorted(later.stratum.time, path.time)]
    null = np.square(path.spread).sum(axis=0).cumsum() + np.square(path.slopes.cumsum(axis=1)).sum(axis=0)
    return replace(path, stretch=np.sqrt(np.maximum(quotient(actual, null), 1.0)))


def largest(paths: Floats, alternative: str, ordering: str) -> Floats:
    """The statistic of each path, which starts from an unlisted 0. The paths may be overwritten."""
    if alternative == "two-sided":
        return np.maximum(paths.max(axis=-1, initial=0.0), -paths.min(axis=-1, initial=0.0))
    highest = paths.max(axis=-1, initial=0.0)
    if ordering == "incidence":
        return highest
    if paths.shape[-1] > 16 * _BLOCK:
        # The largest rise nearly always spans blocks, and then their extremes are enough to find it.
        starts = np.arange(0, paths.shape[-1], _BLOCK)
        tops, bottoms = np.maximum.reduceat(paths, starts, axis=-1), np.minimum.reduceat(paths, starts, axis=-1)
        across = np.maximum(highest, (tops[..., 1:] - np.minimum.accumulate(bottoms, axis=-1)[..., :-1]).max(axis=-1))
        if (across >= (tops - bottoms).max(axis=-1)).all():
            return across
    paths -= np.fmin.accumulate(paths, axis=-1)
    return np.maximum(highest, paths.max(axis=-1, initial=0.0))


class NullLaw:
    """Draws of L* at all levels together. Levels share the coefficients' errors, and a stratum's multipliers."""

    def __init__(self, paths: list[Path], strata: list[list[int]]) -> None:
        self._strata = [_Multipliers([paths[level] for level in levels]) for levels in strata]
        self._levels, self._stretches = strata, [path.stretch for path in paths]
        gram = np.sum([path.slopes @ path.slopes.T for path in paths], axis=0)
        rotation = canonical_rotation(gram, np.sum([path.slopes.sum(axis=1) for path in paths], axis=0))
        self._slopes = [rotation.T @ path.slopes for path in paths]
        self._n_normals = len(rotation)
        width = max(stratum.width for stratum in self._strata) + self._n_normals
        # Long paths go in batches four times the usual size, as each batch must read all the slopes.
        self.width = min(width, max(width // 4, 1 << 14))

    def draw(self, generator: np.random.Generator, size: int) -> Iterator[tuple[int, Floats]]:
        """Each level with its paths, size × times."""
        normals = generator.standard_normal((size, self._n_normals))
        for levels, stratum in zip(self._levels, self._strata, strict=True):
            for level, steps in zip(levels, stratum.draw(generator, size), strict=True):
                spare = normals @ self._slopes[level]
                steps += spare
                sums, stretch = _running_sums(steps, spare), self._stretches[level]
                yield level, sums if stretch is None else np.multiply(sums, stretch, out=sums)


class _Multipliers:
    """The increments of the martingale part for the levels of one stratum."""

    def __init__(self, paths: list[Path]) -> None:
        self._both: Integers = np.empty(0, dtype=np.intp)
        if len(paths) == 1:
            # For one level, a single normal per time has the law of the two causes' sum.
            self._spreads = [(np.hypot(*paths[0].spread), np.empty(0))]
        else:
            first, second = np.logical_or.reduce([path.spread > 0 for path in paths])
            self._both = np.flatnonzero(first & second)
            self._spreads = [(np.where(first, *path.spread), path.spread[1, self._both]) for path in paths]
        self._dominant = np.flatnonzero(np.logical_or.reduce([path.dominant() for path in paths]))
        self._n_times = len(paths[0].time)
        self.width = self._n_times + len(self._both)

    def draw(self, generator: np.random.Generator, size: int) -> Iterator[Floats]:
        normals = generator.standard_normal((size, self._n_times))
        # Only the direction of such a step is left to chance. A normal size would make the test conservative.
        normals[:, self._dominant] = np.sign(normals[:, self._dominant])
        further = generator.standard_normal((size, len(self._both)))
        for spread, further_spread in self._spreads:
            steps = np.multiply(normals, spread, out=normals if len(self._spreads) == 1 else None)
            if len(self._both):
                steps[:, self._both] += further * further_spread
            yield steps


def _running_sums(steps: Floats, sums: Floats) -> Floats:
    """``cumsum`` along the rows, which are overwritten. Short runs times a triangle of ones are faster."""
    n_runs = steps.shape[1] // _RUN
    if n_runs < _BLOCK:
        return np.cumsum(steps, axis=1, out=sums)
    end = n_runs * _RUN
    runs = steps[:, :end].reshape(len(steps), n_runs, _RUN)
    carried = np.cumsum(runs @ _TRIANGLE[0], axis=1)
    steps[:, _RUN::_RUN] += carried[:, : (steps.shape[1] - 1) // _RUN]
    np.matmul(runs, _TRIANGLE, out=sums[:, :end].reshape(runs.shape))
    np.cumsum(steps[:, end:], axis=1, out=sums[:, end:])
    return sums


def _weights(weight: Weight, level: Level, window: np.ndarray, per_failure: Floats, n: int) -> Floats:
    """W(t) of section 2.5."""
    if weight == "flat":
        return np.full(per_failure.shape[1], np.sqrt(n))
    if weight == "at-risk":
        return level.stratum.at_risk[window] / np.sqrt(n)
    if weight == "balanced":
        return np.sqrt(level.survival_before()[window] / per_failure.sum(axis=0))
    if weight == "incidence":
        return np.sqrt(n) * level.survival_before()[window]

    assert callable(weight)
    time = level.stratum.time[window]
    offered = {"at_risk": level.stratum.at_risk[window], "survival": level.survival_before()[window]}
    given = weight(time.copy(), **{name: offered[name] for name in wanted_arguments(weight)})
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), time.shape)
    except (TypeError, ValueError):
        raise InputError("weight must return one number for each of the times that it is given.") from None
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        wrong = int(valid.argmin())
        raise InputError(f"weight is {values[wrong]:g} at time {time[wrong]:g}. It must be finite and not negative.")
    return np.sqrt(n) * values


def wanted_arguments(weight: Callable[..., Any]) -> list[str]:
    try:
        names = list(inspect.signature(weight).parameters)[1:]
    except (TypeError, ValueError):  # NumPy's and Python's built-in functions may have no signature
        return []
    return [name for name in names if name in ("at_risk", "survival")]
