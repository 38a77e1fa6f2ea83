"""The cumulative incidence of each cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import DEFAULT_SEED, check_choice, check_interval, check_probability, check_times
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Floats, Interval, Label, Seed
from crstats.core._aalen_johansen import VARIANCES, Variance, incidence_curve
from crstats.core._at_risk import FEW_AT_RISK, entry_notes, first_entry
from crstats.core._bands import log_log_limits, normal_critical_value
from crstats.core._grouped import GroupedCurves, allow_no_failures, counts_at, group_tables, map_large, pick
from crstats.core._incidence_bands import FEW_FAILURES, Band, incidence_bands
from crstats.core._steps import Curve
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups, select
from crstats.display._incidence_plots import AtRisk, Limits, Trace, draw_stacked, draw_traces
from crstats.display._result import Result
from crstats.display._summary import Summary, format_pvalue
from crstats.display._wording import cause_name, describe_risk
from crstats.inference.gray._scores import GrayScores, doubts, gray_scores, last_late_entry
from crstats.r.objects._cuminc import cuminc_corners, r_cuminc
from crstats.r.objects._values import RValue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CumulativeIncidence", "cumulative_incidence"]

_N_RESAMPLES = 1000
_MOST_SHADED = 6
_NOTABLE_SHORTFALL = 0.05


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CumulativeIncidence(GroupedCurves):
    """The result of `cumulative_incidence`. In R it is a ``cuminc`` object.

    Attributes
    ----------
    causes, groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    confidence_level : float
    variance : {"aalen", "greenwood"}

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cumulative_incidence(sample, by="sex").groups
    ('F', 'M')
    """

    variance: Variance
    _curves: tuple[tuple[Curve, ...], ...]  # by group, then cause

    def tidy(self) -> pd.DataFrame:
        """The table of `at`, for every time at which somebody in the group fails or is censored."""
        return self._long_table(lambda group, cause: self._columns(group, cause, self._tables[group].time))

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """Estimates and counts at the given times, in the order given.

        Parameters
        ----------
        times : number or list of numbers

        Returns
        -------
        pandas.DataFrame
            ``group``, ``cause``, ``time``, ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``, missing
            past the group's end of follow-up. ``n_risk`` are at risk just before the time and ``n_remaining``
            just after it. ``n_event`` (this cause), ``n_censor`` and, with delayed entry, ``n_enter`` count what
            happened after the next smaller of the times, up to and including this one.
        """
        checked = check_times(times)
        return self._long_table(lambda group, cause: self._columns(group, cause, checked))

    def bands(
        self, *, interval: Interval | None = None, n_resamples: int = _N_RESAMPLES, rng: Seed = DEFAULT_SEED
    ) -> pd.DataFrame:
        """Bands that each hold their whole curve with the stated confidence (Lin, 1997).

        A band ends at the last time with ten subjects at risk. Before the cause's fifth failure it runs from 0
        to the upper limit at that failure. A curve with less data than that gets a band with a warning.

        Parameters
        ----------
        interval : (start, stop), optional
            The times to cover, both included. A shorter interval gives a narrower band.
        n_resamples : int
            Draws of the normal multipliers.
        rng : int, numpy.random.Generator or None

        Returns
        -------
        pandas.DataFrame
            ``group``, ``cause``, ``time``, ``estimate``, ``conf_low`` and ``conf_high``. A row holds until the
            next, and each band's first and last rows are its range.
        """
        start, stop = check_interval(interval)
        bands = self._bands(range(len(self.groups)), range(len(self.causes)), start, stop, n_resamples, rng)

        def columns(group: int, cause: int) -> dict[str, Floats]:
            band = bands[group, cause]
            estimate, _ = self._curves[group][cause].at(band.time)
            return {"time": band.time, "estimate": estimate, "conf_low": band.low, "conf_high": band.high}

        table = self._long_table(columns)
        if table.empty:
            end = max(each.time[-1] for each in self._tables)
            raise UndefinedError(f"Nobody is followed in interval={interval!r}. Follow-up ends at {end:g}.")
        return table

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "stacked"] = "curves",
        cause: Any = None,
        group: Any = None,
        limits: Literal["auto", "pointwise", "band", "none"] = "auto",
        risk_table: bool | None = None,
        times: ArrayLike | None = None,
        pvalue: bool | Result = True,
    ) -> "Axes":
        """Draw the incidence, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The numbers at risk, and the panels of a stacked plot of groups, take their room from these axes.
        kind : {"curves", "stacked"}
        cause, group : label or list of labels, optional
            What to show, in this order. All by default.
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits for up to six curves, and none when stacked. A stacked plot has limits
            for its lowest cause alone.
        risk_table : bool, optional
            Whether to print the numbers at risk. By default they appear if there is room.
        times : list of numbers, optional
            The ticks of the time axis, under which the numbers at risk stand.
        pvalue : bool or the result of `gray_test`
            True prints, for each cause shown, Gray's unstratified test of the groups shown. Pass a test of the
            same groups to print its p-values instead.
        """
        check_choice("kind", kind, ("curves", "stacked"))
        if np.iterable(risk_table) or risk_table is pd.NA:
            raise InputError("risk_table must be True, False or None. Give its times in times=.")
        check_choice("limits", limits, ("auto", "pointwise", "band", "none"))
        causes, groups = pick(self.causes, cause, "cause"), pick(self.groups, group, "group")
        if limits == "auto":
            limits = "pointwise" if kind == "curves" and len(causes) * len(groups) <= _MOST_SHADED else "none"
        ticks = None if times is None else np.unique(check_times(times))
        if ticks is not None and not (len(ticks) and np.isfinite(ticks).all()):
            raise InputError(f"times={times!r} must hold at least one time, and only finite ones.")
        captions = self._captions(pvalue, groups, causes)
        shaded = causes if kind == "curves" else causes[:1]
        bands = self._bands(groups, shaded, 0.0, np.inf, _N_RESAMPLES, DEFAULT_SEED) if limits == "band" else {}

        def trace(group: int, cause: int) -> Trace:
            curve, band = self._curves[group][cause], bands.get((group, cause))
            shade: Limits | None = None if band is None else (band.time, band.low, band.high, None)
            if limits == "pointwise" and cause in shaded:
                shade = (curve.time, *self._limits(curve.estimate, curve.variance), curve.end)
            return Trace(group, cause, curve.time, curve.estimate, (first_entry(self._tables[group]), curve.end), shade)

        def at_risk(group: int, times: Floats) -> Floats:
            # Nobody is at risk at the very instant of entry, but a table that opens with 0 would mislead.
            table = self._tables[group]
            opening = (times == first_entry(table)) & (table.entry_time is not None)
            return table.at_risk_at(np.where(opening, np.nextafter(times, np.inf), times))

        shading = {"pointwise": "pointwise limits", "band": "simultaneous band"}.get(limits)
        return (draw_traces if kind == "curves" else draw_stacked)(
            ax,
            [trace(group, cause) for group in groups for cause in causes],
            groups=self.groups if self.by else None,
            causes=self.causes,
            group_title=str(self.by[0]) if len(self.by) == 1 else "",
            xlabel=self._time_name,
            ylabel="Cumulative incidence",
            captions=[*captions, *([f"Shaded: {100 * self.confidence_level:g}% {shading}"] if shading else [])],
            at_risk=AtRisk(at_risk, risk_table, ticks),
        )

    def _limits(self, estimate: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return log_log_limits(estimate, np.sqrt(variance), normal_critical_value(self.confidence_level))

    def _show(self, estimate: float, low: float, high: float) -> str:
        return describe_risk(estimate, low, high, self.confidence_level)

    def _columns(self, group: int, cause: int, times: Floats) -> dict[str, Any]:
        estimate, variance = self._curves[group][cause].at(times)
        low, high = self._limits(estimate, variance)
        values = {"estimate": estimate, "std_error": np.sqrt(variance), "conf_low": low, "conf_high": high}
        return {"time": times} | values | counts_at(self._tables[group], cause, times)

    def _bands(
        self, groups: Sequence[int], causes: Sequence[int], start: float, stop: float, n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        bands: dict[tuple[int, int], Band] = {}
        for group in groups:
            found = incidence_bands(
                self._tables[group],
                start,
                stop,
                confidence_level=self.confidence_level,
                n_resamples=n_resamples,
                rng=rng,
            )
            bands |= {(group, cause): found[cause] for cause in causes}
        if doubtful := [self._name(*key) for key, band in bands.items() if not band.reliable]:
            warn(
                f"The band may cover less often than stated for {listing(doubtful)}: it needs {FEW_FAILURES} "
                f"failures from the cause, and then {FEW_AT_RISK} subjects still at risk within the interval."
            )
        return bands

    def _name(self, group: int, cause: int) -> str:
        return cause_name(self.causes[cause]) + (f" in group {self.groups[group]}" if self.by else "")

    def _gray(self, groups: Sequence[int], causes: Sequence[int]) -> list[GrayScores]:
        """Gray's test for each cause, or nothing where it does not apply."""
        if len(groups) < 2 or last_late_entry([self._tables[group] for group in groups]) is not None:
            return []
        return [gray_scores([dict(enumerate(self._tables))], groups, cause, 0.0, self.variance) for cause in causes]

    def _captions(self, pvalue: bool | Result, groups: Sequence[int], causes: Sequence[int]) -> list[str]:
        if hasattr(pvalue, "_captions_for"):
            return pvalue._captions_for(self, groups, causes)
        if not isinstance(pvalue, bool | np.bool_):
            raise InputError(f"pvalue must be True, False or the result of gray_test, not {type(pvalue).__name__}.")
        strata = [dict(enumerate(self._tables))]
        return [
            gray_caption(self.causes[cause], test.pvalue, bool(doubts(test, strata, groups, cause, 0.0, self.variance)))
            for cause, test in zip(causes, self._gray(groups, causes) if pvalue else [], strict=False)
        ]

    def _summary(self) -> Summary:
        limits = f"{100 * self.confidence_level:g}% pointwise, log-log, {self.variance.capitalize()} variance"
        return Summary(
            "Cumulative incidence",
            self._read("cumulative incidence", most_sentences=3),
            (*self._facts(), ("Limits", limits)),
            self._overview(self.at),
            self._assumptions(),
            (
                "Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141–150.",
                "Lin (1997), Statistics in Medicine 16, 901–910.",
            ),
        )

    def _r_value(self) -> RValue:
        groups, causes = range(len(self.groups)), range(len(self.causes))
        names = [f"{group if self.by else 1} {cause}" for cause in self.causes for group in self.groups]
        curves = [self._curves[group][cause] for cause in causes for group in groups]
        corners = [cuminc_corners(curve.time, curve.estimate, curve.variance, curve.end) for curve in curves]
        tests = [(test.statistic, test.pvalue, len(groups) - 1) for test in self._gray(groups, causes)]
        return r_cuminc(names, corners, list(map(str, self.causes)), np.array(tests) if tests else None)


