"""Weights and clusters in the incidences, the hazards and the ordered incidences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats.core._at_risk import few_units
from crstats.data._sample import cohort_of
from crstats.display._summary import format_pvalue
from tests.support import assert_result_contract, in_each_weight, sample_of, sandwich, surveyed_table
from validation.simulations.designs import SURVEYS
from validation.simulations.rates_sampled_curves import design_rates

DESIGN = {"weights": "w", "cluster": "centre"}
TIMES = [0.0, 0.3, 0.8]
quiet = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
TABLES = {
    "incidence": lambda sample: cr.cumulative_incidence(sample).at(TIMES),
    "hazard": lambda sample: cr.cause_specific_hazard(sample, bandwidth=0.5).at(TIMES),
    "smoothed": lambda sample: cr.cause_specific_hazard(sample, bandwidth=0.5).at([0.8, 0.0, 0.3], kind="smoothed"),
    "ordered": lambda sample: cr.ordered_incidence(sample, [2, 1]).at(TIMES),
    "survival": lambda sample: cr.event_free_survival(sample).at(TIMES),
    "follow-up": lambda sample: cr.follow_up(sample).at(TIMES),
    "rates": lambda sample: cr.follow_up(sample).rates,
    "time lost": lambda sample: cr.time_lost(sample, 0.8).tidy(),
    "event-free time": lambda sample: cr.time_lost(sample, 0.8).event_free,
}


def in_two_rows(table):
    """Each subject's follow-up split at its middle."""
    table = table.assign(id=np.arange(len(table)))
    middle = (table["entry"] + table["time"]) / 2
    return pd.concat([table.assign(time=middle, cause=0), table.assign(entry=middle)], ignore_index=True)


@quiet
@pytest.mark.parametrize(
    ("name", "tied"), [("smoothed", False), ("smoothed", True), ("rates", True), ("follow-up", True)]
)
def test_errors_equal_the_numerical_derivative(name, tied):
    table = surveyed_table(36 if tied else 20, clusters=6, tied=tied)
    table = table.assign(time=np.minimum(table["time"], 1.0), entry=table["entry"] / 4) if tied else table

    def found(weights, **roles):
        return TABLES[name](sample_of(table.assign(w=weights), weights="w", entry="entry", **roles))

    effects = in_each_weight(lambda weights: found(weights)["estimate"].to_numpy(), table["w"])
    assert effects.any()
    assert found(table["w"])["std_error"].to_numpy() ** 2 == pytest.approx(sandwich(effects), rel=1e-6, abs=1e-12)
    clustered = found(table["w"], cluster="centre")["std_error"].to_numpy() ** 2
    assert clustered == pytest.approx(sandwich(effects, table["centre"]), rel=1e-6, abs=1e-12)


@quiet
def test_the_ordered_covariance_equals_the_numerical_derivative():
    table = surveyed_table(24, clusters=6, tied=True)
    table.loc[:3, "cause"], times = 3, [0.75, 0.0, 0.25, 99]

    def fit(weights):
        return cr.ordered_incidence(sample_of(table.assign(w=weights), entry="entry", **DESIGN), [2, 1])

    effects = in_each_weight(lambda weights: fit(weights).at(times)["unrestricted"].to_numpy(), table["w"])
    totals = np.array([effects[table["centre"] == centre].sum(axis=0) for centre in range(6)])
    np.testing.assert_allclose(fit(table["w"]).covariance(times), totals.T @ totals, atol=1e-9)

    # The errors of the restricted pair, by drawing from the normal law with that covariance.
    draws = np.random.default_rng(0).multivariate_normal([0, 0.03], (totals.T @ totals)[::4, ::4], 400_000)
    restricted = np.where(draws[:, :1] > draws[:, 1:], draws.mean(axis=1, keepdims=True), draws) - [0, 0.03]
    errors = fit(table["w"]).asymptotic_error(0.75, difference=0.03)
    assert errors["mse"].to_numpy() == pytest.approx(np.square(restricted).mean(axis=0), rel=0.01)
    assert errors["bias"].to_numpy() == pytest.approx(restricted.mean(axis=0), abs=1e-3)


@quiet
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("roles", [{"weights": "w"}, DESIGN])
def test_scale_of_weights_order_counts_and_split_rows_change_nothing(name, roles):
    table, roles = (
        surveyed_table(60, 8, tied=name != "smoothed").assign(k=np.arange(60) % 2 + 1),
        roles | {"entry": "entry"},
    )
    long = table.loc[table.index.repeat(table["k"])]
    expected = TABLES[name](sample_of(long, **roles))
    others = [sample_of(long.assign(w=10 * long["w"])[::-1], **roles), sample_of(table, counts="k", **roles)]
    for sample in [*others, sample_of(in_two_rows(long), id="id", **roles)]:
        pd.testing.assert_frame_equal(TABLES[name](sample)[expected.columns], expected, rtol=1e-8)


