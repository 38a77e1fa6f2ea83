"""A weighted logistic model of two or more outcomes. Import this late: statsmodels is slow to load.

Its own multinomial model takes no weights, offset or penalty, so this one gives it the likelihood to maximise.
"""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement

import numpy as np
from statsmodels.base.model import LikelihoodModel

from crstats._blocks import block_products, by_blocks
from crstats._types import Floats, Mask

_LARGEST_LOG_ODDS, _LARGEST_SINGLE_LOG_ODDS = 300.0, 30.0
_MOST_SEARCHES = 200


class Multinomial(LikelihoodModel):
    """The parameters are the coefficients of each outcome but the first, end to end. ``matrix`` is terms × rows.

    ``chosen`` is outcomes × rows, and may divide a row among them. ``offset`` adds to each row's log odds. Half the
    quadratic form of ``penalty`` in the parameters, less ``centre``, is taken off the log likelihood. The model works
    in the precision of ``matrix``.
    """

    def __init__(
        self,
        chosen: Mask | Floats,
        matrix: Floats,
        weight: Floats,
        *,
        offset: Floats | None = None,
        penalty: Floats | None = None,
        centre: Floats | float = 0.0,
    ) -> None:
        super().__init__(np.zeros(1))
        self.chosen, self.matrix, self.offset, self.centre = chosen, matrix, offset, centre
        self.weight = weight.astype(matrix.dtype, copy=False)
        self._largest = _LARGEST_SINGLE_LOG_ODDS if matrix.dtype == np.float32 else _LARGEST_LOG_ODDS
        self.penalty = np.zeros(2 * [(len(chosen) - 1) * len(matrix)]) if penalty is None else penalty
        self._chances = np.empty(chosen.shape, self.weight.dtype)
        self._chances_at: bytes | None = None
        self._hessian: tuple[bytes | None, Floats] = None, self.penalty

    def chances(self, params: Floats) -> Floats:
        """Outcomes × rows. A call with other parameters overwrites them."""
        if self._chances_at != params.tobytes():
            self._sums(params)
        return self._chances

    def loglike(self, params: Floats) -> float:
        gap = params - self.centre
        return float(self._sums(params, self._loglike_of)[0] - gap @ self.penalty @ gap / 2)

    def score(self, params: Floats, *, with_hessian: bool = False) -> Floats:
        """``with_hessian`` finds that in the same pass over the rows, for `hessian` to hand out."""
        score, *others = self._sums(params, self._score_of, *[self._hessian_of] * with_hessian)
        for hessian in others:
            self._hessian = params.tobytes(), hessian - self.penalty
        return score - self.penalty @ (params - self.centre)

    def hessian(self, params: Floats) -> Floats:
        if self._hessian[0] != params.tobytes():
            self._hessian = params.tobytes(), self._sums(params, self._hessian_of)[0] - self.penalty
        return self._hessian[1]

    def _sums(self, params: Floats, *parts: Callable[[slice, Floats], Floats]) -> list[Floats]:
        """Each part summed over the blocks of rows, whose chances are found on the way if they are not yet known."""
        is_known, self._chances_at = self._chances_at == params.tobytes(), None

        def of_block(rows: slice) -> list[Floats]:
            terms = np.ascontiguousarray(self.matrix[:, rows])  # for np.dot, which lets threads run
            if not is_known:
                self._find_chances(params, rows, terms)
            return [np.asarray(part(rows, terms), dtype=float) for part in parts]

        found = by_blocks(of_block, len(self.weight))
        self._chances_at = params.tobytes()
        return [sum(others, first) for first, *others in zip(*found, strict=True)]

    def _find_chances(self, params: Floats, rows: slice, terms: Floats) -> None:
        first, odds = self._chances[0, rows], self._chances[1:, rows]
        with np.errstate(all="ignore"):  # a step that overshot is caught by its result
            np.matmul(params.astype(terms.dtype).reshape(len(odds), -1), terms, out=odds)
        if self.offset is not None:
            odds += self.offset[rows]
        np.exp(np.clip(odds, -self._largest, self._largest, out=odds), out=odds)
        odds *= np.divide(1.0, sum(odds, 1.0), out=first)

    def _loglike_of(self, rows: slice, _: Floats) -> Floats:
        chances, chosen = self._chances[:, rows], self.chosen[:, rows]
        if chosen.dtype == bool:  # one logarithm a row
            return np.log(sum(chances * chosen)) @ self.weight[rows]
        return sum(np.log(chances) * chosen) @ self.weight[rows]

    def _score_of(self, rows: slice, terms: Floats) -> Floats:
        misfit = self.chosen[1:, rows] - self._chances[1:, rows]
        return np.dot(misfit * self.weight[rows], terms.T).ravel()

    def _hessian_of(self, rows: slice, terms: Floats) -> Floats:
        chances = self._chances[1:, rows]
        blocks = np.empty(2 * [len(chances), len(terms)])
        for j, k in combinations_with_replacement(range(len(chances)), 2):
            weight = self.weight[rows] * chances[j] * (chances[k] - (j == k))
            blocks[j, :, k] = blocks[k, :, j] = block_products(terms, weight)
        return blocks.reshape(self.penalty.shape)

    def climbs(self, start: Floats, most_steps: int, tolerance: float) -> Iterator[tuple[Floats, bool]]:
        """Where Newton's method ends, and whether it converged.

        Its full steps can overshoot from afar. So if the caller asks again, a trust region first finds a better start.
        """
        options = {"disp": False, "warn_convergence": False, "skip_hessian": True}
        for searching in (False, True):
            try:
                with np.errstate(all="ignore"):
                    if searching:
                        start = self.fit(start, "minimize", _MOST_SEARCHES, min_method="trust-exact", **options).params
                    fitted = self.fit(start, "newton", most_steps, tol=tolerance, ridge_factor=0, **options)
            except (np.linalg.LinAlgError, ValueError):
                continue
            if np.isfinite(fitted.params).all():
                yield np.asarray(fitted.params), bool(fitted.mle_retvals["converged"])
