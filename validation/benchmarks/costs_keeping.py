"""What keeping the work adds to a click, and to opening a large table."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crstats as cr
import crwidgets
from crstats.display._saving import figure_bytes
from crwidgets._finding import MM_WIDE
from crwidgets.keeping._fingerprint import fingerprint
from validation.benchmarks.timing import Cost, median_seconds

_ROWS, _PINS = 1_000_000, 10


def costs() -> Iterator[Cost]:
    with tempfile.TemporaryDirectory() as folder:
        yield _saving(Path(folder))
        yield _fingerprinting(Path(folder))


def _saving(folder: Path) -> Cost:
    mice, path = cr.datasets.hoel(), folder / "mice.crstats"
    panel = crwidgets.explore(mice, time="days", cause="cause", censored="other", tabs="incidence", analysis=path)
    for _ in range(_PINS):
        panel.pin()
    result, titles = panel.results["incidence"], map(str, itertools.count())

    def save() -> None:
        panel._session.change("report", {"title": next(titles)})
        panel._keeper.keep()
        panel._bar.update()
        panel._still()

    saving, drawing = median_seconds(save, lambda: figure_bytes(lambda: result.plot(size=MM_WIDE), "png", 192))
    return Cost(f"Panel: saving an analysis with {_PINS} pins, and its still", saving, "drawing a figure", drawing, 0.2)


def _fingerprinting(folder: Path) -> Cost:
    rng, path = np.random.default_rng(0), folder / "patients.csv"
    cr.datasets.mgus2().sample(_ROWS, replace=True, random_state=rng).to_csv(path, index=False)
    table = cr.read_table(path)
    digesting, reading = median_seconds(lambda: fingerprint(table), lambda: cr.read_table(path), repeats=3)
    return Cost(f"Panel: the fingerprint of {_ROWS:,} rows", digesting, "reading them from CSV", reading, 0.5)
