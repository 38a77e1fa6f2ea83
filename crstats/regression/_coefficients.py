"""Tables of coefficients and hazard ratios with Wald tests and limits."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crstats._errors import plural
from crstats._types import Floats, Integers
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.display._wording import describe_limits

COLLAPSED = 0.25  # a sandwich variance as a share of the inverse information
_FEWEST_FAILURES, _FAILURES_PER_TERM = 10, 5


def too_few_failures(failures: float, n_coefficients: int) -> bool:
    """Whether Wald's tests and limits are too rough to pass without a caveat."""
    return failures < max(_FEWEST_FAILURES, _FAILURES_PER_TERM * n_coefficients)


def coefficient_columns(
    estimate: Floats,
    std_error: Floats,
    confidence_level: float,
    infinite: Integers | None = None,
    laws: Sequence[WaldLaw] | None = None,
) -> dict[str, Floats]:
    """Log hazard ratios. One that separation makes infinite is shown so, without a test or limits."""
    if infinite is not None and infinite.any():
        estimate = np.where(infinite == 0, estimate, np.copysign(np.inf, infinite))
        std_error = np.where(infinite == 0, std_error, np.nan)
    statistic = estimate / std_error
    if laws is None:
        margin, pvalues = NORMAL.critical(confidence_level) * std_error, NORMAL.pvalue(statistic)
    else:
        margin = np.array([law.critical(confidence_level) for law in laws]) * std_error
        pvalues = np.array([law.pvalue(z) for law, z in zip(laws, statistic, strict=True)], dtype=float)
    limits = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return {"estimate": estimate, "std_error": std_error, "statistic": statistic, "p_value": pvalues} | limits


def coefficient_table(
    names: Sequence[str],
    estimate: Floats,
    std_error: Floats,
    confidence_level: float,
    infinite: Integers | None = None,
    laws: Sequence[WaldLaw] | None = None,
) -> pd.DataFrame:
    columns = coefficient_columns(estimate, std_error, confidence_level, infinite, laws)
    return pd.DataFrame({"term": term_column(names), **columns})


def term_column(names: Sequence[str]) -> list[str] | pd.Series:
    """Text even if there is none."""
    return list(names) or pd.Series([], dtype=str)


def describe_law(law: WaldLaw, df: int, *, signed: bool = False) -> str:
    """The law to which a Wald statistic of ``df`` contrasts is referred. A ``signed`` one is a z value."""
    if math.isinf(law.clusters):
        return "normal" if signed else f"χ² with {plural(df, 'degree')} of freedom"
    left = f"{max(law.clusters, 2) - df:,.1f} degrees of freedom, from the clusters"
    return f"scaled t with {left}" if signed else f"scaled F with {df} and {left}"


def hazard_ratio_table(tidy: pd.DataFrame) -> pd.DataFrame:
    table = tidy[[name for name in ("cause", "term") if name in tidy]].copy()
    with np.errstate(over="ignore"):
        for name, source in (("hazard_ratio", "estimate"), ("conf_low", "conf_low"), ("conf_high", "conf_high")):
            table[name] = np.exp(tidy[source].to_numpy())
    return table.assign(p_value=tidy["p_value"])


def describe_ratio(
    log_ratio: float, std_error: float, confidence_level: float, law: WaldLaw = NORMAL
) -> tuple[str, str]:
    """Such as "1.48" and "95% CI 1.29 to 1.70", with enough digits to tell the limits from each other and from 1."""
    margin = law.critical(confidence_level) * std_error
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp([log_ratio, log_ratio - margin, log_ratio + margin])

    def show(value: float) -> str:
        if not 1e-4 < value < 100:
            return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.2g}"
        sizes = (high - low, value, 10 * abs(value - 1))
        decimals = max(
            (1 - math.floor(math.log10(size)) for size in sizes if 1e-9 < size < 1), default=2 if value < 10 else 1
        )
        return f"{value:.{decimals}f}"

    return show(ratio), describe_limits(low, high, confidence_level, show) or "no limits"
