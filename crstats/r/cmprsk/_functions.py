"""The functions of `crstats.cmprsk`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import check_count, check_positive, check_probability
from crstats._errors import InputError, listing
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._at_risk import reading_time
from crstats.data._selection import select
from crstats.r.cmprsk._crr import Crr, CrrSummary
from crstats.r.cmprsk._cuminc import Cuminc, Timepoints, at_times, fit_cuminc
from crstats.r.cmprsk._fitting import build_model, fit_crr, read_covariates, read_start
from crstats.r.cmprsk._inputs import apply_na_action, r_call, read_sample, read_timepoints
from crstats.r.cmprsk._predicted import CrrPrediction, predict
from crstats.r.cmprsk._printed import check_digits, check_result
from crstats.r.cmprsk._printing import call_text
from crstats.regression.fine_gray._regression import status_for


@watched
def cuminc(
    ftime: Any,
    fstatus: Any,
    group: Any = None,
    strata: Any = None,
    rho: float = 0,
    cencode: Label | None = 0,
    subset: Any = None,
    na_action: str = "na.omit",
) -> Cuminc:
    """Cumulative incidence of each cause in each group, with Gray's tests.

    Parameters
    ----------
    ftime : vector
        Times of failure or censoring.
    fstatus : vector
        The cause of failure, or `cencode`.
    group : vector, optional
        Curves are estimated within these groups, and the tests compare them.
    strata : vector, optional
        Stratifies the tests. The curves do not change.
    rho : float, default 0
        The power of the tests' weight function.
    cencode : label or None, default 0
        The status that means censored. With text labels it must occur, or be None for no censoring.
    subset : vector of True and False, optional
        The subjects to use.
    na_action : {"na.omit", "na.fail"}
        Drop rows with a missing value, with a warning, or refuse them.

    Returns
    -------
    Cuminc

    See Also
    --------
    crstats.cumulative_incidence, crstats.gray_test : The same numbers from a `Sample`, and Gray's formula.
    timepoints : The curves at given times.

    Notes
    -----
    With Y at risk at the time u, dⱼ failures from cause j, and the event-free survival S(u−) just before, a curve is::

        Fⱼ(t) = Σ[u ≤ t] S(u−) dⱼ(u)/Y(u)

    References
    ----------
    Gray, R. J. (1988). A class of K-sample tests for comparing the cumulative incidence of a competing risk.
    Annals of Statistics 16, 1141–1154.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> cr.cmprsk.cuminc(table["months"], table["cause"], table["sex"], cencode="censored").Tests.round(4)
                    stat      pv   df
    progression   1.1945  0.2744  1.0
    death        11.6513  0.0006  1.0
    """
    cohort, _ = read_sample({"ftime": ftime, "fstatus": fstatus, "group": group, "strata": strata}, cencode, subset)
    cohort, (groups, layers), _ = select(
        cohort, limit=None, group=None if group is None else "group", strata=None if strata is None else "strata"
    )
    apply_na_action(na_action, cohort)
    cohort.require_failures()
    return fit_cuminc(cohort, groups, layers, rho)


@watched
def timepoints(w: Cuminc, times: Any) -> Timepoints:
    """The curves of `cuminc` and their variances at given times.

    Parameters
    ----------
    w : Cuminc
    times : number or vector
        As in R, they are sorted, and repeats are dropped.

    Returns
    -------
    Timepoints

    See Also
    --------
    cuminc : The curves.

    Notes
    -----
    The curves are steps. The value at t is that of the last step at or before t, and is NaN past a group's follow-up.

    Examples
    --------
    >>> from crstats.cmprsk import cuminc, timepoints
    >>> timepoints(cuminc([1, 2, 3, 4], [1, 2, 0, 1]), [1, 4, 5]).est
          1.0   4.0  5.0
    1 1  0.25  0.75  NaN
    1 2  0.00  0.25  NaN
    """
    check_result(w, Cuminc, "w", "cuminc")
    return at_times(w, read_timepoints(times))


@watched
def crr(
    ftime: Any,
    fstatus: Any,
    cov1: Any = None,
    cov2: Any = None,
    tf: Callable[[Floats], Any] | None = None,
    cengroup: Any = None,
    failcode: Label = 1,
    cencode: Label | None = 0,
    subset: Any = None,
    na_action: str = "na.omit",
    gtol: float = 1e-6,
    maxiter: int = 10,
    init: Any = None,
    variance: bool = True,
) -> Crr:
    """Fine and Gray's regression, from matrices of covariates.

    Parameters
    ----------
    ftime : vector
        Times of failure or censoring.
    fstatus : vector
        The cause of failure, or `cencode`.
    cov1 : matrix, DataFrame or vector, optional
        Numeric covariates, one row per subject. Named columns name the coefficients.
    cov2 : matrix, DataFrame or vector, optional
        Covariates that are multiplied by functions of time.
    tf : callable, optional
        Takes the distinct failure times, and returns a column for each column of `cov2`.
    cengroup : vector, optional
        The distribution of censoring is estimated within these groups.
    failcode : label, default 1
        The status of the cause of interest.
    cencode : label or None, default 0
        The status that means censored. With text labels it must occur, or be None for no censoring.
    subset : vector of True and False, optional
        The subjects to use.
    na_action : {"na.omit", "na.fail"}
        Drop rows with a missing value, with a warning, or refuse them.
    gtol : float, default 1e-6
        Iteration stops once each ``|score| * max(|coef|, 1)`` is below ``gtol * max(|loglik|, 1)``.
    maxiter : int, default 10
        The most Newton steps. With 0, everything is computed at `init`.
    init : vector, optional
        Starting coefficients, by default 0.
    variance : bool, default True
        Whether to compute the variance and the residuals.

    Returns
    -------
    Crr

    See Also
    --------
    crstats.fine_gray : The same model from a `Sample` and a formula, and its likelihood.
    summary_crr, predict_crr : Tables and predictions from the fit.

    Notes
    -----
    With the rows z₁ of `cov1` and z₂ of `cov2`, whose columns are multiplied by those of `tf`, the subdistribution
    hazard is::

        λ(t) = λ₀(t) exp(β₁′z₁ + β₂′(z₂ tf(t)))

    References
    ----------
    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496–509.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2().assign(male=lambda table: table["sex"] == "M")
    >>> covariates = table[["age", "male"]]
    >>> print(cr.cmprsk.crr(table["months"], table["cause"], covariates, failcode="progression", cencode="censored"))
    convergence:  TRUE
    coefficients:
         age     male
    -0.01734 -0.26000
    standard errors:
    [1] 0.005737 0.185700
    two-sided p-values:
       age   male
    0.0025 0.1600
    """
    call = r_call(crr, locals())
    if np.iterable(variance) or pd.isna(variance) is True:
        raise InputError(f"variance={variance!r} must be True or False.")
    gtol, maxiter = check_positive("gtol", gtol), check_count("maxiter", maxiter, least=0)
    cohort, kept = read_sample({"ftime": ftime, "fstatus": fstatus, "cengroup": cengroup}, cencode, subset)
    grouping = None if cengroup is None else "cengroup"
    cohort, covariates = read_covariates(select(cohort, cengroup=grouping)[0], kept, {"cov1": cov1, "cov2": cov2})
    apply_na_action(na_action, cohort)
    cohort.require_failures()
    position = cohort.cause_position(failcode, "failcode")
    groups = select(cohort, cengroup=grouping)[1][0].codes
    model, scaling, terms = build_model(cohort.rows, status_for(cohort, position), groups, covariates, tf)
    outcome, start = f"cause {listing([cohort.causes[position]])}", read_start(init, len(terms))
    solution, converged, notes = fit_crr(model, scaling, terms, outcome, start, gtol, maxiter, bool(variance))
    fields = solution.crr_fields(variance=bool(variance))
    return Crr(
        _coef=fields.pop("coef"),
        **fields,
        converged=converged,
        call=call_text(call),
        n=cohort.n,
        n_missing=cohort.n_dropped,
        n_dropped=cohort.n_dropped,
        notes=cohort.notes + notes,
        _call=call,
        _terms=tuple(terms),
        _columns=tuple(covariates.names),
        _cause=cohort.causes[position],
        _scaling=scaling,
        _censoring_groups=len(np.unique(groups)),
        _quoted_time=reading_time([cohort.risk_table]),
        _central_hazard=solution.fitted.hazard,
    )


@watched
def predict_crr(object: Crr, cov1: Any = None, cov2: Any = None) -> CrrPrediction:
    """The incidence that a `crr` fit predicts at each failure time.

    Parameters
    ----------
    object : Crr
    cov1, cov2 : matrix or vector
        One row per curve, with the columns that the fit was given.

    Returns
    -------
    CrrPrediction

    See Also
    --------
    crr : The fit.

    Notes
    -----
    With the steps dΛ₀ of the fit's baseline, which are its ``bfitj``, and the rows z₁ of `cov1` and z₂ of `cov2`::

        F(t) = 1 − exp(−Σ[u ≤ t] exp(β₁′z₁ + β₂′(z₂ tf(u))) dΛ₀(u))

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> fit = cr.cmprsk.crr(table["months"], table["cause"].cat.codes, table[["age"]])
    >>> cr.cmprsk.predict_crr(fit, [50, 80])[-1].round(2).tolist()
    [373.0, 0.21, 0.13]
    """
    check_result(object, Crr, "object", "crr")
    return predict(object, cov1, cov2)


@watched
def summary_crr(object: Crr, conf_int: float = 0.95, digits: int = 2) -> CrrSummary:
    """The tables of coefficients and hazard ratios of a `crr` fit.

    Parameters
    ----------
    object : Crr
    conf_int : float, default 0.95
        The level of the confidence limits.
    digits : int, default 2
        Significant digits kept in the p-values.

    Returns
    -------
    CrrSummary

    See Also
    --------
    crr : The fit.

    Notes
    -----
    For the coefficient β with the standard error s, and the normal quantile q of `conf_int`, the tables hold::

        z = β/s,    exp(β),    exp(β ± q s)

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> summary = cr.cmprsk.summary_crr(cr.cmprsk.crr(table["months"], table["cause"].cat.codes, table[["age"]]))
    >>> summary.coef.round(3)
          coef  exp(coef)  se(coef)      z  p-value
    age -0.017      0.983     0.006 -2.907    0.004
    """
    check_result(object, Crr, "object", "crr")
    shared = ("call", "converged", "n", "n_missing", "loglik", "n_dropped", "notes")
    return CrrSummary(
        **{name: getattr(object, name) for name in shared},
        _fit=object,
        _level=check_probability("conf_int", conf_int),
        _digits=check_digits(digits),
    )
