"""How near risks are to what happened: regressions and a smooth curve of pseudo-values (van Geloven et al., 2022)."""

import numpy as np

from crstats._types import Floats
from crstats.core._limits import risk_of_log_hazard
from crstats.core._sandwich import Units
from crstats.effects.scores._weighting import Outcome

NEAREST_TO_CERTAIN = 1e-9  # risks of 0 and 1 have no place on the scale of the regression
_STEP = 1e-6
_FLAT = 1e-9  # the curvature per subject below which a fit has run off to infinity
_CURVE_POINTS = 50
_CURVE_RANGE = (0.025, 0.975)


def calibration_line(outcome: Outcome, pseudo: Floats, risk: Floats, *, slope: bool) -> tuple[float, Floats]:
    """The intercept a of cloglog E(pseudo) = a + cloglog(risk), or the slope b of a + b cloglog(risk).

    The fit is by least squares. It gives NaN if there is no finite solution.
    """
    from scipy import optimize

    offset = np.log(-np.log1p(-np.clip(risk, NEAREST_TO_CERTAIN, 1 - NEAREST_TO_CERTAIN)))
    mass, undefined = outcome.mass, (np.nan, np.full(len(risk), np.nan))
    spread, observed = (offset.std() if slope else 1.0), np.average(pseudo, weights=mass)
    if spread < 1e-8 or len(risk) < 2:
        return undefined
    design = np.array([np.ones(len(risk)), (offset - offset.mean()) / spread] if slope else [np.ones(len(risk))])
    # Starting from the observed risk keeps a badly calibrated model off the flat tails.
    level = np.log(-np.log1p(-observed))
    start = [level, 0.0] if slope else [level - np.log(np.average(np.exp(offset), weights=mass))]
    fixed, root = (0.0 if slope else offset), np.sqrt(mass)
    found = optimize.least_squares(
        lambda beta: root * (risk_of_log_hazard(fixed + beta @ design)[0] - pseudo),
        start,
        lambda beta: (root * risk_of_log_hazard(fixed + beta @ design)[1] * design).T,
        method="lm",
        ftol=1e-14,
        xtol=1e-12,
    )
    linear = fixed + found.x @ design
    fitted, rise = risk_of_log_hazard(linear)
    bend = rise * (1 - np.exp(np.minimum(linear, 700)))
    curvature = (design * mass * (rise**2 - (pseudo - fitted) * bend)) @ design.T
    if not found.success or np.linalg.eigvalsh(curvature)[0] < _FLAT * mass.sum():
        return undefined
    lever = np.linalg.inv(curvature)[-1] @ design * rise / spread
    return float(found.x[-1] / spread), lever * (pseudo - fitted) + through_others(outcome, lever)


def through_others(outcome: Outcome, lever: Floats) -> Floats:
    """Each row's derivative of Σ mass × lever × pseudo-value, by way of the pseudo-values (Overgaard et al., 2017).

    Pseudo-values are first derivatives, and second derivatives are symmetric. So this is how the row's own value
    changes when all masses move along the lever.
    """
    step = _STEP / np.abs(lever).max()
    return (outcome.reweighted(1 + step * lever).derivatives(outcome.case) - outcome.derivatives(outcome.case)) / step


def smooth_calibration(outcome: Outcome, pseudo: Floats, risk: Floats, span: float) -> tuple[Floats, Floats, Floats]:
    """A grid of risks, and at each the local line through the nearest pseudo-values, with its standard error."""
    mass, units = outcome.mass, Units.of(outcome.rows)
    shares = np.linspace(*_CURVE_RANGE, _CURVE_POINTS)
    grid = np.unique(np.quantile(risk, shares, weights=mass, method="inverted_cdf"))
    order = np.argsort(risk)
    ordered, below = risk.take(order), np.cumsum(mass.take(order)) / mass.sum()
    estimates, errors = np.empty((2, len(grid)))
    for place, centre in enumerate(grid):
        # The window holds the share `span` of the subjects, and at least the middle of it is the centre's own.
        middle = np.clip(below[np.searchsorted(ordered, centre, side="right") - 1], span / 2, 1 - span / 2)
        ends = ordered.take(np.searchsorted(below, [middle - span / 2, middle + span / 2]), mode="clip")
        distance = (risk - centre) / max(np.abs(ends - centre).max(), 1e-12)
        kernel = np.maximum(1 - np.abs(distance) ** 3, 0.0) ** 3
        design = np.array([kernel, kernel * distance])
        bread = np.linalg.pinv((design * mass) @ np.transpose([np.ones(len(risk)), distance]), rcond=1e-10)
        estimates[place], tilt = bread @ (design @ (mass * pseudo))
        residuals = pseudo - estimates[place] - tilt * distance
        errors[place] = np.linalg.norm(units.totals(bread[0] @ design * residuals))
    return grid, estimates, errors
