"""Tables in other shapes, brought to one time and one cause per row."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_choice
from crstats._errors import InputError, listing, plural, suggestion, warn
from crstats._types import Floats, Label, Mask
from crstats.data._checks import read_times, refuse
from crstats.data._dates import Clock
from crstats.data._slips import label_notes
from crstats.data._units import SECONDS
from crstats.io._coded import Codes, codes_of, take_labels
from crstats.io._columns import find_column
from crstats.io._labels import Encoded, encode, find_label, label_key, plain_label
from crstats.io._limits import MAX_CAUSES
from crstats.io._spellings import NONE, is_missing_number

_ANSWERS = {
    **dict.fromkeys(("1", "yes", "y", "true", "t", "checked"), 1.0),
    **dict.fromkeys(("0", "no", "n", "false", "f", "unchecked", NONE), 0.0),
}


@dataclass
class Reshaped:
    """A private copy of the user's table, with the columns that were derived from theirs."""

    frame: pd.DataFrame
    roles: dict[str, Any]
    censored: Any = None
    unit: str | None = None
    unknown: Any = None
    unknown_depends_on: Any = None
    notes: list[str] = field(default_factory=list)
    # For each derived column's role, the user's columns that are to blame where it is missing.
    sources: dict[str, dict[Label, Mask]] = field(default_factory=dict)
    outcomes: list[Label] = field(default_factory=list)  # the user's columns behind a derived time and cause
    at_hand: Mapping[Label, pd.Series] = field(default_factory=dict)  # some columns of ``frame``
    codes: dict[Label, Codes] = field(init=False)
    variable_labels: dict[Label, str] = field(init=False)

    def __post_init__(self) -> None:
        attrs, self.frame.attrs = self.frame.attrs, {}  # pandas would copy them at every step
        self.notes += attrs["notes"]
        self.variable_labels = attrs["variable_labels"]
        self.codes = {
            name: {plain_label(label): plain_label(code) for label, code in codes.items()}
            for name, codes in attrs["codes"].items()
        }

    def column(self, name: Label, argument: str) -> pd.Series:
        return self.frame[find_column(self.frame.columns, name, argument)]

    def columns_in_use(self) -> dict[str, pd.Series]:
        """The column of each role that has one."""
        optional = ("entry", "id", "counts", "weights", "cluster")
        roles = ["time", "cause", *(role for role in optional if self.roles[role] is not None)]
        self.roles = {role: find_column(self.frame.columns, self.roles[role], role) for role in roles}
        if self.roles["time"] == self.roles["cause"]:
            raise InputError(f"time and cause both name column {self.roles['time']!r}. Give each its own column.")
        for role, other in itertools.product(("weights", "cluster"), ("time", "cause", "entry", "counts")):
            if role in self.roles and self.roles[role] == self.roles.get(other):
                raise InputError(f"{role} and {other} both name column {self.roles[role]!r}. Give each its own column.")
        return {
            role: self.at_hand[name] if name in self.at_hand else self.frame[name] for role, name in self.roles.items()
        }

    def blame(self, missing: Mapping[str, Mask]) -> dict[Label, Mask]:
        """The gaps in each role's column, as gaps in the user's own columns."""
        blamed: dict[Label, Mask] = {}
        for role, gaps in missing.items():
            for name, mask in self.sources.get(role, {self.roles[role]: gaps}).items():
                blamed[name] = blamed[name] | mask if name in blamed else mask
        return blamed

    def add(self, role: str, name: str, values: Any, sources: Mapping[Label, Mask]) -> None:
        name = unused_name(name, self.frame.columns)
        self.frame[name], self.roles[role] = values, name
        self.sources[role] = {source: gaps & pd.isna(values) for source, gaps in sources.items()}


def unused_name(name: str, taken: Iterable[Label]) -> str:
    keys = set(map(label_key, taken))
    while name in keys:
        name += "_"
    return name


