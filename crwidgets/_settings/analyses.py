"""The settings of the tabs that most papers need."""

from dataclasses import dataclass
from typing import Literal

from crwidgets._settings.values import (
    WHOLE_AXIS,
    Alternative,
    AnalysisSettings,
    Column,
    Columns,
    Interval,
    Label,
    Labels,
    Method,
    Numbers,
    Scores,
)


@dataclass(frozen=True)
class DescribeSettings(AnalysisSettings):
    pass


@dataclass(frozen=True)
class IncidenceSettings(AnalysisSettings):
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
class CompareSettings(AnalysisSettings):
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
class GroupsSettings(AnalysisSettings):
    by: Columns = ()
    causes: Labels = ()
    strata: Columns = ()
    rho: float = 0
    adjust: Literal["holm", "bonferroni", "none"] = "holm"
    variance: Literal["aalen", "greenwood"] = "aalen"
    check_with_r: bool = False


@dataclass(frozen=True)
class RegressionSettings(AnalysisSettings):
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
