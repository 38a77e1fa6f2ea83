"""In the tabs that most papers need, clicks reach the arguments that they name, and nothing is asked twice."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
import crwidgets
from tests.widgets import support
from tests.widgets.support import assert_same_results, control, controls, enter, open_tab, text

pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")]


def cohort(causes=("relapse", "death"), shares=None, n=300):
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "years": rng.exponential(4, n).round(2) + 0.01,
            "end": rng.choice([*causes, "censored"], n, p=shares),
            "arm": rng.choice(["drug", "placebo"], n),
            "age": rng.normal(60, 9, n).round(),
            "stage": rng.integers(1, 4, n),
            "site": rng.choice(["north", "south"], n),
        }
    )


def sample_of(table, **options):
    return cr.Sample(table, time="years", cause="end", censored="censored", unit="years", **options)


SAMPLE = sample_of(cohort())


def study(tab, sample=SAMPLE, **variables):
    panel = crwidgets.explore(sample, tabs=["variables", tab])
    panel.set("variables", **{"group": "arm", "cause": "relapse", "times": [1, 3]} | variables)
    panel.set(tab)
    return panel


def click(panel, *entries):
    for label, value in entries:
        enter(panel, label, value)


def assert_gives(panel, **expected):
    assert_same_results(expected, panel.results)


def test_the_baseline_table_starts_without_identifiers_and_other_outcomes():
    table = cohort()
    others = {
        "PatientID": np.random.default_rng(0).permutation(300),
        "number": np.arange(300),
        "name": [f"subject {at}" for at in range(300)],
        "pstat": (table["end"] == "relapse") * 1,
        "size of tumour": table["age"].where(table["end"] == "relapse"),
        "length": table["years"] * 365,
        "date_of_death": np.arange(300) % 7,
        "smoking status": np.arange(300) % 2,
    }
    sample = sample_of(table.assign(**others))
    expected = cr.baseline_table(sample, ["age", "stage", "site", "smoking status"], by="arm")
    assert_gives(study("describe", sample), baseline_table=expected)


def test_the_baseline_table_of_a_wide_file_stays_short():
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 200))).add_prefix("gene ")
    panel = study("describe", sample_of(cohort().join(genes)))
    assert panel.results["baseline_table"].tidy()["variable"].nunique() == 15
    assert len(list(support.on_screen(panel))) < 120


def test_describing_by_clicks():
    panel = study("describe", columns=[{"column": "arm", "reference": "placebo"}])
    enter(panel, "site", False, position=1)
    enter(panel, "stage", True, position=2)
    enter(panel, "A column for all subjects", False)
    options = {"statistic": {"stage": "mean"}, "continuous": "stage", "reference": "placebo", "overall": False}
    assert_gives(panel, baseline_table=cr.baseline_table(SAMPLE, ["age", "stage"], "arm", **options))

    click(panel, ("Show", "Event-free survival (Kaplan–Meier)"), ("arm", False))
    enter(panel, "Times by which these percentages reach an event", "25")
    survival = cr.event_free_survival(SAMPLE)
    assert_gives(
        panel, survival=survival, survival_at_times=survival.at([1, 3]), survival_quantiles=survival.quantile(0.25)
    )
    assert (
        f"By 3 years, the probability of being free of failure from any cause is {survival.at(3).estimate[0]:.1%}"
        in text(panel)
    )
    enter(panel, "Show", "Length of follow-up, and event rates")
    assert_gives(panel, follow_up=cr.follow_up(SAMPLE))


def test_times_that_are_typed_once_lead_every_tab():
    panel = crwidgets.explore(SAMPLE, tabs=["incidence", "groups"])
    assert "percent" not in panel.code
    click(panel, ("arm", True), ("Tabulate at these times (years)", "2, 50"))
    table = cr.incidence_table(SAMPLE, [2, 50], "arm")
    assert_gives(panel, incidence_table=table, incidence_at_times=cr.cumulative_incidence(SAMPLE, "arm").at([2, 50]))
    assert table.reading.startswith("By 2 years") and table.reading in text(panel) and "percent=True" in panel.code
    open_tab(panel, "Compare groups")
    click(panel, ("arm", True), ("Question", "By how much do the risks differ?"))
    assert panel.settings["variables"]["group"] == "arm"
    assert "By 2 years, unadjusted, the risk" in text(panel)
    assert_gives(panel, time_lost_difference=cr.compare_groups(SAMPLE, "arm").time_lost(2))


def test_a_headline_at_a_time_with_few_at_risk_says_so():
    late = float(cohort().groupby("arm")["years"].apply(lambda years: years.nlargest(3).min()).min())
    panel = study("groups", times=[late])
    panel.set("groups", show="difference")
    assert "rest on fewer than 10 subjects" in text(panel)


@pytest.mark.parametrize("times", [[], [2]])
def test_the_headline_is_of_the_causes_shown_and_of_a_rare_cause_of_interest(times):
    sample = sample_of(cohort(["aa", "bb", "cc", "dd", "rare"], [0.2, 0.2, 0.2, 0.2, 0.07, 0.13]))
    panel = study("incidence", sample, cause="rare", times=times)
    assert "the cumulative incidence of 'rare' is" in text(panel)
    panel.set("incidence", causes=["cc"])
    assert "the cumulative incidence of 'cc' is" in text(panel) and "of 'aa'" not in text(panel)
    panel = study("groups", sample, cause="rare", times=times)
    panel.set("groups", show="difference")
    assert "the risk of 'rare' is" in text(panel)


def test_the_incidence_and_its_table_show_one_test():
    panel = study("incidence")
    enter(panel, "site", True, position=1)
    causes = ["relapse", "death"]
    assert_gives(panel, incidence_table=cr.incidence_table(SAMPLE, [1, 3], "arm", cause=causes, strata="site"))
    assert "incidence_table.plot(" in panel.code
    enter(panel, "Show the p-value between the groups", False)
    assert panel.results["incidence_table"].tidy()["p_value"].isna().all() and "pvalue=False" in panel.code
    enter(panel, "Show", "How much time is lost to each outcome?")
    assert_gives(panel, time_lost=cr.time_lost(SAMPLE, 3, "arm"))
    enter(panel, "Up to this time (years)", "2")
    assert "How much time is lost, up to 2 years, to each outcome, by arm?" in text(panel)
    assert_gives(panel, time_lost=cr.time_lost(SAMPLE, 2, "arm"))


def test_comparing_causes_starts_from_the_cause_of_interest_and_keeps_its_direction():
    panel = study("compare")
    click(panel, ("Question", "Is relapse more likely than death?"), ("Resamples", "99"))
    click(panel, ("Only among subjects near one value of", "age"), ("Near", "55"), ("Give or take", "8"))
    enter(panel, "How the test weighs times", "As the incidence does")
    panel.set("variables", cause="death")
    panel.set("compare")
    options = {"near": {"age": 55}, "bandwidth": 8, "weight": "incidence", "n_resamples": 99}
    assert_gives(panel, supremum=cr.supremum_test(SAMPLE, ("relapse", "death"), alternative="greater", **options))
    assert "than death, among subjects with age near 55, with all groups of arm pooled?" in text(panel)
    assert "Exact" not in control(panel, "How the p-value is found")._options_labels


def test_the_tests_of_groups_quote_the_chosen_time_cause_and_reference():
    sample = sample_of(cohort(["aa", "bb", "rare"], [0.4, 0.4, 0.1, 0.1]))
    panel = study("groups", sample, cause="rare", times=[2.5, 90], columns=[{"column": "arm", "reference": "placebo"}])
    assert "By 2.5 years the incidence of 'rare' is" in text(panel)
    support.assert_code_reproduces(panel, sample=sample)
    enter(panel, "Question", "Does the hazard differ? (log-rank test)")
    assert "Against arm = placebo, the hazard ratio" in text(panel)


def test_the_hazards_headline_is_at_the_chosen_time():
    panel, table = study("incidence", group=None, times=[2.5]), cohort()
    panel.set("incidence", show="cumulative-hazard")
    failed = table["years"][(table["end"] == "death") & (table["years"] <= 2.5)]
    hazard = sum(1 / (table["years"] >= time).sum() for time in failed)
    assert f"By 2.5 years, the cumulative hazard is {hazard:.3g} (" in text(panel)


def test_comparing_groups_by_clicks():
    panel = study("groups")
    assert_gives(panel, gray=cr.gray_test(SAMPLE, "arm"))
    enter(panel, "Question", "Does the hazard differ? (log-rank test)")
    assert_gives(panel, logrank=cr.logrank_test(SAMPLE, "arm", "relapse"))
    enter(panel, "The hazard of", "Any event (event-free survival)")
    assert_gives(panel, logrank=cr.logrank_test(SAMPLE, "arm"))

    click(panel, ("Question", "By how much do the risks differ?"), ("Reference group", "placebo"), ("age", True))
    click(panel, ("By means of", "Both, of which one must be right (doubly robust)"))
    click(panel, ("Censoring", "Is alike in all groups"), ("Figure", "Ratio of risks"))
    enter(panel, "Confidence limits", "For the whole curve")
    options = {"reference": "placebo", "adjust_for": "age", "estimator": "doubly-robust", "censoring": "pooled"}
    comparison = cr.compare_groups(SAMPLE, "arm", **options)
    assert_gives(
        panel,
        comparison=comparison,
        comparison_at_times=comparison.at([1, 3]),
        risk_difference=comparison.difference([1, 3]),
        risk_ratio=comparison.ratio([1, 3]),
        time_lost_difference=comparison.time_lost(3),
        comparison_bands=comparison.bands(kind="ratio"),
    )
    assert "Ratios of the risks by 1 and 3 years, against arm = placebo" in text(panel)

    enter(panel, "Question", "Is one risk traded for another?")
    assert_gives(panel, tradeoff=comparison.test_causes(("relapse", "death"), time=3))
    click(panel, ("Compare the groups' differences in", "Time lost up to one time"), ("That time (years)", "2"))
    assert_gives(panel, tradeoff=comparison.test_causes(("relapse", "death"), horizon=2))
    support.assert_code_reproduces(panel, sample=SAMPLE)


def test_the_regression_table_is_one_tick_away_and_of_the_same_model_as_the_other_views():
    panel = study("regression", columns=[{"column": "arm", "reference": "placebo"}])
    known = {"cause": "relapse", "reference": {"arm": "placebo"}}
    assert_gives(panel, regression_table=cr.regression_table(SAMPLE, ["arm"], model="cox", **known))
    assert not controls(panel, "Reference level of arm")
    click(panel, ("age", True), ("stage", True), ("Ratio of age per", "10"), ("Model", "Both, side by side"))
    enter(panel, "site", True, position=1)
    options = {"continuous": "stage", "per": {"age": 10}, "strata": "site"}
    assert_gives(panel, regression_table=cr.regression_table(SAMPLE, ["arm", "age", "stage"], **known, **options))
    assert "make it a category in the Variables tab" in text(panel)

    in_table = panel.results["regression_table"].fits["Multivariable Fine–Gray"][0]
    click(panel, ("Show", "Hazard ratios"), ("Model", "One cause's incidence (Fine–Gray)"))
    fit = cr.fine_gray(SAMPLE, "C(arm, reference='placebo') + age + stage", cause="relapse", strata="site")
    assert_gives(panel, fine_gray=fit)
    assert in_table.tidy()["estimate"].tolist() == pytest.approx(fit.tidy()["estimate"].tolist())


def test_the_table_keeps_options_that_only_a_model_takes():
    panel = study("regression")
    panel.set("regression", show="table", model="fine-gray", covariates=["arm", "age"], censoring_groups=["site"])
    fit = panel.results["regression_table"].fits["Fine–Gray"][0]
    assert_same_results(
        {"fit": cr.fine_gray(SAMPLE, "arm + age", cause="relapse", censoring_groups="site")}, {"fit": fit}
    )
    assert "no unadjusted ratios" in text(panel)


def test_strata_that_were_saved_for_a_cox_model_stay_out_of_the_fine_gray_model():
    panel = crwidgets.explore(SAMPLE, tabs="regression")
    panel.set("regression", model="fine-gray", cause="death", covariates=["age"], strata=["site"])
    assert_gives(panel, fine_gray=cr.fine_gray(SAMPLE, "age", cause="death"))


def test_only_what_unknown_causes_allow_is_offered():
    sample = sample_of(cohort(["relapse", "death", "unclear"], [0.35, 0.35, 0.1, 0.2]), unknown="unclear")
    for tab, name in [("incidence", "incidence_table"), ("groups", "comparison"), ("regression", "regression_table")]:
        panel = study(tab, sample)
        assert name in panel.results and "cannot allow for unknown causes" in text(panel)
        for label in ("Show", "Question"):
            for choice in [each for found in controls(panel, label) for each in found._options_labels]:
                if not choice.startswith("Two causes"):
                    enter(panel, label, choice)
                    assert "Problem:" not in text(panel), choice


def test_late_entry_is_not_offered_propensity_weights():
    table = cohort()
    panel = study("groups", sample_of(table.assign(entry=table["years"] * (table.index % 2) / 3), entry="entry"))
    assert "With late entry, a robust test stands in for Gray's." in text(panel)
    panel.set("groups", show="difference", adjust_for=["age"])
    assert len(control(panel, "By means of").options) == 1 and "comparison" in panel.results
