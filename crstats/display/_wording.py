"""Users' labels as they stand in sentences and figures, where a bare code would read as a quantity."""

from crstats._errors import listing
from crstats._types import Label


def cause_name(cause: Label) -> str:
    """A cause in a legend, an axis label or a list of counts."""
    return cause if isinstance(cause, str) else f"cause {cause}"


def describe_cause(cause: Label) -> str:
    """A cause in a sentence."""
    return listing([cause]) if isinstance(cause, str) else cause_name(cause)


def describe_time(time_name: str, time: float) -> str:
    """Such as "time 300 (months)", which reads well whether the column is named after a unit or not."""
    return f"time {time:g}" + ("" if time_name.casefold() in ("t", "time") else f" ({time_name})")
