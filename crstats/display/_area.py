"""The room that given axes stand for, and locators that divide it, whatever lays out the figure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crstats._types import Axes, Floats

EDGE = 3.0  # points between the contents and the edge of a figure, as in constrained layout
_USUAL_MARGINS = (50.0, 40.0, 8.0, 20.0)


@dataclass(frozen=True)
class Area:
    """In points. ``margins`` lie left of, below, right of and above the axes, unless a layout engine sets them."""

    width: float
    height: float | None  # None: as much as is needed
    margins: tuple[float, ...] | None = None
    at_stake: float = 0.0  # of the width: what a layout engine may take, to align the axes with their neighbours


def area_of(ax: "Axes") -> Area:
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

    figure: Any = ax.figure
    whole = np.array(figure.bbox.size) * 72 / figure.dpi
    spec, engine, outer = ax.get_subplotspec(), figure.get_layout_engine(), outer_locator(ax)
    if spec is None or outer is not None:
        box = _allotted(ax, outer, None).extents * np.tile(whole, 2)
        free = np.minimum([*box[:2], *(whole - box[2:])], _USUAL_MARGINS) - EDGE
    else:
        grid, rows, columns = spec.get_gridspec(), spec.rowspan, spec.colspan
        if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine) and ax.get_in_layout():
            pad = EDGE if isinstance(engine, ConstrainedLayoutEngine) else 11.0
            width, height = whole * _share(spec) - 2 * pad
            return Area(
                width, height, at_stake=(_USUAL_MARGINS[0] + _USUAL_MARGINS[2]) * bool((_share(spec) < 1).any())
            )
        box = ax.get_position(original=True).extents * np.tile(whole, 2)
        bottoms, tops, lefts, rights = grid.get_grid_positions(figure)
        free = np.array([*box[:2], *(whole - box[2:])]) - EDGE
        if spec is not spec.get_topmost_subplotspec():
            free = np.minimum(free, _USUAL_MARGINS)
        # The gap between two neighbours belongs to the one whose tick labels stand in it.
        if not spec.is_first_col():
            free[0] = (lefts[columns.start] - rights[columns.start - 1]) * whole[0] - EDGE
        if not spec.is_last_row():
            free[1] = (bottoms[rows.stop - 1] - tops[rows.stop]) * whole[1] - EDGE
        free[2:] *= spec.is_last_col(), spec.is_first_row()
    free = np.maximum(free, 0)
    width, height = box[2:] - box[:2] + free[:2] + free[2:]
    return Area(width, height, tuple(free))


def _share(spec: Any) -> Floats:
    """Of the figure's width and height."""
    grid = spec.get_gridspec()
    widths, heights = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
    share = np.array([widths[spec.colspan].sum() / widths.sum(), heights[spec.rowspan].sum() / heights.sum()])
    share *= np.where(share < 1, 0.97, 1)
    return share * _share(grid._subplot_spec) if hasattr(grid, "_subplot_spec") else share


def outer_locator(ax: "Axes") -> Any:
    locator: Any = ax.get_axes_locator()
    return locator.outer if isinstance(locator, Place) else locator


def _allotted(ax: "Axes", outer: Any, renderer: Any) -> Any:
    return outer(ax, renderer) if outer else ax.get_position(original=True)


@dataclass
class Place:
    """An axes locator. Each edge lies at a share of the room allotted to ``host``, plus some points."""

    host: "Axes"
    outer: Any  # the locator that the host had before
    shares: Floats
    points: Floats
    # Only the host's own locator has these.
    panels: list["Axes"] = field(default_factory=list)
    lettering: list[Any] = field(default_factory=list)
    layers: tuple[Any, ...] = ()  # what each plot on these axes says
    title: tuple[Any, Any] | None = None  # a text and its transform

    def __call__(self, ax: Any, renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        # Texts of the host hang on the other panels, which must therefore move first.
        for panel in self.panels:
            if panel in ax.child_axes:
                panel.apply_aspect(panel.get_axes_locator()(panel, renderer))
        if self.title is not None:
            self.title[0].set_transform(self.title[1])  # a later set_title would put it back among the headings
        box, figure = _allotted(self.host, self.outer, renderer), self.host.figure
        edges = np.tile(box.p0, 2) + self.shares * np.tile(box.size, 2)
        edges += self.points * figure.dpi / 72 / np.tile(figure.bbox.size, 2)
        return Bbox.from_extents(*edges[:2], *np.maximum(edges[2:], edges[:2] + 0.01 * box.size))

    def get_subplotspec(self) -> Any:
        return self.host.get_subplotspec()
