"""The tab of cumulative incidence, cause-specific hazards and time lost."""

from dataclasses import replace
from typing import Any

from crstats.core._at_risk import reading_time
from crwidgets._columns import round_to
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._script import Step, call
from crwidgets._settings.analyses import IncidenceSettings
from crwidgets._settings.values import Columns, Labels
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    ask_causes,
    ask_confidence,
    ask_groups,
    ask_times,
    ask_variance,
    groups_of,
    has_unknown,
    joined,
    offered,
    one_or_list,
    table_at,
    table_of_bands,
    times_in_words,
    times_of,
    unit_of,
)
from crwidgets.tabs._shared_curves import (
    LIMITS,
    by_words,
    causes_in_words,
    causes_shown,
    in_percent,
    measure_of,
    one_time,
    read_at_times,
)

_VIEWS = {
    "curves": "How likely is each outcome by a given time? (incidence)",
    "stacked": "The same, stacked",
    "hazard": "When is the risk highest? (hazard)",
    "cumulative-hazard": "Cumulative hazard",
    "time-lost": "How much time is lost to each outcome?",
}
_MOST_CAUSES_READ = 3  # of more, a reading names the most frequent
_MOST_TIMES = 100  # in a paper's table
_MOST_GROUPS_TESTED = 12


def ask(form: Form, settings: IncidenceSettings, study: Study) -> None:
    refused = dict.fromkeys(("hazard", "cumulative-hazard"), has_unknown(study))
    form.choose("show", "Show", offered(_VIEWS, refused, settings.show), radio=True)
    if has_unknown(study):
        form.hint("unknown", "The curves of hazards cannot allow for unknown causes.")
    if settings.show == "time-lost":
        horizon = one_time(settings.horizon, settings.times, study)
        form.number("horizon", f"Up to this time ({unit_of(study)})", empty="type a time", value=horizon)
    else:
        ask_times(form, study, settings.times)
    ask_causes(form, "Causes in the figure", settings.causes, study)
    ask_groups(form, study, settings.by, "Separately for each", pooled=settings.pooled)
    with form.folded("More options"):
        if settings.show != "time-lost":
            limits = {key: words for key, words in LIMITS.items() if key != "band" or _is_incidence(settings)}
            form.choose("limits", "Confidence limits", limits, value=_limits(settings))
        ask_confidence(form)
        if _is_incidence(settings):
            _ask_incidence_options(form, settings, study)
        elif settings.show == "hazard":
            form.number("bandwidth", f"Smoothing bandwidth ({unit_of(study)})", empty="automatic")


def _ask_incidence_options(form: Form, settings: IncidenceSettings, study: Study) -> None:
    by, times = _groups(settings, study), times_of(settings.times, study)
    if by and has_unknown(study):
        form.hint("untested", "With unknown causes, only the Compare groups tab has p-values.")
    elif by:
        form.tick("pvalue", "Show the p-value between the groups")
        others = [name for name in study.groupings if name not in by]
        if times and settings.pvalue and (others or settings.strata):
            form.several("strata", "Test only within each (strata)", others)
    form.choose("risk_table", "Numbers at risk", {None: "If they fit", True: "Show", False: "Hide"})
    if times:
        form.choose("decimals", "Decimals of the table's percentages", range(4))
    ask_variance(form, study)


