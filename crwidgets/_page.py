"""One tab on screen: controls on the left, and on the right its main action above what follows from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import ipywidgets as widgets

from crwidgets._form import Changes, Form, show
from crwidgets._pins import Pins
from crwidgets._problems import Incomplete, problems_to
from crwidgets._runner import Runner
from crwidgets._session import Session
from crwidgets._titles import TITLES


@dataclass(frozen=True)
class Surroundings:
    """What the pages of one panel share."""

    session: Session
    pins: Pins
    runner: Runner
    tabs: list[str]
    refresh: Callable[[], None]  # to be called after any change of the settings
    shown: Callable[[], None]  # and this once a result, or its error, is on screen
    turn_to: Callable[[str], None]  # the next refresh then shows this tab


class Page(ABC):
    def __init__(self, name: str, panel: Surroundings) -> None:
        self.name = name
        self.panel, self.session = panel, panel.session
        self.form, self.actions = Form(self.change), Form(self.change)
        self.message = widgets.HTML()
        self.output = widgets.VBox().add_class("crw-output").add_class("crw-stale")
        self.side = widgets.VBox([self.message, self.actions.widget.add_class("crw-actions"), self.output])
        self.widget = widgets.Box([self.form.widget.add_class("crw-controls"), self.side.add_class("crw-side")])
        self.widget.add_class("crw-page").add_class(f"crw-page-{name}")

    @abstractmethod
    def ask(self) -> None:
        """Describe the controls to `form`, and the main buttons to `actions`."""

    @abstractmethod
    def answer(self) -> None:
        """Fill the output from the settings."""

    def offer_tab(self, tab: str, label: str = "") -> None:
        """Within `ask`, a main button that leads to another tab."""
        if tab in self.panel.tabs and tab != self.name:
            action = partial(self.panel.turn_to, tab)
            self.actions.button(f"go to {tab}", label or f"Go to {TITLES[tab]}", action, primary=True)

    def mark_stale(self) -> None:
        self.output.add_class("crw-stale")

    def refresh(self) -> None:
        self.mark_stale()
        with problems_to(self.withdraw):
            settings = getattr(self.session.settings, self.name)
            with self.form.updating(settings), self.actions.updating(settings):
                try:
                    self.ask()
                except Incomplete as request:
                    self.offer_tab(request.tab or self.name)
                    raise
            self.message.value = ""
            self.answer()
        show(self.form.widget, bool(self.form.widget.children))

    def withdraw(self, message: str) -> None:
        """Put a message where the result was."""
        self.message.value = message
        show(self.output, False)

    def reveal(self) -> None:
        self.output.remove_class("crw-stale")
        show(self.output, True)

    def change(self, action: Callable[[], Changes | None]) -> None:
        """Handle a click on one of the page's controls."""
        self.panel.runner.click(partial(self._change, action))

    def _change(self, action: Callable[[], Changes | None]) -> None:
        with problems_to(self.withdraw):
            self.mark_stale()
            self.session.change(self.name, action() or {})
            self.panel.refresh()
