"""Coverage of the limits of ``score_predictions``, and the level of its comparisons between models.

Two normal markers set the hazard of cause 1, and the first also that of cause 2. The true scores are those of 400,000
uncensored subjects, by formulas that share no code with the package's.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import log_ndtr

import crstats as cr
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, Outcomes, Rate, fewer, tally

TIME = 1.0
_POPULATION = 400_000
_PAIRS_EACH = 20
_NEW_SUBJECTS = 20_000
_FOR_SLOPE = 4000
_MOST_SAMPLES = 1000
_MOST_CROSS_VALIDATED = 300
_NESTED = "`score_predictions`, noise added to a model"
_WARNS = ", or a warning"


@dataclass(frozen=True)
class Design:
    name: str
    n: int
    censoring: tuple[float, float] = (0.5, 0.5)  # the rates where the first marker is below and above 0
    clusters: int = 0
    sampled: tuple[float, float, float] | None = None  # the chance of being kept if censored, or failed from 1 or 2
    hazard: float = 0.5  # of cause 1, where both markers are 0


DESIGNS = (
    Design("n = 300, 30% censored by the time", 300),
    Design("n = 100, 30% censored by the time", 100),
    Design("n = 400, censoring rates 0.2 and 1.2 by risk group", 400, (0.2, 1.2)),
    Design("15 clusters of 20", 300, clusters=15),
    Design("50 clusters of 10", 500, clusters=50),
    Design("sampled with chances 0.2, 1 and 0.4 by outcome", 700, sampled=(0.2, 1.0, 0.4)),
)


def cohort(design: Design, generator: np.random.Generator) -> pd.DataFrame:
    """``risk`` is the true one. ``left`` and ``right`` add independent noise to it, so that they score alike."""
    centre = np.arange(design.n) % (design.clusters or design.n)
    shared, own = generator.standard_normal((2, 6, design.n))
    x, z, first, second, *noise = np.sqrt(0.2) * shared[:, centre] + np.sqrt(0.8) * own
    hazards = np.array([design.hazard * np.exp(0.8 * x + 0.4 * z), 0.3 * np.exp(0.3 * x)])
    with np.errstate(divide="ignore"):
        lost = generator.standard_exponential(design.n) / np.take(design.censoring, x > 0)
    latent = np.vstack([lost, -log_ndtr([first, second]) / hazards])
    risk = hazards[0] / hazards.sum(axis=0) * -np.expm1(-TIME * hazards.sum(axis=0))
    columns = {
        "time": latent.min(axis=0),
        "cause": latent.argmin(axis=0),
        "centre": centre,
        "high": x > 0,
        "risk": risk,
        "x": x,
        "z": z,
    }
    table = pd.DataFrame(columns | {"left": risk ** np.exp(0.5 * noise[0]), "right": risk ** np.exp(0.5 * noise[1])})
    if design.sampled is None:
        return table
    chance = np.take(design.sampled, table["cause"])
    return table.assign(w=1 / chance)[generator.random(design.n) < chance]


@cache
def true_scores() -> dict[str, float]:
    table = cohort(Design("", _POPULATION, (0.0, 0.0)), np.random.default_rng(0))
    time, cause, risk = (table[name].to_numpy() for name in ("time", "cause", "risk"))
    case, brier, mean = (cause == 1) & (time <= TIME), np.mean(risk * (1 - risk)), risk.mean()
    area = stats.mannwhitneyu(risk[case], risk[~case]).statistic / case.sum() / (~case).sum()
    concordant = pairs = 0
    for shift in range(1, _PAIRS_EACH + 1):
        paired = case & ((np.roll(time, shift) > time) | (np.roll(cause, shift) == 2))
        concordant, pairs = concordant + np.sum(paired & (risk > np.roll(risk, shift))), pairs + paired.sum()
    accuracy = {"brier": brier, "scaled_brier": 1 - brier / (mean * (1 - mean)), "auc": area}
    calibration = {"observed_expected": 1.0, "calibration_intercept": 0.0, "calibration_slope": 1.0}
    return accuracy | {"concordance": concordant / pairs} | calibration


def trial(design: Design, generator: np.random.Generator) -> Outcomes:
    roles = {"cluster": "centre" if design.clusters else None, "weights": "w" if design.sampled else None}
    sample = cr.Sample(cohort(design, generator), time="time", cause="cause", **roles)
    by = "high" if design.censoring[0] != design.censoring[1] else None
    score = partial(cr.score_predictions, sample, time=TIME, cause=1, censoring_by=by)
    scores, truth, outcomes = score("risk"), true_scores(), {}
    for row in scores.tidy().itertuples():
        covered = row.conf_low <= truth[row.metric] <= row.conf_high
        outcomes[f"`score_predictions`, {row.metric}", design.name, COVERAGE] = covered
    if design is DESIGNS[0]:
        middle = (curve := scores.calibration_curve()).iloc[len(curve) // 2]
        covered = middle["conf_low"] <= middle["risk"] <= middle["conf_high"]
        outcomes["`calibration_curve` at the median risk", design.name, COVERAGE] = covered
    for row in score({"left": "left", "right": "right"}, metrics=["brier", "auc"]).comparisons.itertuples():
        outcomes[f"`score_predictions`, equal models, {row.metric}", design.name, LEVEL] = row.p_value <= 0.05
    return outcomes


def with_noise(table: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    return table.assign(u=generator.standard_normal(len(table)), v=generator.standard_normal(len(table)))


@cache
def new_subjects() -> pd.DataFrame:
    generator = np.random.default_rng(0)
    return with_noise(cohort(Design("", _NEW_SUBJECTS), generator), generator)


def on_new_subjects(fit: cr.FineGrayFit) -> dict[str, float]:
    """How the fit to the whole sample does on new subjects, whose true risks stand in for outcomes."""
    risk, true = fit.risk(new_subjects(), TIME)[:, 0], new_subjects()["risk"].to_numpy()
    cases = true[np.argsort(risk)]
    area = cases @ (np.cumsum(1 - cases) - (1 - cases) / 2) / cases.sum() / (1 - cases).sum()
    scale = np.log(-np.log1p(-risk[:_FOR_SLOPE].clip(max=1 - 1e-15)))
    line = optimize.curve_fit(lambda x, a, b: -np.expm1(-np.exp(a + b * x)), scale, true[:_FOR_SLOPE], (0, 1))[0]
    return {"brier": np.mean(true * (1 - true) + (true - risk) ** 2), "auc": area, "calibration_slope": line[1]}


def covers(row: Any, truth: float) -> bool:
    return bool(row.conf_low <= truth <= row.conf_high)


def cross_validated_trial(generator: np.random.Generator) -> Outcomes:
    """``u`` and ``v`` are noise, so "x + u" and "x + v" are equally good ways of fitting."""
    design, table = "n = 300, Fine–Gray, 5-fold cross-validation", with_noise(cohort(DESIGNS[0], generator), generator)
    sample = cr.Sample(table, time="time", cause="cause")
    fits = {terms: cr.fine_gray(sample, terms, cause=1) for terms in ("x", "x + u", "x + v", "u")}
    small, truth = on_new_subjects(fits["x"]), on_new_subjects(fits["x + u"])
    scores = cr.score_predictions(sample, fits, time=TIME, metrics=list(truth), cross_validate=5, rng=generator)
    outcomes = {}
    for row in scores.tidy().itertuples():
        if row.model == "x + u":
            outcomes[f"`score_predictions`, {row.metric}", design, COVERAGE] = covers(row, truth[row.metric])
        elif (row.model, row.metric) == ("u", "auc"):
            method, warned = "`score_predictions`, auc of noise", any("'u' is not" in note for note in scores.notes)
            outcomes[method, design, COVERAGE] = covers(row, 0.5)  # becomes a remark on the next row
            outcomes[method + _WARNS, design, COVERAGE_AT_LEAST] = covers(row, 0.5) or warned
    for row in scores.comparisons.itertuples():
        if (row.model, row.reference) == ("x + v", "x + u") and not np.isnan(row.p_value):
            outcomes[f"`score_predictions`, equal models, {row.metric}", design, LEVEL] = row.p_value <= 0.05
        elif (row.model, row.reference) == ("x + u", "x"):
            covered = covers(row, truth[row.metric] - small[row.metric])
            outcomes[f"{_NESTED}, {row.metric}", design, COVERAGE] = covered
    return outcomes


def by_cluster_trial(generator: np.random.Generator) -> Outcomes:
    """Each fold is one cluster. The two markers are equally good, and only the first is fitted."""
    design, table = "10 clusters of 50, each a fold", cohort(Design("", 500, clusters=10), generator)
    sample = cr.Sample(table, time="time", cause="cause", cluster="centre")
    models = {"fit": cr.fine_gray(sample, "left", cause=1), "right": "right"}
    scores = cr.score_predictions(sample, models, time=TIME, metrics=["auc", "concordance"], cross_validate=10)
    outcomes = {("`score_predictions`, auc", design, COVERAGE): covers(scores.tidy().iloc[0], within_clusters())}
    for row in scores.comparisons.dropna().itertuples():
        outcomes[f"`score_predictions`, equal models, {row.metric}", design, LEVEL] = row.p_value <= 0.05
    return outcomes


@cache
def within_clusters() -> float:
    """The AUC of ``left`` over the pairs in a cluster."""
    table = cohort(Design("", _POPULATION, (0.0, 0.0), clusters=_POPULATION // 20), np.random.default_rng(0))
    case = ((table["cause"] == 1) & (table["time"] <= TIME)).to_numpy().reshape(20, -1)
    risk = table["left"].to_numpy().reshape(20, -1)
    return float((risk[:, None] > risk)[case[:, None] & ~case].mean())


def rare_trial(generator: np.random.Generator) -> Outcomes:
    """Just enough cases for the slope and the curve to go without a warning, in most samples."""
    design = Design("n = 1,000, about 60 cases", 1000, hazard=0.062)
    sample = cr.Sample(cohort(design, generator), time="time", cause="cause")
    scores = cr.score_predictions(sample, "risk", time=TIME, cause=1, metrics="calibration_slope")
    middle = (curve := scores.calibration_curve()).iloc[len(curve) // 2]
    return {
        ("`score_predictions`, calibration_slope", design.name, COVERAGE): covers(scores.tidy().iloc[0], 1.0),
        ("`calibration_curve` at the median risk", design.name, COVERAGE): covers(middle, middle["risk"]),
    }


def rates(replicates: int, chosen: slice = slice(None)) -> Iterator[Rate]:
    trials: list[Callable[[np.random.Generator], Outcomes]] = [partial(trial, design) for design in DESIGNS]
    trials += [cross_validated_trial, by_cluster_trial, rare_trial]
    for seed, each in list(enumerate(trials, 1))[chosen]:
        most = _MOST_CROSS_VALIDATED if each in (cross_validated_trial, by_cluster_trial) else _MOST_SAMPLES
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cr.CrstatsWarning)  # samples with a warning count like the others
            found = {rate.method: rate for rate in tally(each, min(fewer(replicates), most), seed)}
        for method in [method for method in found if method.endswith(_WARNS)]:
            plain = found.pop(method.removesuffix(_WARNS))
            found[method] = replace(found[method], note=f"the limits alone cover {plain.hits / plain.trials:.1%}")
        for method, rate in found.items():
            yield replace(rate, note="a note says so, and there is no p-value") if _NESTED in method else rate
