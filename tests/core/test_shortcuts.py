"""Each quicker path for short, tied or long data gives what the plain one does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import crstats as cr
from crstats.core._aalen_johansen import incidence_curves, incidence_curves_of
from crstats.core._sums import accumulate, accumulate_backwards, summing_by
from crstats.data import _group_tables
from crstats.data._group_tables import EndToEnd, Grid, build_risk_tables, known_layout
from crstats.data._risk_table import build_risk_table
from crstats.data._rows import sort_times
from crstats.display._small_tables import table_of
from tests.support import sample_of, tables


@pytest.mark.parametrize("shape", [(7,), (5_001,), (3, 2_600), (2, 2, 15_001), (15_002,)])
def test_running_sums_of_whole_numbers_are_exact(shape):
    values = np.random.default_rng(0).integers(-9, 10, shape).astype(float)
    assert_array_equal(accumulate(values.copy()), values.cumsum(axis=-1))
    assert_array_equal(accumulate_backwards(values.copy()), values[..., ::-1].cumsum(axis=-1)[..., ::-1])


def test_sums_by_runs_equal_those_row_by_row():
    rng = np.random.default_rng(0)
    column, values = rng.integers(9, size=300).repeat(20), rng.integers(-9, 10, (2, 6000)).astype(float)
    assert_array_equal(summing_by(column, 11)(values), [np.bincount(column, line, 11) for line in values])


@pytest.mark.parametrize(
    "distinct",
    [[0.0, -0.0, 1, 2], [1, 1 + 1e-15, 1 + 1e-9, 1e9], [0, 5e-324, 1e-310], [1, 2, np.inf], np.linspace(0, 1, 900)],
)
def test_times_sort_as_a_stable_sort_does(distinct):
    time = np.random.default_rng(0).choice(distinct, 1000)
    assert_array_equal(sort_times(time)[0], np.argsort(time, kind="stable"))


@pytest.mark.parametrize("layout", [Grid, EndToEnd])
@pytest.mark.parametrize("counts", [None, "n"])
@pytest.mark.parametrize("n_times", [4, 150, 10**9])
@pytest.mark.parametrize("n_groups", [3, 11])
def test_groups_counted_together_get_their_own_tables_and_curves(layout, counts, n_times, n_groups, monkeypatch):
    monkeypatch.setattr(_group_tables, "_ROWS_PER_CELL", 0 if layout is Grid else 1000)
    monkeypatch.setattr(_group_tables, "_SMALL_GRID", 0)
    rng = np.random.default_rng(1)
    ranges = {"time": (0, n_times), "cause": (0, 4), "n": (1, 4)}
    table = pd.DataFrame({name: rng.integers(*span, 200) for name, span in ranges.items()})
    rows = sample_of(table, counts=counts)._cohort.rows
    codes = np.where(rows.time >= 0.7 * n_times, 0, rng.integers(n_groups, size=200)).astype(np.int8)  # most end early
    together = build_risk_tables(rows, 3, codes, n_groups)
    assert isinstance(known_layout(together), layout)
    assert known_layout(together[:2]) is known_layout(together[::-1]) is None
    alone = [build_risk_table(rows.take(codes == code), 3) for code in range(n_groups)]
    for found, expected in zip(together, alone, strict=True):
        for name in ("time", "at_risk", "failures", "censored", "n", "all_failures", "survival"):
            assert_array_equal(getattr(found, name), getattr(expected, name))
    for variance in ("aalen", "greenwood"):
        for curves, own in zip(incidence_curves_of(together, variance), alone, strict=True):
            for found, expected in zip(curves, incidence_curves(own, variance), strict=True):
                for name in ("time", "estimate", "variance", "end"):
                    assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-15)


@given(table=tables(causes=3))
def test_the_note_on_ties_comes_just_when_the_errors_fall_short(table):
    sample = sample_of(pd.concat([table] * 5))
    aalen, greenwood = (cr.cumulative_incidence(sample, variance=kind) for kind in ("aalen", "greenwood"))
    ours, full = aalen.tidy()["std_error"], greenwood.tidy()["std_error"]
    assert any("share a time" in note for note in aalen.notes) == ((ours <= 0.95 * full) & (full > 1e-7)).any()


def test_a_saved_sample_holds_the_columns_of_a_narrow_table_once():
    table = pd.DataFrame({"time": np.arange(1.0, 5001), "cause": np.arange(5000) % 3, "arm": np.arange(5000) % 2})
    narrow, wider = (pickle.dumps(sample_of(each)) for each in (table, table.assign(x=0.5)))
    assert len(wider) - len(narrow) < 1.1 * 8 * len(table)
    assert_frame_equal(*(cr.gray_test(each, "arm").tidy() for each in (pickle.loads(narrow), sample_of(table))))


def test_saved_tables_leave_their_layout_behind():
    table = pd.DataFrame({"time": np.arange(1.0, 5001), "cause": np.arange(5000) % 3, "arm": np.arange(5000) % 2})
    test = cr.gray_test(sample_of(table), "arm")
    loaded = pickle.loads(pickle.dumps(test))
    assert known_layout(test._tables) is not None and known_layout(loaded._tables) is None
    assert_frame_equal(loaded.pairs, test.pairs)


def test_a_second_analysis_of_the_same_groups_warns_again():
    table = pd.DataFrame({"time": np.arange(1, 41), "cause": [1, 2, 0, 1] * 10, "arm": [None, *"ab" * 19, "a"]})
    sample = sample_of(table)
    for _ in range(2):
        with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
            assert cr.cumulative_incidence(sample, "arm").n_dropped == 1


def test_a_formula_is_read_anew_for_other_columns():
    mgus = cr.datasets.mgus2()

    def terms(table):
        sample = cr.Sample(table, time="months", cause="cause", censored="censored")
        return cr.cause_specific_cox(sample, "age + sex").terms

    assert terms(mgus) == ("age", "sex")
    with pytest.raises(cr.InputError, match="age"):
        terms(mgus.drop(columns="age"))


@pytest.mark.parametrize(
    "labels", [[1, 2], [1.0, 2.0], [True, 2], ["a", 2], ["a", "b"], [pd.Timestamp(0, tz="UTC")] * 2]
)
def test_small_tables_equal_pandas_own_and_share_nothing(labels):
    def columns():
        return {"cause": list(labels), "estimate": np.array([0.5, 1.5]), "shared": np.array([True, False])}

    changed = table_of(columns())
    changed.iloc[0], changed.columns.name = changed.iloc[1], "changed"
    assert_frame_equal(table_of(columns()), pd.DataFrame(columns()))
