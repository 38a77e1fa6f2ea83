import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from tests.regression.cox.support import cohort, sample
from tests.support import assert_result_contract

TABLE = cohort(150)
AT = {"x": 0, "g": "a"}


@pytest.fixture(scope="module")
def fit():
    return cr.cause_specific_cox(sample(TABLE), "x + g")


@pytest.mark.parametrize(("shift", "scale"), [(20240131, 1), (20240131, 1e4), (0, 1e-170), (0, 1e170)])
def test_wild_scales(shift, scale):
    table = TABLE.assign(x=np.round(10 * TABLE["x"]))
    plain, wild = (
        cr.cause_specific_cox(sample(data), "x") for data in (table, table.assign(x=shift + scale * table["x"]))
    )
    assert_allclose(wild.tidy()[["estimate", "std_error"]] * scale, plain.tidy()[["estimate", "std_error"]], rtol=1e-8)
    assert_allclose(wild.predict({"x": shift}).tidy()["conf_high"], plain.predict({"x": 0}).tidy()["conf_high"])


def test_a_baseline_far_from_the_data_is_refused():
    fit = cr.cause_specific_cox(sample(TABLE.assign(x=TABLE["x"] + 20240131)), "x")
    with pytest.raises(cr.UndefinedError, match="at="):
        fit.baseline_hazard()


def test_strata_far_apart_do_not_overflow():
    apart = TABLE.assign(x=TABLE["x"] + 1e4 * TABLE["site"])
    fits = [cr.cause_specific_cox(sample(data), "x", strata="site").tidy() for data in (TABLE, apart)]
    pd.testing.assert_frame_equal(*fits)


@pytest.mark.parametrize(("level", "infinite"), [("c", [0, 0, -np.inf]), ("a", [0, np.inf, np.inf])])
def test_a_level_without_failures(level, infinite):
    table = TABLE.assign(cause=TABLE["cause"].mask((TABLE["g"] == level) & (TABLE["cause"] == 2), 0))
    with pytest.warns(cr.CrstatsWarning) as caught:
        fit = cr.cause_specific_cox(sample(table), "x + g")
    assert [str(warning.message) for warning in caught] == list(fit.notes)
    assert "cause 2" in fit.notes[0] and "'g[c]' is infinite" in fit.notes[0]
    assert f"cause 2, 'g' has no failures at level '{level}'" in fit.notes[1]
    second = fit.tidy().query("cause == 2")
    assert second["estimate"].where(second["p_value"].isna(), 0).tolist() == infinite
    # The finite coefficient is that of the fit without the level.
    limit = cr.cause_specific_cox(sample(table[table["g"] != level]), "x + g", causes=2).tidy()
    assert_allclose(second[["estimate", "std_error"]][:1], limit[["estimate", "std_error"]][:1], rtol=1e-6)
    assert_result_contract(fit)
    assert fit.predict({"x": 0, "g": "b"}).at(0.5)["std_error"].between(0.01, 0.2).all()
    for call in (
        lambda: fit.predict({"x": 0, "g": level}),
        lambda: cr.adjusted_test(fit, (1, 2), at={"x": 0, "g": level}),
        lambda: fit.compare_effects("g"),
    ):
        with pytest.raises(cr.UndefinedError, match="infinite"):
            call()
    with pytest.warns(cr.CrstatsWarning, match="not tested for 2"):
        assert set(fit.check_proportionality().tidy()["cause"]) == {1}


def test_a_term_that_orders_the_failures():
    with pytest.raises(cr.ConvergenceError, match=r"cause 1.*'leak'.*separation"):
        cr.cause_specific_cox(sample(TABLE.assign(leak=TABLE["time"])), "x + leak")


