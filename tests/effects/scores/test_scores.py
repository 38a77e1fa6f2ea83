import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crstats as cr
from tests.display.layout import assert_readable, words
from tests.effects.scores.slow_scores import slow_scores
from tests.support import (
    AWKWARD_LABELS,
    assert_result_contract,
    grouped,
    in_each_weight,
    sample_of,
    sandwich,
    surveyed_table,
)
from validation.simulations import rates_scores

TIME = 0.5
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
small = pytest.mark.filterwarnings("ignore:.*(are rough|scores then are unstable)")


def cohort(n=200, **options):
    table = surveyed_table(n, **options)
    risks = {"risk": expit(0.5 * table["x"] - 0.9).round(2), "other": expit(-0.8 - 0.4 * (table["arm"] == "new"))}
    return table.assign(group=(table["arm"] == "new").astype(int), **risks)


def score(table, risk="risk", roles=None, **options):
    return cr.score_predictions(sample_of(table, **(roles or {})), risk, **{"time": TIME, "cause": 1} | options)


def numbers(result):
    return result.tidy()[NUMBERS].to_numpy()


@small
def test_a_hand_calculation():
    # G falls to 3/4 at time 2, so the weights are 1, 0, 4/3, 4/3 and 4/3.
    table = {"time": [1, 2, 3, 4, 6], "cause": [1, 0, 2, 1, 0], "risk": [0.8, 0.5, 0.6, 0.4, 0.2]}
    found = score(table, time=5, metrics=["brier", "auc", "concordance", "observed_expected"]).tidy()["estimate"]
    brier = (0.04 + 4 / 3 * (0.36 + 0.36 + 0.04)) / 5
    np.testing.assert_allclose(found, [brier, (1 + 4 / 3 / 2) / (7 / 3), (4 + 16 / 9) / (4 + 32 / 9), 7 / 15 / 0.5])


@small
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "centre"}])
def test_scores_and_errors_follow_the_definitions_and_their_derivatives(tied, roles):
    table = cohort(60, clusters=12, tied=tied)
    weights = table["w"].to_numpy() if roles else np.ones(60)
    found = score(table, roles=roles, censoring_by="group").tidy()[:5]
    np.testing.assert_allclose(found["estimate"], slow_scores(table, weights, TIME), rtol=1e-12)
    effects = in_each_weight(lambda each: slow_scores(table, each, TIME), weights)
    np.testing.assert_allclose(found["std_error"] ** 2, sandwich(effects, table["centre"] if roles else None), 1e-6)


@small
def test_errors_of_calibration_and_of_differences_are_numerical_derivatives():
    table = cohort(30, tied=True)

    def run(weights):
        options = {"metrics": ["auc", "calibration_intercept", "calibration_slope"], "censoring_by": "group"}
        scores = score(table.assign(w=weights), {"a": "risk", "b": "other"}, {"weights": "w"}, **options)
        return pd.concat([scores.tidy()[1:3], scores.comparisons])

    effects = in_each_weight(lambda weights: run(weights)["estimate"].to_numpy(), table["w"], step=0.01)
    np.testing.assert_allclose(run(table["w"])["std_error"], np.sqrt(sandwich(effects)), rtol=2e-4)


def test_the_calibration_slope_is_that_of_geepack():
    mgus = cr.datasets.mgus2()
    sample = cr.Sample(mgus, time="months", cause="cause", censored="censored")
    risk = expit(-1 - 0.02 * mgus["age"] + 0.1 * (mgus["sex"] == "M"))
    row = cr.score_predictions(sample, risk, time=120, cause="progression", metrics="calibration_slope").tidy().iloc[0]
    # geese on Score's pseudo-values stops at a change of 1e-4.
    assert row["estimate"] == pytest.approx(-0.13881456, abs=1e-4)


def test_row_order_units_counts_and_the_scale_of_weights_change_nothing():
    table = cohort(tied=True)
    plain, weighted = numbers(score(table)), numbers(score(table, roles={"weights": "w"}))
    np.testing.assert_allclose(numbers(score(table[::-1].assign(time=table["time"] * 8), time=4)), plain, 1e-6)
    packed = grouped(table[["time", "cause", "risk"]])
    assert len(packed) < len(table)
    np.testing.assert_allclose(numbers(score(packed, roles={"counts": "n"})), plain, 1e-6)
    np.testing.assert_allclose(numbers(score(table.assign(w=10 * table["w"]), roles={"weights": "w"})), weighted, 1e-6)


