"""Cumulative incidence predicted from a Fine–Gray regression."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._errors import listing, warn
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import entry_notes, first_entry, has_thin_stretch, reading_time
from crstats.core._curves import MOST_CURVES_SHOWN
from crstats.core._estimate import Estimate, Support, pointwise
from crstats.core._leverage import is_rough, is_unknown
from crstats.core._limits import RISK_FROM_LOG_HAZARD
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._units import with_unit
from crstats.display._references import FINE_GRAY, LIN, cite
from crstats.display._summary import Summary
from crstats.formula._covariates import Asked
from crstats.regression._fit import Strata
from crstats.regression._predictions import BAND_STARTS_AT, CurvesAtLevels, FollowUp
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard, HazardInfluence
from crstats.regression.fine_gray._model import ASSUMPTIONS as ASSUMPTIONS
from crstats.regression.fine_gray._model import Model

_MOST_VARYING_TIMES = 200
_MOST_LEVELS_CHECKED = 20
_NOTABLE_BIAS = 0.4  # in standard errors: 95% limits then cover 93%


@dataclass(frozen=True)
class Levels:
    """The covariate values that were asked for."""

    asked: Asked
    covariates: Floats  # coefficients × levels, standardised, less the offsets of each level's stratum
    stratum: Integers
    hazards: Mapping[int, CumulativeHazard]

    def __getitem__(self, level: int) -> tuple[CumulativeHazard, Floats]:
        return self.hazards[int(self.stratum[level])], self.covariates[:, level]

    def by_stratum(self) -> Iterator[tuple[CumulativeHazard, Integers]]:
        order = np.argsort(self.stratum, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(self.stratum.take(order))) + 1):
            yield self[own[0]][0], own

    def follow_up(self, time_name: str, strata: Strata) -> tuple[FollowUp, tuple[str, ...]]:
        """What readings need, and warnings if few subjects or clusters are behind some level."""
        shown = [self.hazards[each] for each in np.unique(self.stratum[:MOST_CURVES_SHOWN]).tolist()]
        tables: list[RiskTable] = [build_risk_table(each.rows, int(each.rows.status.max())) for each in shown]
        entries = {
            first_entry(table) or each.solution.risk_sets.origin for table, each in zip(tables, shown, strict=True)
        }
        follow_up = FollowUp(time_name, reading_time(tables), tuple(sorted(entries)), has_thin_stretch(tables))
        labels = [strata.labels[each.stratum] for each in shown] if strata.covariates else None
        notes = entry_notes(tables, labels, time_name=time_name) if labels and follow_up.is_thin else ()
        laws = {
            label: self[at][0].law(self[at][1]) for at, label in enumerate(self.asked.labels[:_MOST_LEVELS_CHECKED])
        }
        if not (rough := [label for label, law in laws.items() if is_rough(law) or is_unknown(law)]):
            return follow_up, notes
        note = (
            f"The prediction at {listing(rough, 3)} rests on fewer than four clusters, as when a stratum is a cluster. "
            "Errors come from the differences between clusters, so its standard errors are too small, and its limits "
            "are rough or missing."
        )
        return follow_up, (*notes, warn(note))

    def warn_of_ties(self, time_name: str) -> tuple[str, ...]:
        """A step h of tied failures is a share of the risk set, so 1 − exp(−h) falls short of it by about h²/2."""
        worst, found = _NOTABLE_BIAS, None
        for cumulative, own in self.by_stratum():
            if (failures := cumulative.failures).max(initial=0) <= 1:
                continue
            # Of very many levels, some from the lowest risk to the highest stand for the rest.
            last = cumulative.logarithm(self.covariates[:, own], np.array([len(failures) - 1]))[:, 0]
            some = np.unique(np.linspace(0, len(own) - 1, _MOST_LEVELS_CHECKED).astype(int))
            for level in own[np.argsort(last, kind="stable")[some]]:
                with np.errstate(all="ignore"):
                    hazard = np.exp(cumulative.path(self.covariates[:, level]))
                    shortfall = np.cumsum(np.diff(hazard, prepend=0.0) ** 2 * (1 - 1 / failures)) / 2
                    # The number of failures bounds the precision, which spares most curves their variance.
                    bound = np.nan_to_num(shortfall / hazard * np.sqrt(failures.cumsum()))
                if bound[step := int(bound.argmax())] > worst:
                    variance = cumulative.variance(self.covariates[:, [level]], np.array([step])).item()
                    if shortfall[step] > worst * (error := hazard[step] * np.sqrt(variance)) > 0:
                        worst, found = shortfall[step] / error, (level, cumulative.time[step])
        if found is None:
            return ()
        return (
            warn(
                f"Tied failure times bias this prediction: at {self.asked.labels[found[0]]} and "
                f"{with_unit(time_name, found[1])} the risk is too low by roughly {worst:.1f} standard errors, so its "
                "limits often miss. Use finer times, or predict from cause_specific_cox, which allows for ties."
            ),
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayPrediction(CurvesAtLevels):
    """The result of `FineGrayFit.predict`: one curve of cumulative incidence per set of covariate values.

    Limits and bands are symmetric in log(−log(1 − F)). They allow for the errors of the baseline, the coefficients and
    the censoring weights, and for any sampling weights and clusters. With time-varying terms, or clusters that cut
    across more than three censoring groups, `tidy` has no more than 200 of the failure times, evenly by rank.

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
    _model: Model
    _levels: Levels

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        return (self.cause,)

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        return self._model.causes

    def _estimate(self, group: int) -> Estimate:
        hazard, covariates = self._levels[group]
        influence, follow_up = HazardInfluence(hazard, covariates), (0.0, float(hazard.rows.time[-1]))
        path = hazard.path(covariates)[None]
        return Estimate(hazard.time, path, influence, RISK_FROM_LOG_HAZARD, follow_up, hazard.law(covariates))

    def _support(self, group: int) -> Support:
        cumulative, covariates = self._levels[group]
        hazard = np.exp(np.minimum(cumulative.path(covariates), 700))
        half_jump = np.exp(-hazard) * np.minimum(np.diff(hazard, prepend=0.0) / cumulative.failures, 1) / 2
        followed = cumulative.solution.risk_sets.followed[cumulative.slots]
        return Support(followed, cumulative.failures.cumsum()[None], half_jump, BAND_STARTS_AT)

    def _values(self, group: int, times: Floats | None) -> dict[str, Any]:
        hazard = self._levels[group][0]
        if times is None and len(hazard.time) > _MOST_VARYING_TIMES and not hazard.is_cheap:
            times = hazard.time[np.linspace(0, len(hazard.time) - 1, _MOST_VARYING_TIMES).round().astype(int)]
        return super()._values(group, times)

    def _values_of_all(self, times: Floats) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for hazard, levels in self._levels.by_stratum():
            # With clusters, each level has a law of its own.
            for own in levels[:, None] if hazard.solution.independent.clustered else [levels]:
                for name, values in _values_at(hazard, self._levels.covariates[:, own], times, self.confidence_level):
                    found.setdefault(name, np.empty((len(self.groups), *values.shape[1:])))[own] = values
        return found

    def _failures(self, group: int) -> tuple[Floats, Floats]:
        hazard = self._levels[group][0]
        return hazard.time, hazard.failures

    def _methods(self) -> list[str]:
        return [
            *self._model.methods(),
            f"The cumulative incidence was predicted from Breslow's baseline, with {100 * self.confidence_level:g}% "
            "log-log limits that allowed for the errors of the baseline, the coefficients and the weights.",
            f"Any simultaneous bands came from normal multipliers {cite(LIN)}.",
        ]

    def _summary(self) -> Summary:
        return self._prediction_summary("Fine–Gray", self._model.assumptions(), (FINE_GRAY,))


def _values_at(
    hazard: CumulativeHazard, covariates: Floats, times: Floats, level: float
) -> Iterator[tuple[str, Floats]]:
    def moments(slots: Integers) -> tuple[Floats, Floats]:
        return hazard.logarithm(covariates, slots)[:, None], hazard.variance(covariates, slots)[:, None]

    grid, law = (hazard.time, hazard.rows.time[-1]), hazard.law(covariates[:, 0])
    yield from pointwise(moments, (covariates.shape[1], 1), *grid, times, RISK_FROM_LOG_HAZARD, level, law).items()
