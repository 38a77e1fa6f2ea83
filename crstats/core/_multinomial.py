"""A weighted logistic model of two or more outcomes. Import this late: statsmodels is slow to load.

Its own multinomial model takes no weights, offset or penalty, so this one gives it the likelihood to maximise.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from statsmodels.base.model import LikelihoodModel

from crstats._types import Floats, Mask
from crstats.core._blocks import block_products, by_blocks, summed

_LARGEST_LOG_ODDS = 300.0
_MOST_SEARCHES = 200


class Multinomial(LikelihoodModel):
    """The parameters are the coefficients of each outcome but the first, end to end. ``matrix`` is terms × rows.

    ``chosen`` is outcomes × rows, and may divide a row among them. ``offset`` adds to each row's log odds. Half the
    quadratic form of ``penalty`` in the parameters, less ``centre``, is taken off the log likelihood.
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
        self.chosen, self.matrix, self.weight, self.offset, self.centre = chosen, matrix, weight, offset, centre
        self.penalty = np.zeros(2 * [(len(chosen) - 1) * len(matrix)]) if penalty is None else penalty
        self._chances: tuple[bytes | None, Floats] = None, np.empty(chosen.shape)
        self._hessian: tuple[bytes | None, Floats] = None, self.penalty

    def chances(self, params: Floats) -> Floats:
        """Outcomes × rows. A call with other parameters overwrites them."""
        known, chances = self._chances

        def fill(rows: slice) -> None:
            first, odds = chances[0, rows], chances[1:, rows]
            with np.errstate(all="ignore"):  # a step that overshot is caught by its result
                np.matmul(params.reshape(len(odds), -1), self.matrix[:, rows], out=odds)
            if self.offset is not None:
                odds += self.offset[rows]
            np.exp(np.clip(odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS, out=odds), out=odds)
            odds *= np.divide(1.0, sum(odds, 1.0), out=first)

        if known != params.tobytes():
            by_blocks(fill, len(self.weight))
            self._chances = params.tobytes(), chances
        return chances

    def loglike(self, params: Floats) -> float:
        chances, gap = self.chances(params), params - self.centre

        def part(rows: slice) -> Floats:
            if self.chosen.dtype == bool:  # one logarithm a row
                return np.log(sum(chances[:, rows] * self.chosen[:, rows])) @ self.weight[rows]
            return sum(np.log(chances[:, rows]) * self.chosen[:, rows]) @ self.weight[rows]

        return float(summed(part, len(self.weight)) - gap @ self.penalty @ gap / 2)

    def score(self, params: Floats) -> Floats:
        chances = self.chances(params)

        def part(rows: slice) -> Floats:
            return ((self.chosen[1:, rows] - chances[1:, rows]) * self.weight[rows]) @ self.matrix[:, rows].T

        return summed(part, len(self.weight)).ravel() - self.penalty @ (params - self.centre)

    def hessian(self, params: Floats) -> Floats:
        chances = self.chances(params)[1:]

        def part(rows: slice) -> Floats:
            terms, blocks = self.matrix[:, rows], np.empty(2 * [len(chances), len(self.matrix)])
            for j, k in combinations_with_replacement(range(len(chances)), 2):
                weight = self.weight[rows] * chances[j, rows] * (chances[k, rows] - (j == k))
                blocks[j, :, k] = blocks[k, :, j] = block_products(terms, weight)
            return blocks.reshape(self.penalty.shape)

        if self._hessian[0] != params.tobytes():
            self._hessian = params.tobytes(), summed(part, len(self.weight)) - self.penalty
        return self._hessian[1]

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