def derive_from_dates(table: Reshaped, clock: Clock, start: Label | None, end: Any, duration: Label | None) -> None:
    ends = [table.column(name, "end") for name in as_list(end)]
    if (start is not None, bool(ends), duration is not None) not in [(True, True, False), (False, False, True)]:
        raise InputError("from_dates needs either start= and end=, or duration= alone.")
    entries = [] if table.roles.get("entry") is None else [table.column(table.roles["entry"], "entry")]
    if duration is not None:
        ends = [table.column(duration, "duration")]
        times, blamed = [clock.durations(column) for column in ends + entries], []
        for column, time in zip(ends + entries, times, strict=True):
            refuse(column, time < 0, "is negative", "Correct these durations, or leave them empty if unknown.")
    else:
        blamed = [table.column(start, "start")]
        times = clock.since(blamed[0], ends + entries)
    time = times[0]
    for fallback in times[1 : len(ends)]:
        time = np.where(np.isnan(time), fallback, time)
    table.unit = clock.unit
    table.add("time", clock.unit, time, _to_blame(blamed, ends, np.isnan(time)))
    if entries:
        _add_entry(table, entries[0], times[-1], time, clock.unit, blamed)
    table.notes += clock.notes


def _to_blame(start: list[pd.Series], ends: list[pd.Series], gaps: Mask) -> dict[Label, Mask]:
    """A time is missing for want of its start, or else of its end."""
    no_start = gaps & start[0].isna().to_numpy() if start else np.zeros_like(gaps)
    if start and start[0].dtype.kind == "O":
        no_start[gaps] |= np.array([is_missing_number(str(value).strip()) for value in start[0][gaps]], dtype=bool)
    return {column.name: gaps & ~no_start for column in ends} | {column.name: no_start for column in start}


def _add_entry(
    table: Reshaped, column: pd.Series, entry: Floats, time: Floats, unit: str, start: list[pd.Series]
) -> None:
    refuse(
        column, entry >= time, "is not before the exit", "A row is at risk after its entry: correct or remove these."
    )
    table.add("entry", f"entry_{unit}", entry, _to_blame(start, [column], np.isnan(entry)))


def derive_from_indicators(
    table: Reshaped,
    causes: Any,
    shared_time: Label | None,
    last_seen: Label | None,
    follow_up: str,
    start: Label | None,
    clock: Clock,
) -> None:
    check_choice("follow_up", follow_up, ("longest", "shortest"))
    labels, specs = _indicator_columns(causes, shared_time)
    time_columns = [table.column(spec[0], "time") for spec in specs]
    indicators = [table.column(spec[1], "causes") for spec in specs]
    for column in indicators:
        if column.name in [other.name for other in time_columns]:
            raise InputError(
                f"Column {column.name!r} is both a time and an indicator. Give each pair as (time, indicator)."
            )
    happened = np.array(
        [_read_indicator(column, table, *spec[2:]) for column, spec in zip(indicators, specs, strict=True)]
    )
    table.outcomes += [column.name for column in time_columns + indicators]

    origin = [] if start is None else [table.column(start, "start")]
    entries = [table.column(table.roles["entry"], "entry")] if origin and table.roles.get("entry") is not None else []
    timed = time_columns + ([] if last_seen is None else [table.column(last_seen, "last_seen")])
    elapsed = clock.since(origin[0], timed + entries) if origin else [_read_elapsed(column, clock) for column in timed]
    times = np.array(elapsed[: len(labels)])
    if last_seen is not None:
        times = np.where(np.isnan(times) & (happened == 0), elapsed[len(labels)], times)

    time, status, unknown = _first_event(times, happened, follow_up == "shortest")
    known = ~unknown.any(axis=0) & ~np.isnan(time)
    table.notes += clock.notes + _rule_notes(
        table.frame.index, labels, times, happened, np.where(known, time, np.nan), follow_up
    )

    event_free = (happened == 0).all(axis=0)
    if event_free.sum() > 1 and known.any() and np.isnan(times[:, event_free]).all():
        raise InputError(
            "No row without an event has a time, and dropping them all would overstate every risk. "
            "Name the column with the end of follow-up in last_seen=."
        )

    table.censored = unused_name("censored", labels)
    categories = pd.Index([table.censored, *labels], dtype=object, tupleize_cols=False)
    blamed: dict[Label, Any] = {}
    for position, (time_column, indicator) in enumerate(zip(time_columns, indicators, strict=True)):
        gaps = np.isnan(times[position]) & (unknown[position] & (happened[position] == 1) | np.isnan(time))
        faults = _to_blame(origin, [time_column], gaps) | {
            indicator.name: unknown[position] & np.isnan(happened[position])
        }
        blamed |= {name: mask | blamed.get(name, False) for name, mask in faults.items()}
    time[~known] = np.nan
    clocked = bool(origin) or time_columns[0].dtype.kind == "m"
    if clocked and table.unit not in (None, clock.unit):
        check_choice("unit", table.unit, SECONDS)
    table.unit = clock.unit if clocked else table.unit
    table.add("time", clock.unit if clocked else "time", time, blamed)
    table.add("cause", "cause", pd.Categorical.from_codes(np.where(known, status, -1), categories), {})
    if entries:
        _add_entry(table, entries[0], elapsed[-1], time, clock.unit, origin)


