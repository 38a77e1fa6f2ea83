"""Drawing the causes of failures afresh, with all causes equally likely and the times held fixed.

Draws are made per distinct time, from the number of failures there, so the rows behind them do not matter.
"""

from collections.abc import Callable, Iterator

import numpy as np

from crstats._resampling import resample
from crstats._types import Floats, Seed

_BITS = 64


def flip_signs(
    statistic: Callable[[Floats], Floats], step: Floats, failures: Floats, n_resamples: int, rng: Seed, width: int = 0
) -> Floats:
    """The statistic of ``step`` × (heads − tails), where each time tosses one fair coin per failure.

    ``width`` is how many numbers the statistic holds for one draw, if more than there are steps.
    """
    few = np.flatnonzero((failures > 1) & (failures <= _BITS))
    many = np.flatnonzero(failures > _BITS)
    few_counts, many_counts = failures[few].astype(np.int8), failures[many].astype(np.int64)
    surplus_bits = (_BITS - few_counts).astype(np.uint64)

    def draw(generator: np.random.Generator, size: int) -> Floats:
        words = generator.bit_generator.random_raw((size, -(-len(step) // _BITS))).astype("<u8", copy=False)
        excess = np.unpackbits(words.view(np.uint8), axis=1, count=len(step)).view(np.int8)
        excess += excess
        excess -= 1
        if len(few):
            heads = np.bitwise_count(generator.bit_generator.random_raw((size, len(few))) >> surplus_bits)
            excess[:, few] = heads.view(np.int8) - (few_counts - heads.view(np.int8))
        moves = excess * step
        if len(many):
            moves[:, many] = (2 * generator.binomial(many_counts, 0.5, (size, len(many))) - many_counts) * step[many]
        return statistic(moves)

    return np.concatenate(resample(draw, n_resamples, width=width or len(step), rng=rng, label="Flipping signs"))


def deal_causes(
    statistic: Callable[[Iterator[np.ndarray]], Floats], failures: Floats, n_causes: int, n_resamples: int, rng: Seed
) -> Floats:
    """The statistic of each cause's failures (resamples × times), when every failure draws its cause uniformly."""
    counts = failures.astype(np.int64)
    tied = np.flatnonzero(counts > 1)

    def deal(generator: np.random.Generator, size: int) -> Iterator[np.ndarray]:
        labels = generator.integers(n_causes, size=(size, len(counts)), dtype=np.uint16)
        left = np.tile(counts[tied], (size, 1))
        for cause in range(n_causes):
            dealt = (labels == cause).astype(float)
            dealt[:, tied] = taken = generator.binomial(left, 1 / (n_causes - cause))
            left -= taken
            yield dealt

    def draw(generator: np.random.Generator, size: int) -> Floats:
        return statistic(deal(generator, size))

    return np.concatenate(resample(draw, n_resamples, width=4 * len(counts), rng=rng, label="Drawing causes"))
