"""The terms of the shares' models as numbers: an orthonormal matrix, in single or double precision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crstats._blocks import block_products, by_blocks, summed, weighted_products
from crstats._types import Floats
from crstats.data._rows import Rows

_DEPENDENT = 1e-10
_MOST_MAGNIFIED = 30.0  # the rounding error of single precision


class Line(NamedTuple):
    """A power of time, times some values of the failures."""

    power: int
    values: np.ndarray | None = None


class Basis(NamedTuple):
    matrix: Floats  # orthonormal terms × failures, which span a constant
    constant: Floats  # its coefficients


class NeedsDoublePrecision(Exception):
    """Single precision might lose digits that matter."""


def basis_of(lines: Sequence[Line], failures: Rows, precision: type) -> Basis:
    matrix: Floats = np.empty((len(lines), len(failures)), precision)
    ranks, degree = _ranks(failures), max(line.power for line in lines)

    def fill(rows: slice) -> Floats:
        powers, block = _legendre(ranks[rows], degree), np.empty(matrix[:, rows].shape)
        for line, (power, values) in zip(block, lines, strict=True):
            np.multiply(powers[power], 1.0 if values is None else values[rows], out=line)
        matrix[:, rows], counts = block, None if failures.counts is None else failures.counts[rows]
        return np.vstack([block_products(block, counts), block.sum(axis=1) if counts is None else block @ counts])

    moments = summed(fill, len(ranks)) / failures.total()
    transform = _whitening(gram := moments[:-1])
    if precision is not float and (np.abs(transform) @ np.sqrt(np.diag(gram))).max() > _MOST_MAGNIFIED:
        raise NeedsDoublePrecision
    return Basis(_transformed(matrix, transform.astype(precision)), transform @ moments[-1])


def _ranks(failures: Rows) -> Floats:
    """Mid-ranks, from −1 to 1."""
    time, heads = failures.time, failures.counts
    opens = np.append(True, time[1:] != time[:-1])
    if heads is None and opens.all():
        return np.linspace(1 / len(time) - 1, 1 - 1 / len(time), len(time))
    before = np.arange(len(time)) if heads is None else np.cumsum(heads) - heads
    edges = np.append(before[opens], failures.total())
    return ((edges[:-1] + edges[1:]) / edges[-1] - 1).take(np.cumsum(opens) - 1)


def _legendre(x: Floats, degree: int) -> list[Floats | float]:
    """The monic polynomials, by a recurrence with half the steps of NumPy's."""
    powers: list[Floats | float] = [1.0, x]
    for k in range(1, degree):
        powers.append(x * powers[k] - k * k / (4 * k * k - 1) * powers[k - 1])
    return powers


def orthonormal(matrix: Floats, counts: Floats | None = None) -> Floats:
    """The same span without its repeats, as when the user's terms hold the groups too. It overwrites ``matrix``."""
    gram = weighted_products(matrix, counts) / (matrix.shape[1] if counts is None else counts.sum())
    return _transformed(matrix, _whitening(gram))


def _whitening(gram: Floats) -> Floats:
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    gram, kept = gram / scale / scale[:, None], list[int]()
    root = np.zeros(gram.shape)
    for at in range(len(gram)):  # Cholesky's method, which unlike eigenvectors cannot jump with rounding
        left = gram[at:, at] - root[at:, :at] @ root[at, :at]
        if left[0] > _DEPENDENT:
            root[at:, at] = left / np.sqrt(left[0])
            kept.append(at)
    transform = np.zeros((len(kept), len(gram)))
    transform[:, kept] = np.linalg.inv(root[np.ix_(kept, kept)]) / scale[kept]
    return transform


def _transformed(matrix: Floats, transform: Floats) -> Floats:
    by_blocks(lambda rows: np.copyto(matrix[: len(transform), rows], transform @ matrix[:, rows]), matrix.shape[1])
    return matrix[: len(transform)]
