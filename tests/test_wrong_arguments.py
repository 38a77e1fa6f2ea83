"""Every public function and method, with each argument in turn replaced by a wrong one."""

import inspect
import random
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import crstats as cr
import crwidgets
from crstats import cmprsk, simulate
from tests.release.cases import cohort

WRONG = [
    None,
    "g",
    b"g",
    True,
    -1,
    2.5,
    1j,
    np.nan,
    np.inf,
    10**400,
    pd.NA,
    [],
    ["g", None],
    [[1], [2, 3]],
    {"g": [None]},
    {1, "g"},
    np.ones((2, 2)),
    pd.Series(["g", "h"]),
    pd.DataFrame({"g": [1, 2]}),
    object(),
]
TRIED = 4  # of these for each argument
SAMPLE = cr.Sample(cohort().data.head(80), time="time", cause="cause", unit="days")
TABLE = SAMPLE.data.assign(yes=lambda table: table["cause"] == 1, start="2020-01-01", end="2020-03-01")
UNKNOWN = cr.Sample(
    TABLE.assign(cause=TABLE["cause"].astype(int).mask(TABLE.index % 7 == 0, 9)), time="time", cause="cause", unknown=9
)
MODEL = simulate.block_basu(0, 1, 3)
VECTORS = {"ftime": TABLE["time"], "fstatus": TABLE["cause"].astype(int)}
# Good values, by the name of the argument, for those that have no default and those whose default is slow.
GOOD = VECTORS | {
    "sample": SAMPLE,
    "data": TABLE,
    "time": "time",
    "cause": "cause",
    "causes": (1, 2),
    "order": (1, 2),
    "formula": "x",
    "times": [0.5, 1],
    "n": 20,
    "n_resamples": 19,
    "n_replicates": 100,
    "test": partial(cr.rank_test, causes=(1, 2), method="asymptotic"),
    "model": MODEL,
    "models": MODEL,
    "source": "table.csv",
    "path": "result.rds",
    "merged": {"any": (1, 2)},
    "q": 0.5,
    **dict.fromkeys(["lambda0", "lambda1", "lambda2", "a", "b", "c", "theta1", "theta2"], 0.5),
    "hazards": {1: 1, 2: 2},
    "horizon": 0.5,
    "probabilities": [0.25, 0.5],
    "columns": ["x", "site"],
    "by": "site",
    "arm": "site",
    "mark": "x",
    "marks": [0.0],
    "risks": {"a": 0.3, "b": 0.2},
}
BY_FUNCTION = {
    "Sample.from_indicators": {"indicators": {"one": ("time", "yes")}},
    "Sample.from_dates": {"start": "start", "end": "end", "unit": "days"},
    "Sample.landmark": {"time": 0.1},
    "baseline_table": {"by": "site"},
    "incidence_table": {"by": "site"},
    "regression_table": {"columns": ["x"], "cause": 1, "model": "cox"},
    "write_report": {"path": "report.html", "items": [cr.baseline_table(SAMPLE, "x")]},
    "compare_groups": {"adjust_for": "x", "estimator": "weighted"},
    "score_predictions": {"risk": np.linspace(0.1, 0.6, SAMPLE.n), "time": 0.5, "cause": 1},
    "pseudo_values": {"time": 0.5, "cause": 1},
    "tipping_point": {"sample": UNKNOWN},
    "from_risks": {"time": 1},
    "trial": {"time": 1},
    "clustered": {"icc": 0.1, "size": 5},
    "Sample.in_units": {"unit": "years"},
    "rank_test": {"scores": "early"},
    "ordered_lr_test": {"order": (1, 2)},
    "power": {"n_replicates": 3},
    "fine_gray": {"cause": 1},
    "CoxFit.risk": {"cause": 1},
    "independence_test": {"cause": 1, "sample": cohort(censored=False)},
    "groups": {"models": {"a": MODEL, "b": MODEL}},
    "cuminc": {"group": TABLE["site"]},
    "crr": {"cov1": TABLE[["x"]]},
    "predict_crr": {"cov1": [0.0, 1.0]},
    "OrderedLRTest.joint_tail": {"for_order": 1.0, "against_order": 1.0},
    "compare_with_r": {"sample": None},  # refused before R starts; test_r_check has its arguments
    "report_progress": {"callback": None},
    "LogRankTest.focus": {"reference": TABLE["site"].iloc[:1].tolist()[0]},
    "explore": {"tabs": ["incidence"]},
    "Panel.set": {"tab": "incidence"},
    "Panel.report": {"path": "report.html"},
    "Panel.save": {"path": "settings.json"},
}
BY_METHOD = {
    "save_figure": {"path": "figure.png", "dpi": 30},  # every result has the same one, so only one is tried
    "focus": {"time": 1.0},
    "to_docx": {"path": "table.docx"},
    "to_excel": {"path": "table.xlsx"},
    "to_csv": {"path": "cells.csv"},
}
MADE_FIRST = {"fit": "cause_specific_cox", "w": "cuminc", "object": "crr"}
FUNCTIONS = {
    name: value
    for module in (cr, cmprsk, simulate, crwidgets)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or value is cr.Sample
}


