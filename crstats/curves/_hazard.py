"""The hazard of each cause, cumulative and smoothed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_positive, check_times
from crstats._progress import watched
from crstats._types import Axes, Floats
from crstats.core._aalen_johansen import observed_span, sampled_estimate, support_of
from crstats.core._at_risk import FEW_AT_RISK, first_entry, trusted_until, well_followed
from crstats.core._estimate import Estimate, Support
from crstats.core._grouped import GroupedCurves, counts_at, grouped_fields
from crstats.core._influence import RunningSum, RunningSums, canonical_order
from crstats.core._limits import POSITIVE
from crstats.core._row_influence import HazardRows
from crstats.core._sandwich import NORMAL
from crstats.curves._methods import is_surveyed, person_time, sandwich_methods, within_groups
from crstats.curves._smoothing import default_bandwidth, grid_notes, smooth_hazard
from crstats.data._sample import Sample
from crstats.data._units import unit_of, with_unit
from crstats.display._figure import FigureOptions
from crstats.display._references import RAMLAU_HANSEN, cite, source
from crstats.display._summary import Summary, format_number
from crstats.display._wording import describe_cause, describe_group, describe_time

Kind: TypeAlias = Literal["cumulative", "smoothed"]
_KINDS = ("cumulative", "smoothed")
_GRID_POINTS = 201
_MOST_SHADED = 4
_NELSON = source(
    "Nelson, W.",
    1972,
    "Theory and applications of hazard plotting for censored failure data. Technometrics 14, 945–966.",
)
_JONES_FOSTER = source(
    "Jones, M. C.; Foster, P. J.",
    1996,
    "A simple nonnegative boundary correction method for kernel density estimation. Statistica Sinica 6, 1005–1013.",
)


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
    _bandwidth_given: bool = False
    _time: float | None = None  # of the reading, if chosen

    _QUANTITY = "cumulative hazard"
    _REFERENCES = (RAMLAU_HANSEN,)

    @property
    def cumulative(self) -> pd.DataFrame:
        """The Nelson–Aalen estimates, as in `tidy`. They are also what `bands` holds."""
        return self.tidy()

    @property
    def smoothed(self) -> pd.DataFrame:
        """Failures per subject and unit of time, on an even grid that ends when fewer than ten are at risk."""
        return self._long_table(([group], self._all_curves, self._smooth(group)) for group in range(len(self.groups)))

    def focus(self, time: float) -> "CauseSpecificHazard":
        """The same hazards, with a reading that quotes the cumulative ones at your own time.

        Parameters
        ----------
        time : float
        """
        return replace(self, _time=check_positive("time", time))

    def at(self, times: ArrayLike, *, kind: Kind = "cumulative") -> pd.DataFrame:
        """Estimates and counts at the given times, in the columns of `CumulativeIncidence.at`.

        Parameters
        ----------
        times : number or list of numbers
        kind : {"cumulative", "smoothed"}
        """
        check_choice("kind", kind, _KINDS)
        if kind == "cumulative":
            return super().at(times)
        asked = check_times(times)
        return self._long_table(
            ([group], self._all_curves, self._smooth(group, asked) | counts_at(table.heads, asked))
            for group, table in enumerate(self._tables)
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Kind = "smoothed",
        cause: Any = None,
        group: Any = None,
        limits: str = "auto",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the hazards, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : {"smoothed", "cumulative"}
        cause, group : label or list of labels, optional
            What to show. All by default.
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits for up to four smoothed curves, or six cumulative ones, which alone have
            a band.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        check_choice("kind", kind, _KINDS)
        if kind == "cumulative":
            return super().plot(ax, cause=cause, group=group, limits=limits, **options)
        check_choice("limits", limits, ("auto", "pointwise", "none"))
        shown, captions = self._shown(cause, group), [f"Bandwidth {self._width}"]
        limits = "none" if limits == "auto" and len(shown["curves"]) * len(shown["groups"]) > _MOST_SHADED else limits
        shown |= {"values": self._smooth, "steps": False, "captions": captions}
        return self._draw(ax, limits, "Cause-specific hazard", options, **shown)

    @property
    def _width(self) -> str:
        unit = unit_of(self._time_name)
        return with_unit(self._time_name, float(f"{self.bandwidth:.4g}")) if unit else format_number(self.bandwidth)

    @cached_property
    def _influences(self) -> tuple[HazardRows | None, ...]:
        return tuple(None if table.rows is None else HazardRows(table, table.rows) for table in self._tables)

    def _estimate(self, group: int) -> Estimate:
        if (rows := self._influences[group]) is not None:
            return sampled_estimate(rows, POSITIVE)
        table = self._tables[group]
        rise, no_slopes = table.failures / table.at_risk, np.empty((0, len(table.time)))
        sums = [RunningSum(spread=spread[None], slopes=no_slopes) for spread in np.sqrt(rise / table.at_risk)]
        influence = RunningSums(sums, [[cause] for cause in canonical_order(table.failures)])
        return Estimate(table.time, rise.cumsum(axis=1), influence, POSITIVE, observed_span(table))

    def _support(self, group: int) -> Support:
        return support_of(self._tables[group], 1.0)

    def _smooth(self, group: int, times: Floats | None = None) -> dict[str, Any]:
        table, rows = self._tables[group], self._influences[group]
        if times is None:
            followed = table.time[table.heads.at_risk >= min(FEW_AT_RISK, table.heads.at_risk.max() / 2)]
            times = np.unique(np.linspace(first_entry(table), min(followed[-1], trusted_until(table)), _GRID_POINTS))
        curves = [smooth_hazard(table, cause, times, self.bandwidth, rows) for cause in self._all_curves]
        critical = (NORMAL if rows is None else rows.units.law).critical(self.confidence_level)
        estimate, std_error = np.stack(curves, axis=1)
        return {"time": times} | POSITIVE.columns(estimate, std_error, critical)

    def _time_read(self) -> float:
        return self._time or super()._time_read()

    def _read_peak(self) -> str:
        """The highest point of the smoothed curves, away from the thin ends where chance would decide it."""
        highest, sentence = 0.0, ""
        for group, table in enumerate(self._tables):
            smoothed = self._smooth(group)
            followed = well_followed(table, smoothed["time"])
            times = smoothed.pop("time")[followed]
            for cause, label in enumerate(self.causes):
                values = {name: column[cause, followed] for name, column in smoothed.items()}
                if np.nanmax(values["estimate"], initial=0.0) > highest:
                    peak = np.nanargmax(values["estimate"])
                    highest, low, high = (values[name][peak] for name in ("estimate", "conf_low", "conf_high"))
                    if not (values["conf_high"] < low).any():
                        sentence = ""  # a flat hazard has a highest point too, by chance
                        continue
                    where = f" with {describe_group(self.by, self.groups[group])}" if self.by else ""
                    sentence = (
                        " While enough are at risk, the highest peak of a smoothed hazard is that of "
                        f"{describe_cause(label)}{where} "
                        f"near {describe_time(self._time_name, float(f'{times[peak]:.3g}'))}, at "
                        f"{self._show(highest, low, high)} failures per {person_time(self._time_name)}."
                    )
        return sentence

    def _methods(self) -> list[str]:
        errors = sandwich_methods(self._sampling, grouped=bool(self.by)) if is_surveyed(self._sampling) else []
        rule = "" if self._bandwidth_given else ", from the normal reference rule"
        return [
            f"Cumulative cause-specific hazards were estimated{within_groups(self.by)} by the Nelson–Aalen method "
            f"{cite(_NELSON)}, with {100 * self.confidence_level:g}% pointwise confidence limits on the log scale.",
            f"Hazards were smoothed {cite(RAMLAU_HANSEN)} with an Epanechnikov kernel of half-width {self._width}"
            f"{rule}, corrected at the ends of follow-up {cite(_JONES_FOSTER)}.",
            *errors,
        ]

    def _summary(self) -> Summary:
        reading = self._read(most_sentences=2) + self._read_peak()
        facts = (
            ("Bandwidth", self._width),
            ("Table", f"cumulative hazard, with {100 * self.confidence_level:g}% pointwise limits on the log scale"),
            *[("Variance", "sandwich")] * is_surveyed(self._sampling),
        )
        return Summary(
            "Cause-specific hazards",
            reading,
            self._facts() + facts,
            self._overview(),
            (
                *self._assumptions(),
                "The smoothed limits ignore the bias of smoothing, which flattens sharp peaks.",
                "Where times lie on a grid, a failure happened since the previous time on it.",
            ),
            self._REFERENCES,
        )


@watched
def cause_specific_hazard(
    sample: Sample, by: Any = None, *, bandwidth: float | None = None, confidence_level: float = 0.95
) -> CauseSpecificHazard:
    """Estimate the rate at which those still at risk fail from each cause: cumulative (Nelson–Aalen) and smoothed.

    Parameters
    ----------
    sample : Sample
        With weights or clusters, both kinds of hazard have sandwich variances.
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

    See Also
    --------
    cumulative_incidence : The probability of each cause, which depends on the hazards of all.
    logrank_test : Test whether groups have the same hazard.

    Notes
    -----
    At the time u, Y(u) subjects are at risk and dⱼ(u) of them fail from cause j. The cumulative hazard, and the hazard
    smoothed with the bandwidth b, are::

        Λⱼ(t) = Σ[u ≤ t] dⱼ(u)/Y(u)
        λⱼ(t) = Σ K((t − u)/b) dⱼ(u)/(b Y(u)),    K(x) = ¾ (1 − x²) for x from −1 to 1

    The variance of Λⱼ is Σ dⱼ/Y². The smoothed curve is corrected within b of either end of follow-up. Where times lie
    on a grid, such as whole months, each step is first spread over the gap that leads up to it.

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
    width = None if bandwidth is None else check_positive("bandwidth", bandwidth)
    fields = grouped_fields(sample, by, confidence_level)
    heads = [table.heads for table in fields["_tables"]]
    width = default_bandwidth(heads) if width is None else width
    fields["notes"] += grid_notes(heads, width, fields["_time_name"])
    return CauseSpecificHazard(bandwidth=width, _bandwidth_given=bandwidth is not None, **fields)
