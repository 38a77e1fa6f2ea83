"""Efficacy by cause and by mark against compositions of R's ``coxph``, ``glm`` and ``binom.test``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "survival::coxph, glm and binom.test, as efficacy"
TOLERANCE = {
    "efficacy by cause, with errors": 1e-7,
    "its limits, without weights": 1e-7,
    "sieve statistic across causes": 1e-7,
    "conditional limits": 1e-7,
    "curve in the mark": 1e-7,
    "error of the slope in the mark": 1e-6,
    "curve with missing marks": 1e-7,
}
_R = """function(d, robust) {
    library(survival)
    fine <- coxph.control(eps = 1e-11, toler.chol = 1e-13, timefix = FALSE)
    logit <- function(formula, x, w) suppressWarnings(glm(formula, binomial, cbind(x, u = w), weights = u,
                                                          control = list(epsilon = 1e-13)))
    d$id <- seq_len(nrow(d))
    long <- do.call(rbind, lapply(1:2, function(j) cbind(d, j = j, hit = d$cause == j)))
    fit <- coxph(Surv(time, hit) ~ I(arm * (j == 1)) + I(arm * (j == 2)) + I(x * (j == 1)) + I(x * (j == 2)) +
                 strata(j, layer), long, weights = w, id = id, robust = robust, control = fine)
    b <- unname(coef(fit)[1:2]); v <- vcov(fit)[1:2, 1:2]; se <- sqrt(unname(diag(v)))
    # At one common time of failure the odds of the treated arm are the same for every failure.
    few <- binom.test(sum(d$few & d$arm == 1), sum(d$few))$conf.int
    f <- d[d$cause > 0, ]
    overall <- coef(coxph(Surv(time, cause > 0) ~ arm, d, weights = w, control = fine))[[1]]
    line <- function(g, w) unname(coef(g) + c(overall - qlogis(weighted.mean(f$arm, w)), 0))
    g <- logit(arm ~ mark, f, f$w); x <- cbind(1, f$mark); p <- fitted(g)
    parts <- (x * f$w * (f$arm - p)) %*% solve(crossprod(x, x * f$w * p * (1 - p)))
    ipw <- f$w * f$seen / fitted(logit(seen ~ arm + x + time, f, f$w))
    list(c(1 - exp(b), exp(b) * se), 1 - exp(b + qnorm(0.975) * c(se, -se)), diff(b)^2 / sum(v * c(1, -1, -1, 1)),
         1 - exp(rev(qlogis(few)) - qlogis(mean(d$arm))), line(g, f$w), sqrt(sum(parts[, 2]^2)),
         line(logit(arm ~ mark, f, ipw), ipw))
}"""


def cases(n_random: int) -> Iterator[Case]:
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        n = random.choice([200, 300])
        arm, x, layer = 1 * (random.rand(n) < 0.55), random.randn(n), random.randint(0, 1 + seed % 3, n)
        latent = random.exponential(1, (3, n)) / [np.full(n, 0.5), np.exp(0.3 * x - 0.7 * arm), 0.6 + 0.2 * layer]
        time = np.ceil(20 * latent.min(axis=0)) / 20 if seed % 2 else latent.min(axis=0)
        columns = {"time": time, "cause": latent.argmin(axis=0), "arm": arm, "x": x, "layer": layer}
        few = np.where(arm, np.cumsum(arm) <= seed % 5, np.cumsum(1 - arm) <= 3 + seed % 7)
        columns |= {"mark": random.randn(n) + 0.5 * arm, "seen": random.logistic(size=n) < 1.2 + 0.5 * x - 0.6 * arm}
        weighted = seed % 4 > 1
        table = pd.DataFrame(columns | {"few": few, "w": random.uniform(0.5, 3, n) if weighted else 1.0})
        yield Case(f"random {seed}", table, {"weighted": weighted})


def r_answer(case: Case) -> dict[str, Any]:
    """With weights our limits allow for heavy subjects, and R's do not."""
    answer = dict(zip(TOLERANCE, call_r(_R, case.table, case.options["weighted"]), strict=True))
    return answer | ({"its limits, without weights": None} if case.options["weighted"] else {})


def our_answer(case: Case) -> dict[str, Any]:
    table = case.table.assign(partly=case.table["mark"].where(case.table["seen"]), one=1.0)
    sample = cr.Sample(table, time="time", cause="cause", weights="w" if case.options["weighted"] else None)
    by_cause = cr.efficacy_by_cause(sample, "arm", adjust_for="x", strata="layer")
    line = cr.efficacy_by_mark(sample, "arm", "mark").coefficients
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An arm has fewer than", cr.CrstatsWarning)
        few = cr.efficacy_by_cause(cr.Sample(table.assign(few=1 * table["few"]), time="one", cause="few"), "arm").tidy()
    values = [
        by_cause.tidy()[["estimate", "std_error"]].to_numpy().T.ravel(),
        by_cause.tidy()[["conf_low", "conf_high"]].to_numpy().T.ravel(),
        [by_cause.sieve_test.statistic],
        few[["conf_low", "conf_high"]].to_numpy().ravel(),
        line["estimate"],
        line["std_error"][1:],
        cr.efficacy_by_mark(sample, "arm", "partly", missing_depends_on="x").coefficients["estimate"],
    ]
    return dict(zip(TOLERANCE, values, strict=True))
