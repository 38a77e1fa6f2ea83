"""The tab that plans a study by simulation. It needs no data."""

from typing import Any

import crstats as cr
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import Expression, Step, call, library, method
from crwidgets._settings.specialised import PlanSettings
from crwidgets._settings.values import Label, Numbers
from crwidgets._study import Study
from crwidgets.tabs._shared import SCORES, directions, one_or_list, ordering_of_scores

_GOALS = {
    "sample-size": "How many subjects do I need?",
    "power": "What power would I have?",
    "example": "What might such a study look like?",
}
_TESTS = {
    "supremum": "Two causes (supremum test)",
    "rank": "Two causes (rank test)",
    "gray": "Two groups (Gray's test)",
    "adjusted": "Two causes, given covariates",
}
_MODELS = {"piecewise": "Hazards that I give", "block-basu": "Dependent: Block–Basu", "gumbel": "Dependent: Gumbel"}


def ask(form: Form, settings: PlanSettings, study: Study) -> None:
    form.choose("show", "Question", _GOALS, radio=True)
    form.choose("test", "The study compares", _TESTS)
    _ask_model(form, settings)
    form.number("follow_up", "Length of follow-up", empty="until all have failed")
    if settings.show == "sample-size":
        form.choose("power", "Power wanted", {0.7: "70%", 0.8: "80%", 0.9: "90%", 0.95: "95%"})
    else:
        form.numbers("n", "Numbers of subjects in all", whole=True)
    with form.folded("More options"):
        if settings.test != "gray":
            ordering = {"adjusted": "hazard", "rank": ordering_of_scores(settings.scores)}.get(
                settings.test, "incidence"
            )
            form.choose("alternative", "The test asks", directions(*_names(settings), ordering), radio=True)
        if settings.test == "rank":
            form.choose("scores", "Which failures should count?", SCORES)
        if settings.test in ("supremum", "rank"):
            form.choose("model", "Model of the risks", _MODELS)
        form.number(
            "censoring_rate", "Rate of dropping out", store=lambda new: {"censoring_rate": new, "censored_share": None}
        )
        form.number(
            "censored_share",
            "Or the share censored in all (0 to 1)",
            empty="follows from the rate",
            store=lambda new: {"censoring_rate": 0, "censored_share": new},
        )
        if _model_name(settings) == "piecewise":
            form.numbers("breaks", "Hazards change at these times", empty="never")
        form.number("alpha", "Significance level")
        if settings.show == "sample-size":
            form.number("max_n", "Largest study to consider", whole=True)
        with form.row("replicates"):
            form.number("n_replicates", "Simulated studies", whole=True)
            form.number("rng", "Random seed", whole=True)


def analyse(settings: PlanSettings, study: Study) -> Finding:
    model = study.assign("model", _model(settings))
    if settings.show == "example":
        return _example(model, settings, study)
    causes = (settings.first, settings.second) if _model_name(settings) == "piecewise" else (1, 2)
    options: dict[str, Any] = {"by": "group"} if settings.test == "gray" else {"causes": causes}
    if settings.test != "gray" and settings.alternative != "two-sided":
        options["alternative"] = settings.alternative
    if settings.test == "rank":
        options["scores"] = settings.scores
    if settings.test == "adjusted":
        options["at"] = {"z1": 0.5, "z2": 0.5}
    common = {
        "options": options,
        "term": settings.first if settings.test == "gray" else None,
        **{name: getattr(settings, name) for name in ("alpha", "n_replicates", "rng")},
    }
    test, effect = library(f"{settings.test}_test"), _effect(settings)
    if settings.show == "power":
        step = study.assign(
            "power", call("power", test, {"planned study": model}, n=list(settings.n), **common), long=True
        )
        return Finding(f"How likely is the study to show {effect}?", step)
    size = call("sample_size", test, model, power=settings.power, max_n=settings.max_n, **common)
    return Finding(f"How many subjects does it take to show {effect}?", study.assign("size", size, long=True))


