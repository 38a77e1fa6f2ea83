"""Figures of tests under an order."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crstats._types import Axes, Floats, Label
from crstats.display._figure import figure

_MOST_NAMED = 12
_INTERVAL = re.compile(r"[\[(](-∞|-?[\d.]+), (∞|-?[\d.]+)\)")
_LONG_DIGITS = 6
_OBSERVED: dict[str, Any] = {"linestyle": "none", "marker": "o", "markerfacecolor": "none", "markersize": 7}


def draw_binned_order(
    ax: "Axes | None",
    options: Mapping[str, Any],
    levels: Sequence[Label],
    bins: Sequence[Label],
    shares: Floats,
    *,
    causes: Sequence[Label] | None,
    xlabel: str,
    ylabel: str,
) -> "Axes":
    """One line per level over the bins. ``shares`` are levels × bins as observed, under the order and under equality.

    ``causes`` are all of the sample's, if the levels are among them.
    """
    observed, restricted, equal = shares
    with figure(ax, options, xlabel=xlabel, ylabel=ylabel, shares="y") as canvas:
        ax, known = canvas.ax, list(causes or levels)
        shown = [known.index(level) for level in levels]
        styles = canvas.styles("cause" if causes else "series", known, shown)
        # Levels that the order pools would hide one another.
        places = np.arange(len(bins)) + np.linspace(-1, 1, len(levels))[:, None] * min(0.015 * len(levels), 0.2)
        (pooled,) = ax.plot(equal[0], color=canvas.muted, linestyle="--", linewidth=1, marker="_", markersize=14)
        lines = []
        for position, (at, place) in enumerate(zip(shown, places, strict=True)):
            lines += ax.plot(place, restricted[position], marker="o", markersize=3.5, **styles[at])
            ax.plot(place, observed[position], **(styles[at] | _OBSERVED))
        canvas.categories(_shortened(bins))
        ax.set_xlim(-0.4, len(bins) - 0.6)
        ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
        names = levels if causes else _shortened(levels)
        # The curves are named from the largest down, as they lie.
        for at in np.unique(np.linspace(0, len(lines) - 1, _MOST_NAMED).round().astype(int))[::-1]:
            canvas.key(lines[at], names[at])
        if len(lines) > _MOST_NAMED:
            canvas.caption(f"All {len(lines)} levels are drawn, and the legend names {_MOST_NAMED} of them.")
        canvas.key({"color": canvas.muted, "marker": "o", "markersize": 3.5}, "Under the order")
        canvas.key({"color": canvas.muted, **_OBSERVED}, "Observed")
        canvas.key(pooled, "Under equality")
    return canvas.ax


def _shortened(labels: Sequence[Label]) -> Sequence[Label]:
    """Intervals whose computed ends, such as 6.41667, keep only the digits that tell them apart, and at least three."""
    found = [_INTERVAL.fullmatch(str(label)) for label in labels]
    ends = {end for each in found if each for end in each.groups()}
    long = [end for end in ends if re.fullmatch(r"-?\d+\.\d+", end) and _digits(end) >= _LONG_DIGITS]
    if not (long and all(found)):
        return labels
    for digits in range(3, _LONG_DIGITS):
        short = {end: end for end in ends} | {
            end: np.format_float_positional(float(end), max(digits, end.index(".")), fractional=False, trim="-")
            for end in long
        }
        if len(set(short.values())) == len(ends):
            return [f"{each[0][0]}{short[each[1]]}, {short[each[2]]})" for each in found if each]
    return labels


def _digits(number: str) -> int:
    return len(number.replace(".", "").lstrip("-0"))


def draw_tails(
    ax: "Axes | None",
    options: Mapping[str, Any],
    values: Floats,
    tails: Mapping[str, Floats],
    *,
    point: tuple[float, float],
    note: str,
    title: str,
) -> "Axes":
    """Upper tails of null laws, with the observed statistic and its p-value as a point."""
    with figure(
        ax, options, title=title, shares="y", xlabel="Statistic", ylabel="Chance of at least this value"
    ) as canvas:
        for style, (name, tail) in zip(canvas.styles("series", list(tails)).values(), tails.items(), strict=True):
            canvas.key(canvas.ax.plot(values, tail, **style)[0], name)
        canvas.ax.axvline(point[0], color=canvas.muted, linewidth=0.8)
        canvas.key(canvas.ax.plot(*point, "o", color=canvas.ink, clip_on=False)[0], "Observed")
        canvas.label(note=note)
        canvas.ax.set_ylim(0, 1.02)
    return canvas.ax
