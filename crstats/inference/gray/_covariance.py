"""The covariance of Gray's scores, summed forward in time at a cost of groups² per time.

Score i has the error Σ_t Σ_k a_ik(t) x_k(t), with a_ik = w_i (1{i = k} − s_k), w_i = K h_i and s_k = h_k/h. Here x_k(t)
is the error of group k's jump in incidence plus hazard(t) × U_k(t−), and U_k carries the errors of its earlier jumps
from any cause. The groups are independent, so v_k = var x_k and c_k = cov(x_k, U_k) at each time are all that is
needed. The covariance of scores i and j is H_ij + H_ji, where

    H_ij = Σ_t Σ_k (a_ik(t) v_k(t)/2 + hazard(t) M_ik(t)) a_jk(t)   and   M_ik(t) = Σ_{u<t} a_ik(u) c_k(u).
"""

from functools import lru_cache
from typing import SupportsIndex

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._sums import accumulate, sums_before, sums_from

_FEW_GROUPS = 8
_TIMES_PER_PRODUCT = 128


class Covariance:
    """Of several sets of scores at once, such as those of all causes. Their ``shape`` ends with the groups."""

    def __init__(self, shape: tuple[int, ...], largest: SupportsIndex) -> None:
        *sets, n_groups = shape
        # The scores sum to 0, so one group follows from the rest. The largest would lose the most digits.
        self._kept, self._complete = _without(n_groups, int(largest))
        self._half = np.zeros((*sets, n_groups - 1, n_groups - 1))
        self._memory = np.zeros((*sets, n_groups - 1, n_groups))

    def add(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        """The next times. All are sets × groups × times, or broadcast to that."""
        if len(s) <= _FEW_GROUPS:
            self._add_directly(w, s, hazard, v, c)
            return
        for start in range(0, s.shape[-1], _TIMES_PER_PRODUCT):
            self._add_by_products(*(each[..., start : start + _TIMES_PER_PRODUCT] for each in (w, s, hazard, v, c)))

    def total(self) -> Floats:
        half = self._complete.T @ self._half @ self._complete
        return half + half.mT

    def _add_directly(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        kept = w.take(self._kept, axis=-2)
        a = kept[..., None, :] * -s
        for line, group in enumerate(self._kept.tolist()):
            a[..., line, group, :] += kept[..., line, :]
        memory = np.empty((*self._memory.shape, s.shape[-1] + 1))
        memory[..., 0] = self._memory
        np.multiply(a, c[..., None, :, :], out=memory[..., 1:])
        self._memory = accumulate(memory)[..., -1].copy()
        bracket = memory[..., :-1] * hazard[..., None, :]
        bracket += a * (v / 2)[..., None, :, :]
        self._half += np.vecdot(bracket[..., None, :, :], a[..., None, :, :, :]).sum(axis=-1)

    def _add_by_products(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        """The same with a_ik multiplied out, which leaves products of matrices and nothing of groups² × times."""
        kept, line = self._kept, np.arange(len(self._kept))
        sv, sc, w_kept, s_kept = s * v, s * c, w[..., kept, :], s[kept]
        own, weighted = sums_before(w_kept * c[..., kept, :]), w_kept * hazard
        # What M_ik gains within these times: own_i if i = k, less Σ_{u<t} w_i(u) s_k(u) c_k(u).
        memory_times_s = own[..., :-1] * s_kept + self._memory @ s - w_kept @ np.triu(sc.mT @ s, 1)
        # Only H_ij + H_ji counts, so a term may stand with i and j exchanged.
        factor = w_kept * ((sv * s).sum(axis=-2, keepdims=True) / 2 - sv[..., kept, :])
        factor -= sc[..., kept, :] * sums_from(weighted)[..., 1:] + memory_times_s * hazard
        self._half += factor @ w_kept.mT + self._memory[..., kept] * weighted.sum(axis=-1)[..., None, :]
        self._half[..., line, line] += np.vecdot(w_kept, w_kept * v[..., kept, :] / 2 + own[..., :-1] * hazard)
        self._memory -= w_kept @ sc.mT
        self._memory[..., line, kept] += own[..., -1]


@lru_cache(maxsize=16)
def _without(n_groups: int, group: int) -> tuple[Integers, Floats]:
    """The other groups, and the matrix that turns their scores into those of all."""
    kept = np.delete(np.arange(n_groups), group)
    complete = np.eye(n_groups)[kept]
    complete[:, group] = -1.0
    return kept, complete
