"""The tab that compares groups: whether they differ, and by how much."""

from dataclasses import replace

from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._script import attribute, call, method
from crwidgets._settings.analyses import GroupsSettings
from crwidgets._settings.values import Columns, Label
from crwidgets._study import Study
from crwidgets.tabs import _groups_sizes as sizes
from crwidgets.tabs._shared import (
    ask_causes,
    ask_groups,
    ask_variance,
    cause_of,
    complications,
    groups_of,
    has_entry,
    has_unknown,
    joined,
    named,
    offered,
    one_or_list,
    times_of,
)
from crwidgets.tabs._shared_curves import (
    ask_limits,
    by_words,
    causes_in_words,
    causes_read,
    causes_shown,
    in_focus,
    in_percent,
    leading_time,
)

_VIEWS = {
    "gray": "Does the incidence differ? (Gray's test)",
    "logrank": "Does the hazard differ? (log-rank test)",
    "difference": "By how much do the risks differ?",
    "tradeoff": "Is one risk traded for another?",
}
_ADJUSTMENTS = {"holm": "Holm", "bonferroni": "Bonferroni", "none": "Not at all"}
_MOST_GROUPS_AT_ONCE = 12


def ask(form: Form, settings: GroupsSettings, study: Study) -> None:
    view, by = _view(settings, study), groups_of(settings.by, study)
    if not (study.groupings or by):
        raise Incomplete("No column of these rows makes groups. That takes from 2 to 50 labels, or 2 to 20 numbers.")
    views = offered(_VIEWS, {"gray": has_unknown(study), "tradeoff": len(study.causes) < 2}, view)
    form.choose("show", "Question", views, radio=True, value=view)
    if has_unknown(study):
        form.hint("unknown", "Gray's test, and the log-rank test of one cause, cannot allow for unknown causes.")
    elif view == "gray" and (reasons := complications(study) + ["late entry"] * has_entry(study)):
        form.hint("robust", f"With {joined(reasons)}, a robust test stands in for Gray's.")
    ask_groups(form, study, settings.by, "Compare the groups of")
    if view in ("difference", "tradeoff"):
        sizes.ask(form, view, settings, study)
        return
    if view == "gray":
        ask_causes(form, "Causes in the figure", settings.causes, study)
    elif not has_unknown(study):
        hazards = {cause: str(cause) for cause in study.causes} | {None: "Any event (event-free survival)"}
        form.choose("cause", "The hazard of", hazards, value=_cause(settings, study), store=_with_cause)
    with form.folded("More options"):
        if (others := [name for name in study.groupings if name not in by]) or settings.strata:
            form.several("strata", "Compare only within each (strata)", others)
        ask_limits(form)
        if view == "gray":
            form.number("rho", "Extra weight on early differences (rho)")
            form.choose("adjust", "Adjust the p-values of pairs of groups", _ADJUSTMENTS)
            ask_variance(form, study)
            form.tick("check_with_r", "Check against cmprsk in my own R")


def analyse(settings: GroupsSettings, study: Study) -> Finding:
    view = _view(settings, study)
    if not (by := groups_of(settings.by, study)):
        raise Incomplete("Tick the column whose groups you want to compare, such as the treatment.")
    if view in ("difference", "tradeoff"):
        return sizes.analyse(view, settings, study)
    within = f", within each {joined(settings.strata)}" if settings.strata else ""
    plot: dict[str, str] = {} if settings.limits == "auto" else {"limits": settings.limits}
    if view == "gray":
        return _gray(by, within, plot, settings, study)
    cause = _cause(settings, study)
    test = call("logrank_test", study.sample, one_or_list(by), cause=cause, strata=one_or_list(settings.strata))
    event = "any event" if cause is None else named(cause)
    finding = Finding(
        f"Does the hazard of {event} differ by {joined(by)}{within}?",
        study.assign("logrank", test),
        plot | (in_percent(study) if cause is None else {}),
        caption=f"{'Risk' if cause is None else 'Cumulative hazard'} of {event}{by_words(by)}",
    )
    if len(by) == 1 and (reference := study.reference(by[0])) in finding.step.value.groups[1:]:
        return in_focus(finding, study, reference=reference)
    return finding


def _gray(by: Columns, within: str, plot: dict[str, str], settings: GroupsSettings, study: Study) -> Finding:
    options = {"strata": one_or_list(settings.strata), "rho": settings.rho}
    if settings.check_with_r:
        check = call("compare_with_r", study.sample, by=one_or_list(by), **options)
        question = f"Does R give the same incidence and tests by {joined(by)}?"
        return Finding(question, study.assign("gray_in_r", check, long=True))
    options |= {"variance": settings.variance, "adjust": settings.adjust}
    step, tables = study.assign("gray", call("gray_test", study.sample, one_or_list(by), **options)), {}
    if (groups := len(step.value.groups)) > 2:
        pairs = study.assign("group_pairs", attribute(step, "pairs"), long=groups > _MOST_GROUPS_AT_ONCE)
        tables["Each pair of groups"] = pairs
    causes = causes_shown(settings.causes, study)
    finding = Finding(
        f"Does the incidence differ by {joined(by)}{within}?",
        step,
        ({"cause": one_or_list(causes)} if causes else {}) | plot | in_percent(study),
        tables,
        caption=f"Cumulative incidence of {causes_in_words(settings.causes, study)}{by_words(by)}",
    )
    time, read = None, causes_read(settings.causes, study)
    if times := times_of(settings.times, study):
        # These only choose among the times, so they stay out of the code.
        estimates = study.assign("gray_at_times", method(method(step, "_incidence"), "at", list(times)))
        time, cautions = leading_time(estimates.value, times, study)
        finding = replace(finding, cautions=cautions)
    return finding if time is None and not read else in_focus(finding, study, time=time, cause=one_or_list(read))


def _view(settings: GroupsSettings, study: Study) -> str:
    return "difference" if settings.show == "gray" and has_unknown(study) else settings.show


def _cause(settings: GroupsSettings, study: Study) -> Label | None:
    """Of the log-rank test, for which None is any."""
    return None if settings.any_cause or has_unknown(study) else cause_of(settings.cause, study)


def _with_cause(cause: Label | None) -> Changes:
    return {"cause": cause, "any_cause": cause is None}
