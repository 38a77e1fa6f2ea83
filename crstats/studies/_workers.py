"""Running a study's tasks here or through joblib."""

import os
import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self

from crstats._arguments import is_number
from crstats._errors import InputError
from crstats._resampling import thread_count
from crstats.studies._replicates import Outcome, Task, run_task

_SECONDS_OF_TRIAL = 1.0
_SECONDS_THAT_PAY = 5.0  # starting a worker takes one or two
_TASKS_PER_ROUND = 64
_MOST_PROCESSES = 1024


class Workers:
    """A context in which to run tasks. Leaving it by an error or an interrupt stops the processes it used."""

    def __init__(self, n_jobs: int | None) -> None:
        if n_jobs is not None and (not is_number(n_jobs) or n_jobs == 0 or not float(n_jobs).is_integer()):
            raise InputError(f"n_jobs={n_jobs!r} must be a number of workers, -1 for all cores, or None to decide.")
        from joblib.parallel import LokyBackend, get_active_backend

        self._backend, configured = get_active_backend()
        self._local = isinstance(self._backend, LokyBackend)
        if self._local and n_jobs is not None and n_jobs > _MOST_PROCESSES:
            raise InputError(f"n_jobs={n_jobs!r} is above the limit of {_MOST_PROCESSES:,}. Use -1 for all cores.")
        self._started = False
        if n_jobs is None and self._backend.nesting_level:
            n_jobs = 1  # already inside a worker
        elif n_jobs is None:
            n_jobs = configured if self._local else configured or -1
        self._n_jobs = None if n_jobs is None else int(n_jobs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None) -> None:
        if kind is not None and self._started and self._local:
            from joblib.externals.loky import get_reusable_executor

            get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)

    def run(self, tasks: Sequence[Task], receive: Callable[[int, list[Outcome]], None]) -> None:
        """Call ``receive(position, outcomes)`` on this thread for each task, in order."""
        start = time.perf_counter()
        for done, task in enumerate(tasks):
            if done == 1:
                start = time.perf_counter()  # the first task also pays for imports
            elapsed = time.perf_counter() - start
            if self._n_jobs is None and done > 1 and elapsed > _SECONDS_OF_TRIAL:
                seconds_left = elapsed / (done - 1) * (len(tasks) - done)
                self._n_jobs = _available_jobs(task) if seconds_left > _SECONDS_THAT_PAY else None
            if self._n_jobs not in (None, 1):
                self._run_in_parallel(tasks, done, receive)
                return
            receive(done, run_task(task))

    def _run_in_parallel(self, tasks: Sequence[Task], first: int, receive: Callable[[int, Any], None]) -> None:
        from joblib import Parallel, delayed

        self._started = True
        calls = [delayed(run_task)(task) for task in tasks[first:]]
        if not self._backend.supports_return_generator:
            for start in range(0, len(calls), _TASKS_PER_ROUND):
                finished = Parallel(self._n_jobs)(calls[start : start + _TASKS_PER_ROUND])
                for position, outcomes in enumerate(finished, first + start):
                    receive(position, outcomes)
            return
        results = Parallel(self._n_jobs, return_as="generator")(calls)
        try:
            for position, outcomes in enumerate(results, first):
                receive(position, outcomes)
        except BaseException:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib's advice about the tasks that are cancelled here
                results.close()
            raise


def _available_jobs(task: Task) -> int:
    from joblib import cpu_count, wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects(task))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        return 1  # the user's function holds something that cannot leave this process
    return thread_count() if os.environ.get("CRSTATS_THREADS") else cpu_count()
