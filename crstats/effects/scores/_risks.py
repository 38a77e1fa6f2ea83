"""Reading the risks to be scored, so that each one belongs to the right row of the user's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, UndefinedError, listing, plural
from crstats._types import Floats, Integers, Label
from crstats.core._caught_warnings import caught_warnings
from crstats.data._cohort import Cohort
from crstats.data._units import unit_of
from crstats.display._wording import describe_time
from crstats.io._columns import as_numbers, find_column
from crstats.regression._fit import RegressionFit

_KINDS = "a Cox or Fine–Gray fit, a column's name, an array or Series of risks, or a dict of names and these"


def name_models(risk: Any) -> dict[Label, Any]:
    if not isinstance(risk, Mapping):
        name = risk.name if isinstance(risk, pd.Series) else risk
        return {name if isinstance(name, str) else "model": risk}
    if not risk or len(set(map(str, risk))) < len(risk):
        raise InputError(f"risk must be {_KINDS}. A dict needs at least one model, and names that differ as text.")
    return dict(risk)


def given_risks(cohort: Cohort, given: Any, times: Floats, who: str, *, may_repeat: bool) -> Floats:
    """Times × the rows of the user's table. Rows that the sample does not use are NaN."""
    frame, used, n_times = cohort.frame, np.sort(cohort.rows.position), len(times)
    if isinstance(given, list | tuple) and given and all(isinstance(each, str) for each in given):
        values = np.array([as_numbers(frame[find_column(frame.columns, name, "risk")]).take(used) for name in given])
    elif isinstance(given, str | int):
        values = as_numbers(frame[find_column(frame.columns, given, "risk")]).take(used)[None]
    elif isinstance(given, pd.Series | pd.DataFrame):
        if isinstance(given, pd.DataFrame) and not (may_repeat and given.shape[1] == 1 < n_times):
            given = _by_time(given, times, who)
        rows = pd.DataFrame(given).take(_by_index(given.index, frame.index, used, who))
        values = np.array([as_numbers(column) for _, column in rows.items()])
    else:
        values = _by_position(given, len(frame), used, who)
    if len(values) != n_times and not (may_repeat and len(values) == 1):
        raise InputError(
            f"{who} has {plural(len(values), 'column')} for {plural(n_times, 'time')}. A risk is that of one cause by "
            "one time, so give one column for each time, in their order. Several models go in a dict."
        )
    if (outside := (values < 0) | (values > 1)).any():
        rows_at_fault = frame.index[used[outside.any(axis=0)]]
        raise InputError(
            f"{who} lies outside 0 to 1 in {plural(len(rows_at_fault), 'row')} (index {listing(rows_at_fault, 5)}), "
            f"such as {values[outside][0]:g}. Give the predicted probability of failing from the cause by the time, "
            "not a percentage, a hazard ratio or a linear predictor."
        )
    risks = np.full((n_times, len(frame)), np.nan)
    risks[:, used] = values
    return risks


def _by_time(given: pd.DataFrame, times: Floats, who: str) -> pd.DataFrame:
    """Columns whose labels are all numbers, other than pandas' own 0, 1, 2, are taken for times."""
    labels = pd.to_numeric(pd.Series(list(map(str, given.columns))), errors="coerce").to_numpy(float)
    if np.isnan(labels).any() or (
        np.array_equal(labels, np.arange(n_columns := len(labels))) and n_columns <= len(times)
    ):
        return given
    matches = np.isclose(times[:, None], labels, rtol=1e-9, atol=0)
    if (unclear := matches.sum(axis=1) != 1).any():
        raise InputError(
            f"{who} has the columns {listing(given.columns)}, which are read as times, and needs exactly one for "
            f"time={times[unclear][0]:g}. If the labels are not times, give one column for each time, with .to_numpy()."
        )
    return given.iloc[:, matches.argmax(axis=1)]


def _by_position(given: Any, n_rows: int, used: Integers, who: str) -> Floats:
    try:
        array = np.asanyarray(None if isinstance(given, range) else given)
        if array.dtype.kind not in "biufO" or array.ndim not in (1, 2):
            raise TypeError
        values = np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{who} must be {_KINDS}. This {type(given).__name__} is none of them.") from None
    if len(values) not in (n_rows, len(used)):
        whole = f", or one for each of the {n_rows:,} rows of the table that it was built from" * (n_rows > len(used))
        raise InputError(
            f"{who} has the length {len(values):,}. Give one risk for each of the {plural(len(used), 'row')} of "
            f"sample.data{whole}, in their order."
        )
    return np.atleast_2d(np.asarray(values if len(values) == len(used) else values[used]).T)


