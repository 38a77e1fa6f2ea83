"""Coverage of the limits and bands of predicted incidences, also on coarse times and with delayed entry."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, Aim, Outcomes, Rate, fewer, tally

# Few resamples keep this quick. They add noise to each result, but do not shift a level or a coverage.
N_RESAMPLES = 199
LEVELS = np.array([-1.0, 0.0, 1.5])
_LIMITS, _BAND = "Cox: predicted incidence, limits", "Cox: predicted incidence, band"
_OR_WARNS = ", or a warning"


class Cohort:
    """Hazards rates × exp(slopes × z) with z standard normal. At ``swap`` the first two causes exchange their rates."""

    def __init__(self, rates: tuple[float, ...], slopes: tuple[float, ...], swap: float = 1e9) -> None:
        self._rates = np.array([rates, (rates[1], rates[0], *rates[2:])])
        self._slopes, self._swap = np.array(slopes), swap

    def hazards(self, z: Any) -> Floats:
        """Before and after the swap × causes × subjects."""
        return self._rates[:, :, None] * np.exp(np.outer(self._slopes, z))

    def draw(self, generator: np.random.Generator, n: int, *, end: float, censoring: float = 1e-9) -> pd.DataFrame:
        z = generator.standard_normal(n)
        early, late = generator.standard_exponential((2, len(self._slopes), n)) / self.hazards(z)
        failure = np.where(early < self._swap, early, self._swap + late)
        latent = np.vstack([np.minimum(generator.standard_exponential(n) / censoring, end), failure])
        return pd.DataFrame({"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "z": z})

    def incidence(self, z: float, time: Floats) -> Floats:
        """Causes × times."""
        early, late = self.hazards(z)
        staying = np.exp(-early.sum() * np.minimum(time, self._swap))
        later = -np.expm1(-late.sum() * np.maximum(time - self._swap, 0))
        return early / early.sum() * (1 - staying) + late / late.sum() * staying * later


def sample_of(table: pd.DataFrame) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause", entry="entry" if "entry" in table else None)


def on_grid(table: pd.DataFrame, steps: int) -> pd.DataFrame:
    return table.assign(time=np.ceil(steps * table["time"]) / steps)


def entering_late(table: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """5% are followed from time 0. The others enter between 0.5 and 1.5, if they last that long."""
    entry = np.where(generator.random(len(table)) < 0.05, 0.0, generator.uniform(0.5, 1.5, len(table)))
    return table.assign(entry=entry)[entry < table["time"]]


def covers(limits: pd.DataFrame, truth: Callable[[Floats], Floats], *, between: bool = True) -> bool:
    """Whether each row's limits hold the curve at its time, and with ``between`` up to the next row's."""
    time, low, high = (limits[name].to_numpy() for name in ("time", "conf_low", "conf_high"))
    values = np.array([truth(time), truth(np.append(time[1:], time[-1]) if between else time)])
    return bool(((low <= values) & (values <= high)).all())


def with_warning(call: Callable[[], Any]) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cr.CrstatsWarning)
        return call(), any(issubclass(each.category, cr.CrstatsWarning) for each in caught)


def rates(replicates: int) -> Iterator[Rate]:
    samples = fewer(replicates)
    yield from tally(_three_causes, samples, 21)
    yield from tally(_crossing, samples, 22)
    yield from tally(_sixths, samples, 23)
    yield from _unless_warned(_sparse_entry, samples, 24)
    yield from _unless_warned(_too_coarse, samples, 25)


def _curves(
    predicted: Any, cohort: Cohort, design: str, causes: dict[int, str], generator: np.random.Generator
) -> Outcomes:
    """At z = 0.5: the band, and the limits at time 1."""
    bands, limits, outcomes = predicted.bands(n_resamples=N_RESAMPLES, rng=generator), predicted.at(1), {}
    for cause, name in causes.items():

        def truth(time: Floats, row: int = cause - 1) -> Floats:
            return cohort.incidence(0.5, time)[row]

        outcomes[_BAND, f"{design}, {name}", COVERAGE_AT_LEAST] = covers(bands[bands["cause"] == cause], truth)
        outcomes[_LIMITS, f"{design}, {name}", COVERAGE] = covers(limits[limits["cause"] == cause], truth)
    return outcomes


def _predict(table: pd.DataFrame, z: Any, **options: Any) -> Any:
    return cr.cause_specific_cox(sample_of(table), "z", **options).predict({"z": z})


def _three_causes(generator: np.random.Generator) -> Outcomes:
    cohort = Cohort((0.8, 0.3, 0.06), (0.4, -0.2, 0.3))
    predicted = with_warning(lambda: _predict(cohort.draw(generator, 400, end=3, censoring=0.3), 0.5))[0]
    causes = {1: "the commonest", 3: "a rare one (16 failures)"}
    return with_warning(lambda: _curves(predicted, cohort, "n = 400, three causes", causes, generator))[0]


def _crossing(generator: np.random.Generator) -> Outcomes:
    cohort = Cohort((0.8, 0.2), (0.4, -0.2), swap=0.7)
    predicted = _predict(cohort.draw(generator, 400, end=4, censoring=0.2), 0.5)
    return _curves(predicted, cohort, "n = 400, crossing hazards", {1: "cause 1", 2: "cause 2"}, generator)


def _at_levels(predicted: Any, cohort: Cohort, cause: int) -> Iterator[tuple[float, bool]]:
    limits = predicted.at(1).query(f"cause == {cause}")
    for z, low, high in zip(LEVELS, limits["conf_low"], limits["conf_high"], strict=True):
        yield z, low <= cohort.incidence(z, np.ones(1))[cause - 1, 0] <= high


def _sixths(generator: np.random.Generator) -> Outcomes:
    cohort, design = Cohort((0.5, 0.2), (0.8, 0.0)), "n = 3,000, times rounded up to sixths"
    fit = cr.cause_specific_cox(sample_of(on_grid(cohort.draw(generator, 3000, end=2), 6)), "z")
    predicted = fit.predict({"z": LEVELS})
    outcomes = {
        (_LIMITS, f"{design}, cause {cause}, z = {z:g}", COVERAGE): covered
        for cause in (1, 2)
        for z, covered in _at_levels(predicted, cohort, cause)
    }
    band = fit.predict({"z": 1.5}).bands(n_resamples=N_RESAMPLES, rng=generator).query("cause == 1")
    covered = covers(band, lambda time: cohort.incidence(1.5, time)[0], between=False)
    return outcomes | {(_BAND, f"{design}, cause 1, z = 1.5", COVERAGE_AT_LEAST): covered}


# For each method and design, whether the limits covered and whether a warning came with them.
Warned = dict[tuple[str, str], tuple[bool, bool]]


def _unless_warned(trial: Callable[[np.random.Generator], Warned], samples: int, seed: int) -> Iterator[Rate]:
    """A sample fails if its limits miss and nothing warns. The note gives the plain coverage and the warnings."""
    counts: Counter[tuple[str, str, bool, bool]] = Counter()

    def outcomes(generator: np.random.Generator) -> dict[tuple[str, str, Aim], bool]:
        found = trial(generator)
        counts.update((*key, *value) for key, value in found.items())
        return {(method + _OR_WARNS, design, COVERAGE_AT_LEAST): any(pair) for (method, design), pair in found.items()}

    for rate in tally(outcomes, samples, seed):
        key = rate.method.removesuffix(_OR_WARNS), rate.design
        missed, covered, warned_missed, warned_covered = (
            counts[(*key, c, w)] for w in (False, True) for c in (False, True)
        )
        note = f"{(covered + warned_covered) / samples:.1%} of all cover; {warned_missed + warned_covered:,} warn"
        if missed + covered >= samples / 10:  # Enough are left to be judged on their own.
            yield Rate(*key, covered, missed + covered, COVERAGE, note)
        else:
            yield replace(rate, note=note)


def _sparse_entry(generator: np.random.Generator) -> Warned:
    cohort, found = Cohort((0.5, 0.2), (0.4, 0.0)), {}
    for n in (200, 1000):
        table = entering_late(cohort.draw(generator, n, end=3), generator)
        predicted, warned = with_warning(partial(_predict, table, 0.5))
        covered = covers(predicted.at(1.5)[:1], lambda time: cohort.incidence(0.5, time)[0])
        found[_LIMITS, f"{n // 20} followed from the start, most entering late"] = covered, warned
    return found


def _too_coarse(generator: np.random.Generator) -> Warned:
    cohort, found = Cohort((0.5, 0.2), (0.8, 0.0)), {}
    table = cohort.draw(generator, 1000, end=2)
    for name, steps, ties in (("halves", 2, "efron"), ("whole units", 1, "efron"), ("halves, Breslow", 2, "breslow")):
        predicted, warned = with_warning(partial(_predict, on_grid(table, steps), LEVELS, ties=ties))
        found[_LIMITS, f"n = 1,000, times in {name}, z = 1.5"] = dict(_at_levels(predicted, cohort, 1))[1.5], warned

    # With one cause and no censoring before the end, the subdistribution hazard is the hazard.
    single = Cohort((0.7, 1e-12), (0.5, 0.0))
    table = single.draw(generator, 1000, end=2)
    for name, steps in (("fiftieths", 50), ("sixths", 6)):
        fit = cr.fine_gray(sample_of(on_grid(table, steps)), "z", cause=1)
        predicted, warned = with_warning(partial(fit.predict, {"z": 1.0}))
        covered = covers(predicted.at(1), lambda time: single.incidence(1.0, time)[0])
        found["fine_gray: predicted incidence, limits", f"n = 1,000, times in {name}, z = 1"] = covered, warned
    return found
