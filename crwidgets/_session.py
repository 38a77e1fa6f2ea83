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
from crwidgets._examples import example_settings
from crwidgets._finding import Finding
from crwidgets._following import all_followed, refitted
from crwidgets._naming import Naming
from crwidgets._problems import Incomplete
from crwidgets._script import Listing, Step, imports_for
from crwidgets._settings.data import DataSettings, Reading, Source, VariablesSettings
from crwidgets._settings.whole import ANALYSES, AnalysisName, Settings
from crwidgets._study import Study
from crwidgets._workspace import Workspace


class Session:
    def __init__(self, settings: Settings, workspace: Workspace) -> None:
        self.workspace = workspace
        self._findings: dict[str, Finding] = {}
        self.restore(settings)

    @property
    def study(self) -> Study:
        return Study(self.workspace, self.settings.data, self.settings.variables)

    def restore(self, settings: Settings) -> None:
        """Take these settings whole, as they were saved or as they once stood."""
        passed = self.workspace.passed
        self.settings: Settings = passed.recorded_in(settings) if passed else settings
        # The last that gave a sample, and so the names, labels and unit in which the tabs' choices are spelled.
        self._spelled_by = self.settings.data, self.settings.variables

    def open(self, tab: str) -> None:
        if tab in ANALYSES:
            others = (name for name in self.settings.opened if name != tab)
            self.settings = replace(self.settings, opened=(*others, cast(AnalysisName, tab)))

    def change(self, tab: str, changes: Mapping[str, Any]) -> None:
        """Variables that would spoil a sound sample are refused with an error, and nothing changes."""
        old, new = self.settings, self.settings.changed(tab, **changes)
        if (new.data, replace(new.variables, times=old.variables.times)) == (old.data, old.variables):
            self.settings = new
            return
        before = Study(self.workspace, *self._spelled_by).as_if_confirmed
        is_sound = before.has_sample and before.data == replace(old.data, confirmed=True)
        if is_sound and new.data == old.data:
            self.workspace.sample(new.data, new.variables)
        self.settings = new
        with suppress(cr.Error, Incomplete):  # the Data tab shows these
            given = {name if "." in name else f"{tab}.{name}" for name in changes}
            if new.data != old.data and self._follow_data(old.data, given):
                return
            after = self.study.as_if_confirmed
            after.require_sample()
            self.restore(all_followed(self.settings, before, after, besides=given))

    def upload(self, name: str, content: bytes) -> None:
        self.workspace.uploads[PurePath(name).name] = content
        self.load(Source("upload", PurePath(name).name))

    def load(self, source: Source) -> None:
        """Turn to another table. If it has the columns in use, as a corrected file does, all choices stay."""
        before = self.settings.data
        was_awaited = before.source.kind != "none" and not self.workspace.has(before.source)
        self.workspace.forget()
        if source.kind == "example":
            self._start_again(*example_settings(source.name))
            return
        reading = before.reading if PurePath(source.name).name == PurePath(before.source.name).name else Reading()
        self.settings = self.settings.changed("data", source=source, reading=reading, confirmed=False)
        self._spelled_by = replace(self._spelled_by[0], source=source, reading=reading), self._spelled_by[1]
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

    def _start_again(self, data: DataSettings, variables: VariablesSettings) -> None:
        kept = self.settings
        self.restore(Settings(data, variables, plan=kept.plan, report=kept.report, pins=kept.pins))
        if "plan" in kept.opened:
            self.open("plan")

    def _propose(self) -> bool:
        """Whether the table is so unlike the last that the analysis starts again."""
        data = self.settings.data
        columns = self.workspace.guide(self.workspace.table(data))
        if not _proposals.fits(data, columns):
            self._start_again(_proposals.propose(DataSettings(data.source, data.reading), columns), VariablesSettings())
            return True
        if not data.is_complete:
            self.settings = replace(self.settings, data=_proposals.propose(data, columns))
        elif data.censored and not set(data.censored) & set(columns.outcomes(data.cause)):
            self.settings = self.settings.changed("data", censored=_proposals.propose_censoring(columns, data.cause))
        return False

    def _follow_data(self, before: DataSettings, given: set[str]) -> bool:
        """A new sheet, way of reading, layout or outcome column needs new proposals, and the user's word on them.

        Gives whether the analysis starts again.
        """
        data = self.settings.data
        if data.reading != before.reading:
            self.settings = self.settings.changed("data", confirmed=data.confirmed and "data.confirmed" in given)
            return self._propose()
        columns = self.workspace.guide(self.workspace.table(data))
        anew: dict[str, Any] = {"merges": (), "confirmed": False, "no_censoring": False}
        if data.cause != before.cause and "data.censored" not in given:
            data = replace(data, censored=_proposals.propose_censoring(columns, data.cause), **anew)
        if data.layout != before.layout and len(given) == 1:
            data = replace(_proposals.propose(data, columns), **anew)
        if data.confirmed and "data.confirmed" in given:
            data = _proposals.with_only_outcome(data, columns)
        variables = self.settings.variables
        fitted = refitted(Naming(before, variables, columns), Naming(data, variables, columns))
        fitted = {name: value for name, value in fitted.items() if name not in given}
        self.settings = replace(self.settings, data=data).changed("data", **fitted)
        return False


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
