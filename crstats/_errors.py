"""The package's errors and warnings, and the phrases that their messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

from crstats._console import for_console

_PACKAGE = Path(__file__).parent


class Error(Exception):
    """Base class of every error that crstats raises."""

    def __str__(self) -> str:
        return for_console(super().__str__())


class InputError(Error, ValueError):
    """The data or an argument is at fault. The message names it and the remedy."""


class UndefinedError(InputError):
    """The data is valid but holds too little for this method, such as no failures to compare."""


class ConvergenceError(Error, RuntimeError):
    """An iterative fit did not reach a solution that could be verified."""


class DependencyError(Error, ImportError):
    """An optional package or R is missing. The message says what to install."""


class CrstatsWarning(UserWarning):
    """A result was computed, but needs a caveat. The caveat is also kept in the result's ``notes``."""


def warn(message: str) -> str:
    """Warn at the user's own line, and return the message for the result's notes."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CrstatsWarning, stacklevel=level)
    return message


def listing(values: Iterable[object], most: int = 10) -> str:
    """Quote the first values, and count the rest. Labels from a labelled file come with their codes: 1 = 'dead'."""
    codes, values = getattr(values, "file_codes", {}) if isinstance(values, tuple) else {}, list(values)
    shown = ", ".join(
        (f"{codes[value]} = " if codes and codes.get(value, value) != value else "")
        + (repr(str(value)) if isinstance(value, str) else str(value))
        for value in values[:most]
    )
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def suggestion(wanted: object, known: Iterable[object], cutoff: float = 0.6) -> str:
    """A sentence, with a leading space, that names the nearest known value; empty if none is near."""
    by_text = {str(value).strip().casefold(): value for value in known}
    near = difflib.get_close_matches(str(wanted).strip().casefold(), by_text, n=1, cutoff=cutoff)
    return f" Did you mean {listing([by_text[near[0]]])}?" if near else ""


def plural(count: float, noun: str) -> str:
    """``plural(1200, "row")`` is "1,200 rows"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
