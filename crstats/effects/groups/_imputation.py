"""Every subject's course under the Cox models if all were in one group, and the mean over the subjects.

With relative risks r_ij in that group and baseline steps λ_j, the standardised incidence jumps by

    λ_j(u) A_j(u),  where A_j(u) is the mean of r_ij X_i(u), and X_i(u) = S_i(u−).

For the doubly robust estimate, the group's own subjects have instead

    X_i(u) = S_i(u−) [1 − W_i + W_i Σ_{s<u} dM_i(s)/(G(s) S_i(s))],

with W_i = 1/propensity and M_i the martingale of censoring.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._sums import sums_before
from crstats.effects.groups._cells import Cells, Passage, running_before
from crstats.effects.groups._data import Data
from crstats.effects.groups._models import CensoringModel, OutcomeModel

_NUMBERS_PER_CHUNK = 1 << 17
_FEWEST_PER_CHUNK = 512
_ROWS_PER_TASK = 12_500


class Augmentation(NamedTuple):
    weights: Floats  # W of each row
    censoring: CensoringModel


class Chunk(NamedTuple):
    rows: Integers
    terms: Floats  # terms × rows
    risk: Floats  # causes × rows
    passage: Passage
    present: Floats  # X, cells × rows
    # For rows that are augmented: W dM/G, its compensator, and S where these take effect, each as cells × rows.
    censoring: tuple[Floats, Floats, Floats] | None = None


class Slopes(NamedTuple):
    """The derivatives of A. The first axis is the cause of A, and the last its cell."""

    by_steps: Floats  # causes × causes × cells × cells
    by_coefficients: Floats  # causes × causes × terms × cells
    by_censoring: Floats  # in the logs of a cell's dM/G and of its compensator: causes × 2 × cells × cells


@dataclass(frozen=True)
class Imputation:
    data: Data
    outcome: OutcomeModel
    cells: Cells
    group: int
    augmentation: Augmentation | None

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Chunk]:
        size = max(_FEWEST_PER_CHUNK, _NUMBERS_PER_CHUNK // len(self.cells))
        augmented = (self.data.group[start:stop] == self.group) & (self.augmentation is not None)
        for augmentation, which in ((None, np.flatnonzero(~augmented)), (self.augmentation, np.flatnonzero(augmented))):
            for first in range(0, len(which), size):
                rows = start + which[first : first + size]
                terms = np.empty((self.outcome.coefficients.shape[1], len(rows)))
                terms[: self.data.n_groups - 1] = self.outcome.indicators[:, [self.group]]
                terms[self.data.n_groups - 1 :] = self.data.matrix.take(rows, axis=1)
                risk = np.exp(self.outcome.coefficients @ terms)
                passage = Passage.of(risk, self._steps, self._products, self.cells.merged)
                chunk = Chunk(rows, terms, risk, passage, passage.survival[:-1])
                yield chunk if augmentation is None else self._augmented(chunk, augmentation)

    def means(self, advance: Callable[[int], object]) -> Floats:
        """A, as causes × columns."""
        cells, (level, curvature) = self.cells, self._summed(self._levels, advance)
        means = level[:, cells.of_column]
        for other, past in enumerate(cells.past_middle(self.outcome.steps)):
            means -= curvature[:, other, cells.of_column] * past
        if self.augmentation is None:
            return np.maximum(means, 0.0)
        weights, censoring = self.augmentation
        for line, model in zip(means, self.outcome.models, strict=True):
            values = self.data.share * weights * (self.data.group == self.group) * model.steps.risk
            change = censoring.censored(values) - censoring.hazard * censoring.at_risk(values)
            line += cells.past_middle(change * censoring.weight_after)
        return means

    def slopes(self, advance: Callable[[int], object]) -> Slopes:
        return Slopes(*self._summed(self._slopes, advance))

    def _summed(
        self, of_chunks: Callable[[Iterator[Chunk]], Sequence[Floats]], advance: Callable[[int], object]
    ) -> list[Floats]:
        """Over all rows, in parts that do not depend on the number of threads."""
        n, parts = len(self.data.rows), []
        starts = range(0, n, _ROWS_PER_TASK)
        found = self.data.map(lambda start: of_chunks(self.chunks(start, start + _ROWS_PER_TASK)), starts)
        for start, part in zip(starts, found, strict=True):
            parts.append(part)
            advance(min(_ROWS_PER_TASK, n - start))
        return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]

    def _levels(self, chunks: Iterator[Chunk]) -> tuple[Floats, Floats]:
        level, curvature = np.zeros(self._steps.shape), np.zeros((len(self._steps), *self._steps.shape))
        for rows, _, risk, passage, present, _ in chunks:
            weighted, failing = risk * self.data.share[rows], (present * passage.share).T
            level += weighted @ failing
            curvature += (weighted[:, None] * risk) @ failing
        return level, curvature

    def _slopes(self, chunks: Iterator[Chunk]) -> Slopes:
        merged, (n_causes, n_terms), n_cells = self.cells.merged, self.outcome.coefficients.shape, len(self.cells)
        pairs, diagonal = list(combinations_with_replacement(range(n_causes), 2)), np.arange(n_cells)
        by_steps, steps_at_once = (
            np.zeros((n_causes, n_causes, n_cells, n_cells)),
            np.zeros((n_causes, n_causes, n_cells)),
        )
        by_coefficients = np.zeros((n_causes, n_causes, n_terms, n_cells))
        n_parts = 0 if self.augmentation is None else 2
        by_censoring, at_once = np.zeros((n_causes, n_parts, n_cells, n_cells)), np.zeros((n_causes, n_parts, n_cells))
        for rows, terms, risk, (hazard, factor, share, survival), present, censoring in chunks:
            weighted = risk * self.data.share[rows]
            both, failing, later = weighted[:, None] * risk, present * share, survival[:-1] * share
            # A cell's hazard takes subjects from all later cells (lost × later), and from itself (damped).
            slope = np.where(merged[:, None], factor, hazard < 1)
            lost, damped = present * slope / survival[1:], present * (share - slope) / np.maximum(hazard, 1e-8)
            steps_at_once -= both @ damped.T
            for one, other in pairs:
                by_steps[one, other] -= (lost * both[one, other]) @ later.T
            for other, steps in enumerate(self._steps[:, :, None]):
                taken = later * running_before(lost * steps) + damped * steps
                by_coefficients[:, other] -= (both[:, other, None] * terms) @ taken.T
                by_coefficients[other, other] += (weighted[other] * terms) @ failing.T
            if censoring:
                for at, part in enumerate(censoring[:2]):
                    by_censoring[:, at] += (part / censoring[2] * weighted[:, None]) @ later.T
                    at_once[:, at] += weighted @ (part * share).T * merged / 2
        for one, other in pairs:
            by_steps[other, one] = by_steps[one, other] = np.triu(by_steps[one, other], 1)
        by_censoring = np.triu(by_censoring, 1)
        by_steps[..., diagonal, diagonal], by_censoring[..., diagonal, diagonal] = steps_at_once, at_once
        return Slopes(by_steps, by_coefficients, by_censoring)

    @cached_property
    def _steps(self) -> Floats:
        return self.cells.sums(self.outcome.steps)

    @cached_property
    def _products(self) -> Floats:
        return np.array([self.cells.sums(one * other) for one in self.outcome.steps for other in self.outcome.steps])

    @cached_property
    def _expected_censoring(self) -> Floats:
        assert self.augmentation
        return sums_before(self.augmentation.censoring.hazard * self.augmentation.censoring.weight_after)

    def _augmented(self, chunk: Chunk, augmentation: Augmentation) -> Chunk:
        cells, rows, survival, expected = self.cells, chunk.rows, chunk.passage.survival, self._expected_censoring
        weight, censoring = augmentation.weights[rows], augmentation.censoring
        compensator = np.diff(np.minimum(expected[cells.edges, None], expected[censoring.reach[rows]]), axis=0) * weight
        source, censored = -compensator, np.flatnonzero(self.data.rows.status[rows] == 0)
        column = self.data.column[rows[censored]]
        source[cells.of_column[column], censored] += weight[censored] * censoring.weight_after[column]
        # Censoring follows the failures of its own time, and falls in the middle of a merged cell.
        then = survival[1:].copy()
        then[cells.merged] = np.sqrt(then[cells.merged] * survival[:-1][cells.merged])
        present = survival[:-1] * (1 - weight + running_before(source / then))
        present[cells.merged] += source[cells.merged] / 2
        return chunk._replace(present=present, censoring=(source, compensator, then))
