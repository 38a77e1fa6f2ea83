"""By how much groups differ, crudely or adjusted, and whether they trade one risk for another."""

from dataclasses import replace
from typing import Any

from crwidgets._estimates import Measure, Scale
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._script import Step, call, method
from crwidgets._settings.analyses import GroupsSettings
from crwidgets._settings.values import Column, Label
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    ask_causes,
    ask_confidence,
    ask_pair,
    ask_resampling,
    ask_times,
    code_cautions,
    groups_of,
    has_entry,
    interval_argument,
    joined,
    named,
    offered,
    one_or_list,
    pair,
    table_of_bands,
    times_in_words,
    times_of,
    unit_of,
    usable_covariates,
)
from crwidgets.tabs._shared_curves import (
    ask_limits,
    causes_in_words,
    causes_read,
    causes_shown,
    in_percent,
    leading_time,
    measure_of,
    one_time,
)

_ESTIMATORS = {
    "standardized": "A model of the outcomes (standardisation)",
    "weighted": "A model of who is in which group (propensity weights)",
    "doubly-robust": "Both, of which one must be right (doubly robust)",
}
_CURVES = {"incidence": "Each group's risk", "difference": "Difference in risk", "ratio": "Ratio of risks"}
_CHECKS = {"balance": "Balance of the covariates", "overlap": "Overlap of the groups"}
_MEASURES = {"risk": "Risks", "difference": "Differences", "ratio": "Ratios", "time-lost": "Time lost"}
_SCALES = {"risk": "Risks by one time", "time-lost": "Time lost up to one time", "curves": "Risks at all times"}
_CENSORING = {"by-group": "May differ between the groups", "pooled": "Is alike in all groups"}
_PASSES_PER_COVARIATE = 100


def ask(form: Form, view: str, settings: GroupsSettings, study: Study) -> None:
    by, adjusted = groups_of(settings.by, study), _covariates(settings, study)
    if view == "difference":
        ask_times(form, study, settings.times, "Compare at these times")
        figures = _CURVES | (_CHECKS if adjusted else {})
        form.choose("draw", "Figure", figures, value=_figure(settings, study))
    else:
        ask_pair(form, pair(settings, study), study)
        form.choose("scale", "Compare the groups' differences in", _SCALES)
        if settings.scale != "curves":
            form.number("time", f"That time ({unit_of(study)})", empty="type a time", value=_time(settings, study))
        form.hint("beforehand", "The p-value holds only if the time was chosen before looking at the curves.")
    with form.folded("Adjust for differences at entry"):
        others = [name for name in usable_covariates(study) if name not in by]
        form.several("adjust_for", "Adjust for", others, value=tuple(adjusted))
        form.hint("confounders", "Tick only what was known before the group was decided.")
        if adjusted:
            late = dict.fromkeys(("weighted", "doubly-robust"), has_entry(study))
            form.choose("estimator", "By means of", offered(_ESTIMATORS, late, settings.estimator), radio=True)
            if has_entry(study):
                form.hint("late", "Propensity weights cannot allow for late entry.")
            if settings.estimator == "doubly-robust":
                form.choose("censoring", "Censoring", _CENSORING)
    with form.folded("More options"):
        if len(by) == 1 and (levels := study.columns.levels(by[0])):
            form.choose(
                "reference",
                "Reference group",
                levels,
                value=next(each for each in (_reference(settings, study), levels[0]) if each is not None),
                store=lambda new: study.with_reference(by[0], new),
            )
        if view == "difference":
            ask_causes(form, "Causes in the figure", settings.causes, study)
            if times_of(settings.times, study):
                form.several("measures", "Tables", _MEASURES)
            if _figure(settings, study) in _CURVES:
                ask_limits(form)
        elif settings.scale == "curves":
            form.interval("interval", f"Period ({unit_of(study)})", study.last_time)
            ask_resampling(form)
        ask_confidence(form)


def analyse(view: str, settings: GroupsSettings, study: Study) -> Finding:
    by, adjusted = groups_of(settings.by, study), _covariates(settings, study)
    if view == "tradeoff" and settings.scale != "curves" and _time(settings, study) is None:
        raise Incomplete("Type the time at which the groups are to be compared.")
    options: dict[str, Any] = {"reference": _reference(settings, study), "adjust_for": adjusted or None}
    if adjusted and settings.estimator != "standardized":
        options["estimator"] = settings.estimator
    if options.get("estimator") == "doubly-robust":
        options["censoring"] = settings.censoring
    made = call("compare_groups", study.sample, one_or_list(by), **options, confidence_level=settings.confidence_level)
    step = study.assign("comparison", made, long=study.is_long(_PASSES_PER_COVARIATE * len(adjusted)))
    how = f"by {joined(by)}, {_adjustment(settings, study)}"
    finding = (_differences if view == "difference" else _tradeoff)(step, how, settings, study)
    return replace(finding, cautions=finding.cautions + code_cautions(adjusted, study))


