"""Confidence limits, each kind symmetric on a scale of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from crstats._types import Floats


def normal_critical_value(confidence_level: float) -> float:
    return float(-ndtri((1 - confidence_level) / 2))


def log_log_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Limits for a probability, symmetric in log(−log). They are NaN at 0 and at 1, and for an error of 0."""
    inside = np.where((estimate > 0) & (estimate < 1 - 1e-12) & (std_error > 0), estimate, np.nan)
    with np.errstate(over="ignore"):
        half_width = critical * std_error / (inside * -np.log(inside))
        return inside ** np.exp(half_width), inside ** np.exp(-half_width)


def complement_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Limits for a risk, from the log-log limits of survival."""
    low, high = log_log_limits(1 - estimate, std_error, critical)
    return 1 - high, 1 - low


def log_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Limits for a positive quantity, symmetric in its logarithm. They are NaN at 0."""
    positive = np.where((estimate > 0) & (std_error > 0), estimate, np.nan)
    with np.errstate(over="ignore"):
        factor = np.exp(critical * std_error / positive)
    return positive / factor, positive * factor


def symmetric_limits(estimate: Floats, std_error: Floats, critical: Floats | float) -> tuple[Floats, Floats]:
    """Without failures, or with none left to chance, a width of 0 would pass for certainty, so there are none."""
    margin = critical * np.where(std_error > 0, std_error, np.nan)
    return estimate - margin, estimate + margin


def binomial_limits(hits: Any, trials: Any, confidence_level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's."""
    tail = (1 - confidence_level) / 2
    low, high = betaincinv(hits, trials - hits + 1, tail), betaincinv(hits + 1, trials - hits, 1 - tail)
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)


def risk_of_log_hazard(log_hazard: Floats) -> tuple[Floats, Floats]:
    hazard = np.exp(np.minimum(log_hazard, 700))
    return -np.expm1(-hazard), hazard * np.exp(-hazard)


@dataclass(frozen=True)
class Scale:
    """How an estimate becomes what a table shows."""

    limits: Callable[[Floats, Floats, Floats | float], tuple[Floats, Floats]]
    bounds: tuple[float, float]  # of what is shown
    origin: float = 0.0  # the estimate before any failure
    shown: Callable[[Floats], tuple[Floats, Floats]] | None = None  # and its derivative, if not the estimate itself

    def columns(self, estimate: Floats, std_error: Floats, critical: Floats | float) -> dict[str, Floats]:
        low, high = self.limits(estimate, std_error, critical)
        if self.shown is not None:
            (estimate, slope), (low, _), (high, _) = map(self.shown, (estimate, low, high))
            std_error = slope * std_error
        low, high = np.clip(low, *self.bounds), np.clip(high, *self.bounds)
        return {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}


PROBABILITY = Scale(log_log_limits, (0, 1))
COMPLEMENT = Scale(complement_limits, (0, 1))
POSITIVE = Scale(log_limits, (0, np.inf))
RATIO = Scale(log_limits, (0, np.inf), np.nan)
RISK_DIFFERENCE = Scale(symmetric_limits, (-1, 1))
RISK_FROM_LOG_HAZARD = Scale(symmetric_limits, (0, 1), -np.inf, risk_of_log_hazard)
