"""The sentences of the cmprsk results, which know codes and matrices but no column names or formulas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from crstats._errors import listing
from crstats._types import Floats, Label
from crstats.core._limits import log_log_limits
from crstats.display._summary import format_number, format_pvalue
from crstats.display._wording import describe_cause, describe_limits, describe_risk, joined, percent

_MOST_READ = 4
_LEVEL = 0.95


def read_curves(curves: Sequence[tuple[Label, Label]], time: float, estimate: Floats, variance: Floats) -> str:
    """``curves`` holds the group, or None, and the cause of each estimate."""
    low, high = log_log_limits(estimate, np.sqrt(np.maximum(variance, 0)), ndtri((1 + _LEVEL) / 2))
    phrases = [
        ("unknown" if np.isnan(estimate[at]) else describe_risk(estimate[at], low[at], high[at], _LEVEL))
        + f" for {describe_cause(cause)}"
        + ("" if group is None else f" in group {listing([group])}")
        for at, (group, cause) in enumerate(curves[:_MOST_READ])
    ]
    return f"By time {time:g}, the cumulative incidence is {joined(phrases)}{_part(len(curves), 'curves')}."


def read_tests(tests: pd.DataFrame) -> str:
    def name(cause: str) -> str:
        return f"cause {cause}" if cause.isdecimal() else describe_cause(cause)

    def result(row: pd.Series) -> str:
        # As in R, a statistic of −1 marks a singular variance.
        return "no p-value" if row["stat"] < 0 else format_pvalue(row["pv"])

    phrases = [f"{result(row)} for {name(cause)}" for cause, row in tests.head(_MOST_READ).iterrows()]
    return (
        f"Gray's test of equal incidence in the {tests['df'].iloc[0] + 1:.0f} groups gives {joined(phrases)}"
        f"{_part(len(tests), 'causes')}."
    )


def read_ratios(cause: Label, coefficients: pd.DataFrame, level: float) -> str:
    first = coefficients.head(_MOST_READ)
    with np.errstate(over="ignore"):
        ratios = np.exp(first[["estimate", "conf_low", "conf_high"]].to_numpy())
    phrases = []
    for term, (ratio, low, high) in zip(first["term"], ratios, strict=True):
        limits = describe_limits(low, high, level, format_number)
        phrases.append(format_number(ratio) + (f" ({limits})" if limits else "") + f" for {listing([term])}")
    reading = (
        f"Per unit, the subdistribution hazard ratio of {describe_cause(cause)} is {joined(phrases)}"
        f"{_part(len(coefficients), 'terms')}. A ratio above 1 goes with a higher cumulative incidence"
    )
    if len(coefficients) == 1:
        return f"{reading}."
    return f"{reading} if the other columns stay fixed, which they cannot within an interaction or a spline."


def read_predictions(cause: Label, time: float, risks: Floats) -> str:
    phrases = [f"{percent(risk)} for row {row}" for row, risk in enumerate(risks[:_MOST_READ], 1)]
    return (
        f"By time {time:g}, the predicted cumulative incidence of {describe_cause(cause)} is {joined(phrases)} of the "
        f"covariates{_part(len(risks), 'rows')}. As in R, there are no limits; crstats.fine_gray gives them."
    )


def _part(count: int, things: str) -> str:
    return f" (the first {_MOST_READ} of {count:,} {things})" if count > _MOST_READ else ""
