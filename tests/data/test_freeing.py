"""A sample's arrays are freed with it, not at some later collection of cycles, so a loop over samples does not grow."""

import gc
import weakref

import pytest

import crstats as cr


@pytest.mark.parametrize("unknown", [None, "unsequenced"])
def test_rows_are_freed_with_their_sample_and_results(unknown):
    trial = cr.datasets.vaccine_trial()
    trial["infection"] = trial["infection"].cat.rename_categories({"unsequenced": unknown or "other"})
    gc.disable()
    try:
        sample = cr.Sample(trial, time="months", cause="infection", censored="none", unknown=unknown)
        cr.cumulative_incidence(sample, "arm").at([12])
        cr.rank_test(sample, ("matched", "near"), method="asymptotic")
        rows = weakref.ref(sample._cohort.rows)
        del sample
        assert rows() is None
    finally:
        gc.enable()
