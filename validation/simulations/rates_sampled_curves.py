"""Coverage of the curves with weights and clusters, and of event-free survival, follow-up and time lost."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.simulations.designs import CENSORING, SURVEYS, Survey, true_incidence
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, Outcomes, Rate, fewer, tally

_TIME, _DRAWS = 1.0, 199
_LOST = (_TIME + np.expm1(-_TIME)) / 2  # the area under either incidence
_SIMPLE, _FEW = Survey("150 subjects", 150), Survey("6 clusters of 30", 180, 6)

Truth = Callable[[Any], Any]


def _holds(table: pd.DataFrame, truth: float) -> bool:
    """Of the first row."""
    return bool(table["conf_low"].iloc[0] <= truth <= table["conf_high"].iloc[0])


def _band_holds(band: pd.DataFrame, truth: Truth) -> bool:
    """The truth is monotone, so both ends of each step settle it."""
    time, low, high = band[["time", "conf_low", "conf_high"]].to_numpy().T
    ends = truth(np.array([time, np.append(time[1:], time[-1])]))
    return bool(((low <= ends) & (ends <= high)).all())


def _curves(sample: cr.Sample, rng: np.random.Generator) -> dict[str, bool]:
    incidence, hazard = cr.cumulative_incidence(sample), cr.cause_specific_hazard(sample, bandwidth=0.5)
    ordered = cr.ordered_incidence(sample, [1, 2])
    limits, truth = ordered.at(_TIME), true_incidence(_TIME)
    outcomes = {
        "Smoothed hazard, limits": _holds(hazard.at(0.6, kind="smoothed")[1:], 0.5),
        "Ordered incidence, joint limits": _holds(limits, truth) and _holds(limits[1:], truth),
        "Ordered incidence, joint band": all(
            _band_holds(band, true_incidence) for _, band in ordered.bands(n_resamples=_DRAWS, rng=rng).groupby("cause")
        ),
        "Ordered incidence, no false contradiction": not ordered.contradicted,
    }
    for name, result, curve in (
        ("Incidence", incidence, true_incidence),
        ("Cumulative hazard", hazard, lambda t: t / 2),
    ):
        bands = result.bands(n_resamples=_DRAWS, rng=rng)
        outcomes[f"{name}, limits"] = _holds(result.at(_TIME)[1:], curve(_TIME))
        outcomes[f"{name}, band"] = _band_holds(bands[bands["cause"] == 2], curve)
    return outcomes


def _basics(sample: cr.Sample, rng: np.random.Generator) -> dict[str, bool]:
    free, followed, lost = cr.event_free_survival(sample), cr.follow_up(sample), cr.time_lost(sample, _TIME)
    return {
        "Event-free survival, limits": _holds(free.at(_TIME), np.exp(-_TIME)),
        "Event-free survival, band": _band_holds(free.bands(n_resamples=_DRAWS, rng=rng), lambda t: np.exp(-t)),
        "Event-free survival, median": _holds(free.median.fillna(np.inf), np.log(2)),
        "Follow-up, limits": _holds(followed.at(_TIME), np.exp(-CENSORING * _TIME)),
        "Follow-up, band": _band_holds(followed.bands(n_resamples=_DRAWS, rng=rng), lambda t: np.exp(-CENSORING * t)),
        "Follow-up, lower quartile": _holds(followed.quantile(0.25).fillna(np.inf), -np.log(0.75) / CENSORING),
        "Event rate": _holds(followed.rates[1:], 0.5),
        "Time lost": _holds(lost.tidy()[1:], _LOST),
        "Event-free time": _holds(lost.event_free, _TIME - 2 * _LOST),
    }


def _late(rng: np.random.Generator) -> cr.Sample:
    """Half of the subjects are seen only from their entry on. Hazards are constant, so the truths stay."""
    table = _SIMPLE.table(rng)
    entry = rng.uniform(0, 1, len(table)) * (np.arange(len(table)) % 2)
    return cr.Sample(table.assign(entry=entry, time=entry + table["time"]), time="time", cause="cause", entry="entry")


def _trial(name: str, draw: Callable[[np.random.Generator], cr.Sample], rng: np.random.Generator) -> Outcomes:
    with warnings.catch_warnings():
        # A sample counts whether or not it draws a warning.
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        sample = draw(rng)
        surveyed = {"weights", "cluster"} & set(sample.columns)
        found = (_curves(sample, rng) if surveyed else {}) | _basics(sample, rng)
    # Bands are widened by half a jump, Bonferroni's limits are wide, and so are exact Poisson ones.
    wide = ("band", "joint limits", "contradiction", *["rate"] * (not surveyed))
    return {(key, name, COVERAGE_AT_LEAST if key.endswith(wide) else COVERAGE): hit for key, hit in found.items()}


def _few_clusters(rng: np.random.Generator) -> Outcomes:
    """The fewest clusters that draw no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        sample = _FEW.sample(rng)
        incidence, lost = cr.cumulative_incidence(sample).at(_TIME), cr.time_lost(sample, _TIME).tidy()
    return {
        ("Incidence, limits", _FEW.name, COVERAGE): _holds(incidence, true_incidence(_TIME)),
        ("Time lost", _FEW.name, COVERAGE): _holds(lost, _LOST),
    }


def design_rates(design: Survey, replicates: int, seed: int) -> Iterator[Rate]:
    return tally(partial(_trial, design.name, design.sample), replicates, seed)


def rates(replicates: int) -> Iterator[Rate]:
    count = min(fewer(replicates), 1000)
    for seed, design in enumerate((*SURVEYS, _SIMPLE)):
        yield from design_rates(design, count, seed)
    yield from tally(partial(_trial, "150 subjects, half entering late", _late), count, 4)
    yield from tally(_few_clusters, count, 5)
