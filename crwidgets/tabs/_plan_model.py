"""The model of a planned study: its controls, and the call that makes it."""

from typing import Any

import crstats as cr
from crwidgets._columns import round_to
from crwidgets._form import Form
from crwidgets._script import Expression, call
from crwidgets._settings.specialised import PlanSettings
from crwidgets._settings.values import Label, Numbers
from crwidgets.tabs._percentages import ask_percentage, ask_percentages
from crwidgets.tabs._shared import one_or_list

_STATED = {"piecewise": "Hazards that I give", "risks": "Risks by a given time"}
_DEPENDENT = {"block-basu": "Dependent: Block–Basu", "gumbel": "Dependent: Gumbel"}
_RANDOMIZED = {"subjects": "Subjects, within each cluster", "clusters": "Whole clusters"}


def has_groups(settings: PlanSettings) -> bool:
    return settings.test in ("gray", "logrank", "cox", "fine-gray")


def model_name(settings: PlanSettings) -> str:
    if settings.test == "adjusted":
        return "weibull-cox"
    return "piecewise" if has_groups(settings) and settings.model in _DEPENDENT else settings.model


def causes(settings: PlanSettings) -> tuple[Label, Label]:
    return (settings.first, settings.second) if model_name(settings) in _STATED else (1, 2)


def ask_model(form: Form, settings: PlanSettings) -> None:
    model = model_name(settings)
    if model != "weibull-cox":
        form.choose("model", "Model of the risks", _STATED | ({} if has_groups(settings) else _DEPENDENT), value=model)
    if model in _STATED:
        with form.row("names"):
            form.text("first", "Main cause")
            form.text("second", "Other cause")
    if model == "risks":
        _ask_risks(form, settings)
        return
    (_ask_shapes if model == "weibull-cox" else _ask_hazards)(form, settings)
    form.number("follow_up", "Length of follow-up", empty="until all have failed")


def _groups(settings: PlanSettings) -> dict[str, str]:
    """The start of each group's fields, with the end of their labels."""
    return {"": ", control", "treated_": ", treated"} if has_groups(settings) else {"": ""}


def _ask_risks(form: Form, settings: PlanSettings) -> None:
    with form.row("when"):
        form.numbers("risk_times", "Risks by this time")
        form.choose("unit", "Unit", ("days", "weeks", "months", "years"))
    for prefix, group in _groups(settings).items():
        with form.row(f"{prefix}risks"):
            for which in ("first", "second"):
                key = f"{prefix}{which}_risks"
                ask_percentages(form, key, f"Risk of {getattr(settings, which)}{group}", getattr(settings, key))
    if len(settings.risk_times) > 1:
        form.hint("risks", "Give a risk for each of the times.")
    with form.row("course"):
        form.number("accrual", f"Recruitment ({settings.unit})")
        form.number("follow_up_after_accrual", f"Then follow-up ({settings.unit})", empty="to the risks' time")


def _ask_hazards(form: Form, settings: PlanSettings) -> None:
    stated = model_name(settings) == "piecewise"
    first, second = causes(settings) if stated else ("cause 1", "cause 2")
    for prefix, group in _groups(settings).items():
        with form.row(f"{prefix}hazards"):
            form.numbers(f"{prefix}first_hazards", f"Hazard of {first}{group}")
            form.numbers(f"{prefix}second_hazards", f"Hazard of {second}{group}")
    periods = " Give one for each period." if settings.breaks and stated else ""
    form.hint("model", f"A hazard of 0.1 is 10 events per 100 person-years, if time is in years.{periods}")
    if not stated:
        form.number("dependence", "Dependence of the risks (0 for none)")


def _ask_shapes(form: Form, settings: PlanSettings) -> None:
    one, two = settings.thetas
    form.hint("model", "Cause j has the hazard t^θⱼ exp(z1 + z2). The test is at z1 = z2 = 0.5.")
    with form.row("thetas"):
        form.number("theta 1", "θ₁", value=one, store=lambda new: {"thetas": (new, two)})
        form.number("theta 2", "θ₂", value=two, store=lambda new: {"thetas": (one, new)})


