"""The results kept for the report. Settings hold each as its choices, from which it can be computed again."""

from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, cast

import crstats as cr
from crwidgets._analysis import analyse
from crwidgets._finding import Finding
from crwidgets._following import followed
from crwidgets._problems import Incomplete
from crwidgets._script import NeedsRun
from crwidgets._session import Session
from crwidgets._settings.data import DataSettings
from crwidgets._settings.whole import AnalysisName, Pin
from crwidgets._study import Study
from crwidgets._workspace import Workspace


class Pins:
    def __init__(self, session: Session) -> None:
        self._session = session
        # By the identity of a pin's choices: equal pins can hold results from different contents of one file.
        self._made: dict[int, tuple[Pin, Finding]] = {}

    @property
    def all(self) -> tuple[Pin, ...]:
        return self._session.settings.pins

    def add(self, tab: str, finding: Finding, note: str = "", title: str = "") -> None:
        pin = replace(self._of(tab), note=note, title=title)
        self._made[id(pin.choices)] = pin, finding
        self._keep([*self.all, pin])

    def holds(self, tab: str, finding: Finding) -> bool:
        """Whether the tab's present result is pinned. The same choices can give another once a file has changed."""
        present = self._of(tab)
        alike = (self.known(pin) for pin in self.all if replace(pin, note="", title="") == present)
        return any(known is None or known.lead_html() == finding.lead_html() for known in alike)

    def arrange(self, positions: list[int]) -> None:
        """Keep the pins at these positions, in this order."""
        self._keep([self.all[at] for at in positions])

    def edit(self, position: int, **changes: Any) -> None:
        self._keep([replace(pin, **changes) if at == position else pin for at, pin in enumerate(self.all)])

    def has_present_data(self, pin: Pin) -> bool:
        present = self._of(pin.tab)
        return (pin.data, pin.variables.preparation) == (present.data, present.variables.preparation)

    def bring_up_to_date(self, position: int) -> None:
        """Ask the pin's question of the present data, under the present names and in the present unit."""
        pin, after = self.all[position], self._session.study
        before = Study(self._session.workspace.apart(), pin.data, pin.variables)
        if after.data.layout != "table":
            after.require_sample()
        own = followed("variables", pin.variables, before, after)
        variables = replace(after.variables, group=own.group, cause=own.cause, times=own.times)
        choices = replace(followed(pin.tab, pin.choices, before, after))
        if _count_chosen(own, choices) < _count_chosen(pin.variables, pin.choices):
            raise cr.InputError(
                f"Pinned result {position + 1} rests on a cause, group, variable or time that the present data lack. "
                "It is left as it was. Ask its question again in its tab, and pin that."
            )
        self.edit(position, data=after.data, variables=variables, choices=choices)

    def reopen(self, pin: Pin) -> None:
        """Put the pin's tab, and the data under it, back as they were."""
        data = {} if pin.tab == "plan" else {"data": pin.data, "variables": pin.variables}
        sections: dict[str, Any] = {pin.tab: pin.choices, **data}
        self._session.restore(replace(self._session.settings, **sections))
        self._session.open(pin.tab)

    def known(self, pin: Pin) -> Finding | None:
        made, finding = self._made.get(id(pin.choices), (pin, None))
        return finding if (made.data, made.variables) == (pin.data, pin.variables) else None

    def make_quick_ones(self) -> dict[int, str]:
        """Compute and draw the pins that came from a file. Gives, by position, why any cannot be made."""
        apart, faults = self._session.workspace.apart(), {}
        for at, pin in enumerate(self.all):
            try:
                with suppress(NeedsRun):
                    _ = self._finding(pin, apart).picture
            except (cr.Error, Incomplete) as error:
                faults[at] = str(error)
        return faults

    def reported(self) -> list[tuple[Finding, Pin | None]]:
        """The pinned findings with their pins, or else the current ones."""
        if not self.all:
            return [(finding, None) for finding in self._session.current_findings()]
        apart = self._session.workspace.apart()
        apart.script.runs_long_steps = True
        reported: list[tuple[Finding, Pin | None]] = []
        for at, pin in enumerate(self.all):
            try:
                reported.append((self._finding(pin, apart), pin))
            except (cr.Error, Incomplete) as error:
                raise cr.InputError(f"Pinned result {at + 1} cannot be made again. {error} Or unpin it.") from None
        return reported

    def _of(self, tab: str) -> Pin:
        settings = self._session.settings
        choices = replace(getattr(settings, tab))
        if tab == "plan":
            return Pin("plan", DataSettings(), choices)
        return Pin(cast(AnalysisName, tab), settings.data, choices, variables=settings.variables)

    def _finding(self, pin: Pin, workspace: Workspace) -> Finding:
        finding = self.known(pin) or analyse(pin.tab, pin.choices, Study(workspace, pin.data, pin.variables))
        self._made[id(pin.choices)] = pin, finding
        return finding

    def _keep(self, pins: list[Pin]) -> None:
        self._session.settings = replace(self._session.settings, pins=tuple(pins))


def _count_chosen(*sections: Any) -> int:
    values = (getattr(section, field.name) for section in sections for field in fields(section) if field.name != "term")
    return sum(len(value) if isinstance(value, tuple) else value is not None for value in values)
