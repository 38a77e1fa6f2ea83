import io
import os
import re
import subprocess
import sys
from pathlib import Path

import docx
import mistune
import nbformat
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import crstats as cr
import crwidgets
from crwidgets._export import as_csv
from crwidgets._report.notebook import _markdown_text
from tests.support import AWKWARD_LABELS
from tests.widgets import support
from tests.widgets.support import enter, mice_panel, press, text


@pytest.fixture(scope="module")
def pinned():
    """Three pins on two samples, one of which comes back after the other."""
    panel = crwidgets.explore(tabs="data")
    enter(panel, "Try an example", "Irradiated mice (Hoel)")
    panel.set("compare", interval=(0, 500))
    panel.pin("compare", note="Planned *before* looking.")
    enter(panel, "other", True)
    panel.pin("compare")
    enter(panel, "other", False)
    enter(panel, "None: every subject had an event", True)
    press(panel, "Use these columns")
    panel.set("incidence", times=[400])
    panel.pin("incidence")
    return panel


def test_a_notebook_report_holds_what_running_it_gives(pinned):
    from nbclient import NotebookClient

    notebook = nbformat.read(pinned.report("report.ipynb"), 4)
    nbformat.validate(notebook)
    assert "widget" not in nbformat.writes(notebook)
    again = nbformat.read("report.ipynb", 4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(again, timeout=300).execute(env=environment | {"PYTHONPATH": str(Path(cr.__file__).parents[1])})

    def outputs(book):
        # A busy machine adds a line of progress, which wipes itself. A warning would still count.
        cells = [cell.outputs for cell in book.cells if cell.cell_type == "code"]
        kept = [[out for out in cell if not out.get("text", "").startswith("\r")] for cell in cells]
        return [["figure" if "image/png" in out.data else out.data["text/plain"] for out in cell] for cell in kept]

    assert outputs(again) == outputs(notebook)
    assert outputs(notebook).count(["figure"]) == 3
    assert len({cell[0] for cell in outputs(notebook) if cell and cell[0].startswith("Supremum")}) == 2


def test_a_page_report_is_whole_and_self_contained(pinned):
    page = pinned.report("report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert not re.search("<script|<link|https?://|@import", page)
    assert page.index("Methods") < page.index("Figure 1.") < page.index("References") < page.index("<details>")
    assert "cr." not in support.plain(page[: page.index("<details>")])
    words = support.plain(page)
    for part in ("Planned *before* looking.", "cr.supremum_test(", "Assumptions", "Aly", "hoel comes with crstats"):
        assert part in words
    assert f"crstats {cr.__version__}" in words and f"pandas {pd.__version__}" in words


def test_without_pins_the_current_results_are_reported_with_labels_as_text():
    panel = support.awkward_panel(tabs="report")
    panel.set("compare", test="all-pairs", n_resamples=99)
    panel.set("report", title="<script>$a$</script> # *b*")
    page = panel.report("report.html").read_text("utf-8")
    cells = nbformat.read(panel.report("report.ipynb"), 4).cells
    prose = "".join(mistune.html(cell.source) for cell in cells if cell.cell_type == "markdown")
    for markup in (page, prose):
        assert "<script" not in markup and "<em>" not in markup
        words = support.plain(markup)
        assert all(label in words for label in (*AWKWARD_LABELS, "<script>$a$</script> # *b*"))
        assert "give it the name trial" in words and "150 rows" in words


@pytest.mark.parametrize(
    "words", ["1. x", "- x", "[a](b) ![c](d)", "a_b_c `d` ~~e~~ | &amp;", "http://a.b", "p = 0.05."]
)
def test_prose_is_not_markdown(words):
    rendered = mistune.html(_markdown_text(words))
    assert re.findall(r"<(\w+)", rendered) == ["p"] and support.plain(rendered) == words


def test_a_report_needs_no_jupyter():
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['nbclient', 'nbconvert', 'jupyterlab', 'jinja2', 'mistune']))\n"
        "import crwidgets\n"
        "panel = crwidgets.explore(tabs='report')\n"
        "panel.set('plan', show='example')\n"
        "panel.report('a.ipynb'), panel.report('a.html')"
    )
    subprocess.run(
        [sys.executable, "-c", script], check=True, env=os.environ | {"PYTHONPATH": str(Path(cr.__file__).parents[1])}
    )
    assert "cr.simulate.piecewise" in Path("a.html").read_text("utf-8")


