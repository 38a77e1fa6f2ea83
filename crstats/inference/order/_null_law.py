"""The laws of both likelihood ratio statistics under equality.

Given the bins' totals, each failure is then equally likely to have any level. That law holds at every sample size.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from crstats._errors import InputError
from crstats._resampling import resample, resampled_pvalue
from crstats._types import Floats, Seed
from crstats.inference.order._fit import OrderedFit, fit_order
from crstats.nulls._chi_bar_square import ChiBarSquare, first_bin_law, running_sums_law, separate_bins_law

_MOST_TABLES_BY_DEFAULT = 2_000
_MOST_TABLES = 100_000
_CELLS_PER_BATCH = 1 << 15
_ARRAYS_PER_FIT = 8
_LARGEST_SHIFT = 0.1


@dataclass(frozen=True)
class LimitLaws:
    estimated: ChiBarSquare
    least_favourable_for: ChiBarSquare
    least_favourable_against: ChiBarSquare


def limit_laws(counts: Floats, ordering: str, *, n_projections: int, rng: Seed) -> LimitLaws:
    """The limit at the estimated bin probabilities, and those with the heaviest tails over all of them.

    The cone of ordered sums contains that of separately ordered bins and lies within that of one ordered bin.
    It tends to either as the bins' probabilities grow or shrink steeply, so both bounds are sharp.
    """
    separate = separate_bins_law(*counts.shape)
    if ordering == "hazard":
        return LimitLaws(separate, separate, separate)
    totals = counts.sum(axis=0)[:: -1 if ordering == "subsurvival" else 1]
    estimated = running_sums_law(len(counts), totals, n_projections=n_projections, rng=rng)
    return LimitLaws(estimated, first_bin_law(*counts.shape), separate)


def is_sparse(counts: Floats) -> bool:
    """Whether Williams's (1976) bias of T₀₁ + T₁₂ exceeds a tenth of its standard deviation."""
    n_levels, n_bins = counts.shape
    bias = (n_levels**2 - 1) / 6 * (1 / counts.sum(axis=0)).sum()
    return bool(bias > _LARGEST_SHIFT * math.sqrt(2 * (n_levels - 1) * n_bins))


def choose_method(counts: Floats, method: str) -> str:
    n_levels = len(counts)
    n_tables = math.prod(math.comb(int(total) + n_levels - 1, n_levels - 1) for total in counts.sum(axis=0))
    if method == "exact" and n_tables > _MOST_TABLES:
        raise InputError(
            f"method='exact' lists every table with these bin totals, and there are more than {_MOST_TABLES:,}. "
            "Use method='resample', which draws from the same law."
        )
    if method != "auto":
        return method
    return "exact" if n_tables <= _MOST_TABLES_BY_DEFAULT else "resample" if is_sparse(counts) else "asymptotic"


def resampled_pvalues(
    counts: Floats, observed: OrderedFit, ordering: str, *, n_resamples: int, rng: Seed
) -> list[tuple[float, float]]:
    """The p-value and its Monte Carlo error, for the order and against it."""
    n_levels, n_bins = counts.shape
    totals = counts.sum(axis=0).astype(np.int64)

    def draw(generator: np.random.Generator, size: int) -> Floats:
        tables = generator.multinomial(totals, np.full(n_levels, 1 / n_levels), size=(size, n_bins))
        return _statistics(fit_order(tables.transpose(0, 2, 1).astype(float, order="C"), ordering), +1)

    resampled = np.hstack(resample(draw, n_resamples, width=_ARRAYS_PER_FIT * counts.size, rng=rng))
    return [resampled_pvalue(value, row) for value, row in zip(_statistics(observed, -1)[:, 0], resampled, strict=True)]


def exact_pvalues(counts: Floats, observed: OrderedFit, ordering: str) -> list[float]:
    """The p-values for the order and against it, from every table with the same bin totals."""
    columns = [_splits(int(total), len(counts)) for total in counts.sum(axis=0)]
    shape = [len(splits) for splits in columns]
    constant = special.gammaln(counts.sum(axis=0) + 1).sum() - counts.sum() * math.log(len(counts))
    tails, whole = np.zeros(2), 0.0
    n_tables = math.prod(shape)
    for batch in np.array_split(np.arange(n_tables), math.ceil(n_tables * counts.size / _CELLS_PER_BATCH)):
        picks = np.unravel_index(batch, shape)
        tables = np.stack([splits[pick] for splits, pick in zip(columns, picks, strict=True)], axis=2)
        chance = np.exp(constant - special.gammaln(tables + 1).sum(axis=(1, 2)))
        extreme = _statistics(fit_order(tables, ordering), +1) >= _statistics(observed, -1)
        tails += [chance[row].sum() for row in extreme]
        whole += chance.sum()
    return np.minimum(tails / whole, 1.0).tolist()


def _statistics(fit: OrderedFit, sign: int) -> Floats:
    """Upper (+1) or lower (−1) bounds on T₀₁ and T₁₂, so that tied tables always count as being as extreme."""
    return np.stack([fit.for_order, fit.against_order]) + sign * fit.error


def _splits(total: int, n_levels: int) -> Floats:
    """Every way to share failures among levels, by the places of the dividers between them."""
    places = total + n_levels - 1
    dividers = np.array(list(itertools.combinations(range(places), n_levels - 1)), dtype=float)
    return np.diff(dividers, axis=1, prepend=-1, append=places) - 1
