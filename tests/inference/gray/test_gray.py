import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crstats as cr
from crstats.core import _grouped
from crstats.data import _group_tables
from crstats.inference.gray import _covariance
from crstats.inference.gray import _scores as _gray_scores
from crstats.r.objects._session import call_r
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, grouped, sample_of, tables
from validation.simulations.rates_incidence import design_rates, draw


def trial(n=240, n_groups=3, step=0.0, seed=0):
    rows = pd.DataFrame(draw(np.random.default_rng(seed), n, step=step))
    return rows.assign(arm=np.arange(n) % n_groups, site=np.arange(n) // 7 % 2)


def direct_statistic(rows, rho, greenwood):
    """Gray's formulas for cause 1, one time after another."""
    times = np.unique(rows["time"])
    parts = [part for _, part in rows.groupby("arm")]
    at_risk = np.array([[(part["time"] >= t).sum() for part in parts] for t in times])
    own, other = (
        np.array([[((part["time"] == t) & (part["cause"] == cause)).sum() for part in parts] for t in times])
        for cause in (1, 2)
    )

    def over(top, bottom):
        return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0)

    after = np.cumprod(1 - over(own + other, at_risk), axis=0)
    before = np.vstack([np.ones(len(parts)), after[:-1]])
    jumps, size = over(before * own, at_risk), over(at_risk, before)
    exposed = size * (1 - np.cumsum(jumps, axis=0) + jumps)
    rise = own.sum(axis=1) / size.sum(axis=1)
    free = 1 - np.cumsum(rise)
    weight = (free + rise) ** rho
    score = weight @ (own - own.sum(axis=1, keepdims=True) * exposed / exposed.sum(axis=1, keepdims=True))
    a = np.array([w * (np.diag(h) - np.outer(h, h) / h.sum()) for w, h in zip(weight, size, strict=True)])
    covariance = 0
    for t in range(len(times)):
        r = np.tensordot((rise / (free + rise))[t + 1 :], a[t + 1 :], 1)
        e = over(free[t], after[t])
        first, second = a[t] + (1 - e) * r, -e * r
        ties = 1 - over(max(own[t].sum() - 1, 0), size[t].sum() * before[t] - 1)
        covariance += first * ties * over(rise[t], size[t]) @ first.T
        ties = 1 - over(np.maximum(other[t] - 1, 0), at_risk[t] - 1)
        covariance += second * ties * over(before[t] ** 2 * other[t], at_risk[t] ** 2) @ second.T
        cross = first * over(-rise[t] * before[t] * other[t], at_risk[t] * (at_risk[t] - 1)) @ second.T
        covariance += greenwood * (cross + cross.T)
    return score[1:] @ np.linalg.solve(covariance[1:, 1:], score[1:])


@pytest.mark.parametrize("variance", ["aalen", "greenwood"])
@pytest.mark.parametrize(("step", "rho"), [(0.0, 0), (0.1, 1), (0.5, -1)])
@pytest.mark.parametrize("block", [1, 5, 1000])
@pytest.mark.parametrize("few_groups", [3, 4])
@pytest.mark.parametrize("on_grid", [True, False])
def test_equals_the_direct_formulas_whatever_the_blocks(variance, step, rho, block, few_groups, on_grid, monkeypatch):
    monkeypatch.setattr(_group_tables, "_SMALL_GRID", 10**9 * on_grid)
    monkeypatch.setattr(_group_tables, "_ROWS_PER_CELL", 1000)
    monkeypatch.setattr(_covariance, "_FEW_GROUPS", few_groups)
    monkeypatch.setattr(_covariance, "_TIMES_PER_PRODUCT", 7)
    monkeypatch.setattr(_gray_scores, "_LEAST_BLOCK", block)
    monkeypatch.setattr(_gray_scores, "_NUMBERS_PER_BLOCK", 2 * block)
    monkeypatch.setattr(_gray_scores, "_NUMBERS_AT_ONCE", block)
    monkeypatch.setattr(_grouped, "_TIMES_WORTH_THREADS", block)
    rows = trial(100, 4, step, seed=5)
    rows = rows[(rows["arm"] != 1) | (rows["time"] < 1.2)]  # one group ends early
    tables = {arm: sample_of(part)._cohort.risk_table for arm, part in rows.groupby("arm")}
    scores = _gray_scores.GrayScorer([tables], range(4)).scores(0, rho, variance)
    assert scores.statistic == pytest.approx(direct_statistic(rows, rho, variance == "greenwood"), rel=1e-11)
    assert cr.gray_test(sample_of(rows), "arm", rho=rho, variance=variance).statistic[1] == scores.statistic


