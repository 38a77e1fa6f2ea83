import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats import simulate
from crstats.data._sample import cohort_of
from tests.display.layout import assert_readable, words
from tests.support import assert_rate, assert_result_contract
from validation.simulations.rates_planning import TRIAL, formula_rates

ONE_ARM = simulate.from_risks({"a": 0.3, "b": 0.3}, time=1)
Z = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)


def test_drawn_risks_are_the_stated_ones():
    stated = {"old": {"relapse": [0.2, 0.3], "death": [0, 0.1]}, "new": {"relapse": [0.05, 0.2], "death": [0.1, 0.15]}}
    model = simulate.trial(stated, time=[1, 3], shares=[1, 3])
    table = model.sample(80_000).data
    for group, risks in stated.items():
        own = table[table["group"] == group]
        for cause, pair in risks.items():
            for time, risk in zip((1, 3), pair, strict=True):
                assert_rate(((own["cause"] == cause) & (own["time"] <= time)).sum(), len(own), risk)
    assert table["time"].max() == 3


def test_accrual_and_dropout_censor_as_stated():
    model = simulate.from_risks({"a": 0.3, "b": 0.1}, time=2, accrual=3, follow_up=1, dropout=0.2)
    failing, leaving = -math.log(0.6) / 2, -math.log(0.8) / 2
    total = failing + leaving
    seen = failing / total * (1 - (math.exp(-total) - math.exp(-4 * total)) / (3 * total))
    assert model.censored_share == pytest.approx(1 - seen)
    table = model.sample(50_000).data
    assert_rate((table["cause"] != "censored").sum(), 50_000, seen)
    assert_rate((table["time"] > 3).sum(), 50_000, math.exp(-3 * total) / 3)
    solved = simulate.gumbel(1, 1, 1, accrual=1, follow_up=0, censored_share=0.6)
    assert_rate((solved.sample(50_000).data["cause"] == 0).sum(), 50_000, 0.6)


@pytest.mark.parametrize("randomized", ["subjects", "clusters"])
def test_clusters_keep_the_risks_and_have_the_stated_correlation(randomized):
    base = simulate.trial({"old": 0.3, "new": 0.2}, competing=0.1, time=2)
    sample = simulate.clustered(base, icc=0.2, size=10, randomized=randomized).sample(200_000)
    table = sample.data
    assert sample.n_clusters == 20_000 and table["time"][table["cause"] != "censored"].is_unique
    assert set(table.groupby("cluster")["group"].nunique()) == {2 if randomized == "subjects" else 1}
    for group, cause, risk in (("old", "event", 0.3), ("new", "event", 0.2), ("new", "competing", 0.1)):
        own = table[table["group"] == group]
        means = (own["cause"] == cause).groupby(own["cluster"]).mean()
        size = len(own) / len(means)
        assert abs(means.mean() - risk) < 3.3 * means.sem()
        assert (size * means.var() / (risk * (1 - risk)) - 1) / (size - 1) == pytest.approx(0.2, abs=0.02)


def test_a_study_passes_the_clusters_to_its_test():
    model = simulate.clustered(ONE_ARM, icc=0.5, n_clusters=50)
    options = {"causes": ("a", "b"), "n_resamples": 199}

    def ignoring(sample, rng, **options):
        plain = cr.Sample(sample.data, time="time", cause="cause", censored="censored")
        return cr.supremum_test(plain, rng=rng, **options)

    tests = {"honoured": cr.supremum_test, "ignored": ignoring}
    honoured, ignored = cr.power(tests, model, 600, options=options, n_replicates=60, n_jobs=1).tidy()["n_rejected"]
    assert_rate(honoured, 60, 0.05)
    assert ignored > 12
    with pytest.raises(cr.InputError, match="cluster"):
        cr.power(cr.supremum_test, model, 400, options=options | {"method": "exact"}, n_replicates=10)


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_a_study_honours_a_kernel_window():
    model, options = simulate.weibull_cox(0, 0), {"causes": (1, 2), "near": {"z1": 0.5}, "method": "asymptotic"}
    direct = [cr.rank_test(sample, **options).pvalue for sample in model.samples(200, 3)]
    assert cr.power(cr.rank_test, model, 200, options=options, n_replicates=3).pvalues["p_value"].tolist() == direct


