"""Cells of time, which spare a standardised estimate a pass over rows × times.

In a small sample each time with an event is a cell, and everything is exact. In a large one, runs of times with little
hazard share a cell. A subject's survival through such a cell is known to second order from the sums of the baseline
steps and of their products, and so is the course of the mean incidence within it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._sums import sums_before

# Survival is kept above 0, so that it can be divided by.
_LEAST_FACTOR, _LEAST_SURVIVAL = 1e-12, 1e-130


@dataclass(frozen=True)
class Cells:
    edges: Integers  # cell c holds the columns from edges[c] up to edges[c + 1]
    merged: Mask  # whether it holds more than one time with an event

    @classmethod
    def cut(cls, hazard: Floats, most: float, spread: float) -> "Cells":
        """``hazard`` is the share of those at risk who have an event, and ``spread`` a high relative risk."""
        active = np.flatnonzero(hazard)
        opens = np.ones(len(active), dtype=bool)
        if len(active) > most:
            # Cells are short at the start, while those at high risk are still there, and long once few are left.
            total = sums_before(hazard[active])
            early, late = np.log1p(spread * total), -np.expm1(-total / 3)
            position = most * (early / early[-1] + 2 * late / late[-1]) / 3
            alone = np.diff(position) > 0.5
            opens[1:] = (np.diff(np.floor(position[:-1])) > 0) | alone[1:] | alone[:-1]
        starts = np.flatnonzero(opens)
        edges = np.concatenate([[0], active[starts[1:]], [len(hazard)]])
        return cls(edges, np.diff(starts, append=len(active)) > 1)

    def __len__(self) -> int:
        return len(self.merged)

    @cached_property
    def of_column(self) -> Integers:
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    def sums(self, values: Floats) -> Floats:
        """From … × columns to … × cells."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def past_middle(self, values: Floats) -> Floats:
        """The sum of a merged cell's values before each column, less half the cell's whole. Elsewhere it is 0."""
        before = sums_before(values)
        middle = (before[..., self.edges[:-1]] + before[..., self.edges[1:]]) / 2
        return (before[..., :-1] - middle[..., self.of_column]) * self.merged[self.of_column]


class Passage(NamedTuple):
    """How some subjects pass through the cells. Each array is cells × subjects."""

    hazard: Floats  # x = Σ relative risk × baseline
    factor: Floats  # the chance to come through
    share: Floats  # the chance to fail, over x
    survival: Floats  # before each cell, and after the last

    @classmethod
    def of(cls, risk: Floats, steps: Floats, products: Floats, merged: Mask) -> "Passage":
        """``risk`` is causes × subjects, ``steps`` causes × cells, and ``products`` causes² × cells."""
        hazard, single = steps.T @ risk, np.flatnonzero(~merged)
        np.maximum(hazard, 1e-300, out=hazard)
        if merged.any():
            share = np.expm1(-hazard)
            factor = products.T @ (risk[:, None] * risk / -2).reshape(len(products), -1)
            factor += 1
            factor *= share + 1
            share /= -hazard
        else:
            factor, share = np.empty((2, *hazard.shape))
        # As in a Cox model's own predictions, steps that add up to more than 1 are scaled down.
        factor[single], share[single] = 1 - hazard[single], 1 / np.maximum(hazard[single], 1.0)
        np.maximum(factor, _LEAST_FACTOR, out=factor)
        survival = np.empty((len(hazard) + 1, risk.shape[1]))
        survival[0] = 1.0
        for cell, through in enumerate(factor):
            np.multiply(survival[cell], through, out=survival[cell + 1])
        return cls(hazard, factor, share, np.maximum(survival, _LEAST_SURVIVAL, out=survival))


def running_before(values: Floats) -> Floats:
    """The sums over earlier cells, for cells × subjects. A loop over long rows beats ``cumsum`` down the columns."""
    sums = np.zeros(values.shape)
    for cell in range(1, len(values)):
        np.add(sums[cell - 1], values[cell - 1], out=sums[cell])
    return sums
