"""Coverage of the incidence and hazard limits and bands, and the level of Gray's test."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from crstats.core._aalen_johansen import Variance
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, LEVEL_AT_MOST, Outcomes, Rate, fewer, tally
from validation.simulations.rates_cox import covers

_SHARE = 0.4  # of the failures that are from cause 1. Their total hazard is 1.
_AIMS = {
    "Holm": LEVEL_AT_MOST,
    "false": LEVEL_AT_MOST,
    "level": LEVEL,
    "interval": COVERAGE,
    "band": COVERAGE_AT_LEAST,
}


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


def sparse_entry(rng: np.random.Generator, n: int, power: float = 0.5) -> dict[str, np.ndarray]:
    """One subject from time 0, and the rest at 2 U^power."""
    entry = np.append(0.0, 2 * rng.random(n - 1) ** power)
    return {"entry": entry, "time": entry + rng.exponential(1, n), "cause": np.where(rng.random(n) < _SHARE, 1, 2)}


def crossing(rng: np.random.Generator, n: int, late: bool = False) -> dict[str, np.ndarray]:
    """Hazards 0.8 and 0.2, swapped at time 1, with follow-up to 4: cause 1 has the higher incidence throughout."""
    entry = rng.uniform(0.5, 1.5, n) * (rng.random(n) > 0.05) if late else np.zeros(n)
    time = entry + rng.exponential(1, n)
    cause = np.where(rng.random(n) < np.where(time < 1, 0.8, 0.2), 1, 2)
    return {"time": np.minimum(time, 4), "cause": cause * (time < 4)} | ({"entry": entry} if late else {})


def crossing_incidence(time: Floats | float) -> Floats:
    """That of cause 1."""
    return 0.2 * -np.expm1(-time) + 0.6 * -np.expm1(-np.minimum(time, 1))


def advised_start(result: cr.Result) -> float | None:
    found = re.search(r"sample\.landmark\(([\d.]+)\)", " ".join(result.notes))
    return float(found[1]) if found else None


def _sample(table: dict[str, np.ndarray]) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause", entry="entry" if "entry" in table else None)


def _covers(table: pd.DataFrame, truth: Floats | float) -> bool:
    return bool(table["conf_low"].iloc[0] <= truth <= table["conf_high"].iloc[0])


def _curve_outcomes(
    rng: np.random.Generator, table: dict[str, np.ndarray], truth: Callable[[Floats], Floats], discrete: bool = False
) -> dict[str, bool]:
    incidence = cr.cumulative_incidence(_sample(table), variance="greenwood" if discrete else "aalen")
    band = incidence.bands(n_resamples=199, rng=rng)
    time, low, high = band.loc[band["cause"] == 1, ["time", "conf_low", "conf_high"]].to_numpy().T
    # Between two rows the band stays level while the truth goes on rising, unless time is discrete.
    reached = truth(time if discrete else np.append(time[1:], time[-1]))
    return {
        "Incidence, 95% interval at time 1": _covers(incidence.at(1), truth(np.ones(1))[0]),
        "Incidence, 95% band": bool(np.all(low <= truth(time)) and np.all(reached <= high)),
    }


def incidence_trial(rng: np.random.Generator, n: int, step: float = 0.0, late: bool = False) -> dict[str, bool]:
    return _curve_outcomes(rng, draw(rng, n, step=step, late=late), true_incidence, discrete=step > 0)


def crossing_trial(rng: np.random.Generator, n: int) -> dict[str, bool]:
    return _curve_outcomes(rng, crossing(rng, n), crossing_incidence)


def rare_trial(rng: np.random.Generator, n: int) -> dict[str, bool]:
    """Nine in ten failures of cause 1 become a third cause."""
    table = draw(rng, n)
    table["cause"][(table["cause"] == 1) & (rng.random(n) > 0.1)] = 3
    test = cr.gray_test(_sample(table | {"group": np.arange(n) % 2}), "group")
    outcomes = _curve_outcomes(rng, table, lambda time: true_incidence(time) / 10)
    return outcomes | {"Gray's test, level": bool(test.pvalue[1] <= 0.05)}


def entry_trial(rng: np.random.Generator, n: int, power: float) -> dict[str, bool]:
    """A user who does what the warning says."""
    sample = _sample(sparse_entry(rng, n, power))
    incidence = cr.cumulative_incidence(sample)
    if (start := advised_start(incidence)) is not None:
        incidence = cr.cumulative_incidence(sample.landmark(start))
    start = start or 0.0
    covers = _covers(incidence.at(start + 1), true_incidence(1.0))
    return {"Incidence, 95% interval, after any advice to start later": covers}


def grid_trial(rng: np.random.Generator, n: int, visits: Floats) -> dict[str, bool]:
    """Two hazards of 0.02, whose failures are found at the next visit."""
    visit = np.searchsorted(visits, rng.exponential(25, n))
    table = {"time": visits.take(visit, mode="clip"), "cause": rng.integers(1, 3, n) * (visit < len(visits))}
    times = [0, 18, 36]
    smoothed = cr.cause_specific_hazard(_sample(table)).at(times, kind="smoothed")
    return {
        f"Smoothed hazard, 95% interval at time {t}": _covers(smoothed.iloc[row:], 0.02) for row, t in enumerate(times)
    }


def direction_trial(rng: np.random.Generator, n: int) -> dict[str, bool]:
    """Group 1 has the causes swapped: the lower incidence of cause 1 throughout, but later the higher hazard."""
    table, group = crossing(rng, n), np.arange(n) % 2
    table["cause"] = np.where(group * table["cause"] > 0, 3 - table["cause"], table["cause"])
    sample = _sample(table | {"group": group})
    false = re.compile(
        r"cause 1 is on the whole higher for group = 1|cause 2 is on the whole higher for group = 0|cross"
    )
    return {"Gray's reading, false direction": bool(false.search(cr.gray_test(sample, "group").reading))}


def hazard_trial(rng: np.random.Generator, n: int) -> dict[str, bool]:
    hazard = cr.cause_specific_hazard(_sample(draw(rng, n)))
    smoothed, band = hazard.at([0, 1], kind="smoothed"), hazard.bands(n_resamples=199, rng=rng.spawn(1)[0])
    return {
        "Cumulative hazard, 95% band": covers(band[band["cause"] == 1], lambda time: _SHARE * time),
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
    "n = 300, crossing hazards": partial(crossing_trial, n=300),
    "n = 600, a rare cause among three": partial(rare_trial, n=600),
    "n = 150, sparse early entry": partial(entry_trial, n=150, power=0.5),
    "n = 600, uniform entry": partial(entry_trial, n=600, power=1),
    "n = 200, half enter late": partial(incidence_trial, n=200, late=True),
    "n = 300, whole-number times, Greenwood variance": partial(incidence_trial, n=300, step=1.0),
    "n = 300, default bandwidth": partial(hazard_trial, n=300),
    "n = 3,000, whole months": partial(grid_trial, n=3000, visits=np.arange(1.0, 37)),
    "n = 500, visits at 1, 3, 6, 12, 24 and 36": partial(grid_trial, n=500, visits=np.array([1.0, 3, 6, 12, 24, 36])),
    "2 groups of 200, crossing hazards": partial(direction_trial, n=400),
    "2 groups of 30, unequal censoring": partial(gray_trial, n=60, n_groups=2),
    "3 groups of 80, unequal censoring": partial(gray_trial, n=240, n_groups=3),
    "3 groups of 80, 3 strata, rho = 1": partial(gray_trial, n=240, n_groups=3, strata=True),
    "2 groups of 200, whole-number times, Greenwood variance": partial(gray_trial, n=400, n_groups=2, step=1.0),
}


def design_rates(design: str, replicates: int) -> list[Rate]:
    def trial(rng: np.random.Generator) -> Outcomes:
        return {
            (method, design, next(aim for word, aim in _AIMS.items() if word in method)): hit
            for method, hit in DESIGNS[design](rng).items()
        }

    with warnings.catch_warnings():
        # Samples that draw a caveat count like all others.
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return list(tally(trial, replicates, seed=sum(design.encode())))


def rates(replicates: int) -> Iterator[Rate]:
    for design in DESIGNS:
        yield from design_rates(design, fewer(replicates))
