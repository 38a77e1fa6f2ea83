"""Fine–Gray regression: coverage of its intervals, and the level of its Wald test and its check of proportionality."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, LEVEL, Aim, Rate

EFFECTS = {"x": 0.5, "z": -0.5}
SHARE = 0.5  # the incidence at x = z = 0 rises to this
AT = {"x": 1.0, "z": 1}
TIMES = np.array([0.2, 1.2])


@dataclass(frozen=True)
class Design:
    label: str
    n: int
    censoring: tuple[float, float]  # its rate at z = 0 and at z = 1
    varying: bool = False  # whether to fit a needless term z × √t too


DESIGNS = (
    Design("n = 200, 28% censored", 200, (0.4, 0.4)),
    Design("n = 500, 50% censored", 500, (1.0, 1.0)),
    Design("n = 400, censoring depends on z, censoring groups", 400, (0.2, 1.0)),
    Design("n = 300, a time-varying term without effect", 300, (0.4, 0.4), varying=True),
)


def true_incidence(times: Floats | float, predictor: Floats | float) -> Floats:
    """The model of Fine and Gray's (1999) simulations, in which subdistribution hazards are proportional."""
    return 1 - (1 + SHARE * np.expm1(-times)) ** np.exp(predictor)


def draw(design: Design, generator: np.random.Generator) -> cr.Sample:
    x, z, chance = generator.normal(size=design.n), generator.integers(0, 2, design.n), generator.random(design.n)
    predictor = EFFECTS["x"] * x + EFFECTS["z"] * z
    first = chance < true_incidence(np.inf, predictor)
    time = generator.exponential(np.exp(0.5 * x))
    time[first] = -np.log1p(((1 - chance[first]) ** np.exp(-predictor[first]) - 1) / SHARE)
    censoring = generator.exponential(1 / np.take(design.censoring, z))
    cause = np.where(censoring < time, 0, np.where(first, 1, 2))
    table = pd.DataFrame({"time": np.minimum(time, censoring), "cause": cause, "x": x, "z": z})
    return cr.Sample(table, time="time", cause="cause")


def outcomes(design: Design, generator: np.random.Generator) -> dict[tuple[str, Aim], bool]:
    fit = cr.fine_gray(
        draw(design, generator),
        "x + z",
        cause=1,
        censoring_groups="z" if len(set(design.censoring)) > 1 else None,
        time_varying={"z": "sqrt"} if design.varying else None,
    )
    table, curve, check = fit.tidy(), fit.predict(AT).at(TIMES), fit.check_proportionality().tidy()
    truth = true_incidence(TIMES, sum(EFFECTS[name] * value for name, value in AT.items()))
    found = {}
    for row, (name, effect) in enumerate(EFFECTS.items()):
        covers = table["conf_low"][row] <= effect <= table["conf_high"][row]
        found[f"fine_gray: interval for the effect of {name}", COVERAGE] = covers
    for row, time in enumerate(TIMES):
        covers = curve["conf_low"][row] <= truth[row] <= curve["conf_high"][row]
        found[f"fine_gray: interval for the incidence at t = {time}", COVERAGE] = covers
    for term, pvalue in zip(check["term"], check["p_value"], strict=True):
        if not design.varying or term == "x":
            found[f"fine_gray: proportionality of {term}", LEVEL] = pvalue <= 0.05
    if design.varying:
        found["fine_gray: Wald test of a time-varying term", LEVEL] = table["p_value"][2] <= 0.05
    return found


def design_rates(design: Design, replicates: int) -> Iterator[Rate]:
    generator = np.random.default_rng([1999, design.n])
    hits: Counter[tuple[str, Aim]] = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        for _ in range(replicates):
            hits.update({key: int(hit) for key, hit in outcomes(design, generator).items()})
    for (method, aim), count in hits.items():
        yield Rate(method, design.label, count, replicates, aim)


def rates(replicates: int) -> Iterator[Rate]:
    for design in DESIGNS:
        yield from design_rates(design, replicates)
