"""The forest plot of a regression table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crstats._types import Axes
from crstats.display._figure import figure
from crstats.display._wording import cause_name, joined
from crstats.tables._models import Model
from crstats.tables._ratios import Entries, ratio_decimals, ratio_text, row_keys

_MARKERS = "osD^vP"
_WIDEST_RATIO = 1e3


def draw_models(
    ax: "Axes | None",
    models: Sequence[Model],
    entries: Sequence[Entries],
    labels: Mapping[str, str],
    decimals: int,
    options: Mapping[str, Any],
) -> "Axes":
    """A line for each model's ratio, under the name of its row."""
    names, texts, bold = list[str](), list[str](), list[int]()
    points: list[list[tuple[float, ...]]] = [[] for _ in models]
    for key in row_keys(entries):
        (term, level), found = key, [(at, own[key]) for at, own in enumerate(entries) if key in own]
        digits = ratio_decimals([entry for _, entry in found], decimals)
        if all(entry.kind == "interaction" for _, entry in found):
            continue
        drawn = [(at, entry) for at, entry in found if entry.has_ratio] or found[:1]
        bold += [len(names)] * (level is None)
        for line, (at, entry) in enumerate(drawn):
            if entry.has_ratio and np.isfinite(entry.estimate):
                points[at].append((len(names), *entry.ratios))
            names.append("" if line else labels[term] if level is None else f"  {level}")
            # A ratio that is not drawn has no colour to tell whose it is.
            whose = f" ({models[at].name})" * (entry.has_ratio and not np.isfinite(entry.estimate) and len(models) > 1)
            texts.append(ratio_text(entry, digits) + whose)

    ratios = np.array([point[1:] for own in points for point in own])
    shown = np.log(np.append(ratios[(ratios > 1 / _WIDEST_RATIO) & (ratios < _WIDEST_RATIO)], 1.0))
    margin = 0.08 * np.ptp(shown) or 1.0
    left, right = np.exp([shown.min() - margin, shown.max() + margin])
    levels = joined(dict.fromkeys(f"{100 * model.fits[0].confidence_level:g}%" for model in models))
    causes = joined(dict.fromkeys(cause_name(model.cause) for model in models))
    with figure(ax, options, xlabel=f"Hazard ratio for {causes}") as canvas:
        canvas.rows({"Characteristic": names}, {f"Ratio ({levels} CI)": texts}, bold=bold)
        canvas.ax.set(xscale="log", xlim=(left, right))
        canvas.ax.axvline(1, color=canvas.muted, linewidth=0.8, zorder=0)
        for at, style in canvas.styles("series", [model.name for model in models], lines=False).items():
            height, ratio, low, high = np.reshape(points[at], (-1, 4)).T
            canvas.ax.hlines(height, *np.clip([low, high], left / 2, right * 2), **style)
            (marks,) = canvas.ax.plot(
                np.clip(ratio, left / 2, right * 2), height, _MARKERS[at % len(_MARKERS)], **style
            )
            canvas.key(marks, models[at].name)
        if ((ratios < left) | (ratios > right)).any():
            canvas.caption("Some ratios or limits lie beyond the axis")
    return canvas.ax
