"""Coverage of the incidence and hazard limits and bands, and the level of Gray's test."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from crstats.estimation._aalen_johansen import Variance
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, LEVEL_AT_MOST, Rate

_SHARE = 0.4  # of the failures that are from cause 1. Their total hazard is 1.
_AIMS = {"Holm": LEVEL_AT_MOST, "level": LEVEL, "interval": COVERAGE, "band": COVERAGE_AT_LEAST}


def true_incidence(time: Floats | float) -> Floats:
    return _SHARE * (1 - np.exp(-time))


def draw(
    rng: np.random.Generator, n: int, censoring: Floats | float = 0.4, step: float = 0.0, late: bool = False
) -> dict[str, np.ndarray]:
    """Times are rounded up to ``step``. With ``late``, half of the subjects are seen only if they last until entry."""
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.5) if late else np.zeros(n)
    failure, end = entry + rng.exponential(1, n), entry + rng.exponential(1, n) / censoring
    if step:
        failure, end = np.ceil(failure / step) * step, np.ceil(end / step) * step
    cause = np.where(rng.random(n) < _SHARE, 1, 2) * (failure <= end)
    return {"time": np.minimum(failure, end), "cause": cause} | ({"entry": entry} if late else {})


def _sample(table: dict[str, np.ndarray]) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause", entry="entry" if "entry" in table else None)


def _covers(table: pd.DataFrame, truth: Floats | float) -> bool:
    return bool(table["conf_low"].iloc[0] <= truth <= table["conf_high"].iloc[0])


def incidence_trial(rng: np.random.Generator, n: int, step: float = 0.0, late: bool = False) -> dict[str, bool]:
    variance: Variance = "greenwood" if step else "aalen"
    incidence = cr.cumulative_incidence(_sample(draw(rng, n, step=step, late=late)), variance=variance)
    band = incidence.bands(n_resamples=199, rng=rng)
    time, low, high = band.loc[band["cause"] == 1, ["time", "conf_low", "conf_high"]].to_numpy().T
    # Between two rows the band stays level while the truth goes on rising, unless time is discrete.
    reached = true_incidence(time if step else np.append(time[1:], time[-1]))
    return {
        "Incidence, 95% interval at time 1": _covers(incidence.at(1), true_incidence(1.0)),
        "Incidence, 95% band": bool(np.all(low <= true_incidence(time)) and np.all(reached <= high)),
    }


def hazard_trial(rng: np.random.Generator, n: int) -> dict[str, bool]:
    hazard = cr.cause_specific_hazard(_sample(draw(rng, n)))
    smoothed = hazard.at([0, 1], kind="smoothed")
    return {
        "Cumulative hazard, 95% interval at time 1": _covers(hazard.at(1), _SHARE),
        "Smoothed hazard, 95% interval at time 0": _covers(smoothed, _SHARE),
        "Smoothed hazard, 95% interval at time 1": _covers(smoothed.iloc[1:], _SHARE),
    }


def gray_trial(
    rng: np.random.Generator, n: int, n_groups: int, step: float = 0.0, strata: bool = False
) -> dict[str, bool]:
    """The groups differ in their censoring, and without ties also in when the competing cause strikes."""
    group, stratum = np.arange(n) % n_groups, rng.integers(3 if strata else 1, size=n)
    failure, cause = rng.exponential(1 + stratum), np.where(rng.random(n) < _SHARE, 1, 2)
    end = rng.exponential(1 / (0.2 + 0.2 * group))
    if step:
        failure, end = np.ceil(failure / step), np.ceil(end / step)
    else:
        failure[cause == 2] *= 1 + group[cause == 2]
    table = {"time": np.minimum(failure, end), "cause": cause * (failure <= end), "group": group, "stratum": stratum}
    variance: Variance = "greenwood" if step else "aalen"
    test = cr.gray_test(
        _sample(table), "group", strata="stratum" if strata else None, rho=float(strata), variance=variance
    )
    outcomes = {"Gray's test, level": bool(test.pvalue[1] <= 0.05)}
    if n_groups > 2 and not strata:
        outcomes["Gray's test, any pair after Holm"] = bool((test.pairs["adj_p_value"].iloc[:3] <= 0.05).any())
    return outcomes


DESIGNS: dict[str, Callable[[np.random.Generator], dict[str, bool]]] = {
    "n = 50, 29% censored": partial(incidence_trial, n=50),
    "n = 300, 29% censored": partial(incidence_trial, n=300),
    "n = 200, half enter late": partial(incidence_trial, n=200, late=True),
    "n = 300, whole-number times, Greenwood variance": partial(incidence_trial, n=300, step=1.0),
    "n = 300, default bandwidth": partial(hazard_trial, n=300),
    "2 groups of 30, unequal censoring": partial(gray_trial, n=60, n_groups=2),
    "3 groups of 80, unequal censoring": partial(gray_trial, n=240, n_groups=3),
    "3 groups of 80, 3 strata, rho = 1": partial(gray_trial, n=240, n_groups=3, strata=True),
    "2 groups of 200, whole-number times, Greenwood variance": partial(gray_trial, n=400, n_groups=2, step=1.0),
}


def design_rates(design: str, replicates: int) -> Iterator[Rate]:
    rng = np.random.default_rng(list(design.encode()))
    hits: Counter[str] = Counter()
    with warnings.catch_warnings():
        # Samples that draw a caveat count like all others.
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        for _ in range(replicates):
            hits.update({method: int(hit) for method, hit in DESIGNS[design](rng).items()})
    for method, count in hits.items():
        aim = next(aim for word, aim in _AIMS.items() if word in method)
        yield Rate(method, design, count, replicates, aim)


def rates(replicates: int) -> Iterator[Rate]:
    for design in DESIGNS:
        yield from design_rates(design, replicates)
