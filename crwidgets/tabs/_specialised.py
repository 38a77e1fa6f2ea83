"""Questions that the specialised tabs share."""

from collections.abc import Sequence
from functools import partial

from crwidgets._form import Changes, Form
from crwidgets._problems import Incomplete
from crwidgets._settings.values import Column, Columns, Label, Labels, Numbers
from crwidgets._study import Study
from crwidgets.tabs._shared import ask_times, times_in_words, times_of, usable_covariates

_MOST_PLACES = 12  # boxes for reordering; a longer order is the causes' own


def measurements(study: Study) -> list[Column]:
    return [name for name in study.covariates if study.columns.is_numeric(name) and not study.is_category(name)]


def adjustable(study: Study, *taken: Column | None) -> list[Column]:
    """The columns that can enter a model."""
    return [name for name in usable_covariates(study) if name not in taken]


def ask_columns(form: Form, key: str, label: str, offered: Sequence[Column], chosen: Columns) -> None:
    if offered or chosen:
        form.several(key, label, offered)


def group_of(own: Column | None, study: Study) -> Column | None:
    return study.group if own is None else own


def ask_group(form: Form, key: str, label: str, own: Column | None, study: Study, **cleared: None) -> None:
    """One column of groups. The first answer serves every tab."""

    def store(new: Column | None) -> Changes:
        if study.group is None:
            return {"variables.group": new, key: None, **cleared}
        return {key: None if new == study.group else new, **cleared}

    form.choose(key, label, study.groupings, value=group_of(own, study), store=store)


def ask_reference(form: Form, label: str, group: Column, default: str, study: Study) -> None:
    """The group's reference level, which serves every tab."""
    options = {None: default} | {level: str(level) for level in study.columns.levels(group) or ()}
    form.choose("reference", label, options, value=study.reference(group), store=partial(study.with_reference, group))


def require_times(own: Numbers, study: Study) -> Numbers:
    if not (times := times_of(own, study)):
        raise Incomplete("Give the times of interest.")
    return tuple(sorted(set(times)))


def one_of(times: Numbers, own: float | None) -> float | None:
    """The chosen time, for as long as it is among the times of interest."""
    return own if own in times or not times else None


def ask_times_and_one(form: Form, study: Study, own: Numbers, time: float | None, label: str, default: str) -> None:
    """The times of interest and, if there are several, the one that the field "time" picks."""
    ask_times(form, study, own, "Times of interest")
    times = times_of(own, study)
    if len(times) > 1 or (time is not None and not times):
        options = {None: default} | {each: times_in_words((each,), study) for each in sorted(times)}
        form.choose("time", label, options, value=one_of(times, time))


def ask_places(form: Form, order: Labels, first: str, last: str) -> None:
    """A box for each place in the field "order"."""

    def move(place: int, label: Label) -> Changes:
        rest = [each for each in order if each != label]
        return {"order": (*rest[:place], label, *rest[place:])}

    for place, label in enumerate(order[:_MOST_PLACES]):
        words = first if place == 0 else last if place == len(order) - 1 else "Then"
        form.choose(f"place {place}", words, order, value=label, store=partial(move, place))
