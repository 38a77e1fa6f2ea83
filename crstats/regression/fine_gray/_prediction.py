"""Cumulative incidence predicted from a Fine–Gray regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._errors import warn
from crstats._types import Floats, Integers, Label
from crstats.core._estimate import Estimate, Support, pointwise
from crstats.core._limits import RISK_FROM_LOG_HAZARD
from crstats.core._risk_sets import RiskSets
from crstats.display._references import FINE_GRAY
from crstats.display._summary import Summary
from crstats.formula._covariates import Asked
from crstats.regression._predictions import BAND_STARTS_AT, CurvesAtLevels
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard, HazardInfluence

ASSUMPTIONS = (
    "Subjects are independent.",
    "Each term multiplies the subdistribution hazard by a factor that is constant, or follows its function of time.",
    "Censoring is independent of failure and of the covariates, within any censoring groups.",
)
_MOST_VARYING_TIMES = 200
_MOST_LEVELS_CHECKED = 20
_NOTABLE_BIAS = 0.4  # in standard errors: 95% limits then cover 93%


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayPrediction(CurvesAtLevels):
    """The result of `FineGrayFit.predict`: one curve of cumulative incidence per set of covariate values.

    Limits and bands are symmetric in log(−log(1 − F)). They allow for the errors of the baseline, the coefficients and
    the censoring weights. With time-varying terms, `tidy` has no more than 200 of the failure times, evenly by rank.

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
    _hazard: CumulativeHazard
    _covariates: Floats  # coefficients × levels, standardised

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        return (self.cause,)

    @property
    def _sets(self) -> RiskSets:
        return self._hazard.solution.risk_sets

    def _estimate(self, group: int) -> Estimate:
        covariates, sets = self._covariates[:, group], self._sets
        influence, follow_up = HazardInfluence(self._hazard, covariates), (0.0, float(sets.rows.time[-1]))
        return Estimate(sets.time, self._hazard.path(covariates)[None], influence, RISK_FROM_LOG_HAZARD, follow_up)

    def _support(self, group: int) -> Support:
        sets, hazard = self._sets, np.exp(np.minimum(self._hazard.path(self._covariates[:, group]), 700))
        half_jump = np.exp(-hazard) * np.minimum(np.diff(hazard, prepend=0.0) / sets.failures, 1) / 2
        followed = RiskSets.over_rows(sets, np.ones(len(sets.rows)))  # without the carried rows
        return Support(followed, sets.failures.cumsum()[None], half_jump, BAND_STARTS_AT)

    def _values(self, group: int, times: Floats | None) -> dict[str, Any]:
        time = self._sets.time
        if times is None and not self._hazard.is_fixed and len(time) > _MOST_VARYING_TIMES:
            times = time[np.linspace(0, len(time) - 1, _MOST_VARYING_TIMES).round().astype(int)]
        return super()._values(group, times)

    def _values_of_all(self, times: Floats) -> dict[str, Floats]:
        def moments(slots: Integers) -> tuple[Floats, Floats]:
            covariates = self._covariates
            return self._hazard.logarithm(covariates, slots)[:, None], self._hazard.variance(covariates, slots)[:, None]

        grid = self._sets.time, self._sets.rows.time[-1]
        return pointwise(moments, (len(self.groups), 1), *grid, times, RISK_FROM_LOG_HAZARD, self.confidence_level)

    def _failures(self, group: int) -> tuple[Floats, Floats]:
        return self._sets.time, self._sets.failures

    def _summary(self) -> Summary:
        return self._prediction_summary("Fine–Gray", ASSUMPTIONS, (FINE_GRAY,))


def warn_of_ties(cumulative: CumulativeHazard, covariates: Floats, asked: Asked) -> tuple[str, ...]:
    """A step h of tied failures is a share of the risk set, so 1 − exp(−h) falls short of it by about h²/2."""
    sets, worst, found = cumulative.solution.risk_sets, _NOTABLE_BIAS, None
    if sets.failures.max() <= 1:
        return ()
    # Of very many levels, some from the lowest risk to the highest stand for the rest.
    by_risk = np.argsort(cumulative.logarithm(covariates, np.array([len(sets.time) - 1]))[:, 0], kind="stable")
    for level in by_risk[np.unique(np.linspace(0, len(by_risk) - 1, _MOST_LEVELS_CHECKED).astype(int))]:
        with np.errstate(all="ignore"):
            hazard = np.exp(cumulative.path(covariates[:, level]))
            shortfall = np.cumsum(np.diff(hazard, prepend=0.0) ** 2 * (1 - 1 / sets.failures)) / 2
            # The number of failures bounds the precision, which spares most curves their variance.
            bound = np.nan_to_num(shortfall / hazard * np.sqrt(sets.failures.cumsum()))
        if bound[step := int(bound.argmax())] > worst:
            error = hazard[step] * np.sqrt(cumulative.variance(covariates[:, [level]], np.array([step])).item())
            if shortfall[step] > worst * error > 0:
                worst, found = shortfall[step] / error, (level, sets.time[step])
    if found is None:
        return ()
    return (
        warn(
            f"Tied failure times bias this prediction: at {asked.labels[found[0]]} and time {found[1]:g} the risk is "
            f"too low by roughly {worst:.1f} standard errors, so its limits often miss. Use finer times, or predict "
            "from cause_specific_cox, which allows for ties."
        ),
    )
