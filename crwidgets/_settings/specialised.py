"""The settings of the specialised tabs."""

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
class OrderSettings(AnalysisSettings):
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
class EfficacySettings(AnalysisSettings):
    show: Literal["hazard", "cumulative", "sieve", "trend", "mark", "mark-sieve", "mark-check"] = "hazard"
    arm: Column | None = None
    causes: Labels = ()  # the strains
    adjust_for: Columns = ()
    strata: Columns = ()
    threshold: float | None = None
    times: Numbers = ()
    time: float | None = None  # of the figure
    order: Labels = ()  # of the strains, for a trend
    trend_scores: Numbers = ()
    alternative: Alternative = "two-sided"
    mark: Column | None = None
    missing_depends_on: Columns = ()
    marks: Numbers = ()
    bands: bool = False
    coefficients: bool = False
    confidence_level: float = 0.95


@dataclass(frozen=True)
class UnknownSettings(AnalysisSettings):
    show: Literal["causes", "groups"] = "causes"
    first: Label | None = None
    second: Label | None = None
    test: Literal["supremum", "rank"] = "supremum"
    alternative: Alternative = "two-sided"
    interval: Interval = WHOLE_AXIS
    cause: Label | None = None
    by: Column | None = None
    level: Label | None = None  # the group that is set against the reference
    times: Numbers = ()
    time: float | None = None
    adjust_for: Columns = ()
    n_resamples: int = 9999
    rng: int = 0


@dataclass(frozen=True)
class ScoresSettings(AnalysisSettings):
    show: Literal["calibration", "roc", "decision", "time"] = "calibration"
    cause: Label | None = None
    times: Numbers = ()
    time: float | None = None  # of the figure
    models: tuple[Literal["cox", "fine-gray", "columns"], ...] = ("cox",)
    covariates: Columns = ()
    simpler_covariates: Columns = ()
    cross_validate: int = 10
    risks: Columns = ()
    horizon: float | None = None  # the time of these risks
    metrics: tuple[
        Literal[
            "brier",
            "scaled_brier",
            "auc",
            "concordance",
            "observed_expected",
            "calibration_intercept",
            "calibration_slope",
        ],
        ...,
    ] = ()
    censoring_groups: Columns = ()
    curve: bool = False
    thresholds: Numbers = ()
    confidence_level: float = 0.95
    rng: int = 0


@dataclass(frozen=True)
class PlanSettings(AnalysisSettings):
    show: Literal["sample-size", "power", "example"] = "sample-size"
    test: Literal["supremum", "rank", "gray", "adjusted", "logrank", "cox", "fine-gray"] = "supremum"
    model: Literal["piecewise", "risks", "block-basu", "gumbel"] = "piecewise"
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
    risk_times: Numbers = (2,)
    first_risks: Numbers = (0.3,)
    second_risks: Numbers = (0.1,)
    treated_first_risks: Numbers = (0.2,)
    treated_second_risks: Numbers = (0.1,)
    unit: Literal["days", "weeks", "months", "years"] = "years"
    accrual: float = 0
    follow_up_after_accrual: float | None = None
    dropout: float = 0
    treated_share: float = 0.5
    icc: float | None = None
    cluster_size: int | None = None
    n_clusters: int | None = None
    randomized: Literal["subjects", "clusters"] | None = None
