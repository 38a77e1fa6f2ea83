import ast
import doctest
import graphlib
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
    {
        "_version",
        "_types",
        "_errors",
        "_arguments",
        "_progress",
        "_resampling",
        "_blocks",
        "_cached",
        "_files",
        "_console",
    },
    {"_collinearity"},
    {"io"},
    {"data", "datasets"},
    {"formula"},
    {"nulls"},
    {"r.objects"},
    {"display"},
    {"core"},
    {"inference"},
    {"curves"},
    {"regression"},
    {"regression.cox"},
    {"regression.fine_gray"},
    {"effects"},
    {"tables"},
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


def modules():
    for path in [*(ROOT / "crstats").rglob("*.py"), *(ROOT / "crwidgets").rglob("*.py")]:
        yield ".".join(path.relative_to(ROOT).with_suffix("").parts), path


def test_no_modules_import_one_another_in_a_cycle():
    """Imports within functions and behind TYPE_CHECKING count too."""
    paths = dict(modules())
    graph = {
        name: {imported.rpartition(".")[0] for imported in imports_of(path)} & set(paths)
        for name, path in paths.items()
    }
    assert "crstats.core._estimate" in graph["crstats.core._curves"]
    graphlib.TopologicalSorter(graph).prepare()


def test_only_a_sample_touches_its_private_members():
    sample = crstats.Sample({"t": [1], "c": [1]}, time="t", cause="c", censored=None)
    private = {name for name in dir(sample) if name.startswith("_") and not name.endswith("_")}
    touching = {
        name
        for name, path in modules()
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private
    }
    assert touching == {"crstats.data._sample"}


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
