"""The rows, groups and covariates of a comparison, and what every estimator offers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from crstats._errors import InputError, UndefinedError, listing
from crstats._resampling import map_on_threads
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._sandwich import Units
from crstats.core._share_design import Covariates
from crstats.core._share_model import Shared, share_causes
from crstats.core._steps import step_values
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._rows import Rows
from crstats.data._selection import Groups, select
from crstats.formula._design import Design, build_design
from crstats.formula._formula import Formula, read_formula
from crstats.io._labels import Encoded

MOST_GROUPS = 20
_ROWS_WORTH_THREADS = 20_000


class Estimator(Protocol):
    """All tables, bands and tests follow from these two members."""

    @property
    def jumps(self) -> Floats:
        """Of the incidences, as groups × causes × the times of `Data`."""

    def derivatives(self, group: int, weights: Floats) -> Floats:
        """Of Σ weights × jumps in each row's mass, as lines of weights × causes × rows."""


@dataclass(frozen=True)
class Data:
    rows: Rows
    group: Integers  # of each row
    n_groups: int
    causes: tuple[Label, ...]
    matrix: Floats  # coefficients × rows, centred and scaled

    @cached_property
    def column(self) -> Integers:
        """Where each row leaves among the times."""
        return np.cumsum(np.append(False, self.rows.time[1:] != self.rows.time[:-1]))

    @cached_property
    def table(self) -> RiskTable:
        return build_risk_table(self.rows, len(self.causes))

    @cached_property
    def tables(self) -> list[RiskTable]:
        return [build_risk_table(self.rows.take(members), len(self.causes)) for members in self.members]

    @cached_property
    def failures(self) -> Floats:
        """Head counts, as groups × causes."""
        return np.array([table.heads.failures.sum(axis=1) for table in self.tables])

    @property
    def time(self) -> Floats:
        return self.table.time

    @cached_property
    def mass(self) -> Floats:
        return np.ones(len(self.rows)) if self.rows.mass is None else self.rows.mass

    @cached_property
    def first(self) -> Mask:
        """One row of each subject, or all its pieces."""
        first = np.ones(len(self.rows), dtype=bool)
        first[self.rows.successive[1]] = False
        if self.rows.sharing is not None and self.rows.subject is not None:
            first &= ~np.isin(self.rows.position, self.rows.position[~first])
        return first

    @cached_property
    def total(self) -> float:
        return float(self.mass @ self.first)

    @cached_property
    def share(self) -> Floats:
        """Each row's part in a mean over the subjects."""
        return self.mass * self.first / self.total

    @cached_property
    def members(self) -> list[Integers]:
        return [np.flatnonzero(self.group == group) for group in range(self.n_groups)]

    @cached_property
    def units(self) -> Units:
        return Units.of(self.rows)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """``map``, on threads if the rows are enough to repay them."""
        return map_on_threads(function, items) if len(self.rows) > _ROWS_WORTH_THREADS else map(function, items)

    def failures_by(self, groups: Sequence[int], times: Floats) -> Floats:
        """Head counts so far, as these groups × causes × times."""
        tables = [self.tables[group].heads for group in groups]
        return np.array([step_values(table.time, table.failures.cumsum(axis=1), times) for table in tables])

    def totals(self, derivatives: Floats) -> Floats:
        """From … × rows to … × independent units, in no particular order."""
        if self.rows.cluster is None and self.rows.sharing is None and self.first.all():
            return derivatives if self.rows.mass is None else derivatives * self.units.lever
        return self.units.totals(derivatives)


@dataclass(frozen=True)
class Selected:
    cohort: Cohort  # with its notes, and its rows as they were given
    groups: Groups
    design: Design | None
    covariates: dict[Label, Floats | Encoded]  # in the order of the data's rows
    data: Data


