"""A logistic model with a ridge on its log odds, fitted by statsmodels. Import this late: that is slow to load."""

import warnings
from contextlib import suppress
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from statsmodels.base.model import LikelihoodModel

from crstats._errors import ConvergenceError
from crstats._types import Floats, Integers

_ROWS_FOR_PILOT, _PILOT_STRIDE = 50_000, 16
_BLOCK, _LARGEST_LOG_ODDS = 1 << 12, 300.0
_MOST_STEPS = 60
_LAST_STEP, _LAST_STEP_IF_LARGE = 1e-5, 3e-3  # the error that is left is about its square


class Logistic(NamedTuple):
    chances: Floats  # outcomes × rows
    misfit: Floats  # of each outcome but the first, times the rows' factors
    residuals: Floats  # with the ridge's part. Times the terms, they are the score's derivatives in the rows' masses
    inverse: Floats  # of the information


class _Point(NamedTuple):
    loglik: float
    score: Floats
    hessian: Floats
    chances: Floats


class RidgeMultinomial(LikelihoodModel):
    """The parameters are the coefficients of each outcome but the first, end to end. ``matrix`` is terms × rows.

    A row adds its mass times: its ``factor`` times the log chance of its outcome, less ``ridge``/2 times the squares of
    its log odds beyond those of ``centre``, about their mean. So no coding, and no scale of the masses, matters.
    ``gram`` holds the sums of mass times the products of the terms.
    """

    def __init__(
        self,
        outcome: Integers,
        matrix: Floats,
        mass: Floats,
        factor: Floats | float,
        ridge: float,
        centre: Floats,
        gram: Floats,
    ) -> None:
        super().__init__(np.zeros(1))
        self.matrix, self.centre, self.weight = matrix, centre, mass * factor
        self.chosen = outcome == np.arange(len(centre) + 1)[:, None]
        self.spread = ridge * (np.eye(len(centre)) - 1 / len(self.chosen))
        self.penalty = np.kron(self.spread, gram)
        self._latest: tuple[bytes, _Point] | None = None

    def at(self, params: Floats) -> _Point:
        """All of it comes from one pass over the rows, in blocks that stay in the processor's cache."""
        if self._latest is not None and self._latest[0] == params.tobytes():
            return self._latest[1]
        gap, (n_lines, size) = params - self.centre.ravel(), self.centre.shape
        loglik, score, hessian = -gap @ self.penalty @ gap / 2, -self.penalty @ gap, -self.penalty
        chances, blocks = np.empty(self.chosen.shape), hessian.reshape(n_lines, size, n_lines, size)
        for rows in (slice(start, start + _BLOCK) for start in range(0, len(self.weight), _BLOCK)):
            terms, weight, chosen, own = (
                self.matrix[:, rows],
                self.weight[rows],
                self.chosen[1:, rows],
                chances[:, rows],
            )
            log_odds = np.minimum(params.reshape(n_lines, size) @ terms, _LARGEST_LOG_ODDS)
            total = 1 + np.exp(log_odds, out=own[1:]).sum(axis=0)
            own[0] = 1.0
            own /= total
            loglik += weight @ ((log_odds * chosen).sum(axis=0) - np.log(total))
            score += (((chosen - own[1:]) * weight) @ terms.T).ravel()
            for j, k in combinations_with_replacement(range(n_lines), 2):
                blocks[j, :, k] += (terms * (weight * own[j + 1] * (own[k + 1] - (j == k)))) @ terms.T
        self._latest = params.tobytes(), _Point(float(loglik), score, np.triu(hessian) + np.triu(hessian, 1).T, chances)
        return self._latest[1]

    def loglike(self, params: Floats) -> float:
        return self.at(params).loglik

    def score(self, params: Floats) -> Floats:
        return self.at(params).score

    def hessian(self, params: Floats) -> Floats:
        return self.at(params).hessian

    def maximum(self, start: Floats, tolerance: float) -> Floats | None:
        """Newton's full steps can overshoot from afar. A trust region then finds a better start."""
        options = {"disp": False, "warn_convergence": False, "skip_hessian": True}
        for searching in (False, True):
            with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(np.linalg.LinAlgError, ValueError):
                warnings.simplefilter("ignore")
                if searching:
                    start = self.fit(start, "minimize", 200, min_method="trust-exact", **options).params
                fitted = self.fit(start, "newton", _MOST_STEPS, tol=tolerance, ridge_factor=0, **options)
                if fitted.mle_retvals["converged"] and np.isfinite(fitted.params).all():
                    return np.asarray(fitted.params)
        return None


def fit_logistic(
    outcome: Integers,
    matrix: Floats,
    mass: Floats,
    factor: Floats | float,
    ridge: float,
    centre: Floats,
    gram: Floats,
    start: Floats,
) -> Logistic:
    """On large data, the estimate from a thinned copy saves steps on the whole."""
    start, tolerance = start.ravel(), _LAST_STEP
    if len(mass) >= _ROWS_FOR_PILOT:
        whole: list[np.ndarray] = [outcome, matrix, mass, np.broadcast_to(factor, mass.shape)]
        own, terms, masses, factors = (each[..., ::_PILOT_STRIDE].copy() for each in whole)
        pilot = RidgeMultinomial(
            own, terms, masses, factors, max(ridge, 0.1 / len(own)), centre, gram / _PILOT_STRIDE
        ).maximum(start, 1e-2)
        start, tolerance = start if pilot is None else pilot, _LAST_STEP_IF_LARGE
    model = RidgeMultinomial(outcome, matrix, mass, factor, ridge, centre, gram)
    if (params := model.maximum(start, tolerance)) is None:
        raise ConvergenceError(
            "The model that shares the failures of unknown cause did not converge. Look for wild values in the "
            "covariates, or use fewer terms in unknown_depends_on."
        )
    _, _, hessian, chances = model.at(params)
    misfit = (model.chosen[1:] - chances[1:]) * factor
    pull = (model.spread @ (params.reshape(centre.shape) - centre)) @ matrix
    return Logistic(chances, misfit, misfit - pull, np.linalg.inv(-hessian).astype(float))
