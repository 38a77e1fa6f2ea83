"""The data and what is known of its variables, as every analysis sees them."""

from dataclasses import dataclass
from functools import cached_property

from crwidgets._columns import ColumnGuide, as_label
from crwidgets._problems import Incomplete
from crwidgets._script import Expression, Step
from crwidgets._settings.data import DataSettings, Filter, VariablesSettings
from crwidgets._settings.values import Column, Label, Labels, Numbers
from crwidgets._workspace import Workspace

_MOST_LABELS_TO_NAME = 6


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
    def sample(self) -> Step:
        self.require_data()
        return self.workspace.sample(self.data)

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

    def is_category(self, name: Column) -> bool:
        return not self.columns.is_numeric(name)

    def reference(self, name: Column) -> Label | None:
        """The level that the others are compared with, or None for the first."""
        return None

    @property
    def last_time(self) -> float:
        return self.columns.extent(self.time)[1]

    @property
    def covariates(self) -> list[Column]:
        """The columns that are not the outcome."""
        taken = [*self.sample.value.columns.values(), *self.data.outcome_columns]
        return [name for name in self.columns.names if name not in taken]

    @property
    def groupings(self) -> list[Column]:
        """The covariates with few enough values to make groups."""
        return [name for name in self.covariates if len(self.columns.categories(name) or ()) > 1]

    @property
    def rows_in_words(self) -> str:
        """What the filters keep, or nothing if there are none."""
        filters = () if self.data.layout == "table" else self.data.filters
        return "; ".join(f"{each.column} {words}" for each in filters if (words := _in_words(each)))

    def is_long(self, passes: float) -> bool:
        """Whether so many passes over the rows take more than about a second."""
        return len(self.columns.table) * passes > 3e7

    def is_long_test(self, how: str, n_resamples: int) -> bool:
        """Left to choose, a test resamples only small samples, and an exact law is quick or refused."""
        if how == "auto":
            return min(len(self.columns.table), 2000) * n_resamples > 3e7
        return how == "resample" and self.is_long(n_resamples)


def _in_words(condition: Filter) -> str:
    if condition.keep is not None:
        many = len(condition.keep) > _MOST_LABELS_TO_NAME
        return f"one of {len(condition.keep)} chosen values" if many else " or ".join(map(str, condition.keep))
    limits = {"at least": condition.low, "at most": condition.high}
    return " and ".join(f"{words} {limit}" for words, limit in limits.items() if limit is not None)
