"""Curves by group and cause, side by side or stacked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from crstats._errors import InputError
from crstats._types import Axes, Floats, Label
from crstats.display._axes import literal, thin
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._figure import Canvas, figure
from crstats.display._palette import MOST_DASHED_GROUPS, Meaning, Style
from crstats.display._panel import CountRow
from crstats.display._wording import cause_name

Limits: TypeAlias = tuple[Floats, Floats, Floats, float | None]  # time, low, high, and when the last step ends

_MOST_PANELS = 12
_MOST_CAUSES = 12  # in one legend
_CAUSES_OF_MANY = 8
_GROUPS_OF_MANY = 7
_MOST_RISK_ROWS = 12
_MOST_MARKS = 1000
_WIDEST_RATIO = 1e4
_HEADINGS = {"at risk": "At risk", "events": "Events", "censored": "Censored"}


@dataclass(frozen=True)
class Trace:
    """One curve. Its group and cause are positions among all the labels."""

    group: int
    cause: int
    time: Floats
    estimate: Floats
    span: tuple[float, float]  # of follow-up
    limits: Limits | None = None
    outline: Limits | None = None  # further limits, as thin lines
    dotted: Floats | None = None  # a second estimate


@dataclass(frozen=True)
class Subjects:
    """Who stands behind the curves."""

    count: Callable[[str, int, int, Floats], Floats]  # for a row of the risk table, a group, a cause and some times
    censored_at: Callable[[int], Floats]  # the times, for a group


@dataclass(frozen=True)
class _Counts:
    subjects: Subjects
    row: str
    group: int
    cause: int

    def __call__(self, times: Floats) -> Floats:
        return self.subjects.count(self.row, self.group, self.cause, times)


def draw_traces(
    ax: "Axes | None",
    traces: Sequence[Trace],
    options: Mapping[str, Any] | None = None,
    *,
    groups: Sequence[Label] | None,
    causes: Sequence[Label],
    xlabel: str,
    ylabel: str,
    group_title: str = "",
    captions: Sequence[str] = (),
    notes: Mapping[int, str] | None = None,
    subjects: Subjects | None = None,
    steps: bool = True,
    origin: float = 0.0,
    reference: float | None = None,
    shares: bool = True,
    meaning: Meaning = "cause",
) -> "Axes":
    """With several groups, each cause has a panel and colour tells the groups apart. Otherwise it tells the causes.

    ``xlabel`` is the name of time. ``notes`` stand above the curves of their cause. Steps start from ``origin``.
    ``reference`` is the value of no difference, for a contrast: around 1 the scale is logarithmic. ``meaning`` is
    "series" if the ``causes`` are other things.
    """
    shown_groups, shown_causes = _shown(traces)
    by_group = groups is not None and (len(shown_groups) > 1 or len(shown_causes) == 1)
    named = _leading(traces, shown_causes, _MOST_PANELS if by_group else _MOST_CAUSES)
    names = list(map(cause_name, causes))
    quantity, sole = ylabel, ""
    if len(shown_causes) == 1 and not origin and names[named[0]].casefold() not in ylabel.casefold():
        sole = names[named[0]]
        ylabel += f"{' of' if reference is None else ':'} {sole}"
    headings = [names[cause] for cause in named] if by_group and len(named) > 1 else [""]
    with figure(ax, options or {}, time=xlabel, ylabel=ylabel, shares="y" * shares, panels=headings) as canvas:
        canvas.subject = quantity, sole
        if groups is not None and by_group:
            styles = _group_styles(canvas, groups, shown_groups, group_title)
            traces = [trace for trace in traces if trace.cause in named]
        else:
            styles = canvas.styles(meaning, causes, named)
            for cause in named if len(named) > 1 else ():
                canvas.key(styles[cause], names[cause])
            if groups is not None:
                canvas.label(heading=_named(group_title, groups[shown_groups[0]]))
        rest = {"color": canvas.muted, "linewidth": 0.6, "alpha": 0.6, "zorder": 1.5}
        if len(named) < len(shown_causes):
            which = f"{len(named)} of the {len(shown_causes):,} causes are {'shown' if by_group else 'named'}"
            canvas.caption(f"{which}, chosen by the height of their curves.")
            if not by_group:
                canvas.key(rest, f"{len(shown_causes) - len(named):,} other causes")
        marked = subjects is not None and steps and canvas.wants("censor_marks")
        for trace in traces:
            panel = canvas.panels[named.index(trace.cause) if by_group else 0]
            style = styles.get(trace.group if by_group else trace.cause, rest)
            label = f"{causes[trace.cause]}" if groups is None else f"{groups[trace.group]}: {causes[trace.cause]}"
            start = (np.nan if reference else origin) if steps else None
            _draw_trace(panel, trace, start, style | {"label": literal(label)})
            if subjects is not None and marked:
                _mark(panel, trace, origin, subjects.censored_at(trace.group), style["color"])
        for at, panel in enumerate(canvas.panels):
            own = named[at : at + 1] if by_group else named
            canvas.label(panel, note="\n".join(notes[cause] for cause in own if notes and cause in notes))
            if reference is not None:
                panel.axhline(reference, color=canvas.muted, linewidth=0.8, zorder=0)
        if subjects is not None:
            wanted = canvas.risk_rows(steps and not canvas.overlaid and len(shown_groups) <= _MOST_RISK_ROWS)
            if steps and len(shown_groups) > _MOST_RISK_ROWS and "risk_table" not in canvas.options:
                canvas.caption("The numbers at risk of so many groups are not shown.")
            if groups is not None and by_group:
                for panel, cause in zip(canvas.panels, named, strict=True):
                    _count_groups(canvas, panel, subjects, wanted, cause, groups, styles)
            else:
                _count_causes(canvas, canvas.ax, subjects, wanted, shown_groups[0], names, styles)
        _frame_time(canvas, traces)
        canvas.caption(*captions, "Marks: censored" if marked else "")
        _frame_values(canvas, traces, origin, reference, shares)
    return canvas.ax


def draw_stacked(
    ax: "Axes | None",
    traces: Sequence[Trace],
    options: Mapping[str, Any],
    *,
    groups: Sequence[Label] | None,
    causes: Sequence[Label],
    group_title: str,
    xlabel: str,
    ylabel: str,
    captions: Sequence[str],
    subjects: Subjects,
    **_: Any,
) -> "Axes":
    """The causes on top of one another, in one panel per group."""
    from matplotlib.patches import Patch

    shown_groups, shown_causes = _shown(traces)
    if len(shown_groups) > _MOST_PANELS:
        raise InputError(
            f"A stacked plot has one panel per group, and room for {_MOST_PANELS}, not {len(shown_groups)}. "
            'Choose some with group=, or use kind="curves".'
        )
    named = _leading(traces, shown_causes, _MOST_CAUSES)
    if any(trace.limits for trace in traces):
        named = list(dict.fromkeys([shown_causes[0], *named]))
    headings = ["" if groups is None else _named(group_title, groups[group]) for group in shown_groups]
    with figure(ax, options, time=xlabel, ylabel=ylabel, shares="y", panels=headings) as canvas:
        styles, names = canvas.styles("cause", causes, named, lines=False), list(map(cause_name, causes))
        if len(named) < len(shown_causes):
            canvas.key(Patch(facecolor=canvas.faint), f"{len(shown_causes) - len(named):,} other causes")
        for cause in reversed(named):
            canvas.key(Patch(facecolor=styles[cause]["color"], alpha=0.85), names[cause])
        wanted, marked = canvas.risk_rows(), canvas.wants("censor_marks")
        for panel, group in zip(canvas.panels, shown_groups, strict=True):
            top = _stack(canvas, panel, [trace for trace in traces if trace.group == group], styles)
            if marked:
                _mark(panel, top, 0.0, subjects.censored_at(group), canvas.ink)
            _count_causes(canvas, panel, subjects, wanted, group, names, styles)
        _frame_time(canvas, traces)
        canvas.ax.set_ylim(0, 1)
        canvas.caption(*captions, "Marks: censored" if marked else "")
    return canvas.ax


def _shown(traces: Sequence[Trace]) -> tuple[list[int], list[int]]:
    return list(dict.fromkeys(trace.group for trace in traces)), list(dict.fromkeys(trace.cause for trace in traces))


def _named(title: str, label: Label) -> str:
    return f"{title}: {label}" if title else str(label)


def _leading(traces: Sequence[Trace], causes: list[int], most: int) -> list[int]:
    """All the causes, or of too many those whose curves rise highest."""
    if len(causes) <= most:
        return causes
    heights = dict.fromkeys(causes, 0.0)
    for trace in traces:
        heights[trace.cause] += np.nanmax(np.abs(trace.estimate), initial=0.0)
    return sorted(causes, key=lambda cause: -float(f"{heights[cause]:.10g}"))[:_CAUSES_OF_MANY]


def _group_styles(canvas: Canvas, groups: Sequence[Label], shown: list[int], title: str) -> dict[int, Style]:
    """Very many groups lie along a scale of colour, of which the legend names some steps."""
    styles, keyed = canvas.styles("group", groups, shown), shown
    if len(shown) > MOST_DASHED_GROUPS:
        keyed = [shown[round(at)] for at in np.linspace(0, len(shown) - 1, _GROUPS_OF_MANY)]
        canvas.caption(f"The legend names {len(keyed)} of the {len(shown):,} groups.")
    for group in keyed:
        canvas.key(styles[group], groups[group])
    canvas.legend_title(title)
    return styles


def _draw_trace(ax: "Axes", trace: Trace, start: float | None, style: Style) -> None:
    steps, colour = start is not None, style["color"]
    ends: dict[str, Any] = {"start": (trace.span[0], start), "end": trace.span[1]} if steps else {}
    draw_curve(ax, trace.time, trace.estimate, steps=steps, **ends, **style)
    if trace.limits is not None:
        draw_limits(ax, *trace.limits[:3], end=trace.limits[3], steps=steps, color=colour)
    if trace.outline is not None:
        for edge in trace.outline[1:3]:
            draw_curve(ax, trace.outline[0], edge, color=colour, linewidth=0.5)
    if trace.dotted is not None:
        draw_curve(ax, trace.time, trace.dotted, **ends, color=colour, linestyle=":", linewidth=1.2)


def _values_at(trace: Trace, origin: float, times: Floats) -> Floats:
    return np.append(origin, trace.estimate)[np.searchsorted(trace.time, times, side="right")]


def _mark(ax: "Axes", trace: Trace, origin: float, times: Floats, colour: Any) -> None:
    if len(times) > _MOST_MARKS:  # one for each pixel or so
        times = times[np.unique(np.round(_MOST_MARKS * times / times[-1]), return_index=True)[1]]
    ax.plot(times, _values_at(trace, origin, times), "|", color=colour, markersize=6, markeredgewidth=0.9)


def _count_groups(
    canvas: Canvas,
    panel: "Axes",
    subjects: Subjects,
    wanted: Sequence[str],
    cause: int,
    groups: Sequence[Label],
    styles: Mapping[int, Style],
) -> None:
    for row in wanted:
        own = cause if row == "events" else 0  # the other rows are alike for all causes, and are not repeated
        rows = [CountRow(str(groups[at]), style, _Counts(subjects, row, at, own)) for at, style in styles.items()]
        canvas.counts(_HEADINGS[row], rows, panel)


def _count_causes(
    canvas: Canvas,
    panel: "Axes",
    subjects: Subjects,
    wanted: Sequence[str],
    group: int,
    names: Sequence[str],
    styles: Mapping[int, Style],
) -> None:
    for row in wanted:
        labels = {at: names[at] for at in styles} if row == "events" and len(styles) > 1 else {next(iter(styles)): ""}
        rows = [CountRow(label, styles[at], _Counts(subjects, row, group, at)) for at, label in labels.items()]
        canvas.counts(_HEADINGS[row], rows, panel)


def _frame_time(canvas: Canvas, traces: Sequence[Trace]) -> None:
    start, end = min(trace.span[0] for trace in traces), max(trace.span[1] for trace in traces)
    end = end + 0.01 * (end - start) if end > start else start + 1  # a last jump must not hide in the edge
    earlier = canvas.ax.get_xlim() if canvas.overlaid else (start, end)
    canvas.ax.set_xlim(min(start, earlier[0]), max(end, earlier[1]))


def _frame_values(
    canvas: Canvas, traces: Sequence[Trace], origin: float, reference: float | None, shares: bool
) -> None:
    """Fit the y axis to what lies before the end of the time axis."""
    ax, stop = canvas.ax, canvas.options.get("xlim", (None, None))[1] or np.inf
    earlier = ax.get_ylim() if canvas.overlaid else ()
    estimates, limits = [np.array([origin if reference is None else reference])], []
    for trace in traces:
        estimates += [values[trace.time <= stop] for values in (trace.estimate, trace.dotted) if values is not None]
        for time, lower, upper, _ in filter(None, (trace.limits, trace.outline)):
            shaded = (time <= stop) & (time < trace.span[1])  # a step at the very end has no width
            limits += [lower[shaded], upper[shaded]]
    curves, everything = np.concatenate(estimates), np.concatenate(estimates + limits)
    curves, everything = curves[np.isfinite(curves)], everything[np.isfinite(everything)]
    if reference == 1:
        ax.set_yscale("log")
        ends = np.log([everything[everything > 0].min(), everything.max()])
        low, high = np.exp(ends + np.array([-1, 1]) * (0.05 * np.ptp(ends) or 1)).clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    elif reference is not None:
        margin = 0.05 * np.ptp(everything) or 0.1
        low, high = everything.min() - margin, everything.max() + margin
    elif shares:
        low, high = 0.0, min(1.05 * everything.max(), 1.02) or 1.0
    else:
        # A hazard's limits can be huge where few are left at risk, and must not flatten the curves.
        low, high = 0.0, min(1.05 * everything.max(), 2 * curves.max()) or 1.0
    ax.set_ylim(min([low, *earlier]), max([high, *earlier]))
    if "ylim" not in canvas.options and (everything.max() > high or (everything[everything > 0] < low).any()):
        canvas.caption("Some limits run beyond the axis.")


def _stack(canvas: Canvas, ax: "Axes", traces: Sequence[Trace], styles: Mapping[int, Style]) -> Trace:
    """Causes without a style make one layer on top. Returns the upper edge."""
    time = np.unique(np.concatenate([traces[0].span, *(trace.time for trace in traces)]))
    time = time[thin(time)]
    base, by_cause = np.zeros(len(time)), {trace.cause: trace for trace in traces}
    for cause, style in styles.items():
        trace = by_cause.pop(cause)
        top = base + _values_at(trace, 0.0, time)
        draw_limits(ax, time, base, top, color=style["color"], alpha=0.85)
        if trace.limits is not None:
            draw_limits(ax, *trace.limits[:3], end=trace.limits[3], color=canvas.ink, alpha=0.25, zorder=2)
        base = top
    if by_cause:
        top = base + sum(_values_at(trace, 0.0, time) for trace in by_cause.values())
        draw_limits(ax, time, base, top, color=canvas.faint, alpha=1)
    return replace(traces[0], time=time, estimate=top)