@pytest.mark.filterwarnings("ignore:The p-value for")
@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("few_groups", [2, 3])
def test_a_group_that_has_left_before_a_cause_strikes_makes_only_its_test_undefined(on_grid, few_groups, monkeypatch):
    monkeypatch.setattr(_group_tables, "_SMALL_GRID", 10**9 * on_grid)
    monkeypatch.setattr(_covariance, "_FEW_GROUPS", few_groups)
    for name in ("_LEAST_BLOCK", "_NUMBERS_PER_BLOCK", "_NUMBERS_AT_ONCE"):
        monkeypatch.setattr(_gray_scores, name, 20)
    rows = trial(300, 5, seed=2).assign(arm=lambda rows: np.minimum(rows["arm"], 2))
    rows.loc[rows["time"] < 0.5, "cause"] %= 2
    rows = rows[(rows["arm"] < 2) | (rows["time"] < 0.5)]
    rows = pd.concat([rows, *[rows[rows["arm"] == 2]] * 3], ignore_index=True)  # the largest at the start
    with pytest.warns(cr.CrstatsWarning, match="undefined for cause 2"):
        statistic = cr.gray_test(sample_of(rows), "arm").statistic
    assert statistic[1] == pytest.approx(direct_statistic(rows, 0, False), rel=1e-11)
    assert np.isnan(statistic[2])


@pytest.mark.filterwarnings("ignore:The p-value for")
def test_a_tiny_group_beside_a_huge_one_keeps_its_digits():
    rows = pd.DataFrame({"time": [1, 2, 3, 4, 2, 4], "cause": [1, 2, 1, 0, 1, 0], "arm": [0, 0, 0, 0, 1, 1]})
    found = [
        cr.gray_test(sample_of(rows.assign(n=[size] * 4 + [20, 20]), counts="n"), "arm").statistic[2]
        for size in (10**10, 10**12)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-7)


def test_pairs_are_separate_tests_with_holms_adjustment():
    rows = trial()
    rows["time"] *= 1 + 3 * (rows["arm"] == 2)
    pairs = cr.gray_test(sample_of(rows), "arm", strata="site", rho=1).pairs.query("cause == 2")
    alone = [cr.gray_test(sample_of(rows[rows["arm"] != out]), "arm", strata="site", rho=1) for out in (2, 1, 0)]
    assert pairs[["first", "second"]].to_numpy().tolist() == [[0, 1], [0, 2], [1, 2]]
    assert_allclose(pairs["p_value"], [test.pvalue[2] for test in alone])
    assert pairs["greater"].tolist()[1:] == [0, 1]
    assert pairs["n_event"].tolist() == [((rows["arm"] != out) & (rows["cause"] == 2)).sum() for out in (2, 1, 0)]
    assert list(pairs.columns[1:]) == list(cr.compare_causes(sample_of(rows), method="asymptotic").pairs.columns[:7])
    ordered = pairs.sort_values("p_value")
    assert_allclose(ordered["adj_p_value"], np.maximum.accumulate(ordered["p_value"] * [3, 2, 1]))
    for adjust, factor in (("bonferroni", 3), ("none", 1)):
        pairs = cr.gray_test(sample_of(rows), "arm", adjust=adjust).pairs
        assert_allclose(pairs["adj_p_value"], np.minimum(1, factor * pairs["p_value"]))


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@given(tables(min_rows=12))
def test_row_order_counts_labels_and_units_change_nothing(table):
    anchors = pd.DataFrame({"time": [1, 1, 1, 13, 13, 13], "cause": [1, 1, 2, 0, 0, 0]})
    table = pd.concat([anchors, table]).assign(arm=lambda rows: np.arange(len(rows)) % 3)

    def result(rows, **options):
        return cr.gray_test(sample_of(rows, **options), "arm").tidy()

    expected = result(table)
    assert_frame_equal(result(table[::-1]), expected)
    assert_frame_equal(result(grouped(table), counts="n"), expected)
    assert_frame_equal(result(table.assign(time=np.sqrt(table["time"]), arm=-table["arm"])), expected, rtol=1e-9)


