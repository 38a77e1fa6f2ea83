"""Fine–Gray regression and the tests between groups, with clusters, weights, entry and strata."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.simulations.designs import SURVEYS, Survey
from validation.simulations.designs import true_incidence as survey_incidence
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Outcomes, Rate, fewer, tally
from validation.simulations.rates_cox import covers
from validation.simulations.rates_fine_gray import true_incidence

TIME = 1.0
EFFECT = 0.5
DEAR_SHARE = 0.4  # of the samples, chosen at random, that get a band and a check too


@dataclass(frozen=True)
class Registry:
    """x acts on the incidence of cause 1. The arm only delays cause 2, so it changes cause 1's own hazard."""

    name: str
    n: int
    late: tuple[float, float] = (0.0, 0.0)  # the share of each arm that enters between the times 0 and 1
    shares: tuple[float, ...] = (0.5,)  # the limit of the incidence in each site
    censoring: tuple[float, ...] = (0.3,)  # its rate in each site
    sampled: tuple[float, float, float] | None = None

    def sample(self, generator: np.random.Generator) -> cr.Sample:
        x, arm, chance = generator.normal(size=self.n), generator.integers(0, 2, self.n), generator.random(self.n)
        site = generator.integers(0, len(self.shares), self.n)
        share = np.take(self.shares, site)
        first = chance < 1 - (1 - share) ** np.exp(EFFECT * x)
        time = generator.exponential(0.5 + arm)
        time[first] = -np.log1p(((1 - chance[first]) ** np.exp(-EFFECT * x[first]) - 1) / share[first])
        entry = generator.random(self.n) * (generator.random(self.n) < np.take(self.late, arm))
        end = entry + generator.exponential(1 / np.take(self.censoring, site))
        cause = np.where(end < time, 0, 2 - first)
        columns = {"time": np.minimum(time, end), "cause": cause, "entry": entry, "x": x, "arm": arm, "site": site}
        kept = np.take(self.sampled or (1.0, 1.0, 1.0), cause)
        table = pd.DataFrame(columns | {"w": 1 / kept, "coin": generator.integers(0, 3, self.n)})
        roles = {"entry": "entry" if any(self.late) else None, "weights": "w" if self.sampled else None}
        return cr.Sample(table[(entry < time) & (generator.random(self.n) < kept)], time="time", cause="cause", **roles)


REGISTRIES = (
    Registry("n = 500, 60% enter late", 500, late=(0.6, 0.6)),
    Registry("n = 500, 20% of one arm and 70% of the other enter late", 500, late=(0.2, 0.7)),
    Registry(
        "n = 1,000, two strata with their own censoring, late entry and sampling by outcome",
        1000,
        late=(0.4, 0.4),
        shares=(0.5, 0.25),
        censoring=(0.1, 0.8),
        sampled=(0.4, 1.0, 0.5),
    ),
)


def _fit_outcomes(
    fit: Any, at: dict[str, Any], truth: Callable[[Any], Any], effects: dict[str, float], generator: np.random.Generator
) -> dict[Any, Any]:
    predicted, table = fit.predict(at), fit.tidy().set_index("term")
    curve = predicted.at(TIME).iloc[0]
    found = {
        (f"interval for the effect of {name}", COVERAGE): table.conf_low[name] <= effect <= table.conf_high[name]
        for name, effect in effects.items()
    }
    found["interval for the incidence", COVERAGE] = curve.conf_low <= truth(TIME) <= curve.conf_high
    if generator.random() < DEAR_SHARE:
        band = predicted.bands(n_resamples=99, rng=generator.spawn(1)[0])
        found["band", COVERAGE_AT_LEAST] = covers(band, truth)
        found["proportionality, GLOBAL", LEVEL] = fit.check_proportionality().pvalue[1] <= 0.05
    return {(f"fine_gray: {method}", aim): hit for (method, aim), hit in found.items()}


def survey_outcomes(design: Survey, generator: np.random.Generator) -> dict[Any, Any]:
    """``region`` is given to whole clusters."""
    sample, groups = design.sample(generator), ["arm", "region"] if design.clusters else ["arm"]
    effects = dict.fromkeys(["x", *groups], 0.0)
    fit = cr.fine_gray(sample, list(effects), cause=1)
    found = _fit_outcomes(fit, effects, survey_incidence, effects, generator)
    for by in groups:
        found[f"gray_test by {by}", LEVEL] = cr.gray_test(sample, by).pvalue[1] <= 0.05
        found[f"logrank_test by {by}", LEVEL] = cr.logrank_test(sample, by, 1).pvalue <= 0.05
    if design.clusters:
        found["logrank_test of four groups", LEVEL] = cr.logrank_test(sample, groups).pvalue <= 0.05
    return found


def registry_outcomes(design: Registry, generator: np.random.Generator) -> dict[Any, Any]:
    sample, strata = design.sample(generator), "site" if len(design.shares) > 1 else None
    groups = "arm" if design.late[0] != design.late[1] else strata
    fit = cr.fine_gray(sample, "x + arm", cause=1, strata=strata, censoring_groups=groups)
    truth = partial(true_incidence, predictor=EFFECT, share=design.shares[0])
    at = {"x": 1.0, "arm": 0} | ({"site": 0} if strata else {})
    found = _fit_outcomes(fit, at, truth, {"x": EFFECT, "arm": 0.0}, generator)
    found["gray_test by arm", LEVEL] = cr.gray_test(sample, "arm", strata=strata).pvalue[1] <= 0.05
    found["gray_test by arm, rho = 1", LEVEL] = cr.gray_test(sample, "arm", strata=strata, rho=1).pvalue[1] <= 0.05
    found["logrank_test of three groups", LEVEL] = cr.logrank_test(sample, "coin", strata=strata).pvalue <= 0.05
    return found


DESIGNS: tuple[Survey | Registry, ...] = (*SURVEYS, *REGISTRIES)


def outcomes(design: Survey | Registry, generator: np.random.Generator) -> Outcomes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        found = (
            survey_outcomes(design, generator) if isinstance(design, Survey) else registry_outcomes(design, generator)
        )
    return {(method, design.name, aim): hit for (method, aim), hit in found.items()}


def design_rates(design: Survey | Registry, replicates: int) -> Iterator[Rate]:
    return tally(partial(outcomes, design), replicates, 2011 + DESIGNS.index(design))


def rates(replicates: int) -> Iterator[Rate]:
    for design in DESIGNS:
        yield from design_rates(design, fewer(replicates) // 2)
