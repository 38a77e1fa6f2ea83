"""From a control's change to the new picture, in the kernel. The browser's own drawing is not counted."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
import crwidgets
from crstats.display._saving import figure_bytes
from crwidgets._finding import MM_WIDE
from validation.benchmarks.timing import Cost, median_seconds

_ROWS = 100_000
# The tab, its settings, the control that moves, its two positions, and the result that follows.
_CHANGES: dict[str, tuple[str, dict[str, Any], str, Sequence[Any], str]] = {
    "period slider": ("compare", {}, "interval", [(0, 600), (100, 700)], "supremum"),
    "confidence level of the incidence": ("incidence", {}, "confidence_level", [1, 2], "incidence"),
    "covariate of a Cox prediction": (
        "regression",
        {"covariates": ["environment"], "show": "prediction"},
        "at 0 level",
        [1, 0],
        "prediction",
    ),
}


def many_mice() -> pd.DataFrame:
    """The mice drawn again and again, with no two times alike."""
    rng = np.random.default_rng(0)
    table = cr.datasets.hoel().sample(_ROWS, replace=True, random_state=rng, ignore_index=True)
    return table.assign(days=table["days"] * rng.uniform(0.9, 1.1, _ROWS))


def costs() -> Iterator[Cost]:
    for task, change in _CHANGES.items():
        on_mice, draw = _movers(cr.datasets.hoel(), *change)
        on_many, _ = _movers(many_mice(), *change)
        small, drawing, large = median_seconds(on_mice, draw, on_many, repeats=7)
        yield Cost(f"Panel: {task}, 181 mice", small, "drawing that figure", drawing, 1.5)
        yield Cost(f"Panel: {task}, {_ROWS:,} rows", large, "the same on the mice", small, 3)


def _movers(
    table: pd.DataFrame, tab: str, choices: dict[str, Any], key: str, positions: Sequence[Any], name: str
) -> tuple[Callable[[], None], Callable[[], None]]:
    """A function that moves the control, and one that only draws a finished result at the panel's size."""
    panel = crwidgets.explore(table, time="days", cause="cause", censored="other", tabs=tab)
    panel.set(tab, **choices)
    page: Any = panel._pages[tab]
    control, result = page.form.controls[key], panel.results[name]
    turns = itertools.cycle(sorted(positions, key=lambda position: position == control.value))

    def move() -> None:
        before = page.picture.value
        control.value = next(turns)
        if page.picture.value == before:
            raise RuntimeError(f"Moving {key} gave no new picture. {page.message.value}")

    def draw() -> None:
        figure_bytes(lambda: result.plot(size=MM_WIDE), "png", 192)

    return move, draw