def _differences(comparison: Step, how: str, settings: GroupsSettings, study: Study) -> Finding:
    times = times_of(settings.times, study)
    tables: dict[str, Step] = {}
    measures: dict[Step, Measure] = {}

    def tabulate(caption: str, table: Step, name: str, scale: Scale) -> None:
        tables[f"{caption}, {_adjustment(settings, study)}"] = table
        measures[table] = measure_of(comparison, name, scale, study, joined(comparison.value.by))

    time, cautions = None, tuple[str, ...]()
    if times:
        when, against = times_in_words(times, study), _against(comparison)
        risks = study.assign("comparison_at_times", method(comparison, "at", list(times)))
        time, cautions = leading_time(risks.value, times, study)
        if "risk" in settings.measures:
            tabulate(f"Risks by {when}", risks, "Risk", "percent")
        if "difference" in settings.measures:
            differences = study.assign("risk_difference", method(comparison, "difference", list(times)))
            tabulate(f"Differences in risk by {when}, {against}", differences, "Difference in risk", "points")
        if "ratio" in settings.measures:
            ratios = study.assign("risk_ratio", method(comparison, "ratio", list(times)))
            tabulate(f"Ratios of the risks by {when}, {against}", ratios, "Risk ratio", "ratio")
        if time is not None and "time-lost" in settings.measures:
            lost = study.assign("time_lost_difference", method(comparison, "time_lost", time))
            name = "Difference in mean time lost" + f", {study.unit}" * bool(study.unit)
            tabulate(f"Differences in time lost up to {times_in_words((time,), study)}, {against}", lost, name, "plain")

    step, read = comparison, causes_read(settings.causes, study)
    if time is not None or read:
        step = study.assign("comparison_in_focus", method(comparison, "focus", time=time, cause=one_or_list(read)))
    question = f"By how much do the risks differ {how}?"
    finding = Finding(question, step, {}, tables, cautions, measures=measures, has_main_table=not measures)
    return _with_figure(finding, comparison, how, settings, study)


def _with_figure(finding: Finding, comparison: Step, how: str, settings: GroupsSettings, study: Study) -> Finding:
    figure, causes = _figure(settings, study), causes_shown(settings.causes, study)
    if figure in _CHECKS:
        caption = {
            "balance": "Standardised differences between the groups, before and after weighting by the propensity",
            "overlap": "Propensities in each group",
        }
        return replace(finding, caption=caption[figure], plot=f"plot_{figure}")
    if settings.limits == "band":
        finding = replace(finding, tables=finding.tables | table_of_bands(comparison, study, kind=figure))
    plot = {"kind": figure, "cause": one_or_list(causes), "limits": settings.limits}
    what = {"incidence": "Cumulative", "difference": "Difference in the cumulative", "ratio": "Ratio of the cumulative"}
    title = f"{what[figure]} incidence of {causes_in_words(settings.causes, study)}, {how}"
    if figure == "incidence":
        return replace(finding, plot_options=plot | in_percent(study), caption=title)
    plot |= in_percent(study) if figure == "difference" else {}
    return replace(finding, plot_options=plot, caption=f"{title}, {_against(comparison)}")


def _tradeoff(comparison: Step, how: str, settings: GroupsSettings, study: Study) -> Finding:
    causes, time = pair(settings, study), _time(settings, study)
    first, second = map(named, causes)
    if settings.scale == "curves" or time is None:
        options = {"interval": interval_argument(settings.interval), "n_resamples": settings.n_resamples}
        tested = method(comparison, "test_causes", causes, **options, rng=settings.rng)
        test = study.assign("tradeoff", tested, long=settings.n_resamples > 100_000 or study.is_long(200))
        return Finding(
            f"Over time, do the groups differ by as much in the risk of {first} as in that of {second}, {how}?",
            test,
            in_percent(study),
            caption=f"The groups' difference in the risk of {first} minus that in the risk of {second}, {how}",
        )
    when = times_in_words((time,), study)
    if settings.scale == "risk":
        at, plot = {"time": time}, in_percent(study)
        measure = f"the risk of {first} and of {second} by {when}"
    else:
        at, plot = {"horizon": time}, {}
        measure = f"the time lost to {first} and to {second} up to {when}"
    test = study.assign("tradeoff", method(comparison, "test_causes", causes, **at))
    return Finding(
        f"Are the groups' differences in {measure} equal, {how}?",
        study.assign("comparison_in_focus", method(comparison, "focus", time=time)),
        {"causes": causes, **at, **plot},
        {"Test of equal differences": test},
        caption=f"Differences in {measure}, {how}, {_against(comparison)}",
        headline=test,
        plot="plot_tradeoff",
    )


def _covariates(settings: GroupsSettings, study: Study) -> list[Column]:
    return [name for name in settings.adjust_for if name not in groups_of(settings.by, study)]


def _adjustment(settings: GroupsSettings, study: Study) -> str:
    return f"adjusted for {joined(adjusted)}" if (adjusted := _covariates(settings, study)) else "unadjusted"


def _reference(settings: GroupsSettings, study: Study) -> Label | None:
    by = groups_of(settings.by, study)
    return study.reference(by[0]) if len(by) == 1 else None


def _against(comparison: Step) -> str:
    by, reference = comparison.value.by, comparison.value.reference
    return f"against {by[0]} = {reference}" if len(by) == 1 else f"against {reference}"


def _figure(settings: GroupsSettings, study: Study) -> str:
    return settings.draw if settings.draw in _CURVES or _covariates(settings, study) else "incidence"


def _time(settings: GroupsSettings, study: Study) -> float | None:
    return one_time(settings.time, settings.times, study)
