"""Comparisons of groups against ``survival::survfit`` and ``riskRegression::ate``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.against_r.real_data import pbc

TITLE = "survival::survfit and riskRegression::ate, between groups"
# Errors are compared as logarithms, so that 0.03 is 3%.
TOLERANCE = {
    "crude incidences": 1e-8,
    "errors of crude incidences": 1e-8,
    "crude time lost": 1e-8,
    "errors of crude time lost": 1e-8,
    "weighted incidences": 1e-8,
    "standardised incidences": 1e-5,
    "log errors of standardised differences": 0.03,
    "doubly robust incidences": 1e-5,
    "log errors of doubly robust differences": 0.03,
}
_SURVFIT = """function(d, tau) {
    library(survival)
    d$state <- factor(d$status, 0:2); d$id <- seq_len(nrow(d))
    crude <- survfit(Surv(time, state) ~ group, d, id = id, influence = TRUE, conf.type = "none", timefix = FALSE)
    at <- summary(crude, times = tau); lost <- summary(crude, rmean = tau)$table[-(1:2), ]
    p <- fitted(glm(group ~ x + y, binomial, d, control = list(epsilon = 1e-12)))
    d$w <- ifelse(d$group == 1, 1 / p, 1 / (1 - p))
    weighted <- survfit(Surv(time, state) ~ group, d, weights = w, id = id, conf.type = "none", timefix = FALSE)
    list(c(at$pstate[, -1]), c(at$std.err[, -1]), unname(lost[, "rmean"]), unname(lost[, "se(rmean)"]),
         c(summary(weighted, times = tau)$pstate[, -1]))
}"""
_ATE = """function(d, tau) {
    suppressMessages({library(survival); library(prodlim); library(riskRegression)})
    d$group <- factor(d$group)
    found <- ate(CSC(Hist(time, status) ~ group + x + y, d, ties = "breslow"), data = d, times = tau, cause = 1,
                 treatment = glm(group ~ x + y, binomial, d), estimator = c("GFORMULA", "AIPTW"), verbose = FALSE,
                 censor = coxph(Surv(time, status == 0) ~ strata(group), d, x = TRUE, y = TRUE, ties = "breslow"))
    gaps <- as.data.frame(found$diffRisk)
    part <- function(name) with(gaps[gaps$estimator == name, ], list(c(estimate.A, estimate.B), log(se)))
    c(part("GFORMULA"), part("AIPTW"))
}"""


def cases(n_random: int) -> Iterator[Case]:
    liver = pbc().dropna(subset="trt")
    columns = {"status": liver["status"].map({0: 0, 1: 2, 2: 1}), "group": liver["trt"] - 1, "x": liver["age"]}
    untied = liver["time"] + np.arange(len(liver)) / 1000
    yield Case("pbc", pd.DataFrame({"time": untied, **columns, "y": liver["albumin"]}), {"time": 1826.0, "ate": True})
    mgus = cr.datasets.mgus2().dropna(subset="hgb")
    columns = {"status": mgus["cause"].cat.codes, "group": mgus["sex"].cat.codes, "x": mgus["age"], "y": mgus["hgb"]}
    yield Case("mgus2", pd.DataFrame({"time": mgus["months"], **columns}), {"time": 120.0, "ate": False})
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        n = random.choice([200, 300])
        x, y = random.randn(n), random.rand(n) < 0.4
        group = random.rand(n) < 1 / (1 + np.exp(-0.5 * x + 0.4 * y))
        rates = [0.3 + 0.1 * group, 0.5 * np.exp(0.5 * x - 0.4 * group), 0.3 * np.exp(0.4 * y + 0.3 * group)]
        latent = random.exponential(1, (3, n)) / rates
        time = np.ceil(20 * latent.min(axis=0)) / 20 if seed % 2 else latent.min(axis=0)
        table = pd.DataFrame({"time": time, "status": latent.argmin(axis=0), "group": 1 * group, "x": x, "y": 1 * y})
        yield Case(f"random {seed}", table, {"time": random.choice([0.5, 1.0]), "ate": seed % 8 in (0, 3, 4)})


def r_answer(case: Case) -> dict[str, Any]:
    """With tied times, ``ate`` has other conventions for its errors and for the doubly robust estimate."""
    arguments = case.table, case.options["time"]
    adjusted = call_r(_ATE, *arguments) if case.options["ate"] else [None] * 4
    if case.table["time"].duplicated().any():
        adjusted[1:] = [None] * 3
    return dict(zip(TOLERANCE, [*call_r(_SURVFIT, *arguments), *adjusted], strict=True))


def our_answer(case: Case) -> dict[str, Any]:
    sample, time = cr.Sample(case.table, time="time", cause="status"), case.options["time"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Propensities are near", cr.CrstatsWarning)
        crude = cr.compare_groups(sample, "group")
        weighted, *others = (
            cr.compare_groups(sample, "group", adjust_for="x + y", estimator=estimator)
            for estimator in ("weighted", "standardized", "doubly-robust")
        )
    tables = [
        each.sort_values(["cause", "group"])
        for each in (crude.at(time), crude.time_lost(time, kind="each"), weighted.at(time))
    ]
    values = [table[name] for table in tables for name in ("estimate", "std_error")][:-1]
    for each in others:
        values += [each.at(time)["estimate"][::2], np.log(each.difference(time)["std_error"][:1])]
    return dict(zip(TOLERANCE, values, strict=True))
