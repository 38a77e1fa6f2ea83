"""Where enough subjects are at risk: the time that a reading quotes, and the check of delayed entry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crstats._errors import listing, plural, warn
from crstats._types import Floats, Label, Mask
from crstats.core._sandwich import Timeline, Units
from crstats.core._steps import step_values
from crstats.core._sums import quotient, sums_before
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._units import unit_of, with_unit
from crstats.display._wording import percentage_points

# With fewer at risk than this, single failures move a curve too far for normal limits.
FEW_AT_RISK = 10
# Errors come from differences between clusters. Among fewer than this at risk, a third of the variance is lost.
FEW_UNITS = 3
# The hazard in a thin stretch is judged by the failures in it and this many after it.
_FAILURES_FOR_A_RATE = 10
# A bias of half a standard error brings the coverage of 95% limits down to 92%.
_NOTABLE_BIAS = 0.5


def first_entry(table: RiskTable) -> float:
    return 0.0 if table.entry_time is None else float(table.entry_time[0])


def round_times(end: float, most: int = 4) -> Floats:
    """At most so many multiples of a round step, from the step itself up to ``end``."""
    if end <= 0:
        return np.zeros(1)
    power = 10.0 ** math.floor(math.log10(end / (most + 1)))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10, 20) if power * factor * (most + 1) > end)
    return np.array([float(f"{step * multiple:.12g}") for multiple in range(1, int(end / step) + 1)])


def describe_span(time_name: str, start: float, stop: float) -> str:
    """Such as "1 to 2 years", or "time 1 to 2" if no unit is declared."""
    if unit_of(time_name):
        return f"{with_unit(time_name, start).split()[0]} to {with_unit(time_name, stop)}"
    return f"time {start:g} to {stop:g}"


def few_units(table: RiskTable) -> Mask:
    """The columns at which so few clusters, or so few heavy subjects, hold the mass at risk that a sandwich fails."""
    if (rows := table.rows) is None:
        return np.zeros(len(table.time), dtype=bool)
    if "_few_units" not in vars(table):
        vars(table)["_few_units"] = _few_units(table, rows)
    return vars(table)["_few_units"]


def _few_units(table: RiskTable, rows: Rows) -> Mask:
    """By Kish's effective number, which is at least the mass at risk over that of the largest unit."""
    units = Units.of(rows)
    fewest = np.clip(units.law.clusters / 2, FEW_UNITS / 2, FEW_UNITS) - 1e-9
    are_rows = rows.cluster is None and rows.subject is None
    levers = Units.of(rows.whole).lever if are_rows else np.bincount(units.code, units.lever)
    few = table.at_risk < fewest * levers.max()
    first = int(few.argmax()) if few.any() else len(few) - 1
    time, late = table.time[first:], slice(np.searchsorted(rows.time, table.time[first]), None)
    # The mass at risk at a column is what is left once the exits of the previous one are gone.
    code, moves, column = units.code[late], -units.lever[late], np.searchsorted(time, rows.time[late]) + 1
    if rows.entry is not None:
        code, moves = np.tile(code, 2), np.append(-moves, moves)
        column = np.append(np.searchsorted(time, rows.entry[late], side="right"), column)
    timeline = Timeline(code, column, len(time))
    at_risk = timeline.path(moves, closing=True)
    few[first:] &= np.square(table.at_risk[first:]) < fewest * timeline.product(at_risk, at_risk)
    return few


def trusted_until(table: RiskTable) -> float:
    """The last time with enough independent units at risk. Where there never are, that sets no limit."""
    if table.rows is None or (few := few_units(table)).all():
        return math.inf
    return float(table.time[-1 - np.argmin(few[::-1])])


def well_followed(table: RiskTable, times: Floats) -> Mask:
    """Whether enough are at risk to quote an estimate: ten and a tenth of the most, or half of a small sample."""
    return (table.heads.at_risk_at(times) >= enough_at_risk(table)) & (times <= trusted_until(table))


def enough_at_risk(table: RiskTable) -> float:
    most = table.heads.at_risk.max()
    return min(max(FEW_AT_RISK, most / 10), math.ceil(most / 2))


