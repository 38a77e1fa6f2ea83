"""The tab that compares causes within one sample."""

from dataclasses import replace
from typing import Any

from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import Step, attribute, call, data_frame, method
from crwidgets._settings.analyses import CompareSettings
from crwidgets._settings.values import Column, Label
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    METHODS,
    SCORES,
    ask_causes,
    ask_confidence,
    ask_direction,
    ask_pair,
    ask_question,
    ask_resampling,
    cause_of,
    complications,
    direction_options,
    direction_question,
    directions,
    has_entry,
    joined,
    named,
    offered,
    ordering_of_scores,
    pair,
    period,
)
from crwidgets.tabs._shared_curves import in_percent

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
_WEIGHTS = {"balanced": "Balanced (recommended)", "incidence": "As the incidence does"}
_MOST_STEPS = 5  # a number with no more values than this makes groups, and has no neighbourhoods
_TABULATED_SCORES = ("sign", "wilcoxon", "early", "late", "middle")


def ask(form: Form, settings: CompareSettings, study: Study) -> None:
    study.require_sample()
    complicated = complications(study)
    tests = offered(_TESTS, {"independence": bool(complicated)}, settings.test)
    form.choose("test", "What do you want to test?", tests, radio=True)
    form.hint("pooled", "These tests take all subjects together, whatever their group.")
    if complicated:
        form.hint("refused", f"Whether the mix of causes changes cannot be tested with {joined(complicated)}.")
    if settings.test == "all-pairs":
        ask_causes(form, "Causes", settings.causes, study)
    elif settings.test == "independence":
        cause = cause_of(settings.first, study)
        form.choose("first", "Cause, against all others", study.causes, value=cause)
        form.choose("trend", "Question", _trends(cause), radio=True, store=lambda new: {"trend": new, "first": cause})
        form.choose("kind", "Look for", _DEPENDENCE)
    else:
        causes = pair(settings, study)
        ask_pair(form, causes, study)
        if settings.test == "supremum":
            ask_direction(form, settings, causes, study)
        else:
            ask_question(form, _rank_questions(settings, study), causes)
            form.choose("scores", "Which failures should count?", SCORES)
    with form.folded("More options"):
        if settings.test != "independence":
            _ask_near(form, settings, study)
        if settings.test == "supremum" and not _needs_incidence(settings, study):
            form.choose("weight", "How the test weighs times", _WEIGHTS)
        inexact = bool(complicated or _near(settings, study))
        form.choose("method", "How the p-value is found", offered(METHODS, {"exact": inexact}, settings.method))
        if settings.method in ("auto", "resample"):
            ask_resampling(form)
        scaled = settings.test == "supremum" or (settings.test, settings.scores) == ("rank", "middle")
        if scaled and not (inexact and settings.standardize):
            form.tick("standardize", "Standardise (untick only to match the original papers)")
        if (
            settings.test == "rank"
            and settings.scores in _TABULATED_SCORES
            and (settings.critical_values or not inexact)
        ):
            form.tick("critical_values", "Tabulate exact critical values")
        if (settings.test, settings.scores) == ("rank", "early"):
            form.numbers("power_at", "Power of a new study with so many subjects", empty="for example 200", whole=True)
            ask_confidence(form)


def analyse(settings: CompareSettings, study: Study) -> Finding:
    finding, whom = _answer(settings, study), ""
    for name, value in _near(settings, study).items():
        whom += f", among subjects with {name} near {value:,.10g}"
    if study.group in study.groupings:
        whom += f", with all groups of {study.group} pooled"
    return replace(finding, question=f"{finding.question[:-1]}{whom}?", caption=finding.caption + whom)


