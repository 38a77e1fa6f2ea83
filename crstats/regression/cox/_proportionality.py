"""Grambsch and Therneau's score test that the effects in a Cox model are constant over time."""

import numpy as np

from crstats._errors import UndefinedError, listing
from crstats._types import Floats
from crstats.core._risk_sets import RiskSets
from crstats.core._trend import TrendScores
from crstats.data._rows import Rows
from crstats.display._result import Result
from crstats.formula._time_varying import TimeFunction
from crstats.io._coded import codes_of
from crstats.regression._effects import Effects
from crstats.regression._proportionality import (
    GLOBAL,
    Drift,
    ProportionalityCheck,
    keep_testable,
    standardised,
    transform_label,
    transformed,
)
from crstats.regression.cox._setting import ASSUMPTIONS, Setting

_FROM_RISK_SETS = ("km", "rank")


def check_proportionality(
    setting: Setting, effects: Effects, transform: TimeFunction, confidence_level: float, fit: Result
) -> ProportionalityCheck:
    named = transform_label(transform, _FROM_RISK_SETS)
    if not setting.design.names:
        raise UndefinedError("A model without covariates has no effect to check.")
    drifts, skipped = {}, []
    for position, label in enumerate(setting.causes):
        if setting.model.infinite[setting.model.layout[position]].any():
            skipped.append(f"Proportionality is not tested for {listing([label])}, which has an infinite estimate.")
        else:
            drifts[label] = _drift(setting, position, transform)
    drifts, notes = keep_testable(drifts, skipped)
    return ProportionalityCheck(
        hazard="cause-specific",
        transform=named,
        _drifts=drifts,
        _codes=codes_of(setting.causes),
        _effects=effects,
        _confidence_level=confidence_level,
        _time_name=setting.time_name,
        _assumptions=ASSUMPTIONS[::2],
        _references=(),
        n_dropped=fit.n_dropped,
        notes=fit.notes + notes,
    )


def _drift(setting: Setting, position: int, transform: TimeFunction) -> Drift:
    """The score test for adding each term times g(t) to this cause's hazard."""
    model, design = setting.model, setting.design
    cause, own = model.causes[position], model.layout[position]
    likelihood = model.data.likelihood(cause)
    time, failures = likelihood.risk_sets.time, likelihood.risk_sets.failures
    scale = standardised(_transformed(time, model.data.rows, cause, transform), failures)

    fitted, covariance = likelihood.at(model.parameters[own]), model.covariance[np.ix_(own, own)]
    residuals = fitted.schoenfeld_residuals()
    scores = TrendScores(fitted, covariance, np.arange(len(own)), scale, sandwich=False)

    def test(part: slice) -> tuple[float, int]:
        return scores.chi_square(part), len(own[part])

    estimate = model.parameters[own] / design.scale
    # With shared terms the joint covariance is too small for one cause's residuals.
    spread = np.linalg.pinv(fitted.information, hermitian=True) if model.shared.any() else covariance
    return Drift(
        tests=[(term, *test(part)) for term, part in (*design.terms.items(), (GLOBAL, slice(None)))],
        names=tuple(design.names),
        alone=np.array([test(slice(at, at + 1))[0] for at in range(len(own))]),
        time=time,
        failures=failures,
        positions=np.arange(len(own)),
        trend=scale,
        score=scores.score,
        variance=scores.covariance,
        information=scores.covariance,
        estimate=estimate,
        residuals=estimate[:, None] + failures.sum() * (spread @ (residuals / failures)) / design.scale[:, None],
    )


def _transformed(time: Floats, rows: Rows, cause: int, transform: TimeFunction) -> Floats:
    """g(t) at the failure times. Ranks and the Kaplan–Meier curve pool the strata, as in R."""
    if transform not in _FROM_RISK_SETS:
        return transformed(transform, time)
    rows = rows.take(np.argsort(rows.time, kind="stable"))
    counts = np.ones(len(rows)) if rows.counts is None else rows.counts
    if transform == "rank":
        exits = np.append(0.0, np.cumsum(counts))
        return (exits[np.searchsorted(rows.time, time)] + exits[np.searchsorted(rows.time, time, side="right")]) / 2
    pooled = RiskSets(rows, rows.status == cause + 1)
    survival_before = np.cumprod(np.append(1.0, 1 - pooled.failures / pooled.at_risk))
    return 1 - survival_before[np.searchsorted(pooled.time, time)]
