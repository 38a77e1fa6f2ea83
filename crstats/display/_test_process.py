"""Figures of tests of causes: their incidences above, and the test's process below on the same time axis.

with causes_figure(ax, options, incidences, time_name=name, ylabel="Test process", pvalue=pvalue) as canvas:
    draw_null_paths(canvas, observed, null_paths, start=0.0)
return canvas.ax
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crstats._types import Axes, Floats, Label
from crstats.display._axes import thin
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._figure import Canvas, figure
from crstats.display._palette import Style
from crstats.display._panel import CountRow
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name

_COUNT_HEADINGS = {"at risk": "At risk", "events": "Events", "censored": "Censored"}


@dataclass(frozen=True)
class CauseCurves:
    """The compared causes' incidences, which are 0 at ``start`` and hold until ``end``."""

    causes: Sequence[Label]  # all of the sample's, so that each keeps its colour
    shown: Sequence[int]
    time: Floats
    incidence: Floats  # shown × times
    start: float
    end: float
    ylabel: str = "Cumulative incidence"
    note: str = ""  # whom they describe, if not all subjects
    # For "at risk", "events" and "censored", the count at some times: one function, or one for each cause shown.
    counts: Mapping[str, Sequence[Callable[[Floats], Floats]]] = field(default_factory=dict)
    censored_at: Floats | None = None


@contextmanager
def causes_figure(
    ax: "Axes | None",
    options: Mapping[str, Any],
    curves: CauseCurves,
    *,
    time_name: str,
    ylabel: str,
    pvalue: float,
    peak: float | None = None,
    excesses: tuple[Floats, Floats] | None = None,
) -> Iterator[Canvas]:
    """A canvas with the incidences drawn, whose ``ax`` is for the process. ``peak`` is a time to mark.

    ``excesses`` are times and a process for each cause shown, which are drawn in the causes' styles.
    """
    with figure(ax, options, time=time_name, ylabel=ylabel, shares="y", heights=(1, 1), main=1) as canvas:
        upper = canvas.panels[0]
        styles = canvas.styles("cause", curves.causes, curves.shown)
        _draw_incidences(canvas, upper, curves, styles)
        canvas.label(upper, ylabel=curves.ylabel, note=curves.note)
        canvas.label(note=format_pvalue(pvalue))
        canvas.ax.axhline(0, color=canvas.faint, linewidth=0.8, zorder=0)
        if excesses is not None:
            for at, excess in zip(curves.shown, excesses[1], strict=True):
                draw_curve(canvas.ax, excesses[0], excess, start=(curves.start, 0), end=curves.end, **styles[at])
        yield canvas
        if peak is not None:
            upper.axvline(peak, color=canvas.muted, linestyle=":", linewidth=1)
            canvas.caption("Dotted: the time at which the test process reaches its supremum.")
        canvas.ax.set_xlim(curves.start, curves.end if curves.end > curves.start else None)


def _draw_incidences(canvas: Canvas, ax: "Axes", curves: CauseCurves, styles: Mapping[int, Style]) -> None:
    time, values = np.append(curves.start, curves.time), np.pad(curves.incidence, ((0, 0), (1, 0)))
    marked = curves.censored_at is not None and canvas.wants("censor_marks")
    for at, value in zip(curves.shown, values, strict=True):
        canvas.key(draw_curve(ax, time, value, end=curves.end, **styles[at]), cause_name(curves.causes[at]))
        if marked and curves.censored_at is not None:
            times = curves.censored_at[thin(curves.censored_at)]
            heights = value[np.searchsorted(time, times, side="right") - 1]
            ax.plot(times, heights, linestyle="none", marker="|", markersize=5, color=styles[at]["color"])
    if len(values) == 2:
        for at, value in zip(curves.shown, values, strict=True):
            draw_limits(ax, time, values.min(axis=0), value, end=curves.end, color=styles[at]["color"], alpha=0.22)
        canvas.caption("Shaded: the estimated gap, in the colour of the cause that leads.")
    ax.set_ylim(bottom=0)
    for kind in canvas.risk_rows(by_default=False) if curves.counts else ():
        counts = curves.counts[kind]
        rows = [CountRow("", {"color": canvas.ink}, counts[0])]
        if len(counts) > 1:
            named = zip(curves.shown, counts, strict=True)
            rows = [CountRow(cause_name(curves.causes[at]), styles[at], count) for at, count in named]
        canvas.counts(_COUNT_HEADINGS[kind], rows)


def draw_supremum(
    canvas: Canvas,
    time: Floats,
    process: Floats,
    *,
    limits: Sequence[Floats | float],
    span: tuple[int, int],
    statistic: float,
) -> None:
    """A step process, its 5% critical lines, and a bar for the supremum between the two positions of ``span``."""
    ax = canvas.ax
    canvas.key(draw_curve(ax, time, process, color=canvas.ink), "Test process")
    dashed: dict[str, Any] = {"color": canvas.muted, "linestyle": "--", "linewidth": 1.1}
    lines = [draw_curve(ax, time, np.broadcast_to(limit, time.shape), **dashed) for limit in limits]
    if lines:
        canvas.key(lines[0], "5% critical line")
    (start, peak), (base, top) = time[list(span)], process[list(span)]
    ax.plot([start, peak], [base, base], color=canvas.muted, linestyle=":", linewidth=1)
    (bar,) = ax.plot([peak, peak], [base, top], color=canvas.muted, linewidth=2.2, marker="o", markevery=[1])
    canvas.key(bar, f"Supremum {statistic:.3g}")


def draw_running_score(canvas: Canvas, time: Floats, score: Floats) -> None:
    """A running sum whose last value is the z value of a test."""
    canvas.key(draw_curve(canvas.ax, time, score, color=canvas.ink), "Running score")
    (end,) = canvas.ax.plot(time[-1:], score[-1:], color=canvas.muted, marker="o", linestyle="none", clip_on=False)
    canvas.key(end, f"z = {score[-1]:.3g}")


def draw_null_paths(
    canvas: Canvas, observed: tuple[Floats, Floats], null_paths: Sequence[tuple[Floats, Floats]], *, start: float
) -> None:
    """A test's process among paths of the null hypothesis."""
    faint: dict[str, Any] = {"color": canvas.muted, "linewidth": 0.7, "alpha": 0.5}
    nulls = [draw_curve(canvas.ax, *path, start=(start, 0), **faint) for path in null_paths]
    canvas.key(draw_curve(canvas.ax, *observed, start=(start, 0), color=canvas.ink, linewidth=2.0), "Test process")
    if nulls:
        canvas.key(nulls[0], f"{len(nulls)} paths under the null hypothesis")


def draw_cause_share(
    ax: "Axes | None",
    options: Mapping[str, Any],
    time: Floats,
    shares: Mapping[str, Floats],
    overall: float,
    *,
    time_name: str,
    ylabel: str,
    pvalue: float,
) -> "Axes":
    """Curves that are continuous from the left, around the level that independence expects."""
    with figure(ax, options, time=time_name, ylabel=ylabel, shares="y") as canvas:
        for style, (label, share) in zip(canvas.styles("series", list(shares)).values(), shares.items(), strict=True):
            canvas.key(draw_curve(canvas.ax, time, share, drawstyle="steps-pre", **style), label)
        canvas.key(canvas.ax.axhline(overall, color=canvas.muted, linestyle="--", linewidth=1), "All failures")
        canvas.label(note=format_pvalue(pvalue))
    return canvas.ax