@quiet
@pytest.mark.parametrize("method", [cr.cumulative_incidence, cr.cause_specific_hazard, cr.event_free_survival])
def test_bands_depend_on_neither_the_order_of_rows_nor_the_scale_of_weights(method):
    table = surveyed_table(tied=True)
    first, second = (
        method(sample_of(rows, weights="w", entry="entry"), "arm").bands(n_resamples=39)
        for rows in (table, table.assign(w=10 * table["w"]).sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second)


def test_counts_are_heads_and_limits_follow_the_t_law():
    table = surveyed_table(clusters=10)
    result = cr.cumulative_incidence(sample_of(table, cluster="centre"), variance="aalen")
    row = result.at(0.5).iloc[0]
    half = np.sqrt(10 / 9) * stats.t.ppf(0.975, 9) * row["std_error"] / (row["estimate"] * -np.log(row["estimate"]))
    assert row["conf_low"] == pytest.approx(row["estimate"] ** np.exp(half))
    assert result.variance == "sandwich" and not result.notes
    for name in ("incidence", "hazard", "ordered", "survival", "follow-up"):
        assert TABLES[name](sample_of(table, **DESIGN))["n_risk"].iloc[1] == (table["time"] >= 0.3).sum()


@pytest.mark.parametrize(
    "method", [cr.cumulative_incidence, cr.cause_specific_hazard, cr.event_free_survival, cr.follow_up]
)
def test_a_group_in_one_cluster_has_no_errors(method):
    table = surveyed_table(300, 15).assign(
        g=lambda rows: np.select([rows["centre"] == 0, rows["centre"] < 4], [1, 3], 11)
    )
    with pytest.warns(cr.CrstatsWarning) as caught:
        result = method(sample_of(table, **DESIGN), "g")
    assert "In group 1, all subjects are in one cluster" in str(caught[0].message)
    assert "In group 3, there are only 3 clusters" in str(caught[1].message)
    found = result.at(0.4).set_index("group")[["std_error", "conf_low", "conf_high"]]
    assert found.loc[[1]].isna().all(axis=None) and (found.loc[[3, 11]] > 0).all(axis=None)


def test_a_group_in_one_cluster_has_no_limits_for_rates_time_lost_or_the_smoothed_hazard():
    sample = sample_of(surveyed_table(300, 15).assign(g=lambda rows: rows["centre"] == 0), **DESIGN)
    with pytest.warns(cr.CrstatsWarning, match="one cluster"):
        lost, hazard = cr.time_lost(sample, 0.4, "g"), cr.cause_specific_hazard(sample, "g")
        tables = lost.tidy(), lost.event_free, cr.follow_up(sample, "g").rates, hazard.at(0.2, kind="smoothed")
    for table in tables:
        assert (table["std_error"].isna() == table["group"]).all() and (
            table["conf_low"].isna() == table["group"]
        ).all()


def test_clusters_that_agree_exactly_give_no_limits():
    table = pd.DataFrame({"time": [1, 2, 3] * 7, "cause": [1, 2, 0] * 7, "centre": np.repeat(range(7), 3)})
    found = cr.cumulative_incidence(sample_of(table, cluster="centre")).at(2)
    assert (found["std_error"] == 0).all() and found["conf_low"].isna().all()


def test_readings_and_bands_stop_where_one_centre_is_left():
    table = surveyed_table(1200, 12)
    table.loc[table["centre"] == 0, "time"] *= 10
    cut = (table["centre"] > 0) & (table["time"] > 0.5)
    table.loc[cut, ["time", "cause"]] = 0.5, 0
    with pytest.warns(
        cr.CrstatsWarning, match=r"one or two clusters hold most of those at risk .* from 0\.5\d* to .* years"
    ):
        result = cr.cumulative_incidence(sample_of(table, cluster="centre", unit="years"))
    assert result.bands(n_resamples=39)["time"].max() == 0.5
    assert result.reading.startswith("By 0.5 years")


@quiet
@pytest.mark.parametrize("roles", [{"weights": "w"}, DESIGN, DESIGN | {"entry": "entry"}])
def test_few_units_are_found_by_their_effective_number(roles):
    table = surveyed_table(80, 9, tied=True).assign(w=lambda rows: rows["w"] ** 3)
    risk = cohort_of(sample_of(table, **roles)).risk_table
    unit, entry = table["centre"] if "cluster" in roles else table.index, table["entry"] if "entry" in roles else -1
    masses = [(table["w"] * ((entry < time) & (time <= table["time"]))).groupby(unit).sum() for time in risk.time]
    expected = [mass.sum() ** 2 / (mass**2).sum() < 3 for mass in masses]
    assert 0 < sum(expected) < len(expected) and few_units(risk).tolist() == expected


def test_a_weight_that_dominates_its_group_alone_is_named():
    table = surveyed_table(600).assign(g=np.arange(600) < 40)
    table.loc[0, "w"] = 40
    with pytest.warns(cr.CrstatsWarning, match="In group True, a few weights dominate: the 40 subjects"):
        cr.cumulative_incidence(sample_of(table, weights="w"), "g")


def test_one_odd_cluster_does_not_contradict_an_order():
    table = surveyed_table(400, 10, seed=1).assign(cause=np.arange(400) // 10 % 2 + 1)
    odd = pd.DataFrame({"time": np.linspace(0.01, 0.3, 90), "cause": 1, "centre": 0})
    with pytest.warns(cr.CrstatsWarning, match="contradicts"):
        assert cr.ordered_incidence(sample_of(pd.concat([table, odd])), [1, 2]).contradicted
    assert not cr.ordered_incidence(sample_of(pd.concat([table, odd]), cluster="centre"), [1, 2]).contradicted
    with pytest.warns(cr.CrstatsWarning, match="contradicts"):
        everywhere = table.assign(cause=np.where(np.arange(400) % 7, 1, 2))
        assert cr.ordered_incidence(sample_of(everywhere, **DESIGN), [1, 2]).contradicted


@pytest.mark.parametrize(
    ("method", "plain"),
    [
        (cr.cumulative_incidence, "Variances were Aalen's (Aalen, 1978)"),
        (lambda sample: cr.cumulative_incidence(sample, variance="greenwood"), "of Greenwood's type"),
        (lambda sample: cr.cause_specific_hazard(sample, bandwidth=0.5), "half-width 0.5 years, corrected"),
        (cr.cause_specific_hazard, "years, from the normal reference rule"),
        (lambda sample: cr.ordered_incidence(sample, [2, 1], confidence_level=0.9), "Pointwise 90%"),
        (cr.event_free_survival, "(Greenwood, 1926)"),
        (cr.follow_up, "exact Poisson limits"),
    ],
)
def test_methods_are_true_to_the_design(method, plain):
    table = surveyed_table()
    simple, weighted, clustered = (
        method(sample_of(table, unit="years", **roles)) for roles in ({}, {"weights": "w"}, DESIGN)
    )
    assert plain in simple.methods and "robust" not in simple.methods
    assert "robust" in weighted.methods and "cluster" not in weighted.methods
    assert "t distribution" in clustered.methods and "Clusters are independent." in clustered.assumptions
    assert not any(word in weighted.methods for word in ("Aalen's", "Greenwood", "Poisson"))


@pytest.mark.parametrize("method", [cr.cause_specific_hazard, lambda sample: cr.ordered_incidence(sample, [2, 1])])
def test_contract(method):
    assert_result_contract(method(sample_of(surveyed_table(), **DESIGN)))


@pytest.mark.parametrize("roles", [DESIGN, {"entry": "entry"}])
def test_the_r_object_and_the_figure_follow_the_design(roles, tmp_path):
    sample = sample_of(surveyed_table(), **roles)
    result, test = cr.cumulative_incidence(sample, "arm"), cr.gray_test(sample, "arm")
    assert [each.pvalue for each in result._gray([0, 1], [0, 1])] == pytest.approx(test.tidy()["p_value"].tolist())
    assert format_pvalue(test.tidy()["p_value"][0]) in result._captions(True, [0, 1], [0])[0]
    exported = result._influences[0].curves[0].corners()
    assert exported["var"][-1] == pytest.approx(result.at(exported["time"][-1])["std_error"][0] ** 2)
    result.to_rds(tmp_path / "curves.rds")
    assert (tmp_path / "curves.rds").stat().st_size > 1000


def test_entry_warnings_carry_the_unit():
    table = pd.DataFrame({"entry": [1] + [3] * 30, "time": [2, *range(4, 34)], "cause": 1})
    with pytest.warns(cr.CrstatsWarning, match="all at risk fail at 2 years.*not failed by 3 years"):
        result = cr.cumulative_incidence(sample_of(table, entry="entry", unit="years", censored=None))
    assert "earliest entry (1 year)" in result.notes[0] and "had not failed by 1 year," in result.reading


def test_coverage():
    assert [rate for rate in design_rates(SURVEYS[0], 40, 0) if not rate.holds] == []
