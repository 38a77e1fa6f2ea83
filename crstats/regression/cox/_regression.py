"""Fitting cause-specific Cox models."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from crstats._arguments import as_list, check_choice, check_probability, check_switch
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._share_design import Covariates
from crstats.core._share_model import share_causes
from crstats.core._small_strata import small_strata
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.formula._covariates import describe_covariate
from crstats.formula._design import coefficients_of, select_terms
from crstats.formula._time_varying import build_terms
from crstats.regression._coefficients import too_few_failures
from crstats.regression._effects import describe_effects
from crstats.regression._fit import Strata
from crstats.regression._term_tests import collapsed_notes, few_cluster_notes, small_strata_notes
from crstats.regression.cox._model import CoxData, CoxModel, fit_model, joint_estimates, parameter_names
from crstats.regression.cox._named import NamedCox
from crstats.regression.cox._result import CoxFit


@watched
def cause_specific_cox(
    sample: Sample,
    formula: str | Sequence[Label],
    *,
    causes: Label | Sequence[Label] | None = None,
    ties: Literal["efron", "breslow"] = "efron",
    strata: Label | Sequence[Label] | None = None,
    shared: str | Sequence[str] | bool | None = None,
    robust: bool | None = None,
    confidence_level: float = 0.95,
) -> CoxFit:
    """Fit a Cox proportional hazards model to the hazard of each cause.

    Parameters
    ----------
    sample : Sample
        With `entry` for delayed entry, and with `entry` and `id` for time-dependent covariates. Its sampling
        weights and clusters are allowed for, and the weights may change between a subject's rows.
    formula : str or list of column names
        Such as ``"age + sex * arm + cr(weight, df=3)"``, or ``"1"`` for no covariates. Put unusual names between
        backticks. It means what it means in R's ``coxph``, and is never run as Python.
    causes : label or list of labels, optional
        Fit only these, which saves time. Predicted incidences need all causes.
    ties : {"efron", "breslow"}
        The treatment of failures from one cause at one time. The default is that of R's ``coxph``.
    strata : column name or list of them, optional
        Each stratum has baseline hazards of its own.
    shared : term, list of terms or True, optional
        Terms that have one coefficient for all fitted causes (Lunn and McNeil, 1995). True means all terms.
    robust : bool, optional
        Use the sandwich variance (Lin and Wei, 1989) for all errors, limits and tests. It sums within clusters, or
        else within the rows of each `id`. By default it is used if the sample has weights, clusters or unknown causes,
        which need it.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    CoxFit

    Raises
    ------
    InputError
        If a term is constant or collinear with others.
    ConvergenceError
        If the fit does not converge. Separation that leaves the other coefficients well defined only warns.

    See Also
    --------
    fine_gray : A model of one cause's incidence instead of its hazard.
    regression_table : Both models side by side, for a paper.
    adjusted_test : Compare two causes at given covariates.

    Notes
    -----
    Among subjects with the covariates z who are still free of failure, cause j strikes at the rate::

        λⱼ(t | z) = λ₀ⱼ(t) exp(βⱼ′z)

    The baseline λ₀ⱼ may have any shape, and exp(βⱼ) are the hazard ratios. Without ties, βⱼ maximises the partial
    likelihood below. Its product runs over the failures i from cause j, and its sum over those at risk at that time::

        Π[i] exp(βⱼ′zᵢ) / Σ[k at risk] exp(βⱼ′zₖ)

    A subject who fails from another cause leaves the risk set, as a censored one does.

    References
    ----------
    McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with
    adjustment for covariate effects. Biometrics 57, 818–828.

    Lunn, M. and McNeil, D. (1995). Applying Cox regression to competing risks. Biometrics 51, 524–532.

    Lin, D. Y. and Wei, L. J. (1989). The robust inference for the Cox proportional hazards model. Journal of the
    American Statistical Association 84, 1074–1078.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> fit.hazard_ratios[["cause", "term", "hazard_ratio"]].round(3)
             cause    term  hazard_ratio
    0  progression     age         1.013
    1  progression  sex[M]         0.975
    2        death     age         1.067
    3        death  sex[M]         1.482
    """
    cohort = cohort_of(sample, unknown="share")
    check_choice("ties", ties, ("efron", "breslow"))
    confidence_level = check_probability("confidence_level", confidence_level)
    _check_robust(cohort, robust)
    cohort, groups, terms, matrix, _ = build_terms(cohort, formula, strata=strata, limit=None)
    (design,) = terms.designs

    arms = select(cohort, by=cohort.unknown.arm).groups if cohort.unknown and cohort.unknown.arm is not None else []
    whole, split = cohort, share_causes(cohort, *arms, strata=groups, covariates=Covariates.of(design, matrix))
    cohort, rows = split.cohort, split.cohort.rows
    failures, is_robust = rows.failures(len(cohort.causes)).astype(float), _check_robust(cohort, robust)
    cohort, chosen = _choose_causes(cohort, causes, failures > 0, has_covariates=bool(design.names))
    wanted = list(design.terms) if shared is True else [] if shared is False else shared
    is_shared = coefficients_of(design, select_terms(design, wanted, "shared"))
    if is_shared.any() and len(chosen) < 2:
        raise InputError("shared= needs at least two fitted causes to share a coefficient. Leave it out.")

    codes, matrix = split.spread(groups.codes), split.spread(matrix)
    data = CoxData.arrange(rows, codes, len(groups.labels), matrix, efron=ties == "efron", robust=is_robust)
    model = fit_model(data, design, chosen, [cohort.causes[cause] for cause in chosen], is_shared)
    described = tuple(describe_covariate(whole, *pair) for pair in zip(groups.columns, groups.encoded, strict=True))
    layers = Strata(described, groups.labels, groups.levels, data.offsets)
    cox = NamedCox(model, design, layers, cohort.causes, failures, cohort.n, cohort.time_name)
    caveats = notes_on_few_failures(model, cohort.causes, failures) + _notes_on_sandwich(cox)
    again = partial(
        cause_specific_cox,
        formula=formula if isinstance(formula, str) else list(design.formula.columns),
        causes=None if causes is None else list(cox.causes),
        ties=ties,
        strata=list(groups.columns),
        shared=[term for term, part in design.terms.items() if is_shared[part].any()],
        robust=robust,
        confidence_level=confidence_level,
    )
    return CoxFit(
        ties=ties,
        confidence_level=confidence_level,
        n=cohort.n,
        robust=is_robust,
        _again=again,
        _cox=cox,
        _causes=cox.causes,
        _strata=layers,
        _scale=design.scale,
        _time_name=cohort.time_name,
        _effects=describe_effects(whole, terms, strata=groups.columns),
        _index=cohort.frame.index,
        notes=cohort.notes + model.notes + caveats,
        **cohort.provenance(),
    )


def as_fit(fit: CoxFit | Sample, at: Any) -> CoxFit:
    """A fit as it is, or the model without covariates of a sample."""
    if isinstance(fit, CoxFit):
        return fit
    if not isinstance(fit, Sample):
        raise InputError(f"fit must be the result of cause_specific_cox, or a Sample, not {type(fit).__name__}.")
    if at is not None and not (isinstance(at, Mapping) and not at):
        raise InputError('at= needs a model with covariates. Pass cause_specific_cox(sample, "age + sex") instead.')
    return cause_specific_cox(fit, [])


def _check_robust(cohort: Cohort, robust: Any) -> bool:
    if robust is None:
        return cohort.rows.surveyed
    check_switch("robust", robust)
    if not robust and cohort.treated:
        raise InputError("robust=False cannot allow for the sample's unknown causes. Leave robust= out.")
    if not robust:
        cohort.refuse_sampling("robust=False", "Leave robust= out, since only the robust variance is valid here.")
    return bool(robust)


def _notes_on_sandwich(cox: NamedCox) -> tuple[str, ...]:
    model = cox.model
    if model.totals is None or not cox.design.names:
        return ()
    names = parameter_names(cox.design.names, cox.causes, model.shared) if len(cox.causes) > 1 else cox.design.names
    small = small_strata_notes(small_strata(model.data.rows, model.data.strata), model.laws)  # errors stay R's
    if model.data.units.clustered:
        return few_cluster_notes(joint_estimates(model), names, model.data.units) + small
    rows, usual = model.data.rows, np.zeros(len(names))
    for cause, own in zip(model.causes, model.layout, strict=True):
        weight = np.ones(1) if rows.weight is None else rows.weight[rows.status == cause + 1]
        usual[own] = np.diag(model.inverse)[own] * (weight @ weight) / weight.sum()
    share = np.where(model.infinite, 1.0, np.diag(model.covariance) / usual)
    return collapsed_notes("The robust", names, share) + small


def _choose_causes(
    cohort: Cohort, causes: Any, occurs: np.ndarray, *, has_covariates: bool
) -> tuple[Cohort, list[int]]:
    if not occurs.any():
        raise UndefinedError("The rows in use hold no failures, so there is no hazard to model. Check censored=.")
    if causes is not None and not as_list(causes):
        raise InputError(f"causes is empty. Leave it out, or name some of {listing(cohort.causes)}.")
    chosen = list(range(len(cohort.causes))) if causes is None else sorted(cohort.cause_positions(causes))
    absent = listing(cohort.causes[cause] for cause in chosen if not occurs[cause])
    if not absent or not has_covariates:
        return cohort, chosen
    if causes is not None:
        raise UndefinedError(f"causes: the rows in use hold no failures from {absent}. Choose another cause.")
    note = warn(f"The rows in use hold no failures from {absent}, which is therefore left out of the fit.")
    return cohort.with_notes(note), [cause for cause in chosen if occurs[cause]]


def notes_on_few_failures(model: CoxModel, labels: Sequence[Label], failures: Floats) -> tuple[str, ...]:
    n_own = int(np.count_nonzero(~model.shared))
    parts = [([cause], n_own) for cause in model.causes] if n_own else [(list(model.causes), len(model.shared))]
    return tuple(
        f"For cause{'s' * (len(causes) > 1)} {listing(labels[cause] for cause in causes)}, the fit has "
        f"{plural(size, 'coefficient')} and only {plural(failures[causes].sum(), 'failure')}. "
        "Treat its limits and p-values as rough."
        for causes, size in parts
        if size and too_few_failures(failures[causes].sum(), size)
    )
