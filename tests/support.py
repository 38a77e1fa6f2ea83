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


def surveyed_table(n=200, clusters=20, seed=0, tied=False):
    """Two causes and censoring, with weights "w", clusters "centre", entry times, an arm and a covariate "x"."""
    random = np.random.default_rng(seed)
    centre, x, arm = np.arange(n) % clusters, random.normal(size=n).round(2), random.integers(0, 2, n)
    rates = np.array([np.full(n, 0.4), np.exp(0.5 * x - 0.4 * arm), np.full(n, 0.6)])
    latent = random.exponential(1 / (rates * random.gamma(3, 1 / 3, (3, clusters))[:, centre]))
    time = np.ceil(latent.min(axis=0) * 8) / 8 if tied else latent.min(axis=0)
    columns = {"time": time, "cause": latent.argmin(axis=0), "x": x, "arm": np.where(arm, "new", "old")}
    entry = np.where(random.random(n) < 0.3, time * random.choice([0.25, 0.5], n), 0.0)
    return pd.DataFrame(columns | {"w": random.uniform(0.5, 3, n), "centre": centre, "entry": entry})


def in_each_weight(estimate, weights, step=1e-6):
    """w ∂θ/∂w by central differences, as rows × the shape of θ = estimate(weights)."""
    weights = np.asarray(weights, float)
    nudges = step * np.diag(weights)
    return np.array([np.subtract(estimate(weights + by), estimate(weights - by)) for by in nudges]) / (2 * step)


def sandwich(effects, cluster=None):
    """The variance from `in_each_weight`: the squares of the clusters' totals, summed."""
    cluster = np.arange(len(effects)) if cluster is None else np.asarray(cluster)
    return sum(np.square(effects[cluster == each].sum(axis=0)) for each in np.unique(cluster))
