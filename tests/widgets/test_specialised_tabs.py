"""Clicks in the specialised tabs reach the arguments that they name, and the words around the results are true."""

import pandas as pd
import pytest

import crstats as cr
import crwidgets
from tests.widgets.specialised_scenarios import patients, vaccinees
from tests.widgets.support import assert_same_results, controls, enter, open_tab, press, text

pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")]

SPECIALISED = ["order", "efficacy", "unknown", "scores", "plan"]


@pytest.fixture(scope="module")
def trial():
    columns = {"time": "months", "cause": "infection", "censored": "none", "unit": "months"}
    return cr.Sample(vaccinees()[0], **columns, unknown="unsequenced", unknown_depends_on=["arm", "viral_load"])


@pytest.fixture(scope="module")
def cohort():
    return cr.Sample(patients()[0], time="months", cause="cause", censored="censored", unit="months")


def fill(panel, *entries):
    for label, *value in entries:
        enter(panel, label, *value)
    if controls(panel, "Run"):
        press(panel, "Run")


def assert_gives(panel, **expected):
    assert expected.keys() <= panel.results.keys(), text(panel)
    assert_same_results(expected, panel.results)


def caption(panel, tab):
    return panel._pages[tab].finding.caption


@pytest.mark.parametrize(
    ("title", "start", "purpose"),
    [
        ("Order", "Run", "follow an order"),
        ("Efficacy", "Estimate efficacy", "protects against each strain"),
        ("Unknown causes", "Find the tipping point", "to change a conclusion"),
        ("Predictions", "Score the predictions", "How well a model predicts"),
        ("Plan a study", "Run", "a study that you plan"),
    ],
)
def test_a_tab_says_what_it_is_for_and_waits(trial, cohort, title, start, purpose):
    sample = cohort if title == "Predictions" else trial
    panel = crwidgets.explore(sample, tabs=["data", *SPECIALISED])
    open_tab(panel, title)
    assert (
        purpose in text(panel)
        and controls(panel, start)
        and not any(isinstance(each, cr.Result) for each in panel.results.values())
    )


def test_efficacy_against_each_strain(trial):
    panel = crwidgets.explore(trial, tabs="efficacy")
    assert "Choose the column that holds the two arms" in text(panel)
    fill(panel, ("Column of the two arms", "arm"), ("Test whether efficacy exceeds (%)", "7"), ("age", True))
    fill(panel, ("region", True, 1), ("Confidence level", "90%"))
    options = {"adjust_for": ["age"], "strata": "region", "confidence_level": 0.9}
    assert_gives(panel, efficacy=cr.efficacy_by_cause(trial, "arm", control="placebo", threshold=0.07, **options))
    assert panel.settings["variables"]["group"] == "arm"
    assert "efficacy of vaccine compared with placebo against matched, near and distant, adjusted for age, " in text(
        panel
    )
    assert caption(panel, "efficacy").endswith("adjusted for age, within strata of region")

    fill(panel, ("Control arm", "vaccine"), ("near", False), ("Show", "Does it differ by strain? (sieve test)"))
    expected = cr.efficacy_by_cause(trial, "arm", control="vaccine", causes=["matched", "distant"], **options)
    assert_gives(panel, efficacy=expected, sieve=expected.sieve_test)
    assert "of placebo compared with vaccine against matched and distant" in caption(panel, "efficacy")


def test_a_trend_follows_the_order_and_the_distances_on_screen(trial):
    panel = crwidgets.explore(trial, tabs="efficacy")
    fill(panel, ("Column of the two arms", "arm"), ("Show", "Is there a trend along the strains?"))
    fill(panel, ("First strain", "distant"), ("Question", "Does efficacy rise along the strains?"))
    fit = cr.efficacy_by_cause(trial, "arm", causes=["distant", "matched", "near"])
    assert_gives(panel, trend=fit.trend_test(alternative="greater"))
    assert "Does efficacy rise along distant, matched, near?" in text(panel)
    fill(panel, ("Distance of each strain, from first to last", "1, 9, 4"))
    assert_gives(panel, trend=fit.trend_test({"distant": 1, "matched": 9, "near": 4}, alternative="greater"))
    assert "Does efficacy rise along distant, near, matched?" in text(panel)


