"""The null law of `adjusted_test` for a robust fit: each cluster's or subject's part in the process flips its sign.

A unit's part is its influence plus its share of the observed process, so that the parts add up to the process, and the
null hypothesis is imposed as in a restricted wild bootstrap. Influences alone add up to 0, and would reject too often
with few clusters. Without covariates, a unit's part is just that of its own failures.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from crstats._types import Floats
from crstats.regression.cox._adjusted_process import Path
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._level_errors import LevelRows
from crstats.regression.cox._row_influence import ModelRows


class FlippedPaths:
    """Paths as `RunningSums` gives them. With ``incidences_from``, the process is the gap between the incidences since
    that time, in which an early failure also changes the later steps."""

    def __init__(
        self,
        model: ModelRows,
        levels: Sequence[Level],
        paths: Sequence[Path],
        pair: tuple[int, int],
        incidences_from: float | None = None,
    ) -> None:
        self._model, self._pair, self._of_incidences = model, pair, incidences_from is not None
        self._strata: dict[int, list[tuple[int, LevelRows, Path, Floats, Floats]]] = {}
        drift = self._drift()
        for at, (level, path) in enumerate(zip(levels, paths, strict=True)):
            if len(path.time):
                rows = LevelRows(model, level if incidences_from is None else level.since(incidences_from))
                share = np.mean([level.mean_lever(cause) @ drift[model.model.layout[cause]] for cause in pair], axis=0)
                steps = np.diff(path.observed, prepend=0.0)
                self._strata.setdefault(level.stratum.position, []).append((at, rows, path, steps, share))
        self._empty = [at for at, path in enumerate(paths) if not len(path.time)]
        self._order, data = model.draw_order, model.model.data
        self._counts = None
        if data.rows.counts is not None and not data.units.clustered:
            self._counts = np.ones(len(self._order), dtype=np.int64)
            self._counts[self._order.take(data.units.code)] = data.rows.counts
        self.width = max(len(self._order), *(level.stratum.step.size for level in levels))

    def paths(self, generator: np.random.Generator, size: int) -> Iterator[tuple[int, Floats]]:
        """The position of each level with its paths, size × times."""
        signs, (first, second) = self._signs(generator, size), self._pair
        coefficients = self._model.coefficient_changes(signs)
        yield from ((at, np.empty((size, 0))) for at in self._empty)
        for stratum, members in self._strata.items():
            noise = self._model.stratum(stratum).noise(signs)
            at_risk = noise.total[:, first] + noise.total[:, second]
            for at, rows, path, observed, share in members:
                steps = _at(at_risk, path.columns) / 2 + (signs @ share)[:, None]
                steps *= observed
                changes = (rows.changes if self._of_incidences else rows.increment_changes)(noise, coefficients)
                gap = _at(changes[:, second] - changes[:, first], path.columns - rows.first)
                if self._of_incidences:
                    survival = rows.incidences.survival_before[0, path.columns[0] - rows.first]
                    yield at, steps.cumsum(axis=1) + gap * (path.weight[0] / survival if survival else 0.0)
                else:
                    steps += np.multiply(gap, path.weight, out=gap)
                    yield at, np.cumsum(steps, axis=1, out=steps)

    def _signs(self, generator: np.random.Generator, size: int) -> Floats:
        shape = size, len(self._order)
        if self._counts is None:
            signs = 2.0 * generator.integers(0, 2, shape, dtype=np.int8) - 1
        else:  # each of a row's subjects flips alone
            signs = (2 * generator.binomial(self._counts, 0.5, shape) - self._counts) / np.sqrt(self._counts)
        return signs.take(self._order, axis=1)

    def _drift(self) -> Floats:
        """Parameters × units: how the coefficients follow a unit whose hazards all rise.

        That gives a level's process to the clusters that have its covariates, where those are given by cluster.
        """
        model = self._model.model
        units = model.data.units
        scores = np.zeros((len(model.parameters), units.size))
        if units.clustered and len(scores):
            for fitted, own in zip(model.evaluations(), model.layout, strict=True):
                scores[own] += units.totals(fitted.exposures()[1])
        return model.inverse @ scores


def _at(lines: Floats, columns: np.ndarray) -> Floats:
    return lines if len(columns) == lines.shape[1] else lines.take(columns, axis=1)
