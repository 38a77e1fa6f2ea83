import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.support import grouped, sample_of

VISITS = {
    "who": list("aabbcdde"),
    "from": [0, 1, 0, 4, 0, 0, 2, 5],
    "time": [1, 2, 4, 6, 3, 2, 7, 8],
    "cause": [0, 3, 0, 1, 2, 0, 2, 0],
}


def patients():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {"time": rng.integers(0, 30, 300), "cause": rng.integers(0, 3, 300), "arm": rng.integers(0, 2, 300)}
    )


def test_rows_of_subjects_are_cut_at_the_landmark():
    sample = sample_of(VISITS, entry="from", id="who")
    late = sample.landmark(3)
    assert late.data[["who", late.columns["entry"], "time"]].to_numpy().tolist() == [
        ["b", 3, 4],
        ["b", 4, 6],
        ["d", 3, 7],
        ["e", 5, 8],
    ]
    assert late.data["from"].tolist() == [0, 4, 2, 5]  # it may serve as a covariate
    assert (late.n, late.n_dropped, sample.n, sample.notes) == (3, 0, 5, ())
    assert "left out 2 of 5 subjects" in late.notes[-1] and "conditional on no failure" in late.notes[-1]


def test_data_and_columns_rebuild_it_even_if_a_cause_has_no_rows_left():
    late = sample_of(VISITS, entry="from", id="who").landmark(1).landmark(3)
    again = cr.Sample(late.data, **late.columns, censored=late.censored)
    assert again.causes == late.causes == (1, 2, 3)
    np.testing.assert_array_equal(again._cohort.risk_table.at_risk, late._cohort.risk_table.at_risk)
    np.testing.assert_array_equal(again._cohort.risk_table.failures, late._cohort.risk_table.failures)


@pytest.mark.parametrize("counted", [False, True])
def test_incidence_is_the_conditional_one(counted):
    sample = sample_of(grouped(patients()), counts="n") if counted else sample_of(patients())
    before, after = (cr.cumulative_incidence(sample).at(time)["estimate"].to_numpy() for time in (10, 20))
    late = sample.landmark(10)
    assert late.n == (patients()["time"] > 10).sum()
    np.testing.assert_allclose(cr.cumulative_incidence(late).at(20)["estimate"], (after - before) / (1 - before.sum()))


def test_grays_test_is_that_of_the_survivors():
    late, survivors = sample_of(patients()).landmark(10), sample_of(patients().query("time > 10"))
    pd.testing.assert_frame_equal(cr.gray_test(late, by="arm").tidy(), cr.gray_test(survivors, by="arm").tidy())


def test_rounding_error_does_not_carry_a_row_past_the_landmark():
    assert sample_of({"time": [0.1 + 0.2, 1, 2], "cause": [1, 1, 0]}).landmark(0.3).n == 2


@pytest.mark.parametrize("time", [-1, np.nan, np.inf, "3", None, [1, 2], True, 8])
def test_a_time_that_cannot_be_a_landmark_is_refused(time):
    with pytest.raises(cr.InputError, match="landmark"):
        sample_of(VISITS).landmark(time)


def test_fine_gray_is_that_of_the_survivors():
    late, survivors = sample_of(patients()).landmark(10), sample_of(patients().query("time > 10"))
    pd.testing.assert_frame_equal(*(cr.fine_gray(sample, "arm", cause=1).tidy() for sample in (late, survivors)))
