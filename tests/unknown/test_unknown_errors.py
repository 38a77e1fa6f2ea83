"""Errors under unknown causes are the numerical derivative in the weights, through both models of the shares."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from crstats.core._row_influence import HazardRows, IncidenceRows
from crstats.core._share_model import share_causes
from crstats.data._sample import cohort_of
from crstats.inference._sampled import unit_steps
from tests.support import sandwich
from tests.unknown.support import hidden_table, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
TIMES = [0.3, 0.8]
LEVEL = {"arm": "new", "x": 0.5}


def in_each_cluster(estimate, table, step=1e-4):
    """The derivative in the scale of each cluster's weights, as clusters × values. They add up to 0."""
    inside = [table["centre"] == centre for centre in np.unique(table["centre"])[:-1]]
    nudged = [[estimate(table.assign(w=table["w"] * (1 + by * own))) for by in (step, -step)] for own in inside]
    effects = np.array([np.subtract(up, down) for up, down in nudged]) / (2 * step)
    return np.vstack([effects, -effects.sum(axis=0)])


def tables_of(sample):
    fit = cr.cause_specific_cox(sample, "arm + x")
    found = {
        "incidence": cr.cumulative_incidence(sample, "arm").at(TIMES),
        "time lost": cr.time_lost(sample, 1.0, "arm").tidy(),
        "cox": fit.tidy(),
        "shared and stratified": cr.cause_specific_cox(sample, "x", strata="arm", shared=True).tidy(),
        "prediction": fit.predict(LEVEL).at(TIMES),
        "contrast": cr.incidence_difference(fit, (1, 2), at=LEVEL).at(TIMES),
        "effects": fit.compare_effects("arm", causes=(1, 2)).differences,
        "holt": fit.holt_test((1, 2), at=LEVEL).estimates,
        "crude": cr.compare_groups(sample, "arm").difference(TIMES),
    }
    for estimator in ["standardized", *["weighted", "doubly-robust"] * ("entry" not in sample.columns)]:
        found[estimator] = cr.compare_groups(sample, "arm", adjust_for="x", estimator=estimator).difference(TIMES)
    return found


def test_on_large_data_a_thinned_start_blocks_and_threads_leave_the_numbers_alone(monkeypatch):
    table = hidden_table(4000, three=True).assign(rare=lambda each: each.index % 400 == 1)

    def analyse():
        sample = sample_of(table, "marker + rare")
        found = cr.cumulative_incidence(sample, "arm").at(TIMES), cr.cause_specific_cox(sample, "x").tidy()
        return np.vstack([each[["estimate", "std_error"]] for each in found])

    plain = analyse()
    monkeypatch.setattr("crstats.core._ridge_logistic._ROWS_FOR_PILOT", 1000)
    monkeypatch.setattr("crstats.core._ridge_logistic._PILOT_STRIDE", 3)
    monkeypatch.setattr("crstats._blocks._BLOCK", 700)
    monkeypatch.setattr("crstats._blocks._LEAST_ROWS_ONE_BY_ONE", 500)
    found = []
    for threads in "12":
        monkeypatch.setenv("CRSTATS_THREADS", threads)
        found.append(analyse())
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], plain, rtol=1e-5)


def limited(table):
    """Most hidden failures from the causes 1 and 3 get the code 6, which allows only these."""
    narrow = (table["cause"] == 5) & (table["true"] != 2) & (table.index % 3 > 0)
    return table.assign(cause=table["cause"].mask(narrow, 6))


@pytest.mark.parametrize(
    ("tied", "three", "entry", "unknown"),
    [(False, False, None, 5), (True, True, "entry", 5), (False, True, "entry", {5: None, 6: [1, 3]})],
)
def test_errors_with_clusters_and_weights(tied, three, entry, unknown):
    table = hidden_table(110, tied=tied, three=three, clusters=3)
    table = table if unknown == 5 else limited(table)

    def analyse(table):
        return tables_of(sample_of(table, unknown=unknown, weights="w", cluster="centre", entry=entry))

    found = analyse(table)
    effects = in_each_cluster(lambda each: np.concatenate([t["estimate"] for t in analyse(each).values()]), table)
    expected = np.split(np.sqrt(sandwich(effects)), np.cumsum([len(each) for each in found.values()]))
    for (name, ours), numerical in zip(found.items(), expected, strict=False):
        np.testing.assert_allclose(ours["std_error"], numerical, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("unknown", [[5, 6], {5: None, 6: [1, 3]}])
def test_without_clusters_each_subject_is_one(unknown):
    table = limited(hidden_table(120, tied=True, three=True)).assign(centre=lambda each: np.arange(len(each)))
    for ours, expected in zip(
        *(tables_of(sample_of(table, unknown=unknown, cluster=each)).values() for each in (None, "centre")), strict=True
    ):
        np.testing.assert_allclose(ours[["estimate", "std_error"]], expected[["estimate", "std_error"]], rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"cluster": "centre", "weights": "w", "entry": "entry"}])
