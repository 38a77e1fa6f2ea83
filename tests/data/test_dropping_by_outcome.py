"""Rows that are dropped by their outcome bias every result, so the warning must say more than their number."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr


def told(lost_censored, lost_failures, n_censored=100, **options):
    table = pd.DataFrame({"cause": [0] * n_censored + [1, 2] * 50, "k": 3})
    lost = np.append(np.arange(n_censored) < lost_censored, np.arange(100) < lost_failures)
    table = table.assign(time=table.index % 7 + 1, site=np.where(lost, None, "a"), id=table.index, entry=0)
    if "id" in options:
        table = pd.concat([table.assign(time=0.5, cause=0, site="a"), table.assign(entry=0.5)], ignore_index=True)
    with pytest.warns(cr.CrstatsWarning) as caught:
        cr.follow_up(cr.Sample(table, time="time", cause="cause", **options), by="site")
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("lost", "options", "words"),
    [
        ((100, 0), {}, "all 100 censored subjects, but none of the failures"),
        ((92, 25), {}, "92 of the 100 censored subjects, but only 25 of the failures"),
        ((4, 96), {}, "96 of the 100 failures, but only 4 of the censored subjects"),
        ((100, 0), {"counts": "k"}, "all 300 censored subjects"),
        ((100, 0), {"id": "id", "entry": "entry"}, "all 100 censored subjects"),
    ],
)
def test_nearly_all_of_one_outcome(lost, options, words):
    message = told(*lost, **options)
    assert words in message and f"risks come out too {'high' if lost[0] > lost[1] else 'low'}" in message


@pytest.mark.parametrize("lost", [(30, 20), (94, 92), (1, 0, 1), (0, 95, 0)])
def test_ordinary_gaps_a_substudy_a_lone_row_and_no_censoring_are_only_counted(lost):
    assert "outcome" not in told(*lost)


def test_adjusting_for_what_only_failures_have():
    sample = cr.Sample(
        cr.datasets.vaccine_trial(), time="months", cause="infection", censored="none", unknown="unsequenced"
    )
    with pytest.warns(cr.CrstatsWarning) as caught:
        found = cr.efficacy_by_cause(sample, "arm", adjust_for="distance")
    for notes in found.notes, [str(each.message) for each in caught]:
        assert sum("all 11,254 censored subjects" in note for note in notes) == 1


@pytest.mark.parametrize(("options", "total"), [({}, 4), ({"counts": "k"}, 8)])
def test_a_time_that_only_failures_have(options, total):
    table = {"time": [1, 2, 3, 4, *[None] * 4], "cause": [1, 2, 1, None, 0, 0, 0, 0], "k": [2] * 8}
    with pytest.warns(cr.CrstatsWarning, match=f"all {total} censored subjects, but none of the failures"):
        cr.Sample(table, time="time", cause="cause", **options)
