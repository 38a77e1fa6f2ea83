import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats.core._row_influence import HazardRows, IncidenceRows
from crstats.core._sandwich import WaldLaw
from crstats.data._sample import cohort_of
from tests.support import in_each_weight, sample_of, sandwich, surveyed_table


def direct(table, weights, times, hazards):
    """Causes × times, by the definition."""
    survival, curves, found = 1.0, np.zeros(2), []
    entry = table.get("entry", -1)
    for time in times:
        at_risk = weights[(entry < time) & (table["time"] >= time)].sum()
        steps = np.array([weights[(table["time"] == time) & (table["cause"] == j)].sum() for j in (1, 2)]) / at_risk
        curves = curves + steps * (1 if hazards else survival)
        survival *= 1 - steps.sum()
        found.append(curves)
    return np.transpose(found)


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize("kind", [HazardRows, IncidenceRows])
@pytest.mark.parametrize("roles", [{}, {"cluster": "centre", "entry": "entry"}])
def test_all_routes_equal_the_numerical_derivative(kind, roles):
    table = surveyed_table(24, clusters=5, tied=True).drop(columns=["entry"] * ("entry" not in roles))
    cohort = cohort_of(sample_of(table, weights="w", **roles))
    influence, times = kind(cohort.risk_table, cohort.rows), cohort.risk_table.time
    effects = in_each_weight(lambda weights: direct(table, weights, times, kind is HazardRows), table["w"])
    expected, columns = sandwich(effects, table["centre"] if roles else None), np.arange(len(times))

    assert influence.variance(columns) == pytest.approx(expected, abs=1e-9)
    assert np.square(influence.units.totals(influence.at(columns))).sum(axis=-1) == pytest.approx(expected, abs=1e-9)
    assert np.square(influence.changes(np.eye(influence.units.size))).sum(axis=0) == pytest.approx(expected, abs=1e-9)
    gap = sandwich(effects[:, 0] - effects[:, 1], table["centre"] if roles else None)
    assert influence.variance_of(np.array([1.0, -1.0])) == pytest.approx(gap, abs=1e-9)


@pytest.mark.parametrize("roles", [{"weights": "w"}, {"cluster": "centre"}, {"weights": "w", "cluster": "centre"}])
def test_counts_are_repeated_rows(roles):
    table = surveyed_table(60).assign(k=np.arange(60) % 3 + 1)
    short, long = sample_of(table, counts="k", **roles), sample_of(table.loc[table.index.repeat(table["k"])], **roles)
    pd.testing.assert_frame_equal(cr.cumulative_incidence(short).tidy(), cr.cumulative_incidence(long).tidy())


def test_the_law_for_few_clusters_is_that_of_a_mean_over_them():
    values = np.random.default_rng(0).normal(0.4, 1, (9, 2))
    mean, centred, law = values.mean(axis=0), values - values.mean(axis=0), WaldLaw(9)
    covariance = centred.T @ centred / 81
    assert law.pvalue(mean[0] / covariance[0, 0] ** 0.5) == pytest.approx(stats.ttest_1samp(values[:, 0], 0).pvalue)
    assert law.pvalue(law.critical(0.9)) == pytest.approx(0.1)
    hotelling = 9 * mean @ np.linalg.solve(np.cov(values.T), mean)
    assert law.joint_pvalue(mean @ np.linalg.solve(covariance, mean), 2) == pytest.approx(
        stats.f.sf(hotelling * 7 / 16, 2, 7)
    )
