"""A curve with its confidence limits."""

from typing import Any

import numpy as np

from crstats._types import Axes, Floats
from crstats.display._axes import thin


def draw_curve(
    ax: "Axes",
    time: Floats,
    estimate: Floats,
    low: Floats | None = None,
    high: Floats | None = None,
    *,
    start: tuple[float, float] | None = None,
    end: float | None = None,
    steps: bool = True,
    **style: Any,
) -> Any:
    """Draw a right-continuous step curve, or a smooth one, shaded between its limits wherever they are not NaN.

    ``start`` is a point (time, value) to begin from, and ``end`` the time up to which the last step holds.
    """
    x, y = _outline(time, [estimate], end)
    if start is not None:
        x, y = np.append(start[0], x), np.append(start[1], y)
        if not len(time) and end is not None:
            x, y = np.append(x, end), np.append(y, start[1])
    (line,) = ax.plot(x, y, **{"drawstyle": "steps-post" if steps else "default", "linewidth": 1.6, **style})
    if low is not None and high is not None:
        draw_limits(ax, time, low, high, end=end, steps=steps, color=line.get_color())
    return line


def draw_limits(
    ax: "Axes", time: Floats, low: Floats, high: Floats, *, end: float | None = None, steps: bool = True, **style: Any
) -> None:
    """Shade between two limits, which may have times of their own."""
    x, low, high = _outline(time, [low, high], end)
    if steps:
        # Both corners of each step, so that the last one before a NaN keeps its width.
        x, low, high = np.repeat(x, 2)[1:-1], np.repeat(low[:-1], 2), np.repeat(high[:-1], 2)
    ax.fill_between(x, low, high, **{"alpha": 0.16, "linewidth": 0, **style})


def _outline(time: Floats, curves: list[Floats], end: float | None) -> list[Floats]:
    time, *curves = (np.asarray(values, dtype=float) for values in (time, *curves))
    kept = thin(time, *curves)
    if end is None or not len(time) or end <= time[-1]:
        return [time[kept], *(curve[kept] for curve in curves)]
    return [np.append(time[kept], end), *(np.append(curve[kept], curve[-1]) for curve in curves)]
