import numpy as np
import pytest

from crstats._resampling import resample, resampled_pvalue


def test_outcome_does_not_depend_on_the_threads(monkeypatch):
    outcomes = []
    for threads in ("1", "3"):
        monkeypatch.setenv("CRSTATS_THREADS", threads)
        outcomes.append(np.concatenate(resample(lambda rng, size: rng.random(size), 50, width=40_000, rng=5)))
    np.testing.assert_array_equal(*outcomes)
    assert len(set(outcomes[0])) == 50


def test_pvalue_counts_values_equal_but_for_rounding():
    assert resampled_pvalue(0.1 + 0.2, np.array([0.3, 0.1, 0.5]))[0] == 3 / 4


def test_nan_never_passes_for_a_small_pvalue():
    with pytest.raises(FloatingPointError):
        resampled_pvalue(np.nan, np.ones(99))
