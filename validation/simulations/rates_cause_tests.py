"""Levels of the tests of causes, how often their sentences are false, and the coverage of the sizes they quote."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from crstats.inference._rank_scores import NAMED_SCORES
from validation.simulations.rate import (
    COVERAGE,
    COVERAGE_AT_LEAST,
    EXACT_LEVEL,
    LEVEL,
    LEVEL_AT_MOST,
    Aim,
    Outcomes,
    Rate,
    fewer,
    tally,
)

# With 1 + resamples a multiple of 20, a resampled test's level is 5% however few they are.
N_RESAMPLES = 39
ALPHA = 0.05
# A Brownian limit is cautious, since a path in steps stays below a continuous one.
LIMIT_AT_MOST = Aim(ALPHA, "at most", large_sample=True)
_NUMBER = r"(-?[\d.]+(?:e[+-]\d+)?)"


@dataclass(frozen=True)
class Design:
    """The hazards of all causes add up to 1. They are ``early`` until the time ``change``, and ``late`` after it."""

    name: str
    n: int
    early: Sequence[float]
    late: Sequence[float] | None = None
    change: float = math.inf
    censoring: float = 0.0  # its hazard
    end: float = math.inf
    late_entry: bool = False  # 5% enter at 0, and the rest on (0.5, 1.5)
    grid: float = 0.0
    method: str = "auto"
    discrete: bool = False  # the statistics take few values, so that a valid test rejects less than 5%

    def __str__(self) -> str:
        return f"n = {self.n:,}, {self.name}"

    def draw(self, generator: np.random.Generator) -> Any:
        entry = self.late_entry * generator.uniform(0.5, 1.5, self.n) * (generator.random(self.n) > 0.05)
        entry = np.floor(entry / self.grid) * self.grid if self.grid else entry
        # An exponential time has no memory, so an entrant's remaining time has the same law.
        time = entry + generator.exponential(1 / (1 + self.censoring), self.n)
        shares = np.cumsum([self.early, self.late or self.early], axis=1)[(time > self.change).astype(int), :-1]
        codes = 1 + (generator.random((self.n, 1)) > shares).sum(axis=1)
        codes[(generator.random(self.n) * (1 + self.censoring) > 1) | (time > self.end)] = 0
        time = np.minimum(np.ceil(time / self.grid) * self.grid if self.grid else time, self.end)
        # As categories, the causes stay in the sample even when one has no failure.
        table = {"time": time, "cause": pd.Categorical.from_codes(codes, range(len(self.early) + 1)), "entry": entry}
        return cr.Sample(table, time="time", cause="cause", entry="entry" if self.late_entry else None)

    def gap(self, time: float) -> float:
        """F₂ − F₁."""
        early, late = (hazards[1] - hazards[0] for hazards in (self.early, self.late or self.early))
        at_change = math.exp(-min(time, self.change))
        return early * (1 - at_change) + late * (at_change - math.exp(-time))


THIRDS = (1 / 3,) * 3
EQUAL = (
    Design("three causes, 60% censored", 100, THIRDS, censoring=1.5),
    Design("sparse early entry, coarse times", 300, THIRDS, censoring=0.3, late_entry=True, grid=0.5, discrete=True),
    Design("two rare causes, uncensored", 1000, (0.01, 0.01, 0.98), discrete=True),
    Design("25% censored, asymptotic", 1000, THIRDS, censoring=1 / 3, method="asymptotic"),
)
# In all of these F₁ > F₂ at every time. In the last, the curves meet in the end.
CROSSING = (
    Design("crossing hazards", 500, (0.8, 0.2), (0.2, 0.8), 1, end=4),
    Design("crossing hazards, sparse early entry", 2500, (0.8, 0.2), (0.2, 0.8), 1, end=4, late_entry=True),
    Design(
        "curves that meet, sparse early entry, a third cause",
        1000,
        (0.6, 0.1, 0.3),
        (0.1, 0.6, 0.3),
        math.log(2),
        late_entry=True,
    ),
)
PROPORTIONAL = (
    Design("hazards 1 : 2, 60% censored", 50, (1 / 3, 2 / 3), censoring=1.5),
    Design("hazards 1 : 8 and a third cause, coarse times", 300, (0.05, 0.4, 0.55), grid=0.5, end=3),
)
SOME_EQUAL = Design("hazards 1 : 1 : 3 : 3, 25% censored", 100, (1 / 8, 1 / 8, 3 / 8, 3 / 8), censoring=1 / 3)
# Beyond ten causes the pairs take the limit law, here down to the fewest failures that allow it.
MANY_CAUSES = (
    Design("12 equal causes, 25% censored", 240, (1 / 12,) * 12, censoring=1 / 3),
    Design("12 equal causes, coarse times", 1_200, (1 / 12,) * 12, censoring=1 / 3, grid=0.5),
    Design("15 equal causes and 15 twice as common, 25% censored", 3_000, (1 / 45, 2 / 45) * 15, censoring=1 / 3),
)


def fading(share: Floats) -> Floats:
    return np.exp(-share)


def supremum(**options: Any) -> Callable[..., Any]:
    return partial(cr.supremum_test, causes=(1, 2), **options)


def rank(**options: Any) -> Callable[..., Any]:
    return partial(cr.rank_test, causes=(1, 2), **options)


SUPREMA = {
    "supremum_test, two-sided": supremum(),
    "supremum_test, one-sided": supremum(alternative="less"),
    "supremum_test, hazards": supremum(alternative="less", ordering="hazard"),
    "supremum_test, incidence weight": supremum(alternative="less", weight="incidence"),
    "supremum_test, a function": supremum(weight=fading),
}
RANKS = {f"rank_test, {scores}": rank(scores=scores) for scores in NAMED_SCORES if scores != "late"} | {
    "rank_test, a function": rank(scores=fading, alternative="less")
}
TRENDS = {
    f"independence_test, {kind}": partial(cr.independence_test, cause=1, kind=kind)
    for kind in ("concordance", "right-tail", "left-tail")
}


def quoted_gaps(reading: str) -> list[tuple[float, float, float]]:
    """Each time in a reading of the causes 1 and 2, with its limits for F₂ − F₁."""
    pattern = rf"y time {_NUMBER} the incidence of cause (\d).*?CI {_NUMBER} to {_NUMBER}\)"
    found = [list(map(float, match)) for match in re.findall(pattern, reading)]
    return [(t, low / 100, high / 100) if lead == 2 else (t, -high / 100, -low / 100) for t, lead, low, high in found]


def quoted_ratios(reading: str) -> list[tuple[float, float]]:
    """Each pair of limits for the hazard of cause 2 over that of cause 1."""
    pattern = rf"failures? from cause (\d) and .*?CI \D*{_NUMBER} (?:to {_NUMBER}|or more)"
    found = [(lead, float(low), float(high or "inf")) for lead, low, high in re.findall(pattern, reading)]
    return [(low, high) if lead == "2" else (1 / high, 1 / low) for lead, low, high in found]


def sizes(design: Design, results: dict[str, Any]) -> Outcomes:
    """Whether all limits in the readings cover. Those of ratios are judged where the true ratio is constant."""
    outcomes = {}
    for name, result in results.items():
        reading = result.reading
        if gaps := quoted_gaps(reading):
            covered = all(low <= design.gap(time) <= high for time, low, high in gaps)
            outcomes[f"{name}, the quoted gap", str(design), COVERAGE_AT_LEAST] = covered
        if (ratios := quoted_ratios(reading)) and not design.late:
            covered = all(low <= design.early[1] / design.early[0] <= high for low, high in ratios)
            outcomes[f"{name}, the quoted ratio", str(design), Aim(0.95, "at least")] = covered
    return outcomes


def levels(design: Design, generator: np.random.Generator) -> Outcomes:
    sample, results, outcomes = design.draw(generator), {}, {}
    tests: dict[str, Any] = {**SUPREMA, **RANKS, **TRENDS}
    if design.early == THIRDS:
        tests["compare_causes"] = cr.compare_causes
    for name, test in tests.items():
        with suppress(cr.UndefinedError):  # such as too few failures for a quadruple
            results[name] = test(sample, method=design.method, n_resamples=N_RESAMPLES, rng=generator)
    for name, result in results.items():
        if design.method == "asymptotic":
            aim = LEVEL if name in RANKS | TRENDS else LIMIT_AT_MOST
        else:
            discrete = design.discrete or name in ("rank_test, sign", "independence_test, concordance")
            aim = LEVEL_AT_MOST if discrete else EXACT_LEVEL
        outcomes[name, str(design), aim] = result.pvalue <= ALPHA
    read = (
        "supremum_test, hazards",
        "supremum_test, incidence weight" if design.late_entry else "supremum_test, two-sided",
    )
    return {**outcomes, **sizes(design, {name: results[name] for name in read if name in results})}


def false_claims(design: Design, generator: np.random.Generator) -> Outcomes:
    sample = design.draw(generator)
    tests = {
        "supremum_test, one-sided": supremum(),
        "supremum_test, incidence weight": supremum(weight="incidence"),
        **{f"rank_test, {scores}": rank(scores=scores) for scores in ("sign", "early", "late")},
    }
    results = {name: test(sample, alternative="less", n_resamples=19, rng=generator) for name, test in tests.items()}
    outcomes = {
        (f"{name}, a false order of incidences", str(design), LEVEL_AT_MOST): (
            result.pvalue <= ALPHA and "incidence" in result.alternative_hypothesis
        )
        for name, result in results.items()
    }
    name = "supremum_test, incidence weight"
    return {**outcomes, **sizes(design, {name: results[name]})}


def coverage(design: Design, generator: np.random.Generator) -> Outcomes:
    sample, options = design.draw(generator), {"method": "asymptotic"}
    results = {"supremum_test, two-sided": supremum()(sample, **options)}
    results["supremum_test, hazards"] = SUPREMA["supremum_test, hazards"](sample, **options)
    outcomes = dict(sizes(design, results))
    with suppress(cr.UndefinedError):
        reading = cr.independence_test(sample, 2, method="asymptotic").reading
        low, high = map(float, re.findall(rf"CI {_NUMBER} to {_NUMBER}\)", reading)[0])
        # Agresti and Caffo's limits add two successes and two failures, which widens them.
        outcomes["independence_test, the quoted change", str(design), COVERAGE_AT_LEAST] = low <= 0 <= high
    if not design.grid:
        v = rank(scores="early")(sample, **options)
        truth = (design.early[1] - design.early[0]) / 2
        outcomes["rank_test, the interval for V", str(design), COVERAGE] = v.conf_low <= truth <= v.conf_high
    return outcomes


def false_pairs(design: Design, generator: np.random.Generator) -> Outcomes:
    # A resampled pair must be able to pass Holm's threshold. Among 30 causes none is resampled.
    n_resamples = {4: 239, 12: 1_319, 30: 19}[len(design.early)]
    pairs = cr.compare_causes(design.draw(generator), n_resamples=n_resamples, rng=generator).pairs
    equal = np.equal(*(np.take(design.early, pairs[cause] - 1) for cause in ("first", "second")))
    found = bool((pairs["adj_p_value"][equal] <= ALPHA).any())
    return {("compare_causes, any false pair", str(design), LEVEL_AT_MOST): found}


def rates(replicates: int) -> Iterator[Rate]:
    runs = [
        *((levels, design, fewer(replicates)) for design in EQUAL),
        *((false_claims, design, fewer(replicates)) for design in CROSSING),
        (coverage, PROPORTIONAL[0], fewer(replicates)),
        (coverage, PROPORTIONAL[1], replicates),
        (false_pairs, SOME_EQUAL, fewer(replicates)),
        *((false_pairs, design, fewer(fewer(replicates))) for design in MANY_CAUSES),
    ]
    found: list[Rate] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        for seed, (trial, design, count) in enumerate(runs):
            found += tally(partial(trial, design), count, seed)
    yield from sorted(found, key=lambda rate: rate.method)
