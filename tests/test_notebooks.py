import re

import nbformat
import pytest

from validation.notebooks import NOTEBOOKS, findings, run, write_report

PATHS = sorted(NOTEBOOKS.glob("*.ipynb"))


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_notebook_runs_and_finds_what_is_stored(path, tmp_path):
    assert findings(run(path, tmp_path)) == findings(nbformat.read(path, as_version=4)) != ""


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_stored_outputs_need_no_widgets_and_hold_no_paths(path):
    text = re.sub(r'"image/png": "[^"]*"', "PICTURE", path.read_text("utf-8"))
    assert "PICTURE" in text
    assert not re.search(r"jupyter\.widget|/(home|tmp|root|work|Users)/", text)


def test_report_of_the_tour_holds_its_findings(tmp_path):
    write_report(nbformat.read(NOTEBOOKS / "tour.ipynb", as_version=4), tmp_path / "tour.html")
    assert "3.692" in (tmp_path / "tour.html").read_text("utf-8")
