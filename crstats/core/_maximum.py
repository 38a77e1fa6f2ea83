"""Fitting a partial likelihood with statsmodels' Newton method, guarded against overshoot and separation."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from crstats._collinearity import find_dependence
from crstats._errors import ConvergenceError, Error, UndefinedError, listing, warn
from crstats._types import Floats, Integers, Mask
from crstats.core._likelihood import Evaluation, PartialLikelihood

_FAILURES_FOR_PILOT = 5_000
_PILOT_STRIDE = 16
_MOST_NEWTON_STEPS = 12
_MOST_EVALUATIONS = 200
_LAST_STEP = 1e-9  # in standard deviations of the covariates
# Where the likelihood rises for ever, each Newton step multiplies the variance by about e.
_STILL_GROWING = 1.5
# A leap into the flat part of the likelihood would leave only rounding error to steer by.
_MOST_GROWTH = 1e3


@dataclass(frozen=True)
class Maximum:
    coefficients: Floats
    covariance: Floats  # the inverse of the information
    loglik: float
    infinite: Integers  # −1 or +1 for a coefficient that separation drives to infinity, else 0
    notes: tuple[str, ...]
    evaluations: Callable[[], list[Evaluation]]  # of each part; they can cost another pass over the rows


@dataclass(frozen=True)
class _Point:
    coefficients: Floats
    loglik: float
    covariance: Floats
    step: Floats
    gain: float  # twice the rise that the next step promises

    @property
    def settled(self) -> bool:
        return bool(np.abs(self.step).max(initial=0) < _LAST_STEP or self.gain < 1e-18)

    @property
    def rounding(self) -> float:
        return 1e-13 * max(abs(self.loglik), 100)

    def growth_since(self, last: "_Point") -> Floats:
        return self.covariance.diagonal() / last.covariance.diagonal()

    def improves_on(self, last: "_Point") -> bool:
        # Close to the maximum, rounding hides the rise of the likelihood but not the fall of the score.
        rises = self.loglik >= last.loglik or (last.gain < 1e6 * last.rounding and self.gain < last.gain)
        return bool(self.growth_since(last).max() < _MOST_GROWTH and (rises or last.gain < last.rounding))


def maximise(
    parts: Sequence[PartialLikelihood], names: Sequence[str], outcome: str, layout: Integers | None = None
) -> Maximum:
    """Fit the product of likelihoods whose covariates have about unit scale.

    ``outcome`` is a phrase such as "cause 'relapse'". ``layout`` is that of `PartialLikelihoodModel`.
    """
    with np.errstate(all="ignore"):  # a step may overflow, which `_Fitting.visit` then sees
        fitting = _Fitting(parts, np.arange(len(names))[None] if layout is None else layout, names, outcome)
        point, diverging = fitting.run()
    notes = []
    if diverging.any():
        notes.append(
            f"For {outcome}, the estimate of {listing(fitting.named(diverging))} is infinite (separation): the "
            "likelihood keeps rising as it grows, so it has no standard error or p-value. Merge levels, leave the "
            "term out, or look for a wild value."
        )
    infinite = np.where(diverging, np.sign(point.coefficients), 0).astype(int)
    exact = diverging.any() or np.abs(point.step).max() < 1e-12
    coefficients = point.coefficients if exact else point.coefficients + point.step
    evaluations = partial(fitting.model.evaluations, coefficients)
    return Maximum(coefficients, point.covariance, point.loglik, infinite, tuple(map(warn, notes)), evaluations)


class _Fitting:
    """statsmodels' fit, with the checks before it and the rescue after it."""

    def __init__(
        self, parts: Sequence[PartialLikelihood], layout: Integers, names: Sequence[str], outcome: str
    ) -> None:
        from crstats.core._statsmodels import PartialLikelihoodModel

        self.model = PartialLikelihoodModel(parts, layout, names)
        self.names, self.outcome = names, outcome

    def run(self) -> tuple[_Point, Mask]:
        """The best point, and the coefficients that grow for ever."""
        point = first = self._start()
        # The step after one of 1e-4 is usually too small to matter.
        for tolerance in (1e-4, _LAST_STEP**0.75):
            if (fitted := self._fit(point, tolerance)) is None or not fitted.improves_on(point):
                break
            if (point := fitted).settled:
                return point, np.zeros(len(self.names), dtype=bool)
        return self._climb(point, first)

    def named(self, which: Mask) -> list[str]:
        return [name for name, picked in zip(self.names, which, strict=True) if picked]

    def visit(self, coefficients: Floats) -> _Point | None:
        """The point with its Newton step, or None where overflow or rounding has spoilt it."""
        model = self.model
        loglik, score = model.loglike(coefficients), model.score(coefficients)
        information = model.information(coefficients)
        if not np.isfinite(loglik + score.sum() + information.sum()):
            return None
        factor, singular = lapack.dpotrf(information, lower=True)
        if singular:
            return None
        root = lapack.dtrtri(factor, lower=True)[0]
        whitened = root @ score
        return _Point(coefficients, loglik, root.T @ root, root.T @ whitened, float(whitened @ whitened))

    def _start(self) -> _Point:
        """On large data, the estimate from a thinned copy saves steps on the whole. Otherwise 0."""
        parts = self.model.parts
        if sum(len(part.risk_sets.failed) for part in parts) >= _FAILURES_FOR_PILOT:
            thinned = [part.among(np.arange(0, len(part.risk_sets.rows), _PILOT_STRIDE)) for part in parts]
            with suppress(Error):  # too few failures among those rows; the full fit judges for itself
                pilot, diverging = _Fitting(thinned, self.model.layout, self.names, self.outcome).run()
                if not diverging.any() and (point := self.visit(pilot.coefficients)) is not None:
                    return point
        self._check_information(self.model.start_params)
        if (point := self.visit(self.model.start_params)) is None:
            raise ConvergenceError(
                f"For {self.outcome}, the likelihood of {listing(self.names)} is not finite. Check the data."
            )
        return point

    def _fit(self, start: _Point, tolerance: float) -> _Point | None:
        options = {"maxiter": _MOST_NEWTON_STEPS, "ridge_factor": 0, "disp": False, "warn_convergence": False}
        try:
            fitted = self.model.fit(start.coefficients, method="newton", tol=tolerance, **options)
        except np.linalg.LinAlgError:
            return None
        return self.visit(fitted.params)

    def _climb(self, last: _Point, first: _Point) -> tuple[_Point, Mask]:
        """Where statsmodels' full steps overshoot or never settle: halve each until it improves on the last."""
        step = last.step
        for _ in range(_MOST_EVALUATIONS):
            if (point := self.visit(last.coefficients + step)) is None or not point.improves_on(last):
                step = step / 2
                continue
            diverging = (point.growth_since(last) > _STILL_GROWING) & (point.gain < last.rounding)
            if point.settled or diverging.any():
                return point, diverging
            last, step = point, point.step
        terms = listing(self.named(np.abs(last.step) >= 0.1 * np.abs(last.step).max()))
        if (last.growth_since(first) > 100).any():
            reason = f"the estimate of {terms} keeps growing, as it does when a term orders the failures (separation)"
        else:
            reason = f"the estimate of {terms} does not settle"
        raise ConvergenceError(
            f"For {self.outcome}, the fit did not converge: {reason}. Look for wild values, or leave the term out."
        )

    def _check_information(self, zero: Floats) -> None:
        information = self.model.information(zero)
        remedy = "Leave it out, or use fewer terms or strata."
        flat = information.diagonal() <= 1e-12 * max(abs(self.model.loglike(zero)), 1)
        if flat.any():
            raise UndefinedError(
                f"For {self.outcome}, {listing(self.named(flat))} does not vary among those at risk at any failure, "
                f"so it has no effect to estimate. {remedy}"
            )
        if (dependence := find_dependence(information)) is not None:
            column, partners = dependence
            raise UndefinedError(
                f"For {self.outcome}, {self.names[column]!r} is collinear with "
                f"{listing(self.names[at] for at in partners)} among those at risk at the failures. {remedy}"
            )
