"""The Report tab: the pinned results, the report, the saved settings and all the code."""

from collections.abc import Callable
from functools import partial

import ipywidgets as widgets

from crwidgets import _html
from crwidgets._form import Changes
from crwidgets._page import Page
from crwidgets._report import report
from crwidgets._saver import FileKind, Saver
from crwidgets._session import Session
from crwidgets._settings_file import as_json
from crwidgets.tabs import TITLES


class ReportPage(Page):
    def __init__(self, name: str, session: Session, on_change: Callable[[], None]) -> None:
        super().__init__(name, session, on_change)
        self.report_saver = Saver("report", "Write report")
        self.settings_saver = Saver("analysis", "Save settings")
        self.code = widgets.HTML()
        self.output.children = [
            _section("Report", "Your results with their figures, code, assumptions and references. No rows of data."),
            self.report_saver.widget,
            _section("Settings", 'To carry on later, open the saved file with explore("analysis.json").'),
            self.settings_saver.widget,
            _section("Python code", "This reproduces the current results of the tabs that you opened."),
            self.code,
        ]

    def ask(self) -> None:
        form, session = self.form, self.session
        form.text("title", "Title of the report")
        positions = list(range(len(session.settings.pins)))
        if not positions:
            questions = [finding.question for finding in session.current_findings()]
            lead = "Nothing is pinned, so the report holds the current results:" if questions else "No results yet."
            form.html("current", _html.block(_html.tag("p", lead), _html.bullets(questions)))
            form.hint("pins", "Press Pin beside a result to keep it while you try other choices.")
        for at, (pin, finding) in enumerate(zip(session.settings.pins, session.pinned_so_far(), strict=True)):
            with form.row(f"pin {at}", "crw-card"):
                heading = finding.question if finding else TITLES[pin.tab]
                reading = finding.result.reading if finding else "From saved settings; the report computes it again."
                form.html(f"pin {at}", _html.block(_html.tag("b", f"{at + 1}. {heading}"), _html.tag("p", reading)))
                form.text(f"pin {at} note", "Your note", value=pin.note, store=partial(self._annotate, at))
                with form.row(f"pin {at} buttons"):
                    if at:
                        swapped = [*positions[: at - 1], at, at - 1, *positions[at + 1 :]]
                        form.button(f"pin {at} up", "Move up", partial(session.edit_pins, swapped))
                    others = positions[:at] + positions[at + 1 :]
                    form.button(f"pin {at} remove", "Unpin", partial(session.edit_pins, others))

    def answer(self) -> None:
        session = self.session

        def document(suffix: str) -> FileKind:
            return FileKind(suffix, lambda: report(session.settings.report.title, session.reported(), suffix))

        self.report_saver.offer({"Web page (HTML)": document("html"), "Notebook (ipynb)": document("ipynb")})
        self.settings_saver.offer({"Settings": FileKind("json", lambda: as_json(session.settings).encode())})
        self.code.value = _html.tag("pre", session.results_and_code()[1])
        self.reveal()

    def _annotate(self, position: int, note: str) -> Changes:
        self.session.annotate_pin(position, note)
        return {}


def _section(title: str, text: str) -> widgets.HTML:
    return widgets.HTML(_html.tag("p", title, "crw-question") + _html.tag("p", text, "crw-help")).add_class(
        "crw-section"
    )
