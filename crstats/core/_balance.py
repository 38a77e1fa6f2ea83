"""Standardised differences between groups, of numbers and of categories, with weights.

A difference is a group minus the reference, over the root of the mean of the two variances (Austin, 2009). A category
gets the Mahalanobis distance between its shares (Yang and Dalton, 2012), which has a sign only for two levels.
Callers leave out missing values. A group without rows gives NaN.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from crstats._types import Floats, Integers
from crstats.display._references import source

AUSTIN = source(
    "Austin, P. C.",
    2009,
    "Balance diagnostics for comparing the distribution of baseline covariates between treatment groups in "
    "propensity-score matched samples. Statistics in Medicine 28, 3083–3107.",
)
YANG_DALTON = source(
    "Yang, D.; Dalton, J. E.",
    2012,
    "A unified approach to measuring the effect size between two groups using SAS. SAS Global Forum, paper 335-2012.",
)

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Moments:
    """Each group's means (groups × k) and covariances (groups × k × k). A number has k = 1."""

    mean: Floats
    covariance: Floats

    @classmethod
    def of_numbers(
        cls, values: Floats, group: Integers, n_groups: int, weight: Floats | None = None, counts: Floats | None = None
    ) -> "Moments":
        """The variance is Σw(x − x̄)²/Σw times n/(n − 1) for n heads, as in R's ``var`` and ``survey::svyvar``."""
        mass = _mass(len(values), weight, counts)
        total, heads = np.bincount(group, mass, n_groups), np.bincount(group, counts, n_groups)
        # Measuring from a value of the group leaves a constant group a variance of exactly 0.
        origin = np.zeros(n_groups)
        origin[group] = values
        shifted = values - origin[group]
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.bincount(group, mass * shifted, n_groups) / total
            variance = np.bincount(group, mass * (shifted - mean[group]) ** 2, n_groups) / total * heads / (heads - 1)
        return cls((origin + mean)[:, None], variance[:, None, None])

    @classmethod
    def of_levels(
        cls,
        codes: Integers,
        n_levels: int,
        group: Integers,
        n_groups: int,
        weight: Floats | None = None,
        counts: Floats | None = None,
    ) -> "Moments":
        """The shares of all levels but the first, with their multinomial covariance: p(1 − p) for two levels."""
        cells = group.astype(np.intp) * n_levels + codes
        mass = np.bincount(cells, _mass(len(codes), weight, counts), n_groups * n_levels).reshape(n_groups, n_levels)
        with np.errstate(invalid="ignore"):
            shares = (mass / mass.sum(axis=1, keepdims=True))[:, 1:]
        return cls(shares, shares[:, :, None] * (np.eye(n_levels - 1) - shares[:, None, :]))

    def difference(self, group: int, reference: int, spread: "Moments | None" = None) -> float:
        """The standardised difference, which is infinite where the groups differ and neither varies.

        ``spread`` supplies the variances, so that differences before and after weighting can share one scale.
        """
        gap = self.mean[group] - self.mean[reference]
        pooled = (spread or self).covariance[[group, reference]].mean(axis=0)
        if np.isnan(gap).any() or np.isnan(pooled).any():
            return np.nan
        if len(gap) == 1:
            with np.errstate(divide="ignore"):
                return float(gap[0] / np.sqrt(pooled[0, 0])) if gap[0] else 0.0
        variances, directions = np.linalg.eigh(pooled)
        gaps, varies = gap @ directions, variances > _ROUNDING
        if (np.abs(gaps[~varies]) > np.sqrt(_ROUNDING)).any():
            return np.inf
        return float(np.sqrt(np.sum(gaps[varies] ** 2 / variances[varies])))

    def largest_difference(self, spread: "Moments | None" = None) -> float:
        """The largest absolute difference between any two groups for which there is one."""
        pairs = combinations(range(len(self.mean)), 2)
        return float(np.fmax.reduce([np.nan, *(abs(self.difference(*pair, spread)) for pair in pairs)]))


def _mass(size: int, weight: Floats | None, counts: Floats | None) -> Floats:
    return np.ones(size) * (1.0 if weight is None else weight) * (1.0 if counts is None else counts)
