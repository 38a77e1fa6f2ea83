"""Tables of coefficients and hazard ratios with Wald tests and limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from crstats._types import Floats, Integers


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
