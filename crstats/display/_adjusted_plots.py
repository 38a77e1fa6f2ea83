"""Figures of comparisons at given covariates: a test process among null paths, and curves with limits and bands."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crstats._types import Floats
from crstats.display._axes import COLOURS, GREY, LINE_STYLES, add_legend, fit_fonts, line_style, literal, prepare_axes
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._regression_plots import label_log_axis
from crstats.display._wording import cause_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 12


def draw_test_process(
    ax: "Axes | None",
    observed: tuple[Floats, Floats],
    null_paths: Sequence[tuple[Floats, Floats]],
    *,
    start: float,
    xlabel: str,
    ylabel: str,
    title: str,
) -> "Axes":
    ax = prepare_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    nulls = [draw_curve(ax, *path, start=(start, 0), color=GREY, linewidth=0.7, alpha=0.55) for path in null_paths]
    line = draw_curve(ax, *observed, start=(start, 0), color=COLOURS[0], linewidth=2.0)
    _label(ax, xlabel, ylabel, title)
    ax.set_xlim(left=start)
    add_legend(ax, [line, nulls[0]], ["observed", f"{len(nulls)} paths under the null hypothesis"], loc="best")
    return ax


def draw_adjusted_curves(
    ax: "Axes | None",
    table: pd.DataFrame,
    bands: pd.DataFrame | None,
    ends: Mapping[str, float],
    *,
    pointwise: bool,
    confidence_level: float,
    xlabel: str,
    ylabel: str,
    start: float | None = None,
    reference: float | None = None,
    log: bool = False,
) -> "Axes":
    """One curve per group, and per cause if the table has causes. ``start`` is their value at time 0."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    ax = prepare_axes(ax)
    keys = [key for key in ("group", "cause") if key in table]
    groups = list(ends)
    causes = list(pd.unique(table["cause"])) if "cause" in table else []
    banded = {} if bands is None else dict(iter(bands.groupby(keys, sort=False)))
    handles: list[Any] = []
    labels = []
    for key, curve in table.groupby(keys, sort=False):
        style = line_style(causes.index(key[1]) if causes else groups.index(key[0]))
        if causes and len(groups) > 1:
            style["linestyle"] = LINE_STYLES[groups.index(key[0]) % len(LINE_STYLES)]
        time, estimate, *limits = curve[["time", "estimate", "conf_low", "conf_high"]].to_numpy(dtype=float).T
        origin = None if start is None else (0.0, start)
        handles.append(draw_curve(ax, time, estimate, *(limits * pointwise), start=origin, end=ends[key[0]], **style))
        labels.append(", ".join([*map(cause_name, key[1:]), *key[: len(groups) > 1]]) or "estimate")
        if key in banded:
            time, low, high = banded[key][["time", "conf_low", "conf_high"]].to_numpy(dtype=float).T
            for edge in (low, high) if pointwise else ():
                draw_curve(ax, time, edge, color=style["color"], linestyle="--", linewidth=0.8)
            if not pointwise:
                draw_limits(ax, time, low, high, color=style["color"])

    del handles[_MOST_LEGEND_ENTRIES:], labels[_MOST_LEGEND_ENTRIES:]
    shading = Patch(color=GREY, alpha=0.25, linewidth=0)
    if pointwise:
        handles.append(shading)
        labels.append(f"{100 * confidence_level:g}% pointwise limits")
    if bands is not None:
        handles.append(Line2D([], [], color=GREY, linestyle="--", linewidth=0.8) if pointwise else shading)
        labels.append(f"{100 * confidence_level:g}% band")
    if reference is not None:
        ax.axhline(reference, color=GREY, linewidth=0.8, zorder=0)
    if log:
        _log_scale(ax)
    elif reference is None:
        ax.set_ylim(bottom=0)
    title = groups[0] if len(groups) == 1 and groups != ["all"] else ""
    _label(ax, xlabel, ylabel, title)
    ax.set_xlim(left=0)
    if handles:
        add_legend(ax, handles, [textwrap.fill(label, 60) for label in labels], loc="best", fontsize="small")
    fit_fonts(ax)
    return ax


def _label(ax: "Axes", xlabel: str, ylabel: str, title: str) -> None:
    ax.set(xlabel=literal(xlabel), ylabel=literal(textwrap.fill(ylabel, 48)))
    ax.set_title(literal(textwrap.fill(title, 64)), fontsize="medium")


def _log_scale(ax: "Axes") -> None:
    ax.set_yscale("log")
    low, high = np.clip(ax.get_ylim(), 1e-4, 1e4)
    ax.set_ylim(low, high)
    label_log_axis(ax.yaxis, high / low)
