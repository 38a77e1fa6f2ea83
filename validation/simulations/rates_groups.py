"""Comparisons of groups under confounding: limits, bands and the test of equal effects on two causes.

Each cause has a confounder of its own, with one effect, and the groups change both hazards alike. So the adjusted
effects on the two causes are equal, though not 0, while the crude ones differ. Censoring differs between the groups.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, softmax

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Aim, Outcomes, Rate, fewer, tally

TIME = 1.0
ADJUSTED = ("standardized", "weighted", "doubly-robust")
_LATE_SHARE, _LATEST_ENTRY = 0.6, 0.8
_GRID = np.linspace(0, 8, 801)


@dataclass(frozen=True)
class Design:
    name: str
    n: int
    estimators: Sequence[str] = ADJUSTED
    groups: int = 2
    clusters: int = 0
    by_cluster: bool = False  # whether whole clusters get one group, and one value of the first confounder
    delayed: bool = False
    sampled: tuple[float, float, float] | None = None  # the chance of being kept if censored, or failed from 1 or 2
    wrong: str = ""  # which model is: "outcome" or "propensity"
    visit: bool = False  # whether half of the last group drop out at one visit, mostly those at high risk
    curves: bool = False  # whether to try the bands and the test over all times

    def chances(self, x: Floats, y: Floats) -> Floats:
        score = 0.7 * x - 0.3 * y * (not self.by_cluster) + 1.5 * x * y * (self.wrong == "propensity")
        return softmax(np.outer([0, 1, -0.5][: self.groups], score), axis=0)

    def hazards(self, x: Floats, y: Floats, group: np.ndarray | int) -> Floats:
        both = np.array([x, y])
        bend = (self.wrong == "outcome") * (0.4 * (np.abs(both) - 0.8) + 0.6 * both * np.equal(group, 1))
        return 0.4 * np.exp(0.5 * both - 0.3 * group + bend)

    def table(self, generator: np.random.Generator) -> pd.DataFrame:
        centre = np.arange(self.n) % (self.clusters or self.n)
        (x, y), chance = generator.standard_normal((2, self.n)), generator.random(self.n)
        x, chance = (x[centre], chance[centre]) if self.by_cluster else (x, chance)
        group = (chance > self.chances(x, y).cumsum(axis=0)).sum(axis=0)
        # Normal factors that a cluster shares keep each subject's own law exact.
        shared, own = generator.standard_normal((2, 2, self.n))
        failures = -log_ndtr(np.sqrt(0.2) * shared[:, centre] + np.sqrt(0.8) * own) / self.hazards(x, y, group)
        entry = self.delayed * generator.uniform(0, _LATEST_ENTRY, self.n) * (generator.random(self.n) < _LATE_SHARE)
        latent = np.vstack([entry + generator.exponential(1 / (0.2 + 0.15 * group)), failures])
        if self.visit:
            latent[0] = np.where((group == 1) & (generator.logistic(size=self.n) < 2 * x), 0.25, 3.0)
        columns = {"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "entry": entry, "centre": centre}
        table = pd.DataFrame(columns | {"group": group, "x": x, "y": y})
        chance = np.take(self.sampled or (1.0, 1.0, 1.0), table["cause"])
        return table.assign(w=1 / chance)[(generator.random(self.n) < chance) & (table["time"] > entry)]

    def sample(self, generator: np.random.Generator) -> cr.Sample:
        roles = {
            "cluster": self.clusters and "centre",
            "weights": self.sampled and "w",
            "entry": self.delayed and "entry",
        }
        return cr.Sample(self.table(generator), time="time", cause="cause", **{k: v for k, v in roles.items() if v})


@cache
def true_curves(design: Design, crude: bool) -> Floats:
    """Groups × causes × the grid, by quadrature over the confounders."""
    nodes = np.linspace(-5, 5, 81)
    x, y = (each.ravel() for each in np.meshgrid(nodes, nodes))
    density, chances = np.exp(-(x**2 + y**2) / 2), design.chances(x, y)
    hazards = np.array([design.hazards(x, y, group) for group in range(design.groups)])
    totals = hazards.sum(axis=1)
    if design.delayed and not crude:  # standardised to those who enter
        late = -np.expm1(-totals * _LATEST_ENTRY) / (totals * _LATEST_ENTRY)
        density = density * (chances * (1 - _LATE_SHARE + _LATE_SHARE * late)).sum(axis=0)
    weights = density * chances if crude else np.tile(density, (design.groups, 1))
    shares = hazards / totals[:, None] * (weights / weights.sum(axis=1, keepdims=True))[:, None]
    return np.array([share @ -np.expm1(-np.outer(total, _GRID)) for share, total in zip(shares, totals, strict=True)])


def _holds(band: pd.DataFrame, truth: Floats) -> bool:
    """At both ends of every step."""
    values, low, high = np.interp(band["time"], _GRID, truth), band["conf_low"].to_numpy(), band["conf_high"].to_numpy()
    ends = np.array([values, np.append(values[1:], values[-1])])
    return bool(((low <= ends) & (ends <= high)).all())


def _outcomes(design: Design, sample: cr.Sample, estimator: Any) -> Iterator[tuple[str, Aim, bool]]:
    crude = estimator == "crude"
    found = cr.compare_groups(sample, "group", adjust_for=None if crude else ["x", "y"], estimator=estimator)
    truth, last = true_curves(design, crude)[:, 0], design.groups - 1
    gap, until = truth[last] - truth[0], _GRID <= TIME

    def covers(table: pd.DataFrame, value: float) -> bool:
        row = 2 * (last - ("reference" in table))
        return bool(table["conf_low"].iloc[row] <= value <= table["conf_high"].iloc[row])

    yield "difference", COVERAGE, covers(found.difference(TIME), gap[until][-1])
    if not crude and not design.wrong:
        yield "test of causes at a time", LEVEL, found.test_causes(time=TIME).pvalue <= 0.05
    if design.curves:
        yield "incidence", COVERAGE, covers(found.at(TIME), truth[last, until][-1])
        yield "ratio", COVERAGE, covers(found.ratio(TIME), truth[last, until][-1] / truth[0, until][-1])
        yield "difference in time lost", COVERAGE, covers(found.time_lost(TIME), np.trapezoid(gap[until], _GRID[until]))
        band = found.bands(n_resamples=199)
        yield "band of a difference", COVERAGE, _holds(band[band["cause"] == 1], gap)
        if not design.clusters:
            band = found.bands(kind="ratio", n_resamples=199)
            yield (
                "band of a ratio",
                COVERAGE,
                _holds(band[band["cause"] == 1], (truth[last] + 1e-12) / (truth[0] + 1e-12)),
            )
            band = found.bands(kind="incidence", n_resamples=199)
            band = band[(band["cause"] == 1) & (band["group"] == last)]
            yield "band of an incidence", COVERAGE_AT_LEAST, _holds(band, truth[last])
        if not crude:
            yield "test of causes in time lost", LEVEL, found.test_causes(horizon=TIME).pvalue <= 0.05
            yield "test of causes over all times", LEVEL, found.test_causes(n_resamples=199).pvalue <= 0.05


def trial(design: Design, generator: np.random.Generator) -> Outcomes:
    sample = design.sample(generator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return {
            (f"compare_groups, {estimator}: {what}", design.name, aim): hit
            for estimator in design.estimators
            for what, aim, hit in _outcomes(design, sample, estimator)
        }


CONFOUNDED = Design("confounded, n = 300", 300, ("crude", *ADJUSTED), curves=True)
OUTCOME_WRONG = Design("Cox models wrong, n = 400", 400, ("doubly-robust",), wrong="outcome")
PROPENSITY_WRONG = replace(OUTCOME_WRONG, name="propensity wrong, n = 400", wrong="propensity")
VISIT = Design("dropout at one visit, by a confounder, n = 400", 400, ("doubly-robust",), visit=True)
DESIGNS = (
    CONFOUNDED,
    Design("15 clusters of 20, groups within them", 300, ("weighted",), clusters=15, curves=True),
    Design("15 clusters of 20, groups within them", 300, ("standardized", "doubly-robust"), clusters=15),
    Design("30 clusters of 10, group by cluster", 300, ("standardized",), clusters=30, by_cluster=True, curves=True),
    Design("30 clusters of 10, group by cluster", 300, ("crude", *ADJUSTED[1:]), clusters=30, by_cluster=True),
    Design("three groups, n = 450", 450, ("weighted",), groups=3),
    Design("delayed entry, n = 350", 350, ("crude", "standardized"), delayed=True),
    Design("sampled with chances 0.3, 1 and 0.5 by outcome", 500, ADJUSTED[:2], sampled=(0.3, 1.0, 0.5)),
    VISIT,
    OUTCOME_WRONG,
    PROPENSITY_WRONG,
)


def rates(replicates: int) -> Iterator[Rate]:
    for seed, design in enumerate(DESIGNS):
        yield from tally(partial(trial, design), max(fewer(replicates) // 4, 50), seed)
