"""Checks of the arguments that many methods share."""

import math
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


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not one of {listing(choices)}.{suggestion(value, choices)}")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def check_probability(name: str, value: float, example: float = 0.95) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{name}={value!r} must be a number between 0 and 1, such as {example}.")
    return float(value)


def check_positive(name: str, value: float) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name}={value!r} must be a finite number above 0.")
    return float(value)


def check_count(name: str, value: float, least: int = 1) -> int:
    if not is_number(value) or not least <= value < math.inf or value != int(value):
        raise InputError(f"{name}={value!r} must be a whole number, at least {least}.")
    return int(value)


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
    try:
        given = np.atleast_1d(np.asarray(times))
        values = given.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name}={times!r} must be a number or a list of numbers.") from None
    if given.dtype.kind in "mM" or values.ndim != 1 or not np.all(values >= 0):
        raise InputError(f"{name}={times!r} must be a flat list of numbers, none negative or missing.")
    return values


def as_generator(rng: Seed) -> np.random.Generator:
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
    return [value] if isinstance(value, str | bytes) or not np.iterable(value) else list(value)


def check_pair(causes: Any, known: Collection[object]) -> None:
    if isinstance(causes, set | frozenset) or len(as_list(causes)) != 2:
        raise InputError(f"causes={causes!r} must be an ordered pair from {listing(known) or 'none'}.")


def check_named_once(name: str, causes: Any, positions: list[int]) -> list[int]:
    """The positions of the causes, unless two of their spellings led to one."""
    if len(set(positions)) < len(positions):
        raise InputError(f"{name} names a cause twice: {listing(as_list(causes))}. Name each once.")
    return positions
