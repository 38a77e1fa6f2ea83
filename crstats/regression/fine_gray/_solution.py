"""Fitting the model, its sandwich variance, and the way back from standardised covariates to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crstats._blocks import weighted_products
from crstats._collinearity import find_dependence
from crstats._errors import UndefinedError, listing, plural, warn
from crstats._types import Floats
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._leverage import Laws, laws_of_fit
from crstats.core._likelihood import Evaluation
from crstats.core._sandwich import NORMAL, Units
from crstats.core._score_test import failure_weight
from crstats.regression._coefficients import too_few_failures
from crstats.regression._term_tests import collapsed_notes


@dataclass(frozen=True)
class Scaling:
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


@dataclass(frozen=True)
class Solution:
    """A model at its estimate. ``inverse`` and ``sandwich`` are standardised, and the rest is in the user's units."""

    fitted: Evaluation
    scaling: Scaling

    @property
    def risk_sets(self) -> SubdistributionRiskSets:
        assert isinstance(self.fitted.risk_sets, SubdistributionRiskSets)
        return self.fitted.risk_sets

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.fitted.information), dtype=float)

    @cached_property
    def independent(self) -> Units:
        """The clusters, or else the subjects."""
        return Units.of(self.risk_sets.rows)

    @property
    def rows_are_units(self) -> bool:
        return self.risk_sets.rows.cluster is None and self.risk_sets.rows.subject is None

    def totals(self, derivatives: Floats) -> Floats:
        """From … × rows to … × units. The sum of squares is the variance."""
        return derivatives * self.independent.lever if self.rows_are_units else self.independent.totals(derivatives)

    def changes(self, multipliers: Floats) -> Floats:
        """The reverse: the relative change in each row's mass when each unit moves by its multiplier."""
        rows = self.risk_sets.rows
        changes = multipliers if self.rows_are_units else multipliers.take(self.independent.code, axis=-1)
        return changes if rows.counts is None or rows.cluster is not None else changes / np.sqrt(rows.counts)

    @cached_property
    def influence(self) -> Floats:
        """Coefficients × rows: their derivatives in each row's mass."""
        return self.inverse @ self.fitted.score_residuals()

    @cached_property
    def row_risks(self) -> Floats:
        """exp(β′Z_i), if it is constant in time."""
        return np.exp(self.fitted.coefficients @ self.fitted.likelihood.matrix)

    @cached_property
    def sandwich(self) -> Floats:
        """I⁻¹ Σ (η_i + ψ_i)(η_i + ψ_i)′ I⁻¹, over the independent units."""
        rows, residuals = self.risk_sets.rows, self.fitted.score_residuals()
        # With I⁻¹ inside the sum, nearly collinear terms lose half as many digits.
        if not self.rows_are_units:
            return weighted_products(self.independent.totals(residuals), None, self.inverse)
        squares = rows.counts if rows.weight is None else self.independent.lever**2
        return weighted_products(residuals, squares, self.inverse)

    @cached_property
    def laws(self) -> Laws:
        """Of limits and p-values, which allow for few clusters or heavy subjects."""
        return NORMAL if not self.risk_sets.rows.surveyed else laws_of_fit([self.fitted], self.independent)

    @property
    def coefficients(self) -> Floats:
        return self.fitted.coefficients / self.scaling.scale

    @property
    def covariance(self) -> Floats:
        return self.sandwich / np.outer(self.scaling.scale, self.scaling.scale)

    def relative_risk(self, standardised: Floats) -> Floats:
        """exp(β′z(t)) at each failure time, for one set of standardised covariates."""
        functions, of_term = self.fitted.likelihood.functions
        slopes = np.bincount(of_term, self.fitted.coefficients * standardised, len(functions))
        with np.errstate(over="ignore"):
            return np.exp(slopes @ functions)

    def check_variance(self, names: Sequence[str], outcome: str) -> tuple[str, ...]:
        """Refuse a singular sandwich, and warn where it cannot be trusted."""
        sets, rows = self.risk_sets, self.risk_sets.rows
        if rows.cluster is not None:  # whose laws tell which terms the clusters leave unknown
            failures = sets.heads.sum()
            return (
                (warn(_few_failures(outcome, failures, len(names))),) if too_few_failures(failures, len(names)) else ()
            )
        share, failures = np.diag(self.sandwich) / np.diag(self.inverse) / failure_weight(sets), sets.heads.sum()
        if share.min() < 1e-16 or find_dependence(self.sandwich) is not None:
            raise UndefinedError(
                f"For {outcome}, the sandwich variance of {listing(names)} is singular: with "
                f"{plural(failures, 'failure')}, too few subjects differ in their share of the score. Use fewer terms."
            )
        if too_few_failures(failures, len(names)):
            return (warn(_few_failures(outcome, failures, len(names))),)
        return collapsed_notes(f"For {outcome}, the sandwich", names, share)

    def crr_fields(self, *, variance: bool = True) -> dict[str, Any]:
        """The numeric fields of R's class ``crr``, in its order."""
        fitted, scaling = self.fitted, self.scaling
        square, unknown = np.outer(scaling.scale, scaling.scale), np.full((len(scaling.scale),) * 2, np.nan)
        return {
            "coef": self.coefficients,
            "loglik": fitted.loglik,
            "score": fitted.score * scaling.scale,
            "inf": fitted.information * square if variance else unknown,
            "var": self.covariance if variance else unknown,
            "res": fitted.schoenfeld_residuals().T * scaling.scale if variance else None,
            "uftime": fitted.risk_sets.time,
            "bfitj": fitted.hazard * self.relative_risk(-scaling.centre / scaling.spread),
            "tfs": fitted.likelihood.multipliers.T * scaling.size if len(scaling.size) else np.zeros((1, 1)),
            "loglik_null": fitted.likelihood.at(np.zeros(len(scaling.scale))).loglik,
            "invinf": self.inverse / square if variance else unknown,
        }


def _few_failures(outcome: str, failures: float, n_coefficients: int) -> str:
    return (
        f"For {outcome}, {plural(failures, 'failure')} {'is' if failures == 1 else 'are'} too few for "
        f"{plural(n_coefficients, 'coefficient')}: the sandwich standard errors and p-values tend to be too small. "
        "Treat them as rough."
    )
