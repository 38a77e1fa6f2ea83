"""Simulate the level of every test and the coverage of every interval, and write the table into the manual."""

import argparse
import importlib
import math
import sys
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from validation.pages import markdown_table, write_section
from validation.simulations.rate import Rate


def simulate(name: str, replicates: int) -> list[Rate]:
    return list(importlib.import_module(f"validation.simulations.{name}").rates(replicates))


def describe(rate: Rate) -> dict[str, str]:
    share, (low, high) = rate.hits / rate.trials, rate.aim
    aim = f"{high:.0%}" if low == high else f"≤ {high:.0%}" if low == 0 else f"{100 * low:.0f}–{high:.0%}"
    return {
        "Method": rate.method,
        "Design": rate.design,
        "Aim": f"≥ {low:.0%}" if high == 1 else aim,
        "Simulated": f"{100 * share:.1f} ± {100 * math.sqrt(share * (1 - share) / rate.trials):.1f}%"
        + ("" if rate.holds else " **missed**")
        + (f" ({rate.note})" if rate.note else ""),
    }


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).parent.glob("rates_*.py"))
    parser = argparse.ArgumentParser(prog="python -m validation.simulations", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(known)}; only prints")
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    names = options.families or known
    batches = Parallel(n_jobs=1 if len(names) == 1 else -1)(delayed(simulate)(n, options.replicates) for n in names)
    rates = [rate for batch in batches for rate in batch]
    table = markdown_table(pd.DataFrame(map(describe, rates)))
    print(table)
    if not options.families:
        write_section("simulations.md", "rates", f"From {options.replicates:,} samples per design:\n\n{table}")
    return 0 if all(rate.holds for rate in rates) else 1


if __name__ == "__main__":
    sys.exit(main())
