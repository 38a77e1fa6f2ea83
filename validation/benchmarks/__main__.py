"""Run the benchmarks, and write their tables into the manual. Run nothing else meanwhile."""

import argparse
import importlib
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from validation.benchmarks.peers import AGREEMENT, HERE, LARGEST, OURS, TASKS, Timing, timings
from validation.benchmarks.timing import Cost
from validation.pages import markdown_table, write_section

# Task, rows, peer, and how many times faster we must be.
PEER_TARGETS = [
    ("incidence", 1_000_000, "R cmprsk", 2),
    ("efron", 1_000_000, "R survival", 5),
    ("efron", 1_000_000, "survival", 2),
    ("fine-gray", 100_000, "R mets", 15),
    ("fine-gray", 1_000_000, "comprisk", 4),
]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def peer_tables(measured: list[Timing]) -> str:
    ours = {(run.task, run.times, run.rows): run.seconds for run in measured if run.tool == OURS}
    tables: dict[str, dict[tuple[str, int], dict[str, str]]] = {}
    for run in measured:
        ratio = run.seconds / ours[run.task, run.times, run.rows]
        cell = f"{figure(run.seconds)} s" if run.tool == OURS else f"{figure(ratio)}×"
        cell = f"**{cell}**" if ratio < 1 else cell
        differs = "" if run.difference <= AGREEMENT else f", differs by {run.difference:.0e}"
        blank = {"Times": run.times, "Rows": f"{run.rows:,}"} | dict.fromkeys([OURS, *TASKS[run.task][1]], "–")
        row = tables.setdefault(run.task, {}).setdefault((run.times, run.rows), blank)
        row[run.tool] = f"{cell}, {run.megabytes:,.0f} MB{differs}"
    return "\n\n".join(
        f"### {TASKS[task][0]}\n\n{markdown_table(pd.DataFrame(list(rows.values())))}" for task, rows in tables.items()
    )


def peer_costs(measured: list[Timing]) -> list[Cost]:
    runs = {(run.task, run.times, run.rows, run.tool): run for run in measured}
    return [
        Cost(
            f"{TASKS[task][0]}, {rows:,} rows, {run.times}",
            runs[task, run.times, rows, OURS].seconds,
            peer,
            run.seconds,
            1 / factor,
        )
        for task, rows, peer, factor in PEER_TARGETS
        for run in measured
        if (run.task, run.rows, run.tool) == (task, rows, peer)
    ]


def cost_table(costs: list[Cost]) -> str:
    rows = [
        {
            "Task": cost.task,
            "Ours": f"{figure(cost.ours)} {cost.unit}",
            "Reference": f"{cost.reference_name}: {figure(cost.reference)} {cost.unit}",
            "Ratio": figure(cost.ours / cost.reference) + ("" if cost.holds else " **missed**"),
            "Target": f"≤ {cost.at_most:.3g}",
        }
        for cost in costs
    ]
    return markdown_table(pd.DataFrame(rows))


def machine(peers_python: str) -> str:
    def versions(python: str, *names: str) -> str:
        code = f"from importlib.metadata import version; print(*(n + ' ' + version(n) for n in {names}), sep=', ')"
        return subprocess.check_output([python, "-c", code], text=True).strip()

    in_r = 'cat(paste("R", getRversion()), sapply(c("cmprsk", "survival", "mets"), function(n) '
    in_r += 'paste(n, packageDescription(n)$Version)), sep = ", ")'
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    return (
        f"{os.cpu_count()} cores of {processor[0]}, Python {platform.python_version()}, "
        f"{versions(sys.executable, 'numpy', 'scipy', 'pandas')}. "
        f"Peers: {subprocess.check_output(['Rscript', '-e', in_r], text=True).strip()}; "
        f"from PyPI {versions(peers_python, 'comprisk', 'survival', 'lifelines', 'statsmodels')}."
    )


def main() -> int:
    modules = sorted(path.stem for path in HERE.glob("costs_*.py"))
    parser = argparse.ArgumentParser(prog="python -m validation.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join([*TASKS, *modules])}; only prints")
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="the Python that has the peers")
    parser.add_argument("--most-rows", type=int, default=LARGEST)
    options = parser.parse_args()
    parts = options.parts or [*modules, *TASKS]

    costs, measured = [], []
    for name in (part for part in parts if part not in TASKS):
        for cost in importlib.import_module(f"validation.benchmarks.{name}").costs():
            print(cost, flush=True)
            costs.append(cost)
    with tempfile.TemporaryDirectory() as folder:
        for run in timings([part for part in parts if part in TASKS], options.most_rows, Path(folder), options.peers):
            print(run, flush=True)
            measured.append(run)
    costs = peer_costs(measured) + costs
    sections = {"peers": peer_tables(measured), "targets": cost_table(costs)}
    print(*sections.values(), sep="\n\n")
    if not options.parts and options.most_rows == LARGEST:
        for section, text in {"machine": machine(options.peers), **sections}.items():
            write_section("performance.md", section, text)
    return 0 if all(cost.holds for cost in costs) else 1


if __name__ == "__main__":
    sys.exit(main())
