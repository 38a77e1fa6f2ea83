"""Weights, clusters, strata and delayed entry."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crstats as cr
from crstats.core._carried_rows import Runs
from crstats.data._sample import cohort_of
from tests.regression.fine_gray.direct import Weighted, paths_of
from tests.support import assert_rate, assert_result_contract, in_each_weight, sample_of, sandwich, surveyed_table
from validation.simulations.rates_fine_gray_cohorts import DESIGNS, design_rates

ROLES = {"weights": "w", "cluster": "centre", "entry": "entry"}


def cohort(n=90, tied=False, clusters=15):
    table = surveyed_table(n, clusters, seed=3, tied=tied)
    return table.assign(z=1 * (table["arm"] == "new"), site=np.arange(n) // 7 % 2, five=np.arange(n) // 3 % 5)


def fit_of(table, roles=ROLES, formula="x + z", **options):
    return cr.fine_gray(sample_of(table, **roles), formula, cause=1, **options)


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return call(*arguments, **options)


@pytest.mark.parametrize(
    ("roles", "strata", "groups", "tied", "varying"),
    [
        (["weights"], None, None, False, False),
        (["weights"], "site", "z", True, False),
        (["entry"], None, None, True, False),
        (["entry"], "site", "site", False, False),
        (["cluster"], None, "z", True, False),
        ([], "site", None, True, False),
        (["weights", "cluster"], "site", "five", False, False),
        (["weights", "cluster", "entry"], "site", None, False, False),
        (["weights", "cluster", "entry"], "site", "z", True, False),
        (["weights", "cluster", "entry"], "site", "z", True, True),
    ],
)
def test_errors_are_the_numerical_derivative_in_the_weights(roles, strata, groups, tied, varying):
    table, terms = cohort(tied=tied), ["x", "z", *[("x", np.sqrt)] * varying]
    options = {"strata": strata, "censoring_groups": groups, "time_varying": {"x": "sqrt"} if varying else None}
    fit = quietly(fit_of, table, {role: ROLES[role] for role in roles}, **options)
    direct = Weighted(table, paths_of(table, *terms), strata=strata, groups=groups, entry="entry" * ("entry" in roles))
    w = table["w"].to_numpy() if "weights" in roles else np.ones(len(table))
    solved = direct.fit(w, np.zeros(len(terms)), 8)[0]
    assert_allclose(fit.coefficients, solved, atol=1e-10)

    at, own = (
        pd.DataFrame({"x": [0.7], "z": [1]} | ({strata: [1]} if strata else {})),
        direct.slot_stratum == bool(strata),
    )
    path = paths_of(at, *terms)(direct.times)[0]

    def estimates(weights):
        coefficients, hazard = direct.fit(weights, solved)
        return np.append(coefficients, -np.expm1(-np.cumsum((np.exp(path @ coefficients) * hazard)[own])))

    errors = np.sqrt(sandwich(in_each_weight(estimates, w), table["centre"] if "cluster" in roles else None))
    predicted = quietly(fit.predict, at).tidy()
    assert_allclose(np.append(fit.tidy()["std_error"], predicted["std_error"]), errors, rtol=1e-6)
    assert_allclose(predicted["estimate"], estimates(w)[len(terms) :], rtol=1e-9)
    assert_allclose(quietly(fit.risk, at, direct.times[own])[0], predicted["estimate"], rtol=1e-9)
    baseline = fit.baseline_hazard(at[["x", "z"]]).tail(own.sum())
    assert_allclose(-np.expm1(-baseline["estimate"]), predicted["estimate"], rtol=1e-9)


@pytest.mark.parametrize("roles", [ROLES, {"weights": "w", "entry": "entry"}, {"cluster": "centre"}, {}])
def test_the_draws_of_a_band_have_the_variance_of_the_estimate(roles):
    fit = quietly(fit_of, cohort(tied=True), roles, strata="site")
    influence = quietly(fit.predict, {"x": 0.5, "z": 0, "site": 0})._estimate(0).influence

    class OneEach:
        def standard_normal(self, shape):
            return np.eye(*shape)

    draws = influence.sampler(columns := np.arange(5)).draw(OneEach(), 90)
    assert_allclose(np.square(draws).sum(axis=0), influence.variance(columns), rtol=1e-9)


def everything(fit):
    predicted = fit.predict({"x": [0, 1], "z": 1, "site": [0, 1]})
    tables = fit.tidy(), fit.test_terms(), fit.check_proportionality().tidy(), fit.baseline_hazard()
    return *tables, fit.score_residuals().sort_index(), predicted.tidy(), predicted.bands(n_resamples=39)


@pytest.mark.parametrize("roles", [ROLES, {"weights": "w"}])
def test_the_scale_of_the_weights_and_the_order_of_the_rows_change_nothing(roles):
    table = cohort(200)
    changed = table.assign(w=table["w"] * 10).sample(frac=1, random_state=0)
    for first, second in zip(
        *(everything(fit_of(each, roles, strata="site")) for each in (table, changed)), strict=True
    ):
        assert_frame_equal(first, second, rtol=1e-8)


@pytest.mark.parametrize("roles", [ROLES, {"weights": "w", "entry": "entry"}])
def test_counts_stand_for_repeated_rows(roles):
    table = cohort(150).assign(n=np.arange(150) % 3 + 1)
    counted = fit_of(table, roles | {"counts": "n"}, strata="site")
    repeated = fit_of(table.loc[table.index.repeat(table["n"])], roles, strata="site")
    assert_frame_equal(counted.tidy(), repeated.tidy(), rtol=1e-8)
    assert_frame_equal(*(fit.predict({"x": 1, "z": 0, "site": 1}).tidy() for fit in (counted, repeated)), rtol=1e-8)


def test_equal_weights_and_clusters_of_one_give_the_errors_of_crr():
    table = cohort(150, tied=True).assign(w=3.0, centre=np.arange(150))
    plain, surveyed = (quietly(fit_of, table, roles) for roles in ({}, {"weights": "w", "cluster": "centre"}))
    assert_allclose(surveyed.covariance, plain.covariance, rtol=1e-10)
    assert_allclose(*(quietly(fit.predict, {"x": 1, "z": 0}).tidy()["std_error"] for fit in (plain, surveyed)))


def test_few_clusters_widen_the_limits_and_a_stratum_that_is_a_cluster_warns():
    table = cohort(300)
    found = fit_of(table, {"cluster": "centre"}).tidy()
    assert (((found["conf_high"] - found["estimate"]) / found["std_error"]) > 2.2).all()  # √(15/14) t₁₄ is 2.22
    with pytest.warns(cr.CrstatsWarning, match="fewer than four clusters"):
        fit_of(table, {"cluster": "centre"}, strata="centre").predict({"x": 0, "z": 0, "centre": 1})


def test_many_small_strata_agree_with_the_formula():
    table = cohort(240).assign(pair=np.arange(240) // 4)
    fit = fit_of(table, {"weights": "w", "entry": "entry"}, strata="pair")
    direct = Weighted(table, paths_of(table, "x", "z"), strata="pair", entry="entry")
    assert_allclose(direct.fit(table["w"].to_numpy(), fit.coefficients.to_numpy())[0], fit.coefficients, atol=1e-10)
    empty = next(pair for pair, rows in table.groupby("pair") if not (rows["cause"] == 1).any())
    assert fit.risk({"x": [0], "z": [0], "pair": [empty]}, 1e-9) == 0
    with pytest.raises(cr.UndefinedError, match="nobody in stratum"):
        fit.predict({"x": 0, "z": 0, "pair": empty})


def test_running_sums_start_afresh():
    bounds, values = np.append(0, np.cumsum(np.arange(120) % 9)), np.random.default_rng(0).random(471)
    parts = np.split(values, bounds[1:-1])
    assert_allclose(Runs(bounds).forwards(values), np.concatenate([part.cumsum() for part in parts]))
    assert_allclose(Runs(bounds).backwards(values), np.concatenate([part[::-1].cumsum()[::-1] for part in parts]))


def split(table):
    middle = (table["entry"] + table["time"]) / 2
    return pd.concat([table.assign(time=middle, cause=0), table.assign(entry=middle)]).reset_index(names="id")


@pytest.mark.parametrize("late", [0, 1])
def test_split_rows_are_joined(late):
    table, roles = cohort(150).assign(entry=lambda rows: rows["entry"] * late), {"entry": "entry"}
    whole, parts = fit_of(table, roles), fit_of(split(table), roles | {"id": "id"})
    assert_frame_equal(whole.tidy(), parts.tidy())
    assert (parts.n, len(parts.score_residuals())) == (150, 150)


def test_a_subject_with_a_gap_is_one_unit():
    rows = split(cohort(150))
    rows.loc[150:170, "entry"] = (rows["entry"] + rows["time"]) / 2
    by_id, by_cluster = (fit_of(rows, {"entry": "entry", role: "id"}) for role in ("id", "cluster"))
    assert_allclose(by_id.covariance, by_cluster.covariance)
    assert_allclose(*(fit.predict({"x": 1, "z": 0}).tidy()["std_error"] for fit in (by_id, by_cluster)))


@pytest.mark.parametrize(("column", "message"), [("x", "after a competing"), ("site", "'site'"), ("w", "one weight")])
def test_values_that_change_within_a_subject_are_refused(column, message):
    rows = split(cohort())
    rows.loc[0, column] += 1
    with pytest.raises(cr.InputError, match=message):
        fit_of(rows, ROLES | {"id": "id"}, strata="site")


def test_entry_that_depends_on_a_covariate_warns_until_it_is_modelled():
    table, random = cohort(1500), np.random.default_rng(0)
    table["entry"] = random.uniform(0, 0.8, 1500) * (random.random(1500) < np.where(table["z"], 0.8, 0.2))
    table = table.query("entry < time")
    with pytest.warns(cr.CrstatsWarning, match="entry varies with 'z'"):
        assert "delayed entry may bias this fit" in fit_of(table, {"entry": "entry"}).reading
    assert not fit_of(table, {"entry": "entry"}, censoring_groups="z").notes


def test_a_wipe_out_before_most_enter_is_refused():
    table = cohort().assign(time=lambda rows: rows["time"] + 2, entry=2.0)
    table.loc[0, ["entry", "time", "cause"]] = 0, 1, 2
    with pytest.raises(cr.UndefinedError, match=r"fail at 1 year, before others enter.*landmark\(1\)"):
        fit_of(table, {"entry": "entry", "unit": "years"})


def test_the_words_follow_the_options():
    table = cohort(300)
    plain, full = fit_of(table, {}), fit_of(table, strata="site", censoring_groups="z", confidence_level=0.9)
    for phrase in ("Geskus, 2011", "stratum of site", "within z, pooled over the strata", "within clusters", "90%"):
        assert phrase in full.methods and phrase not in plain.methods
    assert any("Geskus" in each for each in full.references)
    assert "and are alike in all strata of site" in full.assumptions[2]
    assert "alike" not in " ".join(fit_of(table, strata="site", censoring_groups="site").assumptions)
    for result in (full, full.predict({"x": 0, "z": 0, "site": [0, 1]}), full.check_proportionality()):
        assert_result_contract(result)
        assert "15 clusters" in result.methods and "Clusters are independent." in result.assumptions


def test_rows_without_a_stratum_are_dropped_aloud():
    table = cohort(200).assign(site=lambda rows: rows["site"].where(rows.index > 2))
    with pytest.warns(cr.CrstatsWarning, match="Dropped 3 rows") as caught:
        fit = fit_of(table, strata=iter(["site"]))
    assert (len(caught), fit.n, fit.n_dropped, fit.strata) == (1, 197, 3, ("site",))
    assert_frame_equal(fit.tidy(), fit_of(table.dropna(), strata="site").tidy())


@pytest.mark.parametrize("design", DESIGNS[::4], ids=lambda design: design.name)
def test_levels_and_coverage(design):
    hits = [rate for rate in design_rates(design, 20) if rate.aim.side == "equal"]
    errors = sum(rate.hits if rate.aim.nominal < 0.5 else rate.trials - rate.hits for rate in hits)
    assert_rate(errors, sum(rate.trials for rate in hits), 0.05)


def test_a_refit_keeps_every_option():
    table, options = cohort(300), {"strata": "site", "censoring_groups": "z", "time_varying": {"x": lambda t: t}}
    fit, part = fit_of(table, **options), table.head(250)
    assert_frame_equal(fit._refit(cohort_of(sample_of(part, **ROLES))).tidy(), fit_of(part, **options).tidy())
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy())
