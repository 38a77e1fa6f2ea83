import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.display.layout import assert_readable, words
from tests.support import assert_result_contract, grouped, sample_of, surveyed_table

SMALL = pd.DataFrame(
    {
        "time": range(1, 9),
        "cause": [1, 2, 0, 1, 1, 2, 0, 1],
        "arm": list("aaaabbbb"),
        "age": [10, 20, 30, 60, 40, 50, 60, np.nan],
        "stage": [1, 1, 1, 2, 1, 2, 2, 2],
    }
)


def cells(table):
    return table.to_frame().to_numpy().tolist()


def test_cells_by_hand():
    table = cr.baseline_table(sample_of(SMALL), ["age", "stage"], by="arm", labels={"age": "Age"}, decimals=1)
    # Means 30 and 50 with variances 1400/3 and 100; shares 1/4 and 3/4.
    assert cells(table) == [
        ["Age, median (Q1–Q3)", "40.0 (25.0–55.0)", "25.0 (17.5–37.5)", "50.0 (45.0–55.0)", "1.19"],
        ["  Missing", "1", "0", "1", ""],
        ["stage, n (%)", "", "", "", "1.15"],
        ["  1", "4 (50.0%)", "3 (75.0%)", "1 (25.0%)", ""],
        ["  2", "4 (50.0%)", "1 (25.0%)", "3 (75.0%)", ""],
    ]
    assert list(table.to_frame())[1:4] == ["Overall (N = 8)", "arm: a (N = 4)", "arm: b (N = 4)"]
    assert table.reading == (
        "The table describes 8 subjects: 4 with arm = a and 4 with arm = b. The largest standardised difference is "
        "1.19, for Age (b minus a). Values are missing for Age (1 subject)."
    )
    assert "median" in table.methods and "mean" not in table.methods and "Austin" in table.references[0]
    assert_result_contract(table)


def test_options():
    options = {"statistic": {"age": "mean"}, "continuous": "stage", "reference": "b", "overall": False}
    table = cr.baseline_table(sample_of(SMALL), ["age", "stage"], by="arm", **options)
    assert cells(table)[0] == ["age, mean (SD)", "30.0 (21.6)", "50.0 (10.0)", "−1.19"]
    assert cells(table)[2][0] == "stage, median (Q1–Q3)"
    assert "a minus b" in table.footnotes[0] and "age by the mean" in table.methods
    assert len(cells(cr.baseline_table(sample_of(SMALL), "age", categorical="age"))) == 1 + 6 + 1


def test_a_missing_group_is_shown_and_left_out_of_the_difference():
    more = pd.concat([SMALL, pd.DataFrame({"time": [9], "cause": [1], "age": [90]})], ignore_index=True)
    table = cr.baseline_table(sample_of(more), ["age"], by="arm")
    assert cells(table)[0][-2:] == ["90 (90–90)", "1.19"]
    assert list(table.to_frame())[1::3] == ["Overall (N = 9)", "arm: Missing (N = 1)"]
    assert "1 whose group is missing" in table.reading


def test_weights_change_shares_and_quartiles_but_not_heads():
    weights = np.array([1, 1, 1, 3, 1, 1, 1, 1])
    table, tenfold = (
        cr.baseline_table(sample_of(SMALL.assign(w=scale * weights), weights="w"), ["age", "stage"], by="arm")
        for scale in (1, 10)
    )
    assert cells(table)[3][2] == "3 (50.0%)"
    # Half of the weight of arm a lies at 30 or below, and half at 60.
    assert table.tidy().loc[1, ["n", "q1", "median", "q3", "mean"]].tolist() == pytest.approx([4, 20, 45, 60, 40])
    pd.testing.assert_frame_equal(table.tidy(), tenfold.tidy())
    assert "weighted by w" in table.footnotes[0] and "weighted percentages" in table.methods


def test_counts_and_row_order_change_nothing():
    rows = surveyed_table(80, tied=True)[["time", "cause", "arm", "x", "centre"]]
    rows = rows.assign(x=rows["x"].round(), centre=rows["centre"] % 3, time=rows["time"].round())
    plain, counted = (
        cr.baseline_table(sample, ["x", "centre"], by="arm", continuous="x").tidy()
        for sample in (sample_of(rows), sample_of(grouped(rows)[::-1], counts="n"))
    )
    pd.testing.assert_frame_equal(plain, counted)


def test_a_subject_counts_once_by_its_first_row():
    first = SMALL.assign(id=range(8), entry=0.0, time=0.5, cause=0)
    split = pd.concat([SMALL.assign(id=range(8), entry=0.5, stage=2), first], ignore_index=True)
    table = cr.baseline_table(sample_of(split, id="id", entry="entry"), ["age", "stage"], by="arm")
    pd.testing.assert_frame_equal(table.tidy(), cr.baseline_table(sample_of(SMALL), ["age", "stage"], by="arm").tidy())
    assert [row[0] for row in cells(table)[:3:2]] == ["age, median (Q1–Q3)", "stage, n (%) [a]"]


def test_awkward_columns():
    odd = SMALL.assign(
        none=np.nan, same=3, minus=-SMALL["age"], text=pd.Categorical(["Missing", None] * 4), twin=SMALL["arm"]
    )
    table = cr.baseline_table(sample_of(odd), ["none", "same", "minus", "text", "twin"], by="arm")
    rows = {row[0].strip(): row[1:] for row in cells(table)}
    assert rows["none, median (Q1–Q3)"] == ["–", "–", "–", "– [a]"]
    assert rows["3"][0] == "8 (100.0%)"
    assert rows["minus, median (Q1–Q3)"][0] == "−40 (−55 to −25)"
    assert rows["Missing (no value)"][0] == "4"
    assert rows["twin, n (%)"][-1] == "∞ [b]"
    assert_readable(table.plot().figure)


def test_labels_come_from_the_file_and_a_table_without_groups_plots_shares():
    described = SMALL.copy()
    described.attrs["variable_labels"] = {"stage": "Tumour stage"}
    table = cr.baseline_table(sample_of(described), ["stage", "age"])
    assert cells(table)[0] == ["Tumour stage, n (%)", ""]
    ax = table.plot()
    assert [bar.get_width() for bar in ax.patches] == [0.5, 0.5, 1 / 8]
    assert "Tumour" in str(words(ax.figure))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "agee"}, "Did you mean 'age'"),
        ({"columns": []}, "empty"),
        ({"columns": "day"}, "dates"),
        ({"columns": "wild"}, "infinite"),
        ({"statistic": "mode"}, "not one of"),
        ({"categorical": "age", "continuous": "age"}, "both"),
        ({"reference": "a"}, "two groups"),
        ({"labels": {"stage": {1: "I"}}}, "must give text"),
    ],
)
def test_bad_input(options, message):
    sample = sample_of(SMALL.assign(day=pd.Timestamp("2020-01-01"), wild=np.inf))
    with pytest.raises(cr.InputError, match=message):
        cr.baseline_table(sample, **{"columns": "age"} | options)
