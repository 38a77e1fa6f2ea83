"""Slow, direct versions of the likelihood ratio computations, written from the definitions alone."""

import itertools

import numpy as np
from scipy import optimize, special, stats

from crstats._types import Floats


def constraint_matrix(n_levels: int, n_bins: int, ordering: str = "incidence") -> Floats:
    """The matrix A of the order A p ≤ 0, for a table p read row by row."""
    ones = np.ones((n_bins, n_bins))
    sums = {"incidence": np.tril(ones), "subsurvival": np.triu(ones), "hazard": np.eye(n_bins)}[ordering]
    return np.kron(np.eye(n_levels)[:-1] - np.eye(n_levels)[1:], sums).astype(float)


def null_covariance(counts: Floats, ordering: str = "incidence") -> Floats:
    n_levels, n_bins = counts.shape
    matrix = constraint_matrix(n_levels, n_bins, ordering)
    return matrix * np.tile(counts.mean(axis=0) / counts.sum(), n_levels) @ matrix.T


def weights_by_subsets(covariance: Floats, accuracy: float = 1e-5) -> Floats:
    """(3.12) of El Barmi, Kochar and Tsimikas, with SciPy's integrator held to `accuracy` in each term."""

    def quadrant(matrix: Floats) -> float:
        if len(matrix) < 2:
            return 0.5 ** len(matrix)
        return float(stats.multivariate_normal.cdf(np.zeros(len(matrix)), cov=matrix, abseps=accuracy, releps=0))

    size = len(covariance)
    weights = np.zeros(size + 1)
    for active in map(np.array, itertools.product([False, True], repeat=size)):
        inverse, cross = np.linalg.inv(covariance[np.ix_(active, active)]), covariance[np.ix_(active, ~active)]
        schur = covariance[np.ix_(~active, ~active)] - cross.T @ inverse @ cross
        weights[active.sum()] += quadrant(inverse) * quadrant(schur)
    return weights


def general_maximum(counts: Floats, ordering: str) -> Floats:
    """The cell probabilities of greatest likelihood under the order, from a general-purpose optimiser."""
    shares = counts.ravel() / counts.sum()
    n_levels, n_bins = counts.shape
    fit = optimize.minimize(
        lambda p: -special.xlogy(shares, p).sum(),
        np.outer(np.linspace(0.5, 1.5, n_levels), counts.mean(axis=0) / counts.sum()).ravel(),
        jac=lambda p: -shares / np.maximum(p, 1e-300),
        method="SLSQP",
        bounds=[(1e-6 if share else 0, 1) for share in shares],
        constraints=[
            optimize.LinearConstraint(constraint_matrix(n_levels, n_bins, ordering), ub=0),
            optimize.LinearConstraint(np.ones(len(shares)), 1, 1),
        ],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return fit.x.reshape(counts.shape)
