"""Comparing a family of methods with R, live or from R's recorded answers.

A family is a module of this package that defines:

- ``TITLE``, and ``TOLERANCE``: a dict from each quantity to the largest difference allowed;
- ``cases(n_random)``: the real data sets, then that many seeded random ones (the first ones whatever their number);
- ``r_answer(case)`` and ``our_answer(case)``: dicts from quantities to arrays.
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

from crstats.display._r_session import call_r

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


def largest_difference(ours: Any, theirs: Any) -> float:
    """Absolute, or relative where R's value exceeds 1. Shapes or missing values that differ count as infinite."""
    ours, theirs = (np.squeeze(np.asarray(values, dtype=float)) for values in (ours, theirs))
    if ours.shape != theirs.shape:
        return np.inf
    differ = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    with np.errstate(invalid="ignore"):
        gaps = np.abs(ours[differ] - theirs[differ]) / np.maximum(1, np.abs(theirs[differ]))
    return float(np.where(np.isnan(gaps), np.inf, gaps).max(initial=0))


def compare(family: ModuleType, cases: Iterable[Case], r_answer: Callable[[Case], Mapping[str, Any]]) -> pd.DataFrame:
    """One row per quantity, with its largest difference and the case in which it arose."""
    rows = []
    for case in cases:
        ours, theirs = family.our_answer(case), r_answer(case)
        for quantity in sorted({*ours, *theirs}):
            both = quantity in ours and quantity in theirs
            rows.append((quantity, case.name, largest_difference(ours[quantity], theirs[quantity]) if both else np.inf))
    gaps = pd.DataFrame(rows, columns=["quantity", "worst_case", "largest_difference"])
    by_quantity = gaps.groupby("quantity")
    table = gaps.loc[by_quantity["largest_difference"].idxmax()].assign(cases=by_quantity.size().to_numpy())
    table["tolerance"] = [family.TOLERANCE[quantity] for quantity in table["quantity"]]
    return table.assign(agrees=table["largest_difference"] <= table["tolerance"]).reset_index(drop=True)


def r_versions() -> str:
    source = """function() paste0("R ", getRversion(), paste0(", ", vapply(
        c("cmprsk", "survival", "mvtnorm", "quadprog"),
        function(name) paste(name, packageDescription(name)$Version), ""), collapse = ""))"""
    return str(call_r(source)[0])


def record(name: str) -> None:
    family = load_family(name)
    answers = {
        case.name: {quantity: np.asarray(value, float).tolist() for quantity, value in family.r_answer(case).items()}
        for case in family.cases(N_RECORDED)
    }
    RECORDED.mkdir(exist_ok=True)
    content = json.dumps({"versions": r_versions(), "answers": answers}).encode()
    (RECORDED / f"{name}.json.gz").write_bytes(gzip.compress(content, mtime=0))


def compare_with_recorded(name: str) -> pd.DataFrame:
    family = load_family(name)
    answers = json.loads(gzip.decompress((RECORDED / f"{name}.json.gz").read_bytes()))["answers"]
    return compare(family, family.cases(N_RECORDED), lambda case: answers[case.name])
