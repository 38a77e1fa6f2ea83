"""The two logistic models that share some failures of unknown cause among the causes that they may have had.

The first gives the chance π that a cause is known. The second, of the known causes δ, gives the shares m and is fitted
with the weights (1 − π)/π. For any x in the span of its terms, Σ x (R δ + (1 − R) m) then equals the augmented
Σ x (m + R (δ − m)/π), which is right if either model is. Unlike those, the shares lie between 0 and 1.

A failure whose label allows only some of these causes counts as known here, with its own shares for δ.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crstats._blocks import block_products, by_blocks, summed, weighted_products
from crstats._errors import UndefinedError, listing
from crstats._progress import progress
from crstats._types import Floats, Integers, Mask
from crstats.core._sandwich import Units
from crstats.core._share_basis import Basis, NeedsDoublePrecision, basis_of
from crstats.core._share_design import ShareDesign
from crstats.core._share_pools import Pool
from crstats.data._cohort import Cohort
from crstats.display._wording import joined

# This ridge only keeps the log odds finite where a cause never occurs. Its shares there, about 1e-9, are cut to 0.
_RIDGE = 1e-10
# From here on it halves the time. Its error is about 1e-6 standard errors, and 1e-3 if counts add up to 1e12.
_ROWS_FOR_SINGLE_PRECISION = 200_000


@dataclass(frozen=True)
class PoolShares:
    """Of the failures of unknown cause in one pool."""

    causes: Integers  # the positions of those with a known failure
    unknown: Integers  # among the cohort's rows
    matrix: Floats  # these × terms
    chances: Floats  # causes × these
    influence: Floats  # parameters × all units that hold a failure


class Fitted(NamedTuple):
    shares: PoolShares
    known_chance: Floats  # of each of the pool's rows
    first_share: Floats  # that of the first cause


def fit_pool(cohort: Cohort, pool: Pool, design: ShareDesign, narrower: Sequence[PoolShares], units: Units) -> Fitted:
    """``units`` are those of the pool's rows, numbered among all that hold a failure."""
    if len(pool.rows) >= _ROWS_FOR_SINGLE_PRECISION:
        with suppress(NeedsDoublePrecision):
            return _fit(pool, basis_of(design.lines, pool.rows, np.float32), narrower, units)
    basis = basis_of(design.lines, pool.rows, float)
    # Single precision needs no such check: a term that fails it leaves the second model too little information.
    _require_known_likes(cohort, pool, basis.matrix.take(pool.unknown, axis=1), design.terms)
    return _fit(pool, basis, narrower, units)


