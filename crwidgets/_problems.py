"""What the panel says when something goes wrong. An error that left a callback would vanish in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import crstats as cr
from crwidgets import _html


class Incomplete(Exception):
    """A choice is still to be made. The message asks for it, and `tab` is where, if that is another tab."""

    def __init__(self, message: str, tab: str | None = None) -> None:
        super().__init__(message)
        self.tab = tab


@contextmanager
def problems_to(display: Callable[[str], object]) -> Iterator[None]:
    """End the block at any error, and hand its message to `display` as HTML."""
    try:
        yield
    except Incomplete as request:
        display(_html.notice("hint", str(request)))
    except cr.Error as error:
        display(_html.notice("error", str(error)))
    except KeyboardInterrupt:
        display(_html.notice("hint", "Stopped. Your settings are as they were."))
    except Exception as error:
        text = f"This failed unexpectedly ({type(error).__name__}: {error}). Your settings are as they were."
        display(_html.notice("error", text))
