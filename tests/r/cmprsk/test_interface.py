import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from crstats.cmprsk import crr, cuminc, predict_crr, summary_crr, timepoints
from tests.display.layout import assert_readable, words
from tests.regression.fine_gray.direct import fit_of, trial
from tests.support import AWKWARD_LABELS, assert_result_contract

TABLE = trial()
TIME, STATUS, COVARIATES = TABLE["time"], TABLE["cause"], TABLE[["x", "z"]]
WORDS = STATUS.map({0: "alive", 1: "relapse", 2: "death"})


def test_every_result_keeps_the_contract():
    labels = dict(enumerate(AWKWARD_LABELS))
    curves = cuminc(TIME, STATUS.map(labels), TABLE["site"].map(labels), cencode=AWKWARD_LABELS[0])
    named = COVARIATES.set_axis(AWKWARD_LABELS[:2], axis=1)
    fit = crr(TIME, STATUS.map(labels), named, TABLE["x"], lambda t: t, None, *AWKWARD_LABELS[::2])
    bare = crr(TIME, STATUS, COVARIATES, variance=False)
    for result in (curves, timepoints(curves, [0.1, 9]), fit, summary_crr(fit), predict_crr(fit, [0, 1], 0), bare):
        assert_result_contract(result)
        assert str(result) == result.to_text()


def test_curves_are_picked_by_name_or_position():
    fit = cuminc([1, 2, 3, 4, 1, 2], [1, 2, 0, 1, 2, 1], list("aaaaAA"))
    assert fit.names == tuple(fit) == ("a 1", "A 1", "a 2", "A 2", "Tests")
    assert_allclose(fit["a 1"][:2], [[0, 1, 1, 4, 4, 4], [0, 0, 0.25, 0.25, 0.75, 0.75]])
    assert_allclose(fit[2], fit["a 2"])
    assert fit["Tests"].equals(fit.Tests)
    assert fit[:2].names == ("a 1", "A 1") and fit[:2].Tests is None
    assert fit[["A 2", "Tests"]].names == ("A 2", "Tests")
    with pytest.raises(cr.InputError, match="Did you mean"):
        fit["a1"]


def test_plots_take_r_arguments():
    ax = cuminc(TIME, STATUS).plot(curvlab=["$one", "_two"], color=[2, "teal"], lty=1, lwd=2, wh=(0.1, 0.9), main="T")
    assert [line.get_color() for line in ax.lines] == ["#DF536B", "teal"]
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$one", "_two"]
    assert (ax.get_ylim(), ax.get_xlabel(), ax.get_title()) == ((0, 1), "Years", "T")
    predicted = predict_crr(crr(TIME, STATUS, COVARIATES), [[0, 0], [1, 1]])
    ax = predicted.plot(ylim=(0, 0.8))
    assert_allclose(ax.lines[1].get_ydata()[1:-1], predicted[:, 2])
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_plots_take_the_options_of_every_figure():
    fit = cuminc(TIME, STATUS)
    ax = fit.plot(colors={"1 2": "teal"}, percent=True, title="T")
    assert ax.lines[1].get_color() == "teal" and {"T", "100%"} <= set(words(ax.figure).splitlines())
    for result in (fit, timepoints(fit, [0.5, 1]), predict_crr(crr(TIME, STATUS, COVARIATES), [[0, 0], [1, 1]])):
        assert_readable(result.plot(size=85, legend="right", grayscale=True).figure)
    assert "SHR (90% CI)" in words(summary_crr(crr(TIME, STATUS, COVARIATES), conf_int=0.9).plot(size=120).figure)
    with pytest.raises(cr.InputError, match="R's name for title"):
        fit.plot(main="R", title="Python")


