import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import crstats as cr
from crstats.core._aalen_johansen import AalenJohansen
from crstats.r.objects._session import call_r
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, grouped, mice, sample_of, tables
from validation.simulations.rates_incidence import design_rates, draw

# A failure at time 0, two causes at one time, and a failure that shares its time with a censoring.
SIX = {"time": [0, 2, 2, 3, 3, 5], "cause": [1, 1, 2, 1, 0, 0]}
few_failures = pytest.mark.filterwarnings("ignore:The band may cover less")


def test_six_rows_by_hand():
    # At risk 6, 5, 3 and survival 5/6, 1/2, 1/3 at times 0, 2, 3: each failure carries 1/6.
    table = cr.cumulative_incidence(sample_of(SIX)).at([0, 2.5, 3, 5, 5.1]).set_index(["cause", "time"])
    assert_allclose(table.loc[1, "estimate"], [1 / 6, 1 / 3, 1 / 2, 1 / 2, np.nan])
    assert_allclose(table.loc[2, "estimate"], [0, 1 / 6, 1 / 6, 1 / 6, np.nan])
    # For F(3), b = (F(3) − F(u)) / S(u) is 2/5, 1/3 and 0.
    variance = ((3 / 5) ** 2 + (2 / 3) ** 2 + (1 / 3) ** 2 + 1) / 36
    half_width = stats.norm.ppf(0.975) * np.sqrt(variance) / (0.5 * np.log(2))
    limits = np.exp(-np.exp(np.log(np.log(2)) + np.array([half_width, -half_width])))
    assert_allclose(table.loc[(1, 3), ["std_error", "conf_low", "conf_high"]].tolist(), [np.sqrt(variance), *limits])
    assert table.loc[(2, 0), ["conf_low", "conf_high"]].isna().all()
    counts = table.loc[1, ["n_risk", "n_event", "n_censor", "n_remaining"]].to_numpy().T.tolist()
    assert counts == [[6, 3, 3, 1, 0], [1, 1, 1, 0, 0], [0, 0, 1, 1, 0], [5, 3, 1, 0, 0]]


@pytest.mark.parametrize(("stored", "asked"), [(0.1 + 0.2, 0.3), (0.3, 0.1 + 0.2), (np.nextafter(1e6, 2e6), 1e6)])
def test_a_time_is_found_despite_rounding(stored, asked):
    sample = sample_of({"time": [stored / 2, stored, stored, stored], "cause": [2, 1, 1, 0]})
    row = cr.cumulative_incidence(sample).at(asked).iloc[0]
    assert row[["time", "estimate", "n_risk", "n_event", "n_remaining"]].tolist() == [asked, 0.5, 3, 2, 0]
    assert cr.cause_specific_hazard(sample).at(asked)["estimate"][0] == 2 / 3
    assert cr.ordered_incidence(sample, [2, 1]).at(asked)[["estimate", "n_risk"]].iloc[1].tolist() == [0.5, 3]
    assert cr.cumulative_incidence(sample).at(asked * (1 - 1e-9))["estimate"][0] == 0


@few_failures
@pytest.mark.parametrize("declared", [[], [1, 2]])
def test_everyone_censored_gives_curves_of_zero(declared, tmp_path):
    rows = {"time": np.arange(1.0, 25), "cause": pd.Categorical([0] * 24, [0, *declared]), "arm": [0, 1] * 12}
    sample = sample_of(rows, censored=0)
    incidence, ordered = cr.cumulative_incidence(sample, "arm"), cr.ordered_incidence(sample, [1, 2])
    hazard = cr.cause_specific_hazard(sample, "arm")
    assert incidence.causes == hazard.causes == (tuple(declared) or ("any cause",))
    for result in (incidence, hazard, ordered):
        assert set(result.at([0, 10])["estimate"]) == {0} and result.tidy()["conf_high"].isna().all()
        assert "All rows are censored" in result.notes[-1] and "does not show that there is no risk" in result.reading
        assert_result_contract(result)
        result.to_rds(tmp_path / "zero.rds")
    for table in (incidence.bands(), ordered.bands(), hazard.smoothed):
        assert set(table["estimate"]) == {0} and table["conf_high"].isna().all()
    assert sample.causes == tuple(declared)
    with pytest.raises(cr.UndefinedError, match="All rows are censored"):
        cr.gray_test(sample, "arm")


def test_without_censoring_greenwood_is_binomial():
    table = cr.cumulative_incidence(mice(None), variance="greenwood").tidy()
    assert_allclose(table["std_error"] ** 2, table["estimate"] * (1 - table["estimate"]) / 99, atol=1e-15)


