"""Where enough subjects are at risk: the time that a reading quotes, and the check of delayed entry."""

import math
from collections.abc import Sequence

import numpy as np

from crstats._errors import listing, plural, warn
from crstats._types import Floats, Label
from crstats.data._risk_table import RiskTable

# With fewer at risk than this, single failures move a curve too far for normal limits.
FEW_AT_RISK = 10


def first_entry(table: RiskTable) -> float:
    return 0.0 if table.entry_time is None else float(table.entry_time[0])


def round_times(end: float, most: int = 4) -> Floats:
    """At most so many multiples of a round step, from the step itself up to ``end``."""
    if end <= 0:
        return np.zeros(1)
    power = 10.0 ** math.floor(math.log10(end / (most + 1)))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10, 20) if power * factor * (most + 1) > end)
    return np.array([float(f"{step * multiple:.12g}") for multiple in range(1, int(end / step) + 1)])


def reading_time(tables: Sequence[RiskTable], stop: float = math.inf) -> float:
    """A late, round time up to ``stop`` at which every table still has enough subjects at risk to be quoted."""
    ends = []
    for table in tables:
        most = table.at_risk.max()
        enough = min(max(FEW_AT_RISK, most / 10), math.ceil(most / 2))
        ends.append(table.time[table.at_risk >= enough][-1])
    return float(round_times(min(*ends, stop), most=8)[-1])


def entry_notes(
    tables: Sequence[RiskTable], labels: Sequence[Label] | None = None, *, interval: tuple[float, float] = (0, math.inf)
) -> tuple[str, ...]:
    """The caveats of delayed entry: when the curves start, and where nobody or hardly anybody is at risk.

    ``labels`` name the tables, if they are those of groups or strata. ``interval`` holds the times that a result uses.
    """
    if tables[0].entry_time is None:
        return ()
    notes = []
    starts = sorted({first_entry(table) for table in tables})
    if starts[-1] > 0:
        when = f"{starts[0]:g}" if len(starts) == 1 else f"{starts[0]:g} to {starts[-1]:g}, by group"
        notes.append(f"Estimates describe subjects who have not failed by the earliest entry (time {when}).")
    named = zip(labels or ["all"], tables, strict=True)
    found = [(label, problem) for label, table in named if (problem := _thin_start(table))]
    if found:
        label, problem = found[0]
        where = f"In group {listing([label])}" if labels else "With delayed entry"
        others = f" Other groups have such a stretch too: {listing(label for label, _ in found[1:])}."
        notes.append(
            warn(
                f"{where}, {problem}{others if found[1:] else ''} Start at a later time: raise the entry times to "
                "it, and leave out the rows that end by then."
            )
        )
    return tuple(notes)


def _thin_start(table: RiskTable) -> str | None:
    remaining = table.at_risk - table.all_failures
    if len(wiped_out := np.flatnonzero(remaining[:-1] == 0)):
        return (
            f"all at risk fail at time {table.time[wiped_out[0]]:g}, before others enter. Estimated survival is 0 "
            "from then on, so later failures add nothing to the incidence."
        )
    empty = table.time[:-1][(remaining == table.censored)[:-1]]
    if len(gaps := empty[table.at_risk_at(np.nextafter(empty, np.inf)) == 0]):
        return f"nobody is at risk just after time {gaps[0]:g}. Estimates take the hazard as 0 until the next entry."
    most_later = np.maximum.accumulate(table.at_risk[::-1])[::-1]
    thin = np.flatnonzero((table.all_failures > 0) & (table.at_risk < FEW_AT_RISK / 2) & (most_later >= FEW_AT_RISK))
    if len(thin):
        return (
            f"the failure at time {table.time[thin[0]]:g} has only {plural(table.at_risk[thin[0]], 'subject')} at "
            "risk, which makes all later estimates and their limits unreliable."
        )
    return None
