"""A weighted logistic regression with an offset. Import this late: statsmodels is slow to load."""

import numpy as np
from scipy import special

from crstats._types import Floats, Mask
from crstats.effects.groups._multinomial import WeightedMultinomial

_MOST_STEPS = 15  # which leave a chance that separation drives to 0 or 1 within about 1e-7 of it


class _Logistic(WeightedMultinomial):
    offset: Floats | float = 0.0

    def chances(self, params: Floats) -> Floats:
        chance = special.expit(params @ self.matrix + self.offset)
        return np.array([1 - chance, chance])


def fit_binary(hit: Mask, matrix: Floats, mass: Floats, offset: Floats | float = 0.0) -> tuple[Floats, bool]:
    """The coefficients of terms × rows, and whether they are at a maximum. They are NaN if the fit broke down."""
    model = _Logistic(hit.astype(np.intp), 2, matrix, mass)
    model.offset, start = offset, np.zeros(len(matrix))
    options = {"disp": False, "warn_convergence": False, "skip_hessian": True}
    found = start + np.nan
    with np.errstate(all="ignore"):
        # Newton's full steps can overshoot from afar. A search along each step then finds a better start.
        for searching in (False, True):
            try:
                begin = model.fit(start, method="bfgs", **options).params if searching else start
                fitted = model.fit(begin, "newton", _MOST_STEPS, tol=1e-8, ridge_factor=0, **options)
            except np.linalg.LinAlgError:
                continue
            if model.loglike(fitted.params) >= model.loglike(start) - 1e-9 * mass.sum():
                return fitted.params, bool(fitted.mle_retvals["converged"])
    return found, False
