import numpy as np
import pytest

from validation.against_r.comparison import (
    compare,
    compare_with_recorded,
    family_names,
    largest_difference,
    load_family,
)


@pytest.mark.parametrize("name", family_names())
def test_recorded_answers(name):
    table = compare_with_recorded(name)
    assert len(table) and table["agrees"].all(), table.to_string()


@pytest.mark.r
@pytest.mark.parametrize("name", family_names())
def test_live_answers(name):
    family = load_family(name)
    table = compare(family, family.cases(8), family.r_answer)
    assert len(table) and table["agrees"].all(), table.to_string()


def test_no_kind_of_disagreement_is_overlooked():
    assert largest_difference([1, np.nan, np.inf], [1, np.nan, np.inf]) == 0
    assert largest_difference([0.5, 110], [0.25, 100]) == 0.25
    for ours, theirs in [([np.nan], [1]), ([1], [np.nan]), ([1], [np.inf]), ([1, 1], [1])]:
        assert largest_difference(ours, theirs) == np.inf
