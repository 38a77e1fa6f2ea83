"""Checks of the arguments that many methods share."""

import math
import sys
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crstats._errors import InputError, listing, suggestion
from crstats._types import Floats, Interval, Seed

ALTERNATIVES = ("two-sided", "less", "greater")
METHODS = ("auto", "exact", "resample", "asymptotic")
DEFAULT_SEED = 0
# Of resamples, simulated subjects or p-values. One array of so many takes 1.6 GB, and the work needs several.
MOST_HELD = 200_000_000
MOST_DRAWN = 10**13  # random numbers in one call: many hours of work
_LONGEST_RANGE = 50_000_000


def check_switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} must be True or False.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not one of {listing(choices)}.{suggestion(value, choices)}")


def is_number(value: object) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, Real) and not math.isnan(value)


def is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def check_probability(name: str, value: float, example: float = 0.95) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{name}={value!r} must be a number between 0 and 1, such as {example}.")
    return float(value)


def check_positive(name: str, value: float) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name}={value!r} must be a finite number above 0.")
    return float(value)


def check_count(name: str, value: float, least: int = 1, most: float = math.inf) -> int:
    """A whole number. Every method holds its resamples in memory, so ``n_resamples`` always has a limit."""
    if not is_number(value) or not least <= value < math.inf or value != int(value):
        raise InputError(f"{name}={value!r} must be a whole number, at least {least}.")
    most = min(most, MOST_HELD) if name == "n_resamples" else most
    if value > most:
        raise InputError(f"{name}={int(value):,} is above the limit of {most:,}. Ask for fewer.")
    return int(value)


def _check_range(value: object) -> None:
    """A range costs nothing until it is listed."""
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise InputError(f"{value!r} is longer than the limit of {_LONGEST_RANGE:,} values. Take larger steps.")


def check_interval(interval: Interval | None) -> tuple[float, float]:
    """The start and stop of a time interval, where None leaves an end open."""
    try:
        start, stop = (None, None) if interval is None else interval
    except (TypeError, ValueError):
        raise InputError(f"interval={interval!r} must be a pair (start, stop), such as (0, 500).") from None
    start, stop = 0.0 if start is None else start, math.inf if stop is None else stop
    if not (is_number(start) and is_number(stop) and 0 <= start < stop):
        raise InputError(f"interval={interval!r} must hold two times with 0 <= start < stop. Use None for an open end.")
    return float(start), float(stop)


def check_times(times: ArrayLike, name: str = "times") -> Floats:
    """One or several times as a flat array, in the order given."""
    _check_range(times)
    try:
        given = np.atleast_1d(np.asarray(times))
        values = given.astype(float, casting="same_kind" if given.dtype.kind == "c" else "unsafe")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={times!r} must be a number or a list of numbers.") from None
    if given.dtype.kind in "mM" or values.ndim != 1 or not np.all(values >= 0):
        raise InputError(f"{name}={times!r} must be a flat list of numbers, none negative or missing.")
    return values


def as_generator(rng: Seed) -> np.random.Generator:
    _check_range(rng)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng={rng!r} must be a whole number from 0 up, a numpy Generator, or None for a fresh seed."
        ) from None


def as_list(value: Any) -> list[Any]:
    """None, one item or a collection of items, as a list."""
    if value is None:
        return []
    _check_range(value)
    return [value] if isinstance(value, str | bytes) or not np.iterable(value) else list(value)


def check_pair(causes: Any, known: Collection[object]) -> None:
    if isinstance(causes, set | frozenset) or len(as_list(causes)) != 2:
        raise InputError(f"causes={causes!r} must be an ordered pair from {listing(known) or 'none'}.")


def check_named_once(name: str, causes: Any, positions: list[int]) -> list[int]:
    """The positions of the causes, unless two of their spellings led to one."""
    if len(set(positions)) < len(positions):
        raise InputError(f"{name} names a cause twice: {listing(as_list(causes))}. Name each once.")
    return positions
