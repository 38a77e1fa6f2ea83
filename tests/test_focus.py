"""A reading at a chosen time quotes the estimates at that time, and changes nothing else."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr

PATIENTS = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored", unit="months")
MICE = cr.Sample(cr.datasets.hoel(), time="days", cause="cause", censored=None)
RESULTS = {
    "survival": lambda: cr.event_free_survival(PATIENTS, "sex"),
    "comparison": lambda: cr.compare_groups(PATIENTS, "sex"),
    "cox": lambda: cr.cause_specific_cox(PATIENTS, "sex").predict({"sex": ["F", "M"]}),
    "fine-gray": lambda: cr.fine_gray(PATIENTS, "sex", cause="death").predict({"sex": "F"}),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_reading_quotes_the_table_at_the_chosen_time(name):
    result = RESULTS[name]()
    before, focused = result.reading, result.focus(61)
    assert focused.reading.startswith("By 61 months") and result.reading == before
    for estimate in result.at(61)["estimate"]:
        assert f"{100 * estimate:.1f}%" in focused.reading
    pd.testing.assert_frame_equal(focused.at([12, 120]), result.at([12, 120]))


@pytest.mark.filterwarnings("ignore:There are fewer than 5")
def test_a_comparison_reads_the_chosen_cause_and_tabulates_the_chosen_time():
    comparison = cr.compare_groups(MICE, "environment")
    focused = comparison.focus(650, cause="sarcoma")
    assert "sarcoma" in focused.reading and "lymphoma" not in focused.reading and "frequent" not in focused.reading
    shown = focused.tables[focused.title]["difference"]
    assert shown.tolist() == pytest.approx(comparison.difference(650)["estimate"].tolist())


def test_grays_test_keeps_its_verdict_and_quotes_the_chosen_time_and_cause():
    test, mice = cr.gray_test(MICE, "environment"), cr.datasets.hoel()
    verdict, _, rest = test.focus(650, cause="lymphoma").reading.partition("alike. ")
    assert test.reading.startswith(verdict) and "650" in rest and "sarcoma" not in rest and "other" not in rest
    shares = ((mice["cause"] == "lymphoma") & (mice["days"] <= 650)).groupby(mice["environment"], observed=True).mean()
    assert all(f"{share:.1%}" in rest for share in shares)


def test_the_log_rank_test_reads_its_hazard_ratio_against_the_chosen_group():
    test = cr.logrank_test(PATIENTS, "sex", "death")
    ratio = cr.cause_specific_cox(PATIENTS, "C(sex, reference='M')").tidy().set_index("cause").loc["death", "estimate"]
    assert (
        f"Against sex = M, the hazard ratio over the whole follow-up is {np.exp(ratio):.2f} ("
        in test.focus("M").reading
    )
    assert test.focus("F").reading == test.reading


def test_a_time_outside_the_follow_up_is_refused():
    with pytest.raises(cr.UndefinedError, match="earlier time"):
        cr.compare_groups(PATIENTS, "sex").focus(1000)
    late = PATIENTS.landmark(24)
    for result in (cr.compare_groups(late, "sex"), cr.cause_specific_cox(late, "sex").predict({"sex": "F"})):
        with pytest.raises(cr.UndefinedError, match="later time"):
            result.focus(12)
