"""Maximising a concave partial likelihood with statsmodels' Newton method, guarded against overshoot and separation."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from crstats._errors import ConvergenceError, UndefinedError, listing, warn
from crstats._types import Floats, Integers
from crstats.regression._collinearity import find_dependence

_MOST_EVALUATIONS = 200
_LAST_STEP = 1e-9  # in standard deviations of the covariates
# Where the likelihood rises for ever, each Newton step multiplies the variance by about e.
_STILL_GROWING = 1.5
# A leap into the flat part of the likelihood would leave only rounding error to steer by.
_MOST_GROWTH = 1e3


@dataclass(frozen=True)
class Evaluation:
    loglik: float
    score: Floats
    information: Floats


@dataclass(frozen=True)
class Maximum:
    coefficients: Floats
    covariance: Floats  # the inverse of the information
    loglik: float
    iterations: int
    infinite: Integers  # −1 or +1 for a coefficient that separation drives to infinity, else 0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Point:
    coefficients: Floats
    loglik: float
    covariance: Floats
    step: Floats
    gain: float  # twice the rise that the next step promises


class _Restart(Exception):
    """Ends a run of statsmodels' optimiser, which cannot shorten a step itself."""


def maximise(
    evaluate: Callable[[Floats], Evaluation],
    names: Sequence[str],
    *,
    outcome: str,
    start: Floats | None = None,
    quiet: bool = False,
) -> Maximum:
    """Find the maximum for covariates of about unit scale. ``outcome`` is a phrase such as "cause 'relapse'"."""
    climb = _Climb(evaluate, names, outcome, start)
    while not climb.finished:
        with suppress(_Restart), np.errstate(all="ignore"):
            # The step after one of this size is usually too small to matter, which ``finished`` then verifies.
            climb.model.fit(
                climb.point.coefficients,
                method="newton",
                tol=1e-4,
                ridge_factor=0,
                callback=climb.watch,
                disp=False,
                warn_convergence=False,
            )
    point, notes = climb.point, []
    if climb.diverging.any():
        notes.append(
            f"For {outcome}, the estimate of {listing(climb.named(climb.diverging))} is infinite (separation): the "
            "likelihood keeps rising as it grows, so it has no standard error or p-value. Merge levels, leave the "
            "term out, or look for a wild value."
        )
    infinite = np.where(climb.diverging, np.sign(point.coefficients), 0).astype(int)
    coefficients = point.coefficients if notes else point.coefficients + point.step
    kept = tuple(notes if quiet else map(warn, notes))
    return Maximum(coefficients, point.covariance, point.loglik, climb.iterations, infinite, kept)


class _Climb:
    """The best point so far, and the checks of each step that statsmodels proposes."""

    def __init__(
        self, evaluate: Callable[[Floats], Evaluation], names: Sequence[str], outcome: str, start: Floats | None
    ) -> None:
        from crstats.regression._statsmodels import PartialLikelihoodModel

        self.model = PartialLikelihoodModel(evaluate)
        self.names, self.outcome = names, outcome
        self.iterations = self.evaluations = 0
        self.diverging = np.zeros(len(names), dtype=bool)
        point = None if start is None else self._visit(start)
        if point is None:
            self._check_information(self.model.evaluate(np.zeros(len(names))))
            point = self._visit(np.zeros(len(names)))
        if point is None:
            raise ConvergenceError(f"For {outcome}, the likelihood of {listing(names)} is not finite. Check the data.")
        self.first = self.point = point

    @property
    def finished(self) -> bool:
        settled = np.abs(self.point.step).max(initial=0) < _LAST_STEP or self.point.gain < 1e-18
        return bool(settled or self.diverging.any())

    def named(self, which: np.ndarray) -> list[str]:
        return [name for name, picked in zip(self.names, which, strict=True) if picked]

    def watch(self, proposal: Floats) -> None:
        last, shortened = self.point, False
        rounding = 1e-13 * max(abs(last.loglik), 100)
        while True:
            point = self._visit(proposal)
            if point is not None:
                growth = np.diag(point.covariance) / np.diag(last.covariance)
                # Close to the maximum, rounding hides the rise of the likelihood but not the fall of the score.
                rises = point.loglik >= last.loglik or (last.gain < 1e6 * rounding and point.gain < last.gain)
                if growth.max() < _MOST_GROWTH and (rises or last.gain < rounding):
                    break
            proposal, shortened = (proposal + last.coefficients) / 2, True
        self.point = point
        self.iterations += 1
        self.diverging = (growth > _STILL_GROWING) & (point.gain < rounding)
        if shortened or self.diverging.any():
            raise _Restart

    def _visit(self, coefficients: Floats) -> _Point | None:
        """The point with its Newton step, or None where overflow or rounding has spoilt it."""
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            raise self._failure()
        found = self.model.evaluate(coefficients)
        if not all(np.isfinite(part).all() for part in (found.loglik, found.score, found.information)):
            return None
        try:
            root = np.linalg.inv(np.linalg.cholesky(found.information))
            step = np.linalg.solve(found.information, found.score).astype(float)  # as statsmodels will
        except np.linalg.LinAlgError:
            return None
        whitened = root @ found.score
        return _Point(coefficients, found.loglik, root.T @ root, step, float(whitened @ whitened))

    def _check_information(self, found: Evaluation) -> None:
        remedy = "Leave it out, or use fewer terms or strata."
        flat = np.diag(found.information) <= 1e-12 * max(abs(found.loglik), 1)
        if flat.any():
            raise UndefinedError(
                f"For {self.outcome}, {listing(self.named(flat))} does not vary among those at risk at any failure, "
                f"so it has no effect to estimate. {remedy}"
            )
        if (dependence := find_dependence(found.information)) is not None:
            column, partners = dependence
            raise UndefinedError(
                f"For {self.outcome}, {self.names[column]!r} is collinear with "
                f"{listing(self.names[at] for at in partners)} among those at risk at the failures. {remedy}"
            )

    def _failure(self) -> ConvergenceError:
        moving = np.abs(self.point.step)
        terms = listing(self.named(moving >= 0.1 * moving.max()))
        if (np.diag(self.point.covariance) > 100 * np.diag(self.first.covariance)).any():
            reason = f"the estimate of {terms} keeps growing, as it does when a term orders the failures (separation)"
        else:
            reason = f"the estimate of {terms} does not settle"
        return ConvergenceError(
            f"For {self.outcome}, the fit did not converge: {reason}. Look for wild values, or leave the term out."
        )
