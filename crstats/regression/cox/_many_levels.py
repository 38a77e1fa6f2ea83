"""Incidences at very many covariate levels, without a pass over all times for each.

Over a block of time with little hazard, the incidences are nearly a polynomial in the causes' relative risks. So
levels of similar risk share a few exact passes at fixed nodes, and read their own values off the polynomial through
those. Blocks then follow one another exactly: F = F_before + S_before × F_block. Large steps are computed directly.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from crstats._types import Floats, Integers
from crstats.regression.cox._hazards import StratumHazards

_TOLERANCE = 1e-8  # on the error of a polynomial, summed over all blocks
_MOST_MONOMIALS = 300
_NODES_PER_MONOMIAL = 2
_BAND_OF_RISK = math.log(4)
_CELLS = 1 << 21  # in one array
# The variance of a step has a kink in the relative risks, which matters only where few are at risk.
_LARGEST_SMOOTH_STEP = 1 / 50


def incidences_at(stratum: StratumHazards, risk: Floats, columns: Integers, advance: Callable[[int], object]) -> Floats:
    """Levels × causes × columns, for the relative risks of levels × causes."""
    return _through_blocks(stratum, risk, columns, None, advance)[0]


def moments_at(
    stratum: StratumHazards,
    risk: Floats,
    columns: Integers,
    shifts: Floats,
    root: Floats,
    advance: Callable[[int], object],
) -> tuple[Floats, Floats]:
    """The incidences, and their covariances as levels × causes × causes × columns.

    ``shifts`` is levels × coefficients, and ``root`` that of `CoefficientErrors`.
    """
    value, covariance, response = _through_blocks(stratum, risk, columns, root, advance)
    by_risk, by_baseline = np.split(response, [len(root)], axis=2)
    errors = by_baseline + np.einsum("njlt,nlq->njqt", by_risk, np.einsum("np,lpq->nlq", shifts, root))
    return value, covariance + np.einsum("njqt,nkqt->njkt", errors, errors)


def _through_blocks(
    stratum: StratumHazards, risk: Floats, columns: Integers, root: Floats | None, advance: Callable[[int], object]
) -> list[Floats]:
    n_causes, (wanted, position) = risk.shape[1], np.unique(columns, return_inverse=True)
    widths = [1] if root is None else [1, n_causes, n_causes + root.shape[2]]
    found = np.empty((len(risk), n_causes, sum(widths), len(wanted)))
    size = np.log(risk @ (stratum.gradual + stratum.step)[:, : wanted[-1] + 1].sum(axis=1)) // _BAND_OF_RISK
    for band in np.unique(size):
        levels = np.flatnonzero(size == band)
        blocks = _Blocks(stratum, risk[levels], wanted, root)
        for part in np.array_split(levels, 1 + len(levels) * max(len(blocks.powers), found[0, ..., 0].size) // _CELLS):
            state, done = np.zeros((len(part), n_causes, sum(widths))), 0
            for stop, block in blocks.results(risk[part]):
                state = _followed_by(state, block)
                if stop == wanted[done] + 1:
                    found[part, ..., done], done = state, done + 1
                if state[..., 0].sum(axis=1).min() > 1 - 1e-13 - _TOLERANCE * (root is None):
                    break  # nobody is left
            found[part, ..., done:] = state[..., None]
            advance(len(part))
    value, *others = np.split(found[..., position], np.cumsum(widths)[:-1], axis=2)
    return [np.clip(value[:, :, 0], 0, 1), *others]


def _followed_by(before: Floats, block: Floats) -> Floats:
    """Join the results of two blocks, as `_at_end` lays them out.

    F = F₁ + (1 − ΣF₁) F₂, so δF = δF₁ − F₂ ΣδF₁ + (1 − ΣF₁) δF₂. The responses follow that directly. The covariances,
    of errors that are independent between blocks, need it on both sides.
    """
    risk, n_causes = block[..., :1], before.shape[1]
    survival = 1 - before[..., :1].sum(axis=1, keepdims=True)
    if before.shape[2] == 1:
        return before + survival * risk
    after = before - risk * before.sum(axis=1, keepdims=True) + survival * block
    covariance = slice(1, 1 + n_causes)
    carried = after[..., covariance] - survival * block[..., covariance]
    carried -= carried.sum(axis=2, keepdims=True) * risk.transpose(0, 2, 1)
    after[..., covariance] = carried + survival**2 * block[..., covariance]
    after[..., :1] = before[..., :1] + survival * risk
    return after


def _at_end(stratum: StratumHazards, risk: Floats, root: Floats | None) -> Floats:
    """At the end of a block: the incidences and, given ``root``, their covariances from the counts, and their
    responses to each cause's log risk and to the coefficients' errors at covariates of 0."""
    incidences, causes = stratum.incidences(risk), range(risk.shape[1])
    if root is None:
        return incidences.value[..., -1:]
    covariances = incidences.covariances(list(itertools.product(causes, causes)))[..., -1]
    changes = [*np.eye(len(causes))[:, :, None], *-np.einsum("jpq,jpt->qjt", root, stratum.mean)]
    responses = [incidences.response(change)[..., -1:] for change in changes]
    return np.concatenate([incidences.value[..., -1:], covariances.reshape(*risk.shape, -1), *responses], axis=2)


class _Blocks:
    """The blocks of time for levels of similar risk. Each polynomial is found when it is first needed."""

    def __init__(self, stratum: StratumHazards, risk: Floats, wanted: Integers, root: Floats | None) -> None:
        self._stratum, self._wanted, self._root = stratum, wanted, root
        self.powers, nodes, self._fit, most_hazard = _polynomials(risk.shape[1])
        low, high = risk.min(axis=0), risk.max(axis=0)
        self._middle, self._half = (low + high) / 2, (high - low) / 2
        self._nodes, self._known = self._middle + self._half * nodes, dict[tuple[int, int], Floats]()
        # A block holds a load of at most 1. A load of 2 has a time computed directly, as it is for few levels.
        hazard = high @ (stratum.gradual + stratum.step) / most_hazard
        if root is not None:
            hazard += stratum.failures.sum(axis=0) > _LARGEST_SMOOTH_STEP * stratum.at_risk
        self._load = np.append(0.0, np.cumsum(np.minimum(hazard, 2) if len(risk) > len(nodes) else 0 * hazard + 2))

    def results(self, risk: Floats) -> Iterator[tuple[int, Floats]]:
        """Where each block stops, and its `_at_end` for these levels."""
        scaled = np.divide(risk - self._middle, self._half, out=np.zeros(risk.shape), where=self._half > 0)
        monomials, start = _monomials(scaled, self.powers), 0
        for end in self._wanted + 1:
            while start < end:
                smooth = int(np.searchsorted(self._load, self._load[start] + 1, side="right")) - 1
                stop = min(smooth, end)
                if smooth - start < 4:
                    stop = min(end, start + max(4, _CELLS // 64 // risk.size))
                    block = _at_end(self._stratum.part(slice(start, stop)), risk, self._root)
                else:
                    if (start, stop) not in self._known:
                        edges = [*range(start, stop, max(16, _CELLS // 16 // self._nodes.size)), stop]
                        pieces = (self._stratum.part(slice(*ends)) for ends in itertools.pairwise(edges))
                        at_nodes = functools.reduce(_followed_by, (_at_end(p, self._nodes, self._root) for p in pieces))
                        at_nodes = at_nodes / self._factors(self._nodes, at_nodes.shape[2])
                        self._known[start, stop] = self._fit @ at_nodes.reshape(len(at_nodes), -1)
                    block = (monomials @ self._known[start, stop]).reshape(*risk.shape, -1)
                    block *= self._factors(risk, block.shape[2])
                yield (start := stop), block

    def _factors(self, risk: Floats, width: int) -> Floats:
        """Each quantity is proportional to the risks of its causes. Without that factor, the polynomial's error is
        small beside the value itself, even for a cause that is all but absent at some level."""
        share = risk / (self._middle + self._half)
        factors = np.repeat(share[:, :, None], width, axis=2)
        if width > 1:
            factors[..., 1 : 1 + risk.shape[1]] *= share[:, None, :]
        return factors


@functools.cache
def _polynomials(n_causes: int) -> tuple[list[tuple[int, ...]], Floats, Floats, float]:
    """The monomials, the nodes in [−1, 1], the least-squares fit through them, and the hazard that a block may hold."""
    degree = max(d for d in range(1, 8) if d == 1 or math.comb(n_causes + d, d) <= _MOST_MONOMIALS)
    powers = [each for d in range(degree + 1) for each in itertools.combinations_with_replacement(range(n_causes), d)]
    nodes = np.cos(np.pi * np.random.default_rng(0).random((_NODES_PER_MONOMIAL * len(powers) + 8, n_causes)))
    # Chebyshev's bound for exp(−x) on (0, h) is 2 (h/4)^(d+1) / (d+1)!, and about 1/h blocks matter.
    most_hazard = 4 * (2 * _TOLERANCE * math.factorial(degree + 1)) ** (1 / degree)
    return powers, nodes, np.linalg.pinv(_monomials(nodes, powers)).astype(float), min(most_hazard, 0.9)


def _monomials(points: Floats, powers: list[tuple[int, ...]]) -> Floats:
    """Points × monomials. Each lists the variables that it multiplies, and follows the one without its last."""
    lines, position = np.ones((len(powers), len(points))), {each: at for at, each in enumerate(powers)}
    variables = np.ascontiguousarray(points.T)
    for line, each in zip(lines[1:], powers[1:], strict=True):
        np.multiply(lines[position[each[:-1]]], variables[each[-1]], out=line)
    return lines.T
