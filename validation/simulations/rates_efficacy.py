"""Levels and coverage of efficacy by cause and by mark: with unknown strains, rare failures, clusters and strata."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, exprel, log_ndtr, ndtr

import crstats as cr
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, LEVEL_AT_MOST, Outcomes, Rate, fewer, tally

TIME = 1.0
_MARK = 0.2


@dataclass(frozen=True)
class Design:
    """With placebo the mark is uniform, and its thirds are the strains. The hazard ratio is ratio × exp(slope × mark).

    Clusters share normal factors behind the times and marks, which keeps the margins exact. With ``strata``, one region
    has more vaccinees, more failures and only the upper two thirds of the marks.
    """

    name: str
    n: int
    hazard: float = 0.4
    ratio: float = 0.5
    slope: float = 0.0
    clusters: int = 0
    by_cluster: bool = False
    sampled: bool = False
    unknown: bool = False
    strata: bool = False
    rare: bool = False

    def mean_ratio(self, low: Any, high: Any) -> Any:
        return self.ratio * np.exp(self.slope * low) * exprel(self.slope * (high - low))

    @property
    def efficacies(self) -> np.ndarray:
        return 1 - self.mean_ratio(np.arange(3) / 3, np.arange(1, 4) / 3)

    @property
    def cumulative_efficacies(self) -> np.ndarray:
        total = self.hazard * TIME
        return 1 - (1 - self.efficacies) * exprel(-total * self.mean_ratio(0, 1)) / exprel(-total)

    def curve(self, marks: Any) -> Any:
        return 1 - self.ratio * np.exp(self.slope * np.asarray(marks))

    def table(self, generator: np.random.Generator) -> pd.DataFrame:
        n, centre = self.n, np.arange(self.n) % (self.clusters or self.n)
        shared, own = generator.standard_normal((2, 2, n))
        normals = np.sqrt(0.1) * shared[:, centre] + np.sqrt(0.9) * own
        region = generator.integers(0, 2, n) * self.strata
        arm = centre % 2 if self.by_cluster else 1 * (generator.random(n) < 0.5 + self.strata * (0.4 * region - 0.2))
        low, quantile = region / 3, ndtr(normals[1])
        tilted = np.log1p(quantile * np.expm1(self.slope * (1 - low))) / self.slope if self.slope else None
        mark = low + (quantile * (1 - low) if tilted is None else np.where(arm, tilted, quantile * (1 - low)))
        failure = -log_ndtr(normals[0]) / (self.hazard * (1 + region) * np.where(arm, self.mean_ratio(low, 1), 1))
        end = generator.uniform(0.5, 2, n)
        failed, strain = failure < end, np.minimum(3 * mark, 2).astype(int) + 1
        marker = 0.8 * (strain - 2) - 0.5 * arm + generator.standard_normal(n)
        lost = self.unknown & (generator.random(n) > expit(1.45 + 0.8 * marker - 0.8 * arm))
        table = pd.DataFrame(
            {
                "time": np.minimum(failure, end),
                "cause": np.where(lost, 9, strain) * failed,
                "arm": arm,
                "mark": np.where(failed & ~lost, mark, np.nan),
                "marker": np.where(failed, marker, np.nan),
                "centre": centre,
                "region": region,
            }
        )
        chance = np.where(failed, np.where(arm, 1.0, 0.5), 0.2) if self.sampled else np.ones(n)
        return table.assign(w=1 / chance)[generator.random(n) < chance]

    def sample(self, table: pd.DataFrame) -> cr.Sample:
        roles: dict[str, Any] = {"cluster": "centre"} if self.clusters else {"weights": "w"} if self.sampled else {}
        if self.unknown:
            roles |= {"unknown": 9, "unknown_depends_on": "arm + marker"}
        return cr.Sample(table, time="time", cause="cause", **roles)


DESIGNS = (
    Design("600 subjects, equal efficacy", 600),
    Design("900 subjects in unlike strata, equal efficacy", 900, strata=True),
    Design("900 subjects in unlike strata, falling efficacy", 900, ratio=0.25, slope=1.5, strata=True),
    Design("900 subjects, 30% unknown, equal efficacy", 900, unknown=True),
    Design("1,200 subjects, 30% unknown, falling efficacy", 1200, ratio=0.25, slope=1.5, unknown=True),
    Design("20 clusters of 40, equal efficacy", 800, clusters=20),
    Design("20 randomised clusters of 40, equal efficacy", 800, clusters=20, by_cluster=True),
    Design("sampled from 1,500 by arm and outcome, equal efficacy", 1500, sampled=True),
    Design("about 35 and 9 failures, equal efficacy", 600, hazard=0.1, ratio=0.25, rare=True),
    Design("about 50 and 9 failures, 30% unknown", 800, hazard=0.11, ratio=0.17, unknown=True, rare=True),
    Design("about 45 and 9 failures in 20 randomised clusters", 800, 0.1, 0.2, clusters=20, by_cluster=True, rare=True),
)


def _covers(table: pd.DataFrame, truth: Any) -> np.ndarray:
    return (table["conf_low"].to_numpy() <= truth) & (truth <= table["conf_high"].to_numpy())


def by_cause(design: Design, sample: cr.Sample) -> Outcomes:
    """Rare failures take the conditional method, which is conservative by construction."""
    level, coverage = (LEVEL_AT_MOST, COVERAGE_AT_LEAST) if design.rare else (LEVEL, COVERAGE)
    truth, strata = design.efficacies, "region" if design.strata else None
    found = cr.efficacy_by_cause(sample, "arm", strata=strata, threshold=truth[0])
    table = found.tidy()
    outcomes = {
        ("By cause: limits, first strain", coverage): _covers(table, truth)[0],
        ("By cause: test against a threshold", level): table["threshold_p_value"][0] <= 0.05,
    }
    if not design.strata:
        covered = _covers(found.cumulative(TIME), design.cumulative_efficacies)
        outcomes["By cause: cumulative limits, first strain", coverage] = covered[0]
    if not design.slope:
        outcomes["By cause: sieve test", level] = found.sieve_test.pvalue <= 0.05
        outcomes["By cause: trend test", level] = found.trend_test().pvalue <= 0.05
    return {(method, design.name, aim): hit for (method, aim), hit in outcomes.items()}


def by_mark(design: Design, sample: cr.Sample, warned: Counter[str]) -> Outcomes:
    found = cr.efficacy_by_mark(sample, "arm", "mark", strata="region" if design.strata else None)
    band = found.bands()
    warned[design.name] += bool(found.notes)
    outcomes = {
        ("By mark: limits at 0.2", COVERAGE): _covers(found.at(_MARK), design.curve(_MARK))[0],
        ("By mark: band", COVERAGE): _covers(band, design.curve(band["mark"])).all(),
        ("By mark: check of the assumptions", LEVEL_AT_MOST): found.check_assumptions().pvalue <= 0.05,
    }
    if not design.slope:
        outcomes["By mark: sieve test", LEVEL] = found.sieve_test.pvalue <= 0.05
    return {(method, design.name, aim): hit for (method, aim), hit in outcomes.items()}


def trial(design: Design, warned: Counter[str], generator: np.random.Generator) -> Outcomes:
    """A sample that a method refuses, for too few failures, is left out of its rows."""
    outcomes: dict[Any, bool] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        sample = design.sample(design.table(generator))
        with suppress(cr.UndefinedError, cr.ConvergenceError):
            outcomes |= by_cause(design, sample)
        with suppress(cr.UndefinedError, cr.ConvergenceError):
            outcomes |= by_mark(design, sample, warned)
    return outcomes


def rates_of(seed: int, replicates: int) -> Iterator[Rate]:
    """Of the design at this position."""
    design, warned = DESIGNS[seed], Counter[str]()
    for rate in tally(partial(trial, design, warned), fewer(replicates) // 4, seed):
        share = warned[design.name] / rate.trials * rate.method.startswith("By mark")
        yield replace(rate, note=f"{share:.0%} warned, and are counted" * (share >= 0.005))


def rates(replicates: int) -> Iterator[Rate]:
    found = [rate for seed in range(len(DESIGNS)) for rate in rates_of(seed, replicates)]
    yield from sorted(found, key=lambda rate: rate.method)
