"""Differences beside their tolerances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes
from crstats.display._figure import figure

_SMALLEST, _LARGEST = 1e-17, 1.0
_VERDICTS = ("within", "beyond")


def draw_agreement(ax: "Axes | None", table: pd.DataFrame, options: Mapping[str, Any]) -> "Axes":
    """One line per quantity. Differences of 0 and infinite ones stand at the ends of the axis."""
    lines, shown = np.arange(len(table)), table["largest_difference"].clip(_SMALLEST, _LARGEST)
    with figure(ax, options, xlabel="Largest difference from R") as canvas:
        canvas.rows(
            {"Quantity": table["quantity"].tolist()},
            {"Difference": [f"{each:.1g}" for each in table["largest_difference"]]},
        )
        canvas.key(canvas.ax.scatter(table["tolerance"], lines, marker="|", s=200, color=canvas.muted), "tolerance")
        for at, style in canvas.styles("series", _VERDICTS, lines=False).items():
            if (which := table["agrees"].to_numpy() != at).any():
                marks = canvas.ax.scatter(shown[which], lines[which], marker="oX"[at], zorder=3, **style)
                canvas.key(marks, _VERDICTS[at])
        canvas.ax.set(xscale="log", xlim=(_SMALLEST / 10, _LARGEST * 10))
    return canvas.ax
