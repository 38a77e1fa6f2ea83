"""The columns that a model uses: reading them from a sample, and reading the values asked for in ``at``."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, is_number
from crstats._errors import InputError, listing, suggestion, warn
from crstats._types import Floats, Label
from crstats.data._checks import refuse
from crstats.data._groups import check_column
from crstats.data._sample import Sample
from crstats.io._coded import take_labels
from crstats.io._columns import as_frame, as_numbers, find_column
from crstats.io._labels import Encoded, find_label
from crstats.io._limits import MAX_LEVELS

__all__ = ["Covariate"]

_NUMBER_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")
_FAR = 0.1  # of the range of the data


@dataclass(frozen=True)
class Covariate:
    """A column for which a regression needs a value in ``at``.

    Attributes
    ----------
    name : column name
    levels : tuple or None
        The levels in use, or None for a number.
    low, high : float or None
        The range of a number.
    typical : float or label
        The mean over the rows, or the commonest level.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> age, sex = cr.cause_specific_cox(sample, "age + sex").covariates
    >>> age.low, age.high, sex.levels, sex.typical
    (24.0, 96.0, ('F', 'M'), 'M')
    """

    name: Label
    levels: tuple[Label, ...] | None
    low: float | None
    high: float | None
    typical: Any


@dataclass(frozen=True)
class Asked:
    """The covariate levels in ``at``: one value per level in each column."""

    columns: list[Floats | Encoded]
    labels: tuple[str, ...]
    notes: tuple[str, ...]


def read_covariates(
    sample: Sample, names: Sequence[Label], categorical: Collection[Label], also: Sequence[Label]
) -> tuple[Sample, list[Floats | Encoded], tuple[Covariate, ...]]:
    """The sample without rows that miss a value here or in ``also``, and each column in the order of its rows."""
    for role in ("time", "cause"):
        if sample._roles[role] in names:
            raise InputError(f"formula: {sample._roles[role]!r} is the sample's {role}, so it cannot be a covariate.")
    read = {name: _read(sample, name, name in categorical) for name in names}
    others = {name: sample._encode(name, "strata", None) for name in also}
    notes = [note for column in read.values() if isinstance(column, Encoded) for note in column.notes]
    sample = sample._with_warnings(notes)
    missing = {
        name: column.codes < 0 if isinstance(column, Encoded) else np.isnan(column)
        for name, column in (others | read).items()
    }
    position = sample._rows.position
    sample, _ = sample._without_missing({name: mask.take(position) for name, mask in missing.items() if mask.any()})
    columns, covariates = [], []
    for name, column in read.items():
        in_use, covariate = _describe(name, column, sample)
        columns.append(in_use)
        covariates.append(covariate)
        sample = check_column(sample, name, in_use, "formula")
    return sample, columns, tuple(covariates)


def describe_levels(name: Label, column: Encoded, counts: Floats | None) -> tuple[Encoded, Covariate]:
    """The column without its unused levels, and its description."""
    sizes = np.bincount(column.codes, counts, len(column.labels))
    labels = take_labels(column.labels, np.flatnonzero(sizes))
    codes = column.codes if sizes.all() else (np.cumsum(sizes > 0) - 1).take(column.codes)
    return Encoded(codes, labels), Covariate(name, labels, None, None, column.labels[int(sizes.argmax())])


def read_at(at: Any, covariates: Sequence[Covariate], ignore: Sequence[Label] = ()) -> Asked:
    table = _as_table(at, covariates, ignore)
    columns = [_read_asked(table[covariate.name], covariate) for covariate in covariates]
    notes = [note for pair in zip(columns, covariates, strict=True) for note in _extrapolations(*pair)]
    shown = {
        covariate.name: [f"{covariate.name}={value}" for value in _as_text(column)]
        for covariate, column in zip(covariates, columns, strict=True)
    }
    labels = [", ".join(level) for level in zip(*shown.values(), strict=True)] or ["all"]
    if len(set(labels)) < len(labels):
        labels = [f"{row}: {label}" for row, label in enumerate(labels, 1)]
    return Asked(columns, tuple(labels), tuple(map(warn, notes)))


def _read(sample: Sample, name: Label, categorical: bool) -> Floats | Encoded:
    column = sample._frame[name]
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
    found = sample._encode(name, "formula", MAX_LEVELS)
    if not (categorical or declared) and len(found.labels) > 10:
        numeric = pd.to_numeric(pd.Series([str(label).replace(",", ".") for label in found.labels]), errors="coerce")
        if numeric.notna().mean() > 0.8:
            raise InputError(
                f"formula: column {column.name!r} holds text that looks like numbers ({listing(found.labels, 3)}). "
                "Convert it to numbers, or make it categorical if each value is a level of its own."
            )
    return found


def _describe(name: Label, column: Floats | Encoded, sample: Sample) -> tuple[Floats | Encoded, Covariate]:
    rows = sample._rows
    if isinstance(column, Encoded):
        return describe_levels(name, Encoded(column.codes.take(rows.position), column.labels), rows.counts)
    values = column.take(rows.position)
    low, high = float(values.min()), float(values.max())
    if np.isinf(low) or np.isinf(high):
        refuse(sample._frame[name], np.isinf(column), "is infinite", "Correct these values, or leave them empty.")
    mean = values.mean() if rows.counts is None else values @ (rows.counts / rows.counts.sum())
    return values, Covariate(name, None, low, high, float(mean))


def _as_table(at: Any, covariates: Sequence[Covariate], ignore: Sequence[Label]) -> dict[Label, list[Any]]:
    """Each covariate's values, all of one length."""
    names = [covariate.name for covariate in covariates]
    example = {c.name: float(f"{c.typical:.4g}") if c.levels is None else c.typical for c in covariates}
    if at is None and names:
        raise InputError(f"Say at which values of the covariates, such as at={example}.")
    if isinstance(at, list | tuple) and at and all(isinstance(level, Mapping | pd.Series) for level in at):
        tables = [_as_table(level, covariates, ignore) for level in at]
        return {name: [value for table in tables for value in table[name]] for name in names}
    if at is None or isinstance(at, Mapping | pd.Series):
        given = {} if at is None else dict(at.items())
        is_row = isinstance(at, pd.Series)
    elif hasattr(at, "columns"):
        given, is_row = dict(as_frame(at).items()), True
    else:
        raise InputError(f"at must be a dict, a list of dicts or a DataFrame, such as at={example}.")

    found = {}
    for name in names:
        try:
            found[name] = find_column(given, name, "at")
        except InputError:
            raise InputError(
                f"at has no value for {name!r}. It needs one for each of {listing(names, 30)}, and has "
                f"{listing(given, 30) or 'none'}."
            ) from None
    # Rows of the data may bring other columns along, but a stray key in a dict is a mistake.
    if not is_row and (stray := [key for key in given if key not in (*found.values(), *ignore)]):
        raise InputError(
            f"at names {listing(stray)}, which the model does not use. Its covariates are {listing(names) or 'none'}."
        )
    table = {name: as_list(given[key]) if given[key] is not None else [None] for name, key in found.items()}
    lengths = {len(values) for values in table.values()}
    if 0 in lengths or len(lengths - {1}) > 1:
        raise InputError("at must give each covariate one value, or lists of one length with a value per level.")
    return {name: values * (max(lengths) // len(values)) for name, values in table.items()}


def _read_asked(values: list[Any], covariate: Covariate) -> Floats | Encoded:
    if covariate.levels is None:
        for value in values:
            if not (isinstance(value, bool | np.bool_) or (is_number(value) and np.isfinite(float(value)))):
                raise InputError(f"at: {covariate.name!r} must be a finite number, not {listing([value])}.")
        return np.array(values, dtype=float)
    codes = [find_label(covariate.levels, value) if pd.isna(value) is False else None for value in values]
    if None in codes:
        value = values[codes.index(None)]
        raise InputError(
            f"at: {listing([value])} is not a level of {covariate.name!r} in the data."
            f"{suggestion(value, covariate.levels)} The levels are {listing(covariate.levels)}."
        )
    return Encoded(np.array(codes), covariate.levels)


def _extrapolations(column: Floats | Encoded, covariate: Covariate) -> list[str]:
    if isinstance(column, Encoded) or covariate.low is None or covariate.high is None:
        return []
    margin = _FAR * (covariate.high - covariate.low)
    far = column[(column < covariate.low - margin) | (column > covariate.high + margin)]
    if len(far) == 0:
        return []
    return [
        f"at: {covariate.name}={far[0]:.10g} lies far outside the data ({covariate.low:.10g} to "
        f"{covariate.high:.10g}), so the result rests on extrapolation. Check the value and its unit."
    ]


def _as_text(column: Floats | Encoded) -> list[str]:
    if isinstance(column, Encoded):
        return [str(column.labels[code]) for code in column.codes]
    return [f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}" for value in column]
