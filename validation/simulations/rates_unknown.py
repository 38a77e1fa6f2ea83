"""Levels, coverage and bias when about 30% of the causes are unknown, as the arm and a marker of the cause decide."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import crstats as cr
from crstats.core._caught_warnings import caught_warnings
from validation.simulations.rate import (
    COVERAGE,
    COVERAGE_AT_LEAST,
    LEVEL,
    LEVEL_AT_MOST,
    Aim,
    Outcomes,
    Rate,
    fewer,
    tally,
)

UNKNOWN = 5
_DRAWS = 199
_X = np.array([-1.0, 0.0, 1.0])
_BASE, _OF_ARM, _OF_X = np.array([0.6, 0.4]), np.array([-0.7, 0.0]), np.array([0.4, -0.3])
_ABOVE = Aim(0.5, large_sample=True)


def hidden(generator: np.random.Generator, table: pd.DataFrame, *, skewed: bool = False) -> pd.DataFrame:
    """With a marker that is higher for cause 1. If it is ``skewed``, the model of the cause has the wrong shape."""
    failed, marker = table["cause"] > 0, generator.normal(size=len(table)) + 1.2 * (table["cause"] == 1)
    marker = np.exp(marker / 2) * 1.3 - 1.3 if skewed else marker
    odds = -2.0 + 0.9 * table["arm"] + 0.9 * marker + table.get("habit", 0.0)
    unknown = failed & (generator.random(len(table)) < expit(odds))
    return table.assign(cause=table["cause"].mask(unknown, UNKNOWN), marker=marker.where(failed))


def sample_of(
    table: pd.DataFrame, depends_on: str | None = "arm + marker", unknown: Any = UNKNOWN, **options: Any
) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause", unknown=unknown, unknown_depends_on=depends_on, **options)


def _rates(arm: Any, x: Any) -> np.ndarray:
    return _BASE * np.exp(np.multiply.outer(arm, _OF_ARM) + np.multiply.outer(x, _OF_X))


def trial_table(generator: np.random.Generator, n: int) -> pd.DataFrame:
    """Constant hazards. The arm halves that of cause 1, and leaves that of cause 2 alone."""
    arm, x = generator.integers(0, 2, n), generator.choice(_X, n)
    latent = generator.exponential(1 / np.column_stack([np.full(n, 0.25), _rates(arm, x)]))
    return pd.DataFrame({"time": latent.min(axis=1), "cause": latent.argmin(axis=1), "arm": arm, "x": x})


def true_incidence(arm: int, time: Any, x: Any = _X, cause: int = 0) -> np.ndarray:
    rates = _rates(arm, x)
    total = rates.sum(axis=1)
    return np.mean(rates[:, cause] / total * -np.expm1(-np.multiply.outer(time, total)), axis=-1)


def _covers(row: Any, truth: float) -> bool:
    return bool(row["conf_low"] <= truth <= row["conf_high"])


def _band_covers(band: pd.DataFrame, truth: Callable[[Any], np.ndarray]) -> bool:
    """A row holds until the next, while the truth goes on rising."""
    low, high, values = band["conf_low"].to_numpy(), band["conf_high"].to_numpy(), truth(band["time"].to_numpy())
    return bool((low <= values).all() and (np.append(values[1:], values[-1]) <= high).all())


def _estimates(generator: np.random.Generator, n: int, sampled: bool) -> Outcomes:
    table, options = trial_table(generator, n), {}
    design = f"n = {n:,}, unknown by arm and marker"
    if sampled:
        table = table.assign(centre=np.arange(n) % 60, w=np.where(table["cause"] == 0, 2.0, 1.0))
        table = table.assign(habit=generator.normal(0, 0.7, 60)[table["centre"]])[generator.random(n) < 1 / table["w"]]
        options, design = {"weights": "w", "cluster": "centre"}, f"{design}, half the censored sampled, 60 centres"
    sample = sample_of(hidden(generator, table), "marker", **options)
    curves, fit = cr.cumulative_incidence(sample, "arm"), cr.cause_specific_cox(sample, "arm + x")
    risk, terms, truth = curves.at(1).iloc[2], fit.tidy(), float(true_incidence(1, 1))
    grid = np.linspace(0, 1.5, 301)
    difference = cr.compare_groups(sample, "arm").difference(1).iloc[0]
    found = {
        ("cumulative_incidence, limits", COVERAGE): _covers(risk, truth),
        ("cumulative_incidence, estimate above the truth", _ABOVE): risk["estimate"] > truth,
        ("time_lost, limits", COVERAGE): _covers(
            cr.time_lost(sample, 1.5, "arm").tidy().iloc[2], float(np.trapezoid(true_incidence(1, grid), grid))
        ),
        ("cause_specific_cox, limits", COVERAGE): _covers(terms.iloc[0], _OF_ARM[0]),
        ("cause_specific_cox, estimate above the truth", _ABOVE): terms["estimate"].iloc[0] > _OF_ARM[0],
        ("cause_specific_cox, test of no effect", LEVEL): terms["p_value"].iloc[2] <= 0.05,
        ("Cox prediction, limits", COVERAGE): _covers(
            fit.predict({"arm": 1, "x": 1}).at(1).iloc[0], float(true_incidence(1, 1, _X[-1:]))
        ),
        ("compare_groups, crude difference", COVERAGE): _covers(difference, truth - float(true_incidence(0, 1))),
    }
    if not sampled:
        band = curves.bands(n_resamples=_DRAWS).query("group == 1 and cause == 1")
        weighted = cr.compare_groups(sample, "arm", adjust_for="x", estimator="weighted").difference(1).iloc[0]
        found |= {
            ("cumulative_incidence, band", COVERAGE_AT_LEAST): _band_covers(band, partial(true_incidence, 1)),
            ("compare_groups, weighted difference", COVERAGE): _covers(weighted, truth - float(true_incidence(0, 1))),
        }
    return {(method, design, aim): bool(hit) for (method, aim), hit in found.items()}


def mixed_table(generator: np.random.Generator, n: int, mix: Callable[[np.ndarray], Any]) -> pd.DataFrame:
    """``mix`` gives the odds of the causes at each time, whatever the arm."""
    failure, censoring = generator.exponential(size=n), generator.exponential(4, n)
    odds = np.array(np.broadcast_arrays(*mix(failure), failure)[:-1]).cumsum(axis=0)
    cause = 1 + (generator.random(n) * odds[-1] > odds).sum(axis=0)
    columns = {"time": np.minimum(failure, censoring), "cause": cause * (failure < censoring)}
    return pd.DataFrame(columns | {"arm": generator.integers(0, 2, n)})


def _tests(generator: np.random.Generator, n: int) -> Outcomes:
    def rejects(test: Any, *arguments: Any, **options: Any) -> bool:
        return bool(test(*arguments, n_resamples=_DRAWS, rng=generator, **options).pvalue <= 0.05)

    size = f"n = {n:,}"
    equal = sample_of(hidden(generator, mixed_table(generator, n, lambda t: (1, 1))))
    design = f"{size}, two equal causes, unknown by arm and marker"
    fit = cr.cause_specific_cox(equal, "arm")
    found = {
        ("supremum_test", design, LEVEL): rejects(cr.supremum_test, equal, (1, 2)),
        ("supremum_test, one-sided", design, LEVEL): rejects(cr.supremum_test, equal, (1, 2), alternative="less"),
        ("rank_test", design, LEVEL): rejects(cr.rank_test, equal, (1, 2), scores="wilcoxon"),
        ("compare_effects", design, LEVEL): fit.compare_effects().pvalue <= 0.05,
        ("holt_test", design, LEVEL): fit.holt_test((1, 2)).pvalue <= 0.05,
        ("adjusted_test", design, LEVEL): rejects(cr.adjusted_test, fit, (1, 2), at={"arm": 1}),
    }
    table = mixed_table(generator, n, lambda t: (1, 1, 2 * t**2))
    drifting = sample_of(hidden(generator, table.assign(habit=0.8 - table["time"].clip(upper=2)), skewed=True))
    design = f"{size}, a third cause takes over, skewed marker, fewer unknown later"
    found["supremum_test", design, LEVEL] = rejects(cr.supremum_test, drifting, (1, 2))
    found["supremum_test, asymptotic", design, LEVEL] = rejects(cr.supremum_test, drifting, (1, 2), method="asymptotic")
    jumping = sample_of(hidden(generator, mixed_table(generator, n, lambda t: (1, np.where(t < 0.7, 1, 9)))))
    design = f"{size}, equal in the interval and 1 to 9 after it"
    found["supremum_test, interval", design, LEVEL] = rejects(cr.supremum_test, jumping, (1, 2), interval=(0, 0.7))
    three = sample_of(hidden(generator, mixed_table(generator, n, lambda t: (1, 1, 1))))
    comparison, design = cr.compare_causes(three, n_resamples=_DRAWS, rng=generator), f"{size}, three equal causes"
    found["compare_causes", design, LEVEL] = comparison.pvalue <= 0.05
    found["compare_causes, any pair", design, LEVEL_AT_MOST] = comparison.pairs["adj_p_value"].min() <= 0.05
    return found


def waning_table(generator: np.random.Generator, n: int) -> pd.DataFrame:
    """The arms fail alike until time 1.5. Cause 1 is half of one's failures, and rises from 10% to 90% of the other's.

    Causes go unknown early in the first arm and late in the second.
    """
    failure, arm = generator.exponential(size=n), generator.integers(0, 2, n)
    cause = 1 + (generator.random(n) > np.where(arm, 0.1 + 0.8 * failure / 1.5, 0.5))
    cause[generator.random(n) < expit(-1 + 3 * (2 * arm - 1) * (failure - 0.55))] = UNKNOWN
    columns = {"time": np.minimum(failure, 1.5), "cause": cause * (failure < 1.5)}
    return pd.DataFrame(columns | {"arm": np.take(["control", "treated"], arm), "x": generator.normal(size=n)})


# With equal risk sets, Cox's ratio tends to that of the arms' failures. Their mean time is 1 − 1.5/(e^1.5 − 1).
WANING_EFFECT = float(np.log((0.1 + 0.8 / 1.5 * (1 - 1.5 / np.expm1(1.5))) / 0.5))


def _waning(generator: np.random.Generator, n: int) -> Outcomes:
    term = cr.cause_specific_cox(sample_of(waning_table(generator, n), None), "arm + x", causes=1).tidy().iloc[0]
    design = f"n = {n:,}, waning protection, unknown early in one arm and late in the other"
    return {
        ("cause_specific_cox, limits", design, COVERAGE): _covers(term, WANING_EFFECT),
        ("cause_specific_cox, estimate above the truth", design, _ABOVE): bool(term["estimate"] > WANING_EFFECT),
    }


def _limited(generator: np.random.Generator, n: int) -> Outcomes:
    """Those whom `trial_table` censors die instead, which is cause 3. The label 6 may be any cause."""
    table = hidden(generator, trial_table(generator, n)).replace({"cause": {0: 3}})
    cause = table["cause"].mask(generator.random(n) < expit(-2.4 + 0.8 * table["arm"]), 6) * (table["time"] < 2)
    marker = table["marker"].fillna(pd.Series(generator.normal(size=n)))
    table = table.assign(cause=cause, time=table["time"].clip(upper=2), marker=marker)
    sample = sample_of(table, "marker", unknown={UNKNOWN: [1, 2], 6: None})
    risks, terms = cr.cumulative_incidence(sample, "arm").at(1), cr.cause_specific_cox(sample, "arm + x").tidy()
    rates = np.column_stack([_rates(1, _X), np.full(len(_X), 0.25)])
    truth = np.mean(rates.T / rates.sum(axis=1) * -np.expm1(-rates.sum(axis=1)), axis=1)
    found = {
        ("cumulative_incidence, limits of a strain", COVERAGE): _covers(risks.iloc[3], truth[0]),
        ("cumulative_incidence, limits of death", COVERAGE): _covers(risks.iloc[5], truth[2]),
        ("cumulative_incidence, death above the truth", _ABOVE): risks["estimate"].iloc[5] > truth[2],
        ("cause_specific_cox, limits", COVERAGE): _covers(terms.iloc[0], _OF_ARM[0]),
        ("cause_specific_cox, test of no effect", LEVEL): terms["p_value"].iloc[4] <= 0.05,
    }
    design = f"n = {n:,}, one label for either strain and one for any cause"
    return {(method, design, aim): bool(hit) for (method, aim), hit in found.items()}


def _quietly(trial: Callable[..., Outcomes], *arguments: Any) -> Callable[[np.random.Generator], Outcomes]:
    """Every sample counts, whether or not it gave a warning."""

    def run(generator: np.random.Generator) -> Outcomes:
        with caught_warnings():
            return trial(generator, *arguments)

    return run


def rates(replicates: int) -> Iterator[Rate]:
    samples = min(fewer(replicates), 500)
    yield from tally(_quietly(_estimates, 500, False), samples, 1901)
    yield from tally(_quietly(_estimates, 900, True), samples, 1902)
    yield from tally(_quietly(_tests, 400), samples, 1903)
    yield from tally(_quietly(_waning, 1000), samples, 1904)
    yield from tally(_quietly(_limited, 800), samples, 1905)
