"""The kinds of value that several sections of the settings hold."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Label: TypeAlias = str | bool | int | float
Labels: TypeAlias = tuple[Label, ...]
Column: TypeAlias = str | int | float
Columns: TypeAlias = tuple[Column, ...]
Numbers: TypeAlias = tuple[float, ...]
Interval: TypeAlias = tuple[float, float | None]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
Method: TypeAlias = Literal["auto", "exact", "resample", "asymptotic"]
Scores: TypeAlias = Literal["sign", "wilcoxon", "early", "late", "middle", "savage", "lehmann"]

WHOLE_AXIS: Interval = (0, None)


@dataclass(frozen=True)
class FigureSettings:
    """Options of every figure. Null and empty values leave the choice to the figure."""

    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    xlim: tuple[float | None, float | None] = (None, None)
    ylim: tuple[float | None, float | None] = (None, None)
    xticks: Numbers = ()
    yticks: Numbers = ()
    percent: bool | None = None
    grayscale: bool = False
    colors: tuple[str, ...] = ()
    linestyles: tuple[Literal["solid", "dashed", "dotted", "dashdot"], ...] = ()
    width: float | None = None
    height: float | None = None
    font: str = ""
    font_size: float | None = None
    legend: Literal[
        "auto", "none", "right", "top", "bottom", "upper left", "upper right", "lower left", "lower right"
    ] = "auto"
    legend_title: str = ""
    censor_marks: bool = False
    risk_table: tuple[Literal["at risk", "events", "censored"], ...] | None = None


@dataclass(frozen=True)
class AnalysisSettings:
    """What the section of every tab with a result has."""

    figure: FigureSettings = FigureSettings()
