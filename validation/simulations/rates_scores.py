"""Coverage of the limits of ``score_predictions``, and the level of its comparisons between models.

Two normal markers set the hazard of cause 1, and the first also that of cause 2. The true scores are those of 400,000
uncensored subjects, by formulas that share no code with the package's.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import log_ndtr

import crstats as cr
from validation.simulations.rate import COVERAGE, LEVEL, Outcomes, Rate, fewer, tally

TIME = 1.0
_POPULATION = 400_000
_PAIRS_EACH = 20
_NEW_SUBJECTS = 20_000
_MOST_SAMPLES = 1000


@dataclass(frozen=True)
class Design:
    name: str
    n: int
    censoring: tuple[float, float] = (0.5, 0.5)  # the rates where the first marker is below and above 0
    clusters: int = 0
    sampled: tuple[float, float, float] | None = None  # the chance of being kept if censored, or failed from 1 or 2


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
    hazards = np.array([0.5 * np.exp(0.8 * x + 0.4 * z), 0.3 * np.exp(0.3 * x)])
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


@cache
def new_subjects() -> pd.DataFrame:
    return cohort(Design("", _NEW_SUBJECTS), np.random.default_rng(0))


def cross_validated_trial(generator: np.random.Generator) -> Outcomes:
    """The target is how the fit to the whole sample does on new subjects, whose true risks stand in for outcomes."""
    sample = cr.Sample(cohort(DESIGNS[0], generator), time="time", cause="cause")
    fit, true = cr.fine_gray(sample, "x + z", cause=1), new_subjects()["risk"].to_numpy()
    risk = fit.risk(new_subjects(), TIME)[:, 0]
    cases = true[np.argsort(risk)]
    area = cases @ (np.cumsum(1 - cases) - (1 - cases) / 2) / cases.sum() / (1 - cases).sum()
    truth = {"brier": np.mean(true * (1 - true) + (true - risk) ** 2), "auc": area}
    scores = cr.score_predictions(sample, fit, time=TIME, metrics=list(truth), cross_validate=5, rng=generator)
    return {
        (f"`score_predictions`, {row.metric}", "n = 300, Fine–Gray, 5-fold cross-validation", COVERAGE): (
            row.conf_low <= truth[row.metric] <= row.conf_high
        )
        for row in scores.tidy().itertuples()
    }


def rates(replicates: int, chosen: slice = slice(None)) -> Iterator[Rate]:
    trials = [*(partial(trial, design) for design in DESIGNS), cross_validated_trial]
    for seed, each in list(enumerate(trials, 1))[chosen]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cr.CrstatsWarning)  # samples with a warning count like the others
            found = list(tally(each, min(fewer(replicates), _MOST_SAMPLES), seed))
        yield from found