def test_errors_at_all_times_and_draws_agree_with_those_at_one(options):
    sample = sample_of(hidden_table(three=True, tied=bool(options)), **options)
    for curves in cr.cumulative_incidence(sample, "arm"), cr.cause_specific_cox(sample, "arm + x").predict(LEVEL):
        estimate = curves._estimate(0)
        columns = np.array([3, len(estimate.time) // 2])
        variance = estimate.influence.variance(columns)
        at_all = estimate.influence.variance(np.arange(len(estimate.time)))
        np.testing.assert_allclose(at_all[:, columns], variance, rtol=1e-7, atol=1e-14)
        draws = estimate.influence.sampler(columns).draw(np.random.default_rng(0), 6000)
        np.testing.assert_allclose(np.square(draws).mean(axis=0), variance, rtol=0.07, atol=1e-14)


@pytest.mark.parametrize("kind", [HazardRows, IncidenceRows])
def test_the_engine_has_one_variance_by_every_route(kind):
    cohort = share_causes(cohort_of(sample_of(hidden_table(), weights="w"), unknown="share")).cohort
    influence, columns = kind(cohort.risk_table, cohort.rows), np.array([40, 150])
    covariance = influence.covariance(columns)
    np.testing.assert_allclose(np.einsum("jtjt->jt", covariance), influence.variance(columns))
    gap = np.array([1.0, -1.0])
    np.testing.assert_allclose(influence.variance_of(gap)[columns], np.einsum("j,k,jtkt->t", gap, gap, covariance))


@pytest.mark.parametrize("signed", [True, False])
def test_a_test_flips_each_clusters_derivative(signed):
    table = hidden_table(three=True, tied=True, clusters=6)
    causes = [0, 1] if signed else [0, 1, 2]

    def shared(table):
        return share_causes(cohort_of(sample_of(table, weights="w", cluster="centre"), unknown="share")).cohort

    def ends(each):
        """Weights are scaled to a mean of 1, which the steps of a real test undo."""
        totals = shared(each).risk_table.failures.sum(axis=1) * each["w"].mean() / table["w"].mean()
        return totals[1:2] - totals[:1] if signed else totals - totals.mean()

    effects, risk = in_each_cluster(ends, table), shared(table).risk_table
    effects[-1] += ends(table)  # which unlike an estimate grows with the weights
    steps = unit_steps(risk, causes, risk.time, np.ones(len(risk.time)), signed=signed)
    assert steps.variance() == pytest.approx(np.square(effects).sum(), rel=1e-6)

    def squared_end(moves):
        totals = moves.sum(axis=-1)
        return np.square(totals - totals.mean(axis=1, keepdims=True) * (not signed)).sum(axis=1)

    flips = steps.flip(squared_end, 999, 0)
    assert flips.exhaustive
    assert np.mean([flips.observed, *flips.values]) == pytest.approx(np.square(effects).sum(), rel=1e-6)
    assert steps.draw_normal(squared_end, 9999, 0).values.mean() == pytest.approx(steps.variance(), rel=0.05)


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_counts_are_repeated_rows(cluster):
    table = hidden_table(120, tied=True, three=True).assign(k=lambda each: 1 + np.arange(len(each)) % 3)
    counted = sample_of(table, counts="k", weights="w", cluster=cluster)
    repeated = sample_of(table.loc[table.index.repeat(table["k"])], weights="w", cluster=cluster)
    for (name, ours), expected in zip(tables_of(counted).items(), tables_of(repeated).values(), strict=True):
        columns = ours.columns.intersection(["estimate", "std_error", "n_event", "n_unknown", "n_risk"])
        np.testing.assert_allclose(ours[columns], expected[columns], rtol=1e-6, err_msg=name)
    for test in cr.supremum_test, cr.rank_test, cr.compare_causes:
        for method in "asymptotic", "resample":
            one, other = (test(each, (2, 3), method=method, n_resamples=3999) for each in (counted, repeated))
            assert one.statistic == pytest.approx(other.statistic)
            assert one.pvalue == pytest.approx(other.pvalue, abs=0.035)


def test_rows_of_one_subject_are_that_subject():
    table = hidden_table(120).assign(id=lambda each: np.arange(len(each)), entry=0.0)
    early = table.assign(time=table["time"] / 2, cause=0, marker=np.nan)
    cut = pd.concat([early, table.assign(entry=table["time"] / 2)], ignore_index=True)
    parted, whole = (sample_of(each, id="id", entry="entry") for each in (cut, table))
    for (name, ours), expected in zip(tables_of(parted).items(), tables_of(whole).values(), strict=True):
        columns = ["estimate", "std_error"]
        np.testing.assert_allclose(ours[columns], expected[columns], rtol=1e-6, err_msg=name)
    assert cr.cause_specific_cox(parted, "x").n == cr.compare_groups(parted, "arm").n == 120


def test_the_order_of_rows_and_the_scales_of_time_and_weights_do_not_matter():
    table = hidden_table(tied=True, three=True)
    other = table.sample(frac=1, random_state=0).assign(
        w=lambda each: each["w"] * 10, time=lambda each: each["time"] * 4
    )

    def random_answers(table):
        sample = sample_of(table, weights="w")
        fit = cr.cause_specific_cox(sample, "arm + x")
        return [
            cr.supremum_test(sample, (2, 3), n_resamples=199).pvalue,
            cr.compare_causes(sample, n_resamples=199).pairs["p_value"].iloc[-1],
            cr.adjusted_test(fit, (2, 3), at=LEVEL, n_resamples=199).pvalue,
            *cr.cumulative_incidence(sample, "arm").bands(n_resamples=99)["conf_high"],
            *fit.predict(LEVEL).bands(n_resamples=99)["conf_high"],
        ]

    np.testing.assert_allclose(random_answers(table), random_answers(other), rtol=1e-5)
