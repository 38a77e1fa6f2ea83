import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import crstats as cr
import crwidgets
from tests.widgets import record_settings, support
from tests.widgets.test_data_tab import CSV

pytestmark = pytest.mark.usefixtures("no_drawing")

# Written by the first release. Never edit it: every later release must open it.
VERSION_1 = Path(__file__).with_name("settings_version_1.json")
HEADER = {"format": "crwidgets-settings", "version": 1}


def assert_holds(whole, part):
    if isinstance(part, dict):
        for key in part:
            assert_holds(whole[key], part[key])
    elif isinstance(part, list):
        for pair in zip(whole, part, strict=True):
            assert_holds(*pair)
    else:
        assert whole == part


def assert_results_of_its_code(panel, version):
    """The code that this version printed, run without the panel, gives every result under the same name."""
    code = VERSION_1.with_name(f"code_version_{version}.txt").read_text("utf-8")
    made = support.run(re.sub(r"(?m)^\w+\.plot\w*\(.*\)$", "", code))
    promised = {name: value for name, value in made.items() if isinstance(value, cr.Result)}
    assert len(promised) >= 6
    support.assert_same_results(promised, panel.results)


def test_version_1_opens_whole():
    panel = crwidgets.explore(VERSION_1, tabs="report")
    saved = json.loads(VERSION_1.read_text("utf-8"))
    assert_holds(panel.settings, {key: saved[key] for key in saved if key != "version"})
    panel.run("plan")
    assert_results_of_its_code(panel, 1)
    patients = cr.datasets.mgus2().query("age >= 50")
    sample = cr.Sample(patients, time="months", cause="cause", censored="censored")
    assert panel.results["gray"].tidy()["p_value"].tolist() == cr.gray_test(sample, "sex", rho=1).pvalue.tolist()
    page = support.plain(panel.report("report.html").read_text("utf-8"))
    assert "3.692" in page and "As in the paper." in page


def test_version_2_opens_whole_and_knows_its_table():
    stored = Path(shutil.copy(VERSION_1.with_name("analysis_version_2.crstats"), "."))
    saved = json.loads(stored.read_text("utf-8"))
    panel = crwidgets.explore(stored)
    assert_holds(panel.settings, {key: saved[key] for key in saved if key not in ("version", "analysis")})
    assert "has changed" not in support.text(panel) and saved["analysis"]["table"]
    assert_results_of_its_code(panel, 2)


def test_the_defaults_of_version_2_stand_and_a_new_field_raises_the_version():
    promised = json.loads(VERSION_1.with_name("defaults_version_2.json").read_text("utf-8"))
    defaults = record_settings.defaults(2)
    assert_holds(defaults, {key: promised[key] for key in promised if key != "version"})
    assert defaults == promised or defaults["version"] > 2, "Before a release: python -m tests.widgets.record_settings"


def test_the_variables_are_set_like_any_other_tab():
    panel = support.mgus_panel(tabs="report")
    panel.set("variables", unit="months", shown_unit="years", columns=[{"column": "sex", "name": "Sex"}], group="Sex")
    sample = panel.results["sample"]
    assert sample.unit == "years" and "Sex" in sample.data and panel.settings["variables"]["group"] == "Sex"
    with pytest.raises(cr.InputError, match=r"variables\.columns\[0\] lacks 'column'"):
        panel.set("variables", columns=[{"name": "Sex"}])


def test_a_field_that_is_left_out_of_version_1_keeps_its_meaning():
    promised = json.loads(VERSION_1.with_name("defaults_version_1.json").read_text("utf-8"))
    defaults = crwidgets.explore(settings=HEADER, tabs="report").settings
    assert_holds(defaults, {key: promised[key] for key in promised if key != "version"})


def test_saved_settings_give_the_same_results_and_hold_no_rows():
    panel = support.awkward_panel(tabs="report")
    panel.set("compare", first=support.AWKWARD_LABELS[2], interval=(np.float64(1), np.int64(20)), rng=5)
    panel.pin("compare")
    panel.set("regression", covariates=[support.DOSE, 7], show="prediction")
    saved = panel.save("analysis.json").read_text("utf-8")
    trial = support.awkward_table()
    restored = crwidgets.explore(trial, settings="analysis.json", tabs="report")
    assert restored.settings == panel.settings and restored.code == panel.code
    support.assert_same_results(panel.results, restored.results)
    assert restored.report("b.ipynb").read_bytes() == panel.report("a.ipynb").read_bytes()
    assert (
        crwidgets.explore(trial.head(20), settings=panel.settings, tabs="report").save("c.json").read_text("utf-8")
        == saved
    )


