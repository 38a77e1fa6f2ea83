"""Levels and coverage of Cox fits, and of all that follows from them, with clusters and under sampling by outcome."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from validation.simulations.designs import SURVEYS, Survey, true_incidence
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Outcomes, Rate, fewer, tally

N_RESAMPLES = 199
AT, TIME = {"x": 0.5, "arm": 1, "region": 1}, 1.0
_SLOPE = 0.7


def _covers(table: pd.DataFrame, truth: float | np.ndarray) -> bool:
    return bool(((table["conf_low"] <= truth) & (truth <= table["conf_high"])).all())


def _band_covers(band: pd.DataFrame) -> bool:
    """A row holds until the next, while the true curve goes on rising."""
    time = band["time"].to_numpy()
    return _covers(band, true_incidence(time)) and _covers(band, true_incidence(np.append(time[1:], time[-1])))


def everything(survey: Survey, generator: np.random.Generator) -> Outcomes:
    fit = cr.cause_specific_cox(survey.sample(generator), "x + arm + region")
    pvalues, predicted = fit.tidy()["p_value"], fit.predict(AT)
    check, band = fit.check_proportionality().tidy()["p_value"], predicted.bands(n_resamples=N_RESAMPLES, rng=generator)
    adjusted = partial(cr.adjusted_test, fit, (1, 2), at=AT, n_resamples=N_RESAMPLES, rng=generator)
    levels = {
        "Cox: Wald test of x": pvalues[0],
        "Cox: Wald test of an arm": pvalues[1],
        "Cox: Wald test of a region": pvalues[2],
        "Cox: equal effects, 3 terms": fit.compare_effects().pvalue,
        "Holt's test at one level": fit.holt_test((1, 2), at=AT).pvalue,
        "Cox: proportionality, region": check[2],
        "Cox: proportionality, all terms": check[3],
        "adjusted_test, two-sided": adjusted().pvalue,
        "adjusted_test, one-sided, incidence weight": adjusted(weight="incidence", alternative="less").pvalue,
    }
    covered = {
        "Cox: predicted incidence, limits": _covers(predicted.at(TIME)[:1], true_incidence(TIME)),
        "Cox: difference of incidences, limits": _covers(cr.incidence_difference(fit, (1, 2), at=AT).at(TIME), 0),
    }
    return {
        **{(method, survey.name, LEVEL): pvalue <= 0.05 for method, pvalue in levels.items()},
        **{(method, survey.name, COVERAGE): hit for method, hit in covered.items()},
        ("Cox: predicted incidence, band", survey.name, COVERAGE_AT_LEAST): _band_covers(band[band["cause"] == 1]),
    }


def given_by_cluster(
    name: str, sizes: list[int], treated: int, warned: Counter[str], generator: np.random.Generator
) -> Outcomes:
    """The first clusters are treated, to no effect."""
    table = Survey(name, max(sizes) * len(sizes), len(sizes)).table(generator)
    table = table[table.index // len(sizes) < np.take(sizes, table["centre"])]
    sample = cr.Sample(table.assign(given=table["centre"] < treated), time="time", cause="cause", cluster="centre")
    fit = cr.cause_specific_cox(sample, "given + x", causes=1)
    warned[name] += bool(fit.notes)
    return {("Cox: Wald test of a treatment given by cluster", name, LEVEL): fit.tidy()["p_value"][0] <= 0.05}


def case_cohort(generator: np.random.Generator) -> Outcomes:
    x = generator.standard_normal(2000)
    latent = generator.standard_exponential((2, len(x))) / [0.06 * np.exp(_SLOPE * x), np.full(len(x), 0.2)]
    time = latent.min(axis=0)
    cause = np.where(time < 1, latent.argmin(axis=0) + 1, 0)
    chance = np.where(cause == 1, 1.0, 0.2)
    table = pd.DataFrame({"time": np.minimum(time, 1), "cause": cause, "x": x, "w": 1 / chance})
    sample = cr.Sample(table[generator.random(len(x)) < chance], time="time", cause="cause", weights="w")
    covers = _covers(cr.cause_specific_cox(sample, "x", causes=1).tidy(), _SLOPE)
    return {("Cox: limits of a hazard ratio of 2", "all cases and a fifth of the others, of 2,000", COVERAGE): covers}


def rates(replicates: int) -> Iterator[Rate]:
    warned: Counter[str] = Counter()
    by_cluster = [
        ("3 of 15 clusters of 20 treated", [20] * 15, 3),
        ("4 of 8 clusters of 30 treated", [30] * 8, 4),
        ("8 of 16 clusters of 5 to 80 treated", [5, 5, 10, 10, 20, 20, 40, 80] * 2, 8),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        found = [
            rate
            for seed, survey in enumerate(SURVEYS)
            for rate in tally(partial(everything, survey), fewer(replicates) // 2, seed)
        ]
        for seed, design in enumerate(by_cluster, 10):
            for rate in tally(partial(given_by_cluster, *design, warned), fewer(replicates), seed):
                note = f"{warned[rate.design] / rate.trials:.0%} warned, and are counted" * bool(warned[rate.design])
                found.append(replace(rate, note=note))
        found += tally(case_cohort, fewer(replicates), 20)
    yield from sorted(found, key=lambda rate: rate.method)
