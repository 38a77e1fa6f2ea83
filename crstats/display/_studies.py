"""Figures of power and sample size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes
from crstats.display._figure import figure

_MOST_SIZE_TICKS = 8


def plot_power(
    table: pd.DataFrame, alpha: float, level: float, ax: "Axes | None", options: Mapping[str, Any]
) -> "Axes":
    """Rejection rates with their intervals: against n, or one row per design if there is only one n."""
    varying = [name for name in ("test", "term", "model") if name in table and table[name].nunique() > 1]
    labels = table[varying or ["model"]].apply(lambda row: ", ".join(map(str, row.dropna())), axis=1)
    title, sizes = f"Share of samples rejected at the {100 * alpha:g}% level", np.unique(table["n"])
    caption = f"Bars: {100 * level:g}% Monte Carlo intervals. Dotted: the level."
    if len(sizes) == 1:
        with figure(ax, options, xlabel=f"{title}, n = {sizes[0]:,}", shares="x") as canvas:
            canvas.rows({"": labels.tolist()})
            style = canvas.styles("series", ["power"], lines=False)[0]
            canvas.ax.errorbar(table["estimate"], range(len(table)), xerr=_errors(table), fmt="o", capsize=3, **style)
            canvas.ax.axvline(alpha, color=canvas.muted, linestyle=":")
            canvas.ax.set_xlim(0, 1.02)
            canvas.caption(caption)
        return canvas.ax
    codes, names = pd.factorize(labels)
    with figure(ax, options, xlabel="Sample size", ylabel=title, shares="y") as canvas:
        for code, style in canvas.styles("series", list(names)).items():
            curve = table[codes == code].sort_values("n")
            canvas.ax.errorbar(curve["n"], curve["estimate"], _errors(curve), marker="o", ms=4, capsize=3, **style)
            canvas.key(style, names[code])
        canvas.ax.axhline(alpha, color=canvas.muted, linestyle=":")
        canvas.ax.set_ylim(0, 1.02)
        if len(sizes) <= _MOST_SIZE_TICKS and np.diff(sizes).min() > 0.05 * np.ptp(sizes):
            canvas.ax.set_xticks(sizes)
        canvas.caption(caption)
    return canvas.ax


def plot_sample_size(
    curve: pd.DataFrame,
    target: float,
    n: int,
    limits: tuple[float, float],
    ax: "Axes | None",
    options: Mapping[str, Any],
) -> "Axes":
    """The simulated powers, the target, and the sample size with its interval."""
    with figure(ax, options, xlabel="Sample size", ylabel="Power", shares="y") as canvas:
        ax, (power, size) = canvas.ax, canvas.styles("series", ["power", "size"], lines=False).values()
        marks = ax.errorbar(curve["n"], curve["estimate"], _errors(curve), fmt="o", ms=4, capsize=3, **power)
        canvas.key(marks.lines[0], "Simulated power")
        canvas.key(ax.axhline(target, color=canvas.muted, linestyle=":"), f"Target, {100 * target:g}%")
        canvas.key(ax.axvline(n, **size), f"n = {n:,}")
        ax.axvspan(limits[0], min(limits[1], curve["n"].max()), alpha=0.15, linewidth=0, **size)
        ax.set(xlim=(0, None), ylim=(0, 1.02))
        canvas.caption("Bars and shading: Monte Carlo intervals of the power and of n.")
    return canvas.ax


def _errors(table: pd.DataFrame) -> Any:
    return np.array([table["estimate"] - table["conf_low"], table["conf_high"] - table["estimate"]])