def test_follow_up_that_ends_exactly_at_the_time_loses_nobody():
    table = cohort()
    cut = table.assign(time=table["time"].clip(upper=TIME), cause=table["cause"].where(table["time"] <= TIME, 0))
    np.testing.assert_allclose(numbers(score(cut)), numbers(score(table)), 1e-6)


def in_two_rows(table):
    early = table.assign(id=table.index, start=0.0, time=table["time"] / 2, cause=0)
    return pd.concat([table.assign(id=table.index, start=early["time"], risk=0.5), early], ignore_index=True)


def test_a_subject_in_several_rows_is_scored_once_by_its_first():
    split = score(in_two_rows(cohort()), roles={"id": "id", "entry": "start"})
    np.testing.assert_allclose(numbers(split), numbers(score(cohort())), 1e-9)
    assert split.n == 200


def test_a_landmark_scores_those_left_and_doubts_a_fit_from_the_start():
    table = cohort(400)
    later = sample_of(table).landmark(0.1)
    scores = cr.score_predictions(later, table["risk"].to_numpy(), time=TIME, cause=1)
    np.testing.assert_allclose(numbers(scores), numbers(score(table[table["time"] > 0.1])), 1e-9)
    assert "among those free of failure at time 0.1" in scores.reading
    with pytest.warns(cr.CrstatsWarning, match="same landmark"):
        cr.score_predictions(later, cr.cause_specific_cox(sample_of(table), "x"), time=TIME, cause=1)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("labels", [np.arange(200), np.arange(200)[::-1], [f"p{at}" for at in range(200)]])
def test_risks_line_up_with_their_subjects_after_rows_are_dropped(labels):
    table = cohort().set_axis(labels)
    table.iloc[[3, 50], 0] = np.nan
    risk, kept = table["risk"], table.dropna()["risk"]
    expected = numbers(score(table.dropna(), metrics="auc"))
    shuffled = risk.sample(frac=1, random_state=0)
    for given in (risk, kept, shuffled, shuffled.to_frame(), risk.to_numpy(), kept.tolist(), kept.to_numpy()[:, None]):
        np.testing.assert_allclose(numbers(score(table, given, metrics="auc")), expected)
    with pytest.raises(cr.InputError, match=r"index, which lacks.*to_numpy"):
        score(table, pd.Series(kept.to_numpy()))


def test_a_series_that_could_be_read_in_two_ways_is_refused():
    table = cohort().sample(frac=1, random_state=0)
    with pytest.raises(cr.InputError, match="unclear whose risk is whose"):
        score(table, pd.Series(table["risk"].to_numpy()))
    repeated = table.set_axis([0, 1] * 100)
    np.testing.assert_array_equal(numbers(score(repeated, repeated["risk"])), numbers(score(table)))
    with pytest.raises(cr.InputError, match="labels repeat"):
        score(repeated, repeated["risk"].sort_values())


def test_a_row_missing_for_one_model_is_dropped_for_all():
    table = cohort()
    fit = cr.fine_gray(sample_of(cohort(seed=1)), "x", cause=1)
    table.loc[4, "x"], table.loc[9, "other"] = np.nan, np.nan
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        scores = score(table, {"fit": fit, "other": "other"}, cause=None)
    rest = table.dropna()
    assert (scores.n, scores.n_dropped) == (198, 2)
    np.testing.assert_allclose(numbers(scores), numbers(score(rest, {"a": fit.risk(rest, TIME), "b": "other"})))


