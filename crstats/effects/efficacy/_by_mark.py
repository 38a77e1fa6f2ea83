"""Fitting efficacy as a curve in a mark."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crstats._arguments import as_list
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._progress import watched
from crstats._types import Floats, Label, Mask
from crstats.core._caught_warnings import caught_warnings
from crstats.core._leverage import is_rough, is_unknown
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._maximum import maximise
from crstats.core._risk_sets import RiskSets
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import Groups
from crstats.data._slips import number_doubts
from crstats.effects.efficacy._mark_model import FEW_MARKS, MarkModel
from crstats.effects.efficacy._mark_result import EfficacyByMark
from crstats.effects.efficacy._missing_marks import FEWEST_FOR_TIME, fit_known_marks, terms_among
from crstats.effects.efficacy._trial import Trial, limited_to, read_terms, select_trial
from crstats.io._columns import as_numbers, find_column
from crstats.regression.cox._model import CoxData

_FEWEST_MARKS = 2  # in an arm
_SMALL_CHANCE, _NOTABLE_PART = 0.05, 0.01
_SMALL_STRATUM = 10  # subjects
_BY_CAUSE = "efficacy_by_cause gives limits even with no failure in an arm."


@watched
def efficacy_by_mark(
    sample: Sample,
    arm: Label,
    mark: Label,
    *,
    control: Label | None = None,
    strata: Label | Sequence[Label] | None = None,
    causes: Label | Sequence[Label] | None = None,
    missing_depends_on: str | Sequence[Label] | None = None,
    threshold: float | None = None,
    confidence_level: float = 0.95,
) -> EfficacyByMark:
    """How does the efficacy of a vaccine change with a number seen only at failure, such as a genetic distance?

    Efficacy at the mark v is 1 − exp(α + βv + γ) (Juraska and Gilbert, 2013). γ is Cox's log hazard ratio for any
    failure, and α and β come from a logistic regression of the arm on the mark among the failures. The model needs the
    time and the mark to be independent within each arm: see `EfficacyByMark.check_assumptions`.

    Parameters
    ----------
    sample : Sample
        Its weights, clusters and entry times are honoured.
    arm : column name
        It must hold two arms.
    mark : column name
        A number for each failure. Censored rows need none. A failure without one still counts towards γ, and is stood
        for by the others, which are weighted by the inverse of their chance of having one (Juraska and Gilbert, 2016).
    control : label, optional
        By default the arm called placebo, control, sham, unvaccinated or untreated, and otherwise the first.
    strata : column name or list of them, optional
        Each stratum has its own baseline hazard and its own mix of marks. The curve is common to all strata.
    causes : label or list of labels, optional
        The causes that have a mark. Use it to leave out a competing cause such as death. By default all are used.
    missing_depends_on : str or list of column names, optional
        What explains a missing mark besides the arm and the time, such as ``"viral_load"``. Only failures need these
        columns. By default it is the sample's ``unknown_depends_on``.
    threshold : float, optional
        Also test whether the efficacy exceeds this value, such as 0.3.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    EfficacyByMark

    Raises
    ------
    UndefinedError
        If an arm has fewer than two marks, or the arms' marks do not overlap.

    See Also
    --------
    efficacy_by_cause : Efficacy against each of a few strains, with no assumption on its shape.

    Notes
    -----
    The curve, and the logistic model of the arm among the failures with the mark v, are::

        efficacy(v) = 1 − exp(α + βv + γ),    odds(treated | v) = odds(treated) exp(α + βv)

    The covariance is Σ (w_i ∂θ/∂w_i)(w_i ∂θ/∂w_i)′, with the terms of a cluster summed first. The derivative passes
    through the Cox model, the logistic one and the chances of having a mark.

    References
    ----------
    Juraska, M. and Gilbert, P. B. (2013). Mark-specific hazard ratio model with multivariate continuous marks: an
    application to vaccine efficacy. Biometrics 69, 328–337.

    Juraska, M. and Gilbert, P. B. (2016). Mark-specific hazard ratio model with missing multivariate marks. Lifetime
    Data Analysis 22, 606–625.

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> efficacy = cr.efficacy_by_mark(sample, "arm", "distance")
    >>> efficacy.at([5, 25])[["mark", "estimate", "conf_low", "conf_high"]].round(2)
       mark  estimate  conf_low  conf_high
    0   5.0      0.86      0.77       0.92
    1  25.0      0.17     -0.04       0.34
    """
    given = cohort_of(sample, unknown="share")
    mark = find_column(given.frame.columns, mark, "mark")
    argument = "missing_depends_on"
    if missing_depends_on is None and given.unknown is not None:
        argument, missing_depends_on = "unknown_depends_on", given.unknown.depends_on
    formula = read_terms(given, missing_depends_on, argument)
    cohort, trial, treated, layers = select_trial(given, arm, control, strata, threshold, confidence_level)
    if mark in (trial.arm, *trial.strata, cohort.columns["time"], *formula.columns):
        raise InputError(f"mark: {mark!r} is also the time, the arm, a stratum or in {argument}. Name it only once.")
    counted, chosen = _failures(cohort, causes)
    values, notes = _read_marks(cohort, mark, counted, chosen)
    cox = _fit_overall(cohort, trial, treated, layers, counted)
    sets, is_treated = cox.risk_sets, cox.likelihood.failed_matrix[0] > 0
    position = sets.rows.position[sets.failed]
    marks, known = values[position], ~np.isnan(values[position])
    n_event, n_missing = int(sets.failed_heads.sum()), int(sets.failed_heads[~known].sum())
    _require_marks(trial, mark, marks[known], is_treated[known], sets.failed_heads[known])

    terms, names = np.empty((0, len(marks))), list[str]()
    if n_missing:
        (named, terms, _), noted = terms_among(cohort, sets.rows.take(sets.failed), missing_depends_on, argument)
        names = ["the arm", *(term for term in named if term != str(trial.arm))]
        cohort, time = cohort.with_notes(*noted), sets.time[sets.slot]
        if min(n_missing, n_event - n_missing) >= FEWEST_FOR_TIME and np.ptp(time):
            terms, names = np.vstack([terms, (time - time.mean()) / time.std()]), [*names, "the time"]
    missing = fit_known_marks(known, is_treated, sets.failed_counts, terms)
    unit = float(marks[known].mean()), float(marks[known].std())
    model = MarkModel(cox, np.where(known, (marks - unit[0]) / unit[1], 0.0), missing)
    used = model.compared
    if (used != known).any():
        _require_marks(trial, mark, marks[used], is_treated[used], sets.failed_heads[used])
    estimates, covariance = model.estimates()
    notes += _notes_on_fit(
        trial, mark, model, names, explained=missing_depends_on is not None or given.n_unknown >= n_missing
    )
    return EfficacyByMark(
        arm=trial.arm,
        mark=mark,
        control=trial.control,
        treated=trial.treated,
        threshold=trial.threshold,
        confidence_level=trial.confidence_level,
        n=cohort.n,
        n_event=n_event,
        n_missing=n_missing,
        notes=(*cohort.notes, *map(warn, notes)),
        _trial=trial,
        _model=model,
        _marks=marks,
        _unit=unit,
        _values=estimates,
        _covariance=covariance,
        _law=model.curve_law,
        _causes=tuple(cohort.causes[cause] for cause in chosen) if len(chosen) < len(cohort.causes) else (),
        _missing_terms=tuple(names),
        _time_name=cohort.time_name,
        **cohort.unknown_apart().provenance(),
    )


def _failures(cohort: Cohort, causes: Any) -> tuple[Mask, list[int]]:
    """Which rows of the user's table are failures that should have a mark, and their causes."""
    if causes is not None and not as_list(causes):
        raise InputError(f"causes is empty. Leave it out, or name some of {listing(cohort.causes)}.")
    chosen = list(range(len(cohort.causes))) if causes is None else cohort.cause_positions(causes)
    counted = np.zeros(len(cohort.frame), dtype=bool)
    if len(chosen) == len(cohort.causes):
        counted[cohort.rows.position] = cohort.rows.status > 0
        return counted, chosen
    counted[cohort.rows.position] = np.isin(cohort.rows.status, np.add(chosen, 1))
    if (unknown := cohort.unknown) is not None and cohort.n_unknown:
        possible, hidden = (
            unknown.possible(cohort.causes),
            cohort.rows.position[cohort.rows.status > len(cohort.causes)],
        )
        inside = [own <= set(chosen) for own in possible]
        present = unknown.present(cohort.rows, len(cohort.causes))
        if unknown.kind is None or not all(inside[at] or possible[at].isdisjoint(chosen) for at in present):
            raise InputError(
                f"efficacy_by_mark cannot tell which of the {plural(cohort.n_unknown, 'failure')} of unknown cause are "
                f"from those in causes=. If all are, say so in the sample, as in {limited_to(cohort, chosen)}. "
                "Otherwise use efficacy_by_cause."
            )
        counted[hidden] = np.take(inside, unknown.kind[hidden])
    return counted, chosen


