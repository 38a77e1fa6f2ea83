"""The Regression tab's model: its controls, its formula and its fit."""

import keyword
from functools import partial
from itertools import combinations
from typing import Any

from crwidgets._form import Changes, Form
from crwidgets._script import Step, call, quote
from crwidgets._settings.analyses import RegressionSettings
from crwidgets._settings.values import Column, Columns, Label
from crwidgets._study import Study
from crwidgets.tabs._shared import ask_confidence, first_cause, joined, one_or_list

_MODELS = {
    "cox": "Each cause's hazard (Cox)",
    "fine-gray": "One cause's incidence (Fine–Gray)",
}
_TIME_FUNCTIONS = {"log": "log of time", "identity": "time", "sqrt": "square root of time"}
_CODES = "Numbers that are codes of categories"
_MOST_LIKELY_CODES = 8
_MOST_TO_PAIR = 20
_PASSES_PER_COVARIATE = 30


def is_category(name: Column, settings: RegressionSettings, study: Study) -> bool:
    return name in (
        *settings.categorical,
        *dict(settings.references),
        *strata(settings),
    ) or not study.columns.is_numeric(name)


def strata(settings: RegressionSettings) -> Columns:
    return settings.strata if settings.model == "cox" else ()


def ask_model(form: Form, settings: RegressionSettings, study: Study) -> None:
    usable = [name for name in study.covariates if study.columns.is_numeric(name) or name in study.groupings]
    form.choose("model", "Model", _MODELS, radio=True)
    if settings.model == "fine-gray":
        form.choose("cause", "Cause of interest", study.causes, value=first_cause(settings.cause, study))
    if usable or settings.covariates:
        form.several("covariates", "Covariates", usable, store=partial(_with_covariates, settings))
    numbers = [name for name in settings.covariates if study.columns.is_numeric(name)]
    if codes := [name for name in numbers if study.columns.levels(name)] or settings.categorical:
        form.several("categorical", _CODES, codes, store=partial(_with_codes, settings))


def cautions(settings: RegressionSettings, study: Study) -> tuple[str, ...]:
    """The Groups tab takes the codes 1, 2, 3 as groups, so a user may not expect a model to fit a line to them."""
    return tuple(
        f"{name} enters the model as a number, with the same effect for each step of 1. If its values "
        f"{joined(levels)} stand for groups, tick it under “{_CODES}”."
        for name in settings.covariates
        if not (is_category(name, settings, study) or name in settings.splines)
        and len(levels := study.columns.levels(name, _MOST_LIKELY_CODES) or ()) > 2
        and all(isinstance(level, int) for level in levels)
    )


def ask_model_options(form: Form, settings: RegressionSettings, study: Study) -> None:
    chosen, levels = settings.covariates, study.columns.levels
    numbers = [name for name in chosen if study.columns.is_numeric(name)]
    references = dict(settings.references)
    for at, name in enumerate(chosen):
        if is_category(name, settings, study) and (options := levels(name)):
            form.choose(
                f"reference {at}",
                f"Reference level of {name}",
                {None: "(the first)"} | {level: str(level) for level in options},
                value=references.get(name),
                store=partial(_with_reference, references, name),
            )
    bendable = [name for name in numbers if not (levels(name, 5) or is_category(name, settings, study))]
    if bendable or settings.splines:
        form.several("splines", "Let the effect bend (spline)", bendable)
    if 1 < len(chosen) <= _MOST_TO_PAIR:
        form.several("interactions", "Interactions", {two: f"{two[0]} × {two[1]}" for two in combinations(chosen, 2)})
    if settings.model == "cox":
        if others := [name for name in study.groupings if name not in chosen] or settings.strata:
            form.several("strata", "A baseline hazard for each (strata)", others)
        if chosen:
            form.several("shared", "One effect for all causes", chosen)
        form.choose("ties", "Tied times", {"efron": "Efron", "breslow": "Breslow"})
    else:
        if study.groupings or settings.censoring_groups:
            form.several("censoring_groups", "Censoring differs by", study.groupings)
        if chosen:
            form.several("time_varying", "Let the effect change with time", chosen)
        if settings.time_varying:
            form.choose("time_function", "In proportion to the", _TIME_FUNCTIONS)
    ask_confidence(form)


def fit(settings: RegressionSettings, study: Study) -> Step:
    options: dict[str, Any] = {"confidence_level": settings.confidence_level}
    if settings.model == "cox":
        name, function = "cox", "cause_specific_cox"
        shared = one_or_list([str(column) for column in settings.shared])
        options = {"ties": settings.ties, "strata": one_or_list(settings.strata), "shared": shared, **options}
    else:
        name = function = "fine_gray"
        varying = {_term(column, settings): settings.time_function for column in settings.time_varying}
        options = {**fine_gray_options(settings, study), "time_varying": varying or None, **options}
    passes = _PASSES_PER_COVARIATE * (len(settings.covariates) + 1) * (50 if options.get("time_varying") else 1)
    return study.assign(name, call(function, study.sample, formula(settings), **options), long=study.is_long(passes))


def fine_gray_options(settings: RegressionSettings, study: Study) -> dict[str, Any]:
    return {"cause": first_cause(settings.cause, study), "censoring_groups": one_or_list(settings.censoring_groups)}


def formula(settings: RegressionSettings) -> str:
    terms = [_term(name, settings) for name in settings.covariates]
    terms += [":".join(_term(name, settings) for name in two) for two in settings.interactions]
    return " + ".join(terms) or "1"


def _term(name: Column, settings: RegressionSettings) -> str:
    plain = isinstance(name, str) and name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    column = str(name) if plain else f"`{str(name).replace('`', '``')}`"
    if (reference := dict(settings.references).get(name)) is not None:
        return f"C({column}, reference={quote(reference) if isinstance(reference, str) else reference})"
    if name in settings.categorical:
        return f"C({column})"
    return f"cr({column}, df=3)" if name in settings.splines else column


def _with_covariates(settings: RegressionSettings, chosen: Columns) -> Changes:
    """A covariate that leaves takes its options along."""
    lists = ("categorical", "splines", "shared", "time_varying")
    return {
        "covariates": chosen,
        **{field: tuple(name for name in getattr(settings, field) if name in chosen) for field in lists},
        "references": tuple(entry for entry in settings.references if entry[0] in chosen),
        "interactions": tuple(two for two in settings.interactions if set(two) <= set(chosen)),
        "strata": tuple(name for name in settings.strata if name not in chosen),
        "term": None,
    }


def _with_codes(settings: RegressionSettings, codes: Columns) -> Changes:
    """A column that changes between number and category loses what was chosen for it as the other."""
    switched = set(codes) ^ set(settings.categorical)
    return {
        "categorical": codes,
        "splines": tuple(name for name in settings.splines if name not in switched),
        "references": tuple(entry for entry in settings.references if entry[0] not in switched),
        "at": tuple(entry for entry in settings.at if entry[0] not in switched),
        "across_values": () if settings.across in switched else settings.across_values,
        "term": None,
    }


def _with_reference(references: dict[Column, Label], name: Column, level: Label | None) -> Changes:
    return {
        "references": tuple((key, value) for key, value in (references | {name: level}).items() if value is not None)
    }
