"""U-statistics for the independence of time and cause (the 2003 review, §6) and their p-values, on arrays.

``failures`` counts all failures at each distinct time, and ``marked`` those with the named cause. Every statistic
is positive when that cause becomes more likely with time.
"""

import math

import numpy as np

from crstats._errors import InputError
from crstats._types import Floats, Seed
from crstats.core._sums import sums_before
from crstats.inference._pairs import UPWARD
from crstats.inference._pvalues import PValue, inexact_method, normal_pvalue, refuse_exact
from crstats.nulls._permutations import (
    MOST_FAILURES_TO_PERMUTE,
    count_tables,
    enumerate_tables,
    permute_labels,
    rank_sum_cost,
    rank_sum_law,
)

KINDS = ("concordance", "quadrant", "right-tail", "left-tail")
TAIL_KINDS = KINDS[2:]

# (when asked for, for "auto"): a few seconds' work, and a few hundredths of a second.
_MOST_ADDITIONS = (4e9, 5e7)
_MOST_CELLS = (5e6, 2e5)
_FEWEST_FOR_PAIRS = 10
_FEWEST_FOR_QUADRUPLES = 25


def u_statistic(kind: str, failures: Floats, marked: Floats) -> Floats:
    """The statistic along the last axis of ``marked``."""
    n = float(failures.sum())
    if kind == "right-tail":
        return _quadruples(failures, marked) / math.comb(int(n), 4)
    if kind == "left-tail":
        return _quadruples(failures[::-1], (failures - marked)[..., ::-1]) / math.comb(int(n), 4)
    concordance = marked @ _centred_ranks(failures) / (n * (n - 1) / 2)
    return concordance if kind == "concordance" else concordance / 2


def null_deviation(kind: str, failures: Floats, n_marked: float) -> float:
    """The standard deviation under permutation: exact for pairs, that of the linear part for quadruples.

    Without ties, n times its square tends to 4φ(1 − φ)/3, φ(1 − φ)/3, (96/35) φ⁵(1 − φ) and (96/35) φ(1 − φ)⁵.
    """
    n = float(failures.sum())
    if kind == "left-tail":
        return null_deviation("right-tail", failures[::-1], n - n_marked)
    if kind == "right-tail":
        # A quadruple adds W₁W₃(W₄ − W₂), so a failure counts by how often it comes fourth less how often second.
        earlier, later = _before(failures), _after(failures)
        effect = _before(failures * _before(failures * earlier)) - earlier * _after(failures * later)
        factor = (n_marked / n) ** 2 / math.comb(int(n), 4)
    else:
        effect, factor = _centred_ranks(failures), (2 if kind == "concordance" else 1) / (n * (n - 1))
    return factor * math.sqrt(n_marked * (n - n_marked) / (n * (n - 1)) * ((effect * effect) @ failures))


def _centred_ranks(failures: Floats) -> Floats:
    """Failures strictly before less those strictly after: 2i − n − 1 with mean ranks."""
    return 2 * np.cumsum(failures) - failures - failures.sum()


def _quadruples(failures: Floats, marked: Floats) -> Floats:
    """Quadruples at strictly increasing times labelled 1,0,1,1 less those labelled 1,1,1,0 (§6.3).

    Adding 1,1,1,1 to both gives 1,any,1,1 less 1,1,1,any, counted here by the time of the third member.
    """
    marked_before = _before(marked)
    balance = _before(marked_before * failures) * _after(marked) - _before(marked_before * marked) * _after(failures)
    return np.einsum("...i,...i->...", marked, balance)


def _before(counts: Floats) -> Floats:
    return sums_before(counts)[..., :-1]


def _after(counts: Floats) -> Floats:
    return _before(counts[..., ::-1])[..., ::-1]


def limit_is_poor(kind: str, failures: Floats, n_marked: int) -> bool:
    """Whether too few failures have the rarer label for the normal law.

    Failures at the commonest time share one rank, so of those expected, only the ones elsewhere count.
    """
    n = failures.sum()
    informative = min(n_marked, n - n_marked) * (n - failures.max() + 1) / n
    return bool(informative < (_FEWEST_FOR_QUADRUPLES if kind in TAIL_KINDS else _FEWEST_FOR_PAIRS))


def independence_pvalue(
    kind: str,
    failures: Floats,
    marked: Floats,
    observed: float,
    z: float,
    *,
    alternative: str,
    method: str,
    n_resamples: int,
    rng: Seed,
) -> PValue:
    """The p-value of the ``observed`` U-statistic, whose z value is ``z``."""
    later, n, n_marked = -UPWARD[alternative], int(failures.sum()), int(marked.sum())

    def extremity(values: Floats | float) -> Floats:
        return np.multiply(later, values) if later else np.abs(values)

    if method in ("auto", "exact"):
        law = _exact_law(kind, failures, n_marked, asked=method == "exact")
        if law is not None:
            values, probabilities = law
            extreme = extremity(values) >= extremity(observed) - 1e-12 * np.abs(values).max()
            return PValue(1.0 if extreme.all() else min(float(probabilities[extreme].sum()), 1.0), "exact")
        method = inexact_method(
            failures, lambda: limit_is_poor(kind, failures, n_marked) and n <= MOST_FAILURES_TO_PERMUTE
        )
    if method == "asymptotic":
        return PValue(float(normal_pvalue(z, later)), "asymptotic")
    if n > MOST_FAILURES_TO_PERMUTE:
        raise InputError(
            f'method="resample" permutes at most {MOST_FAILURES_TO_PERMUTE:,} failures, not {n:,}. '
            'Use method="asymptotic".'
        )
    resampled = permute_labels(lambda drawn: u_statistic(kind, failures, drawn), failures, n_marked, n_resamples, rng)
    return PValue.from_resamples(float(extremity(observed)), extremity(resampled))


def _exact_law(kind: str, failures: Floats, n_marked: int, *, asked: bool) -> tuple[Floats, Floats] | None:
    """The statistic's values and their probabilities. Out of reach: an error if ``asked`` for, else None."""
    n = int(failures.sum())
    most_additions, most_cells = (limits[0 if asked else 1] for limits in (_MOST_ADDITIONS, _MOST_CELLS))
    if kind not in TAIL_KINDS:
        ranks = _centred_ranks(failures)
        scores = (ranks - ranks[0]).astype(np.int64)
        unit = int(np.gcd.reduce(scores))
        scores //= unit
        rarer = min(n_marked, n - n_marked)
        if rank_sum_cost(scores, failures, rarer) <= most_additions:
            probabilities = rank_sum_law(scores, failures, rarer)
            # The centred ranks add up to 0, so the commoner label's sum is minus the rarer's.
            sums = (np.arange(len(probabilities)) * unit + rarer * ranks[0]) * (1 if rarer == n_marked else -1)
            return sums * (2 if kind == "concordance" else 1) / (n * (n - 1)), probabilities
    most_tables = most_cells // len(failures)
    if count_tables(failures, n_marked, most_tables) <= most_tables:
        tables, probabilities = enumerate_tables(failures, n_marked)
        return u_statistic(kind, failures, tables), probabilities
    if not asked:
        return None
    limit = (
        f"{most_cells:,.0f} cells in all arrangements, which allows 20 untied failures"
        if kind in TAIL_KINDS
        else f"{most_additions:,.0f} additions, which allows about 350 untied failures"
    )
    raise refuse_exact(f"permuting {n:,} failures is over the limit of {limit}, and more if one label is rare")
