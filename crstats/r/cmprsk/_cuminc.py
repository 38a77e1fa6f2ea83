"""Incidence curves and Gray's tests in the form of R's class ``cuminc``."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_count, check_positive
from crstats._errors import InputError, listing, suggestion, warn
from crstats._types import Axes, Floats, Label
from crstats.core._aalen_johansen import incidence_curves
from crstats.core._at_risk import reading_time
from crstats.core._grouped import group_tables
from crstats.core._steps import StepCurve
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups
from crstats.display._figure import FigureOptions, figure
from crstats.display._references import AALEN, AALEN_JOHANSEN, GRAY, cite
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._summary import Summary
from crstats.inference.gray._scores import GrayScorer, check_rho, stratum_tables
from crstats.io._limits import MAX_GROUPS
from crstats.r.cmprsk._inputs import r_label
from crstats.r.cmprsk._plots import check_ends, check_said_once, draw_steps
from crstats.r.cmprsk._printed import Printed, check_digits
from crstats.r.cmprsk._printing import DIGITS, format_one, matrix_lines, pretty
from crstats.r.cmprsk._readings import read_curves, read_tests
from crstats.r.objects._cmprsk import r_cuminc
from crstats.r.objects._values import RValue

_TEST_COLUMNS = ["stat", "pv", "df"]
_MOST_TIMES_PRINTED = 1_000_000
_MARKERS = "osD^v"
_SINGULAR = -1.0  # cmprsk's statistic for a test that cannot be made
_ASSUMPTIONS = ("Subjects are independent.", "Censoring is independent of failure within each group.")
_ESTIMATED = (
    "The cumulative incidence of each cause was estimated{} with the other causes as competing risks "
    f"{cite(AALEN_JOHANSEN)}, and with Aalen's variance {cite(AALEN)}."
)


class Corners(NamedTuple):
    """Both corners of each step of one curve."""

    time: Floats
    est: Floats
    var: Floats


class _Entry(NamedTuple):
    name: str
    group: Label
    cause: Label
    curve: StepCurve


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Cuminc(Printed):
    """The result of `cuminc`: curves named "<group> <cause>", and with several groups their tests.

    ``fit["F 1"]`` or ``fit[0]`` is one curve, with the arrays ``time``, ``est`` and ``var``. A list of names or
    positions, or a slice, gives a smaller result, as ``fit[1:2]`` does in R.

    Examples
    --------
    >>> from crstats.cmprsk import cuminc
    >>> fit = cuminc([1, 2, 3, 4], [1, 2, 0, 1])
    >>> fit.names
    ('1 1', '1 2')
    >>> fit["1 2"].est
    array([0.  , 0.  , 0.25, 0.25])
    """

    _entries: tuple[_Entry, ...]
    _tests: pd.DataFrame | None
    _quoted_time: float  # at which every group has enough at risk
    _grouped: bool
    _rho: float
    _stratified: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the curves, then "Tests" if there are any."""
        return tuple(entry.name for entry in self._entries) + (() if self._tests is None else ("Tests",))

    @property
    def Tests(self) -> pd.DataFrame | None:
        """Gray's test of each cause, in the columns ``stat``, ``pv`` and ``df``. None for a single group."""
        return None if self._tests is None else self._tests.copy()

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) or np.ndim(key):
            positions = range(len(self))[key] if isinstance(key, slice) else [self._find(one) for one in key]
            entries = tuple(self._entries[at] for at in positions if at < len(self._entries))
            if not entries:
                raise InputError(f"Pick at least one curve from {listing(self.names)}.")
            return replace(self, _entries=entries, _tests=self._tests if len(self._entries) in positions else None)
        position = self._find(key)
        return self.Tests if position == len(self._entries) else Corners(**self._entries[position].curve.corners())

    def _find(self, key: Any) -> int:
        if isinstance(key, int | np.integer) and not isinstance(key, bool) and -len(self) <= key < len(self):
            return int(key) % len(self)
        if key not in self.names:
            raise InputError(f"{key!r} is not among {listing(self.names)}.{suggestion(key, self.names)}")
        return self.names.index(key)

    def tidy(self) -> pd.DataFrame:
        """Each curve at time 0 and at each of its jumps."""
        tables = []
        for _, group, cause, curve in self._entries:
            times = np.union1d(0.0, curve.time)
            tables.append(_tidy_curve(group, cause, times, *curve.at(times)))
        return pd.concat(tables, ignore_index=True)

    def to_text(self, ntp: int = 4, maxtime: float | None = None, digits: int = DIGITS) -> str:
        """What R's ``print`` shows: the tests, and the estimates and variances at round times.

        Parameters
        ----------
        ntp : int, default 4
            About how many times to show.
        maxtime : float, optional
            The times lie below this. By default it is the end of follow-up.
        digits : int, default 7
        """
        lines = []
        if self._tests is not None:
            lines = ["Tests:", *matrix_lines(self._tests.to_numpy(), list(self._tests.index), _TEST_COLUMNS)]
        top = self._end if maxtime is None else check_positive("maxtime", maxtime)
        times = pretty(top, check_count("ntp", ntp, least=0, most=_MOST_TIMES_PRINTED) + 1)[1:-1]
        return "\n".join([*lines, "Estimates and Variances:", at_times(self, times).to_text(digits)])

    def plot(  # type: ignore[misc]
        self,
        ax: "Axes | None" = None,
        *,
        main: str = "",
        curvlab: Any = None,
        ylim: tuple[float, float] = (0, 1),
        xlim: tuple[float, float] | None = None,
        wh: Any = 2,
        xlab: str = "Years",
        ylab: str = "Probability",
        lty: Any = None,
        color: Any = 1,
        lwd: Any = 1,
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the curves as R's ``plot.cuminc`` does, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        main, xlab, ylab : str
            The title and the labels of the axes.
        curvlab : list of str, optional
            The label of each curve, by default its name.
        xlim, ylim : pair of numbers
        wh : pair of numbers, optional
            The upper left corner of the legend, in the units of the axes. By default it covers no curve.
        lty, color, lwd : value or list with one per curve
            R's numbers or Matplotlib's names. By default each curve has its own line type.
        **options
            Those of every figure, such as ``percent`` and ``size``: see `FigureOptions`.
        """
        labels = [entry.name for entry in self._entries] if curvlab is None else as_list(curvlab)
        if len(labels) != len(self._entries):
            raise InputError(f"curvlab has {len(labels)} labels for {len(self._entries)} curves. Give one for each.")
        check_said_once(options, title=("main", main, ""), xlabel=("xlab", xlab, "Years"))
        check_said_once(options, ylabel=("ylab", ylab, "Probability"), legend=("wh", wh, 2))
        corner = check_ends("wh", wh, open_ends=False) if len(as_list(wh)) == 2 else None
        corners = [entry.curve.corners() for entry in self._entries]
        shown = {**options, "legend": "upper left"} if corner else options
        with figure(ax, shown, xlabel=xlab, ylabel=ylab, title=str(main), shares="y") as canvas:
            lines = draw_steps(canvas, [(curve["time"], curve["est"]) for curve in corners], labels, lty, color, lwd)
            for line, label in zip(lines, labels, strict=True):
                canvas.key(line, label)
            canvas.ax.set(xlim=(0, 1.02 * self._end or 1) if xlim is None else check_ends("xlim", xlim))
            canvas.ax.set(ylim=check_ends("ylim", ylim))
        if corner and (legend := canvas.ax.get_legend()):
            legend.set_bbox_to_anchor(corner, canvas.ax.transData)
        return canvas.ax

    def _methods(self) -> list[str]:
        sentences = [_ESTIMATED.format(" in each group," * self._grouped)]
        if self._tests is not None:
            how = [f"with the weight parameter rho = {self._rho:g}"] * bool(self._rho) + [
                "within strata"
            ] * self._stratified
            sentences.append(", ".join([f"The groups were compared by Gray's test {cite(GRAY)}", *how]) + ".")
        return sentences

    @property
    def _end(self) -> float:
        return max(entry.curve.end for entry in self._entries)

    def _summary(self) -> Summary:
        reading = at_times(self, np.array([self._quoted_time]))._reading()
        if self._tests is not None:
            reading += " " + read_tests(self._tests)
        return Summary("Cumulative incidence", reading, (), self.Tests, _ASSUMPTIONS, (GRAY, AALEN))

    def _r_value(self) -> RValue:
        causes, tests = ([], None) if self._tests is None else (list(self._tests.index), self._tests.to_numpy())
        names = [entry.name for entry in self._entries]
        return r_cuminc(names, [entry.curve.corners() for entry in self._entries], causes, tests)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Timepoints(Printed):
    """The result of `timepoints`: R's matrices ``est`` and ``var``, with a row per curve and a column per time.

    Examples
    --------
    >>> from crstats.cmprsk import cuminc, timepoints
    >>> float(timepoints(cuminc([1, 2, 3, 4], [1, 2, 0, 1]), 2).est.loc["1 1", 2])
    0.25
    """

    _labels: tuple[tuple[str, Label, Label], ...]  # name, group and cause
    _times: Floats
    _quoted_time: float
    _grouped: bool
    _values: Floats  # (estimate, variance) × curves × times

    @property
    def est(self) -> pd.DataFrame:
        """The estimates, missing after a group's last time."""
        return pd.DataFrame(self._values[0], self._names, self._times.copy(), copy=True)

    @property
    def var(self) -> pd.DataFrame:
        """Their variances."""
        return pd.DataFrame(self._values[1], self._names, self._times.copy(), copy=True)

    def tidy(self) -> pd.DataFrame:
        """One row per curve and time."""
        curves = zip(self._labels, *self._values, strict=True)
        tables = [_tidy_curve(group, cause, self._times, *values) for (_, group, cause), *values in curves]
        return pd.concat(tables, ignore_index=True)

    def to_text(self, digits: int = DIGITS) -> str:
        """What R's ``print`` shows, to so many `digits`."""
        lines = []
        for name, values in zip(("$est", "$var"), self._values, strict=True):
            lines += [name, *matrix_lines(values, self._names, self._columns, check_digits(digits)), ""]
        return "\n".join(lines)

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each estimate with a bar of one standard error either way, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        **options
            Those of every figure, such as ``percent`` and ``size``: see `FigureOptions`.
        """
        with figure(ax, options, xlabel="Time", ylabel="Probability ± standard error", shares="y") as canvas:
            for at, style in canvas.styles("series", self._names, lines=False).items():
                estimate, variance = self._values[:, at]
                bars = canvas.ax.errorbar(
                    self._times, estimate, np.sqrt(variance), fmt=_MARKERS[at % len(_MARKERS)], **style
                )
                canvas.key(bars, self._names[at])
        return canvas.ax

    def _methods(self) -> list[str]:
        return [_ESTIMATED.format(" in each group," * self._grouped)]

    @property
    def _names(self) -> list[str]:
        return [name for name, _, _ in self._labels]

    @property
    def _columns(self) -> list[str]:
        return [format_one(time, 15).strip() for time in self._times]

    def _reading(self) -> str:
        """At the latest of the times at which enough are at risk, or else at the earliest."""
        if not (known := ~np.isnan(self._values[0]).all(axis=0)).any():
            return "No time asked for lies within follow-up, so there are no estimates."
        early = self._times[known & (self._times <= self._quoted_time)]
        time = early.max() if len(early) else self._times[known].min()
        curves = [(group if self._grouped else None, cause) for _, group, cause in self._labels]
        reading = read_curves(curves, time, *self._values[..., np.argmax(self._times == time)])
        return reading if len(early) else f"{reading} Follow-up thins out after time {self._quoted_time:g}."

    def _summary(self) -> Summary:
        reading = self._reading()
        return Summary("Cumulative incidence at given times", reading, (), self.tidy(), _ASSUMPTIONS, (AALEN,))

    def _r_value(self) -> RValue:
        labels = {"dimnames": (self._names, self._columns)}
        return RValue({"est": RValue(self._values[0], labels), "var": RValue(self._values[1], labels)})


def _tidy_curve(group: Label, cause: Label, times: Floats, estimate: Floats, variance: Floats) -> pd.DataFrame:
    labels = {"group": [group] * len(times), "cause": [cause] * len(times)}
    return pd.DataFrame(labels | {"time": times, "estimate": estimate, "std_error": np.sqrt(variance)})


def at_times(fit: Cuminc, times: Floats) -> Timepoints:
    values = np.array([entry.curve.at(times) for entry in fit._entries]).transpose(1, 0, 2)
    values[..., times < 0] = np.nan
    labels = tuple((entry.name, entry.group, entry.cause) for entry in fit._entries)
    return Timepoints(
        n_dropped=fit.n_dropped,
        notes=fit.notes,
        _labels=labels,
        _times=times,
        _quoted_time=fit._quoted_time,
        _grouped=fit._grouped,
        _values=values,
    )


def fit_cuminc(cohort: Cohort, groups: Groups, strata: Groups, rho: float) -> Cuminc:
    rho = check_rho(rho)
    if len(groups.labels) > MAX_GROUPS:
        raise InputError(
            f"group has {len(groups.labels):,} distinct values, and the limit is {MAX_GROUPS:,}. "
            "If it is an ID or a measurement, choose another vector or bin it first."
        )
    tables = group_tables(cohort, groups)
    causes = [at for at in range(len(cohort.causes)) if any(table.failures[at].any() for table in tables)]
    curves = list(map(incidence_curves, tables))
    entries = tuple(
        _Entry(f"{r_label(group)} {r_label(cohort.causes[at])}", group, cohort.causes[at], own[at])
        for at in causes
        for group, own in zip(groups.labels if groups.columns else (1,), curves, strict=True)
    )
    tests, notes = None, []
    if len(tables) > 1:
        scorer = GrayScorer(stratum_tables(cohort, groups, strata, tables), range(len(tables)))
        scores = [scorer.scores(at, rho) for at in causes]
        # As R has it, a p-value below about 1e-16 is 0.
        values = [(score.statistic, 1 - (1 - score.pvalue), len(tables) - 1.0) for score in scores]
        tests = pd.DataFrame(values, [r_label(cohort.causes[at]) for at in causes], _TEST_COLUMNS)
        if (singular := tests["stat"].isna()).any():
            tests.loc[singular, ["stat", "pv"]] = _SINGULAR, 1.0
            notes.append(
                f"The variance of Gray's test of cause {listing(tests.index[singular])} is singular, so there is no "
                "test: stat = -1 and pv = 1 only mark that. Some group is never at risk beside the others at a "
                "failure. Merge groups or strata."
            )
        if beyond := [name for name, score in zip(tests.index, scores, strict=True) if score.overshoots]:
            notes.append(
                f"For cause {listing(beyond)}, the pooled incidence in Gray's test reaches 1 before the end of "
                "follow-up, so its p-value is unreliable. Merge small groups or strata."
            )
        for at, score in zip(causes, scores, strict=True):
            # A p-value too large to mislead gets no note, so that the printed text stays R's.
            if score.pvalue <= CUSTOMARY_LEVEL and (clauses := score.doubts()):
                notes.append(
                    f"The p-value for cause {listing([cohort.causes[at]])} may be too small: {'; '.join(clauses)}. "
                    "See crstats.gray_test."
                )
    elif groups.columns:
        notes.append(f"group is {listing(groups.labels)} in every row in use. With one group there is no test.")
    return Cuminc(
        n_dropped=cohort.n_dropped,
        notes=cohort.notes + tuple(map(warn, notes)),
        _entries=entries,
        _tests=tests,
        _quoted_time=reading_time(tables),
        _grouped=len(tables) > 1,
        _rho=rho,
        _stratified=len(strata.labels) > 1,
    )
