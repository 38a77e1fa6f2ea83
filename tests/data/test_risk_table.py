import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from crstats.data._rows import sort_times
from tests.support import grouped, sample_of, tables


def test_six_rows_solved_by_hand():
    # A failure at 0, two causes and a censoring tied at 2, a lone censoring, and a last row that fails.
    table = sample_of({"time": [2, 0, 2, 5, 2, 3], "cause": [1, 1, 2, 2, 0, 0]})._cohort.risk_table
    assert_array_equal(table.time, [0, 2, 3, 5])
    assert_array_equal(table.at_risk, [6, 5, 2, 1])
    assert_array_equal(table.failures, [[1, 1, 0, 0], [0, 1, 0, 1]])
    assert_array_equal(table.censored, [0, 1, 1, 0])
    assert_allclose(table.survival, [5 / 6, 1 / 2, 1 / 2, 0])
    assert_allclose(table.incidence, [[1 / 6, 1 / 3, 1 / 3, 1 / 3], [0, 1 / 6, 1 / 6, 2 / 3]])


@given(tables(), st.randoms())
def test_at_risk_with_delayed_entry_and_counts_is_a_direct_count(rows, random):
    rows["entry"] = [random.randint(0, time) for time in rows["time"]]
    rows["time"] += 1
    table = sample_of(grouped(rows), entry="entry", counts="n")._cohort.risk_table
    grid = np.arange(0, 15, 0.5)
    for times, at_risk in ((table.time, table.at_risk), (grid, table.at_risk_at(grid))):
        assert_array_equal(at_risk, [((rows["entry"] < time) & (time <= rows["time"])).sum() for time in times])


@given(tables())
def test_splitting_follow_up_into_rows_changes_nothing(rows):
    rows = rows.assign(time=rows["time"] + 1, entry=0.0, who=range(len(rows)))
    split = pd.concat([rows.assign(entry=rows["time"] / 2), rows.assign(time=rows["time"] / 2, cause=0)])
    whole, parts = sample_of(rows)._cohort.risk_table, sample_of(split, entry="entry", id="who")._cohort.risk_table
    shared = np.isin(parts.time, whole.time)
    assert parts.n == len(rows)
    assert_array_equal(parts.at_risk[shared], whole.at_risk)
    assert_array_equal(parts.at_risk_at(parts.time), parts.at_risk)
    assert_array_equal(parts.censored[shared], whole.censored)
    assert parts.censored.sum() == whole.censored.sum()


def test_sort_is_stable_and_tells_neighbouring_floats_apart():
    rng = np.random.default_rng(1)
    time = np.concatenate([1 + rng.integers(0, 50, 500) * 2.0**-52, rng.exponential(size=500), [0.0, -0.0, 0.0]])
    order, ordered = sort_times(time)
    assert_array_equal(order, np.argsort(time, kind="stable"))
    assert_array_equal(ordered, np.sort(time))