def _indicator_columns(causes: Any, shared_time: Label | None) -> tuple[list[Label], list[tuple[Any, ...]]]:
    """Each cause's label, and its (time, indicator) or (time, indicator, values that mark the event)."""
    if shared_time is not None and not isinstance(causes, Mapping | set | frozenset | str):
        causes = {str(name): name for name in as_list(causes)}
    example = (
        "{'relapse': 'relapsed', ...}" if shared_time is not None else "{'relapse': ('relapse_time', 'relapsed'), ...}"
    )
    if not isinstance(causes, Mapping) or not causes:
        raise InputError(f"causes must be a dict from each cause to its columns, such as {example}.")
    if len(causes) > MAX_CAUSES:
        raise InputError(f"causes has {len(causes):,} entries, and the limit is {MAX_CAUSES:,}. Merge some of them.")
    specs = []
    for label, given in causes.items():
        spec = (*([] if shared_time is None else [shared_time]), *as_list(given))
        if len(spec) not in (2, 3) or isinstance(given, set | frozenset | Mapping):
            raise InputError(f"causes gives {given!r} for {label!r}. Write it as {example}, or see time=.")
        specs.append(spec)
    keys = {label_key(label) for label in causes}
    if len(keys) < len(causes) or "" in keys:
        raise InputError(f"causes needs labels that are not blank and differ by more than case: {listing(causes)}.")
    return [plain_label(label) for label in causes], specs


def _read_elapsed(column: pd.Series, clock: Clock) -> Floats:
    if column.dtype.kind == "M":
        raise InputError(f"Column {column.name!r} holds dates. Name the column that they count from with start=.")
    return read_times(
        pd.Series(clock.durations(column), column.index, name=column.name) if column.dtype.kind == "m" else column
    )


def _read_indicator(column: pd.Series, table: Reshaped, event: Any = None) -> Floats:
    """1 where the event happened, 0 where not, and NaN where that is unknown."""
    found = encode(column, argument="causes", limit=MAX_CAUSES, file_codes=table.codes.get(column.name))
    notes = table.notes
    answers = (
        _usual_answers(column, found.labels, notes) if event is None else _named_answers(column, found, event, notes)
    )
    # In a column of ticks, dropping the empty cells would keep only those who failed.
    ticks = set(answers) == {1.0} and (found.codes < 0).any()
    if ticks:
        notes.append(
            warn(
                f"Column {column.name!r} holds only {listing(found.labels)} and empty cells, which were taken to mean "
                "no event. Fill them with 0 if that is right, or remove the rows where it is unknown."
            )
        )
    happened = np.array([*answers, 0.0 if ticks else np.nan]).take(found.codes)
    refuse(
        column,
        happened < 0,
        "is neither 0/1, yes/no nor true/false",
        f"Its values are {listing(found.labels)}. Name those that mark the event after the column, "
        f"as in (..., {column.name!r}, {listing(found.labels[-1:])}).",
    )
    return happened


