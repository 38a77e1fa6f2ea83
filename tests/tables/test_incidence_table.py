import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
from tests.support import assert_result_contract, sample_of, surveyed_table

MGUS = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored", unit="months")


def test_cells_reading_and_marks():
    table = cr.incidence_table(MGUS.in_units("years"), [40, 10, 30, 1], by="sex", cause="progression")
    frame = table.to_frame()
    assert [name.split(": ")[-1] for name in frame][3:] == ["1 year", "10 years", "30 years", "40 years", "p-value"]
    assert frame.iloc[0, [0, -1]].tolist() == ["progression", "0.274"]
    assert frame.iloc[1, [0, 1, 2, 4]].tolist() == ["  F", "631", "59", "7.4% (5.5–9.7)"]
    assert frame.iloc[1, 5].endswith(") [a]") and frame.iloc[1, 6] == "– [b]"
    assert "Fewer than 10" in table.footnotes[1] and "past the end" in table.footnotes[2]
    assert frame.iloc[4, 4] == str((MGUS.data.query("sex == 'F'")["months"] >= 120).sum())
    assert table.reading.startswith("By 10 years, the cumulative incidence of 'progression' is 7.4% (95% CI 5.5% to")
    assert table.reading.endswith("over all follow-up, Gray's test gives p = 0.274.")
    assert (
        table.methods == f"{cr.cumulative_incidence(MGUS, 'sex').methods} {cr.gray_test(MGUS, 'sex').methods}".strip()
    )
    assert_result_contract(table)


def test_readings_own_up_to_thin_or_absent_follow_up():
    assert "fewer than 10 are at risk" in cr.incidence_table(MGUS, 360).reading
    assert "no estimates" in cr.incidence_table(MGUS, 1000).reading


def test_no_test_unless_asked_and_possible():
    table = cr.incidence_table(MGUS, 60, by="sex", test=False)
    assert "p-value" not in table.to_frame() and "Gray" not in table.footnotes[0] + table.reading
    apart = pd.DataFrame({"time": [1, 2, 5, 6], "cause": [0, 0, 1, 1], "arm": list("aabb")})
    with pytest.warns(cr.CrstatsWarning, match="no p-values"):
        table = cr.incidence_table(sample_of(apart), 1, by="arm")
    assert "no p-values" in table.footnotes[-1]
    assert table.to_frame().iloc[1, 3] == "0.0% [a,b]"


def test_estimates_and_a_stratified_test_share_their_rows():
    rows = surveyed_table().assign(site=lambda table: (table["centre"] % 2).where(table.index > 9))
    with pytest.warns(cr.CrstatsWarning, match="Dropped 10 rows"):
        table = cr.incidence_table(sample_of(rows), 0.5, by="arm", strata="site")
    assert table.tidy()["n"][:2].sum() == 190 and table.n_dropped == 10
    assert table.tidy()["p_value"][0] == cr.gray_test(sample_of(rows[10:]), "arm", strata="site").pvalue[1]
    assert "stratified by site" in table.footnotes[0]
    assert table.footnotes[-1] == "Dropped 10 rows of 200 for a missing value in 'site'."


def test_nothing_is_estimated_before_the_first_entry():
    table = cr.incidence_table(MGUS.landmark(24), [12, 60])
    assert np.isnan(table.tidy()["estimate"][0]) and "before the first entry" in table.footnotes[1]
    assert "Landmark" in table.footnotes[-2] and "had not failed by" in table.reading


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize("design", [{"weights": "w"}, {"cluster": "centre"}, {"entry": "entry"}])
def test_sampling_is_honoured_and_the_stand_in_named(design):
    rows = surveyed_table()
    sample = sample_of(rows, **design)
    table, curves = cr.incidence_table(sample, 0.5, by="arm"), cr.cumulative_incidence(sample, "arm")
    numbers, expected = table.tidy(), curves.at(0.5).sort_values("cause", kind="stable")
    for name in ("estimate", "conf_low", "conf_high"):
        assert numbers[name].tolist() == expected[name].tolist()
    assert numbers["n_event"].sum() == (rows["cause"] > 0).sum()
    assert numbers["p_value"][::2].tolist() == cr.gray_test(sample, "arm").pvalue.tolist()
    assert "in place of Gray's" in table.footnotes[0] and "in place of Gray's" in table.reading
    assert next(iter(design.values())) in table.footnotes[0]


def test_many_groups_claim_no_pairwise_tests_and_few_clusters_are_marked():
    rows = surveyed_table(400, clusters=40)
    assert "pairs" not in cr.incidence_table(sample_of(rows.assign(arm=rows["centre"] % 3)), 0.5, by="arm").methods
    rows["time"] = np.where(rows["centre"] < 2, 2 + rows["time"], rows["time"].clip(upper=1))
    table = cr.incidence_table(sample_of(rows, cluster="centre"), [0.3, 1.5])
    assert table.to_frame().iloc[0, -1].endswith("[a]") and "Few clusters" in table.footnotes[1]
    assert table.reading.startswith("By time 0.3")


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_a_curve_that_is_stuck_at_zero_is_not_taken_for_no_events():
    # In arm a, the first subject fails from cause 2 before anybody else has entered.
    rows = pd.DataFrame({"time": range(1, 81), "cause": [2, *[1] * 79], "arm": ["a", "b"] * 40})
    sample = sample_of(rows.assign(entry=[0, *[1.5] * 79]), entry="entry")
    table = cr.incidence_table(sample, [1, 30], by="arm", test=False)
    assert table.tidy().query("group == 'a'")["estimate"].tolist() == pytest.approx([0, np.nan, 1, np.nan], nan_ok=True)
    assert table.to_frame().iloc[1, 4].startswith("–") and any("entered later" in note for note in table.footnotes)
    reading = cr.cumulative_incidence(sample, "arm").reading
    assert "unknown for arm = a" in reading and "a (no such failure" not in reading and "entered later" in reading


def test_those_who_enter_at_the_start_count_as_at_risk():
    table = cr.incidence_table(MGUS.landmark(24), [24, 60])
    assert table.tidy()["n_risk"][0] == (MGUS.data["months"] > 24).sum()
    assert not any("Fewer than" in note for note in table.footnotes)


def test_labels_reach_the_methods_and_the_figure():
    table = cr.incidence_table(MGUS, 60, by="sex", cause="death", labels={"sex": "Sex at birth"})
    assert table.methods.count("of Sex at birth") == 2 and "of sex" not in table.methods
    assert table.plot(Figure().add_subplot(), risk_table=False).get_legend().get_title().get_text() == "Sex at birth"


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_footnotes_leave_out_the_causes_that_are_not_shown():
    rows = surveyed_table()
    sample = sample_of(rows.assign(cause=rows["cause"].mask(rows.index < 2, 3)))
    for cause, doubted in ((3, True), (1, False)):
        table = cr.incidence_table(sample, 0.5, by="arm", cause=cause)
        assert any("for cause 3" in note for note in table.footnotes) == doubted
