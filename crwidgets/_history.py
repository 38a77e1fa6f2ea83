"""The settings as they stood before each change, so that no click loses work."""

from collections import deque
from dataclasses import replace

from crwidgets._settings.whole import Settings

_MOST_STEPS = 200


class History:
    def __init__(self, settings: Settings) -> None:
        self._earlier: deque[Settings] = deque(maxlen=_MOST_STEPS)
        self._latest = settings

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def note(self, settings: Settings) -> None:
        """Turning to another tab is no change."""
        if replace(settings, opened=()) != replace(self._latest, opened=()):
            self._earlier.append(self._latest)
        self._latest = settings

    def undo(self) -> Settings:
        self._latest = self._earlier.pop() if self._earlier else self._latest
        return self._latest
