import re

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from crstats.core._at_risk import entry_notes, reading_time
from tests.support import sample_of
from validation.simulations.rates_incidence import advised_start, draw, sparse_entry

LATER = [(10, 11 + step / 4, 1 + step % 2) for step in range(40)]


def entering(rows):
    return sample_of(pd.DataFrame(rows, columns=["entry", "time", "cause", "arm"][: len(rows[0])]), entry="entry")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 1, 1), (2, 3, 2), (2, 4, 0)], "all at risk fail at time 1,"),
        ([(0, 1, 1), (0, 2, 0), (3, 4, 2), (3, 5, 0)], "nobody is at risk just after time 2"),
        ([(0, 1, 1), (0, 5, 0), *[(2, 6, 2)] * 12], "at time 1, with only 2 at risk, adds 50.0 percentage"),
        ([(0, 12, 1), *LATER], "at most 1 from time 0 to 10. Nobody fails there"),
        # 1 − (2/3)² of the curve, which matters more than the gap after time 21.
        (
            [(0, 2, 1), (0, 4, 1), (0, 15, 0), (3, 15, 0), *LATER, (25, 26, 1)],
            "2 failures from time 2 to 4, with only 3 at risk, add 55.6 percentage points",
        ),
    ],
)
@pytest.mark.parametrize(
    "method", [cr.cumulative_incidence, cr.cause_specific_hazard, lambda sample: cr.ordered_incidence(sample, [1, 2])]
)
@pytest.mark.filterwarnings("ignore:Failures (heap|are recorded)")
def test_thin_stretches_warn_and_the_advice_silences_them(rows, message, method):
    sample = entering(rows)
    with pytest.warns(cr.CrstatsWarning, match=message):
        result = method(sample)
    assert message in repr(result) and "too few at risk" in result.reading
    assert "too few at risk" not in method(sample.landmark(advised_start(result))).reading


def test_the_advice_holds_for_all_groups_at_once():
    rng = np.random.default_rng(0)
    for _ in range(30):
        sample = sample_of(sparse_entry(rng, 300) | {"arm": np.arange(300) % 2}, entry="entry")
        with pytest.warns(cr.CrstatsWarning, match="In group"):
            start = advised_start(cr.cumulative_incidence(sample, "arm"))
        assert 0.2 < start < 1.5
        cr.cumulative_incidence(sample.landmark(start), "arm")


def test_the_worst_group_is_named():
    mild, grave = [(0, 2, 1), *[(0, 15, 0)] * 3, *LATER], [(0, 3, 1), (0, 15, 0), *LATER]
    with pytest.warns(cr.CrstatsWarning, match=r"In group 'b', .* 50.0 .* group 'a' too\. .*landmark\(10\)"):
        cr.cumulative_incidence(entering([(*row, "a") for row in mild] + [(*row, "b") for row in grave]), "arm")


def test_no_start_is_offered_that_loses_a_group():
    rows = [(0, 3, 1, "a"), (0, 15, 0, "a"), *((*row, "a") for row in LATER), (0, 5, 1, "b")]
    with pytest.warns(cr.CrstatsWarning, match="No later start mends this"):
        result = cr.cumulative_incidence(entering(rows), "arm")
    assert "unknown" not in result.reading


def test_ordinary_entry_is_quiet():
    rng = np.random.default_rng(1)
    for _ in range(20):
        assert entry_notes([sample_of(draw(rng, 100, late=True), entry="entry")._cohort.risk_table]) == ()
    # Somebody must be the first to enter, and a stretch so short can hide nothing.
    entry = np.linspace(0, 1, 2000)
    rows = {"entry": entry, "time": entry + 0.01 + rng.exponential(size=2000), "cause": np.ones(2000)}
    assert entry_notes([sample_of(rows, entry="entry")._cohort.risk_table]) == ()
    assert entry_notes([entering([(0, 1, 1), (0, 2, 2), (0, 3, 1)])._cohort.risk_table]) == ()


def test_a_gap_in_the_tail_and_a_stretch_outside_the_interval_do_not_warn():
    assert re.search(
        "nobody is left at time 20.75", entry_notes([entering([*LATER, (25, 26, 1)])._cohort.risk_table])[-1]
    )
    assert entry_notes([entering([(0, 2, 1), (0, 15, 0), *LATER])._cohort.risk_table], interval=(10, 20)) == ()


def test_the_reading_time_is_round_and_well_followed():
    def table(entry, times):
        return entering([(entry, time, 1) for time in times])._cohort.risk_table

    assert reading_time([table(0, range(1, 101))]) == 80  # ten are at risk until 91
    assert reading_time([table(0, range(1, 101)), table(0, range(1, 41))]) == 30
    assert reading_time([table(0, range(1, 101))], stop=62) == 60
    assert reading_time([table(0, range(1, 101)), table(83, range(84, 200))]) == 91
    assert reading_time([table(0, [13] * 30)]) == 13
