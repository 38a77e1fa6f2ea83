"""The settings of the Data and Variables tabs, on which every analysis rests."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from crwidgets._settings.values import Column, Columns, Label, Labels, Numbers

TimeUnit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]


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

    @property
    def label(self) -> str:
        return self.cause or str(self.indicator)


@dataclass(frozen=True)
class Merge:
    name: str = ""
    causes: Labels = ()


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
    unit: TimeUnit = "days"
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
    no_censoring: bool = False  # the user's word that every subject had an event

    @property
    def has_dates(self) -> bool:
        """Whether the times are counted from dates, in `unit`."""
        return self.layout == "dates" or (self.layout == "indicators" and self.start is not None)

    @property
    def is_complete(self) -> bool:
        """Whether every column that the layout needs has been chosen."""
        if self.layout == "indicators":
            return bool(self.indicators) and all(None not in (each.time, each.indicator) for each in self.indicators)
        return self.layout == "table" or None not in (self.cause, self.end if self.layout == "dates" else self.time)

    @property
    def outcome(self) -> Column | None:
        """The column that says which event happened, in the layouts that have one."""
        return self.cause if self.layout in ("time", "dates") else None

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
class Cut:
    """Groups made of a number, in a further column."""

    points: Numbers = ()
    on_point: Literal["above", "below"] = "above"  # the group of a value that equals a point
    name: str = ""
    labels: tuple[str, ...] = ()  # from the lowest group up; an empty one states the group's limits
    reference: int | None = None  # the position of a group, from 0


@dataclass(frozen=True)
class Variable:
    """What the user has said of one column. The column and its values are spelled as in the table."""

    column: Column
    name: str = ""
    kind: Literal["auto", "number", "category"] = "auto"
    labels: tuple[tuple[Label, str], ...] = ()  # values with the same label are merged
    order: Labels = ()  # these values come first
    reference: Label | None = None
    cut: Cut = Cut()


@dataclass(frozen=True)
class Unknown:
    """An outcome that is an event of unknown cause. "" is an empty cell."""

    outcome: Label
    among: Labels = ()  # the causes that it may be, or none for any


@dataclass(frozen=True)
class VariablesSettings:
    # These three are spelled as the analyses see them: under the user's names and labels, and in the unit shown.
    group: Column | None = None
    cause: Label | None = None  # of interest
    times: Numbers = ()  # of interest
    # The rest are spelled as in the table.
    unit: str | None = None  # of the table's times, unless they come from dates
    shown_unit: TimeUnit | None = None
    columns: tuple[Variable, ...] = ()
    weights: Column | None = None
    cluster: Column | None = None
    unknown: tuple[Unknown, ...] = ()
    unknown_depends_on: Columns = ()
    unknown_by_formula: bool = False  # that of a passed Sample, which settings cannot hold
    sample_recorded: bool = False  # whether a passed Sample's unit, weights, clusters and unknown causes were taken in

    @property
    def preparation(self) -> "VariablesSettings":
        """Without the group, cause and times of interest, which steer an analysis and leave the data as it is."""
        return replace(self, group=None, cause=None, times=())

    def with_column(self, column: Column, **changes: Any) -> dict[str, Any]:
        """The change of settings, from any tab, that says more of one column."""
        described = {each.column: each for each in self.columns}
        described[column] = replace(described.get(column, Variable(column)), **changes)
        return {"variables.columns": tuple(each for each in described.values() if each != Variable(each.column))}
