import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import crstats as cr
from tests.io.forms import MICE, assert_sample_is_mice, read, statistic, written

MGUS = {"progression": ("ptime", "pstat"), "death": ("futime", "death")}
TWO = {"a": ("ta", "a"), "b": ("tb", "b")}
START = pd.Series(pd.date_range("2001-01-05", periods=99, freq="11D"))
DATES = pd.DataFrame({"start": START, "end": START + pd.to_timedelta(MICE["days"], "D"), "cause": MICE["cause"]})


def outcomes(sample):
    return list(sample.data[[sample.columns["time"], sample.columns["cause"]]].itertuples(index=False, name=None))


def indicators(*rows, **options):
    return cr.Sample.from_indicators(pd.DataFrame(rows, columns=["ta", "a", "tb", "b"]), TWO, **options)


def from_dates(table, **options):
    return cr.Sample.from_dates(
        table, **{"start": "start", "end": "end", "cause": "cause", "censored": "other"} | options
    )


def days_between(start, end, **options):
    table = {"start": start, "end": end, "cause": [1] * len(start)}
    return from_dates(table, censored=None, **options).data["days"].tolist()


def test_mgus2_gives_its_derived_columns():
    table = cr.datasets.mgus2()
    clean = cr.Sample(table, time="months", cause="cause", censored="censored")
    sample = cr.Sample.from_indicators(table, MGUS)
    assert outcomes(sample) == outcomes(clean)
    assert statistic(sample, tuple(MGUS)) == statistic(clean, tuple(MGUS))
    assert sample.columns == {"time": "time", "cause": "cause_"}
    assert "In 9 rows" in sample.notes[0]
    assert "time" not in table
    reverse = cr.Sample.from_indicators(table, dict(reversed(MGUS.items())))
    assert reverse.tidy().to_numpy().tolist() == [["death", 869], ["progression", 106]]


@pytest.mark.parametrize(("no", "yes"), [(0, 1), (0.0, 1.0), (False, True), ("No", "yes "), ("0", "1")])
def test_one_time_for_all_indicators(no, yes):
    table = MICE.assign(**{cause: np.where(MICE["cause"] == cause, yes, no) for cause in ("sarcoma", "lymphoma")})
    assert_sample_is_mice(cr.Sample.from_indicators(table, ["sarcoma", "lymphoma"], time="days"))


def test_first_event_wins_and_needless_times_may_be_empty():
    sample = indicators((5, 1, 3, 1), (2, 1, 3, 1), (4, 1, 4, 1), (None, 0, 6, 0), (None, 0, 7, 1), (1, 1, 8, None))
    assert outcomes(sample) == [(3, "b"), (2, "a"), (4, "a"), (6, "censored"), (7, "b"), (1, "a")]


def test_rows_whose_first_event_is_unknown_are_dropped_by_name():
    with pytest.warns(cr.CrstatsWarning, match=r"3 rows of 4 for a missing value in 'ta', 'b' \(index 0, 1, 2\)"):
        assert indicators((None, 1, 3, 1), (5, 1, 3, None), (5, 0, 5, None), (1, 1, 1, 0)).n == 1


def test_follow_up_that_ends_early_for_one_cause():
    rows = (2, 0, 5, 1), (3, 0, 6, 0), (4, 0, 4, 1), (1, 1, 9, 0)
    with pytest.warns(cr.CrstatsWarning, match=r"In 2 rows \(index 0, 1\).*follow_up='shortest'"):
        assert outcomes(indicators(*rows)) == [(5, "b"), (6, "censored"), (4, "b"), (1, "a")]
    assert outcomes(indicators(*rows, follow_up="shortest")) == [(2, "censored"), (3, "censored"), (4, "b"), (1, "a")]


def test_indicators_with_dates_and_a_last_visit():
    table = DATES.assign(seen=DATES["end"], n=1, mouse=range(99))
    for cause in ("sarcoma", "lymphoma"):
        table[f"{cause} on"] = table["end"].where(table["cause"] == cause).dt.strftime("%d.%m.%Y")
    causes = {cause: (f"{cause} on", "cause", cause) for cause in ("sarcoma", "lymphoma")}
    with pytest.raises(cr.InputError, match="last_seen="):
        cr.Sample.from_indicators(table, causes, start="start")
    sample = cr.Sample.from_indicators(
        table, causes, start="start", last_seen="seen", unit="weeks", id="mouse", counts="n"
    )
    assert_sample_is_mice(sample, scale=1 / 7)


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        ({"a": ("t", "status")}, r"neither 0/1.*\(\.\.\., 'status', 2\)"),
        ({"a": ("t", "stats")}, "Did you mean 'status'"),
        ({"a": ("t", "t")}, "both a time and an indicator"),
        ({"a": ("on", "ok")}, "start="),
        ({"a": "ok"}, "time="),
        (["ok"], "must be a dict"),
        ({"a": ("t", "ok"), "A": ("t", "ok")}, "differ by more than case"),
    ],
)
def test_indicators_at_fault(causes, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Sample.from_indicators({"t": [1, 2], "status": [1, 2], "ok": [0, 1], "on": START[:2]}, causes)


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y %H:%M",
        "%d%b%Y",
        "%B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
    ],
)
def test_dates_in_text(style):
    assert_sample_is_mice(from_dates(read(DATES.to_csv(index=False, date_format=style))))


