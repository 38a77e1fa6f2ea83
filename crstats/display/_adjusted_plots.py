"""The figure of an adjusted test: its process among paths of the null hypothesis."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from crstats._types import Floats
from crstats.display._axes import COLOURS, GREY, add_legend, literal, prepare_axes
from crstats.display._curves import draw_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_test_process(
    ax: "Axes | None",
    observed: tuple[Floats, Floats],
    null_paths: Sequence[tuple[Floats, Floats]],
    *,
    start: float,
    xlabel: str,
    ylabel: str,
    title: str,
) -> "Axes":
    ax = prepare_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    nulls = [draw_curve(ax, *path, start=(start, 0), color=GREY, linewidth=0.7, alpha=0.55) for path in null_paths]
    line = draw_curve(ax, *observed, start=(start, 0), color=COLOURS[0], linewidth=2.0)
    ax.set(xlabel=literal(xlabel), ylabel=literal(textwrap.fill(ylabel, 48)))
    ax.set_title(literal(textwrap.fill(title, 64)), fontsize="medium")
    ax.set_xlim(left=start)
    add_legend(ax, [line, nulls[0]], ["observed", f"{len(nulls)} paths under the null hypothesis"], loc="best")
    return ax
