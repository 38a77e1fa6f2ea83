"""Checking that the subdistribution hazards of a Fine–Gray regression are proportional."""

from typing import TYPE_CHECKING

import numpy as np

from crstats._errors import UndefinedError
from crstats.core._trend import TrendScores
from crstats.formula._time_varying import TimeFunction
from crstats.regression._proportionality import (
    GLOBAL,
    Drift,
    ProportionalityCheck,
    keep_testable,
    standardised,
    transform_label,
    transformed,
)
from crstats.regression.fine_gray._prediction import ASSUMPTIONS, REFERENCE

if TYPE_CHECKING:
    from crstats.regression.fine_gray._result import FineGrayFit


def check_proportionality(fit: "FineGrayFit", transform: TimeFunction) -> ProportionalityCheck:
    named = transform_label(transform, ["rank"])
    drifts, notes = keep_testable({fit.cause: _drift(fit, transform)})
    return ProportionalityCheck(
        hazard="subdistribution",
        transform=named,
        _drifts=drifts,
        _effects=fit._effects,
        _confidence_level=fit.confidence_level,
        _time_name=fit._time_name,
        _assumptions=ASSUMPTIONS[::2],
        _references=(REFERENCE,),
        n_dropped=fit.n_dropped,
        notes=fit.notes + notes,
    )


def _drift(fit: "FineGrayFit", transform: TimeFunction) -> Drift:
    solution = fit._solution
    sets, scale = solution.state.risk_sets, solution.units.scale
    time, failures = sets.time.copy(), sets.failures.copy()
    if len(time) == 1:
        raise UndefinedError("All failures from this cause share one time, so no change with time can be seen.")
    trend = np.cumsum(failures) - failures / 2 if transform == "rank" else transformed(transform, time)
    fixed, *varying = fit._terms.designs
    modelled = {name for design in varying for name in design.names}
    parts = {
        term: [position for position in range(block.start, block.stop) if fixed.names[position] not in modelled]
        for term, block in fixed.terms.items()
    }
    tested = np.array([position for part in parts.values() for position in part], dtype=int)
    if not len(tested):
        raise UndefinedError("Every term already has a time-varying effect. Read its test in the fit's own table.")

    trend = standardised(trend, failures)
    scores = TrendScores(solution.state, solution.inverse, tested, trend, sandwich=True)
    rows = [(term, np.searchsorted(tested, part)) for term, part in parts.items() if part]
    rows.append((GLOBAL, np.arange(len(tested))))
    # Grambsch and Therneau's scaling: the residual at t then estimates the coefficient at t.
    departures = solution.inverse @ solution.state.schoenfeld_residuals() * (failures.sum() / failures)
    return Drift(
        tests=[(term, scores.chi_square(part), len(part)) for term, part in rows],
        names=tuple(fixed.names[position] for position in tested),
        alone=np.array([scores.chi_square(np.array([position])) for position in range(len(tested))]),
        estimate=solution.coefficients[tested],
        residuals=((departures + solution.state.coefficients[:, None]) / scale[:, None])[tested],
        time=time,
        failures=failures,
        positions=tested,
        trend=trend,
        score=scores.score,
        variance=scores.covariance,
        # Grambsch and Therneau's approximation: the covariates vary alike in all risk sets.
        information=solution.state.information[np.ix_(tested, tested)] * np.average(trend**2, weights=failures),
    )
