"""Differences beside their tolerances."""

import numpy as np
import pandas as pd

from crstats._types import Axes
from crstats.display._axes import COLOURS, GREY, add_legend, prepare_axes

_SMALLEST, _LARGEST = 1e-17, 1.0


def draw_agreement(ax: "Axes | None", table: pd.DataFrame) -> "Axes":
    """One line per quantity. Differences of 0 and infinite ones stand at the ends of the axis."""
    ax = prepare_axes(ax, (7.0, 1.4 + 0.35 * len(table)))
    lines, shown = np.arange(len(table)), table["largest_difference"].clip(_SMALLEST, _LARGEST)
    ax.scatter(table["tolerance"], lines, marker="|", s=200, color=GREY, label="tolerance")
    for agrees, marker, colour, label in ((True, "o", COLOURS[0], "within"), (False, "X", COLOURS[1], "beyond")):
        if (which := table["agrees"].to_numpy() == agrees).any():
            ax.scatter(shown[which], lines[which], marker=marker, color=colour, label=label, clip_on=False, zorder=3)
    ax.set(xscale="log", xlim=(_SMALLEST, _LARGEST), ylim=(len(table) - 0.5, -0.5), xlabel="Largest difference from R")
    ax.set_yticks(lines, table["quantity"])
    add_legend(ax, *ax.get_legend_handles_labels(), fontsize="small")
    return ax
