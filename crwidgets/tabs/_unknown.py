"""The Unknown causes tab: how many there are, and how far they could change a conclusion."""

from typing import Any
from weakref import WeakKeyDictionary

import crstats as cr
from crstats.display._wording import percent
from crwidgets._finding import Finding
from crwidgets._form import Form
from crwidgets._problems import Incomplete
from crwidgets._script import Step, call
from crwidgets._settings.specialised import UnknownSettings
from crwidgets._settings.values import Column, Label, Labels
from crwidgets._study import Study
from crwidgets.tabs._shared import (
    ask_cause,
    ask_pair,
    ask_question,
    ask_resampling,
    cause_of,
    code_cautions,
    directions,
    has_entry,
    has_unknown,
    interval_argument,
    joined,
    named,
    pair,
    period,
    times_in_words,
    times_of,
    unit_of,
)
from crwidgets.tabs._specialised import (
    adjustable,
    ask_columns,
    ask_group,
    ask_reference,
    ask_times_and_one,
    group_of,
    one_of,
)

START = "Find the tipping point"
_PURPOSE = "How different the failures of unknown cause would have to be from the others to change a conclusion."
_NONE_DECLARED = (
    "This tab is for studies in which some subjects failed from a cause that is not known. It shows how far these "
    "could change a conclusion. If you have such failures, tick their outcome under “Events of unknown cause” in "
    "the Variables tab."
)
_VIEWS = {"causes": "A comparison of two causes", "groups": "A difference in risk between two groups"}
_TESTS = {"supremum": "Largest gap (supremum test)", "rank": "Count of failures (sign test)"}
_ANALYSES = 25  # at as many odds
_PASSES_OF_A_COMPARISON = 150
_counts: WeakKeyDictionary[Step, str] = WeakKeyDictionary()


def ask(form: Form, settings: UnknownSettings, study: Study) -> None:
    _require_unknown(study)
    form.hint("purpose", f"{_PURPOSE} {_how_many(study.sample)}")
    form.choose("show", "Which conclusion?", _VIEWS, radio=True)
    if settings.show == "groups":
        _ask_groups(form, settings, study)
        return
    causes = pair(settings, study)
    ask_pair(form, causes, study)
    ask_question(form, directions(*causes, _ordering(study)), causes)
    form.choose("test", "Test", _TESTS)
    if settings.test == "supremum":
        form.interval("interval", f"Period ({unit_of(study)})", study.last_time)
    with form.folded("More options"):
        ask_resampling(form)


def _ask_groups(form: Form, settings: UnknownSettings, study: Study) -> None:
    ask_cause(form, study, settings.cause)
    ask_group(form, "by", "Column of the groups", settings.by, study, level=None)
    if (group := group_of(settings.by, study)) is not None:
        _, others = _levels(group, study)
        ask_reference(form, "Reference group", group, "(the first)", study)
        if len(others) > 1:
            form.choose("level", "Group to compare with it", others, value=_level(settings, others))
    ask_times_and_one(form, study, settings.times, settings.time, "Compare the risks by", "The last of them")
    with form.folded("More options"):
        ask_columns(form, "adjust_for", "Adjust for", adjustable(study, group), settings.adjust_for)


def analyse(settings: UnknownSettings, study: Study) -> Finding:
    _require_unknown(study)
    return (_of_groups if settings.show == "groups" else _of_causes)(settings, study)


def _of_causes(settings: UnknownSettings, study: Study) -> Finding:
    causes, within = pair(settings, study), settings.interval if settings.test == "supremum" else (0, None)
    options: dict[str, Any] = {name: getattr(settings, name) for name in ("test", "alternative")}
    options |= {"interval": interval_argument(within), "n_resamples": settings.n_resamples, "rng": settings.rng}
    long = study.is_long(_ANALYSES * settings.n_resamples / 10)
    step = study.assign("tipping", call("tipping_point", study.sample, causes, **options), long=long)
    asked = directions(*causes, _ordering(study))[settings.alternative][:-1] + period(within, study)
    return Finding(
        f"Could the unknown causes change the answer to “{asked}?”",
        step,
        caption=f"The comparison of {joined([*map(named, causes)])}{period(within, study)}, under other assumptions "
        "on the failures of unknown cause",
    )


def _of_groups(settings: UnknownSettings, study: Study) -> Finding:
    if (group := group_of(settings.by, study)) is None:
        raise Incomplete("Choose the column of the groups.")
    reference, others = _levels(group, study)
    if (level := _level(settings, others)) is None and others:
        raise Incomplete("Choose the group to compare with the reference.")
    times = times_of(settings.times, study)
    if (time := one_of(times, settings.time) or max(times, default=None)) is None:
        raise Incomplete("Give the time by which to compare the risks.")
    cause = cause_of(settings.cause, study)
    if len(study.causes) < 2:
        raise cr.InputError("Unknown causes need at least two known causes to be shared among. See the Data tab.")
    # Between groups the first cause is set against all the others, so any of them serves as the second.
    other = next(each for each in study.causes if each != cause)
    options: dict[str, Any] = {"time": time, "group": level, "reference": reference}
    options |= {"adjust_for": list(settings.adjust_for) or None}
    step = study.assign(
        "tipping",
        call("tipping_point", study.sample, (cause, other), by=group, **options),
        long=study.is_long(_ANALYSES * _PASSES_OF_A_COMPARISON * (len(settings.adjust_for) + 1)),
    )
    adjusted = f", adjusted for {joined(settings.adjust_for)}" * bool(settings.adjust_for)
    difference = (
        f"difference in the risk of {named(cause)} by {times_in_words((time,), study)} between {group} = {level} and "
        f"{group} = {reference}{adjusted}"
    )
    return Finding(
        f"Could the unknown causes change the conclusion on the {difference}?",
        step,
        cautions=code_cautions(settings.adjust_for, study),
        caption=f"The {difference}, under other assumptions on the failures of unknown cause",
    )


def _require_unknown(study: Study) -> None:
    if not has_unknown(study):
        raise Incomplete(_NONE_DECLARED, "variables")


def _how_many(sample: Step) -> str:
    if sample not in _counts:
        unknown = sample.value.n_unknown
        failures = unknown + int(sample.value.tidy()["n_event"].sum())
        _counts[sample] = (
            f"The cause is unknown for {unknown:,} of {failures:,} failures ({percent(unknown / failures)})."
        )
    return _counts[sample]


def _ordering(study: Study) -> str:
    """With delayed entry, neither test tells which cause is the more likely."""
    return "hazard" if has_entry(study) else "incidence"


def _levels(group: Column, study: Study) -> tuple[Label | None, Labels]:
    """The reference, and the other groups."""
    levels = study.columns.levels(group) or ()
    reference = next(iter(levels), None) if study.reference(group) is None else study.reference(group)
    return reference, tuple(level for level in levels if level != reference)


def _level(settings: UnknownSettings, others: Labels) -> Label | None:
    return others[0] if len(others) == 1 else settings.level if settings.level in others else None
