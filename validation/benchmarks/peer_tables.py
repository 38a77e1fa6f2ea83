"""The peers' timings as ratios, judged against the targets and set out for the manual."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from validation.benchmarks.peers import AGREEMENT, BASELINE, EARLIER, OURS, TASKS, Cell, Timing
from validation.benchmarks.timing import figure
from validation.pages import markdown_table

LARGE = 100_000


@dataclass(frozen=True)
class Lead:
    """How many times as fast as another tool we were in each round."""

    cell: Cell
    over: str
    ratios: list[float]
    at_least: float | None

    @property
    def holds(self) -> bool:
        return self.at_least is None or statistics.median(self.ratios) >= self.at_least


def ratios(other: Timing, ours: Timing) -> list[float]:
    return [theirs / own for theirs, own in zip(other.seconds, ours.seconds, strict=False)]


def leads(cells: Sequence[Cell]) -> Iterator[Lead]:
    for cell in cells:
        if cell.peers:
            fastest = min(cell.peers, key=lambda tool: cell.timings[tool].median)
            target = TASKS[cell.task].lead if cell.rows >= LARGE else 2 if cell.rows >= 10_000 else None
            yield Lead(cell, fastest, ratios(cell.timings[fastest], cell.timings[OURS]), target)
        if EARLIER in cell.timings:
            yield Lead(cell, EARLIER, ratios(cell.timings[EARLIER], cell.timings[OURS]), 2)


def span(values: Sequence[float]) -> str:
    """The least and the greatest, rounded down so that no claim is too large."""
    low, high = (
        f"{math.floor(value):,}" if value >= 10 else f"{math.floor(10 * value) / 10:.1f}"
        for value in (min(values), max(values))
    )
    return low if low == high else f"{low}–{high}"


def headline(found: Sequence[Lead]) -> str:
    sizes = {"1,000 rows": (0, 1_000), "10,000 rows": (10_000, 10_000), "100,000 and 1,000,000 rows": (LARGE, math.inf)}
    rows = []
    for name in dict.fromkeys(lead.cell.task for lead in found):
        own = [lead for lead in found if lead.cell.task == name and lead.over != EARLIER]
        row = {"Times as fast as the fastest peer": TASKS[name].title}
        for heading, (least, most) in sizes.items():
            values = [ratio for lead in own if least <= lead.cell.rows <= most for ratio in lead.ratios]
            row[heading] = span(values) if values else "–"
        rows.append(row | {"Fastest peers": ", ".join(dict.fromkeys(lead.over for lead in own))})
    return markdown_table(pd.DataFrame(rows))


def lead_table(found: Sequence[Lead]) -> str:
    rows = [
        {
            "Task": TASKS[lead.cell.task].title,
            "Rows": f"{lead.cell.rows:,}",
            "Times": lead.cell.times,
            "crstats": f"{figure(lead.cell.timings[OURS].median)} s",
            "Against": f"crstats at commit {BASELINE}" if lead.over == EARLIER else lead.over,
            "Median": span([statistics.median(lead.ratios)]) + ("" if lead.holds else " **missed**"),
            "Range": span(lead.ratios),
            "Target": "–" if lead.at_least is None else f"≥ {lead.at_least}",
        }
        for lead in found
    ]
    return markdown_table(pd.DataFrame(rows))


def peer_tables(cells: Sequence[Cell]) -> str:
    tables: dict[str, list[dict[str, str]]] = {}
    for cell in sorted(cells, key=lambda cell: cell.times):
        row = {"Times": cell.times, "Rows": f"{cell.rows:,}"}
        for tool in (OURS, *TASKS[cell.task].peers):
            row[tool] = _describe(cell.timings[tool], cell.timings[OURS]) if tool in cell.timings else "–"
        tables.setdefault(cell.task, []).append(row)
    return "\n\n".join(
        f"### {TASKS[name].title}\n\n{markdown_table(pd.DataFrame(tables[name]))}" for name in TASKS if name in tables
    )


def _describe(timing: Timing, ours: Timing) -> str:
    speed = f"{figure(ours.median)} s" if timing is ours else f"{span(ratios(timing, ours))}×"
    differs = "" if timing.difference <= AGREEMENT else f", differs by {timing.difference:.0e}"
    return f"{f'**{speed}**' if timing.median < ours.median else speed}, {timing.megabytes:,.0f} MB{differs}"
