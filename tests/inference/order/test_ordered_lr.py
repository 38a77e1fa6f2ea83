import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import special, stats

import crstats as cr
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, grouped, mice, sample_of, tables
from validation.order_references import general_maximum
from validation.simulations.rates_order import lr_levels

MICE_COUNTS = [[15, 6, 6, 8, 2, 2], [18, 7, 4, 18, 12, 1]]


def example_1(**options):
    sample = mice(None).merge_causes({"cancer": ["lymphoma", "sarcoma"]})
    return cr.ordered_lr_test(sample, ["other", "cancer"], breaks=[350, 450, 550, 650, 750], **options)


def numbers(test):
    return [test.for_order.statistic, test.for_order.pvalue, test.against_order.statistic, test.against_order.pvalue]


@pytest.mark.parametrize(
    ("ordering", "expected", "weights"),
    [
        ("incidence", [12.96456, 0.02556, 0, 1], [0.27736, 0.45329, 0.21783, 0.04648, 0.0048, 0.00023, 0]),
        (
            "subsurvival",
            [12.62476, 0.02307, 0.3398, 0.61801],
            [0.16122, 0.37579, 0.31544, 0.1221, 0.02326, 0.00212, 7e-5],
        ),
        ("hazard", [12.22205, 0.01022, 0.74251, 0.79705], stats.binom.pmf(range(7), 6, 0.5)),
    ],
)
def test_example_1(ordering, expected, weights):
    test = example_1(ordering=ordering)
    assert test.counts.to_numpy().tolist() == MICE_COUNTS
    assert numbers(test) == pytest.approx(expected, abs=5e-6)
    assert test.weights == pytest.approx(weights, abs=5e-6)
    assert numbers(cr.ordered_lr_test(MICE_COUNTS, ordering=ordering)) == numbers(test)
    assert "depends on the bins" in repr(test)


def test_example_2():
    test = cr.ordered_lr_test(cr.datasets.aids_trial())
    assert numbers(test) == pytest.approx([0.89588, 0.87993, 0.13343, 0.8557], abs=5e-6)
    assert test.weights == pytest.approx([0.0514, 0.23249, 0.36051, 0.25325, 0.08723, 0.01426, 0.00087], abs=5e-6)
    table_2 = [[0.1111, 0.1333, 0.0889], [0.1458, 0.1042, 0.0833], [0.1667, 0.0952, 0.0714]]
    assert test.restricted.to_numpy() == pytest.approx(np.array(table_2), abs=5e-5)
    assert test.unrestricted.loc["medium"].tolist() == pytest.approx([7 / 45, 5 / 45, 4 / 45])
    assert test.equal.to_numpy() == pytest.approx(np.array([[19, 15, 11]] * 3) / 135)


def test_least_favourable_pvalues_and_the_joint_law():
    test = example_1(ordering="subsurvival")
    support, doubt = test.for_order, test.against_order
    against = np.append(0, stats.chi2.sf(doubt.statistic, range(1, 7)))
    towards = np.append(stats.chi2.sf(support.statistic, range(6, 0, -1)), 0)
    assert support.least_favourable_pvalue == pytest.approx(towards[:2].mean())
    assert doubt.least_favourable_pvalue == pytest.approx(stats.binom.pmf(range(7), 6, 0.5) @ against)
    assert test.joint_tail() == pytest.approx(test.weights @ (towards * against))
    assert (test.joint_tail(against_order=0), test.joint_tail(0)) == pytest.approx((support.pvalue, doubt.pvalue))
    with pytest.raises(cr.InputError, match="for_order=-1"):
        test.joint_tail(-1)

    three = cr.ordered_lr_test(cr.datasets.aids_trial()).against_order
    weights = (np.polynomial.Polynomial([1 / 6, 1 / 2, 1 / 3]) ** 3).coef
    assert three.least_favourable_pvalue == pytest.approx(weights[1:] @ stats.chi2.sf(three.statistic, range(1, 7)))


