"""No test statistic jumps when one row of a large sample is censored, or enters late.

Complete data often takes formulas of its own, and these must be the limit of the general ones.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import crstats as cr
from crstats.inference._rank_scores import NAMED_SCORES

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
N, PAIR, LIMIT = 2000, (1, 2), {"method": "asymptotic"}


def cohort(seed, shape, grid):
    """Causes whose shares change with time, so that a change of weights shows."""
    generator = np.random.default_rng(seed)
    time = np.sort(generator.uniform(0, 3, N))
    second = generator.random(N) < np.where(time < 1, 0.2, 0.75)
    third = {"two causes": False, "third throughout": generator.random(N) < 0.6, "third between": abs(time - 1.2) < 1.1}
    return pd.DataFrame(
        {
            "time": np.ceil(time / grid) * grid if grid else time,
            "cause": np.where(third[shape], 3, 1 + second),
            "entry": 0.0,
            "x": generator.normal(size=N) + second / 3,
            "arm": generator.random(N) < 0.4 + second / 5,
        }
    )


def cause_statistics(sample):
    tests = {"all causes": partial(cr.compare_causes, causes=None)}
    for standardize in (True, False):
        for scores in (*NAMED_SCORES, np.sqrt, np.log) if standardize else ("middle",):
            tests[f"rank {scores} {standardize}"] = partial(cr.rank_test, scores=scores, standardize=standardize)
        for weight in ("balanced", "incidence", np.sqrt):
            for form in ({}, {"alternative": "less", "ordering": "hazard"}, {"interval": (0.5, None)}):
                test = partial(cr.supremum_test, weight=weight, standardize=standardize, **form)
                tests[f"supremum {weight} {standardize} {form}"] = test
    found = {
        name: test(sample, **({} if name == "all causes" else {"causes": PAIR}), **LIMIT).statistic
        for name, test in tests.items()
    }
    for kind in ("concordance", "quadrant", "right-tail", "left-tail"):
        found[kind] = cr.independence_test(sample, 2, kind=kind, **LIMIT).statistic
    return found


def other_statistics(sample):
    """Chi-squares are taken by their roots, so that all are on the scale of a z value."""
    fit = cr.cause_specific_cox(sample, "x")
    found = {
        "Holt": fit.holt_test(PAIR).statistic ** 0.5,
        "Holt at a level": abs(fit.holt_test(PAIR, at={"x": 0}, alternative="less").statistic),
        "equal effects": fit.compare_effects().statistic ** 0.5,
    }
    for weight in ("balanced", "flat", "at-risk", "incidence"):
        found[f"adjusted {weight}"] = cr.adjusted_test(fit, PAIR, at={"x": 0}, weight=weight, n_resamples=20).statistic
    for ordering in ("incidence", "subsurvival", "hazard"):
        test = cr.ordered_lr_test(sample, PAIR, breaks=[1.1, 2.1], ordering=ordering, **LIMIT)
        found |= {f"ordered {ordering} {row}": abs(value) ** 0.5 for row, value in test.tidy()["statistic"].items()}
    for rho in (0, 1):
        test = cr.gray_test(sample, "arm", rho=rho)
        found |= {f"Gray {rho} {row}": value**0.5 for row, value in test.tidy()["statistic"].items()}
    for name, result in (("Cox", fit), ("Fine-Gray", cr.fine_gray(sample, "x", cause=1))):
        found |= {f"{name} {row}": value for row, value in result.tidy()["statistic"].items()}
    return found


def assert_continuous(statistics, table, row, changes):
    """One row in 2,000 moves a z value by a tenth or so, and a change of weights by far more."""

    def run(table):
        return statistics(cr.Sample(table, time="time", cause="cause", entry="entry" if table.entry.any() else None))

    complete = run(table)
    for column in changes:
        changed = table.copy()
        changed.loc[row, column] = 0 if column == "cause" else 0.9 * table.time[row]
        found = run(changed)
        if moved := [name for name in found if found[name] != pytest.approx(complete[name], rel=0.02, abs=0.2)]:
            # Under unbounded scores the first failure weighs more than that. Complete data without it must agree.
            without = run(table.drop(index=row))
            assert [found[name] for name in moved] == pytest.approx([without[name] for name in moved], abs=0.01), moved


SHAPES = st.sampled_from(["two causes", "third throughout", "third between"])


@settings(max_examples=10)
@given(st.integers(0, 99), SHAPES, st.sampled_from([0, 0.1, 0.5]), st.integers(0, N - N // 4))
@example(58, "two causes", 0, 0)
@example(0, "third between", 0, N // 2)
@example(0, "two causes", 0.75, N // 2)
@example(0, "third throughout", 0.75, N // 2)
def test_tests_of_causes(seed, shape, grid, row):
    assert_continuous(cause_statistics, cohort(seed, shape, grid), row, ("cause", "entry"))


@pytest.mark.parametrize("grid", [0, 0.5])
@pytest.mark.parametrize("shape", ["two causes", "third between"])
def test_all_other_tests(shape, grid):
    assert_continuous(other_statistics, cohort(1, shape, grid), N // 2, ("cause",))


def test_early_scores_weigh_by_survival_from_all_causes():
    time = np.concatenate([np.linspace(0.01, 1, 60), np.linspace(1.01, 2, 1500), np.linspace(2.01, 3, 440)])
    cause = np.array([1] * 60 + [3] * 1500 + [2, 2, 2, 1] * 110)
    weight, sign = np.arange(2000, 0, -1) * (cause < 3), 2 * cause - 3  # S²/Y is Y/n²
    for status in (3, 0):
        cause[800] = status
        result = cr.rank_test(cr.Sample({"t": time, "c": cause}, time="t", cause="c"), PAIR, scores="early", **LIMIT)
        assert result.statistic == pytest.approx(weight @ sign / np.linalg.norm(weight), abs=0.03)
        assert result.statistic < -3.5 and result.estimate < 0
