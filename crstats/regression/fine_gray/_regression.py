"""Fine and Gray's regression on the subdistribution hazard."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from crstats._arguments import as_list, check_probability
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._carried_rows import SubdistributionRiskSets, by_stratum
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._maximum import maximise
from crstats.core._small_strata import small_strata, summed_rows
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups, select
from crstats.display._wording import describe_time
from crstats.formula._covariates import describe_covariate
from crstats.formula._time_varying import TimeFunction, build_terms, function_values
from crstats.io._coded import take_labels
from crstats.regression._effects import describe_effects, quantile_positions
from crstats.regression._fit import Strata
from crstats.regression._predictions import COARSE_SHARE
from crstats.regression._separation import levels_without_failures
from crstats.regression._term_tests import Coefficients, few_cluster_notes, small_strata_notes
from crstats.regression.fine_gray._model import Model
from crstats.regression.fine_gray._result import FineGrayFit, Refit
from crstats.regression.fine_gray._solution import Scaling, Solution, standardise_functions
from crstats.regression.fine_gray._subjects import check_entry, join_split_rows

_LEAST_PER_GROUP = 10


@watched
def fine_gray(
    sample: Sample,
    formula: Any,
    *,
    cause: Label,
    strata: Any = None,
    censoring_groups: Any = None,
    time_varying: Mapping[Any, TimeFunction | list[TimeFunction]] | None = None,
    confidence_level: float = 0.95,
) -> FineGrayFit:
    """Regress the cumulative incidence of one cause on covariates, by proportional subdistribution hazards.

    The estimates and their sandwich variance are those of R's ``cmprsk::crr``, in time linear in the number of rows.
    Sampling weights, clusters, strata and delayed entry (Geskus, 2011) may be combined.

    Parameters
    ----------
    sample : Sample
        A subject may be split into several rows with `id`, if its covariates, groups and weight stay the same.
    formula : str or list of column names
        The covariates, such as ``"age + sex"``.
    cause : label
        The cause of interest. All others compete with it.
    strata : column name or list of them, optional
        Each stratum has a baseline of its own. Censoring and entry are still taken to be alike in all strata: where
        they differ and the strata are large, name the same columns in `censoring_groups`. Many strata of under ten
        subjects or clusters, such as matched sets, are the units of the variance.
    censoring_groups : column name or list of them, optional
        Estimate the distribution of censoring, and of delayed entry, within these groups. Use it when either depends
        on a covariate.
    time_varying : dict, optional
        Further terms covariate × f(t). Each key is a column or a formula. Each value is ``"identity"``, ``"log"``,
        ``"sqrt"``, a function from an array of times to as many numbers, or a list of these. Keep the covariate in
        `formula` too, unless its effect is known to be 0 where f is.
    confidence_level : float, default 0.95
        Of the confidence limits.

    Returns
    -------
    FineGrayFit

    Raises
    ------
    InputError
        For constant or collinear terms, or covariates that change within a subject.
    UndefinedError
        If nobody fails from the cause, or the information or the variance is singular. Under delayed entry,
        also if all at risk fail before many others enter.
    ConvergenceError
        If Newton's method does not settle.

    See Also
    --------
    cause_specific_cox : Models of the rates among those still at risk.
    gray_test : Compare the incidence of groups without a model.
    regression_table : Both models side by side, for a paper.

    Notes
    -----
    The incidence of the cause among subjects with the covariates z is::

        F(t | z) = 1 − exp(−Λ₀(t) exp(β′z))

    The baseline Λ₀ may have any shape, and exp(β) are the subdistribution hazard ratios. β maximises a weighted partial
    likelihood, whose product runs over the failures i from the cause, at their times t::

        Π[i] exp(β′zᵢ) / Σ[k] wₖ(t) exp(β′zₖ)

    wₖ is 1 for a subject at risk. One who failed from another cause at an earlier time T stays in the sum, with the
    weight G(t−)/G(T−), where G is the Kaplan–Meier estimate of not yet being censored. All others have the weight 0.

    References
    ----------
    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496–509.

    Geskus, R. B. (2011). Cause-specific cumulative incidence estimation and the Fine and Gray model under both left
    truncation and right censoring. Biometrics 67, 39–49.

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
    formula, strata, censoring_groups = (
        list(given) if isinstance(given, Iterator) else given for given in (formula, strata, censoring_groups)
    )
    options = {"formula": formula, "strata": strata, "censoring_groups": censoring_groups}
    options = {name: as_list(given) if is_list_like(given) else given for name, given in options.items()}
    # Strata may be as many as matched pairs, so they have no limit.
    cohort = select(cohort, strata=strata, limit=None).cohort if as_list(strata) else cohort
    cohort, groups, terms, matrix, functions = build_terms(
        cohort, formula, time_varying, censoring_groups=censoring_groups
    )
    if not terms.names:
        raise InputError("formula names no covariates. For the incidence alone, call cumulative_incidence.")
    cohort, (layers,), _ = select(cohort, strata=strata, limit=None)
    cohort = cohort.with_notes(*_check_censoring_groups(cohort, groups))
    status, outcome = status_for(cohort, position), f"cause {listing([cohort.causes[position]])}"

    labelled = [(", ".join(map(str, each.columns)), each.codes) for each in (layers, groups)]
    rows, kept = join_split_rows(cohort, [*zip(terms.names, matrix, strict=True), *labelled])
    rows, order, bounds = by_stratum(rows, layers.codes[kept])
    rows = summed_rows(rows, bounds, small := small_strata(rows, bounds))
    risk_sets = SubdistributionRiskSets(rows, status, groups.codes[kept][order], bounds)
    matrix, offsets = np.ascontiguousarray(matrix[:, kept][:, order]), np.zeros((len(matrix), 1))
    fixed = terms.designs[0].names
    caveats, doubtful = check_entry(cohort, risk_sets, matrix[: len(fixed)], fixed, groups, layers)
    cohort, centred = cohort.with_notes(*caveats), matrix
    if len(bounds) > 2:  # each baseline absorbs its stratum's mean, which could otherwise overflow the exponential
        offsets = np.add.reduceat(matrix, bounds[:-1], axis=1) / np.diff(bounds)
        centred = matrix - np.repeat(offsets, np.diff(bounds), axis=1)
    values = [function_values(function, risk_sets.time, "time_varying") for function in functions]
    multipliers, size = standardise_functions(np.reshape(values, (len(values), len(risk_sets.time))))

    best = maximise([PartialLikelihood(risk_sets, centred, multipliers)], terms.names, outcome)
    (fitted,) = best.evaluations()
    solution = Solution(fitted, Scaling(terms.centre, terms.spread, size))
    if best.infinite.any():
        notes = best.notes + levels_without_failures(terms.designs[0], matrix, rows.status == status, outcome)
    else:
        notes = solution.check_variance(terms.names, outcome) + _note_on_ties(fitted)
    if rows.cluster is not None:
        estimates = Coefficients(fitted.coefficients, solution.sandwich, best.infinite, solution.laws)
        notes += few_cluster_notes(estimates, terms.names, solution.independent)
    if small and not small.summed:
        notes += small_strata_notes(small, solution.laws)
    time_name = cohort.time_name
    moments = _moments(risk_sets, len(fixed), multipliers, time_name) if functions else None
    described = tuple(describe_covariate(cohort, *pair) for pair in zip(layers.columns, layers.encoded, strict=True))
    cause, varying = cohort.causes[position], None if time_varying is None else dict(time_varying)
    model = Model(
        cause=cause,
        causes=cohort.causes,
        terms=terms.formula_terms,
        strata=layers.columns,
        censoring_groups=groups.columns,
        varying=bool(functions),
        delayed=risk_sets.rows.entry is not None,
        doubtful=doubtful,
        clustered=cohort.rows.cluster is not None,
        summed=small if small and small.summed else None,
        laws=solution.laws,
    )
    return FineGrayFit(
        cause=cause,
        strata=layers.columns,
        censoring_groups=groups.columns,
        confidence_level=confidence_level,
        n=cohort.n,
        n_event=rows.total(rows.status == status),
        n_competing=rows.total((rows.status != status) & (rows.status != 0)),
        notes=cohort.notes + notes,
        _model=model,
        _again=Refit(partial(fine_gray, cause=cause, confidence_level=confidence_level, **options), varying),
        _solution=solution,
        _causes=take_labels(cohort.causes, [position]),
        _strata=Strata(described, layers.labels, layers.levels, offsets),
        _scale=solution.scaling.scale,
        _infinite=best.infinite,
        _effects=describe_effects(cohort, terms, strata=layers.columns, moments=moments),
        _time_name=time_name,
        _index=cohort.frame.index,
        **cohort.provenance(),
    )


def _moments(sets: SubdistributionRiskSets, n_fixed: int, multipliers: Floats, time_name: str) -> dict[str, Floats]:
    """Each coefficient's function of time, at the outer quartiles of the failure times."""
    by_time = np.argsort(sets.time, kind="stable")
    return {
        describe_time(time_name, sets.time[at]): np.append(np.ones(n_fixed), multipliers[:, at])
        for at in by_time[quantile_positions(sets.failures[by_time])[::2]]
    }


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
    failures = fitted.risk_sets.heads
    tied_share = (failures - 1) @ fitted.hazard / failures.sum()
    if tied_share <= COARSE_SHARE:
        return ()
    return (
        f"The times are coarse: a failure is typically tied with {tied_share:.0%} of its risk set. Breslow's rule for "
        "ties then pulls the hazard ratios towards 1 and the predicted incidence down. Use finer times if you can.",
    )
