"""The tab of cumulative incidence and cause-specific hazards."""

from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._script import call
from crwidgets._settings.analyses import IncidenceSettings
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    ask_causes,
    ask_confidence,
    ask_times,
    joined,
    one_or_list,
    table_at,
    table_of_bands,
    times_of,
)

_VIEWS = {
    "curves": "How likely is each outcome by a given time? (incidence)",
    "stacked": "The same, stacked",
    "hazard": "When is the risk highest? (hazard)",
    "cumulative-hazard": "Cumulative hazard",
}
_LIMITS = {"auto": "If they fit", "pointwise": "For each time", "band": "For the whole curve", "none": "None"}


def ask(form: Form, settings: IncidenceSettings, study: Study) -> None:
    study.require_sample()
    form.choose("show", "Show", _VIEWS, radio=True)
    ask_causes(form, "Causes in the figure", settings.causes, study)
    if study.groupings or settings.by:
        form.several("by", "Separately for each", study.groupings)
    ask_times(form, study, settings.times)
    with form.folded("More options"):
        limits = {key: words for key, words in _LIMITS.items() if key != "band" or _is_incidence(settings)}
        form.choose("limits", "Confidence limits", limits, value=_limits(settings))
        ask_confidence(form)
        if _is_incidence(settings):
            form.choose("risk_table", "Numbers at risk", {None: "If they fit", True: "Show", False: "Hide"})
            form.choose("variance", "Variance", {"aalen": "Aalen (as R's cmprsk)", "greenwood": "Greenwood"})
        elif settings.show == "hazard":
            form.number("bandwidth", f"Smoothing bandwidth ({study.time})", empty="automatic")


def analyse(settings: IncidenceSettings, study: Study) -> Finding:
    common = {"by": one_or_list(settings.by), "confidence_level": settings.confidence_level}
    plot = {"cause": one_or_list(settings.causes), "limits": _limits(settings)}
    by = f", by {joined(settings.by)}" if settings.by else ""
    if _is_incidence(settings):
        step = study.assign(
            "incidence", call("cumulative_incidence", study.sample, **common, variance=settings.variance)
        )
        tables = table_at(step, times_of(settings.times, study), study)
        if settings.limits == "band":
            tables |= table_of_bands(step, study)
        plot = {"kind": settings.show, **plot, "risk_table": settings.risk_table}
        return Finding(f"How likely is each outcome over time{by}?", step, plot, tables)

    step = study.assign("hazard", call("cause_specific_hazard", study.sample, **common, bandwidth=settings.bandwidth))
    kind = "smoothed" if settings.show == "hazard" else "cumulative"
    question = "When is the risk of each outcome highest" if kind == "smoothed" else "How does each hazard add up"
    return Finding(
        f"{question}{by}?",
        step,
        {"kind": kind, **plot},
        table_at(step, times_of(settings.times, study), study, kind=kind),
    )


def _is_incidence(settings: IncidenceSettings) -> bool:
    return settings.show in ("curves", "stacked")


def _limits(settings: IncidenceSettings) -> str:
    return "pointwise" if settings.limits == "band" and not _is_incidence(settings) else settings.limits
