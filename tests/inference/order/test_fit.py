import numpy as np
import pytest
from scipy import optimize, special

import crstats as cr
from crstats.core._isotonic import restrict_to_order
from crstats.inference.order import _interior_point
from crstats.inference.order._fit import ORDERINGS, fit_order, verified_gap
from validation.order_references import constraint_matrix, general_maximum


def random_tables(seed, shape, mean):
    random = np.random.RandomState(seed)
    counts = random.poisson(mean, shape).astype(float)
    table, column = np.nonzero(counts.sum(axis=1) == 0)
    counts[table, random.randint(shape[1], size=len(table)), column] = 1
    return counts


def test_the_restriction_is_isotonic_regression_over_any_leading_axes():
    curves = np.random.RandomState(0).rand(3, 2, 5, 7)
    expected = np.apply_along_axis(lambda values: optimize.isotonic_regression(values).x, -2, curves)
    assert restrict_to_order(curves) == pytest.approx(expected, abs=1e-15)
    ordered = np.sort(curves, axis=-2)
    assert np.array_equal(restrict_to_order(ordered), ordered)


def test_an_empty_cell_takes_mass():
    fit = fit_order(np.array([[[3.0, 1], [0, 4]]]), "incidence")
    assert fit.expected[0] / 8 == pytest.approx(np.array([[3 / 16, 1 / 8], [3 / 16, 1 / 2]]))
    assert (fit.for_order[0], fit.against_order[0]) == pytest.approx((1.92745, 4.15888), abs=5e-6)


def test_mass_on_empty_cells_goes_as_late_as_the_order_allows():
    fit = fit_order(np.array([[[3.0, 6], [0, 0], [0, 0]]]), "incidence")
    assert fit.expected[0] == pytest.approx(np.array([[1, 2]] * 3), abs=1e-6)


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize(("n_levels", "n_bins"), [(2, 5), (3, 3), (4, 4), (5, 2), (3, 1)])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP before SciPy 1.16
def test_the_maximum_agrees_with_a_general_optimiser(ordering, n_levels, n_bins):
    tables = random_tables(n_levels + n_bins, (8, n_levels, n_bins), 1.2)
    assert (tables == 0).any()
    for counts, expected in zip(tables, fit_order(tables, ordering).expected, strict=True):
        ours, theirs = expected / counts.sum(), general_maximum(counts, ordering)
        assert special.xlogy(counts, ours).sum() == pytest.approx(special.xlogy(counts, theirs).sum(), abs=1e-7)
        assert ours[counts > 0] == pytest.approx(theirs[counts > 0], abs=1e-5)
        assert (constraint_matrix(n_levels, n_bins, ordering) @ ours.ravel()).max() < 1e-10
        assert ours.min() >= 0 and ours.sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("shape", [(300, 3, 4), (10, 11, 10), (3, 101, 2), (3, 3, 100), (20, 21, 10)])
def test_sparse_and_lopsided_tables_converge(shape):
    lopsided = np.floor(10 ** np.random.RandomState(0).uniform(-2, 8, shape))
    tables = np.concatenate(
        [random_tables(0, shape, 0.4), random_tables(2, shape, 0.01), random_tables(1, shape, 0.4) + lopsided]
    )
    assert np.all(fit_order(tables, "incidence").error < 2e-11 * tables.sum(axis=(1, 2)))


def test_a_table_fits_alike_alone_and_in_a_batch():
    for n_levels in (2, 3):
        tables = random_tables(0, (20, n_levels, 4), 2)
        alone = [fit_order(table[None], "incidence").against_order[0] for table in tables]
        assert fit_order(tables, "incidence").against_order == pytest.approx(alone, abs=1e-9)


def test_statistics_at_the_ends_of_the_cone_are_exactly_zero():
    rising = np.array([[[1.0, 2], [2, 1], [4, 5]]])
    assert fit_order(rising, "incidence").against_order == 0
    assert fit_order(np.array([[[9.0, 9], [4, 4], [2, 2]]]), "incidence").for_order == 0


def test_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(_interior_point, "_MOST_STEPS", 3)
    with pytest.raises(cr.ConvergenceError, match="upper bound"):
        cr.ordered_lr_test(cr.datasets.aids_trial())


@pytest.mark.parametrize(
    ("expected", "multipliers", "fault"),
    [
        ([[1.5, 1], [0, 4]], [1, 0], "order holds"),  # what the paper's formula gives
        ([[1.5, 1], [1.5, -1e-3 + 4]], [1, 0], "upper bound"),
        ([[-1, 1], [1.5, 4]], [1, 0], "probability is negative"),
        ([[1.5, 1], [1.5, 4]], [1.1, -0.1], "multiplier is negative"),
        ([[1.5, 1], [1.5, 4]], [1.1, 0], "empty cell"),
    ],
)
def test_each_optimality_condition_can_fail(expected, multipliers, fault):
    with pytest.raises(cr.ConvergenceError, match=fault):
        verified_gap(np.array([[[3.0, 1], [0, 4]]]), np.array([expected], float), np.array([[multipliers]], float))
