"""Curves with weights and clusters, event-free survival, follow-up and time lost, against survival and prodlim."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.against_r.real_data import pbc

TITLE = "survival::survfit, with weights and clusters"
TOLERANCE = dict.fromkeys(
    [
        "weighted incidence and its error",
        "clustered error of incidence",
        "weighted Nelson–Aalen and its clustered error, delayed entry",
        "Kaplan–Meier, error and limits, delayed entry",
        "quartiles of Kaplan–Meier, with limits",
        "weighted Kaplan–Meier and its clustered error, delayed entry",
        "reverse Kaplan–Meier and its error",
        "reverse Kaplan–Meier of prodlim",
        "median follow-up, with limits",
        "rates and their Poisson limits",
        "time lost and event-free time, with errors",
        "weighted time lost, with clustered errors",
    ],
    1e-8,
)
# With several causes survfit ignores cluster=, so its residuals are summed by cluster here.
# It warns of the logarithm of a curve that reaches 0.
_ANSWERS = """function(d, times, horizon) suppressWarnings({
    library(survival)
    d$id <- seq_len(nrow(d)); d$state <- factor(d$status, 0:2)
    fit <- function(formula) survfit(formula, d, timefix = FALSE, conf.type = "log-log")
    at <- function(f) summary(f, times = times)
    # residuals() looks for the data in the call.
    weighted <- eval(bquote(survfit(Surv(time, state) ~ 1, .(d), weights = w, id = id, influence = TRUE)))
    clustered <- function(r) sqrt(colSums(rowsum(d$w * matrix(r, nrow(d)), d$centre)^2))
    effects <- residuals(weighted, times = times, weighted = FALSE)
    d$first <- d$status == 1; d$any <- d$status > 0
    hazard <- survfit(Surv(entry, time, first) ~ 1, d, weights = w, cluster = centre, robust = TRUE, timefix = FALSE)
    free <- survfit(Surv(entry, time, any) ~ 1, d, weights = w, cluster = centre, robust = TRUE, timefix = FALSE)
    plain <- fit(Surv(entry, time, any) ~ 1)
    # Failures leave just before a tied censoring.
    reverse <- fit(Surv(time - 1e-11 * any, !any) ~ 1)
    moments <- function(f) c(at(f)$surv, at(f)$std.err)
    states <- survfit(Surv(time, state) ~ 1, d, id = id, timefix = FALSE, influence = TRUE)
    list(
        c(at(weighted)$pstate[, 2:3], at(weighted)$std.err[, 2:3]),
        c(clustered(effects[, , 2]), clustered(effects[, , 3])),
        c(at(hazard)$cumhaz, at(hazard)$std.chaz),
        c(moments(plain), at(plain)$lower, at(plain)$upper),
        unlist(quantile(fit(Surv(time, any) ~ 1), c(0.25, 0.5, 0.75))),
        moments(free),
        moments(reverse),
        predict(prodlim::prodlim(prodlim::Hist(time, any) ~ 1, d, reverse = TRUE), times = times),
        unlist(quantile(reverse, 0.5)),
        with(poisson.test(sum(d$first), sum(d$time - d$entry)), c(estimate, conf.int)),
        c(summary(states, rmean = horizon)$table[c(2, 3, 1), c("rmean", "se(rmean)")]),
        c(summary(weighted, rmean = horizon)$table[c(2, 3, 1), "rmean"],
          clustered(residuals(weighted, times = horizon, type = "rmst", weighted = FALSE))[c(2, 3, 1)])
    )
})"""


def cases(n_random: int) -> Iterator[Case]:
    yield _case("pbc", pbc()["time"].to_numpy(float), pbc()["status"].to_numpy(), np.random.RandomState(0))
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        n = random.choice([20, 40, 150])
        time = random.exponential(1, n)
        status = np.append([0, 1, 2], random.choice(3, n - 3, p=random.dirichlet([4, 4, 4])))
        yield _case(f"random {seed}", np.ceil(6 * time) if seed % 2 else time, status, random)


def _case(name: str, time: np.ndarray, status: np.ndarray, random: np.random.RandomState) -> Case:
    n = len(time)
    design = {"w": random.uniform(0.5, 3, n), "centre": np.arange(n) % random.randint(5, 15)}
    entry = time * random.choice([0, 0, 0, 0.25, 0.5], n)
    times = np.unique(np.quantile(time, [0.3, 0.5, 0.7], method="lower"))
    options = {"times": times, "horizon": float(np.quantile(time, 0.8))}
    return Case(name, pd.DataFrame({"time": time, "status": status, "entry": entry} | design), options)


def r_answer(case: Case) -> dict[str, Any]:
    return dict(zip(TOLERANCE, call_r(_ANSWERS, case.table, *case.options.values()), strict=True))


def our_answer(case: Case) -> dict[str, Any]:
    def sample(**roles: Any) -> cr.Sample:
        return cr.Sample(case.table, time="time", cause="status", **roles)

    def flat(table: pd.DataFrame, *columns: str) -> np.ndarray:
        return table[list(columns or ("estimate", "std_error"))].to_numpy(float).ravel("F")

    def lost(**roles: Any) -> np.ndarray:
        result = cr.time_lost(sample(**roles), case.options["horizon"])
        return flat(pd.concat([result.tidy(), result.event_free]))

    times, design, limited = (
        case.options["times"],
        {"weights": "w", "cluster": "centre"},
        ("estimate", "conf_low", "conf_high"),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        reverse, late = cr.follow_up(sample()), sample(entry="entry", **design)
        values = [
            flat(cr.cumulative_incidence(sample(weights="w")).at(times)),
            flat(cr.cumulative_incidence(sample(**design)).at(times), "std_error"),
            flat(cr.cause_specific_hazard(late).at(times).query("cause == 1")),
            flat(cr.event_free_survival(sample(entry="entry")).at(times), "estimate", "std_error", *limited[1:]),
            flat(cr.event_free_survival(sample()).quantile([0.25, 0.5, 0.75]), *limited),
            flat(cr.event_free_survival(late).at(times)),
            flat(reverse.at(times)),
            flat(reverse.at(times), "estimate"),
            flat(reverse.median, *limited),
            flat(cr.follow_up(sample(entry="entry")).rates[:1], *limited),
            lost(),
            lost(**design),
        ]
    return dict(zip(TOLERANCE, values, strict=True))
