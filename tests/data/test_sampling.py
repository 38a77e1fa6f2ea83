import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.support import sample_of, surveyed_table

TABLE = pd.DataFrame(
    {"time": [1, 2, 3, 4], "cause": [1, 0, 2, 1], "w": [1.0, 1, 2, 4], "site": list("aabc")}, index=[10, 11, 12, 13]
)


def test_the_summary_gives_kishs_size_and_the_clusters():
    sample = sample_of(TABLE, weights="w", cluster="site")
    assert (sample.n, sample.n_effective, sample.n_clusters) == (4, pytest.approx(64 / 22), 3)
    assert "4 subjects in 3 clusters (weighted, with an effective sample size of 3)" in repr(sample)
    assert (sample_of(TABLE).n_effective, sample_of(TABLE).n_clusters) == (4, None)


def test_every_constructor_takes_them():
    table, roles = TABLE.assign(died=TABLE["cause"] == 1, span="3 days"), {"weights": "w", "cluster": "site"}
    for sample in (
        cr.Sample.from_indicators(table, ["died"], time="time", **roles),
        cr.Sample.from_dates(table, duration="span", cause="cause", **roles),
        sample_of(table, **roles).merge_causes({"any": [1, 2]}),
        sample_of(table, unit="days", **roles).in_units("weeks").landmark(0),
    ):
        assert (sample.n_effective, sample.n_clusters) == (pytest.approx(64 / 22), 3)
        assert roles.items() <= sample.columns.items()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w": [1, -1, 1, 1]}, "'w' is negative.*11"),
        ({"w": [1, 1, np.inf, 1]}, "'w' is infinite.*12"),
        ({"w": 0}, "'w' is 0.*10"),
        ({"w": ["1", "heavy", "1", "1"]}, "heavy"),
        ({"site": "a"}, "'site' holds a single cluster.*10"),
        ({"site": list("aaab"), "w": [1, 1, 1, 0]}, "single cluster"),
    ],
)
def test_bad_weights_and_clusters_are_refused_with_their_rows(change, message):
    with pytest.raises(cr.InputError, match=message):
        sample_of(TABLE.assign(**change), weights="w", cluster="site")


def test_a_subject_in_two_clusters_is_refused():
    table = TABLE.assign(id=[1, 2, 2, 3], entry=[0, 0, 2, 0])
    with pytest.raises(cr.InputError, match=r"more than one cluster.*11.*12"):
        sample_of(table, id="id", entry="entry", cluster="site")


def test_one_cluster_left_after_dropping_rows_or_a_landmark_is_refused():
    sample = sample_of(TABLE.assign(arm=["x", "y", None, None]), cluster="site")
    with pytest.warns(cr.CrstatsWarning, match="Dropped"), pytest.raises(cr.InputError, match="single cluster"):
        cr.cumulative_incidence(sample, by="arm")
    with pytest.raises(cr.InputError, match="single cluster"):
        sample.landmark(3)


def test_rows_without_weight_are_never_lost_silently():
    assert "Left out 1 row with a weight of 0" in sample_of(TABLE.assign(w=[1, 0, 1, 1]), weights="w").notes[0]
    with pytest.warns(cr.CrstatsWarning, match="Dropped 2 rows.*'w', 'site'"):
        sample_of(TABLE.assign(w=[1, None, 1, 1], site=[None, *"abc"]), weights="w", cluster="site")


@pytest.mark.parametrize("heavy", [[500.0], [200.0] * 8])
def test_a_few_dominant_rows_get_a_warning(heavy):
    table = surveyed_table(300)
    sample_of(table, weights="w")
    table.loc[: len(heavy) - 1, "w"] = heavy
    with pytest.warns(cr.CrstatsWarning, match="a few rows dominate.*index 0"):
        sample_of(table, weights="w")


def test_dropping_rows_before_or_within_a_fit_gives_the_same_likelihood():
    table = surveyed_table().assign(x=lambda table: table["x"].mask(table["w"] > 2))
    with pytest.warns(cr.CrstatsWarning, match="Dropped"):
        within = cr.cause_specific_cox(sample_of(table, weights="w"), "x")
    before = cr.cause_specific_cox(sample_of(table.dropna(), weights="w"), "x")
    pd.testing.assert_frame_equal(within.schoenfeld_residuals(), before.schoenfeld_residuals())
