import csv
import re
import shutil
import subprocess
from html.parser import HTMLParser

import docx
import numpy as np
import openpyxl
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import crstats as cr
from crstats.tables._numbers import fixed, pvalue_cell, ratio, share
from crstats.tables._report_methods import methods_paragraphs
from crstats.tables._table import as_footnote
from tests.support import sample_of, surveyed_table

LEVELS = ["=1+1", "@x", "-2+3", "<script>$a$</script>", "5% & a_b ~ ^ #{} \\bad", "[–] ≥ é č µ", "bell\x07\nline"]
SHOWN = [*LEVELS[:-1], "bell\ufffd line"]
ROWS = surveyed_table(210)
ROWS["odd"] = np.resize(LEVELS, len(ROWS))
SAMPLE = sample_of(ROWS.astype({"odd": "category"}))
TABLE = cr.baseline_table(SAMPLE, ["x", "odd"], by="arm", labels={"arm": "=A1 & <b>"}, title="50% <i>\x00")
WIDE = cr.baseline_table(SAMPLE, ["x", "odd"], by="centre")
BODY = [[cell.strip() for cell in row] for row in TABLE.to_frame().to_numpy().tolist()]


def test_numbers_never_round_to_a_lie():
    assert [share(each, 1) for each in (0, 1e-5, 0.39, 0.99999, 1)] == ["0.0", "<0.1", "39.0", ">99.9", "100.0"]
    assert [ratio(each, 2) for each in (1e-5, 0.5, 123.4, 1e9)] == ["<0.01", "0.50", "123", ">9,999"]
    assert [pvalue_cell(each) for each in (1e-9, 0.0496, 0.5, np.nan)] == ["<0.001", "0.0496", "0.500", "–"]
    assert [fixed(each, 2) for each in (-0.001, -1234.5)] == ["0.00", "−1,234.50"]


def test_a_year_has_no_comma_but_a_large_amount_has():
    sample = sample_of(ROWS.assign(year=1980 + ROWS.index % 21, cost=100 * ROWS.index))
    cells = cr.baseline_table(sample, ["year", "cost"]).to_frame().iloc[:, 1].tolist()
    assert cells == ["1990 (1985–1995)", "10,450 (5,225–15,675)"]


def test_word(tmp_path):
    TABLE.to_docx(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    (table,) = file.tables
    assert [[cell.text for cell in row.cells] for row in table.rows[2:]] == BODY
    assert {row[0] for row in BODY} > set(SHOWN)
    assert [cell.text for cell in table.rows[0].cells] == ["", "", "=A1 & <b>", "=A1 & <b>", ""]
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in table.rows[:3]] == [True, True, False]
    assert [each.text for each in file.paragraphs] == ["50% <i>\ufffd", *TABLE.footnotes]
    assert file.sections[0].page_width < file.sections[0].page_height


def test_a_wide_table_lies_sideways_in_parts_and_loses_no_column(tmp_path):
    WIDE.to_docx(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    (page,) = file.sections
    assert page.page_width > page.page_height and len(file.tables) > 1
    for table in file.tables:
        assert sum(column.width for column in table.columns) < 1.001 * (page.page_width - 2 * page.left_margin)
    cells = [cell.text for table in file.tables for cell in table.rows[2].cells[1:]]
    assert [text.replace("\n", " ") for text in cells] == [*WIDE.to_frame().iloc[0, 1:]]
    assert all("\n(" in cell.text for cell in file.tables[0].rows[2].cells[1:])  # and so not within the interval


def test_html_and_console(tmp_path):
    texts, tags, parser = [], set(), HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.add(tag)
    parser.feed(TABLE._repr_html_())
    assert {*SHOWN, "=A1 & <b>", *TABLE.footnotes, TABLE.reading} <= set(texts)
    assert not tags & {"script", "b", "i"}
    assert "mathjax_ignore" in TABLE.to_html() and not re.search("color:(?!inherit)", TABLE.to_html())
    assert TABLE.to_html(tmp_path / "t.html") is None
    assert TABLE.to_html() in (tmp_path / "t.html").read_text("utf-8")
    assert all(text in repr(TABLE) for row in BODY for text in row)


def test_spreadsheets_hold_no_formula(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        lines = list(csv.reader(file))
    assert {"'  =1+1", "'  @x", "'  -2+3"} < {line[0] for line in lines} and lines[0][2].startswith("'=A1")
    assert float(lines[1][-1]) == round(TABLE.tidy()["smd"][0], 2) and lines[-1][0] == TABLE.footnotes[-1]

    TABLE.to_excel(tmp_path / "t.xlsx")
    shown, numbers = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [[value or "" for value in row] for row in shown.values][3 : 3 + len(BODY)] == BODY
    assert {cell.data_type for sheet in (shown, numbers) for row in sheet for cell in row} == {"s", "n"}
    assert numbers["J2"].value == pytest.approx(ROWS["x"].mean(), abs=1e-14)


def test_latex_escapes_and_owns_up_to_other_scripts():
    text = TABLE.to_latex()
    assert r"5\% \& a\_b \textasciitilde{} \textasciicircum{} \#\{\} \textbackslash{}bad" in text
    assert text.isascii()
    with pytest.warns(cr.CrstatsWarning, match="lualatex"):
        cr.baseline_table(SAMPLE, "x", title="Рецидив").to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore:pdflatex cannot")
def test_latex_compiles_and_fits(tmp_path):
    long = cr.baseline_table(SAMPLE, "x", categorical="x", title="Рецидив")
    body = "\\clearpage\n".join(table.to_latex() for table in (TABLE, WIDE, long))
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}", "utf-8"
    )
    run = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert run.returncode == 0, run.stdout[-1000:]
    assert b"Overfull" not in run.stdout and b"too large" not in run.stdout


