"""What must hold for every public function of a sample, and for every result that it leads to."""

import inspect
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.test_wrong_arguments import FUNCTIONS, SAMPLE, UNKNOWN, call, good_arguments

TAKING_SAMPLES = [
    pytest.param(name, marks=[pytest.mark.r] * (name == "compare_with_r"))
    for name, function in FUNCTIONS.items()
    if name in cr.__all__ and next(iter(inspect.signature(function).parameters)) in ("sample", "fit")
]
# These estimate no variance, so clusters have nothing to change.
DESCRIPTIVE = {"baseline_table", "pseudo_values"}


@cache
def outcomes(name, role):
    """The function's answer and the results of its methods, by name. A refusal is its error."""
    function, arguments = FUNCTIONS[name], good_arguments(name, FUNCTIONS[name])
    first = next(iter(inspect.signature(function).parameters))
    given = arguments[first] if isinstance(arguments[first], cr.Sample) else SAMPLE
    random, table = np.random.default_rng(0), given.data
    table = table.assign(weights=random.uniform(0.3, 3, len(table)), cluster=np.arange(len(table)) % 31)
    options = ({role: role} if role else {}) | ({"unknown": 9} if given is UNKNOWN else {})
    sample = cr.Sample(table, **given.columns, unit="days", **options)
    found, waiting = {}, [(name, function, arguments | {first: sample})]
    with warnings.catch_warnings(action="ignore"):
        if first == "fit":
            waiting = [(name, function, arguments | {first: cr.cause_specific_cox(sample, "x")})]
        while waiting:
            key, function, arguments = waiting.pop()
            try:
                found[key] = value = call(function, arguments)
            except cr.InputError as error:
                found[key] = value = error
            for member, _ in inspect.getmembers(type(value), inspect.isfunction):
                full = f"{type(value).__name__}.{member}"
                if isinstance(value, cr.Result) and not re.match("_|to_|plot|save|tidy", member) and full not in found:
                    found[full] = None
                    waiting.append((full, getattr(value, member), good_arguments(full, getattr(value, member))))
    return found


def numbers(value):
    table = pd.DataFrame(value.tidy() if isinstance(value, cr.Result) else [value] if np.isscalar(value) else value)
    return table.select_dtypes("number").to_numpy(float)


@pytest.mark.parametrize("role", ["weights", "cluster"])
@pytest.mark.parametrize("name", TAKING_SAMPLES)
def test_weights_and_clusters_are_honoured_or_refused_by_name(name, role):
    plain = outcomes(name, None)
    assert not isinstance(plain[name], Exception)
    for key, value in outcomes(name, role).items():
        if isinstance(value, Exception):
            assert isinstance(plain[key], Exception) or f"{role}=" in str(value), (key, value)
            continue
        if isinstance(value, cr.Result) and not (name in DESCRIPTIVE and role == "cluster"):
            assert {"weights": "effective sample size", "cluster": "clusters"}[role] in " ".join(
                repr(value).lower().split()
            ), key
        columns = set(value.columns) if isinstance(value, pd.DataFrame) else set()
        uncertain = isinstance(value, cr.Result) or columns & {"std_error", "conf_low", "p_value"}
        if role == "weights" or (uncertain and name not in DESCRIPTIVE):
            before, after = numbers(plain[key]), numbers(value)
            assert before.shape != after.shape or not np.allclose(before, after, 1e-6, 0, equal_nan=True), key


@pytest.mark.parametrize("name", TAKING_SAMPLES)
def test_every_result_writes_its_methods_with_full_references(name):
    for key, result in outcomes(name, None).items():
        if isinstance(result, cr.Result):
            assert result.methods.endswith(".") and "weighted by 'weights'" not in result.methods, key
            for author, year in re.findall(r"[(;] ?([A-Z][\w-]+)[^();]*, (\d{4})(?=[;)])", result.methods):
                assert any(each.startswith(author) and f"({year})" in each for each in result.references), key
            assert not re.search(r"\btime \d", result.reading), key  # the sample has a unit
    for key, result in outcomes(name, "weights").items():
        assert not isinstance(result, cr.Result) or "weighted by 'weights'" in result.methods, key
