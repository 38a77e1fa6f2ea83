"""Scores of predictions and pseudo-values, against ``riskRegression::Score``, ``pec::cindex`` and prodlim.

Where failures and censorings tie, Score's weights put the failures first, but its error of the Brier score does not.
So on the coarse random data, our error is compared with Score's once the ties are broken in that order, which changes
no weight. `error_as_score` shows that this is the whole difference.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.against_r.real_data import pbc

TITLE = "riskRegression::Score, pec::cindex and prodlim::jackknife"
TOLERANCE = {
    "Brier score and its scaled form": 1e-8,
    "AUC": 1e-8,
    "standard error of the Brier score": 0.02,
    "the same, with Score's rule for ties": 1e-8,
    "standard error of the AUC": 0.02,
    "standard errors of differences between models": 0.02,
    "concordance": 1e-8,
    "pseudo-values": 1e-8,
}
_PSEUDO_VALUES_KEPT = 40
_NUDGE = 1e-6
_RELATIVE = 1e6  # differences count as relative only above 1
_SCORES = """function(d, time, untied, untied_time, kept, scale) {
    suppressMessages({library(prodlim); library(survival)})
    models <- list(a = matrix(d$a), b = matrix(d$b))
    s <- riskRegression::Score(models, Hist(time, status) ~ 1, d, times = time, cause = 1, summary = "ipa")
    concordance <- pec::cindex(models, Hist(time, status) ~ 1, d, eval.times = time, cause = 1, verbose = FALSE)
    brier <- s$Brier$score[-1, ]
    apart <- if (identical(d$time, untied$time)) s$Brier else riskRegression::Score(models, Hist(time, status) ~ 1,
        untied, times = untied_time, cause = 1, metrics = "brier", null.model = FALSE)$Brier
    list(c(brier$Brier, brier$IPA), s$AUC$score$AUC, scale * tail(apart$score$se, 2), scale * brier$se,
         scale * s$AUC$score$se, scale * c(tail(apart$contrasts$se, 1), s$AUC$contrasts$se),
         unlist(concordance$AppCindex),
         head(c(jackknife(prodlim(Hist(time, status) ~ 1, d), times = time, cause = 1)), kept))
}"""


def cases(n_random: int) -> Iterator[Case]:
    mgus, liver = cr.datasets.mgus2(), pbc()
    columns = {"time": mgus["months"], "status": mgus["cause"].cat.codes}
    risks = {"a": expit(-1 - 0.02 * mgus["age"] + 0.1 * (mgus["sex"] == "M")), "b": expit(-4 + 0.02 * mgus["age"])}
    yield Case("mgus2", pd.DataFrame(columns | risks), {"time": 120})
    columns = {"time": liver["time"], "status": liver["status"].map({0: 0, 2: 1, 1: 2})}
    risks = {"a": expit(np.log(liver["bili"]) - 1.5), "b": expit(4 - 1.5 * liver["albumin"])}
    yield Case("pbc", pd.DataFrame(columns | risks), {"time": 1826})
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        x = random.normal(size=(2, n := random.choice([100, 250])))
        latent = random.exponential(size=(3, n)) / [
            np.full(n, random.choice([0.2, 0.6])),
            np.exp(x[0]),
            np.full(n, 0.5),
        ]
        time = np.ceil(latent.min(axis=0) * 20) / 20 if seed % 2 else latent.min(axis=0)
        risks = {"a": expit(x[0] - 0.5).round(1 if seed % 3 == 0 else 12), "b": expit(x.mean(axis=0))}
        table = pd.DataFrame({"time": time, "status": latent.argmin(axis=0)} | risks)
        yield Case(f"random {seed}", table, {"time": float(random.choice([0.3, 0.6])), "coarse": seed % 2})


def error_as_score(table: pd.DataFrame, model: str, horizon: float) -> float:
    """The Brier score's error if G's influence is Nelson and Aalen's, with tied failures at risk of censoring."""
    time, status = table["time"].to_numpy(), table["status"].to_numpy()
    steps = np.unique(time[(status == 0) & (time <= horizon)])
    lost, at_risk, beyond = (
        (time[:, None] == steps) & (status[:, None] == 0),
        time[:, None] >= steps,
        time[:, None] > steps,
    )
    chance = np.where(beyond, beyond.sum(axis=0) / (beyond | lost).sum(axis=0), 1).prod(axis=1)
    squares = (((status == 1) & (time <= horizon)) - table[model].to_numpy()) ** 2
    terms = ((status > 0) | (time > horizon)) * squares / chance
    martingales = lost - at_risk * lost.sum(axis=0) / at_risk.sum(axis=0)
    return float(np.std(terms + martingales @ (terms @ beyond / at_risk.sum(axis=0)), ddof=1) / np.sqrt(len(time)))


def r_answer(case: Case) -> dict[str, Any]:
    table, time = case.table.astype(float), float(case.options["time"])
    nudges = _NUDGE * case.options.get("coarse", 0) * np.arange(1, len(table) + 1)
    untied = table.assign(time=table["time"] + nudges * (table["status"] == 0))
    values = call_r(_SCORES, table, time, untied, float(time + 2 * nudges[-1]), _PSEUDO_VALUES_KEPT, _RELATIVE)
    return dict(zip(TOLERANCE, values, strict=True))


def our_answer(case: Case) -> dict[str, Any]:
    sample, time = cr.Sample(case.table, time="time", cause="status"), case.options["time"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)  # some samples are thin, and some risks useless
        pseudo = cr.pseudo_values(sample, time, cause=1)
        metrics = ["brier", "scaled_brier", "auc", "concordance"]
        scores = cr.score_predictions(sample, {"a": "a", "b": "b"}, time=time, cause=1, metrics=metrics)
    table, differences = scores.tidy().set_index("metric"), scores.comparisons.set_index("metric")
    values = [
        table.loc[["brier", "scaled_brier"], "estimate"],
        table.loc["auc", "estimate"],
        _RELATIVE * table.loc["brier", "std_error"],
        [_RELATIVE * error_as_score(case.table, model, time) for model in "ab"],
        _RELATIVE * table.loc["auc", "std_error"],
        _RELATIVE * differences.loc[["brier", "auc"], "std_error"],
        table.loc["concordance", "estimate"],
        pseudo[:_PSEUDO_VALUES_KEPT],
    ]
    return dict(zip(TOLERANCE, values, strict=True))
