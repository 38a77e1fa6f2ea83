"""A weighted logistic regression with an offset. Import this late: statsmodels is slow to load."""

import numpy as np

from crstats._types import Floats, Mask
from crstats.core._multinomial import Multinomial

_MOST_STEPS = 15  # which leave a chance that separation drives to 0 or 1 within about 1e-7 of it


def fit_binary(hit: Mask, matrix: Floats, mass: Floats, offset: Floats | None = None) -> tuple[Floats, bool]:
    """The coefficients of terms × rows, and whether they are at a maximum. They are NaN if the fit broke down."""
    model, start = Multinomial(np.array([~hit, hit]), matrix, mass, offset=offset), np.zeros(len(matrix))
    least = model.loglike(start) - 1e-9 * mass.sum()
    climbs = model.climbs(start, _MOST_STEPS, 1e-8)
    return next((found for found in climbs if model.loglike(found[0]) >= least), (start + np.nan, False))
