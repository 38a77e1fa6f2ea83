"""The table or sample that explore was given, and what a sample says of itself as settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

import crstats as cr
from crwidgets._columns import as_label
from crwidgets._script import Step
from crwidgets._settings.data import DataSettings, Source, Unknown, VariablesSettings
from crwidgets._settings.whole import Settings

_OF_VARIABLES = {"weights": "weights", "cluster": "clusters"}


def settings_of(sample: cr.Sample) -> DataSettings:
    columns: dict[str, Any] = {
        role: as_label(name) for role, name in sample.columns.items() if role not in _OF_VARIABLES
    }
    censored = tuple(map(as_label, sample.censored))
    return DataSettings(Source("passed"), censored=censored, confirmed=True, no_censoring=not censored, **columns)


@dataclass(frozen=True)
class Passed:
    """With its variable in the user's notebook."""

    variable: str
    value: Any
    outdated: Callable[[], str] = str

    @cached_property
    def step(self) -> Step:
        kind = "Sample" if isinstance(self.value, cr.Sample) else "table"
        notes = self.value.notes if isinstance(self.value, cr.Sample) else ()
        code = f"# {self.variable} is the {kind} that was passed to explore."
        how = f"cr.Sample(…) with the columns {self.value.columns}" if kind == "Sample" else "cr.read_table(path)"
        origin = (
            f"The {kind} was made outside the panel. Get it from the author, and before the analysis give it the "
            f"name {self.variable}, for example through {how}."
        )
        return Step(self.variable, code, self.value, (), notes, origin, self.outdated)

    @cached_property
    def is_plain_table(self) -> bool:
        """Whether a sample keeps each column's type. If not, the controls and filters must see it converted too."""
        return isinstance(self.value, pd.DataFrame) and not any(
            isinstance(dtype, pd.ArrowDtype) or str(dtype).lower() in ("float16", "float32")
            for dtype in self.value.dtypes
        )

    @property
    def formula(self) -> str | None:
        """What explains a sample's unknown causes, if that is a formula."""
        depends_on = self.value.unknown_depends_on if isinstance(self.value, cr.Sample) else None
        return depends_on if isinstance(depends_on, str) else None

    @cached_property
    def _design(self) -> dict[str, Any]:
        """A sample's own unit, weights, clusters and unknown causes, as fields of the Variables."""
        sample = self.value
        if not isinstance(sample, cr.Sample):
            return {}
        design: dict[str, Any] = {
            role: as_label(sample.columns[role]) for role in _OF_VARIABLES if role in sample.columns
        }
        if sample.unknown:
            among = sample.unknown_among
            design["unknown"] = tuple(
                Unknown(as_label(each), tuple(map(as_label, among[each] or ()))) for each in among
            )
            terms = sample.unknown_depends_on or []
            if isinstance(terms, str):
                terms = [term.strip() for term in terms.split("+")]
                if not (all(str(term).isidentifier() for term in terms) and set(terms) <= set(sample.data.columns)):
                    terms, design["unknown_by_formula"] = [], True
            design["unknown_depends_on"] = tuple(dict.fromkeys(map(as_label, terms)))
        return design | ({"unit": sample.unit} if sample.unit else {})

    def recorded_in(self, settings: Settings) -> Settings:
        """The settings and their pins with the sample's design, so that they give its numbers on a plain table too."""
        if not self._design:
            return settings
        pins = tuple(replace(pin, variables=self._recorded(pin.data, pin.variables)) for pin in settings.pins)
        return replace(settings, variables=self._recorded(settings.data, settings.variables), pins=pins)

    def _recorded(self, data: DataSettings, variables: VariablesSettings) -> VariablesSettings:
        if variables.sample_recorded or data.source.kind != "passed":
            return variables
        own, blank = settings_of(self.value), VariablesSettings()
        applies = {"unit": (data.layout, data.time) == ("time", own.time)}
        applies["unknown"] = data.outcome == own.cause and not variables.unknown
        design = {
            name: value
            for name, value in self._design.items()
            if applies.get(name.partition("_")[0], True) and getattr(variables, name) == getattr(blank, name)
        }
        return replace(variables, sample_recorded=True, **design)

    def is_described_by(self, data: DataSettings, variables: VariablesSettings) -> bool:
        """Whether the settings ask for the very sample that was passed."""
        if not isinstance(self.value, cr.Sample):
            return False
        own = settings_of(self.value)
        design = replace(variables.preparation, columns=(), shown_unit=None, sample_recorded=False)
        same_data = replace(data, merges=(), confirmed=True, no_censoring=own.no_censoring) == own
        return same_data and design == VariablesSettings(**self._design)

    def unused(self, variables: VariablesSettings) -> list[str]:
        """Cautions on what the sample has and the analysis lacks."""
        cautions = [
            f"The sample came with {words} in “{self._design[role]}”, which this analysis leaves out. They can be "
            "chosen in the Variables tab."
            for role, words in _OF_VARIABLES.items()
            if role in self._design and getattr(variables, role) is None
        ]
        if "unknown" in self._design and not variables.unknown:
            cautions.append(
                "The sample came with events of unknown cause, which this analysis does not share among the causes. "
                "They can be marked in the Variables tab."
            )
        return cautions