def test_a_strong_rare_effect_is_not_taken_for_separation():
    table = cohort(400).sort_values("time").assign(rare=0.0)
    table.iloc[[0, 1, 4], -1] = 1.0
    table.iloc[:5, 1] = 1
    assert 4 < cr.cause_specific_cox(sample(table), "rare", causes=1).coefficients.item() < 7


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x + site", {"strata": "site"}, "cause 1, 'site' does not vary"),
        ("x + I(x + site)", {"strata": "site"}, "cause 1, 'I.x . site.' is collinear with 'x'"),
        ("x", {"ties": "exact"}, "'efron', 'breslow'"),
        ("x", {"shared": "w"}, "not a term"),
        ("x", {"shared": "x", "causes": 1}, "at least two"),
        ("x", {"causes": 5}, "not a cause"),
        ("x", {"causes": []}, "empty"),
        ("x", {"strata": "cause"}, "sample's cause"),
        ("x", {"strata": "nowhere"}, "not a column"),
        ("x", {"confidence_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_models(formula, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.cause_specific_cox(sample(TABLE), formula, **options)


def test_shared_terms_by_any_fair_name():
    fit = cr.cause_specific_cox(sample(TABLE), "cr(x, df=2) + C(site) + w * g", shared=["x", "C(site)", "g : w"])
    assert fit.shared == ("cr(x, df=2)", "site", "w:g")


def test_overlapping_rows_of_one_id():
    with pytest.raises(cr.InputError, match="overlap"):
        cr.cause_specific_cox(sample(TABLE.assign(entry=0.0, id=TABLE.index // 2), id="id"), "x")


def test_causes_without_failures():
    table = TABLE.assign(cause=pd.Categorical(TABLE["cause"], [0, 1, 2, 3]))
    with pytest.warns(cr.CrstatsWarning, match="no failures from 3"):
        fit = cr.cause_specific_cox(sample(table), "x")
    assert fit.causes == fit.predict({"x": 0}).causes == (1, 2)
    with pytest.raises(cr.UndefinedError, match="no failures"):
        cr.adjusted_test(fit, (1, 3), at={"x": 0})
    assert cr.adjusted_test(sample(table), (1, 3), n_resamples=99).pvalue == 0.01
    with pytest.raises(cr.UndefinedError, match="no failures"):
        cr.incidence_ratio(sample(table), (1, 3))
    with pytest.raises(cr.UndefinedError, match="no failures"):
        cr.cause_specific_cox(sample(TABLE.assign(cause=0)), "x")


def test_a_stratum_without_failures():
    table = TABLE.assign(cause=TABLE["cause"] * TABLE["site"])
    fit = cr.cause_specific_cox(sample(table), "x", strata="site")
    empty = fit.predict({"x": 0, "site": 0})
    assert empty.at(0.2)["estimate"].tolist() == [0, 0] and empty.at(0.2)["conf_high"].isna().all()
    assert_result_contract(empty)
    both, one = (cr.adjusted_test(fit, (1, 2), at={"x": 0, "site": site}) for site in ([0, 1], 1))
    assert both.statistic == one.statistic


def test_missing_strata_are_dropped_and_counted():
    with pytest.warns(cr.CrstatsWarning, match="Dropped 3 rows"):
        fit = cr.cause_specific_cox(sample(TABLE.assign(site=TABLE["site"].mask(TABLE.index < 3))), "x", strata="site")
    test = cr.adjusted_test(fit, (1, 2), at={"x": 0, "site": 1}, n_resamples=9)
    assert (test.n_dropped, test.notes, fit.n) == (3, fit.notes, 147)
    with pytest.raises(cr.InputError, match="no value for 'site'"):
        fit.predict({"x": 0})


def test_a_fit_of_some_causes_says_what_it_cannot_do():
    fit = cr.cause_specific_cox(sample(cohort(causes=3)), "x", causes=(1, 2))
    for call in (fit.predict, lambda at: cr.adjusted_test(fit, (1, 2), at=at)):
        with pytest.raises(cr.InputError, match="all causes"):
            call({"x": 0})
    whole = cr.cause_specific_cox(sample(cohort(causes=3)), "x")
    tests = [cr.adjusted_test(each, (1, 2), at={"x": 0}, weight="at-risk") for each in (fit, whole)]
    assert tests[0].pvalue == tests[1].pvalue


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": None}, "such as at="),
        ({"weight": "heavy"}, "'balanced'"),
        ({"weight": lambda time: -time}, "not negative"),
        ({"weight": lambda time: time[:2]}, "one number for each"),
        ({"weight": lambda time: 0}, "weight is 0"),
        ({"interval": (500, 600)}, "no failures"),
        ({"ordering": "x"}, "'hazard'"),
        ({"n_resamples": 0}, "at least 1"),
        ({"causes": (1, 1)}, "twice"),
        ({"causes": (1, 7)}, "not a cause of this fit"),
        ({"causes": 1}, "ordered pair"),
    ],
)
def test_bad_tests(fit, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.adjusted_test(fit, **{"causes": (1, 2), "at": AT, **options})


def test_other_refusals_and_warnings(fit):
    with pytest.raises(cr.InputError, match="needs a model"):
        cr.incidence_ratio(sample(TABLE), (1, 2), at=AT)
    with pytest.raises(cr.InputError, match="not DataFrame"):
        cr.adjusted_test(TABLE, (1, 2))
    with pytest.raises(cr.InputError, match="single covariate level"):
        fit.holt_test((1, 2), alternative="less")
    with pytest.raises(cr.UndefinedError, match="no band"):
        fit.predict(AT).bands(interval=(500, None))
    with pytest.warns(cr.CrstatsWarning, match="far outside"):
        assert "far outside" in fit.predict(AT | {"x": 9}).notes[0]
    with pytest.warns(cr.CrstatsWarning, match="rough"):
        cr.adjusted_test(fit, (1, 2), at=AT, interval=(0, 0.01), n_resamples=9)
    with pytest.warns(cr.CrstatsWarning, match="it needs 10 failures"):
        cr.incidence_difference(sample(TABLE[:9]), (1, 2)).bands()


def test_survival_that_ends_before_most_have_entered():
    table = pd.concat([TABLE.assign(entry=1.0, time=TABLE["time"] + 1), TABLE[:1].assign(entry=0.0, time=0.5, cause=1)])
    for function in (cr.adjusted_test, cr.incidence_difference):
        with pytest.warns(cr.CrstatsWarning, match="all at risk fail at time 0.5"):
            function(sample(table), (1, 2))
