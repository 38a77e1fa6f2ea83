"""Timing crstats beside other packages on the same seeded data, each in a process of its own."""

import io
import os
import re
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from crstats._types import Floats

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
OURS, EARLIER = "crstats", "earlier crstats"
BASELINE = "3df7060"  # the commit whose time at 1,000 rows we must halve
SIZES = (1_000, 10_000, 100_000, 1_000_000, 10_000_000)
TIMES = ("continuous", "tied")
AGREEMENT = 1e-3  # peers stop their iterations at their own tolerances
_ALL = (1_000_000, 1_000_000)
_ROUNDS = dict(zip(SIZES, (15, 15, 9, 3, 3), strict=True))
_SECONDS_PER_TURN = 0.06
_PAUSE = 0.05  # until the threads of the last tool's BLAS have stopped spinning
_FAR_BEHIND = 2.0  # the fastest peer. Such a peer is timed once, unless it takes less than
_QUICK = 0.2  # seconds


@dataclass(frozen=True)
class Task:
    title: str
    lead: int  # over the fastest peer, from 100,000 rows up
    peers: Mapping[str, tuple[int, int]]  # the most rows, continuous and tied, that each does within some ten seconds
    contenders: Sequence[str]  # those that are the fastest at some size, or nearly so


TASKS = {
    "incidence": Task(
        "Incidence with Gray's tests",
        3,
        {"pycmprsk": _ALL, "R cmprsk": _ALL, "comprisk": (10_000, 1_000_000)},
        ["pycmprsk"],
    ),
    "efron": Task(
        "Cox, Efron's ties",
        5,
        {
            "survival": _ALL,
            "R survival": _ALL,
            "R riskRegression": (100_000, 100_000),
            "lifelines": (10_000, 1_000_000),
            "statsmodels": (10_000, 100_000),
        },
        ["survival", "lifelines"],
    ),
    "breslow": Task(
        "Cox, Breslow's ties",
        5,
        {"survival": _ALL, "comprisk": _ALL, "R mets": (100_000, 100_000)},
        ["survival", "comprisk"],
    ),
    "fine-gray": Task(
        "Fine–Gray with its variance",
        5,
        {
            "comprisk": _ALL,
            "R mets": (100_000, 100_000),
            "pycmprsk": (1_000, 10_000),
            "R cmprsk": (1_000, 10_000),
            "R riskRegression": (1_000, 1_000),
        },
        ["comprisk"],
    ),
}


@dataclass
class Timing:
    seconds: list[float] = field(default_factory=list)  # in each round
    megabytes: float = 0.0
    difference: float = 0.0  # the largest from our answer

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


@dataclass(frozen=True)
class Cell:
    task: str
    times: str
    rows: int
    timings: dict[str, Timing]  # by tool

    @property
    def peers(self) -> list[str]:
        return [tool for tool in self.timings if tool not in (OURS, EARLIER)]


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


def unpack_baseline(folder: Path) -> None:
    archive = subprocess.run(["git", "-C", ROOT, "archive", BASELINE, "crstats"], capture_output=True)
    if archive.returncode:
        sys.exit(f"The benchmark needs commit {BASELINE}. Run it in a clone with the whole history.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


class Worker:
    """A running worker.py or worker.R. ``pythons`` holds the interpreter of each Python peer."""

    def __init__(self, tool: str, task: str, pythons: Mapping[str, str], folder: Path) -> None:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        if tool.startswith("R "):
            command = ["Rscript", str(HERE / "worker.R"), tool[2:], task]
        elif tool in (OURS, EARLIER):
            command = [sys.executable, "-P", str(HERE / "worker.py"), OURS, task]
            environment["PYTHONPATH"] = str(ROOT if tool == OURS else folder)
        else:
            command = [pythons[tool], "-P", str(HERE / "worker.py"), tool, task]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)

    def load(self, path: Path) -> None:
        self._ask(f"load {path}")
        Path(f"/proc/{self.process.pid}/clear_refs").write_text("5")  # starts the peak of memory afresh

    def turn(self) -> tuple[float, Floats]:
        """The median time of as many runs as fill a turn, and the answer."""
        time.sleep(_PAUSE)
        seconds, *answer = self._ask(f"run {_SECONDS_PER_TURN}")
        return seconds, np.array(answer)

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6

    def _ask(self, command: str) -> list[float]:
        print(command, file=self.process.stdin, flush=True)
        for line in self.process.stdout or ():
            if line.startswith("answer"):
                return list(map(float, line.split()[1:]))
        raise RuntimeError(f"{self.process.args!r} failed.")


def time_cell(cell: Cell, workers: Mapping[str, Worker], data: Path) -> Cell:
    """In each round the tools take turns, so that a slow spell of the machine hits both sides of a ratio."""
    for tool in cell.timings:
        workers[tool].load(data)
    running = list(cell.timings)
    for _ in range(_ROUNDS[cell.rows]):
        for tool in running:
            timing, (seconds, answer) = cell.timings[tool], workers[tool].turn()
            if tool == OURS:
                ours, scale = answer, np.maximum(1, np.abs(answer))
                if cell.task != "incidence":  # standard errors are small, so they are compared with their own size
                    scale[len(ours) // 2 :] = ours[len(ours) // 2 :]
            timing.seconds.append(seconds)
            timing.megabytes = workers[tool].peak_megabytes()
            timing.difference = float(np.max(np.abs(answer - ours) / scale))
        slowest = max(_QUICK, _FAR_BEHIND * min((cell.timings[tool].median for tool in cell.peers), default=0))
        running = [tool for tool in running if tool not in cell.peers or cell.timings[tool].median <= slowest]
    return cell


def time_task(
    name: str, most_rows: int, folder: Path, pythons: Mapping[str, str], *, all_peers: bool
) -> Iterator[Cell]:
    task = TASKS[name]
    limits = {OURS: (most_rows, most_rows), EARLIER: (SIZES[0], SIZES[0])}
    limits |= {tool: most for tool, most in task.peers.items() if all_peers or tool in task.contenders}
    with ExitStack() as running:
        workers = {}
        for tool in limits:
            workers[tool] = worker = Worker(tool, name, pythons, folder)
            running.enter_context(worker.process)
            for times in TIMES:  # imports and compilation are not timed
                worker.load(write_data(folder, times, 300))
                worker.turn()
        for rows in (rows for rows in SIZES if rows <= most_rows):
            for kind, times in enumerate(TIMES):
                cell = Cell(name, times, rows, {tool: Timing() for tool, most in limits.items() if rows <= most[kind]})
                yield time_cell(cell, workers, write_data(folder, times, rows))
