"""The restricted mean time lost to each cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import check_positive, check_probability
from crstats._errors import listing, warn
from crstats._progress import watched
from crstats._types import Axes, Floats, Label
from crstats.core._aalen_johansen import FEW_FAILURES
from crstats.core._at_risk import FEW_AT_RISK, describe_span, first_entry, has_thin_stretch
from crstats.core._curves import label_index
from crstats.core._grouped import (
    allow_no_failures,
    changing_group_notes,
    failure_tally,
    group_tables,
    pick,
    table_notes,
)
from crstats.core._limits import log_log_limits
from crstats.core._readings import FROZEN, MOST_NAMED, across_causes, across_groups, among, frozen_from
from crstats.core._row_influence import IncidenceRows
from crstats.core._share_model import share_causes
from crstats.core._steps import check_horizon, snap_times, step_values, steps_until, widths_until
from crstats.curves._methods import describe_duration, sandwich_methods, scale_of, three_digits, within_groups
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.data._units import with_unit
from crstats.display._figure import FigureOptions
from crstats.display._references import AALEN_JOHANSEN, cite, source
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.display._time_lost_plot import draw_time_lost
from crstats.display._wording import describe_cause, describe_group, describe_limits, describe_time

_ANDERSEN = source(
    "Andersen, P. K.",
    2013,
    "Decomposition of number of life years lost according to causes of death. Statistics in Medicine 32, 5278–5285.",
)
_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")
_NOTABLE_LAG = 0.01  # between the groups' earliest entries, as a share of the time up to the horizon


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimeLost(Result):
    """The result of `time_lost`.

    Attributes
    ----------
    horizon : float
    causes, groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 1, 0]}, time="t", cause="c")
    >>> cr.time_lost(sample, 4).tidy()[["cause", "estimate", "event_free"]]
       cause  estimate  event_free
    0      1       1.0         2.5
    1      2       0.5         2.5
    """

    horizon: float
    causes: tuple[Label, ...]
    groups: tuple[Label, ...]
    by: tuple[Label, ...]
    confidence_level: float
    _values: Floats  # groups × the causes and then the event-free time × the columns
    _starts: Floats
    _failures: Floats  # by the horizon, groups × causes
    _n: int
    _among: str
    _frozen: bool = False  # whether the curves of some group break down before the horizon
    _time_name: str

    def tidy(self) -> pd.DataFrame:
        """One row per ``group`` and ``cause``.

        The mean time lost between ``start`` and ``horizon`` is ``estimate``, with ``std_error``, ``conf_low`` and
        ``conf_high``. ``n_event`` counts the failures by then, and ``event_free`` is the group's mean time without any.
        """
        groups, causes = np.indices(self._failures.shape).reshape(2, -1)
        table = self._table(groups, self._values[groups, causes])
        table.insert(1, "cause", label_index(self.causes).take(causes))
        return table.assign(n_event=self._failures.ravel().astype(np.int64), event_free=self._values[groups, -1, 0])

    @property
    def event_free(self) -> pd.DataFrame:
        """Each group's restricted mean time without failure, with its error and limits, in the columns of `tidy`."""
        return self._table(np.arange(len(self.groups)), self._values[:, -1])

    def plot(
        self, ax: "Axes | None" = None, *, cause: Any = None, group: Any = None, **options: Unpack[FigureOptions]
    ) -> "Axes":
        """Draw the times lost and the event-free time as bars with their limits, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        cause, group : label or list of labels, optional
            What to show, in this order. All by default.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        causes, groups = pick(self.causes, cause, "cause"), pick(self.groups, group, "group")
        period = f"up to {describe_time(self._time_name, self.horizon)}"
        return draw_time_lost(
            ax,
            self._values[np.ix_(groups, [*causes, -1], [0, 2, 3])],
            options,
            causes=(self.causes, causes),
            groups=(self.groups, groups) if self.by else None,
            group_names=[describe_group(self.by, self.groups[at]) for at in groups] if self.by else [],
            xlabel=f"Mean time {period}",
            confidence_level=self.confidence_level,
            caption=f"Means{self._among.removeprefix(',')}" if self._among else "",
        )

    def _table(self, groups: Any, values: Floats) -> pd.DataFrame:
        keys = {"group": label_index(self.groups).take(groups), "start": self._starts[groups], "horizon": self.horizon}
        return pd.DataFrame(keys | dict(zip(_COLUMNS, values.T, strict=True)))

    def _show(self, estimate: float, low: float, high: float) -> str:
        limits = describe_limits(low, high, self.confidence_level, three_digits)
        return describe_duration(self._time_name, estimate) + (f" ({limits})" if limits else "")

    def _reading(self) -> str:
        failures, values = self._failures.sum(axis=0), self._values[..., [0, 2, 3]]
        opening = f"Up to {describe_time(self._time_name, self.horizon)}{self._among}"
        if not failures.any():
            return f"{opening}, no failure was seen, so no time was lost, which does not show that there is no risk."
        if self._frozen:
            return f"{opening}, the mean time lost is unknown{' in some group' * bool(self.by)}: {FROZEN}."
        most = 2 if self.by else MOST_NAMED
        partial = len(failures) > most
        shown = np.argsort(-failures, kind="stable")[:most].tolist() if partial else list(range(len(failures)))
        free = f"The mean time free of failure{' from then on' * bool(self._starts.any())}"
        if not self.by:
            which = f", the {most} most frequent of the {len(failures):,} causes" * partial
            lost = across_causes(values[0], self.causes, shown, self._show)
            return f"{opening}, the mean time lost is {lost}{which}. {free} is {self._show(*values[0, -1])}."
        sentences: list[str] = []
        for cause in shown:
            rank = ", the next most frequent," if sentences else f", the most frequent of the {len(failures):,} causes,"
            subject = "That lost" if sentences else f"{opening}, the mean time lost"
            lost = across_groups(values[:, cause], self.by, self.groups, self._show)
            sentences.append(f"{subject} to {describe_cause(self.causes[cause])}{rank * partial} {lost}.")
        return " ".join(
            [*sentences, f"{free} {across_groups(values[:, -1], self.by, self.groups, self._show, np.nan)}."]
        )

    def _methods(self) -> list[str]:
        since = f" from the earliest entry{' in the group' * bool(self.by)}" * bool(self._starts.any())
        return [
            f"The restricted mean time lost to each cause{since} up to "
            f"{describe_time(self._time_name, self.horizon)} was estimated{within_groups(self.by)} as the area under "
            f"the Aalen–Johansen curve of its cumulative incidence {cite(AALEN_JOHANSEN, _ANDERSEN)}, and the "
            "event-free time as what remained.",
            f"The {100 * self.confidence_level:g}% confidence limits were on the log-log scale of the share of "
            "that period.",
            *sandwich_methods(self._sampling, grouped=bool(self.by)),
        ]

    def _summary(self) -> Summary:
        def shown(table: pd.DataFrame) -> pd.DataFrame:
            hidden = ["horizon", "event_free", *["group"] * (not self.by), *["start"] * (not self._starts.any())]
            return table.drop(columns=hidden, errors="ignore")

        facts = (
            ("Subjects", f"{self._n:,}"),
            ("Horizon", describe_time(self._time_name, self.horizon)),
            ("Failures by then", failure_tally(self.causes, self._failures.sum(axis=0))),
            *[("By", ", ".join(map(str, self.by)))] * bool(self.by),
            ("Limits", f"{100 * self.confidence_level:g}%, log-log, each on its own"),
        )
        what = "Censoring and the time of entry are" if self._sampling.delayed else "Censoring is"
        assumptions = (
            "Subjects are independent.",
            f"{what} unrelated to the risk of failure{' within each group' * bool(self.by)}.",
            "The horizon was chosen without looking at the curves.",
        )
        free = ((f"Event-free time{scale_of(self._time_name)}", shown(self.event_free)),)
        references = AALEN_JOHANSEN, _ANDERSEN
        return Summary(
            "Restricted mean time lost", self._reading(), facts, shown(self.tidy()), assumptions, references, free
        )


@watched
def time_lost(sample: Sample, horizon: float, by: Any = None, *, confidence_level: float = 0.95) -> TimeLost:
    """Estimate the mean time lost to each cause up to a horizon, and the mean time free of failure.

    A subject who fails at time T before the horizon loses horizon − T to that cause. The mean is the area under the
    cause's cumulative incidence. The times lost and the event-free time add up to the whole period.

    With delayed entry or a landmark, the period starts at the group's earliest entry, and the means describe subjects
    who had not failed by then.

    Parameters
    ----------
    sample : Sample
        Its weights, clusters and unknown causes are honoured.
    horizon : float
        In the sample's unit, counted from time 0. It must lie within the follow-up of every group in which somebody
        is left.
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    TimeLost

    See Also
    --------
    compare_groups : Differences in time lost, crude or adjusted.
    cumulative_incidence : The curves under which the areas are taken.

    Notes
    -----
    With the cumulative incidence Fⱼ of cause j, the time lost to it up to the horizon τ, and the event-free time, are::

        Lⱼ = ∫[0 to τ] Fⱼ(t) dt,    τ − Σ Lⱼ

    Standard errors come from the derivative of Lⱼ in each subject's weight, which is the infinitesimal jackknife.

    References
    ----------
    Andersen, P. K. (2013). Decomposition of number of life years lost according to causes of death. Statistics in
    Medicine 32, 5278–5285.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.time_lost(sample, 240, by="sex").tidy()[["group", "cause", "estimate", "std_error"]].round(2)
      group        cause  estimate  std_error
    0     F  progression     15.88       2.09
    1     F        death    105.88       3.66
    2     M  progression     12.78       1.70
    3     M        death    123.12       3.39
    """
    cohort, level = cohort_of(sample, unknown="share"), check_probability("confidence_level", confidence_level)
    horizon = check_positive("horizon", horizon)
    cohort, (groups,), _ = select(cohort, by=by)
    shared = share_causes(allow_no_failures(cohort), groups)
    cohort, groups, time_name = shared.cohort, shared.groups(groups), cohort.time_name
    labels, parts = groups.labels if groups.columns else None, cohort.rows.split(groups.codes, len(groups.labels))
    tables = group_tables(cohort, groups)
    check_horizon(horizon, tables, labels, time_name)
    starts = np.array([first_entry(table) for table in tables])
    through = [steps_until(table.time, np.array([horizon]))[0] for table in tables]
    failures = np.array(
        [table.heads.failures[:, :stop].sum(axis=1) for table, stop in zip(tables, through, strict=True)]
    )
    notes = cohort.notes + table_notes(tables, labels, time_name, horizon) + changing_group_notes(cohort.rows, groups)
    notes += _horizon_notes(tables, labels, horizon, time_name)
    if ((failures > 0) & (failures < FEW_FAILURES)).any():
        notes += (f"Where fewer than {FEW_FAILURES} fail from a cause by the horizon (n_event), its limits are rough.",)
    doubt = ", and with too few at risk earlier on for a reliable estimate" * has_thin_stretch(tables, (0, horizon))
    return TimeLost(
        horizon=horizon,
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        confidence_level=level,
        notes=notes,
        _values=np.array([_areas(table, rows, horizon, level) for table, rows in zip(tables, parts, strict=True)]),
        _starts=starts,
        _failures=failures,
        _n=cohort.n,
        _frozen=min(map(frozen_from, tables)) < horizon,
        _among=among(tables, time_name) + doubt,
        _time_name=time_name,
        **cohort.provenance(),
    )


def _areas(table: RiskTable, rows: Rows, horizon: float, level: float) -> Floats:
    """The causes and then the event-free time × the columns."""
    influence, widths, period = (
        IncidenceRows(table, rows),
        widths_until(table.time, horizon),
        horizon - first_entry(table),
    )
    units, lost = influence.units, table.incidence @ widths
    errors, overall = [], np.zeros(units.size)
    for cause in np.eye(len(lost)):
        totals = units.totals(influence.derivatives(np.outer(cause, widths)))
        errors.append(np.linalg.norm(totals))
        overall += totals
    estimate, error = np.append(lost, max(period - lost.sum(), 0.0)), np.array([*errors, np.linalg.norm(overall)])
    error[error < 1e-13 * period] = 0.0
    if units.lone:
        error[np.append(lost, lost.sum()) > 0] = np.nan
    low, high = log_log_limits(estimate / period, error / period, units.law.critical(level))
    return np.column_stack([estimate, error, low * period, high * period])


def note_lag(tables: Sequence[RiskTable], horizon: float, time_name: str) -> list[str]:
    """Warn if the groups' times lost cover notably different periods."""
    starts = [first_entry(table) for table in tables]
    if max(starts) - min(starts) <= _NOTABLE_LAG * (horizon - min(starts)):
        return []
    message = (
        f"The groups' earliest entries run from {describe_span(time_name, min(starts), max(starts))}, so their "
        "times cover different periods and cannot be compared. Give them one start with "
        f"sample.landmark({max(starts)!r})."
    )
    return [warn(message)]


def _horizon_notes(
    tables: tuple[RiskTable, ...], labels: tuple[Label, ...] | None, horizon: float, time_name: str
) -> tuple[str, ...]:
    notes = note_lag(tables, horizon, time_name)
    left = [table.heads.at_risk_at(snap_times(table.time, np.array([horizon])))[0] for table in tables]
    # Few may be left simply because nearly all have failed, and then little is unknown.
    open_share = [step_values(table.time, table.survival, np.array([horizon]), before=1.0)[0] for table in tables]
    if thin := [
        at for at in range(len(tables)) if left[at] < FEW_AT_RISK and open_share[at] * tables[at].n > 2 * left[at]
    ]:
        where = f" in group{'s' * (len(thin) > 1)} {listing([labels[at] for at in thin])}" if labels else ""
        notes.append(
            f"Fewer than {FEW_AT_RISK} subjects are at risk at {with_unit(time_name, horizon)}{where}, so the last "
            "part of the period rests on few, and the limits may be too narrow. An earlier horizon is safer."
        )
    return tuple(notes)
