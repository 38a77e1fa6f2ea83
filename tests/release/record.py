"""Record the public interface and the numerical answers that later versions must keep.

``python -m tests.release.record CASE…`` records those cases anew. That is for a deliberate correction only: its commit
says why, and docs/upgrading.md gets a line. ``--release`` records everything, and is run when a release is made.
"""

import dataclasses
import inspect
import json
import sys
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

import crstats as cr
import crwidgets
from tests.release.cases import CASES

FOLDER = Path(__file__).parent
MODULES = (cr, cr.cmprsk, cr.datasets, cr.simulate, crwidgets)
# Wording may improve from one release to the next.
PROSE = {
    "title",
    "reading",
    "notes",
    "assumptions",
    "references",
    "null_hypothesis",
    "alternative_hypothesis",
}
LEFT_OUT = {"statsmodels_results", "tables"}
MOST_VALUES = 9


def interface():
    """Each public name and member, with the parameters of those that are called."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                found[path] = parameters(value)
                continue
            # Of the classes, users construct only the sample.
            found[path] = parameters(value) if value is cr.Sample else None
            for base in value.__mro__[1:-1]:
                if base.__module__ == "builtins" or base.__name__ in cr.__all__:
                    found[f"{path} is a {base.__name__}"] = None
            for own in (base for base in value.__mro__ if base.__module__.startswith(("crstats", "crwidgets"))):
                for member in (*vars(own), *vars(own).get("__annotations__", ())):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = parameters(getattr(value, member, None))
    return found


def parameters(value):
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
    ]


def answers(case):
    """Everything but prose that a case returns, as flat lists under their paths."""
    with warnings.catch_warnings(), cr.report_progress(None):
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return dict(flatten(CASES[case](), case))


def flatten(value, path):
    if type(value).__module__.startswith("crstats") and not isinstance(value, cr.Sample):
        names = (name for name in dir(value) if not name.startswith("_") and name not in PROSE | LEFT_OUT)
        members = {name: member for name in names if not callable(member := attempt(value, name))}
        yield from flatten(members | ({"tidy": value.tidy()} if hasattr(value, "tidy") else {}), path)
    elif isinstance(value, cr.Sample):
        yield from flatten({name: getattr(value, name) for name in ("n", "n_dropped", "causes", "data")}, path)
    elif isinstance(value, pd.DataFrame | pd.Series):
        columns = {"values": value} if isinstance(value, pd.Series) else value
        for name, column in (("index", value.index.to_flat_index()), *columns.items()):
            yield f"{path}[{name}]", digest(list(column))
    elif isinstance(value, Mapping):
        for name, part in value.items():
            yield from flatten(part, f"{path}.{name}")
    elif isinstance(value, list | tuple) and any(dataclasses.is_dataclass(part) for part in value):
        yield from flatten(dict(enumerate(value)), path)
    elif isinstance(value, np.ndarray | list | tuple):
        yield path, digest(np.ravel(value).tolist() if isinstance(value, np.ndarray) else list(value))
    else:
        yield path, digest([value])


def attempt(value, name):
    try:
        return getattr(value, name)
    except cr.Error as error:
        return type(error).__name__


def digest(values):
    """A short list whole. Of a long one, evenly spaced values, its length, and sums that depend on every value."""
    plain = [
        float(each) if isinstance(each, Real | np.bool_) else None if each is None else str(each) for each in values
    ]
    if len(plain) <= MOST_VALUES:
        return plain
    numbers = np.array([each if isinstance(each, float) else np.nan for each in plain])
    finite = np.where(np.isfinite(numbers), np.abs(numbers), 0)
    sums = [len(plain), np.isfinite(numbers).sum(), finite.sum(), finite @ np.linspace(0, 1, len(plain))]
    return [plain[at] for at in np.linspace(0, len(plain) - 1, MOST_VALUES - 4).astype(int)] + list(map(float, sums))


def read(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


def write(name, entries):
    """One entry per line, so that a correction shows in a diff as what it is."""

    def rounded(value):
        return [float(f"{each:.12g}") if isinstance(each, float) else each for each in value] if value else value

    lines = (f"{json.dumps(path)}: {json.dumps(rounded(value))}" for path, value in entries.items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    release = sys.argv[1:] == ["--release"]
    if release:
        write("interface", interface())
    for case in CASES if release else sys.argv[1:]:
        write(f"answers/{case}", answers(case))
