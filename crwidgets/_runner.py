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
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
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
# A library that is interrupted while it loads can stay broken until the kernel restarts, and so can R.
_NEVER_INTERRUPTED = ("importlib", "rpy2")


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
        self.asked_on = threading.current_thread()
        self.on_progress: Callable[[], None] = lambda: None
        self.thread = threading.Thread(target=contextvars.copy_context().run, args=[self.work], daemon=True)
        self._work, self._stopping, self._ended = work, False, threading.Event()

    @property
    def is_running(self) -> bool:
        return not self._ended.is_set() and self.thread.is_alive()

    def work(self) -> None:
        with suppress(KeyboardInterrupt):  # one that comes as the work ends
            try:
                with cr.report_progress(self._advance):
                    value = self._work()
            except BaseException as error:
                self.outcome.set_exception(error)
            else:
                self.outcome.set_result(value)
            self._ended.set()

    def ends_within(self, seconds: float) -> bool:
        """Not by joining: before Python 3.13, a thread whose join is interrupted passes for ended while it runs on."""
        if self.thread.is_alive() and self._ended.wait(seconds):
            self.thread.join()
        return not self.is_running

    def halt(self) -> None:
        """Work ends at its next report of progress. Otherwise it is interrupted, as the notebook's own button would."""
        self._stopping = True
        while not self.ends_within(_SECONDS_TO_STOP_UNAIDED):
            if self._may_be_interrupted():
                ident = ctypes.c_ulong(self.thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(KeyboardInterrupt))

    def _may_be_interrupted(self) -> bool:
        frame = sys._current_frames().get(self.thread.ident or 0)
        return frame is not None and not any(
            str(each.f_globals.get("__name__")).startswith(_NEVER_INTERRUPTED)
            for each, _ in traceback.walk_stack(frame)
        )

    def _advance(self, label: str, done: int, total: int) -> None:
        if self._stopping:
            raise KeyboardInterrupt
        self.progress.advance(label, done, total)
        self.on_progress()


class Runner:
    # Python's record of warnings is shared by all threads, so other panels and other cells wait for the work.
    _busy: ClassVar["Runner | None"] = None
    # JupyterLab can send clicks to a thread of their own, and they then arrive while a cell runs.
    _cell: ClassVar[threading.Thread | None] = None
    _turn: ClassVar = threading.RLock()

    def __init__(self, lock: Callable[[bool], object]) -> None:
        """`lock` is told while work that the user asked for by name must not be disturbed."""
        self.bar = widgets.FloatProgress(max=1).add_class("crw-progress")
        self.label = widgets.HTML()
        self.stop_button = widgets.Button(description="Stop", icon="stop", button_style="danger")
        self.widget = widgets.Box([self.label, self.bar, self.stop_button]).add_class("crw-running")
        self.stop_button.on_click(lambda _: self.stop())
        show(self.widget, False)
        self._lock = lock
        self._jobs: list[_Job] = []  # one at most
        self._waiting: deque[tuple[Callable[[], object], bool]] = deque()
        self._is_click = False
        self._last_update = 0.0
        if shell := get_ipython():  # a second registration is ignored
            shell.events.register("pre_run_cell", Runner._before_cell)
            shell.events.register("post_run_cell", Runner._after_cell)

    def click(self, action: Callable[[], object], *, supersedes: bool = True) -> None:
        """A click takes the place of work that only followed an earlier click, and may leave its own work running.

        For any other work it waits its turn, without holding up the kernel, which must still hear Stop.
        """
        if self._is_click:  # one control has set another
            action()
            return
        self._waiting.append((action, supersedes))
        if len(self._waiting) == 1:
            self._take_clicks()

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
            job.ends_within(_SECONDS_BETWEEN_UPDATES if precious else _SECONDS_BEFORE_STOP_BUTTON)
        except KeyboardInterrupt:
            job.halt()
        finally:
            self._watch(job, loop)

    def stop(self) -> None:
        for job in self._jobs[:]:
            if job.is_running:
                self.label.value = _html.tag("span", "Stopping…")
                job.halt()
            self._finish()

    def close(self) -> None:
        self._waiting.clear()
        self.stop()

    @classmethod
    def wait(cls) -> None:
        """Let any panel's work end. Interrupting the wait stops the work."""
        if (runner := cls._busy) is None:
            return
        for job in runner._jobs[:]:
            if job.thread is threading.current_thread():
                return
            try:
                while not job.ends_within(_SECONDS_BETWEEN_UPDATES):
                    if job.asked_on is threading.current_thread():  # which hears no click while it waits
                        runner._show(job, can_stop=False)
            finally:
                runner.stop()

    @classmethod
    def _before_cell(cls, *_: object) -> None:
        with suppress(KeyboardInterrupt):  # which has stopped the work, and is not meant for the cell
            with cls._turn:
                cls._cell = threading.current_thread()
            if (runner := cls._busy) and any(job.precious and job.is_running for job in runner._jobs[:]):
                print("This cell waits for the crstats panel. To stop the panel's work, interrupt the kernel.")
            cls.wait()

    @classmethod
    def _after_cell(cls, *_: object) -> None:
        cls._cell = None

    def _take_clicks(self) -> None:
        with Runner._turn:
            while self._waiting:
                action, supersedes = self._waiting[0]
                if supersedes and not any(job.precious for job in self._jobs):
                    self.stop()
                is_taken = Runner._busy or Runner._cell not in (None, threading.current_thread())
                if is_taken and (loop := _kernel_loop()):
                    self._show_waiting()
                    loop.call_later(_SECONDS_BETWEEN_UPDATES, self._take_clicks)
                    return
                self._waiting.popleft()
                self.wait()
                self._rest()
                self._is_click = True
                try:
                    action()
                finally:
                    self._is_click = False

    def _watch(self, job: _Job, loop: asyncio.AbstractEventLoop) -> None:
        if job not in self._jobs:
            return
        if not job.is_running:
            self._finish()
            return
        self._lock(job.precious or bool(self._waiting))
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

    def _show_waiting(self) -> None:
        self._lock(True)
        if not self._jobs:
            other = "another panel" if Runner._busy else "the cell that is running"
            self.label.value, self.bar.value = _html.tag("span", f"Waiting for {other}…"), 0
            show(self.stop_button, False)
            show(self.widget, True)

    def _rest(self) -> None:
        show(self.widget, False)
        self._lock(False)

    def _finish(self) -> None:
        with Runner._turn:
            if not self._jobs:
                return
            job = self._jobs.pop()
            if Runner._busy is self:
                Runner._busy = None
            if not job.outcome.done():
                job.outcome.set_exception(KeyboardInterrupt())
            self._rest()
            job.finish(job.outcome)


def _kernel_loop() -> asyncio.AbstractEventLoop | None:
    if "google.colab" in sys.modules:  # it shows only the updates made while a message is handled
        return None
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