def cumulative_incidence(
    sample: Sample, by: Any = None, *, confidence_level: float = 0.95, variance: Variance = "aalen"
) -> CumulativeIncidence:
    """Estimate the probability of having failed from each cause by each time (Aalen–Johansen).

    Parameters
    ----------
    sample : Sample
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    confidence_level : float
        Of the log-log intervals and the bands.
    variance : {"aalen", "greenwood"}
        "aalen" is the variance of R's cmprsk. "greenwood" is that of R's survival, and the better one when times
        are so coarse that different causes often share them.

    Returns
    -------
    CumulativeIncidence

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous Markov chains based on
    censored observations. Scandinavian Journal of Statistics 5, 141–150.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cumulative_incidence(sample).at(120)[["cause", "estimate", "conf_low", "conf_high"]].round(3)
             cause  estimate  conf_low  conf_high
    0  progression     0.064     0.051      0.078
    1        death     0.532     0.504      0.559
    """
    cohort = cohort_of(sample)
    level = check_probability("confidence_level", confidence_level)
    check_choice("variance", variance, VARIANCES)
    cohort, (groups,), _ = select(cohort, by=by)
    cohort = allow_no_failures(cohort)
    tables = group_tables(cohort, groups)
    curves = incidence_curves(tables, variance)
    notes = entry_notes(tables, groups.labels if groups.columns else None) + _switching_notes(cohort, groups)
    return CumulativeIncidence(
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        confidence_level=level,
        variance=variance,
        _tables=tables,
        _curves=curves,
        _time_name=cohort.time_name,
        n_dropped=cohort.n_dropped,
        notes=cohort.notes + notes + (_tie_notes(tables, curves) if variance == "aalen" else ()),
    )


