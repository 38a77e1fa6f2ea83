"""Keeping each tab's choices when names, labels, merges, orders or the unit of time change under them.

Falling back on the defaults would turn a one-sided question or an order that was fixed beforehand into another.
"""

from collections.abc import Collection
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, TypeVar, get_args, get_origin

from crstats.data._units import SECONDS, convert
from crwidgets._columns import as_label, found_among, round_to
from crwidgets._naming import Naming, cut_labels, cut_limits, read_label
from crwidgets._proposals import propose_unit
from crwidgets._settings.data import DataSettings, Unknown
from crwidgets._settings.values import Column, Label, Labels
from crwidgets._settings.whole import ANALYSES, Settings
from crwidgets._study import Study

Choices = TypeVar("Choices")

# Fields that hold columns are known by their type, and these by their name.
CAUSES = {"first", "second", "cause", "causes", "order"}
TIMES = {"times", "interval", "breaks", "bandwidth", "horizon", "time"}
LEVELS = {"across_values": "across", "level": "by"}  # each with the field that names their column, or else the group
_DIRECTIONS = {"alternative", "trend"}  # of a question about the first and the second cause
_NEED_NUMBERS = {"splines", "per", "means", "near"}
_NEED_CATEGORIES = {"categorical", "references"}


def followed(tab: str, choices: Choices, before: Study, after: Study) -> Choices:
    """Choices that were made on one study, as they are spelled on another. Those with no meaning there are dropped.

    `tab` may also be "variables", for the group, cause and times of interest. `after` must have a sample.
    """
    if tab == "plan" or "table" in (before.data.layout, after.data.layout):
        return choices
    return _Change(before, after).follow(tab, choices)


def all_followed(settings: Settings, before: Study, after: Study, *, besides: Collection[str]) -> Settings:
    """`besides` are fields, such as "variables.group", that were set along with the change."""
    change = _Change(before, after)
    for tab in ("variables", *(name for name in ANALYSES if name != "plan")):
        old = getattr(settings, tab)
        kept = {each.name: getattr(old, each.name) for each in fields(old) if f"{tab}.{each.name}" in besides}
        settings = settings.changed(tab, **vars(change.follow(tab, old, is_open=tab in settings.opened)) | kept)
    return settings


def refitted(old: Naming, new: Naming) -> dict[str, Any]:
    """What must change with the Data tab's columns: a unit is that of a column, and unknown causes are outcomes."""
    changes: dict[str, Any] = {}
    if _clock(old.data) != _clock(new.data):
        unit = changes["variables.unit"] = propose_unit(new.data, new.table) if old.variables.unit else None
        if unit not in SECONDS and not new.data.has_dates:
            changes["variables.shown_unit"] = None
    heirs = _outcome_heirs(old, new) | ({"": ""} if old.data.outcome == new.data.outcome else {})
    if (heirs, old.censored) == ({each: each for each in (*old.outcomes, "")}, new.censored):
        return changes

    def events(outcomes: Labels) -> Labels:
        found = (heirs.get(old.outcome(each)) for each in outcomes)
        return tuple(each for each in found if each is not None and each not in new.censored)

    if old.data.layout == new.data.layout == "indicators":
        changes["data.merges"] = tuple(replace(each, causes=events(each.causes)) for each in new.data.merges)
    unknown = (Unknown(heir, events(each.among)) for each in old.variables.unknown for heir in events((each.outcome,)))
    return changes | {"variables.unknown": tuple(unknown)}


def _clock(data: DataSettings) -> object:
    """What decides the unit of the recorded times."""
    if data.has_dates:
        return "dates"
    return next((each.time for each in data.indicators), None) if data.layout == "indicators" else data.time


def _outcome_heirs(old: Naming, new: Naming) -> dict[Label, Label]:
    """Each outcome under its present spelling. In another column, only a word can be taken to mean the same."""
    if old.data.layout == new.data.layout == "indicators":
        labels = {each.indicator: read_label(each.label) for each in new.data.indicators}
        return {
            read_label(each.label): labels[each.indicator] for each in old.data.indicators if each.indicator in labels
        }
    same = old.data.outcome == new.data.outcome
    return {each: each for each in old.outcomes if each in new.outcomes and (same or isinstance(each, str))}