def test_pins_can_be_reordered_annotated_and_removed(no_drawing):
    panel = mice_panel(tabs=["compare", "report"])
    press(panel, "Pin")
    assert support.control(panel, "Pinned").disabled
    enter(panel, "To just before", "500")
    press(panel, "Pin")
    support.open_tab(panel, "Report")
    press(panel, "Move up")
    enter(panel, "Your note", "early")
    press(panel, "Unpin", position=1)
    assert [(pin["note"], pin["choices"]["interval"]) for pin in panel.settings["pins"]] == [("early", [0, 500])]
    assert "1. Do lymphoma and sarcoma differ before 500 days?" in text(panel)


def test_a_restored_pin_is_shown_and_reopens_with_its_own_data(no_drawing):
    first = mice_panel(tabs="compare")
    first.set("compare", interval=(0, 500))
    first.pin()
    kept = first.results["supremum"]
    first.set("data", censored=[])
    first.set("compare", interval=(100, None))
    mice = cr.datasets.hoel().query("environment == 'conventional'")
    panel = crwidgets.explore(mice, settings=first.settings)
    support.open_tab(panel, "Report")
    assert kept.reading in text(panel) and support.picture(panel) and "pinned before your last change" in text(panel)
    press(panel, "Reopen")
    assert repr(panel.results["supremum"]) == repr(kept) and support.control(panel, "Pinned")
    press(panel, "Undo")
    assert panel.settings["data"]["censored"] == []


def test_a_pin_can_take_the_present_unit_and_keeps_its_period(no_drawing):
    panel = support.mgus_panel(tabs="report")
    panel.set("variables", unit="months")
    panel.set("compare", interval=(0, 60))
    panel.pin("compare")
    statistic = panel.results["supremum"].statistic
    panel.set("variables", shown_unit="years")
    assert "before 60 months" in text(panel) and "reported as then: pin 1." in text(panel)
    press(panel, "Use the present data")
    assert "before 5 years" in text(panel) and "pinned before" not in text(panel)
    assert panel._pins.reported()[0][0].result.statistic == pytest.approx(statistic)


def test_a_pin_whose_cause_is_gone_is_not_turned_into_another_question(no_drawing):
    panel = support.mgus_panel(tabs="report")
    panel.set("regression", model="fine-gray", cause="death", covariates=["age"])
    panel.pin("regression", title="Death")
    panel.set("data", censored=["censored", "death"])
    pins = panel.settings["pins"]
    press(panel, "Use the present data")
    assert "left as it was" in text(panel) and panel.settings["pins"] == pins


def test_a_word_report_leads_with_methods_and_numbers_its_tables_and_figures():
    panel = support.mgus_panel(tabs="report")
    panel.set("data", filters=[{"column": "age", "low": 60}])
    panel.set("regression", covariates=["sex"])
    panel.pin("regression", title="Effects of <sex>", note="As planned.")
    panel.set("data", filters=[])
    panel.set("compare")
    panel.pin("compare")
    document = docx.Document(panel.report("paper.docx"))
    styled = lambda style: [each.text for each in document.paragraphs if each.style.name == style]  # noqa: E731
    assert [each.split(".")[0] for each in styled("Heading 1")] == [
        "Methods",
        "Results",
        "References",
        "Appendix A",
        "Appendix B",
    ]
    captions = styled("Caption")
    assert captions[0] == "Figure 1. Effects of <sex> (Only rows with age at least 60.)"
    assert captions[1].startswith("Table 1. ") and any(each.startswith("Figure 2. ") for each in captions)
    assert len(document.inline_shapes) == 2 and len(document.tables) == len(captions) - 2

    patients = cr.datasets.mgus2()
    older = patients[patients["age"] >= 60]
    fit = cr.cause_specific_cox(cr.Sample(older, time="months", cause="cause", censored="censored"), "sex")
    words = "\n".join(styled("Normal"))
    deaths = (older["cause"] == "death").sum()
    for part in (fit.reading, fit.methods.split(". ")[0], "As planned.", f"{len(older):,} subjects", "1,384 subjects"):
        assert part in words
    assert f"'death' in {deaths}" in words and "cr.cause_specific_cox" not in words
    cells = [cell.text for row in document.tables[0].rows for cell in row.cells]
    assert all(f"{ratio:.4g}" in cells for ratio in np.exp(fit.tidy()["estimate"]))
    ran = support.run("\n".join(styled("Source Code")), patients=patients)
    assert repr(ran["cox"]) == repr(fit) and repr(ran["supremum"]) == repr(panel.results["supremum"])


