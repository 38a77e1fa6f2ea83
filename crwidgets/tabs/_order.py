"""The tab of ordered causes: tests for and against an order, and curves that obey it."""

from dataclasses import replace
from typing import Any

import pandas as pd

import crstats as cr
from crstats.display._wording import describe_cause, describe_risk
from crwidgets._columns import as_label
from crwidgets._finding import Finding
from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._script import attribute, call, data_frame, method
from crwidgets._settings.specialised import OrderSettings
from crwidgets._settings.values import Column, Label, Labels
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    METHODS,
    ask_confidence,
    ask_resampling,
    ask_times,
    joined,
    named,
    table_at,
    table_of_bands,
    times_in_words,
    times_of,
    unit_of,
)
from crwidgets.tabs._shared_curves import in_percent, leading_time, measure_of
from crwidgets.tabs._specialised import ask_places, measurements

START = "Run"
_PURPOSE = "Whether the risks of several causes follow an order that you expected, and curves that obey it."
_VIEWS = {"test": "Test an order (likelihood ratio)", "curves": "Estimate curves that obey a known order"}
_ORDERINGS = {
    "incidence": "Failing by each time",
    "subsurvival": "Failing after each time",
    "hazard": "Failing within each period",
}
_QUANTITIES = {"incidence": "risks", "subsurvival": "risks of failing later", "hazard": "hazards"}
_REACHES = {"incidence": "up to the end of", "subsurvival": "from the start of", "hazard": "in"}
_WHAT_A_MARK_IS = (
    "A mark describes the failure itself, such as how far the infecting virus is from the vaccine. For the effect of "
    "a trait of the subject, such as age, use Compare groups or Regression."
)
_MARK_LEVELS = 3
_MOST_NAMED = 6


def ask(form: Form, settings: OrderSettings, study: Study) -> None:
    study.require_data()
    from_rows = study.data.layout != "table"
    if from_rows:
        study.require_sample()
    form.hint("purpose", _PURPOSE)
    if from_rows:
        form.choose("show", "What do you want to do?", _VIEWS, radio=True)
    if from_rows and settings.show == "curves":
        _ask_order(form, settings, study)
        form.tick("bands", "Limits for the whole curves (bands)")
        ask_times(form, study, settings.times)
        with form.folded("More options"):
            ask_confidence(form)
            form.tick("precision", "At your times, add the covariance and the worst-case bias")
        return

    marks = measurements(study) if from_rows else []
    if marks or (from_rows and settings.mark is not None):
        form.choose("mark", "What is ordered?", {None: "The causes"} | {name: f"The mark {name}" for name in marks})
    if from_rows and settings.mark is not None:
        form.hint("mark", _WHAT_A_MARK_IS)
        form.choose("mark_order", "Question", _mark_questions(settings.mark), radio=True)
        _ask_bins(form, "mark_", f"levels of {settings.mark}")
    else:
        _ask_order(form, settings, study)
    form.choose("ordering", "The order concerns the chance of", _ORDERINGS)
    if from_rows:
        _ask_bins(form, "", f"periods ({unit_of(study)})")
    with form.folded("More options"):
        form.choose("method", "How the p-value is found", METHODS)
        ask_resampling(form)
        form.tick("null_law", "Tabulate the law of the p-values (chi-bar-square)")


def analyse(settings: OrderSettings, study: Study) -> Finding:
    study.require_data()
    from_rows = study.data.layout != "table"
    if from_rows and settings.show == "curves":
        return _curves(settings, study)
    options: dict[str, Any] = {"breaks": list(settings.breaks) or None, "bins": settings.bins} if from_rows else {}
    if from_rows and settings.mark is not None:
        order: Any = settings.mark_order
        options |= {
            "mark": settings.mark,
            "mark_breaks": list(settings.mark_breaks) or None,
            "mark_bins": _mark_bins(settings),
        }
        question = _mark_questions(settings.mark)[order]
        expected = (
            f"the order in which a {'higher' if order == 'increasing' else 'lower'} {settings.mark} is more common"
        )
    else:
        order = list(_order(settings, study))
        expected = f"the order {_chain(order)}"
        question = f"Do the {_QUANTITIES[settings.ordering]} follow {expected}?"
    options |= {name: getattr(settings, name) for name in ("ordering", "method", "n_resamples", "rng")}
    data = study.sample if from_rows else study.workspace.counts(study.data)
    step = study.assign("order_test", call("ordered_lr_test", data, order, **options), long=_is_long(settings, order))
    tables = {
        "Failures in each period": study.assign("order_counts", attribute(step, "counts")),
        f"Shares of all failures in each period, as fitted under {expected}": study.assign(
            "order_estimates", attribute(step, "restricted")
        ),
    }
    if settings.null_law:
        weights = data_frame({"active": list(range(len(step.value.weights))), "weight": attribute(step, "weights")})
        tables["Chi-bar-square weights, by active constraints"] = study.assign("order_weights", weights)
        joint = data_frame({"probability": [method(step, "joint_tail")]})
        tables["Both statistics this large under equality"] = study.assign("order_joint_tail", joint)
    caption = f"Share of failures {_REACHES[settings.ordering]} each period, as observed and as fitted under {expected}"
    return Finding(question, step, tables=tables, caption=caption)


