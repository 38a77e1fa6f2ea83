"""The Regression tab: a Cox or Fine–Gray model, and what can be asked of it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import crstats as cr
from crwidgets._estimates import Measure
from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._script import NeedsRun, Step, call, method
from crwidgets._settings.analyses import RegressionSettings
from crwidgets._settings.values import Column, Columns, Label, Labels
from crwidgets._study import Study
from crwidgets.tabs import _regression_model as model
from crwidgets.tabs import _regression_table as table
from crwidgets.tabs._shared import (
    ask_cause,
    ask_direction,
    ask_pair,
    ask_question,
    ask_resampling,
    ask_times,
    cause_of,
    direction_options,
    direction_question,
    directions,
    has_unknown,
    joined,
    named,
    offered,
    one_or_list,
    pair,
    table_of_bands,
    times_of,
)
from crwidgets.tabs._shared_curves import in_percent, measure_of, read_at_times

_COMMON_VIEWS = {
    "table": "Table for a paper",
    "hazard-ratios": "Hazard ratios",
    "prediction": "Predicted incidence",
    "proportionality": "Are the effects constant over time?",
}
_VIEWS = {
    "cox": _COMMON_VIEWS
    | {
        "effects": "Do the effects differ between causes?",
        "adjusted-test": "Two causes: adjusted test",
        "difference": "Two causes: difference in incidence",
        "ratio": "Two causes: ratio of incidences",
        "holt": "Two causes: Holt's test",
    },
    "fine-gray": _COMMON_VIEWS | {"r-check": "Check against cmprsk in my own R"},
}
_WEIGHTS = {
    "balanced": "Balanced (recommended)",
    "at-risk": "By the number at risk",
    "incidence": "As the incidence does",
    "flat": "All alike",
}
_TIME_SCALES = {None: "The usual one", "km": "Kaplan–Meier", "rank": "Ranks", "identity": "Time", "log": "Log of time"}
_OF_A_PAIR = ("adjusted-test", "difference", "ratio", "holt")
_CURVES = ("prediction", "difference", "ratio")
_AT_COVARIATES = ("prediction", *_OF_A_PAIR)


def ask(form: Form, settings: RegressionSettings, study: Study) -> None:
    settings = _started(settings, study)
    view = _view(settings)
    form.choose(
        "show",
        "Show",
        _VIEWS[settings.model],
        value=view,
        store=lambda new: {"show": new, "covariates": settings.covariates},
    )
    if view == "table":
        table.ask(form, settings, study)
        return
    form.choose("model", "Model", offered(model.MODELS, {"fine-gray": has_unknown(study)}, settings.model), radio=True)
    if has_unknown(study):
        form.hint("unknown", table.NO_FINE_GRAY)
    if settings.model == "fine-gray":
        ask_cause(form, study, settings.cause)
    model.ask_covariates(form, settings, study)
    if view in _OF_A_PAIR:
        causes = pair(settings, study)
        ask_pair(form, causes, study)
        if view == "adjusted-test":
            ask_direction(form, settings, causes, study)
        elif view == "holt":
            ask_question(form, directions(*causes, "hazard"), causes)
    if view in _AT_COVARIATES and _at_columns(settings):
        _ask_at(form, settings, study)
    if view in _CURVES:
        ask_times(form, study, settings.times)
        form.tick("bands", "Limits for the whole curve (bands)")
    if view == "proportionality" and settings.covariates:
        terms = {}
        with suppress(cr.Error, NeedsRun):  # the result's side shows these
            terms = {term: term for term in model.fit(settings, study).value.tidy()["term"]}
        form.choose("term", "Draw the effect of", {None: "The one that drifts most"} | terms)
    with form.folded("More options"):
        model.ask_model_options(form, settings, study, [settings.model])
        if view == "proportionality":
            form.choose(
                "transform",
                "Scale of time for the check",
                offered(_TIME_SCALES, {"km": settings.model != "cox"}, settings.transform),
            )
        if view == "hazard-ratios":
            form.tick("term_tests", "Tabulate one test for each covariate")
            if _has_baseline(settings):
                form.tick("baseline", "Tabulate the baseline hazards")
            form.tick("residuals", "Tabulate the Schoenfeld residuals")
        if view == "adjusted-test":
            form.choose("weight", "How the test weighs times", _WEIGHTS)
            ask_resampling(form)


def analyse(settings: RegressionSettings, study: Study) -> Finding:
    settings = _started(settings, study)
    finding = _answer(settings, study)
    return replace(finding, cautions=finding.cautions + model.cautions(settings, study))


def _started(settings: RegressionSettings, study: Study) -> RegressionSettings:
    """Until something is chosen, a study with a group starts from the paper's table of that group."""
    if settings.covariates or settings.show != "hazard-ratios" or study.group is None:
        return settings
    return replace(settings, covariates=(study.group,), show="table")


