import numpy as np
from scipy import stats

from crstats.nulls._sign_flips import deal_causes, flip_signs

FAILURES = np.array([1.0, 2, 1, 7, 64, 65, 1, 1000])


def assert_binomial(draws, n, p):
    values = np.arange(n + 1)
    gap = np.abs(np.searchsorted(np.sort(draws), values, side="right") / len(draws) - stats.binom.cdf(values, n, p))
    assert gap.max() < 2 / np.sqrt(len(draws))  # Kolmogorov's 99.9% bound


def test_each_time_tosses_its_own_fair_coins():
    step = np.arange(1.0, 9)
    excess = flip_signs(lambda moves: moves, step, FAILURES, 20_000, 0) / step
    for column, count in zip(excess.T, FAILURES, strict=True):
        assert_binomial((column + count) / 2, count, 0.5)
    assert np.abs(np.corrcoef(excess.T) - np.eye(8)).max() < 0.03


def test_causes_are_dealt_uniformly():
    dealt = deal_causes(lambda causes: np.stack(list(causes), axis=1), FAILURES, 3, 20_000, 0)
    assert (dealt.sum(axis=1) == FAILURES).all()
    for cause in range(3):
        for time, count in enumerate(FAILURES):
            assert_binomial(dealt[:, cause, time], count, 1 / 3)


def test_threads_do_not_change_the_draws(monkeypatch):
    draws = []
    for threads in ("1", "3"):
        monkeypatch.setenv("CRSTATS_THREADS", threads)
        draws.append(flip_signs(lambda moves: moves.sum(axis=1), np.arange(500.0), np.ones(500), 2000, 5))
    np.testing.assert_array_equal(*draws)
