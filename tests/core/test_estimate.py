"""The engine behind every curve, tried on a curve that the package does not have."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crstats as cr
from crstats.core._aalen_johansen import observed_span, support_of
from crstats.core._estimate import Estimate, Support
from crstats.core._grouped import GroupedCurves, grouped_fields
from crstats.core._influence import RunningSum, RunningSums, Sampler
from crstats.core._limits import POSITIVE, RISK_DIFFERENCE
from tests.support import assert_result_contract, mice, sample_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DiscountedHazard(GroupedCurves):
    """∫ exp(−t/1000) dΛ_j(t). This class is all that a new curve takes."""

    _QUANTITY = "discounted hazard"
    _REFERENCES = ("Aalen (1978), Annals of Statistics 6, 701–726.",)

    def _estimate(self, group):
        table = self._tables[group]
        step, none = np.exp(-table.time / 1000) / table.at_risk, np.empty((0, len(table.time)))
        sums = [RunningSum(spread=(step * np.sqrt(failures))[None], slopes=none) for failures in table.failures]
        influence = RunningSums(sums, [[cause] for cause in self._all_curves])
        return Estimate(table.time, (step * table.failures).cumsum(axis=1), influence, POSITIVE, observed_span(table))

    def _support(self, group):
        return support_of(self._tables[group], np.exp(-self._tables[group].time / 1000))


def test_a_new_curve_gets_limits_bands_a_plot_and_an_export(tmp_path):
    small = DiscountedHazard(**grouped_fields(sample_of({"time": [0, 1000, 2000], "cause": [1, 1, 0]}), None, 0.95))
    estimate, error = 1 / 3 + 1 / (2 * np.e), np.hypot(1 / 3, 1 / (2 * np.e))
    expected = [estimate, error, *estimate * np.exp(stats.norm.ppf([0.025, 0.975]) * error / estimate)]
    assert_allclose(small.at(1500)[["estimate", "std_error", "conf_low", "conf_high"]].iloc[0], expected)

    curves = DiscountedHazard(**grouped_fields(mice(), None, 0.95))
    assert_result_contract(curves)
    both = curves.bands().merge(curves.tidy(), on=["cause", "time"], suffixes=("", "_pointwise")).dropna()
    assert len(both) > 100 and (both["conf_low"] < both["conf_low_pointwise"]).all()
    curves.to_rds(tmp_path / "curves.rds")
    assert_allclose(cr.read_table(tmp_path / "curves.rds")["std.error"], curves.tidy()["std_error"])


class IndependentNormals:
    def variance(self, columns):
        return np.array([[1, 1, 1, 1, 1], [1, 1, 0, 0, 0]])[:, columns] / 100**2

    def sampler(self, columns):
        return Sampler(lambda generator, size: generator.standard_normal((size, 2, len(columns))) / 100, 10)


@pytest.mark.parametrize(("joint", "sizes"), [(None, [5, 2]), ([0, 1], [7, 7])])
def test_critical_values_of_independent_normals_are_sidaks(joint, sizes):
    estimate = Estimate(np.arange(5.0), np.zeros((2, 5)), IndependentNormals(), RISK_DIFFERENCE, (0, 4))
    bands = estimate.bands(Support(np.full(5, 99), np.full((2, 5), 99), 0.0, 1), (0, np.inf), 0.9, 40_000, 0, joint)
    sidak = stats.norm.ppf((1 + 0.9 ** (1 / np.array(sizes))) / 2)
    assert_allclose([100 * band.columns["conf_high"][0] for band in bands], sidak, atol=0.02)
