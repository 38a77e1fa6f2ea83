"""Normal quadrant probabilities for all subsets of the coordinates at once, without random numbers."""

import itertools
import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from crstats._types import Floats, Integers

_FEWEST_NODES = 12
_NODES_PER_E_FOLD = 2


def conditional_quadrants(precision: Floats) -> Floats:
    """P(X_F > 0 | all other coordinates are 0) for each subset F, indexed by its bit mask.

    X is centred normal with the given inverse covariance. By Plackett's (1954) identity, the derivative of such
    a probability in the angle arcsin ρ_ij is 1/2π times the probability for F without i and j. So along a path
    from independence to the given law, each subset takes one integral over subsets that are already known.
    """
    size = len(precision)
    scale = np.sqrt(np.diag(precision))
    precision = precision / np.outer(scale, scale)
    remaining, partial_integrals, full_integral = _path(size, float(np.linalg.eigvalsh(precision)[0]))

    at_end = 0.5 ** np.bitwise_count(np.arange(1 << size))
    on_path = np.repeat(at_end[:, None], len(remaining), axis=1)
    for n_free in range(2, size + 1):
        free, (first, second) = _subsets(size, n_free), _subsets(n_free, 2).T
        masks = (1 << free).sum(axis=1)
        without_pair = masks[:, None] - (1 << free[:, first]) - (1 << free[:, second])
        turning = _angle_slopes(precision[free[:, :, None], free[:, None, :]], remaining)
        slopes = (turning * on_path[without_pair]).sum(axis=1) / (2 * math.pi)
        on_path[masks] += slopes @ partial_integrals.T
        at_end[masks] += slopes @ full_integral
    return at_end


def _path(size: int, smallest_eigenvalue: float) -> tuple[Floats, Floats, Floats]:
    """The share of the path that remains at each node, and weights that integrate up to each node and to the end.

    The integrands are singular just beyond the end, at about the smallest eigenvalue's distance. Gauss nodes
    on the logarithm of the distance to that point keep the convergence geometric.
    """
    e_folds = math.log1p(1 / smallest_eigenvalue)
    nodes, partial, weights = _gauss_rule(_FEWEST_NODES + size + math.ceil(_NODES_PER_E_FOLD * e_folds))
    remaining = smallest_eigenvalue * np.expm1(e_folds * (1 - nodes) / 2)
    speed = (remaining + smallest_eigenvalue) * e_folds / 2
    return remaining, partial * speed, weights * speed


@cache
def _gauss_rule(n_nodes: int) -> tuple[Floats, Floats, Floats]:
    """Nodes in (−1, 1), and the weights that integrate from −1 to each node and to 1."""
    nodes, weights = legendre.leggauss(n_nodes)
    interpolants = np.linalg.inv(legendre.legvander(nodes, n_nodes - 1))
    partial = legendre.legvander(nodes, n_nodes) @ legendre.legint(interpolants, lbnd=-1)
    return nodes, partial.astype(float), weights


@cache
def _subsets(size: int, n_members: int) -> Integers:
    return np.array(list(itertools.combinations(range(size), n_members)))


def _angle_slopes(precisions: Floats, remaining: Floats) -> Floats:
    """d arcsin ρ_ij / dt where the precision is (1 − t) I + t P and 1 − t remains: subsets × pairs × nodes."""
    eigenvalues, vectors = np.linalg.eigh(precisions)
    spectrum = 1 / (remaining + eigenvalues[:, :, None] * (1 - remaining))
    spectrum_slope = (1 - eigenvalues[:, :, None]) * spectrum**2
    first, second = _subsets(precisions.shape[-1], 2).T
    squares, products = vectors**2, vectors[:, first] * vectors[:, second]
    variance, covariance = squares @ spectrum, products @ spectrum
    growth = (squares @ spectrum_slope) / variance
    slope = products @ spectrum_slope - covariance * (growth[:, first] + growth[:, second]) / 2
    return slope / np.sqrt(variance[:, first] * variance[:, second] - covariance**2)
