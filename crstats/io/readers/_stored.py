"""What stored numbers stand for: short decimals, long IDs, dates and durations."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

DAY = 86_400

_BLOCK = 1 << 14  # stays in the processor's cache
_POWERS = np.array([float(10**power) for power in range(23)])  # those that a float holds exactly


def shortest_decimals(narrow: Any) -> Any:
    """For each float32 or float16, the shortest decimal that is stored as it: 1.1, not 1.100000023."""
    with np.errstate(all="ignore"):
        wide = narrow.astype(float)
        size = np.abs(wide)
        by_text = (size > 0) & ((size < 1e-13) | (size >= 1e6) | (narrow.dtype != np.float32))
        for start in range(0, len(wide), _BLOCK):  # twenty times faster than through text
            block = slice(start, start + _BLOCK)
            exact, places = wide[block].copy(), 5 - np.floor(np.log10(size[block])).astype(np.intp)
            for more in (3, 2, 1, 0):  # nine digits always suffice, and six find every shorter decimal
                scale = _POWERS.take(places + more, mode="clip")
                rounded = np.rint(exact * scale) / scale
                wide[block] = np.where(rounded.astype(narrow.dtype) == narrow[block], rounded, wide[block])
    values, codes = np.unique(narrow[by_text], return_inverse=True)
    wide[by_text] = values.astype(str).astype(float).take(codes)
    return wide


def whole_numbers(numbers: Any, missing: Any) -> Any:
    """Integers with gaps are floats, unless that would round IDs into one another."""
    if not missing.any():
        return numbers
    if np.abs(numbers[~missing].astype(float)).max(initial=0) >= 2**53:
        return pd.arrays.IntegerArray(numbers, missing)
    return np.where(missing, np.nan, numbers)


def durations(seconds: Any) -> Any:
    return np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan).astype("timedelta64[us]")


def instants(seconds: Any, epoch: str = "1970-01-01") -> Any:
    return durations(seconds + np.datetime64(epoch, "s").astype(np.int64)).view("datetime64[us]")


def in_zone(universal: Any, zone: str | None) -> pd.DatetimeIndex:
    stamps = pd.DatetimeIndex(universal, tz="UTC")
    with suppress(KeyError, ValueError):  # in an unknown zone the instants are still right
        stamps = stamps.tz_convert(zone or "UTC")
    return stamps
