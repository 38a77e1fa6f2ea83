"""Labels of unknown cause that may be only some of the causes."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.unknown.support import hidden_table, sample_of

AMONG = {"unsequenced": ["A", "B"], "no autopsy": ["heart", "cancer"], "": None}
COUNTS = {"A": 60, "B": 20, "unsequenced": 40, "heart": 10, "cancer": 30, "no autopsy": 40, None: 50, "none": 750}


def counted(unknown=AMONG, counts=COUNTS, **options):
    table = pd.DataFrame({"c": list(counts), "k": list(counts.values())})
    table["t"] = 1.0 + (table["c"] == "none")
    return cr.Sample(table, time="t", cause="c", censored="none", counts="k", unknown=unknown, **options)


def risks(sample, time=1):
    return cr.cumulative_incidence(sample).at(time).set_index("cause")


def infections(n=500):
    """Causes 1 and 2 are strains, of which some are hidden. Deaths, cause 3, are all known and have no marker."""
    table = hidden_table(n, three=True)
    died = table["true"] == 3
    return table.assign(cause=table["cause"].mask(died, 3), marker=table["marker"].mask(died))


def test_by_hand_narrow_labels_are_shared_first_and_then_inform_the_wide():
    # The unsequenced make 90 and 30, those without an autopsy 20 and 60, and the 50 blanks add a quarter to each.
    found = risks(counted())
    np.testing.assert_allclose(found["estimate"][["A", "B", "heart", "cancer"]], [0.1125, 0.0375, 0.025, 0.075], 1e-6)
    # A product of three independent proportions: 0.25 of 1,000, 0.6 of 200, and 0.75 of 80.
    relative = 0.75 / 0.25 / 1000 + 0.4 / 0.6 / 200 + 0.25 / 0.75 / 80
    assert found["std_error"]["A"] == pytest.approx(0.1125 * relative**0.5, rel=1e-5)


def test_a_cause_outside_the_list_is_as_good_as_censoring_for_the_hazards():
    table = infections()
    limited, censored = sample_of(table, unknown={5: [1, 2]}), sample_of(table, censored=[0, 3])
    for analyse in (
        lambda sample: cr.cause_specific_cox(sample, "arm + x", causes=[1, 2]),
        lambda sample: cr.efficacy_by_cause(sample, "arm", control="old", causes=[1, 2]),
        lambda sample: cr.efficacy_by_mark(sample, "arm", "mark", control="old", causes=[1, 2]),
    ):
        marked = table.assign(mark=table["x"].where(table["cause"].isin([1, 2])))
        ours, expected = (
            analyse(sample_of(marked, **options)).tidy()[["estimate", "std_error"]]
            for options in ({"unknown": {5: [1, 2]}}, {"censored": [0, 3]})
        )
        np.testing.assert_allclose(ours, expected, rtol=1e-7)
    tests = [cr.rank_test(each, (1, 2), scores="sign", method="asymptotic").pvalue for each in (limited, censored)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-7)
    complete = cr.Sample(table, time="time", cause="true")
    assert risks(limited)["estimate"][3] == pytest.approx(risks(complete)["estimate"][3], rel=1e-12)
    with pytest.raises(cr.InputError, match=r"cannot tell which.*unknown=\{5: \[1\]\}"):
        cr.efficacy_by_mark(limited, "arm", "x", control="old", causes=1)


def test_the_lists_can_be_read_back_and_outlive_derived_samples():
    sample = counted(unit="days")
    assert sample.unknown_among == {"no autopsy": ("cancer", "heart"), "unsequenced": ("A", "B"), "": None}
    assert counted(list(AMONG)).unknown_among == dict.fromkeys(AMONG)
    later = sample.in_units("hours").landmark(12)
    np.testing.assert_allclose(risks(later, 24)["estimate"], risks(sample)["estimate"])
    merged = sample.merge_causes({"death": ["heart", "cancer"], "first": "A"})
    assert merged.unknown_among == {"no autopsy": ("death",), "unsequenced": ("first", "B"), "": None}
    again = cr.Sample(merged.data, **merged.columns, censored="none", unknown=merged.unknown_among)
    for each in merged, again:
        assert each.n_unknown == 90
        np.testing.assert_allclose(risks(each)["estimate"][["first", "B", "death"]], [0.1125, 0.0375, 0.1], rtol=1e-6)
    with pytest.raises(cr.InputError, match="would join 'B' with only some of the causes that 'no autopsy' may be"):
        sample.merge_causes({"other": ["B", "heart"]})


def test_every_constructor_takes_them():
    table = pd.DataFrame({"c": ["a", "b", "c", "?"], "t": [1, 2, 3, 4]})
    table = table.assign(span=pd.to_timedelta(table["t"], unit="D"), **pd.get_dummies(table["c"], prefix="is"))
    for sample in (
        cr.Sample.from_dates(table, duration="span", cause="c", censored=None, unknown={"?": ["B", "a"]}),
        cr.Sample.from_indicators(table, {c: f"is_{c}" for c in "abc?"}, time="t", unknown={"?": ["b", "a"]}),
    ):
        assert (sample.unknown_among, sample.n_unknown) == ({"?": ("a", "b")}, 1)


def test_results_say_which_causes_each_label_could_be():
    curves = cr.cumulative_incidence(counted())
    assert "The 40 failures recorded as 'unsequenced' could be from 'A' or 'B'." in curves.methods
    assert "The 50 failures recorded without a cause could be from 'A', 'B', 'cancer' or 'heart'." in curves.methods
    assert any("each of the causes that it may be" in each for each in curves.assumptions)
    assert "could be from" not in cr.cumulative_incidence(counted(list(AMONG))).methods


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        ({"unsequenced": []}, "lists no causes for 'unsequenced'"),
        ({"unsequenced": ["A", "hart"]}, "'hart', in the list for 'unsequenced', is not a cause.*Did you mean 'heart'"),
        ({"unsequenced": ["A", "none"]}, "'none', in the list"),
        ({"Unsequenced": None}, "names 'unsequenced' twice"),
        ({"no autopsy": ["B", "heart"]}, "may both be 'B', but each also has a cause that the other lacks"),
    ],
)
def test_bad_lists(lists, message):
    with pytest.raises(cr.InputError, match=message):
        risks(counted(AMONG | lists))


def test_tied_failures_get_their_signs_whatever_the_order_of_the_rows():
    table = hidden_table(300, tied=True, three=True)
    table["cause"] = table["cause"].mask((table["cause"] == 5) & (table["true"] != 2) & (table.index % 2 == 0), 6)
    ours, other = (
        cr.compare_causes(sample_of(each, None, {5: None, 6: [1, 3]}), method="resample", n_resamples=199)
        for each in (table, table[::-1])
    )
    assert ours.pairs["p_value"].tolist() == other.pairs["p_value"].tolist()


def test_a_list_needs_two_causes_with_known_failures():
    table = infections()
    table["cause"] = pd.Categorical(table["cause"].replace(2, 5), [0, 1, 2, 3, 5])
    with pytest.raises(cr.UndefinedError, match=r"No failure is known to be from 2, so .* unknown cause \(5\)"):
        risks(sample_of(table, unknown={5: [1, 2]}))


def test_a_tipping_point_gives_no_failure_a_cause_that_its_label_rules_out():
    table = infections(300)
    sample, options = sample_of(table, unknown={5: [1, 2]}), {"test": "rank", "n_resamples": 19}
    found = cr.tipping_point(sample, (3, 1), **options)
    for row, cause in ((0, 1), (-1, 2)):
        worst = cr.Sample(table.replace({"cause": {5: cause}}), time="time", cause="cause")
        expected = cr.rank_test(worst, (3, 1), method="asymptotic")
        assert found.tidy()["statistic"].iloc[row] == pytest.approx(expected.statistic, rel=0.03)
    assert "was from another cause rather than cause 1 were multiplied" in found.methods
    assert "as far as their labels allow" in found.methods
    apart = cr.tipping_point(counted(), ("A", "heart"), **options | {"n_resamples": 99})
    assert apart.reading.endswith("square root of that factor where its label allows only one of the two.")
    with pytest.raises(cr.UndefinedError, match="no failure of unknown cause can be from cause 3"):
        cr.tipping_point(sample, (3, 1), by="arm", time=1)
