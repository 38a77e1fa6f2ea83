"""The covariance of Gray's scores, summed forward in time at a cost of groups² per time.

Score i weighs group k's jump in incidence by a_ik = K h_i (1{i = k} − s_k), where s_k = h_k/h. An error in that group
also changes who is exposed later, which counts with C_ik(u) = Σ_{t>u} a_ik(t) hazard(t). So with A = a + carry × C,

    V_ij = Σ_k Σ_u own_k A_ik A_jk + competing_k C_ik C_jk + crowding_k (A_ik C_jk + C_ik A_jk).

The last term is Greenwood's, which Gray's own variance leaves out.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._sums import accumulate, accumulate_backwards, sums_before, sums_from

_FEW_GROUPS = 8
_TIMES_PER_PRODUCT = 128


class Errors(NamedTuple):
    """At some successive times. All are causes × groups × times, or broadcast to that."""

    size: Floats  # h_k, the same for all causes
    per_size: Floats  # K/h
    hazard: Floats
    own: Floats  # the variance of the group's jump in incidence, under the null hypothesis
    carry: Floats
    competing: Floats  # that of the effect of its competing failures since the time before, which precede this one
    crowding: Floats | None  # the covariance of the two kinds of failure at this time, if it is wanted


def covariance_sum(n_groups: int) -> "ByPairs | ByProducts":
    """Its ``add`` takes the `Errors` in time order. ``total`` has Gray's variance, and then Greenwood's if wanted."""
    return ByPairs(n_groups) if n_groups <= _FEW_GROUPS else ByProducts()


class ByPairs:
    """For few groups. As a_ik is symmetric and sums to 0 over i, its values at the pairs i < k are enough."""

    def __init__(self, n_groups: int) -> None:
        self._first, self._second, self._pairs_with, self._to_scores = _pairs(n_groups)
        self._products: Floats | None = None  # terms × causes × groups k × other groups × other groups
        self._slope = self._curvature = np.zeros(())  # of those in the part of C that is still to come

    def add(self, errors: Errors, *, last: bool) -> None:
        size, per_size, hazard, own, carry, competing, crowding = errors
        pairs = size.take(self._first, axis=0) * size.take(self._second, axis=0) * per_size
        later = np.empty((len(hazard), len(self._first), size.shape[1] + 1))
        later[..., -1] = 0.0
        np.multiply(pairs, hazard, out=later[..., :-1])
        later = accumulate_backwards(later).take(self._pairs_with, axis=1)
        since, after = later[..., :-1], later[..., 1:]
        whole = after * carry[:, :, None]
        whole += pairs.take(self._pairs_with, axis=-2)

        by_own, by_competing = whole * own[:, :, None], since * competing[:, :, None]
        products = [_outer_sums(by_own, whole) + _outer_sums(by_competing, since)]
        if crowding is not None:
            crossed = _outer_sums(by_crowding := whole * crowding[:, :, None], after)
            products.append(crossed + crossed.mT)
        self._products = np.array(products) + self._with_more(later[..., 0])
        if last:
            return
        slopes = [np.vecdot(by_own, carry[:, :, None]) + by_competing.sum(axis=-1)]
        curvatures = [np.vecdot(own * carry, carry) + competing.sum(axis=-1)]
        if crowding is not None:
            slopes.append(by_crowding.sum(axis=-1) + np.vecdot(after, (crowding * carry)[:, :, None]))
            curvatures.append(2 * np.vecdot(crowding, carry))
        self._slope = self._slope + self._curvature[..., None] * later[..., 0] + slopes
        self._curvature = self._curvature + curvatures

    def _with_more(self, more: Floats) -> Floats | float:
        """The products so far, once every C in them has gained so much."""
        if self._products is None:
            return 0.0
        gain = (self._slope + self._curvature[..., None] * more / 2)[..., None] * more[..., None, :]
        return self._products + gain + gain.mT

    def total(self) -> Floats:
        assert self._products is not None
        (n_terms, n_causes, n_groups), flat = self._products.shape[:3], self._products.reshape(-1, len(self._to_scores))
        covariances = np.dot(flat, self._to_scores).reshape(n_terms, n_causes, n_groups, n_groups)
        covariances[1:] += covariances[0]
        return covariances


def _outer_sums(left: Floats, right: Floats) -> Floats:
    return np.vecdot(left[..., None, :], right[..., None, :, :])


@lru_cache
def _pairs(n_groups: int) -> tuple[Integers, Integers, Integers, Floats]:
    """The two groups of each pair, the pairs with each group k, and the matrix from their products to V."""
    first, second = np.array(list(combinations(range(n_groups), 2))).T
    pairs_with = np.array([np.flatnonzero((first == group) | (second == group)) for group in range(n_groups)])
    others, identity = (first + second)[pairs_with] - np.arange(n_groups)[:, None], np.eye(n_groups)
    to_a = identity[:, None] - identity[others]
    return first, second, pairs_with, np.einsum("kli,kmj->klmij", to_a, to_a).reshape(-1, n_groups**2)


class ByProducts:
    """For many groups: products of matrices, and nothing of groups² × times.

    Let x_k(t) be the error of group k's jump plus hazard(t) U_k(t−), where U_k carries its earlier errors. Then score i
    has the error Σ_t Σ_k a_ik(t) x_k(t). With v_k = var x_k and c_k = cov(x_k, U_k), V_ij is H_ij + H_ji, where

        H_ij = Σ_t Σ_k (a_ik(t) v_k(t)/2 + hazard(t) M_ik(t)) a_jk(t)   and   M_ik(t) = Σ_{u<t} a_ik(u) c_k(u).
    """

    def __init__(self) -> None:
        self._carried: Floats = np.zeros(())  # the variance of U_k
        self._started = False

    def add(self, errors: Errors, *, last: bool) -> None:
        size, per_size, hazard, own, carry, competing, crowding = errors
        c = (carry * own)[None]
        carried = carry * c
        if crowding is not None:
            c, carried = np.vstack([c, c + crowding]), np.vstack([carried, carried + 2 * carry * crowding])
        earlier = competing + carried
        earlier[..., 0] += self._carried
        self._carried = accumulate(earlier)[..., -1].copy()
        if not self._started:
            # The scores sum to 0, so one follows from the rest. The largest group would lose the most digits, but it
            # must be at risk when each cause first strikes.
            self._start(int(size[:, (hazard != 0).argmax(axis=-1).max()].argmax()))
            self._started = bool(hazard.any())
        earlier -= carried
        earlier *= hazard
        c += earlier
        share = size / (all_size := size.sum(axis=0))
        arrays = size * (per_size * all_size), share, hazard, earlier * hazard + own, c
        for start in range(0, size.shape[1], _TIMES_PER_PRODUCT):
            self._add_times(*(each[..., start : start + _TIMES_PER_PRODUCT] for each in arrays))

    def _start(self, left_out: int) -> None:
        *sets, n_groups = self._carried.shape
        self._kept = np.delete(np.arange(n_groups), left_out)
        self._complete = np.eye(n_groups)[self._kept]
        self._complete[:, left_out] = -1.0
        self._half = np.zeros((*sets, n_groups - 1, n_groups - 1))
        self._memory = np.zeros((*sets, n_groups - 1, n_groups))

    def _add_times(self, w: Floats, s: Floats, hazard: Floats, v: Floats, c: Floats) -> None:
        """With a_ik = w_i (1{i = k} − s_k) multiplied out."""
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

    def total(self) -> Floats:
        half = self._complete.T @ self._half @ self._complete
        return half + half.mT
