"""The tab that compares groups by Gray's test."""

from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._script import attribute, call
from crwidgets._settings.analyses import GroupsSettings
from crwidgets._study import Study
from crwidgets.tabs._shared import ask_causes, joined, one_or_list

_ADJUSTMENTS = {"holm": "Holm", "bonferroni": "Bonferroni", "none": "Not at all"}
_MOST_GROUPS_AT_ONCE = 12


def ask(form: Form, settings: GroupsSettings, study: Study) -> None:
    if not (study.groupings or settings.by):
        raise Incomplete("No column of these rows makes groups. That takes from 2 to 50 labels, or 2 to 20 numbers.")
    form.several("by", "Compare the groups of", study.groupings)
    ask_causes(form, "Causes in the figure", settings.causes, study)
    with form.folded("More options"):
        if others := [name for name in study.groupings if name not in settings.by] or settings.strata:
            form.several("strata", "Compare only within each (strata)", others)
        form.number("rho", "Extra weight on early differences (rho)")
        form.choose("adjust", "Adjust the p-values of pairs of groups", _ADJUSTMENTS)
        form.choose("variance", "Variance", {"aalen": "Aalen (as R's cmprsk)", "greenwood": "Greenwood"})
        form.tick("check_with_r", "Check against cmprsk in my own R")


def analyse(settings: GroupsSettings, study: Study) -> Finding:
    study.require_sample()
    if not settings.by:
        raise Incomplete("Tick the column whose groups you want to compare, such as the treatment.")
    by, options = one_or_list(settings.by), {"strata": one_or_list(settings.strata), "rho": settings.rho}
    if settings.check_with_r:
        step = study.assign("gray_in_r", call("compare_with_r", study.sample, by=by, **options), long=True)
        return Finding(f"Does R give the same incidence and tests by {joined(settings.by)}?", step)
    test = call("gray_test", study.sample, by, **options, variance=settings.variance, adjust=settings.adjust)
    step, tables = study.assign("gray", test), {}
    if (groups := len(step.value.groups)) > 2:
        pairs = study.assign("group_pairs", attribute(step, "pairs"), long=groups > _MOST_GROUPS_AT_ONCE)
        tables["Each pair of groups"] = pairs
    within = f", within each {joined(settings.strata)}" if settings.strata else ""
    question = f"Does the incidence differ by {joined(settings.by)}{within}?"
    return Finding(question, step, {"cause": one_or_list(settings.causes)} if settings.causes else {}, tables)