def test_one_bin_of_two_causes_is_the_sign_test():
    assert cr.ordered_lr_test([[3], [11]]).for_order.pvalue == pytest.approx(stats.binom.cdf(3, 14, 0.5))
    assert cr.ordered_lr_test([[300], [0]]).against_order.pvalue == pytest.approx(0.5**300, rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP before SciPy 1.16
def test_exact_and_resampled_pvalues_match_a_listing_of_all_labels():
    def statistics(counts):
        best = special.xlogy(counts, general_maximum(counts, "incidence")).sum()
        equal, free = (special.xlogy(counts, p / counts.sum()).sum() for p in (counts.mean(axis=0), counts))
        return np.array([best - equal, free - best])

    counts = np.array([[1.0, 0], [0, 1], [1, 2]])
    labellings = np.eye(3)[list(itertools.product(range(3), repeat=5))]
    listed = np.stack([labellings[:, :2].sum(axis=1), labellings[:, 2:].sum(axis=1)], axis=2)
    distinct, ways = np.unique(listed, axis=0, return_counts=True)
    expected = ways @ (np.array([statistics(table) for table in distinct]) >= statistics(counts) - 1e-6) / 3**5
    exact, resampled = cr.ordered_lr_test(counts), cr.ordered_lr_test(counts, method="resample", n_resamples=1999)
    assert exact.tidy()["method"].tolist() == ["exact"] * 2 and exact.for_order.monte_carlo_error is None
    assert exact.tidy()["p_value"].tolist() == pytest.approx(expected)
    assert np.all(abs(resampled.tidy()["p_value"] - expected) < 4 * resampled.tidy()["monte_carlo_error"])


def test_sparse_tables_are_resampled_or_warned_of():
    counts = [[1, 0, 2, 0, 1, 0, 1], [2, 3, 1, 2, 2, 4, 2]]
    resampled = cr.ordered_lr_test(counts).for_order
    with pytest.warns(cr.CrstatsWarning, match="sparse"):
        asymptotic = cr.ordered_lr_test(counts, method="asymptotic").for_order
    assert (resampled.method, resampled.n_resamples) == ("resample", 9999)
    assert resampled.asymptotic_pvalue == asymptotic.pvalue != resampled.pvalue


def test_many_constraints_report_their_monte_carlo_error():
    counts = np.random.RandomState(0).poisson(100, (11, 10))
    test = cr.ordered_lr_test(counts, n_resamples=60)
    assert test.for_order.method == "asymptotic" and 0 < test.for_order.monte_carlo_error < 0.05
    assert len(test.weights) == len(test.weight_errors) == 101 and "60 projections" in repr(test)
    steep = cr.ordered_lr_test(np.outer([100, 200, 300], np.ones(7)), n_resamples=20)
    assert any("few simulated projections" in note for note in steep.notes)
    with pytest.raises(cr.InputError, match=r"limit is 200. Use fewer bins \(at most 100\)"):
        cr.ordered_lr_test(np.ones((3, 101)))


def test_bins_are_closed_on_the_left_and_empty_ones_dropped():
    sample = sample_of({"time": [0, 1, 2, 2, 7, 8, 9], "cause": [1, 2, 1, 2, 2, 0, 3]})
    test = cr.ordered_lr_test(sample, [1, 2], breaks=[2, 3, 5])
    assert test.counts.to_dict("list") == {"[0, 2)": [1, 1], "[2, 3)": [1, 1], "[5, ∞)": [0, 1]}
    assert all(text in " ".join(test.notes) for text in ("'[3, 5)'", "1 censored row", "1 failure from causes outside"))
    with pytest.warns(cr.CrstatsWarning, match="unit of breaks"):
        cr.ordered_lr_test(sample, [1, 2], breaks=[365])


@pytest.mark.parametrize(
    ("n", "bins", "totals"),
    [(12, 3, [4] * 3), (100, None, [20] * 5), (24, None, [12] * 2), (6, None, [6]), (4, 10**9, [1] * 4)],
)
def test_a_number_of_bins_shares_the_failures_evenly(n, bins, totals):
    sample = sample_of({"time": np.arange(n) ** 2, "cause": [1, 2] * (n // 2)})
    test = cr.ordered_lr_test(sample, [1, 2], bins=bins)
    assert test.counts.sum().tolist() == totals
    assert numbers(cr.ordered_lr_test(sample, [1, 2], breaks=test.breaks)) == numbers(test)


def test_tied_times_stay_in_one_bin():
    sample = sample_of({"time": [1] * 8 + [2, 3], "cause": [1, 2] * 5})
    assert cr.ordered_lr_test(sample, [1, 2], bins=3).counts.sum().tolist() == [8, 2]


def test_a_mark_gives_the_test_of_its_table():
    counts = cr.datasets.aids_trial().to_numpy()
    rows = pd.DataFrame(itertools.product([0, 1 / 3, 1], [1, 5, 30]), columns=["mark", "time"])
    rows = rows.assign(cause=1, n=counts.ravel())
    rows.loc[9] = [np.nan, 4, 0, 20]
    sample = sample_of(rows, counts="n")
    for options in ({"mark_breaks": [1 / 3, 2 / 3]}, {"mark_bins": 3}):
        test = cr.ordered_lr_test(sample, breaks=[5, 20], mark="mark", **options)
        assert numbers(test) == numbers(cr.ordered_lr_test(counts)) and test.n_dropped == 0
    assert test.order == ("(-∞, 0.333333)", "[0.333333, 0.666667)", "[0.666667, ∞)")
    falling = cr.ordered_lr_test(sample, "decreasing", breaks=[5, 20], mark="mark", mark_bins=3)
    assert numbers(falling) == numbers(cr.ordered_lr_test(cr.datasets.aids_trial(), ["high", "medium", "low"]))

    rows.loc[9, "cause"] = 1
    with pytest.warns(cr.CrstatsWarning, match="missing value in 'mark'"):
        assert cr.ordered_lr_test(sample_of(rows, counts="n"), mark="mark", mark_bins=3).n_dropped == 1


def test_selection_that_can_break_the_order_is_warned_of():
    with pytest.warns(cr.CrstatsWarning, match="Censoring can break"):
        cr.ordered_lr_test(mice(), ["lymphoma", "sarcoma"], ordering="subsurvival")
    late = sample_of({"start": [0, 1, 2], "time": [3, 4, 5], "cause": [1, 2, 2]}, entry="start", censored=None)
    with pytest.warns(cr.CrstatsWarning, match="Delayed entry can break"):
        cr.ordered_lr_test(late, [1, 2])
    assert "entry is delayed" in cr.ordered_lr_test(late, [1, 2], ordering="hazard").notes[0]


def test_crossing_curves_are_not_read_as_support():
    test = cr.ordered_lr_test(mice(), ["lymphoma", "sarcoma"])
    assert test.for_order.pvalue < 0.001 and "cannot be read as support" in test.reading
    assert "does not prove equality" in cr.ordered_lr_test(cr.datasets.aids_trial()).reading


@given(tables(causes=3, max_rows=25))
def test_row_order_labels_time_scale_and_counts_change_nothing(table):
    options = {"bins": 3, "method": "resample", "n_resamples": 19}
    expected = cr.ordered_lr_test(sample_of(table), [3, 1, 2], **options).tidy()
    changed = grouped(table.assign(time=table["time"] ** 2 / 7, cause=table["cause"].map(dict(enumerate("-zyx")))))
    sample = sample_of(changed[::-1], counts="n", censored="-" if (table["cause"] == 0).any() else None)
    pd.testing.assert_frame_equal(cr.ordered_lr_test(sample, list("xzy"), **options).tidy(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": None}, "at least two causes"),
        ({"order": {"lymphoma", "sarcoma"}}, "smallest first"),
        ({"order": ["lymphoma", "other"]}, "marks censoring"),
        ({"breaks": 4}, "bins=4"),
        ({"breaks": [5, 5]}, "rise strictly"),
        ({"breaks": [-1]}, "negative"),
        ({"breaks": [1, np.inf]}, "inner cut points"),
        ({"breaks": ["a"]}, "list of numbers"),
        ({"breaks": [400], "bins": 2}, "not both"),
        ({"bins": 0}, "at least 1"),
        ({"ordering": "hazards"}, "Did you mean 'hazard'"),
        ({"method": "exact"}, "method='resample'"),
        ({"mark_bins": 3}, "needs mark="),
        ({"mark": "days", "mark_bins": 3}, "'increasing'"),
        ({"order": None, "mark": "days"}, "either mark_breaks"),
        ({"order": None, "mark": "days", "mark_bins": 10**9}, "fewer levels"),
        ({"order": None, "mark": "environment", "mark_bins": 2}, "not a number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.ordered_lr_test(mice(), **{"order": ["lymphoma", "sarcoma"], **options})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[1, 2]], {}, "two rows"),
        ([[1, 2], [3]], {}, "only counts"),
        ([[1, 2], [0.5, 1]], {}, "row 2, column 1"),
        ([[1, np.nan], [1, 1]], {}, "row 1, column 2"),
        ([[0, 0], [0, 0]], {}, "Every count"),
        ([[1, 2], [3, 4]], {"breaks": [1]}, "binned already"),
        ([[1], [2], [3]], {"order": [1, 2]}, "each of the rows"),
        (pd.DataFrame({"time": [3, 4], "cause": [1, 2]}), {}, "like raw data"),
        (pd.DataFrame([[1], [2]], ["a", "a"]), {}, "repeat a label"),
        (pd.crosstab(pd.Series(["a", "b"]), pd.Series([1, 2]), margins=True), {}, "Remove the margins"),
        (cr.datasets.aids_trial(), {"order": ["low", "mediun", "high"]}, "Did you mean 'medium'"),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.ordered_lr_test(table, **options)


@pytest.mark.parametrize("ordering", ["incidence", "subsurvival", "hazard"])
def test_result_contract(ordering, tmp_path):
    table = pd.DataFrame(cr.datasets.aids_trial().to_numpy(), AWKWARD_LABELS, AWKWARD_LABELS)
    test = cr.ordered_lr_test(table.rename_axis(columns=AWKWARD_LABELS[1]), ordering=ordering)
    for result in (test, test.against_order if ordering == "hazard" else test.for_order):
        assert_result_contract(result)
        result.to_rds(tmp_path / "test.rds")


@pytest.mark.parametrize("design", [(2, 200, 0.5, 3, "incidence", "asymptotic"), (2, 24, 0.0, 6, "hazard", "resample")])
def test_level(design):
    for rate in lr_levels(300, *design):
        assert_rate(rate.hits, rate.trials, 0.05)


def test_an_empty_cell_that_needs_no_mass_has_none():
    restricted = cr.ordered_lr_test([[5, 0, 1], [1, 6, 0], [2, 9, 4]], method="resample", n_resamples=19).restricted
    assert ((restricted == 0) | (restricted > 1e-3)).all(axis=None) and (restricted == 0).any(axis=None)
    for counts in np.random.default_rng(0).poisson(1.0, (20, 3, 3)):
        restricted = cr.ordered_lr_test(counts, method="resample", n_resamples=1).restricted
        assert ((restricted == 0) | (restricted > 1e-10)).all(axis=None)


@pytest.mark.parametrize(
    ("breaks", "labels"),
    [
        ([3.75, 77 / 12], ["[0, 3.75)", "[3.75, 6.42)", "[6.42, ∞)"]),
        ([6.41234, 6.41456], ["[0, 6.412)", "[6.412, 6.415)", "[6.415, ∞)"]),
        ([3.6525, 7.305], ["[0, 3.6525)", "[3.6525, 7.305)", "[7.305, ∞)"]),
    ],
)
def test_the_figure_shortens_only_long_cut_points(breaks, labels):
    sample = cr.Sample({"t": [1, 2, 5, 6.413, 8, 9] * 2, "c": [1] * 6 + [2] * 6}, time="t", cause="c", censored=None)
    ax = cr.ordered_lr_test(sample, [1, 2], breaks=breaks).plot(size=250)
    ax.figure.draw_without_rendering()
    assert [" ".join(each.get_text().split()) for each in ax.get_xticklabels()] == labels