def ask_model_options(form: Form, settings: PlanSettings) -> None:
    if model_name(settings) == "risks":
        ask_percentage(form, "dropout", "Lost to follow-up by the risks' last time", settings.dropout)
    else:
        form.number(
            "censoring_rate", "Rate of dropping out", store=lambda new: {"censoring_rate": new, "censored_share": None}
        )
        form.number(
            "censored_share",
            "Or the share censored in all (0 to 1)",
            empty="follows from the rate",
            store=lambda new: {"censoring_rate": 0, "censored_share": new},
        )
    if model_name(settings) == "piecewise":
        form.numbers("breaks", "Hazards change at these times", empty="never")
    if has_groups(settings):
        ask_percentage(form, "treated_share", "Share of subjects who are treated", settings.treated_share)
    form.number("icc", "Correlation within clusters (ICC)", empty="no clusters, such as centres")
    if settings.icc is not None:
        with form.row("clusters"):
            for key, label, other in (
                ("cluster_size", "Subjects per cluster", "n_clusters"),
                ("n_clusters", "Or number of clusters", "cluster_size"),
            ):
                _ask_instead(form, key, label, other)
        if has_groups(settings):
            form.choose("randomized", "What is randomised?", _RANDOMIZED)


def _ask_instead(form: Form, key: str, label: str, other: str) -> None:
    form.number(key, label, empty="follows from the other", whole=True, store=lambda new: {key: new, other: None})


def model_call(settings: PlanSettings) -> Expression:
    names = {name.strip().casefold() for name in (settings.first, settings.second)} - {""}
    if model_name(settings) in _STATED and len(names) < 2:
        raise cr.InputError("Give each cause a name of its own.")
    model = _of_risks(settings) if model_name(settings) == "risks" else _of_hazards(settings)
    if settings.icc is None:
        return model
    if settings.cluster_size is None and settings.n_clusters is None:
        raise cr.InputError("Give the subjects per cluster, or the number of clusters, under More options.")
    if has_groups(settings) and settings.randomized is None:
        raise cr.InputError("Say under More options whether subjects or whole clusters are randomised.")
    sizes: dict[str, Any] = {"size": settings.cluster_size, "n_clusters": settings.n_clusters}
    randomized = settings.randomized if has_groups(settings) else None
    return call("simulate.clustered", model, icc=settings.icc, **sizes, randomized=randomized)


def _by_cause(settings: PlanSettings, first: Numbers, second: Numbers, what: str) -> dict[str, Any]:
    if not (first and second):
        raise cr.InputError(f"Give each cause a {what}.")
    return {settings.first: one_or_list(first), settings.second: one_or_list(second)}


def _shares(settings: PlanSettings) -> list[float] | None:
    if not 0 < (treated := settings.treated_share) < 1:
        raise cr.InputError("The share of subjects who are treated must lie between 0 and 100%.")
    return None if treated == 0.5 else [round_to(1 - treated, 12), treated]


def _of_risks(settings: PlanSettings) -> Expression:
    if not settings.risk_times:
        raise cr.InputError("Give the time by which the risks hold.")
    if not 0 <= settings.dropout < 1:
        raise cr.InputError("The share lost to follow-up must be from 0 up to, but not, 100%.")
    control = _by_cause(settings, settings.first_risks, settings.second_risks, "risk")
    options = {
        "time": one_or_list(settings.risk_times),
        "accrual": settings.accrual,
        "follow_up": settings.follow_up_after_accrual,
        "dropout": settings.dropout,
        "unit": settings.unit,
    }
    if not has_groups(settings):
        return call("simulate.from_risks", control, **options)
    treated = _by_cause(settings, settings.treated_first_risks, settings.treated_second_risks, "risk")
    return call("simulate.trial", {"control": control, "treated": treated}, **options, shares=_shares(settings))


def _of_hazards(settings: PlanSettings) -> Expression:
    censoring = {name: getattr(settings, name) for name in ("censoring_rate", "follow_up", "censored_share")}

    def piecewise(first: Numbers, second: Numbers) -> Expression:
        hazards = _by_cause(settings, first, second, "hazard")
        return call("simulate.piecewise", hazards, breaks=settings.breaks, **censoring)

    model, first, second = model_name(settings), settings.first_hazards, settings.second_hazards
    if has_groups(settings):
        treated = piecewise(settings.treated_first_hazards, settings.treated_second_hazards)
        arms = {"control": piecewise(first, second), "treated": treated}
        return call("simulate.groups", arms, shares=_shares(settings))
    if model == "piecewise":
        return piecewise(first, second)
    if model == "weibull-cox":
        return call("simulate.weibull_cox", *settings.thetas, **censoring)
    if len(first) != 1 or len(second) != 1:
        raise cr.InputError("This model takes one hazard for each cause.")
    if model == "gumbel":
        return call("simulate.gumbel", *first, *second, settings.dependence, **censoring)
    return call("simulate.block_basu", settings.dependence, *first, *second, **censoring)