def test_methods_follow_the_options():
    halves = np.arange(len(TIME)) % 2
    assert "Gray" not in cuminc(TIME, STATUS).methods and "Aalen's variance" in cuminc(TIME, STATUS).methods
    assert cuminc(TIME, STATUS, halves).methods.endswith("Gray's test (Gray, 1988).")
    assert "rho = 1, within strata." in cuminc(TIME, STATUS, halves, strata=TABLE["x"] > 0, rho=1).methods
    fit = crr(TIME, STATUS, COVARIATES, cengroup=halves)
    assert "within each of 2 groups" in fit.methods and "90% confidence" in summary_crr(fit, conf_int=0.9).methods
    bare = crr(TIME, STATUS, COVARIATES, cov2=TABLE["x"], tf=np.sqrt, variance=False).methods
    assert "vary over time" in bare and "groups" not in bare and "Wald" not in bare + predict_crr(fit, [0, 0]).methods


def test_text_labels_never_swap_censoring_and_causes():
    for function, more in ((cuminc, {}), (crr, {"cov1": COVARIATES, "failcode": "relapse"})):
        for code in ({}, {"cencode": "alvie"}):
            with pytest.raises(cr.InputError, match="does not occur in fstatus"):
                function(TIME, WORDS, **more, **code)
    assert cuminc(TIME, WORDS, cencode="alive").names == ("1 death", "1 relapse")
    assert cuminc(TIME, WORDS, cencode="alive", subset=STATUS == 1).names == ("1 relapse",)
    assert len(cuminc(TIME, WORDS, cencode=None)) == 3
    assert cuminc(TIME, STATUS.astype(str)).names == cuminc(TIME, STATUS + 1, cencode=None)[:2].names
    worded = crr(TIME, WORDS, COVARIATES, failcode="relapse", cencode="alive")
    assert worded.coef.equals(crr(TIME, STATUS, COVARIATES).coef)
    with pytest.raises(cr.InputError, match="marks censoring"):
        crr(TIME, WORDS, COVARIATES, failcode="alive", cencode="alive")
    with pytest.warns(cr.CrstatsWarning, match="does not occur"):
        cuminc(TIME, STATUS, cencode=9)


def test_vectors_pair_by_position_whatever_holds_them():
    polars = pytest.importorskip("polars")
    expected = crr(TIME, STATUS, COVARIATES).coef
    reindexed = COVARIATES.set_axis(TABLE.index[::-1])
    assert crr(TIME.to_list(), STATUS.to_numpy(), reindexed).coef.equals(expected)
    frame = polars.DataFrame(TABLE.to_dict("list"))
    assert crr(frame["time"], frame["cause"], frame[["x", "z"]]).coef.equals(expected)
    assert crr(TIME, STATUS, COVARIATES.to_numpy()).coef.index.tolist() == ["cov11", "cov12"]


def test_missing_values_are_counted_within_the_subset():
    subset = pd.array([None, False, *[True] * 148])
    covariates = COVARIATES.mask(TABLE.index.to_series().isin([1, 2]), axis=0)
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        fit = crr(TIME, STATUS, covariates, subset=subset)
        assert (fit.n, fit.n_missing) == (147, 2)
        with pytest.raises(cr.InputError, match="refuses the 2 rows"):
            crr(TIME, STATUS, covariates, subset=subset, na_action="na.fail")
    assert_allclose(fit.coef, crr(TIME[3:], STATUS[3:], COVARIATES[3:]).coef)


def test_only_crr_depends_on_censoring_at_time_zero():
    table = trial(step=0.25)
    at_zero, shifted = (crr(table["time"] + add, table["cause"], table[["x", "z"]], gtol=1e-13) for add in (0, 1))
    assert_allclose(fit_of(table).coefficients, shifted.coef, rtol=1e-9)
    assert np.abs(at_zero.coef - shifted.coef).max() > 1e-4


