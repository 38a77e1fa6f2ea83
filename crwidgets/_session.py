"""The panel without its widgets: settings in, findings and code out."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any, cast

import pandas as pd

import crstats as cr
from crwidgets import _proposals
from crwidgets._analysis import analyse
from crwidgets._chosen_causes import followed
from crwidgets._columns import as_label
from crwidgets._finding import Finding
from crwidgets._problems import Incomplete
from crwidgets._script import Listing, Step, imports_for
from crwidgets._settings.data import DataSettings, Reading, Source
from crwidgets._settings.whole import ANALYSES, AnalysisName, Settings
from crwidgets._study import Study
from crwidgets._workspace import Workspace


class Session:
    def __init__(self, settings: Settings, workspace: Workspace) -> None:
        self.settings = settings
        self.workspace = workspace
        self._merges = settings.data.merges  # the last that gave a sample, and so the names of the chosen causes
        self._findings: dict[str, Finding] = {}

    @property
    def study(self) -> Study:
        return Study(self.workspace, self.settings.data, self.settings.variables)

    def restore(self, settings: Settings) -> None:
        """Take these settings whole, as they were saved or as they once stood."""
        self.settings, self._merges = settings, settings.data.merges

    def open(self, tab: str) -> None:
        if tab in ANALYSES:
            others = (name for name in self.settings.opened if name != tab)
            self.settings = replace(self.settings, opened=(*others, cast(AnalysisName, tab)))

    def change(self, tab: str, changes: Mapping[str, Any]) -> None:
        before = self.settings.data
        self.settings = self.settings.changed(tab, **changes)
        if self.settings.data != before:
            with suppress(cr.Error, Incomplete):  # the Data tab shows these
                self._follow_data(before, changes)
                self._follow_causes()

    def upload(self, name: str, content: bytes) -> None:
        self.workspace.uploads[PurePath(name).name] = content
        self.load(Source("upload", PurePath(name).name))

    def load(self, source: Source) -> None:
        """Turn to another table. If it has the columns in use, as a corrected file does, all choices stay."""
        before = self.settings.data
        was_awaited = before.source.kind != "none" and not self.workspace.has(before.source)
        self.workspace.forget()
        if source.kind == "example":
            self._start_again(_proposals.example_settings(source.name))
            return
        reading = before.reading if PurePath(source.name).name == PurePath(before.source.name).name else Reading()
        self.settings = self.settings.changed("data", source=source, reading=reading, confirmed=False)
        with suppress(cr.Error, Incomplete):
            self._propose()
            if was_awaited and self.settings.data.cause == before.cause:
                self.settings = with_source(self.settings, before.source, source)

    def finding(self, tab: str, *, run: bool = False) -> Finding:
        """A tab's current result. The same object comes back, picture and all, until something changes."""
        self.workspace.script.runs_long_steps = run
        try:
            finding = analyse(tab, getattr(self.settings, tab), self.study)
        finally:
            self.workspace.script.runs_long_steps = False
        if finding != self._findings.get(tab):
            self._findings[tab] = finding
        return self._findings[tab]

    def current_findings(self) -> list[Finding]:
        findings = []
        for tab in ANALYSES:
            if tab in self.settings.opened:
                with suppress(Exception):  # the tab itself shows what went wrong, or its Run button
                    findings.append(self.finding(tab))
        return findings

    def results_and_code(self) -> tuple[dict[str, Any], str]:
        listing, paragraphs, shown = Listing(), [], []
        with suppress(cr.Error, Incomplete):
            shown.append(self.study.sample)
            paragraphs.append(listing.lines(shown))
        for finding in self.current_findings():
            paragraphs.append(finding.code(listing))
            shown += finding.steps
        results = {
            name: _handed_out(step)
            for name, step in listing.variables.items()
            if step in shown or isinstance(step.value, cr.Result)
        }
        outdated = [f"# {note}" for step in listing.variables.values() if (note := step.outdated())]
        return results, as_program([outdated, *paragraphs] if outdated else paragraphs)

    def _start_again(self, data: DataSettings) -> None:
        kept, self._merges = self.settings, data.merges
        self.settings = Settings(data=data, plan=kept.plan, report=kept.report, pins=kept.pins)
        if "plan" in kept.opened:
            self.open("plan")

    def _propose(self) -> None:
        data = self.settings.data
        columns = self.workspace.guide(self.workspace.table(data))
        if not _proposals.fits(data, columns):
            self._start_again(_proposals.propose(DataSettings(data.source, data.reading), columns))
        elif data.censored and not set(data.censored) & set(columns.outcomes(data.cause)):
            self.settings = self.settings.changed("data", censored=_proposals.propose_censoring(columns, data.cause))

    def _follow_causes(self) -> None:
        data = self.settings.data
        self.workspace.sample(data)  # a merge that is refused changes no choice
        unmerged = tuple(map(as_label, self.workspace.unmerged_sample(data).value.causes))
        self.settings, self._merges = followed(self.settings, unmerged, self._merges), data.merges

    def _follow_data(self, before: DataSettings, changes: Mapping[str, Any]) -> None:
        """A new sheet, way of reading, layout or outcome column needs new proposals, and the user's word on them."""
        data = self.settings.data
        if data.reading != before.reading:
            self.settings = self.settings.changed("data", confirmed=changes.get("confirmed", False))
            self._propose()
            return
        columns = self.workspace.guide(self.workspace.table(data))
        if data.cause != before.cause and "censored" not in changes:
            data = replace(data, censored=_proposals.propose_censoring(columns, data.cause), merges=(), confirmed=False)
        if data.layout != before.layout and len(changes) == 1:
            data = replace(_proposals.propose(data, columns), merges=(), confirmed=False)
        self.settings = replace(self.settings, data=data)


def with_source(settings: Settings, old: Source, new: Source) -> Settings:
    """The same analysis and pins, on a table that has moved."""

    def moved(data: DataSettings) -> DataSettings:
        return replace(data, source=new) if data.source == old else data

    pins = tuple(pin if pin.tab == "plan" else replace(pin, data=moved(pin.data)) for pin in settings.pins)
    return replace(settings, data=moved(settings.data), pins=pins)


def as_program(paragraphs: list[list[str]]) -> str:
    body = "\n\n".join("\n".join(lines) for lines in paragraphs)
    return f"{imports_for(body)}\n\n{body}".rstrip() + "\n"


def _handed_out(step: Step) -> Any:
    """Tables are copied, so that changing one cannot change what the panel shows."""
    return step.value.copy() if isinstance(step.value, pd.DataFrame) else step.value
