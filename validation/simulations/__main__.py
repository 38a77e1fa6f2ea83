"""Simulate the level of every test and the coverage of every interval, and write the table into the manual."""

import argparse
import importlib
import sys
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import crstats as cr
from validation.pages import markdown_table, write_section
from validation.simulations.rate import Rate

REPLICATES = 10_000


def describe(rate: Rate) -> dict[str, str]:
    share, (low, high) = rate.hits / rate.trials, rate.aim.admitted(rate.trials)
    sign = {"equal": "", "at most": "≤ ", "at least": "≥ "}[rate.aim.side]
    return {
        "Method": rate.method,
        "Design": rate.design,
        "Samples": f"{rate.trials:,}",
        "Aim": f"{sign}{rate.aim.nominal:.0%}",
        "Passes": f"{100 * low:.1f}–{high:.1%}",
        "Simulated": f"{share:.1%}" + ("" if rate.holds else " **missed**") + (f" ({rate.note})" if rate.note else ""),
    }


def simulate(name: str, replicates: int) -> list[Rate]:
    with cr.report_progress(None):
        return list(importlib.import_module(f"validation.simulations.{name}").rates(replicates))


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).parent.glob("rates_*.py"))
    parser = argparse.ArgumentParser(prog="python -m validation.simulations", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--replicates", type=int, default=REPLICATES, help="any other number only prints")
    options = parser.parse_args()
    names = options.families or known
    run = Parallel(n_jobs=1 if len(names) == 1 else -1, return_as="generator")
    holds = True
    for name, rates in zip(names, run(delayed(simulate)(name, options.replicates) for name in names), strict=True):
        table = markdown_table(pd.DataFrame(map(describe, rates)))
        print(table, flush=True)
        if options.replicates == REPLICATES:
            write_section("simulations.md", name, table)
        holds &= all(rate.holds for rate in rates)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
