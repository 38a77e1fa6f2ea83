"""Collecting the package's warnings instead of showing them, safely on several threads.

``warnings.catch_warnings`` changes the whole process, and threads that leave it out of turn restore each other's
filters. So the first thread to arrive enters it for all, and the last one leaves it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from crstats._errors import CrstatsWarning

_messages: ContextVar[list[str] | None] = ContextVar("messages", default=None)
_lock = threading.Lock()
_shared = ExitStack()
_users: list[object] = []


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Yield a list that receives the text of each CrstatsWarning given on this thread."""
    messages: list[str] = []
    with _lock:
        if not _users:
            _divert()
        _users.append(None)
    token = _messages.set(messages)
    try:
        yield messages
    finally:
        _messages.reset(token)
        with _lock:
            _users.pop()
            if not _users:
                _shared.close()


def _divert() -> None:
    _shared.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        messages = _messages.get()
        if messages is not None and issubclass(category, CrstatsWarning):
            messages.append(str(message))
        else:
            show(message, category, *place, **more)

    warnings.simplefilter("always", CrstatsWarning)
    warnings.showwarning = collect
