import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from tests.inference.direct import make

# Table 2.1 of the review: n, then the critical value and its size near 1% and near 5%.
# At n = 8 it prints 0.015625 for P(U₂ ≤ 7), but the subsets of 7, 12, 15, 16, 15, 12, 7 with such a sum are 3 of 128.
TABLE = """
5 - - 0 0.0625; 6 - - 0 0.03125; 7 0 0.015625 6 0.046875; 8 7 0.0234375 14 0.046875; 9 8 0.011719 22 0.054688;
10 18 0.011719 34 0.054688; 11 28 0.013672 50 0.050781; 12 38 0.010254 67 0.051758; 13 54 0.010498 90 0.051514;
14 74 0.01001 118 0.052734; 15 98 0.010132 148 0.050293; 16 126 0.01001 186 0.0513; 17 158 0.01001 228 0.050308;
18 198 0.010269 278 0.050613; 19 242 0.010311 332 0.049911; 20 290 0.01005 396 0.050467
"""


def test_table_2_1():
    ours = cr.rank_critical_values(range(5, 21)).set_index(["n", "alpha"])
    for n, *cells in map(str.split, TABLE.split(";")):
        for alpha, value, size in ((0.01, *cells[:2]), (0.05, *cells[2:])):
            row = ours.loc[int(n), alpha]
            if value == "-":
                assert pd.isna(row["critical_value"]) and row["size"] == 0
            else:
                side = ["critical_value", "size"] if float(size) <= alpha else ["next_value", "next_size"]
                assert list(row[side]) == [int(value), pytest.approx(float(size), abs=5.01e-7)]


@pytest.mark.parametrize("scores", ["sign", "wilcoxon", "early", "late", "middle"])
def test_rejects_just_when_the_exact_test_does(scores):
    row = cr.rank_critical_values(7, scores=scores, alpha=0.1).iloc[0]
    categories = (pd.Categorical(cause, categories=[1, 2]) for cause in itertools.product((1, 2), repeat=7))
    tests = [cr.rank_test(make(range(7), cause), (1, 2), scores=scores, alternative="less") for cause in categories]
    sums = np.array([test.score_sums[0] for test in tests])
    assert list(sums <= row["critical_value"]) == [test.pvalue <= 0.1 for test in tests]
    assert row["critical_value"] in sums and row["next_value"] == sums[sums > row["critical_value"]].min()
    assert row["size"] == pytest.approx((sums <= row["critical_value"]).mean())


def test_large_n():
    row = cr.rank_critical_values(10**9, scores="sign", alpha=0.05).iloc[0]
    assert row["next_value"] == stats.binom.ppf(0.05, 10**9, 0.5)
    n = 20_001
    row = cr.rank_critical_values(n, alpha=0.05).iloc[0]
    z = (row["critical_value"] - n * (n**2 - 1) / 12) / np.sqrt(n * (n**4 - 1) / 120)  # the review's (10)
    assert z == pytest.approx(stats.norm.ppf(0.05), abs=1e-5)
    assert row["size"] <= 0.05 < row["next_size"] and row["next_value"] == row["critical_value"] + 2


def test_no_scores_at_all():
    assert cr.rank_critical_values(1, alpha=0.05).iloc[0].tolist()[3:] == [0, 0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "at least 1"),
        ({"n": []}, "at least one"),
        ({"n": 10**6}, "limit of 100,000"),
        ({"n": 300, "alpha": 1e-12}, "at least 1e-06"),
        ({"n": 9, "alpha": 5}, "between 0 and 1"),
        ({"n": 9, "scores": "savage"}, "not one of"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.rank_critical_values(**options)
