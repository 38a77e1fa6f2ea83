"""The score test for adding terms × g(t) to a fitted model (Grambsch and Therneau, 1994)."""

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._collinearity import find_dependence
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._sums import weighted_products


class TrendScores:
    """Σ_t g(t) × the terms' residuals at t, and their covariance given that the coefficients were estimated.

    ``inverse`` is that of the fit's information. With ``sandwich``, the covariance comes from the score residuals.
    """

    def __init__(self, fitted: Evaluation, inverse: Floats, terms: Integers, trend: Floats, *, sandwich: bool) -> None:
        model, size = fitted.likelihood, len(fitted.coefficients)
        multipliers = np.array([*model.multipliers, *[trend] * len(terms)])
        larger = PartialLikelihood(
            model.risk_sets, np.vstack([model.matrix, model.matrix[terms]]), multipliers, model.efron
        )
        # The added coefficients are 0, so the relative risks are the fitted ones and every sum stays as cheap.
        there = Evaluation(larger, np.append(fitted.coefficients, np.zeros(len(terms))), fitted.risks)
        adjusted = np.hstack([-there.information[size:, :size] @ inverse, np.eye(len(terms))])
        self.score, self._information = there.score[size:], np.diag(there.information)[size:]
        if sandwich:
            self.covariance = weighted_products(there.score_residuals(), model.risk_sets.counts, adjusted)
        else:
            self.covariance = adjusted @ there.information[:, size:]

    def chi_square(self, part: Integers | slice) -> float:
        """The statistic for some of the scores, or NaN if their covariance is singular."""
        score, covariance = self.score[part], self.covariance[part][:, part]
        noise = 1e-11 * np.maximum(self._information[part], 1)
        if (np.diag(covariance) <= noise).any() or find_dependence(covariance):
            return np.nan
        return float(score @ np.linalg.solve(covariance, score))
