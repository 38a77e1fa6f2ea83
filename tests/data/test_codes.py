"""Wherever a label is asked for, its code in a labelled file works as well."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
from tests.support import sample_of

MEANINGS = {
    "cause": {0: "alive", 1: "relapse", 2: "died"},
    "arm": {1: "old", 2: "new"},
    "relapsed": {0: "Nein", 1: "Ja"},
    "dead": {1: "Yes", 2: "No"},
}


def coded():
    rng = np.random.default_rng(2)
    cause = rng.integers(0, 3, 120)
    columns = {"time": rng.exponential(size=120), "cause": cause, "arm": rng.integers(1, 3, 120)}
    return pd.DataFrame(columns | {"relapsed": (cause == 1) * 1, "dead": 2 - (cause == 2), "site": np.arange(120) % 2})


def labelled(**meanings):
    file = io.BytesIO()
    coded().to_stata(file, write_index=False, value_labels=MEANINGS | meanings, variable_labels={"time": "Years"})
    return cr.read_table(file.getvalue())


@pytest.fixture(scope="module")
def sample():
    return pickle.loads(pickle.dumps(sample_of(labelled(), censored=0)))


def test_codes_censor_and_come_back(sample):
    counts = coded()["cause"].value_counts()
    assert sample.tidy().to_numpy().tolist() == [["relapse", counts[1]], ["died", counts[2]]]
    assert sample.censored == ("alive",) and all(type(label) is str for label in sample.causes)
    assert sample.codes["arm"] == {"old": 1, "new": 2} and sample.variable_labels == {"time": "Years"}
    again = sample_of(sample.landmark(0.1).data, censored=0)
    assert (again.codes, again.variable_labels, again.causes) == (sample.codes, {"time": "Years"}, sample.causes)
    assert "1 = relapse" in repr(sample) and "0 = 'alive'" in repr(sample)


@pytest.mark.parametrize(
    "numbers",
    [
        lambda s: cr.rank_test(s, (2, 1)).statistic,
        lambda s: cr.ordered_incidence(s, [2, 1]).at(1)["estimate"],
        lambda s: cr.fine_gray(s, "arm", cause=2).predict({"arm": 2}).at(1)["estimate"],
        lambda s: cr.cause_specific_cox(s, "C(arm, contr.treatment(base=2))", causes=2).tidy()["estimate"],
    ],
)
def test_codes_give_what_they_give_without_labels(sample, numbers):
    np.testing.assert_allclose(numbers(sample), numbers(sample_of(coded())), rtol=1e-7)


@pytest.mark.parametrize(
    ("by", "code", "label"), [("arm", 2, "new"), (["arm", "site"], "arm=2, site=0", "arm=new, site=0")]
)
def test_plots_take_codes(sample, by, code, label):
    curves = pickle.loads(pickle.dumps(cr.cumulative_incidence(sample, by=by)))
    one, other = (
        curves.plot(ax=Figure().add_subplot(), **chosen).lines[0].get_xydata()
        for chosen in ({"group": code, "cause": 2}, {"group": label, "cause": "died"})
    )
    np.testing.assert_array_equal(one, other)


def test_messages_show_both(sample):
    with pytest.raises(cr.InputError, match="The causes are 1 = 'relapse', 2 = 'died'"):
        cr.fine_gray(sample, "arm", cause=3)
    with pytest.raises(cr.InputError, match="0 marks censoring"):
        cr.fine_gray(sample, "arm", cause=0)
    with pytest.raises(cr.InputError, match="labels 0 = 'alive', 1 = 'relapse', 2 = 'died'"):
        sample_of(labelled())
    with pytest.raises(cr.InputError, match="names a cause twice"):
        cr.rank_test(sample, (1, "relapse"))


def test_a_label_wins_over_a_code():
    sample = sample_of(labelled(cause={0: "1", 1: "2", 2: "other"}), censored=1)
    assert (sample.censored, sample.causes) == ((1,), (2, "other"))
    assert sample.merge_causes({"x": 2}).causes == ("x", "other")
    with pytest.raises(cr.InputError, match="marks censoring"):
        cr.fine_gray(sample, "arm", cause=1)


def test_codes_follow_their_causes_through_a_merge(sample):
    swapped = sample.merge_causes({"died": 1, "relapse": 2})
    assert swapped.codes["cause"] == {"alive": 0, "died": 1, "relapse": 2}
    assert sample.merge_causes({"died": [1, 2]}).codes["cause"] == {"alive": 0}


@pytest.mark.parametrize("relapse", ["relapsed", ("relapsed", 1), ("cause", 1)])
def test_indicators(sample, relapse):
    built = cr.Sample.from_indicators(labelled(), {"relapse": relapse, "died": "dead"}, time="time")
    pd.testing.assert_frame_equal(built.tidy(), sample.tidy())
    assert built.notes == (("In column 'relapsed', 1 = 'Ja' marks the event.",) if relapse == "relapsed" else ())


def test_codes_that_contradict_a_label_are_no_answers():
    with pytest.raises(cr.InputError, match="Its values are 0 = 'relapse', 1 = 'no'"):
        cr.Sample.from_indicators(labelled(relapsed={0: "relapse", 1: "no"}), ["relapsed"], time="time")


def test_a_users_own_attributes_do_no_harm():
    table = coded()
    table.attrs = {"codes": "see the protocol", "variable_labels": {"gone": "A column that was removed"}}
    assert sample_of(table).data.attrs == {}


def test_cox_fits_take_codes(sample):
    fit = cr.cause_specific_cox(sample, "site", strata="arm")
    by_code, by_label = (
        cr.incidence_difference(fit, causes, at={"site": 0, "arm": arm}).tidy()
        for causes, arm in [((2, 1), 2), (("died", "relapse"), "new")]
    )
    pd.testing.assert_frame_equal(by_code, by_label)
    ax = fit.check_proportionality().plot(ax=Figure().add_subplot(), cause=2)
    assert "died" in ax.get_title() + ax.get_title(loc="left") + ax.get_ylabel()


def test_a_reference_level_by_its_code(sample):
    fit = cr.cause_specific_cox(sample, "relevel(factor(arm), ref='2')", causes=1)
    assert fit.tidy()["term"].item().endswith("[old]")
