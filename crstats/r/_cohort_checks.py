"""What R's survival package can say of results with weights, clusters, strata or delayed entry."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from crstats._blocks import weighted_products
from crstats._errors import ConvergenceError, CrstatsWarning, UndefinedError, warn
from crstats._types import Floats, Label
from crstats.core._score_test import RobustScores
from crstats.core._small_strata import stratum_codes
from crstats.curves._incidence import cumulative_incidence
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._sample import as_sample
from crstats.inference._logrank import logrank_test
from crstats.r.objects._session import call_r
from crstats.regression.cox._regression import cause_specific_cox
from crstats.regression.fine_gray._result import FineGrayFit

Answers = tuple[dict[str, Any], dict[str, Any]]  # ours and R's

ERRORS = "standard error of incidence"
LOGRANK = "robust log-rank statistic"
COEFFICIENTS = "Fine–Gray coefficients"
KNOWN_WEIGHTS = "Fine–Gray covariance with known weights"
COX, COX_COVARIANCE = "Cox coefficients", "robust Cox covariance"
TOLERANCE = dict.fromkeys([ERRORS, LOGRANK, COEFFICIENTS, KNOWN_WEIGHTS, COX, COX_COVARIANCE], 1e-8)

_MOST_CELLS = 20_000_000  # rows × times × states, which R holds for the influence on a curve
_MOST_EXPANDED = 2_000_000

_PREPARE = """
    if (is.null(d$entry)) { d$time <- rank(d$time, ties.method = "min"); d$entry <- 0 }
    if (is.null(d$weight)) d$weight <- 1
    d$unit <- if (!is.null(d$cluster)) d$cluster else if (!is.null(d$subject)) d$subject else seq_len(nrow(d))
    control <- survival::coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50, timefix = FALSE)
    Surv <- survival::Surv; strata <- survival::strata
