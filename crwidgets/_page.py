"""One tab on screen: controls on the left, and what follows from them on the right."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import ipywidgets as widgets

from crwidgets._form import Changes, Form, show
from crwidgets._problems import problems_to
from crwidgets._session import Session


class Page(ABC):
    def __init__(self, name: str, session: Session, on_change: Callable[[], None]) -> None:
        self.name = name
        self.session = session
        self.form = Form(self._change)
        self.message = widgets.HTML()
        self.output = widgets.VBox().add_class("crw-output")
        self.side = widgets.VBox([self.message, self.output]).add_class("crw-side")
        self.widget = widgets.Box([self.form.widget.add_class("crw-controls"), self.side])
        self.widget.add_class("crw-page").add_class(f"crw-page-{name}")
        self._on_change = on_change

    @abstractmethod
    def ask(self) -> None:
        """Describe the controls to the form."""

    @abstractmethod
    def answer(self) -> None:
        """Fill the output from the settings."""

    def mark_stale(self) -> None:
        self.output.add_class("crw-stale")

    def refresh(self) -> None:
        self.mark_stale()
        with problems_to(self.withdraw):
            with self.form.updating(getattr(self.session.settings, self.name)):
                self.ask()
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

    def _change(self, action: Callable[[], Changes | None]) -> None:
        self.mark_stale()
        with problems_to(self.withdraw):
            self.session.change(self.name, action() or {})
            self._on_change()
