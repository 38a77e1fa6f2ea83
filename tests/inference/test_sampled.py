"""The tests of causes with weights and clusters."""

import itertools
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats.inference._rank_scores import NAMED_SCORES
from tests.support import (
    assert_rate,
    assert_result_contract,
    grouped,
    in_each_weight,
    sample_of,
    sandwich,
    surveyed_table,
)
from validation.simulations import rates_sampled_tests as simulation
from validation.simulations.rates_cause_tests import quoted_gaps

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")

PAIR = (1, 2)
ROLES = ({"weights": "w"}, {"cluster": "centre"}, {"weights": "w", "cluster": "centre", "entry": "entry"})
TESTS = (
    partial(cr.supremum_test, causes=PAIR),
    partial(cr.supremum_test, causes=PAIR, alternative="greater", weight="incidence", interval=(0.2, 2)),
    partial(cr.supremum_test, causes=PAIR, method="asymptotic", alternative="less", ordering="hazard"),
    partial(cr.rank_test, causes=PAIR, scores="savage"),
    cr.compare_causes,
    partial(cr.compare_causes, method="asymptotic"),
)


def three_causes(**options):
    table = surveyed_table(**options)
    return table.assign(cause=np.where((table["cause"] == 2) & (table["x"] > 0.3), 3, table["cause"]))


def by_hand(table, weights=None):
    """The times of failure, with Y, S(t−) and each row's weighted failure (times × rows)."""
    weights = table["w"].to_numpy() if weights is None else weights
    time, entry, cause = (table[name].to_numpy() for name in ("time", "entry", "cause"))
    times = np.unique(time[cause > 0])[:, None]
    at_risk, failed = ((entry < times) & (time >= times)) @ weights, (time == times) * (cause > 0) * weights
    return times[:, 0], at_risk, np.append(1, np.cumprod(1 - failed.sum(axis=1) / at_risk))[:-1], failed


def signs(table):
    return table["cause"].map({1: -1, 2: 1}).fillna(0).to_numpy()


def all_flips(moves, unit):
    """The path under each pattern of signs, from moves that are times × rows. The first is the observed one."""
    codes = pd.factorize(unit)[0]
    return np.cumsum(np.array(list(itertools.product([1, -1], repeat=codes.max() + 1)))[:, codes] @ moves.T, axis=1)


def tail(values):
    return np.mean(values >= values[0] - 1e-12)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_few_clusters_are_flipped_in_every_way(alternative):
    table = three_causes(n=120, clusters=7, tied=True)
    sample, (times, at_risk, survival, failed) = sample_of(table, **ROLES[2]), by_hand(table)
    way = -1 if alternative == "greater" else 1
    moves = way * failed * signs(table)
    inside = ((times >= 0.25) & (times < 1.5))[:, None]
    paths = all_flips(inside * moves * np.sqrt(survival / at_risk)[:, None], table["centre"])
    rises = (paths - np.minimum(np.minimum.accumulate(paths, axis=1), 0)).max(axis=1)
    heights = np.abs(paths).max(axis=1) if alternative == "two-sided" else rises
    result = cr.supremum_test(sample, PAIR, alternative=alternative, ordering="hazard", interval=(0.25, 1.5))
    assert result.pvalue == pytest.approx(tail(heights)) and result.monte_carlo_error == 0
    assert result.statistic == pytest.approx(heights[0] / paths[:, -1].std())
    assert result.critical_value == pytest.approx(np.sort(heights[1:])[-6] / paths[:, -1].std())

    sums = all_flips(moves * (survival**2 / at_risk)[:, None], table["centre"])[:, -1]
    result = cr.rank_test(sample, PAIR, scores="early", alternative=alternative)
    assert result.pvalue == pytest.approx(tail(np.abs(sums) if alternative == "two-sided" else sums))
    assert result.statistic == pytest.approx(way * sums[0] / sums.std())
    assert "all 128 ways to flip the sign of each cluster's contribution" in result.methods