@small
def test_several_times_take_a_column_each_in_their_order():
    table = cohort()
    table["other"] *= table["risk"]
    both = score(table, ["risk", "other"], time=[0.6, 0.3])
    np.testing.assert_allclose(numbers(both)[:7], numbers(score(table, time=0.6)))
    np.testing.assert_allclose(numbers(both)[7:], numbers(score(table, "other", time=0.3)))
    assert "by time 0.6, one of 2 times scored" in both.reading
    assert len(score(table, time=[0.3, 0.6], metrics="auc").tidy()) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "x"}, "outside 0 to 1"),
        ({"risk": np.full(199, 0.3)}, "length 199.*200 rows"),
        ({"risk": np.full((200, 2), 0.3)}, "2 columns for 1 time"),
        ({"time": [0.3, 0.5]}, "1 column for 2 times"),
        ({"time": 1e-6}, "No failure from cause 1"),
        ({"time": 99}, "past the end of follow-up"),
        ({"time": 1.5, "censoring_by": "centre"}, "past the end of follow-up in centre = "),
        ({"roles": {"entry": "entry"}}, "delayed entry"),
        ({"cause": None}, "cause= one of 1, 2"),
        ({"metrics": "ROC"}, "not one of"),
        ({"cross_validate": 5}, "needs a fit"),
        ({"risk": {}}, "at least one model"),
        ({"risk": 0.3}, "none of them"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        score(cohort(), **options)


def test_a_fit_in_another_unit_or_with_shorter_follow_up_is_refused():
    table = cohort()
    with pytest.raises(cr.InputError, match="fitted in days, but the sample is in years"):
        score(table, cr.cause_specific_cox(sample_of(table, unit="days"), "x"), {"unit": "years"})
    with pytest.raises(cr.InputError, match="past the follow-up to which it"):
        score(table, cr.cause_specific_cox(sample_of(table[table["time"] < 0.4]), "x"))


def test_thin_data_and_degenerate_risks_are_named():
    table = cohort()
    with pytest.warns(cr.CrstatsWarning, match="present in only"):
        score(table, time=0.05, metrics="auc")
    with pytest.warns(cr.CrstatsWarning, match="Follow-up reaches time 3 in only 4 subjects"):
        short = {"time": np.r_[np.linspace(1, 2, 96), 4, 4, 4, 4], "cause": [1, 0, 0, 0] * 25}
        score(short, np.linspace(0.5, 0.1, 100), time=3, metrics="auc")
    constant = score(table, np.full(200, 0.3))
    found = constant.tidy().set_index("metric")
    assert found.loc["auc", "estimate"] == pytest.approx(0.5)
    assert np.isnan([found.loc["auc", "conf_low"], found.loc["calibration_slope", "estimate"]]).all()
    assert "same for everybody" in constant.notes[-1]
    with pytest.warns(cr.CrstatsWarning, match="no finite calibration|exactly 0 or 1"):
        perfect = score(table[table["cause"] > 0].eval("risk = (cause == 1) * (time <= 0.5) * 1.0"))
    np.testing.assert_allclose(perfect.tidy()["estimate"][:3], [0, 1, 1])


@pytest.mark.parametrize("method", [cr.cause_specific_cox, cr.fine_gray])
@pytest.mark.filterwarnings("ignore:.*(clusters|not clearly better)")
def test_cross_validation_by_cluster_equals_leaving_each_out_by_hand(method):
    table, roles = cohort(clusters=4), {"cluster": "centre", "weights": "w"}
    options = {"cause": 1} if method is cr.fine_gray else {}
    by_hand = pd.concat(
        pd.DataFrame(
            method(sample_of(table.drop(part.index), **roles), "x + arm", **options).risk(part, TIME, cause=1),
            part.index,
        )
        for _, part in table.groupby("centre")
    )
    scores = score(table, method(sample_of(table, **roles), "x + arm", **options), roles, cross_validate=4)
    pooled = [0, 1, 4, 5]
    np.testing.assert_allclose(numbers(scores)[pooled], numbers(score(table, by_hand, roles))[pooled], 1e-6)
    table = table.assign(risk=by_hand[0], fold=table["centre"], group=0)
    np.testing.assert_allclose(numbers(scores)[:5, 0], slow_scores(table, table["w"].to_numpy(), TIME), 1e-6)
    assert "4-fold cross-validation by whole clusters" in scores.methods and "optimistic" not in scores.reading


@pytest.mark.filterwarnings("ignore:.*not clearly better")
def test_cross_validation_is_seeded_keeps_subjects_whole_and_removes_optimism():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 8))).add_prefix("z")
    table = cohort().join(noise)

    def area(table, roles=None, **options):
        fit = cr.cause_specific_cox(sample_of(table, **(roles or {})), list(noise))
        return score(table, fit, roles, metrics="auc", **options).tidy().iloc[0]

    validated = area(table, cross_validate=3)
    assert validated["conf_low"] < 0.5 < validated["conf_high"]
    assert area(table)["estimate"] > max(0.5, validated["estimate"])
    assert area(table[::-1], cross_validate=3)["estimate"] == pytest.approx(validated["estimate"])
    split = area(in_two_rows(table), {"id": "id", "entry": "start"}, cross_validate=3)
    assert split["estimate"] == pytest.approx(validated["estimate"])
    assert area(table, cross_validate=3, rng=1)["estimate"] != validated["estimate"]


