"""The Word report is one that can be handed to a co-author: at the chosen times, in percent, and saying things once."""

import docx
import numpy as np
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

from tests.widgets.test_main_tabs import cohort, sample_of, study

pytestmark = [pytest.mark.usefixtures("rough_drawing"), pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")]


def written(panel, folder):
    """The paragraphs before the appendix, and the tables by caption."""
    document = docx.Document(panel.report(folder / "paper.docx"))
    lines = [each.text for each in document.paragraphs]
    captions = [each.text for each in document.paragraphs if each.style.name == "Caption"]
    cells = ([[cell.text for cell in row.cells] for row in table.rows] for table in document.tables)
    tables = dict(zip((each for each in captions if each.startswith("Table")), cells, strict=True))
    return lines[: lines.index("Appendix A. Details and assumptions")], tables


def test_risks_and_their_differences_are_in_percent_at_the_chosen_times_only(tmp_path):
    table = cohort(shares=[0.5, 0.5, 0])  # without censoring, a risk is a share
    panel = study("groups", sample_of(table), cause="death", columns=[{"column": "arm", "reference": "placebo"}])
    panel.set("groups", show="difference", measures=["risk", "difference"])
    _, tables = written(panel, tmp_path)
    assert list(tables) == [
        "Table 1. Risks by 1 and 3 years, unadjusted",
        "Table 2. Differences in risk by 1 and 3 years, against arm = placebo, unadjusted",
    ]
    risks, differences = tables.values()
    died = ((table["end"] == "death") & (table["years"] <= 3)).groupby(table["arm"])
    share, n = died.mean(), died.size()
    assert risks[1] == ["Outcome by arm", "1 year", "3 years"] and risks[2][0] == "death"
    assert [row[2].split()[0] for row in risks[3:5]] == [f"{each:.1%}" for each in share]
    assert [row[2] for row in risks[-2:]] == list((table["years"] >= 3).groupby(table["arm"]).sum().astype(str))
    gap, margin = share["drug"] - share["placebo"], 1.959964 * np.sqrt((share * (1 - share) / n).sum())
    assert differences[0][1] == "Difference in risk, percentage points (95% CI)"
    expected = f"{100 * gap:.1f} ({100 * (gap - margin):.1f} to {100 * (gap + margin):.1f})"
    assert differences[4][::3] == ["drug", expected.replace("-", "−")]


def test_survival_is_tabulated_once_and_a_time_past_follow_up_is_marked(tmp_path):
    panel, table = study("describe", group=None, times=[2, 500]), cohort()
    panel.set("describe", show="survival")
    lines, tables = written(panel, tmp_path)
    assert list(tables) == [
        "Table 1. Event-free survival at 2 and 500 years",
        "Table 2. Median time to failure (years)",
    ]
    curve = SurvfuncRight(table["years"], table["end"] != "censored")
    _, at_two, at_500 = next(iter(tables.values()))[2]
    assert at_two.startswith(f"{curve.surv_prob[curve.surv_times <= 2][-1]:.1%} (") and at_500 == "–a"
    assert any("no estimate at this time" in line for line in lines)


def test_a_table_of_two_causes_says_which_is_set_against_which(tmp_path):
    panel = study("regression", cause="death")
    panel.set("regression", show="ratio", covariates=["age"])
    assert list(written(panel, tmp_path)[1]) == [
        "Table 1. Cumulative incidence of death over that of relapse at 1 and 3 years"
    ]


def test_cumulative_efficacy_has_its_own_methods_and_captions(tmp_path):
    table = cohort(shares=[0.5, 0.5, 0])
    panel = study("efficacy", sample_of(table), times=[3], columns=[{"column": "arm", "reference": "placebo"}])
    panel.set("efficacy", show="cumulative")
    lines, tables = written(panel, tmp_path)
    assert "1 − the ratio of the arms' cumulative incidences" in next(line for line in lines if "Figure 1" in line)
    assert any(line.endswith("See Figure 1, Table 1, Table 2 and Table 3.") for line in lines)
    assert list(tables)[-1] == "Table 3. The arms' risks by 3 years"
    risk = ((table["end"] == "relapse") & (table["years"] <= 3)).groupby(table["arm"]).mean()
    cause, efficacy, *risks, _ = tables["Table 1. Cumulative efficacy by 3 years"][3]
    assert cause == "relapse" and risks == [f"{100 * each:.1f}" for each in risk]
    assert efficacy.startswith(f"{1 - risk['drug'] / risk['placebo']:.1%} (".replace("-", "−"))


def test_notes_on_the_data_and_methods_are_given_once_and_name_no_row(tmp_path):
    table = cohort().rename(index="patient ({})".format)
    table = table.assign(w=np.where(np.arange(300) < 3, 0, 1 + np.arange(300) % 2))
    panel = study("groups", sample_of(table, weights="w"))
    for show in ("gray", "logrank"):
        panel.set("groups", show=show)
        panel.pin("groups")
    panel.set("incidence")
    panel.pin("incidence")
    lines, _ = written(panel, tmp_path)
    assert not any("patient" in line for line in lines)
    assert lines.count("Note: Left out 3 rows with a weight of 0 in 'w'.") == 1
    assert sum(line.startswith("Figure 3 and Table 3. The cumulative incidence") for line in lines) == 1
    censored = (table["end"][3:] == "censored").sum()
    assert any(line.endswith(f"Follow-up was censored in {censored}.") for line in lines)
