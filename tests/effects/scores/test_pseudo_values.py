import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import crstats as cr
from tests.support import in_each_weight, sample_of, surveyed_table, tables


def aalen_johansen(table, horizon, weights=None):
    """The incidence of cause 1 and the area under it."""
    time, cause = table["time"].to_numpy(), table["cause"].to_numpy()
    weights, survival, found = np.ones(len(time)) if weights is None else weights, 1.0, np.zeros(2)
    for step in np.unique(time[time <= horizon]):
        share = weights * (time == step) / weights[time >= step].sum()
        found += survival * share[cause == 1].sum() * np.array([1, horizon - step])
        survival *= 1 - share[cause > 0].sum()
    return found


def both(sample, time, **options):
    quantities = ("incidence", "time_lost")
    return np.transpose([cr.pseudo_values(sample, time, cause=1, quantity=each, **options) for each in quantities])


@pytest.mark.filterwarnings("ignore:Follow-up reaches")
@given(tables(max_rows=15))
def test_they_equal_leaving_each_subject_out(table):
    n = len(table)
    for horizon in (table.loc[table["cause"] == 1, "time"].min(), table["time"].max()):
        without = np.array([aalen_johansen(table.drop(row), horizon) for row in table.index])
        expected = n * aalen_johansen(table, horizon) - (n - 1) * without
        np.testing.assert_allclose(both(sample_of(table), horizon), expected, atol=1e-10)


def test_with_weights_they_are_the_infinitesimal_jackknife():
    table = surveyed_table(40, tied=True)
    weights = table["w"].to_numpy()
    slopes = in_each_weight(lambda each: aalen_johansen(table, 0.5, each), weights) / weights[:, None]
    expected = aalen_johansen(table, 0.5, weights) + weights.sum() * slopes
    np.testing.assert_allclose(both(sample_of(table, weights="w"), 0.5), expected, atol=1e-6)


def test_groups_counts_and_dropped_rows_keep_the_index():
    table = surveyed_table(60, tied=True).set_axis(range(160, 100, -1))
    table.loc[150, "time"] = np.nan
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        sample = sample_of(table)
    found = cr.pseudo_values(sample, [0.5, 0.25], cause=1, by="arm")
    parts = [cr.pseudo_values(sample_of(part), 0.25, cause=1) for _, part in sample.data.groupby("arm")]
    assert found.index.equals(sample.data.index) and list(found) == [0.5, 0.25]
    np.testing.assert_allclose(found[0.25], pd.concat(parts)[found.index], atol=1e-12)
    twice = both(sample_of(pd.concat([sample.data] * 2)), 0.5)[:59]
    np.testing.assert_allclose(both(sample_of(sample.data.assign(n=2), counts="n"), 0.5), twice, atol=1e-12)


@pytest.mark.parametrize(
    ("roles", "time", "message"),
    [({"entry": "entry"}, 0.5, "delayed entry"), ({}, 99, "past the end"), ({}, 1e-9, "Nobody has failed")],
)
def test_bad_input_is_named(roles, time, message):
    with pytest.raises(cr.InputError, match=message):
        cr.pseudo_values(sample_of(surveyed_table(), **roles), time, cause=1)
