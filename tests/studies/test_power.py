import itertools
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats import simulate
from crstats.studies._laws import Draws
from crstats.studies._model import Arm
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract

DOUBLED = simulate.block_basu(0, 1, 2)
LESS = {"causes": (1, 2), "alternative": "less"}
THREE = simulate.piecewise({"a": [1, 2], "b": 1, "c": 1.5}, breaks=[0.2], censoring_rate=1, follow_up=0.6)


def assert_batch_agrees(tests, model, n, n_replicates=6):
    """Inside a function of the user's, a test gets one Sample at a time, with the same seeds."""
    wrapped = [lambda sample, rng, test=test: test(sample, rng=rng) for test in tests]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        study = cr.power(dict(enumerate(tests + wrapped)), model, n, n_replicates=n_replicates, n_jobs=1)
    batched, single = study.pvalues["p_value"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(batched, single, rtol=1e-9)
    assert np.isfinite(single).mean() > 0.5


def variants(causes, method):
    for alternative, standardize in itertools.product(["less", "greater", "two-sided"], [True, False]):
        common = {"causes": causes, "alternative": alternative, "standardize": standardize, "method": method}
        common["n_resamples"] = 99
        for ordering, interval in itertools.product(["incidence", "hazard"], [None, (0.1, 0.4)]):
            yield partial(cr.supremum_test, ordering=ordering, interval=interval, **common)
        smooth = ["savage", "lehmann", np.sqrt] if method != "exact" else []
        for scores in ["sign", "wilcoxon", "early", "late", "middle", *smooth]:
            if standardize or (scores, method) == ("middle", "asymptotic"):
                yield partial(cr.rank_test, scores=scores, **common)


@pytest.mark.parametrize(
    ("model", "causes", "method", "n"),
    [
        (THREE, ("c", "a"), "asymptotic", 40),
        (THREE, ("a", "b"), "asymptotic", 3),
        (simulate.block_basu(0, 1, 2, censoring_rate=0.1), (1, 2), "asymptotic", 25),
        (simulate.gumbel(1, 2, 1), (2, 1), "exact", 20),
        (simulate.block_basu(0, 1, 2, censoring_rate=0.2), (1, 2), "auto", 15),
        (THREE, ("c", "a"), "resample", 30),
    ],
)
def test_batches_give_the_one_sample_pvalues(model, causes, method, n):
    assert_batch_agrees(list(variants(causes, method)), model, n)


def test_tied_replicates_leave_the_batch(monkeypatch):
    draw = Arm.draw

    def rounded(*arguments):
        time, status, covariates = draw(*arguments)
        return Draws(time.round(1), status, covariates)

    monkeypatch.setattr(Arm, "draw", rounded)
    assert_batch_agrees([partial(cr.supremum_test, method="asymptotic", **LESS)], DOUBLED, 30)


def test_the_batch_builds_no_sample_per_replicate(monkeypatch):
    built, build = [], simulate.Model._as_sample
    monkeypatch.setattr(simulate.Model, "_as_sample", lambda *arguments: built.append(1) or build(*arguments))
    cr.power(cr.supremum_test, DOUBLED, 50, options=LESS | {"method": "asymptotic"}, n_jobs=1)
    assert len(built) == 1


def test_level_and_power_of_the_sign_test_are_binomial():
    models = {"level": simulate.block_basu(1, 1, 1), "power": DOUBLED}
    options = LESS | {"method": "asymptotic"}
    table = cr.power(cr.rank_test, models, 50, options=options, n_replicates=20_000, confidence_level=0.9).tidy()
    for row, chance in zip(table.itertuples(), [1 / 2, 2 / 3], strict=True):
        assert_rate(row.n_rejected, 20_000, stats.binom.sf(30, 50, chance))
        assert (row.conf_low, row.conf_high) == pytest.approx(
            stats.binomtest(row.n_rejected, 20_000).proportion_ci(0.9)
        )


def test_a_row_does_not_depend_on_the_rest_of_the_grid():
    test = partial(cr.supremum_test, n_resamples=99, **LESS)
    model = simulate.gumbel(1, 2, 1, censoring_rate=1)
    alone = cr.power({"ours": test}, {"m": model}, 30, n_replicates=20).pvalues
    grid = cr.power(
        {"coin": lambda sample, rng: rng.random(), "ours": test}, {"d": DOUBLED, "m": model}, [9, 30], n_replicates=45
    )
    within = grid.pvalues.query("test == 'ours' and model == 'm' and n == 30 and replicate < 20")
    np.testing.assert_array_equal(within["p_value"], alone["p_value"])
    assert not cr.power(test, model, 30, n_replicates=20, rng=1).pvalues["p_value"].equals(alone["p_value"])


def test_each_replicate_resamples_from_its_own_seed():
    pvalues = cr.power(lambda sample, rng: rng.random(), DOUBLED, [5, 6], n_replicates=300).pvalues["p_value"]
    assert pvalues.is_unique
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    with pytest.warns(cr.CrstatsWarning, match="takes no rng"):
        cr.power(lambda s: cr.supremum_test(s, (1, 2), method="resample", n_resamples=9), DOUBLED, 9, n_replicates=2)


@pytest.mark.parametrize("method", ["asymptotic", "auto"])
def test_undefined_replicates_are_counted_and_do_not_reject(method):
    model = simulate.block_basu(0, 1, 1, follow_up=0.1)
    empty = sum((sample.data["cause"] == 0).all() for sample in model.samples(4, 100))
    with pytest.warns(cr.CrstatsWarning, match=f"undefined in {empty} of 100 replicates.*nothing to compare"):
        study = cr.power(cr.supremum_test, model, 4, options=LESS | {"method": method}, alpha=0.6, n_replicates=100)
    row = study.tidy().iloc[0]
    assert row["n_undefined"] == empty > 20
    assert row["estimate"] == (study.pvalues["p_value"] <= 0.6).sum() / 100 > 0
    assert "undefined" in repr(study)


def test_a_test_that_is_never_defined_has_no_power():
    def hopeless(sample):
        raise cr.ConvergenceError("No solution.")

    with pytest.warns(cr.CrstatsWarning, match="undefined in 5 of 5"):
        table = cr.power({"raises": hopeless, "nan": lambda sample: math.nan}, DOUBLED, 5, n_replicates=5).tidy()
    assert table[["estimate", "conf_low", "n_undefined"]].to_numpy().tolist() == [[0, 0, 5]] * 2


def test_warnings_are_summed_up_once():
    filters = list(warnings.filters)
    with pytest.warns(cr.CrstatsWarning, match="a warning in 7 of 7 replicates.*rests on 5 failures") as caught:
        cr.power(lambda sample: cr.supremum_test(sample, (1, 2), method="asymptotic"), DOUBLED, 5, n_replicates=7)
    assert len(caught) == 1
    assert warnings.filters == filters


def test_another_error_stops_the_study_and_names_the_replicate():
    with pytest.raises(ZeroDivisionError) as caught:
        cr.power(lambda sample: 1 / 0, DOUBLED, 5)
    assert caught.value.__notes__ == ["In replicate 0 of simulate.block_basu(0, 1, 2) at n=5."]


TRIAL = simulate.groups({"control": DOUBLED, "treated": simulate.block_basu(0, 2, 2)})
WEIBULL = simulate.weibull_cox(0, -0.4, censoring_rate=1)


@pytest.mark.parametrize(
    ("test", "model", "options", "terms"),
    [
        ("gray_test", TRIAL, {"by": "group"}, [1, 2]),
        (
            "ordered_lr_test",
            WEIBULL,
            {"order": (1, 2), "breaks": [0.1], "method": "asymptotic"},
            ["for_order", "against_order"],
        ),
        ("cause_specific_cox", WEIBULL, {"formula": "z1"}, ["1: z1", "2: z1"]),
        ("fine_gray", WEIBULL, {"formula": "z1", "cause": 2}, ["2: z1"]),
    ],
)
def test_tests_with_several_pvalues_get_a_row_for_each(test, model, options, terms):
    study = cr.power(getattr(cr, test), model, 300, options=options, n_replicates=1)
    expected = getattr(cr, test)(next(model.samples(300, 1)), **options).tidy()["p_value"]
    assert study.tidy()["term"].tolist() == terms
    np.testing.assert_allclose(study.pvalues["p_value"], expected)
    one = cr.power(getattr(cr, test), model, 300, options=options, n_replicates=1, term=terms[-1])
    assert one.pvalues["p_value"].tolist() == [pytest.approx(expected.iloc[-1])]


@pytest.mark.parametrize(("test", "options"), [("independence_test", {"cause": 1}), ("compare_causes", {})])
def test_the_other_tests_find_a_large_effect(test, options):
    study = cr.power(
        getattr(cr, test), simulate.weibull_cox(1, -0.5), 600, options=options | {"n_resamples": 99}, n_replicates=5
    )
    assert study.tidy()["estimate"].item() == 1


@pytest.mark.parametrize("formula", [None, "z1"])
def test_the_adjusted_test_gets_its_cox_fit(formula):
    options = LESS | {"at": {"z1": 0.5} if formula else {"z1": 0.5, "z2": 0.5}, "n_resamples": 199}

    def by_hand(sample, rng):
        return cr.adjusted_test(cr.cause_specific_cox(sample, formula or "z1 + z2"), rng=rng, **options)

    built_in = partial(cr.adjusted_test, **options, **({"formula": formula} if formula else {}))
    table = cr.power({"a": built_in, "b": by_hand}, simulate.weibull_cox(0, 0), 60, n_replicates=4).pvalues
    np.testing.assert_array_equal(*table["p_value"].to_numpy().reshape(2, 4))


def test_the_level_says_which_tests_are_one_sided():
    tests = {"one": partial(cr.rank_test, **LESS), "two": partial(cr.rank_test, causes=(1, 2))}
    for chosen, level in (
        ("one", "one-sided 5% level "),
        ("two", "5% level "),
        ("one two", "5% level (one-sided for one)"),
    ):
        study = cr.power({name: tests[name] for name in chosen.split()}, DOUBLED, 40, n_replicates=2)
        assert f"at the {level}" in study.reading and f"at the {level}" in study.methods


def test_the_reading_names_the_lowest_and_the_highest_power_wherever_they_lie():
    study = cr.power({"mine": lambda sample: float(sample.n != 20)}, DOUBLED, [30, 20, 10], n_replicates=2)
    # Clopper and Pearson's limit for 2 of 2 is √0.025.
    assert study.reading == (
        "Over the 3 designs, the share of 2 simulated studies that are significant at the 5% level runs from "
        "0.0% (95% Monte Carlo interval 0.0% to 84.2%) for mine with 30 subjects to "
        "100.0% (95% Monte Carlo interval 15.8% to 100.0%) for mine with 20 subjects."
    )


def test_the_reading_names_the_term_and_counts_undefined_tests():
    with pytest.warns(cr.CrstatsWarning, match="undefined"):
        study = cr.power({"mine": lambda sample: {"death": np.nan}}, DOUBLED, 10, n_replicates=3)
    assert "for mine (term 'death') with 10 subjects. In 3 of them the test was undefined" in study.reading


def test_progress_counts_replicates():
    calls = []
    with cr.report_progress(lambda *call: calls.append(call)):
        cr.power(cr.supremum_test, THREE, [20, 30], options={"causes": ("a", "b"), "n_resamples": 9}, n_replicates=6)
    assert calls == [("Simulating", done, 12) for done in range(1, 13)]


@pytest.mark.parametrize("n", [10, [10, 20]])
def test_result_contract(n):
    tests = {AWKWARD_LABELS[0]: lambda sample: 0.01, "two": lambda sample: {1: 0.5, AWKWARD_LABELS[1]: 0.05}}
    study = cr.power(tests, dict.fromkeys(AWKWARD_LABELS, DOUBLED), n, n_replicates=3)
    assert_result_contract(study)
    assert study.tidy().groupby("term", dropna=False, sort=False)["estimate"].mean().tolist() == [1, 0, 1]
    assert_result_contract(cr.power(lambda sample: 0.5, DOUBLED, n, n_replicates=3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": "supremum_test"}, "must be a function"),
        ({"options": None}, "missing a required argument: 'causes'"),
        ({"options": LESS | {"ordring": 1}}, "ordring"),
        ({"options": LESS | {"rng": 1}}, "share their resamples"),
        ({"options": LESS | {"method": "asymptotic", "ordering": "hazards"}}, "Did you mean 'hazard'"),
        ({"options": {"causes": (1, 3), "method": "asymptotic"}}, "not a cause"),
        ({"models": pd.DataFrame({"time": [1]})}, "models must be"),
        ({"models": [DOUBLED, DOUBLED]}, "twice"),
        ({"n": []}, "sample size"),
        ({"n": [10, 0]}, "n=0"),
        ({"alpha": 5}, "alpha=5"),
        ({"n_replicates": 0}, "n_replicates=0"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"term": 1}, "only one"),
        ({"test": lambda sample: {"a": 0.1}, "options": None, "term": "b"}, "not among"),
        ({"test": lambda sample: True, "options": None}, "returned True"),
        ({"test": lambda sample: 1.96, "options": None}, "returned 1.96"),
        ({"test": cr.cumulative_incidence, "options": None}, "returned a CumulativeIncidence"),
    ],
)
def test_invalid_arguments_are_named(changes, message):
    arguments = {"test": cr.supremum_test, "models": DOUBLED, "n": 10, "options": LESS, "n_replicates": 2}
    with pytest.raises(cr.InputError, match=message):
        cr.power(**arguments | changes)
