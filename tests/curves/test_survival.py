"""Event-free survival, follow-up and time lost, on cases solved by hand."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.curves.test_sampled_curves import in_two_rows
from tests.display.layout import assert_readable
from tests.support import AWKWARD_LABELS, assert_result_contract, sample_of, surveyed_table

SMALL = pd.DataFrame({"time": [1, 2, 2, 3, 4, 6], "cause": [1, 2, 0, 0, 1, 0]})
METHODS = [cr.event_free_survival, cr.follow_up, lambda sample, by=None: cr.time_lost(sample, 0.5, by)]


def test_kaplan_meier_by_hand():
    result = cr.event_free_survival(sample_of(SMALL, unit="years"))
    found = result.at([0, 2, 4, 7])
    np.testing.assert_allclose(found["estimate"], [1, 4 / 6, 2 / 6, np.nan])
    np.testing.assert_allclose(found["std_error"][:2], [0, 4 / 6 * np.sqrt(1 / 30 + 1 / 20)])
    assert found["n_event"].tolist() == [0, 2, 1, 0] and not result.notes
    assert "The median time to failure is 4 years (95% CI 1 to not reached)." in result.reading


def test_censoring_a_competing_cause_is_warned_of_everywhere():
    with pytest.warns(cr.CrstatsWarning, match="cause 2 count as censored.*overstates the risk"):
        result = cr.event_free_survival(sample_of(SMALL), cause=1)
    assert result.at(4)[["estimate", "n_event", "n_censor"]].iloc[0].tolist() == pytest.approx([5 / 12, 2, 3])
    assert "overstates" in result.reading and "cause 2 as censored" in result.methods
    assert cr.event_free_survival(sample_of(SMALL), cause=[2, 1]).censored_causes == ()


def test_a_curve_level_with_a_half_has_its_median_in_the_middle():
    result = cr.event_free_survival(sample_of({"time": [1, 2, 4, 8], "cause": [1, 1, 1, 1]}))
    assert result.quantile([0.5, 0.6])["estimate"].tolist() == [3, 4]
    assert result.at(8)[["estimate", "std_error"]].iloc[0].tolist() == [0, 0]


def test_medians_of_many_groups_say_how_many_are_not_reached():
    table = pd.DataFrame({"g": np.repeat(range(1, 7), 3), "time": np.outer(range(1, 7), [1, 2, 3]).ravel()})
    reading = cr.event_free_survival(sample_of(table.assign(cause=(table["g"] < 5) * 1), unit="days"), "g").reading
    assert "ranges over 4 groups from 2 days" in reading and "for g = 4, and is not reached in 2 more" in reading


def test_the_band_falls_and_holds_the_pointwise_limits():
    result = cr.event_free_survival(sample_of(surveyed_table()))
    band = result.bands(n_resamples=99)
    limits = result.at(band["time"]).dropna()
    assert band.iloc[0][["estimate", "conf_high"]].tolist() == [1, 1]
    assert (band.loc[limits.index, "conf_low"] < limits["conf_low"]).all()
    assert (band.loc[limits.index, "conf_high"] > limits["conf_high"]).all()


def test_follow_up_by_hand():
    result = cr.follow_up(sample_of(SMALL, unit="years"))
    # Of the five at risk at time 2, the one who fails then could not have been censored.
    np.testing.assert_allclose(result.at([2, 3, 6])["estimate"], [3 / 4, 1 / 2, 0])
    assert result.median["estimate"].item() == 4.5 and result.person_time == 18
    np.testing.assert_allclose(result.rates["estimate"], [2 / 18, 1 / 18])
    assert "totals 18 person-years. Per 100 person-years, the rate of failure is 11.1 (" in result.reading


def test_follow_up_counts_from_entry_and_not_rows_that_continue():
    expected = cr.follow_up(sample_of(SMALL.assign(time=SMALL["time"] / 10)))
    ages = np.array([61.1, 70.3, 55.7, 80.9, 42.2, 66.6])
    late = SMALL.assign(entry=ages, time=ages + SMALL["time"] / 10)
    for sample in (sample_of(late, entry="entry"), sample_of(in_two_rows(late), entry="entry", id="id")):
        result, times = cr.follow_up(sample), [0.1, 0.2, 0.3, 0.6]
        columns = ["estimate", "std_error", "n_risk", "n_event", "n_censor"]
        pd.testing.assert_frame_equal(result.at(times)[columns], expected.at(times)[columns])
        pd.testing.assert_frame_equal(result.rates, expected.rates)
        assert "median follow-up from entry" in result.reading and "own entry" in result.notes[-1]


def test_changing_group_does_not_end_follow_up():
    table = in_two_rows(SMALL.assign(entry=0.0)).assign(g=np.repeat(["before", "after"], 6))
    result = cr.follow_up(sample_of(table, entry="entry", id="id"), "g")
    assert (result.tidy().query("group == 'before'")["estimate"] == 1).all()
    assert result.rates["person_time"].tolist() == [9] * 4 and "change group" in result.notes[-1]


def test_complete_follow_up_has_no_median():
    result = cr.follow_up(sample_of({"time": [0, 1, 2], "cause": [1, 1, 1]}))
    assert result.median["estimate"].isna().all() and "follow-up is complete" in result.reading


def test_time_lost_without_censoring_is_a_plain_mean():
    table = surveyed_table().query("cause > 0")
    result = cr.time_lost(sample_of(table, censored=None), horizon := table["time"].max() + 1)
    losses = np.array([(horizon - table["time"]) * (table["cause"] == cause) for cause in (1, 2)])
    np.testing.assert_allclose(result.tidy()["estimate"], losses.mean(axis=1))
    np.testing.assert_allclose(result.tidy()["std_error"], losses.std(axis=1) / np.sqrt(len(table)))
    assert result.event_free["estimate"].item() == pytest.approx(table["time"].mean())
    assert not result.notes


def test_time_lost_after_a_landmark_is_that_of_the_survivors():
    table = surveyed_table()
    result = cr.time_lost(sample_of(table, unit="years").landmark(0.25), 1)
    expected = cr.time_lost(sample_of(table.assign(time=table["time"] - 0.25).query("time > 0")), 0.75)
    pd.testing.assert_frame_equal(*(each.tidy().drop(columns=["start", "horizon"]) for each in (result, expected)))
    assert result.reading.startswith("Up to 1 year, among those who had not failed by 0.25 years, the mean time lost")


def test_horizons_outside_follow_up_are_refused():
    table = pd.concat([SMALL.assign(g="long"), SMALL[:4].assign(g="short")])
    with pytest.raises(cr.UndefinedError, match=r"horizon=5 lies past .* in group 'short', at 3 years"):
        cr.time_lost(sample_of(table, unit="years"), 5, "g")
    with pytest.raises(cr.UndefinedError, match="not after the earliest entry"):
        cr.time_lost(sample_of(SMALL).landmark(2), 2)


def test_groups_that_start_apart_are_not_to_be_compared():
    table = surveyed_table().assign(entry=lambda rows: 0.5 * (rows["arm"] == "new")).eval("time = time + entry")
    with pytest.warns(cr.CrstatsWarning, match=r"different periods.*landmark\(0\.5\)"):
        assert cr.time_lost(sample_of(table, entry="entry"), 1, "arm").event_free["start"].tolist() == [0.5, 0]


@pytest.mark.parametrize("method", METHODS)
def test_a_sample_without_failures_claims_nothing(method):
    result = method(sample_of({"time": [1, 2, 3], "cause": [0, 0, 0]}))
    assert "no failure" in result.reading.lower() and result.methods
    assert_result_contract(result)


@pytest.mark.parametrize("method", METHODS)
def test_contract_and_figure(method):
    table = surveyed_table().assign(
        g=np.resize([*AWKWARD_LABELS, "a label that runs on for all of fifty characters"], 200)
    )
    result = method(sample_of(table, weights="w"), "g")
    assert_result_contract(result)
    assert_readable(result.plot(title="A title").figure)
