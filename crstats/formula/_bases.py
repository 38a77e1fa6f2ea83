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

    def __call__(self, values: Floats, derivative: int = 0) -> Floats:
        from scipy.interpolate import BSpline

        padded = np.pad(self.knots, self.degree, mode="edge")
        return BSpline(padded, np.eye(len(self.knots) + self.degree - 1)[:, 1:], self.degree)(values, derivative).T


@dataclass(frozen=True)
class NaturalSplines:
    """Cubic splines, linear beyond the boundaries, which their values at the knots determine."""

    knots: Floats
    heights: Floats  # knots × functions

    def __call__(self, values: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        splines = CubicSpline(self.knots, self.heights, bc_type="natural")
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


@dataclass(frozen=True)
class Powers:
    degree: int

    def __call__(self, values: Floats) -> Floats:
        return values ** np.arange(1, self.degree + 1)[:, None]


def weighted_quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """What ``numpy.quantile`` gives for the values repeated ``counts`` times."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = np.round(shares * (ends[-1] - 1), 11)  # a break that falls on a value must equal it
    below, above = (values[order[np.searchsorted(ends, rank, "right")]] for rank in (np.floor(ranks), np.ceil(ranks)))
    return below + (ranks - np.floor(ranks)) * (above - below)


def learn_bs(
    counts: Floats,
    x: Floats,
    df: int | None = None,
    knots: ArrayLike | None = None,
    degree: int = 3,
    intercept: bool = False,
    boundary_knots: ArrayLike | None = None,
) -> BSplines:
    degree = _check_size("degree", degree, 1)
    return BSplines(_knots(x, counts, df, knots, degree, intercept, boundary_knots), degree)


def learn_ns(
    counts: Floats,
    x: Floats,
    df: int | None = None,
    knots: ArrayLike | None = None,
    intercept: bool = False,
    boundary_knots: ArrayLike | None = None,
) -> NaturalSplines:
    """R's basis: the B-splines, projected by a QR decomposition on those without curvature at the boundaries."""
    cubic = BSplines(_knots(x, counts, df, knots, 1, intercept, boundary_knots), 3)
    curvature = cubic(cubic.knots[[0, -1]], 2)
    # The sign of a zero would choose the direction of a Householder reflection.
    curvature[2:, 0] = curvature[:-3, 1] = 0.0
    straight = np.linalg.qr(curvature, mode="complete").Q[:, 2:]
    return NaturalSplines(cubic.knots, cubic(cubic.knots).T @ straight)


def learn_cr(counts: Floats, x: Floats, df: int | None = None, knots: ArrayLike | None = None) -> NaturalSplines:
    """Each function is 1 at one knot after the first, and 0 at the others."""
    placed = _knots(x, counts, 3 if df is None and knots is None else df, knots, 1)
    return NaturalSplines(placed, np.eye(len(placed))[:, 1:])


def learn_poly(counts: Floats, x: Floats, degree: int = 1, *, raw: bool = False) -> Polynomials | Powers:
    if _check_size("degree", degree, 1) >= len(np.unique(x)):
        raise InputError(f"degree={degree} must be below the number of distinct values.")
    if raw:
        return Powers(int(degree))
    constant = float(counts.sum() ** -0.5)
    shifts, norms = [], [0.0]
    previous, current = np.zeros(len(x)), np.full(len(x), constant)
    for _ in range(int(degree)):
        shifts.append(float(counts @ (x * current**2)))
        following = (x - shifts[-1]) * current - norms[-1] * previous
        norms.append(float(np.sqrt(counts @ following**2)))
        previous, current = current, following / norms[-1]
    return Polynomials(tuple(shifts), tuple(norms[1:]), constant)


def learn_center(counts: Floats, x: Floats) -> Shift:
    return Shift(float(np.average(x, weights=counts)))


def learn_scale(counts: Floats, x: Floats, center: float = True, scale: float = True) -> Shift:
    if np.ptp(x) == 0:
        raise InputError("the values are all the same. Leave the term out.")
    centre = float(np.average(x, weights=counts) if center is True else center)
    if scale is True:
        scale = np.sqrt(counts @ (x - centre) ** 2 / (counts.sum() - 1))
    return Shift(centre, 1.0 if scale is False else float(scale))


LEARNERS: dict[str, Callable[..., Callable[[Floats], Floats]]] = {
    "bs": learn_bs,
    "cr": learn_cr,
    "ns": learn_ns,
    "poly": learn_poly,
    "center": learn_center,
    "scale": learn_scale,
}


def _check_size(name: str, value: int, least: int) -> int:
    if check_count(name, value, least) > _MOST_FUNCTIONS:
        raise InputError(f"{name}={value} must be at most {_MOST_FUNCTIONS}.")
    return int(value)


def _knots(
    values: Floats,
    counts: Floats,
    df: int | None,
    knots: ArrayLike | None,
    least_df: int,
    intercept: bool = False,
    boundaries: ArrayLike | None = None,
) -> Floats:
    """The boundaries and the inner knots: those given, or else evenly spaced quantiles of the values between them."""
    if intercept:
        raise InputError("the baseline hazard is the intercept. Leave out intercept=, and lower any df by 1.")
    low, high = (values.min(), values.max()) if boundaries is None else np.sort(np.asarray(boundaries, float))
    inside = (values >= low) & (values <= high)
    if not (inside.any() and np.isfinite(high - low)):
        raise InputError("Boundary.knots must be finite, with some of the values between them.")
    if knots is None:
        n_inner = _check_size("df", least_df if df is None else df, least_df) - least_df
        inner = weighted_quantiles(values[inside], counts[inside], np.linspace(0, 1, n_inner + 2)[1:-1])
        problem = "the values are too few or too tied for so many knots. Lower df, or give knots=."
    elif df is None:
        inner = np.sort(np.ravel(knots).astype(float))
        problem = f"the knots must differ and lie strictly between {low:g} and {high:g}."
    else:
        raise InputError("give df or knots, not both.")
    placed = np.concatenate([[low], inner, [high]])
    if not np.all(np.diff(placed) > 0):
        raise InputError(problem)
    return placed