def test_settings_made_for_an_upload_wait_for_it_and_then_carry_on():
    panel = crwidgets.explore(tabs="data")
    support.upload(panel, "trial.csv", CSV.encode())
    support.press(panel, "Use these columns")
    panel.set("compare", alternative="less")
    panel.pin("compare")
    assert "101" not in panel.save("analysis.json").read_text("utf-8")

    restored = crwidgets.explore("analysis.json", tabs="data")
    assert "uploaded file 'trial.csv'" in support.text(restored)
    with pytest.raises(cr.InputError, match="Pinned result 1 cannot be made again"):
        restored.report("a.html")
    support.upload(restored, "renamed.csv", CSV.encode())
    support.press(restored, "Use these columns")
    support.assert_same_results(panel.results, restored.results)
    assert "renamed.csv" in restored.report("a.html").read_text("utf-8")


def test_settings_that_do_not_fit_the_data_are_not_bent_to_it():
    panel = support.mice_panel(tabs="report")
    panel.set("compare", first="sarcoma")
    mice = cr.datasets.hoel()
    mice["cause"] = mice["cause"].cat.rename_categories({"sarcoma": "tumour"})
    restored = crwidgets.explore(mice, settings=panel.settings)
    assert "'sarcoma' is not a cause" in support.text(restored)
    assert "supremum" not in restored.results


def test_loading_runs_no_code():
    attack = "__import__('pathlib').Path('ran').touch()"
    data = {"source": {"kind": "example", "name": "mgus2"}, "time": "months", "cause": "cause", "confirmed": True}
    for changes in (
        {"data": data | {"source": {"kind": "example", "name": f"hoel(); {attack}; hoel"}}},
        {"data": data | {"filters": [{"column": attack, "low": 1}]}},
        {"data": data, "regression": {"covariates": [attack]}, "opened": ["regression"]},
        {
            "data": data,
            "regression": {"covariates": ["sex"], "references": [["sex", f'") + {attack} + ("']]},
            "opened": ["regression"],
        },
    ):
        panel = crwidgets.explore(settings=HEADER | changes)
        assert "Problem:" in support.text(panel) and "unexpectedly" not in support.text(panel)
        support.run(panel.code)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER | {"version": 3, "new": 1}, "version 3.*Upgrade crstats"),
        (HEADER | {"version": "1"}, "whole number"),
        ({"cells": []}, "not saved panel settings"),
        ([1], "not saved panel settings"),
        (HEADER | {"compare": {"alternativ": "less"}}, "Did you mean 'alternative'"),
        (HEADER | {"compare": {"alternative": "up"}}, r"settings.compare.alternative is 'up'.*'two-sided'"),
        (HEADER | {"compare": {"n_resamples": True}}, "whole number"),
        (HEADER | {"compare": {"interval": [0]}}, "a list of 2"),
        (HEADER | {"compare": {"interval": [float("nan"), 1]}}, r"interval\[0\] is nan"),
        (HEADER | {"compare": {"first": {"a": 1}}}, "text or"),
        (HEADER | {"data": {"filters": [{}]}}, "lacks 'column'"),
        (HEADER | {"pins": [{"tab": "groups", "data": {}, "choices": {"scores": "sign"}}]}, "no setting 'scores'"),
        (HEADER | {"pins": [{"tab": "other", "data": {}, "choices": {}}]}, "tab is 'other'"),
        ('{"format": "crwidgets-se', "not a file of panel settings"),
        pytest.param("[" * 100_000, "not a file of panel settings", id="deep"),
        pytest.param(" " * 5_000_001, "larger than", id="large"),
    ],
)
def test_faulty_settings_are_refused(content, message):
    Path("a.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(cr.InputError, match=message):
        crwidgets.explore("a.json")


def test_a_refused_change_leaves_the_settings():
    panel = support.mice_panel(tabs="report")
    before = panel.settings
    with pytest.raises(cr.InputError, match=r"compare\.scores"):
        panel.set("compare", alternative="less", scores="best")
    assert panel.settings == before


def test_the_manual_names_every_setting():
    page = (Path(cr.__file__).parents[1] / "docs" / "panel-settings.md").read_text("utf-8")
    for section, fields in crwidgets.explore(tabs="report").settings.items():
        assert f"`{section}`" in page
        if isinstance(fields, dict):
            assert not [name for name in fields if f"`{name}`" not in page]
