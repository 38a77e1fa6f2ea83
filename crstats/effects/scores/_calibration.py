"""How near risks are to what happened: regressions and a smooth curve of pseudo-values (van Geloven et al., 2022)."""

import numpy as np

from crstats._types import Floats, Mask
from crstats.core._limits import risk_of_log_hazard
from crstats.core._sandwich import Units
from crstats.effects.scores._weighting import Outcome

FEW_TO_CALIBRATE = 50  # cases or controls, below which the limits of the slope and the curve cover too rarely
_STEP = 1e-6
_FLAT = 1e-9  # the curvature per subject below which a fit has run off to infinity
_CURVE_POINTS = 50
_CURVE_RANGE = (0.025, 0.975)


def uncertain(risk: Floats) -> Mask:
    """Risks of 0 and 1 have no place on the scale of the regression."""
    return (risk > 0) & (risk < 1)


def varies(outcome: Outcome, risk: Floats, among: Mask) -> bool:
    """Whether these rows' risks differ within some fold."""
    fold, values = outcome.fold[among], risk[among]
    one_of_each = np.zeros(len(outcome.fold_mass))
    one_of_each[fold] = values
    return not np.allclose(values, one_of_each.take(fold), rtol=1e-8, atol=0)


def calibration_line(outcome: Outcome, pseudo: Floats, risk: Floats, *, slope: bool) -> tuple[float, Floats]:
    """The intercept a of cloglog E(pseudo) = a + cloglog(risk), or the slope b of a + b cloglog(risk).

    The fit is by least squares, and that of the slope has an intercept for each fold. It gives NaN if there is no
    finite solution.
    """
    from scipy import optimize

    fold, undefined = outcome.fold * slope, (np.nan, np.full(len(risk), np.nan))
    kept = uncertain(risk)
    total, cases, controls, observed = (
        np.bincount(fold, outcome.mass * kept * each) for each in (1, outcome.case, outcome.control, pseudo)
    )
    # The intercept of any other fold is infinite, so it says nothing of the slope.
    mixed = (cases > 0) & (controls > 0) & (observed > 0) & (observed < total)
    kept &= mixed.take(fold)
    if not kept.any() or (slope and not varies(outcome, risk, kept)):
        return undefined
    mass, pseudo, offset = outcome.mass[kept], pseudo[kept], np.log(-np.log1p(-risk[kept]))
    design, spread = (fold[kept] == np.flatnonzero(mixed)[:, None]).astype(float), 1.0
    # Starting from the observed risk keeps a badly calibrated model off the flat tails.
    start = np.log(-np.log1p(-observed[mixed] / total[mixed]))
    if slope:
        centred = offset - (design @ offset / design.sum(axis=1)) @ design
        spread = centred.std()
        design, start = np.vstack([design, centred / spread]), np.append(start, 0.0)
    else:
        start -= np.log(np.average(np.exp(offset), weights=mass))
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
    # A fold's intercept may still run off to infinity, which leaves the others as they are.
    by_fold = np.diag(curvature)[:-1]
    mixing = np.divide(curvature[-1, :-1], by_fold, out=np.zeros(len(by_fold)), where=by_fold > _FLAT * mass.sum())
    information = curvature[-1, -1] - mixing @ curvature[-1, :-1]
    if not found.success or information < _FLAT * mass.sum():
        return undefined
    lever, residuals = np.zeros((2, len(risk)))
    lever[kept], residuals[kept] = np.append(-mixing, 1.0) @ design * rise / (information * spread), pseudo - fitted
    return float(found.x[-1] / spread), lever * residuals + through_others(outcome, lever)


def through_others(outcome: Outcome, lever: Floats) -> Floats:
    """Each row's derivative of Σ mass × lever × pseudo-value, by way of the pseudo-values (Overgaard et al., 2017).

    Pseudo-values are first derivatives, and second derivatives are symmetric. So this is how the row's own value
    changes when all masses move along the lever.
    """
    step = _STEP / np.abs(lever).max()
    return (outcome.reweighted(1 + step * lever).derivatives(outcome.case) - outcome.derivatives(outcome.case)) / step


def smooth_calibration(outcome: Outcome, pseudo: Floats, risk: Floats, span: float) -> tuple[Floats, Floats, Floats]:
    """A grid of risks, and at each the local line through the nearest pseudo-values, with its standard error.

    That is NaN where the window holds no case or no control, since the spread of the outcomes is unknown there.
    """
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
        mixed = kernel @ outcome.case > 0 and kernel @ outcome.control > 0
        errors[place] = np.linalg.norm(units.totals(bread[0] @ design * residuals)) if mixed else np.nan
    return grid, estimates, errors
