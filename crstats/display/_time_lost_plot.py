"""The time lost to each cause, and the time free of failure, as bars with their limits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from crstats._types import Axes, Floats, Label
from crstats.display._figure import figure
from crstats.display._wording import cause_name

Shown: TypeAlias = tuple[Sequence[Label], Sequence[int]]  # all labels, and the positions of those drawn


def draw_time_lost(
    ax: "Axes | None",
    values: Floats,
    options: Mapping[str, Any],
    *,
    causes: Shown,
    groups: Shown | None,
    group_names: Sequence[str],
    xlabel: str,
    confidence_level: float,
    caption: str,
) -> "Axes":
    """``values`` are groups × the causes and then the event-free time × the estimate and its limits."""
    headings = [*(f"Lost to {cause_name(causes[0][at])}" for at in causes[1]), "Event-free"]
    largest = np.nanmax(values)
    decimals = max(0, 2 - math.floor(math.log10(largest))) if largest > 0 else 0
    with figure(ax, options, xlabel=xlabel) as canvas:
        styles = (
            canvas.styles("group", *groups, lines=False) if groups else canvas.styles("cause", *causes, lines=False)
        )
        colours = [style["color"] for style in styles.values()]
        labels: list[str] = []
        numbers, bold, places, fills = [], [], [], []
        for part, heading in enumerate(headings):
            if groups:
                bold.append(len(labels))
                labels.append(heading)
                numbers.append("")
            for group, (estimate, low, high) in enumerate(values[:, part]):
                places.append(len(labels))
                fills.append(colours[group] if groups else [*colours, canvas.muted][part])
                labels.append(f"  {group_names[group]}" if groups else heading)
                limits = "" if np.isnan(low) else f" ({low:,.{decimals}f}–{high:,.{decimals}f})"
                numbers.append(f"{estimate:,.{decimals}f}{limits}")
        canvas.rows({"": labels}, {f"Mean ({100 * confidence_level:g}% CI)": numbers}, bold=bold)
        estimate, low, high = values.transpose(2, 1, 0).reshape(3, -1)
        canvas.ax.barh(places, estimate, height=0.7, color=fills, alpha=0.75)
        canvas.ax.hlines(places, low, high, color=canvas.ink, linewidth=1.2)
        canvas.ax.set_xlim(0, 1.04 * largest or 1)
        canvas.caption(caption)
    return canvas.ax
