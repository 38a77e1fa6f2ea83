from dataclasses import replace

import pytest

import crstats as cr
from validation.pages import DOCS
from validation.papers import aly, likelihood_ratio, review
from validation.papers.__main__ import main, overview
from validation.papers.report import Entry, Explanation, Table


def test_the_quick_subset_agrees_and_leaves_the_page_alone(capsys):
    page = (DOCS / "papers.md").read_bytes()
    assert main(["--quick"]) == 0
    assert capsys.readouterr().out.count("### ") == 15
    assert (DOCS / "papers.md").read_bytes() == page


def test_a_changed_printed_value_fails_the_run(monkeypatch, capsys):
    monkeypatch.setitem(likelihood_ratio.TRIAL, "statistics", ["0.8958848", "0.1334423"])
    assert main(["--quick", "likelihood_ratio"]) == 1
    assert "T₁₂, Printed / ours: 0.1334423 / 0.1334323 is not explained" in capsys.readouterr().err


def test_a_wrong_statistic_is_not_explained_away(monkeypatch):
    monkeypatch.setitem(review.UNCENSORED_TESTS, "U3", review.UNCENSORED_TESTS["Sign"])
    assert any("U3" in problem for problem in review.uncensored_power(quick=True).problems)


def test_an_explanation_counts_only_if_its_check_passes():
    entry = Entry("row", "column", "0.50", 0.6, 0.01, 0.014)
    assert Table("T", "", "", [entry], [Explanation("Why.", lambda entry: False)]).problems
    assert not Table("T", "", "", [entry], [Explanation("Why.", lambda entry: True)]).problems


def test_entries_that_rest_on_fitted_settings_are_counted_apart():
    entries = [
        Entry(row, "", "0.50", ours, 0.01, 0.014) for row, ours in zip("abcd", (0.5, 0.7, 0.7, 0.7), strict=True)
    ]
    causes = [Explanation("", lambda entry: entry.row == "b"), Explanation("", lambda entry: entry.row == "c", True)]
    tables = [Table("T", "", "", entries, causes), Table("U", "", "", entries, causes, fitted=True)]
    assert tables[0].verdicts == {"Agree outright": 1, "Fitted": 1, "Explained": 1, "Unexplained": 1}
    assert tables[1].verdicts == {"Agree outright": 0, "Fitted": 3, "Explained": 0, "Unexplained": 1}
    assert overview(tables).splitlines()[-1].startswith("| All | 8 | 1 | 4 | 1 | 2 |")


def test_a_table_that_is_slightly_off_throughout_fails():
    entries = [replace(Entry("", "column", "0.50", 0.53, 0.01, 0.014), row=str(row)) for row in range(9)]
    assert all(entry.agrees for entry in entries)
    assert "overall" in Table("T", "", "", entries).problems[0]


def test_leaving_out_the_first_step():
    sample = cr.Sample({"time": [1, 2, 3, 4], "cause": [2, 2, 2, 1]}, time="time", cause="cause")
    shorter = cr.Sample({"time": [1, 2, 3, 4], "cause": [1, 2, 2, 1]}, time="time", cause="cause")
    with pytest.warns(cr.CrstatsWarning):
        expected = cr.supremum_test(shorter, ordering="hazard", **aly.AS_PRINTED).pvalue
        assert aly.without_first_step(sample) == pytest.approx(expected)