def _curves(settings: OrderSettings, study: Study) -> Finding:
    order = list(_order(settings, study))
    step = study.assign(
        "ordered", call("ordered_incidence", study.sample, order, confidence_level=settings.confidence_level)
    )
    times = times_of(settings.times, study)
    tables = table_at(step, times, study, "Cumulative incidence under the order")
    measure = replace(measure_of(step, "Cumulative incidence", "percent", study, ""), first=None)
    measures = dict.fromkeys(tables.values(), measure)
    estimates = next((each.value for each in tables.values()), None)
    time, cautions = (None, ()) if estimates is None else leading_time(estimates, times, study)
    sentence = "" if time is None else _read_at(step.value, estimates, time, study)
    if settings.bands:
        tables |= table_of_bands(step, study)
    if settings.precision:
        if not times:
            raise Incomplete("Give the times for the covariance and the bias.")
        tables["Covariance"] = study.assign("ordered_covariance", method(step, "covariance", list(times)))
        if len(order) == 2:
            error = study.assign("ordered_error", method(step, "asymptotic_error", list(times)))
            tables["Bias and mean squared error if the curves are equal"] = error
    question = f"How likely is each outcome, given that {_chain(order)}?"
    caption = f"Cumulative incidences estimated under the order {_chain(order)}"
    plot_options = {"limits": "band" if settings.bands else "auto", **in_percent(study)}
    return Finding(
        question,
        step,
        plot_options,
        tables,
        cautions,
        caption=caption,
        sentence=sentence,
        measures=measures,
        has_main_table=not measures,
    )


def _read_at(result: cr.OrderedIncidence, table: pd.DataFrame, time: float, study: Study) -> str:
    risks = [
        f"{describe_risk(row['estimate'], row['conf_low'], row['conf_high'], result.confidence_level)} for "
        f"{describe_cause(row['cause'])}"
        for row in table[table["time"] == time].to_dict("records")
    ]
    order = _chain([*map(as_label, result.order)]) + ", which the data contradicts" * result.contradicted
    return (
        f"By {times_in_words((time,), study)}, assuming the order {order}, the cumulative "
        f"incidence is {joined(risks)}; these limits hold for all causes together."
    )


def _mark_questions(mark: Column) -> dict[str, str]:
    question = "Are failures marked by a {} {} the more common ones?"
    return {"increasing": question.format("higher", mark), "decreasing": question.format("lower", mark)}


def _mark_bins(settings: OrderSettings) -> int | None:
    return _MARK_LEVELS if settings.mark_bins is None and not settings.mark_breaks else settings.mark_bins


def _is_long(settings: OrderSettings, order: Any) -> bool:
    levels = len(order) if isinstance(order, list) else _mark_bins(settings) or len(settings.mark_breaks) + 1
    bins = settings.bins or (len(settings.breaks) + 1 if settings.breaks else 5)
    # Beyond twelve constraints the weights are simulated.
    return (levels - 1) * bins > 12 or settings.n_resamples > 20_000


def _chain(order: list[Label]) -> str:
    names = [*map(named, order)]
    return " ≤ ".join(names if len(names) <= _MOST_NAMED else [*names[:2], "…", names[-1]])


def _levels(study: Study) -> Labels:
    if study.data.layout == "table":
        return tuple(map(as_label, study.workspace.counts(study.data).value.index))
    return study.causes


def _order(settings: OrderSettings, study: Study) -> Labels:
    if len(order := settings.order or _levels(study)) < 2:
        raise cr.InputError("An order needs at least two causes. Tick more, or see the Data tab.")
    return order


def _ask_order(form: Form, settings: OrderSettings, study: Study) -> None:
    order = settings.order or _levels(study)

    def include(ticked: Labels) -> Changes:
        return {"order": (*(each for each in order if each in ticked), *(each for each in ticked if each not in order))}

    if len(_levels(study)) > 2 or order != _levels(study):
        form.several("order", "Include", _levels(study), value=order, store=include)
    ask_places(form, order, "Smallest risk", "Largest risk")
    form.hint("order", "The order must come from prior knowledge, not from these data.")


def _ask_bins(form: Form, prefix: str, what: str) -> None:
    """A number of bins or their cut points. Giving one clears the other."""
    bins, breaks = f"{prefix}bins", f"{prefix}breaks"
    form.number(bins, f"Number of {what}", empty="automatic", whole=True, store=lambda new: {bins: new, breaks: ()})
    form.numbers(breaks, "Or cut at", empty="your own cut points", store=lambda new: {bins: None, breaks: new})
