"""Slow versions, written from the papers' formulas, and data, for the tests that compare causes."""

import itertools

import numpy as np
import pandas as pd

from crstats.inference._pairs import survival_from
from tests.support import sample_of


def make(time, cause, **columns):
    """A sample; the further columns are named after their arguments."""
    options = {name: name for name in columns} | ({} if 0 in list(cause) else {"censored": None})
    return sample_of({"time": time, "cause": cause, **columns}, **options)


def random_table(seed, n=40, causes=2, censored=True, tied=False, entry=False):
    generator = np.random.default_rng(seed)
    time = generator.integers(1, n // 2, n).astype(float) if tied else generator.permutation(n) + 1.0
    table = pd.DataFrame({"time": time, "cause": generator.integers(0 if censored else 1, causes + 1, n)})
    table.loc[: causes - 1, "cause"] = range(1, causes + 1)
    return table.assign(entry=np.floor(time * generator.random(n) / 2)) if entry else table


def sample_from(table):
    return sample_of(table, **({"entry": "entry"} if "entry" in table else {}))


def life_table(table):
    """Per distinct time: those at risk, the failures d1, d2 and d, and S(t−)."""
    time, cause = table["time"].to_numpy(), table["cause"].to_numpy()
    entry = table["entry"].to_numpy() if "entry" in table else -1
    rows, survival = [], 1.0
    for t in np.unique(time):
        at_risk, here = ((entry < t) & (time >= t)).sum(), cause[time == t]
        rows.append((t, at_risk, (here == 1).sum(), (here == 2).sum(), (here > 0).sum(), survival))
        survival *= 1 - (here > 0).sum() / at_risk
    return pd.DataFrame(rows, columns=["time", "at_risk", "d1", "d2", "d", "survival"])


def all_flips(cause):
    """Every way to relabel the failures from causes 1 and 2, one per row."""
    compared = np.isin(cause, (1, 2))
    flips = np.tile(cause, (2 ** compared.sum(), 1))
    flips[:, compared] = list(itertools.product((1, 2), repeat=compared.sum()))
    return flips


def batch_arrays(tables, causes=3):
    """The arrays that the batch kernels take, from untied tables of one length."""
    status = np.array([table.sort_values("time")["cause"] for table in tables])
    failures = np.array([status == cause for cause in range(1, causes + 1)], dtype=float)
    return with_survival(np.arange(status.shape[1], 0, -1.0), failures)


def with_survival(at_risk, failures):
    return at_risk, failures, survival_from(at_risk, failures.sum(axis=0))


def assert_near_resampled(result, pvalue):
    assert result.method == "resample"
    assert abs(result.pvalue - pvalue) <= 3.5 * np.sqrt(pvalue * (1 - pvalue) / result.n_resamples) + 2e-4
