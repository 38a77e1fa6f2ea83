"""The data and what is known of its variables, as every analysis sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import crstats as cr
from crwidgets._columns import ColumnGuide, as_label, found_among
from crwidgets._naming import Naming, cut_labels
from crwidgets._problems import Incomplete
from crwidgets._proposals import is_named_like_censoring
from crwidgets._script import Expression, Step
from crwidgets._settings.data import DataSettings, Filter, VariablesSettings
from crwidgets._settings.values import Column, Label, Labels, Numbers
from crwidgets._workspace import Workspace

_MOST_LABELS_TO_NAME = 6
_NOBODY_CENSORED = (
    "No outcome is marked as censored, so every subject counts as having had an event. In the Data tab, tick the code "
    "that means no event, or say that there is none."
)
_LIKE_CENSORING = (
    "The outcome “{}” counts as an event here, but its name suggests that no event was seen. If so, these results are "
    "wrong: mark it as censored in the Data tab. If it is an event, give it another label in the Variables tab."
)


@dataclass(frozen=True)
class Study:
    """The confirmed data, as an analysis tab sees it."""

    workspace: Workspace
    data: DataSettings
    variables: VariablesSettings

    def assign(self, name: str, expression: Expression, *, long: bool = False) -> Step:
        return self.workspace.script.assign(name, expression, long=long)

    def require_data(self) -> None:
        self.workspace.table(self.data)
        if not self.data.confirmed:
            raise Incomplete("Confirm the columns in the Data tab first.", "data")

    def require_sample(self) -> None:
        _ = self.sample

    @cached_property
    def has_sample(self) -> bool:
        try:
            self.require_sample()
        except (cr.Error, Incomplete):
            return False
        return True

    @property
    def as_if_confirmed(self) -> "Study":
        return replace(self, data=replace(self.data, confirmed=True))

    @cached_property
    def sample(self) -> Step:
        self.require_data()
        return self.workspace.sample(self.data, self.variables)

    @cached_property
    def _recorded(self) -> cr.Sample:
        return self.workspace.recorded_sample(self.data, self.variables).value

    @cached_property
    def naming(self) -> Naming:
        return self.workspace.naming(self.data, self.variables)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """What every finding on these data must warn of."""
        if self.data.layout == "table":
            return ()
        causes = dict.fromkeys(map(as_label, (*self._recorded.causes, *self.naming.merges)))
        passed = self.workspace.passed if self.data.source.kind == "passed" else None
        is_coded = bool(self._recorded.causes) and not any(isinstance(cause, str) for cause in self._recorded.causes)
        is_unstated = self.data.outcome is not None and not (self.data.censored or self.data.no_censoring)
        return (
            *[_NOBODY_CENSORED] * (is_coded and is_unstated),
            *(_LIKE_CENSORING.format(cause) for cause in causes if is_named_like_censoring(cause)),
            *(passed.unused(self.variables) if passed else ()),
        )

    @property
    def causes(self) -> Labels:
        return tuple(map(as_label, self.sample.value.causes))

    @property
    def columns(self) -> ColumnGuide:
        return self.workspace.guide(self.sample)

    @property
    def time(self) -> Column:
        return self.sample.value.columns["time"]

    @property
    def unit(self) -> str | None:
        """The unit in which times are shown and typed."""
        return self.sample.value.unit

    @property
    def times(self) -> Numbers:
        """The times of interest."""
        return self.variables.times

    @property
    def group(self) -> Column | None:
        """The column whose groups the study compares."""
        return self.variables.group

    @property
    def cause(self) -> Label | None:
        """The cause of interest."""
        return self.variables.cause

    def pair(self, first: Label | None, second: Label | None) -> tuple[Label | None, Label | None]:
        """Two causes to compare: those chosen, or else the cause of interest and the first of the rest."""
        first = next((each for each in (first, self.cause, *self.causes) if each not in (None, second)), None)
        return first, next((each for each in (second, self.cause, *self.causes) if each not in (None, first)), None)

    def is_category(self, name: Column) -> bool:
        return not self.columns.is_numeric(name)

    def is_number(self, name: Column) -> bool:
        """Whether the user has said so, which settles it for a column whose few values look like codes."""
        column, is_cut = self.naming.origins.get(name, (name, True))
        return not is_cut and self.naming.variable(column).kind == "number"

    def with_reference(self, name: Column, label: Label | None) -> dict[str, Any]:
        """The change of settings that makes this the column's reference level."""
        naming = self.naming
        column, is_cut = naming.origins[name]
        if is_cut:
            cut = naming.variable(column).cut
            position = None if label is None else cut_labels(cut).index(found_among(cut_labels(cut), label))
            return self.variables.with_column(column, cut=replace(cut, reference=position))
        label = None if label is None else found_among(naming.labels(column), label)
        level = next((each for each in naming.levels(column) if naming.label(column, each) == label), None)
        return self.variables.with_column(column, reference=level)

    def reference(self, name: Column) -> Label | None:
        """The level that the others are compared with, or None for the first."""
        return self.naming.reference(name)

    @property
    def last_time(self) -> float:
        return self.columns.extent(self.time)[1]

    @cached_property
    def covariates(self) -> list[Column]:
        """The columns that are not the outcome."""
        outcomes = map(self.naming.name, self.data.outcome_columns)
        taken = [*self.sample.value.columns.values(), *self._recorded.columns.values(), *outcomes]
        return [name for name in self.columns.names if name not in taken]

    @cached_property
    def groupings(self) -> list[Column]:
        """The covariates with few enough values to make groups."""
        return [name for name in self.covariates if len(self.columns.categories(name) or ()) > 1]

    @property
    def rows_in_words(self) -> str:
        """What the filters keep, or nothing if there are none."""
        filters = () if self.data.layout == "table" else self.data.filters
        worded = ((each.column, _in_words(each, self.naming)) for each in filters)
        return "; ".join(f"{self.naming.name(column)} {words}" for column, words in worded if words)

    def is_long(self, passes: float) -> bool:
        """Whether so many passes over the rows take more than about a second."""
        return len(self.columns.table) * passes > 3e7

    def is_long_test(self, how: str, n_resamples: int) -> bool:
        """Left to choose, a test resamples only small samples, and an exact law is quick or refused."""
        if how == "auto":
            return min(len(self.columns.table), 2000) * n_resamples > 3e7
        return how == "resample" and self.is_long(n_resamples)


def _in_words(condition: Filter, naming: Naming) -> str:
    if condition.keep is not None:
        column = condition.column
        kept = [naming.level(column, value) for value in condition.keep]
        left_out = {naming.label(column, level) for level in naming.levels(column) if level not in kept}
        # A label that also stands for rows which are left out would claim too much.
        words = dict.fromkeys(each if (label := naming.label(column, each)) in left_out else label for each in kept)
        return (
            f"one of {len(words)} chosen values" if len(words) > _MOST_LABELS_TO_NAME else " or ".join(map(str, words))
        )
    limits = {"at least": condition.low, "at most": condition.high}
    return " and ".join(f"{words} {limit}" for words, limit in limits.items() if limit is not None)
