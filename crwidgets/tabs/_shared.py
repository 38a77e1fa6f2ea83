"""Questions that several tabs ask."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import crstats as cr
from crwidgets._form import Changes, Form
from crwidgets._script import Step, method
from crwidgets._settings.analyses import CompareSettings, RegressionSettings
from crwidgets._settings.values import WHOLE_AXIS, Column, Columns, Interval, Label, Labels, Numbers
from crwidgets._study import Study

METHODS = {"auto": "Best for this sample", "exact": "Exact", "resample": "Resampling", "asymptotic": "Large-sample"}
SCORES = {
    "sign": "All alike (sign test)",
    "early": "Early ones most",
    "middle": "Those in the middle most",
    "late": "Late ones most",
    "wilcoxon": "By their rank (Wilcoxon)",
    "savage": "Savage scores",
    "lehmann": "Lehmann scores",
}
_UNITS = ("minutes", "hours", "days", "weeks", "months", "years", "miles", "cycles")
_MOST_LIKELY_CODES = 8
_CHOOSE_BEFOREHAND = "The p-value holds only if the direction and the period were chosen before looking at the data."


class OfAPair(Protocol):
    @property
    def first(self) -> Label | None: ...
    @property
    def second(self) -> Label | None: ...


def one_or_list(values: Sequence[Any]) -> Any:
    """An argument as a person would write it: None, one value, or a list."""
    return None if not values else values[0] if len(values) == 1 else list(values)


def named(cause: Label) -> str:
    """A cause within a sentence, where a bare code would read as a number."""
    return cause if isinstance(cause, str) else f"cause {cause}"


def joined(values: Sequence[object]) -> str:
    words = [str(value) for value in values]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def offered(options: Mapping[Any, str], refused: Mapping[Any, bool], chosen: Any) -> dict[Any, str]:
    """The options that these data allow. One that is chosen already stays, under its wording."""
    return {key: words for key, words in options.items() if key == chosen or not refused.get(key)}


def has_entry(study: Study) -> bool:
    return "entry" in study.sample.value.columns


def has_unknown(study: Study) -> bool:
    return study.sample.value.n_unknown > 0


def complications(study: Study) -> list[str]:
    """What the data have that calls for robust errors, and that some methods cannot allow for."""
    columns = study.sample.value.columns
    found = {"weights": "weights" in columns, "clusters": "cluster" in columns, "unknown causes": has_unknown(study)}
    return [name for name in found if found[name]]


def usable_covariates(study: Study) -> list[Column]:
    groupings = set(study.groupings)
    return [name for name in study.covariates if study.columns.is_numeric(name) or name in groupings]


def reference_of(name: Column, own: Sequence[tuple[Column, Label]], study: Study) -> Label | None:
    """A tab's own reference level of a column, or else the study's."""
    return dict(own).get(name, study.reference(name))


def code_cautions(names: Sequence[Column], study: Study) -> tuple[str, ...]:
    """The codes 1, 2, 3 can serve as groups elsewhere, so a user may not expect a model to fit a line to them."""
    return tuple(
        f"{name} enters the model as a number, with the same effect for each step of 1. If its values "
        f"{joined(levels)} stand for groups, make it a category in the Variables tab."
        for name in names
        if not (study.is_category(name) or study.is_number(name))
        and len(levels := study.columns.levels(name, _MOST_LIKELY_CODES) or ()) > 2
        and all(isinstance(level, int) for level in levels)
    )


def interval_argument(interval: Interval) -> Interval | None:
    return None if interval == WHOLE_AXIS else interval


def _unit(study: Study) -> str:
    return study.unit or (str(study.time).lower() if str(study.time).lower() in _UNITS else "")


def unit_of(study: Study) -> str:
    """What a label puts in brackets after a time: its unit, or else the name of its column."""
    return study.unit or str(study.time)


def times_in_words(times: Numbers, study: Study) -> str:
    """Such as "1, 3 and 5 years", or "time 12" where the unit is not known."""
    numbers = joined([f"{time:,.10g}" for time in times])
    if unit := _unit(study):
        return f"{numbers} {unit.removesuffix('s') if numbers == '1' else unit}"
    return f"time{'s' * (len(times) > 1)} {numbers}"


def period(interval: Interval, study: Study) -> str:
    start, stop = interval
    unit = f" {known}" if (known := _unit(study)) else ""
    time = "" if unit else "time "
    if stop is None:
        return f" from {time}{start:,}{unit} on" if start else ""
    return f" between {time}{start:,} and {stop:,}{unit}" if start else f" before {time}{stop:,}{unit}"


def cause_of(own: Label | None, study: Study) -> Label:
    """A tab's own cause, or else the cause of interest, or else the first."""
    if not study.causes:
        raise cr.InputError("Every outcome counts as censored. Untick at least one in the Data tab.")
    return next(cause for cause in (own, study.cause, *study.causes) if cause is not None)


