import bz2
import csv
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import crstats as cr
from crstats.io.readers import _text
from tests.io.forms import CODED, CSV, MICE, assert_mice, read, read_quietly, values

R_FILES = Path(__file__).parent / "r_files"
HEADER, BODY = CSV.split("\n", 1)
SEMICOLONS = CSV.replace(",", ";")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " "),
    "aligned": MICE.to_string(index=False),
    "aligned with tabs": HEADER.replace(",", "\t") + "\n" + BODY.replace(",", "\t\t"),
    "gzip": gzip.compress(CSV.replace(",", " ").encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"mice.csv": CSV, "__MACOSX/._mice.csv": "x"}),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "Windows line ends": CSV.replace("\n", "\r\n") + "\x1a",
    "Mac line ends": CSV.replace("\n", "\r"),
    "doubled line ends": CSV.replace("\n", "\r\r\n"),
    "mixed line ends": CSV.replace("ma\n", "ma\r").replace("er\n", "er\r\n"),
    "no last line end": CSV.rstrip(),
    "title": f"Irradiated mice, 1972\n\n{CSV}",
    "padded title": f"Irradiated mice;\n;\n{SEMICOLONS}",
    "details": f"Exported:,2024-01-31\nBy:,laboratory\n{CSV}",
    "comments": f"# mice, by cause\n# second line\n{CSV}".replace("\n317,", "\n# next cage\n317,"),
    "commented header": "# " + CSV.replace(",", " "),
    "declared delimiter": "sep=:\n" + CSV.replace(",", ":"),
    "empty rows": "\n" + CSV.replace("sarcoma\n", "sarcoma\n\n,\n  \n") + ",\n,\n",
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "trailing delimiter": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CSV.replace(",", " ,  ").replace("\n", "\u00a0\n"),
    "all quoted": MICE.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "single quotes": MICE.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, quotechar="'"),
    "index column": MICE.to_csv(),
    "joined files": CSV.replace("\n317,", f"\n\ufeff{HEADER}\n317,", 1),
    "cells that span lines": MICE.assign(remark='seen\ntwice, "late"').to_csv(index=False),
    "other case": CSV.replace(HEADER, " DAYS ,Cause").replace("sarcoma", "Sarcoma ", 5),
    "R's write.table": (R_FILES / "mice.txt").read_bytes(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text_give_the_clean_result(form):
    table = read(FORMS[form])
    assert_mice(table)
    pd.testing.assert_frame_equal(read(FORMS[form], **table.attrs["detected"]), table)


def test_every_kind_of_source(tmp_path):
    path = tmp_path / "mice.xls"  # the name is no guide
    path.write_text(CSV)
    with path.open() as text, path.open("rb") as binary:
        for source in (path, str(path), text, binary, io.StringIO(CSV), memoryview(CSV.encode())):
            assert cr.list_tables(source) == []
            assert_mice(cr.read_table(source))


@pytest.mark.parametrize("written", ["{:d}", "{:.1f}", '"{:d}"', " {:d} "])
def test_codes_in_any_spelling(written):
    assert_mice(
        read(f"{HEADER}\n" + "".join(f"{days},{written.format(code)}\n" for days, code in CODED.values)), (0, 1, 2)
    )


@pytest.mark.parametrize(
    ("delimiter", "decimal", "thousands"),
    [
        (";", ",", ""),
        (";", ",", "."),
        (";", ",", "\u202f"),
        (";", ".", "'"),
        (",", ".", ","),
        (",", ",", ""),
        (" ", ",", ""),
    ],
)
def test_decimal_marks_and_thousands_separators(delimiter, decimal, thousands):
    days = [f"{days * 10.5:,.1f}".translate({ord(","): thousands, ord("."): decimal}) for days in MICE["days"]]
    table = read(MICE.assign(days=days).to_csv(index=False, sep=delimiter))
    assert_mice(table, scale=10.5)
    detected = table.attrs["detected"]
    assert (detected["delimiter"], detected["decimal"], detected["thousands"] or "") == (delimiter, decimal, thousands)


def test_r_writes_decimal_commas():
    assert_mice(cr.read_table(R_FILES / "mice2.csv"), scale=0.5)


@pytest.mark.parametrize("filler", [0, 300])
@pytest.mark.parametrize(("delimiter", "mark"), [(";", "."), (";", ","), ("\t", "."), ("\t", ",")])
def test_an_ambiguous_number_needs_an_argument(delimiter, mark, filler):
    text = ("days|cause\n" + "7|a\n" * filler + f"950|a\n1{mark}200|b\n").replace("|", delimiter)
    with pytest.raises(cr.InputError, match=rf"'1\{mark}200' can be 1.200 or 1200. Pass decimal='\{mark}'"):
        read(text)
    assert read(text, decimal=mark)["days"].iloc[-1] == 1.2
    assert read(text, thousands=mark)["days"].iloc[-1] == 1200


def test_other_columns_and_the_delimiter_settle_an_ambiguous_number():
    assert read("days;dose\n950;0,5\n1.200;1,5\n")["days"].tolist() == [950, 1200]
    assert read("days,dose\n950,1\n1.200,2\n")["days"].tolist() == [950, 1.2]
    with pytest.warns(cr.CrstatsWarning, match="read as the second"):
        assert read('days,dose\n950,1\n"1,200",2\n')["days"].tolist() == [950, 1200]
    with pytest.warns(cr.CrstatsWarning, match="thousands='.'"):
        read("days;diagnosis\n950;250.1\n1.200;410.9\n")


def test_western_code_page_is_assumed_aloud():
    content = CSV.replace("other", "décédé").encode("cp1252")
    with pytest.warns(cr.CrstatsWarning, match="'décédé'.*encoding='cp1252'"):
        assert_mice(read(content), ("décédé", "lymphoma", "sarcoma"))


@pytest.mark.parametrize(("label", "encoding"), [("другое", "cp1251"), ("その他の死因", "cp932"), ("其他", "gbk")])
def test_other_code_pages_are_offered(label, encoding):
    content = CSV.replace("other", label).encode(encoding)
    with pytest.raises(cr.InputError, match=rf"encoding=.*'{encoding}' \(\w+\) gives '{label}'"):
        read(content)
    assert_mice(read(content, encoding=encoding), (label, "lymphoma", "sarcoma"))


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", ".", "NULL", "None", "-", "?", "#N/A", "#DIV/0!", ".a"])
def test_spellings_of_a_missing_number(spelling):
    table = read(f"{CSV}{spelling},sarcoma\n")
    assert table["days"].dtype == float
    assert table.attrs["detected"]["missing"] == ({"days": [spelling]} if spelling else {})
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row of 100"):
        assert_mice(table)


def test_none_and_na_stay_labels():
    text = MICE.assign(region=["NA", "EU", "EU"] * 33).to_csv(index=False).replace("other", "None")
    with pytest.warns(cr.CrstatsWarning, match=r"'region' holds 'NA', which was kept.*missing=\{'region': \['NA'\]\}"):
        table = read(text)
    assert_mice(table, ("None", "lymphoma", "sarcoma"))
    assert values(table["region"])[:2] == values(read(text, missing={"region": []})["region"])[:2] == ["NA", "EU"]
    assert values(read(text, missing={"Region": ["NA"]})["region"])[:2] == [None, "EU"]


def test_none_among_codes_stays_a_label():
    with pytest.warns(cr.CrstatsWarning, match="'None' among number codes"):
        assert_mice(read(CODED.to_csv(index=False).replace(",0", ",None")), ("None", 1, 2))


def test_na_that_r_wrote_is_missing_and_its_rows_are_reported():
    with pytest.warns(cr.CrstatsWarning, match="'region' holds 'NA'"):
        table = cr.read_table(R_FILES / "gaps.csv")
    assert values(table["region"])[:3] == ["NA", "EU", None]
    with pytest.warns(cr.CrstatsWarning, match="Dropped 2 rows of 99 for a missing value in 'cause'"):
        assert cr.Sample(table, time="days", cause="cause", censored="other").causes == ("lymphoma", "sarcoma")
    assert values(read('"days","cause"\n1,"a"\n2,NA\n')["cause"]) == ["a", None]


def test_na_without_quotes_to_go_by_becomes_a_cause_only_aloud():
    with pytest.warns(cr.CrstatsWarning, match="kept as a label"):
        table = read(f"{CSV}5,NA\n")
    with pytest.warns(cr.CrstatsWarning, match="'NA' counts as a cause"):
        sample = cr.Sample(table, time="days", cause="cause", censored="other")
    assert "counts as a cause" in repr(sample)


def test_missing_codes_can_be_declared():
    text = "days,cause\n-99.0,a\nNA,-99\n3.5,lost\n"
    assert values(read(text, missing=[-99, "lost"])["cause"]) == ["a", None, None]
    assert values(read(text, missing="-99")["days"]) == [None, None, 3.5]
    with pytest.raises(cr.InputError, match="Did you mean 'days'"):
        read(text, missing={"dayz": [-99]})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"{CSV}Total,99\n", "footer_rows=1"),
        (f"{CSV}Mean,1.5\nSD,0.5\n", "footer_rows=2"),
        (f"{CSV}\nSource: Hoel, 1972, table 1\nPrinted on Monday", "footer_rows=2"),
        (f"{HEADER}\n(since birth),at autopsy\n{BODY}", "as units"),
        (f"{HEADER},days\n" + BODY.replace("\n", ",1\n"), r"'days \(2\)'"),
        (f"{HEADER},remark\n" + BODY.replace("\n", ",x\n", 60), "fewer cells than columns in 39 rows"),
    ],
)
def test_doubtful_rows_and_names_warn(text, warning):
    with pytest.warns(cr.CrstatsWarning, match=warning):
        table = read(text)
    assert_mice(table)
    assert len(table.attrs["notes"]) == 1


