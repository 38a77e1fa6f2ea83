"""The hazard of each cause, cumulative and smoothed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_positive, check_probability, check_times
from crstats._types import Floats
from crstats.core._at_risk import FEW_AT_RISK, entry_notes, first_entry, well_followed
from crstats.core._bands import log_limits, normal_critical_value
from crstats.core._grouped import GroupedCurves, allow_no_failures, counts_at, group_tables, pick
from crstats.core._steps import Curve
from crstats.curves._smoothing import default_bandwidth, grid_notes, smooth_hazard
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.display._incidence_plots import Trace, draw_traces
from crstats.display._summary import Summary, format_number
from crstats.display._wording import describe_cause, describe_group, describe_limits, describe_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CauseSpecificHazard", "cause_specific_hazard"]

Kind: TypeAlias = Literal["cumulative", "smoothed"]
_KINDS = ("cumulative", "smoothed")
_GRID_POINTS = 201
_MOST_SHADED = 4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CauseSpecificHazard(GroupedCurves):
    """The result of `cause_specific_hazard`.

    Attributes
    ----------
    causes, groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    bandwidth : float
        The half-width of the smoothing window, in units of time.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.hoel(), time="days", cause="cause", censored=None)
    >>> list(cr.cause_specific_hazard(sample).smoothed.columns)
    ['group', 'cause', 'time', 'estimate', 'std_error', 'conf_low', 'conf_high']
    """

    bandwidth: float

    @property
    def cumulative(self) -> pd.DataFrame:
        """The Nelson–Aalen estimates, at every time at which somebody in the group fails or is censored."""
        return self._long_table(lambda group, cause: self._columns(group, cause, self._tables[group].time))

    @property
    def smoothed(self) -> pd.DataFrame:
        """Failures per subject and unit of time, on an even grid that ends when fewer than ten are at risk."""
        return self._long_table(lambda group, cause: self._values(group, cause, self._grid(group), "smoothed"))

    def tidy(self) -> pd.DataFrame:
        """The table `cumulative`."""
        return self.cumulative

    def at(self, times: ArrayLike, *, kind: Kind = "cumulative") -> pd.DataFrame:
        """Estimates and counts at the given times, in the columns of `CumulativeIncidence.at`.

        Parameters
        ----------
        times : number or list of numbers
        kind : {"cumulative", "smoothed"}
        """
        check_choice("kind", kind, _KINDS)
        checked = check_times(times)
        return self._long_table(lambda group, cause: self._columns(group, cause, checked, kind))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Kind = "smoothed",
        cause: Any = None,
        group: Any = None,
        limits: Literal["auto", "pointwise", "none"] = "auto",
    ) -> "Axes":
        """Draw the hazards, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : {"smoothed", "cumulative"}
        cause, group : label or list of labels, optional
            What to show. All by default.
        limits : {"auto", "pointwise", "none"}
            "auto" shades pointwise limits for up to four curves.
        """
        check_choice("kind", kind, _KINDS)
        check_choice("limits", limits, ("auto", "pointwise", "none"))
        causes, groups = pick(self.causes, cause, "cause"), pick(self.groups, group, "group")
        shaded = limits == "pointwise" or (limits == "auto" and len(causes) * len(groups) <= _MOST_SHADED)
        smooth = kind == "smoothed"

        def trace(group: int, cause: int) -> Trace:
            time = self._grid(group) if smooth else self._tables[group].time
            values = self._values(group, cause, time, kind)
            shade = (time, values["conf_low"], values["conf_high"], None) if shaded else None
            return Trace(group, cause, time, values["estimate"], (first_entry(self._tables[group]), time[-1]), shade)

        parts = [f"Bandwidth {format_number(self.bandwidth)}"] if smooth else []
        parts += [f"Shaded: {100 * self.confidence_level:g}% pointwise limits"] if shaded else []
        return draw_traces(
            ax,
            [trace(group, cause) for group in groups for cause in causes],
            groups=self.groups if self.by else None,
            causes=self.causes,
            group_title=str(self.by[0]) if len(self.by) == 1 else "",
            xlabel=self._time_name,
            ylabel="Cause-specific hazard" if smooth else "Cumulative hazard",
            captions=[". ".join(parts)] if parts else [],
            steps=not smooth,
        )

    def _grid(self, group: int) -> Floats:
        table = self._tables[group]
        followed = table.time[table.at_risk >= min(FEW_AT_RISK, table.at_risk.max() / 2)]
        return np.unique(np.linspace(first_entry(table), followed[-1], _GRID_POINTS))

    def _values(self, group: int, cause: int, times: Floats, kind: Kind) -> dict[str, Floats]:
        table = self._tables[group]
        if kind == "smoothed":
            estimate, std_error = smooth_hazard(table, cause, times, self.bandwidth)
        else:
            rise = table.failures[cause] / table.at_risk
            curve = Curve(table.time, np.cumsum(rise), np.cumsum(rise / table.at_risk), table.time[-1])
            estimate, variance = curve.at(times)
            std_error = np.sqrt(variance)
        low, high = log_limits(estimate, std_error, normal_critical_value(self.confidence_level))
        return {"time": times, "estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}

    def _columns(self, group: int, cause: int, times: Floats, kind: Kind = "cumulative") -> dict[str, Any]:
        return self._values(group, cause, times, kind) | counts_at(self._tables[group], cause, times)

    def _show(self, estimate: float, low: float, high: float) -> str:
        limits = describe_limits(low, high, self.confidence_level, "{:.3g}".format)
        return f"{estimate:.3g}" + (f" ({limits})" if limits else "")

    def _read_peak(self) -> str:
        """The highest point of the smoothed curves, away from the thin ends where chance would decide it."""
        highest, sentence = 0.0, ""
        for group, table in enumerate(self._tables):
            times = self._grid(group)
            times = times[well_followed(table, times)]
            for cause, label in enumerate(self.causes):
                values = self._values(group, cause, times, "smoothed")
                if np.nanmax(values["estimate"], initial=0.0) > highest:
                    peak = np.nanargmax(values["estimate"])
                    highest, low, high = (values[name][peak] for name in ("estimate", "conf_low", "conf_high"))
                    where = f" with {describe_group(self.by, self.groups[group])}" if self.by else ""
                    sentence = (
                        f" While enough are at risk, the smoothed hazard is highest for {describe_cause(label)}{where} "
                        f"near {describe_time(self._time_name, float(f'{times[peak]:.3g}'))}, at "
                        f"{self._show(highest, low, high)} failures per subject and unit of time."
                    )
        return sentence

    def _summary(self) -> Summary:
        reading = self._read("cumulative hazard", most_sentences=2) + self._read_peak()
        facts = (
            ("Bandwidth", format_number(self.bandwidth)),
            ("Table", f"cumulative hazard, with {100 * self.confidence_level:g}% pointwise limits on the log scale"),
        )
        return Summary(
            "Cause-specific hazards",
            reading,
            self._facts() + facts,
            self._overview(self.at),
            (
                *self._assumptions(),
                "The smoothed limits ignore the bias of smoothing, which flattens sharp peaks.",
                "Where times lie on a grid, a failure happened since the previous time on it.",
            ),
            ("Ramlau-Hansen (1983), Annals of Statistics 11, 453–466.",),
        )


def cause_specific_hazard(
    sample: Sample, by: Any = None, *, bandwidth: float | None = None, confidence_level: float = 0.95
) -> CauseSpecificHazard:
    """Estimate the rate at which those still at risk fail from each cause: cumulative (Nelson–Aalen) and smoothed.

    Parameters
    ----------
    sample : Sample
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    bandwidth : float, optional
        The half-width of the Epanechnikov kernel, in units of time. The default follows the spread and the number
        of the failure times, and is the same for all curves.
    confidence_level : float
        Of the pointwise limits, which are symmetric on the log scale.

    Returns
    -------
    CauseSpecificHazard

    References
    ----------
    Ramlau-Hansen, H. (1983). Smoothing counting process intensities by means of kernel functions. Annals of
    Statistics 11, 453–466.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 1, 0]}, time="t", cause="c")
    >>> cr.cause_specific_hazard(sample).at(3)[["cause", "estimate"]].round(3)
       cause  estimate
    0      1     0.750
    1      2     0.333
    """
    cohort = cohort_of(sample)
    level = check_probability("confidence_level", confidence_level)
    width = None if bandwidth is None else check_positive("bandwidth", bandwidth)
    cohort, (groups,), _ = select(cohort, by=by)
    cohort = allow_no_failures(cohort)
    tables = group_tables(cohort, groups)
    width = default_bandwidth(tables) if width is None else width
    return CauseSpecificHazard(
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        confidence_level=level,
        bandwidth=width,
        _tables=tables,
        _time_name=cohort.time_name,
        n_dropped=cohort.n_dropped,
        notes=cohort.notes + entry_notes(tables, groups.labels if groups.columns else None) + grid_notes(tables, width),
    )
