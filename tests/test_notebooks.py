import re

import docx
import nbformat
import pytest

from validation.notebooks import NOTEBOOKS, findings, run, write_report

PATHS = sorted(NOTEBOOKS.glob("*.ipynb"))


def pictures_per_cell(notebook):
    return [sum("image/png" in output.get("data", {}) for output in cell.get("outputs", [])) for cell in notebook.cells]


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_notebook_runs_and_finds_what_is_stored(path, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    fresh, stored = run(path, tmp_path), nbformat.read(path, as_version=4)
    assert findings(fresh) == findings(stored) != ""
    assert pictures_per_cell(fresh) == pictures_per_cell(stored)
    if path.stem == "clinical-paper":
        report = docx.Document(tmp_path / "mgus-paper.docx")
        cells = {cell.text for table in report.tables for row in table.rows for cell in row.cells}
        assert {"2.48 (1.79–3.43)", "0.83 (0.74–0.94)"} <= cells, "the ratios that the notebook's text discusses"


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_stored_outputs_need_no_widgets_and_hold_no_paths(path):
    text = re.sub(r'"image/png": "[^"]*"', "PICTURE", path.read_text("utf-8"))
    assert "PICTURE" in text
    assert not re.search(r"jupyter\.widget|/(home|tmp|root|work|Users)/", text)


def test_report_of_the_tour_holds_its_findings(tmp_path):
    write_report(nbformat.read(NOTEBOOKS / "tour.ipynb", as_version=4), tmp_path / "tour.html")
    assert "3.692" in (tmp_path / "tour.html").read_text("utf-8")