def test_the_times_of_interest_lead_the_cumulative_efficacy(trial):
    panel = crwidgets.explore(trial, tabs="efficacy")
    fill(panel, ("Column of the two arms", "arm"), ("Show", "Efficacy by the times of interest"))
    fill(panel, ("Times of interest (months)", "12, 24, 99"))
    fit = cr.efficacy_by_cause(trial, "arm")
    assert_gives(panel, cumulative_efficacy=fit.cumulative([12, 24, 99]))
    for time, choice in ((24, "The last that is well followed"), (12, "12 months")):  # nobody is followed to 99
        fill(panel, ("Headline and figure at", choice))
        finding = panel._pages["efficacy"].finding
        risks = cr.cumulative_incidence(trial, by="arm").at(time).query("cause == 'distant'").set_index("group")
        efficacy = 1 - risks["estimate"]["vaccine"] / risks["estimate"]["placebo"]
        limits = fit.cumulative(time).iloc[-1]
        said = f"{efficacy:.1%} (95% CI {limits['conf_low']:.1%} to {limits['conf_high']:.1%}) against 'distant'"
        assert (
            finding.reading.startswith(f"By {time} months, the efficacy of")
            and said.replace("-", "−") in finding.reading
        )
        assert f"time={time}" in finding.plot_code and f"by {time} months" in finding.caption
    assert fit.comparison.methods in [result.methods for result in finding.results]
    fill(panel, ("Headline and figure at", "99 months"))
    assert "outside an arm's follow-up" in text(panel)


def test_efficacy_along_a_mark(trial):
    panel = crwidgets.explore(trial, tabs="efficacy")
    fill(panel, ("Column of the two arms", "arm"), ("Show", "Efficacy along a mark (curve)"), ("Mark", "distance"))
    fill(panel, ("Tabulate at these values of the mark", "5, 25"), ("Tabulate the band for the whole curve", True))
    fill(panel, ("viral_load", True), ("region", True, 1), ("Test whether efficacy exceeds (%)", "30"))
    options = {"strata": "region", "missing_depends_on": ["viral_load"]}
    curve = cr.efficacy_by_mark(trial, "arm", "distance", threshold=0.3, **options)
    assert_gives(panel, mark_efficacy=curve, efficacy_at_marks=curve.at([5, 25]), efficacy_band=curve.bands())
    fill(panel, ("Show", "Does it change along a mark? (sieve test)"))
    fill(panel, ("Question", "Does efficacy fall as distance rises?"))
    curve = cr.efficacy_by_mark(trial, "arm", "distance", **options)
    assert_gives(panel, mark_sieve=curve.trend_test(alternative="less"))
    assert panel.results["mark_sieve"].alternative_hypothesis == "efficacy falls as distance rises"
    fill(panel, ("Show", "Check the assumptions of the curve"))
    assert_gives(panel, mark_check=curve.check_assumptions())


def test_without_unknown_causes_the_tab_leads_to_variables(cohort):
    panel = crwidgets.explore(cohort, tabs=["unknown", "variables"])
    assert "a cause that is not known" in text(panel) and controls(panel, "Go to Variables")


def test_the_tipping_point_of_two_causes(trial):
    panel = crwidgets.explore(trial, tabs=["data", *SPECIALISED])
    open_tab(panel, "Unknown causes")
    outcomes = trial.data["infection"]
    assert f"unknown for {(outcomes == 'unsequenced').sum()} of {(outcomes != 'none').sum()} failures" in text(panel)
    fill(panel, ("Resamples", "99"), ("Random seed", "3"), ("Compare", "distant"), ("with", "near"))
    fill(panel, ("Question", "Is distant more likely than near?"), ("To just before", "20"))
    press(panel, "Find the tipping point")
    options = {"alternative": "greater", "n_resamples": 99, "rng": 3}
    assert_gives(panel, tipping=cr.tipping_point(trial, ("distant", "near"), interval=(0, 20), **options))
    assert "“Is distant more likely than near before 20 months?”" in text(panel)
    fill(panel, ("Test", "Count of failures (sign test)"))
    assert_gives(panel, tipping=cr.tipping_point(trial, ("distant", "near"), test="rank", **options))
    assert "“Is distant more likely than near?”" in text(panel)


def test_the_tipping_point_of_two_groups(trial):
    panel = crwidgets.explore(trial, tabs=["data", *SPECIALISED])
    open_tab(panel, "Unknown causes")
    one, _, other, *_ = sorted(set(trial.data["region"]))
    fill(panel, ("Which conclusion?", "A difference in risk between two groups"), ("Cause of interest", "near"))
    fill(panel, ("Column of the groups", "region"), ("Reference group", other), ("Group to compare with it", one))
    fill(panel, ("Times of interest (months)", "12, 24"), ("Compare the risks by", "12 months"))
    press(panel, "Find the tipping point")
    fill(panel)
    expected = cr.tipping_point(trial, ("near", "distant"), by="region", time=12, group=one, reference=other)
    assert_gives(panel, tipping=expected)
    assert f"risk of near by 12 months between region = {one} and region = {other}" in caption(panel, "unknown")


