"""The figures of a baseline table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crstats._types import Axes
from crstats.display._figure import figure
from crstats.tables._numbers import NONE, fixed, share

_CUSTOMARY_BALANCE = 0.1


def draw_differences(
    ax: "Axes | None", differences: Sequence[tuple[str, float]], xlabel: str, options: Mapping[str, Any]
) -> "Axes":
    labels, values = [label for label, _ in differences], np.array([value for _, value in differences])
    finite = np.flatnonzero(np.isfinite(values))
    guides = [_CUSTOMARY_BALANCE, *[-_CUSTOMARY_BALANCE] * bool((values < 0).any())]
    with figure(ax, options, xlabel=xlabel) as canvas:
        canvas.rows({"Characteristic": labels}, {"SMD": [fixed(value, 2) for value in values]})
        style = canvas.styles("series", ["difference"], lines=False)[0]
        canvas.ax.axvline(0, color=canvas.muted, linewidth=0.8)
        for guide in guides:
            canvas.ax.axvline(guide, color=canvas.muted, linewidth=0.8, linestyle=":")
        canvas.ax.plot(values[finite], finite, "o", **style)
        canvas.caption(f"Dotted: {_CUSTOMARY_BALANCE}, a customary bound for balance")
    return canvas.ax


def draw_shares(ax: "Axes | None", shares: Sequence[tuple[str, float]], options: Mapping[str, Any]) -> "Axes":
    labels, values = [label for label, _ in shares], np.array([value for _, value in shares])
    with figure(ax, options, xlabel="Share of subjects", shares="x") as canvas:
        texts = [NONE if np.isnan(value) else f"{share(value, 1)}%" for value in values]
        canvas.rows({"Characteristic": labels}, {"Share": texts})
        canvas.ax.barh(range(len(values)), values, 0.6, **canvas.styles("series", ["share"], lines=False)[0])
        canvas.ax.set_xlim(0, 1)
        canvas.caption("A level's share is of the known values")
    return canvas.ax
