import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from crstats._resampling import map_on_threads, resample, resampled_pvalue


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


def test_blas_has_one_thread_meanwhile_and_gets_its_own_back_even_after_an_error():
    blas = ThreadpoolController().select(user_api="blas")

    def blas_threads(_=None):
        return min((library["num_threads"] for library in blas.info()), default=1)

    with blas.limit(limits=2):
        before = blas_threads()
        assert list(map_on_threads(blas_threads, range(3))) == [1, 1, 1]
        with pytest.raises(ZeroDivisionError):
            list(map_on_threads(lambda item: 1 / item, range(3)))
        assert blas_threads() == before
