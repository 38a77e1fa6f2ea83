import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import crstats as cr
from crstats.inference._independence_statistic import KINDS, null_deviation, u_statistic
from tests.inference.direct import assert_near_resampled, make, random_table
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped, mice, sample_of, tables

TIMES = [np.array([4, 1, 7, 3, 9, 2, 8, 5, 6]), np.array([2, 1, 2, 3, 5, 2, 5, 4, 6])]


def kernel_mean(kind, time, marked):
    """The review's kernels, summed directly, for each row of ``marked``."""
    if kind == "left-tail":
        return kernel_mean("right-tail", -time, 1 - marked)
    label, order = marked.T, np.argsort(time)
    if kind == "right-tail":
        terms = [
            (label[a] * label[c] * ((1 - label[b]) * label[d] - label[b] * (1 - label[d])))
            * (time[a] < time[b] < time[c] < time[d])
            for a, b, c, d in itertools.combinations(order, 4)
        ]
        return np.mean(terms, axis=0)
    pairs = list(itertools.combinations(order, 2))
    if kind == "concordance":
        return np.mean([(label[j] - label[i]) * (time[i] < time[j]) for i, j in pairs], axis=0)
    later = [label[j] if time[i] < time[j] else (label[i] + label[j]) / 2 for i, j in pairs]
    return np.mean(later, axis=0) - label.mean(axis=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("marked", [[1, 0, 1, 1, 0, 0, 1, 0, 0], [0, 1, 1, 0, 1, 1, 1, 0, 1]])
def test_statistic_and_pvalues_equal_enumeration(kind, time, marked):
    arrangements = np.array([row for row in itertools.product((0, 1), repeat=9) if sum(row) == sum(marked)])
    law, observed = kernel_mean(kind, time, arrangements), kernel_mean(kind, time, np.array(marked))
    sample = make(time, np.subtract(2, marked))
    for alternative, extremity in {"greater": np.positive, "less": np.negative, "two-sided": np.abs}.items():
        exact, permuted = (
            cr.independence_test(sample, 1, kind=kind, alternative=alternative, method=method, n_resamples=4999)
            for method in ("auto", "resample")
        )
        assert (exact.method, exact.estimate) == ("exact", pytest.approx(observed))
        assert exact.pvalue == pytest.approx((extremity(law) >= extremity(observed) - 1e-12).mean())
        assert_near_resampled(permuted, exact.pvalue)
    if "tail" not in kind:
        assert exact.statistic == pytest.approx(observed / law.std())


@pytest.mark.parametrize(
    ("kind", "variance"),
    [
        ("concordance", 4 * 0.3 * 0.7 / 3),
        ("quadrant", 0.3 * 0.7 / 3),
        ("right-tail", 96 / 35 * 0.3**5 * 0.7),
        ("left-tail", 96 / 35 * 0.3 * 0.7**5),
    ],
)
def test_null_variance_tends_to_the_reviews_and_allows_for_ties(kind, variance):
    assert 100_000 * null_deviation(kind, np.ones(100_000), 30_000) ** 2 == pytest.approx(variance, rel=2e-4)
    failures = np.array([5000, 300, 900, 100, 2000, 1700])
    marked = np.random.default_rng(0).multivariate_hypergeometric(failures, 3000, 20_000)
    simulated = u_statistic(kind, failures.astype(float), marked.astype(float)).std()
    assert null_deviation(kind, failures.astype(float), 3000) == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize(("tied", "method"), [(False, "exact"), (True, "asymptotic")])
def test_concordance_is_mann_and_whitneys_test(tied, method):
    table = random_table(1, n=90, causes=3, tied=tied)
    times = table.time[table.cause == 2], table.time[table.cause.isin((1, 3))]
    expected = stats.mannwhitneyu(*times, alternative="greater", method=method, use_continuity=False).pvalue
    result = cr.independence_test(sample_of(table), 2, alternative="greater", method=method)
    assert result.pvalue == pytest.approx(expected)
    assert result.n_censor == (table.cause == 0).sum() and f"Left out {result.n_censor} censored" in result.notes[0]


def test_two_times_give_fishers_exact_test_however_many_fail():
    counts = [700, 600, 550, 650]
    sample = make([1, 1, 2, 2], [1, 2, 1, 2], counts=counts)
    expected = stats.fisher_exact(np.reshape(counts, (2, 2)), alternative="greater").pvalue
    assert cr.independence_test(sample, 1, alternative="less", method="exact").pvalue == pytest.approx(expected)
    two_sided = cr.independence_test(make([1, 1, 2, 2], [1, 2, 1, 2], counts=[70, 60, 55, 65]), 1, method="resample")
    assert_near_resampled(two_sided, stats.fisher_exact([[70, 60], [55, 65]]).pvalue)


def test_curves_by_hand():
    curves = cr.independence_test(make([1, 2, 2, 3, 4, 5], [2, 1, 2, 0, 1, 3]), 1).curves
    expected = {
        "time": [1.0, 2, 4, 5],
        "given_at_or_after": [2 / 5, 2 / 4, 1 / 2, 0],
        "given_before": [np.nan, 0, 1 / 3, 2 / 4],
    }
    pd.testing.assert_frame_equal(curves, pd.DataFrame(expected))


@given(tables(causes=3), st.sampled_from(KINDS), st.sampled_from(["auto", "resample"]))
def test_invariances(table, kind, method):
    table = pd.concat([table, pd.DataFrame({"time": range(6), "cause": [1, 2] * 3})], ignore_index=True)

    def run(table, cause=1, **options):
        result = cr.independence_test(sample_of(table, **options), cause, kind=kind, method=method, n_resamples=99)
        return pytest.approx((result.statistic, result.pvalue))

    expected = run(table).expected
    assert run(table[::-1]) == expected
    assert run(grouped(table), counts="n") == expected
    assert run(table.assign(time=np.sqrt(table["time"]) + 1)) == expected
    assert run(table.replace({"cause": {1: 7}}), 7) == expected
    assert run(table[table["cause"] > 0]) == expected


@pytest.mark.parametrize("kind", KINDS)
def test_a_cause_that_grows_likelier_is_greater(kind):
    time = np.arange(3000)
    sample = make(time, 1 + (np.random.default_rng(0).random(3000) < 0.3 + time / 7500))
    result = cr.independence_test(sample, 2, kind=kind, alternative="greater")
    assert result.method == "asymptotic" and result.pvalue < 1e-6


@pytest.mark.parametrize(
    ("time", "cause", "kind", "message"),
    [
        ([1, 2], [2, 0], "concordance", "no failure from cause 1"),
        ([1, 2], [1, 0], "concordance", "Every failure is from cause 1"),
        ([2, 2, 2, 3], [1, 2, 2, 0], "quadrant", "All failures are at one time"),
        ([1, 1, 2, 3, 3], [1, 1, 1, 2, 1], "right-tail", "3 distinct times"),
        ([1, 2, 3, 4, 5], [1, 1, 1, 2, 1], "left-tail", "1 such failure"),
    ],
)
def test_too_little_data(time, cause, kind, message):
    with pytest.raises(cr.UndefinedError, match=message):
        cr.independence_test(make(time, pd.Categorical(cause, categories=range(3))), 1, kind=kind)


@pytest.mark.parametrize(("n", "kind", "limit"), [(22, "right-tail", "20 untied"), (360, "quadrant", "350 untied")])
def test_exact_is_refused_when_too_large(n, kind, limit):
    for counts in (1, 10**10):
        with pytest.raises(cr.InputError, match=rf'{limit}.*"resample".*"asymptotic"'):
            cr.independence_test(make(range(n), [1, 2] * (n // 2), counts=[counts] * n), 1, kind=kind, method="exact")


def test_huge_counts():
    sample = make(range(6), [1, 2, 1, 1, 2, 1], counts=[10**10] * 6)
    assert np.isfinite(cr.independence_test(sample, 1, kind="right-tail").statistic)
    with pytest.raises(cr.InputError, match="permutes at most 999,999,999"):
        cr.independence_test(sample, 1, method="resample")


def test_a_rare_cause_is_not_left_to_the_normal_law():
    sample = make(range(3000), [1] * 4 + [2] * 2996)
    assert cr.independence_test(sample, 1, n_resamples=99).method == "resample"
    with pytest.warns(cr.CrstatsWarning, match="rests on 4 failures from cause 1"):
        cr.independence_test(sample, 1, method="asymptotic")


def test_the_tail_statistics_blind_spot_is_noted():
    result = cr.independence_test(mice(), "sarcoma", kind="right-tail", alternative="greater", n_resamples=199)
    assert result.pvalue > 0.05 and "barely overlap" in result.notes[-1]


def test_contract_with_awkward_labels():
    sample = sample_of({"time": range(9), "cause": AWKWARD_LABELS * 3}, censored=None)
    for label in AWKWARD_LABELS[:2]:
        assert_result_contract(cr.independence_test(sample, label))
    with pytest.raises(cr.InputError, match="Did you mean 'right-tail'"):
        cr.independence_test(sample, label, kind="right_tail")
