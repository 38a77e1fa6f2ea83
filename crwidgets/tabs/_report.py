"""The Report tab: the pinned results, the report, the saved settings and all the code."""

from concurrent.futures import Future
from functools import partial

import ipywidgets as widgets

from crstats.display._wording import joined
from crwidgets import _html
from crwidgets._export import FileKind
from crwidgets._finding import Finding
from crwidgets._form import Changes, Form, fold
from crwidgets._page import Page, Surroundings
from crwidgets._problems import problems_to
from crwidgets._report import FORMATS, report
from crwidgets._saver import Saver
from crwidgets._settings.file import as_json
from crwidgets._settings.whole import Pin
from crwidgets._titles import TITLES

_OTHER_DATA = (
    "This was pinned before your last change in the Data or Variables tab, and keeps the data and labels that it had. "
    "Reopening it brings those earlier choices back."
)


class ReportPage(Page):
    def __init__(self, name: str, panel: Surroundings) -> None:
        super().__init__(name, panel)
        self.current: list[Finding] = []
        self.report_saver = Saver("report", "Write report", panel.runner)
        self.settings_saver = Saver("analysis", "Save settings", panel.runner)
        self.contents, self.code = Form(self.change), widgets.HTML()
        self.output.children = [self.contents.widget, fold("Python code of the tabs that you opened", self.code)]

    def ask(self) -> None:
        form, session, pins = self.form, self.session, self.panel.pins

        def document(suffix: str) -> FileKind:
            return FileKind(suffix, lambda: report(session.settings.report.title, pins.reported(), suffix))

        form.text("title", "Title of the report")
        if earlier := [str(at) for at, pin in enumerate(pins.all, start=1) if not pins.has_present_data(pin)]:
            words = (
                f"Made before your last change of the data or variables, and reported as then: pin {joined(earlier)}."
            )
            form.html("earlier", _html.notice("warning", words))
        form.embed("report", self.report_saver.widget)
        form.hint("report", "Methods, numbered tables and figures, references, and the code. No rows of your data.")
        with form.folded("A copy of all your choices"):
            form.embed("settings", self.settings_saver.widget)
        self.report_saver.offer({label: document(suffix) for suffix, label in FORMATS.items()})
        self.settings_saver.offer({"Settings": FileKind("json", lambda: as_json(session.settings).encode())})

    def answer(self) -> None:
        def compute() -> tuple[dict[int, str], list[Finding], str]:
            faults = self.panel.pins.make_quick_ones()
            return faults, self.session.current_findings(), self.session.results_and_code()[1]

        self.panel.runner.run(compute, self._receive)

    def _receive(self, outcome: Future[tuple[dict[int, str], list[Finding], str]]) -> None:
        with problems_to(self.withdraw):
            faults, self.current, code = outcome.result()
            self.code.value = _html.tag("pre", code)
            with self.contents.updating(None):
                if not self.panel.pins.all:
                    self._list_current()
                for at, pin in enumerate(self.panel.pins.all):
                    with self.contents.row(f"pin {at}", "crw-pin"):
                        self._show_pin(at, pin, faults.get(at, ""))
            self.reveal()
        self.panel.shown()

    def _list_current(self) -> None:
        questions = [finding.question for finding in self.current]
        lead = "Nothing is pinned, so the report holds the current results:" if questions else "No results yet."
        self.contents.html("current", _html.block(_html.tag("p", lead, "crw-question"), _html.bullets(questions)))
        self.contents.hint("pins", "Press Pin beside a result to keep it while you try other choices.")

    def _show_pin(self, at: int, pin: Pin, fault: str) -> None:
        form, pins, key = self.contents, self.panel.pins, f"pin {at}"
        finding = None if fault else pins.known(pin)
        if finding and finding.has_figure:
            form.image(f"{key} picture", finding.picture, "crw-thumbnail")
        elif finding:
            form.html(f"{key} table", _html.block(finding.tables_html(), style="crw-thumbnail"))
        with form.row(key, "crw-pin-text"):
            heading = _html.tag("b", f"{at + 1}. {finding.question if finding else TITLES[pin.tab]}")
            waiting = "This takes a while, so it is computed when the report is written."
            reading = _html.notice("error", fault) if fault else _html.tag("p", finding.reading if finding else waiting)
            other_data = "" if pins.has_present_data(pin) else _html.notice("warning", _OTHER_DATA)
            form.html(key, _html.block(heading, _html.unbroken(reading), other_data))
            with form.row(f"{key} words"):
                caption = (finding.caption or finding.result.title) if finding else ""
                form.text(
                    f"{key} title", "Caption", empty=caption, value=pin.title, store=partial(self._edit, at, "title")
                )
                form.text(f"{key} note", "Your note", value=pin.note, store=partial(self._edit, at, "note"))
            self._offer_moves(at, pin)

    def _offer_moves(self, at: int, pin: Pin) -> None:
        form, pins = self.contents, self.panel.pins
        others = [position for position in range(len(pins.all)) if position != at]
        with form.row(f"pin {at} buttons"):
            if pin.tab in self.panel.tabs:
                form.button(f"pin {at} reopen", "Reopen", partial(self._reopen, pin))
            if not pins.has_present_data(pin) and pin.data.source == self.session.settings.data.source:
                form.button(f"pin {at} renew", "Use the present data", partial(pins.bring_up_to_date, at))
            for label, place in (("Move up", at - 1), ("Move down", at + 1)):
                if 0 <= place <= len(others):
                    form.button(
                        f"pin {at} {label}", label, partial(pins.arrange, [*others[:place], at, *others[place:]])
                    )
            form.button(f"pin {at} remove", "Unpin", partial(pins.arrange, others))

    def _edit(self, position: int, field: str, text: str) -> Changes:
        self.panel.pins.edit(position, **{field: text})
        return {}

    def _reopen(self, pin: Pin) -> None:
        self.panel.pins.reopen(pin)
        self.panel.turn_to(pin.tab)
