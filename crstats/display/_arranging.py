"""Choosing a layout that fits, and putting the panels and their texts in place. This module loads Matplotlib."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.transforms import Affine2D

from crstats._errors import warn
from crstats._types import Axes
from crstats.display._area import Area, Place, outer_locator
from crstats.display._axes import fit_fonts, literal
from crstats.display._figure_options import CORNERS
from crstats.display._layout import NARROWEST_FOREST, Layout
from crstats.display._legend import MOST_INSIDE
from crstats.display._lettering import Fonts
from crstats.display._panel import Contents, draw_counts, draw_rows, offset, write
from crstats.display._ticks import shown_ticks

_SCALES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
_SCALES_WITH_COUNTS = 3
_ROOM_WITH_COUNTS = 1.4
_NARROW = 340  # points: one column of a journal, where letters are smaller


def fitting_layout(contents: Contents, area: Area, *, is_new: bool, fixed_font: bool, optional_counts: bool) -> Layout:
    """Shrink the letters until all fits. Counts that nobody asked for go before the letters get too small."""
    first = 2 if is_new and area.width < _NARROW and rcParams["font.size"] > 8 else 0
    scales = _SCALES[:1] if fixed_font else _SCALES[first:]
    if optional_counts and any(panel.counts for panel in contents.panels):
        for scale in scales[: max(_SCALES_WITH_COUNTS - first, 1)]:
            if (layout := _with_legend(contents, area, scale)).room >= _ROOM_WITH_COUNTS:
                return layout
        panels = [replace(panel, counts={}) for panel in contents.panels]
        contents = replace(contents, panels=panels, captions=[*contents.captions, "No room for the numbers at risk"])
    if any(panel.rows for panel in contents.panels):
        # A forest plot has no margin of its own, so its axis alone would lose the room that a neighbour's labels take.
        area = replace(area, width=max(area.width - area.at_stake, 0.5 * area.width))
    if any(panel.rows and panel.rows.counted for panel in contents.panels):
        for scale in scales[: max(_SCALES_WITH_COUNTS - first, 1)]:
            if (layout := _with_legend(contents, area, scale)).room >= 1:
                return layout
        if layout.panel_width < NARROWEST_FOREST:  # otherwise it is the height that is short
            panels = [replace(panel, rows=panel.rows and panel.rows.without_counts()) for panel in contents.panels]
            captions = [*contents.captions, "No room for the numbers of subjects and events"]
            contents = replace(contents, panels=panels, captions=captions)
    for scale in scales:
        if (layout := _with_legend(contents, area, scale)).room >= 1:
            return layout
    if layout.room < 0.4 and min(area.width, area.height or area.width) > 72:
        warn("The figure is too small for all that it holds. Show less, or leave its height open, as in size=170.")
    return layout


def _with_legend(contents: Contents, area: Area, scale: float) -> Layout:
    fonts = Fonts.of_style(scale)
    if contents.legend != "auto" or not contents.keys:
        return Layout(contents, area, fonts, contents.legend)
    if len(contents.keys) <= MOST_INSIDE and len(contents.panels) == 1 and not contents.panels[0].rows:
        layout = Layout(contents, area, fonts, CORNERS[0])
        if layout.legend and (
            corner := layout.legend.free_corner(layout.panels[0].ax, layout.panel_width, *layout.heights)
        ):
            layout.legend_place = corner
            return layout
    return Layout(contents, area, fonts, "outside")


def arrange(host: "Axes", layout: Layout) -> None:
    place = _locate(host, layout)
    place.layers = layout.contents.layers
    for position in range(len(layout.panels)):
        place.lettering += _letter(layout, position)
    place.lettering += _surround(host, layout, place)
    host.apply_aspect(place(host, None))
    fit_fonts(host)


def _locate(host: "Axes", layout: Layout) -> Place:
    """Should the host get more or less room than was reckoned with, the panels share the difference."""
    area, outer = layout.area, outer_locator(host)
    # A layout engine makes room for tick labels outside the host, which keeps it in line with its neighbours.
    margins = np.array(area.margins or (max(layout.axis_widths[:: layout.n_columns]), layout.axis_heights[-1], 0, 0))
    size = np.array([area.width, layout.height]) - margins[:2] - margins[2:]
    if area.margins is None:
        _widen(host, size[0])
    levels = 1 - np.cumsum([0, *layout.heights]) / layout.heights.sum()
    for position, panel in enumerate(layout.panels):
        row, column = divmod(position, layout.n_columns)
        shares = np.array([column / layout.n_columns, levels[row + 1], (column + 1) / layout.n_columns, levels[row]])
        points = layout.box(position) - np.tile(margins[:2], 2) - shares * np.tile(size, 2)
        panel.ax.set_axes_locator(Place(host, outer, shares, points))
    place: Any = host.get_axes_locator()
    place.panels = [panel.ax for panel in layout.panels if panel.ax is not host]
    return place


def _widen(host: "Axes", points: float) -> None:
    """An engine starts from the axes' present width. A legend that overhung that would keep a margin for itself."""
    box, width = host.get_position(original=True), points * host.figure.dpi / 72 / host.figure.bbox.width
    if width > box.width:
        host.set_position((min(box.x0, 1 - width), box.y0, width, box.height))
        host.set_in_layout(True)


