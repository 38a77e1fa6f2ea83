"""Checking crstats against a live R, on a user's data or in the package's own validation."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import CrstatsWarning, DependencyError, InputError, UndefinedError, listing, warn
from crstats._progress import watched
from crstats._types import Axes, Label
from crstats.curves._incidence import cumulative_incidence
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, as_sample, cohort_of
from crstats.data._selection import select
from crstats.display._figure import FigureOptions
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.display._wording import joined
from crstats.inference.gray._scores import check_rho
from crstats.inference.gray._test import gray_test
from crstats.r import _cohort_checks
from crstats.r._agreement_plot import draw_agreement
from crstats.r._cohort_checks import rows_as_table, rows_of_fit
from crstats.r.objects._session import call_r
from crstats.regression.fine_gray._regression import fine_gray
from crstats.regression.fine_gray._result import FineGrayFit

# Arrays by the name of the quantity. In R's answer, None says that R stopped with an error and gave no number.
Answer: TypeAlias = Mapping[str, Any]

TOLERANCE = {
    **dict.fromkeys(["jump times", "incidence", "variance of incidence", "number at risk"], 1e-10),
    **dict.fromkeys(["Gray statistic", "Gray p-value"], 1e-10),
    **dict.fromkeys(["Fine–Gray coefficients", "Fine–Gray covariance", "Fine–Gray log likelihood"], 1e-8),
}
_MOST_SUBJECTS = 20_000_000
_SLOW_FOR_CRR = 3_000
_ROUNDING_SHOWS = 200_000

_CUMINC = """function(d, rho) {
    d <- na.omit(d)
    fit <- tryCatch(cmprsk::cuminc(d$time, d$status, d$group, d$stratum, rho), error = function(e) NULL)
    # The curves need no test, so they are still to be had where the test stops cuminc.
    curves <- fit[names(fit) != "Tests"]
    if (is.null(fit)) {
        by_group <- lapply(split(d, d$group), function(g) if (any(g$status > 0)) cmprsk::cuminc(g$time, g$status))
        flat <- lapply(split(d$time, d$group), function(t) list(time = c(0, max(t)), est = c(0, 0), var = c(0, 0)))
        curves <- do.call(c, lapply(setdiff(sort(unique(d$status)), 0), function(cause) Map(function(own, none) {
            if (paste(1, cause) %in% names(own)) own[[paste(1, cause)]] else none
        }, by_group, flat)))
    }
    joined <- function(field) unlist(lapply(curves, `[[`, field), use.names = FALSE)
    list(time = joined("time"), est = joined("est"), var = joined("var"), groups = length(unique(d$group)),
         tests = fit$Tests)
}"""
_SURVFIT = """function(d) {
    d$state <- factor(d$status, union(0, sort(d$status)))
    if (is.null(d$entry)) d$entry <- -1
    curves <- function(weighted) lapply(split(d, d$group), function(g) survival::survfit(
        survival::Surv(entry, time, state) ~ 1, g, id = seq_len(nrow(g)), weights = if (weighted) g$weight,
        timefix = FALSE, se.fit = FALSE))
    fits <- curves(TRUE)
    heads <- if (is.null(d$weight)) fits else curves(FALSE)
    at <- Map(function(fit, g) match(sort(unique(g$time)), fit$time), fits, split(d, d$group))
    list(estimate = unlist(Map(function(fit, rows) fit$pstate[rows, -1], fits, at)),
         at_risk = unlist(Map(function(fit, rows) fit$n.risk[rows, 1], heads, at)))
}"""
_CRR = """function(time, status, covariates, groups) tryCatch({
    run <- function(...) cmprsk::crr(time, status, covariates, cengroup = groups, ...)
    fit <- run(gtol = 1e-12, maxiter = 30)
    # Rounding in its line search can stall crr just short of the maximum. Its own score gives the last step.
    stalled <- !fit$converged
    if (stalled) fit <- run(init = c(fit$coef + fit$invinf %*% fit$score), maxiter = 0)
    c(fit[c("coef", "var", "loglik")], stalled = stalled)
}, error = function(e) list(error = conditionMessage(e)))"""
_VERSIONS = """function(packages) c(as.character(getRversion()), vapply(packages, function(name)
    if (requireNamespace(name, quietly = TRUE)) packageDescription(name)$Version else NA_character_, ""))"""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RComparison(Result):
    """The result of `compare_with_r`.

    Attributes
    ----------
    versions : str
        Of R and of the packages that it used.
    """

    versions: str
    _table: pd.DataFrame

    @property
    def agrees(self) -> bool:
        """Whether every quantity that was compared lies within its tolerance."""
        return bool(self._table["agrees"].all())

    def tidy(self) -> pd.DataFrame:
        """One row per ``quantity``, with its ``largest_difference``, the ``tolerance`` and whether it ``agrees``."""
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each quantity's largest difference beside its tolerance, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return draw_agreement(ax, self._table, options)

    def _methods(self) -> list[str]:
        table = self._table
        outcome = (
            f"The largest difference was {table['largest_difference'].max():.1g}."
            if self.agrees
            else f"They differed beyond the tolerance in {joined(table.loc[~table['agrees'], 'quantity'])}."
        )
        return [f"These quantities were computed again with {self.versions}: {joined(table['quantity'])}.", outcome]

    def _summary(self) -> Summary:
        table = self._table
        if self.agrees:
            reading = (
                f"crstats agrees with {self.versions} on the quantities compared: {joined(table['quantity'])}. "
                f"The largest difference is {table['largest_difference'].max():.1g}."
            )
        else:
            differing = joined(table.loc[~table["agrees"], "quantity"])
            reading = f"crstats and R differ beyond the tolerance in {differing}, of {len(table)} quantities compared."
        return Summary(
            "Comparison with R",
            reading,
            (("Versions", self.versions), ("Differences", "absolute, or relative where R's value exceeds 1")),
            self._table,
            ("R gets the rows, codes and model matrix as crstats read them, so that reading is not itself checked.",),
            ("Gray, B. cmprsk: Subdistribution analysis of competing risks. R package.",),
        )


@watched
def compare_with_r(
    sample: Sample,
    by: Any = None,
    *,
    strata: Any = None,
    rho: float = 0.0,
    formula: Any = None,
    cause: Label | None = None,
    censoring_groups: Any = None,
) -> RComparison:
    """Run an analysis in crstats and in your own R, and tabulate the largest difference in each quantity.

    The incidence and its variance are compared with ``cmprsk::cuminc``. cmprsk has no weights, clusters or delayed
    entry, so with those R's survival package checks what it can, and the notes say what it cannot. This needs R with
    cmprsk, and rpy2. The data stays on this machine.

    Parameters
    ----------
    sample : Sample
    by, strata, rho : optional
        As for `gray_test`, which is compared too if `by` makes several groups. With weights or clusters,
        `logrank_test` is compared in its place. Without `by`, the strata are those of the Fine–Gray fit.
    formula, cause, censoring_groups : optional
        As for `fine_gray`, which is then compared with ``cmprsk::crr``, or where that cannot fit the model with
        ``survival::coxph``. R needs minutes for 10,000 rows. With weights or clusters, `cause_specific_cox` of the
        same formula and cause is compared with ``coxph`` too.

    Returns
    -------
    RComparison

    See Also
    --------
    Result.to_rds : Take a result to R.

    Notes
    -----
    With our value x and R's value r, a difference is absolute, or relative where R's value exceeds 1::

        |x − r| / max(1, |r|)

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.compare_with_r(sample, "sex", formula="age + sex", cause="progression").agrees  # doctest: +SKIP
    True
    """
    cohort, rho = cohort_of(sample), check_rho(rho)
    if (formula is None) != (cause is None) or (formula is None and censoring_groups is not None):
        raise InputError("To compare a Fine–Gray fit, give both formula= and cause=.")
    if not as_list(by) and ((as_list(strata) and formula is None) or rho != 0):
        raise InputError("strata= and rho= belong to Gray's test. Name its groups in by=.")
    if cohort.rows.total() > _MOST_SUBJECTS:
        raise InputError(f"R needs a row per subject, and the limit is {_MOST_SUBJECTS:,}. Compare a part of the data.")
    versions = r_versions(["cmprsk", "survival"])
    formula, strata = (list(given) if isinstance(given, Iterator) else given for given in (formula, strata))
    options = {"cause": cause, "censoring_groups": censoring_groups, "strata": None if as_list(by) else strata}
    fit = None if formula is None else fine_gray(sample, formula, **options)

    cohort = select(cohort, by=by, strata=strata, limit=None).cohort
    notes = list(cohort.notes)
    if cohort.rows.entry is None and not cohort.rows.surveyed:
        answers = [_compare_with_cuminc(cohort, by, strata, rho, notes)]
    else:
        answers = _compare_with_survfit(cohort, by, strata, notes)
    if fit is not None:
        answers.append(_compare_fit(fit, notes))
        if cohort.rows.surveyed:
            answers.append(_cohort_checks.compare_cox(cohort_of(sample), formula, fit.cause, options["strata"], notes))
        notes += fit.notes
        if as_list(by) and as_list(strata):
            notes.append("The strata are those of the test. To compare a stratified fit, leave by= out.")
    table = difference_table([("sample", *each) for each in answers], TOLERANCE | _cohort_checks.TOLERANCE)
    table = table.drop(columns=["worst_case", "cases"])
    if cohort.n > _ROUNDING_SHOWS and not table["agrees"].all():
        notes.append("With this many rows, rounding in both programs can by itself reach a few times the tolerance.")
    return RComparison(versions=versions, _table=table, notes=tuple(dict.fromkeys(notes)), **cohort.provenance())


def _compare_with_cuminc(cohort: Cohort, by: Any, strata: Any, rho: float, notes: list[str]) -> tuple[Answer, Answer]:
    ours, theirs = our_cuminc(cohort, by, strata, rho), r_cuminc(rows_for_r(cohort, by, strata), rho)
    if "Gray statistic" in theirs and theirs["Gray statistic"] is None:
        notes.append(warn("R's cuminc stops with an error on Gray's test for this data, so that is not compared."))
    elif np.isnan(ours.get("Gray statistic", 0.0)).any():
        notes.append("Gray's test is undefined for some cause. That counts as agreeing with R's statistic of −1.")
    return ours, theirs


def _compare_with_survfit(cohort: Cohort, by: Any, strata: Any, notes: list[str]) -> list[tuple[Answer, Answer]]:
    table = rows_for_r(cohort, by, strata)
    answers: list[tuple[Answer, Answer]] = [(our_survfit(cohort, by), r_survfit(table))]
    if not cohort.rows.surveyed:
        notes.append("cmprsk has no delayed entry, so the variance and Gray's test are not compared.")
        return answers
    answers.append(_cohort_checks.compare_errors(cohort, by, table, notes))
    if table["group"].nunique() > 1:
        answers.append(_cohort_checks.compare_logrank(cohort, by, strata, table, notes))
        notes.append(
            "R has no Gray's test with weights or clusters, so the test that stands in for it is not compared."
        )
    if cohort.rows.cluster is not None:
        notes.append("R makes no correction for few clusters, so limits and p-values are not compared.")
    return answers


def _compare_fit(fit: FineGrayFit, notes: list[str]) -> tuple[Answer, Answer]:
    rows = fit._solution.risk_sets.rows
    if rows.surveyed or rows.entry is not None or fit.strata:
        return _cohort_checks.compare_fine_gray(fit, notes)
    table, covariates = rows_of_fit(fit)
    time, status, groups = (table[name].to_numpy() for name in ("time", "status", "group"))
    ours = _fine_gray_answer(fit.coefficients, fit.covariance, fit.log_likelihood)
    return ours, _r_crr(time, status, covariates, groups, notes)


def largest_difference(ours: Any, theirs: Any) -> float:
    """Absolute, or relative where R's value exceeds 1. Shapes or missing values that differ count as infinite."""
    ours, theirs = (np.squeeze(np.asarray(values, dtype=float)) for values in (ours, theirs))
    if ours.shape != theirs.shape:
        return np.inf
    differ = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    with np.errstate(invalid="ignore"):
        gaps = np.abs(ours[differ] - theirs[differ]) / np.maximum(1, np.abs(theirs[differ]))
    return float(np.where(np.isnan(gaps), np.inf, gaps).max(initial=0))


