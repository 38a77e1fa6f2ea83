"""From the launcher's tile to a paper in Word, as a clinician with a small screen would go."""

import re
from contextlib import chdir

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import crstats as cr
from tests.browser.driver import PanelDriver

pytestmark = pytest.mark.browser

MOST_CLICKS = 40
OUTCOMES, ARMS, YEARS = {1: "Relapse", 2: "Death"}, {1: "Control", 2: "Drug"}, (1, 3, 5)


def coded_trial(n=240):
    rng = np.random.default_rng(21)
    arm, age = rng.integers(1, 3, n), rng.integers(35, 80, n)
    days = rng.exponential([np.full(n, 4000), np.where(arm == 1, 1500, 3000), 2800 * np.exp((60 - age) / 20)])
    days[0] = np.minimum(days[0], 3000)
    columns = {"id": range(1, n + 1), "arm": arm, "age": age, "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns | {"fu_days": np.ceil(days.min(axis=0)).astype(int), "status": days.argmin(axis=0)})


class Clinician:
    """All that the journey does to the page, with the clicks that it would cost a person."""

    def __init__(self, page, expect):
        self.page, self.expect, self.clicks = page, expect, 0

    def click(self, target):
        self.clicks += 1
        target.click()

    def choose(self, drop_down, wording):
        self.clicks += 2
        drop_down.select_option(value=wording)

    def type(self, box, text):
        self.click(box)
        box.fill(text)
        box.press("Enter")

    def upload(self, button, path):
        with self.page.expect_file_chooser() as chooser:
            self.click(button)
        self.clicks += 2  # on the file, and on Open
        chooser.value.set_files(path)

    def go_on(self, action, *results):
        """Press a tab's main button, which is in view together with what the tab shows, without scrolling."""
        self.expect(action).to_be_in_viewport(ratio=1)
        for result in results:
            self.expect(result).to_be_in_viewport(ratio=0.9)
        self.click(action)


def test_from_the_tile_to_a_word_report(laptop, lab, tmp_path, expect):
    page, user, trial, folder = laptop, Clinician(laptop, expect), coded_trial(), lab.folder / "journey"
    trial.to_csv(tmp_path / "trial.csv", index=False)
    folder.mkdir()
    page.goto(lab.address("lab/tree/journey?reset"))
    expect(page.locator(".jp-Launcher-cwd")).to_have_text("journey")

    user.click(page.locator(".jp-LauncherCard", has_text="Competing risks"))
    panel = PanelDriver(page)
    button, control, result = panel.button, panel.control, panel.result
    figure, table = result.locator("img"), result.locator("table").first

    def pin(*results):
        user.go_on(button("Pin"), *results)
        expect(button("Pinned")).to_be_visible()

    user.upload(button("Upload a file"), tmp_path / "trial.csv")
    user.click(button("Keep a copy of the upload"))
    expect(button("Keep a copy of the upload")).to_be_hidden()
    user.go_on(button("Use these columns"), table)

    user.choose(control("Show them in"), "years")
    for code, label in OUTCOMES.items():
        user.type(control(str(code)).first, label)
    user.choose(control("Groups to compare"), "arm")
    for code, label in ARMS.items():
        user.type(control(str(code)).nth(1), label)
    user.type(control("Times of interest (years)"), "1, 3, 5")
    expect(result).to_contain_text("Drug")
    user.go_on(button("Go on to Describe"), table)
    pin(panel.reading, table)

    # Shift+Enter on the cell loses nothing.
    before = panel.identity()
    user.click(page.locator(".jp-CodeCell .cm-content").first)
    page.keyboard.press("Shift+Enter")
    panel.wait_for_another(before)
    expect(button("Pinned")).to_be_in_viewport(ratio=1)

    user.click(panel.title("Incidence"))
    expect(panel.reading).to_contain_text("By 5 years")
    pin(panel.reading, figure)
    user.click(panel.title("Compare causes"))
    user.go_on(button("Run the test"), panel.tab.get_by_text("Do Relapse and Death differ?"))
    pin(panel.reading, figure)

    # Nor does the kernel's sudden death.
    before, kernel = panel.identity(), lab.kernel("journey/analysis.ipynb")
    assert lab.listens_on() == {"127.0.0.1"}
    kernel.kill()
    user.click(page.get_by_role("dialog").get_by_role("button", name=re.compile("^ok$", re.I)))
    panel.wait_for_another(before)
    expect(button("Pinned")).to_be_in_viewport(ratio=1)

    user.click(panel.title("Regression"))
    user.click(control("age"))
    expect(result).to_contain_text("arm and age")
    pin(panel.reading, table.get_by_role("row").filter(has_text="Drug"))

    user.click(panel.title("Report"))
    expect(result.locator(".crw-pin")).to_have_count(4)
    user.go_on(button("Write report"), result.locator(".crw-pin").first)
    with page.expect_download() as download:
        user.go_on(panel.tab.get_by_role("link", name="Download a copy"))

    assert user.clicks <= MOST_CLICKS
    assert download.value.path().read_bytes() == (folder / "report.docx").read_bytes()
    made = {path.name for path in folder.glob("[!.]*")}
    assert made == {"analysis.crstats", "analysis.ipynb", "report.docx", "trial.csv"}
    check_paper(folder / "report.docx", trial)


def check_paper(path, trial):
    """Against counts and sums made here, statsmodels, and a call of crstats on the coded table in days."""
    paper = docx.Document(path)
    baseline, incidence, regression = ([[cell.text for cell in row.cells] for row in t.rows] for t in paper.tables)
    check_baseline(baseline, trial)
    check_incidence(incidence, trial)
    check_regression(regression, trial)

    [sentence] = [part.text for part in paper.paragraphs if re.match("At the 5%.*'Relapse'.*'Death'", part.text)]
    pvalue = cr.supremum_test(cr.Sample(trial, time="fu_days", cause="status", censored=0), (1, 2), rng=0).pvalue
    assert 0.001 < pvalue < 0.999 and f"(p = {pvalue:.3f})" in sentence

    # The appendix is the code that drew the figures.
    assert len(paper.inline_shapes) >= 2
    code = "\n".join(part.text for part in paper.paragraphs if part.style.name == "Source Code")
    with chdir(path.parent):
        exec(code, {})
    curves = plt.figure(plt.get_fignums()[0])
    words = {text.get_text() for text in curves.findobj(plt.Text)}
    assert all(any(word in text.lower() for text in words) for word in ("years", "control", "drug"))
    assert 5 < curves.axes[0].get_xlim()[1] < 10


def numbers(cell):
    return [float(number) for number in re.findall(r"\d+\.?\d*", cell)]


def row_of(rows, name, after=None):
    start = 0 if after is None else rows.index(row_of(rows, after))
    return next(row for row in rows[start:] if row[0].startswith(name))


def check_baseline(rows, trial):
    for column, (code, arm) in enumerate(ARMS.items(), start=2):
        patients = trial[trial["arm"] == code]
        women = patients["sex"] == "F"
        assert row_of(rows, "Characteristic")[column] == f"{arm}\n(N = {len(patients)})"
        assert numbers(row_of(rows, "age")[column]) == pytest.approx(
            np.percentile(patients["age"], [50, 25, 75]), abs=0.5
        )
        assert row_of(rows, "F")[column] == f"{women.sum()} ({women.mean():.1%})"


def aalen_johansen(patients, cause, until):
    free, risk = 1.0, 0.0
    for day, ended in patients[patients["fu_days"] <= until].groupby("fu_days")["status"]:
        at_risk = (patients["fu_days"] >= day).sum()
        risk += free * (ended == cause).sum() / at_risk
        free *= 1 - (ended != 0).sum() / at_risk
    return risk


def check_incidence(rows, trial):
    assert row_of(rows, "Outcome")[3:6] == ["1 year", "3 years", "5 years"]
    for cause, outcome in OUTCOMES.items():
        for code, arm in ARMS.items():
            expected = [aalen_johansen(trial[trial["arm"] == code], cause, 365.25 * year) for year in YEARS]
            assert [cell.split()[0] for cell in row_of(rows, arm, outcome)[3:6]] == [f"{p:.1%}" for p in expected]


def check_regression(rows, trial):
    assert [rows[0][column] for column in (3, 5)] == ["Univariable", "Multivariable"]
    for name, term in [("Drug", "arm"), ("age", "age")]:
        for column, terms in [(3, [term]), (5, ["arm", "age"])]:
            cox = PHReg(trial["fu_days"], trial[terms].to_numpy(float), trial["status"] == 1, ties="efron").fit()
            expected = np.exp(np.column_stack([cox.params, cox.conf_int()])[terms.index(term)])
            assert numbers(row_of(rows, name)[column]) == pytest.approx(expected, abs=0.005)
