"""The sentences of the curves and of the tests of groups and orders, against counts that can be checked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from tests.support import sample_of


def counted(*rows):
    """Rows of (time, cause, subjects), and perhaps an arm and a stratum."""
    return sample_of(pd.DataFrame(rows, columns=["time", "cause", "n", "arm", "site"][: len(rows[0])]), counts="n")


def arm(label, failures, n=100, site=0):
    """``failures`` of cause 1 by time; the rest are followed to time 10, and one of them far beyond."""
    rows = [(time, 1, count) for time, count in failures.items()]
    return [(*row, label, site) for row in [*rows, (10, 0, n - sum(failures.values()) - 1), (90, 0, 1)]]


def test_each_group_is_named_with_its_limits_while_enough_are_at_risk():
    result = cr.cumulative_incidence(counted(*arm("a", {2: 20}), *arm("b", {3: 50})), "arm")
    a, b = (f"(95% CI {row.conf_low:.1%} to {row.conf_high:.1%})" for row in result.at(10).itertuples())
    assert result.reading == (
        f"By time 10, the cumulative incidence of cause 1 is 20.0% {a} for arm = a and 50.0% {b} for arm = b."
    )


def test_some_causes_or_groups_never_pass_for_all():
    rows = [(1, cause, 2 * cause, label) for cause in range(1, 7) for label in "ab"] + [
        (10, 0, 58, "a"),
        (10, 0, 58, "b"),
    ]
    sample = counted(*rows)
    reading = cr.cumulative_incidence(sample).reading
    assert "is 12.0% (" in reading and reading.endswith("for cause 3, the 4 most frequent of the 6 causes.")
    assert "of cause 6, the most frequent of the 6 causes, is 12.0%" in cr.cumulative_incidence(sample, "arm").reading
    assert "the first and last of the 6 causes" in cr.ordered_incidence(sample, range(1, 7)).reading
    assert "the first and last of the 6 in" in cr.ordered_lr_test(sample, range(1, 7)).reading
    assert "and 3 more causes" in cr.gray_test(sample, "arm").reading
    groups = counted(*(row for label in range(5) for row in arm(label, {1: 50 - 10 * label})))
    reading = cr.cumulative_incidence(groups, "arm").reading
    assert "over the 5 groups from 10.0% (" in reading and "for arm = 4 to 50.0% (" in reading


def test_the_cumulative_and_the_smoothed_hazard_have_their_own_sentences():
    rows = {"time": [*np.linspace(4, 6, 100), 10], "cause": [1] * 100 + [0], "n": [1] * 100 + [900]}
    reading = cr.cause_specific_hazard(sample_of(rows, counts="n"), bandwidth=1).reading
    assert reading.startswith(f"By time 10, the cumulative hazard is {sum(1 / np.arange(901, 1001)):.3g} (95% CI")
    assert "peak of a smoothed hazard is that of cause 1 near time 5.05, at 0.052" in reading  # 49.5 a unit among 950


def test_ordered_estimates_are_quoted_with_the_order_and_their_shortfall():
    fit = cr.ordered_incidence(counted((1, 1, 6), (2, 2, 30), (10, 0, 64)), [1, 2])
    assert "assuming the order 1 ≤ 2, the cumulative incidence is 6.0% (95% CI" in fit.reading
    assert "for cause 1 and 30.0% (" in fit.reading and "at most 3.0 percentage points, at time 1." in fit.reading
    assert "less often than stated" in fit.notes[-1]


@pytest.mark.parametrize(("low", "high"), ["ab", "ba"])
def test_grays_reading_gives_direction_and_size(low, high):
    sample = counted(*arm(low, {2: 20}), *arm(high, {2: 50}))
    reading = cr.gray_test(sample, "arm").reading
    assert f"higher for arm = {high}: by time 10 it is" in reading and "50.0% (95% CI" in reading
    assert "higher" not in cr.gray_test(sample, "arm", rho=-1).reading
    alike = cr.gray_test(counted(*arm(low, {2: 20}), *arm(high, {2: 22})), "arm").reading
    assert "higher" not in alike and "does not prove" in alike and "22.0% (95% CI" in alike
    assert "among those who had not failed by time 1," in cr.gray_test(sample.landmark(1), "arm").reading


@pytest.mark.parametrize("rho", [0, 8])
def test_grays_reading_names_no_winner_where_curves_cross(rho):
    reading = cr.gray_test(counted(*arm("a", {1: 300}, 1000), *arm("b", {5: 500}, 1000)), "arm", rho=rho).reading
    assert "there is evidence" in reading and "higher" not in reading
    assert "cross: by time 1 it is 30.0% (" in reading and "but by time 10 it is 30.0% (" in reading


def test_grays_reading_follows_the_strata_in_simpsons_paradox():
    mild = *arm("a", {1: 180}, 900, 0), *arm("b", {1: 10}, 100, 0)
    grave = *arm("a", {1: 80}, 100, 1), *arm("b", {1: 540}, 900, 1)
    reading = cr.gray_test(counted(*mild, *grave), "arm", strata="site").reading
    assert (
        "higher for arm = a within strata of site, although by time 10, with the strata ignored, it is 26.0%" in reading
    )


def test_the_likelihood_ratio_reading_locates_the_break():
    # The first level is never behind, and yet the test for the opposite order rejects equality.
    test = cr.ordered_lr_test([[80, 20], [20, 70]])
    low, high = stats.binomtest(100, 190).proportion_ci()
    assert "where level 1 has 80 failures against 20 for level 2" in test.reading
    assert f"Of the 190 failures compared, level 1 has 52.6% (95% CI {low:.1%} to {high:.1%})" in test.reading
    assert test.for_order.pvalue < 0.001 and "assuming the order 1 ≤ 2" in test.for_order.reading


def test_with_late_entry_the_likelihood_ratio_tests_do_not_speak_of_incidence():
    rows = pd.DataFrame({"time": np.arange(2, 42), "cause": [1, 2] * 20, "entry": [0, 0, 1, 1] * 10})
    with pytest.warns(cr.CrstatsWarning, match="Delayed entry"):
        test = cr.ordered_lr_test(sample_of(rows, entry="entry"), [1, 2])
    assert not any("incidence" in each.reading for each in (test, test.for_order, test.against_order))
    assert "cumulative incidence" in cr.ordered_lr_test(sample_of(rows.assign(entry=0), entry="entry"), [1, 2]).reading


def test_censoring_one_row_moves_no_statistic_far():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"time": rng.exponential(size=600), "cause": rng.choice([1, 2, 2, 3], 600), "arm": [0, 1] * 300}
    )

    def roots(rows):
        order = cr.ordered_lr_test(sample_of(rows), [1, 2], breaks=[0.3, 1])
        return np.sqrt([*cr.gray_test(sample_of(rows), "arm").statistic, order.for_order.statistic])

    for row in rows.groupby("cause").head(1).index:
        censored = rows.assign(cause=rows["cause"].mask(rows.index == row, 0))
        assert np.abs(roots(censored) - roots(rows)).max() < 0.2


def test_a_zero_has_its_reason_and_a_large_time_is_written_out():
    rows = [(1e6 * time, *rest) for time, *rest in [*arm("a", {2: 20}), *arm("b", {})]]
    reading = cr.cumulative_incidence(counted(*rows), "arm").reading
    assert reading.startswith("By time 10000000, ") and reading.endswith("0.0% for arm = b (no such failure yet).")


def test_a_lower_curves_peak_is_not_called_the_highest():
    flat = -np.log(1 - np.arange(1, 41) / 41) * 2  # a hazard of 0.5 throughout
    humped = np.append(np.linspace(4.5, 5.5, 50), np.linspace(0.5, 9, 10))
    table = {"time": [*flat, *humped, *[10] * 940], "cause": [1] * 100 + [0] * 940, "g": [0] * 40 + [1] * 1000}
    assert "peak" in cr.cause_specific_hazard(sample_of({name: each[40:] for name, each in table.items()})).reading
    assert "peak" not in cr.cause_specific_hazard(sample_of(table), "g").reading
