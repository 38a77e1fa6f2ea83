import datetime
import decimal
import gzip
import io
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import crstats as cr
from tests.io.forms import CODED, CODES, MICE, assert_mice, read, values, written
from tests.io.sas_files import sas7bcat, sas7bdat

R_FILES = Path(__file__).parent / "r_files"
ROWS = [list(MICE.columns), *MICE.to_numpy().tolist()]
LABELS = {code: label for label, code in CODES.items()}
ORDER = ["sarcoma", "other", "lymphoma"]


def xlsx(merged=(), **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for top, bottom, column in merged:
            sheet.merge_cells(start_row=top + 1, end_row=bottom + 1, start_column=column + 1, end_column=column + 1)
    return written(book.save)


def xls(merged=(), **sheets):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.add_sheet("Sheet")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value, *[date] * isinstance(value, datetime.date))
        for top, bottom, column in merged:
            sheet.merge(top, bottom, column, column)
    return written(book.save)


def by_readstat(write, table, tmp_path, **options):
    write(table, str(tmp_path / "file"), **options)
    return (tmp_path / "file").read_bytes()


WRITERS = {
    "xlsx": lambda folder: xlsx(mice=ROWS),
    "xls": lambda folder: xls(mice=ROWS),
    "parquet": lambda folder: written(MICE.to_parquet),
    "rds": lambda folder: gzip.decompress((R_FILES / "mice.rds").read_bytes()),
    "stata": lambda folder: written(MICE.to_stata, version=118),
    "stata 10": lambda folder: written(MICE.to_stata, version=114),
    "spss": lambda folder: by_readstat(pyreadstat.write_sav, MICE, folder),
    "spss compressed": lambda folder: by_readstat(pyreadstat.write_sav, MICE, folder, compress=True),
    "xport": lambda folder: by_readstat(pyreadstat.write_xport, MICE, folder, file_format_version=5),
    "sas": lambda folder: sas7bdat(CODED),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_formats_give_the_clean_result(kind, tmp_path):
    content = WRITERS[kind](tmp_path)
    for source in (content, gzip.compress(content)):
        table = read(source)
        assert table.attrs["format"] == kind.split()[0]
        assert_mice(table, (0, 1, 2) if kind == "sas" else tuple(CODES))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_gets_one_sentence(kind, tmp_path):
    content = WRITERS[kind](tmp_path)
    for kept in (0.1, 0.5, 0.85):
        with pytest.raises(cr.InputError, match=r"^The file is cut short[^.]*\.$") as caught:
            read(content[: int(len(content) * kept) | 1])
        assert caught.value.__suppress_context__


def test_a_transport_file_cut_between_cards_is_refused(tmp_path):
    content = by_readstat(pyreadstat.write_xport, CODED.assign(dose=1.5), tmp_path, file_format_version=5)
    with pytest.raises(cr.InputError, match="cut short"):
        read(content[:-160])


@pytest.mark.parametrize(("kind", "package"), [("parquet", "pyarrow.parquet"), ("xls", "xlrd"), ("sas", "pyreadstat")])
def test_an_optional_reader_is_named(kind, package, tmp_path, monkeypatch):
    content = WRITERS[kind](tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(cr.DependencyError, match=f"pip install {package.split('.')[0]}`"):
        read(content)


@pytest.mark.parametrize("workbook", [xlsx, xls])
class TestWorkbooks:
    def test_sheets_are_listed_and_chosen(self, workbook):
        content = workbook(pilot=ROWS[:3], mice=ROWS)
        assert cr.list_tables(content) == ["pilot", "mice"]
        with pytest.raises(cr.InputError, match="'pilot', 'mice': choose one with sheet="):
            read(content)
        with pytest.raises(cr.InputError, match="Did you mean 'mice'"):
            read(content, sheet="mize")
        for choice in ({"sheet": " Mice"}, {"sheet": 2}, {"name": "mice"}):
            assert_mice(read(content, **choice))

    def test_the_only_table_is_read_aloud(self, workbook):
        beside = {"Cover": [["Mice of 1972"], ["Ask before use"]], "Read me": [["code", "means"], [0, "other"]]}
        with pytest.warns(cr.CrstatsWarning, match="Read the sheet 'mice', and passed over 'Cover', 'Read me'"):
            assert_mice(read(workbook(**beside, mice=ROWS)))
        assert read(workbook(**beside, mice=ROWS), sheet="Read me").shape == (1, 2)

    def test_escaped_line_ends_are_no_part_of_a_label(self, workbook):
        body = [[days, cause + "_x000D_\n" * (days % 2)] for days, cause in ROWS[1:]]
        assert_mice(read(workbook(mice=[["days_x000d_", "cause"], *body])))

    def test_titles_gaps_and_numbers_typed_as_text(self, workbook):
        body = [[None, f"{days},0 " if days % 2 else days, f" {cause}"] for days, cause in ROWS[1:]]
        content = workbook(mice=[["Irradiated mice"], [], [None, "Days ", "CAUSE"], *body[:9], [], *body[9:]])
        table = read(content)
        assert_mice(table)
        assert (table.attrs["detected"]["header_row"], table.attrs["detected"]["decimal"]) == (3, ",")
        pd.testing.assert_frame_equal(read(content, **table.attrs["detected"]), table)

    def test_totals_are_left_out_aloud(self, workbook):
        with pytest.warns(cr.CrstatsWarning, match="'Total 99'"):
            assert_mice(read(workbook(mice=[*ROWS, ["Total", 99]])))

    def test_merged_cells_hold_for_each_row(self, workbook):
        rows = [ROWS[0], ROWS[1], *([days, None] for days, _ in ROWS[2:23]), *ROWS[23:]]
        assert_mice(read(workbook(merged=[(1, 22, 1)], mice=rows)))

    def test_types_of_cells(self, workbook):
        day = datetime.datetime(2020, 2, 1)
        rows = [["n", "on", "ill", "cause"], [1, day, True, "lost"], ["n/a", "NA", False, 1], [2.5, day, None, 1.0]]
        table = read(workbook(s=rows))
        assert table["on"].dtype.kind == "M"
        assert [values(column) for _, column in table.items()] == [
            [1, None, 2.5],
            [day, None, day],
            [True, False, None],
            ["lost", "1", "1"],
        ]


def test_formulas_without_results_warn():
    with pytest.warns(cr.CrstatsWarning, match="no stored result"):
        read(xlsx(s=[["a", "b"], [1, 2], [2, "=A3*2"]]))


def edited(content, *changes):
    """A workbook with each (pattern, replacement) applied to its markup."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            markup = old.read(name)
            for pattern, replacement in changes:
                markup = re.sub(pattern, replacement, markup)
            new.writestr(name, markup)
    return result.getvalue()


def test_zeros_that_stand_in_for_results_are_missing():
    content = xlsx(s=[["a", "b", "c"], [1, "=A2-1", 0], [2, "=A3-1", 0]])
    zeros = edited(content, (rb"</f><v( ?/>|></v>)", b"</f><v>0</v>"))
    with pytest.warns(cr.CrstatsWarning, match="only a 0 in its place"):
        assert [values(column) for _, column in read(zeros).items()] == [[1, 2], [None, None], [0, 0]]
    assert values(read(edited(zeros, (b' fullCalcOnLoad="1"', b"")))["b"]) == [0, 0]
    assert values(read(edited(zeros, (b"A3-1</f><v>0", b"A3-1</f><v>1")))["b"]) == [0, 1]


@pytest.mark.parametrize("state", [b"hidden", b"veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(state):
    content = edited(xlsx(lists=ROWS[:3], mice=ROWS), (rb'(name="lists"[^>]*state=")visible', rb"\1" + state))
    with pytest.warns(cr.CrstatsWarning, match="passed over 'lists'"):
        assert_mice(read(content))
    assert len(read(content, sheet="lists")) == 2


def test_strict_open_xml():
    strict = edited(
        xlsx(mice=ROWS),
        (rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/", rb"purl.oclc.org/ooxml/\1/"),
        (b"<workbook ", b'<workbook conformance="strict" '),
    )
    assert b"purl.oclc.org/ooxml/spreadsheetml/main" in strict
    assert_mice(read(strict))


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(("word", "encoding"), [("décès", "utf-8"), ("смерть", "cp1251"), ("œdème", "cp1252")])
def test_old_stata_files_do_not_say_their_encoding(version, word, encoding):
    stored = word.encode(encoding).decode("latin-1")
    options = {"value_labels": {"code": {1: stored}}, "variable_labels": {"code": stored}, "write_index": False}
    content = written(pd.DataFrame({"text": [stored], "code": [1]}).to_stata, version=version, **options)
    table = read(content, encoding=None if encoding == "utf-8" else encoding)
    assert [*table.iloc[0], table.attrs["variable_labels"]] == [word, word, {"code": word}]
    if encoding == "cp1252":
        with pytest.warns(cr.CrstatsWarning, match="read as cp1252"):
            assert read(content)["text"][0] == word


def test_sas_and_spss_formats_say_what_is_a_date(tmp_path):
    day, moment, span = pd.Timestamp("2020-02-01"), pd.Timestamp("2020-02-01 06:00"), pd.Timedelta(hours=49)
    days = (day.date() - datetime.date(1960, 1, 1)).days
    sas = dict.fromkeys(["MONYY7.", "WORDDATE", "NLDATE", "EURDFDD10.", "YYQ6.", "MMDDYYS10.", "E8601DA"], (days, day))
    sas |= dict.fromkeys(["DATETIME20.", "E8601DT19.", "DTDATE9.", "NLDATM"], (days * 86_400 + 21_600, moment))
    sas |= dict.fromkeys(["TIME8.", "HHMM5.", "MMSS", "HOUR"], (176_400, span))
    sas |= dict.fromkeys(["BEST12.", "YEARS", "DAYGRP"], (3, 3))
    seconds = (day.date() - datetime.date(1582, 10, 14)).days * 86_400
    spss = dict.fromkeys(["ADATE10", "EDATE10", "MOYR8", "QYR8"], (seconds, day))
    spss |= {"DATETIME20": (seconds + 21_600, moment), "DTIME11": (176_400, span), "F8.2": (3, 3)}
    for write, formats in [(pyreadstat.write_xport, sas), (pyreadstat.write_sav, spss)]:
        names = {f"v{position}": name for position, name in enumerate(formats)}
        table = pd.DataFrame({column: [formats[name][0], np.nan, 1] for column, name in names.items()})
        found = read(by_readstat(write, table, tmp_path, variable_format=names))
        assert found.iloc[0].tolist() == [meant for _, meant in formats.values()]
        assert found.iloc[1].isna().all()


def test_parquet_keeps_categories_and_a_named_index():
    table = MICE.assign(cause=pd.Categorical(MICE["cause"], ORDER), dose=decimal.Decimal("1.5"), size=np.float32(1.1))
    found = read(written(table.rename_axis("mouse").to_parquet))
    assert found["cause"].cat.categories.tolist() == ORDER
    assert found.loc[3, ["mouse", "dose", "size"]].tolist() == [3, 1.5, 1.1]


@pytest.fixture(params=["stata", "spss", "sas"])
def labelled(request, tmp_path):
    """Reads a file of numbers whose column "cause" has value labels."""

    def write_and_read(table, labels, **options):
        if request.param == "sas":
            return read(sas7bdat(table, {"cause": "WHY"}), catalog=sas7bcat("WHY", labels), **options)
        if request.param == "stata":
            return read(written(table.to_stata, value_labels={"cause": labels}, write_index=False), **options)
        return read(
            by_readstat(pyreadstat.write_sav, table, tmp_path, variable_value_labels={"cause": labels}), **options
        )

    return write_and_read


def test_value_labels_become_categories_in_code_order(labelled):
    table = labelled(CODED, LABELS | {9: "not used"})
    assert table["cause"].cat.categories.tolist() == ["other", "lymphoma", "sarcoma"]
    assert table.attrs["codes"] == {"cause": CODES}
    assert_mice(table)
    assert_mice(labelled(CODED, LABELS, value_labels=False), (0, 1, 2))


def test_partial_and_shared_labels_keep_codes_apart(labelled):
    assert_mice(labelled(CODED, {1: "cancer", 2: "cancer"}), (0, "cancer (1)", "cancer (2)"))


def test_a_measurement_with_a_labelled_code_stays_a_number(labelled):
    table = pd.DataFrame({"cause": [*range(20), 999]})
    with pytest.warns(cr.CrstatsWarning, match=r"999 = unknown.*missing=\{'cause': \[999\]\}"):
        assert labelled(table, {999: "unknown"})["cause"].max() == 999
    assert labelled(table, {999: "unknown"}, missing={"cause": [999]})["cause"].max() == 19


def test_spss_missing_codes_and_dates(tmp_path):
    table = pd.DataFrame({"cause": [1, 9], "on": [datetime.date(2020, 2, 1), None], "word": ["NA", ""]})
    with pytest.warns(cr.CrstatsWarning, match="'NA', which was kept as a label"):
        found = read(by_readstat(pyreadstat.write_sav, table, tmp_path, missing_ranges={"cause": [9]}))
    assert [values(column) for _, column in found.items()] == [
        [1, None],
        [pd.Timestamp("2020-02-01"), None],
        ["NA", None],
    ]


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("mice.rds", None),
        ("mice_xz_version2.rds", None),
        ("mice_ascii.rds", None),
        ("list.rds", "mice"),
        ("workspace.RData", "mice"),
        ("models.RData", None),
    ],
)
def test_r_files_keep_the_order_of_levels(file, name):
    table = cr.read_table(R_FILES / file, name=name)
    assert table["cause"].cat.categories.tolist() == ORDER
    assert_mice(table)


def test_r_objects_are_listed():
    assert cr.list_tables(R_FILES / "workspace.RData") == ["mice", "kinds"]
    assert cr.list_tables(R_FILES / "mice.rds") == []
    with pytest.raises(cr.InputError, match="'mice', 'first': choose one with name="):
        cr.read_table(R_FILES / "list.rds")
    with pytest.raises(cr.InputError, match="holds no data frame"):
        cr.read_table(R_FILES / "vector.rds")


def test_r_types():
    with pytest.warns(cr.CrstatsWarning, match="Left out 'visits'"):
        table = cr.read_table(R_FILES / "workspace.RData", name="kinds", missing={"region": []})
    berlin = {"tz": "Europe/Berlin"}
    assert {name: values(column) for name, column in table.items()} == {
        "id": [1, 2, 3],
        "count": [1, None, 3],
        "dose": [0.5, None, 2],
        "smoker": [True, None, False],
        "region": ["NA", None, "Zürich"],
        "latin": ["décès"] * 3,
        "code": [1, None, 2],
        "stage": ["3", None, "1"],
        "born": [pd.Timestamp("1950-02-01"), None, pd.Timestamp("2020-12-31")],
        "seen": [pd.Timestamp("2020-07-01 12:00", **berlin), None, pd.Timestamp("2020-01-01 00:30", **berlin)],
        "stay": [pd.Timedelta(days=7), None, pd.Timedelta(days=17.5)],
        "end": ["relapse", None, "alive"],
        "outcome.time": [5, 6, 7],
        "outcome.status": [1, 0, 1],
    }
    assert table["stage"].cat.ordered and table["stage"].cat.categories.tolist() == ["3", "2", "1"]


def test_r_classes_are_understood_or_left_out():
    with pytest.warns(cr.CrstatsWarning, match=r"'period' \(Period\), 'month' \(yearmon\), 'bytes' \(raw\)"):
        table = cr.read_table(R_FILES / "classes.rds")
    assert {name: values(column) for name, column in table.items()} == {
        "age": [50, None, 70],
        "bmi": [None, 25, None],
        "site": ["1", None, "2"],
        "status": ["alive", "dead", "alive"],
        "stay": [pd.Timedelta(hours=hours) for hours in (1, 25, 49)],
        "weight": [60, 70, 80],
    }
    assert table.attrs["codes"] == {"status": {"alive": 0, "dead": 1}}
    assert table.attrs["variable_labels"] == {"status": "Vital status", "weight": "Weight in kg"}
    with pytest.raises(cr.InputError, match=r"time='period' was left out of the table, since its type \(Period\)"):
        cr.Sample(table[table["weight"] > 60], time="period", cause="status", censored="alive")


def test_an_r_object_that_cannot_be_passed_over_is_named():
    with pytest.raises(cr.InputError, match="of a kind that is not read: save the data frame alone"):
        read(b"A\n2\n262400\n131840\n24\n1\n00\n")  # a raw vector, saved with ascii = TRUE