def good_arguments(name, function):
    own = BY_FUNCTION.get(name, BY_METHOD.get(name.rpartition(".")[2], {}))
    found = {}
    for argument, parameter in inspect.signature(function).parameters.items():
        needed = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        if argument in own:
            found[argument] = own[argument]
        elif needed and argument in MADE_FIRST:
            found[argument] = made_by(MADE_FIRST[argument])
        elif argument == "at" and not name.startswith("Model"):
            found[argument] = {"x": 0.0}
        elif needed or argument in ("n_resamples", "n_replicates") or (name == "explore" and argument in GOOD):
            found[argument] = GOOD[argument]
    return found


def call(function, arguments):
    parameters = inspect.signature(function).parameters
    first = [name for name in arguments if parameters[name].kind is inspect.Parameter.POSITIONAL_ONLY]
    named = {name: value for name, value in arguments.items() if name not in first}
    result = function(*(arguments[name] for name in first), **named)
    if function is cr.report_progress:
        with result:
            cr.supremum_test(SAMPLE, (1, 2), method="resample", n_resamples=9)
    return result


@cache
def made_by(name):
    return call(FUNCTIONS[name], good_arguments(name, FUNCTIONS[name]))


@cache
def callables(name):
    """The function, and the methods of all that it leads to."""
    found, seen = {name: FUNCTIONS[name]}, set()
    waiting = [] if name == "compare_with_r" else [made_by(name)]
    while waiting:
        value = waiting.pop()
        if type(value) in seen or not isinstance(value, cr.Result | cr.Sample | simulate.Model | crwidgets.Panel):
            continue
        seen.add(type(value))
        for member in dir(type(value)):
            if member[0] == "_" or isinstance(inspect.getattr_static(value, member), property):
                continue
            method, full = getattr(value, member), f"{type(value).__name__}.{member}"
            if inspect.ismethod(method) and member not in ("to_r", "close", *["save_figure"] * (name != "follow_up")):
                found[full] = method
                if not isinstance(value, cr.Sample | simulate.Model):
                    waiting.append(call(method, good_arguments(full, method)))
        if isinstance(value, simulate.Model) and name != "block_basu":
            return {name: FUNCTIONS[name]}
    return found


def raw_errors(name, tried=TRIED):
    faults = []
    for full, function in callables(name).items():
        good = good_arguments(full, function)
        if ".plot" in full:
            good["ax"] = Figure().add_subplot()
        for argument, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                continue
            for value in random.Random(f"{full} {argument}").sample(WRONG, tried):
                if argument == "n_jobs" and isinstance(value, int) and value == -1:
                    continue  # valid, and slow to start
                try:
                    call(function, good | {argument: value})
                except cr.Error:
                    pass
                except Exception as error:
                    faults.append((full, argument, value, error))
        pyplot.close("all")
    return faults


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrong_argument_gets_our_own_error_or_an_answer(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        faults = [f"{full}({argument}={value!r}): {error!r}" for full, argument, value, error in raw_errors(name)]
    assert not faults, "\n".join(faults)
