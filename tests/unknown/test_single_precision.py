"""Large data fit the shares in single precision, unless that could cost digits that matter."""

import numpy as np
import pytest

import crstats as cr
from crstats.core import _share_fit
from tests.unknown.support import hidden_table, sample_of
from tests.unknown.test_unknown_errors import limited, tables_of

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")


@pytest.fixture
def treat_as_large(monkeypatch):
    """Returns the list of the precisions in which fits then succeed."""
    precisions, fit = [], _share_fit._fit

    def noting(pool, basis, *others):
        fitted = fit(pool, basis, *others)
        precisions.append(basis.matrix.dtype.name)
        return fitted

    def switch():
        monkeypatch.setattr(_share_fit, "_fit", noting)
        monkeypatch.setattr(_share_fit, "_ROWS_FOR_SINGLE_PRECISION", 1000)
        monkeypatch.setattr("crstats.core._ridge_logistic._ROWS_FOR_PILOT", 1000)
        monkeypatch.setattr("crstats.core._ridge_logistic._PILOT_STRIDE", 2)
        monkeypatch.setattr("crstats._blocks._BLOCK", 2000)
        return precisions

    return switch


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w", "cluster": "centre"}, {"unknown": {5: None, 6: [1, 3]}, "entry": "entry"}]
)
def test_single_precision_keeps_five_digits(options, treat_as_large):
    table = hidden_table(9000, three=True)
    table = limited(table) if "unknown" in options else table

    def analyse():
        sample = sample_of(table, **options)
        tests = cr.supremum_test(sample, (1, 2), n_resamples=99), cr.rank_test(sample, (1, 3), n_resamples=99)
        found = [each[["estimate", "std_error"]] for each in tables_of(sample).values()]
        return *np.vstack(found).T, [test.statistic for test in tests]

    estimates, errors, statistics = analyse()
    precisions = treat_as_large()
    single = analyse()
    assert set(precisions) == {"float32"}
    assert (np.abs(single[0] - estimates) < 1e-4 * errors).all()
    np.testing.assert_allclose(single[1], errors, rtol=1e-5)
    np.testing.assert_allclose(single[2], statistics, atol=1e-4)


AWKWARD = {
    "nearly the same terms": lambda table: table.assign(extra=table["marker"] + 1e-4 * table["x"]),
    "a term that decides the cause": lambda table: table.assign(extra=(table["true"] == 1) & (table["x"] > 0)),
    "a level that is always known": lambda table: table.assign(extra=(table["cause"] != 5) & (table["x"] > 0)),
}


@pytest.mark.parametrize("design", AWKWARD)
def test_an_awkward_model_is_left_to_double_precision(design, treat_as_large):
    table = AWKWARD[design](hidden_table(9000))

    def analyse():
        return cr.cumulative_incidence(sample_of(table, "marker + extra"), "arm").at(0.8)[["estimate", "std_error"]]

    expected = analyse()
    precisions = treat_as_large()
    np.testing.assert_allclose(analyse(), expected, rtol=1e-5)
    assert precisions == ["float64"]


def test_a_level_that_is_never_known_is_still_refused(treat_as_large):
    table = hidden_table(9000).assign(extra=lambda each: (each["cause"] == 5) & (each["x"] > 0))
    treat_as_large()
    with pytest.raises(cr.UndefinedError, match="No failure with a known cause is like those"):
        cr.cumulative_incidence(sample_of(table, "marker + extra"))
