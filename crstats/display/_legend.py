"""A legend's size, and a corner for it where it covers nothing. All lengths are in points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._types import Axes
from crstats.display._axes import literal
from crstats.display._figure_options import CORNERS
from crstats.display._lettering import Font

MOST_INSIDE = 4
# In font sizes, as Matplotlib takes them.
_SPACING = {"handlelength": 2.2, "handletextpad": 0.6, "columnspacing": 1.4, "labelspacing": 0.35, "borderpad": 0.1}
_HANDLE = _SPACING["handlelength"] + _SPACING["handletextpad"]
_INSET = 0.6


@dataclass(frozen=True)
class Legend:
    title: str
    labels: Sequence[str]
    font: Font
    n_columns: int = 1

    @classmethod
    def within(cls, title: str, labels: Sequence[str], font: Font, width: float, n_columns: int = 1) -> "Legend":
        room = (width + _SPACING["columnspacing"] * font.size) / n_columns
        room -= (_HANDLE + _SPACING["columnspacing"] + 2 * _SPACING["borderpad"]) * font.size
        wrapped = [font.wrap(label, max(room, 3 * font.size)) for label in labels]
        return cls(font.wrap(title, width), wrapped, font, n_columns)

    @classmethod
    def across(cls, title: str, labels: Sequence[str], font: Font, width: float) -> "Legend":
        """The lowest that fits in a width, with words kept whole."""
        word = font.width(*(word for label in labels for word in label.split()))
        most = min(len(labels), max(1, int(width / (word + (_HANDLE + _SPACING["columnspacing"] + 0.3) * font.size))))
        choices = [cls.within(title, labels, font, width, n_columns) for n_columns in range(1, most + 1)]
        return min(choices, key=lambda each: each.height + 0.3 * font.size * "".join(each.labels).count("\n"))

    @property
    def _columns(self) -> list[list[str]]:
        return [[self.labels[at] for at in part] for part in np.array_split(range(len(self.labels)), self.n_columns)]

    @property
    def width(self) -> float:
        spaces = self.n_columns * _HANDLE + (self.n_columns - 1) * _SPACING["columnspacing"]
        entries = sum(self.font.width(*column) for column in self._columns) + spaces * self.font.size
        return max(entries, self.font.width(self.title)) + 2 * _SPACING["borderpad"] * self.font.size

    @property
    def height(self) -> float:
        columns = ([self.title] * bool(self.title) + column for column in self._columns)
        space = _SPACING["labelspacing"] * self.font.size
        return max(math.fsum(self.font.height(text or " ") + space for text in column) for column in columns)

    def draw(self, ax: "Axes", handles: Sequence[Any], **place: Any) -> Any:
        font = {"family": list(self.font.family), "size": self.font.size}
        settings = {"borderaxespad": 0 if "bbox_to_anchor" in place else _INSET, **_SPACING, **place}
        # Matplotlib would hide labels that start with an underscore, so they are set afterwards.
        legend = ax.legend(
            handles,
            ["label"] * len(handles),
            title=literal(self.title) or None,
            ncols=self.n_columns,
            prop=font,
            title_fontproperties=font,
            alignment="left",
            frameon=False,
            **settings,
        )
        for text, label in zip(legend.get_texts(), self.labels, strict=True):
            text.set(text=literal(label), color=ax.xaxis.label.get_color())
        legend.get_title().set_color(ax.xaxis.label.get_color())
        return legend

    def free_corner(self, ax: "Axes", width: float, height: float) -> str | None:
        """A corner of axes of this size in which nothing is drawn."""
        from matplotlib.transforms import Bbox

        clear = (_INSET + 0.7) * self.font.size
        across, up = (self.width + clear) / width, (self.height + clear) / height
        if across > 0.8 or up > 0.6 or ax.images:
            return None
        shapes = _shapes(ax)
        for corner in CORNERS:
            x, y = 1 - across if "right" in corner else 0, 1 - up if "upper" in corner else 0
            box = Bbox.from_bounds(x, y, across, up)
            if not any(
                box.count_contains(path.vertices) or (joined and path.intersects_bbox(box, filled=filled))
                for path, joined, filled in shapes
            ):
                return corner
        return None


def _shapes(ax: "Axes") -> list[tuple[Any, bool, bool]]:
    """All that is drawn, in shares of the axes: each path, whether its points are joined, and whether it is filled."""
    from matplotlib.collections import LineCollection, PathCollection
    from matplotlib.path import Path

    shapes = [(line.get_path(), line.get_transform(), line.get_linestyle() != "None", False) for line in ax.lines]
    shapes += [(patch.get_path(), patch.get_transform(), True, True) for patch in ax.patches]
    for each in ax.collections:
        if isinstance(each, PathCollection):
            shapes.append((Path(np.asarray(each.get_offsets())), each.get_offset_transform(), False, False))
        else:
            filled = not isinstance(each, LineCollection)
            shapes += [(path, each.get_transform(), True, filled) for path in each.get_paths()]
    shapes += [(Path.unit_rectangle(), _onto(text.get_window_extent()), True, True) for text in ax.texts]
    found = []
    for path, transform, joined, filled in shapes:
        points = ax.transAxes.inverted().transform(transform.transform(path.vertices))
        points = np.clip(points[~np.isnan(points).any(axis=1)], -1e6, 1e6)
        if len(points):
            found.append((Path(points), joined and len(points) > 1, filled))
    return found


def _onto(box: Any) -> Any:
    from matplotlib.transforms import BboxTransformTo

    return BboxTransformTo(box)
