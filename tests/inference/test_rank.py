import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import crstats as cr
from crstats.inference._rank_scores import NAMED_SCORES, WHOLE_SCORES
from crstats.inference._rank_statistic import rank_batch
from tests.inference.direct import all_flips, assert_near_resampled, batch_arrays, make, random_table, with_survival
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped, mice, sample_of, tables

ALL_SCORES = (*NAMED_SCORES, np.sqrt)


def kernel_sums(time, first):
    """The review's U-statistics, unscaled, for untied times: (4), (13), (15), (19) and (7)."""
    n = len(time)
    pairs = [sorted(pair, key=time.__getitem__) for pair in itertools.combinations(range(n), 2)]
    psi = [sum((2 * first[j] - 1) for j in range(n) if time[j] <= t) / n for t in time]
    delta = sum(psi[x] - psi[y] for x, y in pairs) / n**2
    return {
        "sign": sum(first),
        "wilcoxon": sum(1 - first[i] for i in range(n) for j in range(n) if time[j] <= time[i]),
        "early": sum(1 - first[earlier] for earlier, _ in pairs),
        "late": sum(first[later] for _, later in pairs),
        "middle": (n * (n * n - 1) / 6 - n**3 * delta) / 2,
    }


@pytest.mark.parametrize("time", [[4, 1, 7, 3, 9, 2, 8, 5], [2, 1, 2, 3, 5, 2, 5, 4]])
def test_u_statistics_equal_their_kernels_averaged_over_ways_to_break_ties(time):
    first = [1, 0, 0, 1, 0, 1, 1, 0]
    groups = [np.flatnonzero(np.equal(time, t)) for t in np.unique(time)]
    orders = itertools.product(*map(itertools.permutations, groups))
    expected = pd.DataFrame([kernel_sums(np.argsort(np.concatenate(order)), first) for order in orders]).mean()
    # As in V, a tie counts in full for early scores.
    expected["early"] = sum(1 - first[i] for i, j in itertools.permutations(range(8), 2) if time[i] <= time[j])
    sample = make(time, np.subtract(2, first))
    for scores, cause in {"sign": 0, "wilcoxon": 1, "early": 1, "late": 0, "middle": 0}.items():
        assert cr.rank_test(sample, (1, 2), scores=scores).score_sums[cause] == pytest.approx(expected[scores])


@pytest.mark.parametrize("scores", ALL_SCORES)
@pytest.mark.parametrize(("censored", "tied"), [(False, False), (False, True), (True, True)])
def test_pvalues_equal_enumeration(scores, censored, tied):
    table = random_table(7, n=14, causes=3, censored=censored, tied=tied)
    flips = all_flips(table["cause"].to_numpy())
    at_time = table["time"].to_numpy()[:, None] == np.unique(table["time"])
    failures = np.array([(flips == cause) @ at_time.astype(float) for cause in (1, 2, 3)])
    at_risk = at_time.sum(axis=0)[::-1].cumsum()[::-1].astype(float)
    z = rank_batch(*with_survival(at_risk, failures), scores=scores, alternative="less")[0]
    assert (z.mean(), z.var()) == pytest.approx((0, 1))
    for alternative, extremity in {"less": np.positive, "greater": np.negative, "two-sided": np.abs}.items():
        exact, flipped = (
            cr.rank_test(sample_of(table), (1, 2), scores=scores, alternative=alternative, method=method)
            for method in ("exact", "resample")
        )
        assert exact.pvalue == pytest.approx((extremity(z) >= extremity(exact.statistic) - 1e-12).mean())
        assert_near_resampled(flipped, exact.pvalue)


def test_sign_and_wilcoxon_are_scipys_tests():
    table = random_table(8, n=45, censored=False)
    signed = table.time * (2 * table.cause - 3)
    for method in ("exact", "asymptotic"):
        theirs = stats.wilcoxon(signed, alternative="greater", method="approx" if method == "asymptotic" else method)
        ours = cr.rank_test(sample_of(table), (1, 2), scores="wilcoxon", alternative="less", method=method)
        assert ours.pvalue == pytest.approx(theirs.pvalue)
    huge = cr.rank_test(make([1, 2, 3], [1, 0, 2], counts=[10**9, 5, 10**9 + 10**6]), (1, 2), alternative="less")
    assert (huge.method, huge.pvalue) == ("exact", pytest.approx(stats.binom.cdf(10**9, 2 * 10**9 + 10**6, 0.5), abs=0))


def test_auto_and_the_limits_of_exact():
    def method(n, scores, censored=False, **options):
        sample = sample_of(random_table(0, n=n, censored=censored))
        return cr.rank_test(sample, (1, 2), scores=scores, n_resamples=9, **options).method

    assert {method(60, scores) for scores in WHOLE_SCORES} == {method(5000, "sign", True)} == {"exact"}
    assert method(60, "savage") == method(60, "early", True) == method(2000, "middle") == "resample"
    assert method(2002, "middle") == "asymptotic"
    for n, scores, limit in ((418, "middle", "410"), (2200, "late", "2,100"), (41, "savage", "40 failures, not 41")):
        with pytest.raises(cr.InputError, match=rf'{limit}.*"resample".*"asymptotic"'):
            method(n, scores, method="exact")
    with pytest.raises(cr.InputError, match="over the limit"):
        cr.rank_test(make([1, 2], [1, 2], counts=[10**12, 10**11]), (1, 2), scores="middle", method="exact")