def _fit(pool: Pool, basis: Basis, narrower: Sequence[PoolShares], units: Units) -> Fitted:
    """It works in the precision of the basis, and may overwrite its matrix."""
    from crstats.core._ridge_logistic import fit_logistic

    rows, matrix, causes, tally = pool.rows, basis.matrix, pool.causes, pool.tally[pool.causes]
    precision, n_failures = matrix.dtype, rows.total()
    mass = np.ones(len(rows), precision) if rows.mass is None else rows.mass.astype(precision, copy=False)
    chosen: Mask | Floats = rows.status == (causes + 1).astype(rows.status.dtype)[:, None]
    places = [np.searchsorted(pool.failed, inner.unknown) for inner in narrower]
    for inner, place in zip(narrower, places, strict=True):
        chosen = chosen.astype(precision, copy=False)
        chosen[np.ix_(np.searchsorted(causes, inner.causes), place)] = inner.chances
    mean_odds = pool.n_unknown / (n_failures - pool.n_unknown)
    gram = np.eye(len(matrix)) * n_failures if rows.weight is None else weighted_products(matrix, mass)
    with progress("Unknown causes", 2) as advance:
        # A few unknown causes would separate this model, so a ridge worth one failure pulls it to their overall rate.
        centre = -np.log(mean_odds) * basis.constant[None]
        first = fit_logistic(np.array([~pool.known, pool.known]), matrix, mass, 2 / n_failures, centre, gram, centre)
        advance(1)
        odds = first.chances[0] / first.chances[1]
        odds *= pool.known
        weight = odds if rows.mass is None else odds * mass
        start = np.log(tally[1:] / tally[0])[:, None] * basis.constant
        chosen[0, pool.unknown] = 1  # any outcome will do where the weight is 0
        second = fit_logistic(chosen, matrix, weight, _RIDGE * mean_odds, 0 * start, gram, start)
        advance(1)

    def by_first(at: slice) -> Floats:
        """A row also moves the shares through the first model, whose log odds divide the weights of the second."""
        return -np.vstack([block_products(matrix[:, at], line) for line in second.misfit(at) * weight[at]])

    def scores(at: slice) -> Floats:
        """The derivatives of both models' scores in the masses of these rows, times their levers."""
        residuals = np.vstack([second.misfit(at) * odds[at], first.misfit(at)]) - pulls @ matrix[:, at]
        residuals *= units.lever[at]
        return (residuals[:, None] * matrix[:, at]).reshape(solve.shape[1], -1)

    pulls, through = np.vstack([second.pull, first.pull], dtype=precision), summed(by_first, len(rows))
    solve = second.inverse @ np.hstack([np.eye(len(through)), through @ first.inverse])
    solve, of_unknown = solve.astype(precision), np.empty((len(pool.unknown), len(matrix)))
    by_blocks(lambda at: np.copyto(of_unknown[at].T, matrix.take(pool.unknown[at], axis=1)), len(of_unknown))
    by_narrower = [
        second.inverse @ _by_narrower(inner, causes, matrix[:, place] * weight[place]) @ inner.influence
        for inner, place in zip(narrower, places, strict=True)
    ]
    # These are the largest arrays by far.
    influence = matrix if len(solve) == len(matrix) else np.empty((len(solve), len(rows)), precision)
    by_blocks(lambda at: np.matmul(solve, scores(at), out=influence[:, at]), len(rows))
    if units.clustered or len(rows) < units.size:
        influence = np.array([np.bincount(units.code, line, units.size) for line in influence])
    influence = sum(by_narrower, influence)
    chances = second.chances.take(pool.unknown, axis=1).astype(float, copy=False)
    shares = PoolShares(causes, pool.failed.take(pool.unknown), of_unknown, chances, influence)
    return Fitted(shares, first.chances[1], second.chances[0])


def _by_narrower(inner: PoolShares, causes: Integers, weighted_terms: Floats) -> Floats:
    """The slopes of the second model's score in the parameters of a narrower pool, whose shares are among its data."""
    slopes = np.zeros((len(causes), len(weighted_terms), len(inner.influence)))
    for at, line in enumerate(np.searchsorted(causes, inner.causes)):
        moves = [inner.chances[at] * ((at == other) - inner.chances[other]) for other in range(1, len(inner.causes))]
        slopes[line] = np.hstack([(weighted_terms * move) @ inner.matrix for move in moves])
    return slopes[1:].reshape(-1, len(inner.influence))


def _require_known_likes(cohort: Cohort, pool: Pool, own: Floats, terms: Sequence[str]) -> None:
    """Refuse a term, such as a level of a category, that varies among the failures of unknown cause alone."""
    failures, unknown = pool.rows, pool.unknown
    counts = None if failures.counts is None else failures.counts.take(unknown)
    shares, axes = np.linalg.eigh(weighted_products(own, counts) / failures.total())
    if shares[-1] > 1 - 1e-9:
        alone = np.abs(axes[:, -1] @ own)
        index = cohort.frame.index[np.sort(failures.position[unknown[alone > 1e-3 * alone.max()]])]
        raise UndefinedError(
            f"No failure with a known cause is like those at index {listing(index, 5)} in "
            f"{joined(['time', *terms])}, so nothing tells how to share them among the causes. Merge levels, or use "
            "fewer terms."
        )