"""
# survfit ignores cluster= for several states, so its influence of each row is summed here.
_ERRORS = (
    "function(d) {"
    + _PREPARE
    + """d$state <- factor(d$status, union(0, sort(d$status)))
    unlist(lapply(split(d, d$group), function(g) {
        fit <- survival::survfit(Surv(entry, time, state) ~ 1, g, weights = weight, id = seq_len(nrow(g)),
                                 timefix = FALSE, influence = TRUE, conf.type = "none")
        at <- match(sort(unique(g$time)), fit$time) + dim(fit$influence.pstate)[2] - length(fit$time)
        sapply(seq_along(fit$states)[-1], function(state) sqrt(colSums(
            rowsum(matrix(fit$influence.pstate[, at, state], nrow(g)) * g$weight, g$unit)^2)))
    }))
}"""
)
_LOGRANK = (
    "function(d) {"
    + _PREPARE
    + """sapply(setdiff(sort(unique(d$status)), 0), function(cause) tryCatch(suppressWarnings(survival::coxph(
        Surv(entry, time, status == cause) ~ factor(group) + strata(stratum), d, weights = weight, cluster = unit,
        ties = "breslow", control = control)$rscore), error = function(e) NA))
}"""
)
_COX = (
    "function(d, x) tryCatch({"
    + _PREPARE
    + """fit <- survival::coxph(Surv(entry, time, status == 1) ~ x + strata(stratum), d, weights = weight,
                           cluster = unit, ties = "efron", control = control)
    list(coef = unname(coef(fit)), var = fit$var)
}, error = function(e) list(error = conditionMessage(e)))"""
)
# Each competing failure gets a row for every later failure time, with its weight from survfit's curves.
_FINE_GRAY = (
    "function(d, x) tryCatch({ delayed <- !is.null(d$entry)"
    + _PREPARE
    + """d$row <- seq_len(nrow(d)); d$carry <- 1
    carried <- lapply(split(d, d$group), function(g) {
        fit <- survival::survfit(Surv(entry, time, (status > 0) == delayed) ~ 1, g, weights = weight, timefix = FALSE,
                                 se.fit = FALSE, robust = FALSE)
        chance <- function(t) {
            curve <- c(1, fit$surv)[findInterval(t, fit$time, left.open = TRUE) + 1]
            at_risk <- vapply(t, function(u) sum(g$weight[g$entry < u & u <= g$time]), 0)
            ifelse(at_risk > 0, if (delayed) at_risk / curve else curve, 0)
        }
        lapply(split(g[g$status == 2, ], g$stratum[g$status == 2]), function(rows) {
            times <- sort(unique(d$time[d$status == 1 & d$stratum == rows$stratum[1]]))
            pairs <- which(outer(rows$time, times, "<"), arr.ind = TRUE)
            more <- data.frame(lapply(rows, `[`, pairs[, 1]))
            more$carry <- chance(times)[pairs[, 2]] / chance(rows$time)[pairs[, 1]]
            more$entry <- pmax(more$time, c(-Inf, times)[pairs[, 2]]); more$time <- times[pairs[, 2]]
            more[which(more$carry > 0), ]
        })
    })
    d <- do.call(rbind, c(list(d), unname(unlist(carried, recursive = FALSE))))
    x <- x[d$row, , drop = FALSE]
    fit <- survival::coxph(Surv(entry, time, status == 1) ~ x + strata(stratum), d, weights = weight * carry,
                           cluster = unit, ties = "breslow", control = control)
    list(coef = unname(coef(fit)), var = fit$var)
}, error = function(e) list(error = conditionMessage(e)))"""
)


def rows_as_table(rows: Rows, **further: Any) -> pd.DataFrame:
    """Each row as often as its count, indexed by its position. Each copy of a subject is one of its own."""
    names = ("time", "status", "entry", "weight", "cluster", "subject")
    columns = {name: getattr(rows, name) for name in names} | further
    table = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
    if rows.counts is None:
        return table
    table = table.take(np.repeat(np.arange(len(rows)), rows.counts.astype(np.int64)))
    if rows.subject is not None:
        table["subject"] = table["subject"].astype(float) * rows.counts.max() + table.groupby(level=0).cumcount()
    return table


def rows_of_fit(fit: FineGrayFit) -> tuple[pd.DataFrame, Floats]:
    """With the status 1 for its cause and 2 for any other, and their covariates."""
    scaling, sets = fit._solution.scaling, fit._solution.risk_sets
    stratum = stratum_codes(sets.row_strata)
    status = np.where(sets.rows.status == sets.status, 1, 2 * (sets.rows.status > 0))
    table = rows_as_table(sets.rows, status=status, group=sets.groups, stratum=stratum)
    covariates = (fit._solution.fitted.likelihood.matrix + fit._strata.offsets[:, stratum]).T
    return table, covariates[table.index] * scaling.spread + scaling.centre


def compare_errors(cohort: Cohort, by: Any, table: pd.DataFrame, notes: list[str]) -> Answers:
    """The sandwich errors of the incidence, for the rows of `rows_for_r`."""
    sizes = table.groupby("group")["time"].agg(["size", "nunique"]).prod(axis=1)
    if sizes.max() * (len(cohort.causes) + 1) > _MOST_CELLS:
        notes.append("R needs too much memory for each row's influence here, so standard errors are not compared.")
        return {}, {}
    found = cumulative_incidence(as_sample(cohort), by).tidy()
    ours = found["std_error"][found["cause"].isin([cohort.causes[at - 1] for at in set(table["status"]) - {0}])]
    theirs = call_r(_ERRORS, table)
    # A group that is one cluster has no standard error here, and 0 in R.
    return {ERRORS: ours.fillna(0.0).to_numpy()}, {ERRORS: theirs}


def compare_logrank(cohort: Cohort, by: Any, strata: Any, table: pd.DataFrame, notes: list[str]) -> Answers:
    """For each cause that can be tested."""
    ours, summed = [], False
    for status in sorted(set(table["status"]) - {0}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CrstatsWarning)
                test = logrank_test(as_sample(cohort), by, cohort.causes[status - 1], strata=strata)
            ours.append(test.statistic)
            summed = isinstance(scores := test._scores, RobustScores) and bool(scores.small and scores.small.summed)
        except UndefinedError:
            ours.append(np.nan)
    if summed:
        table = table.assign(cluster=table["stratum"])
        notes.append("The strata are small, so the log-rank test takes them as its clusters, here and in R.")
    theirs = call_r(_LOGRANK, table)
    if not (both := ~np.isnan(ours) & ~np.isnan(theirs)).all():
        notes.append("The log-rank test of some cause is undefined here or in R, and is not compared.")
    return ({LOGRANK: np.array(ours)[both]}, {LOGRANK: theirs[both]}) if both.any() else ({}, {})


def compare_cox(cohort: Cohort, formula: Any, cause: Label, strata: Any, notes: list[str]) -> Answers:
    """The cause-specific model of one cause, with Efron's ties and the robust variance."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CrstatsWarning)
            fit = cause_specific_cox(as_sample(cohort), formula, causes=[cause], strata=strata)
    except (ConvergenceError, UndefinedError):
        fit = None
    if fit is None or fit._cox.model.infinite.any():
        notes.append("The Cox model of this formula has no finite estimates, and is not compared.")
        return {}, {}
    model, scale = fit._cox.model, fit._scale
    rows, stratum = model.data.rows, stratum_codes(model.data.strata)
    table = rows_as_table(rows, status=1 * (rows.status == model.causes[0] + 1), stratum=stratum)
    found = call_r(_COX, table, model.data.design_matrix().T[table.index] * scale)
    if "error" in found:
        notes.append(warn(f"R's coxph stops with an error ({found['error'][0]}), so the Cox fit is not compared."))
        return {}, {}
    ours = {COX: model.parameters / scale, COX_COVARIANCE: model.covariance / np.outer(scale, scale)}
    return ours, {COX: found["coef"], COX_COVARIANCE: found["var"]}