@given(tables(causes=3), st.sampled_from(NAMED_SCORES))
def test_invariances(table, scores):
    table = pd.concat([table, pd.DataFrame({"time": [0, 6], "cause": [1, 2]})], ignore_index=True)

    def run(table, causes=(1, 2), alternative="less", **options):
        result = cr.rank_test(
            sample_of(table, **options), causes, scores=scores, alternative=alternative, n_resamples=99
        )
        return pytest.approx((result.statistic * (1 if alternative == "less" else -1), result.pvalue))

    expected = run(table).expected
    assert run(table[::-1]) == expected
    assert run(grouped(table), counts="n") == expected
    assert run(table.assign(time=np.sqrt(table["time"]) + 1)) == expected
    assert run(table.replace({"cause": {1: 7}}), (7, 2)) == expected
    assert run(table, (2, 1), "greater") == expected


@pytest.mark.filterwarnings("ignore:The asymptotic p-value rests on")
@pytest.mark.parametrize("scores", ALL_SCORES)
def test_batch_equals_the_public_function(scores):
    batch = [random_table(seed, n=200, causes=3, censored=seed % 2) for seed in range(4)]
    arrays = batch_arrays([*batch, batch[0].assign(cause=3)])
    for standardize in (True, False):
        options = {"scores": scores, "alternative": "greater", "standardize": standardize, "method": "asymptotic"}
        results = [cr.rank_test(sample_of(table), (1, 2), **options) for table in batch]
        expected = [*((result.statistic, result.pvalue) for result in results), (np.nan, np.nan)]
        np.testing.assert_allclose(np.transpose(rank_batch(*arrays, **options)), expected, atol=1e-12)


def test_batch_finds_the_exact_law():
    batch = [random_table(seed, censored=False) for seed in range(3)]
    pvalues = rank_batch(*batch_arrays(batch), scores="middle", alternative="two-sided", method="auto")[1]
    assert list(pvalues) == [cr.rank_test(sample_of(table), (1, 2), scores="middle").pvalue for table in batch]


@pytest.mark.parametrize("scores", ALL_SCORES)
@pytest.mark.parametrize(
    ("time", "cause"),
    [([1], [2]), ([1, 2], [2, 0]), ([3] * 5, [1, 2, 2, 2, 2]), ([3] * 5, [1, 2, 2, 0, 3]), ([0, 1, 2], [2, 2, 2])],
)
def test_little_data_gives_a_number_or_a_reason(scores, time, cause):
    sample = make(time, pd.Categorical(cause, categories=range(4)))
    try:
        result = cr.rank_test(sample, (1, 2), scores=scores)
    except cr.UndefinedError as error:
        assert scores in ("wilcoxon", "early", "late", "middle", "savage", np.sqrt)  # those that start or end at 0
        assert 'scores are all 0, so there is nothing to test. Use scores="sign"' in str(error)
    else:
        assert result.pvalue <= 1 and np.isfinite(result.statistic)
        assert result.tidy().notna().all(axis=None) or "V has no interval" in result.notes[-1]


def test_no_failures_and_few_failures():
    with pytest.raises(cr.UndefinedError, match="no failure from cause 1 or cause 2"):
        cr.rank_test(make([1, 2], pd.Categorical([0, 3], categories=range(4))), (1, 2))
    with pytest.warns(cr.CrstatsWarning, match="rests on 3 failures, and"):
        cr.rank_test(make([1, 2, 3], [1, 2, 2]), (1, 2), method="asymptotic")


def test_an_emptied_risk_set_is_reported():
    sample = make([1, 3, 4, 5, 6], [1, 2, 2, 1, 2], entry=[0, 2, 2, 2, 2])
    with pytest.warns(cr.CrstatsWarning, match="all at risk fail at time 1"):
        cr.rank_test(sample, (1, 2), scores="early")
    with pytest.raises(cr.UndefinedError, match="survival estimate is 0"):
        cr.rank_test(sample, (1, 2), scores="late")
    assert cr.rank_test(sample, (1, 2)).notes == ()


def test_printed_k_says_when_it_misleads():
    options = {"scores": "middle", "standardize": False, "method": "asymptotic"}
    short = make([*range(100), 100], [1, 2] * 50 + [0], counts=[1] * 100 + [400])
    with pytest.warns(cr.CrstatsWarning, match="reverses its direction"):
        cr.rank_test(short, (1, 2), **options)
    longer = make([*range(100), 100], [1, 2] * 50 + [0], counts=[1] * 100 + [10])
    assert "p-value is too large" in cr.rank_test(longer, (1, 2), **options).notes[0]
    assert "changes only" in cr.rank_test(mice(), ("sarcoma", "lymphoma"), standardize=False).notes[0]


def test_negative_scores_do_not_claim_a_smaller_risk():
    sample = make(range(12), [1] * 11 + [2])
    result = cr.rank_test(sample, (1, 2), scores=np.log, alternative="less")
    assert result.pvalue < 0.05 and "is below" not in result.reading and "orders neither" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scores": "wilcox"}, "Did you mean 'wilcoxon'"),
        ({"scores": [1, 2, 3]}, "scores="),
        ({"scores": np.ones(3)}, "scores="),
        ({"confidence_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.rank_test(mice(), ("sarcoma", "lymphoma"), **options)


@pytest.mark.parametrize("scores", ["early", lambda u: u])
def test_contract_with_awkward_labels(scores):
    sample = sample_of({"time": range(9), "cause": AWKWARD_LABELS * 3}, censored=None)
    result = cr.rank_test(sample, AWKWARD_LABELS[:2], scores=scores)
    assert_result_contract(result)
    assert result.plot(Figure().add_subplot()).lines[-1].get_ydata()[0] == pytest.approx(result.statistic)
