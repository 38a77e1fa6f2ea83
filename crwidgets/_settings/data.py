"""The settings of the Data and Variables tabs, on which every analysis rests."""

from dataclasses import dataclass
from typing import Literal

from crwidgets._settings.values import Column, Columns, Label, Labels, Numbers


@dataclass(frozen=True)
class Source:
    """Where the table comes from. Neither an upload's rows nor those passed to explore are ever kept here."""

    kind: Literal["none", "example", "file", "upload", "passed"] = "none"
    name: str = ""  # of the example, or the file's path or name


@dataclass(frozen=True)
class Reading:
    """Arguments of read_table."""

    name: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    missing: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    value_labels: bool = True


@dataclass(frozen=True)
class Indicator:
    cause: str = ""
    time: Column | None = None
    indicator: Column | None = None


@dataclass(frozen=True)
class Merge:
    name: str = ""
    causes: Labels = ()

    @property
    def label(self) -> str:
        return self.name or " or ".join(map(str, self.causes))


@dataclass(frozen=True)
class Filter:
    """Keeps the rows with one of the labels in `keep`, or else those from `low` to `high`."""

    column: Column
    keep: Labels | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class DataSettings:
    source: Source = Source()
    reading: Reading = Reading()
    layout: Literal["time", "dates", "indicators", "table"] = "time"
    time: Column | None = None
    cause: Column | None = None
    censored: Labels = ()
    start: Column | None = None
    end: Column | None = None
    unit: Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"] = "days"
    day_first: bool | None = None
    date_format: str | None = None
    indicators: tuple[Indicator, ...] = ()
    last_seen: Column | None = None
    follow_up: Literal["longest", "shortest"] = "longest"
    levels: Column | None = None
    entry: Column | None = None
    id: Column | None = None
    counts: Column | None = None
    filters: tuple[Filter, ...] = ()
    merges: tuple[Merge, ...] = ()
    confirmed: bool = False

    @property
    def outcome_columns(self) -> Columns:
        """The columns that this layout takes its times and causes from."""
        indicators = (name for each in self.indicators for name in (each.time, each.indicator))
        names = {
            "time": (self.time, self.cause),
            "dates": (self.start, self.end, self.cause),
            "indicators": (self.start, self.last_seen, *indicators),
            "table": (self.levels,),
        }
        return tuple(name for name in names[self.layout] if name is not None)


@dataclass(frozen=True)
class VariablesSettings:
    group: Column | None = None
    cause: Label | None = None  # of interest
    times: Numbers = ()  # of interest, in the unit shown
