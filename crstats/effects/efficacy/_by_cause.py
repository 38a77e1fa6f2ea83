"""Fitting the efficacy against each cause."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crstats._arguments import as_list
from crstats._errors import InputError, listing, warn
from crstats._progress import watched
from crstats._types import Label
from crstats.core._caught_warnings import caught_warnings
from crstats.data._sample import Sample, as_sample, cohort_of
from crstats.display._wording import describe_cause, joined
from crstats.effects.efficacy._cause_result import EfficacyByCause
from crstats.effects.efficacy._strains import FEWEST_FOR_WALD, Strains
from crstats.effects.efficacy._trial import Trial, limited_to, quoted, read_terms, select_trial
from crstats.regression.cox._regression import cause_specific_cox, notes_on_few_failures
from crstats.regression.cox._result import CoxFit

_MOST_NAMED = 6


@watched
def efficacy_by_cause(
    sample: Sample,
    arm: Label,
    *,
    control: Label | None = None,
    adjust_for: str | Sequence[Label] | None = None,
    strata: Label | Sequence[Label] | None = None,
    causes: Label | Sequence[Label] | None = None,
    threshold: float | None = None,
    confidence_level: float = 0.95,
) -> EfficacyByCause:
    """How well does a vaccine or treatment protect against each strain, and does that differ between them?

    Efficacy is 1 − the ratio of the cause-specific hazards of the treated and the control arm. The result also gives it
    on the cumulative scale, and tests whether it differs between the causes, which is called a sieve effect.

    Parameters
    ----------
    sample : Sample
        Its causes are the strains. Its weights, clusters, entry times and unknown causes are honoured.
    arm : column name
        It must hold two arms.
    control : label, optional
        By default the arm called placebo, control, sham, unvaccinated or untreated, and otherwise the first.
    adjust_for : str or list of column names, optional
        Covariates known at entry, such as ``"age + sex"``.
    strata : column name or list of them, optional
        Each stratum has its own baseline hazard of each strain. The efficacies are common to all strata.
    causes : label or list of labels, optional
        The strains, in the order wanted. Use it to leave out a competing cause such as death. By default all are used.
    threshold : float, optional
        Also test whether each efficacy exceeds this value, such as 0.3.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    EfficacyByCause

    See Also
    --------
    efficacy_by_mark : Efficacy as a curve in a continuous distance.
    cause_specific_cox : The models behind the hazard scale, and the check of their proportional hazards.

    Notes
    -----
    With the log hazard ratio βⱼ of the treated arm in the Cox model of cause j, and the arms' cumulative incidences
    Fⱼ::

        efficacy = 1 − exp(βⱼ),    cumulative efficacy at t = 1 − Fⱼ(t | treated)/Fⱼ(t | control)

    Limits and tests are Wald's, on the logarithm of the ratio. A cause with fewer than five failures in an arm gets
    conditional ones instead: given their number, its failures split binomially between the arms. These hold even with
    no failure in an arm, and are conservative. The tests across causes are then conditional too.

    References
    ----------
    Gilbert, P. B., Self, S. G. and Ashby, M. A. (1998). Statistical methods for assessing differential vaccine
    protection against human immunodeficiency virus types. Biometrics 54, 799–814.

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> efficacy = cr.efficacy_by_cause(sample, "arm", threshold=0.3)
    >>> efficacy.tidy()[["cause", "estimate", "conf_low", "conf_high"]].round(2)
         cause  estimate  conf_low  conf_high
    0  matched      0.75      0.60       0.84
    1     near      0.72      0.58       0.81
    2  distant      0.17     -0.06       0.35
    """
    given = cohort_of(sample, unknown="share")
    formula = read_terms(given, adjust_for, "adjust_for")
    cohort, trial, treated, _ = select_trial(given, arm, control, strata, threshold, confidence_level, formula.uses)
    if trial.arm in formula.columns:
        raise InputError(f"adjust_for names {trial.arm!r}, which holds the arms. Name only the other covariates.")
    is_formula = isinstance(adjust_for, str) and adjust_for not in cohort.frame.columns
    terms = "" if not formula.terms else f"({adjust_for})" if is_formula else " + ".join(map(quoted, formula.columns))
    with caught_warnings():
        try:
            fit = cause_specific_cox(
                as_sample(replace(cohort, unknown=cohort.unknown and replace(cohort.unknown, arm=trial.arm))),
                f"{quoted(trial.arm)} + {terms}" if terms else [trial.arm],
                causes=causes,
                strata=list(trial.strata),
                confidence_level=trial.confidence_level,
            )
        except InputError as error:
            raise type(error)(str(error).replace("formula", "adjust_for", 1)) from None
    model, in_table = fit._cox.model, np.zeros(len(cohort.frame), dtype=bool)
    in_table[cohort.rows.position] = treated
    wanted = model.causes if causes is None else cohort.cause_positions(as_list(causes))
    strains = Strains(model, [model.causes.index(cause) for cause in wanted], in_table[model.data.rows.position])
    labels = tuple(cohort.causes[cause] for cause in wanted)
    notes = [*_notes_of_fit(fit, cohort.notes), *_notes_on_few(trial, strains, labels)]
    if cohort.n_unknown and cohort.unknown and not any(cohort.unknown.among) and len(labels) < len(cohort.causes):
        others = [cause for cause in cohort.causes if cause not in labels]
        notes.append(
            f"The failures of unknown cause were also shared to {listing(others)}. If they cannot be that, as when "
            "they are unsequenced infections, the efficacy is biased. Give the sample the causes that they may be, "
            f"as in {limited_to(cohort, wanted)}."
        )
    return EfficacyByCause(
        arm=trial.arm,
        control=trial.control,
        treated=trial.treated,
        causes=labels,
        threshold=trial.threshold,
        confidence_level=trial.confidence_level,
        n=cohort.n,
        notes=(*cohort.notes, *map(warn, notes)),
        _trial=trial,
        _strains=strains,
        _rows=cohort,
        _adjust_for=terms,
        _terms=fit.terms[1:],
        _model_methods=tuple(fit._model_methods()),
        _model_assumptions=fit._cox.assumptions,
        n_dropped=fit.n_dropped,
        _sampling=fit._sampling,
    )


def _notes_of_fit(fit: CoxFit, given: Sequence[str]) -> list[str]:
    """Its caveats, but for those on the arm's failures, which the conditional method answers."""
    model, names = fit._cox.model, np.array(fit._cox.design.names[1:])
    notes = [note for note in fit.notes if note not in (*given, *model.notes)]
    if not len(names):
        on_arm = notes_on_few_failures(model, fit._cox.all_causes, fit._cox.all_failures)
        return [note for note in notes if note not in on_arm]
    for label, own in zip(fit.causes, model.layout, strict=True):
        if (infinite := model.infinite[own[1:]] != 0).any():
            notes.append(
                f"For {describe_cause(label)}, the effect of {listing(names[infinite].tolist())} is infinite, as when "
                "a level has no failures. The efficacy rests on the other subjects. Adjust for less, or merge levels."
            )
    return notes


def _notes_on_few(trial: Trial, strains: Strains, labels: Sequence[Label]) -> list[str]:
    if not len(sparse := np.flatnonzero(strains.sparse)):
        return []
    each = [
        f"{describe_cause(labels[at])} ({strains.failures[at, 1]:,.0f} with {trial.treated}, "
        f"{strains.failures[at, 0]:,.0f} with {trial.control})"
        for at in sparse[:_MOST_NAMED]
    ]
    each += [f"{len(sparse) - _MOST_NAMED:,} more"] * (len(sparse) > _MOST_NAMED)
    how = "conservative" if strains.plain else "approximate, as they rest on effective numbers of failures"
    return [
        f"An arm has fewer than {FEWEST_FOR_WALD} failures that can be compared from {joined(each)}. So those limits "
        f"and p-values{', and the tests across causes,' * (len(labels) > 1)} are conditional on the numbers of "
        f"failures, and are {how}. With so few, rely on the limits and not on the estimate."
    ]
