"""Every number of the three paper tables against base R, ``cmprsk`` and ``survival``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.against_r.real_data import pbc

TITLE = "Paper tables"
TOLERANCE = {
    "baseline summaries": 1e-10,
    "baseline counts and shares": 1e-10,
    "standardised differences": 1e-10,
    "incidence and its limits": 1e-10,
    "events and numbers at risk": 0,
    "Gray's p-value": 1e-8,
    "subjects and events by level": 0,
    "hazard ratios and their limits": 1e-6,
    "p-values of ratios and factors": 1e-6,
}

# The table has the columns time, status, a number x, and the categories g (the groups) and f.
_R = """function(d, times, univariable) {
    d$g <- factor(d$g); d$f <- factor(d$f)
    z <- qnorm(0.975); groups <- split(d, d$g); everyone <- c(list(d), groups)
    summaries <- sapply(everyone, function(s) {
        x <- s$x[!is.na(s$x)]; c(length(x), sum(is.na(s$x)), quantile(x, c(0.5, 0.25, 0.75)), mean(x), sd(x))
    })
    counts <- sapply(everyone, function(s) table(s$f))
    number <- function(a, b) (mean(b$x, na.rm = TRUE) - mean(a$x, na.rm = TRUE)) /
        sqrt((var(a$x, na.rm = TRUE) + var(b$x, na.rm = TRUE)) / 2)
    category <- function(a, b) {
        p <- c(prop.table(table(a$f)))[-1]; q <- c(prop.table(table(b$f)))[-1]
        pooled <- (diag(p + q, length(p)) - outer(p, p) - outer(q, q)) / 2
        gap <- q - p
        sqrt(sum(gap * solve(pooled, gap))) * if (length(gap) == 1) sign(gap) else 1
    }
    smd <- sapply(list(number, category), function(difference) {
        all <- combn(length(groups), 2, function(at) difference(groups[[at[1]]], groups[[at[2]]]))
        if (length(all) == 1) all else max(abs(all))
    })

    known <- d[!is.na(d$g), ]
    curves <- cmprsk::cuminc(known$time, known$status, known$g)
    at <- cmprsk::timepoints(curves, times)
    risk <- c(t(at$est)); spread <- exp(-z * sqrt(c(t(at$var))) / (risk * log(risk)))
    at_risk <- sapply(groups, function(s) sapply(times, function(time) sum(s$time >= time)))

    model <- function(terms, subdistribution) {
        rows <- droplevels(na.omit(d[c("time", "status", terms)]))
        x <- model.matrix(reformulate(terms), rows); term <- attr(x, "assign")[-1]; x <- x[, -1, drop = FALSE]
        fit <- if (subdistribution) cmprsk::crr(rows$time, rows$status, x, gtol = 1e-12, maxiter = 50) else
            survival::coxph(survival::Surv(rows$time, rows$status == 1) ~ x, eps = 1e-11)
        b <- if (subdistribution) fit$coef else coef(fit); se <- sqrt(diag(fit$var))
        joint <- sapply(seq_along(terms), function(k) {
            own <- term == k; pchisq(sum(b[own] * solve(fit$var[own, own], b[own])), sum(own), lower.tail = FALSE)
        })
        heads <- lapply(rows[terms], function(column) c(nrow(rows), sum(rows$status == 1),
            if (is.factor(column)) rbind(table(column), table(column[rows$status == 1]))))
        list(heads = unlist(heads), ratios = c(exp(rbind(b, b - z * se, b + z * se))),
             single = 2 * pnorm(-abs(b / se)), joint = joint)
    }
    terms <- c("g", "x", "f")
    alone <- if (univariable) terms
    fits <- c(lapply(alone, model, FALSE), lapply(alone, model, TRUE), list(model(terms, FALSE), model(terms, TRUE)))
    part <- function(name) unlist(lapply(fits, `[[`, name))
    lapply(list(
        "baseline summaries" = summaries,
        "baseline counts and shares" = c(t(counts), t(prop.table(counts, 2))),
        "standardised differences" = smd,
        "incidence and its limits" = c(risk, ifelse(rep(risk > 0, 2), risk^c(spread, 1 / spread), NA)),
        "events and numbers at risk" = c(table(known$g), table(known$g, known$status)[, -1], at_risk),
        "Gray's p-value" = curves$Tests[, "pv"],
        "subjects and events by level" = part("heads"),
        "hazard ratios and their limits" = part("ratios"),
        "p-values of ratios and factors" = c(part("single"), part("joint"))
    ), as.numeric)
}"""


def _case(name: str, times: list[float], *columns: Any) -> Case:
    table = pd.DataFrame(dict(zip(("time", "status", "g", "x", "f"), columns, strict=True)))
    return Case(name, table.astype(float), {"times": times, "univariable": not name.startswith("random")})


def random_case(seed: int) -> Case:
    random = np.random.RandomState(seed)
    n = random.choice([150, 200, 300])
    group, level = random.randint(2 + seed % 3, size=n), random.randint(2 + seed % 2, size=n).astype(float)
    x = random.gamma(2, size=n).round(seed % 4 + 1)
    time = (
        np.ceil(random.exponential(1 + 0.3 * group) * 1000) / 1000
        if seed % 2
        else np.ceil(random.exponential(8, n)) / 8
    )
    x[random.rand(n) < 0.05], level[random.rand(n) < 0.05] = np.nan, np.nan
    return _case(f"random {seed}", [0.25, 1, 50], time, random.choice(3, n, p=[0.2, 0.5, 0.3]), group, x, level)


def cases(n_random: int) -> Iterator[Case]:
    mgus, liver = cr.datasets.mgus2(), pbc()
    outcome, ages = (mgus["months"], mgus["cause"].cat.codes), np.digitize(mgus["age"], [60, 70])
    yield _case("mgus2", [12, 60, 240], *outcome, mgus["sex"].cat.codes, mgus["hgb"], ages)
    death = liver["status"].map({0: 0, 1: 2, 2: 1})
    yield _case("pbc", [100, 1826, 3652], liver["time"], death, liver["trt"], liver["protime"], liver["stage"])
    yield from map(random_case, range(n_random))


def r_answer(case: Case) -> dict[str, Any]:
    return call_r(_R, case.table, np.array(case.options["times"], dtype=float), case.options["univariable"])


def our_answer(case: Case) -> dict[str, Any]:
    with warnings.catch_warnings(), cr.report_progress(None):
        warnings.filterwarnings("ignore", "Dropped", cr.CrstatsWarning)
        sample = cr.Sample(case.table, time="time", cause="status")
        baseline = cr.baseline_table(sample, ["x", "f"], by="g").tidy().query("group != 'Missing'")
        incidence = cr.incidence_table(sample, case.options["times"], by="g").tidy()
        analysis: Any = "both" if case.options["univariable"] else "multivariable"
        regression = cr.regression_table(sample, ["g", "x", "f"], cause=1, analysis=analysis).tidy()
    number, levels = baseline.query("variable == 'x'"), baseline.query("variable == 'f'")
    curves, first = incidence.drop_duplicates(["cause", "group"]), incidence.query("cause == 1")
    ratios, terms = regression.query("kind in ('number', 'level')"), regression.query("kind in ('number', 'factor')")
    limits = incidence[["conf_low", "conf_high"]].to_numpy().ravel("F")
    return {
        "baseline summaries": number[["n", "n_missing", "median", "q1", "q3", "mean", "sd"]].to_numpy().ravel(),
        "baseline counts and shares": np.append(levels["n"], levels["proportion"]),
        "standardised differences": baseline.drop_duplicates("variable")["smd"],
        "incidence and its limits": np.append(incidence["estimate"], limits),
        "events and numbers at risk": np.concatenate(
            [curves.query("cause == 1")["n"], curves["n_event"], first["n_risk"]]
        ),
        "Gray's p-value": incidence.drop_duplicates("cause")["p_value"],
        "subjects and events by level": regression[["n", "n_event"]].to_numpy().ravel(),
        "hazard ratios and their limits": ratios[["hazard_ratio", "conf_low", "conf_high"]].to_numpy().ravel(),
        "p-values of ratios and factors": np.append(ratios["p_value"], terms["term_p_value"]),
    }
