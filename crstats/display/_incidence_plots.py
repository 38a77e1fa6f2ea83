"""Curves by group and cause, side by side or stacked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from crstats._errors import InputError
from crstats._types import Axes, Floats, Label
from crstats.display._at_risk import (
    draw_at_risk,
    has_table,
    make_room,
    size_in_points,
    small_font,
    table_height,
    text_width,
)
from crstats.display._axes import (
    COLOURS,
    FIGURE_SIZE,
    GREY,
    LINE_STYLES,
    add_legend,
    line_style,
    literal,
    prepare_axes,
    thin,
)
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._regression_plots import label_log_axis
from crstats.display._wording import cause_name

Limits: TypeAlias = tuple[Floats, Floats, Floats, float | None]  # time, low, high, and when the last step ends

_DASHES = (*LINE_STYLES, (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (1, 3)), (0, (8, 2, 3, 2)))
_MOST_IN_LEGEND = 21
_MOST_AROUND_LEGEND = 6
_LEGEND_ROWS = 7
_MOST_CAPTIONS = 7
_MOST_PANELS = 12
_MOST_RISK_ROWS = 12
_TEXT_GREY = "#444444"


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
class AtRisk:
    numbers: Callable[[int, Floats], Floats]  # of a group, at some times
    show: bool | None  # None: if there is room
    times: Floats | None


def draw_traces(
    ax: "Axes | None",
    traces: Sequence[Trace],
    *,
    groups: Sequence[Label] | None,
    causes: Sequence[Label],
    xlabel: str,
    ylabel: str,
    group_title: str = "",
    captions: Sequence[str] = (),
    at_risk: AtRisk | None = None,
    steps: bool = True,
    reference: float | None = None,
) -> "Axes":
    """Colour tells the groups apart and dashes the causes. With one group, colour tells the causes apart.

    ``reference`` is the value of no difference, for a contrast. Around 1 the scale is logarithmic.
    """
    from matplotlib.lines import Line2D

    shown_groups, shown_causes = _shown(traces)
    wanted = at_risk is not None and (at_risk.show or (at_risk.show is None and len(shown_groups) <= _MOST_RISK_ROWS))
    ax = prepare_axes(ax, (FIGURE_SIZE[0], FIGURE_SIZE[1] + (table_height(len(shown_groups)) / 72 if wanted else 0)))
    colours, names = _colours(shown_groups), list(map(cause_name, causes))
    entries: list[tuple[dict[str, Any], Label]]
    if groups is None or len(shown_groups) == 1:
        styles = {(trace.group, trace.cause): line_style(trace.cause) for trace in traces}
        entries = [(styles[trace.group, trace.cause], names[trace.cause]) for trace in traces]
        colours = dict.fromkeys(shown_groups, "black")
        title = "" if groups is None else _named(group_title, groups[shown_groups[0]])
    else:
        dashes = {cause: _DASHES[turn % len(_DASHES)] for turn, cause in enumerate(shown_causes)}
        styles = {(g, c): {"color": colours[g], "linestyle": dashes[c]} for g in shown_groups for c in shown_causes}
        entries = [({"color": colours[group]}, groups[group]) for group in shown_groups]
        title = group_title
        if len(entries) > _MOST_IN_LEGEND:
            entries, title = [entries[0], entries[-1]], f"{group_title} (2 of {len(entries)})".strip()
        if len(shown_causes) > 1:
            # A title would stand over the causes too, so it moves into the groups' own entries.
            entries = [(style, _named(group_title, label)) for style, label in entries]
            title = f"2 of {len(shown_groups)} groups" if len(entries) < len(shown_groups) else ""
            entries += [({"color": _TEXT_GREY, "linestyle": dashes[cause]}, names[cause]) for cause in shown_causes]
    for trace in traces:
        style = styles[trace.group, trace.cause]
        label = f"{causes[trace.cause]}" if groups is None else f"{groups[trace.group]}: {causes[trace.cause]}"
        ends: dict[str, Any] = (
            {"start": (trace.span[0], np.nan if reference else 0.0), "end": trace.span[1]} if steps else {}
        )
        draw_curve(ax, trace.time, trace.estimate, steps=steps, label=literal(label), **ends, **style)
        if trace.limits is not None:
            draw_limits(ax, *trace.limits[:3], end=trace.limits[3], steps=steps, color=style["color"])
        if trace.outline is not None:
            for edge in trace.outline[1:3]:
                draw_curve(ax, trace.outline[0], edge, color=style["color"], linewidth=0.5)
        if trace.dotted is not None:
            draw_curve(ax, trace.time, trace.dotted, **ends, color=style["color"], linestyle=":", linewidth=1.2)

    ax.set_xlabel(literal(xlabel))
    of = f"{' of' if reference is None else ':'} {names[shown_causes[0]]}"
    ax.set_ylabel(literal(ylabel + of * (len(shown_causes) == 1)), wrap=True)
    highest = max(np.nanmax(trace.estimate, initial=0.0) for trace in traces)
    # Limits can be huge where few are left at risk, and must not flatten the curves.
    if reference is None:
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest) if highest > 0 else 1)
    else:
        ax.axhline(reference, color=GREY, linewidth=0.8, zorder=0)
    if reference == 1:
        ax.set_yscale("log")
        low, high = np.clip(ax.get_ylim(), 1e-4, 1e4)
        ax.set_ylim(low, high)
        label_log_axis(ax.yaxis, high / low)
    width, height = size_in_points(ax)
    entries = entries[: _MOST_IN_LEGEND + len(_DASHES)]
    n_columns = math.ceil(len(entries) * 1.5 * small_font() / (0.7 * height))
    legend_width = n_columns * text_width(7 + max(len(title) - 5, *(len(str(label)) for _, label in entries)))
    place: dict[str, Any] = {"loc": "best"}
    if len(traces) > _MOST_AROUND_LEGEND and legend_width < 0.4 * width:
        make_room(ax, right=legend_width)
        place, width = {"loc": "upper left", "bbox_to_anchor": (1, 1)}, width - legend_width
    ticks = _time_axis(ax, traces, None if at_risk is None else at_risk.times, width)
    fits = table_height(len(shown_groups)) < 0.45 * height and not has_table(ax)
    if at_risk is not None and wanted and (at_risk.show or fits):
        rows = [("" if groups is None else str(groups[g]), at_risk.numbers(g, ticks), colours[g]) for g in shown_groups]
        draw_at_risk(ax, ticks, rows, "Number at risk")
    _caption(ax, captions)
    add_legend(
        ax,
        [Line2D([], [], linewidth=1.6, **style) for style, _ in entries],
        [label for _, label in entries],
        title=literal(title) or None,
        ncols=n_columns,
        **place,
        alignment="left",
        fontsize="small",
        title_fontsize="small",
    )
    return ax


def draw_stacked(
    ax: "Axes | None",
    traces: Sequence[Trace],
    *,
    groups: Sequence[Label] | None,
    causes: Sequence[Label],
    group_title: str,
    xlabel: str,
    ylabel: str,
    captions: Sequence[str] = (),
    at_risk: AtRisk,
) -> "Axes":
    """The causes on top of one another, in one panel per group."""
    from matplotlib.patches import Patch

    shown_groups, shown_causes = _shown(traces)
    if len(shown_groups) > _MOST_PANELS:
        raise InputError(
            f"A stacked plot has one panel per group, and room for {_MOST_PANELS}, not {len(shown_groups)}. "
            'Choose some with group=, or use kind="curves".'
        )
    n_rows = math.ceil(len(shown_groups) / (2 if len(shown_groups) == 4 else 3))
    n_columns = math.ceil(len(shown_groups) / n_rows)
    ax = prepare_axes(ax, (FIGURE_SIZE[0] + 1.2 * (n_columns - 1), FIGURE_SIZE[1] + 2.2 * (n_rows - 1) + 0.4))
    width, height = size_in_points(ax)
    colours = _colours(shown_causes)
    panels = [ax] if len(shown_groups) == 1 else _panels(ax, len(shown_groups), n_rows, n_columns)
    for position, (panel, group) in enumerate(zip(panels, shown_groups, strict=True)):
        _stack(panel, [trace for trace in traces if trace.group == group], colours)
        panel.set_ylim(0, 1)
        ticks = _time_axis(panel, traces, at_risk.times, width / n_columns)
        if position + n_columns >= len(panels):
            panel.set_xlabel(literal(xlabel))
        if position % n_columns == 0:
            panel.set_ylabel(ylabel if n_rows == 1 else "Incidence")
        else:
            panel.tick_params(labelleft=False)
        if groups is not None:
            panel.set_title(literal(_named(group_title, groups[group])), loc="left", fontsize="medium")
        if at_risk.show or (at_risk.show is None and table_height(1) < 0.22 * height / n_rows):
            draw_at_risk(panel, ticks, [("", at_risk.numbers(group, ticks), "black")], "Number at risk")
    _caption(ax, captions)
    add_legend(
        ax,
        [Patch(facecolor=colours[cause], alpha=0.85) for cause in reversed(shown_causes)],
        [cause_name(causes[cause]) for cause in reversed(shown_causes)],
        ncols=math.ceil(len(shown_causes) / _LEGEND_ROWS),
        loc="upper left",
        fontsize="small",
        **({} if panels[0] is ax else {"bbox_to_anchor": (0, 1), "bbox_transform": panels[0].transAxes}),
    )
    return ax


def _shown(traces: Sequence[Trace]) -> tuple[list[int], list[int]]:
    return list(dict.fromkeys(trace.group for trace in traces)), list(dict.fromkeys(trace.cause for trace in traces))


def _named(title: str, label: Label) -> str:
    return f"{title}: {label}" if title else str(label)


def _colours(positions: Sequence[int]) -> dict[int, Any]:
    """Each label keeps its colour from plot to plot while the palette lasts. Beyond it, a safe colour scale."""
    if max(positions) < len(COLOURS):
        return {position: COLOURS[position] for position in positions}
    from matplotlib import colormaps

    scale = COLOURS if len(positions) <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 0.85, len(positions)))
    return dict(zip(positions, scale, strict=False))


def _time_axis(ax: "Axes", traces: Sequence[Trace], times: Floats | None, width: float) -> Floats:
    from matplotlib.ticker import MaxNLocator

    start, end = min(trace.span[0] for trace in traces), max(trace.span[1] for trace in traces)
    end = end + 0.01 * (end - start) if end > start else start + 1  # a last jump must not hide in the edge
    if times is not None:
        ax.set_xticks(times)
        ax.set_xlim(min(start, times[0]), max(end, times[-1]))
        return times
    locator = MaxNLocator(int(np.clip(width / 55, 4, 8)), steps=[1, 2, 2.5, 5, 10])
    ax.xaxis.set_major_locator(locator)
    ax.set_xlim(start, end)
    # 3 × 0.1 exceeds 0.3, and would leave those who exit at 0.3 out of the number at risk.
    ticks = np.array([float(f"{tick:.12g}") for tick in locator.tick_values(start, end)])
    return ticks[(ticks >= start) & (ticks <= end)]


def _caption(ax: "Axes", captions: Sequence[str]) -> None:
    """Above the top right corner, where no curve can cross it."""
    if len(captions) > _MOST_CAPTIONS:
        captions = [*captions[: _MOST_CAPTIONS - 2], "…", captions[-1]]
    if captions:
        ax.set_title("\n".join(map(literal, captions)), loc="right", fontsize="small", color=_TEXT_GREY)


def _panels(ax: "Axes", count: int, n_rows: int, n_columns: int) -> list["Axes"]:
    """A grid of axes in the place of one, whose own frame is hidden."""
    ax.set_axis_off()
    width, height = size_in_points(ax)
    across, heading = min(2.4 * small_font() / width, 0.1), min(2.4 * small_font() / height, 0.3 / n_rows)
    below = min(4.2 * small_font() / height, 0.4 / n_rows)
    size = ((1 + across) / n_columns - across, (1 + below) / n_rows - below - heading)
    corners = (
        (column * (size[0] + across), (n_rows - 1 - row) * (size[1] + below + heading))
        for row, column in (divmod(position, n_columns) for position in range(count))
    )
    return [prepare_axes(ax.inset_axes((*corner, *size), zorder=1)) for corner in corners]


def _stack(ax: "Axes", traces: Sequence[Trace], colours: dict[int, Any]) -> None:
    time = np.unique(np.concatenate([traces[0].span, *(trace.time for trace in traces)]))
    time = time[thin(time)]
    base = np.zeros(len(time))
    for trace in traces:
        top = base + np.append(0.0, trace.estimate)[np.searchsorted(trace.time, time, side="right")]
        draw_limits(ax, time, base, top, color=colours[trace.cause], alpha=0.85)
        if trace.limits is not None:
            draw_limits(ax, *trace.limits[:3], end=trace.limits[3], color="black", alpha=0.25, zorder=2)
        base = top
