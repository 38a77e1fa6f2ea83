"""Selecting the rows that a method can use, and encoding its groups and covariates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._blocks import taken
from crstats._errors import InputError, listing
from crstats._types import Floats, Integers, Label
from crstats.data._checks import encode_levels
from crstats.data._cohort import Cohort
from crstats.data._slips import label_notes, number_doubts
from crstats.io._coded import codes_of, take_labels, with_codes
from crstats.io._columns import as_numbers, find_column
from crstats.io._labels import Encoded, text_key
from crstats.io._limits import MAX_GROUPS, MAX_LEVELS

Use: TypeAlias = tuple[Label, bool]  # a covariate's column, and whether its numbers are levels

_ROWS_TRIED = 2_000
_NUMBER_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")
_ID_NAME = re.compile(r"(.*[ _.]|pat|pt|u?subj|patient|subject)?id|patient|subject")


@dataclass(frozen=True)
class Groups:
    """The groups that occur, and the group of each of a sample's rows."""

    columns: tuple[Label, ...]  # empty if the sample is one group, labelled "all"
    labels: tuple[Label, ...]  # the column's own labels, or "sex=F, arm=2" for several columns
    codes: Integers
    encoded: tuple[Encoded, ...]  # each column
    levels: list[tuple[int, ...]]  # of each group: its position among each column's labels
    dtype: Any = None  # of the column in the user's table, if there is just one


class Selection(NamedTuple):
    cohort: Cohort
    groups: list[Groups]  # for each grouping argument
    covariates: dict[Use, Floats | Encoded]  # in the order of the rows, with only the levels in use


def select(
    cohort: Cohort, covariates: Iterable[Use] = (), *, limit: int | None = MAX_GROUPS, **groupings: Any
) -> Selection:
    """Encode the columns that a method uses, and drop with a warning the rows that miss a value in any of them.

    Each keyword names the columns that form one grouping, as in ``select(cohort, by=by, strata=strata)``.
    """
    named = {argument: _find_columns(cohort, names, argument) for argument, names in groupings.items()}
    covariates = list(dict.fromkeys(covariates))
    _refuse_outcomes(cohort, named | ({"formula": [name for name, _ in covariates]} if covariates else {}))
    if covariates:
        return _select(cohort, covariates, limit, named)
    # Curves and a test of the same groups tend to follow one another. Only a selection without caveats is kept.
    asked = {argument: (limit, names) for argument, names in named.items() if names}
    latest, found = vars(cohort).get("_latest_groups", ({}, {}))
    if not asked or asked == latest:
        groups = [found[argument] if argument in asked else _cross({}, {}, len(cohort.rows)) for argument in named]
        return Selection(cohort, groups, {})
    if (selection := _select(cohort, [], limit, named)).cohort is cohort:
        vars(cohort)["_latest_groups"] = asked, dict(zip(named, selection.groups, strict=True))
    return selection


def _select(cohort: Cohort, covariates: list[Use], limit: int | None, named: dict[str, list[Label]]) -> Selection:
    keys = [("formula", *use) for use in covariates] + [(key, name, True) for key in named for name in named[key]]
    columns = {name: cohort.series(name) for name in dict.fromkeys(key[1] for key in keys)}
    read: dict[tuple[str, Label, bool], Floats | Encoded] = {}
    for argument, name, categorical in keys:
        read[argument, name, categorical] = (
            _read_covariate(cohort, columns[name], categorical)
            if argument == "formula"
            else encode_levels(columns[name], argument, limit, cohort.codes.get(name))
        )
    if joined := [note for column in read.values() if isinstance(column, Encoded) for note in column.notes]:
        remedy = " To keep them apart, make the column categorical."
        cohort = cohort.with_warnings(note + remedy * ("count as one label" in note) for note in joined)
    gaps = {
        key[1]: column.codes < 0 if isinstance(column, Encoded) else np.isnan(column) for key, column in read.items()
    }
    if missing := {name: gap.take(cohort.rows.position) for name, gap in gaps.items() if np.count_nonzero(gap)}:
        cohort, _ = cohort.without_missing(missing)

    used: dict[tuple[str, Label, bool], Any] = {}
    for key, column in read.items():
        if isinstance(column, Encoded):
            occurring, codes = _compact(column.codes.take(cohort.rows.position), len(column.labels))
            used[key] = Encoded(codes, take_labels(column.labels, occurring))
        else:
            used[key] = taken(column, cohort.rows.position)
        cohort = _check_column(cohort, key[1], columns[key[1]], used[key], key[0])
    dtypes = {name: column.dtype for name, column in columns.items()}
    groups = [_cross({name: used[key, name, True] for name in named[key]}, dtypes, len(cohort.rows)) for key in named]
    for argument, found in zip(named, groups, strict=True):
        if limit is not None and len(found.labels) > limit:
            raise InputError(
                f"{argument}: {listing(found.columns)} make {len(found.labels):,} groups, and the limit is "
                f"{limit:,}. Use fewer columns, or merge some of their labels."
            )
    return Selection(cohort, groups, {use: used["formula", *use] for use in covariates})


