import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate

import crstats as cr
from crstats import simulate
from tests.support import AWKWARD_LABELS, assert_rate

STEPPED = {"a": [0.5, 0, 2], "b": [1, 0, 0.2], "c": [0, 0, 1]}


def stepped(t):
    return [rates[int(t >= 0.5) + int(t >= 1)] for rates in STEPPED.values()]


MODELS = [
    (simulate.block_basu(1, 1, 2), lambda t: [4 / 3, 8 / 3]),
    (simulate.gumbel(1, 2, 1.5), lambda t: [1 + 1.5 * t, 2 + 1.5 * t]),
    (simulate.gumbel(1, 2, 0), lambda t: [1, 2]),
    (simulate.piecewise(STEPPED, breaks=[0.5, 1]), stepped),
    (simulate.weibull_cox(1.2, 0.4, coefficients=(0, 0)), lambda t: [t**1.2, t**0.4]),
]


def solve_incidence(hazards, times):
    """Kolmogorov's equations, solved numerically."""
    start = np.zeros(len(hazards(1)))
    return integrate.solve_ivp(
        lambda t, f: (1 - f.sum()) * np.array(hazards(t)), (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-12
    ).y.ravel()


@pytest.mark.parametrize(("model", "hazards"), MODELS)
def test_true_incidence_solves_the_forward_equations(model, hazards):
    times = [0, 0.2, 0.7, 1.3, 3]
    np.testing.assert_allclose(model.incidence(times)["incidence"], solve_incidence(hazards, times), atol=1e-7)
    assert model.incidence(np.inf)["incidence"].sum() == pytest.approx(1)
    assert model.incidence(model.quantile(0.3))["incidence"].sum() == pytest.approx(0.3)


def test_weibull_incidence_at_given_covariates():
    model, risk = simulate.weibull_cox(0.8, 0.2, coefficients=(1, -2)), math.exp(0.5 - 2 * 0.1)
    expected = solve_incidence(lambda t: [risk * t**0.8, risk * t**0.2], [0.3, 1]).reshape(2, 2)[:, ::-1].ravel()
    np.testing.assert_allclose(model.incidence([1, 0.3], at={"z2": 0.1, "z1": 0.5})["incidence"], expected, atol=1e-7)


@pytest.mark.parametrize("model", [model for model, _ in MODELS] + [simulate.weibull_cox(-0.4, -0.9)], ids=repr)
def test_samples_follow_the_true_incidence(model):
    table = model.sample(40_000).data
    for row in model.incidence([model.quantile(0.3), model.quantile(0.9)]).itertuples():
        assert_rate(((table["cause"] == row.cause) & (table["time"] <= row.time)).sum(), len(table), row.incidence)


def test_covariates_act_on_the_hazard():
    table = simulate.weibull_cox(0, 0, coefficients=(2, -1)).sample(40_000).data
    levels = 2 * table["time"] * np.exp(2 * table["z1"] - table["z2"])
    assert_rate((levels < math.log(2)).sum(), len(table), 0.5)


@pytest.mark.parametrize(("b", "printed"), [(1, 0.2518), (1.5, 0.2223), (2, 0.1986)])
def test_censored_shares_of_el_barmi_et_al(b, printed):
    assert simulate.gumbel(1, b, 1, censoring_rate=0.85).censored_share == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_target_share_gives_the_known_rate_in_any_unit_of_time(unit):
    assert simulate.block_basu(0, unit, 2 * unit, censored_share=0.25).censoring_rate == pytest.approx(unit, rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        simulate.weibull_cox(-0.4, 0.2, censored_share=0.4, follow_up=0.5),
        simulate.piecewise({1: [1, 0], 2: [0.5, 0]}, breaks=[1], censored_share=0.4),
    ],
    ids=repr,
)
def test_a_target_share_is_met(model):
    table = model.sample(40_000).data
    assert model.censored_share == pytest.approx(0.4)
    assert_rate((table["cause"] == 0).sum(), len(table), 0.4)
    assert table["time"].max() <= (model.follow_up or 1e9)


def test_the_end_of_the_study_censors_everyone_left():
    table = simulate.block_basu(0, 1, 1, follow_up=0.5).sample(20_000).data
    assert ((table["cause"] == 0) == (table["time"] == 0.5)).all()
    assert_rate((table["cause"] == 0).sum(), len(table), math.exp(-1))


