import numpy as np
import pandas as pd
import pytest

import crstats as cr
from crstats.r import _live_check
from tests.display.layout import assert_readable
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped, sample_of, surveyed_table
from validation.against_r import versus_cuminc
from validation.simulations.rates_incidence import draw


def rows(**options):
    table = pd.DataFrame(draw(np.random.default_rng(0), 200, step=0.1, **options))
    return table.assign(arm=np.resize(AWKWARD_LABELS, 200), site=np.arange(200) // 50, dose=np.arange(200) % 5)


def test_a_missing_quantity_disagrees_and_an_error_in_r_is_not_counted():
    answers = [("a", {"x": 1, "y": 1}, {"x": 1, "y": None}), ("b", {"x": 1.5, "y": 2}, {"x": 1, "y": 2, "z": 0})]
    table = _live_check.difference_table(answers, dict.fromkeys("xyz", 0.1))
    found = table[["quantity", "worst_case", "largest_difference", "cases", "agrees"]].to_numpy().tolist()
    assert found == [["x", "b", 0.5, 2, False], ["y", "b", 0, 1, True], ["z", "b", np.inf, 1, False]]


@pytest.mark.parametrize("options", [{"formula": "dose"}, {"cause": 1}, {"strata": "site"}])
def test_incomplete_requests(options):
    with pytest.raises(cr.InputError, match=r"formula= and cause=|by="):
        cr.compare_with_r(sample_of(rows()), **options)


@pytest.mark.r
def test_a_users_data_with_counts_time_zero_and_an_unused_cause():
    table = rows().assign(time=lambda table: (table["time"] - 0.1).round(1))
    table = grouped(table).assign(cause=lambda table: pd.Categorical(table["cause"], [0, 7, 2, 1]))
    result = cr.compare_with_r(
        sample_of(table, counts="n"), "arm", strata="site", rho=1, formula="dose + arm", cause=1, censoring_groups="arm"
    )
    assert result.agrees and len(result.tidy()) == 8, result
    assert "cmprsk" in result.versions
    assert_result_contract(result)


@pytest.mark.r
def test_delayed_entry_goes_to_survfit():
    result = cr.compare_with_r(sample_of(rows(late=True), entry="entry"), "arm")
    assert result.agrees and result.tidy()["quantity"].tolist() == ["incidence", "number at risk"]


@pytest.mark.r
def test_a_wrong_number_is_caught(monkeypatch):
    monkeypatch.setattr(_live_check, "gray_test", lambda sample, by, **options: cr.gray_test(sample, by, rho=1e-6))
    result = cr.compare_with_r(sample_of(rows()), "arm")
    assert not result.agrees and "differ beyond the tolerance in Gray statistic" in result.reading


@pytest.mark.r
def test_an_error_in_r_is_reported():
    sample = cr.Sample(versus_cuminc.random_case(236).table.dropna(), time="time", cause="status")
    with pytest.warns(cr.CrstatsWarning, match="cuminc stops with an error"):
        result = cr.compare_with_r(sample, "group", strata="stratum")
    assert result.agrees and len(result.tidy()) == 3


@pytest.mark.r
def test_a_missing_r_package_says_what_to_install():
    with pytest.raises(cr.DependencyError, match=r"install.packages\(c\('absent'\)\)"):
        _live_check.r_versions(["cmprsk", "absent"])


def cohort(tied):
    return surveyed_table(120, 12, tied=tied).assign(site=np.arange(120) // 7 % 2, n=np.arange(120) % 2 + 1)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize(
    ("roles", "tied"),
    [
        ({"weights": "w", "counts": "n"}, True),
        ({"cluster": "centre"}, False),
        ({"weights": "w", "cluster": "centre", "entry": "entry"}, True),
    ],
)
def test_weights_and_clusters_go_to_survival(roles, tied):
    result = cr.compare_with_r(sample_of(cohort(tied), **roles), "arm", strata="site", formula="x + arm", cause=1)
    assert result.agrees and len(result.tidy()) == 8, result
    assert {"Cox coefficients", "robust Cox covariance"} <= set(result.tidy()["quantity"])
    assert "stands in for it is not compared" in str(result) and any("R cannot check" in note for note in result.notes)
    assert ("few clusters, so limits" in " ".join(result.notes)) == ("cluster" in roles)
    assert_readable(result.plot(title="Check").figure)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize("entry", [None, "entry"])
def test_without_groups_the_strata_are_the_fits(entry, monkeypatch):
    sample, options = sample_of(cohort(False), entry=entry), {"formula": "x", "cause": 1, "censoring_groups": "arm"}
    result = cr.compare_with_r(sample, strata="site", **options)
    assert result.agrees and "Fine–Gray coefficients" in result.methods, result
    monkeypatch.setattr(cr.FineGrayFit, "coefficients", cr.fine_gray(sample, **options).coefficients)
    assert (
        "differ beyond the tolerance in Fine–Gray coef" in cr.compare_with_r(sample, strata="site", **options).reading
    )
