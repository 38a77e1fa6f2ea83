"""What stands around one set of axes: labels, a table of counts under it, and columns of text beside it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crstats._types import Axes, Floats
from crstats.display._axes import literal
from crstats.display._lettering import LINE, Font
from crstats.display._palette import Style

SWATCH = 2.0  # the length of a piece of line that stands for a curve, in font sizes
_COLUMN_GAP = 1.1


@dataclass(frozen=True)
class CountRow:
    label: str
    style: Style  # of its curve
    counts: Callable[[Floats], Floats]  # at some times


@dataclass(frozen=True)
class Rows:
    """Lines of text beside the rows 0, 1, … of a forest plot, in columns by their headings."""

    left: Mapping[str, Sequence[str]]
    right: Mapping[str, Sequence[str]]
    bold: Collection[int]
    counted: bool = False  # whether the columns after the labels are counts, which give way to the axis

    @property
    def labels(self) -> Sequence[str]:
        return next(iter(self.left.values()))

    def font(self, cells: Sequence[str], row: int, font: Font) -> Font:
        return font.bold if row in self.bold and cells is self.labels else font

    def wrapped(self, font: Font, width: float) -> "Rows":
        """Labels give way, so that all columns fit in a width."""
        (name, labels), *others = self.left.items()
        left, right = (
            {font.bold.wrap(heading, max(font.width(*cells), 8 * font.size)): cells for heading, cells in columns}
            for columns in (others, self.right.items())
        )
        room = max(width - sum(self.widths(left, font)) - sum(self.widths(right, font)), 9 * font.size)
        lines = []
        for row, label in enumerate(labels):
            indent = " " * (len(label) - len(label.lstrip(" ")))
            wrapped = self.font(labels, row, font).wrap(label.lstrip(" "), room - font.width(indent))
            lines.append(indent + wrapped.replace("\n", f"\n{indent}"))
        return Rows({font.bold.wrap(name, room): lines} | left, right, self.bold, self.counted)

    def without_counts(self) -> "Rows":
        return Rows({next(iter(self.left)): self.labels}, self.right, self.bold) if self.counted else self

    def widths(self, columns: Mapping[str, Sequence[str]], font: Font) -> list[float]:
        return [
            _COLUMN_GAP * font.size
            + max(
                [font.bold.width(heading), *(self.font(cells, row, font).width(cell) for row, cell in enumerate(cells))]
            )
            for heading, cells in columns.items()
        ]

    def height(self, font: Font) -> float:
        """The least that the rows need."""
        cells = (cell for column in (*self.left.values(), *self.right.values()) for cell in column)
        return max(len(self.labels), 1) * (font.height("0", *cells) + 0.1 * font.size)


@dataclass
class Panel:
    ax: "Axes"
    heading: str = ""
    note: str = ""
    xlabel: str = ""
    ylabel: str = ""
    counts: dict[str, Sequence[CountRow]] = field(default_factory=dict)  # by heading
    rows: Rows | None = None
    categories: Sequence[str] = ()


@dataclass
class Contents:
    panels: list[Panel]
    heights: Sequence[float] = ()  # if the panels are stacked
    share_y: bool = True
    aspect: float | None = None
    unit: str | None = None
    title: str = ""
    captions: list[str] = field(default_factory=list)
    keys: list[tuple[Any, str]] = field(default_factory=list)
    legend_title: str = ""
    legend: str = "auto"
    layers: tuple[Any, ...] = ()


def offset(ax: "Axes", transform: Any, x: float, y: float) -> Any:
    from matplotlib.transforms import ScaledTranslation

    return transform + ScaledTranslation(x / 72, y / 72, ax.figure.dpi_scale_trans)


def write(
    ax: "Axes", text: str, font: Font, at: tuple[float, float], by: tuple[float, float], on: Any = None, **style: Any
) -> Any:
    """Text so many points away from a place on the axes."""
    style = {"color": ax.xaxis.label.get_color(), "va": "top", "ha": "left"} | font.settings | style
    return ax.text(*at, literal(text), transform=offset(ax, on or ax.transAxes, *by), **style)


def count_texts(panel: Panel, times: Floats) -> list[list[str]]:
    rows = (row for block in panel.counts.values() for row in block)
    return [["" if np.isnan(count) else f"{count:,.0f}" for count in row.counts(times)] for row in rows]


def counts_height(headings: Mapping[str, Sequence[CountRow]], labels: Mapping[str, str] | None, font: Font) -> float:
    rows = (row for block in headings.values() for row in block)
    lines = sum(font.height("0", labels[row.label] if labels else "") + 0.1 * font.size for row in rows)
    return lines + sum(font.height(heading) + 0.6 * font.size for heading in headings)


def draw_counts(
    panel: Panel, times: Floats, font: Font, *, top: float, gap: float, labels: Mapping[str, str] | None, named: bool
) -> list[Any]:
    """Each row under the ticks. If ``named``, its label or else a piece of its line ends ``gap`` before the axes."""
    from matplotlib.lines import Line2D

    ax, down, drawn = panel.ax, -top, []
    numbers = iter(count_texts(panel, times))
    # Anchored just inside the axes, a number disappears when its time is zoomed out of view.
    along = offset(ax, ax.get_xaxis_transform(), 0, 1)
    style: dict[str, Any] = {"color": ax.xaxis.label.get_color(), "ha": "center", "va": "top", "annotation_clip": True}
    style |= font.settings
    for heading, rows in panel.counts.items():
        drawn.append(write(ax, heading, font.bold, (0, 0), (0, down - 0.5 * font.size)))
        down -= font.height(heading) + 0.6 * font.size
        for row in rows:
            if named and labels is None and row.label:
                piece = offset(ax, ax.transAxes, -gap, down - 0.5 * font.size)
                line = Line2D([-SWATCH * font.size / 72, 0], [0, 0], linewidth=1.6, clip_on=False, **row.style)
                line.set_transform(ax.figure.dpi_scale_trans + _from_origin(piece))
                drawn.append(ax.add_artist(line))
            elif named and labels and row.label:
                drawn.append(write(ax, labels[row.label], font, (0, 0), (-gap, down), ha="right"))
            for time, number in zip(times, next(numbers), strict=True):
                drawn.append(ax.annotate(number, (time, 0), (0, down - 1), along, "offset points", **style))
                drawn[-1].set_in_layout(row is rows[-1])  # the last row marks the table's extent
            down -= font.height("0", labels[row.label] if labels else "") + 0.1 * font.size
    return drawn


def _from_origin(transform: Any) -> Any:
    from matplotlib.transforms import ScaledTranslation

    return ScaledTranslation(0, 0, transform)


def draw_rows(ax: "Axes", rows: Rows, font: Font) -> list[Any]:
    drawn, gap = [], _COLUMN_GAP * font.size
    for side, columns in enumerate((rows.left, rows.right)):
        widths = rows.widths(columns, font)
        start = gap if side else -sum(widths)
        for position, ((heading, cells), width) in enumerate(zip(columns.items(), widths, strict=True)):
            x, align = (start, "left") if position == side == 0 else (start + width - gap, "right")
            drawn.append(write(ax, heading, font.bold, (side, 1), (x, 0.2 * LINE * font.size), ha=align, va="bottom"))
            style = {"on": ax.get_yaxis_transform(), "ha": align, "va": "center"}
            drawn += [
                write(ax, cell, rows.font(cells, row, font), (side, row), (x, 0), **style)
                for row, cell in enumerate(cells)
                if cell
            ]
            start += width
    return drawn
