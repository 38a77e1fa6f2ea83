"""Weighted and clustered Cox models against R's coxph, for each cause and on Lunn and McNeil's duplicated data."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r import versus_cox
from validation.against_r.comparison import Case

TITLE = "Cox models with weights and clusters against survival"
TOLERANCE = {
    "coefficients": 1e-8,
    "standard errors": 1e-8,
    "covariance across causes": 1e-8,
    "log pseudo-likelihood": 1e-10,
    "baseline hazard": 1e-8,
    "score residuals": 1e-7,
    "shared coefficients": 1e-8,
    "shared standard errors": 1e-8,
    "equal-effects statistic": 1e-8,
    "Holt's z": 1e-8,
}
_ROWS_SHOWN, _EVERY = 10, 10  # of the residuals and the baseline, to keep the recording small

_R = """function(table, options, at) {
    library(survival)
    control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)
    response <- if (options$entry) "Surv(entry, time, failed)" else "Surv(time, failed)"
    fit_to <- function(data, terms) {
        formula <- as.formula(paste(response, "~", terms, if (options$strata) "+ strata(stratum)"))
        do.call(coxph, list(formula, data = data, weights = data$weight, cluster = data$unit, robust = TRUE,
                            ties = options$ties, control = control, model = TRUE, x = TRUE))
    }
    fits <- lapply(1:2, function(k) fit_to(transform(table, failed = cause == k), options$formula))
    steps <- suppressWarnings(survfit(fits[[1]], se.fit = FALSE))$n.event > 0
    baseline <- suppressWarnings(basehaz(fits[[1]], centered = FALSE))$hazard[steps]
    x <- fits[[1]]$x
    twice <- rbind(transform(table, failed = cause == 1, first = 1), transform(table, failed = cause == 2, first = 0))
    twice$common <- c(x[, 1], x[, 1])
    twice$one <- rbind(x, 0 * x)
    twice$two <- rbind(0 * x, x)
    free <- fit_to(twice, "one + two + strata(first)")
    shared <- fit_to(twice, "common + one[, -1] + two[, -1] + strata(first)")
    holt <- fit_to(twice, "first + one + two")
    gaps <- cbind(diag(ncol(x)), -diag(ncol(x)))
    level <- model.matrix(fits[[1]], data = rbind(at, table[names(at)]))[1, ]
    contrast <- c(1, level, -level)
    lapply(list(
        "coefficients" = unlist(lapply(fits, coef)),
        "standard errors" = unlist(lapply(fits, function(fit) sqrt(diag(vcov(fit))))),
        "covariance across causes" = vcov(free)[seq_len(ncol(x)), -seq_len(ncol(x))],
        "log pseudo-likelihood" = sum(sapply(fits, function(fit) fit$loglik[2])),
        "baseline hazard" = baseline[seq(1, length(baseline), options$every)],
        "score residuals" = residuals(fits[[1]], "score", weighted = FALSE)[seq_len(options$rows), ],
        "shared coefficients" = coef(shared),
        "shared standard errors" = sqrt(diag(vcov(shared))),
        "equal-effects statistic" = mahalanobis(drop(gaps %*% coef(free)), 0, gaps %*% vcov(free) %*% t(gaps)),
        "Holt's z" = sum(contrast * coef(holt)) / sqrt(drop(contrast %*% vcov(holt) %*% contrast))
    ), as.vector)
}"""


def cases(n_random: int) -> Iterator[Case]:
    """The unweighted comparison's cases, in turn with weights and clusters, with either, and with neither."""
    for number, case in enumerate(versus_cox.cases(n_random)):
        if case.name in ("mgus2, splines", "mgus2, polynomial", "simulated cohort"):
            continue
        random, table = np.random.RandomState(number), case.table.drop(columns="n", errors="ignore")
        weighted, clustered = ((True, True), (True, False), (False, True), (True, True), (False, False))[number % 5]
        if weighted:
            table = table.assign(weight=random.uniform(0.3, 3, len(table)))
        if clustered:
            table = table.assign(unit=random.randint(40, size=len(table)))
        yield Case(case.name, table, case.options)


def r_answer(case: Case) -> dict[str, Any]:
    options, table = dict(case.options, rows=_ROWS_SHOWN, every=_EVERY), case.table
    at = pd.DataFrame([options.pop("at")]).assign(stratum=0).astype(table.select_dtypes("category").dtypes)
    weight = table["weight"] / table["weight"].mean() if "weight" in table else 1.0
    return call_r(_R, table.assign(weight=weight, unit=table.get("unit", np.arange(len(table)))), options, at)


def our_answer(case: Case) -> dict[str, Any]:
    options, table = case.options, case.table
    roles = {"entry": "entry", "weights": "weight", "cluster": "unit"}
    sample = cr.Sample(
        table, time="time", cause="cause", **{role: name for role, name in roles.items() if name in table}
    )
    settings: dict[str, Any] = {"ties": options["ties"], "strata": "stratum" if options["strata"] else None}
    with warnings.catch_warnings():  # R has the same numbers, however few subjects a term rests on
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        fit = cr.cause_specific_cox(sample, options["formula"], robust=True, **settings)
        shared = cr.cause_specific_cox(sample, options["formula"], shared=fit.terms[0], robust=True, **settings)
    at = {covariate.name: options["at"].get(covariate.name, 0) for covariate in fit.covariates}
    results = shared.statsmodels_results
    return {
        "coefficients": fit.tidy()["estimate"],
        "standard errors": fit.tidy()["std_error"],
        "covariance across causes": fit.covariance.loc[1, 2].to_numpy().ravel("F"),
        "log pseudo-likelihood": fit.log_likelihood,
        "baseline hazard": fit.baseline_hazard().query("cause == 1")["estimate"][::_EVERY],
        "score residuals": fit.score_residuals().to_numpy()[:_ROWS_SHOWN].ravel("F"),
        "shared coefficients": results.params,
        "shared standard errors": results.bse,
        "equal-effects statistic": fit.compare_effects().statistic,
        "Holt's z": fit.holt_test((1, 2), at=at).statistic,
    }
