"""The robust score test that stands in for Gray's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crstats as cr
from crstats.core._grouped import group_tables
from crstats.data._sample import cohort_of
from crstats.data._selection import select
from crstats.inference.gray._of_curves import tests_of_curves as of_curves
from tests.regression.fine_gray.direct import Weighted, paths_of
from tests.support import assert_result_contract, in_each_weight, sample_of, sandwich, surveyed_table

ROLES = {"weights": "w", "cluster": "centre", "entry": "entry"}


def cohort(n=120, tied=True):
    table = surveyed_table(n, 40, seed=2, tied=tied).assign(site=np.arange(n) // 7 % 2, three=np.arange(n) % 3)
    return table.assign(z=1 * (table["arm"] == "new"), cell=lambda rows: 2 * rows["site"] + rows["z"])


@pytest.mark.parametrize(
    ("roles", "strata", "curves", "rho"),
    [
        (["weights"], None, "z", 0),
        (["entry"], None, "z", 1),
        (["weights", "cluster"], "site", "cell", -0.5),
        (["weights", "cluster", "entry"], "site", "z", 0),  # too small for curves of entry in each cell
    ],
)
def test_it_is_the_score_over_its_numerical_derivative(roles, strata, curves, rho):
    table = cohort()
    w = table["w"].to_numpy() if "weights" in roles else np.ones(len(table))
    options = {"strata": strata, "groups": curves, "entry": "entry" * ("entry" in roles), "geskus": True}
    direct = Weighted(table, paths_of(table, "z"), **options)
    hazard = pd.Series(direct.step(w, direct.at_risk(w), np.zeros(1))[2]).groupby(direct.slot_stratum)
    direct.z = direct.z * hazard.transform(lambda h: (1 - h).cumprod().shift(fill_value=1)).to_numpy()[:, None] ** rho

    def score(weights):
        return direct.step(weights, direct.at_risk(weights), np.zeros(1))[0][0]

    variance = sandwich(in_each_weight(score, w), table["centre"] if "cluster" in roles else None)
    for scale in (1, 10):
        sample = sample_of(table.assign(w=table["w"] * scale), **{role: ROLES[role] for role in roles})
        test = cr.gray_test(sample, "arm", strata=strata, rho=rho)
        assert_allclose(test.statistic[1], score(w) ** 2 / variance, rtol=1e-6)
    assert ("strata pooled" in test.methods) == (bool(strata) and curves == "z")


def test_its_score_is_grays():
    table = cohort(300).assign(centre=np.arange(300))
    own, robust = (cr.gray_test(sample_of(table, cluster=each), "three", strata="site") for each in (None, "centre"))
    for first, second in zip(own._verdicts, robust._verdicts, strict=True):
        assert_allclose(first.scores.score, second.scores.score, rtol=1e-9)
    assert robust.robust and not own.robust


def test_pairs_and_figures_hold_the_test_of_their_own_rows():
    table = cohort(400)
    sample = sample_of(table, **ROLES)
    alone = cr.gray_test(sample_of(table.query("three != 1"), **ROLES), "three")
    pairs = cr.gray_test(sample, "three").pairs.query("first == 0 and second == 2")
    assert_allclose(pairs["p_value"], alone.pvalue)
    assert pairs["n_event"].tolist() == [len(table.query(f"three != 1 and cause == {cause}")) for cause in (1, 2)]
    selected, (groups,), _ = select(cohort_of(sample), by="three")
    printed = of_curves(group_tables(selected, groups), [2, 0], [0, 1], "aalen")
    assert_allclose([each.pvalue for each in printed], alone.pvalue)
    assert printed[0].caption("relapse").startswith("Robust score test, relapse: p")


def test_it_says_that_it_stands_in():
    test = cr.gray_test(sample_of(cohort(400), **ROLES), "three", rho=1, adjust="bonferroni")
    assert_result_contract(test)
    assert "in place of Gray's" in test.title and "stands in for Gray's" in test.reading
    for phrase in ("stood in for Gray's", "Geskus, 2011", "within clusters", "power 1", "Bonferroni", "40 clusters"):
        assert phrase in test.methods
    plain = cr.gray_test(sample_of(cohort(400)), "arm", strata="site", variance="greenwood")
    assert plain.methods == (
        "The cumulative incidence of each cause was compared between the groups of arm, within strata of site, by "
        "Gray's test (Gray, 1988), with a variance corrected for ties between causes."
    )


def test_split_rows_change_nothing_but_a_change_of_group_is_refused():
    table = cohort(200).reset_index(names="id")
    middle = (table["entry"] + table["time"]) / 2
    rows = pd.concat([table.assign(time=middle, cause=0), table.assign(entry=middle)], ignore_index=True)
    roles = {"weights": "w", "entry": "entry", "id": "id"}
    assert_frame_equal(*(cr.gray_test(sample_of(each, **roles), "arm").tidy() for each in (table, rows)))
    rows.loc[0, "three"] += 1
    with pytest.raises(cr.InputError, match=r"change their 'three'.*logrank_test"):
        cr.gray_test(sample_of(rows, **roles), "three")


def test_groups_without_a_common_origin_warn():
    table = cohort(600, tied=False).assign(entry=lambda rows: 0.3 * rows["z"]).query("entry < time")
    sample = sample_of(table, entry="entry", unit="years")
    with pytest.warns(cr.CrstatsWarning, match=r"'new' is first seen at 0.3 years.*landmark\(0.3\)"):
        cr.gray_test(sample, "arm")
    assert not cr.gray_test(sample.landmark(0.3), "arm").robust


def test_origins_are_checked_within_large_strata_and_late_entry_gives_no_direction():
    table = cohort(1000, tied=False).assign(entry=lambda rows: 0.3 * rows["z"] * rows["site"]).query("entry < time")
    with pytest.warns(cr.CrstatsWarning, match="'new in stratum 1' is first seen"):
        cr.gray_test(sample_of(table, entry="entry"), "arm", strata="site")
    on_time, late = (cr.gray_test(sample_of(cohort(1000), weights="w", entry=each), "arm") for each in (None, "entry"))
    assert late.pvalue[1] < 0.05 and "higher for" not in late.reading and "higher for arm = old" in on_time.reading


def test_a_wipe_out_before_most_enter_leaves_no_test():
    table = cohort().assign(time=lambda rows: rows["time"] + 2, entry=2.0)
    table.loc[0, ["entry", "time", "cause"]] = 0, 1, 2
    with pytest.warns(cr.CrstatsWarning) as caught:
        assert np.isnan(cr.gray_test(sample_of(table, entry="entry"), "arm").pvalue[1])
    assert any("undefined for cause 1, all who are at risk" in str(each.message) for each in caught)
