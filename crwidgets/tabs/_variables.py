"""The Variables tab: what every analysis should know of the columns."""

from crwidgets._page import Page


class VariablesPage(Page):
    def ask(self) -> None:
        self.session.study.require_sample()

    def answer(self) -> None:
        self.reveal()
