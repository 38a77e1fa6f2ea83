"""Curves at given covariates, with pointwise limits and bands: predicted incidences and their contrasts."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import DEFAULT_SEED, as_generator, check_choice, check_interval, check_times
from crstats._errors import UndefinedError, warn
from crstats._types import Floats, Interval, Label, Seed
from crstats.core._at_risk import FEW_AT_RISK
from crstats.core._bands import band_critical_values, log_log_limits, normal_critical_value
from crstats.core._steps import step_values
from crstats.display._adjusted_plots import draw_adjusted_curves
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.regression._predictions import MOST_CURVES_SHOWN, FollowUp, read_prediction
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._process import IncidenceProcess
from crstats.regression.cox._setting import ASSUMPTIONS, CHENG, HELD_CONSTANT, MCKEAGUE, Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CoxPrediction"]

_FEW_FAILURES = 10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AdjustedCurves(Result):
    """Functions of the incidences, one or several per covariate level. They are computed when asked for."""

    confidence_level: float
    _levels: tuple[Level, ...]
    _root: Floats
    _follow_up: FollowUp

    @property
    def groups(self) -> tuple[str, ...]:
        """The labels of the covariate levels, such as ``"age=60, sex=F"``, or "all" without covariates."""
        return tuple(level.label for level in self._levels)

    def tidy(self) -> pd.DataFrame:
        """The estimates, standard errors and pointwise limits at every failure time."""
        return self._pointwise(self._levels, None)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The estimates, standard errors and pointwise limits at given times. Past the follow-up they are NaN.

        Parameters
        ----------
        times : number or list of numbers
        """
        return self._pointwise(self._levels, check_times(times))

    def bands(
        self, *, interval: Interval | None = None, n_resamples: int = 1000, rng: Seed = DEFAULT_SEED
    ) -> pd.DataFrame:
        """Bands that each hold their whole curve with the stated confidence (Cheng, Fine and Wei, 1998).

        A band starts once its curve rests on ten failures (for a ratio, five from each cause), and ends at the last
        failure with ten subjects at risk. With less data than that, it covers all failures and comes with a warning.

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
            Like `tidy`, without ``std_error``. A row holds until the next, and each band's first and last rows are
            its range.
        """
        window = check_interval(interval)
        # Each level gets the same draws, so that its band does not depend on which others were asked for.
        seed = int(as_generator(rng).integers(1 << 63))
        parts = [part for level in self._levels for part in self._bands(level, window, n_resamples, seed)]
        if not parts:
            raise UndefinedError(
                f"There is no band{'' if interval is None else f' in interval={interval!r}'}: a band runs from the "
                "tenth failure or so to the last with ten subjects at risk. Use .at(times) elsewhere."
            )
        return pd.concat(parts, ignore_index=True)

    @abstractmethod
    def _curves(self, process: IncidenceProcess) -> tuple[Floats, Floats]:
        """The estimates and their variances, curves × times."""

    @abstractmethod
    def _errors(self, errors: Floats, incidence: Floats) -> Floats:
        """The errors of the curves from those of the incidences, both size × curves or causes × times."""

    @abstractmethod
    def _limits(self, estimate: Floats, std_error: Floats, critical: float) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _widened(self, low: Floats, high: Floats, half_jumps: Floats) -> tuple[Floats, Floats]:
        """A band, curves × times, from its limits and half of what one failure adds to each cause's incidence."""

    @abstractmethod
    def _failures_so_far(self, level: Level) -> Floats:
        """Curves × times: the number of failures that decides where a band can start."""

    @abstractmethod
    def _keys(self, curve: int) -> dict[str, Label]:
        """The columns that tell a level's curves apart."""

    @property
    def _before_failures(self) -> float:
        return 0.0

    def _estimates(self, level: Level) -> tuple[IncidenceProcess, Floats, Floats]:
        process = IncidenceProcess(level, self._root)
        estimate, variance = self._curves(process)
        # Where nothing is left to chance, the running sums leave rounding error.
        largest = np.fmax.accumulate(variance, axis=1)
        return process, estimate, np.sqrt(np.where(variance < 1e-12 * np.minimum(largest, 1), 0.0, np.abs(variance)))

    def _pointwise(self, levels: tuple[Level, ...], times: Floats | None) -> pd.DataFrame:
        critical = normal_critical_value(self.confidence_level)
        parts = []
        for level in levels:
            time, (_, *curves) = level.stratum.time, self._estimates(level)
            values = np.array(curves)
            if times is not None:
                values = step_values(time, values, times, before=self._before_failures, end=level.stratum.end)
            for curve, (estimate, std_error) in enumerate(zip(*values, strict=True)):
                low, high = self._limits(estimate, std_error, critical)
                columns = {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}
                parts.append(self._table(level, curve, time if times is None else times, columns))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _table(self, level: Level, curve: int, time: Floats, columns: dict[str, Floats]) -> pd.DataFrame:
        keys = {name: pd.Series([label]).repeat(len(time)).array for name, label in self._keys(curve).items()}
        return pd.DataFrame({"group": level.label, **keys, "time": time, **columns})

    def _bands(self, level: Level, window: tuple[float, float], n_resamples: int, seed: int) -> Iterator[pd.DataFrame]:
        time = level.stratum.time
        process, estimate, std_error = self._estimates(level)
        ranges = self._band_ranges(level, std_error, window)
        scale = np.zeros(std_error.shape)
        for curve, (columns, _) in ranges.items():
            scale[curve, columns] = std_error[curve, columns]
        used = np.flatnonzero((scale > 0).any(axis=0))
        if len(used) == 0:
            return
        draw, incidence = process.simulator(used), process.incidence[:, used]
        critical = band_critical_values(
            lambda generator, size: self._errors(draw(generator, size), incidence),
            scale[:, used],
            confidence_level=self.confidence_level,
            n_resamples=n_resamples,
            rng=seed,
            width=len(incidence) * (int(used[-1]) + 1),
        )
        # The true curve goes on moving between the jumps of its estimate. As in the bands without covariates, half
        # of one failure's jump on each side allows for that.
        limits = np.array(list(map(self._limits, estimate, std_error, critical)))
        half_jumps = level.survival_before() * np.minimum(level.per_failure(), 1.0) / 2
        low, high = self._widened(limits[:, 0], limits[:, 1], half_jumps)
        for curve, (columns, stop) in ranges.items():
            shown = np.maximum(time[columns], window[0])
            if stop > shown[-1]:
                columns, shown = np.append(columns, columns[-1]), np.append(shown, stop)
            values = {"estimate": estimate, "conf_low": low, "conf_high": high}
            yield self._table(level, curve, shown, {name: value[curve, columns] for name, value in values.items()})

    def _band_ranges(
        self, level: Level, std_error: Floats, window: tuple[float, float]
    ) -> dict[int, tuple[Any, float]]:
        """For each curve with a band, the columns that it covers and the time at which it ends."""
        time = level.stratum.time
        first, after = np.searchsorted(time, window, side="right")
        followed = np.flatnonzero(level.stratum.at_risk >= FEW_AT_RISK).max(initial=-1)
        ranges = {}
        for curve, failures in enumerate(self._failures_so_far(level)):
            trusted = np.arange(np.searchsorted(failures, _FEW_FAILURES), followed + 1)
            if len(trusted) == 0 and len(trusted := np.flatnonzero(std_error[curve] > 0)):
                named = ", ".join(map(str, [level.label, *self._keys(curve).values()]))
                warn(f"The band for {named} rests on too few failures or subjects, so it may well miss the curve.")
            columns = trusted[(trusted >= first - 1) & (trusted < after)]
            if len(columns) and window[0] <= time[trusted[-1]]:
                ranges[curve] = columns, min(window[1], float(time[trusted[-1]]))
        return ranges

    def _overview(self) -> pd.DataFrame:
        """The first levels at a few times, that of the reading among them."""
        levels = self._levels[:MOST_CURVES_SHOWN]
        time = np.concatenate([level.stratum.time for level in levels])
        failures = np.concatenate([level.stratum.failures.sum(axis=0) for level in levels])
        return self._pointwise(levels, self._follow_up.overview_times(time, failures))

    def _draw(self, ax: "Axes | None", limits: str, ylabel: str, **options: Any) -> "Axes":
        check_choice("limits", limits, ("auto", "pointwise", "band", "both", "none"))
        table = self.tidy()
        if limits == "auto":
            n_curves = len(table[table.columns.intersection(["group", "cause"])].drop_duplicates())
            limits = "pointwise" if n_curves <= MOST_CURVES_SHOWN else "none"
        return draw_adjusted_curves(
            ax,
            table,
            self.bands() if limits in ("band", "both") else None,
            {level.label: level.stratum.end for level in self._levels},
            pointwise=limits in ("pointwise", "both"),
            confidence_level=self.confidence_level,
            xlabel=self._follow_up.time_name,
            ylabel=ylabel,
            **options,
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxPrediction(AdjustedCurves):
    """The cumulative incidence of each cause at given covariates, from `CoxFit.predict`.

    Its tables have the columns ``group`` (the covariate level), ``cause``, ``time``, ``estimate``, ``std_error``,
    ``conf_low`` and ``conf_high``. Limits are symmetric in log(−log), and NaN where the estimate is 0 or 1.

    Attributes
    ----------
    causes : tuple
    confidence_level : float

    References
    ----------
    Cheng, S. C., Fine, J. P. and Wei, L. J. (1998). Prediction of cumulative incidence function under the
    proportional hazards model. Biometrics 54, 219–228.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> predicted = cr.cause_specific_cox(sample, "age + sex").predict({"age": 60, "sex": "F"})
    >>> predicted.at(120)[["cause", "estimate", "std_error"]].round(3)
             cause  estimate  std_error
    0  progression     0.075      0.012
    1        death     0.255      0.018
    """

    causes: tuple[Label, ...]

    def plot(
        self, ax: "Axes | None" = None, *, limits: Literal["auto", "pointwise", "band", "both", "none"] = "auto"
    ) -> "Axes":
        """Draw the curves, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "band", "both", "none"}
            "auto" shades pointwise limits for up to six curves.
        """
        return self._draw(ax, limits, "Predicted cumulative incidence", start=0.0)

    def _curves(self, process: IncidenceProcess) -> tuple[Floats, Floats]:
        return process.incidence, process.covariances([(cause, cause) for cause in range(len(self.causes))])

    def _errors(self, errors: Floats, incidence: Floats) -> Floats:
        return errors

    def _limits(self, estimate: Floats, std_error: Floats, critical: float) -> tuple[Floats, Floats]:
        return log_log_limits(estimate, std_error, critical)

    def _widened(self, low: Floats, high: Floats, half_jumps: Floats) -> tuple[Floats, Floats]:
        return np.maximum(low - half_jumps, 0.0), np.minimum(high + half_jumps, 1.0)

    def _failures_so_far(self, level: Level) -> Floats:
        return np.cumsum(level.stratum.failures, axis=1)

    def _keys(self, curve: int) -> dict[str, Label]:
        return {"cause": self.causes[curve]}

    def _summary(self) -> Summary:
        table = self._overview()
        return Summary(
            "Cumulative incidence predicted by Cox regression",
            read_prediction(table, len(self.causes), self.groups, self._follow_up, self.confidence_level),
            (("Levels", f"{len(self.groups):,}"), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            table,
            (*ASSUMPTIONS, HELD_CONSTANT),
            (CHENG, MCKEAGUE),
        )


def curve_fields(setting: Setting, at: Any, fit: Result) -> dict[str, Any]:
    """The fields of `AdjustedCurves` but for the confidence level."""
    setting.require_all_causes("A cumulative incidence")
    levels, notes = setting.levels(at)
    for level in levels:
        for cause, failures in enumerate(level.stratum.failures):
            setting.require_finite(level, cause, failures > 0)
    follow_up, caveats = setting.follow_up(levels)
    return {
        "_levels": tuple(levels),
        "_root": setting.model.covariance_root(range(len(setting.causes))),
        "_follow_up": follow_up,
        "n_dropped": fit.n_dropped,
        "notes": fit.notes + notes + caveats + _capping_note(levels),
    }


def predict(setting: Setting, at: Any, confidence_level: float, fit: Result) -> CoxPrediction:
    return CoxPrediction(causes=setting.causes, confidence_level=confidence_level, **curve_fields(setting, at, fit))


def _capping_note(levels: list[Level]) -> tuple[str, ...]:
    for level in levels:
        over, at_risk = level.increments().sum(axis=0) > 1 + 1e-9, level.stratum.at_risk
        if over.any() and level.survival_before()[first := int(over.argmax())] > 0.01:
            note = (
                f"At {level.label}, the hazards at time {level.stratum.time[first]:g} add up to more than 1 and were "
                "capped, as few similar subjects were at risk. From there on the estimates and limits are rough."
            )
            # At the end of follow-up this is common and harmless. Before others enter, it throws their data away.
            return (warn(note) if at_risk[first:].max() >= max(2 * at_risk[first], FEW_AT_RISK) else note,)
    return ()
