import base64

import nbformat
import pytest

import crstats as cr
from crwidgets._titles import TITLES
from tests.browser.driver import lab_command, run_in_lab, write_notebook

pytestmark = pytest.mark.browser

LYMPHOMA, SARCOMA = "$a$ <script>window.ran=1</script>", 'саркома "<img src=x onerror=window.ran=1>"'
FULL_TABS = """\
import crwidgets
panel = crwidgets.explore()
panel.set("data", source={"kind": "example", "name": "mgus2"})
panel.set("data", time="months", cause="cause", censored=["censored"], confirmed=True)
panel.set("variables", group="sex", times=[60, 120])
panel.set("regression", covariates=["age", "sex"], show="table")
panel.pin("regression")
panel.pin("compare")
panel.set("order")
panel.set("data")
panel"""


def german_csv(path):
    """The mice as a German spreadsheet would save them, with awkward labels and a column that nothing uses."""
    mice = cr.datasets.hoel()
    table = mice.assign(
        days=mice["days"] / 8,
        cause=mice["cause"].cat.rename_categories({"lymphoma": LYMPHOMA, "sarcoma": SARCOMA}),
        tag=[f"private-{row}" for row in mice.index],
    ).rename(columns={"days": "Dauer $x$", "cause": "Befund"})
    table.to_csv(path, sep=";", decimal=",", index=False)
    return cr.Sample(table, time="Dauer $x$", cause="Befund", censored="other")


def test_awkward_labels_stay_text_from_an_upload_to_the_reports(page, lab, expect):
    folder, address = lab.folder, lab.address
    sample = german_csv(folder / "mäuse.csv")
    write_notebook(folder / "upload.ipynb", "import crwidgets\ncrwidgets.explore()")
    panel = run_in_lab(page, address, "upload.ipynb")

    with page.expect_file_chooser() as chooser:
        panel.press("Upload a file")
    chooser.value.set_files(folder / "mäuse.csv")
    panel.choose("Time until the event, or until last seen", "Dauer $x$")
    panel.choose("Outcome: which event happened", "Befund")
    panel.control("other").check()
    expect(panel.result).to_contain_text("censored ('other')")
    expect(panel.control(LYMPHOMA)).not_to_be_checked()
    panel.press("Use these columns")
    expect(panel.button("Go on to Describe")).to_be_visible()
    expect(panel.result).to_contain_text(SARCOMA)

    panel.open("Incidence")
    expect(panel.reading).to_have_text(cr.cumulative_incidence(sample).reading)
    expect(panel.result.locator("img")).to_have_js_property("naturalWidth", 1152)

    panel.open("Compare causes")
    panel.press("Run the test")
    whole = cr.supremum_test(sample, (LYMPHOMA, SARCOMA))
    expect(panel.reading).to_have_text(whole.reading)
    handle, track = panel.tab.get_by_role("slider").last, panel.tab.locator(".slider-container").bounding_box()
    handle.hover()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.19 * track["width"], track["y"], steps=3)
    page.mouse.up()
    expect(panel.control("To just before")).not_to_have_value("")
    early = cr.supremum_test(
        sample, (LYMPHOMA, SARCOMA), interval=(0, float(panel.control("To just before").input_value()))
    )
    assert early.pvalue != whole.pvalue
    expect(panel.reading).to_have_text(early.reading)

    panel.type("From", "900")
    expect(panel.tab.get_by_role("alert")).to_contain_text("Problem:")
    expect(panel.tab.locator("img")).to_be_hidden()
    panel.type("From", "0")
    expect(panel.reading).to_have_text(early.reading)
    panel.press("Pin")
    expect(panel.result).to_contain_text("Pinned")

    panel.open("Order")
    panel.press("Run")
    expect(panel.reading).to_have_text(cr.ordered_lr_test(sample, [LYMPHOMA, SARCOMA]).reading)
    panel.open("Compare groups")
    panel.control("environment").check()
    expect(panel.reading).to_have_text(cr.gray_test(sample, "environment").reading)
    panel.open("Regression")
    expect(panel.reading).to_have_text(
        cr.regression_table(sample, ["environment"], cause=LYMPHOMA, model="cox").reading
    )
    panel.open("Plan a study")
    panel.press("Run")
    expect(panel.result).to_contain_text("How many subjects")
    panel.type("Hazard of relapse", "0.3")
    expect(panel.tab.locator("img")).to_be_hidden()

    panel.open("Report")
    panel.choose("Format", "Web page (HTML)")
    panel.press("Write report")
    with page.expect_download() as download:
        panel.tab.get_by_role("link", name="Download a copy").click()
    assert download.value.path().read_bytes() == (folder / "report.html").read_bytes()
    panel.choose("Format", "Notebook (ipynb)")
    panel.press("Write report")
    expect(panel.tab).to_contain_text("Saved report.ipynb")
    assert page.evaluate("window.ran") is None and page.locator(".crw-panel mjx-container").count() == 0

    # Saved and opened where the widget cannot live, the notebook shows a still and holds no uploaded rows.
    still = page.locator("[class*=crw-still]")
    expect(still).to_be_hidden()
    panel.open("Compare causes")
    expect(still).to_contain_text(early.reading)
    lab_command(page, "docmanager:save")
    saved = (folder / "upload.ipynb").read_text("utf-8")
    assert "private-" not in saved and base64.b64encode((folder / "mäuse.csv").read_bytes()[:60]).decode() not in saved
    nbformat.write(nbformat.reads(saved, 4), folder / "reopened.ipynb")
    page.goto(address("lab/tree/reopened.ipynb?reset"))
    expect(still.locator("img")).to_be_visible()
    expect(still).to_contain_text(early.reading)

    # Once MathJax has set a real formula at the report's end, it has passed over the labels.
    report = nbformat.read(folder / "report.ipynb", 4)
    report.cells.append(nbformat.v4.new_markdown_cell("$y$"))
    nbformat.write(report, folder / "report.ipynb")
    page.goto(address("lab/tree/report.ipynb?reset"))
    expect(page.locator(".jp-MarkdownCell").last.locator("mjx-container")).to_be_attached()
    expect(page.locator(".jp-MarkdownOutput").first).to_contain_text(early.reading)
    assert page.locator("mjx-container").count() == 1

    page.set_content((folder / "report.html").read_text("utf-8"))
    expect(page.locator("body")).to_contain_text(early.reading)
    assert page.evaluate("window.ran") is None


def test_no_tab_is_clipped_or_unreadable_in_either_theme(page, lab, expect):
    write_notebook(lab.folder / "tabs.ipynb", FULL_TABS)
    panel = run_in_lab(page, lab.address, "tabs.ipynb")
    for theme in ("Dark", "Light"):
        panel.use_theme(theme)
        faults = {}
        for title in TITLES.values():
            panel.open(title)
            expect(panel.tab.locator(".crw-output:not(.crw-stale):visible, .crw-notice:visible").first).to_be_visible()
            faults[title] = panel.clipped() + panel.faint(theme)
        assert faults == {title: [] for title in TITLES.values()}
