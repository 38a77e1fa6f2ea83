"""The tab that compares causes within one sample."""

from typing import Any

from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import Step, attribute, call, data_frame, method
from crwidgets._settings.analyses import CompareSettings
from crwidgets._settings.values import Label
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    METHODS,
    SCORES,
    ask_causes,
    ask_direction,
    ask_pair,
    ask_resampling,
    direction_options,
    direction_question,
    directions,
    first_cause,
    joined,
    named,
    ordering_of_scores,
    pair,
)

START = "Run the test"
_TESTS = {
    "supremum": "Two causes, by their largest gap (supremum test)",
    "rank": "Two causes, by a weighted count (rank test)",
    "all-pairs": "All causes, and every pair",
    "independence": "Whether the mix of causes changes with time",
}
_DEPENDENCE = {
    "concordance": "Any steady trend (concordance)",
    "quadrant": "Later than average (quadrant)",
    "right-tail": "Among late failures (right tail)",
    "left-tail": "Among early failures (left tail)",
}
_TABULATED_SCORES = ("sign", "wilcoxon", "early", "late", "middle")


def ask(form: Form, settings: CompareSettings, study: Study) -> None:
    study.require_sample()
    form.choose("test", "What do you want to test?", _TESTS, radio=True)
    if settings.test == "all-pairs":
        ask_causes(form, "Causes", settings.causes, study)
    elif settings.test == "independence":
        cause = first_cause(settings.first, study)
        form.choose("first", "Cause, against all others", study.causes, value=cause)
        form.choose("trend", "Question", _trends(cause), radio=True)
        form.choose("kind", "Look for", _DEPENDENCE)
    else:
        causes = pair(settings, study)
        ask_pair(form, causes, study)
        if settings.test == "supremum":
            ask_direction(form, settings, causes, study)
        else:
            form.choose("alternative", "Question", _rank_questions(settings, study), radio=True)
            form.choose("scores", "Which failures should count?", SCORES)
    with form.folded("More options"):
        form.choose("method", "How the p-value is found", METHODS)
        if settings.method in ("auto", "resample"):
            ask_resampling(form)
        if settings.test == "supremum" or (settings.test, settings.scores) == ("rank", "middle"):
            form.tick("standardize", "Standardise (untick only to match the original papers)")
        if settings.test == "rank" and settings.scores in _TABULATED_SCORES:
            form.tick("critical_values", "Tabulate exact critical values")
        if (settings.test, settings.scores) == ("rank", "early"):
            form.numbers("power_at", "Power of a new study with so many subjects", empty="for example 200", whole=True)


def analyse(settings: CompareSettings, study: Study) -> Finding:
    def test(name: str, function: str, causes: Any, **options: Any) -> Step:
        options["method"] = settings.method
        if settings.method in ("auto", "resample"):
            options |= {"n_resamples": settings.n_resamples, "rng": settings.rng}
        arguments = [] if causes is None else [causes]
        long = study.is_long_test(settings.method, settings.n_resamples)
        return study.assign(name, call(function, study.sample, *arguments, **options), long=long)

    if settings.test == "all-pairs":
        step = test("all_causes", "compare_causes", list(settings.causes) or None)
        pairs = {"Each pair, with adjusted p-values": study.assign("cause_pairs", attribute(step, "pairs"))}
        return Finding(
            f"Do {joined([*map(named, settings.causes or study.causes)])} differ in their risk?", step, tables=pairs
        )
    if settings.test == "independence":
        cause = first_cause(settings.first, study)
        step = test("independence", "independence_test", cause, kind=settings.kind, alternative=settings.trend)
        return Finding(_trends(cause)[settings.trend], step)

    causes = pair(settings, study)
    if settings.test == "supremum":
        options = direction_options(settings)
        if options.get("ordering") == "incidence" and _has_entry(study):
            options["weight"] = "incidence"  # the default weight would answer a question about hazards
        step = test("supremum", "supremum_test", causes, **options, standardize=settings.standardize)
        return Finding(direction_question(settings, causes, study), step)
    standardize = settings.standardize or settings.scores != "middle"
    options = {"scores": settings.scores, "alternative": settings.alternative, "standardize": standardize}
    step, tables = test("rank", "rank_test", causes, **options), {}
    if settings.critical_values and settings.scores in _TABULATED_SCORES:
        values = call("rank_critical_values", int(sum(step.value.n_event)), scores=settings.scores)
        tables["Critical values without ties or censoring"] = study.assign("critical_values", values)
    if settings.power_at and settings.scores == "early":
        powers = [method(step, "approximate_power", n) for n in settings.power_at]
        table = data_frame({"subjects": list(settings.power_at), "power": powers})
        tables["Approximate power at the observed effect"] = study.assign("rank_power", table)
    return Finding(_rank_questions(settings, study)[settings.alternative], step, tables=tables)


def _has_entry(study: Study) -> bool:
    return "entry" in study.sample.value.columns


def _rank_questions(settings: CompareSettings, study: Study) -> dict[str, str]:
    return directions(*pair(settings, study), ordering_of_scores(settings.scores, delayed_entry=_has_entry(study)))


def _trends(cause: Label) -> dict[str, str]:
    return {
        "two-sided": f"Does the share of {named(cause)} change with time?",
        "greater": f"Does the share of {named(cause)} grow with time?",
        "less": f"Does the share of {named(cause)} shrink with time?",
    }
