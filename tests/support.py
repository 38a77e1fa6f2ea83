"""Data and checks that many test files share."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import crstats as cr

AWKWARD_LABELS = ('it\'s "a" <script>x</script>', "_$5 or $\\bad{", "Рецидив")


def mice(censored="other"):
    """Hoel's 99 conventional mice."""
    table = cr.datasets.hoel().query("environment == 'conventional'")
    return cr.Sample(table, time="days", cause="cause", censored=censored)


def sample_of(table, **options):
    return cr.Sample(table, time="time", cause="cause", **options)


@st.composite
def tables(draw, causes=2, min_rows=6, max_rows=40):
    """Small, heavily tied tables with censoring (0), time 0, and a failure from every cause."""
    row = st.tuples(st.integers(0, 12), st.integers(0, causes))
    rows = draw(st.lists(row, min_size=min_rows, max_size=max_rows))
    rows += [(draw(st.integers(0, 12)), cause) for cause in range(1, causes + 1)]
    return pd.DataFrame(rows, columns=["time", "cause"])


def grouped(table):
    """The distinct rows, with how often each occurs in the column "n"."""
    return table.groupby(list(table.columns), observed=True).size().rename("n").reset_index()


def assert_rate(hits, trials, rate, *, or_below=False, or_above=False):
    """A seeded count must lie in the central 99.9% of its binomial law."""
    low, high = stats.binom.interval(0.999, trials, rate)
    assert or_below or hits >= low, f"{hits}/{trials} is too far below {rate}"
    assert or_above or hits <= high, f"{hits}/{trials} is too far above {rate}"


def assert_result_contract(result):
    """What every result promises: immutable, picklable, tidy, drawn on given axes, shown as text and HTML."""
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.notes = ()
    table = result.tidy()
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.tidy(), table)
    assert result.tidy() is not table
    assert all(name == name.lower() and name.isidentifier() for name in table.columns)
    for name in dir(copy):
        value = None if name.startswith("_") else getattr(copy, name)
        assert not isinstance(value, np.ndarray) or not value.flags.writeable or value is not getattr(copy, name), name
        assert not isinstance(value, pd.DataFrame | pd.Series | dict | list) or value is not getattr(copy, name), name
    assert result.title in repr(result)
    assert result.reading and result.assumptions and result.references
    assert "<script>" not in result._repr_html_()
    figure = Figure(layout="constrained")
    assert result.plot(ax=figure.add_subplot()).figure is figure
    figure.draw_without_rendering()
