import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import crstats as cr
from crstats.core import _relative_risks as forms
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.data._rows import Rows
from tests.regression.fine_gray.direct import Direct, fit_of, paths_of, trial
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, grouped, sample_of
from validation.simulations.rates_fine_gray import DESIGNS, design_rates


def test_six_rows_by_hand():
    # Censoring at 2 (5 at risk) gives G = 4/5, so the competing failure at 1 weighs 1 at time 2 and 4/5 at time 3.
    # With r = exp(β), the risk sets total 3r + 3 and (4/5 + 1) r + 2. The failures have x = 1, then x = 0, so the
    # score 1 − r/(r + 1) − 1.8r/(1.8r + 2) is 0 at r² = 10/9.
    table = pd.DataFrame({"time": [1, 2, 2, 3, 3, 4], "cause": [2, 1, 0, 1, 2, 0], "x": [1, 1, 0, 0, 1, 0]})
    with pytest.warns(cr.CrstatsWarning, match="2 failures are too few"):
        fit = fit_of(table, "x")
    r = np.sqrt(10 / 9)
    assert_allclose(fit.coefficients["x"], np.log(r))
    assert_allclose(fit.log_likelihood, np.log(r / (3 * r + 3) / (1.8 * r + 2)))
    assert_allclose(fit.schoenfeld_residuals()["x"], [1 / (r + 1), -1 / (r + 1)])
    hazard = np.cumsum([1 / (3 * r + 3), 1 / (1.8 * r + 2)])
    assert_allclose(fit.predict({"x": 0}).tidy()["estimate"], 1 - np.exp(-hazard))
    assert (fit.n, fit.n_event, fit.n_competing) == (6, 2, 2)


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize("groups", [None, "site"])
@pytest.mark.parametrize("varying", [[], [("x", np.sqrt)], [("z", np.sqrt), ("z", np.square)]])
def test_equals_the_formulas_written_out(step, groups, varying):
    table = trial(90, step=step)
    functions = {column: [function for _, function in varying] for column, _ in varying}
    fit = fit_of(table, censoring_groups=groups, time_varying=functions)
    direct = Direct(table, paths_of(table, "x", "z", *varying), fit.coefficients, groups)
    assert_allclose(direct.score, 0, atol=1e-10)
    assert_allclose(fit.score_residuals(), direct.score_influence(), atol=1e-11)
    assert_allclose(fit.covariance, direct.coefficient_influence().T @ direct.coefficient_influence(), rtol=1e-9)

    at, times = pd.DataFrame({"x": [0.7], "z": [1]}), direct.times[[0, 3, -2, -1]]
    expected = [direct.predict(paths_of(at, "x", "z", *varying)(direct.times)[0], t) for t in times]
    assert_allclose(fit.predict(at).at(times)[["estimate", "std_error"]], expected, rtol=1e-9)


