"""The numbers at risk, printed under a time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._types import Axes, Floats
from crstats.display._axes import literal

# Lengths are in points, or in multiples of the font size where named so.
_AXIS_LINES = 3.9  # the tick labels and the axis label
_LINE_SPACING = 1.35
_CHARACTER_WIDTH = 0.64
_USUAL_LEFT_MARGIN = 44.0
_LONGEST_LABEL = 28


@dataclass(frozen=True)
class _Margins:
    """An axes locator that gives up room at its edges, whatever lays out the figure."""

    ax: "Axes"
    outer: Any  # the locator that the axes had before
    left: float = 0.0
    bottom: float = 0.0
    right: float = 0.0

    def __call__(self, ax: "Axes", renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        box = self.outer(ax, renderer) if self.outer else ax.get_position(original=True)
        point = ax.figure.dpi / 72
        left = min(self.left * point / ax.figure.bbox.width, 0.5 * box.width)
        bottom = min(self.bottom * point / ax.figure.bbox.height, 0.8 * box.height)
        right = min(self.right * point / ax.figure.bbox.width, 0.5 * box.width)
        return Bbox.from_extents(box.x0 + left, box.y0 + bottom, box.x1 - right, box.y1)

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()


def make_room(ax: "Axes", **points: Any) -> None:
    """Shrink the axes by so many points at the left, bottom or right."""
    locator: Any = ax.get_axes_locator()
    locator = replace(locator, **points) if isinstance(locator, _Margins) else _Margins(ax, locator, **points)
    ax.set_axes_locator(locator)


def has_table(ax: "Axes") -> bool:
    locator: Any = ax.get_axes_locator()
    return isinstance(locator, _Margins) and locator.bottom > 0


def text_width(characters: float) -> float:
    return characters * _CHARACTER_WIDTH * small_font()


def small_font() -> float:
    from matplotlib.font_manager import FontProperties

    return FontProperties(size="small").get_size_in_points()


def size_in_points(ax: "Axes") -> tuple[float, float]:
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def table_height(n_rows: int) -> float:
    return (n_rows + 1.3) * _LINE_SPACING * small_font()


def draw_at_risk(ax: "Axes", times: Floats, rows: Sequence[tuple[str, Floats, str]], heading: str) -> None:
    """Print rows of (label, numbers at the times, colour), shrinking the axes to make room for them."""
    from matplotlib import rcParams
    from matplotlib.transforms import offset_copy

    size = small_font()
    labels = [label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…" for label, _, _ in rows]
    digits = max(len(f"{np.max(numbers):,.0f}") for _, numbers, _ in rows)
    gap = text_width(digits / 2 + 1.5)
    left = gap + text_width(max(map(len, labels)))
    make_room(ax, left=max(0.0, left - _USUAL_LEFT_MARGIN), bottom=table_height(len(rows)))
    top = _AXIS_LINES * rcParams["font.size"]
    text: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": size}
    ax.annotate(heading, (0, 0), (0, -top), xycoords="axes fraction", fontweight="bold", **text)
    # Anchored just inside the axes, a number disappears when its time is zoomed out of view.
    along = offset_copy(ax.get_xaxis_transform(), y=1, units="dots")
    for line, (label, (_, numbers, colour)) in enumerate(zip(labels, rows, strict=True), start=1):
        down = -top - line * _LINE_SPACING * size
        ax.annotate(literal(label), (0, 0), (-gap, down), xycoords="axes fraction", ha="right", color=colour, **text)
        for time, number in zip(times, numbers, strict=True):
            ax.annotate(
                f"{number:,.0f}", (time, 0), (0, down), xycoords=along, ha="center", annotation_clip=True, **text
            )
