"""Run the benchmarks, and write their tables into the manual. Run nothing else meanwhile."""

import argparse
import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from validation.benchmarks.peer_tables import headline, lead_table, leads, peer_tables
from validation.benchmarks.peers import HERE, SIZES, TASKS, time_task, unpack_baseline
from validation.benchmarks.timing import Cost, figure
from validation.pages import markdown_table, write_section

_PYTHON_PEERS = ("comprisk", "survival", "lifelines", "statsmodels")
_WRITING = {
    "headline": "times only the peers that can be fastest",
    "peers": "times all peers",
    "costs": "runs all costs_* modules",
}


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


def machine(pythons: dict[str, str]) -> str:
    def version(python: str, name: str) -> str:
        code = f"from importlib.metadata import version; print({name!r}, version({name!r}))"
        return subprocess.check_output([python, "-c", code], text=True).strip()

    in_r = 'cat(paste("R", getRversion()), sapply(c("cmprsk", "survival", "mets", "riskRegression"), function(n) '
    in_r += 'paste(n, packageDescription(n)$Version)), sep = ", ")'
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    return (
        f"The machine has {os.cpu_count()} cores of {processor[0]}, with Python {platform.python_version()}, "
        f"{', '.join(version(sys.executable, name) for name in ('numpy', 'scipy', 'pandas'))}. "
        f"The peers are {subprocess.check_output(['Rscript', '-e', in_r], text=True).strip()}, and from PyPI "
        f"{', '.join(version(python, name) for name, python in pythons.items())}."
    )


def run_costs(modules: list[str]) -> tuple[dict[str, str], bool]:
    """The manual's sections, and whether all targets were met."""
    costs = []
    for name in modules:
        for cost in importlib.import_module(f"validation.benchmarks.{name}").costs():
            print(cost, flush=True)
            costs.append(cost)
    return {"targets": cost_table(costs)}, all(cost.holds for cost in costs)


def run_peers(
    tasks: list[str], most_rows: int, pythons: dict[str, str], all_peers: bool
) -> tuple[dict[str, str], bool]:
    cells = []
    with tempfile.TemporaryDirectory() as folder:
        unpack_baseline(Path(folder))
        for task in tasks:
            for cell in time_task(task, most_rows, Path(folder), pythons, all_peers=all_peers):
                medians = (f"{tool} {figure(timing.median)} s" for tool, timing in cell.timings.items())
                print(f"{task}, {cell.rows:,} rows, {cell.times}: {', '.join(medians)}", flush=True)
                cells.append(cell)
    found = list(leads(cells))
    sections = {"headline": headline(found), "machine": machine(pythons), "leads": lead_table(found)}
    return sections | ({"peers": peer_tables(cells)} if all_peers else {}), all(lead.holds for lead in found)


def main() -> int:
    modules = sorted(path.stem for path in HERE.glob("costs_*.py"))
    parser = argparse.ArgumentParser(prog="python -m validation.benchmarks", description=__doc__)
    writing = "; ".join(f"{name} {meaning}" for name, meaning in _WRITING.items())
    parts_help = f"by default costs and peers. {writing}. Any of these only prints: {', '.join([*TASKS, *modules])}"
    parser.add_argument("parts", nargs="*", default=["costs", "peers"], help=parts_help)
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="the Python that has the peers")
    parser.add_argument("--pycmprsk", help="the Python that has pycmprsk; by default that in py313 among the peers")
    parser.add_argument("--most-rows", type=int, help="stop at this size, and only print")
    options = parser.parse_args()
    if strange := set(options.parts) - {*_WRITING, *TASKS, *modules}:
        parser.error(f"there is no part {', '.join(sorted(strange))}")
    recent = options.pycmprsk or str(Path(options.peers).parent.parent / "py313/bin/python")
    pythons = {"pycmprsk": recent} | dict.fromkeys(_PYTHON_PEERS, options.peers)
    if any(not part.startswith("costs") for part in options.parts):
        for python in (python for python in pythons.values() if not shutil.which(python)):
            parser.error(f"there is no {python}. Install the peers with validation/benchmarks/install_peers.sh")

    holds = True
    for part in options.parts:
        if part.startswith("costs"):
            sections, met = run_costs(modules if part == "costs" else [part])
        else:
            most_rows = options.most_rows or SIZES[-2 if part == "headline" else -1]
            sections, met = run_peers([part] if part in TASKS else [*TASKS], most_rows, pythons, part != "headline")
        holds &= met
        print(*sections.values(), sep="\n\n")
        if part in _WRITING and not options.most_rows:
            for section, text in sections.items():
                write_section("performance.md", section, text)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
