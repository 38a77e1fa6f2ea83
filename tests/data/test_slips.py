"""What people leave in real tables, each of which could change a result without a word."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import crstats as cr
from tests.io.forms import CSV, MICE, assert_mice, read, values, written

DIAGNOSES = ["410.1", "162.9", "0"] * 100 + ["410.10"]


@pytest.mark.parametrize("form", ["comma", "semicolon", "title", "workbook"])
def test_codes_that_are_equal_as_numbers(form):
    table = pd.DataFrame({"days": range(len(DIAGNOSES)), "icd": DIAGNOSES})
    text = ("Registry\n\n" * (form == "title")) + table.to_csv(index=False, sep=";" if form == "semicolon" else ",")
    content = written(table.to_excel, index=False) if form == "workbook" else text
    with pytest.warns(cr.CrstatsWarning, match=r"'410.1' and '410.10' were read as the same.*text_columns=\['icd'\]"):
        read(content)
    sample = cr.Sample(read(content, text_columns="ICD"), time="days", cause="icd", censored=0)
    assert dict(sample.tidy().values) == {"162.9": 100, "410.1": 100, "410.10": 1}


def test_numbers_of_fixed_width_are_no_codes():
    assert read("a,b\n1.50,1.5\n2.25,1\n1.50,1.0\n").attrs["notes"] == []


def test_text_columns():
    assert values(read("id,days\n007,1\n7,2\n,3\n", text_columns=["id"])["id"]) == ["007", "7", None]
    with pytest.raises(cr.InputError, match="text_columns='ids' is not a column"):
        read("id,days\n1,2\n", text_columns="ids")


def test_long_ids_beside_a_gap_stay_apart():
    table = read("id,days\n12345678901234567,1\n12345678901234568,2\n,3\n")
    assert values(table["id"]) == ["12345678901234567", "12345678901234568", None]


@pytest.mark.parametrize(
    ("rows", "index"),
    [("1,20,1\n2,30,0\nSubtotal,50,1\n3,40,2\n4,50,1\n", 2), ("1,20,1\n2,30,0\n3,40,2\n,90,3\n", 3)],
)
def test_totals_that_look_like_subjects(rows, index):
    with pytest.warns(cr.CrstatsWarning, match=f"index {index}, .* holds the sum of the rows above"):
        read("id,days,cause\n" + rows)


def test_total_as_a_label():
    table = read("resection,days\ntotal,5\nsubtotal,7\nnone,8\ntotal,9\nnone,3\nnone,4\n")
    assert (len(table), table.attrs["notes"]) == (6, [])


def test_lines_quoted_as_a_whole():
    lines = CSV.replace("other", '""other""').splitlines()
    assert_mice(read("".join(f'"{line}"\r\n' for line in lines)))


def test_first_rows_with_gaps_and_no_header():
    with pytest.warns(cr.CrstatsWarning, match="no row of column names"):
        table = read("1,,1\n2,,0\n3,7,2\n4,8,1\n5,9,1\n")
    assert values(table["column 1"]) == [1, 2, 3, 4, 5]


def test_dates_as_sas_and_r_write_them():
    table = read(
        "Study,of mice\nstart,end,cause\n01JAN2020,03FEB2020,dead\n05JAN2020,NA,alive\n06JAN2020,07JAN2020,dead\n"
    )
    assert values(table["end"]) == ["03FEB2020", None, "07JAN2020"]


def test_invisible_letters_do_not_make_a_cause():
    pasted = MICE.copy()
    pasted.loc[pasted["cause"].eq("other").idxmax(), "cause"] = "other\u200b"
    assert_mice(pasted.rename(columns={"days": "\ufeffdays"}))


@pytest.mark.parametrize(
    ("labels", "censored"),
    [
        (["alive", "alive."], "alive"),
        (["death", "ｄｅａｔｈ"], None),
        ([0, "'0"], 0),
        ([0, -99], 0),
        ([0, pd.Timestamp("2020-01-02")], 0),
    ],
)
def test_causes_that_are_slips(labels, censored):
    with pytest.warns(cr.CrstatsWarning, match="counts as a cause of failure"):
        cr.Sample({"t": [1, 2], "c": labels}, time="t", cause="c", censored=censored)


def test_ties_split_by_arithmetic():
    (note,) = cr.Sample({"t": [66.3 - 65.1, 51.2 - 50, 1.2], "c": [1, 2, 0]}, time="t", cause="c").notes
    assert "differ only by rounding error" in note
    ages = np.random.default_rng(0).integers(400, 500, (2, 50_000)) / 10
    for times, n_notes in [(ages[0] + 10 - ages[1], 1), (np.round(ages[0] + 10 - ages[1], 1), 0)]:
        assert len(cr.Sample({"t": times, "c": np.arange(50_000) % 2}, time="t", cause="c").notes) == n_notes


def test_an_id_as_number_and_text_is_one_subject():
    table = {"from": [0, 1], "to": [1, 2], "c": [0, 1], "id": pd.Series([7, "7"], dtype=object)}
    assert cr.Sample(table, time="to", cause="c", entry="from", id="id").n == 1


def test_daylight_saving_splits_no_ties():
    def midnights(*dates):
        return pd.to_datetime(list(dates)).tz_localize("Europe/London")

    table = {"a": midnights("2020-01-01", "2020-06-01", None), "b": midnights("2020-04-10", "2020-09-09", None)}
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        sample = cr.Sample.from_dates(table | {"c": [1, 2, 0]}, start="a", end="b", cause="c")
    assert sample.data["days"].tolist() == [100, 100]


@pytest.mark.parametrize(("start", "end"), [("1899-12-30", "2020-01-01"), ("2019-01-01", "2099-12-31")])
def test_placeholder_dates(start, end):
    with pytest.warns(cr.CrstatsWarning, match="often stands for an unknown one in 1 row"):
        cr.Sample.from_dates({"a": [start], "b": [end], "c": [1]}, start="a", end="b", cause="c")


def test_indicators_as_ticks():
    table = read("t,relapse,death\n1,x,Unchecked\n2,,Checked\n3,,Unchecked\n")
    with pytest.warns(cr.CrstatsWarning, match="'relapse' holds only 'x' and empty cells"):
        sample = cr.Sample.from_indicators(table, {"relapse": ("relapse", "x"), "death": "death"}, time="t")
    assert sample.data["cause"].tolist() == ["relapse", "death", "censored"]


def test_causes_that_differ_in_a_sign_or_a_point():
    assert (
        cr.Sample({"t": range(6), "c": ["CMV+", "CMV-", 1.1, 11, 1, -1]}, time="t", cause="c", censored=None).notes
        == ()
    )


def test_a_subject_merged_over_rows_beside_a_chart():
    book = openpyxl.Workbook()
    for row in [["id", "days", "drug"], [1, 20, "a"], [None, None, "b"], [2, 30, "a"], [3, 40, "a"]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("B2:B3")
    book.create_chartsheet("chart").add_chart(openpyxl.chart.BarChart())
    with pytest.warns(cr.CrstatsWarning, match=r"from row 2\)\. If such rows are one subject"):
        assert values(read(written(book.save))["id"]) == [1, 1, 2, 3]


def test_formulas_filled_down_past_the_data():
    text = "id,days,cause\n1,20,1\n2,30,0\n3,40,2\n" + ",0,0\n" * 5
    with pytest.warns(cr.CrstatsWarning, match="pass footer_rows=5"):
        read(text)
    assert values(read(text, footer_rows=5)["days"]) == [20, 30, 40]