@pytest.mark.parametrize("size", [0.01, 1, 6])
def test_the_cheap_forms_of_time_varying_risks_are_exact(size):
    table, generator = trial(900).sort_values("time"), np.random.default_rng(1)
    sets = SubdistributionRiskSets(
        Rows(table["time"].to_numpy(), table["cause"].to_numpy(), np.arange(900)), 1, table["site"].to_numpy()
    )
    level, pattern = generator.normal(size=900), generator.integers(0, 5, 900)
    slopes, functions = size * np.linspace(-1, 1, 5)[None, pattern], np.log(sets.time)[None]
    piece = np.unique((functions[0] - functions.min()) * size // 2, return_inverse=True)[1]
    full = sets.columns(np.arange(functions.size)) * np.exp(level[:, None] + slopes.T @ functions)
    per_row, per_time = generator.random((2, 900)), generator.random((2, functions.size))
    for form in (
        forms.InFull(level, slopes, functions),
        forms.ByPattern(level, slopes, functions, pattern),
        forms.BySeries(level, slopes[0], functions[0], piece),
    ):
        assert_allclose(form.over_rows(sets, per_row), per_row @ full, rtol=1e-12)
        assert_allclose(form.over_slots(sets, per_time), per_time @ full.T, rtol=1e-12)


@pytest.mark.parametrize(
    ("varying", "form"), [({"x": ["sqrt", "log"]}, "BySeries"), ({"z": "sqrt", "site": "log"}, "ByPattern")]
)
def test_large_time_varying_fits_stay_linear_and_agree_with_the_full_table(varying, form, monkeypatch):
    table = trial(1200)
    fit = fit_of(table, time_varying=varying, censoring_groups="site")
    assert type(fit._solution.fitted.risks).__name__ == form
    assert len(fit.predict(table.head(1)).tidy()) == 200
    monkeypatch.setattr(forms, "_TIMES_PER_PASS", np.inf)
    full = fit_of(table, time_varying=varying, censoring_groups="site")
    assert isinstance(full._solution.fitted.risks, forms.InFull)
    pd.testing.assert_frame_equal(fit.tidy(), full.tidy(), rtol=1e-9)


def test_threads_and_the_pilot_fit_change_nothing(monkeypatch):
    table = trial(60_000)
    monkeypatch.setenv("CRSTATS_THREADS", "2")
    threaded = fit_of(table).tidy()
    monkeypatch.setenv("CRSTATS_THREADS", "1")
    pd.testing.assert_frame_equal(fit_of(table).tidy(), threaded, check_exact=True)
    monkeypatch.setattr("crstats.core._maximum._FAILURES_FOR_PILOT", np.inf)
    pd.testing.assert_frame_equal(fit_of(table).tidy(), threaded, rtol=1e-10)


def numbers(fit, times):
    tables = fit.tidy(), fit.predict({"x": 1, "z": 0}).at(times), fit.check_proportionality().tidy()
    return np.concatenate(
        [table.drop(columns=["cause", "time"], errors="ignore").select_dtypes("number") for table in tables], axis=None
    )


@pytest.mark.filterwarnings("ignore:Tied failure times bias")
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), groups=st.sampled_from([None, "site"]))
def test_order_labels_time_scale_and_counts_change_nothing(seed, groups):
    table, times = trial(200, seed, step=0.125).round({"x": 0}), np.array([0.25, 0.5])
    expected = numbers(fit_of(table, censoring_groups=groups), times)
    relabelled = table.assign(cause=table["cause"].map({0: 0, 1: 7, 2: 3}), site=-table["site"])
    for other, moved, options in [
        (table.sample(frac=1, random_state=seed), times, {}),
        (relabelled, times, {"cause": 7}),
        (table.assign(time=3 * table["time"] + 1), 3 * times + 1, {}),
        (grouped(table), times, {"counts": "n"}),
    ]:
        assert_allclose(numbers(fit_of(other, censoring_groups=groups, **options), moved), expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Tied failure times bias")
def test_counts_with_a_time_varying_term():
    table = trial(200, step=0.125).round({"x": 0})
    fits = fit_of(table, time_varying={"x": "sqrt"}), fit_of(grouped(table), counts="n", time_varying={"x": "sqrt"})
    assert_allclose(*(numbers(fit, [0.5]) for fit in fits), rtol=1e-8)


def test_units_of_covariates_only_rescale_their_coefficients():
    table = trial()
    moved = fit_of(table.assign(x=table["x"] * 1e-6 + 2000))
    assert_allclose(moved.tidy()["statistic"], fit_of(table).tidy()["statistic"], rtol=1e-5)
    curves = moved.predict({"x": 2000, "z": 1}).tidy(), fit_of(table).predict({"x": 0, "z": 1}).tidy()
    assert_allclose(*(curve["conf_high"] for curve in curves), rtol=1e-5)


@pytest.mark.parametrize("varying", [[], [("z", np.sqrt)]])
def test_proportionality_is_the_robust_score_test_of_a_trend(varying):
    table = trial(90, step=0.05)
    fit = fit_of(table, censoring_groups="site", time_varying=dict(varying))
    added = [(column, np.log1p) for column in "xz" if column not in dict(varying)]
    start = [*fit.coefficients, *[0] * len(added)]
    direct, old = Direct(table, paths_of(table, "x", "z", *varying, *added), start, "site"), len(fit.terms)
    information, influence, score = direct.information, direct.score_influence(), direct.score[old:]
    influence = influence[:, old:] - influence[:, :old] @ np.linalg.solve(
        information[:old, :old], information[:old, old:]
    )
    variance = influence.T @ influence
    check = fit.check_proportionality(transform=np.log1p)
    assert_allclose(
        check.tidy()["statistic"], [*score**2 / np.diag(variance), score @ np.linalg.solve(variance, score)]
    )
    assert check.tidy()["df"].tolist() == [*[1] * len(added), len(added)]


def test_tied_failures_share_their_mean_rank():
    table = trial(step=0.1)
    times = table.query("cause == 1")["time"]
    fit, mean_ranks = fit_of(table), times.rank().groupby(times).first()
    expected = fit.check_proportionality(transform=lambda time: mean_ranks[time].to_numpy())
    pd.testing.assert_frame_equal(fit.check_proportionality().tidy(), expected.tidy(), rtol=1e-9)


def test_a_reversing_effect_is_found_and_drawn():
    table = trial(600)
    late = (table["cause"] == 1) & (table["time"] > 0.3)
    check = fit_of(table.assign(x=table["x"].mask(late, -table["x"] - 1)), "C(site) + x").check_proportionality()
    assert check.tidy().set_index("term")["df"].to_dict() == {"site": 2, "x": 1, "GLOBAL": 3}
    assert check.pvalue[1] < 1e-6
    assert check.plot().get_title().startswith("Effect of x on cause 1 (p ")


def test_predictions_before_the_first_failure_and_after_follow_up():
    table = trial()
    curve = fit_of(table).predict({"x": 0, "z": 0}).at([table["time"].max() + 1, 0, table["time"].max()])
    assert curve.iloc[0, 3:].isna().all()
    assert (curve["estimate"][1], curve["std_error"][1]) == (0, 0)
    assert 0 < curve["conf_low"][2] < curve["estimate"][2] < curve["conf_high"][2] < 1


def test_results_keep_the_contract_with_awkward_labels_and_a_lambda():
    table = trial().assign(cause=lambda t: t["cause"].map(dict(enumerate(AWKWARD_LABELS[::-1]))))
    table = table.assign(site=table["site"].map(dict(enumerate(AWKWARD_LABELS))))
    sample = sample_of(table, censored=AWKWARD_LABELS[2])
    for cause in AWKWARD_LABELS[:2]:
        fit = cr.fine_gray(sample, "site + x", cause=cause, time_varying={"x": lambda t: t > 0.3})
        assert fit.terms[-1] == "x:f(t)"
        for result in (
            fit,
            fit.predict({"site": AWKWARD_LABELS, "x": 0}),
            fit.check_proportionality(transform=lambda t: t),
        ):
            assert_result_contract(result)
    assert pickle.loads(pickle.dumps(fit)).predict(table.head(1)).tidy()["std_error"].gt(0).all()


def test_rows_missing_any_column_in_use_are_dropped_with_a_warning():
    table = trial().astype({"site": float, "z": float})
    table.loc[0, "x"] = table.loc[1, "site"] = table.loc[2, "z"] = np.nan
    options = {"censoring_groups": "site", "time_varying": {"z": "sqrt"}}
    with pytest.warns(cr.CrstatsWarning, match="Dropped 3 rows of 150 for a missing value in 'x', 'z', 'site'"):
        fit = fit_of(table, "x", **options)
    assert (fit.n_dropped, len(fit.notes)) == (3, 1)
    assert fit.score_residuals().index.tolist() == list(range(3, 150))
    pd.testing.assert_frame_equal(fit.tidy(), fit_of(table.dropna(), "x", **options).tidy())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cause": 0}, {}, "All rows are censored"),
        ({"cause": pd.Categorical([0, 2] * 75, [0, 1, 2])}, {}, "No row in use fails from cause 1"),
        ({}, {"cause": 0}, "marks censoring"),
        ({}, {"formula": "1"}, "no covariates"),
        ({"z": 1}, {}, "'z' is 1 in every row"),
        ({"z": lambda t: 2 * t["x"]}, {}, "'z' is collinear with 'x'"),
        ({}, {"time_varying": {"x": np.ones_like}}, "collinear with 'x' among those at risk"),
        ({"time": lambda t: t["time"].round(1)}, {"time_varying": {"x": "log"}}, "not finite at the failure time 0"),
        ({}, {"time_varying": {"x": lambda t: 1}}, "returned the shape"),
        ({}, {"time_varying": {"x": "lg"}}, "Did you mean 'log'"),
        ({}, {"time_varying": {"x": ["log", np.log]}}, "twice"),
        ({}, {"time_varying": "x"}, "must be a dict"),
        ({}, {"censoring_groups": "sight"}, "not a column"),
        ({}, {"confidence_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    with pytest.raises(cr.InputError, match=message):
        fit_of(trial().assign(**change), **options)


def test_entry_at_zero_is_no_delay():
    table = trial()
    fit = cr.fine_gray(sample_of(table.assign(start=0), entry="start"), "x + z", cause=1)
    pd.testing.assert_frame_equal(fit.tidy(), fit_of(table).tidy())


def test_a_singular_variance_is_refused():
    table = pd.DataFrame({"time": [1, 1], "cause": [1, 1], "x": [0, 1]})
    with pytest.raises(cr.UndefinedError, match="sandwich variance of 'x' is singular"):
        fit_of(table, "x")


def test_separation_gives_an_infinite_estimate_and_no_pvalue():
    table = trial().assign(arm=lambda t: np.where((t["cause"] != 1) & (t["z"] == 1), "spared", "exposed"))
    with pytest.warns(cr.CrstatsWarning, match="no failures at level 'spared'|separation"):
        fit = fit_of(table, "x + arm")
    assert fit.coefficients["arm[spared]"] == -np.inf
    assert fit.tidy()["p_value"].isna().tolist() == [False, True]
    assert_result_contract(fit)
    for method in (fit.predict, fit.check_proportionality):
        with pytest.raises(cr.UndefinedError, match="is infinite"):
            method()


def test_a_term_that_rests_on_one_subject_is_flagged():
    table = trial()
    failures = table.query("cause == 1").sort_values("time")
    with pytest.warns(cr.CrstatsWarning, match="standard error of 'z' is less than half"):
        fit_of(table.assign(z=1.0 * (table.index == failures.index[20])))


def test_coarse_times_get_a_note():
    assert not fit_of(trial(step=0.02)).notes
    assert "times are coarse" in fit_of(trial(step=0.5)).notes[0]


def test_a_fit_that_does_not_settle_names_the_term(monkeypatch):
    monkeypatch.setattr("crstats.core._maximum._MOST_NEWTON_STEPS", 1)
    monkeypatch.setattr("crstats.core._maximum._MOST_EVALUATIONS", 0)
    with pytest.raises(cr.ConvergenceError, match=r"cause 1, the fit did not converge.*'x'"):
        fit_of(trial())


def test_checks_that_cannot_be_made_say_why():
    with pytest.raises(cr.UndefinedError, match="share one time"):
        fit_of(trial().assign(time=lambda t: np.where(t["cause"] == 1, 0.2, t["time"]))).check_proportionality()
    with pytest.raises(cr.UndefinedError, match="already has a time-varying effect"):
        fit_of(trial(), "x", time_varying={"x": "log"}).check_proportionality()
    with pytest.raises(cr.InputError, match="same value"):
        fit_of(trial()).check_proportionality(transform=np.ones_like)


def test_coverage_and_level():
    for rate in design_rates(DESIGNS[0], 100):
        assert_rate(rate.hits, rate.trials, rate.aim.nominal)


def test_readings_never_call_its_ratio_a_plain_hazard_ratio():
    sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    fit = cr.fine_gray(sample, "age + sex", cause="progression")
    for reading in (fit.reading, cr.regression_table(fit).reading):
        assert reading.count("hazard ratio") == reading.count("subdistribution hazard ratio") == 2
