"""Tables of coefficients and hazard ratios with Wald tests and limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from crstats._types import Floats, Integers
from crstats.display._summary import format_number
from crstats.display._wording import describe_cause

_FEWEST_FAILURES, _FAILURES_PER_TERM = 10, 5
_MOST_EFFECTS_READ = 4


def too_few_failures(failures: float, n_coefficients: int) -> bool:
    """Whether Wald's tests and limits are too rough to pass without a caveat."""
    return failures < max(_FEWEST_FAILURES, _FAILURES_PER_TERM * n_coefficients)


def coefficient_table(
    names: Sequence[str], estimate: Floats, std_error: Floats, confidence_level: float, infinite: Integers | None = None
) -> pd.DataFrame:
    """Log hazard ratios. One that separation makes infinite is shown so, without a test or limits."""
    if infinite is not None:
        estimate = np.where(infinite == 0, estimate, np.copysign(np.inf, infinite))
        std_error = np.where(infinite == 0, std_error, np.nan)
    statistic = estimate / std_error
    margin = special.ndtri((1 + confidence_level) / 2) * std_error
    return pd.DataFrame(
        {
            "term": pd.Series(list(names), dtype=str),
            "estimate": estimate,
            "std_error": std_error,
            "statistic": statistic,
            "p_value": 2 * special.ndtr(-np.abs(statistic)),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
        }
    )


def hazard_ratio_table(tidy: pd.DataFrame) -> pd.DataFrame:
    table = tidy[[name for name in ("cause", "term") if name in tidy]].copy()
    with np.errstate(over="ignore"):
        for name, source in (("hazard_ratio", "estimate"), ("conf_low", "conf_low"), ("conf_high", "conf_high")):
            table[name] = np.exp(tidy[source].to_numpy())
    return table.assign(p_value=tidy["p_value"])


def with_shown_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """For display: a p-value that underflows is never shown as 0."""
    shown = ["–" if np.isnan(value) else "< 1e-300" if value < 1e-300 else f"{value:.3g}" for value in table["p_value"]]
    return table.assign(p_value=shown)


def read_hazard_ratios(table: pd.DataFrame, quantity: str, confidence_level: float) -> str:
    """One sentence on the size and direction of the clearest effects on a quantity, such as "hazard"."""
    level = f"{100 * confidence_level:g}%"
    clear = table[(table["conf_low"] > 1) | (table["conf_high"] < 1)]
    infinite = " Infinite estimates cannot be tested." * bool(table["p_value"].isna().any())
    if clear.empty:
        return (
            f"No hazard ratio has {level} limits that exclude 1, which does not prove the absence of effects.{infinite}"
        )
    shown = clear.sort_values("p_value", kind="stable").head(_MOST_EFFECTS_READ).sort_index()
    clauses = [
        f"{term} goes with a {'higher' if ratio > 1 else 'lower'} {quantity} of {describe_cause(cause)} "
        f"(ratio {_ratio_text(ratio)})"
        for cause, term, ratio in zip(shown["cause"], shown["term"], shown["hazard_ratio"], strict=True)
    ]
    if len(clear) > len(shown):
        clauses.append(f"the limits of {len(clear) - len(shown)} more exclude 1")
    return (
        f"Judged by {level} limits, term by term, {'; '.join(clauses)}. "
        f"A ratio is per unit, or against the reference level.{infinite}"
    )


def _ratio_text(ratio: float) -> str:
    """A ratio per day or per dollar must not be rounded to 1."""
    return f"1 {'+' if ratio > 1 else '−'} {abs(ratio - 1):.2g}" if abs(ratio - 1) < 1e-3 else format_number(ratio)
