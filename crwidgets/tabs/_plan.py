"""The tab that plans a study by simulation. It needs no data."""

from typing import Any

import crstats as cr
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import Step, call, library, method
from crwidgets._settings.specialised import PlanSettings
from crwidgets._study import Study
from crwidgets.tabs._plan_model import ask_model, ask_model_options, causes, has_groups, model_call
from crwidgets.tabs._shared import SCORES, directions, named, ordering_of_scores

_PURPOSE = "The size or the power of a study that you plan, found by simulating it. This needs no data."
_GOALS = {
    "sample-size": "How many subjects do I need?",
    "power": "What power would I have?",
    "example": "What might such a study look like?",
}
_TESTS = {
    "supremum": "Two causes (supremum test)",
    "rank": "Two causes (rank test)",
    "gray": "Two groups (Gray's test)",
    "fine-gray": "Two groups (Fine–Gray regression)",
    "logrank": "Two groups' hazards (log-rank test)",
    "cox": "Two groups' hazards (Cox regression)",
    "adjusted": "Two causes, given covariates",
}
_REGRESSIONS = {"cox": "cause_specific_cox", "fine-gray": "fine_gray"}


def ask(form: Form, settings: PlanSettings, study: Study) -> None:
    form.hint("purpose", _PURPOSE)
    form.choose("show", "Question", _GOALS, radio=True)
    form.choose("test", "The study compares", _TESTS)
    ask_model(form, settings)
    if settings.show == "sample-size":
        form.choose("power", "Power wanted", {0.7: "70%", 0.8: "80%", 0.9: "90%", 0.95: "95%"})
    else:
        form.numbers("n", "Numbers of subjects in all", whole=True)
    with form.folded("More options"):
        if not has_groups(settings):
            form.choose("alternative", "The test asks", directions(*causes(settings), _ordering(settings)), radio=True)
        if settings.test == "rank":
            form.choose("scores", "Which failures should count?", SCORES)
        ask_model_options(form, settings)
        form.number("alpha", "Significance level")
        if settings.show == "sample-size":
            form.number("max_n", "Largest study to consider", whole=True)
        with form.row("replicates"):
            form.number("n_replicates", "Simulated studies", whole=True)
            form.number("rng", "Random seed", whole=True)


def analyse(settings: PlanSettings, study: Study) -> Finding:
    model = study.assign("model", model_call(settings))
    if settings.show != "sample-size" and not settings.n:
        raise cr.InputError("Give the number of subjects.")
    if settings.show == "example":
        return _example(model, settings, study)
    common = {
        "options": _options(settings),
        "term": settings.first if settings.test == "gray" else None,
        **{name: getattr(settings, name) for name in ("alpha", "n_replicates", "rng")},
    }
    test, effect = library(_REGRESSIONS.get(settings.test, f"{settings.test}_test")), _effect(settings)
    caption = f"Simulated power to show {effect}, by the number of subjects"
    if settings.show == "power":
        step = study.assign(
            "power", call("power", test, {"planned study": model}, n=list(settings.n), **common), long=True
        )
        return Finding(f"How likely is the study to show {effect}?", step, caption=caption)
    size = call("sample_size", test, model, power=settings.power, max_n=settings.max_n, **common)
    question = f"How many subjects does it take to show {effect}?"
    return Finding(question, study.assign("size", size, long=True), caption=caption)


def _options(settings: PlanSettings) -> dict[str, Any]:
    """The arguments of the test."""
    if has_groups(settings):
        of_groups: dict[str, dict[str, Any]] = {
            "gray": {"by": "group"},
            "logrank": {"by": "group", "cause": settings.first},
            "cox": {"formula": "group", "causes": settings.first},
            "fine-gray": {"formula": "group", "cause": settings.first},
        }
        return of_groups[settings.test]
    options: dict[str, Any] = {"causes": causes(settings)}
    if settings.alternative != "two-sided":
        options["alternative"] = settings.alternative
    if settings.test == "rank":
        options["scores"] = settings.scores
    if settings.test == "adjusted":
        options["at"] = {"z1": 0.5, "z2": 0.5}
    return options


def _example(model: Step, settings: PlanSettings, study: Study) -> Finding:
    n = max(settings.n)
    sample = study.assign("simulated", method(model, "sample", n, rng=settings.rng), long=n > 1_000_000)
    incidence = call("cumulative_incidence", sample, by="group" if has_groups(settings) else None)
    return Finding(
        f"What might a study of {n:,} subjects look like? (simulated)",
        study.assign("simulated_incidence", incidence),
        caption=f"Cumulative incidences in one simulated study of {n:,} subjects",
    )


def _ordering(settings: PlanSettings) -> str:
    """What a one-sided test of two causes speaks of."""
    return {"adjusted": "hazard", "rank": ordering_of_scores(settings.scores)}.get(settings.test, "incidence")


def _effect(settings: PlanSettings) -> str:
    first, second = map(named, causes(settings))
    if has_groups(settings):
        return f"that the groups differ in the {'hazard' if settings.test in ('logrank', 'cox') else 'risk'} of {first}"
    if settings.alternative == "two-sided":
        return f"that {first} and {second} differ"
    greater = settings.alternative == "greater"
    if _ordering(settings) == "hazard":
        return f"that the hazard of {first} is {'above' if greater else 'below'} that of {second}"
    return f"that {first} is {'more' if greater else 'less'} likely than {second}"
