"""Work that leaves the kernel free to hear the Stop button, which Voilà has no other way to offer.

The work runs on a thread that touches no widget, since some front ends lose such updates. The kernel's own loop shows
its progress and its outcome. Calls from code, and clicks where there is no such loop, simply wait for their work.
"""

import asyncio
import contextvars
import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import ipywidgets as widgets
from IPython import get_ipython

import crstats as cr
from crwidgets import _html
from crwidgets._form import show

_SECONDS_BEFORE_STOP_BUTTON = 1.5
_SECONDS_BETWEEN_UPDATES = 0.2
_SECONDS_TO_STOP_UNAIDED = 2.0
_SHARE_OF_THE_REST = 0.85


class Progress:
    """One share for work in an unknown number of stages: each takes most of what is left, so it never falls."""

    def __init__(self) -> None:
        self.share, self.label = 0.0, "Working"
        self._stages: dict[tuple[str, int], tuple[float, int]] = {}  # where each began, and its work done

    def advance(self, label: str, done: int, total: int) -> None:
        start, before = self._stages.get((label, total), (self.share, -1))
        start = start if done > before else self.share
        self._stages[label, total] = start, done
        self.share = max(self.share, start + (1 - start) * _SHARE_OF_THE_REST * min(done / max(total, 1), 1))
        self.label = label


class _Job:
    def __init__(self, work: Callable[[], Any], finish: Callable[[Future[Any]], None], precious: bool) -> None:
        self.finish, self.precious = finish, precious
        self.outcome: Future[Any] = Future()
        self.progress = Progress()
        self.on_progress: Callable[[], None] = lambda: None
        self.thread = threading.Thread(target=contextvars.copy_context().run, args=[self.work], daemon=True)
        self._work, self._stopping = work, False

    def work(self) -> None:
        with suppress(KeyboardInterrupt):  # one that comes as the work ends
            try:
                with cr.report_progress(self._advance):
                    value = self._work()
            except BaseException as error:
                self.outcome.set_exception(error)
            else:
                self.outcome.set_result(value)

    def halt(self) -> None:
        """Work ends at its next report of progress. Otherwise it is interrupted, as the notebook's own button would."""
        self._stopping = True
        self.thread.join(_SECONDS_TO_STOP_UNAIDED)
        while self.thread.is_alive():
            if not self._is_importing():
                ident = ctypes.c_ulong(self.thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(KeyboardInterrupt))
            self.thread.join(_SECONDS_TO_STOP_UNAIDED)

    def _is_importing(self) -> bool:
        """A library that is interrupted while it loads can stay broken until the kernel restarts."""
        frame = sys._current_frames().get(self.thread.ident or 0)
        return frame is not None and any(
            "importlib" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)
        )

    def _advance(self, label: str, done: int, total: int) -> None:
        if self._stopping:
            raise KeyboardInterrupt
        self.progress.advance(label, done, total)
        self.on_progress()


class Runner:
    # Python's record of warnings is shared by all threads, so other panels and other cells wait for the work.
    _busy: ClassVar["Runner | None"] = None

    def __init__(self, lock: Callable[[bool], object]) -> None:
        """`lock` is told while work that the user asked for by name must not be disturbed."""
        self.bar = widgets.FloatProgress(max=1).add_class("crw-progress")
        self.label = widgets.HTML()
        self.stop_button = widgets.Button(description="Stop", icon="stop", button_style="danger")
        self.widget = widgets.Box([self.label, self.bar, self.stop_button]).add_class("crw-running")
        self.stop_button.on_click(lambda _: self.stop())
        show(self.widget, False)
        self._lock = lock
        self._jobs: list[_Job] = []  # one at most; whoever pops it finishes it
        self._is_click = False
        self._last_update = 0.0

    @contextmanager
    def click(self, *, supersedes: bool = True) -> Iterator[None]:
        """A click takes the place of work that only followed an earlier click, and may leave its own work running."""
        for job in self._jobs[:]:
            if supersedes and not job.precious:
                self.stop()
        self.wait()
        before, self._is_click = self._is_click, True
        try:
            yield
        finally:
            self._is_click = before

    def run(self, work: Callable[[], Any], finish: Callable[[Future[Any]], None], *, precious: bool = False) -> None:
        """Hand the outcome of `work` to `finish`, at once or later."""
        self.wait()
        job, loop = _Job(work, finish, precious), _kernel_loop() if self._is_click else None
        self._jobs.append(job)
        self.bar.value, self._last_update = 0, time.monotonic()
        if loop is None:
            job.on_progress = lambda: self._show_now_and_then(job)
            job.work()
            self._finish()
            return
        Runner._busy = self
        job.thread.start()
        try:
            job.thread.join(_SECONDS_BETWEEN_UPDATES if precious else _SECONDS_BEFORE_STOP_BUTTON)
        except KeyboardInterrupt:
            job.halt()
        if shell := get_ipython():
            shell.events.register("pre_run_cell", Runner.wait)  # a second registration is ignored
        self._watch(job, loop)

    def stop(self) -> None:
        for job in self._jobs[:]:
            if job.thread.is_alive():
                job.halt()
            self._finish()

    @classmethod
    def wait(cls, *_: object) -> None:
        """Let any panel's work end. Interrupting the wait stops the work."""
        if (runner := cls._busy) is None:
            return
        for job in runner._jobs[:]:
            if job.thread is threading.current_thread():
                return
            try:
                job.thread.join()
            finally:
                runner.stop()

    def _watch(self, job: _Job, loop: asyncio.AbstractEventLoop) -> None:
        if job not in self._jobs:
            return
        if not job.thread.is_alive():
            self._finish()
            return
        self._lock(job.precious)
        self._show(job, can_stop=True)
        loop.call_later(_SECONDS_BETWEEN_UPDATES, self._watch, job, loop)

    def _show_now_and_then(self, job: _Job) -> None:
        if time.monotonic() - self._last_update > _SECONDS_BETWEEN_UPDATES:
            self._show(job, can_stop=False)
            self._last_update = time.monotonic()

    def _show(self, job: _Job, *, can_stop: bool) -> None:
        advice = "" if can_stop else " To stop, interrupt the kernel."
        self.label.value = _html.tag("span", f"{job.progress.label}…{advice}")
        self.bar.value = job.progress.share
        show(self.stop_button, can_stop)
        show(self.widget, True)

    def _finish(self) -> None:
        try:
            job = self._jobs.pop()
        except IndexError:
            return
        if Runner._busy is self:
            Runner._busy = None
        if not job.outcome.done():
            job.outcome.set_exception(KeyboardInterrupt())
        show(self.widget, False)
        self._lock(False)
        job.finish(job.outcome)


def _kernel_loop() -> asyncio.AbstractEventLoop | None:
    if "google.colab" in sys.modules:  # it shows only the updates made while a message is handled
        return None
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
