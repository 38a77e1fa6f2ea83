"""Confidence limits on transformed scales, and the critical values that make them simultaneous."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from crstats._arguments import check_count, check_probability
from crstats._resampling import resample
from crstats._types import Floats, Seed


def normal_critical_value(confidence_level: float) -> float:
    return float(-ndtri((1 - confidence_level) / 2))


def log_log_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Limits for a probability, symmetric in log(−log). That scale gives none, so NaN, at 0 and at 1."""
    inside = np.where((estimate > 0) & (estimate < 1 - 1e-12), estimate, np.nan)
    with np.errstate(over="ignore"):
        half_width = critical * std_error / (inside * -np.log(inside))
        return inside ** np.exp(half_width), inside ** np.exp(-half_width)


def log_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Limits for a positive quantity, symmetric in its logarithm. They are NaN at 0."""
    positive = np.where(estimate > 0, estimate, np.nan)
    with np.errstate(over="ignore"):
        factor = np.exp(critical * std_error / positive)
    return positive / factor, positive * factor


def band_critical_values(
    draw: Callable[[np.random.Generator, int], Floats],
    std_error: Floats,
    *,
    confidence_level: float,
    n_resamples: int,
    rng: Seed,
    joint: bool = False,
    width: int | None = None,
) -> Floats:
    """For each curve, the c for which |error| ≤ c × std_error holds at all times with the given probability.

    ``draw(generator, size)`` simulates the errors, size × curves × times. ``std_error`` is curves × times, and 0
    or NaN at the times that a band leaves out. With ``joint`` one c covers all curves at once. ``width`` is how
    many numbers one draw holds, if more than ``std_error`` does.
    """
    level = check_probability("confidence_level", confidence_level)
    # With fewer draws, even the largest lies below the quantile wanted.
    n_resamples = check_count("n_resamples", n_resamples, least=max(1, math.ceil(level / (1 - level) - 1e-9)))
    scale = np.divide(1.0, std_error, out=np.zeros(std_error.shape), where=std_error > 0)

    def suprema(generator: np.random.Generator, size: int) -> Floats:
        errors = draw(generator, size) * scale
        return np.abs(errors, out=errors).max(axis=-1, initial=0.0)

    largest = np.concatenate(resample(suprema, n_resamples, width=width or scale.size, rng=rng, label="Bands"))
    if joint:
        largest[:] = largest.max(axis=-1, keepdims=True)
    rank = math.ceil(level * (n_resamples + 1) - 1e-9)
    # Monte Carlo error must not make a band narrower than a pointwise interval.
    return np.maximum(np.sort(largest, axis=0)[rank - 1], normal_critical_value(level))
