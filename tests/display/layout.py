"""Checks of a figure's layout, by measuring what is drawn."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import crstats as cr

_SLACK = 1.0  # pixels


def crowded_incidence(n_groups, n_causes):
    """Groups and causes with labels of 50 characters."""
    groups = np.array([f"Arm {at:02}: Myeloablative conditioning with radiation." for at in range(n_groups)])
    causes = np.array(["alive", *(f"Cause {at}: Death without relapse after transplants." for at in range(n_causes))])
    rng, size = np.random.default_rng(0), 100 * n_groups
    group = np.arange(size) % n_groups
    table = {"t": rng.exponential(20 + 3 * group), "cause": rng.choice(causes, size), "arm": groups[group]}
    sample = cr.Sample(table, time="t", cause="cause", censored="alive", unit="months")
    return cr.cumulative_incidence(sample, "arm" if n_groups > 1 else None)


def panels_of(figure):
    """All axes, with the panels that a plot made within them."""
    return [panel for ax in figure.axes for panel in (ax, *ax.child_axes)]


def drawn_texts(figure):
    """Draw the figure, and return each visible text with its box."""
    canvas, drawn = FigureCanvasAgg(figure), {}
    renderer = canvas.get_renderer()

    def record(gc, x, y, s, prop, angle, ismath=False, mtext=None):
        drawn[current[-1]] = None

    current, draw = [], Text.draw
    renderer.draw_text = record
    Text.draw = lambda text, renderer: (current.append(text), draw(text, renderer))
    try:
        figure.draw(renderer)
    finally:
        Text.draw = draw
        del renderer.draw_text
    return [(text, Text.get_window_extent(text, renderer)) for text in drawn if text.get_text().strip()]


def words(figure):
    """All the text that is drawn, with wrapped lines joined again."""
    return "\n".join(" ".join(text.get_text().split()) for text, _ in drawn_texts(figure))


def faults(figure):
    texts, found = drawn_texts(figure), []
    frame = figure.bbox.padded(_SLACK)
    edges = np.array([box.padded(-_SLACK).extents for _, box in texts]).reshape(-1, 4)
    for at, (text, box) in enumerate(texts):
        if not (frame.contains(*box.p0) and frame.contains(*box.p1)):
            found.append(f"{text.get_text()!r} is clipped")
        touching = (edges[:at, :2] < edges[at, 2:]).all(axis=1) & (edges[:at, 2:] > edges[at, :2]).all(axis=1)
        found += [f"{text.get_text()!r} overlaps {texts[other][0].get_text()!r}" for other in np.flatnonzero(touching)]
    panels = [panel for panel in panels_of(figure) if panel.axison]
    for panel in panels:
        if min(panel.bbox.size) < 0.2 * figure.dpi:
            found.append("a panel has collapsed")
        own = {*panel.texts, *(text for ax in panels if ax.get_legend() for text in _legend_texts(ax.get_legend()))}
        inside = panel.bbox.padded(-2 * _SLACK)
        found += [
            f"{text.get_text()!r} is on a panel" for text, box in texts if text not in own and inside.overlaps(box)
        ]
    for legend in filter(None, (panel.get_legend() for panel in panels_of(figure))):
        if any(_covers(legend.get_window_extent(), panel) for panel in panels):
            found.append("the legend covers data")
    return found


def assert_readable(figure):
    """No text is clipped, no texts overlap, and no legend covers data."""
    found = faults(figure)
    assert not found, "; ".join(found[:8])


def _legend_texts(legend):
    return [legend.get_title(), *legend.get_texts()]


def _covers(box, ax):
    box = Bbox.intersection(box, ax.bbox)
    if box is None or min(box.size) <= _SLACK:
        return False
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        joined = line.get_linestyle() != "None" and len(path) > 1
        if box.count_contains(path.vertices) or (joined and path.intersects_bbox(box, filled=False)):
            return True
    for each in ax.collections:
        if isinstance(each, PathCollection):
            if box.count_contains(each.get_offset_transform().transform(each.get_offsets())):
                return True
        elif any(
            each.get_transform().transform_path(path).intersects_bbox(box, filled=not isinstance(each, LineCollection))
            for path in each.get_paths()
            if len(path)
        ):
            return True
    return any(patch.get_window_extent().overlaps(box) for patch in ax.patches)