def _successor(chosen: Label, pairs: list[tuple[Label, Label]]) -> Label | None:
    """The one label that has taken over. Of several, the one that has kept the name."""
    heirs = {new for old, new in pairs if old == chosen}
    return heirs.pop() if len(heirs) == 1 else chosen if chosen in heirs else None


class _Change:
    def __init__(self, before: Study, after: Study) -> None:
        self.before, self.after = before, after
        self.old, self.new = Naming(before.data, before.variables, after.naming.table), after.naming

    def follow(self, tab: str, choices: Any, *, is_open: bool = True) -> Any:
        if tab == "variables":
            group, cause = self.column(choices.group), self.cause(choices.cause)
            return replace(choices, group=group, cause=cause, times=self.times(choices.times) or ())
        old = self._spelled_out(choices, is_open)
        new = {}
        for field in fields(old):
            name, value = field.name, getattr(old, field.name)
            if name in CAUSES:
                value = _each(self.cause, value)
            elif name in TIMES:
                value = field.default if (moved := self.times(value)) is None else moved
            elif name in LEVELS:
                value = self._levels(getattr(old, LEVELS[name], None), value)
            else:
                value = self._by_type(field.type, self._still_possible(name, value))
            new[name] = value
        if "first" in new and len({new["first"], new["second"]} - {None}) < len({old.first, old.second} - {None}):
            new |= dict.fromkeys(_DIRECTIONS & new.keys(), "two-sided")
        if new.get("term") is not None and any(map(self._has_changed, old.covariates)):
            new["term"] = None
        if self.times((1,)) != (1,):
            new["figure"] = replace(old.figure, xlim=(None, None), xticks=(), xlabel="")
        return replace(old, **new)

    def _spelled_out(self, choices: Any, is_open: bool) -> Any:
        """A hypothesis that went by the order of the causes must not turn round with that order."""
        if not self.before.has_sample:
            return choices
        is_one_sided = any(getattr(choices, name, "two-sided") != "two-sided" for name in _DIRECTIONS)
        if is_one_sided and hasattr(choices, "first"):
            first, second = self.before.pair(choices.first, choices.second)
            by_default = self.after.pair(self.cause(choices.first), self.cause(choices.second))
            if (self.cause(first), self.cause(second)) != by_default:
                choices = replace(choices, first=first, second=second)
        if getattr(choices, "risks", ()) and choices.cause is None:  # predictions are of one cause
            cause = self.before.pair(None, None)[0]
            choices = choices if self.cause(cause) == self.after.pair(None, None)[0] else replace(choices, cause=cause)
        if is_open and getattr(choices, "order", None) == ():
            heirs = _each(self.cause, self.before.causes)
            if heirs != tuple(cause for cause in self.after.causes if cause in heirs):
                choices = replace(choices, order=self.before.causes)
        return choices

    def _by_type(self, kind: Any, value: Any) -> Any:
        members = get_args(kind)
        if kind in (Column, Column | None):
            return self.column(value)
        if get_origin(kind) is not tuple or not value:
            return value
        if members[-1] is ...:
            heirs = [self._by_type(members[0], member) for member in value]
            return value if heirs == list(value) else tuple(dict.fromkeys(each for each in heirs if each is not None))
        if members == (Column, Label):
            heirs = [self.column(value[0]), self.level(*value)]
        else:
            heirs = [self._by_type(*each) for each in zip(members, value, strict=True)]
        return None if heirs.count(None) > value.count(None) else tuple(heirs)

    def _still_possible(self, field: str, chosen: Any) -> Any:
        """Without the columns that have just been given the other type."""
        if field not in _NEED_NUMBERS | _NEED_CATEGORIES:
            return chosen

        def fits(name: Column) -> bool:
            column, is_cut = self.old.origins.get(name, (name, True))
            if is_cut or self.old.is_number(column) == self.new.is_number(column):
                return True
            return self.new.is_number(column) == (field in _NEED_NUMBERS)

        if not isinstance(chosen, tuple):
            return chosen if fits(chosen) else None
        return tuple(each for each in chosen if fits(each[0] if isinstance(each, tuple) else each))

    def _has_changed(self, name: Column) -> bool:
        column, _ = self.old.origins.get(name, (name, False))
        return self.old.variable(column) != self.new.variable(column)

    def column(self, name: Column | None) -> Column | None:
        if name is None or name not in self.old.origins:
            return name
        return next((new for new, origin in self.new.origins.items() if origin == self.old.origins[name]), None)

    def _levels(self, named: Any, chosen: Any) -> Any:
        names = (*named, None) if isinstance(named, tuple) else (named,)
        name = self.before.group if names[0] is None else names[0]
        if names[0] is None and name is not None and self.after.group not in (name, self.column(name)):
            return _each(lambda _: None, chosen)  # levels of what is no longer the group
        return chosen if name is None else _each(lambda label: self.level(name, label), chosen)

    def level(self, name: Column, label: Label | None) -> Label | None:
        if label is None or name not in self.old.origins or not self._has_changed(name):
            return label
        column, is_cut = self.old.origins[name]
        if is_cut:
            old, new = self.old.variable(column).cut, self.new.variable(column).cut
            limits = dict(zip(cut_labels(old), cut_limits(old), strict=True)).get(label, "")
            return dict(zip(cut_limits(new), cut_labels(new), strict=True)).get(limits)
        if self.new.is_number(column):
            if self.old.is_number(column):
                return label
            if not self.new.table.is_numeric(column):
                return None
        if not (levels := self.new.levels(column)):
            return label
        pairs = [(self.old.label(column, level), self.new.label(column, level)) for level in levels]
        return _successor(found_among(self.old.labels(column), label, self.new.table.codes(column)), pairs)

    @cached_property
    def _causes(self) -> list[tuple[Label, Label]]:
        heirs, causes = _outcome_heirs(self.old, self.new), self.new.causes
        pairs = [(self.old.cause(old), self.new.cause(new)) for old, new in heirs.items() if new in causes]
        return [(old, found_among(self.after.causes, new)) for old, new in pairs]

    def cause(self, label: Label | None) -> Label | None:
        if label is None:
            return None
        if not self.new.outcomes:  # too many to label
            return label if label in self.after.causes else None
        known = tuple(map(self.old.cause, self.old.outcomes))
        label = found_among(known, label, self.new.table.codes(self.old.data.outcome))
        heir = _successor(label, self._causes) if label in known else label
        return heir if heir in self.after.causes else None

    def times(self, chosen: Any) -> Any:
        """The same moments of follow-up in the unit that is now shown, or None if that cannot be told."""
        old, new = self.old, self.new
        if isinstance(chosen, tuple):
            moved = tuple(map(self.times, chosen))
            return moved if moved.count(None) == chosen.count(None) else None
        same_clock = _clock(old.data) == _clock(new.data) != "dates"
        if not chosen or old.shown_unit == new.shown_unit or not (same_clock or old.shown_unit):
            return chosen
        if not same_clock:
            known = old.shown_unit in SECONDS and new.shown_unit in SECONDS
            return _converted(chosen, old.shown_unit, new.shown_unit, tidy=True) if known else None
        # By way of the recorded unit and the sample's own arithmetic, so that a time stays on the events at it.
        return _converted(_converted(chosen, old.shown_unit, old.unit, tidy=True), new.unit, new.shown_unit)


def _converted(time: Any, source: str | None, target: str | None, *, tidy: bool = False) -> Any:
    if source == target or source not in SECONDS or target not in SECONDS:
        return time
    exact = float(convert(time, str(source), str(target)))
    rounded: Any = round_to(exact, 12)
    return as_label(rounded if tidy and convert(rounded, str(target), str(source)) == time else exact)


def _each(follow: Any, chosen: Any) -> Any:
    """One choice, or a tuple of them without those that are gone."""
    if not isinstance(chosen, tuple):
        return follow(chosen)
    return tuple(dict.fromkeys(heir for heir in map(follow, chosen) if heir is not None))
