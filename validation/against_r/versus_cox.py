"""Cause-specific Cox models against R's survival package: coxph, basehaz, cox.zph and multi-state survfit."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "Cause-specific Cox models against survival"
TOLERANCE = {
    "coefficients": 1e-8,
    "standard errors": 1e-8,
    "log-likelihood": 1e-10,
    "baseline hazard": 1e-8,
    "proportionality statistics": 1e-7,
    "scaled Schoenfeld residuals": 1e-7,
    "predicted incidence": 1e-8,
    "shared coefficients": 1e-8,
    "shared standard errors": 1e-8,
    "equal-effects statistic": 1e-8,
    "Holt's z": 1e-8,
}

_R = """function(table, options, at) {
    library(survival)
    control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)
    response <- function(status) sprintf(if (options$entry) "Surv(entry, time, %s)" else "Surv(time, %s)", status)
    fit_to <- function(data, status, terms, ties = options$ties) {
        formula <- as.formula(paste(response(status), "~", terms, if (options$strata) "+ strata(stratum)"))
        do.call(coxph, list(formula, data = data, ties = ties, control = control, model = TRUE, x = TRUE))
    }
    table$subject <- seq_len(nrow(table))
    fits <- lapply(1:2, function(k) fit_to(transform(table, failed = cause == k), "failed", options$formula))
    checks <- lapply(fits, cox.zph, transform = options$transform)
    curves <- lapply(fits, function(fit) {
        curve <- suppressWarnings(survfit(fit, se.fit = FALSE))
        at_zero <- suppressWarnings(basehaz(fit, centered = FALSE))
        at_zero$hazard[curve$n.event > 0]
    })
    answer <- list(
        "coefficients" = unlist(lapply(fits, coef)),
        "standard errors" = unlist(lapply(fits, function(fit) sqrt(diag(vcov(fit))))),
        "log-likelihood" = sum(sapply(fits, function(fit) fit$loglik[2])),
        "baseline hazard" = unlist(curves),
        "proportionality statistics" = unlist(lapply(checks, function(check) check$table[, "chisq"]))
    )
    if (!options$strata) {
        scaled <- lapply(fits, function(fit) {
            check <- cox.zph(fit, terms = FALSE)
            rowsum(check$y, check$time) / as.vector(rowsum(rep(1, length(check$time)), check$time))
        })
        answer[["scaled Schoenfeld residuals"]] <- unlist(scaled)
    }
    # survival 3.5's multi-state coxph knows only Breslow's rule, so tied predictions are compared under that.
    breslow <- lapply(1:2, function(k) fit_to(transform(table, y = cause == k), "y", options$formula, "breslow"))
    table$state <- factor(table$cause, 0:2)
    formula <- as.formula(paste(response("state"), "~", options$formula, if (options$strata) "+ strata(stratum)"))
    both <- do.call(coxph, list(formula, data = table, id = table$subject, robust = FALSE, model = TRUE,
                                ties = "breslow", init = unlist(lapply(breslow, coef)),
                                control = coxph.control(iter.max = 0, timefix = FALSE)))
    curve <- survfit(both, newdata = at[names(at) != "stratum"], stype = 1)
    first <- if (options$strata) seq_len(curve$strata[1]) else seq_along(curve$time)
    reached <- findInterval(options$times, curve$time[first])
    answer[["predicted incidence"]] <- rbind(0, curve$pstate[first, 1, 2:3])[reached + 1, ]

    # Lunn and McNeil's duplicated data, with the first column of the model shared.
    x <- fits[[1]]$x
    twice <- rbind(transform(table, failed = cause == 1, first = 1), transform(table, failed = cause == 2, first = 0))
    twice$common <- c(x[, 1], x[, 1])
    twice$one <- rbind(x, 0 * x)
    twice$two <- rbind(0 * x, x)
    shared <- fit_to(twice, "failed", "common + one[, -1] + two[, -1] + strata(first)")
    answer[["shared coefficients"]] <- coef(shared)
    answer[["shared standard errors"]] <- sqrt(diag(vcov(shared)))
    twice$all <- rbind(x, x)
    free <- fit_to(twice, "failed", "two + all + strata(first)")
    own <- seq_len(ncol(x))
    answer[["equal-effects statistic"]] <- drop(coef(free)[own] %*% solve(vcov(free)[own, own], coef(free)[own]))
    holt <- fit_to(twice, "failed", "first + one + two")
    level <- model.matrix(fits[[1]], data = rbind(at, table[names(at)]))[1, ]
    contrast <- c(1, level, -level)
    answer[["Holt's z"]] <- sum(contrast * coef(holt)) / sqrt(drop(contrast %*% vcov(holt) %*% contrast))
    lapply(answer, as.vector)
}"""


def cases(n_random: int) -> Iterator[Case]:
    mgus = cr.datasets.mgus2().dropna(subset="hgb")
    mgus = mgus.assign(time=mgus["months"], cause=mgus["cause"].cat.codes, stratum=(mgus["dxyr"] > 1984).astype(int))
    mgus = mgus[["time", "cause", "stratum", "age", "sex", "hgb"]].reset_index(drop=True)
    at = {"age": 60.0, "sex": "F", "hgb": 13.0}
    yield _case("mgus2", mgus, "age + sex + hgb", at, "efron", "km")
    yield _case("mgus2, Breslow, strata", mgus, "age * sex + hgb", at, "breslow", "rank", strata=True)
    yield _case("mgus2, splines", mgus, "hgb + splines::bs(age, df = 4)", at, "efron", "log")
    yield _case("mgus2, polynomial", mgus, "sex + poly(age, 2) + log(hgb)", at, "breslow", "identity")
    cohort = cr.datasets.simulated_two_viruses().rename(columns={"start": "entry", "stop": "time"})
    cohort = cohort.assign(cause=cohort["infection"].cat.codes).drop(columns=["infection", "id"])
    at = {"age": 30.0, "origin": "local", "log_prevalence_ratio": 0.0}
    yield _case("simulated cohort", cohort, "age + origin + log_prevalence_ratio", at, "efron", "km")
    yield from map(_random_case, range(n_random))


def r_answer(case: Case) -> dict[str, Any]:
    options = dict(case.options)
    at = pd.DataFrame([options.pop("at")]).assign(stratum=0).astype(case.table.select_dtypes("category").dtypes)
    table = case.table.assign(stratum=case.table.get("stratum", 0))
    if "n" in table:
        table = table.loc[table.index.repeat(table["n"])].reset_index(drop=True)
    return call_r(_R, table, options, at)


def our_answer(case: Case) -> dict[str, Any]:
    options, table = case.options, case.table
    roles = {role: column for role, column in (("entry", "entry"), ("counts", "n")) if column in table}
    sample = cr.Sample(table, time="time", cause="cause", **roles)
    formula = options["formula"].replace("splines::", "")
    settings: dict[str, Any] = {"ties": options["ties"], "strata": "stratum" if options["strata"] else None}
    fit = cr.cause_specific_cox(sample, formula, **settings)
    at = {covariate.name: options["at"].get(covariate.name, 0) for covariate in fit.covariates}
    check = fit.check_proportionality(transform=options["transform"])
    shared = cr.cause_specific_cox(sample, formula, shared=fit.terms[0], **settings).statsmodels_results
    failures = table[table["cause"] > 0]
    is_tied = "n" in table or failures["time"].duplicated().any()
    predictor = cr.cause_specific_cox(sample, formula, ties="breslow", strata=settings["strata"]) if is_tied else fit
    with warnings.catch_warnings():  # R has the same numbers, however coarse the times or thin the start
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        predicted = predictor.predict(at)
    answer = {
        "coefficients": fit.tidy()["estimate"],
        "standard errors": fit.tidy()["std_error"],
        "log-likelihood": fit.log_likelihood,
        "baseline hazard": fit.baseline_hazard()["estimate"],
        "proportionality statistics": check.tidy()["statistic"],
        "predicted incidence": predicted.at(options["times"])["estimate"],
        "shared coefficients": shared.params,
        "shared standard errors": shared.bse,
        "equal-effects statistic": fit.compare_effects().statistic,
        "Holt's z": fit.holt_test((1, 2), at=at).statistic,
    }
    if not options["strata"]:
        answer["scaled Schoenfeld residuals"] = check.residuals["residual"]
    return answer


def _case(
    name: str, table: pd.DataFrame, formula: str, at: dict[str, Any], ties: str, transform: str, *, strata: bool = False
) -> Case:
    first = table[table["stratum"] == 0] if strata else table
    options = {
        "formula": formula,
        "at": at,
        "ties": ties,
        "transform": transform,
        "strata": strata,
        "entry": "entry" in table,
        "times": np.quantile(first["time"], np.linspace(0.05, 0.85, 9)).round(3),
    }
    return Case(name, table, options)


def _random_case(seed: int) -> Case:
    """Every mix of ties, strata, start–stop rows and counts in turn."""
    random = np.random.RandomState(seed)
    tied, strata, entry, counts = (bool(seed >> bit & 1) for bit in range(4))
    n = random.randint(150, 300)
    x, w, group = random.normal(size=n), random.uniform(-1, 1, n), random.randint(3, size=n)
    rates = np.exp([0.4 * x - 0.3 * (group == 1), 0.5 * w - 0.2 * x, np.full(n, -0.5)])
    latent = random.standard_exponential((3, n)) / rates
    time = np.ceil(latent.min(axis=0) * (12 if tied else 1e7))
    table = pd.DataFrame({"time": time, "cause": (latent.argmin(axis=0) + 1) % 3, "x": x, "w": w})
    table["g"] = pd.Categorical.from_codes(group, ["a", "b", "c"])
    table["stratum"] = random.randint(3, size=n)
    if counts:
        table["n"] = random.randint(1, 4, n)
    if entry:
        # Some enter late, and some change w part of the way through.
        table["entry"] = np.floor(time * random.uniform(size=n) * (random.uniform(size=n) < 0.3))
        cut = np.floor((table["entry"] + time) / 2)
        split = (cut > table["entry"]) & (random.uniform(size=n) < 0.5)
        earlier = table.assign(time=cut, cause=0, w=random.uniform(-1, 1, n))[split]
        table = pd.concat([earlier, table.assign(entry=table["entry"].mask(split, cut))], ignore_index=True)
    formula = ("x + w + g", "w + x * g", "x + I(x^2) + w")[seed % 3]
    ties, transform = random.choice(["efron", "breslow"]), random.choice(["km", "rank", "identity", "log"])
    at = {"x": -0.3, "w": -0.2, "g": "b"}
    return _case(f"random {seed}", table, formula, at, str(ties), str(transform), strata=strata)
