import ast
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import crstats
import crwidgets

ROOT = Path(__file__).parent.parent
# Each part may import from itself and from those before it.
LAYERS = [
    {"_version", "_types", "_errors", "_arguments", "_progress", "_resampling", "_files", "_console"},
    {"io"},
    {"data", "datasets"},
    {"nulls"},
    {"r.objects"},
    {"display"},
    {"core"},
    {"inference"},
    {"curves"},
    {"formula"},
    {"regression"},
    {"regression.cox"},
    {"regression.fine_gray"},
    {"studies", "simulate"},
    {"r", "cmprsk"},
    {"__init__"},
]


def layer_of(parts):
    names = ".".join(parts[:2]), parts[0]
    return next(at for name in names for at, layer in enumerate(LAYERS) if name in layer)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_in_one_direction():
    wrong = []
    for path in (ROOT / "crstats").rglob("*.py"):
        own = layer_of(path.relative_to(ROOT / "crstats").with_suffix("").parts)
        for name in imports_of(path):
            package, *parts = [*name.split("."), "__init__"]
            if package in ("crwidgets", "validation", "tests") or (package == "crstats" and layer_of(parts) > own):
                wrong.append((path.name, name))
    assert not wrong


def test_importing_crstats_loads_nothing_heavy():
    code = "import sys, crstats; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "crstats.inference" in loaded
    assert not {"matplotlib", "ipywidgets", "statsmodels", "rpy2", "joblib"} & set(loaded)


def public_objects():
    for module in (crstats, crstats.cmprsk, crstats.datasets, crstats.simulate, crwidgets):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield pytest.param(value, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize("value", list(public_objects()))
def test_public_names_are_documented(value):
    assert value.__doc__
    if inspect.isclass(value):
        for name, member in inspect.getmembers(value):
            if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                assert inspect.getdoc(member), name
    else:
        assert doctest.DocTestParser().get_examples(value.__doc__)
        assert not [name for name in inspect.signature(value).parameters if name not in value.__doc__]
