"""Figures of simulation models, power and sample size."""

import textwrap

import numpy as np
import pandas as pd

from crstats._types import Axes
from crstats.display._axes import COLOURS, GREY, add_legend, fit_fonts, line_style, literal, prepare_axes

_MOST_SIZE_TICKS = 8
_LONGEST_LINE = 56


def plot_power(table: pd.DataFrame, alpha: float, ax: "Axes | None") -> "Axes":
    """Rejection rates with their intervals: against n, or one row per design if there is only one n."""
    ax = prepare_axes(ax)
    varying = [name for name in ("test", "term", "model") if name in table and table[name].nunique() > 1]
    labels = table[varying or ["model"]].apply(lambda row: _wrap(", ".join(map(str, row.dropna()))), axis=1)
    errors = np.array([table["estimate"] - table["conf_low"], table["conf_high"] - table["estimate"]])
    title = f"Share of samples rejected at the {100 * alpha:g}% level"
    if table["n"].nunique() == 1:
        rows = np.arange(len(table))
        ax.errorbar(table["estimate"], rows, xerr=errors, fmt="o", color=COLOURS[0], capsize=3)
        ax.axvline(alpha, color=GREY, linestyle=":")
        ax.set_yticks(rows, [literal(label) for label in labels], fontsize="small")
        ax.set(xlabel=f"{title}, n = {table['n'].iloc[0]:,}", xlim=(0, 1.02), ylim=(len(table) - 0.5, -0.5))
        fit_fonts(ax)
        return ax
    codes, names = pd.factorize(labels)
    handles = []
    for code in range(len(names)):
        rows = np.flatnonzero(codes == code)
        rows = rows[np.argsort(table["n"].iloc[rows].to_numpy())]
        curve = table.iloc[rows]
        handles.append(
            ax.errorbar(curve["n"], curve["estimate"], errors[:, rows], marker="o", ms=4, capsize=3, **line_style(code))
        )
    ax.axhline(alpha, color=GREY, linestyle=":")
    ax.set(xlabel="Sample size", ylabel=title.replace(" at the", "\nat the"), ylim=(0, 1.02))
    if table["n"].nunique() <= _MOST_SIZE_TICKS and np.diff(np.unique(table["n"])).min() > 0.05 * np.ptp(table["n"]):
        ax.set_xticks(table["n"].unique())
    columns = max(1, min(4, _LONGEST_LINE // (4 + max(map(len, names)))))
    # Several curves leave no free corner.
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": columns} if len(names) > 1 else {}
    add_legend(ax, handles, list(names), fontsize="small", **place)
    return ax


def plot_sample_size(
    curve: pd.DataFrame, target: float, n: int, limits: tuple[float, float], ax: "Axes | None"
) -> "Axes":
    """The simulated powers, the target, and the sample size with its interval."""
    ax = prepare_axes(ax)
    errors = [curve["estimate"] - curve["conf_low"], curve["conf_high"] - curve["estimate"]]
    handles = [
        ax.errorbar(curve["n"], curve["estimate"], errors, fmt="o", ms=4, capsize=3, color=COLOURS[0]),
        ax.axhline(target, color=GREY, linestyle=":"),
        ax.axvline(n, color=COLOURS[1]),
        ax.axvspan(limits[0], min(limits[1], curve["n"].max()), color=COLOURS[1], alpha=0.15, linewidth=0),
    ]
    ax.set(xlabel="Sample size", ylabel="Power", xlim=(0, None), ylim=(0, 1.02))
    labels = ["Simulated power", f"Target, {100 * target:g}%", f"n = {n:,}", "Monte Carlo interval of n"]
    add_legend(ax, handles, labels, loc="lower right", frameon=True, framealpha=1, edgecolor="none")
    return ax


def _wrap(label: str) -> str:
    return textwrap.fill(label, _LONGEST_LINE, max_lines=4, placeholder=" …")
