"""R's parallel vectors and matrices, read as a sample."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import check_choice, is_number
from crstats._errors import InputError, listing, plural, suggestion
from crstats._types import Floats, Label, Mask
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.io._columns import as_frame, as_numbers
from crstats.io._labels import encode, find_label
from crstats.io._limits import MAX_CAUSES
from crstats.r.objects._values import RCall, RSymbol


def read_sample(vectors: Mapping[str, Any], cencode: Any, subset: Any) -> tuple[Cohort, Mask]:
    """The sample of ``ftime``, ``fstatus`` and any grouping vectors, and which of their rows ``subset`` keeps."""
    given = {name: _vector(values, name) for name, values in vectors.items() if values is not None}
    for name in ("ftime", "fstatus"):
        if name not in given:
            raise InputError(f"{name} is missing. Give one value per subject.")
    frame = as_frame(given | ({} if subset is None else {"subset": _vector(subset, "subset")}))
    labels = _labels(frame["fstatus"])
    censored = _censoring(labels, cencode)
    for name in given.keys() - {"ftime", "fstatus"}:
        frame[name] = _as_factor(frame[name])
    if subset is None:
        return cohort_of(Sample(frame, time="ftime", cause="fstatus", censored=censored)), np.ones(len(frame), bool)

    if pd.api.types.infer_dtype(frame["subset"]) != "boolean":
        raise InputError("subset must hold True or False for each subject, not positions or numbers.")
    kept = frame["subset"].astype("boolean").to_numpy(dtype=bool, na_value=True)
    if not kept.any():
        raise InputError("subset is False for every subject. Check its condition.")
    frame = frame[kept]
    if find_label(labels, censored) is not None and find_label(_labels(frame["fstatus"]), censored) is None:
        censored = None  # the label is right, and the subset just holds no censoring
    cohort = cohort_of(Sample(frame, time="ftime", cause="fstatus", censored=censored))
    return cohort.without_missing({"subset": cohort.column("subset", "subset").isna().to_numpy()})[0], kept


def _labels(status: pd.Series) -> tuple[Label, ...]:
    return encode(status, argument="fstatus", limit=MAX_CAUSES).labels


def _vector(values: Any, name: str) -> Any:
    if isinstance(values, pd.DataFrame | np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        return values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if isinstance(values, str):
        raise InputError(f"{name} takes the values themselves, such as data[{values!r}], not a column's name.")
    return values


def _censoring(labels: tuple[Label, ...], cencode: Any) -> Label | None:
    """The censoring label for the sample. Among text labels a code that does not occur is an error, unlike in R."""
    if np.iterable(cencode) and not isinstance(cencode, str | bytes):
        raise InputError("cencode must be one label. To censor several, recode them as one first.")
    if cencode is None or find_label(labels, cencode) is not None:
        return cencode
    if not all(isinstance(label, Real) for label in labels):
        raise InputError(
            f"cencode={listing([cencode])} does not occur in fstatus, whose labels are {listing(labels, 30)}."
            f"{suggestion(cencode, labels)} Name the one that means censored, or give cencode=None if none does."
        )
    return None if find_label([0], cencode) is not None else cencode


def _as_factor(column: pd.Series) -> pd.Series:
    """Text as R's ``factor`` has it: labels that differ in case stay apart, with the lower case first."""
    if pd.api.types.infer_dtype(column) != "string":
        return column
    levels = sorted(column.dropna().unique(), key=lambda text: (text.casefold(), text.swapcase()))
    return column.astype(pd.CategoricalDtype(levels))


def r_label(label: Label) -> str:
    return (
        str(label).upper() if isinstance(label, bool) else f"{label:.15g}" if isinstance(label, float) else str(label)
    )


def apply_na_action(na_action: str, cohort: Cohort) -> None:
    check_choice("na_action", na_action, ("na.omit", "omit", "na.fail", "fail"))
    if na_action.endswith("fail") and cohort.n_dropped:
        raise InputError(
            f"na_action={na_action!r} refuses the {plural(cohort.n_dropped, 'row')} with a missing value. "
            'Fill them in, or drop them with na_action="na.omit".'
        )


def read_matrix(values: Any, argument: str) -> tuple[list[str], Floats]:
    """The names of a matrix's columns, and its numbers as columns × rows. A vector is one column."""
    if isinstance(values, pd.Series):
        values = values.to_frame(values.name or "")
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        frame = as_frame(values).reset_index(drop=True)
    else:
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError(f"The rows of {argument} differ in length. Give each one value per covariate.") from None
        if array.ndim > 2 or isinstance(values, str):
            raise InputError(f"{argument} must be a vector or a matrix of numbers, with one column per covariate.")
        frame = pd.DataFrame(np.atleast_1d(array), dtype=object if array.dtype == object else None)
    if frame.shape[1] == 0:
        raise InputError(f"{argument} has no columns. Give at least one covariate, or leave {argument} out.")
    names = [name if name and isinstance(name, str) else f"{argument}{at}" for at, name in enumerate(frame.columns, 1)]
    matrix = np.empty(frame.shape[::-1])
    for line, name, (_, column) in zip(matrix, names, frame.items(), strict=True):
        line[:] = _numbers(column.rename(name), argument)
    return names, matrix


def _numbers(column: pd.Series, argument: str) -> Floats:
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        column = column.astype("boolean").astype("Float64")
    elif kind in ("string", "categorical"):
        raise InputError(
            f"{argument}: column {column.name!r} holds text or categories. Code it as numbers, such as with "
            "pandas.get_dummies(..., drop_first=True), or use crstats.fine_gray, which takes a formula."
        )
    numbers = as_numbers(column)
    refuse(column, np.isinf(numbers), "is infinite", "Correct these values, or leave them empty.")
    return numbers


def read_timepoints(times: Any) -> Floats:
    """Sorted and distinct, without missing values."""
    try:
        values = np.array(times, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"times={times!r} must be a number or a list of numbers.") from None
    return np.unique(values[~np.isnan(values)])


def r_call(function: Callable[..., Any], given: Mapping[str, Any]) -> RCall:
    """The call as R would record it, had each vector been a variable named after its argument."""
    arguments: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        value = given[name].item() if isinstance(given[name], np.generic) else given[name]
        if value is None or (isinstance(value, Real | str) and value == parameter.default):
            continue
        if name == "na_action":
            arguments["na.action"] = RSymbol(str(value))
        elif isinstance(value, str | bool):
            arguments[name] = value
        else:
            arguments[name] = float(value) if is_number(value) else RSymbol(name)
    return RCall(function.__name__, arguments)
