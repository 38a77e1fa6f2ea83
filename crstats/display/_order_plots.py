"""Figures of tests under an order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crstats._types import Axes, Floats, Label
from crstats.display._axes import GREY, LINE_STYLES, add_legend, line_style, literal, prepare_axes

_MOST_TICKS = 8
_MOST_NAMED = 12
_TICK_ROOM = 66  # characters that fit side by side
_OBSERVED: dict[str, Any] = {"linestyle": "none", "marker": "o", "markerfacecolor": "none", "markersize": 7}


def draw_binned_order(
    ax: "Axes | None",
    levels: Sequence[Label],
    bins: Sequence[Label],
    observed: Floats,
    restricted: Floats,
    equal: Floats,
    *,
    xlabel: Label,
    ylabel: str,
) -> "Axes":
    """One line per level over the bins, for tables of levels × bins."""
    ax = prepare_axes(ax)
    # Levels that the order pools would hide one another.
    places = np.arange(len(bins)) + np.linspace(-1, 1, len(levels))[:, None] * min(0.015 * len(levels), 0.2)
    (pooled,) = ax.plot(equal, color=GREY, linestyle="--", linewidth=1, marker="_", markersize=14)
    lines = []
    for position, place in enumerate(places):
        style = line_style(position)
        lines += ax.plot(place, restricted[position], marker="o", markersize=3.5, **style)
        ax.plot(place, observed[position], **(style | _OBSERVED))
    ticks = range(0, len(bins), -(-len(bins) // _MOST_TICKS))
    names = [literal(bins[tick]) for tick in ticks]
    crowded = len(names) * max(map(len, names)) > _TICK_ROOM
    ax.set_xticks(list(ticks), names, rotation=25 if crowded else 0, ha="right" if crowded else "center")
    ax.set(xlabel=literal(xlabel), ylabel=ylabel, xlim=(-0.4, len(bins) - 0.6))
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
    keys = {
        "Under the order": ax.plot([], [], color=GREY, marker="o", markersize=3.5)[0],
        "Observed": ax.plot([], [], color=GREY, **_OBSERVED)[0],
        "Under equality": pooled,
    }
    # The curves are named from the largest down, as they lie; of very many, an even selection.
    named = np.unique(np.linspace(0, len(lines) - 1, _MOST_NAMED).round().astype(int))[::-1]
    handles, labels = [*(lines[at] for at in named), *keys.values()], [*(levels[at] for at in named), *keys]
    add_legend(ax, handles, labels, loc="best", fontsize="small", ncols=1 + len(labels) // 9)
    return ax


def draw_tails(
    ax: "Axes | None", values: Floats, tails: Mapping[str, Floats], point: tuple[float, float], label: str, title: str
) -> "Axes":
    """Upper tails of null laws, with the observed statistic and its p-value as a point."""
    ax = prepare_axes(ax)
    lines = []
    for position, tail in enumerate(tails.values()):
        lines += ax.plot(values, tail, color=line_style(position)["color"], linestyle=LINE_STYLES[position])
    ax.axvline(point[0], color=GREY, linewidth=0.8)
    lines += ax.plot(*point, "o", color="black", clip_on=False)
    ax.set(title=title, xlabel="Statistic", ylabel="Chance of at least this value", ylim=(0, 1.02))
    add_legend(ax, lines, [*tails, label], loc="upper right")
    return ax
