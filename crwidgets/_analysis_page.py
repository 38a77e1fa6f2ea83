"""The page of every tab that gives a statistical result."""

from concurrent.futures import Future
from functools import partial

import ipywidgets as widgets

import crstats as cr
from crwidgets import _html
from crwidgets._export import files_of
from crwidgets._figure import ask_figure
from crwidgets._finding import Finding
from crwidgets._form import fold, show
from crwidgets._page import Page, Surroundings
from crwidgets._problems import Incomplete, problems_to
from crwidgets._saver import Saver
from crwidgets._script import Listing, NeedsRun
from crwidgets._session import as_program
from crwidgets.tabs import ANALYSIS_TABS

_ASK_FIRST = "Put your question first: a p-value holds only for a question that was chosen before seeing the answer."


def start_label(tab: str) -> str:
    """The button that a tab waits for before its first result, if it does."""
    return getattr(ANALYSIS_TABS.get(tab), "START", "")


class AnalysisPage(Page):
    def __init__(self, name: str, panel: Surroundings) -> None:
        super().__init__(name, panel)
        self.finding: Finding | None = None
        self.heading, self.lead, self.tables, self.code = (widgets.HTML() for _ in range(4))
        self.picture = widgets.Image(format="png").add_class("crw-picture")
        self.pin_button = widgets.Button(icon="thumb-tack", tooltip="Keep this result for the report")
        self.saver = Saver(name, "Save", panel.runner)
        # A pin needs the result that may still be on its way.
        self.pin_button.on_click(lambda _: panel.runner.click(partial(self._change, self._pin), supersedes=False))
        self.output.children = [
            widgets.Box([self.heading, self.pin_button]).add_class("crw-heading"),
            widgets.Box([self.lead.add_class("crw-lead"), self.picture]).add_class("crw-answer"),
            self.tables,
            fold("Export the figure or a table", self.saver.widget),
            fold("Python code", self.code),
        ]
        self._runs_next = False
        show(self.output, False)

    def ask(self) -> None:
        choices = getattr(self.session.settings, self.name)
        ANALYSIS_TABS[self.name].ask(self.form, choices, self.session.study)
        ask_figure(self.form, choices.figure)

    def refresh(self) -> None:
        try:
            super().refresh()
        finally:
            self._runs_next = False

    def answer(self) -> None:
        if self.name not in self.session.settings.opened:
            self.withdraw(_html.notice("hint", _ASK_FIRST))
            self._offer_run(start_label(self.name) or "Run")
            return
        run = self._runs_next
        if run:
            self.withdraw(_html.notice("hint", "Running…"))

        def compute() -> Finding:
            finding = self.session.finding(self.name, run=run)
            _ = finding.picture
            return finding

        self.panel.runner.run(compute, self._receive, precious=run)

    def withdraw(self, message: str) -> None:
        super().withdraw(message)
        self.finding = None

    def _offer_run(self, label: str = "Run") -> None:
        def run() -> None:
            self._runs_next = True
            self.session.open(self.name)

        with self.actions.updating(None):
            self.actions.button("run", label, run, primary=True)

    def _receive(self, outcome: Future[Finding]) -> None:
        error = outcome.exception()
        if isinstance(error, NeedsRun):
            self.withdraw(_html.notice("hint", "This takes a while. Finish your choices, then press Run."))
        else:
            with problems_to(self.withdraw):
                self._present(outcome.result())
        if isinstance(error, Incomplete):
            with self.actions.updating(None):
                self.offer_tab(error.tab or self.name)
        elif error is not None and not isinstance(error, cr.Error):  # wrong input would only be wrong again
            self._offer_run()
        self.panel.shown()

    def _present(self, finding: Finding) -> None:
        if finding is not self.finding:
            self.picture.value = finding.picture
            show(self.picture, finding.has_figure)
            self.heading.value = _html.tag("p", finding.question, "crw-question")
            self.tables.value = finding.tables_html()
            self.code.value = _html.tag("pre", as_program([finding.code(Listing())]))
            self.saver.offer(files_of(finding))
            self.finding = finding
        self.lead.value = finding.lead_html()  # its notes say so when the file has changed since
        pinned = self.panel.pins.holds(self.name, finding)
        self.pin_button.description, self.pin_button.disabled = "Pinned" if pinned else "Pin", pinned
        self.pin_button.button_style = "" if pinned else "primary"
        self.message.value = ""
        self.reveal()

    def _pin(self) -> None:
        if self.finding is not None:
            self.panel.pins.add(self.name, self.finding)
