import math

import numpy as np
import pytest

import crstats as cr
from crstats.cmprsk import crr, cuminc, predict_crr, summary_crr, timepoints

TABLE = cr.datasets.mgus2().assign(male=lambda table: table["sex"] == "M", code=lambda table: table["cause"].cat.codes)
OUTCOME = TABLE["months"], TABLE["code"]


def test_curves_are_read_with_their_own_group_and_limits():
    # Uncensored, so each estimate is a share: by time 50, 50 of a's 100 have failed from cause 1, and 25 of b's.
    time, group = np.r_[1:101, 1:101], np.repeat(["a", "b"], 100)
    fit = cuminc(time, np.r_[np.ones(100, int), np.tile([1, 2], 50)], group)
    # The limits are 0.5 ** exp(±1.96 se / (0.5 log 2)), with se² = 0.25 / 99.
    reading = timepoints(fit, [10, 50, 99]).reading
    assert reading.startswith(
        "By time 50, the cumulative incidence is 50.0% (95% CI 39.8% to 59.4%) for cause 1 in group 'a', 25.0%"
    )
    assert "0.0% for cause 2 in group 'a' and 25.0%" in reading
    assert "Gray's test of equal incidence in the 2 groups gives p < 0.001 for cause 1" in fit.reading
    assert "thins out" in timepoints(fit, 99).reading and "no estimates" in timepoints(fit, 500).reading
    assert "no estimates" in timepoints(fit, []).reading


def test_some_curves_are_not_listed_as_if_all():
    assert "(the first 4 of 6 curves)" in cuminc(*OUTCOME, TABLE.index % 3).reading
    assert cuminc(*OUTCOME, TABLE.index % 3)[["1 1"]].reading.endswith("for cause 1 in group 1.")


def test_a_test_that_cannot_be_made_has_no_pvalue():
    with pytest.warns(cr.CrstatsWarning, match="singular"):
        fit = cuminc([1, 2, 3, 4], [0, 0, 1, 1], [1, 1, 2, 2])
    assert "no p-value for cause 1" in fit.reading


def test_ratios_are_read_at_the_level_asked_for():
    # R's crr gives age the coefficient -0.01734, with the standard error 0.005737.
    fit = crr(*OUTCOME, TABLE[["age", "male"]])
    for result, level, z in [(fit, 95, 1.96), (summary_crr(fit, 0.8), 80, 1.2816)]:
        ratio, low, high = (math.exp(-0.01734 + side * z * 0.005737) for side in (0, -1, 1))
        assert f"of cause 1 is {ratio:.4g} ({level}% CI {low:.4g} to {high:.4g}) for 'age'" in result.reading


def test_no_ratio_is_read_from_a_fit_that_varies_in_time_or_did_not_converge():
    varying = crr(*OUTCOME, TABLE[["age"]], TABLE[["age"]], tf=np.log)
    assert "change with time" in varying.reading and "CI" not in varying.reading
    with pytest.warns(cr.CrstatsWarning):
        stopped = crr(*OUTCOME, TABLE[["age"]], maxiter=1, gtol=1e-14)
    assert "did not converge" in stopped.reading


def test_predictions_are_read_from_their_matrix():
    curves = predict_crr(crr(*OUTCOME, TABLE[["age"]]), [50, 80])
    time = float(curves.reading.split()[2].rstrip(","))
    _, young, old = curves[curves[:, 0] <= time][-1]
    assert f"is {young:.1%} for row 1 and {old:.1%} for row 2" in curves.reading
    assert (TABLE["months"] >= time).sum() >= len(TABLE) / 10


def test_pvalues_are_two_sided():
    # As R's summary.crr has them.
    assert summary_crr(crr(*OUTCOME, TABLE[["age", "male"]])).coef["p-value"].tolist() == pytest.approx([0.0025, 0.16])
