"""The Regression tab's model: its controls, its formula and its fit."""

import keyword
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

from crwidgets._form import Changes, Form
from crwidgets._script import Step, call, quote
from crwidgets._settings.analyses import Model, RegressionSettings
from crwidgets._settings.values import Column, Columns, Label
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    ask_confidence,
    cause_of,
    code_cautions,
    complications,
    one_or_list,
    reference_of,
    usable_covariates,
)

MODELS = {
    "cox": "Each cause's hazard (Cox)",
    "fine-gray": "One cause's incidence (Fine–Gray)",
}
_TIME_FUNCTIONS = {"log": "log of time", "identity": "time", "sqrt": "square root of time"}
_MOST_TO_PAIR = 20
_PASSES_PER_COVARIATE = 30


def is_category(name: Column, settings: RegressionSettings, study: Study) -> bool:
    return name in (
        *settings.categorical,
        *dict(settings.references),
        *strata(settings),
    ) or study.is_category(name)


def strata(settings: RegressionSettings) -> Columns:
    return settings.strata if settings.model == "cox" else settings.fine_gray_strata


def ask_covariates(form: Form, settings: RegressionSettings, study: Study) -> None:
    if (usable := usable_covariates(study)) or settings.covariates:
        form.several(
            "covariates", "Covariates", usable, value=settings.covariates, store=partial(_with_covariates, settings)
        )
    # Types and reference levels belong to the Variables tab. Any that were set here stay in sight until undone.
    if settings.categorical:
        label = "Numbers that are codes of categories"
        form.several("categorical", label, settings.categorical, store=partial(_with_codes, settings))
    references = dict(settings.references)
    for at, (name, level) in enumerate(references.items()):
        form.choose(
            f"reference {at}",
            f"Reference level of {name}",
            {None: "(as in the Variables tab)"} | {each: str(each) for each in study.columns.levels(name) or ()},
            value=level,
            store=partial(_with_reference, references, name),
        )


def straight_numbers(settings: RegressionSettings, study: Study) -> list[Column]:
    """The covariates that have one effect for each step of 1."""
    return [
        name for name in settings.covariates if not (is_category(name, settings, study) or name in settings.splines)
    ]


def cautions(settings: RegressionSettings, study: Study) -> tuple[str, ...]:
    return code_cautions(straight_numbers(settings, study), study)


def ask_model_options(form: Form, settings: RegressionSettings, study: Study, models: Sequence[Model]) -> None:
    chosen = settings.covariates
    bendable = [name for name in chosen if not (study.columns.levels(name, 5) or is_category(name, settings, study))]
    if bendable or settings.splines:
        form.several("splines", "Let the effect bend (spline)", bendable)
    if 1 < len(chosen) <= _MOST_TO_PAIR:
        form.several("interactions", "Interactions", {two: f"{two[0]} × {two[1]}" for two in combinations(chosen, 2)})
    layers = tuple(dict.fromkeys(name for kind in models for name in strata(replace(settings, model=kind))))
    if (others := [name for name in study.groupings if name not in chosen]) or layers:
        form.several(
            "strata",
            "A baseline hazard for each (strata)",
            others,
            value=layers,
            store=lambda new: {"strata": new, "fine_gray_strata": new},
        )
    if "cox" in models:
        if chosen:
            form.several("shared", "One effect for all causes (Cox)", chosen)
        form.choose("ties", "Tied times", {"efron": "Efron", "breslow": "Breslow"})
        if not complications(study):
            form.tick("robust", "Robust standard errors (Cox)")
    if "fine-gray" in models:
        if study.groupings or settings.censoring_groups:
            form.several("censoring_groups", "Censoring differs by (Fine–Gray)", study.groupings)
        if chosen:
            form.several("time_varying", "Let the effect change with time (Fine–Gray)", chosen)
        if settings.time_varying:
            form.choose("time_function", "In proportion to the", _TIME_FUNCTIONS)
    ask_confidence(form)


def fit(settings: RegressionSettings, study: Study) -> Step:
    options: dict[str, Any] = {"confidence_level": settings.confidence_level}
    if settings.model == "cox":
        name, function = "cox", "cause_specific_cox"
        shared = one_or_list([str(column) for column in settings.shared])
        own = {"strata": one_or_list(settings.strata), "shared": shared, "robust": settings.robust or None}
        options = {"ties": settings.ties, **own, **options}
    else:
        name = function = "fine_gray"
        varying = {_term(column, settings, study): settings.time_function for column in settings.time_varying}
        options = {**fine_gray_options(settings, study), "time_varying": varying or None, **options}
    fitted = call(function, study.sample, formula(settings, study), **options)
    return study.assign(name, fitted, long=is_long(settings, study, 50 if options.get("time_varying") else 1))


def is_long(settings: RegressionSettings, study: Study, fits: float) -> bool:
    return study.is_long(_PASSES_PER_COVARIATE * (len(settings.covariates) + 1) * fits)


def fine_gray_options(settings: RegressionSettings, study: Study) -> dict[str, Any]:
    return {
        "cause": cause_of(settings.cause, study),
        "strata": one_or_list(settings.fine_gray_strata),
        "censoring_groups": one_or_list(settings.censoring_groups),
    }


def formula(settings: RegressionSettings, study: Study) -> str:
    terms = [_term(name, settings, study) for name in settings.covariates]
    terms += [":".join(_term(name, settings, study) for name in two) for two in settings.interactions]
    return " + ".join(terms) or "1"


def bare_term(name: Column, settings: RegressionSettings, study: Study) -> str:
    """A column as a formula spells it, with its spline but without a word on its levels."""
    plain = isinstance(name, str) and name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    column = str(name) if plain else f"`{str(name).replace('`', '``')}`"
    return f"cr({column}, df=3)" if name in settings.splines and not is_category(name, settings, study) else column


def _term(name: Column, settings: RegressionSettings, study: Study) -> str:
    column = bare_term(name, settings, study)
    if (reference := reference_of(name, settings.references, study)) is not None:
        return f"C({column}, reference={quote(reference) if isinstance(reference, str) else reference})"
    return f"C({column})" if name in settings.categorical else column


def _with_covariates(settings: RegressionSettings, chosen: Columns) -> Changes:
    """A covariate that leaves takes its options along."""
    lists = ("categorical", "splines", "shared", "time_varying")
    return {
        "covariates": chosen,
        "show": settings.show,
        **{field: tuple(name for name in getattr(settings, field) if name in chosen) for field in lists},
        "references": tuple(entry for entry in settings.references if entry[0] in chosen),
        "per": tuple(entry for entry in settings.per if entry[0] in chosen),
        "interactions": tuple(two for two in settings.interactions if set(two) <= set(chosen)),
        "strata": tuple(name for name in settings.strata if name not in chosen),
        "fine_gray_strata": tuple(name for name in settings.fine_gray_strata if name not in chosen),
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