def _read_marks(cohort: Cohort, mark: Label, counted: Mask, chosen: list[int]) -> tuple[Floats, list[str]]:
    """In the order of the user's table. Whatever the other rows hold is not read."""
    column, values, rows = cohort.frame[mark], np.full(len(counted), np.nan), cohort.rows
    values[counted] = as_numbers(column[counted])
    refuse(column, np.isinf(values), "is infinite", "Correct these marks, or leave them empty.")
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise UndefinedError(f"mark: no failure has a value in column {mark!r}. Check it, and causes=.")
    with_mark = np.bincount(rows.status, ~np.isnan(values[rows.position]), len(cohort.causes) + 1)[1:]
    failures = rows.failures(len(cohort.causes))
    notes = number_doubts(column, values[known], known)
    if bare := [cohort.causes[cause] for cause in chosen if failures[cause] and not with_mark[cause]]:
        raise InputError(
            f"mark: no failure from {listing(bare)} has a value in column {mark!r}. If that is a competing cause, such "
            "as death, name the causes that have marks in causes=. If it stands for failures that could not be typed, "
            "give it to Sample as unknown=."
        )
    return values, notes


def _fit_overall(cohort: Cohort, trial: Trial, treated: Mask, layers: Groups, counted: Mask) -> Evaluation:
    data = CoxData.arrange(cohort.rows, layers.codes, len(layers.labels), treated[None].astype(float), efron=True)
    arm, failed = data.design_matrix().round(), counted[data.rows.position]
    for at, name in enumerate(trial.names):
        if not (failed & (arm[0] == at)).any():
            raise UndefinedError(f"There is no failure with {name}, so there are no marks to compare. {_BY_CAUSE}")
    likelihood = PartialLikelihood(RiskSets(data.rows, failed, data.strata), arm, efron=True)
    with caught_warnings():
        best = maximise([likelihood], [str(trial.arm)], "any failure")
    if best.infinite.any():
        raise UndefinedError(f"One arm has no failure while both are at risk, so there is no curve. {_BY_CAUSE}")
    return likelihood.at(best.coefficients)


