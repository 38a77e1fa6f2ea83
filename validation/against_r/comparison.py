"""Comparing a family of methods with R, live or from R's recorded answers.

A family is a module of this package that defines:

- ``TITLE``, and ``TOLERANCE``: a dict from each quantity to the largest difference allowed;
- ``cases(n_random)``: the real data sets, then that many seeded random ones (the first ones whatever their number);
- ``r_answer(case)`` and ``our_answer(case)``: dicts from quantities to arrays. Where R stops with an error,
  its answer is None, and the case is not counted for that quantity.
"""

import gzip
import importlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from crstats.r import _live_check
from crstats.r._live_check import difference_table
from crstats.r._live_check import largest_difference as largest_difference
from validation.against_r.real_data import record_pbc

RECORDED = Path(__file__).parent / "recorded"
N_RECORDED = 20


@dataclass(frozen=True)
class Case:
    name: str
    table: pd.DataFrame
    options: Mapping[str, Any] = field(default_factory=dict)


def family_names() -> list[str]:
    return sorted(path.stem for path in Path(__file__).parent.glob("versus_*.py"))


def load_family(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def compare(family: ModuleType, cases: Iterable[Case], r_answer: Callable[[Case], Mapping[str, Any]]) -> pd.DataFrame:
    """One row per quantity, with its largest difference and the case in which it arose."""
    return difference_table(((case.name, family.our_answer(case), r_answer(case)) for case in cases), family.TOLERANCE)


def r_versions() -> str:
    return _live_check.r_versions(
        ["cmprsk", "survival", "mvtnorm", "quadprog", "mets", "prodlim", "riskRegression", "pec"]
    )


def record(name: str) -> None:
    RECORDED.mkdir(exist_ok=True)
    record_pbc()
    family = load_family(name)
    answers = {
        case.name: {quantity: _plain(value) for quantity, value in family.r_answer(case).items()}
        for case in family.cases(N_RECORDED)
    }
    content = json.dumps({"versions": r_versions(), "answers": answers}).encode()
    (RECORDED / f"{name}.json.gz").write_bytes(gzip.compress(content, mtime=0))


def _plain(value: Any) -> Any:
    return None if value is None else np.asarray(value, float).tolist()


def compare_with_recorded(name: str) -> pd.DataFrame:
    family = load_family(name)
    answers = json.loads(gzip.decompress((RECORDED / f"{name}.json.gz").read_bytes()))["answers"]
    return compare(family, family.cases(N_RECORDED), lambda case: answers[case.name])