def test_the_cluster_is_no_covariate_of_the_adjusted_test():
    model = simulate.clustered(simulate.weibull_cox(0, 0), icc=0.1, n_clusters=40)
    options = {"causes": (1, 2), "n_resamples": 99, "at": {"z1": 0.5, "z2": 0.5}}
    studies = [
        cr.power(cr.adjusted_test, model, 200, options=options | more, n_replicates=2).pvalues
        for more in ({}, {"formula": "z1 + z2"})
    ]
    pd.testing.assert_frame_equal(*studies)


def test_the_sizes_of_published_formulas_have_their_power():
    assert [rate.holds for rate in formula_rates(100)] == [True, True]


def test_a_cluster_trial_needs_the_design_effect_in_whole_clusters():
    model = simulate.clustered(
        simulate.trial({"old": 0.4, "new": 0.2}, time=1), icc=0.2, size=10, randomized="clusters"
    )

    def test(sample, by):
        assert by == "group"
        rows = cohort_of(sample).rows
        means = np.bincount(rows.cluster, rows.status) / np.bincount(rows.cluster)
        old, new = np.split(means, [rows.cluster[rows.position < sample.n // 2].max() + 1])
        error = math.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new))
        return {"other": 1.0, "event": math.erfc(abs(old.mean() - new.mean()) / error / math.sqrt(2))}

    plan = cr.sample_size(test, model, min_n=300, n_replicates=100, n_jobs=1)
    assert plan.n == pytest.approx(2 * Z**2 * (0.24 + 0.16) / 0.2**2 * (1 + 9 * 0.2), rel=0.2)
    assert plan.n == 10 * plan.n_clusters and plan.n_clusters % 2 == 0
    assert f"({plan.n_clusters} clusters)" in plan.reading
    assert "clusters of 10, each given whole to one group, with an intracluster correlation of 0.2" in plan.methods
    expected = plan.tables["Facts"].set_index("fact").loc["Expected failures", "value"]
    assert int(expected.split()[1]) == pytest.approx(0.3 * plan.n, rel=0.05) and "'event'" in plan.reading
    assert_result_contract(plan)
    assert_readable(plan.plot(percent=True).figure)


def test_models_rebuild_from_their_repr_and_carry_their_unit():
    for model in (TRIAL, ONE_ARM, simulate.clustered(TRIAL, icc=0.1, n_clusters=8, randomized="clusters")):
        for copy in (eval(repr(model)), pickle.loads(pickle.dumps(model))):
            pd.testing.assert_frame_equal(copy.sample(50).data, model.sample(50).data)
    assert TRIAL.sample(20).unit == "years"
    assert "Time (years)" in words(TRIAL.plot(percent=True).figure)


@pytest.mark.parametrize("n", [100, [100, 200]])
def test_a_study_states_its_methods_and_draws_on_the_kit(n):
    study = cr.power(cr.gray_test, TRIAL, n, alpha=0.1, n_replicates=10)
    assert "at the 10% level was estimated for gray_test (by='group'" in study.methods
    assert "from 10 simulated samples of 100" in study.methods and "entered evenly over 2 years" in study.methods
    assert "in group 'new', 20% for 'event' and 10% for 'competing' by 2 years" in study.methods
    assert "a further 1 year, with no losses" in study.methods
    assert_readable(study.plot(title="Power", percent=True).figure)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: simulate.trial({"a": 30, "b": 20}, time=2), "write 30% as 0.3"),
        (lambda: simulate.trial({"a": 0.6, "b": 0.2}, competing=0.4, time=2), "add up to 1"),
        (lambda: simulate.trial({"a": 0.3, "b": 0.2}, competing={"a": 0.1}, time=2), "one risk for each"),
        (lambda: simulate.from_risks({"a": [0.3, 0.2]}, time=[1, 2]), "cannot fall"),
        (lambda: simulate.from_risks({"a": 0.3}, time=[1, 2]), "one per time"),
        (lambda: simulate.gumbel(1, 1, 1, accrual=2), "needs follow_up"),
        (lambda: simulate.clustered(TRIAL, icc=0.1, size=5), "Say what is given to the groups"),
        (lambda: simulate.clustered(ONE_ARM, icc=0.1), "either size"),
        (lambda: simulate.clustered(ONE_ARM, icc=1, size=5), "icc=1"),
        (lambda: simulate.clustered(ONE_ARM, icc=0.1, size=5).sample(5), "at least 6"),
        (lambda: simulate.groups(dict.fromkeys("ab", simulate.clustered(ONE_ARM, icc=0, size=5))), "groups first"),
    ],
)
def test_bad_designs_are_named(build, message):
    with pytest.raises(cr.InputError, match=message):
        build()