def _require_marks(trial: Trial, mark: Label, marks: Floats, treated: Mask, heads: Floats) -> None:
    for name, count in zip(trial.names, np.bincount(treated, heads, 2), strict=True):
        if count < _FEWEST_MARKS:
            raise UndefinedError(
                f"With {name}, {'only one' if count else 'no'} failure has a value of {mark!r} that can be compared, "
                f"which is too few for a curve. {_BY_CAUSE}"
            )
    if not np.ptp(marks):
        raise UndefinedError(f"mark: {mark!r} is {marks[0]:g} for every failure, so efficacy cannot change with it.")
    if marks[treated].min() >= marks[~treated].max() or marks[~treated].min() >= marks[treated].max():
        raise UndefinedError(
            f"The arms' values of {mark!r} do not overlap, so the slope of the curve is infinite. Group the marks into "
            f"strains: {_BY_CAUSE}"
        )


def _notes_on_fit(trial: Trial, mark: Label, model: MarkModel, terms: list[str], *, explained: bool) -> list[str]:
    missing, heads, notes = model.missing, model.cox.risk_sets.failed_heads, []
    if (n_missing := heads[~missing.known].sum()) and not explained:
        notes.append(
            f"{mark!r} is missing for {n_missing:,.0f} of {plural(heads.sum(), 'failure')}. The others stand for them, "
            f"which is right only if that depends on {' and '.join(terms)} alone. Name anything else that explains it, "
            "such as a viral load, in missing_depends_on=."
        )
    unlikely, notable = missing.chance < _SMALL_CHANCE, max(2, _NOTABLE_PART * heads.sum())
    if (heads * np.maximum(_SMALL_CHANCE * missing.weight, 1))[unlikely].sum() >= notable:
        notes.append(
            f"For {plural(heads[unlikely].sum(), 'failure')}, the chance of having a mark is near 0 (down to "
            f"{missing.chance.min():.2g}). Few or none stand for them, so the curve may be biased and its limits too "
            "narrow. Use fewer terms in missing_depends_on=, or merge levels."
        )
    if apart := heads[missing.known & ~model.compared].sum():
        notes.append(f"{plural(apart, 'mark')} fell in strata with one arm at risk, where nothing can be compared.")
    counts = np.bincount(model.treated, heads * model.compared)
    if counts.min() < FEW_MARKS:
        notes.append(
            f"With {trial.names[counts.argmin()]}, only {counts.min():,.0f} failures have a mark. Treat the limits and "
            "p-values as rough, most of all towards the ends of the curve."
        )
    sets = model.cox.risk_sets
    if 1 < (n_strata := len(sets.strata) - 1) > sets.rows.n / _SMALL_STRATUM and not model.units.clustered:
        notes.append(
            f"The {n_strata:,} strata hold about {sets.rows.n / n_strata:.0f} subjects each, so errors by subject are "
            "too small. Give the strata as the sample's cluster=."
        )
    if is_unknown(model.law):
        notes.append("There are no limits or p-values, since nearly all of an arm lies in one cluster.")
    elif is_rough(model.law):
        notes.append("Most of the information lies in fewer than four clusters. Treat limits and p-values as rough.")
    return notes
