"""Keeping the causes chosen in each tab when the Data tab renames, merges or censors them.

Falling back on the defaults would turn a one-sided question or an order that was fixed beforehand into another.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from crwidgets._settings.data import Merge
from crwidgets._settings.values import Label, Labels
from crwidgets._settings.whole import ANALYSES, Settings


def followed(settings: Settings, unmerged: Labels, earlier: Sequence[Merge]) -> Settings:
    """The chosen causes under their present names, without those that are gone. They were chosen under `earlier`."""
    before, now = _names(unmerged, earlier), _names(unmerged, settings.data.merges)

    def successor(cause: Label | None) -> Label | None:
        heirs = {now[each] for each in unmerged if before[each] == cause}
        if len(heirs) == 1:
            return heirs.pop()
        return cause if cause in now.values() else None

    for tab in ANALYSES:
        if tab == "plan":  # its causes are not those of the data
            continue
        old = asdict(getattr(settings, tab))
        new: dict[str, Any] = {name: successor(old[name]) for name in old.keys() & {"first", "second", "cause"}}
        for name in old.keys() & {"causes", "order"}:
            new[name] = tuple(dict.fromkeys(cause for cause in map(successor, old[name]) if cause is not None))
        if "first" in old and _count_pair(new) < _count_pair(old):
            new["alternative"] = "two-sided"
        settings = settings.changed(tab, **new)
    return settings


def _names(unmerged: Labels, merges: Sequence[Merge]) -> dict[Label, Label]:
    merged = {cause: merge.label for merge in merges for cause in merge.causes}
    return {cause: merged.get(cause, cause) for cause in unmerged}


def _count_pair(choices: dict[str, Any]) -> int:
    return len({choices["first"], choices["second"]} - {None})
