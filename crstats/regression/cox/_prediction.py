"""Cumulative incidences predicted by Cox models, and what their contrasts share with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from crstats._errors import warn
from crstats._progress import progress
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import FEW_AT_RISK, trusted_until
from crstats.core._estimate import Estimate, Support, pointwise
from crstats.core._limits import PROBABILITY, Scale
from crstats.core._steps import past_end, steps_until
from crstats.core._sums import quotient
from crstats.data._units import with_unit
from crstats.display._references import AALEN_JOHANSEN, CHENG, MCKEAGUE, cite
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.regression._predictions import BAND_STARTS_AT, CurvesAtLevels
from crstats.regression.cox._hazards import Levels, StratumHazards
from crstats.regression.cox._level_errors import Errors
from crstats.regression.cox._many_levels import incidences_at, moments_at
from crstats.regression.cox._named import ASSUMPTIONS, HELD_CONSTANT, MOST_LEVELS_CHECKED, NamedCox, describe_levels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxCurves(CurvesAtLevels):
    """The incidences at each level, or what a subclass makes of them. They are computed when asked for."""

    _levels: Levels
    _sample_causes: tuple[Label, ...]
    _errors: Errors
    _trusted_until: dict[int, float]  # by stratum: later, too few clusters are at risk for a band
    _model_methods: tuple[str, ...]

    @property
    def _scale(self) -> Scale:
        return PROBABILITY

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        return self._sample_causes

    def _estimate(self, group: int) -> Estimate:
        return self._errors.estimate(self._levels[group], self._scale)

    def _support(self, group: int) -> Support:
        level = self._levels[group]
        stratum = level.stratum
        weight = quotient(stratum.mass.sum(axis=1), stratum.failures.sum(axis=1)) if self._errors.rows else np.ones(1)
        half_jump = level.survival_before * np.minimum(weight[:, None] * level.per_failure(), 1.0) / 2
        at_risk = stratum.at_risk * (stratum.time <= self._trusted_until[stratum.position])
        return Support(at_risk, stratum.failures.cumsum(axis=1), half_jump, BAND_STARTS_AT)

    def _prediction_methods(self, what: str, limits: str) -> tuple[str, ...]:
        """The model's sentences, and how ``what`` and its ``limits`` came from it."""
        errors = "from the influence of each observation" if self._errors.rows else "by the delta method"
        if self.groups == ("all",):
            source = f"the Aalen–Johansen estimator {cite(AALEN_JOHANSEN)}"
        else:
            where = describe_levels(self._levels.asked.labels)
            source = f"the product-limit formula applied to the fitted hazards at {where} {cite(CHENG)}"
        return (
            *self._model_methods,
            f"{what} came from {source}, with standard errors {errors} and {100 * self.confidence_level:g}% pointwise "
            f"limits {limits}.",
        )

    def _from_incidences(self, incidences: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        return incidences, np.einsum("njjt->njt", covariances)

    def _failures(self, group: int) -> tuple[Floats, Floats]:
        stratum = self._levels[group].stratum
        return stratum.time, stratum.failures.sum(axis=0)

    def _values_of_all(self, times: Floats) -> dict[str, Floats]:
        levels, found = self._levels, dict[str, Floats]()
        if (root := self._errors.root) is None:
            return self._values_one_by_one(times)

        def moments(stratum: StratumHazards, own: Integers, columns: Integers) -> tuple[Floats, Floats]:
            risk, covariates = levels.risk[own], levels.covariates[own]
            value, variance = self._from_incidences(*moments_at(stratum, risk, columns, covariates, root, advance))
            return value, np.where(variance < 1e-15 * value**2, 0.0, variance)

        with progress("Predictions", len(levels)) as advance:
            for stratum, own in levels.by_stratum():
                there = partial(moments, stratum, own), (len(own), len(self._all_curves)), stratum.time, stratum.end
                for name, values in pointwise(*there, times, self._scale, self.confidence_level).items():
                    found.setdefault(name, np.empty((len(levels), *values.shape[1:])))[own] = values
        return found

    def _values_one_by_one(self, times: Floats) -> dict[str, Floats]:
        """Robust errors take a pass over the rows for each distinct level."""
        patterns = np.column_stack([self._levels.stratum, self._levels.covariates])
        _, distinct, position = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
        found = []
        with progress("Predictions", len(distinct)) as advance:
            for level in distinct:
                found.append(self._estimate(level).at(times, self.confidence_level))
                advance(1)
        return {name: np.array([each[name] for each in found])[position.ravel()] for name in found[0]}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxPrediction(CoxCurves):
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

    def _methods(self) -> Sequence[str]:
        return self._prediction_methods("Predicted cumulative incidences", "on the log(−log) scale")

    def _summary(self) -> Summary:
        return self._prediction_summary("Cox", (*ASSUMPTIONS, HELD_CONSTANT), (CHENG, MCKEAGUE))


def curve_fields(cox: NamedCox, at: Any, fit: Result) -> dict[str, Any]:
    """The fields of `CoxCurves` but for the confidence level."""
    levels = _checked_levels(cox, at, "at")
    follow_up, caveats = cox.check_follow_up(levels)
    return {
        "groups": levels.asked.labels,
        "_time_name": cox.time_name,
        "_levels": levels,
        "_sample_causes": cox.all_causes,
        "_errors": cox.errors,
        "_trusted_until": {at: trusted_until(cox.risk_table(at)) for at in np.unique(levels.stratum).tolist()},
        "_model_methods": cox.methods(optional=True),
        "_sampling": fit._sampling,
        "_follow_up": follow_up,
        "n_dropped": fit.n_dropped,
        "notes": fit.notes + levels.asked.notes + caveats + _capping_note(levels, cox.time_name),
    }


def risk_of(cox: NamedCox, table: Any, times: Floats, cause: int) -> Floats:
    """Rows × times, with the warnings of a prediction."""
    levels = _checked_levels(cox, table, "data")
    cox.check_follow_up(levels, with_errors=False)
    _capping_note(levels, cox.time_name, only_warnings=True)
    risk = np.zeros((len(levels), len(times)))
    with progress("Risks", len(levels)) as advance:
        for stratum, own in levels.by_stratum():
            columns = steps_until(stratum.time, times) - 1
            if len(reached := np.flatnonzero(columns >= 0)):
                incidences = incidences_at(stratum, levels.risk[own], columns[reached], advance)
                risk[np.ix_(own, reached)] = incidences[:, cause]
            risk[np.ix_(own, past_end(times, stratum.end))] = np.nan
    return risk


def _checked_levels(cox: NamedCox, at: Any, argument: str) -> Levels:
    cox.require_all_causes("A cumulative incidence")
    levels = cox.levels(at, argument)
    if (infinite := cox.model.infinite[cox.model.layout].any(axis=0)).any():
        patterns = np.column_stack([levels.stratum, levels.covariates[:, infinite]])
        for level in (levels[at] for at in np.sort(np.unique(patterns, axis=0, return_index=True)[1])):
            for cause, failures in enumerate(level.stratum.failures):
                cox.require_finite(level, cause, failures > 0)
    return levels


def _capping_note(levels: Levels, time_name: str, *, only_warnings: bool = False) -> tuple[str, ...]:
    """A caveat for a level whose hazards add up to more than 1 while its survival is still above 1%."""
    for stratum, own in levels.by_stratum():
        risk, hazard = levels.risk[own], stratum.gradual + stratum.step
        # At the end of follow-up this is common and harmless. Before others enter, it throws their data away.
        serious = np.maximum.accumulate(stratum.at_risk[::-1])[::-1] >= np.maximum(2 * stratum.at_risk, FEW_AT_RISK)
        spent = hazard.cumsum(axis=1) - hazard
        for slot in np.flatnonzero((risk.max(axis=0) @ stratum.step > 1 + 1e-9) & (serious | (not only_warnings))):
            alive = risk @ spent[:, slot] < -np.log(0.01)
            own, risk = own[alive], risk[alive]
            for level in (levels[at] for at in own[risk @ stratum.step[:, slot] > 1 + 1e-9][:MOST_LEVELS_CHECKED]):
                if level.survival_before[slot] > 0.01:
                    note = (
                        f"At {level.label}, the hazards at {with_unit(time_name, stratum.time[slot])} add up to more "
                        "than 1 and were capped, as few similar subjects were at risk. From there on the estimates "
                        "and limits are rough."
                    )
                    return (warn(note) if serious[slot] else note,)
    return ()
