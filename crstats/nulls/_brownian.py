"""Laws of the supremum of Brownian motion W on [0, 1], accurate far into the tail."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from crstats._types import Floats
from crstats.nulls._paths import Functional

_ODD = np.arange(1.0, 12.0, 2.0)
_ALTERNATING = (-1.0) ** np.arange(len(_ODD))


def maximum_tail(x: ArrayLike) -> Floats:
    """P(sup W ≥ x)."""
    return 2 * special.ndtr(-np.maximum(x, 0.0))


def absolute_maximum_tail(x: ArrayLike) -> Floats:
    """P(sup |W| ≥ x), which by Lévy's theorem is also the law of the largest rise."""
    x = np.asarray(x, dtype=float)
    # Aly, Kochar and McKeague's series (3) converges fast below 1; above, repeated reflection avoids 1 − cdf.
    staying = np.exp(-((np.pi * _ODD / np.maximum(x, 0.01)[..., None]) ** 2) / 8) @ (_ALTERNATING / _ODD)
    leaving = special.ndtr(-x[..., None] * _ODD) @ _ALTERNATING
    return np.where(x < 1, 1 - 4 / np.pi * staying, 4 * leaving)


def brownian_tail(x: ArrayLike, functional: Functional) -> Floats:
    return maximum_tail(x) if functional == "maximum" else absolute_maximum_tail(x)


def brownian_critical_value(alpha: float, functional: Functional) -> float:
    """The x whose tail is ``alpha``. For alpha ≤ 0.05 all reflections but the first move it by under 1e-9."""
    return float(-special.ndtri(alpha / (2 if functional == "maximum" else 4)))


def norm_maximum_tail(x: float, dimension: int) -> float:
    """P(sup ‖W‖ ≥ x) for a Brownian motion of any dimension.

    The time at which W leaves the ball of radius x has the Laplace transform (z/2)^ν / (Γ(ν + 1) I_ν(z)) at s²/2,
    with z = xs and ν = dimension/2 − 1. It is inverted on a vertical line through the saddle point in s, where
    the terms do not cancel, so that a tiny tail keeps its digits.
    """
    if special.gammainc(dimension / 2, x * x / 2) < 1e-17:  # even W(1) is all but surely outside
        return 1.0
    if special.gammaincc(dimension / 2, x * x / 2) == 0:  # the tail is at most twice this
        return 0.0
    order = dimension / 2 - 1

    def log_integrand(s: np.ndarray) -> np.ndarray:
        z = x * s
        log_bessel = np.log(special.ive(order, z)) + z.real
        return s * s / 2 + order * np.log(z / 2) - math.lgamma(order + 1) - log_bessel - np.log(s)

    # The poles lie on the imaginary axis; at a distance of 1 the trapezoid rule errs by exp(−2π / spacing).
    candidates, spacing = np.arange(1.0, x + 2.0, 0.25), 0.125
    saddle = candidates[np.argmin(log_integrand(candidates))]
    terms = np.exp(log_integrand(saddle + 1j * np.arange(0.0, 12 + 2 * math.sqrt(dimension), spacing))).real
    return float(np.clip((2 * terms.sum() - terms[0]) * spacing / np.pi, 0.0, 1.0))
