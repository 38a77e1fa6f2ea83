"""A logistic model of two or more groups for statsmodels, whose own multinomial model takes no weights."""

import numpy as np
from statsmodels.base.model import LikelihoodModel

from crstats._types import Floats, Integers
from crstats.core._sums import weighted_products


class WeightedMultinomial(LikelihoodModel):
    """The parameters are the coefficients of each group but the first, end to end. ``matrix`` is terms × rows."""

    def __init__(self, group: Integers, n_groups: int, matrix: Floats, mass: Floats) -> None:
        super().__init__(group, matrix.T, hasconst=True)
        self.matrix, self.mass, self.chosen = matrix, mass, group == np.arange(n_groups)[:, None]
        self._last: tuple[bytes, Floats] = b"", np.empty(0)

    def chances(self, params: Floats) -> Floats:
        """Groups × rows."""
        if self._last[0] != params.tobytes():
            odds = np.vstack([np.zeros(len(self.mass)), params.reshape(-1, len(self.matrix)) @ self.matrix])
            odds = np.exp(odds - odds.max(axis=0))
            self._last = params.tobytes(), odds / odds.sum(axis=0)
        return self._last[1]

    def loglike(self, params: Floats) -> float:
        return float(self.mass @ np.log((self.chances(params) * self.chosen).sum(axis=0)))

    def score(self, params: Floats) -> Floats:
        return (((self.chosen - self.chances(params))[1:] * self.mass) @ self.matrix.T).ravel()

    def hessian(self, params: Floats) -> Floats:
        chances = self.chances(params)[1:]
        blocks = {
            (j, k): weighted_products(self.matrix, self.mass * chances[j] * (chances[k] - (j == k)))
            for j in range(len(chances))
            for k in range(j + 1)
        }
        return np.block([[blocks[max(j, k), min(j, k)] for k in range(len(chances))] for j in range(len(chances))])
