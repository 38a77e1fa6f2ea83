"""Labels and numbers as they stand in sentences and figures, where a bare code would read as a quantity."""

import math
from collections.abc import Callable, Iterable, Sequence

from crstats._errors import listing
from crstats._types import Label
from crstats.data._units import unit_of, with_unit


def cause_name(cause: Label) -> str:
    """A cause in a legend, an axis label or a list of counts."""
    return cause if isinstance(cause, str) else f"cause {cause}"


def describe_cause(cause: Label) -> str:
    """A cause in a sentence."""
    return listing([cause]) if isinstance(cause, str) else cause_name(cause)


def describe_group(by: Sequence[Label], group: Label) -> str:
    """Such as "sex = F". The label of a group of several columns names them already."""
    return f"{by[0]} = {group}" if len(by) == 1 else f"({group})"


def describe_time(time_name: str, time: float) -> str:
    """Such as "5 years". Without a unit it is "time 300 (months)", which reads well whatever the column's name."""
    named = unit_of(time_name) or time_name.casefold() in ("t", "time")
    return with_unit(time_name, time) + ("" if named else f" ({time_name})")


def time_heading(time_name: str, time: float) -> str:
    """A time at the head of a column: "5 years", or "months = 300" without a unit."""
    return with_unit(time_name, time) if unit_of(time_name) else f"{time_name} = {time:g}"


def time_label(time_name: str) -> str:
    """The label of the time axis."""
    return f"Time ({time_name})" if unit_of(time_name) else str(time_name)


def joined(phrases: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def percent(share: float) -> str:
    """Such as "39.0%". A share is never rounded to 0% or 100%."""
    return f"{percentage_points(share)}%"


def percentage_points(share: float) -> str:
    margin = min(abs(share), abs(1 - abs(share)))
    decimals = 1 if not 1e-12 < margin < 5e-4 else -math.floor(math.log10(100 * margin))
    return f"{100 * share:.{decimals}f}"


def describe_limits(low: float, high: float, confidence_level: float, show: Callable[[float], str]) -> str:
    """Such as "95% CI 28.9% to 49.0%", or nothing where there are no limits."""
    return f"{100 * confidence_level:g}% CI {show(low)} to {show(high)}" if low <= high else ""


def describe_risk(estimate: float, low: float, high: float, confidence_level: float) -> str:
    """Such as "39.0% (95% CI 28.9% to 49.0%)"."""
    limits = describe_limits(low, high, confidence_level, percent)
    return percent(estimate) + (f" ({limits})" if limits else "")


def describe_gap(estimate: float, low: float, high: float, confidence_level: float) -> str:
    """A difference of risks, such as "12.0 percentage points (95% CI 3.1 to 20.9)"."""
    limits = describe_limits(low, high, confidence_level, percentage_points)
    return f"{percentage_points(estimate)} percentage points" + (f" ({limits})" if limits else "")
