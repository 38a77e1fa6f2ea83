"""The Predictions tab: how well a model, or risks from elsewhere, predict who fails from a cause."""

from typing import Any

import crstats as cr
from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._script import Step, call, method
from crwidgets._settings.specialised import ScoresSettings
from crwidgets._settings.values import Columns, Label, Numbers
from crwidgets._study import Study
from crwidgets.tabs._percentages import ask_percentages
from crwidgets.tabs._shared import (
    ask_cause,
    ask_confidence,
    cause_of,
    code_cautions,
    has_unknown,
    joined,
    named,
    one_or_list,
    times_in_words,
    unit_of,
)
from crwidgets.tabs._specialised import adjustable, ask_columns, ask_times_and_one, measurements, one_of, require_times

START = "Score the predictions"
_PURPOSE = "How well a model predicts who will fail from one cause: its error, discrimination and calibration."
_MODELS = {"cox": "A Cox model", "fine-gray": "A Fine–Gray model", "columns": "Risks in my table"}
_NAMES = {"cox": "Cox", "fine-gray": "Fine–Gray"}
_VIEWS = {
    "calibration": "Observed against predicted (calibration)",
    "roc": "Sensitivity and specificity (ROC curve)",
    "decision": "Net benefit (decision curve)",
    "time": "The scores over time",
}
_CAPTIONS = {
    "calibration": "Calibration of",
    "roc": "ROC curve of",
    "decision": "Decision curve of",
    "time": "Scores of",
}
_METRICS = {
    "brier": "Brier score (mean squared error)",
    "scaled_brier": "Scaled Brier score",
    "auc": "AUC",
    "concordance": "Concordance (C index)",
    "observed_expected": "Observed over expected risk",
    "calibration_intercept": "Calibration intercept",
    "calibration_slope": "Calibration slope",
}
_HONESTY = "Each subject's risk comes from a model fitted without that subject (cross-validation)."
_NEEDS_CAUSES = "Predictions can be scored only if the cause of every failure is known, and here some are not."
_PASSES_PER_FIT = 60  # over the rows, for each covariate


def ask(form: Form, settings: ScoresSettings, study: Study) -> None:
    study.require_sample()
    form.hint("purpose", _PURPOSE)
    if has_unknown(study):
        raise Incomplete(_NEEDS_CAUSES)
    ask_cause(form, study, settings.cause, "Cause to predict")
    form.several("models", "Score the risks from", _MODELS)
    if _fitted(settings):
        form.several("covariates", "Predictors", adjustable(study), store=lambda new: _with_covariates(settings, new))
        form.hint("honesty", _HONESTY)
    if "columns" in settings.models:
        form.several("risks", "Columns of predicted risks (0 to 1)", measurements(study))
        form.number("horizon", f"They are the risks by ({unit_of(study)})", empty="the time that they predict")
    else:
        ask_times_and_one(form, study, settings.times, settings.time, "Curve at", "The time of the headline")
    form.choose("show", "Figure", _VIEWS)
    if settings.show == "decision":
        label = "Tabulate for treating from these risks"
        ask_percentages(form, "thresholds", label, settings.thresholds, empty="for example 10, 20")
    with form.folded("More options"):
        _ask_more(form, settings, study)


def _ask_more(form: Form, settings: ScoresSettings, study: Study) -> None:
    if _fitted(settings) and len(settings.covariates) > 1:
        form.several("simpler_covariates", "Compare with a simpler model of only", settings.covariates)
    form.several(
        "metrics",
        "Scores",
        _METRICS,
        value=settings.metrics or tuple(_METRICS),
        store=lambda new: {"metrics": () if len(new) == len(_METRICS) else new},
    )
    ask_columns(form, "censoring_groups", "Censoring differs by", study.groupings, settings.censoring_groups)
    if settings.show in ("calibration", "roc"):
        form.tick("curve", "Tabulate the curve")
    if _fitted(settings):
        with form.row("folds"):
            form.number("cross_validate", "Folds", whole=True)
            form.number("rng", "Random seed", whole=True)
    ask_confidence(form)


