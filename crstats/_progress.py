"""Progress of long computations: a text bar by default, or the caller's own display."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeAlias

from crstats._errors import InputError

Callback: TypeAlias = Callable[[str, int, int], None]

_SECONDS_BEFORE_BAR = 2.0
_listener: ContextVar[Callback | Literal["bar"] | None] = ContextVar("progress", default="bar")


@contextmanager
def report_progress(callback: Callback | None) -> Iterator[None]:
    """Send progress to a function of your own, or silence it, within a ``with`` block.

    Outside such a block, resampling and power studies show a text bar once they have run for two seconds.

    Parameters
    ----------
    callback : callable or None
        Called as ``callback(label, done, total)`` on the calling thread. None shows nothing.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 0, 2]}, time="t", cause="c")
    >>> shares = []
    >>> with cr.report_progress(lambda label, done, total: shares.append(done / total)):
    ...     test = cr.supremum_test(sample, (1, 2), method="resample")
    >>> shares[-1]
    1.0
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback={callback!r} must be a function of (label, done, total), or None for silence.")
    token = _listener.set(callback)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each further amount of work done."""
    listener = _listener.get()
    if isinstance(listener, str) and sys.stderr is not None:  # a Windows program may have no console at all
        from tqdm import tqdm

        with tqdm(desc=label, total=total, delay=_SECONDS_BEFORE_BAR, leave=False) as bar:
            yield bar.update
        return
    done = 0

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        if callable(listener):
            listener(label, done, total)

    yield advance
