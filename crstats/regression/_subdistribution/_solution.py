"""Fitting the model, its sandwich variance, and the way back from standardised covariates to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crstats._errors import Error, UndefinedError, listing, plural, warn
from crstats._types import Floats
from crstats.regression._coefficients import too_few_failures
from crstats.regression._collinearity import find_dependence
from crstats.regression._optimiser import Evaluation, Maximum, maximise
from crstats.regression._subdistribution._model import Model, State, weighted_products
from crstats.regression._subdistribution._risk_sets import FAILED, build_risk_sets

_FAILURES_FOR_PILOT = 5_000
_PILOT_STRIDE = 16
_COLLAPSED = 0.25  # the sandwich variance as a share of the inverse information


@dataclass(frozen=True)
class Units:
    """The user's covariates are ``matrix * spread + centre``, and their functions of time ``multipliers * size``."""

    centre: Floats
    spread: Floats
    size: Floats

    @property
    def scale(self) -> Floats:
        """What each of the user's coefficients is multiplied by in the standardised model."""
        return self.spread * np.concatenate([np.ones(len(self.spread) - len(self.size)), self.size])


def standardise_functions(functions: Floats) -> tuple[Floats, Floats]:
    """Functions of time (terms × failure times) divided by their mean size, and that size."""
    size = np.abs(functions).mean(axis=1) if len(functions) else np.empty(0)
    size[size == 0] = 1.0
    return functions / size[:, None], size


def find_maximum(model: Model, names: Sequence[str], outcome: str, *, quiet: bool = False) -> tuple[Maximum, State]:
    """The maximum of the weighted partial likelihood, and the model there."""
    latest: list[State] = []

    def evaluate(coefficients: Floats) -> Evaluation:
        latest[:] = [state := model.at(coefficients)]
        return Evaluation(state.loglik, state.score, state.information)

    best = maximise(evaluate, names, outcome=outcome, start=_pilot_estimate(model, names), quiet=quiet)
    there = np.abs(latest[0].coefficients - best.coefficients).max() < 1e-12
    return best, latest[0] if there else model.at(best.coefficients)


def _pilot_estimate(model: Model, names: Sequence[str]) -> Floats | None:
    """On large data, the estimate from a thinned copy: a start that saves Newton steps on the whole."""
    sets, kept = model.risk_sets, slice(None, None, _PILOT_STRIDE)
    if len(sets.failed) < _FAILURES_FOR_PILOT or not (sets.status[kept] == FAILED).any():
        return None
    counts = None if sets.counts is None else sets.counts[kept]
    codes = None if sets.group_codes is None else sets.group_codes[kept]
    thinned = build_risk_sets(sets.time[kept].copy(), sets.status[kept].copy(), counts, codes)
    multipliers = model.multipliers
    if len(multipliers):
        multipliers = multipliers[:, np.searchsorted(sets.failure_time, thinned.failure_time)]
    try:
        pilot, _ = find_maximum(Model(thinned, model.matrix[:, kept].copy(), multipliers), names, "", quiet=True)
    except Error:
        return None
    return None if pilot.infinite.any() else pilot.coefficients


@dataclass(frozen=True)
class Solution:
    """A model at its estimate. ``inverse`` and ``sandwich`` are standardised, and the rest is in the user's units."""

    state: State
    units: Units

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.state.information), dtype=float)

    @cached_property
    def sandwich(self) -> Floats:
        """I⁻¹ Σ (η_i + ψ_i)(η_i + ψ_i)′ I⁻¹."""
        # With I⁻¹ inside the sum, nearly collinear terms lose half as many digits.
        return weighted_products(self.state.influence(), self.state.model.risk_sets.counts, self.inverse)

    @property
    def coefficients(self) -> Floats:
        return self.state.coefficients / self.units.scale

    @property
    def covariance(self) -> Floats:
        return self.sandwich / np.outer(self.units.scale, self.units.scale)

    @cached_property
    def null_loglik(self) -> float:
        return self.state.model.at(np.zeros(len(self.state.coefficients))).loglik

    def relative_risk(self, standardised: Floats) -> Floats:
        """exp(β′z(t)) at each failure time, for one set of standardised covariates."""
        functions, of_term = self.state.model.functions
        slopes = np.bincount(of_term, self.state.coefficients * standardised, len(functions))
        with np.errstate(over="ignore"):
            return np.exp(slopes @ functions)

    def check_variance(self, names: Sequence[str], outcome: str) -> tuple[str, ...]:
        """Refuse a singular sandwich, and warn where it cannot be trusted."""
        share = np.diag(self.sandwich) / np.diag(self.inverse)
        failures = self.state.model.risk_sets.failures.sum()
        if share.min() < 1e-16 or find_dependence(self.sandwich) is not None:
            raise UndefinedError(
                f"For {outcome}, the sandwich variance of {listing(names)} is singular: with "
                f"{plural(failures, 'failure')}, too few subjects differ in their share of the score. Use fewer terms."
            )
        notes = []
        if too_few_failures(failures, len(names)):
            notes.append(
                f"For {outcome}, {plural(failures, 'failure')} {'is' if failures == 1 else 'are'} too few for "
                f"{plural(len(names), 'coefficient')}: "
                "the sandwich standard errors and p-values tend to be too small. Treat them as rough."
            )
        elif (share < _COLLAPSED).any():
            notes.append(
                f"For {outcome}, the sandwich standard error of "
                f"{listing(name for name, own in zip(names, share, strict=True) if own < _COLLAPSED)} is less than "
                "half of what the information implies. That happens when a term rests on very few subjects, and then "
                "its p-value is far too small. Merge rare levels, or look for wild values."
            )
        return tuple(map(warn, notes))

    def crr_fields(self, *, variance: bool = True) -> dict[str, Any]:
        """The numeric fields of R's class ``crr``, in its order."""
        state, units = self.state, self.units
        square, unknown = np.outer(units.scale, units.scale), np.full((len(units.scale),) * 2, np.nan)
        return {
            "coef": self.coefficients,
            "loglik": state.loglik,
            "score": state.score * units.scale,
            "inf": state.information * square if variance else unknown,
            "var": self.covariance if variance else unknown,
            "res": state.schoenfeld.T * units.scale if variance else None,
            "uftime": state.model.risk_sets.failure_time,
            "bfitj": state.hazard * self.relative_risk(-units.centre / units.spread),
            "tfs": state.model.multipliers.T * units.size if len(units.size) else np.zeros((1, 1)),
            "loglik_null": self.null_loglik,
            "invinf": self.inverse / square if variance else unknown,
        }
