"""Cumulative incidence predicted from a Fine–Gray regression."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_times
from crstats._errors import warn
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import reading_time
from crstats.core._bands import normal_critical_value
from crstats.core._steps import snap_times, steps_until
from crstats.data._risk_table import build_risk_table
from crstats.display._adjusted_plots import draw_adjusted_curves
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.display._wording import cause_name
from crstats.regression._predictions import MOST_CURVES_SHOWN, FollowUp, read_prediction
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["FineGrayPrediction"]

ASSUMPTIONS = (
    "Subjects are independent.",
    "Each term multiplies the subdistribution hazard by a factor that is constant, or follows its function of time.",
    "Censoring is independent of failure and of the covariates, within any censoring groups.",
)
REFERENCE = (
    "Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a competing risk. "
    "Journal of the American Statistical Association 94, 496–509."
)
_MOST_VARYING_TIMES = 200
_NOTABLE_BIAS = 0.4  # in standard errors: 95% limits then cover 93%


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayPrediction(Result):
    """The result of `FineGrayFit.predict`: one curve of cumulative incidence per set of covariate values.

    The intervals are pointwise and symmetric in log(−log(1 − F)). They allow for the errors of the baseline, the
    coefficients and the censoring weights.

    Attributes
    ----------
    cause : label
    groups : tuple of str
        The covariate values of each curve.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.fine_gray(sample, "sex", cause="progression").predict({"sex": ["F", "M"]}).groups
    ('sex=F', 'sex=M')
    """

    cause: Label
    groups: tuple[str, ...]
    confidence_level: float
    _hazard: CumulativeHazard
    _covariates: Floats  # curves × terms, standardised
    _time_name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "notes", self.notes + self._warn_of_ties())

    def tidy(self) -> pd.DataFrame:
        """The curves at each failure time. With time-varying terms, at no more than 200 of them, evenly by rank."""
        steps = np.arange(len(self._time))
        if len(self._hazard.solution.state.likelihood.multipliers) and len(steps) > _MOST_VARYING_TIMES:
            steps = np.linspace(0, steps[-1], _MOST_VARYING_TIMES).round().astype(int)
        return self._table(self._time[steps], steps)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curves at the given times. They are missing after the end of follow-up.

        Parameters
        ----------
        times : number or list of numbers
        """
        asked = check_times(times)
        return self._table(asked, steps_until(self._time, asked) - 1)

    def plot(self, ax: "Axes | None" = None, *, limits: Literal["auto", "pointwise", "none"] = "auto") -> "Axes":
        """Draw the curves, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "none"}
            "auto" shades pointwise limits for up to six curves.
        """
        check_choice("limits", limits, ("auto", "pointwise", "none"))
        return draw_adjusted_curves(
            ax,
            self.tidy().drop(columns="cause"),
            None,
            dict.fromkeys(self.groups, self._end),
            pointwise=limits == "pointwise" or (limits == "auto" and len(self.groups) <= MOST_CURVES_SHOWN),
            confidence_level=self.confidence_level,
            xlabel=self._time_name,
            ylabel=f"Predicted cumulative incidence of {cause_name(self.cause)}",
            start=0.0,
        )

    @property
    def _time(self) -> Floats:
        return self._hazard.solution.state.risk_sets.time

    @property
    def _end(self) -> float:
        return float(self._hazard.solution.state.risk_sets.rows.time[-1])

    def _table(self, times: Floats, steps: Integers, curves: slice = slice(None)) -> pd.DataFrame:
        """``steps`` holds the last failure time up to each of the times, or −1 before the first."""
        reached, groups, covariates = np.maximum(steps, 0), self.groups[curves], self._covariates[curves]
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = np.array([self._hazard.estimate(values)[reached] for values in covariates])
            error = np.sqrt([self._hazard.relative_variance(values, reached) for values in covariates])
            hazard[:, steps < 0], hazard[:, snap_times(np.array([self._end]), times) > self._end] = 0.0, np.nan
            # Before the first failure the data gives this scale no limits.
            factor = np.where(steps < 0, np.nan, np.exp(normal_critical_value(self.confidence_level) * error))
            columns = {
                "estimate": -np.expm1(-hazard),
                "std_error": np.exp(-hazard) * hazard * error,
                "conf_low": -np.expm1(-hazard / factor),
                "conf_high": -np.expm1(-hazard * factor),
            }
        labels = {
            "group": np.repeat(np.array(groups, dtype=object), len(times)),
            "cause": pd.Series([self.cause]).repeat(hazard.size).array,
            "time": np.tile(times, len(groups)),
        }
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def _warn_of_ties(self) -> tuple[str, ...]:
        """A step h of tied failures is a share of the risk set, so 1 − exp(−h) falls short of it by about h²/2."""
        failures = self._hazard.solution.state.risk_sets.failures
        if failures.max() <= 1:
            return ()
        worst, found = _NOTABLE_BIAS, None
        for group, values in zip(self.groups, self._covariates, strict=True):
            with np.errstate(all="ignore"):
                hazard = self._hazard.estimate(values)
                shortfall = np.cumsum(np.diff(hazard, prepend=0.0) ** 2 * (1 - 1 / failures)) / 2
                # The number of failures bounds the precision, which spares most curves their variance.
                bound = np.nan_to_num(shortfall / hazard * np.sqrt(failures.cumsum()))
            if bound[step := int(bound.argmax())] > worst:
                error = hazard[step] * np.sqrt(self._hazard.relative_variance(values, np.array([step]))[0])
                if shortfall[step] > worst * error:
                    worst, found = shortfall[step] / error, (group, self._time[step])
        if found is None:
            return ()
        return (
            warn(
                f"Tied failure times bias this prediction: at {found[0]} and time {found[1]:g} the risk is too low by "
                f"roughly {worst:.1f} standard errors, so its limits often miss. Use finer times, or predict from "
                "cause_specific_cox, which allows for ties."
            ),
        )

    def _summary(self) -> Summary:
        sets = self._hazard.solution.state.risk_sets
        follow_up = FollowUp(self._time_name, reading_time([build_risk_table(sets.rows, int(sets.rows.status.max()))]))
        times = follow_up.overview_times(self._time, sets.failures)
        table = self._table(times, steps_until(self._time, times) - 1, slice(MOST_CURVES_SHOWN))
        return Summary(
            "Cumulative incidence predicted by Fine–Gray regression",
            read_prediction(table, 1, self.groups, follow_up, self.confidence_level),
            (("Levels", f"{len(self.groups):,}"), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            table,
            ASSUMPTIONS,
            (REFERENCE,),
        )
