"""Comparing groups: the choice of an estimator, its models and their checks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from crstats._arguments import check_choice, check_probability
from crstats._errors import InputError, warn
from crstats._progress import watched
from crstats._types import Label
from crstats.core._at_risk import entry_notes
from crstats.core._grouped import group_looks
from crstats.core._thin_sampling import sampling_notes
from crstats.data._sample import Sample, cohort_of
from crstats.effects.groups._data import Estimator, Selected, select_data, share_unknown
from crstats.effects.groups._diagnostics import (
    check_groups,
    check_outcome,
    check_overlap,
    check_proportionality,
    check_starts,
    diagnose,
    note_imbalance,
)
from crstats.effects.groups._models import CensoringModel, OutcomeModel
from crstats.effects.groups._moments import Engine
from crstats.effects.groups._propensity import Propensity, fit_propensity
from crstats.effects.groups._result import GroupComparison
from crstats.effects.groups._standardized import Standardized
from crstats.effects.groups._weighted import Weighted
from crstats.effects.groups._wording import ESTIMATORS, Setting
from crstats.io._labels import label_position

_CLUSTERS_FOR_A_PROPENSITY = 50


@watched
def compare_groups(
    sample: Sample,
    by: Label | Sequence[Label],
    *,
    reference: Label | None = None,
    adjust_for: str | Sequence[Label] | None = None,
    estimator: Literal["crude", "standardized", "weighted", "doubly-robust"] | None = None,
    censoring: Literal["by-group", "pooled"] = "by-group",
    confidence_level: float = 0.95,
) -> GroupComparison:
    """By how much do the risks of each cause differ between groups, crudely or adjusted for confounders?

    An adjusted curve is the cumulative incidence that all the subjects would have if they were in that group. An
    adjusted difference is causal only if nothing else confounds it.

    Parameters
    ----------
    sample : Sample
        Its weights, clusters and counts are honoured. Delayed entry needs the crude or standardised estimator.
    by : column name or list of them
        Two to twenty groups, fixed at entry.
    reference : label, optional
        The group with which the others are compared. By default it is the first.
    adjust_for : str or list of column names, optional
        The confounders, such as ``"age + sex + log(thickness)"``. They must be fixed at entry.
    estimator : {"crude", "standardized", "weighted", "doubly-robust"}, optional
        By default it is "standardized" with `adjust_for`, and "crude" without.

        - "crude": each group's Aalen–Johansen estimate.
        - "standardized": the mean over all subjects of the risks from a Cox model of each cause.
        - "weighted": the Aalen–Johansen estimate, weighted by the inverse of a logistic propensity.
        - "doubly-robust": uses both models, and needs only one to be right. Its curves can dip, or leave 0 to 1.
    censoring : {"by-group", "pooled"}
        Whether the doubly robust estimator takes a Kaplan–Meier curve of censoring in each group, or one for all.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    GroupComparison

    Raises
    ------
    InputError
        If a group or covariate changes over time, or if weights are needed and some propensities are 0 or 1.

    See Also
    --------
    gray_test : Test whether whole curves differ.
    cause_specific_cox : The hazard ratios behind a standardised comparison.

    Notes
    -----
    Let Fⱼ(t | g, z) be the incidence of cause j that the Cox models predict for the group g and the confounders z, and
    let πᵢ be subject i's fitted chance of being in g, its propensity. Over all n subjects, the curve of the group g
    is::

        standardized     Σ Fⱼ(t | g, zᵢ) / n
        weighted         the Aalen–Johansen estimate of the subjects in g, with the weights 1/πᵢ
        doubly-robust    Σ [Fⱼ(t | g, zᵢ) + Aᵢ (Oᵢ(t) − Fⱼ(t | g, zᵢ))/πᵢ] / n

    Aᵢ is 1 if the subject is in g, and 0 otherwise. Oᵢ(t) is 1 if it has failed from j by t, and 0 otherwise; under
    censoring, a weighted and augmented estimate takes its place.

    A variance is Σ (wᵢ ∂θ/∂wᵢ)² over the subjects' weights w, with the terms of a cluster summed first. The derivative
    passes through every fitted model. The Cox models hold the group and the confounders, and take Breslow's rule for
    ties.

    References
    ----------
    Ozenne, B. M. H., Scheike, T. H., Stærk, L. and Gerds, T. A. (2020). On the estimation of average treatment effects
    with right-censored time to event outcome and competing risks. Biometrical Journal 62, 751–763.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> comparison = cr.compare_groups(sample, "sex", adjust_for="age")
    >>> comparison.difference(120)[["group", "cause", "estimate", "conf_low", "conf_high"]].round(3)
      group        cause  estimate  conf_low  conf_high
    0     M  progression    -0.011    -0.034      0.012
    1     M        death     0.114     0.077      0.152
    """
    given, level = cohort_of(sample, unknown="share"), check_probability("confidence_level", confidence_level)
    check_choice("censoring", censoring, ("by-group", "pooled"))
    if estimator is not None:
        check_choice("estimator", estimator, ESTIMATORS)
    whole = select_data(given, by, adjust_for)
    selected, shared = share_unknown(whole)
    cohort, groups, design, data = selected.cohort, selected.groups, selected.design, selected.data
    setting = Setting(
        by=groups.columns,
        groups=groups.labels,
        reference=0 if reference is None else label_position(groups.labels, reference, "reference", "the groups"),
        causes=cohort.causes,
        estimator=_choose_estimator(selected, estimator, censoring),
        terms=tuple(design.terms) if design else (),
        covariates=tuple(selected.covariates),
        pooled_censoring=censoring == "pooled",
        delayed=data.rows.delayed,
        confidence_level=level,
        time_name=cohort.time_name,
        declared=group_looks(cohort, groups).get("_declared_groups", ()),
    )
    notes = [*cohort.notes, *check_groups(selected)]
    # The Cox models' baselines rest on all groups together.
    tables, labels = ([data.table], None) if setting.estimator == "standardized" else (data.tables, groups.labels)
    notes += entry_notes(tables, labels, time_name=cohort.time_name)
    notes += sampling_notes(data.tables, groups.labels, time_name=cohort.time_name)
    propensity = fit_propensity(whole.data) if design else None
    diagnostics = diagnose(whole, setting.reference, propensity)
    overlap = check_overlap(whole, propensity, diagnostics, setting.estimator) if design else []
    starts = [] if labels is None else check_starts(selected)
    doubts = {"the groups overlap poorly": overlap, "the groups are followed from different times": starts}
    if setting.estimator in ("weighted", "doubly-robust"):
        notes += note_imbalance(diagnostics)
    propensity = propensity and replace(propensity, data=data, chances=shared.spread(propensity.chances))
    fitted, more = _fit(selected, setting, propensity)
    if isinstance(fitted, Standardized):
        setting = replace(setting, approximate=fitted.approximate, approximate_errors=fitted.approximate_errors)
        if setting.estimator == "standardized":
            doubts["the groups' hazards are not proportional"] = check_proportionality(selected, fitted.outcome)
    notes += [note for found in doubts.values() for note in found]
    setting = replace(setting, doubts=tuple(reason for reason, found in doubts.items() if found))
    weighs = propensity is not None and setting.estimator != "standardized"
    engine = Engine(data, fitted, propensity.weights if propensity and weighs else None)
    if weighs and data.rows.n_clusters < _CLUSTERS_FOR_A_PROPENSITY and engine.laws.by_cluster(range(data.n_groups)):
        more.append(
            warn(
                f"The groups are given by cluster, so the propensity rests on only {data.rows.n_clusters} clusters, "
                'and the limits may be somewhat too narrow. estimator="standardized" needs no propensity.'
            )
        )
    return GroupComparison(
        by=groups.columns,
        groups=groups.labels,
        reference=groups.labels[setting.reference],
        causes=cohort.causes,
        estimator=setting.estimator,
        adjust_for=setting.terms,
        confidence_level=level,
        n=cohort.n,
        notes=(*notes, *more),
        _setting=setting,
        _engine=engine,
        _diagnostics=diagnostics,
        **cohort.provenance(),
    )


def _choose_estimator(selected: Selected, estimator: Any, censoring: str) -> str:
    estimator = estimator or ("standardized" if selected.design else "crude")
    if estimator == "crude" and selected.design:
        raise InputError('estimator="crude" adjusts for nothing. Leave out either it or adjust_for=.')
    if estimator != "crude" and not selected.design:
        raise InputError(f'estimator="{estimator}" needs confounders, such as adjust_for="age + sex".')
    if censoring == "pooled" and estimator != "doubly-robust":
        raise InputError('censoring="pooled" is for estimator="doubly-robust", as no other has a model of censoring.')
    if estimator in ("weighted", "doubly-robust") and selected.data.rows.delayed:
        raise InputError(
            f'estimator="{estimator}" cannot allow for delayed entry, since those who failed before they could enter '
            'are missing from the model of the propensity. Use estimator="standardized".'
        )
    return str(estimator)


def _fit(selected: Selected, setting: Setting, propensity: Propensity | None) -> tuple[Estimator, list[str]]:
    data = selected.data
    if selected.design is None or setting.estimator == "weighted":
        return Weighted(data, propensity), []
    outcome = OutcomeModel.fit(data, setting.reference, [*map(setting.name, setting.others), *selected.design.names])
    notes = check_outcome(selected, outcome, setting.estimator)
    if setting.estimator == "standardized" or propensity is None:
        late = "The curves are standardised to the covariates of those who entered, not of all who might have."
        return Standardized(data, outcome), notes + [late] * setting.delayed
    if setting.pooled_censoring:
        censoring = [CensoringModel(data, np.ones(len(data.rows), dtype=bool))] * data.n_groups
    else:
        censoring = [CensoringModel(data, data.group == group) for group in range(data.n_groups)]
    return Standardized(data, outcome, (propensity, censoring)), notes
