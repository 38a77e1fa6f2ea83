"""Fine–Gray regression: coverage of its intervals, and the level of its Wald test and its check of proportionality."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Outcomes, Rate, fewer, tally
from validation.simulations.rates_cox import claims_an_effect, covers, idle_columns

EFFECTS = {"x": 0.5, "z": -0.5}
AT: dict[str, Any] = {"x": 1.0, "z": 1, "g": "a"}
TIMES = np.array([0.4, 1.2])


@dataclass(frozen=True)
class Design:
    label: str
    n: int
    censoring: tuple[float, float]  # its rate at z = 0 and at z = 1
    varying: bool = False  # whether to fit a needless term g × √t too
    share: float = 0.5  # the incidence at x = z = 0 rises to this
    step: float = 0.0  # times are rounded up to multiples of this


# In all of them two other causes compete, and their hazard crosses that of the first.
DESIGNS = (
    Design("n = 400, censoring depends on z, censoring groups", 400, (0.2, 1.0)),
    Design("n = 300, a time-varying term without effect", 300, (0.4, 0.4), varying=True),
    Design("n = 300, times on a grid of 0.2", 300, (0.4, 0.4), step=0.2),
    Design("n = 500, a rare cause with about 35 failures", 500, (0.4, 0.4), share=0.11),
)


def true_incidence(times: Floats | float, predictor: Floats | float, share: float) -> Floats:
    """The model of Fine and Gray's (1999) simulations, in which subdistribution hazards are proportional."""
    return 1 - (1 + share * np.expm1(-times)) ** np.exp(predictor)


def draw(design: Design, generator: np.random.Generator) -> cr.Sample:
    x, z, chance = generator.normal(size=design.n), generator.integers(0, 2, design.n), generator.random(design.n)
    predictor = EFFECTS["x"] * x + EFFECTS["z"] * z
    first = chance < true_incidence(np.inf, predictor, design.share)
    time = generator.weibull(2, design.n) * np.exp(0.5 * x)
    time[first] = -np.log1p(((1 - chance[first]) ** np.exp(-predictor[first]) - 1) / design.share)
    censoring = generator.exponential(1 / np.take(design.censoring, z))
    if design.step:
        time, censoring = (np.ceil(each / design.step) / (1 / design.step) for each in (time, censoring))
    cause = np.where(censoring < time, 0, np.where(first, 1, generator.integers(2, 4, design.n)))
    table = pd.DataFrame({"time": np.minimum(time, censoring), "cause": cause, "x": x, "z": z})
    return cr.Sample(table.assign(**idle_columns(generator, design.n)), time="time", cause="cause")


def outcomes(design: Design, generator: np.random.Generator) -> Outcomes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        fit = cr.fine_gray(
            draw(design, generator),
            "x + z + g",
            cause=1,
            censoring_groups="z" if len(set(design.censoring)) > 1 else None,
            time_varying={"g": "sqrt"} if design.varying else None,
        )
        predicted = fit.predict(AT)
        effect, curve = fit.tidy().iloc[0], predicted.at(TIMES)
        band = predicted.bands(n_resamples=99, rng=generator.spawn(1)[0])
        drifts = fit.check_proportionality().pvalue[1] <= 0.05
    predictor = sum(effect * AT[name] for name, effect in EFFECTS.items())
    truth = true_incidence(TIMES, predictor, design.share)
    found = {
        ("interval for the effect of x", COVERAGE): effect.conf_low <= EFFECTS["x"] <= effect.conf_high,
        ("proportionality, GLOBAL", LEVEL): drifts,
        ("test_terms, " + ("levels × √t" if design.varying else "three levels"), LEVEL): (
            fit.test_terms()["p_value"].iloc[-1] <= 0.05
        ),
    }
    if design.step:  # the curve is known only on the grid
        band = band.assign(truth=true_incidence(band["time"].to_numpy(), predictor, design.share))
        found["band", COVERAGE_AT_LEAST] = band["truth"].between(band["conf_low"], band["conf_high"]).all()
    else:
        found["band", COVERAGE_AT_LEAST] = covers(band, lambda time: true_incidence(time, predictor, design.share))
    if design.varying:
        found["reading claims an effect of an idle, time-varying category", LEVEL] = claims_an_effect(fit.reading, "g")
    for time, value, low, high in zip(TIMES, truth, curve["conf_low"], curve["conf_high"], strict=True):
        found[f"interval for the incidence at t = {time}", COVERAGE] = low <= value <= high
    return {(f"fine_gray: {method}", design.label, aim): hit for (method, aim), hit in found.items()}


def design_rates(design: Design, replicates: int) -> Iterator[Rate]:
    return tally(partial(outcomes, design), replicates, 1999 + DESIGNS.index(design))


def rates(replicates: int) -> Iterator[Rate]:
    for design in DESIGNS:
        yield from design_rates(design, fewer(replicates))
