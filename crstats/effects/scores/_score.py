"""Scoring predicted risks against what happened."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import DEFAULT_SEED, as_generator, as_list, check_choice, check_count, check_probability
from crstats._errors import InputError, listing, warn
from crstats._progress import progress, watched
from crstats._types import Floats, Label, Seed
from crstats.core._sandwich import Units
from crstats.core._thin_sampling import sampling_notes
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.effects.scores._cross_validation import draw_folds, held_out_risks, require_pairs, withhold_pvalues
from crstats.effects.scores._doubts import check_outcome, n_certain, notes_on_risks, slope_doubt
from crstats.effects.scores._metrics import METRICS, Scorer, score_rows
from crstats.effects.scores._overlap import overlap
from crstats.effects.scores._reading import Setting
from crstats.effects.scores._result import PredictionScores
from crstats.effects.scores._risks import clock_doubts, fitted_risks, given_risks, name_models
from crstats.effects.scores._subjects import one_row_each, read_cause, read_times, require_follow_up
from crstats.effects.scores._weighting import Outcome, censoring_curves
from crstats.io._columns import find_column
from crstats.regression._fit import RegressionFit

_NUMBERS = ["time", "metric", "estimate", "std_error", "conf_low", "conf_high"]


@watched
def score_predictions(
    sample: Sample,
    risk: Any,
    *,
    time: ArrayLike,
    cause: Label | None = None,
    metrics: Any = None,
    censoring_by: Any = None,
    cross_validate: int | None = None,
    confidence_level: float = 0.95,
    rng: Seed = DEFAULT_SEED,
) -> PredictionScores:
    """Score predicted risks of one cause: their overall error, discrimination and calibration.

    Parameters
    ----------
    sample : Sample
        The subjects to score on, without delayed entry. Its weights and clusters are honoured.
    risk : fit, column name, array, Series, or dict of names and these
        The predicted probability of failing from the cause by the time. A Cox or Fine–Gray fit predicts it from the
        sample's columns. An array follows the rows of ``sample.data``, or of the whole table if it has that length.
        A Series or DataFrame is matched by its index. For several times, give a column for each, in their order or
        labelled with them. Rows that miss a risk or a covariate of any model are dropped for all, with a warning.
    time : number or list of numbers
        In the sample's unit.
    cause : label, optional
        Needed if the sample has several, unless `risk` is a fit of one cause.
    metrics : str or list of str, optional
        Some of "brier", "scaled_brier", "auc", "concordance", "observed_expected", "calibration_intercept" and
        "calibration_slope". By default all.
    censoring_by : column name or list of names, optional
        Estimate censoring within these groups, such as centres that were followed for different spans.
    cross_validate : int, optional
        The number of folds, such as 10. Each fit is then made anew on this sample, and predicts the fold that it
        did not see. Subjects and clusters stay whole. Other risks are scored as they are. The AUC, the concordance and
        the slope then compare subjects only within a fold, for all models.
    confidence_level : float
        Of the confidence limits.
    rng : int, numpy.random.Generator or None
        Draws the folds.

    Returns
    -------
    PredictionScores

    See Also
    --------
    cause_specific_cox, fine_gray : Fits that predict risks.
    pseudo_values : The outcomes on which calibration rests.

    Notes
    -----
    Let Yᵢ be 1 if subject i has failed from the cause by the time, and 0 otherwise, also after a competing failure. Its
    weight wᵢ is 0 if censoring hides Yᵢ, and otherwise one over its chance of not being censored before Yᵢ was known.
    With the predicted risks r of the n subjects::

        Brier score = Σ wᵢ (Yᵢ − rᵢ)² / n
        AUC = Σ wᵢ wₖ [rᵢ > rₖ] / Σ wᵢ wₖ,    over the pairs with Yᵢ = 1 and Yₖ = 0

    [rᵢ > rₖ] is 1 if true, 0 if false and ½ for a tie. Standard errors allow for the estimate of the chance of
    censoring, and take the risks as given.

    References
    ----------
    van Geloven et al. (2022), BMJ 377; Blanche, Dartigues and Jacqmin-Gadda (2013), Statistics in Medicine 32;
    Wolbers et al. (2014), Biostatistics 15.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> scores = cr.score_predictions(sample, fit, time=120, cause="death", metrics=["brier", "auc"])
    >>> scores.tidy()[["metric", "estimate"]].round(2)
      metric  estimate
    0  brier      0.20
    1    auc      0.76
    """
    whole, models, wanted = cohort_of(sample), name_models(risk), _read_metrics(metrics)
    confidence_level, generator = check_probability("confidence_level", confidence_level), as_generator(rng)
    n_folds = 0 if cross_validate is None else check_count("cross_validate", cross_validate, 2)
    fits = {name: model for name, model in models.items() if isinstance(model, RegressionFit)}
    if n_folds and not fits:
        raise InputError(
            "cross_validate needs a fit from cause_specific_cox or fine_gray, which it can fit anew. For another "
            "model, pass the risks that it predicted for the folds that it did not see."
        )
    if cause is None and len(only := {each for fit in fits.values() for each in fit._causes}) == 1:
        cause = only.pop()
    cohort = one_row_each(whole, "score_predictions")
    position, times = read_cause(cohort, cause), read_times(time, cohort)
    who = {name: "risk" if model is risk else f"risk[{listing([name])}]" for name, model in models.items()}

    only_ranks = {"auc", "concordance"}.issuperset(wanted)
    given = {
        name: given_risks(whole, model, times, who[name], may_repeat=only_ranks)
        for name, model in models.items()
        if name not in fits
    }
    gaps: dict[Label, Any] = {
        models[name] if isinstance(models[name], str) else who[name]: np.isnan(each.sum(axis=0))[cohort.rows.position]
        for name, each in given.items()
    }
    uses = [
        (find_column(cohort.frame.columns, each.name, "The fit's covariate"), each.levels is not None)
        for fit in fits.values()
        for each in fit.covariates
    ]
    cohort, (groups,), _ = select(cohort.without_missing(gaps)[0], uses, censoring_by=censoring_by)
    require_follow_up(cohort, groups, times.max())
    rows, curves = cohort.rows, censoring_curves(cohort.rows, groups.codes)
    outcomes = [Outcome(rows, curves, position, each) for each in times.tolist()]
    doubts = [check_outcome(outcome, cohort, groups) for outcome in outcomes]

    notes: list[str] = []
    risks = {name: values[:, rows.position] for name, values in given.items()}
    if n_folds:
        folds = draw_folds(cohort, outcomes[times.argmax()].case, [name for name, _ in uses], n_folds, generator)
        outcomes = [replace(outcome, folds=folds) for outcome in outcomes]
        for outcome in outcomes:
            require_pairs(outcome, wanted, cohort.time_name)
    for name, fit in fits.items():
        if n_folds:
            risks[name], remarks = held_out_risks(fit, whole, cohort, folds, times, position, who[name])
        else:
            notes += map(warn, clock_doubts(fit, cohort, who[name]))
            risks[name], remarks = fitted_risks(fit, cohort, rows.position, times, position, who[name])
        notes += remarks
    risks = {name: risks[name] for name in models}
    table, comparisons = _tables(outcomes, risks, wanted, confidence_level)
    narrow = withhold_pvalues(comparisons, fits, risks, outcomes, cohort.time_name) if n_folds else []
    seen = {} if n_folds else {name: overlap(fit, whole, cohort, position) for name, fit in fits.items()}

    setting = Setting(
        models=tuple(models),
        metrics=wanted,
        cause=cohort.causes[position],
        time_name=cohort.time_name,
        reading_time=float(max(times[[not each for each in doubts]], default=times.min())),
        censoring_by=groups.columns,
        competing=bool(np.any((rows.status > 0) & (rows.status != position + 1))),
        optimistic=tuple(name for name in seen if seen[name] == "certain"),
        suspected=tuple(name for name in seen if seen[name] == "likely"),
        with_certain=tuple(name for name, each in risks.items() if n_certain(each, outcomes[0])),
        refitted=tuple(fits) if n_folds else (),
        n_folds=n_folds,
        narrow=bool(narrow),
        tested=bool(comparisons["p_value"].notna().any()),
    )
    if "calibration_slope" in wanted:
        doubts = [doubt or slope_doubt(outcome, cohort) for doubt, outcome in zip(doubts, outcomes, strict=True)]
    notes += [warn(doubt) for doubt in doubts if doubt]
    notes += notes_on_risks(table, risks, outcomes, given, cohort.time_name)
    if rows.surveyed:
        notes += sampling_notes([cohort.risk_table], stop=times.max(), time_name=cohort.time_name)
    return PredictionScores(
        n=cohort.n,
        confidence_level=confidence_level,
        _setting=setting,
        _table=table,
        _comparisons=comparisons,
        _outcomes=tuple(outcomes),
        _risks=risks,
        notes=(*cohort.notes, *notes, *narrow, *setting.notes()),
        **cohort.provenance(),
    )


def _read_metrics(metrics: Any) -> tuple[str, ...]:
    wanted = list(METRICS) if metrics is None else as_list(metrics)
    for metric in wanted or [metrics]:
        check_choice("metrics", metric, METRICS)
    return tuple(dict.fromkeys(wanted))


def _tables(
    outcomes: list[Outcome], risks: dict[Label, Floats], metrics: tuple[str, ...], confidence_level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    units, scores, differences = Units.of(outcomes[0].rows), [], []
    with progress("Scoring", len(outcomes) * len(metrics)) as advance:
        for place, outcome in enumerate(outcomes):
            scorer, now = Scorer(outcome), {name: risk[place] for name, risk in risks.items()}
            for metric in metrics:
                own, pairs = score_rows(scorer, now, metric, units, confidence_level)
                scores += own
                differences += pairs
                advance(1)
    by_model = [row for first in range(len(risks)) for row in scores[first :: len(risks)]]
    return (
        pd.DataFrame(by_model, columns=["model", *_NUMBERS]),
        pd.DataFrame(differences, columns=["model", "reference", *_NUMBERS, "p_value"]),
    )
