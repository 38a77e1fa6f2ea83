"""Figures of efficacy: by cause, along a mark, and the marks against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats, Label, Mask
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._figure import Canvas, figure
from crstats.display._wording import cause_name
from crstats.effects.efficacy._trial import Trial, show

_LOWEST_SHOWN = -1.0  # a lower limit can be −∞, and the axis is for telling efficacies apart
_MOST_POINTS = 1000


def draw_efficacies(
    ax: "Axes | None",
    options: Mapping[str, Any],
    trial: Trial,
    table: pd.DataFrame,
    all_causes: Sequence[Label],
    xlabel: str,
    caption: str,
) -> "Axes":
    rows = table.to_dict("records")
    left = {
        "": [cause_name(row["cause"]) for row in rows],
        "Failures": [f"{row['n_event']:,} / {row['n_event_control']:,}" for row in rows],
    }
    right = {f"Efficacy ({trial.level} CI)": [_in_numbers(row) for row in rows]}
    with figure(ax, {"percent": True, **options}, xlabel=xlabel, shares="x") as canvas:
        canvas.ax.set_xlim(_floor(table[["estimate", "conf_low"]].to_numpy()), 1.04)
        canvas.rows(left, right)
        references = _draw_references(canvas, canvas.ax.axvline, trial)
        places = [all_causes.index(row["cause"]) for row in rows]
        styles = canvas.styles("cause", all_causes, places, lines=False)
        edge = (canvas.options.get("xlim") or (None,))[0]
        edge = canvas.ax.get_xlim()[0] if edge is None else edge
        for height, (row, place) in enumerate(zip(rows, places, strict=True)):
            color = styles[place]["color"]
            canvas.ax.plot(np.maximum([row["conf_low"], row["conf_high"]], edge), [height] * 2, color=color, lw=1.6)
            canvas.ax.plot(row["estimate"], height, "s", color=color, markersize=5)
            if row["conf_low"] < edge:
                canvas.ax.plot(edge, height, "<", color=color, markersize=6, clip_on=False)
        canvas.caption(
            f"Failures: {trial.treated} / {trial.control}. {references} {caption}".replace("  ", " ").strip()
        )
    return canvas.ax


def draw_mark_curve(
    ax: "Axes | None",
    options: Mapping[str, Any],
    trial: Trial,
    mark: Label,
    curve: pd.DataFrame,
    band: pd.DataFrame,
    marks: Floats,
    treated: Mask,
    note: str,
) -> "Axes":
    with figure(ax, {"percent": True, **options}, xlabel=mark, shares="y", heights=(5, 1)) as canvas:
        top, strip = canvas.panels
        canvas.label(top, ylabel="Efficacy (1 − hazard ratio)", note=note)
        canvas.label(strip, ylabel="Failures")
        styles = canvas.styles("group", [trial.control, trial.treated], lines=False)
        pointwise = curve[["mark", "estimate", "conf_low", "conf_high"]].to_numpy().T
        draw_curve(top, *pointwise, steps=False, color=canvas.ink)
        draw_limits(top, *band[["mark", "conf_low", "conf_high"]].to_numpy().T, steps=False, color=canvas.ink)
        top.set_ylim(_floor(band["conf_low"].to_numpy(), curve["estimate"].min()), 1.02)
        references = _draw_references(canvas, top.axhline, trial)
        for arm, look in styles.items():
            own = _some(np.sort(marks[treated == arm]))
            (ticks,) = strip.plot(own, np.full(len(own), arm), "|", markersize=8, alpha=0.7, **look)
            canvas.key(ticks, trial.names[arm])
        strip.set(ylim=(-0.7, 1.7), yticks=[])
        shading = f"Shaded: {trial.level} pointwise limits (darker) and a band for the whole curve."
        canvas.caption(f"{shading} {references}".strip(), _thinning(treated))
    return canvas.ax


def draw_marks_in_time(
    ax: "Axes | None",
    options: Mapping[str, Any],
    trial: Trial,
    names: tuple[str, Label],
    points: Floats,
    treated: Mask,
    notes: Sequence[str],
) -> "Axes":
    """``names`` and ``points`` are those of the time and the mark."""
    with figure(ax, options, time=names[0], ylabel=names[1], panels=trial.names) as canvas:
        for arm, style in canvas.styles("group", [trial.control, trial.treated], lines=False).items():
            own = points[:, treated == arm]
            canvas.panels[arm].plot(*_some(own[:, np.argsort(own[0])]), "o", markersize=3, alpha=0.6, mew=0, **style)
            canvas.label(canvas.panels[arm], note=notes[arm])
        canvas.caption("Each point is a failure. The model needs the marks not to drift with time.", _thinning(treated))
    return canvas.ax


def _in_numbers(row: Mapping[Any, Any]) -> str:
    limits = f"{show(row['conf_low'])} to {show(row['conf_high'])}" if row["conf_low"] <= 1 else "no limits"
    return f"{show(row['estimate'])} ({limits})"


def _floor(values: Floats, wanted: float = 0.0) -> float:
    """Of an axis that shows 0, ``wanted``, and the values as far as is useful."""
    lowest = min(max(np.fmin.reduce(values, axis=None, initial=0.0), _LOWEST_SHOWN), max(wanted, 10 * _LOWEST_SHOWN))
    return float(lowest - 0.04 * (1 - lowest))


def _draw_references(canvas: Canvas, line: Any, trial: Trial) -> str:
    line(0, color=canvas.muted, linewidth=0.8, zorder=0)
    if not trial.threshold:
        return ""
    line(trial.threshold, color=canvas.muted, linewidth=0.8, linestyle="--", zorder=0)
    return f"Dashed: the threshold of {trial.bar}."


def _some(values: Floats) -> Floats:
    size = values.shape[-1]
    return values[..., np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int)]


def _thinning(treated: Mask) -> str:
    return f"At most {_MOST_POINTS:,} failures of an arm are drawn." * bool(np.bincount(treated).max() > _MOST_POINTS)