def incidence_curves(tables: Sequence[RiskTable], variance: Variance) -> tuple[tuple[Curve, ...], ...]:
    causes = range(len(tables[0].failures))
    return map_large(lambda table: tuple(incidence_curve(table, cause, variance) for cause in causes), tables, tables)


def gray_caption(cause: Label, pvalue: float, doubtful: bool, options: str = "") -> str:
    value = "undefined" if np.isnan(pvalue) else format_pvalue(pvalue) + (" (approximate)" if doubtful else "")
    return f"Gray's test{options}, {cause_name(cause)}: {value}"


def _switching_notes(cohort: Cohort, groups: Groups) -> tuple[str, ...]:
    earlier, later = cohort.rows.successive
    if (groups.codes[earlier] == groups.codes[later]).all():
        return ()
    return (
        warn(
            f"Some subjects change their {listing(groups.columns)} during follow-up. They count in each group in "
            "turn, so a curve is not the incidence of any fixed set of subjects. Group by a value known at entry."
        ),
    )


def _tie_notes(tables: Sequence[RiskTable], curves: Sequence[Sequence[Curve]]) -> tuple[str, ...]:
    """Aalen's variance leaves out the covariance of causes that share a time, and so can be too small."""
    ratios = [1.0]
    for table, by_cause in zip(tables, curves, strict=True):
        # A tie takes away at most the share d/Y of the variance, so small ones need no closer look.
        tied = np.flatnonzero(table.all_failures > 1)
        if (table.all_failures[tied] > _NOTABLE_SHORTFALL * table.at_risk[tied]).any():
            for cause, curve in enumerate(by_cause):
                full = incidence_curve(table, cause, "greenwood").variance
                ratios.append((curve.variance[full > 1e-15] / full[full > 1e-15]).min(initial=1.0))
    if (shortfall := 1 - np.sqrt(min(ratios))) < _NOTABLE_SHORTFALL:
        return ()
    return (
        f"Different causes often share a time, which makes these standard errors, as in R's cmprsk, up to "
        f'{shortfall:.0%} too small. Use variance="greenwood" for such coarse times.',
    )