def test_all_causes_flip_each_clusters_centred_paths():
    table = three_causes(n=120, clusters=7)
    _, at_risk, survival, failed = by_hand(table)
    moves = failed * np.sqrt(survival / at_risk)[:, None]
    squares = sum(
        all_flips(moves * ((table["cause"] == j).to_numpy() - 1 / 3), table["centre"]) ** 2 for j in (1, 2, 3)
    )
    sample = sample_of(table, **ROLES[2])
    result = cr.compare_causes(sample)
    assert result.pvalue == pytest.approx(tail(squares.max(axis=1)))
    assert result.statistic**2 == pytest.approx(2 * squares[0].max() / squares[:, -1].mean())
    for pair in result.pairs.itertuples():
        alone = cr.supremum_test(sample, (pair.first, pair.second))
        assert (pair.statistic, pair.p_value, pair.n_event) == pytest.approx(
            (alone.statistic, alone.pvalue, sum(alone.n_event))
        )


def test_weighted_subjects_flip_one_by_one_also_within_a_row_of_counts():
    table = pd.DataFrame({"time": [1, 1, 1, 2, 2, 3, 3, 3, 4], "cause": [2, 2, 2, 1, 2, 2, 2, 1, 2], "entry": 0})
    table["w"] = [2, 2, 2, 1, 3, 1, 1, 1, 5.0]
    _, at_risk, survival, failed = by_hand(table)
    paths = all_flips(failed * signs(table) * np.sqrt(survival / at_risk)[:, None], table.index)
    for sample in (sample_of(table, weights="w"), sample_of(grouped(table), weights="w", counts="n")):
        result = cr.supremum_test(sample, PAIR)
        assert result.pvalue == pytest.approx(tail(np.abs(paths).max(axis=1))) and result.n_event == (2, 7)
        random = cr.supremum_test(sample, PAIR, n_resamples=500)
        assert abs(random.pvalue - result.pvalue) < 3.5 * random.monte_carlo_error


@pytest.mark.parametrize("roles", ROLES)
def test_scale_of_the_weights_and_order_of_rows_change_nothing(roles):
    table = three_causes(n=150, clusters=30, tied=True).assign(w=lambda table: table["w"].round())
    other = table.assign(w=10 * table["w"]).sample(frac=1, random_state=1)
    samples = [
        sample_of(table, **roles),
        sample_of(other, **roles),
        sample_of(grouped(table.drop(columns=["x", "arm"])), counts="n", **roles),
    ]
    for test in TESTS:
        first, *others = (test(sample, n_resamples=199) for sample in samples)
        for result in others:
            assert (result.statistic, result.pvalue) == pytest.approx((first.statistic, first.pvalue), rel=1e-9)
            assert result.reading == first.reading


@pytest.mark.parametrize("roles", ROLES[:2])
def test_swapping_the_causes_and_the_direction_changes_nothing(roles):
    sample = sample_of(surveyed_table(tied=True), **roles)
    for test in (cr.supremum_test, cr.rank_test):
        assert test(sample, (1, 2), n_resamples=199).pvalue == test(sample, (2, 1), n_resamples=199).pvalue
        one, other = test(sample, (1, 2), alternative="greater"), test(sample, (2, 1), alternative="less")
        assert one.pvalue == other.pvalue < 0.5


@pytest.mark.parametrize("scores", [*NAMED_SCORES, np.sqrt])
def test_equal_weights_and_single_subjects_give_the_simple_statistic(scores):
    table = three_causes(tied=True).assign(w=3.0, centre=np.arange(200))
    plain = cr.rank_test(sample_of(table), PAIR, scores=scores, method="asymptotic")
    for roles in ROLES[:2]:
        result = cr.rank_test(sample_of(table, **roles), PAIR, scores=scores, method="asymptotic")
        assert (result.statistic, result.pvalue) == pytest.approx((plain.statistic, plain.pvalue))