def test_a_file_cut_within_its_last_label_warns():
    with pytest.warns(cr.CrstatsWarning, match="ends with 'sarc', which occurs nowhere else"):
        read(f"{CSV}5,sarc")


def test_an_empty_row_is_skipped_but_a_row_of_missing_values_is_kept():
    assert read("days,cause\n1,1\n,\n2,0\n").to_dict("list") == {"days": [1, 2], "cause": [1, 0]}
    assert len(read("days,cause\n1,1\nNA,NA\n2,0\n")) == 3


def test_header_and_footer_can_be_given():
    with pytest.warns(cr.CrstatsWarning, match="no row of column names"):
        assert read(BODY).shape == (99, 2)
    assert read(BODY, header_row=0).columns.tolist() == ["column 1", "column 2"]
    assert read("x,y\n2019,2020\n1,2\n3,4\n", header_row=2, footer_rows=1).to_dict("list") == {"2019": [1], "2020": [2]}
    assert len(read(f"{CSV}Total,99\n", footer_rows=0, missing=["Total"])) == 100


@pytest.mark.parametrize("stray", ["<5", "12 mg", "1,5"])
def test_a_measurement_that_turns_to_text_warns(stray):
    with pytest.warns(cr.CrstatsWarning, match="'dose' .*read as text"):
        read(MICE.assign(dose=[stray, *(f"{number}.5" for number in range(98))]).to_csv(index=False))


