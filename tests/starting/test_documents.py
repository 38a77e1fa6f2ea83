import ast
import json
import os

import nbformat
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from IPython.core.inputtransformer2 import TransformerManager

import crstats as cr
import crwidgets
from crwidgets.starting._cell import Cell, is_own
from crwidgets.starting._documents import cell_for, notebook_for

NAMES = st.text(st.characters(exclude_characters="/\0"), min_size=1).filter(lambda name: name not in (".", "..", "~"))


def code_of(notebook):
    content = nbformat.read(notebook, 4)
    nbformat.validate(content)
    return content.cells[0].source


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@given(NAMES)
@example('"); import os; os.remove("x") #')
@example("o'b\\ é 数\u2028!echo\n%time {x} $y\\")
@example("not utf-8 \udce9\U0010ffff")
def test_a_name_stays_text_for_ipython(name):
    cell = Cell(name + ".crstats", name)
    _, statement = ast.parse(TransformerManager().transform_cell(cell.code)).body
    [data], [analysis] = statement.value.args, statement.value.keywords
    assert (data.value, analysis.arg, analysis.value.value) == (name, "analysis", name + ".crstats")
    assert Cell.within(cell.code) == cell and is_own(cell.code)


@pytest.mark.parametrize(
    "code",
    [
        "",
        Cell("a.crstats").code + "; print(1)",
        Cell("a.crstats").code + "\nprint(1)",
        "print(1); " + Cell("a.crstats").code,
        'import crwidgets; crwidgets.explore(f"{print(1)}", analysis="a.crstats")',
        'import crwidgets; crwidgets.explore(analysis="a" + str(print(1)) + ".crstats")',
        'import crwidgets; crwidgets.explore(analysis="a\n.crstats")',
        'import crwidgets; crwidgets.explore(analysis="..\\U0000002fa.crstats")',
        Cell("thesis.docx").code,
        Cell("../a.crstats").code,
        Cell("a.crstats", "/data/other.csv").code,
    ],
)
def test_other_code_never_runs_unasked(code):
    assert not is_own(code)


def test_each_new_analysis_has_its_own_notebook(tmp_path):
    first, second = notebook_for(tmp_path, "python3"), notebook_for(tmp_path, "python3")
    assert (first.name, second.name) == ("analysis.ipynb", "analysis-2.ipynb")
    assert code_of(second) == 'import crwidgets; crwidgets.explore(analysis="analysis-2.crstats")'


@pytest.mark.parametrize(
    ("name", "stem"), [("trial.v2.csv", "trial.v2"), ("trial.CSV.gz", "trial"), ("~a.xlsx", "a"), ("trial", "trial")]
)
def test_a_file_opened_again_returns_to_its_notebook(tmp_path, name, stem):
    (tmp_path / name).touch()
    notebook = notebook_for(tmp_path / name, "python3")
    assert code_of(notebook) == f'import crwidgets; crwidgets.explore("{name}", analysis="{stem}.crstats")'
    before = contents(tmp_path)
    assert notebook_for(tmp_path / name, "python3") == notebook == tmp_path / f"{stem}.ipynb"
    assert contents(tmp_path) == before


def test_namesakes_are_left_alone(tmp_path):
    theirs = {"trial.csv": b"", "trial.xlsx": b"", "Trial.ipynb": b"crstats-panel {", "trial-2.crstats": b"[]"}
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    opened = [notebook_for(tmp_path / name, "python3").name for name in ["trial.csv", "trial.xlsx"] * 2]
    assert opened == ["trial-3.ipynb", "trial-4.ipynb"] * 2
    assert contents(tmp_path).items() >= theirs.items()

    (tmp_path / "Trial.crstats").touch()
    assert notebook_for(tmp_path / "Trial.crstats", "python3").name == "Trial-2.ipynb"
    assert contents(tmp_path).items() >= theirs.items()


def test_work_is_found_under_the_names_that_the_user_gave_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cr.datasets.hoel().to_csv("mice.csv", index=False)
    for age, name in enumerate(["thesis.crstats", "draft.crstats"]):
        crwidgets.explore("mice.csv", analysis=name, tabs="data").close()
        os.utime(name, (1e9 - age, 1e9 - age))
    assert cell_for(tmp_path / "mice.csv") == Cell("thesis.crstats", "mice.csv")

    notebook = notebook_for(tmp_path / "thesis.crstats", "python3").rename(tmp_path / "chapter 2.ipynb")
    content = json.loads(notebook.read_text())
    content["cells"][0]["source"] = ["import crwidgets\n", 'panel = crwidgets.explore(analysis="thesis.crstats")']
    notebook.write_text(json.dumps(content))
    assert {notebook_for(tmp_path / name, "python3") for name in ("mice.csv", "thesis.crstats")} == {notebook}