def analyse(settings: ScoresSettings, study: Study) -> Finding:
    study.require_sample()
    _require_choices(settings)
    cause, times = cause_of(settings.cause, study), _times(settings, study)
    fits = _fits(settings, cause, study)
    columns = {str(name): name for name in settings.risks} if "columns" in settings.models else {}
    if both := fits.keys() & columns.keys():
        raise cr.InputError(f"The column {joined(sorted(both))} has the name of a model. Rename it in Variables.")
    risks = columns | fits
    options: dict[str, Any] = {
        "time": one_or_list(times),
        "cause": cause,
        "metrics": list(settings.metrics) or None,
        "censoring_by": one_or_list(settings.censoring_groups),
        **({"cross_validate": settings.cross_validate, "rng": settings.rng} if fits else {}),
        "confidence_level": settings.confidence_level,
    }
    passes = _PASSES_PER_FIT * (len(times) + len(fits) * settings.cross_validate * (len(settings.covariates) + 1))
    step = study.assign("scores", call("score_predictions", study.sample, risks, **options), long=study.is_long(passes))

    # The reading passes over a time at which too few are left, and the figure goes with it.
    time = one_of(times, settings.time) or next(each for each in times if each == step.value._setting.reading_time)
    drawn = times if settings.show == "time" else (time,)
    source = _source(settings)
    return Finding(
        f"How well is the risk of {named(cause)} by {times_in_words(times, study)} predicted by {source}?",
        step,
        {"kind": settings.show} | ({"time": time} if len(drawn) < len(times) else {}),
        _curve(step, time, settings, study),
        code_cautions(settings.covariates if fits else (), study),
        caption=f"{_CAPTIONS[settings.show]} the risk of {named(cause)} by {times_in_words(drawn, study)}, as "
        f"predicted by {source}" + f", with {settings.cross_validate}-fold cross-validation" * bool(fits),
    )


def _require_choices(settings: ScoresSettings) -> None:
    if not settings.models:
        raise Incomplete("Tick where the risks come from.")
    if _fitted(settings) and not settings.covariates:
        raise Incomplete("Tick the predictors of the model.")
    if "columns" in settings.models and not settings.risks:
        raise Incomplete("Tick the column that holds the predicted risks.")


def _times(settings: ScoresSettings, study: Study) -> Numbers:
    """A column holds the risks by one time, which only the user knows."""
    if "columns" not in settings.models:
        return require_times(settings.times, study)
    if settings.horizon is None:
        raise Incomplete("Give the time by which the column predicts the risk.")
    return (settings.horizon,)


def _fitted(settings: ScoresSettings) -> list[str]:
    return [model for model in _NAMES if model in settings.models]


def _simpler(settings: ScoresSettings) -> Columns:
    kept = tuple(name for name in settings.covariates if name in settings.simpler_covariates)
    return () if kept == settings.covariates else kept


def _fits(settings: ScoresSettings, cause: Label, study: Study) -> dict[str, Step]:
    """By the names that they have in sentences and legends. A simpler model comes first, as the reference."""
    fits = {}
    for model in _fitted(settings):
        function = "cause_specific_cox" if model == "cox" else "fine_gray"
        options: dict[str, Any] = {} if model == "cox" else {"cause": cause}
        for kind, covariates in (("simpler", _simpler(settings)), ("full", settings.covariates)):
            if covariates:
                fits[f"{_NAMES[model]}{f', {kind}' * bool(_simpler(settings))}"] = study.assign(
                    f"{kind}_{model.replace('-', '_')}",
                    call(function, study.sample, list(covariates), **options),
                    long=study.is_long(_PASSES_PER_FIT * (len(covariates) + 1)),
                )
    return fits


def _source(settings: ScoresSettings) -> str:
    parts = [f"the column {name}" for name in settings.risks] if "columns" in settings.models else []
    if names := [_NAMES[model] for model in _fitted(settings)]:
        models = f"{joined(names)} models" if len(names) > 1 else f"a {names[0]} model"
        simpler = f" (simpler: {joined(_simpler(settings))})" * bool(_simpler(settings))
        parts.append(f"{models} of {joined(settings.covariates)}{simpler}")
    return joined(parts)


def _curve(scores: Step, time: float, settings: ScoresSettings, study: Study) -> dict[str, Step]:
    when = times_in_words((time,), study)
    if settings.show == "decision" and settings.thresholds:
        benefit = method(scores, "decision_curve", thresholds=list(settings.thresholds))
        return {"Net benefit of treating those whose risk reaches a threshold": study.assign("net_benefit", benefit)}
    if settings.show == "calibration" and settings.curve:
        curve = study.assign("calibration", method(scores, "calibration_curve", time))
        return {f"Observed against predicted risk by {when}": curve}
    if settings.show == "roc" and settings.curve:
        return {f"Sensitivity and specificity by {when}": study.assign("roc", method(scores, "roc_curve", time))}
    return {}


def _with_covariates(settings: ScoresSettings, chosen: Columns) -> Changes:
    return {
        "covariates": chosen,
        "simpler_covariates": tuple(each for each in chosen if each in settings.simpler_covariates),
    }