def test_types_of_columns():
    table = read("id,flag,code,long\n007,TRUE,Inf,100000000000000000001\n8,false,Inf,100000000000000000002\n")
    assert table.iloc[:, :3].to_dict("list") == {"id": [7, 8], "flag": [True, False], "code": ["Inf", "Inf"]}
    assert table["long"].nunique() == 2
    assert values(read("n,flag\n1,TRUE\n2,NA\n")["flag"]) == [True, None]
    assert read("n,m\n１２,−1\n3,2\n").to_dict("list") == {"n": [12, 3], "m": [-1, 2]}


def test_zip_of_several_files_lists_them():
    content = zipped(a=CSV, b="x,y\n1,2\n")
    assert cr.list_tables(content) == ["a", "b"]
    with pytest.raises(cr.InputError, match="'a', 'b': choose one with name="):
        read(content)
    assert_mice(read(content, name="a"))


@pytest.mark.parametrize(
    "late",
    [
        "1,a,b",
        "NA,a,",
        "?,a,b",
        "1,NA,b",
        "1,.,b",
        "1, a ,b",
        '1, "a",b',
        "1,a",
        ",,",
        "n,x,y",
        "1.5,7,é",
        "1,a,b,",
        "1,a\ufeff,b",
    ],
)
def test_what_comes_late_in_a_large_file_is_read_as_on_the_careful_path(late, tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_EXCERPT", 4096)
    path = tmp_path / "large.csv"
    path.write_bytes(("n,x,y\r\n" + "2,a,b\r\n" * 2000 + f"{late}\r\n" + "3,c,d\r\n" * 2000).encode())
    fast = read_quietly(path)
    monkeypatch.setattr(_text, "parse_clean", lambda *arguments: None)
    careful = read_quietly(path)
    pd.testing.assert_frame_equal(fast, careful)
    assert fast.attrs == careful.attrs


def test_a_clean_file_with_protected_labels_takes_the_fast_path(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_EXCERPT", 4096)
    monkeypatch.setattr(_text, "_parse_with_care", None)
    path = tmp_path / "large.csv"
    path.write_text("days,cause,region\n" + "1.5,None,NA\n2,death,EU\n,other cause,\n" * 999)
    assert read_quietly(path).iloc[-3].tolist() == [1.5, "None", "NA"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "ansi?"}, "is not known"),
        ({"encoding": "utf-32"}, "is not utf-32 text"),
        ({"delimiter": "tab"}, "one ASCII character"),
        ({"decimal": ";"}, "not one of"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"header_row": -1}, "whole number"),
        ({"header_row": 500}, "check header_row="),
        ({"footer_rows": 500}, "no rows of data"),
        ({"sheet": ["a"]}, "must be one name"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        read(CSV, **options)


def test_an_option_without_effect_warns():
    with pytest.warns(cr.CrstatsWarning, match="'sheet' has no effect"):
        read(CSV, sheet="mice")
