"""One variable's summaries in each column of a baseline table, and how they are printed."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._balance import Moments
from crstats.io._labels import Encoded
from crstats.tables._numbers import MOST_DECIMALS, NONE, between, fixed, share

_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_GROUPED = 10_000  # so that a year has no comma
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Subjects:
    """One row for each subject, or for as many as its count."""

    group: Integers
    counts: Floats
    weight: Floats | None  # None also if all are equal

    def take(self, which: Any) -> "Subjects":
        return Subjects(self.group[which], self.counts[which], None if self.weight is None else self.weight[which])

    @property
    def mass(self) -> Floats:
        return self.counts if self.weight is None else self.counts * self.weight


class Line(NamedTuple):
    """A row of the table, with the numbers behind each of its cells."""

    level: Any  # None for a number
    cells: list[str]
    numbers: list[dict[str, float]]


def is_known(values: Floats | Encoded) -> Any:
    return values.codes >= 0 if isinstance(values, Encoded) else ~np.isnan(values)


def quartiles(values: Floats, subjects: Subjects) -> Floats:
    """Those of R's ``quantile``. With weights, those of the weighted distribution, halfway where it is flat."""
    order = np.argsort(values)
    values, reached = values[order], np.cumsum(subjects.mass[order])
    if subjects.weight is not None:
        sides = [np.searchsorted(reached, reached[-1] * _QUARTILES * (1 + by)) for by in (-_ROUNDING, _ROUNDING)]
        return values[sides].mean(axis=0)
    rank = (reached[-1] - 1) * _QUARTILES
    low, high = (values[np.searchsorted(reached, whole(rank), side="right")] for whole in (np.floor, np.ceil))
    return low + rank % 1 * (high - low)


def describe_number(
    values: Floats, subjects: Subjects, columns: list[Any], statistic: str, decimals: int | None
) -> list[Line]:
    """``columns`` holds the subjects of each column as a mask."""
    known = is_known(values)
    numbers = [_summaries(values[column & known], subjects.take(column & known)) for column in columns]
    keys = ("mean", "sd") if statistic == "mean" else ("median", "q1", "q3")
    shown = np.array([[each[key] for key in keys] for each in numbers])
    if decimals is None:
        decimals = _decimals(values[known], subjects.take(known), shown, statistic)
    signed = bool((shown < 0).any())
    show = partial(fixed, decimals=decimals, grouped=bool((np.abs(shown).round(decimals) >= _LEAST_GROUPED).any()))

    def cell(centre: float, *spread: float) -> str:
        texts = list(map(show, spread))
        inside = texts[0] if statistic == "mean" else between(*texts, signed=signed)
        return NONE if math.isnan(centre) else f"{show(centre)} ({inside})"

    return [Line(None, [cell(*row) for row in shown], numbers)]


def describe_levels(values: Encoded, subjects: Subjects, columns: list[Any], decimals: int | None) -> list[Line]:
    lines, known = [Line(level, [], []) for level in values.labels], is_known(values)
    for column in columns:
        codes, own = values.codes[column & known], subjects.take(column & known)
        heads, mass = (np.bincount(codes, each, len(lines)) for each in (own.counts, own.mass))
        for line, n, part in zip(lines, heads, mass, strict=True):
            proportion = part / mass.sum() if len(codes) else np.nan
            percent = share(proportion, 1 if decimals is None else decimals)
            line.cells.append(f"{n:,.0f} ({percent}%)" if len(codes) else NONE)
            line.numbers.append({"n": n, "proportion": proportion})
    return lines


def moments_of(values: Floats | Encoded, subjects: Subjects, n_groups: int) -> Moments:
    """Of the subjects who have a value and a group."""
    used = is_known(values) & (subjects.group < n_groups)
    own = subjects.take(used)
    if isinstance(values, Encoded):
        n_levels = max(len(values.labels), 1)
        return Moments.of_levels(values.codes[used], n_levels, own.group, n_groups, own.weight, own.counts)
    return Moments.of_numbers(values[used], own.group, n_groups, own.weight, own.counts)


def _summaries(values: Floats, subjects: Subjects) -> dict[str, float]:
    moments = Moments.of_numbers(values, np.zeros(len(values), np.intp), 1, subjects.weight, subjects.counts)
    q1, median, q3 = quartiles(values, subjects) if len(values) else [np.nan] * 3
    mean, sd = moments.mean.item(), math.sqrt(moments.covariance.item())
    return {"n": subjects.counts.sum(), "median": median, "q1": q1, "q3": q3, "mean": mean, "sd": sd}


def _decimals(values: Floats, subjects: Subjects, shown: Floats, statistic: str) -> int:
    """Three digits of the spread, but at most one more decimal than the data. Quartiles need it only if coarse."""
    whole = _summaries(values, subjects)
    sizes = (whole["q3"] - whole["q1"] if statistic == "median" else 0, whole["sd"], abs(whole["mean"]), 1)
    spread = next(size for size in sizes if 0 < size < math.inf)
    recorded = _exact_decimals(values)
    most = max(0, min(2 - math.floor(math.log10(spread)), recorded + 1))
    if statistic == "mean":
        return most
    is_coarse = spread < 10.0 ** (1 - recorded)
    return min(most, max(recorded, is_coarse * _exact_decimals(shown[~np.isnan(shown)])))


def _exact_decimals(values: Floats) -> int:
    """The decimals that write all values exactly, in the precision of the single floats that some files hold."""
    tried = range(MOST_DECIMALS + 1)
    exact = (each for each in tried if np.allclose(values.round(each), values, rtol=1e-7, atol=0))
    return next(exact, len(tried))
