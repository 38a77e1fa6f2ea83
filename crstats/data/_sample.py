"""The sample: a user's table, checked once and sorted once."""

import copy
import html
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, plural, suggestion, warn
from crstats._types import Integers, Label, Mask
from crstats.data._causes import Default, read_causes
from crstats.data._checks import check_subjects, read_counts, read_entries, read_times
from crstats.data._columns import as_frame, find_column
from crstats.data._labels import find_label, plain_label
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._rows import Rows, sort_times

__all__ = ["Sample"]


class Sample:
    """Times and causes of failure, with any covariates beside them.

    Rows with a missing value in a column in use are dropped with a warning. The input is never changed.

    Parameters
    ----------
    data : pandas.DataFrame, polars.DataFrame or dict of arrays
        One row per subject, or several per subject with `id` and `entry`.
    time : column name
        Time of failure or censoring, 0 or more.
    cause : column name
        Cause of failure as numbers, text or categories. Category order is kept; other labels are sorted.
    censored : label, list of labels or None, optional
        The labels that mean no failure was seen. Left out, it is 0 for numeric codes and an error for text.
    entry : column name, optional
        Time of delayed entry. A row is at risk on (entry, time].
    id : column name, optional
        The subject, where time-dependent covariates split its follow-up into several rows.
    counts : column name, optional
        How many subjects a row stands for.

    Examples
    --------
    >>> import crstats as cr
    >>> table = {"days": [3, 5, 5, 9], "end": ["relapse", "death", "alive", "relapse"]}
    >>> sample = cr.Sample(table, time="days", cause="end", censored="alive")
    >>> sample.causes
    ('death', 'relapse')
    >>> sample.n
    4
    """

    def __init__(
        self,
        data: Any,
        *,
        time: Label,
        cause: Label,
        censored: Any = Default.CENSORED,
        entry: Label | None = None,
        id: Label | None = None,
        counts: Label | None = None,
    ) -> None:
        frame = as_frame(data)
        if len(frame) == 0:
            raise InputError("The data has no rows. Check the file, or the filter that made this table.")
        optional = {"entry": entry, "id": id, "counts": counts}
        named = {"time": time, "cause": cause} | {role: name for role, name in optional.items() if name is not None}
        self._frame = frame
        self._roles = {role: find_column(frame.columns, name, role) for role, name in named.items()}
        if self._roles["time"] == self._roles["cause"]:
            raise InputError(f"time and cause both name column {time!r}. Give each its own column.")
        columns = {role: frame[name] for role, name in self._roles.items()}

        status, self._censored = read_causes(columns["cause"], censored)
        self._causes, self._notes, self._n_dropped = status.labels, status.notes, 0
        arrays: dict[str, Any] = {"time": read_times(columns["time"]), "status": status.codes}
        missing = {"time": np.isnan(arrays["time"]), "cause": status.codes < 0}
        if entry is not None:
            arrays["entry"] = read_entries(columns["entry"], arrays["time"])
            missing["entry"] = np.isnan(arrays["entry"])
        if counts is not None:
            arrays["counts"] = read_counts(columns["counts"])
            missing["counts"] = np.isnan(arrays["counts"])
        if id is not None:
            arrays["subject"] = pd.factorize(columns["id"])[0]
            missing["id"] = arrays["subject"] < 0

        keep = self._note_missing({self._roles[role]: mask for role, mask in missing.items()}, None)
        if counts is not None:
            keep &= arrays["counts"] > 0
            if not keep.any():
                raise InputError(f"Column {counts!r} is 0 in every row, so there are no subjects.")
        self._rows = _in_time_order(arrays, keep)
        if id is not None:
            check_subjects(columns["id"], self._rows)

    @property
    def causes(self) -> tuple[Label, ...]:
        """The labels of the causes of failure, in order."""
        return self._causes

    @property
    def censored(self) -> tuple[Label, ...]:
        """The labels in the data that mean censoring."""
        return self._censored

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._rows.n

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for a missing value."""
        return self._n_dropped

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or joined on the way in. Every result repeats these."""
        return self._notes

    @property
    def columns(self) -> dict[str, Label]:
        """The column behind each argument that was given, such as ``{"time": "days", "cause": "end"}``."""
        return dict(self._roles)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows in use, in their original order and with all their columns."""
        return self._frame.take(np.sort(self._rows.position))

    def tidy(self) -> pd.DataFrame:
        """The number of failures from each cause, in the columns ``cause`` and ``n_event``."""
        failures = np.bincount(self._rows.status, self._rows.counts, len(self._causes) + 1)[1:]
        return pd.DataFrame({"cause": list(self._causes), "n_event": failures.astype(np.int64)})

    def merge_causes(self, merged: Mapping[Label, Iterable[Label] | Label]) -> "Sample":
        """A new sample in which several causes count as one.

        Parameters
        ----------
        merged : dict
            Each new label with the old causes that it takes in. It stands where the first of them stood.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample({"t": [1, 2, 3], "c": ["a", "b", "c"]}, time="t", cause="c", censored=None)
        >>> sample.merge_causes({"a or c": ["a", "c"]}).causes
        ('a or c', 'b')
        """
        if not isinstance(merged, Mapping):
            raise InputError('merge_causes takes a dict such as {"cancer": ["lymphoma", "sarcoma"]}.')
        renamed: dict[int, Label] = {}
        for new, olds in merged.items():
            if not as_list(olds):
                raise InputError(f"merge_causes lists no causes for {new!r}. Name at least one.")
            for position in self._cause_positions(olds, "merge_causes"):
                if position in renamed:
                    raise InputError(f"merge_causes names {self._causes[position]!r} twice. Keep it in one list.")
                renamed[position] = plain_label(new)
        taken = [*self._censored, *(old for at, old in enumerate(self._causes) if at not in renamed)]
        for new in merged:
            if find_label(taken, new) is not None:
                raise InputError(f"The label {new!r} is in use. Choose another, or list it among those merged.")
            taken.append(new)

        labels = [renamed.get(position, old) for position, old in enumerate(self._causes)]
        causes = tuple(dict.fromkeys(labels))
        recode = np.array([0, *(causes.index(label) + 1 for label in labels)], dtype=np.int16)
        sample = self._with_rows(replace(self._rows, status=recode.take(self._rows.status)))
        sample._causes = causes
        # The cause column must follow, so that .data builds this same sample again.
        column = self._frame[self._roles["cause"]].to_numpy(dtype=object, copy=True)
        failed = self._rows.status > 0
        column[self._rows.position[failed]] = pd.Series(labels, dtype=object).to_numpy()[self._rows.status[failed] - 1]
        censoring = list(pd.unique(column[self._rows.position[~failed]]))
        categories = pd.Index([*censoring, *causes], dtype=object, tupleize_cols=False)
        sample._frame = self._frame.copy(deep=False)
        sample._frame[self._roles["cause"]] = pd.Categorical.from_codes(categories.get_indexer(column), categories)
        return sample

    def __repr__(self) -> str:
        return "\n".join([self._headline(), self._tally().to_string(index=False), *self._notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        table = self._tally().to_html(index=False, border=0)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self._headline())}</b></p>{table}{notes}</div>"
        )

    def _headline(self) -> str:
        time = self._rows.time
        return f"Sample of {plural(self.n, 'subject')}, with {self._roles['time']} from {time[0]:g} to {time[-1]:g}"

    def _tally(self) -> pd.DataFrame:
        failures = self.tidy()["n_event"].tolist()
        censoring = f"censored ({listing(self._censored)})" if self._censored else "censored"
        outcomes = [*map(str, self._causes), censoring]
        return pd.DataFrame({"outcome": outcomes, "subjects": [*failures, self.n - sum(failures)]})

    # What follows serves the package's own methods.

    @cached_property
    def _risk_table(self) -> RiskTable:
        return build_risk_table(self._rows, len(self._causes))

    def _cause_position(self, cause: Label, argument: str = "cause") -> int:
        position = find_label(self._causes, cause)
        if position is not None:
            return position
        if find_label(self._censored, cause) is not None:
            problem = "marks censoring in this sample. To study it as a cause, leave it out of censored=."
        else:
            problem = f"is not a cause in column {self._roles['cause']!r}.{suggestion(cause, self._causes)}"
        raise InputError(f"{argument}: {listing([cause])} {problem} The causes are {listing(self._causes) or 'none'}.")

    def _cause_positions(self, causes: Any, argument: str = "causes") -> list[int]:
        positions = [self._cause_position(cause, argument) for cause in as_list(causes)]
        if len(set(positions)) < len(positions):
            raise InputError(f"{argument} names a cause twice: {listing(as_list(causes))}. Name each once.")
        return positions

    def _cause_pair(self, causes: Any) -> tuple[int, int]:
        if isinstance(causes, set | frozenset) or len(as_list(causes)) != 2:
            raise InputError(f"causes={causes!r} must be an ordered pair from {listing(self._causes) or 'none'}.")
        first, second = self._cause_positions(causes)
        return first, second

    def _column(self, name: Label, argument: str) -> pd.Series:
        """A column of the user's table, in the order of ``_rows``."""
        return self._frame[find_column(self._frame.columns, name, argument)].take(self._rows.position)

    def _with_rows(self, rows: Rows) -> "Sample":
        sample = self._with_notes()
        sample._rows = rows
        sample.__dict__.pop("_risk_table", None)
        return sample

    def _with_notes(self, *notes: str) -> "Sample":
        sample = copy.copy(self)
        sample._notes = tuple(dict.fromkeys([*self._notes, *notes]))
        return sample

    def _without_missing(self, missing: Mapping[Label, Mask]) -> tuple["Sample", Mask]:
        """Drop, with a warning, the rows that each column's mask marks. Also return which were kept."""
        sample = self._with_notes()
        keep = sample._note_missing(missing, self._rows.position) if missing else np.ones(len(self._rows), bool)
        return (self if keep.all() else sample._with_rows(self._rows.take(keep))), keep

    def _note_missing(self, missing: Mapping[Label, Mask], position: Integers | None) -> Mask:
        dropped = np.logical_or.reduce(list(missing.values()))
        if dropped.any():
            names = listing(name for name, mask in missing.items() if mask.any())
            if dropped.all():
                raise InputError(f"Every row has a missing value in {names}. Check how these columns were read.")
            rows = self._frame.index[np.flatnonzero(dropped) if position is None else np.sort(position[dropped])]
            note = (
                f"Dropped {plural(len(rows), 'row')} of {len(dropped):,} for a missing value in {names} "
                f"(index {listing(rows, 5)})."
            )
            self._notes = (*self._notes, warn(note))
            self._n_dropped += len(rows)
        return ~dropped


def check_sample(sample: object) -> None:
    if not isinstance(sample, Sample):
        raise InputError(
            f"sample must be a crstats.Sample, not {type(sample).__name__}. "
            "Build one with Sample(data, time=..., cause=..., censored=...)."
        )


def _in_time_order(arrays: dict[str, Any], keep: Mask) -> Rows:
    time = arrays["time"]
    if keep.all():
        position, time = sort_times(time)
    else:
        kept = np.flatnonzero(keep)
        order, time = sort_times(time[kept])
        position = kept[order]
    others = {name: array.take(position) for name, array in arrays.items() if name != "time"}
    return Rows(time=time, position=position, **others)
