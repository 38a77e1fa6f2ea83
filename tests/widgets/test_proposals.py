"""The columns that the Data tab proposes, on tables shaped like well-known ones."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
import crwidgets
from crwidgets._columns import ColumnGuide
from crwidgets._proposals import is_named_like_censoring, propose, propose_unit
from crwidgets._settings.data import DataSettings
from tests.widgets.support import press, text

TIMES, CODES, YES_NO = np.arange(60.0) * 7 + 3, [0, 1, 2] * 20, [0, 1] * 30


def proposed(**columns):
    return propose(DataSettings(), ColumnGuide(pd.DataFrame(columns)))


def test_a_time_and_an_indicator_for_each_cause_are_recognised():
    raw = cr.datasets.mgus2().drop(columns=["months", "cause"])
    panel = crwidgets.explore(raw, tabs="data")
    press(panel, "Use these columns")
    assert panel.results["sample"].tidy().to_numpy().tolist() == [["pstat", 115], ["death", 860]]


def test_death_is_listed_last_so_that_it_loses_a_tie():
    data = proposed(death=YES_NO, death_time=TIMES, relapse=YES_NO, relapse_time=TIMES)
    assert [(each.indicator, each.time) for each in data.indicators] == [
        ("relapse", "relapse_time"),
        ("death", "death_time"),
    ]


def test_an_indicator_that_counts_death_too_is_no_cause_beside_death():
    assert proposed(pfs_time=TIMES, pfs_event=YES_NO, os_time=TIMES, os_event=YES_NO).layout == "time"


def test_indicators_share_one_time_only_if_they_exclude_each_other():
    assert proposed(time=TIMES, relapsed=[1, 0, 0] * 20, died=[0, 1, 0] * 20).layout == "indicators"
    assert proposed(time=TIMES, relapsed=[1, 1, 0] * 20, died=[0, 1, 0] * 20).layout == "time"


@pytest.mark.parametrize("name", ["sex", "arm", "trt", "smoking_status", "ECOG status", "blood type", "x", "dose"])
def test_what_describes_a_subject_is_not_proposed_as_the_outcome(name):
    assert proposed(time=TIMES, **{name: CODES}).cause is None
    assert proposed(time=TIMES, **{name: CODES}, status=YES_NO).cause == "status"


def test_labels_tell_an_outcome_whose_name_does_not():
    data = proposed(sex=["F", "M"] * 30, v1=TIMES, v2=["alive", "relapse", "lost to follow-up"] * 20)
    assert (data.time, data.cause, data.censored) == ("v1", "v2", ("alive", "lost to follow-up"))


def test_a_calendar_year_an_age_or_a_wait_is_not_proposed_as_the_time():
    others = {"year": np.arange(1950, 2010), "age_years": TIMES, "WaitTime": TIMES}
    assert proposed(T=TIMES, **others, status=CODES).time == "T"
    assert proposed(**others, status=CODES).time is None


def test_dates_are_proposed_without_the_date_of_birth():
    days = pd.date_range("2020-01-01", periods=60)
    data = proposed(birth=days, enrolled=days, left=days, outcome=CODES)
    assert (data.layout, data.start, data.end) == ("dates", "enrolled", "left")


@pytest.mark.parametrize(
    ("name", "unit"),
    [("fuDays", "days"), ("os_months", "months"), ("Time (yrs)", "years"), ("time", None), ("days_or_years", None)],
)
def test_the_unit_in_a_name(name, unit):
    assert propose_unit(DataSettings(time=name), ColumnGuide(pd.DataFrame({name: TIMES}))) == unit


def test_names_of_censoring():
    assert all(
        map(is_named_like_censoring, [0, False, "Alive", "still_alive", "0 - censored", "No event", "event-free"])
    )
    events = [
        1,
        10,
        "discharged alive",
        "not alive",
        "uncensored",
        "alive with relapse",
        "non-relapse death",
        "no-show",
    ]
    assert not any(map(is_named_like_censoring, events))


def test_doubts_about_the_table_are_raised_before_it_is_confirmed():
    assert "1 or yes may mean that no event" in text(crwidgets.explore({"AVAL": TIMES, "CNSR": YES_NO}))
    long = {"id": np.arange(60) // 2, "time": TIMES, "status": YES_NO}
    assert "30 of 60 rows repeat an earlier value" in text(crwidgets.explore(long))
    assert "Note:" not in text(crwidgets.explore(long | {"id": np.arange(60)}))


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [
        ({"code": [1, 2, 3] * 20}, "code"),
        ({"status": [0, 1, 2, 3] * 15, "out": ["relapse", "death", "alive"] * 20}, "status"),
    ],
)
def test_a_program_that_confirms_the_proposal_gets_the_first_releases_outcome(columns, outcome):
    panel = crwidgets.explore({"days": TIMES, **columns}, tabs="data")
    panel.set("data", confirmed=True)
    assert panel.results["sample"].columns == {"time": "days", "cause": outcome}
