import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from tests.display.layout import assert_readable
from tests.support import assert_result_contract, grouped, in_each_weight, sample_of, sandwich, surveyed_table
from validation.simulations import rates_efficacy
from validation.simulations.rate import tally
from validation.simulations.rates_efficacy import Design

FALLING = {"ratio": 0.3, "slope": 1.5}


def marked(n=600, seed=0, **design):
    """One cause, whose unknown failures have no mark."""
    table = Design("", n, **(FALLING | design)).table(np.random.default_rng(seed))
    return table.assign(cause=1 * (table["cause"] > 0))


def fit(table, roles=None, **options):
    return cr.efficacy_by_mark(sample_of(table, **(roles or {})), "arm", "mark", **options)


@pytest.mark.parametrize("strata", [None, "layer"])
@pytest.mark.parametrize("hard", [False, True], ids=["plain", "ties, entry and missing marks"])
def test_errors_are_the_derivatives_in_the_weights(hard, strata):
    table = surveyed_table(70, 5, seed=1, tied=hard)
    random = np.random.default_rng(0)
    seen = (table["cause"] > 0) & (random.random(len(table)) > 0.3 * hard)
    table = table.assign(mark=(table["x"] + random.normal(size=len(table))).where(seen), layer=table.index % 3)
    roles = {"weights": "w", "cluster": "centre"} | ({"entry": "entry"} if hard else {})
    unit = np.eye(5)[table["centre"]]

    def tables(by):
        found = fit(table.assign(w=table["w"] * (unit @ by)), roles, strata=strata, missing_depends_on="x")
        return pd.concat([found.coefficients, found.at(0.7), found.overall])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        ones = np.ones(unit.shape[1])
        effects = in_each_weight(lambda by: tables(by)["estimate"].to_numpy(), ones, 1e-4)
        np.testing.assert_allclose(tables(ones)["std_error"], np.sqrt(sandwich(effects)), rtol=1e-5)


def test_the_true_curve_is_found_despite_missing_marks_and_unlike_strata():
    design = Design("", 60_000, **FALLING, unknown=True, strata=True)
    table, marks = marked(60_000, unknown=True, strata=True), [0.1, 0.5, 0.9]

    def errors(found):
        at = found.at(marks)
        return np.abs(at["estimate"] - design.curve(marks)) / at["std_error"]

    found = fit(table, strata="region", missing_depends_on="marker")
    assert errors(found).max() < 3 and not found.notes and found.n == 60_000
    assert found.n_missing == table["mark"][table["cause"] == 1].isna().sum()
    assert "on the arm, marker and the time" in found.methods and "offset" in found.methods
    assert errors(fit(table, missing_depends_on="marker")).max() > 6
    with pytest.warns(cr.CrstatsWarning, match="right only if that depends on the arm and the time alone"):
        assert errors(fit(table, strata="region")).max() > 3


def test_the_band_has_the_critical_value_of_the_largest_error():
    found = fit(marked())
    for interval in (None, (0.4, 0.6)):
        band = found.bands(interval=interval)
        at = found.at(band["mark"])
        error = (at["std_error"] / (1 - at["estimate"])).to_numpy()
        critical = np.log((1 - band["conf_low"]) / (1 - band["estimate"])) / error
        square, linear, constant = np.polyfit(band["mark"], error**2, 2)
        covariance = [[constant, linear / 2], [linear / 2, square]]
        draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 40_000)
        largest = np.abs(draws @ [np.ones(101), band["mark"]] / error).max(axis=1)
        np.testing.assert_allclose(critical, np.quantile(largest, 0.95), atol=0.03)


def test_units_of_the_mark_and_the_layout_of_rows_do_not_matter():
    table = marked()[["time", "cause", "arm", "mark"]].round(1).fillna(-1)
    expected = fit(table.assign(w=1.0), {"weights": "w"}).at([0.2, 0.8])
    moved = grouped(table.assign(mark=1e6 - 1000 * table["mark"]))[::-1].assign(w=10.0)
    found = fit(moved, {"counts": "n", "weights": "w"})
    np.testing.assert_allclose(found.at([999_800, 999_200]).iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-7)
    assert "efficacy rises as mark rises" in found.reading


def test_the_sieve_test_and_the_reading_follow_the_slope():
    found = fit(marked(1500), threshold=0.3)
    slope = found.coefficients.iloc[1]
    assert found.sieve_test.statistic == pytest.approx(-slope["statistic"])
    assert found.trend_test(alternative="less").pvalue == pytest.approx(stats.norm.sf(slope["statistic"]))
    assert "there is evidence that efficacy falls as mark rises" in found.reading
    quoted = float(found.reading.split("at mark = ")[1].split()[0])
    assert f"is {found.at(quoted)['estimate'].item():.1%} (95% CI" in found.reading
    last = float(found.reading.split()[-1][:-1])
    assert found.bands().query("conf_low > 0.3")["mark"].max() == pytest.approx(last, abs=1e-3)
    for result in (found, found.sieve_test, found.check_assumptions()):
        assert_result_contract(result)
    assert_readable(found.plot().figure)
    with pytest.warns(cr.CrstatsWarning, match="extrapolation"):
        found.at(50)


