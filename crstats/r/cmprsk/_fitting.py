"""Fitting as ``crr`` does: from matrices, with its starting values and its stopping rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._errors import ConvergenceError, InputError, listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._maximum import maximise
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.formula._time_varying import check_function_values
from crstats.r.cmprsk._inputs import read_matrix
from crstats.regression.fine_gray._solution import Scaling, Solution, standardise_functions

_SUFFICIENT_RISE = 1e-4  # Armijo's constant
_MOST_HALVINGS = 60
_NOTABLY_SHORT = 0.01  # standard errors


@dataclass(frozen=True)
class Covariates:
    names: list[str]
    matrix: Floats  # those of cov1, then those of cov2, × the sample's rows
    n_varying: int


def read_covariates(cohort: Cohort, kept: Mask, given: Mapping[str, Any]) -> tuple[Cohort, Covariates]:
    """The sample without rows that miss a covariate, and ``cov1`` and ``cov2`` in its order."""
    read = {argument: read_matrix(values, argument) for argument, values in given.items() if values is not None}
    if not read:
        raise InputError("crr needs covariates: give cov1, cov2 or both.")
    rows = np.flatnonzero(kept).take(cohort.rows.position)
    for argument, (_, matrix) in read.items():
        if matrix.shape[1] != len(kept):
            raise InputError(
                f"{argument} has {plural(matrix.shape[1], 'row')} and ftime has {len(kept):,} values. "
                "Give one row per subject and one column per covariate."
            )
    missing: dict[Label, Mask] = {
        argument: np.isnan(matrix.sum(axis=0)).take(rows) for argument, (_, matrix) in read.items()
    }
    cohort, complete = cohort.without_missing(missing)
    names = [name for names, _ in read.values() for name in names]
    matrix = np.vstack([matrix.take(rows[complete], axis=1) for _, matrix in read.values()])
    return cohort, Covariates(names, matrix, len(read["cov2"][0]) if "cov2" in read else 0)


def build_model(
    rows: Rows, status: int, groups: Integers | None, covariates: Covariates, tf: Any
) -> tuple[PartialLikelihood, Scaling, list[str]]:
    """The standardised model, and its terms as R names them."""
    if bool(covariates.n_varying) != (tf is not None) or not (tf is None or callable(tf)):
        raise InputError("cov2 and tf go together: tf is a function of the failure times, with a column per covariate.")
    sets, names = SubdistributionRiskSets(rows, status, groups, zero_as_cmprsk=True), list(covariates.names)
    functions = np.empty((0, len(sets.time)))
    if covariates.n_varying:
        with np.errstate(all="ignore"):
            returned = tf(sets.time.copy())
        functions = check_function_values(returned, sets.time, "tf", covariates.n_varying)
        labels = getattr(returned, "columns", [None] * len(functions))
        for position, label in enumerate(labels):
            names[position - len(functions)] += (
                f"*{label}" if label and isinstance(label, str) else f"*tf{position + 1}"
            )

    matrix = covariates.matrix
    if (constant := np.ptp(matrix, axis=1) == 0).any():
        raise InputError(
            f"The design is singular: {listing(np.array(names)[constant].tolist())} has the same value in every row in "
            "use. Leave it out. The model has no intercept, so drop that column of a model matrix too."
        )
    centre, spread = matrix.mean(axis=1), matrix.std(axis=1)
    multipliers, size = standardise_functions(functions)
    return (
        PartialLikelihood(sets, (matrix - centre[:, None]) / spread[:, None], multipliers),
        Scaling(centre, spread, size),
        names,
    )


def read_start(init: Any, n_terms: int) -> Floats:
    try:
        start = np.zeros(n_terms) if init is None else np.array(init, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        start = np.empty(0)
    if len(start) != n_terms or not np.isfinite(start).all():
        raise InputError(f"init must hold {plural(n_terms, 'finite number')}, one for each column of cov1 and cov2.")
    return start


def iterate(
    model: PartialLikelihood, scaling: Scaling, start: Floats, gtol: float, maxiter: int
) -> tuple[Solution, bool]:
    """Newton's method with step halving, and whether it met ``gtol`` within ``maxiter`` steps."""

    def converged(fitted: Evaluation) -> bool:
        sizes = np.abs(fitted.score * scaling.scale) * np.maximum(np.abs(fitted.coefficients / scaling.scale), 1)
        return bool(sizes.max() < gtol * max(abs(fitted.loglik), 1))

    with np.errstate(all="ignore"):
        fitted = model.at(start * scaling.scale)
        if not _usable(fitted):
            raise InputError("At init the likelihood overflows or is flat. Start nearer to 0, or leave init out.")
        for _ in range(maxiter):
            if converged(fitted) or (better := _step(fitted)) is None:
                break
            fitted = better
        return Solution(fitted, scaling), converged(fitted)


def _usable(fitted: Evaluation) -> bool:
    finite = np.isfinite(fitted.loglik) and np.isfinite(fitted.information).all()
    return bool(finite and np.linalg.eigvalsh(fitted.information)[0] > 0)


def _step(fitted: Evaluation) -> Evaluation | None:
    step = np.linalg.solve(fitted.information, fitted.score)
    rounding = 1e-14 * max(abs(fitted.loglik), 1)
    for _ in range(_MOST_HALVINGS):
        trial = fitted.likelihood.at(fitted.coefficients + step)
        if trial.loglik >= fitted.loglik + _SUFFICIENT_RISE * (step @ fitted.score) - rounding and _usable(trial):
            return trial
        step /= 2
    return None


def fit_crr(
    model: PartialLikelihood,
    scaling: Scaling,
    names: list[str],
    outcome: str,
    start: Floats,
    gtol: float,
    maxiter: int,
    variance: bool,
) -> tuple[Solution, bool, tuple[str, ...]]:
    """R's iterate, whether R would call it converged, and warnings from comparing it with the true maximum."""
    try:
        best = maximise([model], names, outcome)  # names the terms of a singular design
        notes = best.notes
    except ConvergenceError as error:
        best, notes = None, (warn(str(error)),)
    solution, converged = iterate(model, scaling, start, gtol, maxiter)
    if best is None or notes or maxiter == 0:
        return solution, converged, notes

    short = np.abs(best.coefficients - solution.fitted.coefficients) / np.sqrt(np.diag(best.covariance))
    where = f"the estimate of {names[short.argmax()]!r} is {short.max():.2g} standard errors from the maximum"
    if not converged:
        remedy = "Raise maxiter, or loosen gtol if that distance is negligible."
        notes = (warn(f"crr did not converge in {plural(maxiter, 'iteration')}: {where}. {remedy}"),)
    elif short.max() > _NOTABLY_SHORT:
        notes = (warn(f"crr met gtol={gtol:g}, but {where}. Lower gtol, or rescale very small covariates."),)
    return solution, converged, notes + (solution.check_variance(names, outcome) if variance else ())
