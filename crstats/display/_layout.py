"""Laying out a figure by measuring its texts, with no trial drawing. This module loads Matplotlib.

Lengths are in points, from the lower left corner of the area. From the top come the title, the rows of panels, the
legend and the captions. Each panel has its heading above it, and its axis and table of counts below.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams

from crstats._types import Floats
from crstats.display._area import Area
from crstats.display._axes import literal
from crstats.display._figure_options import CORNERS
from crstats.display._legend import MOST_INSIDE, Legend
from crstats.display._lettering import Fonts
from crstats.display._panel import SWATCH, Contents, Panel, count_texts, counts_height
from crstats.display._ticks import along, choose_ticks, shown_ticks

NARROWEST_FOREST = 71  # 25 mm
# In font sizes.
_PANEL_WIDTH = 14  # that earns a further column
_SMALLEST_PANEL = (7.0, 6.0)
_ROW_HEIGHTS = (13, 23)
_MOST_COLUMNS = 4


class Layout:
    """Where everything goes with these fonts. ``panels`` are copies that hold what is shown, already wrapped."""

    def __init__(self, contents: Contents, area: Area, fonts: Fonts, legend: str) -> None:
        self.contents, self.area, self.fonts, self.em = contents, area, fonts, fonts.label.size
        self._free = area.margins or (0.0,) * 4
        self._choose_legend(legend)
        count = len(contents.panels)
        most = int(np.clip((area.width - self._beside - 4 * self.em) / (_PANEL_WIDTH * self.em), 1, _MOST_COLUMNS))
        self.n_rows = count if contents.heights else math.ceil(count / most)
        self.n_columns = math.ceil(count / self.n_rows)
        self.title = fonts.title.wrap(contents.title, 0.97 * area.width)
        self.caption = fonts.small.wrap("\n".join(contents.captions), 0.97 * area.width)
        self.panel_width = 0.85 * (area.width - self._beside) / self.n_columns
        self.heights = np.full(self.n_rows, 0.7 * (area.height or math.inf) / self.n_rows).clip(max=20 * self.em)
        # Ticks and wrapping depend on the panels' size, and that on them.
        for _ in range(3):
            before = self.panel_width, *self.heights
            self._across()
            self._down()
            if np.allclose(before, (self.panel_width, *self.heights), atol=1):
                break

    @property
    def room(self) -> float:
        """At least 1 if the panels are large enough."""
        least = [panel.rows.height(self.fonts.small) if panel.rows else 0 for panel in self.panels]
        high = self.heights.min() / max(least) if any(least) else self.heights.mean() / (_SMALLEST_PANEL[1] * self.em)
        shares = [self.panel_width / max(_SMALLEST_PANEL[0] * self.em, NARROWEST_FOREST * any(least)), high]
        if self.legend and self.legend_place == "right":
            shares.append((self.top - self._under) / self.legend.height)
        return min(shares)

    def box(self, position: int) -> Floats:
        row, column = divmod(position, self.n_columns)
        left = self.left + column * (self.panel_width + self.gap)
        top = self.top - self.above[: row + 1].sum() - (self.heights + self.below)[:row].sum()
        return np.array([left, top - self.heights[row], left + self.panel_width, top])

    def is_lowest(self, position: int) -> bool:
        return position + self.n_columns >= len(self.contents.panels)

    def shows_x(self, position: int) -> bool:
        return self.is_lowest(position) or not self.contents.heights

    def shows_y(self, position: int) -> bool:
        return position % self.n_columns == 0 or not self.contents.share_y

    def _choose_legend(self, place: str) -> None:
        contents, width, font = self.contents, self.area.width, self.fonts.legend
        self.legend: Legend | None = None
        self.legend_place, self._beside = place, 0.0
        if not contents.keys or place == "none":
            return
        texts = contents.legend_title, [label for _, label in contents.keys]
        if place == "outside":
            narrow = Legend.within(*texts, font, math.inf)
            fits = narrow.width < 0.25 * width and narrow.height < 0.6 * (self.area.height or 35 * self.em)
            alone = len(contents.panels) == 1 and not contents.panels[0].rows
            self.legend_place = place = "right" if fits and alone and len(contents.keys) > MOST_INSIDE else "bottom"
        if place in ("top", "bottom"):
            self.legend = Legend.across(*texts, font, 0.97 * width)
        else:
            share = 0.3 if place == "right" else 0.5 / min(len(contents.panels), 3)
            self.legend = Legend.within(*texts, font, share * width)
            self._beside = (self.legend.width + 0.5 * self.em) * (place not in CORNERS)

    def _across(self) -> None:
        fonts, em, width = self.fonts, self.em, self.area.width
        self.panels = [self._shown(position, panel) for position, panel in enumerate(self.contents.panels)]
        self.axis_widths, lefts, rights, ends = [], [], [], [(0.0, 0.0)]
        for position, panel in enumerate(self.panels):
            height = self.heights[position // self.n_columns]
            if self.shows_y(position):
                most = int(np.clip(height / (2.4 * em), 4, 7))
                choose_ticks(panel.ax.yaxis, None, height, most, lambda *_: 1.4 * fonts.tick.size)
            labels = shown_ticks(panel.ax.yaxis)[1] if self.shows_y(position) else []
            label = fonts.label.height(panel.ylabel) + rcParams["axes.labelpad"] * bool(panel.ylabel)
            self.axis_widths.append((fonts.tick.width(*labels) + _tick_length("y")) * bool(labels) + label)
            rows, size = panel.rows, fonts.small
            lefts.append(sum(rows.widths(rows.left, size)) if rows else self.axis_widths[-1])
            rights.append(sum(rows.widths(rows.right, size)) if rows else 0.0)
        self._choose_time_ticks()
        for panel in self.panels:
            ticks, labels = shown_ticks(panel.ax.xaxis)
            halves = self._tick_widths(ticks, labels, [panel]) / 2
            places = along(panel.ax.xaxis, ticks) * self.panel_width
            ends.append((max(halves - places, default=0.0), max(halves + places - self.panel_width, default=0.0)))
        before, after = np.max(ends, axis=0)
        self.count_gap = before + 0.7 * em
        self.left = max(*lefts[:: self.n_columns], before, self._count_labels(), self._free[0])
        inner = [left for position, left in enumerate(lefts) if position % self.n_columns]
        self.gap = max([before, *inner]) + max(after, *rights) + 1.5 * em
        self.after = max(after, *rights) + 1
        right = max(self.after + self._beside, self._free[2])
        self.panel_width = max((width - self.left - right + self.gap) / self.n_columns - self.gap, 1.0)

    def _shown(self, position: int, panel: Panel) -> Panel:
        fonts, height = self.fonts, self.heights[position // self.n_columns]
        # A table that repeats the one below it says nothing new.
        repeated = position // self.n_columns < self.n_rows - 1 and panel.counts == self.contents.panels[-1].counts
        room = (0.68 * self.area.width - self._beside) / self.n_columns
        return replace(
            panel,
            ylabel=fonts.label.wrap(panel.ylabel, max(height + 0.3 * self.em, 6 * self.em)) * self.shows_y(position),
            xlabel=panel.xlabel * self.is_lowest(position),
            counts={} if repeated else panel.counts,
            rows=panel.rows and panel.rows.wrapped(fonts.small, room),
        )

    def _choose_time_ticks(self) -> None:
        def room(ticks: Floats, labels: Sequence[str]) -> float:
            return self._tick_widths(ticks, labels, self.panels).max() + 0.8 * self.em

        most = int(np.clip(self.panel_width / (2.6 * self.em), 4, 9))
        for panel in self.panels[: 1 if self.contents.share_y or self.contents.heights else None]:
            choose_ticks(panel.ax.xaxis, self.contents.unit, self.panel_width, most, room)
        for panel in self.panels:
            if panel.categories:
                slot = self.panel_width / np.ptp(panel.ax.get_xlim())
                word = self.fonts.tick.width(*(word for name in panel.categories for word in name.split()))
                step = math.ceil((min(word, 8 * self.em) + 0.6 * self.em) / slot)
                names = [self.fonts.tick.wrap(name, step * slot - 0.6 * self.em) for name in panel.categories[::step]]
                panel.ax.set_xticks(range(0, len(panel.categories), step), [literal(name) for name in names])

    def _tick_widths(self, ticks: Floats, labels: Sequence[str], panels: Sequence[Panel]) -> Floats:
        """Of each tick's label and the counts under it."""
        rows = [row for panel in panels for row in count_texts(panel, ticks)]
        counts = [self.fonts.small.width(*(row[at] for row in rows)) for at in range(len(ticks))]
        return np.maximum([self.fonts.tick.width(label) for label in labels], counts)

    def _count_labels(self) -> float:
        """The room for the names of the rows of counts. Long ones give way to a piece of the legend's line."""
        font, room = self.fonts.small, (0.2 if self.n_columns == 1 else 0.16) * self.area.width
        names = {row.label for panel in self.panels for rows in panel.counts.values() for row in rows}
        self.count_labels: dict[str, str] | None = {name: font.wrap(name, room) for name in names}
        if self.legend and font.width(*names) > room:
            self.count_labels = None
            return SWATCH * font.size + self.count_gap
        return (min(font.width(*names), room) + self.count_gap) * any(names)

    def _down(self) -> None:
        fonts, em, width = self.fonts, self.em, self.panel_width
        self.axis_heights, above, below = [], np.zeros(self.n_rows), np.zeros(self.n_rows)
        for position, panel in enumerate(self.panels):
            row = position // self.n_columns
            panel.heading, panel.note = fonts.heading.wrap(panel.heading, width), fonts.small.wrap(panel.note, width)
            spare = 2 * min(self.left, self.after) if self.n_columns == 1 else 0.0
            panel.xlabel = fonts.label.wrap(panel.xlabel, width + spare)
            panel.counts = {fonts.small.bold.wrap(name, width): rows for name, rows in panel.counts.items()}
            heads = fonts.small.height(*panel.rows.left, *panel.rows.right) if panel.rows else 0.0
            above[row] = max(above[row], fonts.heading.height(panel.heading) + fonts.small.height(panel.note) + heads)
            labels = shown_ticks(panel.ax.xaxis)[1] * self.shows_x(position)
            label = fonts.label.height(panel.xlabel) + rcParams["axes.labelpad"] * bool(panel.xlabel)
            self.axis_heights.append(0.9 * fonts.tick.height(*labels) + _tick_length("x") + 0.92 * label)
            counts = counts_height(panel.counts, self.count_labels, fonts.small)
            below[row] = max(below[row], self.axis_heights[-1] + counts)
        below[:-1] += 0.5 * em
        self.above, self.below = above + 0.55 * em, below
        legend = self.legend.height + 0.5 * em if self.legend else 0.0
        self.legend_above, self.legend_below = (legend * (self.legend_place == side) for side in ("top", "bottom"))
        over = fonts.title.height(self.title) + 0.7 * em * bool(self.title) + self.legend_above
        under = self.legend_below + fonts.small.height(self.caption) + 0.6 * em * bool(self.caption)
        over, self._under = max(over, self._free[3] - self.above[0]), max(under, self._free[1] - below[-1])
        fixed = over + self._under + self.above.sum() + below.sum()
        shares = np.array(self.contents.heights or [1.0] * self.n_rows)
        self.height = self.area.height or fixed + self._natural_height()
        self.heights = max(self.height - fixed, 1.0) * shares / shares.sum()
        self.top = self.height - over

    def _natural_height(self) -> float:
        """Of all rows of panels together."""
        contents, em = self.contents, self.em
        if forests := [panel.rows for panel in self.panels if panel.rows]:
            each = max(rows.height(self.fonts.small) + 0.45 * em * len(rows.labels) for rows in forests)
            return self.n_rows * max(each, 3 * em)
        if contents.aspect:
            return self.n_rows * contents.aspect * self.panel_width
        each = float(np.clip((0.6 if self.n_columns == 1 else 0.85) * self.panel_width, *np.multiply(_ROW_HEIGHTS, em)))
        beside = self.legend.height if self.legend and self.legend_place == "right" else 0.0
        return max(each * (0.3 + 0.6 * self.n_rows if len(contents.heights) > 1 else self.n_rows), beside)


def _tick_length(axis: str) -> float:
    """From the axes to the tick labels."""
    settings: Any = rcParams
    outward = {"out": 1.0, "inout": 0.5, "in": 0.0}[settings[f"{axis}tick.direction"]]
    return outward * settings[f"{axis}tick.major.size"] + settings[f"{axis}tick.major.pad"]
