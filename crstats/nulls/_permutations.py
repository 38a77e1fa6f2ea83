"""Permuting the failures' labels over their times: which ``marked`` of all failures have the cause.

Only the number of marked failures at each distinct time matters, so all laws here work on those counts.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from crstats._resampling import resample
from crstats._types import Floats, Integers, Seed

MOST_FAILURES_TO_PERMUTE = 10**9 - 1  # the limit of NumPy's hypergeometric generator
_ADDITIONS_PER_CALL = 2_000  # what one NumPy call costs before it adds anything


def permute_labels(
    statistic: Callable[[Floats], Floats], failures: Floats, marked: int, n_resamples: int, rng: Seed
) -> Floats:
    """The statistic of the marked failures (resamples × times) under random permutations."""
    counts = failures.astype(np.int64)
    total = int(counts.sum())
    # "count" shuffles the failures themselves, which is the faster way until ties are heavy.
    shuffle = total <= 10 * len(counts)
    # Drawing the rarer label gives a cause and its complement the same permutations.
    rarer = min(marked, total - marked)

    def draw(generator: np.random.Generator, size: int) -> Floats:
        drawn = generator.multivariate_hypergeometric(counts, rarer, size, method="count" if shuffle else "marginals")
        return statistic((drawn if rarer == marked else counts - drawn).astype(float))

    return np.concatenate(resample(draw, n_resamples, width=4 * len(counts), rng=rng, label="Permuting causes"))


def count_tables(failures: Floats, marked: int, limit: float) -> float:
    """In how many ways the marked failures can be spread over the times; infinite if that is above ``limit``."""
    marked = min(marked, int(failures.sum()) - marked)
    if len(failures) > limit or marked > limit:
        return math.inf
    ways = np.ones(1)
    for count in np.minimum(failures, marked).astype(np.intp):
        running = np.cumsum(np.concatenate([ways, np.zeros(min(count, marked + 1 - len(ways)))]))
        ways = running.copy()
        ways[count + 1 :] -= running[: -count - 1]
        # The number of ways rises up to half of all failures, so no entry can exceed the final one.
        if ways.max() > limit:
            return math.inf
    return float(ways[marked])


def enumerate_tables(failures: Floats, marked: int) -> tuple[Floats, Floats]:
    """Every way to spread the marked failures (tables × times), and its probability."""
    counts = failures.astype(np.int64)
    left, log_ways, choices = np.array([marked]), np.zeros(1), []
    for count, room_after in zip(counts, counts.sum() - np.cumsum(counts), strict=True):
        least = np.maximum(left - room_after, 0)
        options = np.minimum(left, count) - least + 1
        parent = np.repeat(np.arange(len(left)), options)
        taken = np.arange(len(parent)) - (np.cumsum(options) - options - least)[parent]
        left, log_ways = left[parent] - taken, log_ways[parent]
        if count > 1:
            log_ways -= special.betaln(taken + 1, count - taken + 1)
        choices.append((parent, taken))
    tables, branch = np.empty((len(left), len(counts))), np.arange(len(left))
    for time in reversed(range(len(counts))):
        parent, taken = choices.pop()
        tables[:, time], branch = taken[branch], parent[branch]
    ways = np.exp(log_ways - log_ways.max())
    return tables, ways / ways.sum()


def rank_sum_cost(scores: Integers, failures: Floats, marked: int) -> float:
    """A bound on the additions that ``rank_sum_law`` makes; infinite if its counts of subsets would overflow."""
    total = float(failures.sum())
    if -special.betaln(marked + 1, total - marked + 1) > math.log(1e300):
        return math.inf
    return total * (float(marked) * marked * float(scores[-1]) + _ADDITIONS_PER_CALL)


def rank_sum_law(scores: Integers, failures: Floats, marked: int) -> Floats:
    """P(sum = 0, 1, …) for the marked failures' scores, which are whole, increasing and start from 0."""
    ways = np.zeros((marked + 1, marked * int(scores[-1]) + 1))
    ways[0, 0] = 1.0
    for seen, score in enumerate(np.repeat(scores, failures.astype(np.intp)).tolist()):
        rows = min(seen + 1, marked)
        reach = (rows - 1) * score + 1
        ways[1 : rows + 1, score : score + reach] += ways[:rows, :reach].copy()
    return ways[marked] / ways[marked].sum()
