"""Reading a clean CSV file against pandas, and how its cost grows with the rows."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds

ROWS = 1_000_000

# In a process of its own, because tracemalloc sees neither Arrow's memory nor the parser's.
_PEAK_MEMORY = """
import sys, warnings
import crstats as cr

def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3

warnings.simplefilter("ignore")
cr.read_table(b"time,cause\\n1,a\\n")
before = peak()
cr.read_table(sys.argv[1])
print(peak() - before)
"""


def _table(n_rows: int) -> pd.DataFrame:
    """With the labels "None" and "NA", which read_table must keep and pandas does not."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(n_rows),
            "time": rng.exponential(500, n_rows).round(2),
            "cause": rng.choice(["None", "relapse", "death"], n_rows),
            "age": rng.integers(20, 90, n_rows),
            "region": rng.choice(["NA", "EU", "APAC"], n_rows),
        }
    )


def _read(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return cr.read_table(path)


def _peak_megabytes(path: Path) -> float:
    root = Path(__file__).parents[2]
    return float(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, path], cwd=root))


def costs() -> Iterator[Cost]:
    table = _table(ROWS)
    with tempfile.TemporaryDirectory() as folder:
        labels, codes, larger = (Path(folder, f"{name}.csv") for name in ("labels", "codes", "larger"))
        table.to_csv(labels, index=False)
        table.assign(cause=pd.factorize(table["cause"])[0])[["time", "cause"]].to_csv(codes, index=False)
        header, rows = labels.read_bytes().split(b"\n", 1)
        larger.write_bytes(header + b"\n" + rows * 10)
        if _read(labels).to_dict("list") != table.to_dict("list"):
            raise AssertionError("read_table did not return the table that was written.")

        for path, content in [(labels, 'the labels "None" and "NA"'), (codes, "two columns of numbers")]:
            ours, theirs = median_seconds(partial(_read, path), partial(pd.read_csv, path), repeats=11)
            yield Cost(f"read_table, CSV of 1,000,000 rows with {content}", ours, "pandas.read_csv", theirs, 1.5)

        large, small = median_seconds(partial(_read, larger), partial(_read, labels), repeats=3)
        yield Cost("read_table, CSV of 10,000,000 rows", large, "1,000,000 rows", small, 13)
        if sys.platform == "linux":
            large, small = _peak_megabytes(larger), _peak_megabytes(labels)
            yield Cost("read_table, memory for 10,000,000 rows", large, "1,000,000 rows", small, 13, unit="MB")
