"""The Regression tab's table for a paper: unadjusted and adjusted ratios of one model or both."""

from dataclasses import replace
from functools import partial
from typing import Any

from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._script import call
from crwidgets._settings.analyses import Model, RegressionSettings
from crwidgets._settings.values import Column
from crwidgets._study import Study
from crwidgets.tabs import _regression_model as model
from crwidgets.tabs._shared import ask_cause, cause_of, has_unknown, joined, named, one_or_list, reference_of

NO_FINE_GRAY = "The Fine–Gray model cannot allow for unknown causes."
_ANALYSES = {"both": "Unadjusted and adjusted", "univariable": "Unadjusted only", "multivariable": "Adjusted only"}
_HEADS = {"cox": "Cause-specific", "fine-gray": "Fine–Gray"}
_KINDS = {"cox": "cause-specific", "fine-gray": "subdistribution"}
_MOST_CODES = 9  # as many values as regression_table may take for categories


def ask(form: Form, settings: RegressionSettings, study: Study) -> None:
    models, apart = _models(settings, study), _is_fitted_apart(settings, study)
    model.ask_covariates(form, settings, study)
    if has_unknown(study):
        form.hint("unknown", f"{NO_FINE_GRAY} The table is of Cox models.")
    else:
        form.choose(
            "model",
            "Model",
            model.MODELS | {"both": "Both, side by side"},
            radio=True,
            value="both" if settings.both_models else settings.model,
            store=lambda new: {"both_models": True} if new == "both" else {"both_models": False, "model": new},
        )
    if not _is_of_all_causes(settings, study):
        ask_cause(form, study, settings.cause)
    if apart:
        form.hint("apart", "With the choices under More options, the table has no unadjusted ratios.")
    with form.folded("Table options"):
        if not apart:
            form.choose("analysis", "Ratios", _ANALYSES)
            if settings.analysis != "multivariable":
                form.tick("same_rows", "Leave out incomplete rows from the unadjusted ratios too")
        if models == ["cox"] or not apart:
            form.tick("all_causes", "All causes, side by side")
        for at, name in enumerate(_stepped(settings, study)):
            step = dict(settings.per).get(name)
            form.number(f"per {at}", f"Ratio of {name} per", empty="1", value=step, store=partial(_per, settings, name))
        form.choose("decimals", "Decimals of the ratios", range(1, 5))
        form.tick("forest", "Draw the ratios (forest plot)")
    with form.folded("More options"):
        model.ask_model_options(form, settings, study, models)


def analyse(settings: RegressionSettings, study: Study) -> Finding:
    models, every = _models(settings, study), _is_of_all_causes(settings, study)
    cause, stepped = None if every else cause_of(settings.cause, study), _stepped(settings, study)
    per = {str(name): step for name, step in settings.per if name in stepped}
    common: dict[str, Any] = {"per": per or None, "decimals": settings.decimals}
    if _is_fitted_apart(settings, study):
        fits = {_HEADS[kind]: model.fit(replace(settings, model=kind), study) for kind in models}
        step = study.assign("regression_table", call("regression_table", fits, cause=cause, **common))
    else:
        table = call(
            "regression_table",
            study.sample,
            _terms(settings, study),
            cause=cause,
            **_options(settings, study),
            **common,
        )
        fitted = len(models) * (len(study.causes) if every else 1) * (2 if settings.analysis == "both" else 1)
        step = study.assign("regression_table", table, long=model.is_long(settings, study, fitted))
    outcome = "each cause" if cause is None else named(cause)
    measures = joined([{"cox": "hazard", "fine-gray": "incidence"}[kind] for kind in models])
    question = f"How {'do' if len(models) > 1 else 'does'} the {measures} of {outcome} depend on"
    return Finding(
        f"{question} {joined(settings.covariates)}?",
        step,
        caption=f"{joined([_KINDS[kind] for kind in models]).capitalize()} hazard ratios for {outcome}",
        has_figure=settings.forest,
    )


def _models(settings: RegressionSettings, study: Study) -> list[Model]:
    return ["cox"] if has_unknown(study) else ["cox", "fine-gray"] if settings.both_models else [settings.model]


def _is_fitted_apart(settings: RegressionSettings, study: Study) -> bool:
    """Whether a model has options that only its own function takes. The table then sets the fits side by side."""
    own = {"cox": settings.shared or settings.robust, "fine-gray": settings.censoring_groups or settings.time_varying}
    models = _models(settings, study)
    return any(own[kind] for kind in models) or (len(models) > 1 and settings.strata != settings.fine_gray_strata)


def _is_of_all_causes(settings: RegressionSettings, study: Study) -> bool:
    return settings.all_causes and (_models(settings, study) == ["cox"] or not _is_fitted_apart(settings, study))


def _stepped(settings: RegressionSettings, study: Study) -> list[Column]:
    """The numbers whose ratio is for a step."""
    tangled = {*(name for two in settings.interactions for name in two), *settings.time_varying}
    numbers = model.straight_numbers(settings, study)
    return [name for name in numbers if name not in tangled and not _is_switch(name, study)]


def _is_switch(name: Column, study: Study) -> bool:
    """A number with two values is shown as a category, which is the same model."""
    return bool(study.columns.levels(name, 2)) and not study.is_number(name)


def _per(settings: RegressionSettings, name: Column, step: float | None) -> Changes:
    return {
        "per": tuple((key, value) for key, value in (dict(settings.per) | {name: step}).items() if value is not None)
    }


def _terms(settings: RegressionSettings, study: Study) -> list[Column]:
    term = partial(model.bare_term, settings=settings, study=study)
    columns = [term(name) if name in settings.splines else name for name in settings.covariates]
    return [*columns, *(":".join(map(term, two)) for two in settings.interactions)]


def _options(settings: RegressionSettings, study: Study) -> dict[str, Any]:
    models, levels = _models(settings, study), study.columns.levels
    references = {name: reference_of(name, settings.references, study) for name in settings.covariates}
    # The table would take a few whole numbers for codes, and so be of another model than the tab's other views.
    few = [
        name
        for name in model.straight_numbers(settings, study)
        if levels(name, _MOST_CODES) and not _is_switch(name, study)
    ]
    return {
        "model": "both" if len(models) > 1 else models[0],
        "analysis": settings.analysis,
        "reference": {name: level for name, level in references.items() if level is not None} or None,
        "categorical": one_or_list([name for name in settings.categorical if name in settings.covariates]),
        "continuous": one_or_list(few),
        "strata": one_or_list(model.strata(replace(settings, model=models[0]))),
        "same_rows": settings.same_rows and settings.analysis != "multivariable",
        "ties": settings.ties if "cox" in models else "efron",
        "confidence_level": settings.confidence_level,
    }
