"""The settings of the specialised tabs."""

from dataclasses import dataclass
from typing import Literal

from crwidgets._settings.values import (
    Alternative,
    AnalysisSettings,
    Column,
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
    pass


@dataclass(frozen=True)
class UnknownSettings(AnalysisSettings):
    pass


@dataclass(frozen=True)
class ScoresSettings(AnalysisSettings):
    pass


@dataclass(frozen=True)
class PlanSettings(AnalysisSettings):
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
