"""What a table's columns, values and unit of time are called once the Variables are applied."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import crstats as cr
from crstats.data._units import SECONDS, check_unit
from crstats.io._labels import plain_label
from crwidgets._columns import ColumnGuide, as_label, found_among
from crwidgets._settings.data import Cut, DataSettings, Merge, Variable, VariablesSettings
from crwidgets._settings.values import Column, Label, Labels


def read_label(text: Label) -> Label:
    """As crstats reads it: without surrounding spaces, and "2" as 2."""
    return as_label(plain_label(text))


def cut_limits(cut: Cut) -> tuple[str, ...]:
    """Each group's limits in words, which say where a value on a point falls."""
    points = [as_label(point) for point in sorted(set(cut.points))]
    if not points:
        return ()
    if cut.on_point == "above":
        return f"under {points[0]}", *(f"{a} to under {b}" for a, b in pairwise(points)), f"{points[-1]} or more"
    return f"{points[0]} or less", *(f"over {a} to {b}" for a, b in pairwise(points)), f"over {points[-1]}"


def cut_labels(cut: Cut) -> Labels:
    own = dict(enumerate(cut.labels))
    return tuple(read_label(own.get(at, "").strip() or limits) for at, limits in enumerate(cut_limits(cut)))


@dataclass(frozen=True)
class Naming:
    """A `column`, `level` or `outcome` is spelled as in the table, and a `name` or `label` as the analyses see it."""

    data: DataSettings
    variables: VariablesSettings
    table: ColumnGuide

    @cached_property
    def fixed(self) -> set[Column | None]:
        """The columns whose values the sample takes as they are. They can only be renamed."""
        data = self.data
        return {*data.outcome_columns, data.entry, data.id, data.counts, self.variables.weights} - {data.outcome}

    @cached_property
    def described(self) -> dict[Column, Variable]:
        """What the user has said of this table's columns, as far as their roles allow."""
        found = {}
        for each in self.variables.columns:
            if each.column in self.fixed:
                each = Variable(each.column, each.name)
            elif each.column == self.data.outcome:
                each = Variable(each.column, each.name, labels=each.labels, order=each.order)
            elif each.kind == "number":
                each = replace(each, labels=(), order=(), reference=None)
            if each.column in self.table.names:
                found[each.column] = each
        return found

    def variable(self, column: Column) -> Variable:
        return self.described.get(column) or Variable(column)

    def name(self, column: Column) -> Column:
        return self.variable(column).name.strip() or column

    def cut_name(self, column: Column) -> str:
        return self.variable(column).cut.name.strip() or f"{self.name(column)} group"

    @cached_property
    def origins(self) -> dict[Column, tuple[Column, bool]]:
        """For each name, its column, and whether it holds the groups that were cut from that."""
        cuts = {self.cut_name(column): (column, True) for column, each in self.described.items() if each.cut.points}
        return {self.name(column): (column, False) for column in self.table.names} | cuts

    def is_recoded(self, column: Column) -> bool:
        """Whether the column is made into categories of the user's."""
        each = self.variable(column)
        as_category = each.kind == "category" or each.reference is not None
        return bool(each.labels or each.order) or (as_category and self.table.is_numeric(column))

    def is_number(self, column: Column) -> bool:
        by_itself = self.table.is_numeric(column) and not self.is_recoded(column)
        return by_itself or self.variable(column).kind == "number"

    def spellings(self, column: Column) -> dict[object, Label | None]:
        return self.table.spellings(column, column == self.data.outcome)

    def levels(self, column: Column) -> Labels:
        """In the user's order."""
        first = (self.level(column, value) for value in self.variable(column).order)
        levels = self._levels(column)
        return tuple(level for level in dict.fromkeys([*first, *levels]) if level in levels)

    def _levels(self, column: Column) -> Labels:
        return tuple(level for level in self.spellings(column).values() if level is not None)

    def level(self, column: Column, value: Label) -> Label:
        """The level that a value stands for, which may be another spelling or a code."""
        return found_among(self._levels(column), value, self.table.codes(column))

    @cached_property
    def _labels(self) -> dict[Column, dict[Label, Label]]:
        return {
            column: {self.level(column, value): read_label(text) for value, text in each.labels if text.strip()}
            for column, each in self.described.items()
        }

    def label(self, column: Column, value: Label) -> Label:
        level = self.level(column, value)
        return self._labels.get(column, {}).get(level, level)

    def labels(self, column: Column) -> Labels:
        return tuple(dict.fromkeys(self.label(column, level) for level in self.levels(column)))

    def reference(self, name: Column) -> Label | None:
        column, is_cut = self.origins.get(name, (name, False))
        each = self.variable(column)
        if is_cut:
            return dict(enumerate(cut_labels(each.cut))).get(-1 if each.cut.reference is None else each.cut.reference)
        return None if each.reference is None else self.label(column, each.reference)

    @property
    def outcomes(self) -> Labels:
        """All but the empty cell."""
        if self.data.layout == "indicators":
            return tuple(read_label(each.label) for each in self.data.indicators)
        return () if self.data.outcome is None else self.levels(self.data.outcome)

    def outcome(self, value: Label) -> Label:
        return found_among(self.outcomes, value) if self.data.outcome is None else self.level(self.data.outcome, value)

    @property
    def censored(self) -> Labels:
        return () if self.data.outcome is None else tuple(map(self.outcome, self.data.censored))

    @property
    def unknown(self) -> Labels:
        return tuple(self.outcome(each.outcome) for each in self.variables.unknown)

    @property
    def causes(self) -> Labels:
        """The outcomes that are events of a known cause."""
        others = (*self.censored, *self.unknown)
        return tuple(outcome for outcome in self.outcomes if outcome not in others)

    def outcome_label(self, value: Label) -> Label:
        return self.outcome(value) if self.data.outcome is None else self.label(self.data.outcome, value)

    def outcome_title(self, outcome: Label) -> str:
        """For a control: the table's own value, and its label if it has one."""
        label = self.outcome_label(outcome)
        code = self.table.codes(self.data.outcome).get(outcome, outcome)
        return "(empty cell)" if outcome == "" else str(label) if label == code else f"{code} = {label}"

    def outcome_labels(self, values: Iterable[Label]) -> list[Label]:
        """Outcomes as the sample's arguments name them. A label must not bring in other outcomes as well."""
        column, values = self.data.outcome, list(values)
        if column not in self.described:
            return values
        chosen = [self.outcome(value) for value in values]
        labels = list(dict.fromkeys(map(self.outcome_label, chosen)))
        for other in self.outcomes:
            if other not in chosen and (label := self.outcome_label(other)) in labels:
                raise cr.InputError(
                    f"The label “{label}” would join the outcome {other} with one that counts differently: as "
                    "censored, as of unknown cause or as part of a merged cause. Give them different labels."
                )
        return labels

    def merge_name(self, merge: Merge) -> str:
        return merge.name or " or ".join(map(str, dict.fromkeys(map(self.outcome_label, merge.causes))))

    @property
    def merges(self) -> dict[str, list[Label]]:
        merges: dict[str, list[Label]] = {}
        for merge in self.data.merges:
            if merge.causes:
                merges.setdefault(self.merge_name(merge), []).extend(merge.causes)
        return {name: self.outcome_labels(causes) for name, causes in merges.items()}

    def cause(self, outcome: Label) -> Label:
        """The cause that an outcome counts as."""
        merge = next((each for each in self.data.merges if outcome in map(self.outcome, each.causes)), None)
        return self.outcome_label(outcome) if merge is None else read_label(self.merge_name(merge))

    @property
    def unit(self) -> str | None:
        """Of the times as they are recorded."""
        return self.data.unit if self.data.has_dates else check_unit(self.variables.unit)

    @property
    def shown_unit(self) -> str | None:
        return self.variables.shown_unit or self.unit

    @property
    def converts(self) -> bool:
        if self.shown_unit != self.unit and self.unit not in SECONDS:
            raise cr.InputError(
                f"To show times in {self.shown_unit}, say in the Variables tab which unit of time they are recorded in."
            )
        return self.shown_unit != self.unit
