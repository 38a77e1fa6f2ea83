"""A small trial in an empty folder, for the tests of saved work."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import crwidgets
from tests.widgets import support

_ROWS = np.arange(60)
TRIAL = pd.DataFrame(
    {
        "name": [f"Patient {row}" for row in _ROWS],
        "days": 1000.125 + _ROWS * 37 % 61,
        "outcome": np.resize(["relapse", "death", "alive", "relapse", "death"], 60),
        "age": 40 + _ROWS % 23,
    }
)
COLUMNS = {"time": "days", "cause": "outcome", "censored": "alive"}


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "data"))
    TRIAL.to_csv("trial.csv", index=False)


def start(analysis="trial.crstats", tabs=("compare", "data", "plan", "report")):
    return crwidgets.explore("trial.csv", **COLUMNS, analysis=analysis, tabs=tabs)


def worked(panel):
    panel.set("compare", first="relapse", second="death", alternative="less")
    panel.pin("compare", note="As planned.")
    return panel


def saved(path="trial.crstats"):
    return json.loads(Path(path).read_text("utf-8"))


def files():
    return sorted(os.listdir())


def tab_of(panel):
    tabs = panel.widget.children[1]
    return tabs.get_title(tabs.selected_index)


def is_quiet(panel):
    return not support.text(panel.widget.children[3])
