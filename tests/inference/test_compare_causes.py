import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from statsmodels.stats.multitest import multipletests

import crstats as cr
from crstats.inference._pvalues import adjusted_pvalues
from tests.inference.direct import assert_near_resampled, life_table, make, random_table, sample_from
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped, mice, sample_of, tables


def test_statistic_and_pvalue_equal_enumeration():
    table = pd.DataFrame({"time": [1, 2, 2, 2, 3, 4, 5, 5, 6, 7], "cause": [1, 1, 1, 0, 4, 1, 2, 1, 3, 0]})
    life, compared = life_table(table), table[table.cause.isin((1, 2, 3))]
    step = np.sqrt(life.survival / life.at_risk).to_numpy()
    at_time = (compared.time.to_numpy()[:, None] == life.time.to_numpy()) * step

    def distance(labels):
        paths = np.cumsum([(labels == cause) @ at_time for cause in (1, 2, 3)], axis=-1)
        # The squared distance from the average is the sum over pairs of squared gaps, over the number of causes.
        gaps = sum((first - second) ** 2 for first, second in itertools.combinations(paths, 2))
        return np.sqrt(gaps.max(axis=-1) / (at_time**2).sum())

    observed, law = (
        distance(compared.cause.to_numpy()),
        distance(np.array(list(itertools.product((1, 2, 3), repeat=7)))),
    )
    result = cr.compare_causes(sample_of(table), [1, 2, 3])
    assert result.statistic == pytest.approx(observed)
    assert_near_resampled(result, (law >= observed - 1e-12).mean())


def test_limit_law_is_near_the_resampled_law():
    sample = sample_from(random_table(0, n=1500, causes=4))
    limit, resampled = (cr.compare_causes(sample, method=way, n_resamples=1999) for way in ("asymptotic", "resample"))
    assert 0.05 < limit.pvalue < 0.95
    assert limit.pvalue == pytest.approx(resampled.pvalue, abs=0.04)


@pytest.mark.parametrize("method", ["auto", "exact", "resample", "asymptotic"])
def test_two_causes_give_the_supremum_test(method):
    sample = sample_from(random_table(1, n=60, causes=3, censored=False))
    ours, expected = cr.compare_causes(sample, [3, 1], method=method), cr.supremum_test(sample, (3, 1), method=method)
    assert (ours.statistic, ours.pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    assert ours.method == expected.method


def test_pairs_are_supremum_tests_with_holms_adjustment():
    sample = mice(None)
    pairs = cr.compare_causes(sample).pairs
    for row in pairs.itertuples():
        test = cr.supremum_test(sample, (row.first, row.second))
        assert (row.statistic, row.p_value, row.time) == pytest.approx((test.statistic, test.pvalue, test.peak_time))
    assert pairs["greater"].tolist() == ["lymphoma", "other", "other"]
    least, middle, most = np.sort(pairs["p_value"])
    assert np.sort(pairs["adj_p_value"]) == pytest.approx(np.maximum.accumulate([3 * least, 2 * middle, most]))


@given(tables(causes=3))
def test_invariances(table):
    def run(table, causes=None, **options):
        result = cr.compare_causes(sample_of(table, **options), causes, n_resamples=99, rng=np.random.default_rng(3))
        return pytest.approx([result.statistic, result.pvalue, *np.sort(result.pairs["adj_p_value"])])

    expected = run(table).expected
    assert run(table[::-1]) == expected
    assert run(grouped(table), counts="n") == expected
    assert run(table.assign(time=np.sqrt(table["time"]) + 1)) == expected
    assert run(table.replace({"cause": {1: 7}})) == expected
    assert run(table, [3, 1, 2]) == expected


@pytest.mark.parametrize("adjust", ["holm", "bonferroni"])
def test_adjustment_is_that_of_statsmodels_and_skips_missing_values(adjust):
    pvalues = [0.04, 0.011, 0.3, 0.01, 0.04]
    expected = np.insert(multipletests(pvalues, method=adjust)[1], 2, np.nan)
    assert adjusted_pvalues(np.insert(pvalues, 2, np.nan), adjust) == pytest.approx(expected, nan_ok=True)


def test_causes_without_failures(tmp_path):
    result = cr.compare_causes(make([1, 2], pd.Categorical([3, 0], categories=range(4))))
    assert (result.pvalue, result.n_event, result.notes) == (
        1,
        (0, 0, 1),
        ("There is no failure from cause 1 or cause 2.",),
    )
    assert result.pairs["p_value"].tolist() == [1, 1, 1] and result.pairs["greater"].tolist() == [None, 3, 3]
    assert_result_contract(result)
    result.to_rds(tmp_path / "result.rds")
    assert (tmp_path / "result.rds").stat().st_size > 0


def test_all_times_tied_is_the_multinomial_test():
    result = cr.compare_causes(make([5] * 6, [1, 1, 1, 1, 2, 3]))
    # A largest count of 4 or more out of 6, or two counts of 3.
    assert_near_resampled(result, (3 * (15 * 4 + 6 * 2 + 1) + 3 * 20) / 3**6)


def test_warnings():
    sample = make([*range(60), 60, 61], [1] * 60 + [2, 3])
    with pytest.warns(cr.CrstatsWarning, match="For 1 pair the asymptotic"):
        cr.compare_causes(sample, method="asymptotic")
    with pytest.warns(cr.CrstatsWarning, match="19 resamples are too few"):
        cr.compare_causes(sample, method="resample", n_resamples=19)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (make([1, 2], [1, 0]), {}, "at least two causes"),
        (make([1, 2], [1, 2]), {"causes": [1]}, "at least two causes"),
        (make([1, 2], [1, 2]), {"causes": [1, 1]}, "twice"),
        (make([1, 2, 3], [1, 2, 3]), {"method": "exact"}, 'limited to 2 causes.*"resample"'),
        (make(range(510), [*range(1, 52)] * 10), {}, "at most 50 causes"),
        (make([1], pd.Categorical([0], categories=range(3))), {}, "nothing to compare"),
    ],
)
def test_bad_input(sample, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.compare_causes(sample, **options)


def test_contract_with_awkward_labels():
    assert_result_contract(cr.compare_causes(sample_of({"time": range(9), "cause": AWKWARD_LABELS * 3}, censored=None)))


@pytest.mark.r
def test_r_gets_the_pairs():
    result = cr.compare_causes(mice(None), n_resamples=99)
    assert list(result.to_r().rx2("pairs").rx2("adj.p.value")) == result.pairs["adj_p_value"].tolist()


@pytest.mark.filterwarnings("ignore:99 resamples are too few")
def test_among_many_causes_a_pair_takes_the_limit_law_unless_its_failures_are_few():
    rng = np.random.default_rng(0)
    cause = rng.permutation(np.repeat(np.arange(12), [100, 150, *[30] * 8, 4, 4]))
    sample = sample_of(pd.DataFrame({"time": rng.exponential(size=len(cause)), "cause": cause}))
    pairs = cr.compare_causes(sample, n_resamples=99).pairs.set_index(["first", "second"])
    assert pairs.loc[(1, 2), "p_value"] == cr.supremum_test(sample, (1, 2), method="asymptotic").pvalue
    assert pairs.loc[(1, 2), "adj_p_value"] < 1e-10
    assert pairs.loc[(10, 11), "method"] == "resample"
    assert set(cr.compare_causes(sample, list(range(1, 11)), n_resamples=99).pairs["method"]) == {"resample"}
    assert set(cr.compare_causes(sample, method="resample", n_resamples=99).pairs["method"]) == {"resample"}