def test_whole_weights_give_the_process_of_counts():
    table = surveyed_table(tied=True).assign(w=lambda table: table["w"].round())
    weighted, counted = (
        cr.supremum_test(sample_of(table, **{role: "w"}), PAIR, n_resamples=19) for role in ("weights", "counts")
    )
    np.testing.assert_allclose(
        weighted.process["estimate"] / weighted.statistic, counted.process["estimate"] / counted.statistic
    )
    assert weighted.n_event == tuple((table["cause"] == cause).sum() for cause in PAIR)


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_errors_of_v_and_of_the_quoted_gap_are_derivatives_in_the_weights(cluster):
    table = three_causes(n=60, clusters=12, tied=True)
    sample = sample_of(table, weights="w", entry="entry", cluster=cluster)

    def estimate(weights, power, until):
        times, at_risk, survival, failed = by_hand(table, weights)
        return (survival**power / at_risk * (times <= until)) @ failed @ signs(table)

    def error(*arguments):
        effects = in_each_weight(lambda weights: estimate(weights, *arguments), table["w"])
        return np.sqrt(sandwich(effects, cluster and table[cluster]))

    result = cr.rank_test(sample, PAIR, scores="early", n_resamples=19)
    assert (result.estimate, result.std_error) == pytest.approx((estimate(None, 2, np.inf), error(2, np.inf)), rel=1e-7)
    assert result.conf_high - result.estimate > (stats.t.ppf(0.975, 11) if cluster else 1.96) * result.std_error
    ((until, low, high),) = quoted_gaps(result.reading)
    assert (low + high) / 2 == pytest.approx(estimate(None, 1, until), abs=1e-3)
    assert 2.2 < (high - low) / 2 / error(1, until) < (3.2 if cluster else 2.6)


def test_quoted_ratio_is_weighted_and_counts_heads():
    table = pd.DataFrame({"time": 1.0, "cause": [1] * 30 + [2] * 20, "w": [1.0] * 30 + [6.0] * 20})
    reading = cr.rank_test(sample_of(table, weights="w"), PAIR, scores="wilcoxon", n_resamples=19).reading
    assert (
        "with 20 and 30 observed failures, the weighted average hazard ratio of cause 2 to cause 1 was 4 (" in reading
    )
    # The share 0.8 has the variance (20 × (6 × 0.2)² + 30 × 0.8²)/150², as if from 75 failures. Only 50 were seen.
    low, high = stats.binomtest(40, 50).proportion_ci()
    assert reading.endswith(f"(95% CI {low / (1 - low):.3g} to {high / (1 - high):.3g}).")


def test_copies_within_a_cluster_add_no_evidence():
    table = surveyed_table(n=80, clusters=80)
    once, copies = (sample_of(each, cluster="centre") for each in (table, pd.concat([table] * 5, ignore_index=True)))
    for test in (cr.supremum_test, cr.rank_test):
        assert test(copies, PAIR, n_resamples=199).pvalue == test(once, PAIR, n_resamples=199).pvalue
    limits = [
        re.findall(r"CI ([\d.]+) to ([\d.]+)", cr.rank_test(each, PAIR, scores="late", n_resamples=1).reading)
        for each in (once, copies)
    ]
    assert float(limits[1][0][1]) / float(limits[1][0][0]) > 0.9 * float(limits[0][0][1]) / float(limits[0][0][0])


def test_long_paths_on_a_grid_agree_with_flips_at_all_times():
    random = np.random.default_rng(3)
    time, centre = np.arange(1.0, 6001), random.integers(0, 600, 6000)
    # Clusters lean one way early and the other way late, so the process is far from Brownian.
    share = 0.5 + random.uniform(-0.45, 0.45, 600)[centre] * np.where(time < 3000, 1, -1)
    table = pd.DataFrame({"time": time, "cause": 1 + (random.random(6000) < share), "centre": centre})
    flips = np.vstack([np.ones(600), random.choice([-1.0, 1.0], (1999, 600))])
    expected = tail(np.abs(np.cumsum(flips[:, centre] * signs(table), axis=1)).max(axis=1))
    for method, used, grid in (("resample", "resample", 512), ("auto", "asymptotic", 128)):
        result = cr.supremum_test(sample_of(table, cluster="centre"), PAIR, method=method, n_resamples=1999)
        assert result.method == used and f"grid of {grid} times" in result.methods
        assert result.pvalue == pytest.approx(expected, abs=0.06) and 0.05 < expected < 0.9
        assert result.statistic < result.critical_value