def test_models_are_scored_by_cross_validation(cohort):
    panel = crwidgets.explore(cohort, tabs="scores")
    fill(panel, ("Cause to predict", "death"), ("A Fine–Gray model", True), ("age", True), ("sex", True))
    assert "Give the times of interest" in text(panel)
    fill(panel, ("Folds", "3"), ("Random seed", "5"), ("Concordance (C index)", False), ("age", True, 1))
    fill(panel, ("Figure", "Net benefit (decision curve)"), ("Tabulate for treating from these risks (%)", "10, 35"))
    fill(panel, ("Times of interest (months)", "24, 60"))
    fits = {
        "Cox, simpler": cr.cause_specific_cox(cohort, "age"),
        "Cox, full": cr.cause_specific_cox(cohort, "age + sex"),
        "Fine–Gray, simpler": cr.fine_gray(cohort, "age", cause="death"),
        "Fine–Gray, full": cr.fine_gray(cohort, "age + sex", cause="death"),
    }
    metrics = ["brier", "scaled_brier", "auc", "observed_expected", "calibration_intercept", "calibration_slope"]
    scores = cr.score_predictions(cohort, fits, time=[24, 60], cause="death", metrics=metrics, cross_validate=3, rng=5)
    assert_gives(panel, scores=scores, net_benefit=scores.decision_curve(thresholds=[0.1, 0.35]))
    assert "Decision curve of the risk of death by 60 months" in caption(panel, "scores")
    fill(panel, ("Curve at", "24 months"))
    assert 'scores.plot(kind="decision", time=24)' in panel.code and "by 24 months," in caption(panel, "scores")


def test_a_column_of_risks_is_scored_at_its_own_time(cohort):
    panel = crwidgets.explore(cohort, tabs="scores")
    panel.set("variables", times=[12], cause="death")
    panel.set("scores")
    fill(panel, ("A Cox model", False), ("Risks in my table", True), ("risk", True))
    assert "Give the time by which the column predicts" in text(panel)
    fill(panel, ("They are the risks by (months)", "60"), ("sex", True), ("Tabulate the curve", True))
    scores = cr.score_predictions(cohort, "risk", time=60, cause="death", censoring_by="sex")
    assert_gives(panel, scores=scores, calibration=scores.calibration_curve(60))
    assert "cross-validation" not in caption(panel, "scores")


@pytest.mark.parametrize(
    ("choice", "test", "options", "quantity"),
    [
        ("Two groups (Gray's test)", cr.gray_test, {}, "risk"),
        ("Two groups (Fine–Gray regression)", cr.fine_gray, {"formula": "group"}, "risk"),
        ("Two groups' hazards (log-rank test)", cr.logrank_test, {}, "hazard"),
        (
            "Two groups' hazards (Cox regression)",
            cr.cause_specific_cox,
            {"formula": "group", "causes": "relapse"},
            "hazard",
        ),
    ],
)
def test_a_planned_trial(choice, test, options, quantity):
    panel = crwidgets.explore(tabs="plan")
    entries = {
        "Question": "What power would I have?",
        "The study compares": choice,
        "Model of the risks": "Risks by a given time",
        "Risks by this time": "3",
        "Risk of relapse, control (%)": "40",
        "Risk of death, treated (%)": "7",
        "Recruitment (years)": "1",
        "Then follow-up (years)": "2",
        "Lost to follow-up by the risks' last time (%)": "5",
        "Share of subjects who are treated (%)": "70",
        "Correlation within clusters (ICC)": "0.05",
        "Subjects per cluster": "4",
        "What is randomised?": "Whole clusters",
        "Numbers of subjects in all": "200",
        "Simulated studies": "3",
    }
    fill(panel, *entries.items())
    risks = {"control": {"relapse": 0.4, "death": 0.1}, "treated": {"relapse": 0.2, "death": 0.07}}
    model = cr.simulate.trial(risks, time=3, accrual=1, follow_up=2, dropout=0.05, shares=[0.3, 0.7], unit="years")
    model = cr.simulate.clustered(model, icc=0.05, size=4, randomized="clusters")
    term = "relapse" if test is cr.gray_test else None
    expected = cr.power(test, {"planned study": model}, [200], options=options, term=term, n_replicates=3)
    pd.testing.assert_frame_equal(panel.results["power"].pvalues, expected.pvalues)
    assert expected.pvalues["p_value"].notna().all()
    assert f"that the groups differ in the {quantity} of relapse?" in text(panel)


