"""What the nonparametric tests share: choosing a method, and saying when a limit law is not to be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from crstats._arguments import ALTERNATIVES, METHODS, as_generator, check_choice, check_count
from crstats._errors import InputError, plural, warn
from crstats._resampling import resampled_pvalue
from crstats._types import Floats, Seed
from crstats.display._wording import describe_cause

MOST_FAILURES_TO_RESAMPLE = 2_000
FEWEST_FOR_LIMIT = 20
# Where the limit law is poor, "auto" goes on resampling up to this many distinct times.
_MOST_TIMES_TO_RESCUE = 20_000


@dataclass(frozen=True)
class PValue:
    pvalue: float
    method: str
    n_resamples: int | None = None
    monte_carlo_error: float | None = None

    @classmethod
    def from_resamples(cls, observed: float, resampled: Floats) -> "PValue":
        pvalue, error = resampled_pvalue(observed, resampled)
        return cls(pvalue, "resample", len(resampled), error)


def check_options(alternative: str, method: str, n_resamples: int, rng: Seed) -> int:
    """Check the options that all tests take, used or not, and return ``n_resamples`` as an integer."""
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("method", method, METHODS)
    as_generator(rng)
    return check_count("n_resamples", n_resamples)


def inexact_method(failures: Floats, limit_is_poor: Callable[[], bool]) -> str:
    """What "auto" takes where no exact law applies, given the failures at each distinct time."""
    if failures.sum() <= MOST_FAILURES_TO_RESAMPLE or (len(failures) <= _MOST_TIMES_TO_RESCUE and limit_is_poor()):
        return "resample"
    return "asymptotic"


def refuse_exact(reason: str) -> InputError:
    return InputError(
        f'method="exact" is not available: {reason}. Use method="resample", which is valid at every sample size, '
        'or method="asymptotic".'
    )


def effective_failures(step: Floats, failures: Floats) -> float:
    """How many equally weighted failures would make a sum as close to normal (the same kurtosis) as these."""
    squares = np.square(step)
    variances = squares * failures
    return float(variances.sum() ** 2 / (variances @ squares))


def too_few_failures(step: Floats, failures: Floats, fewest: int = FEWEST_FOR_LIMIT) -> bool:
    return round(effective_failures(step, failures)) < fewest


def few_failures_notes(step: Floats, failures: Floats, fewest: int = FEWEST_FOR_LIMIT) -> tuple[str, ...]:
    """Warn if an asymptotic p-value rests on too few failures."""
    if not too_few_failures(step, failures, fewest):
        return ()
    effective, total = round(effective_failures(step, failures)), failures.sum()
    weighted = "" if effective == total else f", which with their unequal weights count as about {effective}"
    return (
        warn(
            f"The asymptotic p-value rests on {plural(total, 'failure')}{weighted}, and may be far off with fewer "
            f'than {fewest}. Use method="resample", which is valid at every sample size.'
        ),
    )


def no_failures_notes(causes: tuple[Any, ...], totals: tuple[int, ...], where: str = "") -> tuple[str, ...]:
    absent = [describe_cause(cause) for cause, total in zip(causes, totals, strict=True) if total == 0]
    return (f"There is no failure from {' or '.join(absent)}{where}.",) if absent else ()


def adjusted_pvalues(pvalues: Floats, adjust: str = "holm") -> Floats:
    """Holm's or Bonferroni's adjustment, or "none". A missing p-value stays missing and counts as no test."""
    # statsmodels' multipletests does this too, but takes a second to import and collects garbage on every call.
    n_tests, adjusted = np.count_nonzero(~np.isnan(pvalues)), pvalues.copy()
    if adjust == "holm":
        order = np.argsort(pvalues)[:n_tests]
        adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(n_tests, 0, -1))
    elif adjust == "bonferroni":
        adjusted *= n_tests
    return np.minimum(adjusted, 1.0)


def normal_pvalue(z: Any, upward: int) -> Floats:
    """The normal tail above z (``upward`` 1), below it (−1) or on both sides (0)."""
    return special.ndtr(-upward * z) if upward else 2 * special.ndtr(-np.abs(z))