def reading_time(tables: Sequence[RiskTable], stop: float = math.inf) -> float:
    """A late, round time up to ``stop`` at which every table has enough subjects at risk to be quoted.

    Where the tables have no such time in common, it is the one at which the emptiest of them is fullest.
    """
    candidates = [np.array([stop] if stop < math.inf else [])]
    for table in tables:
        enough = well_followed(table, table.time)
        chosen = enough & ~np.append(enough[1:], False)
        if table.entry_time is not None:
            # The well-followed stretches of two tables may not meet, so times outside them are needed too.
            chosen[:: 1 + len(chosen) * len(tables) // 200] = True
        candidates.append(table.time[chosen & (table.time <= stop)])
    times = np.unique(np.concatenate(candidates))

    def supported(times: Floats) -> Floats:
        return times[np.logical_and.reduce([well_followed(table, times) for table in tables])]

    if not len(common := supported(times)):
        return float(times[np.min([table.heads.at_risk_at(times) for table in tables], axis=0).argmax()])
    start, end = max(map(first_entry, tables)), common[-1]
    step = round_times(end - start, most=8)[0] or 1.0
    rounded = np.array([float(f"{step * math.floor(end / step + 1e-9):.12g}")])
    # On a coarse grid, rounding down could leave out most of what happened.
    failed = [step_values(each.time, each.heads.all_failures.cumsum(), np.append(rounded, end)) for each in tables]
    by_rounded, by_end = np.sum(failed, axis=0)
    return float(rounded[0] if len(supported(rounded)) and 2 * by_rounded >= by_end else end)


class _Stretch(NamedTuple):
    """A time in which too few are at risk, before more enter."""

    share: float  # of the curves that rests on it
    end: float
    problem: str


def entry_notes(
    tables: Sequence[RiskTable],
    labels: Sequence[Label] | None = None,
    *,
    interval: tuple[float, float] = (0, math.inf),
    time_name: str = "time",
) -> tuple[str, ...]:
    """The caveats of delayed entry: when the curves start, the worst stretch with few at risk, and when to start.

    ``labels`` name the tables, if they are those of groups or strata. ``interval`` holds the times that a result uses,
    so it starts at 0 for anything that involves survival or incidence.
    """
    if tables[0].entry_time is None:
        return ()
    notes, tables = [], [table.heads for table in tables]
    starts = sorted({first_entry(table) for table in tables})
    if starts[-1] > 0:
        when = with_unit(time_name, starts[0])
        if len(starts) > 1:
            when = f"{describe_span(time_name, starts[0], starts[-1])}, by group"
        notes.append(f"Estimates describe subjects who have not failed by the earliest entry ({when}).")
    places = [f"In group {listing([label])}" for label in labels] if labels else ["With delayed entry"] * len(tables)
    stretches = (_thin_stretches(table, *interval, time_name) for table in tables)
    worst = {at: max(found) for at, found in enumerate(stretches) if found}
    if worst:
        first = max(worst, key=lambda at: worst[at].share)
        others = [label for at, label in enumerate(labels or ()) if at in worst and at != first]
        plural_s = "s" * (len(others) > 1)
        also = f" Too few are at risk for a time in group{plural_s} {listing(others)} too." if others else ""
        notes.append(warn(f"{places[first]}, {worst[first].problem}{also} {_remedy(tables, *interval, time_name)}"))
    elif ends := [
        (end, at) for at, table in enumerate(tables) if interval[0] <= (end := _first_break(table)) < interval[1]
    ]:
        end, at = min(ends)
        when = with_unit(time_name, end)
        notes.append(f"{places[at]}, nobody is left at {when}, and few enter later. Read no estimate beyond it.")
    return tuple(notes)


def has_thin_stretch(tables: Sequence[RiskTable], interval: tuple[float, float] = (0, math.inf)) -> bool:
    """Whether `entry_notes` warns."""
    return any(_thin_stretches(table.heads, *interval) for table in tables)


def _remedy(tables: Sequence[RiskTable], start: float, stop: float, time_name: str) -> str:
    """The earliest round time from which no table has a thin stretch."""
    last = min(stop, *(table.time[-1] for table in tables))
    while ends := [stretch.end for table in tables for stretch in _thin_stretches(table, start, stop)]:
        if max(ends) >= last:
            return "No later start mends this, since too little follow-up would be left."
        step = 10.0 ** math.floor(math.log10((last - max(ends)) / 20))
        start = max(float(f"{step * math.ceil(max(ends) / step - 1e-9):.12g}"), max(ends))
    time = np.format_float_positional(start, trim="-")
    when = with_unit(time_name, start) if unit_of(time_name) else f"time {time}"
    return f"Start at a later time: sample.landmark({time}) describes those who have not failed by {when}."


def _first_break(table: RiskTable) -> float:
    """The first time before the end at which everybody fails, or leaves with nobody to follow on."""
    time, remaining = table.time[:-1], (table.at_risk - table.all_failures)[:-1]
    emptied = np.flatnonzero(remaining == table.censored[:-1])
    broken = (remaining[emptied] == 0) | (table.at_risk_at(np.nextafter(time[emptied], np.inf)) == 0)
    return float(time[emptied[broken]].min(initial=math.inf))


def _thin_stretches(table: RiskTable, start: float, stop: float, time_name: str = "time") -> list[_Stretch]:
    """The stretches that matter, judged only by what follows ``start``, as they would be after a landmark there."""
    start = max(start, first_entry(table))
    if table.entry_time is None or table.entry_time[-1] <= start:
        return []
    staying = (table.at_risk - table.all_failures - table.censored)[table.time <= table.entry_time[-1]]
    if staying.min(initial=table.at_risk_at(np.nextafter([start], np.inf))[0]) >= 2 * FEW_AT_RISK:
        return []  # the usual case, settled without a sort
    # The number at risk is constant on each piece (opens, closes].
    closes = np.union1d(table.time[table.time > start], table.entry_time[table.entry_time > start])
    opens = np.append(start, closes[:-1])
    at_risk, failures = table.at_risk_at(closes), np.zeros(len(closes))
    failures[np.searchsorted(closes, table.time[table.time > start])] = table.all_failures[table.time > start]
    most_later = np.append(np.maximum.accumulate(at_risk[::-1])[-2::-1], 0.0)
    sparse = at_risk < np.minimum(FEW_AT_RISK, most_later / 2)
    sparse |= at_risk < np.minimum(2 * FEW_AT_RISK, most_later / 4)  # their noise would swamp that of all the rest
    broken = (at_risk == failures) & (most_later >= min(FEW_AT_RISK, at_risk.max()))
    thin = (sparse & (most_later >= FEW_AT_RISK) | broken) & (opens < stop)

    hazard = quotient(np.where(closes <= stop, failures, 0.0), at_risk)
    survival = np.append(1.0, np.cumprod(1 - hazard))
    failed, exposure = sums_before(failures), sums_before(at_risk * (closes - opens))
    variance = sums_before(quotient(failures * ~thin, at_risk**2))
    fullest = int(at_risk.argmax()) + 1
    stretches = []
    for first, after in np.flatnonzero(np.diff(thin, prepend=False, append=False)).reshape(-1, 2):
        inside = np.arange(first, after)
        begin, end = opens[first], min(closes[after - 1], stop)
        later = min(np.searchsorted(failed, failed[after] + _FAILURES_FOR_A_RATE), len(closes))
        likely = (end - begin) * (failed[later] - failed[first]) / (exposure[later] - exposure[first])
        share = survival[first] - survival[after]
        fatal, empty = inside[hazard[inside] > 0], inside[at_risk[inside] == 0]
        if len(wiped_out := inside[hazard[inside] == 1]):
            problem = (
                f"all at risk fail at {with_unit(time_name, closes[wiped_out[0]])}, before others enter. Estimated "
                "survival is 0 from then on, so later failures add nothing to the incidence."
            )
        elif len(fatal):
            worst = fatal[at_risk[fatal] < FEW_AT_RISK / 2] if at_risk[fatal].min() < FEW_AT_RISK / 2 else fatal
            rise = survival[worst] @ hazard[worst]
            problem = _early_failures(closes[worst], failures[worst].sum(), at_risk[worst], rise, time_name)
        elif len(empty):
            problem = (
                f"nobody is at risk just after {with_unit(time_name, opens[empty[0]])}. Estimates take the hazard as "
                "0 until the next entry."
            )
        elif likely > _NOTABLE_BIAS * math.sqrt(variance[max(later, fullest)]):
            problem = (
                f"the number at risk is at most {at_risk[inside].max():.0f} from "
                f"{describe_span(time_name, begin, end)}. Nobody fails there, but so few could easily miss a real "
                "risk, so later estimates may be too low and their limits too narrow."
            )
        else:
            continue
        stretches.append(_Stretch(share or -survival[first] * math.expm1(-likely), closes[after - 1], problem))
    return stretches


def _early_failures(times: Floats, count: float, at_risk: Floats, share: float, time_name: str) -> str:
    span = describe_span(time_name, times[0], times[-1])
    when = f"at {with_unit(time_name, times[0])}" if len(times) == 1 else f"from {span}"
    few = " to ".join(f"{number:.0f}" for number in sorted({at_risk.min(), at_risk.max()}))
    return (
        f"{plural(count, 'failure')} {when}, with only {few} at risk, {'adds' if count == 1 else 'add'} "
        f"{percentage_points(share)} percentage points to the incidence of all causes together. All later estimates "
        "and their limits are unreliable."
    )