def test_a_button_never_replaces_a_file_unasked(no_drawing):
    panel = mice_panel(tabs="report")
    Path("analysis.json").write_text("mine")
    press(panel, "Save settings")
    assert Path("analysis.json").read_text() == "mine" and "exists" in text(panel)
    press(panel, "Replace")
    assert crwidgets.explore("analysis.json").settings == panel.settings
    assert 'download="analysis.json"' in support.markup(panel)
    enter(panel, "File name", "nowhere/analysis", position=1)
    press(panel, "Save settings")
    assert "Cannot write" in text(panel)


def test_figures_and_tables_export():
    panel = mice_panel(tabs="report")
    panel.set("incidence", times=[400, 600])
    assert Image.open(panel.export("a.png", tab="incidence")).info["dpi"][0] == pytest.approx(300, abs=0.1)
    assert ">lymphoma</text>" in panel.export("a.svg", tab="incidence").read_text("utf-8")
    assert panel.export("a.pdf", tab="incidence").read_bytes().startswith(b"%PDF")
    whole, table = panel.results["incidence"].tidy(), panel.results["incidence_at_times"]
    assert (
        pd.read_csv(panel.export("a.csv", tab="incidence"), dtype=str)["estimate"].map(float).equals(whole["estimate"])
    )
    in_r = cr.read_table(panel.export("a.rds", tab="incidence", table="incidence_at_times"))
    assert in_r["conf.low"].tolist() == table["conf_low"].tolist() and list(in_r["cause"]) == list(table["cause"])
    panel.results["incidence"].to_rds("expected.rds")
    assert panel.export("b.rds", tab="incidence").read_bytes() == Path("expected.rds").read_bytes()


def test_the_export_button_writes_the_result_on_screen(no_drawing):
    panel = mice_panel(tabs="compare")
    enter(panel, "Format", "Whole result (CSV)")
    press(panel, "Save")
    assert pd.read_csv("compare.csv")["statistic"][0] == pytest.approx(panel.results["supremum"].statistic)
    enter(panel, "From", "100")
    assert "Download" not in text(panel)


def test_csv_cells_do_not_become_formulas():
    cells = ["=1+1", "+a", "-b", "@c", " =d", "\t=e", "x;=f", "a-b"]
    table = pd.DataFrame({"=head": cells, "category": pd.Categorical(cells), "number": -1.5, "mixed": [-1, *cells[1:]]})
    read = pd.read_csv(io.BytesIO(as_csv(table)))
    assert list(read.columns) == ["'=head", "category", "number", "mixed"]
    assert read["category"].tolist() == ["'=1+1", "'+a", "'-b", "'@c", "' =d", "'\t'=e", "x;'=f", "a-b"]
    assert read["'=head"].equals(read["category"]) and read["number"][0] == -1.5 and read["mixed"][0] == "-1"


@pytest.mark.parametrize("write", ["report a.html", "report a.ipynb", "save a.json", "export a.csv"])
def test_a_failed_write_leaves_the_earlier_file(pinned, write, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    method, name = write.split()
    Path(name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(cr.InputError, match="No space"):
        getattr(pinned, method)(name, **({"tab": "compare"} if method == "export" else {}))
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "earlier")]


def test_what_cannot_be_written_is_refused(pinned):
    for write, message in [
        (lambda: pinned.report("a.pdf"), "must end in .ipynb or .html"),
        (lambda: pinned.save("a.csv"), "must end in .json"),
        (lambda: pinned.export("a.jpg", tab="compare"), "must end in .png"),
        (lambda: pinned.export("a.csv", tab="unknown"), "no result yet"),
        (lambda: crwidgets.explore().report("a.html"), "nothing to report"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            write()
    assert not list(Path().iterdir())