def test_the_curves_agree_with_counts_in_uncensored_data():
    table = cohort(300).query("cause > 0")
    scores, case = score(table), (table["cause"] == 1) & (table["time"] <= TIME)
    roc, treated = scores.roc_curve(), table["risk"] >= 0.3
    assert np.trapezoid(roc["sensitivity"], roc["specificity"]) == pytest.approx(scores.tidy()["estimate"][2])
    row = roc.set_index("threshold").loc[0.3]
    assert (row["sensitivity"], row["specificity"]) == pytest.approx((treated[case].mean(), 1 - treated[~case].mean()))
    row, gain = scores.decision_curve(thresholds=0.3).iloc[0], np.where(case, 1, -3 / 7)
    assert (row["net_benefit"], row["treat_all"]) == pytest.approx(((gain * treated).mean(), gain.mean()))
    two_levels = score(table, "other").calibration_curve(span=0.2)
    np.testing.assert_allclose(two_levels["estimate"], case.groupby(table["other"]).mean())


def test_the_calibration_curve_finds_a_known_distortion():
    table = rates_scores.cohort(rates_scores.Design("", 20_000), np.random.default_rng(0))
    curve = score(table, table["risk"] / 2, time=1, metrics="brier").calibration_curve()
    assert (np.abs(curve["estimate"] - 2 * curve["risk"]) < 3.5 * curve["std_error"]).all()
    assert curve["std_error"].max() < 0.015


def test_readings_and_methods_quote_the_table_and_the_options():
    table = cohort()
    one = score(table, roles={"unit": "years"}, confidence_level=0.9)
    area = one.tidy().iloc[2]
    limits = f"{area['estimate']:.3f} (90% CI {area['conf_low']:.3f} to {area['conf_high']:.3f}"
    assert one.reading.startswith(f"For the risk of cause 1 by 0.5 years, the AUC is {limits}")
    assert "of jackknife pseudo-values on" in one.methods and "The 90% confidence" in one.methods
    assert not any(word in one.methods for word in ("groups", "cluster", "cross-valid", "compared"))
    assert len(one.references) == 4
    two = score(table, {"a": "risk", "b": "other"}, {"weights": "w"}, censoring_by="arm", metrics=["auc", "brier"])
    first, _, second, _ = two.tidy()["estimate"]
    assert f"The difference, 'b' minus 'a', is {second - first:.3f} (" in two.reading
    assert "within the groups of 'arm'" in two.methods and "pseudo" not in two.methods
    with pytest.warns(cr.CrstatsWarning, match="'worst' rank the subjects worse than chance.*survival"):
        three = score(table, {"a": "risk", "worst": 1 - table["risk"], "b": "other"}, metrics="auc")
    assert "AUC of the 3 models runs from" in three.reading and "for 'worst' to" in three.reading
    assert len(three.comparisons) == 3


@pytest.mark.parametrize("kind", ["calibration", "roc", "time", "decision"])
@small
def test_figures_name_every_model(kind):
    table = cohort()
    risks = {label: np.outer(table["risk"] ** power, [0.6, 1]) for power, label in enumerate(AWKWARD_LABELS, 1)}
    scores = score(table, risks, {"unit": "years"}, time=[0.3, 0.6], metrics=["auc", "brier"])
    figure = scores.plot(kind=kind, title="Validation").figure
    assert_readable(figure)
    assert all(word in words(figure) for word in ("Validation", "Рецидив", "years"))
    if kind == "calibration":
        assert_result_contract(scores)


def test_limits_cover():
    assert all(rate.holds for rate in rates_scores.rates(20, slice(2, 3)))