def ask_cause(form: Form, study: Study, own: Label | None, label: str = "Cause of interest") -> None:
    """The field "cause". The first answer serves every tab."""

    def store(new: Label) -> Changes:
        if study.cause is None:
            return {"variables.cause": new, "cause": None}
        return {"cause": None if new == study.cause else new}

    form.choose("cause", label, study.causes, value=cause_of(own, study), store=store)


def groups_of(own: Columns, study: Study, *, pooled: bool = False) -> Columns:
    """A tab's own grouping columns, or else the study's group, unless the user has unticked that."""
    return own or (() if pooled or study.group is None else (study.group,))


def ask_groups(form: Form, study: Study, own: Columns, label: str, *, pooled: bool | None = None) -> None:
    """Ticks for the field "by". A tab that can do without groups passes its field `pooled` too.

    In any other, the first answer serves every tab, and to untick every column leads back to the study's group.
    """
    chosen = groups_of(own, study, pooled=bool(pooled))

    def store(new: Columns) -> Changes:
        if pooled is None and study.group is None and len(new) == 1:
            return {"variables.group": new[0], "by": ()}
        changes: Changes = {"by": () if new == (study.group,) else new}
        return changes if pooled is None else changes | {"pooled": not new and study.group is not None}

    if study.groupings or chosen:
        form.several("by", label, study.groupings, value=chosen, store=store)


def pair(settings: OfAPair, study: Study) -> tuple[Label, Label]:
    if len(study.causes) < 2:
        raise cr.InputError("This needs at least two causes. See the censored and merged outcomes in the Data tab.")
    first, second = study.pair(settings.first, settings.second)
    assert first is not None and second is not None
    return first, second


def ask_pair(form: Form, causes: tuple[Label, Label], study: Study) -> None:
    """Choosing the other box's cause swaps the two."""
    first, second = causes
    with form.row("pair"):
        form.choose(
            "first",
            "Compare",
            study.causes,
            value=first,
            store=lambda new: {"first": new, "second": first if new == second else second},
        )
        form.choose(
            "second",
            "with",
            study.causes,
            value=second,
            store=lambda new: {"first": second if new == first else first, "second": new},
        )


def directions(first: Label, second: Label, ordering: str = "incidence") -> dict[str, str]:
    first, second = named(first), named(second)
    more = "Is the hazard of {} above that of {}" if ordering == "hazard" else "Is {} more likely than {}"
    return {
        "two-sided": f"Do {first} and {second} differ?",
        "greater": f"{more.format(first, second)}?",
        "less": f"{more.format(second, first)}?",
    }


def ordering_of_scores(scores: str, *, delayed_entry: bool = False) -> str:
    """What a one-sided rank test speaks of."""
    return "incidence" if scores == "early" or (scores == "sign" and not delayed_entry) else "hazard"