def _answer(settings: CompareSettings, study: Study) -> Finding:
    def test(name: str, function: str, causes: Any, **options: Any) -> Step:
        if near := _near(settings, study):
            options |= {"near": near, "bandwidth": settings.near_width}
        options["method"] = settings.method
        if settings.method in ("auto", "resample"):
            options |= {"n_resamples": settings.n_resamples, "rng": settings.rng}
        arguments = [] if causes is None else [causes]
        long = study.is_long_test(settings.method, settings.n_resamples)
        return study.assign(name, call(function, study.sample, *arguments, **options), long=long)

    if settings.test == "all-pairs":
        step = test("all_causes", "compare_causes", list(settings.causes) or None)
        pairs = {"Each pair, with adjusted p-values": study.assign("cause_pairs", attribute(step, "pairs"))}
        every = joined([*map(named, settings.causes or study.causes)])
        return Finding(f"Do {every} differ in their risk?", step, tables=pairs, caption=f"Comparison of {every}")
    if settings.test == "independence":
        cause = cause_of(settings.first, study)
        step = test("independence", "independence_test", cause, kind=settings.kind, alternative=settings.trend)
        return Finding(
            _trends(cause)[settings.trend], step, caption=f"Share of {named(cause)} among the events, over time"
        )

    causes = pair(settings, study)
    compared = f"Comparison of {named(causes[0])} with {named(causes[1])}"
    if settings.test == "supremum":
        options = direction_options(settings)
        options["weight"] = "incidence" if _needs_incidence(settings, study) else settings.weight
        step = test("supremum", "supremum_test", causes, **options, standardize=settings.standardize)
        return Finding(
            direction_question(settings, causes, study),
            step,
            in_percent(study),
            caption=f"{compared}{period(settings.interval, study)} by the supremum test",
        )
    standardize = settings.standardize or settings.scores != "middle"
    options = {"scores": settings.scores, "alternative": settings.alternative, "standardize": standardize}
    if settings.scores == "early":
        options["confidence_level"] = settings.confidence_level
    step, tables = test("rank", "rank_test", causes, **options), {}
    if settings.critical_values and settings.scores in _TABULATED_SCORES:
        values = call("rank_critical_values", int(sum(step.value.n_event)), scores=settings.scores)
        tables["Critical values without ties or censoring"] = study.assign("critical_values", values)
    if settings.power_at and settings.scores == "early":
        powers = [method(step, "approximate_power", n) for n in settings.power_at]
        table = data_frame({"subjects": list(settings.power_at), "power": powers})
        tables["Approximate power at the observed effect"] = study.assign("rank_power", table)
    return Finding(
        _rank_questions(settings, study)[settings.alternative],
        step,
        tables=tables,
        caption=f"{compared} by a rank test",
    )


def _needs_incidence(settings: CompareSettings, study: Study) -> bool:
    """Under delayed entry, the balanced weight would answer a question about hazards."""
    return direction_options(settings).get("ordering") == "incidence" and has_entry(study)


def _near(settings: CompareSettings, study: Study) -> dict[Column, Any]:
    if settings.near is None or settings.test == "independence":
        return {}
    value = settings.near_value
    return {settings.near: study.columns.typical(settings.near, False) if value is None else value}


def _ask_near(form: Form, settings: CompareSettings, study: Study) -> None:
    guide = study.columns
    numbers = [name for name in study.covariates if guide.is_numeric(name) and not guide.levels(name, _MOST_STEPS)]
    if numbers or settings.near is not None:
        form.choose(
            "near",
            "Only among subjects near one value of",
            {None: "(all subjects)"} | {name: str(name) for name in numbers},
            store=lambda name: {"near": name, "near_value": None, "near_width": None},
        )
    for value in _near(settings, study).values():
        with form.row("near"):
            form.number("near_value", "Near", value=value)
            form.number("near_width", "Give or take", empty="automatic")


def _rank_questions(settings: CompareSettings, study: Study) -> dict[str, str]:
    return directions(*pair(settings, study), ordering_of_scores(settings.scores, delayed_entry=has_entry(study)))


def _trends(cause: Label) -> dict[str, str]:
    return {
        "two-sided": f"Does the share of {named(cause)} change with time?",
        "greater": f"Does the share of {named(cause)} grow with time?",
        "less": f"Does the share of {named(cause)} shrink with time?",
    }
