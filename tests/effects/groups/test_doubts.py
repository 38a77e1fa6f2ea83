"""Data on which a comparison must not give a confident wrong answer."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.support import sample_of
from validation.simulations.rates_groups import VISIT, Design, true_curves


def test_tied_dropout_by_a_confounder_leaves_the_doubly_robust_estimate_unbiased():
    design = Design("", 20_000, visit=True)
    sample, truth = design.sample(np.random.default_rng(0)), true_curves(VISIT, False)[1, 0, 200]
    found = cr.compare_groups(sample, "group", adjust_for="x + y", estimator="doubly-robust")
    row = found.at(2).iloc[2]
    assert abs(row["estimate"] - truth) < 2.5 * row["std_error"] < 0.02
    assert "second-order approximation" in found.methods


def test_a_group_without_failures_yet_gives_no_p_value():
    time, cause = [0.5] * 14 + [5] * 386 + [2] + [5] * 59, [1] * 14 + [0] * 386 + [1] + [0] * 59
    found = cr.compare_groups(sample_of({"time": time, "cause": cause, "g": [0] * 400 + [1] * 60}), "g")
    for method in (found.difference, found.time_lost):
        with pytest.warns(cr.CrstatsWarning, match="fewer than 5 failures from cause 1 with g = 1 by time 1"):
            row = method(1).iloc[0]
        assert row["estimate"] < 0 and row[["conf_low", "conf_high", "p_value"]].isna().all()


def test_groups_followed_from_different_times_are_not_compared_silently():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"time": random.exponential(4, 800), "cause": 1, "g": np.arange(800) % 2})
    sample = sample_of(table.assign(entry=2.0 * table["g"]).query("time > entry"), entry="entry", censored=None)
    with pytest.warns(cr.CrstatsWarning, match=r"cannot be compared.*landmark\(2.0\)"):
        found = cr.compare_groups(sample, "g")
    assert "doubtful, since the groups are followed from different times" in found.reading
    assert np.isnan(found.at(1)["estimate"]).tolist() == [False, True]
    with pytest.warns(cr.CrstatsWarning, match="different periods"):
        found.time_lost(5)
    assert "doubtful" not in cr.compare_groups(sample.landmark(2), "g").reading


def test_crossing_hazards_make_a_standardised_estimate_doubtful():
    random, arm = np.random.default_rng(0), np.arange(600) % 2
    table = pd.DataFrame({"time": random.weibull(0.6 + arm), "cause": 1, "arm": arm, "z": random.normal(size=600)})
    with pytest.warns(cr.CrstatsWarning, match="changes over time"):
        found = cr.compare_groups(sample_of(table, censored=None), "arm", adjust_for="z")
    assert "hazards are not proportional" in found.reading
    proportional = sample_of(table.assign(time=random.exponential(1 + arm)), censored=None)
    assert not cr.compare_groups(proportional, "arm", adjust_for="z").notes


def test_a_last_failure_does_not_open_the_horizon():
    sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    with pytest.raises(cr.UndefinedError, match="past the end of follow-up"):
        cr.time_lost(sample, 1200)
    uncensored = sample_of(Design("", 200).table(np.random.default_rng(0)).query("cause > 0"), censored=None)
    with pytest.raises(cr.UndefinedError, match="past the end of follow-up"):
        cr.compare_groups(uncensored, "group", adjust_for="x").time_lost(500)


def test_a_crude_time_lost_has_one_interval():
    sample, columns = Design("", 200).sample(np.random.default_rng(0)), ["estimate", "conf_low", "conf_high"]
    own = cr.compare_groups(sample, "group").time_lost(1, kind="each")
    np.testing.assert_allclose(own[columns], cr.time_lost(sample, 1, by="group").tidy()[columns])


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_an_impossible_risk_is_not_quoted():
    for seed in range(40):
        table = Design("", 40).table(np.random.default_rng(seed))
        table = table.assign(x=table["x"] + table["group"])
        found = cr.compare_groups(sample_of(table), "group", adjust_for="x", estimator="doubly-robust")
        if "not given" in found.reading:
            break
    with pytest.warns(cr.CrstatsWarning, match="lies outside 0 to 1"):
        risks = found.at(found._reading_time)
    outside = ~risks["estimate"].between(0, 1)
    assert outside.any() and risks["conf_low"][outside].isna().all() and "not given" in found.reading
