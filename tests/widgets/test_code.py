import ast
import inspect
import re
from copy import deepcopy

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import crstats as cr
import crwidgets
from crwidgets._finding import Finding
from crwidgets._plain_words import in_plain_words
from crwidgets._script import express
from tests.support import mice
from tests.widgets import specialised_scenarios, support
from tests.widgets.scenarios import NEEDING_R, SCENARIOS
from tests.widgets.support import ARM, CAUSE, CENSORED, TIME, assert_code_reproduces, awkward_table

PLOT = r"(?m)^\w+\.plot\w*\(.*\)$"  # the panel has drawn these from the same expressions

# crstats.cmprsk is left out too: it is R's spelling of analyses that the panel has.
NOT_IN_THIS_CODE = {
    "report_progress": "drives the progress bar",
    "list_tables": "fills the list of sheets",
    "compare_with_r": "is reached by the scenarios that need R",
    "tidy": "is the CSV export",
    "to_rds": "is the RDS export",
    "to_r": "gives a live R object, which only code can use",
    "score_residuals": "has a row per subject, which a report must not hold",
    "risk": "has a row per subject too",
    "pseudo_values": "has a row per subject too, and is the input to a regression in another package",
    "save_figure": "is the export of a figure",
    "to_docx": "is an export of a paper's table",
    "to_excel": "is one too",
    "to_html": "is one too",
    "to_latex": "is one too",
    "to_csv": "is one too",
    "to_frame": "gives the cells of a table that the panel shows whole",
    "write_report": "is the Word report, which the Report tab assembles from the pins",
    **specialised_scenarios.NOT_IN_THIS_CODE,
}
CODE = {}  # of the scenarios that have run, which spares running them again


def awkward_data():
    return awkward_table(), {"data": {"time": TIME, "cause": CAUSE, "censored": [CENSORED]}}


def data_of(scenario):
    return (scenario[2] if len(scenario) > 2 else awkward_data)()


def panel_for(scenario, **options):
    (tab, choices, *_), (trial, sections) = scenario, data_of(scenario)
    settings = {"format": "crwidgets-settings", "version": 2, "opened": [tab], **deepcopy(sections)}
    settings["data"] |= {"source": {"kind": "passed"}, "confirmed": True}
    for name, value in choices.items():
        section, _, field = name.rpartition(".")
        settings.setdefault(section or tab, {})[field] = value
    return crwidgets.explore(trial, settings=settings, **options)


@pytest.fixture
def drawing_once(monkeypatch, rough_drawing, drawn=set()):  # noqa: B006 (it lasts through the module)
    """A figure is drawn for the first scenario that gives it each of its own options."""
    draw = Finding.draw

    def once(finding, *arguments, **options):
        own = finding.plot_options
        kinds = {(type(finding.result), finding.plot, own.get("kind"), name) for name in (None, *own)}
        if kinds <= drawn:
            return b"\x89PNG"
        drawn.update(kinds)
        return draw(finding, *arguments, **options)

    monkeypatch.setattr(Finding, "draw", once)


@pytest.mark.parametrize("name", [*SCENARIOS, *(pytest.param(name, marks=pytest.mark.r) for name in NEEDING_R)])
def test_every_view_shows_what_its_code_gives(name, drawing_once):
    scenario = (SCENARIOS | NEEDING_R)[name]
    panel = panel_for(scenario)
    if support.controls(panel, "Run"):
        support.press(panel, "Run")
    assert not pyplot.get_fignums()
    results, text, CODE[name] = panel.results, support.text(panel), panel.code
    assert name.split()[0] in results, text
    result = results[name.split()[0]]
    support.assert_same_results(results, support.run(re.sub(PLOT, "", CODE[name]), trial=data_of(scenario)[0]))
    finding = panel._session.finding(scenario[0])
    focused = results.get(f"{name.split()[0]}_in_focus", result)
    for words in (finding.sentence or focused.reading, *result.assumptions, *result.notes):
        assert in_plain_words(words) in text
    if re.search(PLOT, CODE[name]):
        assert support.picture(panel).startswith(b"\x89PNG")
    else:
        assert isinstance(result, cr.PaperTable) and support.picture(panel) is None
    assert "<table" in support.markup(panel)
    assert not re.search("<script|<b>event", support.markup(panel))


