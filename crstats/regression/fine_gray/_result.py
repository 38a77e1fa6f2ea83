"""The result of a Fine–Gray regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import reading_time
from crstats.core._likelihood import Evaluation
from crstats.core._limits import risk_of_log_hazard
from crstats.core._steps import past_end, steps_until
from crstats.data._risk_table import build_risk_table
from crstats.display._references import FINE_GRAY
from crstats.display._summary import Summary, format_number
from crstats.display._wording import cause_name
from crstats.formula._time_varying import Terms, TimeFunction
from crstats.r.objects._cmprsk import r_crr
from crstats.r.objects._values import RCall, RValue
from crstats.regression._drift import Drift, transform_label, transformed
from crstats.regression._fit import RegressionFit
from crstats.regression._predictions import FollowUp
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import Coefficients
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard
from crstats.regression.fine_gray._prediction import ASSUMPTIONS, FineGrayPrediction, warn_of_ties
from crstats.regression.fine_gray._solution import Solution


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayFit(RegressionFit):
    """The result of `fine_gray`. In R it is a ``crr`` object.

    Attributes
    ----------
    cause : label
    censoring_groups : tuple of column names
    confidence_level : float
    n, n_event, n_competing : int
        Subjects, failures from the cause, and failures from other causes.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.fine_gray(sample, "age + sex", cause="progression")
    >>> fit.n, fit.n_event, fit.n_competing
    (1384, 115, 860)
    """

    cause: Label
    censoring_groups: tuple[Label, ...]
    n_event: int
    n_competing: int
    _solution: Solution
    _infinite: Integers

    _HAZARD, _ONE_CAUSE = "subdistribution", True

    @property
    def coefficients(self) -> pd.Series:
        """The log subdistribution hazard ratios, by term."""
        estimate = np.where(self._infinite == 0, self._solution.coefficients, np.copysign(np.inf, self._infinite))
        return pd.Series(estimate, index=list(self._terms.names), name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The sandwich covariance of the coefficients, which allows for the estimated censoring weights."""
        finite = self._infinite == 0
        values = np.where(np.outer(finite, finite), self._solution.covariance, np.nan)
        return pd.DataFrame(values, index=list(self._terms.names), columns=list(self._terms.names))

    @property
    def log_likelihood(self) -> float:
        """The weighted log partial likelihood. It is no true likelihood: differences in it are not χ²."""
        return self._solution.fitted.loglik

    def predict(self, at: Any = None) -> FineGrayPrediction:
        """The cumulative incidence of the cause at given covariates, with pointwise limits and bands.

        Parameters
        ----------
        at : dict, list of dicts or DataFrame
            A value of each covariate for each curve. A value in a dict may be a list.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> fit = cr.fine_gray(sample, "age + sex", cause="progression")
        >>> fit.predict({"age": [50, 80], "sex": "F"}).at(240)[["group", "estimate"]].round(3)
                   group  estimate
        0  age=50, sex=F     0.154
        1  age=80, sex=F     0.094
        """
        self._refuse_infinite("predict")
        (matrix, levels), rows = self._terms.encode(at), self._solution.risk_sets.rows
        return FineGrayPrediction(
            cause=self.cause,
            groups=levels.labels,
            confidence_level=self.confidence_level,
            n_dropped=self.n_dropped,
            notes=self.notes + levels.notes + warn_of_ties(self._hazard, matrix, levels),
            _hazard=self._hazard,
            _covariates=matrix,
            _follow_up=FollowUp(self._time_name, reading_time([build_risk_table(rows, int(rows.status.max()))])),
            _time_name=self._time_name,
        )

    def check_proportionality(self, *, transform: TimeFunction = "rank") -> ProportionalityCheck:
        """Test, for each term and for all together, whether its effect drifts with time.

        Terms that already have a time-varying effect are left out.

        Parameters
        ----------
        transform : {"rank", "identity", "log", "sqrt"} or callable, default "rank"
            The function of time along which to look for a drift. "rank" is a time's rank among the failures.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> check = cr.fine_gray(sample, "age + sex", cause="progression").check_proportionality()
        >>> check.tidy().query("p_value < 0.05")["term"].tolist()
        ['age', 'GLOBAL']
        """
        self._refuse_infinite("check_proportionality")
        named, solution, sets = transform_label(transform, ["rank"]), self._solution, self._solution.risk_sets
        if len(sets.time) == 1:
            raise UndefinedError("All failures from this cause share one time, so no change with time can be seen.")
        trend = sets.failures.cumsum() - sets.failures / 2 if transform == "rank" else transformed(transform, sets.time)
        drift = Drift(solution.fitted, solution.inverse, self._effects, self._scale, trend, sandwich=True)
        return self._proportionality(named, {self.cause: drift})

    @cached_property
    def _hazard(self) -> CumulativeHazard:
        return CumulativeHazard(self._solution)

    @property
    def _estimates(self) -> dict[Label, Coefficients]:
        return {self.cause: Coefficients(self._solution.fitted.coefficients, self._solution.sandwich, self._infinite)}

    def _evaluations(self) -> Iterator[Evaluation]:
        return iter([self._solution.fitted])

    def _risk(self, table: pd.DataFrame, times: Floats, cause: int) -> Floats:
        self._refuse_infinite("risk")
        matrix, asked = self._terms.encode(table, argument="data")
        warn_of_ties(self._hazard, matrix, asked)
        sets = self._solution.risk_sets
        columns = steps_until(sets.time, times) - 1
        log_hazard = np.where(columns < 0, -np.inf, self._hazard.logarithm(matrix, np.maximum(columns, 0)))
        return np.where(past_end(times, sets.rows.time[-1]), np.nan, risk_of_log_hazard(log_hazard)[0])

    @property
    def _terms(self) -> Terms:
        return self._effects.model

    def _refuse_infinite(self, method: str) -> None:
        if self._infinite.any():
            infinite = listing(term for term, sign in zip(self._terms.names, self._infinite, strict=True) if sign)
            raise UndefinedError(
                f"{method} needs finite estimates, and that of {infinite} is infinite. Merge levels, or leave the "
                "term out."
            )

    def _covariates(self) -> tuple[Floats, Integers, Floats, Integers]:
        """What ``crr`` would be given, one row per subject: time, status, covariates and censoring group."""
        units, sets = self._solution.units, self._solution.risk_sets
        rows = np.repeat(np.arange(len(sets.rows)), 1 if sets.counts is None else sets.counts.astype(np.int64))
        groups = np.zeros(len(sets.rows), dtype=np.int8) if sets.groups is None else sets.groups
        status = np.where(sets.rows.status == sets.status, 1, 2 * (sets.rows.status > 0))
        covariates = self._solution.fitted.likelihood.matrix.T[rows] * units.spread + units.centre
        return sets.rows.time[rows], status[rows], covariates, groups[rows]

    def _summary(self) -> Summary:
        cause, censoring = cause_name(self.cause), ", ".join(map(str, self.censoring_groups))
        facts = [
            ("Failures", f"{self.n_event:,} from {cause}, {self.n_competing:,} from other causes"),
            ("Censoring weights", f"within {censoring}" if censoring else "from the whole sample"),
            ("Limits", f"{100 * self.confidence_level:g}%, from the sandwich variance"),
            ("Log pseudo-likelihood", format_number(self.log_likelihood)),
        ]
        return self._fit_summary(
            f"Fine–Gray regression of {cause}", facts, self._term_tests(), ASSUMPTIONS, (FINE_GRAY,)
        )

    def _r_value(self) -> RValue:
        fields = self._solution.crr_fields() | {"coef": self.coefficients.to_numpy(), "var": self.covariance.to_numpy()}
        call = RCall("fine_gray", {"terms": " + ".join(self._terms.names), "cause": str(self.cause)})
        fields |= {"converged": not self._infinite.any(), "call": call, "n": self.n, "n_missing": self.n_dropped}
        return r_crr(fields, self._terms.names)