def _by_index(index: pd.Index, table: pd.Index, used: Integers, who: str) -> Integers:
    """Where each row in use stands in a Series."""
    wanted = table.take(used)
    if index.equals(table):
        return used
    if index.equals(wanted):
        return np.arange(len(used))
    remedy = "If the risks are in the order of sample.data or of its table, pass them with .to_numpy()."
    if not (index.is_unique and table.is_unique):
        raise InputError(f"{who} cannot be matched to the subjects by its index, since labels repeat. {remedy}")
    places = index.get_indexer(wanted) if index.nlevels == wanted.nlevels else np.full(len(wanted), -1)
    if (places < 0).any():
        raise InputError(
            f"{who} is matched to the subjects by its index, which lacks {plural((places < 0).sum(), 'row')} of the "
            f"sample ({listing(wanted[places < 0], 5)}). {remedy}"
        )
    if len(index) > len(table) and table.dtype.kind in "iu" and (table.min(), table.max()) == (0, len(table) - 1):
        raise InputError(
            f"{who} has {len(index):,} rows, but the sample's table has {len(table):,}, numbered from 0 as after "
            "reset_index, so it is unclear whose risk is whose. Put the risks in a column before you filter the table. "
            "If the labels are meant, use .loc[sample.data.index]."
        )
    if len(index) in (len(table), len(used)) and index.equals(pd.RangeIndex(len(index))):
        in_order = used if len(index) == len(table) else np.arange(len(used))
        if not np.array_equal(places, in_order):
            raise InputError(
                f"{who} has the index 0, 1, 2 and so on, but the sample's rows have these labels in another order, so "
                f"it is unclear whose risk is whose. {remedy} If its labels are meant, use .loc[sample.data.index]."
            )
    return places


def fitted_risks(
    fit: RegressionFit, cohort: Cohort, position: Integers, times: Floats, cause: int, who: str
) -> tuple[Floats, list[str]]:
    """Times × these rows of the table, which have all the fit's covariates, and notes.

    A doubt about the risks, such as extrapolation, is none about their scores, which judge just that.
    """
    with caught_warnings() as doubts:
        risks = fit.risk(cohort.frame.take(position), times, cause=cohort.causes[cause]).T
    if (unknown := np.isnan(risks)).any():
        first = np.flatnonzero(unknown.any(axis=1))[0]
        raise UndefinedError(
            f"{who} predicts no risk by {describe_time(cohort.time_name, times[first])} for "
            f"{plural(unknown[first].sum(), 'subject')}, since that is past the follow-up to which it, or their "
            "stratum, was fitted. Choose an earlier time."
        )
    # The fit's own words on ties are about its limits, at whichever time the bias is worst.
    ties = "Tied failure times can make a Fine–Gray fit's risks too low. The scores judge these risks as they are."
    remarks = (ties if doubt.startswith("Tied failure times") else doubt.removeprefix("data: ") for doubt in doubts)
    return np.clip(risks, 0, 1), [f"{who}: {remark}" for remark in remarks]


def clock_doubts(fit: RegressionFit, cohort: Cohort, who: str) -> list[str]:
    """Refuse a fit in another unit of time, and doubt one that starts at another time."""
    theirs, ours = unit_of(fit._time_name), cohort.unit
    if theirs and ours and theirs != ours:
        raise InputError(f"{who} was fitted in {theirs}, but the sample is in {ours}. Convert it with .in_units().")
    fitted, scored = fit._sampling.start, cohort.sampling.start
    if np.isclose(fitted, scored, rtol=1e-9, atol=0) or (fit._sampling.delayed and scored == 0):
        return []
    return [
        f"{who} predicts the risk of those free of failure at {describe_time(cohort.time_name, fitted)}, but the "
        f"sample starts at {describe_time(cohort.time_name, scored)}, so the two risks differ in meaning. Fit and "
        "score from the same landmark."
    ]
