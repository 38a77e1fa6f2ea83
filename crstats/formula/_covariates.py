"""The columns that a model uses: their description, and the values asked for in ``at``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, is_finite
from crstats._errors import InputError, listing, plural, suggestion, warn
from crstats._types import Floats, Label, Mask
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample
from crstats.io._columns import as_frame, as_labels, as_numbers, find_column
from crstats.io._frames import is_table
from crstats.io._labels import Encoded, find_label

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
        The mean over the rows, or the commonest level, with any sampling weights.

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


def describe_covariate(cohort: Cohort, name: Label, values: Floats | Encoded) -> Covariate:
    counts = cohort.rows.mass
    if isinstance(values, Encoded):
        return Covariate(
            name, values.labels, None, None, values.labels[int(np.bincount(values.codes, counts).argmax())]
        )
    low, high = float(values.min()), float(values.max())
    if math.isinf(low) or math.isinf(high):
        column = cohort.frame[name]
        refuse(column, np.isinf(as_numbers(column)), "is infinite", "Correct these values, or leave them empty.")
    return Covariate(
        name, None, low, high, float(values.sum() / len(values) if counts is None else values @ (counts / counts.sum()))
    )


class Asked:
    """The covariate levels in an argument such as ``at``: one value per level in each column."""

    def __init__(self, at: Any, covariates: Sequence[Covariate], ignore: Sequence[Label], argument: str) -> None:
        table = _as_table(at, covariates, ignore, argument)
        self.covariates, self.size = covariates, max(map(len, table.values()), default=1)
        self.columns = [_read_asked(table[covariate.name], covariate, argument) for covariate in covariates]
        pairs = zip(self.columns, covariates, strict=True)
        self.notes = tuple(warn(f"{argument}: {note}") for pair in pairs for note in _extrapolations(*pair))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        shown = {
            covariate.name: [f"{covariate.name}={value}" for value in _as_text(column)]
            for covariate, column in zip(self.covariates, self.columns, strict=True)
        }
        labels = [", ".join(level) for level in zip(*shown.values(), strict=True)] or ["all"]
        return tuple(
            labels if len(set(labels)) == len(labels) else (f"{at}: {each}" for at, each in enumerate(labels, 1))
        )


def complete_rows(data: Any, covariates: Sequence[Covariate]) -> tuple[pd.DataFrame, Mask]:
    """The covariates of those rows of a table that have them all, and which rows those are."""
    data = data.data if isinstance(data, Sample) else data
    if covariates and (isinstance(data, Mapping | pd.DataFrame) or (is_table(data) and hasattr(data, "select"))):
        # Other columns must not cost time or cause warnings.
        names = getattr(data, "column_names", getattr(data, "columns", data))
        wanted = [_key_of(names, each.name, covariates, "data") for each in covariates]
        if isinstance(data, Mapping):
            data = {name: data[name] for name in wanted}
        else:
            data = data[wanted] if isinstance(data, pd.DataFrame) else data.select(wanted)
    if getattr(data, "shape", [1])[0] == 0:
        return pd.DataFrame(), np.zeros(0, dtype=bool)
    frame = as_frame(data)
    columns = {each.name: frame[find_column(frame.columns, each.name, "data")] for each in covariates}
    for each in covariates:
        if each.levels is not None:
            columns[each.name] = as_labels(columns[each.name])
    table = pd.DataFrame(columns, frame.index)
    if not (complete := table.notna().all(axis=1).to_numpy()).all():
        rows, names = table.index[~complete], table.columns[table.isna().any()]
        warn(
            f"The risk is missing in {plural(len(rows), 'row')} of data (index {listing(rows, 5)}), for a missing "
            f"value in {listing(names)}."
        )
    return table[complete], complete


def _key_of(given: Iterable[Label], name: Label, covariates: Sequence[Covariate], argument: str) -> Label:
    try:
        return find_column(given, name, argument)
    except InputError:
        needed, has = listing((each.name for each in covariates), 30), listing(given, 30) or "none"
        message = f"{argument} has no value for {name!r}. It needs one for each of {needed}, and has {has}."
        raise InputError(message) from None


def _as_table(at: Any, covariates: Sequence[Covariate], ignore: Sequence[Label], argument: str) -> dict[Label, Any]:
    """Each covariate's values, all of one length."""
    names = [covariate.name for covariate in covariates]
    example = {c.name: float(f"{c.typical:.4g}") if c.levels is None else c.typical for c in covariates}
    if at is None and names:
        raise InputError(f"Say at which values of the covariates, such as at={example}.")
    if isinstance(at, list | tuple) and at and all(isinstance(level, Mapping | pd.Series) for level in at):
        tables = [_as_table(level, covariates, ignore, argument) for level in at]
        return {name: [value for table in tables for value in table[name]] for name in names}
    if at is None or isinstance(at, Mapping | pd.Series):
        given = {} if at is None else dict(at.items())
    elif hasattr(at, "columns"):
        given = dict(as_frame(at).items())
    else:
        raise InputError(f"at must be a dict, a list of dicts or a DataFrame, such as at={example}.")

    found = {name: _key_of(given, name, covariates, argument) for name in names}
    if hasattr(at, "columns"):
        return {name: given[key] for name, key in found.items()}
    # Rows of the data may bring other columns along, but a stray key in a dict is a mistake.
    if isinstance(at, Mapping) and (stray := [key for key in given if key not in (*found.values(), *ignore)]):
        raise InputError(
            f"at names {listing(stray)}, which the model does not use. Its covariates are {listing(names) or 'none'}."
        )
    table = {name: as_list(given[key]) if given[key] is not None else [None] for name, key in found.items()}
    lengths = {len(values) for values in table.values()}
    if 0 in lengths or len(lengths - {1}) > 1:
        raise InputError("at must give each covariate one value, or lists of one length with a value per level.")
    return {name: values * (max(lengths) // len(values)) for name, values in table.items()}


def _read_asked(values: list[Any] | pd.Series, covariate: Covariate, argument: str) -> Floats | Encoded:
    """A long column is judged by its distinct values."""
    if covariate.levels is None:
        doubtful = values
        if isinstance(values, pd.Series) and values.dtype.kind in "iufb":
            doubtful = values[~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))]
        for value in doubtful:
            if not (isinstance(value, bool | np.bool_) or is_finite(value)):
                raise InputError(f"{argument}: {covariate.name!r} must be a finite number, not {listing([value])}.")
        return np.array(values, dtype=float)
    rows: Any = slice(None)
    if isinstance(values, pd.Series):
        with suppress(TypeError):  # lists in the cells, which are refused below
            rows, values = pd.factorize(values, use_na_sentinel=False)
    codes = [find_label(covariate.levels, value) if pd.isna(value) is False else None for value in values]
    if None in codes:
        value = list(values)[codes.index(None)]
        raise InputError(
            f"{argument}: {listing([value])} is not a level of {covariate.name!r} in the data that was fitted."
            f"{suggestion(value, covariate.levels)} The levels are {listing(covariate.levels)}."
        )
    return Encoded(np.array(codes)[rows], covariate.levels)


def _extrapolations(column: Floats | Encoded, covariate: Covariate) -> list[str]:
    if isinstance(column, Encoded) or covariate.low is None or covariate.high is None:
        return []
    margin = _FAR * (covariate.high - covariate.low)
    far = column[(column < covariate.low - margin) | (column > covariate.high + margin)]
    if len(far) == 0:
        return []
    return [
        f"{covariate.name}={far[0]:.10g} lies far outside the data ({covariate.low:.10g} to "
        f"{covariate.high:.10g}), so the result rests on extrapolation. Check the value and its unit."
    ]


def _as_text(column: Floats | Encoded) -> list[str]:
    if isinstance(column, Encoded):
        return [str(column.labels[code]) for code in column.codes]
    return [f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}" for value in column]