def test_every_public_function_is_reached_or_listed(tmp_path, no_drawing):
    (tmp_path / "a.csv").write_text("t,c\n1,1\n")
    code = crwidgets.explore(tmp_path / "a.csv", time="t", cause="c", tabs="data").code
    panel = crwidgets.explore(tabs="data")
    for example in support.control(panel, "Try an example").options[1:]:
        support.enter(panel, "Try an example", example[0])
        panel.set("order")
        code += panel.code
    for name, scenario in SCENARIOS.items():
        if name not in CODE:
            panel = panel_for(scenario, tabs="report")
            panel.run(scenario[0])
            CODE[name] = panel.code
        code += CODE[name]

    public = {name: getattr(module, name) for module in (cr, cr.simulate, cr.datasets) for name in module.__all__}
    wanted = {name for name, value in public.items() if inspect.isfunction(value)}
    for kind in public.values():
        if inspect.isclass(kind) and issubclass(kind, cr.Result):
            wanted |= {name for name, _ in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}
    assert {name for name in wanted if f".{name}(" not in code} == set(NOT_IN_THIS_CODE)


def test_the_mice_give_the_values_of_the_paper_by_clicking(no_drawing):
    panel = support.mice_panel(tabs="compare")
    support.enter(panel, "Compare", "sarcoma")
    support.enter(panel, "Question", "Is lymphoma more likely than sarcoma?")
    support.enter(panel, "Period (days)", (0, 500))
    assert panel.results["supremum"].statistic == pytest.approx(3.692215, abs=1e-6)
    assert "Is lymphoma more likely than sarcoma before 500 days?" in support.text(panel)
    support.enter(panel, "Question", "Is sarcoma more likely than lymphoma?")
    support.enter(panel, "Period (days)", (500, support.control(panel, "Period (days)").max))
    assert panel.results["supremum"].statistic == pytest.approx(5.811372, abs=1e-6)
    assert "interval=(500, None)" in panel.code


def test_controls_reach_the_arguments_that_they_name(no_drawing):
    patients = cr.datasets.mgus2()
    sample = cr.Sample(patients, time="months", cause="cause", censored="censored")
    panel = crwidgets.explore(sample, tabs="regression")
    panel.set("regression", covariates=["sex"], references=[("sex", "F")])
    for label, value in [("age", True), ("Reference level of sex", "M"), ("Tied times", "Breslow")]:
        support.enter(panel, label, value)
    support.enter(panel, "Show", "Two causes: difference in incidence")
    support.enter(panel, "Compare", "death")
    support.enter(panel, "age", 60, position=1)
    support.enter(panel, "sex", "F", position=1)
    fit = cr.cause_specific_cox(sample, "age + C(sex, reference='M')", ties="breslow")
    expected = cr.incidence_difference(fit, ("death", "progression"), at={"age": 60, "sex": "F"})
    support.assert_same_results({"cox": fit, "difference": expected}, panel.results)


def test_defaults_are_left_out_of_the_code():
    sample = mice()
    assert crwidgets.explore(sample).code == (
        "import crstats as cr\n\n# sample is the Sample that was passed to explore.\n\n"
        "incidence = cr.cumulative_incidence(sample)\nincidence.plot()\n"
    )


def test_the_code_leaves_the_callers_variable_alone():
    sample = given_sample = mice(None)
    panel = crwidgets.explore(sample, tabs="data")
    panel.set("data", censored=["other"])
    panel.set("compare")
    assert support.run(panel.code, sample=sample)["sample"] is given_sample
    assert panel.results["supremum"].statistic == cr.supremum_test(mice(), ("lymphoma", "sarcoma")).statistic


def test_later_changes_to_the_table_or_the_results_do_not_reach_the_panel():
    trial = awkward_table()
    panel = crwidgets.explore(trial, time=TIME, cause=CAUSE, censored=CENSORED, tabs="data")
    trial[TIME] = 1.0
    panel.set("incidence", by=[ARM], times=[5])
    table = panel.results["incidence_at_times"]
    table.loc[:, "estimate"] = 0.0
    assert_code_reproduces(panel, trial=awkward_table())


@pytest.mark.parametrize("kind", ["dict", "polars"])
def test_other_kinds_of_table(kind):
    columns = {"t": [1, 2, 3, 4, 5], "c": [1, 2, 0, 1, 2]}
    columns = columns if kind == "dict" else pytest.importorskip("polars").DataFrame(columns)
    panel = crwidgets.explore(columns, time="t", cause="c", tabs="data")
    panel.set("incidence")
    assert panel.results["sample"].causes == (1, 2)
    assert_code_reproduces(panel, columns=columns)


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()


@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner)))
def test_a_value_is_printed_as_a_literal_of_itself(value):
    expression = express(value)
    assert ast.literal_eval(expression.source) == expression.evaluate() == value


def test_a_column_name_that_looks_like_code_stays_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "x` + {open('ran', 'w')} + `\"); open('ran', 'w') #\n"
    trial = awkward_table().rename(columns={support.DOSE: name})
    panel = crwidgets.explore(trial, time=TIME, cause=CAUSE, censored=CENSORED, tabs="data")
    panel.set("regression", covariates=[name])
    assert panel.results["cox"].terms == (name,)
    assert_code_reproduces(panel, trial=trial)
    assert not list(tmp_path.iterdir())
