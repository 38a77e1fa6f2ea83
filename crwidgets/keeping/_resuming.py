"""What a call of explore means for an analysis that exists, and the tab at which a panel starts."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import crstats as cr
from crstats.display._wording import joined
from crwidgets._problems import Incomplete
from crwidgets._session import Session, with_source
from crwidgets._settings.data import Source
from crwidgets._settings.whole import Settings
from crwidgets._workspace import Workspace
from crwidgets.keeping._analysis import Analysis, Call

NEED_NO_DATA = ("plan", "report")


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:12]


def call_of(source: Source, arguments: Mapping[str, Any]) -> Call:
    return Call(source, tuple((name, digest(value)) for name, value in arguments.items()))


def resumed(
    saved: Analysis, source: Source, arguments: Mapping[str, Any], workspace: Workspace, fresh: Callable[[], Settings]
) -> tuple[Analysis, list[str]]:
    """The analysis, and what to tell the user.

    Choices made in the panel outlast the cell that is run again, and an argument that was edited since outlasts them.
    `arguments` holds fields of the settings, such as "data.time", and "settings" for a file to start from.
    """
    before, call = saved.bookmark.call, call_of(source, arguments)
    session, old, notices = Session(saved.settings, workspace), saved.settings.data.source, []
    edited = [name for name, value in call.arguments if (name, value) not in before.arguments]
    if "settings" in edited:
        notices.append("This analysis exists, so it goes on as it was saved, and the cell's settings were not applied.")
    if source.kind == "none":
        return replace(
            saved, bookmark=replace(saved.bookmark, call=replace(call, source=before.source) if edited else before)
        ), notices

    # A sample without weights takes away only those that an earlier sample brought.
    unsaid = {name for name in edited if name.startswith("variables.") and not arguments[name]} - {
        *dict(before.arguments)
    }
    changes = {name: arguments[name] for name in edited if name != "settings" and name not in unsaid}
    if _is_same(source, before.source) and not _is_same(source, old) and old.kind != "none" and not changes:
        notices.append(f"This analysis has turned to the table {old.name}, and does not use the one in the cell.")
    elif not _is_same(source, old):
        session.restore(with_source(saved.settings, old, source))
    if old.kind == "none" or (changes and not saved.settings.data.confirmed):
        session.restore(replace(session.settings, data=fresh().data))
        saved = replace(saved, bookmark=replace(saved.bookmark, tab=""))
    elif changes := {name: value for name, value in changes.items() if attrgetter(name)(saved.settings) != value}:
        fields = joined(f"“{name.partition('.')[2].replace('_', ' ')}”" for name in changes)
        notices.append(f"The cell has changed, and its {fields} took the place of the saved choice. Pins keep theirs.")
        if "data.cause" in changes and "data.censored" in arguments:  # or the new outcome would ask for it again
            changes["data.censored"] = arguments["data.censored"]
        if "data.censored" in changes:
            changes["data.no_censoring"] = not changes["data.censored"]
        session.change("data", changes)
    return Analysis(session.settings, replace(saved.bookmark, call=call)), notices


def is_ready(session: Session) -> bool:
    try:
        session.study.require_data()
        return session.settings.data.layout == "table" or bool(session.study.sample)
    except (cr.Error, Incomplete):
        return False


def first_tab(session: Session, names: Sequence[str], left_at: str) -> str:
    """Where the user was, if that tab can go on. An unconfirmed table starts at Data."""
    settings = session.settings
    if not is_ready(session) and "data" in names:
        is_at_hand = settings.data.source.kind == "none" or _can_read(session)
        return left_at if left_at in names and left_at in (*NEED_NO_DATA, "variables") and is_at_hand else "data"
    usual = "order" if settings.data.layout == "table" else "incidence"
    return next(name for name in (left_at, *settings.opened[::-1], usual, *names) if name in names)


def _can_read(session: Session) -> bool:
    try:
        return bool(session.workspace.table(session.settings.data))
    except (cr.Error, Incomplete):
        return False


def _is_same(first: Source, second: Source) -> bool:
    if first.kind == second.kind == "file" and "\0" not in first.name + second.name:
        return len({os.path.realpath(os.path.expanduser(each.name)) for each in (first, second)}) == 1
    return first == second
