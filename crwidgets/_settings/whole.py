"""All the sections together, with the pins."""

# ruff: noqa: RUF009 (every section is frozen, so its default may be shared)

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

from crwidgets._settings.analyses import (
    CompareSettings,
    DescribeSettings,
    GroupsSettings,
    IncidenceSettings,
    RegressionSettings,
)
from crwidgets._settings.data import DataSettings, VariablesSettings
from crwidgets._settings.specialised import (
    EfficacySettings,
    OrderSettings,
    PlanSettings,
    ScoresSettings,
    UnknownSettings,
)
from crwidgets._settings.values import AnalysisSettings

AnalysisName: TypeAlias = Literal[
    "describe", "incidence", "compare", "groups", "regression", "order", "efficacy", "unknown", "scores", "plan"
]
ANALYSES: tuple[AnalysisName, ...] = get_args(AnalysisName)


@dataclass(frozen=True)
class ReportSettings:
    title: str = "Competing-risks analysis"


@dataclass(frozen=True)
class Pin:
    """A result kept for the report, as the settings that made it."""

    tab: AnalysisName
    data: DataSettings
    choices: AnalysisSettings
    note: str = ""
    title: str = ""
    variables: VariablesSettings = VariablesSettings()


@dataclass(frozen=True)
class Settings:
    data: DataSettings = DataSettings()
    variables: VariablesSettings = VariablesSettings()
    describe: DescribeSettings = DescribeSettings()
    incidence: IncidenceSettings = IncidenceSettings()
    compare: CompareSettings = CompareSettings()
    groups: GroupsSettings = GroupsSettings()
    regression: RegressionSettings = RegressionSettings()
    order: OrderSettings = OrderSettings()
    efficacy: EfficacySettings = EfficacySettings()
    unknown: UnknownSettings = UnknownSettings()
    scores: ScoresSettings = ScoresSettings()
    plan: PlanSettings = PlanSettings()
    report: ReportSettings = ReportSettings()
    opened: tuple[AnalysisName, ...] = ()  # the tabs whose results count, the latest last
    pins: tuple[Pin, ...] = ()

    def changed(self, tab: str, /, **changes: Any) -> "Settings":
        """A name such as "variables.times" is a field of another section than `tab`."""
        settings = self
        for name, value in changes.items():
            section, _, field = name.rpartition(".")
            section = section or tab
            settings = replace(settings, **{section: replace(getattr(settings, section), **{field: value})})
        return settings