def _usual_answers(column: pd.Series, labels: tuple[Label, ...], notes: list[str]) -> Floats:
    """Each label's answer, or −1 if it is none. Codes 0 and 1 stand in, unless a label contradicts them."""
    answers = np.array(
        [_ANSWERS.get(key, np.nan if is_missing_number(key) else -1.0) for key in map(label_key, labels)]
    )
    by_code = np.array([_ANSWERS.get(label_key(codes_of(labels).get(label, "")), -1.0) for label in labels])
    if (answers < 0).any() and (by_code == answers)[answers >= 0].all():
        answers = np.where(answers < 0, by_code, answers)
        if (answers == 1).any():
            event = take_labels(labels, np.flatnonzero(answers == 1))
            notes.append(f"In column {column.name!r}, {listing(event)} marks the event.")
    return answers


def _named_answers(column: pd.Series, found: Encoded, event: Any, notes: list[str]) -> Floats:
    unknown = [key != NONE and is_missing_number(key) for key in map(label_key, found.labels)]
    answers = np.where(unknown, np.nan, 0.0)
    for value in as_list(event):
        if (position := find_label(found.labels, value)) is not None:
            answers[position] = 1.0
        else:
            hint = f"{suggestion(value, found.labels, cutoff=0)} Its values are {listing(found.labels) or 'missing'}."
            notes.append(warn(f"{listing([value])} does not occur in column {column.name!r}.{hint}"))
    settled = take_labels(found.labels, np.flatnonzero(answers != 0))
    notes += label_notes(column, found.labels, found.codes, "no event", notes, settled=settled)
    return answers


def _first_event(times: Floats, happened: Floats, shortest: bool) -> tuple[Floats, Any, Mask]:
    """Each row's time and status, and the causes (by rows) whose missing values leave these unknown."""
    event_times = np.where((happened == 1) & ~np.isnan(times), times, np.inf)
    first = event_times.min(axis=0)
    event_free = np.where(happened == 0, times, np.nan)
    if shortest:
        end = np.fmin.reduce(event_free, axis=0)
        failed = np.isfinite(first) & ~(end < first)
    else:
        end = np.fmax.reduce(event_free, axis=0)
        failed = np.isfinite(first)
    time = np.where(failed, first, end)
    status = np.where(failed, event_times.argmin(axis=0) + 1, 0)  # argmin takes the first listed of a tie
    # An indicator that is missing does no harm if its time is after the event that is known.
    unknown = ((happened == 1) & np.isnan(times)) | (np.isnan(happened) & ~(failed & (times > time)))
    return time, status, unknown


def _rule_notes(
    index: pd.Index, labels: Sequence[Label], times: Floats, happened: Floats, time: Floats, follow_up: str
) -> list[str]:
    notes = []
    events_then = ((happened == 1) & (times == time)).sum(axis=0)
    tied = events_then > 1
    if tied.any():
        notes.append(
            f"In {plural(tied.sum(), 'row')} (index {listing(index[tied], 5)}), several events share the first time. "
            f"The cause listed first counts, in the order {listing(labels)}."
        )
    if follow_up == "longest" and (uneven := ((happened == 0) & (times < time)).any(axis=0)).any():
        notes.append(
            warn(
                f"In {plural(uneven.sum(), 'row')} (index {listing(index[uneven], 5)}), follow-up for one cause ends "
                "before the row's time, and that cause is taken not to have occurred in between. To censor such rows "
                "where the first follow-up ends, pass follow_up='shortest'."
            )
        )
    if (lost := ((happened == 1) & (times > time)).any(axis=0) & (events_then == 0)).any():
        notes.append(f"Censored {plural(lost.sum(), 'row')} before an event, where follow-up for another cause ended.")
    return notes
