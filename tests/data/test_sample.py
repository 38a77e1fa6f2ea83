import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import crstats as cr
from crstats.data._selection import select
from tests.support import AWKWARD_LABELS, mice, sample_of


def failures(sample):
    return dict(sample.tidy().itertuples(index=False))


def test_counts_per_cause_are_shown():
    sample = mice()
    assert failures(sample) == {"lymphoma": 22, "sarcoma": 38}
    assert ["censored", "('other')", "39"] in [line.split() for line in repr(sample).splitlines()]
    assert failures(pickle.loads(pickle.dumps(sample))) == failures(sample)


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("codes", [[2, 0, 10, 2], [2.0, 0.0, 10.0, 2.0], ["2", " 0", "10", "2.0"]])
def test_tables_and_codes_of_every_kind_agree(kind, codes):
    sample = sample_of(kind({"time": [1, 2, 3, 0], "cause": codes}))
    assert sample.causes == (2, 10)
    assert failures(sample) == {2: 2, 10: 1}


def test_category_order_and_unused_categories_are_kept():
    order = ["z", "alive", "a", "unused"]
    labels = ["a", "z", "alive"]
    for table in (
        pd.DataFrame({"time": [1, 2, 3], "cause": pd.Categorical(labels, order)}),
        pl.DataFrame({"time": [1, 2, 3], "cause": pl.Series(labels, dtype=pl.Enum(order))}),
    ):
        assert list(failures(sample_of(table, censored="alive")).items()) == [
            ("z", 1),
            ("a", 1),
            ("unused", 0),
        ]


def test_input_and_sample_do_not_touch_each_other():
    time = np.array([3.0, 1.0, 2.0])
    table = pd.DataFrame({"time": time, "cause": [1, 2, 0]}, copy=False)
    samples = [sample_of(table), sample_of({"time": time, "cause": [1, 2, 0]})]
    assert table["time"].tolist() == [3, 1, 2]
    time[0] = 99
    for sample in samples:
        handed_out = sample.data
        handed_out.iloc[0, 0] = 77
        assert sample.data["time"].tolist() == [3, 1, 2]


