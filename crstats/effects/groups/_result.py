"""The result of `compare_groups`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import (
    DEFAULT_SEED,
    as_list,
    check_choice,
    check_count,
    check_interval,
    check_named_once,
    check_pair,
    check_positive,
    check_switch,
    check_times,
)
from crstats._errors import InputError, UndefinedError, listing
from crstats._types import Axes, Interval, Label, Seed
from crstats.core._at_risk import first_entry, reading_time
from crstats.core._balance import AUSTIN
from crstats.core._curves import MOST_CURVES_SHOWN, N_RESAMPLES
from crstats.core._grouped import failure_tally, pick
from crstats.core._steps import check_horizon, past_end
from crstats.curves._time_lost import note_lag
from crstats.display._figure import FigureOptions
from crstats.display._references import cite
from crstats.display._result import Result
from crstats.display._summary import Summary, with_shown_pvalues
from crstats.display._wording import describe_time
from crstats.effects.groups import _plots, _tables
from crstats.effects.groups._cause_test import CauseEffectTest, cause_test_fields
from crstats.effects.groups._contrasts import KINDS
from crstats.effects.groups._diagnostics import Diagnostics
from crstats.effects.groups._moments import Engine
from crstats.effects.groups._reading import read
from crstats.effects.groups._tradeoff import draw_tradeoff
from crstats.effects.groups._wording import ESTIMATORS, Setting
from crstats.io._labels import label_position

Kind: TypeAlias = Literal["difference", "ratio", "incidence"]

_MOST_TIDY_TIMES = 1000
_TIDY_WORK = 5_000_000  # times × rows


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GroupComparison(Result):
    """The risks of each cause in two or more groups, and how they differ: see `compare_groups`.

    Its tables are long. They have the columns ``group``, ``cause``, ``time``, ``estimate``, ``std_error``,
    ``conf_low`` and ``conf_high``, and for a difference or ratio also ``reference`` and ``p_value``. Limits and
    p-values are not corrected for the number of groups, causes or times.

    Attributes
    ----------
    by : tuple of column names
    groups, causes : tuple of labels
    reference : label
    estimator : {"crude", "standardized", "weighted", "doubly-robust"}
    adjust_for : tuple of str
        The terms of the adjustment.
    confidence_level : float
    n : int

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.compare_groups(sample, "sex").ratio(120)[["group", "cause", "estimate"]].round(2)
      group        cause  estimate
    0     M  progression      0.75
    1     M        death      1.20
    """

    by: tuple[Label, ...]
    groups: tuple[Label, ...]
    reference: Label
    causes: tuple[Label, ...]
    estimator: str
    adjust_for: tuple[str, ...]
    confidence_level: float
    n: int
    _setting: Setting
    _engine: Engine
    _diagnostics: Diagnostics
    _time: float | None = None  # of the reading, if chosen
    _causes_read: tuple[int, ...] = ()

    def focus(self, time: float | None = None, *, cause: Any = None) -> "GroupComparison":
        """The same comparison, with a reading of your own time and causes. Nothing is estimated again.

        Parameters
        ----------
        time : float, optional
            Within every group's follow-up. It also serves the displayed table, and `plot_tradeoff` by default.
        cause : label or list of labels, optional
            Each takes a sentence. By default the two most frequent do.
        """
        if time is not None:
            _, time = self._question(list(range(len(self.groups))), time=time)
            if any(first_entry(table) > time for table in self._engine.data.tables):
                raise UndefinedError(f"Some group is not yet followed at time={time:g}. Choose a later time.")
        return replace(self, _time=time, _causes_read=() if cause is None else tuple(pick(self.causes, cause, "cause")))

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Each group's cumulative incidence of each cause, with log-log limits and ``n_risk``, the number at risk.

        Parameters
        ----------
        times : number or list of numbers
            Past the end of a group's follow-up its values are missing, with a warning.
        """
        return self._table("incidence", times)

    def difference(self, times: ArrayLike) -> pd.DataFrame:
        """Each group's cumulative incidence minus the reference's, at these ``times``."""
        return self._table("difference", times)

    def ratio(self, times: ArrayLike) -> pd.DataFrame:
        """Each group's cumulative incidence over the reference's, at these ``times``.

        It is missing until both are above 0. Its limits and p-value are those of its logarithm.
        """
        return self._table("ratio", times)

    def time_lost(self, horizon: float, *, kind: Literal["difference", "ratio", "each"] = "difference") -> pd.DataFrame:
        """The mean time lost to each cause up to a horizon, which is the area under its cumulative incidence.

        Parameters
        ----------
        horizon : float
            Within every group's follow-up.
        kind : {"difference", "ratio", "each"}
            Each group against the reference, or each group's own time lost.

        Returns
        -------
        pandas.DataFrame
            With ``horizon`` in place of ``time``. A difference or ratio also has its two parts, ``group_time_lost``
            and ``reference_time_lost``.
        """
        check_choice("kind", kind, ("difference", "ratio", "each"))
        horizon = self._check_horizon(horizon, range(len(self.groups)))
        contrasts = _tables.contrasts_of(self._engine, self._setting, "incidence" if kind == "each" else kind)
        moments = self._engine.time_lost(np.array([horizon]))
        _tables.warn_of_weak_cells(self._setting, contrasts, np.array([horizon]), moments, of_time=True)
        return _tables.table_of_time_lost(self._setting, contrasts, horizon, moments)

    def bands(
        self,
        *,
        kind: Kind = "difference",
        interval: Interval | None = None,
        joint: bool = False,
        n_resamples: int = N_RESAMPLES,
        rng: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Bands that each hold a whole curve with the stated confidence.

        A band runs from when each of its groups has five failures from the cause, or ten if they are weighted by the
        propensity, to the last time at which each has ten subjects at risk. That of an incidence also runs from 0 to
        its first upper limit before then.

        Parameters
        ----------
        kind : {"difference", "ratio", "incidence"}
        interval : (start, stop), optional
            The times to cover. A shorter interval gives a narrower band.
        joint : bool
            Whether a group's bands are to hold for all causes at once.
        n_resamples : int
        rng : int, numpy.random.Generator or None

        Returns
        -------
        pandas.DataFrame
            The curve's labels, ``time``, ``estimate``, ``conf_low`` and ``conf_high``. A row holds until the next, and
            each band's first and last rows are its range.
        """
        check_choice("kind", kind, KINDS)
        check_switch("joint", joint)
        setting, causes = self._setting, range(len(self.causes))
        contrasts = _tables.contrasts_of(self._engine, setting, kind)
        bands = _tables.find_bands(setting, contrasts, causes, check_interval(interval), n_resamples, rng, joint=joint)
        return _tables.table_of_bands(setting, contrasts, bands)

    def test_causes(
        self,
        causes: Sequence[Label] | None = None,
        *,
        time: float | None = None,
        horizon: float | None = None,
        interval: Interval | None = None,
        group: Any = None,
        n_resamples: int = 9999,
        rng: Seed = DEFAULT_SEED,
    ) -> CauseEffectTest:
        """Test whether the groups differ by as much in one cause as in another, on the absolute scale.

        Equal hazard ratios do not make equal differences: a common cause moves by more than a rare one.

        Parameters
        ----------
        causes : pair of labels
            It can be left out if there are only two.
        time : float, optional
            Compare the differences in risk at this time.
        horizon : float, optional
            Compare the differences in time lost up to this time.
        interval : (start, stop), optional
            Compare the differences in risk at all these times. Without any of the three, all times are used at which
            each group has had five failures from the two causes and has ten subjects at risk.
        group : label or list of labels, optional
            The groups to set against the reference. By default all are, in one test.
        n_resamples : int
        rng : int, numpy.random.Generator or None
            These two serve the test over all times.

        Returns
        -------
        CauseEffectTest
        """
        pair, groups = self._pair(causes), self._others(group)
        question, when = self._question(
            [*groups, self._setting.reference], time=time, horizon=horizon, interval=interval
        )
        n_resamples = check_count("n_resamples", n_resamples)
        fields = cause_test_fields(self._engine, self._setting, pair, groups, question, when, n_resamples, rng)
        fields["notes"] = self.notes + fields["notes"]
        return CauseEffectTest(**fields, n_dropped=self.n_dropped, _sampling=self._sampling)

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference from the reference, ``before`` and ``after`` weighting.

        The weights are the inverse of the propensity, also for a standardised comparison, which itself uses none.
        Both columns have the unweighted spread as their unit. Without ``adjust_for`` the table is empty.
        """
        return self._diagnostics.balance.copy()

    @property
    def overlap(self) -> pd.DataFrame:
        """Each group's own propensities, its effective size after weighting, and the largest share of one subject.

        It is empty without ``adjust_for``, or if the groups overlap too little for the propensity to be fitted.
        """
        return self._diagnostics.overlap.copy()

    def tidy(self) -> pd.DataFrame:
        """The table of `at`, at every failure time or, in a large sample, at a choice of them."""
        engine = self._engine
        most = min(_MOST_TIDY_TIMES, max(_TIDY_WORK // len(engine.data.rows), 20))
        times = engine.data.time[engine.knots(range(len(engine.data.time)), most)]
        table = _tables.table_at(
            self._setting, _tables.contrasts_of(engine, self._setting, "incidence"), times, engine.at(times)
        )
        return table[table["estimate"].notna()].reset_index(drop=True)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Kind = "incidence",
        cause: Any = None,
        group: Any = None,
        limits: Literal["auto", "pointwise", "band", "none"] = "auto",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the groups' curves, differences or ratios, with a panel for each cause, and return the first axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : {"incidence", "difference", "ratio"}
        cause, group : label or list of labels, optional
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits around up to three curves in a panel.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        check_choice("kind", kind, KINDS)
        check_choice("limits", limits, ("auto", "pointwise", "band", "none"))
        groups = pick(self.groups, group, "group") if kind == "incidence" else self._others(group)
        setting, causes = self._setting, pick(self.causes, cause, "cause")
        contrasts = _tables.contrasts_of(self._engine, setting, kind, groups)
        if limits == "auto":
            limits = "pointwise" if 2 * len(groups) <= MOST_CURVES_SHOWN else "none"
        bands = (
            _tables.find_bands(setting, contrasts, causes, (0, math.inf), N_RESAMPLES, DEFAULT_SEED)
            if limits == "band"
            else {}
        )
        return _plots.draw_curves(ax, options, setting, contrasts, causes, limits, bands)

    def plot_tradeoff(
        self,
        ax: "Axes | None" = None,
        *,
        causes: Sequence[Label] | None = None,
        time: float | None = None,
        horizon: float | None = None,
        group: Any = None,
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the difference in one cause against that in another, with their joint confidence region.

        Fewer relapses but more deaths, say, lie at the upper left.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        causes : pair of labels, optional
            On the x and the y axis. By default they are the two most frequent, in the sample's order.
        time : float, optional
            Show the differences in risk at this time. By default it is the time of the `reading`.
        horizon : float, optional
            Show instead the differences in time lost up to this time.
        group : label or list of labels, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        engine, reference, groups = self._engine, self._setting.reference, self._others(group)
        if causes is None and len(self.causes) > 2:
            causes = [
                self.causes[at] for at in sorted(np.argsort(-engine.data.failures.sum(axis=0), kind="stable")[:2])
            ]
        pair, default = self._pair(causes), self._reading_time if time is None and horizon is None else time
        question, when = self._question([*groups, reference], time=default, horizon=horizon)
        times, of_time = np.array([when]), question == "horizon"
        moments = engine.time_lost(times) if of_time else engine.at(times)
        contrasts = _tables.contrasts_of(engine, self._setting, "difference", groups)
        _tables.warn_of_weak_cells(self._setting, contrasts, times, moments, of_time=of_time)
        return draw_tradeoff(ax, options, engine, self._setting, pair, groups, when, moments, of_time=of_time)

    def plot_balance(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw `balance` on ``ax`` or a new figure. The ``options`` are those of every figure: see `FigureOptions`."""
        self._require_adjustment("balance")
        return _plots.draw_balance(ax, options, self._setting, self._diagnostics.balance)

    def plot_overlap(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each group's propensities on ``ax`` or a new figure. For the ``options``, see `FigureOptions`."""
        self._require_adjustment("overlap")
        if self._diagnostics.histograms is None:
            raise UndefinedError("The groups overlap too little for a propensity to be fitted. The notes say why.")
        return _plots.draw_overlap(ax, options, self._setting, self._diagnostics.histograms)

    def _table(self, kind: str, times: ArrayLike) -> pd.DataFrame:
        checked, engine, setting = check_times(times), self._engine, self._setting
        _tables.warn_past_follow_up(engine, setting, checked)
        contrasts, moments = _tables.contrasts_of(engine, setting, kind), engine.at(checked)
        _tables.warn_of_weak_cells(setting, contrasts, checked, moments)
        return _tables.table_at(setting, contrasts, checked, moments)

    def _require_adjustment(self, what: str) -> None:
        if not self.adjust_for:
            raise InputError(f"There is no {what} to draw without covariates. Give compare_groups some in adjust_for=.")

    def _check_horizon(self, horizon: Any, groups: Sequence[int]) -> float:
        tables, labels = [self._engine.data.tables[at] for at in groups], [self.groups[at] for at in groups]
        modelled = self.estimator in ("standardized", "doubly-robust")
        horizon = check_horizon(horizon, tables, labels, self._setting.time_name, modelled=modelled)
        if self.estimator != "standardized":
            note_lag(tables, horizon, self._setting.time_name)
        return horizon

    def _pair(self, causes: Any) -> tuple[int, int]:
        if len(self.causes) < 2:
            raise UndefinedError(f"This needs two causes, and the sample has only {listing(self.causes)}.")
        if causes is None and len(self.causes) == 2:
            return 0, 1
        check_pair(causes, self.causes)
        positions = [label_position(self.causes, cause, "causes", "the causes") for cause in as_list(causes)]
        first, second = check_named_once("causes", causes, positions)
        return first, second

    def _others(self, group: Any) -> list[int]:
        if group is None:
            return self._setting.others
        if self._setting.reference in (groups := pick(self.groups, group, "group")):
            raise InputError(f"group: {listing([self.reference])} is the reference. Name only the other groups.")
        return groups

    def _question(self, groups: list[int], **given: Any) -> tuple[str, Any]:
        """Which of time=, horizon= and interval= was given, and its checked value."""
        given = {name: value for name, value in given.items() if value is not None}
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(f'{name}=' for name in given)}.")
        if "horizon" in given:
            return "horizon", self._check_horizon(given["horizon"], groups)
        if "time" not in given:
            return "interval", check_interval(given.get("interval"))
        if past_end(np.array(time := check_positive("time", given["time"])), self._engine.ends[groups].min()):
            ended = _tables.past_follow_up(self._engine, self._setting, groups)
            raise UndefinedError(f"{ended}, before time={time:g}. Choose an earlier time.")
        return "time", time

    @cached_property
    def _reading_time(self) -> float:
        return self._time or min(reading_time(self._engine.data.tables), float(self._engine.ends.min()))

    @cached_property
    def _shown(self) -> tuple[str, pd.DataFrame]:
        """The reading, and the differences at the same time."""
        engine, setting, time = self._engine, self._setting, np.array([self._reading_time])
        moments = engine.at(time)
        table = _tables.table_at(setting, _tables.contrasts_of(engine, setting, "difference"), time, moments)
        values = table[["estimate", "conf_low", "conf_high"]].to_numpy().reshape(len(setting.others), -1, 3)
        risks = moments.value[..., 0]
        differences = dict(zip(setting.others, values, strict=True))
        reading = read(setting, engine.data, time[0], risks, differences, self._causes_read)
        table.insert(4, "risk", risks[setting.others].ravel())
        table.insert(5, "reference_risk", np.tile(risks[setting.reference], len(setting.others)))
        return reading, with_shown_pvalues(
            table.drop(columns=["reference", "time", "std_error"]).rename(columns={"estimate": "difference"})
        )

    def _summary(self) -> Summary:
        setting, data, (reading, table) = self._setting, self._engine.data, self._shown
        facts = [
            ("Subjects", ", ".join(f"{each.n:,} with {setting.name(at)}" for at, each in enumerate(data.tables))),
            ("Failures", failure_tally(self.causes, data.failures.sum(axis=0))),
            ("Estimator", ESTIMATORS[self.estimator]),
            *[("Adjusted for", ", ".join(self.adjust_for))] * bool(self.adjust_for),
            ("Reference", setting.name(setting.reference)),
            ("Risks shown", f"by {describe_time(setting.time_name, self._reading_time)}, with {setting.level} limits"),
        ]
        more = tuple((name, each) for name, each in (("Balance", self.balance), ("Overlap", self.overlap)) if len(each))
        return Summary(
            "Comparison of groups", reading, tuple(facts), table, setting.assumptions, setting.references, more
        )

    def _methods(self) -> Sequence[str]:
        setting = self._setting
        limits = (
            f"Groups were compared with {setting.name(setting.reference)}, and {setting.level} confidence limits were "
            "found on the log-log scale for incidences, the plain scale for differences and the log scale for ratios."
        )
        balance = f"Balance was described by standardised differences {cite(AUSTIN)}."
        lost = "Any restricted mean time lost was the area under these curves."
        return *setting.methods(), limits, lost, *[balance] * (self.estimator in ("weighted", "doubly-robust"))
