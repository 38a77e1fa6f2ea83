"""The two logistic models that share some failures of unknown cause among the causes that they may have had.

The first gives the chance π that a cause is known. The second, of the known causes δ, gives the shares m and is fitted
with the weights (1 − π)/π. For any x in the span of its terms, Σ x (R δ + (1 − R) m) then equals the augmented
Σ x (m + R (δ − m)/π), which is right if either model is. Unlike those, the shares lie between 0 and 1.

A failure whose label allows only some of these causes counts as known here, with its own shares for δ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crstats._blocks import block_products, by_blocks, summed, weighted_products
from crstats._progress import progress
from crstats._types import Floats, Integers, Mask
from crstats.core._sandwich import Units
from crstats.core._share_design import ShareDesign
from crstats.core._share_pools import Pool

# This ridge only keeps the log odds finite where a cause never occurs. Its shares there, about 1e-9, are cut to 0.
_RIDGE = 1e-10


@dataclass(frozen=True)
class PoolShares:
    """Of the failures of unknown cause in one pool."""

    causes: Integers  # the positions of those with a known failure
    unknown: Integers  # among the cohort's rows
    matrix: Floats  # terms × these
    chances: Floats  # causes × these
    influence: Floats  # parameters × all units that hold a failure

    def slopes(self, shares: Floats, cause: Integers, failure: Integers) -> Floats:
        """Of the logarithms of some of these shares, which may be tilted, as those × parameters."""
        slopes = np.empty((len(cause), len(shares) - 1, len(self.matrix)))

        def fill(at: slice) -> None:
            gaps = (cause[at] == np.arange(1, len(shares))[:, None]) - shares[1:].take(failure[at], axis=1)
            np.multiply(gaps[:, None], self.matrix.take(failure[at], axis=1), out=slopes[at].transpose(1, 2, 0))

        by_blocks(fill, len(cause))
        return slopes.reshape(len(cause), -1)


class Fitted(NamedTuple):
    shares: PoolShares
    known_chance: Floats  # of each of the pool's rows
    first_share: Floats  # that of the first cause


def fit_pool(pool: Pool, design: ShareDesign, narrower: Sequence[PoolShares], units: Units) -> Fitted:
    """``units`` are those of the pool's rows, numbered among all that hold a failure. It uses up the design."""
    from crstats.core._ridge_logistic import fit_logistic

    rows, matrix, causes, tally = pool.rows, design.matrix, pool.causes, pool.tally[pool.causes]
    mass, n_failures = np.ones(len(rows)) if rows.mass is None else rows.mass, rows.total()
    chosen: Mask | Floats = rows.status == (causes + 1).astype(rows.status.dtype)[:, None]
    places = [np.searchsorted(pool.failed, inner.unknown) for inner in narrower]
    for inner, place in zip(narrower, places, strict=True):
        chosen = chosen.astype(float)
        chosen[np.ix_(np.searchsorted(causes, inner.causes), place)] = inner.chances
    mean_odds = pool.n_unknown / (n_failures - pool.n_unknown)
    gram = np.eye(len(matrix)) * n_failures if rows.weight is None else weighted_products(matrix, mass)
    with progress("Unknown causes", 2) as advance:
        # A few unknown causes would separate this model, so a ridge worth one failure pulls it to their overall rate.
        centre = -np.log(mean_odds) * design.constant[None]
        first = fit_logistic(np.array([~pool.known, pool.known]), matrix, mass, 2 / n_failures, centre, gram, centre)
        advance(1)
        odds = first.chances[0] / first.chances[1]
        odds *= pool.known
        weight, start = (
            odds if rows.mass is None else odds * mass,
            np.log(tally[1:] / tally[0])[:, None] * design.constant,
        )
        chosen[0, pool.unknown] = 1  # any outcome will do where the weight is 0
        second = fit_logistic(chosen, matrix, weight, _RIDGE * mean_odds, 0 * start, gram, start)
        advance(1)

    def by_first(at: slice) -> Floats:
        """A row also moves the shares through the first model, whose log odds divide the weights of the second."""
        return -np.vstack([block_products(matrix[:, at], line) for line in second.misfit(at) * weight[at]])

    def scores(at: slice) -> Floats:
        """The derivatives of both models' scores in the masses of these rows, times their levers."""
        residuals = np.vstack([second.misfit(at) * odds[at], first.misfit(at)]) - pulls @ matrix[:, at]
        return ((residuals * units.lever[at])[:, None] * matrix[:, at]).reshape(solve.shape[1], -1)

    pulls, through = np.vstack([second.pull, first.pull]), summed(by_first, len(rows))
    solve = second.inverse @ np.hstack([np.eye(len(through)), through @ first.inverse])
    by_narrower = [
        second.inverse @ _by_narrower(inner, causes, matrix[:, place] * weight[place]) @ inner.influence
        for inner, place in zip(narrower, places, strict=True)
    ]
    influence = matrix if len(solve) == len(matrix) else np.empty((len(solve), len(rows)))  # the largest arrays by far
    by_blocks(lambda at: np.matmul(solve, scores(at), out=influence[:, at]), len(rows))
    if units.clustered or len(rows) < units.size:
        influence = np.array([np.bincount(units.code, line, units.size) for line in influence])
    influence = sum(by_narrower, influence)
    chances = second.chances.take(pool.unknown, axis=1)
    shares = PoolShares(causes, pool.failed.take(pool.unknown), design.of_unknown, chances, influence)
    return Fitted(shares, first.chances[1], second.chances[0])


def _by_narrower(inner: PoolShares, causes: Integers, weighted_terms: Floats) -> Floats:
    """The slopes of the second model's score in the parameters of a narrower pool, whose shares are among its data."""
    slopes, failure = np.zeros((len(causes), len(weighted_terms), len(inner.influence))), np.arange(len(inner.unknown))
    for at, line in enumerate(np.searchsorted(causes, inner.causes)):
        own = inner.slopes(inner.chances, np.full(len(failure), at), failure)
        slopes[line] = (weighted_terms * inner.chances[at]) @ own
    return slopes[1:].reshape(-1, len(inner.influence))
