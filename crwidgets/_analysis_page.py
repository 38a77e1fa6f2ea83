"""The page of every tab that gives a statistical result."""

import time
from collections.abc import Callable
from functools import partial

import ipywidgets as widgets

import crstats as cr
from crwidgets import _html
from crwidgets._export import FIGURE_FORMATS, exported
from crwidgets._finding import Finding
from crwidgets._form import fold, show
from crwidgets._page import Page
from crwidgets._problems import problems_to
from crwidgets._saver import FileKind, Saver
from crwidgets._script import Listing, NeedsRun
from crwidgets._session import Session, as_program
from crwidgets.tabs import ANALYSIS_TABS

_SECONDS_BETWEEN_UPDATES = 0.2


class AnalysisPage(Page):
    def __init__(self, name: str, session: Session, on_change: Callable[[], None]) -> None:
        super().__init__(name, session, on_change)
        self.finding: Finding | None = None
        self.heading, self.lead, self.tables, self.code = (widgets.HTML() for _ in range(4))
        self.picture = widgets.Image(format="png").add_class("crw-picture")
        self.pin_button = widgets.Button(icon="thumb-tack", tooltip="Keep this result for the report")
        self.run_button = widgets.Button(description="Run", icon="play", button_style="primary")
        self.bar = widgets.FloatProgress(max=1).add_class("crw-progress")
        self.saver = Saver(name, "Save")
        self.pin_button.on_click(lambda _: self._change(self._pin))
        self.run_button.on_click(lambda _: self.run())
        self.side.children = [self.message, self.run_button, self.bar, self.output]
        self.output.children = [
            widgets.Box([self.heading, self.pin_button]).add_class("crw-heading"),
            self.lead,
            self.picture,
            self.tables,
            fold("Python code", self.code),
            fold("Export the figure or a table", self.saver.widget),
        ]
        self._last_update = 0.0
        for hidden in (self.run_button, self.bar, self.output):
            show(hidden, False)

    def ask(self) -> None:
        ANALYSIS_TABS[self.name].ask(self.form, getattr(self.session.settings, self.name), self.session.study)

    def answer(self) -> None:
        try:
            self._compute(run=False)
        except NeedsRun:
            self.withdraw(_html.notice("hint", "This takes a while. Finish your choices, then press Run."))
            show(self.run_button, True)

    def run(self) -> None:
        self.withdraw(_html.notice("hint", "Running. To stop, interrupt the kernel (the ■ button of the notebook)."))
        self.bar.value, self.bar.description = 0, ""
        show(self.bar, True)
        with problems_to(self._offer_run_again):
            self._compute(run=True)
            self._on_change()

    def withdraw(self, message: str) -> None:
        super().withdraw(message)
        self.finding = None
        show(self.run_button, False)

    def _offer_run_again(self, message: str) -> None:
        self.withdraw(message)
        show(self.run_button, True)

    def _compute(self, *, run: bool) -> None:
        self._last_update = time.monotonic()
        try:
            with cr.report_progress(self._advance):
                finding = self.session.finding(self.name, run=run)
                if finding is not self.finding:
                    self._present(finding)
                self.lead.value = finding.lead_html()  # its notes say so when the file has changed since
        finally:
            show(self.bar, False)
        pinned = self.session.is_pinned(finding)
        self.pin_button.description, self.pin_button.disabled = "Pinned" if pinned else "Pin", pinned
        show(self.run_button, False)
        self.reveal()

    def _present(self, finding: Finding) -> None:
        self.picture.value = finding.picture
        self.heading.value = _html.tag("p", finding.question, "crw-question")
        self.tables.value = finding.tables_html()
        self.code.value = _html.tag("pre", as_program([[*Listing().lines(finding.steps), finding.plot_code]]))
        files = {f"Figure ({suffix.upper()})": (suffix, None) for suffix in FIGURE_FORMATS}
        tables = {"Whole result": None} | {caption: step.name for caption, step in finding.tables.items()}
        named = {
            f"{caption} ({suffix.upper()})": (suffix, tables[caption])
            for caption in tables
            for suffix in ("csv", "rds")
        }
        self.saver.offer(
            {label: FileKind(file[0], partial(exported, finding, *file)) for label, file in (files | named).items()}
        )
        self.finding = finding

    def _advance(self, label: str, done: int, total: int) -> None:
        if time.monotonic() - self._last_update > _SECONDS_BETWEEN_UPDATES or done >= total:
            self.bar.value, self.bar.description = done / max(total, 1), f"{done / max(total, 1):.0%}"
            show(self.bar, self.bar.layout.display is None or done < total)
            self._last_update = time.monotonic()

    def _pin(self) -> None:
        if self.finding is not None:
            self.session.pin(self.name, self.finding)
