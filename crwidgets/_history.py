"""The settings as they stood before each change, so that no click loses work."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from crwidgets._settings.whole import Settings

_MOST_STEPS = 200


class State(NamedTuple):
    settings: Settings
    uploads: dict[str, bytes]  # since a later upload can take the name of an earlier one
    tab: str


class History:
    def __init__(self, state: State) -> None:
        self._earlier: deque[State] = deque(maxlen=_MOST_STEPS)
        self.latest = state

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def note(self, state: State) -> None:
        """Turning to another tab is no change."""
        before = self.latest
        if replace(state.settings, opened=()) != replace(before.settings, opened=()):
            # Code turns to the tab that it changes, and a click may lead away from it.
            is_made_here = getattr(state.settings, state.tab, None) != getattr(before.settings, state.tab, None)
            self._earlier.append(before._replace(tab=state.tab) if is_made_here else before)
        self.latest = state

    def undo(self) -> State:
        """The state before the last change, at the tab where that was made."""
        self.latest = self._earlier.pop() if self._earlier else self.latest
        return self.latest