def _read_covariate(cohort: Cohort, column: pd.Series, categorical: bool) -> Floats | Encoded:
    if column.dtype.kind in "mM":
        raise InputError(
            f"formula: column {column.name!r} holds dates or durations. Turn it into a number first, such as the "
            "years since the start of the study."
        )
    if not categorical and column.dtype.kind in "iuf":
        return as_numbers(column)
    if not categorical and column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBER_KINDS:
        return column.to_numpy(dtype=float, na_value=np.nan)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    found = encode_levels(column, "formula", MAX_LEVELS, cohort.codes.get(column.name))
    if not (categorical or declared) and len(found.labels) > 10:
        numeric = pd.to_numeric(pd.Series([str(label).replace(",", ".") for label in found.labels]), errors="coerce")
        if numeric.notna().mean() > 0.8:
            raise InputError(
                f"formula: column {column.name!r} holds text that looks like numbers ({listing(found.labels, 3)}). "
                "Convert it to numbers, or make it categorical if each value is a level of its own."
            )
    return found


def _check_column(cohort: Cohort, name: Label, column: pd.Series, values: Encoded | Floats, argument: str) -> Cohort:
    """The sample with notes on a column that is to explain the outcome. ``values`` are those of the sample's rows."""
    if name in (cohort.columns["time"], cohort.columns["cause"], *cohort.outcomes):
        doubts = [
            f"{argument}: {name!r} is part of the outcome, which is not known at entry. Results that are split or "
            "adjusted by it are no risks, and their p-values mean nothing. Choose a column that is known at entry."
        ]
    elif name == cohort.columns.get("id", ()) or (_ID_NAME.fullmatch(text_key(name)) and column.is_unique):
        doubts = [
            f"{argument}: {name!r} is an id, which only tells subjects apart. Choose a column that describes them."
        ]
    elif isinstance(values, Encoded):
        noun = {"strata": "a stratum", "formula": "a level"}.get(argument, "a group")
        return cohort.with_notes(*label_notes(column, values.labels, values.codes, noun, cohort.notes))
    else:
        doubts = number_doubts(column, values, cohort.rows.position)
    return cohort.with_warnings(doubts) if doubts else cohort


def _refuse_outcomes(cohort: Cohort, named: dict[str, list[Label]]) -> None:
    """Curves may be split by the outcome, and a test by its time, with a warning. The rest cannot be computed."""
    refused = [] if list(named) == ["by"] else ["cause"] if "by" in named else ["time", "cause"]
    for argument, names in named.items():
        for role in refused:
            if (name := cohort.columns[role]) in names:
                raise InputError(
                    f"{argument}: {name!r} is the sample's {role}, so it is the outcome. Choose a covariate."
                )


def _find_columns(cohort: Cohort, names: Any, argument: str) -> list[Label]:
    if isinstance(names, pd.Series | np.ndarray):
        raise InputError(f"{argument}= takes column names, not values. Add the values to the data as a column.")
    return [find_column(cohort.frame.columns, name, argument) for name in as_list(names)]


def _cross(columns: dict[Label, Encoded], dtypes: dict[Label, Any], n_rows: int) -> Groups:
    if not columns:
        return Groups((), ("all",), np.zeros(n_rows, dtype=np.int8), (), [()])
    if len(columns) == 1:
        ((name, column),) = columns.items()
        alone: list[tuple[int, ...]] = [(code,) for code in range(len(column.labels))]
        return Groups((name,), column.labels, column.codes, (column,), alone, dtypes[name])
    crossed: Integers = np.zeros(n_rows, dtype=np.int8)
    levels: list[tuple[int, ...]] = [()]
    for column in columns.values():
        width = len(column.labels)
        occurring, crossed = (
            (np.arange(width), column.codes)
            if len(levels) == 1
            else _compact(crossed.astype(np.int64) * width + column.codes, len(levels) * width)
        )
        levels = [(*levels[code // width], code % width) for code in occurring.tolist()]

    def spell(*, coded: bool) -> list[Label]:
        parts = [
            [f"{name}={codes_of(column.labels).get(label, label) if coded else label}" for label in column.labels]
            for name, column in columns.items()
        ]
        return [", ".join(part[at] for part, at in zip(parts, level, strict=True)) for level in levels]

    labels = spell(coded=False)
    labelled = any(codes_of(column.labels) for column in columns.values())
    file_codes = dict(zip(labels, spell(coded=True), strict=True)) if labelled else {}
    return Groups(tuple(columns), with_codes(labels, file_codes), crossed, tuple(columns.values()), levels)


def _compact(codes: Integers, size: int) -> tuple[Integers, Integers]:
    """The codes that occur, and each row's position among them in the smallest type, which sorts fastest."""
    if size > len(codes):
        occurring, codes = np.unique(codes, return_inverse=True)
    elif len(codes) > _ROWS_TRIED and np.bincount(codes[:_ROWS_TRIED], minlength=size).all():
        occurring = np.arange(size)
    else:
        present = np.bincount(codes, minlength=size) > 0
        occurring = present.nonzero()[0]
        codes = codes if len(occurring) == size else (np.cumsum(present) - 1).take(codes)
    return occurring, codes.astype(np.min_scalar_type(-len(occurring) - 1), copy=False)
