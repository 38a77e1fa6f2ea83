"""A logistic model with a ridge on its log odds, for the shares. Import this late: statsmodels is slow to load."""

from typing import NamedTuple

import numpy as np

from crstats._errors import ConvergenceError
from crstats._types import Floats, Mask
from crstats.core._multinomial import Multinomial

_ROWS_FOR_PILOT, _PILOT_STRIDE, _LONGEST_PILOT_STEP = 50_000, 16, 0.5
_MOST_STEPS = 60
_LAST_STEP, _LAST_STEP_IF_LARGE = 1e-5, 3e-3  # the error that is left is about its square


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
    penalty, start, tolerance = np.kron(spread, gram), start.ravel(), _LAST_STEP
    model = Multinomial(chosen, matrix, weight, penalty=ridge * penalty, centre=centre.ravel())
    if len(weight) >= _ROWS_FOR_PILOT:
        thinned = [each[..., ::_PILOT_STRIDE].copy() for each in (chosen, matrix, weight)]
        firmer = max(ridge, 0.1 / len(thinned[-1])) / _PILOT_STRIDE
        pilot = Multinomial(*thinned, penalty=firmer * penalty, centre=centre.ravel())
        start, tolerance = _start_from(pilot, model, start), _LAST_STEP_IF_LARGE
    if (params := _maximum(model, start, tolerance)) is None:
        raise ConvergenceError(
            "The model that shares the failures of unknown cause did not converge. Look for wild values in the "
            "covariates, or use fewer terms in unknown_depends_on."
        )
    pull = ridge * spread @ (params.reshape(centre.shape) - centre)
    return Logistic(chosen, model.chances(params), pull, np.linalg.inv(-model.hessian(params)).astype(float))


def _maximum(model: Multinomial, start: Floats, tolerance: float) -> Floats | None:
    return next((params for params, settled in model.climbs(start, _MOST_STEPS, tolerance) if settled), None)


def _start_from(pilot: Multinomial, model: Multinomial, start: Floats) -> Floats:
    """The estimate of a thinned copy, and one step on the whole by the copy's Hessian. One more step then suffices."""
    if (params := _maximum(pilot, start, 1e-2)) is None:
        return start
    step = np.linalg.solve(-_PILOT_STRIDE * pilot.hessian(params), model.score(params))
    # A long step shows a rare term, of which the copy knows too little.
    return params + step if np.abs(step).max() < _LONGEST_PILOT_STEP else params
