"""Figures of regressions: the forest plot, and residuals against time."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats
from crstats.display._axes import COLOURS, FIGURE_SIZE, GREY, add_legend, fit_fonts, literal, prepare_axes
from crstats.display._wording import cause_name

MARK = "†"
CAVEAT = "part of an interaction, a curve or a time-varying effect: not to be read alone"
_MARKERS = "osD^v<>"
_WIDEST_RATIO = 1e6
_MOST_POINTS = 2000
_SMOOTH_DF = 4


def draw_forest(ax: "Axes | None", table: pd.DataFrame, *, xlabel: str = "Hazard ratio") -> "Axes":
    """Hazard ratios with their limits on a log scale. Those beyond any readable scale are arrows at the edge.

    Terms that end in MARK are drawn hollow and dotted, and the caveat stands under the axis.
    """
    faint = np.array([str(term).endswith(MARK) for term in table["term"]], dtype=bool)
    xlabel = _with_caveat(xlabel, bool(faint.any()))
    row, terms = pd.factorize(table["term"])
    series, causes = pd.factorize(table["cause"]) if "cause" in table else (np.zeros(len(table), int), [""])
    ax = prepare_axes(ax, (FIGURE_SIZE[0], min(max(2.6, 1.3 + 0.25 * len(table)), 20)))
    ratios = table[["hazard_ratio", "conf_low", "conf_high"]].to_numpy(dtype=float)
    shown = np.log(np.append(ratios[(ratios > 1 / _WIDEST_RATIO) & (ratios < _WIDEST_RATIO)], 1.0))
    margin = 0.08 * np.ptp(shown) or 1.0
    left, right = np.exp([shown.min() - margin, shown.max() + margin])

    handles = []
    for position in range(len(causes)):
        colour, own = COLOURS[position % len(COLOURS)], series == position
        height = row[own] + (position - (len(causes) - 1) / 2) * min(0.25, 0.7 / len(causes))
        ratio, low, high = np.clip(ratios[own], left, right).T
        inside = (ratio > left) & (ratio < right)
        marker, hollow = _MARKERS[position % len(_MARKERS)], inside & faint[own]
        ax.hlines(height, low, high, color=colour).set_linestyle([":" if each else "-" for each in faint[own]])
        handles += ax.plot(ratio[inside & ~hollow], height[inside & ~hollow], marker, color=colour)
        if hollow.any():
            ax.plot(ratio[hollow], height[hollow], marker, color=colour, markerfacecolor="white")
        for edge, arrow in ((left, "<"), (right, ">")):
            if (beyond := ratio == edge).any():
                ax.plot(ratio[beyond], height[beyond], arrow, color=colour, fillstyle="none", clip_on=False)
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set(xscale="log", xlim=(left, right), ylim=(max(len(terms), 1) - 0.5, -0.5), xlabel=literal(xlabel))
    ax.set_yticks(range(len(terms)), [literal(textwrap.fill(str(term), 32)) for term in terms])
    label_log_axis(ax.xaxis, right / left)
    if len(table) == 0:
        ax.text(0.5, 0.5, "The model has no covariates.", transform=ax.transAxes, ha="center", backgroundcolor="white")
    elif "cause" in table:
        labels = list(map(cause_name, causes))
        add_legend(ax, handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    fit_fonts(ax)
    return ax


def _with_caveat(label: str, needed: bool) -> str:
    return f"{label}\n{textwrap.fill(f'{MARK} {CAVEAT}', 48)}" if needed else label


def label_log_axis(axis: Any, span: float) -> None:
    """Plain numbers on a log axis whose ends have the ratio ``span``."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    steps = (1.0, 2.0, 5.0) if span < 1e3 else (1.0,)
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]) if span < 6 else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))
    axis.set_minor_locator(NullLocator())


def draw_residuals(
    ax: "Axes | None",
    time: Floats,
    residuals: Floats,
    *,
    estimate: float,
    xlabel: str,
    ylabel: str,
    title: str = "",
    weights: Floats | None = None,
) -> "Axes":
    """Residuals with a smooth curve, its rough 95% limits, and a line at the constant that they should follow.

    ``weights`` says how many failures each residual is the mean of.
    """
    ax = prepare_axes(ax)
    order = np.argsort(time, kind="stable")
    time, residuals = time[order], residuals[order]
    weights = np.ones(len(time)) if weights is None else weights[order]
    drawn = np.unique(np.linspace(0, len(time) - 1, _MOST_POINTS).round().astype(int))
    handles = ax.plot(time[drawn], residuals[drawn], ".", color=GREY, alpha=0.45, markeredgewidth=0)
    handles.append(ax.axhline(estimate, color=COLOURS[1], linestyle="--"))
    labels = ["residuals", "constant effect"]
    if len(np.unique(time)) > _SMOOTH_DF + 1:
        grid, smooth, error = _smooth(time, residuals, weights)
        ax.fill_between(grid, smooth - 1.96 * error, smooth + 1.96 * error, color=COLOURS[0], alpha=0.2, linewidth=0)
        handles += ax.plot(grid, smooth, color=COLOURS[0])
        labels.append("smooth, 95% limits")
    xlabel = _with_caveat(xlabel, MARK in title)
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel), title=literal(textwrap.fill(title, 60)))
    add_legend(ax, handles, labels, loc="best", fontsize="small", frameon=True, edgecolor="none")
    return ax


def _smooth(time: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A natural spline by least squares, with its standard error."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(np.unique(time), np.linspace(0, 1, _SMOOTH_DF))
    splines = CubicSpline(knots, np.eye(_SMOOTH_DF), bc_type="natural")
    basis, grid = splines(time), np.linspace(time[0], time[-1], 200)
    inverse = np.linalg.pinv(basis.T * weights @ basis, hermitian=True)
    coefficients = inverse @ (basis.T @ (weights * values))
    variance = weights @ (values - basis @ coefficients) ** 2 / (len(time) - _SMOOTH_DF)
    on_grid = splines(grid)
    return grid, on_grid @ coefficients, np.sqrt(variance * np.einsum("ij,jk,ik->i", on_grid, inverse, on_grid))
