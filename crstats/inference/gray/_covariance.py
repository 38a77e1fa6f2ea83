"""The covariance of Gray's scores, summed forward in time at a cost of groups² per time.

Score i has the error Σ_t Σ_k a_ik(t) x_k(t), with a_ik = w_i (1{i = k} − s_k), w_i = K h_i and s_k = h_k/h. Here x_k(t)
is the error of group k's jump in incidence plus hazard(t) × U_k(t−), and U_k carries the errors of its earlier jumps
from any cause. The groups are independent, so v_k = var x_k and c_k = cov(x_k, U_k) at each time are all that is
needed. The covariance of scores i and j is H_ij + H_ji, where

    H_ij = Σ_t Σ_k (a_ik(t) v_k(t)/2 + hazard(t) M_ik(t)) a_jk(t)   and   M_ik(t) = Σ_{u<t} a_ik(u) c_k(u).
"""

import numpy as np

from crstats._types import Floats
from crstats.core._sums import accumulate, sums_before, sums_from

_FEW_GROUPS = 8
_TIMES_PER_PRODUCT = 128


class Covariance:
    def __init__(self, n_groups: int, largest: int) -> None:
        # The scores sum to 0, so one group follows from the rest. The largest would lose the most digits.
        self._kept = np.array([group for group in range(n_groups) if group != largest])
        self._own = np.arange(n_groups - 1), self._kept  # where i = k
        self._largest = largest
        self._half, self._memory = np.zeros((n_groups - 1, n_groups)), np.zeros((n_groups - 1, n_groups))

    def add(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        """The next times. All but the hazard are groups × times."""
        if len(w) <= _FEW_GROUPS:
            self._add_directly(w, s, hazard, v, c)
            return
        for start in range(0, len(hazard), _TIMES_PER_PRODUCT):
            self._add_by_products(*(each[..., start : start + _TIMES_PER_PRODUCT] for each in (w, s, hazard, v, c)))

    def total(self) -> Floats:
        complete = np.zeros(self._half.shape)
        complete[self._own], complete[:, self._largest] = 1.0, -1.0
        half = complete.T @ self._half.take(self._kept, axis=1) @ complete
        return half + half.T

    def _add_directly(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        kept = w.take(self._kept, axis=0)
        a = kept[:, None] * -s
        for line, group in enumerate(self._kept.tolist()):
            a[line, group] += kept[line]
        memory = np.empty((*self._memory.shape, len(hazard) + 1))
        memory[..., 0] = self._memory
        np.multiply(a, c, out=memory[..., 1:])
        self._memory = accumulate(memory)[..., -1].copy()
        bracket = memory[..., :-1] * hazard
        a *= v / 2
        bracket += a
        self._half += np.vecdot(bracket, w)
        bracket *= s
        self._half -= bracket.sum(axis=1) @ w.T

    def _add_by_products(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        """The same with a_ik multiplied out, which leaves products of matrices and nothing of groups² × times."""
        kept, sv, sc, weighted = self._kept, s * v, s * c, w * hazard
        own = sums_before(w * c)
        # What M_ik gains within these times: own_i if i = k, less Σ_{u<t} w_i(u) s_k(u) c_k(u).
        memory_times_s = (own[:, :-1] * s)[kept] + self._memory @ s - w[kept] @ np.triu(sc.T @ s, 1)
        # Only H_ij + H_ji counts, so a term may stand with i and j exchanged.
        factor = w * ((sv * s).sum(axis=0) / 2 - sv) - sc * sums_from(weighted)[:, 1:]
        self._half += (factor[kept] - memory_times_s * hazard) @ w.T + self._memory * weighted.sum(axis=1)
        self._half[self._own] += np.vecdot(w, w * v / 2 + own[:, :-1] * hazard)[kept]
        self._memory -= w[kept] @ sc.T
        self._memory[self._own] += own[kept, -1]
