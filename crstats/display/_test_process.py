"""Figures of tests: a process over time, with what decides the test marked on it."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from crstats._types import Axes, Floats
from crstats.display._axes import COLOURS, GREY, add_legend, line_style, literal, prepare_axes
from crstats.display._curves import draw_curve

_LABEL_WIDTH = 44
_MOST_IN_LEGEND = 12


def draw_supremum(
    ax: "Axes | None",
    time: Floats,
    process: Floats,
    *,
    limits: Sequence[Floats | float],
    span: tuple[int, int],
    statistic: float,
    xlabel: str,
    ylabel: str,
) -> "Axes":
    """A step process, its 5% critical lines, and a bar for the supremum between the two positions of ``span``."""
    ax = _frame(ax, xlabel, ylabel)
    handles, labels = [draw_curve(ax, time, process, color=COLOURS[0])], ["Test process"]
    lines = [draw_curve(ax, time, np.broadcast_to(limit, time.shape), color=GREY, linestyle="--") for limit in limits]
    if lines:
        handles.append(lines[0])
        labels.append("5% critical line")
    (start, peak), (base, top) = time[list(span)], process[list(span)]
    ax.plot([start, peak], [base, base], color=COLOURS[1], linestyle=":", linewidth=1)
    handles += ax.plot([peak, peak], [base, top], color=COLOURS[1], marker="o", markevery=[1])
    _legend_above(ax, handles, [*labels, f"Supremum {statistic:.3g}"])
    return ax


def draw_running_score(ax: "Axes | None", time: Floats, score: Floats, *, xlabel: str, ylabel: str) -> "Axes":
    """A running sum whose last value is the z value of a test."""
    ax = _frame(ax, xlabel, ylabel)
    handles = [draw_curve(ax, time, score, color=COLOURS[0])]
    handles += ax.plot(time[-1:], score[-1:], color=COLOURS[1], marker="o", linestyle="none")
    _legend_above(ax, handles, ["Running score", f"z = {score[-1]:.3g}"])
    return ax


def draw_step_curves(
    ax: "Axes | None",
    curves: Sequence[tuple[object, Floats, Floats]],
    *,
    reference: tuple[str, float],
    xlabel: str,
    ylabel: str,
    where: str = "post",
) -> "Axes":
    """Labelled step curves (label, time, value) around the level that the null hypothesis expects."""
    ax = _frame(ax, xlabel, ylabel, zero_line=False)
    style: dict[str, Any] = {"drawstyle": f"steps-{where}"}
    handles = [draw_curve(ax, *curve, **line_style(at) | style) for at, (_, *curve) in enumerate(curves)]
    labels = [label for label, _, _ in curves]
    if len(curves) > _MOST_IN_LEGEND:
        farthest = np.argsort([-np.abs(value - reference[1]).max() for _, _, value in curves])[:_MOST_IN_LEGEND]
        handles, labels = [handles[at] for at in farthest], [labels[at] for at in farthest]
    handles.append(ax.axhline(reference[1], color=GREY, linestyle="--", linewidth=1))
    _legend_above(ax, handles, [*labels, reference[0]])
    return ax


def draw_among_null_paths(
    ax: "Axes | None",
    observed: tuple[Floats, Floats],
    null_paths: Sequence[tuple[Floats, Floats]],
    *,
    start: float,
    xlabel: str,
    ylabel: str,
    title: str,
) -> "Axes":
    """A test's process among paths of the null hypothesis."""
    ax = _frame(ax, xlabel, ylabel)
    nulls = [draw_curve(ax, *path, start=(start, 0), color=GREY, linewidth=0.7, alpha=0.55) for path in null_paths]
    line = draw_curve(ax, *observed, start=(start, 0), color=COLOURS[0], linewidth=2.0)
    ax.set_title(literal(textwrap.fill(title, 64)), fontsize="medium")
    ax.set_xlim(left=start)
    add_legend(ax, [line, nulls[0]], ["observed", f"{len(nulls)} paths under the null hypothesis"], loc="best")
    return ax


def _frame(ax: "Axes | None", xlabel: str, ylabel: str, zero_line: bool = True) -> "Axes":
    ax = prepare_axes(ax)
    if zero_line:
        ax.axhline(0, color="#DDDDDD", linewidth=0.8, zorder=0)
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(textwrap.fill(ylabel, _LABEL_WIDTH, max_lines=3)))
    return ax


def _legend_above(ax: "Axes", handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend inside the axes, in room made for it above the curves, which may run anywhere."""
    columns = 3 if max(len(str(label)) for label in labels) <= 20 else 2
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.08 * (high - low) * -(-len(labels) // columns))
    add_legend(ax, handles, labels, loc="upper center", ncols=columns, fontsize="small", borderaxespad=0)