def difference_table(answers: Iterable[tuple[str, Answer, Answer]], tolerance: Mapping[str, float]) -> pd.DataFrame:
    """From (case, ours, R's): one row per quantity, with its largest difference and the case in which it arose."""
    rows = []
    for case, ours, theirs in answers:
        for quantity in {**ours, **theirs}:
            if quantity not in ours or quantity not in theirs:
                rows.append((quantity, case, np.inf))
            elif theirs[quantity] is not None:
                rows.append((quantity, case, largest_difference(ours[quantity], theirs[quantity])))
    gaps = pd.DataFrame(rows, columns=["quantity", "worst_case", "largest_difference"])
    by_quantity = gaps.groupby("quantity", sort=False)
    table = gaps.loc[by_quantity["largest_difference"].idxmax()].assign(cases=by_quantity.size().to_numpy())
    table["tolerance"] = [tolerance[quantity] for quantity in table["quantity"]]
    return table.assign(agrees=table["largest_difference"] <= table["tolerance"]).reset_index(drop=True)


def r_versions(packages: Sequence[str]) -> str:
    """Such as "R 4.2.2, cmprsk 2.2-11", or an error that says which packages to install."""
    found = dict(zip(["R", *packages], call_r(_VERSIONS, list(packages)), strict=True))
    if missing := [name for name, version in found.items() if version is None]:
        raise DependencyError(
            f"This needs the R package {listing(missing)}. In R: install.packages(c({listing(missing)}))"
        )
    return ", ".join(f"{name} {version}" for name, version in found.items())


