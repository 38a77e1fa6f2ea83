"""The forest plot of a regression table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crstats._types import Axes
from crstats.display._regression_plots import ForestLine, draw_lines
from crstats.display._wording import cause_name, joined
from crstats.tables._models import Model
from crstats.tables._ratios import Entries, ratio_decimals, ratio_heading, ratio_text, row_keys


def draw_models(
    ax: "Axes | None",
    models: Sequence[Model],
    entries: Sequence[Entries],
    labels: Mapping[str, str],
    decimals: int,
    options: Mapping[str, Any],
) -> "Axes":
    """A line for each model's ratio, under the name of its row."""
    headings = set(map(ratio_heading, models))
    levels = joined(dict.fromkeys(f"{100 * model.fits[0].confidence_level:g}%" for model in models))
    weighted = any(model.fits[0]._sampling.weights is not None for model in models)
    return draw_lines(
        ax,
        list(_lines(models, entries, labels, decimals)),
        options,
        [model.name for model in models],
        keyed=True,
        xlabel=f"Hazard ratio for {joined(dict.fromkeys(cause_name(model.cause) for model in models))}",
        heading=headings.pop() if len(headings) == 1 else f"Ratio ({levels} CI)",
        captions=["Subjects and events are counted without the weights."] * weighted,
    )


def _lines(
    models: Sequence[Model], entries: Sequence[Entries], labels: Mapping[str, str], decimals: int
) -> Iterator[ForestLine]:
    for key in row_keys(entries):
        (term, level), found = key, [(at, own[key]) for at, own in enumerate(entries) if key in own]
        if all(entry.kind == "interaction" for _, entry in found):
            continue
        digits = ratio_decimals([entry for _, entry in found], decimals)
        alike = len({(entry.n, entry.n_event) for _, entry in found if entry.n >= 0}) == 1
        drawn = [(at, entry) for at, entry in found if entry.has_ratio]
        # A reference has a line for each model only where their counts differ.
        drawn = drawn or (found if found[0][1].kind == "reference" and not alike else found[:1])
        for line, (at, entry) in enumerate(drawn):
            reference, marked = entry.kind == "reference", entry.has_ratio and math.isfinite(entry.estimate)
            # A ratio that is not drawn has no colour to tell whose it is.
            whose = f" ({models[at].name})" * (entry.has_ratio and not marked and len(models) > 1)
            lone = entry.kind == "factor" and sum(name == term for name, _ in entries[at]) == 3
            counted = entry.n >= 0 and (entry.has_ratio or reference or alike) and not (line and alike)
            yield ForestLine(
                label="" if line else labels[term] if level is None else f"  {level}",
                text=ratio_text(entry, digits) + whose,
                ratios=entry.ratios if marked or reference else [math.nan] * 3,
                counts=(entry.n, entry.n_event) if counted else (),
                pvalue=entry.p_value if entry.has_ratio or (len(models) == 1 and not lone) else math.nan,
                series=at,
                reference=reference,
                bold=level is None,
            )
