"""The settings of the tabs that most papers need."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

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

Limits: TypeAlias = Literal["auto", "pointwise", "band", "none"]
Model: TypeAlias = Literal["cox", "fine-gray"]
Measure: TypeAlias = Literal["risk", "difference", "ratio", "time-lost"]


@dataclass(frozen=True)
class DescribeSettings(AnalysisSettings):
    show: Literal["baseline", "follow-up", "survival"] = "baseline"
    by: Columns = ()
    pooled: bool = False  # not even by the study's group
    columns: Columns = ()  # by default, those that look like characteristics at entry
    means: Columns = ()  # the other numbers get medians
    overall: bool = True
    decimals: int | None = None
    differences: bool = False  # whether to draw the standardised ones
    causes: Labels = ()  # that end event-free survival
    times: Numbers = ()
    quantiles: Numbers = ()  # as shares
    limits: Limits = "auto"
    confidence_level: float = 0.95


@dataclass(frozen=True)
class IncidenceSettings(AnalysisSettings):
    show: Literal["curves", "stacked", "hazard", "cumulative-hazard", "time-lost"] = "curves"
    by: Columns = ()
    causes: Labels = ()
    limits: Limits = "auto"
    risk_table: bool | None = None
    times: Numbers = ()
    bandwidth: float | None = None
    variance: Literal["aalen", "greenwood"] = "aalen"
    confidence_level: float = 0.95
    pooled: bool = False
    pvalue: bool = True
    strata: Columns = ()  # of the table's test
    decimals: int = 1
    horizon: float | None = None  # of time lost; by default, the last of the times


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
    weight: Literal["balanced", "incidence"] = "balanced"
    near: Column | None = None
    near_value: float | None = None
    near_width: float | None = None  # on either side
    confidence_level: float = 0.95


@dataclass(frozen=True)
class GroupsSettings(AnalysisSettings):
    by: Columns = ()
    causes: Labels = ()
    strata: Columns = ()
    rho: float = 0
    adjust: Literal["holm", "bonferroni", "none"] = "holm"
    variance: Literal["aalen", "greenwood"] = "aalen"
    check_with_r: bool = False
    show: Literal["gray", "logrank", "difference", "tradeoff"] = "gray"
    cause: Label | None = None
    any_cause: bool = False
    adjust_for: Columns = ()
    estimator: Literal["standardized", "weighted", "doubly-robust"] = "standardized"
    censoring: Literal["by-group", "pooled"] = "by-group"
    times: Numbers = ()
    measures: tuple[Measure, ...] = ("risk", "difference", "ratio", "time-lost")
    draw: Literal["incidence", "difference", "ratio", "balance", "overlap"] = "incidence"
    limits: Limits = "auto"
    first: Label | None = None
    second: Label | None = None
    scale: Literal["risk", "time-lost", "curves"] = "risk"  # of the trade-off
    time: float | None = None  # of the trade-off; by default, the last of the times
    interval: Interval = WHOLE_AXIS
    confidence_level: float = 0.95
    n_resamples: int = 9999
    rng: int = 0


@dataclass(frozen=True)
class RegressionSettings(AnalysisSettings):
    model: Model = "cox"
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
        "table",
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
    fine_gray_strata: Columns = ()  # `strata` are those of the Cox model
    robust: bool = False
    term_tests: bool = False
    # These are for the paper's table.
    both_models: bool = False
    all_causes: bool = False
    analysis: Literal["both", "univariable", "multivariable"] = "both"
    same_rows: bool = False
    per: tuple[tuple[Column, float], ...] = ()
    decimals: int = 2
    forest: bool = False
