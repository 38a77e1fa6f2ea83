"""The panel: its tabs, and what it offers to the rest of the notebook."""

import json
import os
import uuid
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from IPython.display import DisplayHandle, display

import crstats as cr
from crstats._files import as_path, write_atomically
from crwidgets import _html
from crwidgets._analysis_page import AnalysisPage, start_label
from crwidgets._export import exported
from crwidgets._finding import PICTURE_WIDTH, Finding, own_tables
from crwidgets._form import close_all
from crwidgets._page import Page, Surroundings
from crwidgets._pins import Pins
from crwidgets._problems import Incomplete
from crwidgets._report import FORMATS as REPORT_FORMATS
from crwidgets._report import report
from crwidgets._runner import Runner
from crwidgets._settings.file import as_json, checked_changes
from crwidgets._titles import TITLES
from crwidgets.keeping._bar import Bar
from crwidgets.keeping._keeper import Keeper
from crwidgets.keeping._resuming import first_tab
from crwidgets.tabs import ANALYSIS_TABS
from crwidgets.tabs._data import DataPage
from crwidgets.tabs._report import ReportPage
from crwidgets.tabs._variables import VariablesPage

_PAGES: dict[str, type[Page]] = {"data": DataPage, "variables": VariablesPage, "report": ReportPage}
_WITHOUT_KERNEL = (
    "This is a still of an interactive crstats panel. Run the notebook to use it, or read the report that its "
    "Report tab or .report(path) writes."
)