def test_dates_as_they_are_stored():
    as_objects = DATES.assign(start=DATES["start"].dt.date, end=DATES["end"].dt.date)
    workbook = written(DATES.to_excel)
    stata = written(DATES.rename(columns={"end": "END"}).to_stata, convert_dates={"start": "td", "END": "tc"})
    for table in (DATES, as_objects, pl.DataFrame(as_objects.to_dict("list")), read(workbook), read(stata)):
        assert_sample_is_mice(from_dates(table))


@pytest.mark.parametrize(
    ("unit", "per_day"), [("hours", 24), ("weeks", 1 / 7), ("months", 12 / 365.25), ("years", 1 / 365.25)]
)
def test_units(unit, per_day):
    assert_sample_is_mice(from_dates(DATES, unit=unit), scale=per_day)


@pytest.mark.parametrize(
    "spell", [lambda days: pd.Timedelta(days=days), "{} days".format, lambda days: f"{24 * days}:00:00", "P{}D".format]
)
def test_durations(spell):
    table = MICE.assign(lived=MICE["days"].map(spell))
    sample = cr.Sample.from_dates(table, duration="lived", cause="cause", censored="other")
    assert_sample_is_mice(sample)
    assert sample.columns["time"] == "days_"


def test_day_first_or_month_first_is_never_guessed():
    start, end = ["01/02/2020", "03/03/2020"], ["05/06/2020", "04/04/2020"]
    with pytest.raises(cr.InputError, match=r"'01/02/2020' can be read day first or month first.*day_first="):
        days_between(start, end)
    assert days_between(start, end, day_first=True) == days_between(start, end, date_format="%d/%m/%Y") == [125, 32]
    assert days_between(["01/02/2020"], ["01/03/2020"], day_first=True) == [29]
    assert days_between(["01/02/2020"], ["01/03/2020"], day_first=False) == [1]
    assert days_between(["01/02/2020"], ["13/02/2020"]) == [12]
    assert days_between(["01/02/2020"], ["02/13/2020"]) == [42]


def test_clock_times_zones_and_day_numbers():
    assert days_between(["1/13/2020 12:00 AM"], ["1/13/2020 6:00 PM"]) == [0.75]
    assert days_between(["2020-01-01 12:00+06:00"], ["2020-01-01T12:00:00Z"]) == [0.25]
    assert days_between([43831], [pd.Timestamp("2020-01-03")], date_format="excel") == [2]


def test_doubtful_dates_warn():
    with pytest.warns(cr.CrstatsWarning, match="'13/01/55' was read as 1955-01-13"):
        assert days_between(["13/01/55"], ["1955-01-14"]) == [1]
    with pytest.warns(cr.CrstatsWarning, match="swaps day and month"):
        days_between(["13/01/2020", datetime.datetime(2020, 5, 1)], ["2021-01-01"] * 2)


def test_entry_dates_later_end_columns_and_missing_dates():
    table = {
        "start": ["2020-01-01", "2020-01-01", "NA"],
        "joined": ["2020-01-02", "2020-01-03", "2020-01-03"],
        "died": ["2020-01-09", "", "2020-01-09"],
        "seen": ["2020-01-05", "2020-01-06", ""],
        "cause": [1, 0, 1],
    }
    with pytest.warns(cr.CrstatsWarning, match="missing value in 'start' "):
        sample = cr.Sample.from_dates(table, start="start", end=["died", "seen"], entry="joined", cause="cause")
    assert sample.data[["entry_days", "days"]].to_numpy().tolist() == [[1, 8], [2, 5]]
    assert sample.columns["entry"] == "entry_days"


@pytest.mark.parametrize(
    ("start", "end", "options", "message"),
    [
        ("13/01/2020", "01/14/2020", {}, "Write all dates in one way"),
        ("2020-01-01", "01/14/2020", {"day_first": True}, r"'end' is not a date in 1 row \(row 0: '01/14/2020'\)"),
        ("2020-01-01", "2020-02-30", {}, "not a date"),
        ("2020-01-01", "March 2020", {}, "not a date"),
        (43831, 43840, {}, "date_format='excel'"),
        ("2020-01-01", "2019-01-01", {}, r"'end' is before 'start' in 1 row \(row 0: '2019-01-01'\)"),
        ("2020-01-01", "9999-12-31", {}, "placeholder"),
        ("2020-01-01", "2020-01-02T00:00Z", {}, "time zone"),
        ("2020-01-01", "2020-01-02", {"unit": "day"}, "Did you mean 'days'"),
        ("2020-01-01", "2020-01-02", {"duration": "end"}, "either start= and end=, or duration="),
    ],
)
def test_dates_at_fault(start, end, options, message):
    with pytest.raises(cr.InputError, match=message):
        days_between([start], [end], **options)


@pytest.mark.parametrize("value", [12, "12", "3 m", "12:30"])
def test_a_duration_needs_a_clear_unit(value):
    with pytest.raises(cr.InputError, match="not a duration"):
        cr.Sample.from_dates({"lived": [value], "cause": [1]}, duration="lived", cause="cause")
