"""Figures of tests: a process over time, with what decides the test marked on it."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from crstats._types import Floats
from crstats.display._axes import COLOURS, GREY, add_legend, line_style, literal, prepare_axes, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    handles, labels = [_steps(ax, time, process, color=COLOURS[0])], ["Test process"]
    lines = [_steps(ax, time, np.broadcast_to(limit, time.shape), color=GREY, linestyle="--") for limit in limits]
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
    handles = [_steps(ax, time, score, color=COLOURS[0])]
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
    handles = [
        _steps(ax, time, value, where=where, **line_style(position)) for position, (_, time, value) in enumerate(curves)
    ]
    labels = [label for label, _, _ in curves]
    if len(curves) > _MOST_IN_LEGEND:
        farthest = np.argsort([-np.abs(value - reference[1]).max() for _, _, value in curves])[:_MOST_IN_LEGEND]
        handles, labels = [handles[at] for at in farthest], [labels[at] for at in farthest]
    handles.append(ax.axhline(reference[1], color=GREY, linestyle="--", linewidth=1))
    _legend_above(ax, handles, [*labels, reference[0]])
    return ax


def _frame(ax: "Axes | None", xlabel: str, ylabel: str, zero_line: bool = True) -> "Axes":
    ax = prepare_axes(ax)
    if zero_line:
        ax.axhline(0, color="#DDDDDD", linewidth=0.8, zorder=0)
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(textwrap.fill(ylabel, _LABEL_WIDTH, max_lines=3)))
    return ax


def _steps(ax: "Axes", time: Floats, value: Floats, where: Any = "post", **style: Any) -> Any:
    shown = thin(time, value)
    return ax.step(time[shown], value[shown], where=where, **style)[0]


def _legend_above(ax: "Axes", handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend inside the axes, in room made for it above the curves, which may run anywhere."""
    columns = 3 if max(len(str(label)) for label in labels) <= 20 else 2
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.08 * (high - low) * -(-len(labels) // columns))
    add_legend(ax, handles, labels, loc="upper center", ncols=columns, fontsize="small", borderaxespad=0)