def test_missing_values_are_dropped_with_a_warning():
    table = {"time": [1, None, 3, 4], "cause": ["a", "a", " ", "b"], "unused": [None] * 4}
    with pytest.warns(cr.CrstatsWarning, match=r"2 rows of 4 .*'time', 'cause' \(index 1, 2\)") as caught:
        sample = sample_of(table, censored=None)
    assert (sample.n, sample.n_dropped) == (2, 2)
    assert "Dropped 2 rows" in repr(sample)
    assert caught[0].filename.endswith("support.py")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time": [1, -2]}, {}, r"'time' is negative in 1 row \(row 1: -2\)"),
        ({"time": [np.inf, 2]}, {}, r"'time' is infinite in 1 row \(row 0: inf\)"),
        ({"time": ["1", "soon"]}, {}, r"not a number in 1 row \(row 1: 'soon'\)"),
        ({"time": pd.to_timedelta([1, 2], "D")}, {}, "from_dates"),
        ({"time": [], "cause": []}, {}, "no rows"),
        ({"time": [None, None]}, {}, "Every row"),
        ({"time": [1]}, {}, "differ in length"),
        ({"cause": ["a", "b"]}, {}, "labels 'a', 'b'. Say which"),
        ({"start": [0, 2]}, {"entry": "start"}, r"not before the time of exit in 1 row \(row 1: 2\)"),
        ({"start": [0, 1]}, {"entry": "strat"}, "Did you mean 'start'"),
        ({"n": [1, 0.5]}, {"counts": "n"}, "whole number"),
        ({"n": [0, 0]}, {"counts": "n"}, "no subjects"),
        ({"who": [7, 7], "start": [0, 0.5]}, {"id": "who", "entry": "start"}, "overlap"),
        ({"who": [7, 7], "start": [0, 1]}, {"id": "who", "entry": "start"}, "after their failure"),
        ({"time": range(500), "cause": range(500)}, {}, "500 distinct values"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        sample_of({"time": [1, 2], "cause": [1, 0]} | columns, **options)
    assert isinstance(caught.value, cr.Error)


def test_absent_censoring_label_warns_with_the_nearest():
    with pytest.warns(cr.CrstatsWarning, match="Did you mean 'other'"):
        assert len(mice(censored="othr").causes) == 3


def test_codes_without_a_zero_leave_a_note_on_every_result():
    table = {"time": [1, 2, 3], "cause": [1, 2, 2]}
    assert "every row counts as a failure" in repr(cr.supremum_test(sample_of(table), (1, 2)))
    assert sample_of(table, censored=None).notes == sample_of(table, censored=1).notes == ()


def test_spellings_of_a_label_count_as_one():
    table = {" Time": [1, 2, 3, 4], "CAUSE": ["Death", "death ", "Death", "ALIVE"]}
    sample = sample_of(table, censored="alive")
    assert failures(sample) == {"Death": 3}
    assert "count as one" in sample.notes[0]


def test_merge_causes():
    sample = mice(censored=None)
    merged = sample.merge_causes({"cancer": ["sarcoma", "lymphoma"]})
    assert list(failures(merged).items()) == [("cancer", 60), ("other", 39)]
    assert failures(cr.Sample(merged.data, **merged.columns, censored=None)) == failures(merged)
    assert len(sample.causes) == 3
    for bad, message in [
        ({"x": ["sarcome"]}, "Did you mean 'sarcoma'"),
        ({"x": "sarcoma", "y": "sarcoma"}, "twice"),
        ({"other": ["sarcoma"]}, "in use"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            sample.merge_causes(bad)


def test_labels_stay_text_in_html():
    assert "<script>" not in sample_of({"time": [1, 2, 3], "cause": AWKWARD_LABELS}, censored=None)._repr_html_()


def test_groups_cross_columns_and_drop_missing_rows():
    table = {"time": [4, 3, 2, 1], "cause": [1, 1, 0, 1], "sex": ["m", "f", None, "m"], "arm": [2, 1, 1, 2]}
    with pytest.warns(cr.CrstatsWarning, match="'sex'"):
        sample, (groups, whole), _ = select(sample_of(table)._cohort, by=["sex", "arm"], strata=None)
    assert (groups.labels, whole.labels, sample.n_dropped) == (("sex=f, arm=1", "sex=m, arm=2"), ("all",), 1)
    assert [rows.time.tolist() for rows in sample.rows.split(groups.codes, 2)] == [[3], [1, 4]]


def test_only_declared_groups_may_differ_in_case_alone():
    table = pd.DataFrame({"time": [1, 2, 3], "cause": 1, "gene": ["AA", "Aa", "aa"]})
    with pytest.warns(cr.CrstatsWarning, match="make the column categorical"):
        assert len(select(sample_of(table)._cohort, by="gene")[1][0].labels) == 1
    assert len(select(sample_of(table.astype({"gene": "category"}))._cohort, by="gene")[1][0].labels) == 3


@pytest.mark.parametrize("blank", ["", np.nan])
def test_an_empty_cause_can_mean_censoring(blank):
    table = {"time": [1, 2, 3, 4], "cause": ["a", None, " ", "b"]}
    with pytest.warns(cr.CrstatsWarning, match='pass censored=""'):
        assert sample_of(table, censored=None).n == 2
    sample = sample_of(table, censored=blank)
    assert (sample.n, failures(sample), sample.censored) == (4, {"a": 1, "b": 1}, ("",))
    merged = sample.merge_causes({"any": ["a", "b"]})
    assert repr(sample_of(merged.data, censored=merged.censored)) == repr(merged)


@pytest.mark.parametrize("label", ["None", "NA", "n/a"])
def test_a_cause_spelled_like_a_missing_value_warns_unless_declared(label):
    table = pd.DataFrame({"time": [1, 2], "cause": [label, "death"]})
    with pytest.warns(cr.CrstatsWarning, match=f"'{label}' counts as a cause"):
        assert len(sample_of(table, censored=None).causes) == 2
    assert sample_of(table, censored=label).causes == ("death",)
    assert len(sample_of(table.astype({"cause": "category"}), censored=None).causes) == 2


def test_a_short_id_column_as_the_cause_warns():
    with pytest.warns(cr.CrstatsWarning, match="like an ID"):
        sample_of({"time": range(99), "cause": range(99)})


def test_labels_only_in_rows_that_are_left_out_are_no_causes():
    sample = sample_of({"time": [1, 2, 3], "cause": [1, 2, 3], "n": [0, 4, 5]}, counts="n")
    assert failures(sample) == {2: 4, 3: 5}


def test_numbers_of_any_type_keep_their_exact_value():
    exact = 0.00012345678901234567
    time = pd.Series([exact, Decimal("2.5"), " 3 ", "NA"], dtype=object)
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        sample = sample_of({"time": time, "cause": [Decimal("1.0"), Decimal(0), 1, 1]})
    assert (sample._cohort.rows.time.tolist(), failures(sample)) == ([exact, 2.5, 3], {1: 2})
    assert sample_of({"time": [1, 2], "cause": [1.0, 1.5]}).causes == (1, 1.5)


def test_spaces_of_any_kind_do_not_split_a_label_or_a_subject():
    table = {"Exit\u00a0time": [1, 2, 3], "cause": ["ok", "heart\u00a0attack", "heart attack"], "id": ["a", "a ", "A"]}
    sample = cr.Sample(table | {"in": [0, 1, 0]}, time="exit time", cause="cause", censored="ok", id="id", entry="in")
    assert (sample.n, failures(sample)) == (2, {"heart attack": 2})


def test_unused_categories_do_not_count_against_the_limit():
    assert sample_of({"time": [1, 2], "cause": pd.Categorical([7, 9], range(1000))}).causes == (7, 9)
