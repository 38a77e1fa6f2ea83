"""Numbers as they stand in a table's cells."""

import math

from crstats.display._summary import format_pvalue

NONE = "–"
MOST_DECIMALS = 10


def fixed(value: float, decimals: int, *, grouped: bool = True) -> str:
    """With a true minus sign, which a value that rounds to 0 goes without."""
    if math.isnan(value):
        return NONE
    text = f"{value:.3g}" if abs(value) >= 1e15 or decimals > MOST_DECIMALS else f"{value:z,.{decimals}f}"
    return text.replace("inf", "∞").replace("-", "−").replace(",", "," * grouped)


def between(low: str, high: str, *, signed: bool = False) -> str:
    """A dash would be misread beside a sign."""
    return f"{low} to {high}" if signed or not (low[0].isdigit() and high[0].isdigit()) else f"{low}–{high}"


def share(value: float, decimals: int) -> str:
    """As a percentage without its sign. Only all is 100, and only none is 0."""
    text, step = fixed(100 * value, decimals), 10.0**-decimals
    if value > 1e-12 and text == fixed(0, decimals):
        return f"<{fixed(step, decimals)}"
    return f">{fixed(100 - step, decimals)}" if value < 1 - 1e-12 and text == fixed(100, decimals) else text


def ratio(value: float, decimals: int) -> str:
    """A ratio is never shown as 0, nor with more digits than can be read."""
    if 0 < value < 0.5 * 10.0**-decimals:
        return f"<{fixed(10.0**-decimals, decimals)}"
    return ">9,999" if value > 9999 else fixed(value, decimals if value < 100 else 0)


def pvalue_cell(pvalue: float) -> str:
    return NONE if math.isnan(pvalue) else format_pvalue(pvalue).removeprefix("p ").lstrip("=").replace(" ", "")