def rows_for_r(cohort: Cohort, by: Any, strata: Any) -> pd.DataFrame:
    """One row per subject, with integer codes in place of labels."""
    cohort, (groups, layers), _ = select(cohort, by=by, strata=strata, limit=None)
    rows = cohort.rows
    return rows_as_table(rows, group=groups.codes, stratum=layers.codes)


def r_cuminc(table: pd.DataFrame, rho: float) -> dict[str, Any]:
    """cmprsk's answer for the columns time, status, group and stratum."""
    found = call_r(_CUMINC, table[["time", "status", "group", "stratum"]], float(rho))
    answer = {"jump times": found["time"], "incidence": found["est"], "variance of incidence": found["var"]}
    if found["groups"][0] == 1:
        return answer
    if (tests := found["tests"]) is None:
        return answer | {"Gray statistic": None, "Gray p-value": None}
    tests[tests[:, 0] == -1] = np.nan  # cmprsk's mark for a singular variance
    return answer | {"Gray statistic": tests[:, 0], "Gray p-value": tests[:, 1]}


def our_cuminc(cohort: Cohort, by: Any, strata: Any, rho: float) -> dict[str, Any]:
    """As in R, a row with a missing stratum is left out of the curves too, and a cause that never occurs is skipped."""
    cohort = select(cohort, by=by, strata=strata, limit=None).cohort
    incidence, occurring = cumulative_incidence(as_sample(cohort), by), _occurring(cohort)
    corners = [group.curves[cause].corners() for cause in occurring for group in incidence._influences]
    fields = {"jump times": "time", "incidence": "est", "variance of incidence": "var"}
    answer = {quantity: np.concatenate([each[field] for each in corners]) for quantity, field in fields.items()}
    if len(incidence.groups) == 1:
        return answer
    try:
        with warnings.catch_warnings():
            # Caveats about interpreting the test have no bearing on whether R computes the same.
            warnings.simplefilter("ignore", CrstatsWarning)
            found = gray_test(as_sample(cohort), by, strata=strata, rho=rho).tidy()
        tests = found[["statistic", "p_value"]].to_numpy()[occurring]
    except UndefinedError:
        tests = np.full((len(occurring), 2), np.nan)
    return answer | {"Gray statistic": tests[:, 0], "Gray p-value": tests[:, 1]}


