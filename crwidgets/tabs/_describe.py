"""The tab that describes the subjects, their follow-up and their event-free survival."""

from dataclasses import replace
from typing import Any

import crstats as cr
from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._script import call, method
from crwidgets._settings.analyses import DescribeSettings
from crwidgets._settings.values import Columns, Numbers
from crwidgets._study import Study
from crwidgets.tabs._describe_columns import proposed_columns
from crwidgets.tabs._shared import (
    ask_causes,
    ask_confidence,
    ask_groups,
    ask_times,
    groups_of,
    has_unknown,
    joined,
    named,
    offered,
    one_or_list,
    table_of_bands,
    times_of,
    unit_of,
    usable_covariates,
)
from crwidgets.tabs._shared_curves import ask_limits, by_words, in_percent, measure_of, read_at_times

_VIEWS = {
    "baseline": "The subjects at entry (Table 1)",
    "follow-up": "Length of follow-up, and event rates",
    "survival": "Event-free survival (Kaplan–Meier)",
}
_MOST_CODES = 9  # as many values as baseline_table may take for categories


def ask(form: Form, settings: DescribeSettings, study: Study) -> None:
    view = _view(settings, study)
    form.choose("show", "Show", offered(_VIEWS, {"baseline": not study.covariates}, view), radio=True, value=view)
    ask_groups(form, study, settings.by, "Separately for each", pooled=settings.pooled)
    if view == "baseline":
        _ask_baseline(form, settings, study)
        return
    if view == "survival":
        ask_times(form, study, settings.times)
    with form.folded("More options"):
        if view == "survival" and (settings.causes or not has_unknown(study)):
            ask_causes(form, "Count as events", settings.causes, study)
        whom = "an event" if view == "survival" else "the end of follow-up"
        form.numbers(
            "quantiles",
            f"Times by which these percentages reach {whom}",
            empty="for example 25, 75",
            value=[f"{100 * share:.10g}" for share in settings.quantiles],
            store=_with_percentages,
        )
        ask_limits(form)
        ask_confidence(form)


def analyse(settings: DescribeSettings, study: Study) -> Finding:
    view, by = _view(settings, study), _groups(settings, study)
    if view == "baseline":
        return _baseline(settings, study)
    common = {"by": one_or_list(by), "confidence_level": settings.confidence_level}
    plot = {"limits": settings.limits, **in_percent(study)}
    if view == "follow-up":
        step = study.assign("follow_up", call("follow_up", study.sample, **common))
        caption = f"Follow-up (reverse Kaplan–Meier){by_words(by)}"
        question = f"How long were the subjects followed{by_words(by)}?"
        finding = Finding(question, step, plot, caption=caption, has_main_table=False)
    else:
        counted = call("event_free_survival", study.sample, cause=one_or_list(settings.causes), **common)
        step, events = study.assign("survival", counted), joined([*map(named, settings.causes)])
        question = f"How likely is it to remain free of any event{by_words(by)}?"
        what = "Event-free survival"
        if step.value.censored_causes:
            question = f"What is the Kaplan–Meier curve of {events}, with other events censored{by_words(by)}?"
            what = f"Kaplan–Meier estimate of being free of {events} (other events censored)"
        finding = Finding(question, step, plot, caption=f"{what}{by_words(by)}")
        measure = measure_of(step, what, "percent", study, joined(by))
        finding = read_at_times(finding, measure, times_of(settings.times, study), study)
    tables = dict(finding.tables)
    if settings.quantiles:
        quantiles = study.assign(f"{step.name}_quantiles", method(step, "quantile", list(settings.quantiles)))
        tables[f"Quantiles of {'follow-up' if view == 'follow-up' else 'the time to an event'} ({unit_of(study)})"] = (
            quantiles
        )
    return replace(finding, tables=tables | (table_of_bands(step, study) if settings.limits == "band" else {}))


def _view(settings: DescribeSettings, study: Study) -> str:
    return "follow-up" if settings.show == "baseline" and not study.covariates else settings.show


def _groups(settings: DescribeSettings, study: Study) -> Columns:
    return groups_of(settings.by, study, pooled=settings.pooled)


def _columns(settings: DescribeSettings, study: Study) -> Columns:
    by = _groups(settings, study)
    return tuple(name for name in settings.columns if name not in by) or proposed_columns(study, by)


def _with_percentages(typed: Numbers) -> Changes:
    if not all(0 < each < 100 for each in typed):
        raise cr.InputError("Type percentages between 0 and 100, such as 25, 75.")
    return {"quantiles": tuple(round(each / 100, 12) for each in typed)}


def _ask_baseline(form: Form, settings: DescribeSettings, study: Study) -> None:
    by, chosen = _groups(settings, study), _columns(settings, study)
    form.several(
        "columns", "Characteristics", [name for name in usable_covariates(study) if name not in by], value=chosen
    )
    with form.folded("More options"):
        if numbers := [name for name in chosen if not (study.is_category(name) or study.columns.levels(name, 2))]:
            means = tuple(name for name in settings.means if name in numbers)
            form.several("means", "Give the mean and SD, in place of the median, of", numbers, value=means)
            form.number("decimals", "Decimals of the numbers", empty="automatic", whole=True)
        if by:
            form.tick("overall", "A column for all subjects")
            form.tick("differences", "Draw the standardised differences")


def _baseline(settings: DescribeSettings, study: Study) -> Finding:
    by, columns = _groups(settings, study), _columns(settings, study)
    if not columns:
        raise Incomplete("Tick the characteristics to describe, such as age and sex.")
    means = [name for name in columns if name in settings.means and not study.is_category(name)]
    numbers = [name for name in columns if name in means or study.is_number(name)]
    options: dict[str, Any] = {
        "statistic": dict.fromkeys(means, "mean") or "median",
        "continuous": one_or_list([name for name in numbers if study.columns.levels(name, _MOST_CODES)]),
        "decimals": settings.decimals,
    }
    if by:
        two = len(by) == 1 and len(study.columns.levels(by[0]) or ()) == 2
        options |= {"reference": study.reference(by[0]) if two else None, "overall": settings.overall}
    table = call("baseline_table", study.sample, list(columns), by=one_or_list(by), **options)
    step = study.assign("baseline_table", table, long=study.is_long(10 * len(columns)))
    drawn = bool(by) and settings.differences
    caption = f"{'Standardised differences in baseline' if drawn else 'Baseline'} characteristics{by_words(by)}"
    return Finding(f"Who were the subjects at entry{by_words(by)}?", step, caption=caption, has_figure=drawn)