def _answer(settings: RegressionSettings, study: Study) -> Finding:
    study.require_sample()
    view, covariates = _view(settings), joined(settings.covariates)
    if not settings.covariates and (settings.model != "cox" or view not in _AT_COVARIATES):
        raise Incomplete(
            "Tick the covariates of the model."
            if study.covariates
            else "The table has no columns besides the time and the outcome, so there is nothing to adjust for."
        )
    if view == "table":
        return table.analyse(settings, study)
    if view == "r-check":
        check = call(
            "compare_with_r",
            study.sample,
            formula=model.formula(settings, study),
            **model.fine_gray_options(settings, study),
        )
        return Finding("Does R give the same Fine–Gray fit?", study.assign("fine_gray_in_r", check, long=True))
    fit = model.fit(settings, study)
    if view in _AT_COVARIATES:
        return _at_covariates(view, fit, settings, study)
    if view == "proportionality":
        scale = {} if settings.transform is None else {"transform": settings.transform}
        step = study.assign("proportionality", method(fit, "check_proportionality", **scale))
        return Finding(f"Is the effect of {covariates} constant over time?", step, {"term": settings.term})
    if view == "effects":
        step = study.assign("effects", method(fit, "compare_effects"))
        return Finding(f"Does the effect of {covariates} differ between the causes?", step)
    tables = {}
    if settings.term_tests:
        tables["One test for each covariate"] = study.assign("term_tests", method(fit, "test_terms"))
    if settings.baseline and _has_baseline(settings):
        tables["Baseline cumulative hazards"] = study.assign("baseline", method(fit, "baseline_hazard"))
    if settings.residuals:
        tables["Schoenfeld residuals"] = study.assign("residuals", method(fit, "schoenfeld_residuals"))
    outcome = (
        "hazard of each cause" if settings.model == "cox" else f"incidence of {named(cause_of(settings.cause, study))}"
    )
    caption = (
        "Cause-specific hazard ratios for each cause"
        if settings.model == "cox"
        else f"Subdistribution hazard ratios for {named(cause_of(settings.cause, study))}"
    )
    return Finding(f"How does the {outcome} depend on {covariates}?", fit, {}, tables, caption=caption)