def test_report(tmp_path):
    test, figure, open_figures = cr.gray_test(SAMPLE, by="arm"), Figure((2, 2)), pyplot.get_fignums()
    incidence = cr.incidence_table(SAMPLE, 0.5, by="arm")
    items = [(TABLE, "Subjects"), (test, {"percent": True}), incidence, (figure.add_subplot(), "Mine <b>")]
    cr.write_report(tmp_path / "r.docx", items, title="A trial")
    file = docx.Document(tmp_path / "r.docx")
    lines = [each.text for each in file.paragraphs]
    assert [each.text for each in file.paragraphs if each.style.name == "Caption"] == [
        "Table 1. Subjects",
        "Figure 1. Gray's test",
        "Table 2. Cumulative incidence by arm",
        "Figure 2. Mine <b>",
    ]
    assert len(file.tables) == len(file.inline_shapes) == 2 and pyplot.get_fignums() == open_figures
    methods = " ".join(lines[lines.index("Methods") : lines.index("Results")])
    assert f"Figure 1. {test.methods}" in methods and f"Table 2. {incidence.methods}" in lines
    assert cr.__version__ in methods
    assert test.reading in lines
    references = lines[lines.index("References") + 1 :]
    assert {*TABLE.references, *test.references} <= set(references) and len(set(references)) == len(references)
    assert all(each.split(",")[0] in methods for each in references)

    cr.write_report(tmp_path / "r.html", {"Mine <b>": figure, "Subjects": TABLE})
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Figure 1. Mine &lt;b&gt;" in page and "Table 1. Subjects" in page and "data:image/png" in page


def test_items_share_a_paragraph_of_methods_only_if_they_share_all_of_it():
    sample = sample_of(ROWS, weights="w")
    table, fit = cr.regression_table(sample, ["arm", "x"], cause=1), cr.fine_gray(sample, "arm + x", cause=1)
    items = {"Table 1": (table, None), "Figure 1": (fit, {}), "Figure 2": (table, {})}
    first, second, last = methods_paragraphs(items)
    assert [first.lead, second.lead, last.lead] == ["Table 1 and Figure 2.", "Figure 1.", "All results."]
    weighted = last.text.split(" The analyses used")[0]
    assert "weighted by" in weighted
    assert [f"{each.text} {weighted}" for each in (first, second)] == [table.methods, fit.methods]


def test_curves_share_the_paragraph_of_a_table_only_if_they_show_its_test():
    def leads(options, **tabulated):
        table = cr.incidence_table(SAMPLE, 0.5, "arm", **tabulated)
        items = {"Figure 1": (cr.cumulative_incidence(SAMPLE, "arm"), options), "Table 1": (table, None)}
        return [each.lead for each in methods_paragraphs(items)]

    assert leads({}) == leads({"pvalue": False}, test=False) == [""]
    apart = ["Figure 1.", "Table 1.", "All results."]
    assert leads({}, strata="odd") == leads({}, test=False) == leads({"pvalue": False}) == apart
    assert leads({}, confidence_level=0.9) == leads({"limits": "band"}) == apart


@pytest.mark.parametrize(
    ("note", "footnote"),
    [
        ("In 9 rows (index 1, 2 and 7 more), a row's events tie (a).", "In 9 rows, a row's events tie (a)."),
        ("Dropped 2 rows for 'pain (index 2)' (index 'A (1', \"O'B)\").", "Dropped 2 rows for 'pain (index 2)'."),
        ("It holds 9% (largest at index ('a', 1), ('b)', 2)). Check.", "It holds 9%. Check."),
    ],
)
def test_a_footnote_names_no_row(note, footnote):
    assert as_footnote(note) == footnote


def test_a_figure_adds_the_methods_of_what_it_shows(tmp_path):
    def methods(result, **options):
        return next(methods_paragraphs({"Figure 1": (result, options)})).text

    curves = cr.cumulative_incidence(SAMPLE, "arm")
    assert "Gray" not in methods(curves, pvalue=False) + methods(curves, group="old")
    assert "within strata of odd" in methods(curves, pvalue=cr.gray_test(SAMPLE, "arm", strata="odd"))
    assert "stood in for Gray's" in methods(cr.cumulative_incidence(sample_of(ROWS, weights="w"), "arm"))
    assert "(Lin, 1997)" in methods(curves, limits="band") and "Lin" not in methods(curves)
    cr.write_report(tmp_path / "r.html", [(curves, {"size": 60, "cause": 1, "risk_table": False})])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "(Gray, 1988)" in page and "Gray, R. J. (1988)" in page


@pytest.mark.parametrize(
    ("name", "items"), [("r.pdf", [TABLE]), ("r.html", []), ("r.html", [TABLE, "text"]), ("r.html", [(TABLE, WIDE)])]
)
def test_a_refused_report_leaves_the_old_file(tmp_path, name, items):
    (tmp_path / name).write_text("old")
    with pytest.raises(cr.InputError):
        cr.write_report(tmp_path / name, items)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
