import math

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.display.layout import assert_readable
from tests.support import assert_result_contract
from tests.unknown.support import hidden_table, sample_of

ASKED = {"by": "arm", "time": 1}


def counted(first, second, unknown, arm="a"):
    return pd.DataFrame({"time": [1, 1, 1, 2], "cause": [1, 2, 5, 0], "k": [first, second, unknown, 1000], "arm": arm})


def tipping(table, **options):
    return cr.tipping_point(sample_of(table, None, counts="k"), (1, 2), **options)


def z_by_hand(first, second, unknown, odds):
    """The excess of the first cause, over the root of its squared derivatives in the three counts."""

    def excess(a, b, u):
        return a - b + u * (odds * a - b) / (odds * a + b)

    counts = np.array([first, second, unknown], float)
    slopes = [(excess(*(counts + step)) - excess(*(counts - step))) / 2e-3 for step in np.eye(3) * 1e-3]
    return excess(*counts) / math.sqrt(counts @ np.square(slopes))


def test_the_point_is_the_first_factor_of_two_digits_that_loses_the_evidence():
    found = tipping(counted(1300, 1000, 900), test="rank")
    factor = next(f / 10 for f in range(11, 99) if z_by_hand(1300, 1000, 900, 10 / f) < 1.959964)
    assert (found.lower, found.upper) == (pytest.approx(1 / factor), None)
    table = found.tidy().set_index("odds_ratio")
    assert -table["statistic"][0.5] == pytest.approx(z_by_hand(1300, 1000, 900, 0.5), rel=1e-5)
    assert table["changed"].tolist() == (table.index <= found.lower).tolist()
    assert found.reading == (
        "At the 5% level, the evidence that the incidence of cause 1 is above that of cause 2 at some time (p < 0.001) "
        f"would be lost if a failure of unknown cause had {factor:g} times the odds of being from cause 2 rather than "
        "cause 1 that similar failures of known cause have."
    )


def test_sentences_for_no_change_and_for_evidence_that_would_appear():
    safe = tipping(counted(2000, 1000, 100), test="rank")
    assert (safe.lower, safe.upper) == (None, None)
    assert safe.reading.endswith("in which all 100 failures of unknown cause were from cause 1, or from cause 2.")
    assert "holds at all odds" in safe.reading
    assert "nor at any odds" in tipping(counted(1500, 1500, 10), test="rank").reading
    close = tipping(counted(1500, 1540, 900), test="rank")
    assert 1 / close.lower < close.upper
    assert "but there would be evidence that the incidence of cause 1 is below that of cause 2" in close.reading
    assert "odds of being from cause 2 rather than cause 1" in close.reading


def test_the_worst_cases_give_every_unknown_failure_to_one_cause():
    table = hidden_table(three=True)
    sample = sample_of(table, weights="w")
    found = cr.tipping_point(sample, (1, 2), n_resamples=199)
    assert found.pvalue == cr.supremum_test(sample, (1, 2), n_resamples=199).pvalue
    for row, cause in (0, 2), (-1, 1):
        filled = cr.Sample(
            table.assign(cause=table["cause"].replace(5, cause)), time="time", cause="cause", weights="w"
        )
        assert found.tidy()["statistic"].iloc[row] == pytest.approx(cr.supremum_test(filled, (1, 2)).statistic)
    assert_result_contract(found)
    assert_readable(found.plot().figure)


def test_a_difference_between_groups_moves_both_ways():
    found = tipping(pd.concat([counted(300, 200, 100), counted(200, 300, 100, "b")]), **ASKED)
    table = found.tidy().set_index("odds_ratio")["estimate"] * 1600
    np.testing.assert_allclose(table[[0, 1, 2, math.inf]], [-200, -120, 200 + 400 / 7 - 300 - 300 / 7, 0], atol=1e-3)
    assert found.lower is None
    assert found.reading.startswith(
        "At the 5% level, the evidence that the risk of cause 1 by time 1 is lower for arm = b"
    )
    assert found.reading.endswith(f"of known cause have, and for arm = a 1/{found.upper:g} times.")
    assert "multiplied by a factor for arm = b, and divided by it for arm = a" in found.methods
    assert_result_contract(found)
    assert_readable(found.plot().figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 1}, "time= needs by="),
        ({"by": "arm"}, "needs time="),
        (ASKED | {"alternative": "less"}, "without by="),
        (ASKED | {"group": "new"}, "is the reference"),
        (ASKED | {"time": 99}, "no p-value"),
        ({"by": "site", "time": 1}, "Name one in group="),
        ({"test": "rank", "interval": (0, 1)}, "interval="),
    ],
)
@pytest.mark.filterwarnings("ignore:The follow-up of")
def test_bad_arguments(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.tipping_point(sample_of(hidden_table().assign(site=lambda each: each["centre"] % 3)), (1, 2), **options)


def test_it_needs_unknown_causes():
    with pytest.raises(cr.UndefinedError, match="unknown="):
        cr.tipping_point(cr.Sample(hidden_table(), time="time", cause="true"), (1, 2))


@pytest.mark.parametrize("test", ["supremum", "rank"])
def test_too_few_resamples_do_not_pass_for_a_firm_conclusion(test):
    table = counted(300, 100, 40)
    with pytest.warns(cr.CrstatsWarning, match="only 9 resamples, no p-value can be below 0.1, .* at any odds"):
        found = tipping(table, test=test, n_resamples=9)
    assert "says nothing of" in found.reading and "cannot reject" in found.notes[-1]
    enough = tipping(table, test=test, n_resamples=19)
    assert "holds at all odds" in enough.reading and not enough.notes