def _letter(layout: Layout, position: int) -> list[Any]:
    panel, fonts = layout.panels[position], layout.fonts
    ax, up, drawn = panel.ax, 0.4 * layout.em, []
    ax.tick_params(labelsize=fonts.tick.size, labelfontfamily=list(fonts.tick.family))
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set(**fonts.small.settings)
    if not layout.shows_x(position):
        ax.tick_params(labelbottom=False)
    if not layout.shows_y(position):
        ax.tick_params(labelleft=False)
    ax.set_xlabel(literal(panel.xlabel), **fonts.label.settings)
    ax.set_ylabel(literal(panel.ylabel), **fonts.label.settings)
    if layout.contents.heights and panel.ylabel:
        # Stacked panels have their labels in one line.
        x = fonts.label.height(panel.ylabel) - max(layout.axis_widths)
        ax.yaxis.set_label_coords(0, 0.5, offset(ax, ax.transAxes, x, 0))
    if panel.rows:
        drawn += draw_rows(ax, panel.rows, fonts.small)
        up += fonts.small.height(*panel.rows.left, *panel.rows.right)
    for text, font in ((panel.note, fonts.small), (panel.heading, fonts.heading)):
        if text:
            drawn.append(write(ax, text, font, (0, 1), (0, up), va="bottom"))
            up += font.height(text)
    if panel.counts:
        row = range(position - position % layout.n_columns, len(layout.panels))[: layout.n_columns]
        top = max(layout.axis_heights[each] for each in row if layout.panels[each].counts)
        place: dict[str, Any] = {"top": top, "gap": layout.count_gap, "labels": layout.count_labels}
        drawn += draw_counts(panel, shown_ticks(ax.xaxis)[0], fonts.small, named=position == row[0], **place)
    return drawn


def _surround(host: "Axes", layout: Layout, place: Place) -> list[Any]:
    """The title, the legend and the captions."""
    fonts, em, width = layout.fonts, layout.em, layout.area.width
    first, last = layout.panels[0].ax, layout.panels[(layout.n_rows - 1) * layout.n_columns].ax
    span = layout.box(layout.n_columns - 1)[2] - layout.left

    def start(length: float, share: float = 0.0) -> float:
        """From the panels' left edge to that of something aligned with them, as far as the area allows."""
        return max(min(share * (span - length), 0.985 * width - length - layout.left), -layout.left)

    share = {"left": 0.0, "center": 0.5, "right": 1.0}[rcParams["axes.titlelocation"]]
    length = fonts.title.width(layout.title)
    title = host.title
    if layout.title:
        title = host.set_title(literal(layout.title), **fonts.title.settings)
    else:
        share = 0.5
    x = start(length, share) + share * (length - layout.panel_width)
    along_top = Affine2D().scale(1, 0).translate(0, 1) + first.transAxes  # so that Matplotlib cannot lift the title
    place.title = title, offset(host, along_top, x, layout.above[0] + layout.legend_above + 0.7 * em)
    drawn, down = [], -layout.below[-1]
    if legend := layout.legend:
        anchors = {
            "top": (first, (0, 1), (start(legend.width), layout.above[0] + legend.height)),
            "bottom": (last, (0, 0), (start(legend.width), down - 0.6 * em)),
            "right": (layout.panels[layout.n_columns - 1].ax, (1, 1), (layout.after + 0.5 * em, 0)),
        }
        where: dict[str, Any] = {"loc": layout.legend_place}
        if layout.legend_place in anchors:
            ax, corner, by = anchors[layout.legend_place]
            where = {"loc": "upper left", "bbox_to_anchor": corner, "bbox_transform": offset(ax, ax.transAxes, *by)}
        legend.draw(host, [handle for handle, _ in layout.contents.keys], **where)
    if layout.caption:
        by = start(fonts.small.width(layout.caption)), down - layout.legend_below - 0.6 * em
        drawn.append(write(host, layout.caption, fonts.small, (0, 0), by, last.transAxes))
    return drawn