def select_data(given: Cohort, by: Any, adjust_for: Any) -> Selected:
    formula = _read_adjustment(given, adjust_for)
    selection = select(given, formula.uses, by=by, limit=MOST_GROUPS)
    cohort, (groups,), _ = selection
    if not groups.columns:
        raise InputError('by must name the column that holds the groups, such as by="arm".')
    if len(groups.labels) < 2:
        raise UndefinedError(
            f"by: the rows in use hold only the group {listing(groups.labels)}, and a comparison needs two."
        )
    if both := [name for name in groups.columns if name in formula.columns]:
        raise InputError(f"adjust_for names {listing(both)}, which makes the groups. Name only the confounders.")
    cohort.require_failures()
    cohort.refuse_changing_weights("compare_groups")
    covariates = {name: values for (name, _), values in selection.covariates.items()}
    for name, values in [*zip(groups.columns, groups.encoded, strict=True), *covariates.items()]:
        _refuse_change(cohort, name, values.codes if isinstance(values, Encoded) else values)
    design, matrix = None, np.empty((0, len(cohort.rows)))
    if formula.terms:
        try:
            cohort, design, matrix = build_design(formula, selection._replace(cohort=cohort), given)
        except InputError as error:
            raise type(error)(str(error).replace("formula", "adjust_for", 1)) from None

    rows, kept = _joined(cohort.rows)
    covariates = {
        name: replace(values, codes=values.codes[kept]) if isinstance(values, Encoded) else values[kept]
        for name, values in covariates.items()
    }
    data = Data(rows, groups.codes[kept].astype(np.intp), len(groups.labels), cohort.causes, matrix[:, kept])
    return Selected(cohort, groups, design, covariates, data)


def share_unknown(selected: Selected) -> tuple[Selected, Shared]:
    """With its failures of unknown cause split among the causes. The covariates stay those of the whole rows."""
    data, design = selected.data, selected.design
    covariates = Covariates.of(design, data.matrix) if design else None
    whole = selected.cohort if data.rows is selected.cohort.rows else replace(selected.cohort, rows=data.rows)
    shared = share_causes(whole, replace(selected.groups, codes=data.group), covariates=covariates)
    if shared.source is None:
        return selected, shared
    data = replace(data, rows=shared.cohort.rows, group=shared.spread(data.group), matrix=shared.spread(data.matrix))
    cohort = replace(selected.cohort, notes=shared.cohort.notes, treated=shared.cohort.treated)
    return replace(selected, cohort=cohort, data=data), shared


def _read_adjustment(cohort: Cohort, adjust_for: Any) -> Formula:
    try:
        return read_formula([] if adjust_for is None else adjust_for, list(cohort.frame.columns))
    except InputError as error:
        raise InputError(str(error).replace("formula", "adjust_for", 1)) from None


def _refuse_change(cohort: Cohort, name: Label, values: Floats | Integers) -> None:
    earlier, later = cohort.rows.successive
    if (changes := values[earlier] != values[later]).any():
        at_fault = np.zeros(len(cohort.frame), dtype=bool)
        at_fault[cohort.rows.position[later[changes]]] = True
        remedy = (
            "compare_groups needs groups and covariates that are fixed at entry. Use the value at entry, or that at a "
            "later time with sample.landmark(time). cause_specific_cox takes values that change."
        )
        refuse(cohort.frame[name], at_fault, "changes over time within a subject", remedy)


def _joined(rows: Rows) -> tuple[Rows, Integers | slice]:
    """One row for each unbroken stay of a subject, and the last of the rows that make each."""
    if rows.subject is None or rows.entry is None or not rows.continued.any():
        return rows, slice(None)
    order = np.argsort(rows.subject, kind="stable")
    ends = ~rows.continued[order]
    entry = rows.entry.copy()
    entry[order[ends]] = rows.entry[order[np.append(True, ends[:-1])]]
    kept = np.flatnonzero(~rows.continued)
    return replace(rows, entry=entry).take(kept), kept
