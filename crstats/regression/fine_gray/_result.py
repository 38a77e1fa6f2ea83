"""The result of a Fine–Gray regression."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, UndefinedError, listing
from crstats._types import Floats, Integers, Label
from crstats.core._likelihood import Evaluation
from crstats.core._limits import risk_of_log_hazard
from crstats.core._steps import past_end, steps_until
from crstats.data._cohort import Cohort
from crstats.data._sample import as_sample
from crstats.display._references import FINE_GRAY
from crstats.display._summary import Summary, format_number
from crstats.display._wording import cause_name
from crstats.formula._covariates import Asked
from crstats.formula._time_varying import Terms, TimeFunction
from crstats.r.objects._cmprsk import r_crr
from crstats.r.objects._sampling import sampling_columns
from crstats.r.objects._values import RCall, RValue, r_frame
from crstats.regression._drift import Drift, transform_label, transformed
from crstats.regression._fit import RegressionFit
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import Coefficients
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard
from crstats.regression.fine_gray._model import Model
from crstats.regression.fine_gray._prediction import FineGrayPrediction, Levels
from crstats.regression.fine_gray._solution import Solution


@dataclass(frozen=True)
class Refit:
    """The call that made a fit. Functions of time that cannot be pickled stay behind, so that the fit can be."""

    call: Callable[..., "FineGrayFit"] | None
    time_varying: Mapping[Any, Any] | None

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps((self.call, self.time_varying))
        except (pickle.PicklingError, AttributeError, TypeError):
            return Refit, (None, None)
        return Refit, (self.call, self.time_varying)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayFit(RegressionFit):
    """The result of `fine_gray`. In R it is a ``crr`` object, or with strata a data frame.

    Attributes
    ----------
    cause : label
    strata, censoring_groups : tuple of column names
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
    strata: tuple[Label, ...]
    censoring_groups: tuple[Label, ...]
    n_event: int
    n_competing: int
    _model: Model
    _again: Refit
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
        """The sandwich covariance of the coefficients, which allows for the estimated weights and any clusters."""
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
            A value of each covariate, and of the strata, for each curve. A value in a dict may be a list.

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
        levels = self._levels(at, "at")
        for hazard, _ in levels.by_stratum():
            if not len(hazard.time):
                raise UndefinedError(
                    f"at: nobody in stratum {listing([self._strata.labels[hazard.stratum]])} fails from "
                    f"{listing([self.cause])}, so its incidence is estimated as 0, with no limits. Merge strata."
                )
        follow_up, notes = levels.follow_up(self._time_name, self._strata)
        return FineGrayPrediction(
            cause=self.cause,
            groups=levels.asked.labels,
            confidence_level=self.confidence_level,
            n_dropped=self.n_dropped,
            notes=self.notes + levels.asked.notes + notes + levels.warn_of_ties(self._time_name),
            _sampling=self._sampling,
            _model=self._model,
            _levels=levels,
            _follow_up=follow_up,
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
        times, slot_time = np.unique(sets.time, return_inverse=True)
        if len(times) == 1:
            raise UndefinedError("All failures from this cause share one time, so no change with time can be seen.")
        failures = np.bincount(slot_time, sets.failures)
        trend = (failures.cumsum() - failures / 2 if transform == "rank" else transformed(transform, times))[slot_time]
        drift = Drift(solution.fitted, solution.inverse, self._effects, self._scale, trend, sandwich=True)
        return self._proportionality(named, {self.cause: drift})

    @cached_property
    def _hazards(self) -> dict[int, CumulativeHazard]:
        """Of the strata asked for so far, with their variances."""
        return {}

    def _levels(self, at: Any, argument: str) -> Levels:
        strata, model = self._strata, self._terms
        parts: list[tuple[Floats, Asked]] = []
        for design in model.designs:
            own = {covariate.name for covariate in design.covariates}
            others = [each for each in model.covariates if each.name not in own]
            parts.append(design.encode(at, [*others, *strata.covariates], (), argument))
        stratum = strata.of(asked := parts[0][1], argument)
        for each in np.unique(stratum).tolist():
            self._hazards.setdefault(each, CumulativeHazard(self._solution, each))
        covariates = np.vstack([matrix for matrix, _ in parts]) - strata.offsets[:, stratum]
        return Levels(asked, covariates, stratum, self._hazards)

    def _refit(self, cohort: Cohort) -> "FineGrayFit":
        if self._again.call is None:
            raise InputError("This fit was unpickled without its functions of time. Call fine_gray again.")
        return self._again.call(as_sample(cohort), time_varying=self._again.time_varying)

    @property
    def _estimates(self) -> dict[Label, Coefficients]:
        solution = self._solution
        return {
            self.cause: Coefficients(solution.fitted.coefficients, solution.sandwich, self._infinite, solution.laws)
        }

    def _evaluations(self) -> Iterator[Evaluation]:
        return iter([self._solution.fitted])

    def _risk(self, table: pd.DataFrame, times: Floats, cause: int) -> Floats:
        self._refuse_infinite("risk")
        levels = self._levels(table, "data")
        levels.warn_of_ties(self._time_name)
        risk = np.zeros((len(levels.stratum), len(times)))
        for hazard, own in levels.by_stratum():
            columns = steps_until(hazard.time, times) - 1
            if len(reached := np.flatnonzero(columns >= 0)):
                log_hazard = hazard.logarithm(levels.covariates[:, own], columns[reached])
                risk[np.ix_(own, reached)] = risk_of_log_hazard(log_hazard)[0]
            risk[np.ix_(own, past_end(times, hazard.rows.time[-1]))] = np.nan
        return risk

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

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        return self._model.causes

    def _model_methods(self) -> list[str]:
        return self._model.methods()

    def _methods(self) -> list[str]:
        wald = f"Subdistribution hazard ratios were given with {100 * self.confidence_level:g}% Wald limits"
        return [*self._model.methods(), f"{wald} and two-sided p-values."]

    def _summary(self) -> Summary:
        return self._kept_summary

    @cached_property
    def _kept_summary(self) -> Summary:
        cause = cause_name(self.cause)
        facts = [
            ("Failures", f"{self.n_event:,} from {cause}, {self.n_competing:,} from other causes"),
            *self._model.facts(),
            ("Limits", f"{100 * self.confidence_level:g}%, from the sandwich variance"),
            ("Log pseudo-likelihood", format_number(self.log_likelihood)),
        ]
        summary = self._fit_summary(
            f"Fine–Gray regression of {cause}", facts, self._term_tests(), self._model.assumptions(), (FINE_GRAY,)
        )
        if not self._model.doubtful:
            return summary
        return replace(summary, reading=f"{summary.reading[:-1]}; but delayed entry may bias this fit (see the notes).")

    def _r_value(self) -> RValue:
        if len(self._strata.labels) > 1:  # crr has one baseline, from which R would predict
            return r_frame(self.tidy())
        fields = self._solution.crr_fields() | {"coef": self.coefficients.to_numpy(), "var": self.covariance.to_numpy()}
        given = {"terms": " + ".join(self._terms.names), "cause": str(self.cause)}
        call = RCall("fine_gray", given | sampling_columns(self._sampling))
        fields |= {"converged": not self._infinite.any(), "call": call, "n": self.n, "n_missing": self.n_dropped}
        return r_crr(fields, self._terms.names)