def test_text_labels_that_look_like_codes_keep_their_meaning():
    rows = trial()
    renamed = rows.assign(cause=np.array(["1", "0", "censored"])[rows["cause"]])
    test = cr.gray_test(sample_of(renamed, censored="1"), "arm")
    assert test.causes == (0, "censored")
    assert_allclose(test.pvalue, cr.gray_test(sample_of(rows), "arm").pvalue)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cause": 0}, {}, "All rows are censored"),
        ({"arm": "a"}, {}, "only one group, 'a'"),
        ({}, {"strata": "arm"}, "each stratum holds a single group"),
        ({}, {"by": None}, "name their column"),
        ({}, {"by": "cause"}, "is the outcome"),
        ({}, {"rho": np.nan}, "finite number"),
        ({}, {"adjust": "Holm"}, "Did you mean 'holm'"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.gray_test(sample_of(trial().assign(**change)), **{"by": "arm"} | options)


def test_a_singular_variance_names_the_group():
    rows = pd.concat([trial(), pd.DataFrame({"time": [0], "cause": 0, "arm": 9})])
    with pytest.raises(cr.UndefinedError, match="singular because nobody in group 9 is at risk"):
        cr.gray_test(sample_of(rows), "arm")
    rows.iloc[0, :2] = 0, 1
    with pytest.warns(cr.CrstatsWarning) as caught:
        test = cr.gray_test(sample_of(rows), "arm")
    assert "undefined for cause 2, its variance is singular" in str(caught[0].message)
    assert test.pvalue.isna().tolist() == [False, True]
    assert test.pairs.query("cause == 2")["adj_p_value"].isna().sum() == 3


def test_entry_before_every_failure_is_no_delay():
    rows = trial().assign(time=lambda rows: rows["time"] + 1, entry=np.linspace(0, 1, 240))
    assert_frame_equal(*(cr.gray_test(sample_of(rows, entry=entry), "arm").tidy() for entry in ("entry", None)))


def test_a_small_pvalue_that_cannot_be_trusted_warns():
    coarse = trial(1000, 2, step=1.0)
    coarse.loc[coarse.index[:300:2], "cause"] = 1
    with pytest.warns(cr.CrstatsWarning, match='variance="greenwood" gives p'):
        cr.gray_test(sample_of(coarse), "arm")
    assert not cr.gray_test(sample_of(coarse), "arm", variance="greenwood").notes
    sparse = pd.concat([trial(), pd.DataFrame({"time": [0.05, 0.1], "cause": 1, "arm": 9})])
    with pytest.warns(cr.CrstatsWarning, match="expects only"):
        test = cr.gray_test(sample_of(sparse), "arm")
    with pytest.warns(cr.CrstatsWarning, match="rows 2, 4, 5 of .pairs"):
        assert len(test.pairs) == 12


def test_a_sample_gives_the_same_after_other_groupings():
    rows = trial()
    sample = sample_of(rows)
    for by in ("arm", "arm", "site", ["site", "arm"], "arm"):
        assert_frame_equal(cr.gray_test(sample, by).tidy(), cr.gray_test(sample_of(rows), by).tidy())
    merged = sample.merge_causes({1: [1, 2]})
    alone = sample_of(rows.assign(cause=rows["cause"].clip(upper=1)))
    assert_frame_equal(cr.gray_test(merged, "arm").tidy(), cr.gray_test(alone, "arm").tidy())


def test_level():
    for rate in design_rates("2 groups of 30, unequal censoring", 250):
        assert_rate(rate.hits, rate.trials, 0.05)


def test_contract():
    rows, labels = trial(), np.array(AWKWARD_LABELS)
    rows = rows.assign(cause=labels[rows["cause"]], arm=labels[rows["arm"]])
    assert_result_contract(cr.gray_test(sample_of(rows, censored=labels[2]), "arm", strata="site"))


@pytest.mark.r
def test_r_reads_one_htest_per_cause(tmp_path):
    rows = trial()
    cr.gray_test(sample_of(rows), "arm", strata="site").to_rds(tmp_path / "gray.rds")
    check = """function(path, d) {
        tests <- readRDS(path)
        own <- cmprsk::cuminc(d$time, d$cause, d$arm, d$site)$Tests
        list(ours = sapply(tests, `[[`, "p.value"), own = own[, "pv"], text = capture.output(tests[["2"]]))
    }"""
    found = call_r(check, str(tmp_path / "gray.rds"), rows)
    assert_allclose(found["ours"], found["own"], rtol=1e-10)
    assert "df = 2, p-value = " in " ".join(found["text"])
