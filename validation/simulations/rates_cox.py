"""Levels of the tests on a cause-specific Cox fit, and coverage of its limits."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, LEVEL, Outcomes, Rate, fewer, tally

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


@dataclass(frozen=True)
class Design:
    """The hazard of cause j is its baseline times exp(z1 + z2), or times exp(z1) for a cause other than the first."""

    label: str
    n: int
    early: tuple[float, ...] = (0.5, 0.5)  # the baselines before time 1
    late: tuple[float, ...] = (0.5, 0.5)
    sparse_entry: bool = False  # 5% enter at 0, and the rest between 0.5 and 1.5
    step: float = 0.0  # times are rounded up to multiples of this


DESIGNS = (
    Design("n = 300, crossing hazards, sparse early entry", 300, (0.8, 0.2), (0.2, 0.8), sparse_entry=True),
    Design("n = 300, a third cause, times on a grid of 16", 300, (0.3, 0.3, 0.3), (0.3, 0.3, 0.3), step=0.25),
    Design("n = 400, a rare cause with about 30 failures", 400, (0.06, 0.6), (0.06, 0.6)),
)
_END = 4.0
_DRIFT, _IGNORED = "Cox: proportionality, GLOBAL, after any advice", "the same, with the advice ignored"


def draw(design: Design, generator: np.random.Generator) -> cr.Sample:
    n = design.n
    (z1, z2), entry = generator.random((2, n)) - 0.5, np.zeros(n)
    if design.sparse_entry:
        entry = generator.uniform(0.5, 1.5, n) * (generator.random(n) > 0.05)
    risk = np.exp(z1 + np.outer(np.arange(len(design.early)) == 0, z2))
    early, late = (np.array(baselines)[:, None] * risk for baselines in (design.early, design.late))
    needed, by_switch = generator.standard_exponential(risk.shape), early * np.maximum(1 - entry, 0)
    latent = np.where(needed < by_switch, entry + needed / early, np.maximum(entry, 1) + (needed - by_switch) / late)
    censoring = np.minimum(entry + generator.exponential(5, n), _END)
    if design.step:  # subjects are lost just after a visit
        censoring = np.ceil(censoring / design.step) * design.step
    latent = np.vstack([censoring, latent])
    time = np.ceil(latent.min(axis=0) / design.step) * design.step if design.step else latent.min(axis=0)
    table = pd.DataFrame({"time": time, "cause": latent.argmin(axis=0), "entry": entry, "z1": z1, "z2": z2 + 5})
    return cr.Sample(table.assign(**idle_columns(generator, n)), time="time", cause="cause", entry="entry")


def idle_columns(generator: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """Covariates without any effect: a category of three, one of two, and a number."""
    return {"g": generator.choice(list("abc"), n), "b": generator.integers(0, 2, n), "w": generator.random(n)}


def claims_an_effect(reading: str, covariate: str) -> bool:
    return f"with {covariate} (" in reading.split("not enough evidence")[0]


def rates(replicates: int) -> Iterator[Rate]:
    yield from tally(_plain, fewer(replicates), 1)
    for seed, design in enumerate(DESIGNS, 2):
        found = {rate.method: rate for rate in tally(partial(_hostile, design), fewer(replicates), seed)}
        if ignored := found.pop(_IGNORED, None):
            note = f"{ignored.trials:,} warn; {ignored.hits / ignored.trials:.1%} of those if that is ignored"
            found[_DRIFT] = replace(found[_DRIFT], note=note)
        yield from found.values()


def _plain(generator: np.random.Generator) -> Outcomes:
    table = draw_table(generator, 200, slopes=(1.0, 0.0)).assign(**idle_columns(generator, 200))
    shared = cr.cause_specific_cox(sample_of(table), "z1 + z2", shared="z1")
    common = shared.tidy().iloc[0]
    tangled = cr.cause_specific_cox(sample_of(table), "z1 + z2 * b + ns(w, df=3)", causes=1)
    reading = tangled.reading
    false = {
        "Cox: proportionality, shared term": shared.check_proportionality().tidy()["p_value"][0] <= 0.05,
        "Cox: reading claims an effect of an idle spline": claims_an_effect(reading, "w"),
        "Cox: reading claims an effect of an idle partner in an interaction": claims_an_effect(reading, "b"),
    }
    return {
        **{(method, "n = 200", LEVEL): hit for method, hit in false.items()},
        ("Cox: limits of a shared coefficient", "n = 200", COVERAGE): common["conf_low"] <= 1 <= common["conf_high"],
    }


def _hostile(design: Design, generator: np.random.Generator) -> Outcomes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        fit = cr.cause_specific_cox(draw(design, generator), "z1 + z2 + g", causes=(1, 2))
        first = fit.tidy().iloc[0]
        outcomes = {("Cox: limits of a coefficient", design.label, COVERAGE): first.conf_low <= 1 <= first.conf_high}
        pvalues = {"Cox: equal effects": fit.compare_effects("z1").pvalue}
        if np.isfinite(fit.coefficients[1]).all():  # under separation there is a warning, and no test
            pvalues["Cox: test_terms, three levels"] = fit.test_terms()["p_value"][2]
            check = fit.check_proportionality()
            if any('Use transform="rank"' in note for note in check.notes):
                pvalues[_IGNORED], check = check.pvalue[1], fit.check_proportionality(transform="rank")
            pvalues[_DRIFT] = check.pvalue[1]
        if len(set(design.early + design.late)) == 1:
            pvalues["Cox: Holt's test"] = fit.holt_test((1, 2), at={"z1": 0, "z2": 5, "g": "a"}).pvalue
    return outcomes | {(method, design.label, LEVEL): pvalue <= 0.05 for method, pvalue in pvalues.items()}
