"""The score test for adding covariate × g(t) to a fitted model, with the sandwich variance of that score."""

import numpy as np

from crstats._types import Floats, Integers
from crstats.regression._collinearity import find_dependence
from crstats.regression._subdistribution._model import Model, State, weighted_products
from crstats.regression._subdistribution._solution import Solution


def trend_scores(solution: Solution, terms: Integers, trend: Floats) -> tuple[Floats, Floats, Floats]:
    """Σ_t g(t) × the terms' residuals at t, its covariance given that β was estimated, and its information."""
    fitted, size = solution.state, len(solution.state.coefficients)
    model = fitted.model
    multipliers = np.array([*model.multipliers, *[trend] * len(terms)])
    larger = Model(model.risk_sets, np.vstack([model.matrix, model.matrix[terms]]), multipliers)
    # The added coefficients are 0, so the relative risks are the fitted ones and every sum stays as cheap.
    state = State(larger, np.append(fitted.coefficients, np.zeros(len(terms))), fitted.risks)
    adjusted = np.hstack([-state.information[size:, :size] @ solution.inverse, np.eye(len(terms))])
    covariance = weighted_products(state.influence(), model.risk_sets.counts, adjusted)
    return adjusted @ state.score, covariance, np.diag(state.information)[size:]


def chi_square(score: Floats, covariance: Floats, information: Floats, part: Integers) -> float:
    """The statistic for some of the scores, or NaN if their covariance is singular."""
    score, covariance = score[part], covariance[np.ix_(part, part)]
    if (np.diag(covariance) <= 1e-12 * np.maximum(information[part], 1)).any() or find_dependence(covariance):
        return np.nan
    return float(score @ np.linalg.solve(covariance, score))
