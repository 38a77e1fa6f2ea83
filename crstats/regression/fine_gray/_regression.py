"""Fine and Gray's regression on the subdistribution hazard."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crstats._arguments import check_probability
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Label
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._maximum import maximise
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups
from crstats.display._wording import describe_time
from crstats.formula._time_varying import TimeFunction, build_terms, function_values
from crstats.io._coded import take_labels
from crstats.regression._effects import describe_effects, quantile_positions
from crstats.regression._fit import Strata
from crstats.regression._predictions import COARSE_SHARE
from crstats.regression._separation import levels_without_failures
from crstats.regression.fine_gray._result import FineGrayFit
from crstats.regression.fine_gray._solution import Solution, Units, standardise_functions

_LEAST_PER_GROUP = 10


def fine_gray(
    sample: Sample,
    formula: Any,
    *,
    cause: Label,
    censoring_groups: Any = None,
    time_varying: Mapping[Any, TimeFunction | list[TimeFunction]] | None = None,
    confidence_level: float = 0.95,
) -> FineGrayFit:
    """Regress the cumulative incidence of one cause on covariates, by proportional subdistribution hazards.

    The estimates and their sandwich variance are those of R's ``cmprsk::crr``, in time linear in the number of rows.

    Parameters
    ----------
    sample : Sample
        Without delayed entry.
    formula : str or list of column names
        The covariates, such as ``"age + sex"``.
    cause : label
        The cause of interest. All others compete with it.
    censoring_groups : column name or list of them, optional
        Estimate the distribution of censoring within these groups. Use it when censoring depends on a covariate.
    time_varying : dict, optional
        Further terms covariate × f(t). Each key is a column or a formula. Each value is ``"identity"``, ``"log"``,
        ``"sqrt"``, a function from an array of times to as many numbers, or a list of these. Keep the covariate in
        `formula` too, unless its effect is known to be 0 where f is.
    confidence_level : float, default 0.95

    Returns
    -------
    FineGrayFit

    Raises
    ------
    InputError
        For delayed entry, or constant or collinear terms.
    UndefinedError
        If nobody fails from the cause, or the information or the variance is singular.
    ConvergenceError
        If Newton's method does not settle.

    References
    ----------
    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496–509.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.fine_gray(sample, "age + sex", cause="progression")
    >>> fit.tidy()[["term", "estimate", "std_error"]].round(4)
         term  estimate  std_error
    0     age   -0.0173     0.0057
    1  sex[M]   -0.2600     0.1857
    >>> cr.fine_gray(sample, "age + sex", cause="progression", time_varying={"age": "log"}).terms
    ('age', 'sex', 'age:log(t)')
    """
    cohort = cohort_of(sample)
    confidence_level = check_probability("confidence_level", confidence_level)
    cohort.require_failures()
    position = cohort.cause_position(cause)
    _refuse_delayed_entry(cohort)
    cohort, groups, terms, matrix, functions = build_terms(
        cohort, formula, time_varying, censoring_groups=censoring_groups
    )
    if not terms.names:
        raise InputError("formula names no covariates. For the incidence alone, call cumulative_incidence.")
    cohort = cohort.with_notes(*_check_censoring_groups(cohort, groups))

    rows, outcome = cohort.rows, f"cause {listing([cohort.causes[position]])}"
    status = status_for(cohort, position)
    risk_sets = SubdistributionRiskSets(rows, status, groups.codes)
    values = [function_values(function, risk_sets.time, "time_varying") for function in functions]
    multipliers, size = standardise_functions(np.reshape(values, (len(values), len(risk_sets.time))))

    best = maximise([PartialLikelihood(risk_sets, matrix, multipliers)], terms.names, outcome)
    (fitted,) = best.evaluations()
    solution = Solution(fitted, Units(terms.centre, terms.spread, size))
    if best.infinite.any():
        notes = best.notes + levels_without_failures(terms.designs[0], matrix, rows.status == status, outcome)
    else:
        notes = solution.check_variance(terms.names, outcome) + _note_on_ties(fitted)
    time_name, fixed = cohort.time_name, np.ones(len(terms.designs[0].names))
    moments = {
        describe_time(time_name, risk_sets.time[at]): np.append(fixed, multipliers[:, at])
        for at in quantile_positions(risk_sets.failures)[::2]
    }
    return FineGrayFit(
        cause=cohort.causes[position],
        censoring_groups=groups.columns,
        confidence_level=confidence_level,
        n=cohort.n,
        n_event=rows.total(rows.status == status),
        n_competing=rows.total((rows.status != status) & (rows.status != 0)),
        n_dropped=cohort.n_dropped,
        notes=cohort.notes + notes,
        _solution=solution,
        _causes=take_labels(cohort.causes, [position]),
        _strata=Strata((), ("all",), [()], np.zeros((len(matrix), 1))),
        _scale=solution.units.scale,
        _infinite=best.infinite,
        _effects=describe_effects(cohort, terms, moments=moments),
        _time_name=time_name,
        _index=cohort.frame.index,
    )


def status_for(cohort: Cohort, position: int) -> int:
    """The status of the rows that fail from this cause."""
    if not (cohort.rows.status == (status := position + 1)).any():
        raise UndefinedError(
            f"No row in use fails from cause {listing([cohort.causes[position]])}, so there is nothing to regress. "
            "Choose another cause."
        )
    return status


def _check_censoring_groups(cohort: Cohort, groups: Groups) -> tuple[str, ...]:
    if cohort.n >= _LEAST_PER_GROUP * len(groups.labels) or len(groups.labels) == 1:
        return ()
    return (
        warn(
            f"censoring_groups makes {len(groups.labels):,} groups of {cohort.n:,} subjects. Censoring weights from "
            "so few subjects each bias the estimates. Merge groups."
        ),
    )


def _note_on_ties(fitted: Evaluation) -> tuple[str, ...]:
    failures = fitted.risk_sets.failures
    tied_share = (failures - 1) @ fitted.hazard / failures.sum()
    if tied_share <= COARSE_SHARE:
        return ()
    return (
        f"The times are coarse: a failure is typically tied with {tied_share:.0%} of its risk set. Breslow's rule for "
        "ties then pulls the hazard ratios towards 1 and the predicted incidence down. Use finer times if you can.",
    )


def _refuse_delayed_entry(cohort: Cohort) -> None:
    if cohort.rows.delayed:
        raise InputError(
            "Fine–Gray regression does not support delayed entry or subjects split into several rows (column "
            f"{cohort.columns['entry']!r}). Its weights correct for censoring only, and it needs covariates after a "
            "competing failure, when they are not seen. Use cause_specific_cox, which handles both."
        )