def test_greenwood_with_delayed_entry_is_the_delta_method():
    rows = draw(np.random.default_rng(1), 200, step=0.5, late=True)
    table = sample_of(rows, entry="entry")._cohort.risk_table
    hazards = table.failures / table.at_risk

    def final(hazards):
        return hazards[0] @ np.cumprod(np.append(1, 1 - hazards.sum(axis=0)))[:-1]

    variance = 0.0
    for column, (shares, at_risk) in enumerate(zip(hazards.T, table.at_risk, strict=True)):
        nudges = np.zeros((2, *hazards.shape))
        nudges[[0, 1], [0, 1], column] = 1
        slope = np.array([final(hazards + nudge) - final(hazards) for nudge in nudges])  # linear in each hazard
        variance += slope @ (np.diag(shares) - np.outer(shares, shares)) @ slope / at_risk
    assert AalenJohansen.of(table, "greenwood").curves[0].variance[-1] == pytest.approx(variance, rel=1e-10)


@pytest.mark.filterwarnings("ignore:.*Start at a later time")
@pytest.mark.parametrize("late", [False, True])
def test_counts_add_up(late):
    rows = pd.DataFrame(draw(np.random.default_rng(2), 80, step=0.5, late=late)).assign(arm=np.arange(80) % 2)
    result = cr.cumulative_incidence(sample_of(rows, entry="entry" if late else None), "arm")
    table = result.at([0.5, 0.7, 2, 99])
    for arm, part in table.groupby("group"):
        own, first = rows[rows["arm"] == arm], part[part["cause"] == 1].set_index("time")
        gone = (part.groupby("time")["n_event"].sum() + first["n_censor"]).cumsum()
        assert (first["n_remaining"] + gone == (first["n_enter"].cumsum() if late else 40)).all()
        assert first["n_risk"].tolist() == [
            ((own["time"] >= t) & (own.get("entry", -1) < t)).sum() for t in first.index
        ]
    shuffled = result.at([2, 99, 0.5, 2, 0.7])
    assert shuffled["time"].tolist()[:5] == [2, 99, 0.5, 2, 0.7]
    assert shuffled["n_event"].sum() == result.tidy()["n_event"].sum() == (rows["cause"] > 0).sum()


@few_failures
@given(tables(causes=3))
def test_row_order_counts_labels_and_units_change_nothing(table):
    def numbers(rows, **options):
        incidence = cr.cumulative_incidence(sample_of(rows, **options))
        parts = incidence.tidy(), incidence.bands(n_resamples=30)
        return pd.concat(parts).drop(columns=["cause", "time"])

    table.loc[0, "cause"] = 0
    expected = numbers(table)
    assert_frame_equal(numbers(table[::-1]), expected)
    assert_frame_equal(numbers(grouped(table), counts="n"), expected)
    assert_frame_equal(numbers(table.assign(time=table["time"] / 7)), expected)
    assert_frame_equal(numbers(table.assign(cause=np.array(list("zabc"))[table["cause"]]), censored="z"), expected)


def test_groups_equal_separate_analyses():
    data = cr.datasets.mgus2().assign(anaemic=lambda rows: (rows["hgb"] < 12).where(rows["hgb"].notna()))
    options = {"time": "months", "cause": "cause", "censored": "censored"}
    with pytest.warns(cr.CrstatsWarning, match="Dropped 13 rows"):
        result = cr.cumulative_incidence(cr.Sample(data, **options), ["sex", "anaemic"])
    alone = cr.cumulative_incidence(cr.Sample(data.query("sex == 'M' and hgb < 12"), **options)).tidy()
    part = result.tidy().query("group == 'sex=M, anaemic=True'").reset_index(drop=True)
    assert_frame_equal(part.drop(columns="group"), alone.drop(columns="group"))
    assert result.n_dropped == 13


def test_split_follow_up_changes_nothing_unless_the_group_changes():
    whole = pd.DataFrame({"id": range(4), "entry": 0, "time": [2, 3, 4, 5], "cause": [1, 2, 0, 1], "arm": [0, 1] * 2})
    split = pd.concat([whole.assign(time=1, cause=0), whole.assign(entry=1)])
    ours, expected = (cr.cumulative_incidence(sample_of(rows, entry="entry", id="id")) for rows in (split, whole))
    assert_frame_equal(ours.at([1, 3, 5]), expected.at([1, 3, 5]))
    with pytest.warns(cr.CrstatsWarning, match="change their 'arm'"):
        cr.cumulative_incidence(sample_of(split.assign(arm=[0, 0, 1, 1, 0, 1, 0, 1]), entry="entry", id="id"), "arm")


def test_coarse_times_get_a_note():
    sample = sample_of(draw(np.random.default_rng(3), 2000, step=1.0))
    assert 'variance="greenwood"' in cr.cumulative_incidence(sample).notes[0]
    assert not cr.cumulative_incidence(sample, variance="greenwood").notes
    assert not cr.cumulative_incidence(mice()).notes


