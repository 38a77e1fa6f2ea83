"""Efron's treatment of tied failures, in time that does not grow with their number."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from crstats._types import Floats

# Below this share of the risk set, the closed forms of Efron's sums cancel and a short series takes over.
_SMALL_SHARE = 0.02
_POWERS = np.arange(1, 10)
_SERIES = np.array([-1 / _POWERS, np.ones(len(_POWERS)), _POWERS - 1])  # of log(1 − x), g and g²
_FAULHABER = special.bernoulli(_POWERS[-1]) * np.array(
    [[math.comb(j + 1, k) / (j + 1) * (k <= j) for k in range(len(_POWERS) + 1)] for j in _POWERS]
)


@dataclass(frozen=True)
class Ties:
    """Efron's r-th of d tied failures meets the risk set less r/d of the tied rows, which hold a share q of it.

    With g = 1 / (1 − q r/d) − 1, its mean covariate is mean + g × shift. The sums run over r = 0, …, d − 1.
    With sampling weights d counts heads, and each sum is times the tied rows' mean weight, as in R's ``coxph``.
    """

    failed_risk: Floats  # of one subject in each failed row
    total: Floats  # of the tied rows' risk
    shift: Floats  # the mean covariates of the risk set less those of the tied rows
    sum_log: Floats  # Σ log(1 − q r/d)
    sum_g: Floats
    sum_g2: Floats


def power_sums(failures: Floats) -> Floats:
    """Σ (r/d)^j over r < d, for each power j and each d, by Faulhaber's formula."""
    return _FAULHABER @ failures ** (1.0 - np.arange(_FAULHABER.shape[1])[:, None])


def efron_sums(failures: Floats, share: Floats, sums_of_powers: Floats) -> Floats:
    """Σ log(1 − q r/d), Σ g and Σ g² without a term per failure, so that large counts cost nothing."""
    sums = _SERIES @ (share[None].repeat(len(_POWERS), axis=0).cumprod(axis=0) * sums_of_powers)
    if not len(large := (share > _SMALL_SHARE).nonzero()[0]):
        return sums
    # With size = d/q, the terms are 1 − r/size, so the sums are differences of log Γ and its derivatives.
    count = failures.take(large)
    size = count / share.take(large)
    top, bottom = size + 1, size - count + 1
    inverse = size * (special.digamma(top) - special.digamma(bottom))
    inverse_square = size**2 * (special.zeta(2, bottom) - special.zeta(2, top))
    logs = special.gammaln(top) - special.gammaln(bottom) - count * np.log(size)
    sums[:, large] = logs, inverse - count, inverse_square - 2 * inverse + count
    return sums