def test_prediction_survives_a_baseline_that_underflows():
    far, near = crr(TIME, STATUS, TABLE["x"] + 5000), crr(TIME, STATUS, TABLE["x"])
    assert_allclose(predict_crr(far, [5001]), predict_crr(near, [1]), rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cuminc(TIME, STATUS, ["a"] * 150), "With one group there is no test"),
        (lambda: cuminc(TIME, STATUS, TABLE["z"], TABLE["z"]), "variance of Gray's test of cause '1', '2' is singular"),
        (lambda: crr(TIME, STATUS, COVARIATES, maxiter=1), "did not converge in 1 iteration: the estimate of"),
        (lambda: crr(TIME, STATUS, TABLE["x"] * 1e-9), "met gtol=1e-06, but the estimate of 'x' is"),
        (lambda: crr(TIME, STATUS, {"failed": STATUS == 1}, maxiter=50), "'failed' is infinite"),
    ],
)
def test_doubtful_results_warn_and_keep_the_warning(call, message):
    with pytest.warns(cr.CrstatsWarning, match=message) as caught:
        result = call()
    assert str(caught[0].message) in str(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cuminc(TIME, 0 * STATUS), "All rows are censored"),
        (lambda: crr(TIME, 0 * STATUS, COVARIATES), "All rows are censored"),
        (lambda: cuminc(TIME, STATUS[1:]), "differ in length"),
        (lambda: cuminc("time", STATUS), "not a column's name"),
        (lambda: cuminc(TIME - 1, STATUS), "negative"),
        (lambda: cuminc(TIME, STATUS, subset=TABLE["z"]), "True or False"),
        (lambda: cuminc(TIME, STATUS, subset=TIME < 0), "False for every subject"),
        (lambda: cuminc(TIME, STATUS, rho="1"), "rho"),
        (lambda: timepoints(TABLE, 1), "result of crstats.cmprsk.cuminc"),
        (lambda: crr(TIME, STATUS), "needs covariates"),
        (lambda: crr(TIME, STATUS, COVARIATES.T), "has 2 rows and ftime has 150"),
        (lambda: crr(TIME, STATUS, WORDS), "text or categories"),
        (lambda: crr(TIME, STATUS, COVARIATES.assign(x=np.inf)), "infinite"),
        (lambda: crr(TIME, STATUS, COVARIATES.assign(one=1)), "singular: 'one' has the same value"),
        (lambda: crr(TIME, STATUS, COVARIATES.assign(y=1 - TABLE["z"])), "'y' is collinear with 'z'"),
        (lambda: crr(TIME, STATUS, cov2=COVARIATES), "cov2 and tf go together"),
        (lambda: crr(TIME, STATUS, cov2=COVARIATES, tf=np.sqrt), "one column per covariate"),
        (lambda: crr(TIME, STATUS, COVARIATES, init=[0]), "2 finite numbers"),
        (lambda: crr(TIME, STATUS, COVARIATES, init=[900, 0]), "overflows"),
        (lambda: crr(TIME, STATUS, COVARIATES, failcode=3), "not a cause"),
        (lambda: predict_crr(crr(TIME, STATUS, COVARIATES)), "needs cov1"),
        (lambda: predict_crr(crr(TIME, STATUS, COVARIATES), [1, 2, 3]), "one number for each of 'x', 'z'"),
        (lambda: predict_crr(crr(TIME, STATUS, COVARIATES), TABLE[["z", "x"]]), "another order"),
        (lambda: summary_crr(crr(TIME, STATUS, COVARIATES), conf_int=95), "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


def test_cuminc_warns_of_a_p_value_that_may_be_too_small():
    time, status, group = np.arange(1, 43), [1, 1, *[0] * 39, 1], [0, 0, *[1] * 40]
    with pytest.warns(cr.CrstatsWarning, match="cause 1 may be too small: a group expects only"):
        fit = cuminc(time, status, group)
    assert fit.Tests["pv"].iloc[0] < 0.05
    assert "too small" in fit.notes[0]
    assert "too small" not in fit.to_text()
