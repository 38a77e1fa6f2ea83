"""Whether the tables are still those on which an analysis and its pins were saved."""

import os
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import crstats as cr
from crwidgets._problems import Incomplete
from crwidgets._script import Step
from crwidgets._settings.data import DataSettings, Source
from crwidgets._settings.whole import Pin, Settings
from crwidgets._workspace import Workspace
from crwidgets.keeping._analysis import Analysis
from crwidgets.keeping._fingerprint import fingerprint


class _Pinned(NamedTuple):
    pin: Pin
    table: str
    is_restored: bool  # and so computed anew, from the table as it is now


class TableWatch:
    """A saved fingerprint stands, in the file too, until its table turns up or the user accepts another."""

    def __init__(self, workspace: Workspace, saved: Analysis) -> None:
        self._workspace = workspace
        self._saved_data, self._saved = saved.settings.data, saved.bookmark.table
        pinned = zip(saved.settings.pins, saved.bookmark.pinned_tables, strict=False)
        self._pins = {id(pin.choices): _Pinned(pin, table, True) for pin, table in pinned}
        self._of_steps = WeakKeyDictionary[Step, str]()
        self._of_files: dict[object, str] = {}
        self.table, self.pinned_tables = self._saved, saved.bookmark.pinned_tables
        self.is_missing = False
        self.missing_for_pins: set[Source] = set()  # uploads
        self.changes: dict[Source, str] = {}

    def check(self, settings: Settings) -> None:
        data, self.changes = settings.data, {}
        present = self.table = self._of(data)
        self.is_missing = not present and data.source.kind != "none"
        if present == self._saved:
            self._saved = ""
        elif self._saved and (
            data.source == self._saved_data.source or data.outcome_columns == self._saved_data.outcome_columns
        ):
            self.table = self._saved
            if present:
                self.changes[data.source] = _changed(data.source)
        self.pinned_tables = tuple(self._check_pin(pin, data, present) for pin in settings.pins)
        uploads = {pin.data.source for pin in settings.pins if pin.data.source.kind == "upload"}
        self.missing_for_pins = {source for source in uploads if not self._workspace.has(source)}
        self._workspace.cautions.clear()
        self._workspace.cautions.update(self.changes)

    def is_the_saved_table(self, data: DataSettings) -> bool:
        return bool(self._saved) and self._of(data) == self._saved

    def accept(self, settings: Settings) -> None:
        if not self.is_missing:
            self._saved = ""
        for pin in settings.pins:
            if pin.data.source in self.changes:
                self._pins[id(pin.choices)] = _Pinned(pin, self._if_read_now(pin.data), True)

    def _check_pin(self, pin: Pin, data: DataSettings, present: str) -> str:
        if pin.tab == "plan":
            return ""
        known = self._pins.get(id(pin.choices))
        if known is None or not known.table:
            is_new = known is None and (pin.data.source, pin.data.reading) == (data.source, data.reading)
            known = self._pins[id(pin.choices)] = _Pinned(
                pin, present if is_new else self._if_read_now(pin.data), False
            )
        is_made_anew = known.is_restored or pin.data.source != known.pin.data.source
        if is_made_anew and self._if_read_now(pin.data) not in ("", known.table):
            self.changes[pin.data.source] = _changed(pin.data.source)
        return known.table

    def _of(self, data: DataSettings) -> str:
        """Of the table in memory, or nothing if there is none."""
        with suppress(cr.Error, Incomplete):
            step = self._workspace.table(data)
            if step not in self._of_steps:
                self._of_steps[step] = self._of_files[self._key(data)] = fingerprint(step.value)
            return self._of_steps[step]
        return ""

    def _if_read_now(self, data: DataSettings) -> str:
        if (key := self._key(data)) not in self._of_files:
            self._of_files[key] = ""
            with suppress(cr.Error, Incomplete):
                self._of_files[key] = fingerprint(self._workspace.apart().table(data).value)
        return self._of_files[key]

    def _key(self, data: DataSettings) -> object:
        stamp: object = hash(self._workspace.uploads.get(data.source.name))
        if data.source.kind == "file":
            with suppress(OSError, ValueError):
                status = os.stat(os.path.expanduser(data.source.name))
                stamp = status.st_mtime_ns, status.st_size
        return data.source, data.reading, stamp


def _changed(source: Source) -> str:
    table = f"The table {source.name}" if source.name else "The table"
    return f"{table} has changed since this analysis was saved, so results may differ from those seen then."