def trial():
    arms = [simulate.piecewise(dict(zip(AWKWARD_LABELS, [1, rate, 0], strict=True)), follow_up=1) for rate in (1, 3)]
    return simulate.groups(dict(zip(AWKWARD_LABELS, arms, strict=False)), shares=np.array([1, 3]))


def test_groups_have_fixed_sizes_and_their_own_laws():
    table = trial().sample(20_000).data
    assert table["group"].value_counts(sort=False).tolist() == [5000, 15_000]
    for row in trial().incidence(0.4).itertuples():
        group = table[table["group"] == row.group]
        assert_rate(((group["cause"] == row.cause) & (group["time"] <= 0.4)).sum(), len(group), row.incidence)
    assert trial().censored_share == pytest.approx(0.25 * math.exp(-2) + 0.75 * math.exp(-4))


@pytest.mark.parametrize("model", [trial(), simulate.weibull_cox(0, 1, censoring_rate=np.float64(1.5))])
def test_a_simulated_sample_is_what_its_table_would_give(model):
    sample = next(model.samples(30, 1))
    rebuilt = cr.Sample(sample.data, time="time", cause="cause", censored=sample.censored)
    assert sample.causes == rebuilt.causes == model.causes
    assert repr(sample) == repr(rebuilt)
    for name in ("time", "status", "position"):
        np.testing.assert_array_equal(getattr(sample._cohort.rows, name), getattr(rebuilt._cohort.rows, name))
    for copy in (pickle.loads(pickle.dumps(model)), eval(repr(model))):
        pd.testing.assert_frame_equal(copy.sample(30).data, model.sample(30).data)
    figure = Figure()
    assert model.plot(figure.add_subplot()).figure is figure
    figure.draw_without_rendering()


def test_replicates_differ_and_do_not_depend_on_their_number():
    model = simulate.block_basu(0, 1, 1)
    firsts = [sample.data["time"][0] for sample in model.samples(5000, 15)]
    assert len(set(firsts)) == 15
    assert [sample.data["time"][0] for sample in model.samples(5000, 8)] == firsts[:8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("block_basu(-1, 1, 1)", "lambda0=-1"),
        ("block_basu(0, 0, 1)", "lambda1=0"),
        ("block_basu(0, 1, '2')", "lambda2='2'"),
        ("gumbel(1, 1, float('nan'))", "c=nan"),
        ("weibull_cox(-1, 0)", "theta1=-1"),
        ("weibull_cox(0, 0, coefficients=1)", "two numbers"),
        ("gumbel(1, 1, 1, censoring_rate=1, censored_share=0.2)", "not both"),
        ("gumbel(1, 1, 1, censored_share=25)", "such as 0.25"),
        ("gumbel(1, 1, 1, follow_up=0)", "follow_up=0"),
        ("block_basu(0, 1, 1, follow_up=0.5, censored_share=0.2)", "36.8% of subjects"),
        ("piecewise([1, 2])", "must be a dict"),
        ("piecewise({'a': [1, 2]})", "2 values, but breaks makes 1 period"),
        ("piecewise({'a': 1}, breaks=[2, 1])", "rising"),
        ("piecewise({'a': -1})", "0 or more"),
        ("piecewise({'a': 0})", "nobody would fail"),
        ("piecewise({'a': [1, 0]}, breaks=[1])", "never fail"),
        ("piecewise({0: 1, 1: 1})", "label of censored rows"),
        ("piecewise({'a': 1, 'A': 1})", "distinct"),
        ("groups({'a': gumbel(1, 1, 1)})", "two or more"),
        ("groups({'a': gumbel(1, 1, 1), 'b': weibull_cox(0, 0)})", "differ"),
        ("groups({'a': gumbel(1, 1, 1), 'b': gumbel(1, 1, 1)}, shares=[1])", "one per group"),
        ("groups({'a': gumbel(1, 1, 1), 'b': gumbel(1, 1, 1)}).sample(1)", "without subjects"),
        ("gumbel(1, 1, 1).sample(2.5)", "n=2.5"),
        ("gumbel(1, 1, 1).quantile(1)", "q=1"),
        ("gumbel(1, 1, 1).incidence(1, at={'z1': 0})", "no numeric covariates"),
        ("weibull_cox(0, 0).incidence(1, at={'z1': 0})", "'z1', 'z2'"),
    ],
)
def test_invalid_parameters_are_named(call, message):
    with pytest.raises(cr.InputError, match=message):
        eval(call, dict(vars(simulate)))