def _ordering_shown(settings: CompareSettings | RegressionSettings) -> str:
    """What a one-sided result speaks of. An adjusted test orders incidences under one weight only."""
    return (
        "hazard" if isinstance(settings, RegressionSettings) and settings.weight != "incidence" else settings.ordering
    )


def ask_question(form: Form, questions: dict[str, str], causes: tuple[Label, Label]) -> None:
    """The causes are stored with the direction, so that a new cause of interest cannot turn it round."""
    first, second = causes
    form.choose(
        "alternative",
        "Question",
        questions,
        radio=True,
        store=lambda new: {"alternative": new, "first": first, "second": second},
    )


def ask_direction(
    form: Form, settings: CompareSettings | RegressionSettings, causes: tuple[Label, Label], study: Study
) -> None:
    """The question and the period of a supremum test, adjusted or not."""
    ask_question(form, directions(*causes, _ordering_shown(settings)), causes)
    if settings.alternative != "two-sided":
        orderings = {"incidence": "Cumulative incidence", "hazard": "Hazard (risk at each moment)"}
        form.choose("ordering", "Compare their", orderings)
        if _ordering_shown(settings) != settings.ordering:
            form.hint("hazards", 'To compare incidences, weigh times "As the incidence does" under More options.')
    form.interval("interval", f"Period ({unit_of(study)})", study.last_time)
    form.hint("beforehand", _CHOOSE_BEFOREHAND)


def direction_question(
    settings: CompareSettings | RegressionSettings, causes: tuple[Label, Label], study: Study, ending: str = ""
) -> str:
    question = directions(*causes, _ordering_shown(settings))[settings.alternative]
    return f"{question[:-1]}{period(settings.interval, study)}{ending}?"


def direction_options(settings: CompareSettings | RegressionSettings) -> dict[str, Any]:
    ordering = {} if settings.alternative == "two-sided" else {"ordering": settings.ordering}
    return {"alternative": settings.alternative, **ordering, "interval": interval_argument(settings.interval)}


def ask_causes(form: Form, label: str, chosen: Labels, study: Study) -> None:
    """Ticks for the field "causes", in which none stands for all."""
    form.several(
        "causes",
        label,
        study.causes,
        value=chosen or study.causes,
        store=lambda ticked: {"causes": () if ticked == study.causes else ticked},
    )


def ask_resampling(form: Form) -> None:
    with form.row("resampling"):
        form.number("n_resamples", "Resamples", whole=True)
        form.number("rng", "Random seed", whole=True)


def ask_variance(form: Form, study: Study) -> None:
    if not complications(study):
        form.choose("variance", "Variance", {"aalen": "Aalen (as R's cmprsk)", "greenwood": "Greenwood"})


def ask_confidence(form: Form) -> None:
    form.choose("confidence_level", "Confidence level", {0.8: "80%", 0.9: "90%", 0.95: "95%", 0.99: "99%"})


def times_of(own: Numbers, study: Study) -> Numbers:
    """A tab's own times, or else the times of interest."""
    return own or study.times


def ask_times(form: Form, study: Study, own: Numbers = (), label: str = "Tabulate at these times") -> None:
    """The field "times". What is typed serves every tab."""
    example = {"years": "1, 3, 5", "days": "100, 365"}.get(_unit(study), "12, 60")
    form.numbers(
        "times",
        f"{label} ({unit_of(study)})",
        empty=f"for example {example}",
        value=times_of(own, study),
        store=lambda new: {"variables.times": new, "times": ()},
    )


def table_at(result: Step, times: Numbers, study: Study, what: str = "Estimates", **options: Any) -> dict[str, Step]:
    if not times:
        return {}
    step = study.assign(f"{result.name}_at_times", method(result, "at", list(times), **options))
    return {f"{what} at {times_in_words(times, study)}": step}


def table_of_bands(result: Step, study: Study, **options: Any) -> dict[str, Step]:
    bands = study.assign(f"{result.name}_bands", method(result, "bands", **options), long=study.is_long(1000))
    return {"Simultaneous bands": bands}
