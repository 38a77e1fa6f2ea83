"""Cumulative incidence predicted from a Fine–Gray regression."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_times
from crstats._types import Floats, Integers, Label
from crstats.display._adjusted_plots import draw_adjusted_curves
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.display._wording import cause_name
from crstats.estimation._bands import normal_critical_value
from crstats.regression._predictions import MOST_CURVES_SHOWN, read_prediction
from crstats.regression._subdistribution._cumulative_hazard import CumulativeHazard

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

    def tidy(self) -> pd.DataFrame:
        """The curves at each failure time. With time-varying terms, at no more than 200 of them, evenly by rank."""
        steps = np.arange(len(self._time))
        if len(self._hazard.solution.state.model.multipliers) and len(steps) > _MOST_VARYING_TIMES:
            steps = np.linspace(0, steps[-1], _MOST_VARYING_TIMES).round().astype(int)
        return self._table(self._time[steps], steps)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curves at the given times. They are missing after the end of follow-up.

        Parameters
        ----------
        times : number or list of numbers
        """
        asked = check_times(times)
        return self._table(asked, np.searchsorted(self._time, asked, side="right") - 1)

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
        return self._hazard.solution.state.model.risk_sets.failure_time

    @property
    def _end(self) -> float:
        return float(self._hazard.solution.state.model.risk_sets.time[-1])

    def _table(self, times: Floats, steps: Integers) -> pd.DataFrame:
        """``steps`` holds the last failure time up to each of the times, or −1 before the first."""
        reached = np.maximum(steps, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = np.array([self._hazard.estimate(values)[reached] for values in self._covariates])
            error = np.sqrt([self._hazard.relative_variance(values, reached) for values in self._covariates])
            hazard[:, steps < 0], hazard[:, times > self._end] = 0.0, np.nan
            # Before the first failure the data gives this scale no limits.
            factor = np.where(steps < 0, np.nan, np.exp(normal_critical_value(self.confidence_level) * error))
            columns = {
                "estimate": -np.expm1(-hazard),
                "std_error": np.exp(-hazard) * hazard * error,
                "conf_low": -np.expm1(-hazard / factor),
                "conf_high": -np.expm1(-hazard * factor),
            }
        labels = {
            "group": np.repeat(np.array(self.groups, dtype=object), len(times)),
            "cause": pd.Series([self.cause]).repeat(hazard.size).array,
            "time": np.tile(times, len(self.groups)),
        }
        return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})

    def _summary(self) -> Summary:
        failures = self._hazard.solution.state.model.risk_sets.failures
        quartiles = np.unique(np.quantile(self._time, [0.25, 0.5, 0.75], weights=failures, method="inverted_cdf"))
        first = slice(MOST_CURVES_SHOWN)
        table = replace(self, groups=self.groups[first], _covariates=self._covariates[first]).at(quartiles)
        return Summary(
            "Cumulative incidence predicted by Fine–Gray regression",
            read_prediction(table, self._time_name, self.confidence_level),
            (("Levels", f"{len(self.groups):,}"), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            table,
            ASSUMPTIONS,
            (REFERENCE,),
        )