def analyse(settings: IncidenceSettings, study: Study) -> Finding:
    by, causes = _groups(settings, study), causes_shown(settings.causes, study)
    common = {"by": one_or_list(by), "confidence_level": settings.confidence_level}
    whose, plot = f"{causes_in_words(settings.causes, study)}{by_words(by)}", {"cause": one_or_list(causes)}
    if settings.show == "time-lost":
        if (horizon := one_time(settings.horizon, settings.times, study)) is None:
            raise Incomplete("Type the time up to which the losses are to be counted.")
        step = study.assign("time_lost", call("time_lost", study.sample, horizon, **common))
        until = f"up to {times_in_words((horizon,), study)}"
        question = f"How much time is lost, {until}, to each outcome{by_words(by)}?"
        return Finding(question, step, plot, caption=f"Mean time lost, {until}, to {whose}")

    plot["limits"] = _limits(settings)
    if _is_incidence(settings):
        curves = call("cumulative_incidence", study.sample, **common, variance=settings.variance)
        step = study.assign("incidence", curves)
        plot = {"kind": settings.show, **plot, "risk_table": settings.risk_table, "pvalue": settings.pvalue}
        finding = Finding(
            f"How likely is each outcome over time{by_words(by)}?",
            step,
            plot | in_percent(study),
            table_of_bands(step, study) if settings.limits == "band" else {},
            caption=f"Cumulative incidence of {whose}",
        )
        return _with_table(finding, causes, settings, study)

    step = study.assign("hazard", call("cause_specific_hazard", study.sample, **common, bandwidth=settings.bandwidth))
    kind = "smoothed" if settings.show == "hazard" else "cumulative"
    question = "When is the risk of each outcome highest" if kind == "smoothed" else "How does each hazard add up"
    caption = f"{kind.capitalize()} cause-specific hazard of {whose}"
    finding = Finding(f"{question}{by_words(by)}?", step, {"kind": kind, **plot}, caption=caption)
    rate = f" per {(study.unit or 'unit of time').removesuffix('s')}" * (kind == "smoothed")
    measure = measure_of(step, f"{kind.capitalize()} hazard{rate}", "plain", study, joined(by))
    return read_at_times(finding, measure, times_of(settings.times, study), study, kind=kind)


def _with_table(finding: Finding, causes: Labels, settings: IncidenceSettings, study: Study) -> Finding:
    """The paper's table leads: at the chosen times, or else where the curves' own reading would be of other causes."""
    curves, chosen = finding.step, times_of(settings.times, study)
    at_times, shown = table_at(curves, chosen, study), causes or study.causes
    crowded = study.cause in shown and len(shown) > _MOST_CAUSES_READ
    if not shown or len(chosen) > _MOST_TIMES or not (chosen or crowded or len(shown) < len(study.causes)):
        return replace(finding, tables=at_times | finding.tables)

    times = chosen or (round_to(reading_time(curves.value._tables), 15),)
    by = _groups(settings, study)
    test = settings.pvalue and len(curves.value.groups) <= _MOST_GROUPS_TESTED and not has_unknown(study)
    strata = [name for name in settings.strata if name not in by] if by and test and chosen else []
    options: dict[str, Any] = {"test": test or not by, "strata": one_or_list(strata), "decimals": settings.decimals}
    options |= {"confidence_level": settings.confidence_level, "variance": settings.variance}

    def table(name: str, of: Labels) -> Step:
        made = call("incidence_table", study.sample, list(times), by=one_or_list(by), cause=one_or_list(of), **options)
        return study.assign(name, made)

    headline = whole = table("incidence_table", causes)
    unshown = tuple(at_times.values())
    if crowded:
        headline = table("incidence_of_interest", shown[:1])
        unshown += (headline,)
    if strata:  # the table draws the same curves, but with its own p-values
        options = {name: value for name, value in finding.plot_options.items() if name not in ("cause", "pvalue")}
        return replace(finding, step=whole, plot_options=options, headline=headline, unshown=unshown)
    tables = {f"Incidence at {times_in_words(times, study)}": whole} | finding.tables
    return replace(finding, tables=tables, headline=headline, unshown=unshown)


def _groups(settings: IncidenceSettings, study: Study) -> Columns:
    return groups_of(settings.by, study, pooled=settings.pooled)


def _is_incidence(settings: IncidenceSettings) -> bool:
    return settings.show in ("curves", "stacked")


def _limits(settings: IncidenceSettings) -> str:
    return "pointwise" if settings.limits == "band" and not _is_incidence(settings) else settings.limits