def test_multiplier_paths_have_the_multinomial_covariance():
    table = sample_of({"time": [1, 1, 2, 2, 3], "cause": [1, 2, 1, 2, 2], "n": [20, 30, 25, 5, 20]}, counts="n")
    sampler = AalenJohansen.of(table._cohort.risk_table, "aalen").sampler(np.array([0, 1]))
    paths = sampler.draw(np.random.default_rng(0), 100_000)
    cells = np.array([0.2, 0.25, 0.3, 0.05])  # cause 1 at times 1 and 2, then cause 2
    jumps = np.diff(paths, axis=2, prepend=0).reshape(-1, 4)
    assert_allclose(100 * np.cov(jumps.T), np.diag(cells) - np.outer(cells, cells), atol=0.003)


def test_bands_hold_the_intervals_and_keep_to_their_range():
    incidence = cr.cumulative_incidence(mice(None))
    whole, part = incidence.bands(), incidence.bands(interval=(550, 600))
    both = whole.merge(incidence.tidy().dropna(), on=["cause", "time"], suffixes=("", "_at"))
    assert len(both) > 150
    assert (both["conf_low"] < both["conf_low_at"]).all() and (both["conf_high"] > both["conf_high_at"]).all()
    assert (whole["time"].min(), whole["time"].max()) == (0, np.sort(mice().data["days"])[-10])
    assert part["time"].min() == 550 and part["time"].max() <= 600
    both = whole.merge(part, on=["cause", "time"])
    assert (both["conf_high_y"] < both["conf_high_x"]).all()
    assert not whole.equals(incidence.bands(rng=1))
    with pytest.raises(cr.UndefinedError, match="ends at 763"):
        incidence.bands(interval=(800, 900))
    with pytest.warns(cr.CrstatsWarning, match="may cover less"):
        tiny = cr.cumulative_incidence(sample_of({"time": [1, 2, 3], "cause": [1, 1, 1]})).bands()
    assert ((tiny["conf_low"] <= tiny["estimate"]) & (tiny["estimate"] <= tiny["conf_high"])).all()


def test_a_band_is_symmetric_on_the_log_log_scale_but_for_half_a_jump():
    band = cr.cumulative_incidence(mice(None)).bands(interval=(550, 600), n_resamples=19)
    half_jump = 0.5 / 99  # without censoring, each mouse carries the same mass
    low, middle, high = np.log(-np.log([band["conf_low"] + half_jump, band["estimate"], band["conf_high"] - half_jump]))
    assert_allclose(low - middle, middle - high)


def test_coverage():
    for rate in design_rates("n = 50, 29% censored", 200):
        assert_rate(rate.hits, rate.trials, 0.95)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.cumulative_incidence(pd.DataFrame(SIX)), "must be a crstats.Sample"),
        (lambda: cr.cumulative_incidence(sample_of(SIX), "arm"), "not a column"),
        (lambda: cr.cumulative_incidence(sample_of(SIX), confidence_level=95), "between 0 and 1"),
        (lambda: cr.cumulative_incidence(sample_of(SIX), variance="greenwod"), "Did you mean 'greenwood'"),
        (lambda: cr.cumulative_incidence(sample_of(SIX)).at([-1]), "negative"),
        (lambda: cr.cumulative_incidence(mice()).bands(n_resamples=10), "at least 19"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


@pytest.mark.parametrize("time", [SIX["time"], [0] * 6])
def test_contract(time):
    labels = np.array(AWKWARD_LABELS)
    sample = sample_of({"time": time, "cause": labels[SIX["cause"]], "$g": labels[[0, 1, 2] * 2]}, censored=labels[0])
    assert_result_contract(cr.cumulative_incidence(sample, "$g"))
    assert_result_contract(cr.cause_specific_hazard(sample, "$g"))


@pytest.mark.r
@pytest.mark.parametrize("by", [None, "environment"])
def test_r_takes_the_saved_object_for_its_own(by, tmp_path):
    data = cr.datasets.hoel()
    result = cr.cumulative_incidence(cr.Sample(data, time="days", cause="cause", censored="other"), by)
    result.to_rds(tmp_path / "fit.rds")
    check = """function(path, d, grouped) {
        suppressMessages(library(cmprsk))
        ours <- readRDS(path)
        own <- cuminc(d$days, d$cause, if (grouped) d$environment else rep(1, nrow(d)), cencode = "other")
        printed <- function(fit) sub("[0-9]e-", "e-", capture.output(fit))  # R's tiny p-values lose their last digit
        pdf(NULL); on.exit(dev.off()); plot(ours)
        c(isTRUE(all.equal(ours, own, tolerance = 1e-12)), identical(printed(ours), printed(own)),
          isTRUE(all.equal(timepoints(ours, c(0, 500, 900)), timepoints(own, c(0, 500, 900)))))
    }"""
    assert call_r(check, str(tmp_path / "fit.rds"), data, by is not None).tolist() == [1, 1, 1]
    assert list(result.to_r().rclass) == ["cuminc"]
