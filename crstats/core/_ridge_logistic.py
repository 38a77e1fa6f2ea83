"""A logistic model with a ridge on its log odds, for the shares. Import this late: statsmodels is slow to load."""

from typing import NamedTuple

import numpy as np

from crstats._errors import ConvergenceError
from crstats._types import Floats, Mask
from crstats.core._multinomial import Multinomial
from crstats.core._share_basis import NeedsDoublePrecision

_ROWS_FOR_PILOT, _PILOT_STRIDE, _RUN = 50_000, 16, 16
_MOST_STEPS_FROM_PILOT, _LONGEST_STEP_FROM_PILOT = 8, 0.5
_MOST_STEPS = 60
_LAST_STEP, _LAST_STEP_OF_PILOT = 1e-5, 5e-2  # the error that is left is about its square
_SPARED_STEP = 5e-6  # on large data, one so short is not worth another pass
_AMPLE_INFORMATION = 1e-3  # with less, as near separation, single precision cannot invert it well


class Logistic(NamedTuple):
    chosen: Mask | Floats  # outcomes × rows
    chances: Floats
    pull: Floats  # of the ridge on a row of mass 1, as outcomes but the first × terms
    inverse: Floats  # of the information

    def misfit(self, rows: slice) -> Floats:
        """Of each outcome but the first."""
        return self.chosen[1:, rows] - self.chances[1:, rows]


def fit_logistic(
    chosen: Mask | Floats, matrix: Floats, weight: Floats, ridge: float, centre: Floats, gram: Floats, start: Floats
) -> Logistic:
    """A row adds its ``weight`` times the log chance of its outcome.

    It also takes off its mass times ``ridge``/2 times the squares of its log odds beyond those of ``centre``, about
    their mean. So no coding, and no scale of the masses, matters. ``gram`` sums mass times the products of the terms.
    """
    spread = np.eye(len(centre)) - 1 / len(chosen)
    penalty, start, params = np.kron(spread, gram), start.ravel(), None
    model = Multinomial(chosen, matrix, weight, penalty=ridge * penalty, centre=centre.ravel())
    if len(weight) >= _ROWS_FOR_PILOT:
        thinned = [_thinned(each) for each in (chosen, matrix, weight)]
        firmer = max(ridge, 0.1 / len(thinned[-1])) / _PILOT_STRIDE
        pilot = Multinomial(*thinned, penalty=firmer * penalty, centre=centre.ravel())
        if (near := _maximum(pilot, start, _LAST_STEP_OF_PILOT)) is not None:
            start, params = near, _finish(model, near, _PILOT_STRIDE * pilot.hessian(near))
    if matrix.dtype == np.float32 and (params is None or _least_information(model, params) < _AMPLE_INFORMATION):
        raise NeedsDoublePrecision
    if params is None and (params := _maximum(model, start, _LAST_STEP)) is None:
        raise ConvergenceError(
            "The model that shares the failures of unknown cause did not converge. The known causes may be too "
            "few for its terms, so merge rare causes if you can. Look for wild values in the covariates, or use fewer "
            "terms in unknown_depends_on."
        )
    pull = ridge * spread @ (params.reshape(centre.shape) - centre)
    return Logistic(chosen, model.chances(params), pull, np.linalg.inv(-model.hessian(params)).astype(float))


def _thinned(values: np.ndarray) -> np.ndarray:
    """Runs of rows, unlike single ones, can be read without reading all."""
    *lines, length = values.shape
    periods = values[..., : length - length % (period := _RUN * _PILOT_STRIDE)].reshape(*lines, -1, period)
    return periods[..., :_RUN].reshape(*lines, -1)


def _least_information(model: Multinomial, params: Floats) -> float:
    """Of a row of weight 1, in any direction. With orthonormal terms it is about ¼ at best."""
    return float(np.linalg.eigvalsh(-model.hessian(params))[0] / model.weight.sum())


def _maximum(model: Multinomial, start: Floats, tolerance: float) -> Floats | None:
    return next((params for params, settled in model.climbs(start, _MOST_STEPS, tolerance) if settled), None)


def _finish(model: Multinomial, params: Floats, hessian: Floats) -> Floats | None:
    """Newton's steps from the estimate of a thinned copy, the first by the copy's Hessian."""
    for count in range(_MOST_STEPS_FROM_PILOT):
        score = model.score(params, with_hessian=count > 0)
        step = np.linalg.solve(-(model.hessian(params) if count else hessian), score)
        if (length := np.abs(step).max()) < _SPARED_STEP:
            return params
        if not length < _LONGEST_STEP_FROM_PILOT:  # a rare term, of which the copy knows too little
            return None
        params = params + step
    return None