def test_matched_pairs_that_end_level_still_have_a_statistic():
    table = pd.DataFrame({"time": range(1, 17), "cause": [1] * 8 + [2] * 8, "centre": [*range(8)] * 2})
    assert cr.supremum_test(sample_of(table, cluster="centre"), PAIR).pvalue == 2 / 256
    assert cr.rank_test(sample_of(table, cluster="centre"), PAIR).pvalue == 1


@pytest.mark.parametrize(
    ("clusters", "options", "words"),
    [
        (5, {}, "5 clusters with a compared failure, no valid p-value can be below 0.0625.*cannot reject"),
        (5, {"alternative": "less"}, r"below 0.0312, however large the difference\.$"),
        (15, {}, "rests on 15 clusters.*fewer than 30 it can be too small"),
        (15, {"method": "asymptotic"}, 'far off. Use method="resample"'),
    ],
)
def test_few_clusters_are_warned_of(clusters, options, words):
    for test in (cr.supremum_test, cr.rank_test):
        with pytest.warns(cr.CrstatsWarning, match=words):
            result = test(
                sample_of(surveyed_table(clusters=clusters), cluster="centre"), PAIR, n_resamples=99, **options
            )
        assert any(re.search(words, note) for note in result.notes)


def test_pairs_that_cannot_reach_the_adjusted_level_are_warned_of():
    with pytest.warns(cr.CrstatsWarning, match="6 clusters, no pair's adjusted p-value can be below 0.094"):
        cr.compare_causes(sample_of(three_causes(clusters=6), cluster="centre"))


def test_enough_clusters_get_no_warning_and_keep_the_contract():
    sample = sample_of(three_causes(n=600, clusters=60), weights="w", cluster="centre")
    for test in (TESTS[0], TESTS[3], TESTS[4]):
        result = test(sample, n_resamples=99)
        assert not result.notes and "the 60 clusters of 'centre'" in result.methods
        assert "99 random flips of the sign of each cluster's" in result.methods
        assert_result_contract(result)


@pytest.mark.parametrize("roles", ROLES[:2])
def test_refusals_name_the_column_and_an_alternative(roles):
    sample, named = sample_of(surveyed_table(), **roles), "{}={!r}".format(*next(iter(roles.items())))
    for test in (TESTS[0], TESTS[3], TESTS[4]):
        with pytest.raises(cr.InputError, match=f'method="exact" cannot allow for.*{named}.*method="resample"'):
            test(sample, method="exact")
    with pytest.raises(cr.InputError, match=f"independence_test cannot.*{named}.*supremum_test"):
        cr.independence_test(sample, 1)
    with pytest.raises(cr.InputError, match=f"ordered_lr_test cannot.*{named}.*supremum_test"):
        cr.ordered_lr_test(sample, PAIR)
    with pytest.raises(cr.InputError, match=r"standardize=False cannot.*Use standardize=True"):
        cr.rank_test(sample, PAIR, scores="middle", standardize=False)


def test_split_rows_are_one_subject_whose_weight_must_not_change():
    table = surveyed_table(n=60).assign(id=range(60), entry=0.0)
    halves = pd.concat(
        [table.assign(time=table["time"] / 2, cause=0), table.assign(entry=table["time"] / 2)], ignore_index=True
    )
    whole = cr.rank_test(sample_of(table, weights="w"), PAIR, scores="early")
    split = cr.rank_test(sample_of(halves, weights="w", entry="entry", id="id"), PAIR, scores="early")
    assert (split.pvalue, split.std_error) == pytest.approx((whole.pvalue, whole.std_error))
    with pytest.raises(cr.InputError, match="supremum_test needs one weight per subject"):
        cr.supremum_test(sample_of(halves.assign(w=1.0 + halves.index), weights="w", entry="entry", id="id"), PAIR)


@pytest.mark.parametrize("design", simulation.PAIRS[2:4], ids=lambda design: design.name)
def test_level(design):
    generator = np.random.default_rng(0)
    pvalues = [
        cr.supremum_test(design.sample(generator), PAIR, n_resamples=39, rng=generator).pvalue for _ in range(150)
    ]
    assert_rate(sum(pvalue <= 0.05 for pvalue in pvalues), 150, 0.05)