def compare_fine_gray(fit: FineGrayFit, notes: list[str]) -> Answers:
    """With ``coxph`` on rows that are expanded and weighted as Fine and Gray, or Geskus, prescribe."""
    table, covariates = rows_of_fit(fit)
    failures = table[table["status"] == 1].groupby("stratum")["time"].nunique()
    if (failures * (table["status"] == 2).groupby(table["stratum"]).sum()).sum() / 2 > _MOST_EXPANDED:
        notes.append(warn("R would need millions of rows for this fit, so it is not compared. Try a part of the data."))
        return {}, {}
    found = call_r(_FINE_GRAY, table, covariates)
    if "error" in found:
        notes.append(warn(f"R's coxph stops with an error ({found['error'][0]}), so the fit is not compared."))
        return {}, {}
    notes.append(
        "crr has no weights, clusters, strata or entry, so the fit is compared with coxph on expanded rows. R cannot "
        "check the part of the variance that comes from estimating the weights of those rows, nor any correction of "
        "limits and p-values for few clusters."
    )
    if fit._model.summed:
        notes.append("The strata are small, so the Fine–Gray fit takes them as its clusters, here and in R.")
    ours = {COEFFICIENTS: fit.coefficients, KNOWN_WEIGHTS: _with_known_weights(fit)}
    return ours, {COEFFICIENTS: found["coef"], KNOWN_WEIGHTS: found["var"]}


def _with_known_weights(fit: FineGrayFit) -> Floats:
    solution = fit._solution
    fitted, sets, scale = solution.fitted, solution.risk_sets, solution.scaling.scale
    residuals = -fitted.exposures()[1]
    residuals[:, sets.failed] += fitted.likelihood.failed_matrix - fitted.mean[:, sets.slot]
    return weighted_products(solution.totals(residuals), None, solution.inverse) / np.outer(scale, scale)
