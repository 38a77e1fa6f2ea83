"""The results kept for the report. Settings hold each as its choices, from which it can be computed again."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import crstats as cr
from crwidgets._analysis import analyse
from crwidgets._finding import Finding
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
        """The group, cause and times of interest only steer an analysis, and leave the data as it is."""
        settings = self._session.settings
        steering = {name: getattr(settings.variables, name) for name in ("group", "cause", "times")}
        return pin.tab == "plan" or (pin.data, replace(pin.variables, **steering)) == (
            settings.data,
            settings.variables,
        )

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
        apart, faults = self._apart(), {}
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
        apart = self._apart()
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

    def _apart(self) -> Workspace:
        """A workspace that leaves the tabs' own results in memory."""
        return Workspace(self._session.workspace.passed, self._session.workspace.uploads)

    def _finding(self, pin: Pin, workspace: Workspace) -> Finding:
        finding = self.known(pin) or analyse(pin.tab, pin.choices, Study(workspace, pin.data, pin.variables))
        self._made[id(pin.choices)] = pin, finding
        return finding

    def _keep(self, pins: list[Pin]) -> None:
        self._session.settings = replace(self._session.settings, pins=tuple(pins))
