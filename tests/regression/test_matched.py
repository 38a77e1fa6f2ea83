"""Small strata, very uneven clusters, and strata whose follow-up differs, in all the methods that share their rules."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import crstats as cr
from crstats.core._entry_checks import censoring_differs, entry_differs
from crstats.core._small_strata import small_strata
from crstats.data._rows import Rows
from crstats.data._sample import cohort_of
from tests.support import sample_of, surveyed_table
from validation.simulations.rates_matched import DESIGNS, centres, cluster_trial, late_centres, matched

quiet = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")


def drawn(design, *given, **options):
    return design(np.random.default_rng(1), *given, **options)


def test_in_pairs_the_robust_logrank_test_is_the_sign_test():
    table = drawn(matched, 60).assign(w=2.0)
    first = table.loc[table.groupby("set")["time"].idxmin()].query("cause == 1")
    test = cr.logrank_test(sample_of(table, weights="w"), "arm", 1, strata="set")
    assert test.statistic == pytest.approx((2 * first["arm"].sum() - len(first)) ** 2 / len(first))
    assert "the 60 strata took the place of the subjects" in test.methods and "within strata, under" in test.methods


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        (drawn(matched, 80), {"weights": "w"}),
        (drawn(matched, 80, late=0.3), {"entry": "entry"}),
        (drawn(cluster_trial, [8] * 40), {"cluster": "centre"}),
        (drawn(matched, 80).assign(n=np.arange(160) % 3 + 1), {"counts": "n", "weights": "w"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*censoring differs")  # the copies of a row are censored together
def test_small_strata_give_the_errors_of_the_strata_as_clusters(table, roles):
    def numbers(sample):
        fit = cr.fine_gray(sample, "arm", cause=1, strata="set")
        gray = cr.gray_test(sample, "arm", strata="set")
        return (fit, gray), [*fit.tidy()["std_error"], *fit.check_proportionality().statistic, *gray.statistic]

    (results, found), (_, wanted) = (numbers(sample_of(table, **roles | more)) for more in ({}, {"cluster": "set"}))
    assert_allclose(found, wanted, rtol=1e-9)
    assert all("strata took the place of the" in each.methods for each in results)


@pytest.mark.parametrize(
    ("table", "roles", "words"),
    [
        (drawn(cluster_trial, [8] * 40), {"cluster": "centre"}, "2 clusters each.*p-values allow for that"),
        (drawn(matched, 80).assign(n=np.arange(160) % 3 + 1), {"counts": "n"}, "4 subjects each.*too small. Give"),
    ],
)
def test_cox_keeps_its_errors_and_warns_but_its_check_sums_by_stratum(table, roles, words):
    def fit(**more):
        return cr.cause_specific_cox(sample_of(table, **roles | more), "arm", causes=1, strata="set", robust=True)

    with pytest.warns(cr.CrstatsWarning, match=words):
        by_unit = fit()
    by_set = fit(cluster="set")
    assert by_unit.tidy()["std_error"][0] < 0.9 * by_set.tidy()["std_error"][0]
    assert_frame_equal(by_unit.check_proportionality().tidy(), by_set.check_proportionality().tidy())


def test_a_few_small_strata_each_take_a_degree_of_freedom():
    table = drawn(cluster_trial, [10] * 32, per_set=4)
    test = cr.logrank_test(sample_of(table, cluster="centre"), "arm", 1, strata="set")
    left = 32 - 8 - 1  # as in a regression of the clusters on their strata and arms
    assert test.pvalue == pytest.approx(stats.f.sf(left * test.statistic / (32 - test.statistic), 1, left))
    assert "degree of freedom that each" in test.methods
    with pytest.warns(cr.CrstatsWarning, match="12 strata hold about 8 subjects.*Merge strata"):
        cr.fine_gray(sample_of(drawn(matched, 12, 8)), "arm", cause=1, strata="set")


def test_the_rule_spares_large_strata_and_never_makes_a_huge_unit():
    def rule(sizes, cluster=None):
        n = sum(sizes)
        return small_strata(Rows(np.ones(n), np.ones(n, int), np.arange(n), cluster=cluster), np.cumsum([0, *sizes]))

    assert rule([10] * 30) is None and rule([1] * 200 + [30] * 3) is None and rule([9] * 30).summed
    assert rule([2] * 30, np.arange(60) // 2) is None and rule([8] * 30, np.arange(240) % 8) is None
    assert not rule([500] + [2] * 100).summed
    with pytest.warns(cr.CrstatsWarning, match="robust errors by cluster are too small"):
        crossed = drawn(matched).assign(centre=np.arange(300) % 41)
        cr.logrank_test(sample_of(crossed, cluster="centre"), "arm", strata="set")


def test_one_huge_cluster_widens_every_law_and_warns():
    sample, effective = sample_of(drawn(cluster_trial, [400] + [12] * 39), cluster="centre"), 868**2 / 165_616
    results = []
    for call in (
        lambda: cr.cause_specific_cox(sample, "arm", causes=1),
        lambda: cr.fine_gray(sample, "arm", cause=1),
        lambda: cr.logrank_test(sample, "arm", 1),
        lambda: cr.gray_test(sample, "arm"),
    ):
        with pytest.warns(cr.CrstatsWarning, match="40 clusters are so uneven that they count as 4.5"):
            results.append(call().tidy().iloc[0])
    squares = [row["statistic"] ** 2 for row in results[:2]]
    squares += [39 * row["statistic"] / (40 - row["statistic"]) for row in results[2:]]
    least = stats.f.sf(np.array(squares) * (effective - 1) / effective, 1, effective - 1)
    found = np.array([row["p_value"] for row in results])
    assert (found >= least - 1e-12).all()
    assert_allclose(found[2:], least[2:])


def test_gray_gives_large_cells_their_own_censoring_and_doubts_unlike_pooled_ones():
    def gray(table):
        return cr.gray_test(sample_of(table, weights="w"), "arm", strata="set")

    assert "with a group's small strata pooled" in gray(drawn(centres, 60)).methods
    with pytest.warns(cr.CrstatsWarning, match="censoring differs between the strata of 'set'"):
        assert "had to be pooled, so these results are unreliable" in gray(drawn(centres, 20)).reading
    assert "unreliable" not in gray(drawn(centres, 20, unlike=False)).reading
    assert not gray(drawn(centres, 20).replace({"cause": {2: 1}})).notes  # nobody is carried on
    with pytest.warns(cr.CrstatsWarning, match="entry differs between the strata"):
        cr.gray_test(sample_of(drawn(late_centres, 30), entry="entry"), "arm", strata="set")


def test_entry_is_checked_in_any_number_of_strata():
    with pytest.warns(cr.CrstatsWarning, match="entry varies with 'set'"):
        fit = cr.fine_gray(sample_of(drawn(late_centres, 30), entry="entry"), "arm", cause=1, strata="set")
    assert "delayed entry may bias" in fit.reading
    cr.fine_gray(sample_of(drawn(late_centres, 30, unlike=False), entry="entry"), "arm", cause=1, strata="set")


def test_the_test_of_strata_works_within_groups_and_takes_no_split_for_an_event():
    table = drawn(late_centres, 30)
    rows = cohort_of(sample_of(table, entry="entry", weights="w")).rows
    strata, none = table["set"].to_numpy()[rows.position], np.zeros(len(rows), int)
    assert entry_differs(rows, strata, none) and not entry_differs(rows, strata, strata % 2)
    assert entry_differs(replace(rows, weight=10 * rows.weight), strata, none)

    table = drawn(matched, 40, 30).assign(id=np.arange(1200))
    cut = table.query("set % 2 == 1 and time > 0.1")
    table.loc[cut.index, "entry"] = 0.1
    table = pd.concat([table, cut.assign(time=0.1, cause=0)], ignore_index=True)
    rows = cohort_of(sample_of(table, entry="entry", id="id")).rows
    given = rows, table["set"].to_numpy()[rows.position], np.zeros(len(rows), int)
    assert not censoring_differs(*given) and not entry_differs(*given)


def test_the_note_of_a_late_start_is_about_the_test():
    table = drawn(matched, 2, 300).assign(
        entry=lambda d: 0.05 + d["entry"] + 0.02 * d["set"] + np.arange(600) % 7 / 1e3
    )
    table.loc[::9, "entry"] += 0.2
    test = cr.gray_test(sample_of(table.query("entry < time"), entry="entry"), "arm", strata="set")
    when = "time 0.05 to 0.07, by group and stratum"
    assert test.notes == (f"The test compares subjects who have not failed by the earliest entry ({when}).",)


@quiet
def test_a_ratio_without_limits_is_still_read_and_weighted_counts_are_explained():
    table = drawn(cluster_trial, [20] * 12)
    table["arm"] = np.where(table["centre"] == 0, 2, table["arm"])
    reading = cr.logrank_test(sample_of(table, cluster="centre"), "arm").reading
    ratio = cr.cause_specific_cox(sample_of(table.assign(cause=1 * (table["cause"] > 0))), "C(arm)").hazard_ratios
    assert f"{ratio['hazard_ratio'][1]:.2f} (no limits)" in reading and "nan" not in reading
    assert "observed and expected are weighted" in str(cr.logrank_test(sample_of(table, weights="w"), "arm"))


def test_r_objects_name_the_weights_and_clusters():
    sample = sample_of(drawn(cluster_trial, [10] * 20), weights="w", cluster="centre")
    assert "(weights = w, cluster = centre)." in cr.gray_test(sample, "arm")._r_value().value[0].value["data.name"]
    call = cr.fine_gray(sample, "arm", cause=1)._r_value().value["call"]
    assert call.arguments == {"terms": "arm", "cause": "1", "weights": "w", "cluster": "centre"}


@pytest.mark.r
@quiet
def test_r_agrees_when_it_gets_small_strata_as_clusters():
    sample = sample_of(drawn(matched, 40), weights="w")
    for result in (
        cr.compare_with_r(sample, "arm", strata="set"),
        cr.compare_with_r(sample, strata="set", formula="arm", cause=1),
    ):
        assert result.agrees and "as its clusters, here and in R" in " ".join(result.notes), result


def test_the_simulation_runs():
    assert all(design.trial(np.random.default_rng(0)) for design in DESIGNS)


def test_the_check_of_a_term_given_by_few_clusters_warns():
    table = surveyed_table(300, clusters=15).assign(region=lambda table: table["centre"] % 2)
    fit = cr.cause_specific_cox(sample_of(table, cluster="centre"), "x + region")
    with pytest.warns(cr.CrstatsWarning, match="how the effect of 'region' changes"):
        fit.check_proportionality()
