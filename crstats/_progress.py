"""Progress of long computations: a text bar by default, or the caller's own display."""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar

from crstats._errors import InputError

Callback: TypeAlias = Callable[[str, int, int], None]
Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_SECONDS_BEFORE_BAR = 1.5  # so that, with the wait for the next look, it shows within two
_SECONDS_BETWEEN_LOOKS = 0.25
_WIDTH = 72
_listener: ContextVar["Callback | Literal['bar'] | _Line | None"] = ContextVar("progress", default="bar")


@contextmanager
def report_progress(callback: Callback | None) -> Iterator[None]:
    """Send progress to a function of your own, or silence it, within a ``with`` block.

    Outside such a block, any call shows a line of progress before it has run for two seconds. The callback hears of the
    work that can be counted, such as resamples.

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


def report_nothing() -> None:
    """For a thread that does part of another's work."""
    _listener.set(None)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each further amount of work done."""
    listener, task = _listener.get(), _Task(label, total)

    def advance(amount: int) -> None:
        task.done += amount
        if callable(listener):
            listener(label, task.done, total)

    if isinstance(listener, _Line):
        listener.tasks.append(task)
        try:
            yield advance
        finally:
            listener.tasks.remove(task)
    elif listener == "bar":
        with _Line(task):
            yield advance
    else:
        yield advance


def watched(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """For public calls. One that runs long shows its name and its time, wherever it has no steps to count."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
        if _listener.get() != "bar":
            return function(*arguments, **options)
        with _Line(_Task(function.__name__.strip("_"), None)):
            return function(*arguments, **options)

    return call


def watch_members(cls: type) -> None:
    """Apply `watched` to a class's own public methods and properties, and to its display."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name not in ("__repr__", "_repr_html_"):
            continue
        if isinstance(member, FunctionType):
            setattr(cls, name, watched(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(watched(member.fget)))


@dataclass(eq=False)
class _Task:
    label: str
    total: int | None
    done: int = 0
    started: float = field(default_factory=time.time)


class _Line:
    """The one bar of a call and of all that it calls. It shows the outermost task that counts its steps."""

    def __init__(self, task: _Task) -> None:
        self.tasks = [task]
        self.context = copy_context()  # by which a notebook knows the cell
        self._bar: Any = None

    def __enter__(self) -> None:
        self._token = _listener.set(self)
        _watcher.add(self)

    def __exit__(self, *_: object) -> None:
        _listener.reset(self._token)
        _watcher.remove(self)
        if self._bar is not None:
            self._bar.close()

    def draw(self) -> None:
        tasks = self.tasks.copy()
        # A Windows program may have no console at all.
        if time.time() - tasks[0].started < _SECONDS_BEFORE_BAR or sys.stderr is None:
            return
        from tqdm import tqdm

        task = next((task for task in tasks if task.total), tasks[0])
        layout = "{l_bar}{bar}| {elapsed}<{remaining}" if task.total else "{desc}: working for {elapsed}"
        elapsed = time.time() - task.started
        text = tqdm.format_meter(task.done, task.total, elapsed, _WIDTH, task.label, ascii=True, bar_format=layout)
        if self._bar is None:
            self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)
        self._bar.set_description_str(text)


class _Watcher:
    """A thread that draws the bars, so that one long step cannot hold them up. It ends when no call is left."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._running = threading.Lock(), False
        self._lines: set[_Line] = set()

    def add(self, line: _Line) -> None:
        with self._lock:
            self._lines.add(line)
            if not self._running:
                with suppress(RuntimeError):  # Python in a browser has no threads
                    threading.Thread(target=self._run, name="crstats progress", daemon=True).start()
                    self._running = True

    def remove(self, line: _Line) -> None:
        with self._lock:
            self._lines.discard(line)

    def _run(self) -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            with self._lock:
                if not self._lines:
                    self._running = False
                    return
                for line in self._lines:
                    with suppress(OSError, ValueError):  # a closed console
                        line.context.run(line.draw)


_watcher = _Watcher()
if hasattr(os, "register_at_fork"):  # a forked process inherits no threads
    os.register_at_fork(after_in_child=_watcher.reset)
