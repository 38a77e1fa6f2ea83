"""Everything that a user can choose, as one immutable value.

These classes are also version 1 of the saved format, which every later release must open. Never rename or remove a
field or a choice, or change its meaning or its default. A new field needs a default that behaves as its absence did.
A new field or choice raises the version, so that an older release asks for an upgrade instead of blaming the file.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

Label: TypeAlias = str | bool | int | float
Labels: TypeAlias = tuple[Label, ...]
Column: TypeAlias = str | int | float
Columns: TypeAlias = tuple[Column, ...]
Numbers: TypeAlias = tuple[float, ...]
Interval: TypeAlias = tuple[float, float | None]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
Method: TypeAlias = Literal["auto", "exact", "resample", "asymptotic"]
Scores: TypeAlias = Literal["sign", "wilcoxon", "early", "late", "middle", "savage", "lehmann"]
AnalysisName: TypeAlias = Literal["incidence", "compare", "order", "groups", "regression", "plan"]

ANALYSES: tuple[AnalysisName, ...] = get_args(AnalysisName)
WHOLE_AXIS: Interval = (0, None)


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
class IncidenceSettings:
    show: Literal["curves", "stacked", "hazard", "cumulative-hazard"] = "curves"
    by: Columns = ()
    causes: Labels = ()
    limits: Literal["auto", "pointwise", "band", "none"] = "auto"
    risk_table: bool | None = None
    times: Numbers = ()
    bandwidth: float | None = None
    variance: Literal["aalen", "greenwood"] = "aalen"
    confidence_level: float = 0.95


@dataclass(frozen=True)
class CompareSettings:
    test: Literal["supremum", "rank", "all-pairs", "independence"] = "supremum"
    first: Label | None = None
    second: Label | None = None
    alternative: Alternative = "two-sided"
    ordering: Literal["incidence", "hazard"] = "incidence"
    interval: Interval = WHOLE_AXIS
    scores: Scores = "sign"
    critical_values: bool = False
    power_at: tuple[int, ...] = ()
    causes: Labels = ()
    kind: Literal["concordance", "quadrant", "right-tail", "left-tail"] = "concordance"
    trend: Alternative = "two-sided"
    method: Method = "auto"
    standardize: bool = True
    n_resamples: int = 9999
    rng: int = 0


@dataclass(frozen=True)
class OrderSettings:
    show: Literal["test", "curves"] = "test"
    order: Labels = ()
    ordering: Literal["incidence", "subsurvival", "hazard"] = "incidence"
    bins: int | None = None
    breaks: Numbers = ()
    mark: Column | None = None
    mark_order: Literal["increasing", "decreasing"] = "increasing"
    mark_bins: int | None = None
    mark_breaks: Numbers = ()
    null_law: bool = False
    bands: bool = False
    times: Numbers = ()
    precision: bool = False
    confidence_level: float = 0.95
    method: Method = "auto"
    n_resamples: int = 9999
    rng: int = 0


@dataclass(frozen=True)
class GroupsSettings:
    by: Columns = ()
    causes: Labels = ()
    strata: Columns = ()
    rho: float = 0
    adjust: Literal["holm", "bonferroni", "none"] = "holm"
    variance: Literal["aalen", "greenwood"] = "aalen"
    check_with_r: bool = False


@dataclass(frozen=True)
class RegressionSettings:
    model: Literal["cox", "fine-gray"] = "cox"
    cause: Label | None = None
    covariates: Columns = ()
    categorical: Columns = ()
    references: tuple[tuple[Column, Label], ...] = ()
    splines: Columns = ()
    interactions: tuple[tuple[Column, Column], ...] = ()
    strata: Columns = ()
    shared: Columns = ()
    ties: Literal["efron", "breslow"] = "efron"
    censoring_groups: Columns = ()
    time_varying: Columns = ()
    time_function: Literal["identity", "log", "sqrt"] = "log"
    show: Literal[
        "hazard-ratios",
        "prediction",
        "proportionality",
        "adjusted-test",
        "difference",
        "ratio",
        "effects",
        "holt",
        "r-check",
    ] = "hazard-ratios"
    at: tuple[tuple[Column, Label], ...] = ()
    across: Column | None = None
    across_values: Labels = ()
    term: str | None = None
    transform: Literal["km", "rank", "identity", "log"] | None = None
    baseline: bool = False
    residuals: bool = False
    first: Label | None = None
    second: Label | None = None
    alternative: Alternative = "two-sided"
    ordering: Literal["incidence", "hazard"] = "incidence"
    interval: Interval = WHOLE_AXIS
    weight: Literal["balanced", "flat", "at-risk", "incidence"] = "balanced"
    bands: bool = False
    times: Numbers = ()
    confidence_level: float = 0.95
    n_resamples: int = 1000
    rng: int = 0


@dataclass(frozen=True)
class PlanSettings:
    show: Literal["sample-size", "power", "example"] = "sample-size"
    test: Literal["supremum", "rank", "gray", "adjusted"] = "supremum"
    model: Literal["piecewise", "block-basu", "gumbel"] = "piecewise"
    first: str = "relapse"
    second: str = "death"
    first_hazards: Numbers = (0.2,)
    second_hazards: Numbers = (0.1,)
    treated_first_hazards: Numbers = (0.1,)
    treated_second_hazards: Numbers = (0.1,)
    breaks: Numbers = ()
    dependence: float = 0.1
    thetas: tuple[float, float] = (0, -0.2)
    censoring_rate: float = 0
    censored_share: float | None = None
    follow_up: float | None = 5
    alternative: Alternative = "two-sided"
    scores: Scores = "sign"
    n: tuple[int, ...] = (50, 100, 200)
    power: float = 0.8
    alpha: float = 0.05
    max_n: int = 10_000
    n_replicates: int = 1000
    rng: int = 0


@dataclass(frozen=True)
class ReportSettings:
    title: str = "Competing-risks analysis"


AnalysisSettings: TypeAlias = (
    IncidenceSettings | CompareSettings | OrderSettings | GroupsSettings | RegressionSettings | PlanSettings
)


@dataclass(frozen=True)
class Pin:
    """A result kept for the report, as the settings that made it."""

    tab: AnalysisName
    data: DataSettings
    choices: AnalysisSettings
    note: str = ""


@dataclass(frozen=True)
class Settings:
    data: DataSettings = DataSettings()
    incidence: IncidenceSettings = IncidenceSettings()
    compare: CompareSettings = CompareSettings()
    order: OrderSettings = OrderSettings()
    groups: GroupsSettings = GroupsSettings()
    regression: RegressionSettings = RegressionSettings()
    plan: PlanSettings = PlanSettings()
    report: ReportSettings = ReportSettings()
    opened: tuple[AnalysisName, ...] = ()  # the tabs whose results count, the latest last
    pins: tuple[Pin, ...] = ()

    def changed(self, tab: str, **changes: Any) -> "Settings":
        return replace(self, **{tab: replace(getattr(self, tab), **changes)})
