import pickle

import numpy as np
import pandas as pd
import pytest

import crstats as cr

TABLE = pd.DataFrame({"t": [365.25, 730.5, 1826.25, np.nan], "from": [0, 182.625, 365.25, 0], "c": [1, 2, 0, 1]})


def in_days(**options):
    return cr.Sample(TABLE.dropna(), time="t", cause="c", unit="days", **options)


def test_exit_and_entry_are_converted_and_the_table_builds_the_same_sample():
    years = in_days(entry="from").in_units("Year")
    assert years.unit == "years"
    assert years.data[["years", "entry_years", "t"]].to_numpy().T.tolist() == [
        [1, 2, 5],
        [0, 0.5, 1],
        TABLE["t"][:3].tolist(),
    ]
    again = cr.Sample(years.data, unit=years.unit, **years.columns)
    pd.testing.assert_frame_equal(cr.cumulative_incidence(again).tidy(), cr.cumulative_incidence(years).tidy())
    assert years.in_units("months").data["months"].tolist() == [12, 24, 60]


def test_dropped_rows_and_the_original_are_kept():
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        days = cr.Sample(TABLE, time="t", cause="c", unit="days")
    years = days.in_units("years")
    assert (years.n_dropped, years.notes, days.unit, days.columns["time"]) == (1, days.notes, "days", "t")


def test_the_old_time_is_still_known_as_the_outcome():
    with pytest.warns(cr.CrstatsWarning, match="part of the outcome"):
        cr.cumulative_incidence(in_days().in_units("years"), by="t")


def test_results_name_the_unit_also_after_pickling():
    result = pickle.loads(pickle.dumps(cr.cumulative_incidence(in_days().in_units("years"))))
    assert "By 2 years," in result.reading
    assert "no failure by 1 year," in cr.cumulative_incidence(in_days().in_units("years").landmark(1)).methods
    assert "Landmark at 1 year:" in in_days().in_units("years").landmark(1).notes[-1]


def test_only_a_stated_or_derived_unit_is_claimed():
    table = {"t": [1, 2], "died": [1, 0], "a": ["2020-01-01"] * 2, "b": ["2020-01-08", "2020-01-15"]}
    assert cr.Sample.from_indicators(table, ["died"], time="t").unit is None
    assert cr.Sample.from_indicators(table, ["died"], time="t", unit="days").unit == "days"
    assert cr.Sample.from_indicators(table, ["died"], time="t", unit="km").unit == "km"
    assert cr.Sample.from_indicators(table, ["died"], time="b", start="a").unit == "days"
    assert cr.Sample.from_dates(table, start="a", end="b", cause="died", unit="weeks").unit == "weeks"
    with pytest.raises(cr.InputError, match="unit"):
        cr.Sample.from_indicators(table, ["died"], time="b", start="a", unit="km")


@pytest.mark.parametrize(
    ("declared", "wanted", "message"),
    [(None, "years", "no unit"), ("km", "years", "cannot convert 'km'"), ("days", "yaers", "Did you mean 'years'")],
)
def test_a_conversion_that_is_not_known_is_refused(declared, wanted, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Sample(TABLE.dropna(), time="t", cause="c", unit=declared).in_units(wanted)
