"""Each quicker path for short, tied or long data gives what the plain one does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import crstats as cr
from crstats.core._aalen_johansen import are_short, incidence_curves, incidence_curves_of
from crstats.core._sums import accumulate, accumulate_backwards
from crstats.data._risk_table import build_risk_table, build_risk_tables
from crstats.display._small_tables import table_of
from tests.support import sample_of, tables


@pytest.mark.parametrize("shape", [(7,), (2_501,), (3, 2_600), (2, 2, 15_001), (15_002,)])
def test_running_sums_of_whole_numbers_are_exact(shape):
    values = np.random.default_rng(0).integers(-9, 10, shape).astype(float)
    assert_array_equal(accumulate(values.copy()), values.cumsum(axis=-1))
    assert_array_equal(accumulate_backwards(values.copy()), values[..., ::-1].cumsum(axis=-1)[..., ::-1])


@pytest.mark.parametrize("counts", [None, "n"])
def test_tables_counted_together_equal_those_of_each_group(counts):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.integers(low, 4, 200) for name, low in (("time", 0), ("cause", 0), ("n", 1))})
    rows = sample_of(table, counts=counts)._cohort.rows
    codes = np.where(rows.time == 3, 0, rng.integers(3, size=200)).astype(np.int8)  # two groups end early
    for code, together in enumerate(build_risk_tables(rows, 3, codes, 3)):
        alone = build_risk_table(rows.take(codes == code), 3)
        for name in ("time", "at_risk", "failures", "censored", "n"):
            assert_array_equal(getattr(together, name), getattr(alone, name))


@pytest.mark.parametrize("variance", ["aalen", "greenwood"])
@given(table=tables(causes=3))
def test_curves_laid_side_by_side_equal_those_found_alone(variance, table):
    rows = sample_of(table)._cohort.rows
    risk_tables = [build_risk_table(rows.take(part), 3) for part in (np.arange(2), np.arange(2, len(rows)))]
    assert are_short(risk_tables)
    for risk_table, curves in zip(risk_tables, incidence_curves_of(risk_tables, variance), strict=True):
        for found, alone in zip(curves, incidence_curves(risk_table, variance), strict=True):
            for name in ("time", "estimate", "variance", "end"):
                assert_allclose(getattr(found, name), getattr(alone, name), atol=1e-15)


def test_a_second_analysis_of_the_same_groups_warns_again():
    table = pd.DataFrame({"time": np.arange(1, 41), "cause": [1, 2, 0, 1] * 10, "arm": [None, *"ab" * 19, "a"]})
    sample = sample_of(table)
    for _ in range(2):
        with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
            assert cr.cumulative_incidence(sample, "arm").n_dropped == 1


def test_a_formula_is_read_anew_for_other_columns():
    mgus = cr.datasets.mgus2()

    def terms(table):
        sample = cr.Sample(table, time="months", cause="cause", censored="censored")
        return cr.cause_specific_cox(sample, "age + sex").terms

    assert terms(mgus) == ("age", "sex")
    with pytest.raises(cr.InputError, match="age"):
        terms(mgus.drop(columns="age"))


@pytest.mark.parametrize(
    "labels", [[1, 2], [1.0, 2.0], [True, 2], ["a", 2], ["a", "b"], [pd.Timestamp(0, tz="UTC")] * 2]
)
def test_small_tables_equal_pandas_own_and_share_nothing(labels):
    def columns():
        return {"cause": list(labels), "estimate": np.array([0.5, 1.5]), "shared": np.array([True, False])}

    changed = table_of(columns())
    changed.iloc[0], changed.columns.name = changed.iloc[1], "changed"
    assert_frame_equal(table_of(columns()), pd.DataFrame(columns()))