def test_a_planned_one_sided_test_asks_about_what_it_tests():
    panel = crwidgets.explore(tabs="plan")
    panel.set("plan", show="power", test="rank", scores="late", alternative="greater", n=[20], n_replicates=2)
    press(panel, "Run")
    assert "to show that the hazard of relapse is above that of death?" in text(panel)


def test_ordered_curves_lead_with_the_times_of_interest(cohort):
    panel = crwidgets.explore(cohort, tabs="order")
    panel.set("variables", times=[12, 60, 9999])
    panel.set("order", show="curves", order=["progression", "death"])
    table = cr.ordered_incidence(cohort, ["progression", "death"]).at([12, 60, 9999])
    assert_gives(panel, ordered_at_times=table)
    row = table.query("time == 60 and cause == 'death'").iloc[0]
    assert "By 60 months, assuming the order progression ≤ death," in text(panel)
    assert f"{row['estimate']:.1%} (95% CI {row['conf_low']:.1%} to {row['conf_high']:.1%}) for 'death'" in text(panel)


def test_cumulative_efficacy_answers_on_the_threshold_and_owns_to_its_strata(trial):
    panel = crwidgets.explore(trial, tabs="efficacy")
    panel.set("efficacy", arm="arm", show="cumulative", times=[24], strata=["region"], threshold=0.1)
    limits = cr.efficacy_by_cause(trial, "arm", strata="region").cumulative(24).set_index("cause")["conf_low"]
    assert limits.index[limits > 0.1].tolist() == ["matched", "near"]
    assert "it is shown to exceed 10% against 'matched' and 'near'; against the rest" in text(panel)
    assert "compared with placebo, adjusted for region, is" in text(panel)
    assert "events in the treated arm" in text(panel) and "Risk in the treated arm" in text(panel)
    panel.set("efficacy", threshold=0.9)
    assert "it is not shown to exceed 90% against any." in text(panel)


def test_cumulative_efficacy_leads_with_a_well_followed_time(cohort):
    late = cohort.data.groupby("sex", observed=True)["months"].nlargest(4).min()
    panel = crwidgets.explore(cohort, tabs="efficacy")
    panel.set("efficacy", arm="sex", show="cumulative", times=[60, int(late)])
    assert "By 60 months, the efficacy" in text(panel) and "of sex = M compared with sex = F" in text(panel)
    panel.set("efficacy", time=int(late))
    assert f"At {late:g} months, some estimates rest on fewer than 10 subjects" in text(panel)


@pytest.mark.parametrize("show", ["sieve", "trend", "mark-sieve"])
def test_a_sieve_test_shows_its_estimates_once(trial, show):
    panel = crwidgets.explore(trial, tabs="efficacy")
    panel.set("efficacy", arm="arm", show=show, mark="distance", alternative="less")
    assert text(panel).count("lower limit") == 1
    assert ("The figure's p-value is" in caption(panel, "efficacy")) == (show != "sieve")


def test_with_delayed_entry_the_tipping_point_asks_about_hazards(trial):
    late = trial.data.assign(entry=lambda rows: rows["months"] * (rows.index % 5) / 10)
    sample = cr.Sample(late, time="months", cause="infection", censored="none", entry="entry", unknown="unsequenced")
    panel = crwidgets.explore(sample, tabs="unknown")
    panel.set("unknown", alternative="greater", first="near", second="matched", n_resamples=19)
    assert "the hazard of 'near' is above" in panel.results["tipping"].reading
    assert "“Is the hazard of near above that of matched?”" in text(panel) and "more likely" not in text(panel)
    assert "conclusion changed" in text(panel) and "False" not in text(panel)


def test_an_order_names_what_it_orders(cohort):
    panel = crwidgets.explore(cohort, tabs="order")
    panel.set("order", order=["progression", "death"], ordering="hazard")
    assert "Do the hazards follow the order progression ≤ death?" in text(panel)
    assert "against the order" in text(panel) and "for_order" not in text(panel)
    fill(panel, ("The order concerns the chance of", "Failing by each time"))
    assert caption(panel, "order").startswith("Share of failures up to the end of each period")


def test_a_long_order_is_named_by_its_ends():
    table = pd.DataFrame({"t": range(1, 81), "c": [*"abcdefgh"] * 10})
    panel = crwidgets.explore(cr.Sample(table, time="t", cause="c", censored=None), tabs="order")
    panel.set("order", show="curves")
    assert "given that a ≤ b ≤ … ≤ h?" in text(panel)
