"""Transformations that learn from the data: splines, polynomials, centring. A row counts ``counts`` times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crstats._arguments import check_count
from crstats._errors import InputError
from crstats._types import Floats

_MOST_FUNCTIONS = 50


@dataclass(frozen=True)
class Shift:
    centre: float
    scale: float = 1.0

    def __call__(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale


@dataclass(frozen=True)
class BSplines:
    """R's ``bs``: without the first function, since all of them add up to a constant."""

    knots: Floats  # the boundaries first and last
    degree: int

    def __call__(self, values: Floats) -> Floats:
        from scipy.interpolate import BSpline

        padded = np.pad(self.knots, self.degree, mode="edge")
        return BSpline(padded, np.eye(len(self.knots) + self.degree - 1)[:, 1:], self.degree)(values).T


@dataclass(frozen=True)
class NaturalSplines:
    """Cubic splines, linear beyond the boundaries. Each is 1 at one knot after the first, and 0 at the others."""

    knots: Floats

    def __call__(self, values: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        splines = CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:], bc_type="natural")
        inside = np.clip(values, self.knots[0], self.knots[-1])
        return splines(inside).T + splines(inside, 1).T * (values - inside)


@dataclass(frozen=True)
class Polynomials:
    """R's ``poly``: orthonormal over the data, by the three-term recurrence."""

    shifts: tuple[float, ...]
    norms: tuple[float, ...]
    constant: float

    def __call__(self, values: Floats) -> Floats:
        basis = [np.zeros(len(values)), np.full(len(values), self.constant)]
        for shift, norm, last_norm in zip(self.shifts, self.norms, (0.0, *self.norms), strict=False):
            basis.append(((values - shift) * basis[-1] - last_norm * basis[-2]) / norm)
        return np.array(basis[2:])


def weighted_quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """What ``numpy.quantile`` gives for the values repeated ``counts`` times."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = shares * (ends[-1] - 1)
    below, above = (values[order[np.searchsorted(ends, rank, "right")]] for rank in (np.floor(ranks), np.ceil(ranks)))
    return below + (ranks - np.floor(ranks)) * (above - below)


def learn_bs(
    values: Floats, counts: Floats, /, df: int | None = None, knots: ArrayLike | None = None, degree: int = 3
) -> BSplines:
    degree = _check_size("degree", degree, 1)
    return BSplines(_knots(values, counts, df, knots, degree, default_df=degree), degree)


def learn_cr(
    values: Floats, counts: Floats, /, df: int | None = None, knots: ArrayLike | None = None
) -> NaturalSplines:
    return NaturalSplines(_knots(values, counts, df, knots, 1, default_df=3))


def learn_poly(values: Floats, counts: Floats, /, degree: int = 1) -> Polynomials:
    if _check_size("degree", degree, 1) >= len(np.unique(values)):
        raise InputError(f"degree={degree} must be below the number of distinct values.")
    constant = float(counts.sum() ** -0.5)
    shifts, norms = [], [0.0]
    previous, current = np.zeros(len(values)), np.full(len(values), constant)
    for _ in range(int(degree)):
        shifts.append(float(counts @ (values * current**2)))
        following = (values - shifts[-1]) * current - norms[-1] * previous
        norms.append(float(np.sqrt(counts @ following**2)))
        previous, current = current, following / norms[-1]
    return Polynomials(tuple(shifts), tuple(norms[1:]), constant)


def learn_center(values: Floats, counts: Floats, /) -> Shift:
    return Shift(float(np.average(values, weights=counts)))


def learn_scale(values: Floats, counts: Floats, /) -> Shift:
    if np.ptp(values) == 0:
        raise InputError("the values are all the same. Leave the term out.")
    centre = float(np.average(values, weights=counts))
    return Shift(centre, float(np.sqrt(counts @ (values - centre) ** 2 / (counts.sum() - 1))))


LEARNERS: dict[str, Callable[..., Callable[[Floats], Floats]]] = {
    "bs": learn_bs,
    "cr": learn_cr,
    "ns": learn_cr,
    "poly": learn_poly,
    "center": learn_center,
    "scale": learn_scale,
}


def _check_size(name: str, value: int, least: int) -> int:
    if check_count(name, value, least) > _MOST_FUNCTIONS:
        raise InputError(f"{name}={value} must be at most {_MOST_FUNCTIONS}.")
    return int(value)


def _knots(
    values: Floats, counts: Floats, df: int | None, knots: ArrayLike | None, least_df: int, *, default_df: int
) -> Floats:
    """The boundaries and the inner knots: those given, or else evenly spaced quantiles."""
    if knots is None:
        n_inner = _check_size("df", default_df if df is None else df, least_df) - least_df
        placed = weighted_quantiles(values, counts, np.linspace(0, 1, n_inner + 2))
        problem = "the values are too few or too tied for so many knots. Lower df, or give knots=."
    elif df is None:
        placed = np.concatenate([[values.min()], np.sort(np.ravel(knots).astype(float)), [values.max()]])
        problem = f"the knots must differ and lie strictly between {values.min():g} and {values.max():g}."
    else:
        raise InputError("give df or knots, not both.")
    if not np.all(np.diff(placed) > 0):
        raise InputError(problem)
    return placed