class Panel:
    """The interactive analysis that `explore` returns. Show it as the last line of a cell.

    Attributes
    ----------
    widget : ipywidgets.Widget
        The panel as a widget, for a layout of your own.
    """

    def __init__(self, keeper: Keeper, tabs: Sequence[str]) -> None:
        self._keeper = keeper
        self._session = session = keeper.session
        self._names = list(tabs)
        self._pages: dict[str, Page] = {}
        left_at = keeper.analysis.bookmark.tab
        self._current = first_tab(session, tabs, left_at)
        self._pins, self._runner = Pins(session), Runner(self._lock)
        self._resumed_pins = list(self._pins.all) if keeper.path else []
        self._bar = Bar(keeper, self._runner, self._refresh)
        keeper.turn_to = lambda tab: self._turn_to(first_tab(session, tabs, tab))
        self._surroundings = Surroundings(
            session, self._pins, self._runner, self._names, self._refresh, self._update_stills, self._turn_to
        )
        self._stills: list[DisplayHandle] = []
        self._still_of: Finding | None = None
        self._still_lead = ""
        self._still_class = f"crw-still-{uuid.uuid4().hex}"

        self._tabs = widgets.Tab([widgets.Box() for _ in tabs]).add_class("crw-tabs")
        for position, name in enumerate(tabs):
            self._tabs.set_title(position, TITLES[name])
        # This rule exists only while the widget is live, so the still shows exactly when the widget cannot.
        style = _styles()
        sheet = widgets.HTML(f"<style>{style}.{self._still_class} {{ display: none; }}</style>").add_class("crw-sheet")
        self._undo_button = widgets.Button(description="Undo", icon="undo", tooltip="Take back the last change")
        self._undo_button.on_click(lambda _: self._runner.click(self._undo))
        bar = widgets.Box([self._bar.line, self._runner.widget, self._undo_button]).add_class("crw-bar")
        self.widget = widgets.VBox([sheet, self._tabs, bar, self._bar.banners]).add_class("crw-panel")
        if len(tabs) == 1:
            self.widget.add_class("crw-alone")
        self._select(self._current, asked=self._current != left_at)
        self._tabs.observe(self._tab_clicked, "selected_index")

    @property
    def results(self) -> dict[str, Any]:
        """The sample and the current results of the tabs opened so far, by their names in `code`.

        A tab that shows an error, or waits for its Run button, has none.
        """
        Runner.wait()
        return self._session.results_and_code()[0]

    @property
    def code(self) -> str:
        """Python that reproduces `results` exactly, with no widgets."""
        Runner.wait()
        return self._session.results_and_code()[1]

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of every choice, as `save` writes it. ``explore(settings=...)`` takes it back."""
        return json.loads(as_json(self._session.settings))

    def set(self, tab: str, /, **choices: Any) -> None:
        """Open a tab and change its controls, as clicking would.

        Parameters
        ----------
        tab : str
            One of the names that `explore` lists under ``tabs``.
        **choices
            Fields of that tab in `settings`.
        """
        check_tabs([tab])
        Runner.wait()
        before = self._session.settings
        changes = checked_changes(type(getattr(before, tab)), choices, tab)
        if tab == "data" and "unit" in changes and before.variables.shown_unit is None:
            # The times in a program are in the unit that it names, in whichever order it sets the two.
            self._session.restore(before.changed("data", unit=changes["unit"]))
        self._session.change(tab, changes)
        self._select(tab)

    def run(self, tab: str | None = None) -> None:
        """Press the Run button of a tab, by default the open one. Unlike a click, this raises any error."""
        tab = self._analysis(tab)
        self._finding(tab)
        self._select(tab)

    def pin(self, tab: str | None = None, *, note: str = "", title: str = "") -> None:
        """Keep the result of a tab, by default the open one, for the report, with a `note` and `title` of your own."""
        tab = self._analysis(tab)
        self._pins.add(tab, self._finding(tab), str(note), str(title))
        self._merge_with_resumed_pin()
        self._refresh()

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the pinned results, or else the current ones: Methods, numbered tables and figures, and references.

        Parameters
        ----------
        path : str or path
            Ends in ``.docx`` for Word, ``.html`` for a self-contained page, or ``.ipynb`` for an executed notebook.
        """
        if _suffix(path) not in REPORT_FORMATS:
            raise cr.InputError(
                "The report's name must end in .ipynb or .html, or in .docx for Word, "
                f"and {os.fspath(path)!r} does not."
            )
        Runner.wait()
        self._keeper.keep()  # which notices a table that has changed under the pins
        title = self._session.settings.report.title
        return write_atomically(path, report(title, self._pins.reported(), _suffix(path)))

    def export(
        self, path: str | os.PathLike[str], *, tab: str | None = None, table: str | None = None, dpi: int = 300
    ) -> Path:
        """Write a tab's figure or table.

        Parameters
        ----------
        path : str or path
            Ends in ``.png``, ``.tiff``, ``.svg``, ``.pdf`` or ``.eps`` for the figure, or in ``.csv`` or ``.rds`` for
            the result. A table for a paper also goes to ``.docx``, ``.xlsx``, ``.html`` and ``.tex``.
        tab : str, optional
            By default the open one.
        table : str, optional
            One of the tab's further tables, by its name in `results`, in place of the whole result.
        dpi : int
            The resolution of a PNG or TIFF.
        """
        return write_atomically(path, exported(self._finding(self._analysis(tab)), _suffix(path), table, dpi=dpi))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the settings and pins, but no rows of data, to a file that `explore` opens.

        Parameters
        ----------
        path : str or path
            Ends in ``.crstats`` for an analysis, which also records the open tab and a fingerprint of the table, or in
            ``.json`` for the settings alone. It is written once: ``explore(analysis=path)`` saves after each change.
        """
        if _suffix(path) not in ("json", "crstats"):
            raise cr.InputError(
                f"The settings' name must end in .json, or in .crstats for an analysis, "
                f"and {os.fspath(path)!r} does not."
            )
        Runner.wait()
        if _suffix(path) == "crstats":
            return self._keeper.write(path)
        return write_atomically(path, as_json(self._session.settings).encode())

    def close(self) -> None:
        """Take the panel off the screen and free its widgets. `results`, `code` and `report` go on working."""
        self._runner.close()
        for widget in (self.widget, *self._bar.controls):
            close_all(widget)
        for page in self._pages.values():
            for control in (*page.form.controls.values(), *page.actions.controls.values()):
                close_all(control)

    def __repr__(self) -> str:
        return f"<crstats panel at its {TITLES[self._current]} tab; it needs a running notebook>"

    def _ipython_display_(self) -> None:
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        display({"application/vnd.jupyter.widget-view+json": view, "text/plain": repr(self)}, raw=True)
        self._stills.append(DisplayHandle())
        self._stills[-1].display(self._still(), raw=True)

    def _still(self) -> dict[str, str]:
        parts, finding = [_html.tag("em", _WITHOUT_KERNEL)], self._still_of
        if finding is not None:
            picture = _html.image(finding.picture, finding.result.title, PICTURE_WIDTH)
            shown = picture if finding.has_figure else own_tables(finding.result)
            parts += [_html.tag("h4", finding.question), self._still_lead, shown]
        return {"text/html": _html.block(*parts, style=self._still_class), "text/plain": _WITHOUT_KERNEL}

    def _analysis(self, tab: str | None) -> str:
        tab = self._current if tab is None else tab
        if not isinstance(tab, str) or tab not in ANALYSIS_TABS:
            raise cr.InputError(f"The tab {tab!r} has no result. Name one of {', '.join(ANALYSIS_TABS)}.")
        return tab

    def _finding(self, tab: str) -> Finding:
        Runner.wait()
        try:
            return self._session.finding(tab, run=True)
        except Incomplete as request:
            raise cr.InputError(f"The tab {tab!r} has no result yet. {request}") from None

    def _merge_with_resumed_pin(self) -> None:
        """A notebook that is run again finds its pins in the analysis, and must not put each in the report twice."""
        *earlier, new = self._pins.all
        for at, pin in enumerate(earlier):
            if pin in self._resumed_pins and replace(pin, note=new.note, title=new.title) == new:
                self._resumed_pins.remove(pin)
                self._pins.edit(len(earlier), note=new.note or pin.note, title=new.title or pin.title)
                self._pins.arrange([len(earlier) if each == at else each for each in range(len(earlier))])
                return

    def _tab_clicked(self, change: dict[str, Any]) -> None:
        if change["new"] is not None and self._names[change["new"]] != self._current:
            self._runner.click(partial(self._select, self._names[change["new"]], asked=False))

    def _undo(self) -> None:
        self._keeper.undo()
        self._select(self._current, asked=False)

    def _lock(self, locked: bool) -> None:
        (self.widget.add_class if locked else self.widget.remove_class)("crw-locked")

    def _select(self, name: str, *, asked: bool = True) -> None:
        """Code that names a tab has `asked` for its result. A click on the tab has not."""
        self._turn_to(name)
        if asked or name in self._session.settings.opened:
            self._session.open(name)
        self._refresh()

    def _turn_to(self, name: str) -> None:
        if name in self._names:
            self._current = name
            if name not in self._pages:
                self._pages[name] = _PAGES.get(name, AnalysisPage)(name, self._surroundings)
                self._tabs.children[self._names.index(name)].children = [self._pages[name].widget]
            self._tabs.selected_index = self._names.index(name)

    def _refresh(self) -> None:
        """Bring the open tab up to date. The others wait, greyed out, until they are opened."""
        if not start_label(self._current) and self._current not in self._session.settings.opened:
            self._session.open(self._current)
        self._keeper.keep(self._current)  # before any result, whose computing may outlast the kernel
        self._bar.update()
        self._undo_button.disabled = not self._keeper.can_undo
        for page in self._pages.values():
            page.mark_stale()
        self._pages[self._current].refresh()
        self._update_stills()

    def _update_stills(self) -> None:
        page = self._pages[self._current]
        # The page's own words, since making a result's reading again would slow every click.
        finding, lead = (page.finding, page.lead.value) if isinstance(page, AnalysisPage) else (None, "")
        if isinstance(page, ReportPage) and self._still_of is not None and self._still_of in page.current:
            finding, lead = self._still_of, self._still_of.lead_html()
        if finding is not self._still_of or (finding and lead != self._still_lead):
            self._still_of, self._still_lead = finding, lead
            for still in self._stills:
                still.update(self._still(), raw=True)


def check_tabs(names: Sequence[object]) -> None:
    for name in names or [None]:
        if not isinstance(name, str) or name not in TITLES:
            raise cr.InputError(f"There is no tab {name!r}. The tabs are {', '.join(TITLES)}.")


def _styles() -> str:
    sheets = [each for each in (resources.files("crwidgets") / "styles").iterdir() if each.name.endswith(".css")]
    return "".join(
        each.read_text("utf-8") for each in sorted(sheets, key=lambda each: (each.name != "panel.css", each.name))
    )


def _suffix(path: str | os.PathLike[str]) -> str:
    return as_path(path).suffix.lower().removeprefix(".")
