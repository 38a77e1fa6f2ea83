"""Declaring unknown causes, the warnings that point to it, and the methods that must refuse them."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from crstats.data._sample import cohort_of
from tests.unknown.support import hidden_table, sample_of

TABLE = pd.DataFrame({"t": np.arange(1.0, 9), "c": ["a", "?", "b", "alive", None, "c", "nd", "a"]})


def declared(table=TABLE, **options):
    return cr.Sample(table, time="t", cause="c", censored="alive", **{"unknown": ["?", "nd", ""]} | options)


def test_a_sample_counts_them_apart_from_its_causes():
    sample = declared()
    assert (sample.causes, sample.unknown, sample.n_unknown, sample.n) == (("a", "b", "c"), ("?", "nd", ""), 3, 8)
    assert sample.tidy()["n_event"].tolist() == [2, 1, 1]
    assert "unknown cause ('?', 'nd', '')         3" in repr(sample)
    with pytest.raises(cr.InputError, match="marks the failures of unknown cause"):
        cr.supremum_test(sample, ("a", "?"))


def test_derived_samples_keep_them():
    merged = declared(unit="days").merge_causes({"bc": ["b", "c"]}).in_units("weeks").landmark(2.5 / 7)
    assert (merged.causes, merged.n_unknown, merged.tidy()["n_event"].tolist()) == (("a", "bc"), 2, [1, 2])
    with pytest.warns(cr.CrstatsWarning, match="does not occur"):
        assert declared(merged.data, unknown=["?", "nd", "", "never"]).n_unknown == 2
    with pytest.raises(cr.InputError, match="in use"):
        declared().merge_causes({"?": ["a"]})


def test_the_other_constructors_take_them():
    table = TABLE.assign(span=pd.to_timedelta(TABLE["t"], unit="D"))
    dated = cr.Sample.from_dates(table, duration="span", cause="c", censored="alive", unknown=["?", "nd", ""])
    ticks = pd.DataFrame({label: TABLE["c"] == label for label in ("a", "b", "?")}).assign(t=TABLE["t"])
    ticked = cr.Sample.from_indicators(ticks, ["a", "b", "?"], time="t", unknown="?", unknown_depends_on="t")
    assert (dated.n_unknown, ticked.n_unknown, ticked.causes) == (3, 1, ("a", "b"))
    assert cr.Sample({"t": [1, 2, 3], "c": [0, 1, "?"]}, time="t", cause="c", unknown="?").censored == (0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": "alive"}, "both censoring and a failure"),
        ({"unknown": None, "unknown_depends_on": "t"}, "needs unknown="),
        ({"unknown_depends_on": "tt"}, "unknown_depends_on"),
        ({"unknown_depends_on": 3.5}, "must be a formula"),
    ],
)
def test_bad_declarations(options, message):
    with pytest.raises(cr.InputError, match=message):
        declared(**options)


@pytest.mark.parametrize("label", [None, "unknown", "Cause_Unknown", "UNK", "not sequenced", "?", "missing"])
def test_dropping_them_or_calling_them_a_cause_warns_of_bias(label):
    with pytest.warns(cr.CrstatsWarning, match=r"can bias the results.*unknown=") as caught:
        sample = declared({"t": [1, 2, 3, 4], "c": ["a", "b", "alive", label]}, unknown=None)
    assert sample.notes == (str(caught[0].message),)
    assert not declared({"t": [1, 2, 3, 4], "c": ["a", "b", "alive", label]}, unknown=label or "").notes


def test_real_causes_are_not_suspected():
    causes = ["cancer of unknown primary", "drunk driving", "other", "alive"]
    assert not declared({"t": [1, 2, 3, 4], "c": causes}, unknown=None).notes


PAIR, LEVEL = {"causes": (1, 2)}, {"at": None}
SHARING = {
    "cumulative_incidence": {"by": "arm"},
    "time_lost": {"horizon": 1},
    "supremum_test": PAIR,
    "rank_test": PAIR,
    "compare_causes": {},
    "cause_specific_cox": {"formula": "arm + x"},
    "adjusted_test": PAIR | {"n_resamples": 99},
    "incidence_difference": PAIR,
    "incidence_ratio": PAIR,
    "compare_groups": {"by": "arm"},
    "incidence_table": {"times": [0.5], "by": "arm"},
    "regression_table": {"columns": ["arm", "x"], "model": "cox"},
}
BLIND = {
    "event_free_survival": {"by": "arm"},
    "follow_up": {},
    "logrank_test": {"by": "arm"},
    "baseline_table": {"columns": ["x"], "by": "arm"},
}
TESTED_ELSEWHERE = {"tipping_point", "efficacy_by_cause", "efficacy_by_mark"}
REFUSING = [
    ("event_free_survival", {"cause": 1}),
    ("logrank_test", {"by": "arm", "cause": 1}),
    ("regression_table", {"columns": ["arm"]}),
]
ARGUMENTS = {"by": "arm", "formula": "x", "cause": 1, "causes": (1, 2), "order": (1, 2), "time": 1, "times": [1]}


def taking_a_sample():
    for name in cr.__all__:
        if inspect.isfunction(function := getattr(cr, name)):
            first, *others = inspect.signature(function).parameters.values() or [None]
            if first and "Sample" in str(first.annotation) and name not in {*SHARING, *BLIND, *TESTED_ELSEWHERE}:
                needed = [each.name for each in others if each.default is each.empty and each.kind != each.VAR_KEYWORD]
                yield name, {each: ARGUMENTS.get(each, "x") for each in needed}


@pytest.mark.parametrize(("name", "arguments"), [*taking_a_sample(), *REFUSING])
def test_every_other_function_refuses_by_name(name, arguments):
    with pytest.raises(cr.InputError, match=rf"^{name} cannot allow for .* unknown cause .*bias it\. \w.*\.$"):
        getattr(cr, name)(sample_of(hidden_table()), **arguments)


def test_refusal_is_the_default_for_methods_to_come():
    assert {"gray_test", "fine_gray", "ordered_lr_test", "score_predictions"} <= dict(taking_a_sample()).keys()
    with pytest.raises(cr.InputError, match=r"^This method cannot allow"):
        cohort_of(sample_of(hidden_table()))


@pytest.mark.parametrize(("name", "arguments"), SHARING.items())
def test_every_sharing_result_says_so(name, arguments):
    table = hidden_table()
    result = getattr(cr, name)(sample_of(table), **arguments)
    count = f"{(table['cause'] == 5).sum()} of {(table['cause'] > 0).sum()} failures"
    assert count in repr(result)
    assert f"The cause was unknown for {count}" in result.methods
    assert "missing at random given the time of failure, marker" in result.methods
    assert any("whether a failure's cause is known does not depend" in each for each in result.assumptions)
    assert "Gray" not in result.methods
    assert "sampling weights" not in result.methods
    assert result.reading


@pytest.mark.parametrize(("name", "arguments"), [*SHARING.items(), ("gray_test", {"by": "arm"})])
def test_without_any_in_the_rows_nothing_changes(name, arguments):
    table = hidden_table(100).assign(cause=lambda each: pd.Categorical(each["true"], [0, 1, 2, 5]))
    plain = cr.Sample(table.assign(cause=table["true"]), time="time", cause="cause")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, expected = (getattr(cr, name)(each, **arguments) for each in (sample_of(table), plain))
    pd.testing.assert_frame_equal(ours.tidy(), expected.tidy(), check_exact=True)
    assert (repr(ours), ours.methods) == (repr(expected), expected.methods)


@pytest.mark.parametrize(("name", "arguments"), BLIND.items())
def test_methods_that_need_no_cause_are_unchanged(name, arguments):
    table = hidden_table()
    complete = cr.Sample(table.assign(cause=table["true"]), time="time", cause="cause")
    ours, expected = (getattr(cr, name)(each, **arguments) for each in (sample_of(table), complete))
    pd.testing.assert_frame_equal(ours.tidy(), expected.tidy())
    assert "counted as failures all the same" in ours.methods
