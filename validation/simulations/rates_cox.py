"""Levels of the tests on a cause-specific Cox fit, and coverage of its limits and bands."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, LEVEL, Outcomes, Rate, tally

AT = {"z1": 0.5, "z2": 0.5}
# Few resamples keep this quick. They add noise to each result, but do not shift a level or a coverage.
N_RESAMPLES = 199


def draw_table(
    generator: np.random.Generator, n: int, *, ratio: float = 1.0, slopes: tuple[float, float] = (1.0, -0.5)
) -> pd.DataFrame:
    """Constant hazards, which are ``ratio`` and 1 at AT, and about 20% censoring. Cause 1's slopes are (1, 1)."""
    covariates = generator.random((2, n))
    rates = np.array([ratio, 1.0])[:, None] * np.exp(np.array([(1.0, 1.0), slopes]) @ (covariates - 0.5))
    latent = generator.standard_exponential((3, n)) / np.vstack([np.full(n, (ratio + 1) / 4), rates])
    return pd.DataFrame(
        {"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "z1": covariates[0], "z2": covariates[1]}
    )


def sample_of(table: pd.DataFrame) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause")


def true_incidence(time: Floats, ratio: float) -> Floats:
    """Of both causes at AT."""
    return np.array([ratio, 1.0])[:, None] / (ratio + 1) * -np.expm1(-(ratio + 1) * time)


def covers(limits: pd.DataFrame, truth: Callable[[Floats], Floats]) -> bool:
    """Whether each row's limits hold a monotone curve from its own time up to the next row's."""
    time, low, high = (limits[name].to_numpy() for name in ("time", "conf_low", "conf_high"))
    values = np.array([truth(time), truth(np.append(time[1:], time[-1]))])
    return bool(((low <= values) & (values <= high)).all())


def rates(replicates: int) -> Iterator[Rate]:
    yield from tally(_tests, replicates, 1)
    yield from tally(lambda generator: _predictions(generator, 1.0), replicates, 2)
    yield from tally(lambda generator: _predictions(generator, 4.0), replicates, 3)


def _tests(generator: np.random.Generator) -> Outcomes:
    sample = sample_of(draw_table(generator, 200, slopes=(1.0, 0.0)))
    fit = cr.cause_specific_cox(sample, "z1 + z2")
    shared = cr.cause_specific_cox(sample, "z1 + z2", shared="z1")
    table, common = fit.tidy(), shared.tidy().iloc[0]
    pvalues = {
        "Cox: Wald test of a coefficient": table["p_value"].iloc[3],
        "Cox: equal effects": fit.compare_effects("z1").pvalue,
        "Cox: Holt's test": fit.holt_test((1, 2), at=AT).pvalue,
        "Cox: proportionality, GLOBAL": fit.check_proportionality().tidy()["p_value"].iloc[2],
        "Cox: proportionality, shared term": shared.check_proportionality().tidy()["p_value"].iloc[0],
    }
    return {
        **{(method, "n = 200", LEVEL): pvalue <= 0.05 for method, pvalue in pvalues.items()},
        ("Cox: limits of a coefficient", "n = 200", COVERAGE): table["conf_low"][0] <= 1 <= table["conf_high"][0],
        ("Cox: limits of a shared coefficient", "n = 200", COVERAGE): common["conf_low"] <= 1 <= common["conf_high"],
    }


def _predictions(generator: np.random.Generator, ratio: float) -> Outcomes:
    predicted = cr.cause_specific_cox(sample_of(draw_table(generator, 400, ratio=ratio)), "z1 + z2").predict(AT)
    bands, limits = predicted.bands(n_resamples=N_RESAMPLES, rng=generator), predicted.at(1 / (ratio + 1))
    outcomes = {}
    for cause in (1, 2):
        design = f"n = 400, hazard ratio {ratio:g}, cause {cause}"

        def truth(time: Floats, row: int = cause - 1) -> Floats:
            return true_incidence(time, ratio)[row]

        outcomes["Cox: predicted incidence, band", design, COVERAGE] = covers(bands[bands["cause"] == cause], truth)
        outcomes["Cox: predicted incidence, limits", design, COVERAGE] = covers(limits[cause - 1 : cause], truth)
    return outcomes
