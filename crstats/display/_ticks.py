"""Ticks on round values, as many as have room. This module loads Matplotlib."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, Locator, NullLocator, PercentFormatter, ScalarFormatter

from crstats._types import Floats

_CLOCK = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600)
_STEPS = {
    "years": (0.25, 0.5, 1),
    "months": (1, 3, 6, 12, 24, 60, 120, 240, 600),
    "weeks": (1, 2, 4, 8, 12, 24, 52, 104, 260, 520),
    "hours": (1, 2, 3, 6, 12, 24, 48),
    "minutes": _CLOCK,
    "seconds": _CLOCK,
}
_LOG_STEPS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


class RoundTicks(Locator):
    """At most about ``most`` intervals between round values of a unit, whatever the view."""

    def __init__(self, most: int, unit: str | None, log: bool) -> None:
        self.most, self.unit, self.log = most, unit, log

    def __call__(self) -> Any:
        axis: Any = self.axis
        return self.tick_values(*axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if self.log and low > 0 and high / low > 2.5:
            return _log_ticks(low, high, self.most)
        least = (high - low) / (self.most + 0.5)
        if not 1e-300 < least < math.inf:
            return np.array([low])
        if self.unit and high - low >= 3:
            least = max(least, 1.0)  # whole units, wherever they give some ticks
        decade = 10.0 ** math.floor(math.log10(least))
        steps = _STEPS.get(self.unit or "", ())
        if not (steps and steps[0] / 2 < least <= steps[-1]):
            steps = tuple(decade * step for step in (1, 2, 5, 10, 20))
        step = next(step for step in steps if step >= least)
        return _rounded(step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return (v0 / 2, v1 * 2) if self.log and v0 == v1 > 0 else super().nonsingular(v0, v1)


def _log_ticks(low: float, high: float, most: int) -> Floats:
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in _LOG_STEPS:
        ticks = _rounded(np.outer(10.0**powers, steps).ravel())
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) <= most + 1:
            return ticks
    return ticks[np.log10(ticks).round() % math.ceil(len(ticks) / (most + 1)) == 0]


def _rounded(ticks: Any) -> Floats:
    # 3 × 0.1 exceeds 0.3, and would leave those who exit at 0.3 out of the number at risk.
    return np.array([float(f"{tick:.14g}") for tick in ticks])


class Percentages(PercentFormatter):
    """With as few decimals as the ticks need."""

    def format_ticks(self, values: Any) -> list[str]:
        shown = 100 * np.asarray(values)
        self.decimals = next((n for n in range(8) if np.allclose(shown, shown.round(n), rtol=1e-9, atol=1e-12)), 8)
        return super().format_ticks(values)


def plain_numbers(axis: Any, percent: bool) -> None:
    """Write each tick's whole value, unless the axis has a format of its own."""
    if percent:
        axis.set_major_formatter(Percentages(1))
    elif axis.isDefault_majfmt and axis.get_scale() == "log":
        axis.set_major_formatter(FuncFormatter(_plain))
    elif axis.isDefault_majfmt:
        formatter = ScalarFormatter(useOffset=False)
        formatter.set_powerlimits((-7, 10))
        axis.set_major_formatter(formatter)
    if axis.get_scale() == "log":
        axis.set_minor_locator(NullLocator())


def _plain(value: float, _: Any) -> str:
    return f"{value:.10g}"


def shown_ticks(axis: Any) -> tuple[Floats, list[str]]:
    """The ticks in view, and their labels."""
    ticks = np.asarray(axis.get_majorticklocs(), dtype=float)
    labels = axis.get_major_formatter().format_ticks(ticks)
    low, high = sorted(axis.get_view_interval())
    inside = (ticks >= low - 1e-10 * (high - low)) & (ticks <= high + 1e-10 * (high - low))
    return ticks[inside], [label for label, shown in zip(labels, inside, strict=True) if shown]


def along(axis: Any, values: Any) -> Floats:
    """Where values lie along an axis, from 0 to 1."""
    low, high, *places = axis.get_transform().transform(np.append(axis.get_view_interval(), values))
    return (np.array(places) - low) / (high - low)


def choose_ticks(
    axis: Any, unit: str | None, length: float, most: int, room: Callable[[Floats, Sequence[str]], float]
) -> None:
    """Give an axis, unless it has ticks of its own, the most that keep the ``room`` that their labels need."""
    if not (axis.isDefault_majloc or isinstance(axis.get_major_locator(), RoundTicks)):
        return
    locator = RoundTicks(most, unit, axis.get_scale() == "log")
    axis.set_major_locator(locator)
    while locator.most > 1:
        ticks, labels = shown_ticks(axis)
        if len(ticks) < 2:
            locator.most += locator.most < most
            return
        if length * np.abs(np.diff(along(axis, ticks))).min() >= room(ticks, labels):
            return
        locator.most -= 1
