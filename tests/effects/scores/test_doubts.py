"""What `score_predictions` and `pseudo_values` refuse, and what they warn of."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.effects.scores.test_scores import TIME, cohort, in_two_rows, numbers, score, small
from tests.support import grouped, sample_of

LINES = ["calibration_intercept", "calibration_slope"]


def test_a_time_past_a_group_whose_last_subject_failed_is_refused_unless_all_did():
    short = pd.DataFrame({"time": [0.1, 0.2, 0.3], "cause": [2, 0, 1], "risk": 0.3, "group": 2})
    table = pd.concat([cohort(), short], ignore_index=True)
    with pytest.raises(cr.InputError, match="past the end of follow-up in group = 2"):
        score(table, censoring_by="group")
    with pytest.raises(cr.InputError, match="past the end of follow-up in group = 2"):
        cr.pseudo_values(sample_of(table), TIME, cause=1, by="group")
    table.loc[201, "cause"] = 2
    assert cr.pseudo_values(sample_of(table), TIME, cause=1, by="group")[-3:].tolist() == pytest.approx([0, 0, 1])


def test_the_last_time_of_a_thin_tail_warns():
    table = {"time": np.arange(1, 41), "cause": [1, 2, 1, 1] + [0] * 35 + [1]}
    with pytest.warns(cr.CrstatsWarning, match="only 1 subject, each of whom counts 36 times|no finite"):
        scores = score(table, np.linspace(0.4, 0.5, 40), time=40, metrics=LINES)
    assert scores.tidy()["estimate"].isna().all()
    with pytest.warns(cr.CrstatsWarning, match="only 1 subject, each of whom counts 36 times.*pseudo-values"):
        cr.pseudo_values(sample_of(table), 40, cause=1)


def test_controls_censored_at_the_very_time_are_missed_aloud():
    table = cohort()
    cut = (table["time"] > TIME) & (table.index % 4 > 0)
    table.loc[cut, ["time", "cause"]] = TIME, 0
    with pytest.warns(cr.CrstatsWarning, match=rf"{cut.sum()} subjects are censored at exactly.*time=0.4995"):
        score(table, metrics="auc")
    assert not score(table, time=0.4995, metrics="auc").notes


def test_certain_risks_are_left_out_of_the_calibration_line():
    table = cohort(400).query("cause > 0")  # so that leaving rows out changes nobody's pseudo-value
    rest = table[table["risk"].between(0.2, 0.45)]
    with pytest.warns(cr.CrstatsWarning, match=f"exactly 0 or 1 for {len(table) - len(rest)} subjects"):
        scores = score(table, rest["risk"].reindex(table.index).fillna(1.0 * (table["risk"] > 0.3)), metrics=LINES)
    np.testing.assert_allclose(numbers(scores), numbers(score(rest, metrics=LINES)), 1e-5)
    assert "exactly 0 or 1 were left out" in scores.methods
    with pytest.warns(cr.CrstatsWarning, match="exactly 0 or 1|no more than one value besides 0 and 1"):
        assert np.isnan(numbers(score(table, 0.4 * (table["x"] > 0), metrics=LINES))[1]).all()


def test_few_cases_make_the_slope_and_the_curve_rough():
    table = cohort()
    table = table[(table["cause"] != 1) | (table["x"] > 0)]
    with pytest.warns(cr.CrstatsWarning, match="limits of the calibration slope are rough"):
        scores = score(table, metrics="calibration_slope")
    with pytest.warns(cr.CrstatsWarning, match="limits of the calibration curve are rough"):
        curve = scores.calibration_curve(span=0.3)
    assert curve["conf_high"][:5].isna().all() and curve["conf_high"][-5:].notna().all()
    assert not (curve["conf_low"] == curve["conf_high"]).any()


def overlap(fit, table, roles=None):
    scores = score(table, fit, roles, metrics="brier")
    certain = ["optimistic" in scores.reading, "optimism" in scores.methods]
    assert certain[0] == certain[1]
    return "certain" if certain[0] else "likely" if "seem to have been used" in " ".join(scores.notes) else "none"


@pytest.mark.parametrize(("tied", "method"), [(False, cr.fine_gray), (True, cr.cause_specific_cox)])
def test_only_a_fit_that_has_seen_the_subjects_is_called_optimistic(tied, method):
    table = cohort(500, tied=tied)
    own, others = (part.sort_values("time").reset_index(drop=True) for part in (table[:300], table[300:]))
    fit = method(sample_of(own), "x", strata="arm", **{"cause": 1} if method is cr.fine_gray else {})
    for seen in (own.sample(frac=1, random_state=0), table[100:300], table):
        assert overlap(fit, seen.reset_index(drop=True)) == "certain"
    assert overlap(fit, table[200:].reset_index(drop=True)) == "likely"
    assert overlap(fit, others) == "none"
    assert overlap(fit, in_two_rows(own), {"id": "id", "entry": "start"}) == "certain"


def test_tables_of_counts_on_one_grid_are_told_apart():
    table = cohort(2000, tied=True).eval("time = time.clip(upper=0.75)", engine="python")[["time", "cause", "arm"]]
    own, others = grouped(table[:1000]), grouped(table[1000:])
    fit = cr.cause_specific_cox(sample_of(own, counts="n"), "arm")
    assert [overlap(fit, each, {"counts": "n"}) for each in (own, others)] == ["certain", "none"]


def test_columns_labelled_with_times_are_matched_by_label():
    table = cohort()
    risks = pd.DataFrame({0.3: table["risk"] / 2, 0.4: 0.9, 0.6: table["risk"]})
    options = {"time": [0.6, 0.3], "metrics": "brier"}
    expected = numbers(score(table, risks[[0.6, 0.3]].to_numpy(), **options))
    for given in (risks, risks.rename(columns=str), risks[[0.6, 0.3]].set_axis([0, 1], axis=1)):
        np.testing.assert_array_equal(numbers(score(table, given, **options)), expected)
    with pytest.raises(cr.InputError, match=r"read as times.*time=0.6"):
        score(table, risks[[0.3]], time=0.6)
    with pytest.warns(cr.CrstatsWarning, match="fall from time 0.3 to time 0.6 for 200 subjects"):
        score(table, risks[[0.3, 0.6]].to_numpy(), **options)


def test_a_longer_series_needs_a_table_that_kept_its_labels():
    table = cohort()
    part = table[table["x"] > -1]
    with pytest.raises(cr.InputError, match="as after reset_index"):
        score(part.reset_index(drop=True), table["risk"])
    np.testing.assert_array_equal(*(numbers(score(part, risk, metrics="auc")) for risk in (table["risk"], "risk")))


@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_a_fit_s_doubt_about_ties_is_not_one_about_the_scores():
    table = cohort(600).eval("time = (time * 2 // 1 + 1) / 2", engine="python")
    notes = " ".join(score(table, cr.fine_gray(sample_of(table), "arm", cause=1), metrics="brier").notes)
    assert "can make a Fine–Gray fit's risks too low" in notes and "often miss" not in notes


@small
def test_percent_reaches_every_axis_that_shows_a_share():
    def in_percent(ax):
        return sorted("%" in each.yaxis.get_major_formatter()(0.5) for each in ax.figure.findobj(type(ax)))

    scores = score(cohort(), metrics=["auc", "observed_expected"])
    assert in_percent(scores.plot(percent=True)) == [True, True]
    assert in_percent(scores.plot(kind="time", metrics=["auc", "observed_expected"], percent=True)) == [False, True]
