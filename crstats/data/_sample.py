"""The sample: a user's table, checked once and sorted once."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from crstats._console import for_console
from crstats._errors import InputError, plural
from crstats._progress import watch_members, watched
from crstats._types import Label
from crstats.data._causes import Default, cause_column, merged_causes
from crstats.data._checks import join_near_ties
from crstats.data._cohort import Cohort
from crstats.data._dates import Clock
from crstats.data._rows import after_landmark
from crstats.data._sampling import with_mean_weight_one
from crstats.data._shapes import Reshaped, derive_from_dates, derive_from_indicators, unused_name
from crstats.data._units import SECONDS, check_conversion, check_unit, convert, with_unit
from crstats.data._unknown import refusal
from crstats.io._coded import codes_of
from crstats.io._columns import as_frame, frame_with_columns
from crstats.io._labels import plain_label


class _Unstated(str):
    """A default that turns dates into days, but does not claim that numeric times are days."""


_UNSTATED_DAYS = _Unstated("days")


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
        ``""`` stands for an empty cell, which is otherwise a missing value. Here and wherever else a label is asked
        for, its code in a labelled file works as well.
    entry : column name, optional
        Time of delayed entry. A row is at risk on (entry, time].
    id : column name, optional
        The subject, where time-dependent covariates split its follow-up into several rows.
    counts : column name, optional
        How many subjects a row stands for.
    weights : column name, optional
        Sampling weights, such as one over the chance of being sampled. Their scale does not matter. Standard errors
        are then robust ones, and a method that cannot honour the weights refuses.
    cluster : column name, optional
        The centre, family or matched set. Subjects in one cluster may depend on each other.
    unknown : label, list of labels or dict, optional
        The labels that mean a failure whose cause is unknown; ``""`` stands for an empty cell. Incidences, the tests
        of causes, Cox models, time lost and comparisons of groups share such failures among the causes, and their
        errors allow for that. Methods that cannot do so refuse. A dict gives the causes that each label may be, with
        None for any: ``{"unsequenced": ["strain A", "strain B"], "no autopsy": None}``. Two such lists must have no
        cause in common, or one must hold the other. A label with one cause counts as that cause.
    unknown_depends_on : formula or list of column names, optional
        What explains which causes are unknown, such as ``"viral_load + site"``. The time of failure always counts,
        and so do the groups, strata and covariates of each analysis. Given all these, a cause must be as likely to be
        unknown as any other, which the data cannot check: see `tipping_point`. Only failures need these variables,
        and not those from a cause that no label in `unknown` may be.
    unit : str, optional
        The unit of the times, such as "days" or "km". Figures, tables and readings name it, and `in_units` converts it.

    See Also
    --------
    read_table : Read the table from a file.
    Sample.from_indicators, Sample.from_dates : The same from tables of other shapes.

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

    @watched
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
        weights: Label | None = None,
        cluster: Label | None = None,
        unknown: Any = None,
        unknown_depends_on: Any = None,
        unit: str | None = None,
    ) -> None:
        roles = {"entry": entry, "id": id, "counts": counts, "weights": weights, "cluster": cluster}
        frame, at_hand = frame_with_columns(data)
        table = Reshaped(frame, {"time": time, "cause": cause, **roles}, censored, check_unit(unit), at_hand=at_hand)
        table.unknown, table.unknown_depends_on = unknown, unknown_depends_on
        self._cohort = Cohort.read(table)

    @classmethod
    def from_indicators(
        cls,
        data: Any,
        causes: Mapping[Label, Any] | Sequence[Label],
        *,
        time: Label | None = None,
        last_seen: Label | None = None,
        follow_up: Literal["longest", "shortest"] = "longest",
        start: Label | None = None,
        unit: str = _UNSTATED_DAYS,
        day_first: bool | None = None,
        date_format: str | None = None,
        entry: Label | None = None,
        id: Label | None = None,
        counts: Label | None = None,
        weights: Label | None = None,
        cluster: Label | None = None,
        unknown: Any = None,
        unknown_depends_on: Any = None,
    ) -> "Sample":
        """A sample from a time and an indicator for each cause. The first event wins.

        Of events at the same time, the cause listed first wins, and a note counts such rows.

        Parameters
        ----------
        data : pandas.DataFrame, polars.DataFrame or dict of arrays
        causes : dict
            Each cause's label with its columns ``(time, indicator)``. Indicators are 0/1, yes/no or true/false;
            for others, add the values that mark the event, as in ``("days", "status", "dead")``. A time may be
            empty where its event did not happen.
        time : column name, optional
            One time for all causes. `causes` then leaves the times out, or is a list of indicator columns.
        last_seen : column name, optional
            The end of follow-up, which stands in for the empty time of an event that did not happen.
        follow_up : {"longest", "shortest"}, default "longest"
            Where follow-up ends earlier for one cause than for another: keep the row to the end, with a warning,
            or censor it at the earlier end.
        start : column name, optional
            The start date, if the times and `entry` are dates.
        unit : str, optional
            The unit of numeric times, as in `Sample`, or that into which dates and durations are turned,
            which is days by default.
        day_first, date_format
            For dates, as in `from_dates`.
        unknown : label, list of labels or dict, optional
            Those among `causes` that stand for a failure of unknown cause, as in `Sample`.
        entry, id, counts, weights, cluster, unknown_depends_on
            As in `Sample`.

        Examples
        --------
        >>> import crstats as cr
        >>> columns = {"progression": ("ptime", "pstat"), "death": ("futime", "death")}
        >>> cr.Sample.from_indicators(cr.datasets.mgus2(), columns).tidy()
                 cause  n_event
        0  progression      115
        1        death      860
        """
        roles = {"entry": entry, "id": id, "counts": counts, "weights": weights, "cluster": cluster}
        table = Reshaped(as_frame(data), roles, unit=None if unit is _UNSTATED_DAYS else check_unit(unit))
        clock = Clock(str(table.unit) if table.unit in SECONDS else "days", day_first, date_format)
        derive_from_indicators(table, causes, time, last_seen, follow_up, start, clock)
        table.unknown, table.unknown_depends_on = unknown, unknown_depends_on
        return cls._holding(Cohort.read(table))

    @classmethod
    def from_dates(
        cls,
        data: Any,
        *,
        cause: Label,
        start: Label | None = None,
        end: Label | Sequence[Label] | None = None,
        duration: Label | None = None,
        unit: str = "days",
        day_first: bool | None = None,
        date_format: str | None = None,
        censored: Any = Default.CENSORED,
        entry: Label | None = None,
        id: Label | None = None,
        counts: Label | None = None,
        weights: Label | None = None,
        cluster: Label | None = None,
        unknown: Any = None,
        unknown_depends_on: Any = None,
    ) -> "Sample":
        """A sample from start and end dates, or from durations.

        Parameters
        ----------
        data : pandas.DataFrame, polars.DataFrame or dict of arrays
        start, end : column name
            Dates, with or without a time of day, stored as such or as text. `end` may list several columns, such
            as the dates of death and of last contact: the first that is filled in counts.
        duration : column name
            Instead of `start` and `end`: timedeltas, or text such as "12 days" or "36:30:00".
        unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, default "days"
            The unit of the sample's times. A year has 365.25 days, and a month a twelfth of that.
        day_first : bool, optional
            Whether 01/02/2020 is in February. If it is left out and no date settles it, that is an error.
        date_format : str, optional
            How all dates in text are written, in the codes of `datetime.datetime.strptime`; or ``"excel"`` for
            a spreadsheet's day numbers.
        entry : column name, optional
            The date of delayed entry or, with `duration`, the duration until it.
        cause, censored, id, counts, weights, cluster, unknown, unknown_depends_on
            As in `Sample`.

        Examples
        --------
        >>> import crstats as cr
        >>> table = {"from": ["01/02/2020", "01/03/2020"], "to": ["08/02/2020", "05/04/2020"], "why": [1, 2]}
        >>> sample = cr.Sample.from_dates(table, start="from", end="to", cause="why", unit="weeks", day_first=True)
        >>> sample.data["weeks"].tolist()
        [1.0, 5.0]
        """
        roles = {"cause": cause, "entry": entry, "id": id, "counts": counts, "weights": weights, "cluster": cluster}
        table = Reshaped(as_frame(data), roles, censored)
        derive_from_dates(table, Clock(unit, day_first, date_format), start, end, duration)
        table.unknown, table.unknown_depends_on = unknown, unknown_depends_on
        return cls._holding(Cohort.read(table))

    @property
    def causes(self) -> tuple[Label, ...]:
        """The labels of the causes of failure, in order."""
        return self._cohort.causes

    @property
    def censored(self) -> tuple[Label, ...]:
        """The labels in the data that mean censoring."""
        return self._cohort.censored

    @property
    def unknown(self) -> tuple[Label, ...]:
        """The labels in the data that mean a failure of unknown cause."""
        return self._cohort.uncounted[len(self.censored) :]

    @property
    def unknown_among(self) -> dict[Label, tuple[Label, ...] | None]:
        """For each label in `unknown`, the causes that it may be, or None for any. It can be passed as ``unknown=``."""
        return dict(zip(self.unknown, self._cohort.unknown.among, strict=True)) if self._cohort.unknown else {}

    @property
    def unknown_depends_on(self) -> str | list[Label] | None:
        """What explains which causes are unknown, beside the time."""
        return copy(self._cohort.unknown.depends_on) if self._cohort.unknown else None

    @property
    def n_unknown(self) -> int:
        """The number of failures of unknown cause."""
        return self._cohort.n_unknown

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._cohort.rows.n

    @property
    def n_effective(self) -> float:
        """Kish's effective sample size under the weights, (Σw)²/Σw². Without weights it is `n`."""
        return self._cohort.rows.n_effective

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, or None without ``cluster``."""
        return self._cohort.rows.n_clusters or None

    @property
    def unit(self) -> str | None:
        """The unit of the times, or None if none was declared."""
        return self._cohort.unit

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for a missing value."""
        return self._cohort.n_dropped

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or joined on the way in. Every result repeats these."""
        return self._cohort.notes

    @property
    def columns(self) -> dict[str, Label]:
        """The column behind each argument that was given, such as ``{"time": "days", "cause": "end"}``."""
        return dict(self._cohort.columns)

    @property
    def codes(self) -> dict[Label, dict[Label, Any]]:
        """For each column with value labels in a labelled file, the code of each label."""
        return {name: dict(codes) for name, codes in self._cohort.codes.items()}

    @property
    def variable_labels(self) -> dict[Label, str]:
        """The description of each column that has one in a labelled file."""
        return dict(self._cohort.variable_labels)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows in use, in their original order, with all their columns and any codes in ``attrs``."""
        table = self._cohort.frame.take(np.sort(self._cohort.rows.position))
        table.attrs = {name: found for name in ("codes", "variable_labels") if (found := getattr(self, name))}
        return table

    def tidy(self) -> pd.DataFrame:
        """The number of failures known to be from each cause, in the columns ``cause`` and ``n_event``."""
        return pd.DataFrame(
            {"cause": list(self._cohort.causes), "n_event": self._cohort.rows.failures(len(self._cohort.causes))}
        )

    def merge_causes(self, merged: Mapping[Label, Iterable[Label] | Label]) -> "Sample":
        """A new sample in which several causes count as one.

        Parameters
        ----------
        merged : dict
            Each new label with the old causes that it takes in. It stands where the first of them stood. It cannot
            join only some of the causes in a list of `unknown_among` with a cause outside that list.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample({"t": [1, 2, 3], "c": ["a", "b", "c"]}, time="t", cause="c", censored=None)
        >>> sample.merge_causes({"a or c": ["a", "c"]}).causes
        ('a or c', 'b')
        """
        if not isinstance(merged, Mapping):
            raise InputError('merge_causes takes a dict such as {"cancer": ["lymphoma", "sarcoma"]}.')
        cohort, name = self._cohort, self.columns["cause"]
        positions = [(new, cohort.cause_positions(olds, "merge_causes")) for new, olds in merged.items()]
        causes, rows = merged_causes(self.causes, cohort.uncounted, positions, cohort.rows)
        if (unknown := cohort.unknown) is not None and unknown.kind is not None:
            unknown = unknown.merged(self.causes, [(plain_label(new), olds) for new, olds in positions])
            cohort, rows = replace(cohort, unknown=unknown), unknown.settled(rows, causes)
        # The cause column must follow, so that .data builds this same sample again.
        frame = cohort.frame.copy(deep=False)
        frame[name] = cause_column(frame[name], rows, causes, cohort.uncounted)
        codes = cohort.codes | ({name: codes_of(causes)} if name in cohort.codes else {})
        return self._holding(replace(cohort, frame=frame, rows=rows, causes=causes, codes=codes))

    def in_units(self, unit: str) -> "Sample":
        """A new sample with its times of exit and entry in another unit.

        A year has 365.25 days, and a month a twelfth of that. The converted times go into new columns, which
        `columns` names. Other columns, such as age, stay as they are.

        Parameters
        ----------
        unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample({"t": [6, 60], "c": [1, 2]}, time="t", cause="c", censored=None, unit="months")
        >>> sample.in_units("years").data
            t  c  years
        0   6  1    0.5
        1  60  2    5.0
        """
        cohort, (source, unit) = self._cohort, check_conversion(self.unit, unit)
        if source == unit:
            return self
        frame, columns, times = cohort.frame.copy(deep=False), self.columns, {}
        for role, name in (("time", unit), ("entry", f"entry_{unit}")):
            if role in columns:
                times[role], values = convert(getattr(cohort.rows, role), source, unit), np.full(len(frame), np.nan)
                values[cohort.rows.position], columns[role] = times[role], unused_name(name, frame.columns)
                frame[columns[role]] = values
        rows = replace(cohort.rows, time=times["time"], entry=times.get("entry"))
        outcomes = (*cohort.outcomes, cohort.columns["time"])
        return self._holding(replace(cohort, frame=frame, columns=columns, rows=rows, outcomes=outcomes, unit=unit))

    def landmark(self, time: float) -> "Sample":
        """A new sample of the subjects still under follow-up after a time, at risk from that time on.

        The clock does not change. Subjects who enter later keep their time of entry. The raised entry times go
        into a new column, which `columns` names.

        Parameters
        ----------
        time : float
            Rows that end at or before it are left out, so results are conditional on no failure by then.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 1, 2]}, time="t", cause="c", censored=None)
        >>> sample.landmark(2).data
           t  c  landmark_entry
        2  3  1             2.0
        3  4  2             2.0
        """
        rows = after_landmark(self._cohort.rows, time)
        exits, entries, joined = join_near_ties(rows.time, np.asarray(rows.entry))
        rows = with_mean_weight_one(replace(rows, time=exits, entry=entries))
        self._cohort.require_several_clusters(rows)
        cohort = self._cohort.with_notes(
            *joined,
            f"Landmark at {with_unit(self._cohort.time_name, float(time))}: left out "
            f"{self.n - rows.n:,} of {plural(self.n, 'subject')}, who "
            "failed or were censored by then. Results are conditional on no failure by that time, and times still "
            "count from the original start.",
        )
        name, cause = unused_name("landmark_entry", self._cohort.frame.columns), self._cohort.columns["cause"]
        entry = np.full(len(self._cohort.frame), np.nan)
        entry[rows.position] = rows.entry
        frame = cohort.frame.copy(deep=False)
        frame[name] = entry
        if np.count_nonzero(np.bincount(rows.status)) < np.count_nonzero(np.bincount(cohort.rows.status)):
            # As a category, a label with no rows left outlives a trip through .data.
            frame[cause] = cause_column(frame[cause], rows, self.causes, cohort.uncounted)
        return self._holding(replace(cohort, frame=frame, rows=rows, columns=self.columns | {"entry": name}))

    @classmethod
    def _holding(cls, cohort: Cohort) -> "Sample":
        sample = cls.__new__(cls)
        sample._cohort = cohort
        return sample

    def __repr__(self) -> str:
        headline, tally = self._cohort.overview()
        return for_console("\n".join([headline, tally.to_string(index=False), *self.notes]))

    def _repr_html_(self) -> str:
        (headline, tally), notes = self._cohort.overview(), "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        table = tally.to_html(index=False, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline)}</b></p>{table}{notes}</div>'


watch_members(Sample)


def cohort_of(sample: object, *, unknown: Literal["refuse", "share", "apart"] = "refuse") -> Cohort:
    """What a method's argument ``sample`` holds.

    Failures of unknown cause are refused, unless the method will "share" them by `share_causes` once it has selected
    its rows, or tells no causes apart, so that they can stay "apart" as one more.
    """
    if not isinstance(sample, Sample):
        raise InputError(
            f"sample must be a crstats.Sample, not {type(sample).__name__}. "
            "Build one with Sample(data, time=..., cause=..., censored=...)."
        )
    cohort = sample._cohort
    if unknown == "refuse" and cohort.n_unknown:
        raise refusal(cohort.n_unknown)
    return cohort.unknown_apart() if unknown == "apart" else cohort


def as_sample(cohort: Cohort) -> Sample:
    return Sample._holding(cohort)