def _at_covariates(view: str, fit: Step, settings: RegressionSettings, study: Study) -> Finding:
    values = _at(settings, study)
    at = {name: one_or_list(each) for name, each in values.items()} or None
    stated = [f"{name} {' or '.join(map(str, each))}" for name, each in values.items()]
    where = f" at {joined(stated)}" if stated else ""
    by = "covariates" if values else ""
    if view == "prediction":
        step = study.assign("prediction", method(fit, "predict", at=at))
        outcome = "each outcome" if settings.model == "cox" else named(cause_of(settings.cause, study))
        caption = f"Predicted cumulative incidence of {outcome}{where}"
        finding = Finding(f"How likely is {outcome}{where}?", step, in_percent(study), caption=caption)
        return _curves(finding, measure_of(step, "Predicted incidence", "percent", study, by), settings, study)
    causes = pair(settings, study)
    if view == "holt":
        step = study.assign("holt", method(fit, "holt_test", causes, at=at, alternative=settings.alternative))
        question = directions(*causes, "hazard")[settings.alternative]
        return Finding(f"{question[:-1]}{where}?", step)
    if view == "adjusted-test":
        options: dict[str, Any] = {name: getattr(settings, name) for name in ("weight", "n_resamples", "rng")}
        test = call("adjusted_test", fit, causes, at=at, **direction_options(settings), **options)
        step = study.assign("adjusted", test, long=study.is_long(settings.n_resamples))
        return Finding(direction_question(settings, causes, study, where), step)
    step = study.assign(view, call(f"incidence_{view}", fit, causes, at=at, confidence_level=settings.confidence_level))
    question = "How much more likely is {} than {}" if view == "difference" else "How many times as likely is {} as {}"
    first, second = map(named, causes)
    what = f"Cumulative incidence of {first} {'minus' if view == 'difference' else 'over'} that of {second}"
    plot = in_percent(study) if view == "difference" else {}
    finding = Finding(f"{question.format(first, second)}{where}?", step, plot, caption=what + where)
    measure = measure_of(step, what, "points" if view == "difference" else "ratio", study, by)
    return _curves(finding, measure, settings, study)


def _curves(finding: Finding, measure: Measure, settings: RegressionSettings, study: Study) -> Finding:
    finding = read_at_times(finding, measure, times_of(settings.times, study), study)
    if not settings.bands:
        return finding
    tables = finding.tables | table_of_bands(finding.step, study)
    return replace(finding, plot_options=finding.plot_options | {"limits": "both"}, tables=tables)


def _has_baseline(settings: RegressionSettings) -> bool:
    return settings.model == "cox" or not settings.time_varying


def _view(settings: RegressionSettings) -> str:
    return settings.show if settings.show in _VIEWS[settings.model] else "hazard-ratios"


def _at_columns(settings: RegressionSettings) -> Columns:
    return tuple(dict.fromkeys((*settings.covariates, *model.strata(settings))))


def _at(settings: RegressionSettings, study: Study) -> dict[Column, Labels]:
    """The values of each covariate: those chosen, or else a typical one."""
    values: dict[Column, Labels] = {}
    for name in _at_columns(settings):
        category = model.is_category(name, settings, study)
        values[name] = (dict(settings.at).get(name, study.columns.typical(name, category)),)
        if name == settings.across:
            values[name] = settings.across_values or (category and study.columns.levels(name)) or values[name]
    return values


def _ask_at(form: Form, settings: RegressionSettings, study: Study) -> None:
    def store(name: Column, value: Label) -> Changes:
        return {"at": tuple((dict(settings.at) | {name: value}).items())}

    values = _at(settings, study)
    with form.row("at", "crw-card"):
        form.hint("at", "For a subject with")
        for place, (name, chosen) in enumerate(values.items()):
            key, category = f"at {place}", model.is_category(name, settings, study)
            if name == settings.across and category:
                form.several("across_values", str(name), study.columns.levels(name) or (), value=chosen)
            elif name == settings.across:
                form.numbers("across_values", f"{name}: several values", value=chosen)
            elif category or isinstance(chosen[0], str):
                levels = study.columns.levels(name) or ()
                form.choose(f"{key} level", str(name), levels, value=chosen[0], store=partial(store, name))
            else:
                form.slider(key, str(name), study.columns.extent(name), value=chosen[0], store=partial(store, name))
        form.choose(
            "across",
            "Several values side by side",
            {None: "No"} | {name: f"Of {name}" for name in values},
            value=settings.across if settings.across in values else None,
            store=lambda name: {"across": name, "across_values": ()},
        )
