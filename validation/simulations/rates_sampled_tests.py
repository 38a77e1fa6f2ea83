"""The tests of causes with clusters, with sampling weights and near a covariate's value: levels and false sentences."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import crstats as cr
from crstats._types import Floats
from validation.simulations.designs import SURVEYS
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Aim, Outcomes, Rate, fewer, tally
from validation.simulations.rates_cause_tests import ALPHA, LIMIT_AT_MOST, quoted_gaps, rank, supremum

N_RESAMPLES = 99
_WARNED = ", warned"


@dataclass(frozen=True)
class Centres:
    """Causes with equal hazards that add up to 1, whose latent times share a normal factor within each cluster."""

    name: str
    sizes: tuple[int, ...]
    correlations: tuple[float, ...]  # one for each cause
    sampled: tuple[float, ...] | None = None  # the chance of being kept if censored, or failed from each cause
    late_entry: bool = False
    grid: float = 0.0

    def sample(self, generator: np.random.Generator) -> cr.Sample:
        centre, shares = np.repeat(np.arange(len(self.sizes)), self.sizes), np.array(self.correlations)[:, None]
        n, n_causes = len(centre), len(shares)
        shared, own = generator.standard_normal((n_causes, len(self.sizes))), generator.standard_normal((n_causes, n))
        latent = -special.log_ndtr(np.sqrt(shares) * shared[:, centre] + np.sqrt(1 - shares) * own) * n_causes
        latent = np.vstack([generator.exponential(1 / 0.3, n), latent])
        time, cause = latent.min(axis=0), latent.argmin(axis=0)
        time = np.ceil(time / self.grid) * self.grid if self.grid else time
        entry = self.late_entry * generator.uniform(0, 1, n) * (generator.random(n) < 0.5)
        chance = np.take(self.sampled, cause) if self.sampled else np.ones(n)
        table = pd.DataFrame({"time": time, "cause": cause, "centre": centre, "entry": entry, "w": 1 / chance})
        roles = {"weights": "w" if self.sampled else None, "entry": "entry" if self.late_entry else None}
        kept = (time > entry) & (generator.random(n) < chance)
        cluster = "centre" if max(self.sizes) > 1 else None
        return cr.Sample(table[kept], time="time", cause="cause", cluster=cluster, **roles)


def uneven(count: int, median: float) -> tuple[int, ...]:
    """Log-normal sizes, the largest some fifty times the smallest."""
    return tuple(np.ceil(median * np.exp(special.ndtri((np.arange(count) + 0.5) / count))).astype(int).tolist())


LOPSIDED = (0.0, 0.5)
PAIRS: tuple[Any, ...] = (
    *SURVEYS,
    Centres("15 clusters of 20, a frailty in one cause alone", (20,) * 15, LOPSIDED),
    Centres("50 clusters of 10, a frailty in one cause alone", (10,) * 50, LOPSIDED),
    Centres("50 uneven clusters, a frailty in one cause alone", uneven(50, 6), LOPSIDED),
    Centres("50 clusters, sampled by outcome, delayed entry, ties", (16,) * 50, (0.1, 0.4), (0.2, 1, 0.4), True, 0.1),
)
TRIPLES = (
    Centres("15 clusters of 20, three causes with unequal frailties", (20,) * 15, (0.0, 0.2, 0.5)),
    Centres("50 clusters of 10, three causes with unequal frailties", (10,) * 50, (0.0, 0.2, 0.5)),
    Centres("three causes sampled with chances 1, 0.4 and 0.6", (1,) * 600, (0.0,) * 3, (0.2, 1, 0.4, 0.6)),
)
LARGE = Centres("600 clusters of 4, sampled by outcome, asymptotic", (4,) * 600, LOPSIDED, (0.2, 1, 0.4))
TESTS = {
    "supremum_test, two-sided": supremum(),
    "supremum_test, less": supremum(alternative="less"),
    "supremum_test, greater": supremum(alternative="greater"),
    "supremum_test, hazards on an interval": supremum(alternative="less", ordering="hazard", interval=(0.2, 2)),
    "rank_test, early": rank(scores="early"),
}


def judged(name: str, design: str, aim: Aim, result: Any) -> Outcomes:
    """The rejection, warned of or not, and whether a warning said that the level may not hold."""
    warned = any("rests on" in note for note in result.notes)
    return {(name, design, aim): result.pvalue <= ALPHA, (name + _WARNED, design, aim): warned}


def covers_no_gap(reading: str) -> bool:
    ratios = re.findall(r"hazard ratio.*?CI ([\d.e+-]+) to ([\d.e+-]+)\)", reading)
    gaps = quoted_gaps(reading)
    assert gaps or ratios or "none from" in reading or "useful limits" in reading, reading
    return all(low <= 0 <= high for _, low, high in gaps) and all(float(a) <= 1 <= float(b) for a, b in ratios)


def levels(design: Any, generator: np.random.Generator) -> Outcomes:
    sample = design.sample(generator)
    outcomes: dict[tuple[str, str, Aim], bool] = {}
    results = {name: test(sample, n_resamples=N_RESAMPLES, rng=generator) for name, test in TESTS.items()}
    for name, result in results.items():
        outcomes |= judged(name, design.name, LEVEL, result)
    early, read = results["rank_test, early"], results["supremum_test, two-sided"]
    outcomes["rank_test, limits of V", design.name, COVERAGE] = early.conf_low <= 0 <= early.conf_high
    outcomes["supremum_test, the quoted size", design.name, COVERAGE_AT_LEAST] = covers_no_gap(read.reading)
    return outcomes


def all_causes(design: Centres, generator: np.random.Generator) -> Outcomes:
    result = cr.compare_causes(design.sample(generator), n_resamples=199, rng=generator)
    false_pair = result.pairs["adj_p_value"].min() <= ALPHA
    name = "compare_causes, a false pair"
    return {**judged("compare_causes", design.name, LEVEL, result), (name, design.name, LIMIT_AT_MOST): false_pair}


def limits(generator: np.random.Generator) -> Outcomes:
    options: dict[str, Any] = {"method": "asymptotic", "n_resamples": N_RESAMPLES, "rng": generator}
    clustered, weighted = LARGE.sample(generator), TRIPLES[2].sample(generator)
    name = f"{TRIPLES[2].name}, asymptotic"
    return {
        **judged("supremum_test, two-sided", LARGE.name, LEVEL, supremum()(clustered, **options)),
        **judged("rank_test, savage", LARGE.name, LEVEL, rank(scores="savage")(clustered, **options)),
        **judged("supremum_test, two-sided", name, LIMIT_AT_MOST, supremum()(weighted, **options)),
        **judged("compare_causes", name, LEVEL, cr.compare_causes(weighted, **options)),
    }


def false_orders(generator: np.random.Generator) -> Outcomes:
    """The hazards cross where half have failed, so F₁ > F₂ at all times, and the curves meet in the end."""
    n, centre = 800, np.arange(800) % 50
    time = generator.exponential(size=n)
    share = np.where(time < math.log(2), 0.75, 0.25) + generator.uniform(-0.2, 0.2, 50)[centre]
    cause = np.where(generator.random(n) < share, 1, 2)
    chance = np.where(cause == 1, 1.0, 0.4)
    table = pd.DataFrame({"time": time, "cause": cause, "centre": centre, "w": 1 / chance})
    sample = cr.Sample(table[generator.random(n) < chance], time="time", cause="cause", weights="w", cluster="centre")
    tests = {"supremum_test": supremum(), "supremum_test, incidence weight": supremum(weight="incidence")}
    outcomes = {}
    for name, test in (tests | {"rank_test, sign": rank()}).items():
        result = test(sample, alternative="less", n_resamples=N_RESAMPLES, rng=generator)
        design = "curves that meet, 50 clusters, sampled by outcome"
        outcomes[f"{name}, a false order of incidences", design, LIMIT_AT_MOST] = result.pvalue <= ALPHA
    return outcomes


@dataclass(frozen=True)
class Local:
    """The log ratio of the hazards is 0 at ``value``. Both rise with the covariate, whose deviation is 1."""

    name: str
    n: int
    value: float
    log_ratio: Callable[[Floats], Floats]  # of the distance from the value
    skewed: bool = False

    def sample(self, generator: np.random.Generator) -> cr.Sample:
        x = generator.exponential(size=self.n) if self.skewed else generator.standard_normal(self.n)
        half = self.log_ratio(x - self.value) / 2
        rates = np.array(
            [np.full(self.n, 0.3), *(0.5 * np.exp(0.5 * (x - self.value) + way * half) for way in (-1, 1))]
        )
        latent = generator.exponential(1 / rates)
        return cr.Sample(
            {"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "x": x}, time="time", cause="cause"
        )


LOCAL = (
    Local("equal everywhere", 300, 0.0, np.zeros_like),
    Local("equal only at the value, log ratio x, off centre", 500, 1.0, np.positive),
    Local("equal only at the value, log ratio x²", 500, 0.0, np.square),
    Local("equal only at the value, log ratio x, skewed covariate", 3000, 1.0, np.positive, skewed=True),
)


def levels_near(design: Local, generator: np.random.Generator) -> Outcomes:
    sample, outcomes = design.sample(generator), {}
    for alternative in ("two-sided", "less", "greater"):
        result = supremum(alternative=alternative)(
            sample, near={"x": design.value}, n_resamples=N_RESAMPLES, rng=generator
        )
        outcomes[f"supremum_test near a value, {alternative}", f"n = {design.n:,}, {design.name}", LEVEL] = (
            result.pvalue <= ALPHA
        )
    return outcomes


def rates(replicates: int) -> Iterator[Rate]:
    trials: list[Callable[[np.random.Generator], Outcomes]] = [
        *(partial(levels, design) for design in PAIRS),
        *(partial(all_causes, design) for design in TRIPLES),
        limits,
        false_orders,
        *(partial(levels_near, design) for design in LOCAL),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        for seed, trial in enumerate(trials):
            found = {(rate.method, rate.design): rate for rate in tally(trial, fewer(replicates // 2), seed)}
            for (method, design), rate in found.items():
                if (warned := found.get((method + _WARNED, design))) and warned.hits:
                    yield replace(rate, note=f"{warned.hits:,} of these samples gave a warning")
                elif not method.endswith(_WARNED):
                    yield rate
