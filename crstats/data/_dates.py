"""Dates and durations, as they are stored or typed, turned into times in a unit."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import check_choice
from crstats._errors import InputError, listing, warn
from crstats._types import Floats, Label
from crstats.data._checks import refuse
from crstats.data._units import SECONDS
from crstats.io._columns import first_rows
from crstats.io._labels import factorize, plain_label
from crstats.io._spellings import is_missing_number
from crstats.io.readers._stored import DAY

_EARLIEST, _LATEST = np.datetime64("1800-01-01"), np.datetime64("2200-01-01")
# What spreadsheets and databases put for an empty date, and for "still going on".
_PLACEHOLDERS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "2099-01-01", "2099-12-31"], "datetime64[us]")

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, None)}
_CLOCK = (
    r"(?:(?:T|,? +|:)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(date + _CLOCK, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        rf"(?P<first>\d{{1,2}})(?:[-/]|\. ?)(?P<next>\d{{1,2}})(?:[-/]|\. ?){_YEAR}",
        rf"(?P<day>\d{{1,2}})(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,9}})[.,]?[-/ ]?{_YEAR}",
        rf"(?:[a-z]{{3,9}}, )?(?P<month>[a-z]{{3,9}})\.?[-/ ](?P<day>\d{{1,2}})(?:st|nd|rd|th)?,?[-/ ]{_YEAR}",
        r"(?P<year>\d{4})[-/ ](?P<month>[a-z]{3,9})[-/ ](?P<day>\d{1,2})",
        r"(?P<year>(?:18|19|20|21)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    )
]


@dataclass
class Clock:
    """Reads the columns of one table, which share a unit and a way of writing dates."""

    unit: str
    day_first: bool | None = None
    date_format: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, SECONDS)
        if not pd.api.types.is_hashable(self.day_first) or self.day_first not in {None, True, False}:
            raise InputError(f"day_first={self.day_first!r} must be True, False or left out.")
        is_format = isinstance(self.date_format, str) and (self.date_format == "excel" or "%" in self.date_format)
        if self.date_format is not None and not is_format:
            raise InputError(
                f"date_format={self.date_format!r} must be 'excel' or use strptime's codes, such as '%d/%m/%Y'."
            )

    def durations(self, column: pd.Series) -> Floats:
        if column.dtype.kind == "m":
            spans = pd.to_timedelta(column).to_numpy()
        else:
            codes, values = _distinct(column)
            parsed = [pd.NaT if value is None else _duration(value) for value in values]
            refuse(
                column,
                np.array([span is None for span in parsed] + [False]).take(codes),
                "is not a duration",
                "Write durations as '12 days' or '36:30:00'. Plain numbers need no conversion: pass them to Sample.",
            )
            spans = pd.to_timedelta([*parsed, pd.NaT]).to_numpy().take(codes)
        return self._in_unit(spans)

    def since(self, start: pd.Series, ends: Sequence[pd.Series]) -> list[Floats]:
        """The time from ``start`` to each of the ``ends``."""
        columns = [_Dates(column, self.date_format) for column in (start, *ends)]
        day_first = self._order(columns)
        origin, *later = [column.instants(day_first, self.notes) for column in columns]
        zoned = {zoned: dates.column.name for dates in columns for zoned in dates.zoned}
        if len(zoned) == 2:
            raise InputError(
                f"Dates in column {zoned[True]!r} have a time zone, but some in {zoned[False]!r} have none. "
                "Give all of them a zone or none, for example with Series.dt.tz_localize."
            )
        spans = [instants - origin for instants in later]
        if True in zoned and SECONDS[self.unit] >= DAY:
            spans = self._without_clock_changes(origin, spans)
        times = [self._in_unit(span) for span in spans]
        for column, time in zip(ends, times, strict=True):
            refuse(
                column, time < 0, f"is before {start.name!r}", "Correct these dates, or leave them empty if unknown."
            )
        return times

    def _without_clock_changes(self, origin: Any, spans: list[Any]) -> list[Any]:
        """Plain dates stored as local midnights are whole days apart, give or take an hour that would split ties."""
        seconds = np.array(spans) / np.timedelta64(1, "s")
        excess = np.nan_to_num(seconds - np.round(seconds / DAY) * DAY)
        instants = np.concatenate([origin, *(origin + span for span in spans)])
        hours = (instants - instants.astype("datetime64[D]"))[~np.isnat(instants)]
        if not excess.any() or not np.isin(excess, (-3_600, 0, 3_600)).all() or len(np.unique(hours)) > 2:
            return spans
        self.notes.append("Times were counted in whole days, without the hour that daylight saving adds or takes.")
        return list(np.array(spans) - excess.astype("timedelta64[s]"))

    def _in_unit(self, spans: Any) -> Floats:
        return spans / np.timedelta64(1, "s") / SECONDS[self.unit]

    def _order(self, columns: list["_Dates"]) -> bool:
        """Whether the day comes first in dates such as 01/02/2020. A 13th or later, in any column, settles it."""
        if self.day_first is not None:
            return bool(self.day_first)
        proof: dict[bool, tuple[Label, str]] = {}
        open_to_both = []
        for dates in columns:
            for text, parts in dates.written.items():
                if "first" in parts:
                    first, second = int(parts["first"]), int(parts["next"])
                    if min(first, second) <= 12 < max(first, second) <= 31:
                        proof.setdefault(first > 12, (dates.column.name, text))
                    elif first != second and max(first, second) <= 12:
                        open_to_both.append((dates.column.name, text))
        if len(proof) == 2:
            raise InputError(
                f"The day comes first in {proof[True][1]!r} (column {proof[True][0]!r}), but second in "
                f"{proof[False][1]!r} (column {proof[False][0]!r}). Write all dates in one way."
            )
        if open_to_both and not proof:
            name, text = open_to_both[0]
            raise InputError(
                f"In column {name!r}, {text!r} can be read day first or month first, and no date settles which. "
                "Pass day_first=True or day_first=False."
            )
        day_first = next(iter(proof), True)
        if open_to_both:
            name, text = proof[day_first]
            self.notes.append(
                f"Dates were read {'day' if day_first else 'month'} first, as {text!r} in {name!r} requires."
            )
        return day_first


class _Dates:
    """One column of dates. Each distinct value is read once."""

    def __init__(self, column: pd.Series, date_format: str | None) -> None:
        self.column = column
        self.written: dict[str, dict[str, Any]] = {}
        self.zoned: set[bool] = set()
        if column.dtype.kind == "M":
            return
        self.codes, values = _distinct(column)
        self.values = [str(plain_label(value)) if isinstance(value, Real) else value for value in values]
        for position, value in enumerate(self.values):
            if isinstance(value, str) and date_format:
                self.values[position] = _by_format(value, date_format)
            elif isinstance(value, str) and (form := next(filter(None, (f.fullmatch(value) for f in _FORMS)), None)):
                self.written[value] = form.groupdict()

    def instants(self, day_first: bool, notes: list[str]) -> Any:
        """The dates in microseconds, in UTC if they have a zone."""
        if self.column.dtype.kind == "M":
            stamps = pd.DatetimeIndex(self.column)
            self.zoned = {stamps.tz is not None} if stamps.notna().any() else set()
            instants = (stamps if stamps.tz is None else stamps.tz_convert(None)).as_unit("us").to_numpy()
        else:
            instants = self._from_values(day_first, notes)
        refuse(
            self.column,
            (instants < _EARLIEST) | (instants >= _LATEST),
            "is not between the years 1800 and 2199",
            "If such a date is a placeholder, leave it empty or give the date when the subject was last seen.",
        )
        if (suspect := np.isin(instants, _PLACEHOLDERS)).any():
            notes.append(
                warn(
                    f"Column {self.column.name!r} has a date that often stands for an unknown one in "
                    f"{first_rows(self.column, suspect)}. It was taken as real: if it is not, leave it empty."
                )
            )
        return instants

    def _from_values(self, day_first: bool, notes: list[str]) -> Any:
        moments: list[Any] = [
            _assemble(self.written[value], day_first) if value in self.written else value for value in self.values
        ]
        unread = [moment is not None and not isinstance(moment, datetime.date | np.datetime64) for moment in moments]
        refuse(
            self.column,
            np.array([*unread, False]).take(self.codes),
            "is not a date",
            "Correct these values, or say how dates are written with day_first= or date_format=, such as '%d/%m/%Y'. "
            "For Excel's day numbers, such as 43831, pass date_format='excel'.",
        )
        short = next((text for text, parts in self.written.items() if len(parts["year"]) == 2), None)
        if short is not None:
            notes.append(
                warn(
                    f"Column {self.column.name!r} has two-digit years: {short!r} was read as "
                    f"{moments[self.values.index(short)]:%Y-%m-%d}, and no year as a future one. "
                    "To settle it, pass date_format=, such as '%d/%m/%y', or write the years in full."
                )
            )
        typed = next((text for text, parts in self.written.items() if "first" in parts), None)
        if typed is not None and any(isinstance(value, datetime.date) for value in self.values):
            notes.append(
                warn(
                    f"Column {self.column.name!r} mixes real dates with text such as {listing([typed])}. A spreadsheet "
                    "does that when it expects the other order, and swaps day and month in the real dates: check them."
                )
            )
        self.zoned = {getattr(moment, "tzinfo", None) is not None for moment in moments if moment is not None}
        naive = [
            moment.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(moment, "tzinfo", None) else moment
            for moment in moments
        ]
        return np.array([*naive, None], dtype="datetime64[us]").take(self.codes)


def _distinct(column: pd.Series) -> tuple[Any, list[Any]]:
    """Codes, with −1 for a missing value, and the values: text trimmed, and None if it spells a missing value."""
    codes, values = factorize(column, "date or duration")
    trimmed = [" ".join(value.split()) if isinstance(value, str) else value for value in values]
    return codes, [None if isinstance(value, str) and is_missing_number(value) else value for value in trimmed]


def _by_format(text: str, date_format: str) -> Any:
    """The date, or else the text itself."""
    try:
        if date_format == "excel":
            return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(float(text) * DAY))
        return datetime.datetime.strptime(text, date_format)
    except (ValueError, OverflowError, re.error):
        return text


def _assemble(parts: dict[str, Any], day_first: bool) -> Any:
    """The date, or "" if the calendar has no such day."""
    if "first" in parts:
        day, month = (parts["first"], parts["next"]) if day_first else (parts["next"], parts["first"])
    else:
        day, month = parts["day"], _MONTHS.get(parts["month"].lower(), parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        this_year = datetime.date.today().year
        year = this_year - (this_year - year) % 100
    try:
        moment = datetime.datetime(year, int(month), int(day))
        if parts["hour"] is None:
            return moment
        hour, seconds = int(parts["hour"]), float((parts["second"] or "0").replace(",", "."))
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
        moment = moment.replace(hour=hour, minute=int(parts["minute"])) + datetime.timedelta(seconds=seconds)
        if (zone := parts["zone"]) is None:
            return moment
        offset = "+0000" if zone.isalpha() else zone.replace(":", "").ljust(5, "0")
        return moment.replace(tzinfo=datetime.datetime.strptime(offset, "%z").tzinfo)
    except (ValueError, OverflowError):
        return ""


def _duration(value: Any) -> Any:
    """None for what is no duration. pandas would take a bare number for nanoseconds, and "3 m" for minutes."""
    try:
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return pd.Timedelta(value)
        if isinstance(value, datetime.time):
            value = value.isoformat()
        if not isinstance(value, str):
            return None
        amount = re.fullmatch(r"(-?[0-9]+(?:\.[0-9]+)?) ?([a-z]+?)s?", value.lower())
        if amount and f"{amount[2]}s" in SECONDS:
            return pd.Timedelta(microseconds=round(float(amount[1]) * SECONDS[f"{amount[2]}s"] * 1e6))
        if re.fullmatch(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?|P(\d+D)?(T[0-9.HMS]+)?|[0-9.]+ ?(h|min|s)", value):
            return pd.Timedelta(value)
        days = re.fullmatch(r"([0-9.]+) ?d", value)
        return pd.Timedelta(days=float(days[1])) if days else None
    except (ValueError, OverflowError):
        return None