def r_survfit(table: pd.DataFrame) -> dict[str, Any]:
    """survival's answer for the columns entry, time, status and group."""
    found = call_r(_SURVFIT, table)
    return {"incidence": found["estimate"], "number at risk": found["at_risk"]}


def our_survfit(cohort: Cohort, by: Any) -> dict[str, Any]:
    table = cumulative_incidence(as_sample(cohort), by).tidy()
    causes = [cohort.causes[cause] for cause in _occurring(cohort)]
    return {
        "incidence": table["estimate"][table["cause"].isin(causes)].to_numpy(),
        "number at risk": table["n_risk"][table["cause"].isin(causes[:1])].to_numpy(),
    }


def _occurring(cohort: Cohort) -> list[int]:
    return np.flatnonzero(cohort.rows.failures(len(cohort.causes))).tolist()


def _fine_gray_answer(coefficients: Any, covariance: Any, log_likelihood: Any) -> dict[str, Any]:
    return {
        "Fine–Gray coefficients": coefficients,
        "Fine–Gray covariance": covariance,
        "Fine–Gray log likelihood": log_likelihood,
    }


def _r_crr(time: Any, status: Any, covariates: Any, groups: Any, notes: list[str]) -> dict[str, Any]:
    if len(time) > _SLOW_FOR_CRR:
        warn(f"R's crr may need minutes or hours for {len(time):,} rows. To be quick, compare a part of the data.")
    if time.min() == 0:
        # Only the order of the times matters to the fit, and ranks keep crr from its special handling of time 0.
        time = np.unique(time, return_inverse=True)[1] + 1.0
        notes.append("crr was given the ranks of the times, as its answer otherwise depends on where time 0 lies.")
    found = call_r(_CRR, time, status, covariates, groups)
    if "error" in found:
        notes.append(warn(f"R's crr stops with an error ({found['error'][0]}), so the fit is not compared."))
        return _fine_gray_answer(None, None, None)
    if found["stalled"][0]:
        notes.append("R's crr did not reach gtol = 1e-12, so it was given one Newton step from its own score.")
    return _fine_gray_answer(found["coef"], found["var"], found["loglik"])