def test_the_check_finds_a_drift_and_a_bend():
    table = marked(3000)
    check = fit(table).check_assumptions()
    assert "not enough evidence" in check.reading
    placebo = table.query("cause == 1 and arm == 0")
    spearman = stats.spearmanr(placebo["time"], placebo["mark"]).statistic * np.sqrt(len(placebo))
    assert check.tidy()["statistic"][0] == pytest.approx(spearman, rel=0.1)
    drifting = table.assign(mark=table["mark"] - 0.2 * table["time"] * table["arm"])
    assert "mark falls with time in arm = 1" in fit(drifting).check_assumptions().reading
    bent = table.assign(mark=np.where(table["arm"], 0.25 + table["mark"] / 2, table["mark"]))
    check = fit(bent).check_assumptions()
    assert "not linear in mark" in check.reading and check.tidy()["statistic"][2] < 0


def test_a_competing_cause_is_not_taken_for_missing_marks():
    table = marked()
    dying = table.assign(cause=np.where((table["cause"] == 0) & (table.index % 5 == 0), 2, table["cause"]))
    with pytest.raises(cr.InputError, match="no failure from 2 has a value"):
        fit(dying)
    found = fit(dying.assign(mark=dying["mark"].astype(object).fillna("not applicable")), causes=1)
    pd.testing.assert_frame_equal(found.tidy(), fit(table).tidy())
    assert "failure from cause 1" in found.methods


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: {"cause": t["cause"] * (1 - t["arm"])}, {}, "no failure with arm = 1"),
        (lambda t: {"mark": t["mark"].where(t["arm"] == 0)}, {}, "With arm = 1, no failure has a value"),
        (lambda t: {"mark": np.nan}, {}, "no failure has a value in column"),
        (lambda t: {"mark": 2.0}, {}, "is 2 for every failure"),
        (lambda t: {"mark": t["mark"] + t["arm"]}, {}, "do not overlap"),
        (lambda t: {"mark": "far"}, {}, "not a number"),
        (lambda t: {"mark": np.inf}, {}, "infinite"),
        (
            lambda t: {"marker": t["mark"]},
            {"missing_depends_on": "marker"},
            "missing_depends_on: column 'marker' is missing",
        ),
        (lambda t: {}, {"missing_depends_on": "mark"}, "is also"),
    ],
)
def test_bad_input(change, options, message):
    table = marked(unknown=True)
    with pytest.raises(cr.InputError, match=message):
        fit(table.assign(**change(table)), **options)


def test_thin_data_gets_a_warning_or_an_error():
    with pytest.warns(cr.CrstatsWarning, match=r"With arm = 0, only \d+ failures have a mark"):
        few = fit(marked(100))
    sizes, slope = marked(100).dropna().groupby("arm").size(), few.coefficients.iloc[1]
    df = (1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()
    assert few.sieve_test.pvalue == pytest.approx(2 * stats.t.sf(abs(slope["statistic"]) / np.sqrt(1 + 1 / df), df))
    assert "the few marks" in few.methods
    with pytest.warns(cr.CrstatsWarning, match="errors by subject are too small"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* fell in strata with one arm")
        fit(marked().assign(four=lambda table: table.index // 4), strata="four")
    with pytest.raises(cr.UndefinedError, match="lies in one cluster"):
        fit(marked(), {"cluster": "arm"})
    table = marked(unknown=True)
    table["lab"] = np.where(table["mark"].isna() & (table.index % 2 == 0), "closed", "open")
    with pytest.warns(cr.CrstatsWarning, match="chance of having a mark is near 0"):
        fit(table, missing_depends_on="lab")


@pytest.mark.parametrize("design", [rates_efficacy.DESIGNS[at] for at in (3, 8)], ids=lambda design: design.name)
def test_levels_and_coverage(design):
    rates = list(tally(partial(rates_efficacy.trial, design, Counter()), 15, 0))
    assert len(rates) == 9 and all(rate.holds for rate in rates), rates


def test_failures_of_unknown_cause_are_failures_without_a_mark():
    design = Design("", 900, **FALLING, unknown=True)
    table = design.table(np.random.default_rng(0))
    found = cr.efficacy_by_mark(design.sample(table), "arm", "mark")
    pd.testing.assert_frame_equal(found.tidy(), fit(marked(900, unknown=True), missing_depends_on="marker").tidy())
    with pytest.raises(cr.InputError, match="efficacy_by_mark cannot tell"):
        cr.efficacy_by_mark(design.sample(table), "arm", "mark", causes=[1, 2])
