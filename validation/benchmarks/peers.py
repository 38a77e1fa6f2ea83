"""Timing crstats beside other packages on the same seeded data, each in a process of its own."""

import re
import statistics
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crstats._types import Floats

HERE = Path(__file__).parent
OURS = "crstats"
TASKS = {
    "incidence": ("Incidence with Gray's tests", ["R cmprsk", "comprisk"]),
    "efron": ("Cox, Efron's ties", ["R survival", "survival", "lifelines", "statsmodels"]),
    "breslow": ("Cox, Breslow's ties", ["R mets", "survival", "comprisk"]),
    "fine-gray": ("Fine–Gray with its variance", ["R cmprsk", "R mets", "comprisk"]),
}
SIZES = (1_000, 10_000, 100_000, 1_000_000)
LARGEST = 10_000_000
TIMES = ("continuous", "tied")
TIME_LIMIT = 45.0
AGREEMENT = 1e-3  # peers stop their iterations at their own tolerances
_WARM_UP_LIMIT = 180.0
_REPEATS = ((0.3, 8), (1.0, 4), (8.0, 2), (np.inf, 0))  # further runs after a first of up to so many seconds


@dataclass(frozen=True)
class Timing:
    task: str
    times: str
    rows: int
    tool: str
    seconds: float
    megabytes: float
    difference: float  # the largest from our answer


def write_data(folder: Path, times: str, rows: int) -> Path:
    """Two causes, 3 groups, 5 covariates and about 30% censoring. Tied times take at most 100 values."""
    path = folder / f"{times}-{rows}.bin"
    if not path.exists():
        rng = np.random.default_rng(rows)
        covariates = rng.standard_normal((5, rows))
        group = rng.integers(3, size=rows)
        first = np.exp([0.5, -0.3, 0.2, 0, 0.1] @ covariates + 0.1 * group)
        latent = rng.standard_exponential((3, rows)) / [np.full(rows, 0.75), first, np.full(rows, 0.7)]
        time = latent.min(axis=0)
        if times == "tied":
            time = np.minimum(np.ceil(time * 40), 100) / 40
        np.vstack([time, latent.argmin(axis=0), group, covariates]).tofile(path)
    return path


class Worker:
    """A running worker.py or worker.R."""

    def __init__(self, tool: str, task: str, peers_python: str) -> None:
        if tool.startswith("R "):
            command = ["Rscript", str(HERE / "worker.R"), tool[2:], task]
        else:
            command = [sys.executable if tool == OURS else peers_python, "-P", str(HERE / "worker.py"), tool, task]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def send(self, line: str) -> None:
        print(line, file=self.process.stdin, flush=True)

    def run(self, limit: float) -> tuple[float, Floats]:
        alarm = threading.Timer(limit, self.process.kill)
        alarm.start()
        try:
            self.send("run")
            for line in self.process.stdout or ():
                if line.startswith("answer "):
                    seconds, *numbers = map(float, line.split()[1:])
                    return seconds, np.array(numbers)
        finally:
            alarm.cancel()
        if self.process.wait() < 0:
            raise TimeoutError
        raise RuntimeError(f"{self.process.args!r} failed.")

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def time_tool(
    tool: str, task: str, times: str, sizes: list[int], answers: dict[int, Floats], folder: Path, peers_python: str
) -> Iterator[Timing]:
    """Go up the sizes until one takes, or at ten times the last would take, more than the time limit."""
    worker = Worker(tool, task, peers_python)
    with worker.process:
        worker.send(f"load {write_data(folder, times, 300)}")
        worker.run(_WARM_UP_LIMIT)  # imports and compilation are not timed
        for rows in sizes:
            worker.send(f"load {write_data(folder, times, rows)}")
            try:
                first, answer = worker.run(TIME_LIMIT)
            except TimeoutError:
                return
            ours = answers.setdefault(rows, answer)
            difference = float(np.max(np.abs(answer - ours) / np.maximum(1, np.abs(ours))))
            repeats = next(more for longest, more in _REPEATS if first < longest)
            seconds = statistics.median([first, *(worker.run(_WARM_UP_LIMIT)[0] for _ in range(repeats))])
            yield Timing(task, times, rows, tool, seconds, worker.peak_megabytes(), difference)
            if tool != OURS and 10 * seconds > TIME_LIMIT:
                return


def timings(tasks: list[str], most_rows: int, folder: Path, peers_python: str) -> Iterator[Timing]:
    for task in tasks:
        for times in TIMES:
            answers: dict[int, Floats] = {}
            for tool in [OURS, *TASKS[task][1]]:
                sizes = [rows for rows in (*SIZES, *[LARGEST] * (tool == OURS)) if rows <= most_rows]
                yield from time_tool(tool, task, times, sizes, answers, folder, peers_python)