def _example(model: Step, settings: PlanSettings, study: Study) -> Finding:
    if not settings.n:
        raise cr.InputError("Give the number of subjects.")
    n = max(settings.n)
    sample = study.assign("simulated", method(model, "sample", n, rng=settings.rng), long=n > 1_000_000)
    incidence = call("cumulative_incidence", sample, by="group" if settings.test == "gray" else None)
    step = study.assign("simulated_incidence", incidence)
    return Finding(f"What might a study of {n:,} subjects look like? (simulated)", step)


def _model_name(settings: PlanSettings) -> str:
    return {"gray": "piecewise", "adjusted": "weibull-cox"}.get(settings.test, settings.model)


def _names(settings: PlanSettings) -> tuple[Label, Label]:
    return (settings.first, settings.second) if _model_name(settings) == "piecewise" else ("cause 1", "cause 2")


def _effect(settings: PlanSettings) -> str:
    first, second = _names(settings)
    if settings.test == "gray":
        return f"that the groups differ in {first}"
    if settings.alternative == "two-sided":
        return f"that {first} and {second} differ"
    return f"that {first} is {'more' if settings.alternative == 'greater' else 'less'} likely than {second}"


def _ask_model(form: Form, settings: PlanSettings) -> None:
    model, (first, second) = _model_name(settings), _names(settings)
    if model == "weibull-cox":
        one, two = settings.thetas
        form.hint("model", "Cause j has the hazard t^θⱼ exp(z1 + z2). The test is at z1 = z2 = 0.5.")
        with form.row("thetas"):
            form.number("theta 1", "θ₁", value=one, store=lambda new: {"thetas": (new, two)})
            form.number("theta 2", "θ₂", value=two, store=lambda new: {"thetas": (one, new)})
        return
    if model == "piecewise":
        with form.row("names"):
            form.text("first", "Main cause")
            form.text("second", "Other cause")
    for prefix, group in (("", ", control"), ("treated_", ", treated")) if settings.test == "gray" else (("", ""),):
        with form.row(f"{prefix}hazards"):
            form.numbers(f"{prefix}first_hazards", f"Hazard of {first}{group}")
            form.numbers(f"{prefix}second_hazards", f"Hazard of {second}{group}")
    periods = " Give one for each period." if settings.breaks and model == "piecewise" else ""
    form.hint("model", f"A hazard of 0.1 is 10 events per 100 person-years, if time is in years.{periods}")
    if model != "piecewise":
        form.number("dependence", "Dependence of the risks (0 for none)")


def _model(settings: PlanSettings) -> Expression:
    censoring = {name: getattr(settings, name) for name in ("censoring_rate", "follow_up", "censored_share")}

    def piecewise(first: Numbers, second: Numbers) -> Expression:
        if settings.first == settings.second or not (first and second):
            raise cr.InputError("Give each cause a name of its own, and a hazard.")
        hazards = {settings.first: one_or_list(first), settings.second: one_or_list(second)}
        return call("simulate.piecewise", hazards, breaks=settings.breaks, **censoring)

    model, first, second = _model_name(settings), settings.first_hazards, settings.second_hazards
    if settings.test == "gray":
        treated = piecewise(settings.treated_first_hazards, settings.treated_second_hazards)
        return call("simulate.groups", {"control": piecewise(first, second), "treated": treated})
    if model == "piecewise":
        return piecewise(first, second)
    if model == "weibull-cox":
        return call("simulate.weibull_cox", *settings.thetas, **censoring)
    if len(first) != 1 or len(second) != 1:
        raise cr.InputError("This model takes one hazard for each cause.")
    if model == "gumbel":
        return call("simulate.gumbel", *first, *second, settings.dependence, **censoring)
    return call("simulate.block_basu", settings.dependence, *first, *second, **censoring)
