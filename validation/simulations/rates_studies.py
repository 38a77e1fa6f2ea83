"""Coverage of the Monte Carlo intervals of ``power`` and ``sample_size``, where the truth is known."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import crstats as cr
from validation.simulations.rate import Aim, Rate

MODEL = cr.simulate.block_basu(0, 1, 2)
SIGN_TEST = {"causes": (1, 2), "alternative": "less", "method": "asymptotic"}


def sign_test_power(n: int) -> float:
    fewest = math.ceil(n / 2 + stats.norm.isf(0.05) * math.sqrt(n) / 2)
    return float(stats.binom.sf(fewest - 1, n, 2 / 3))


def interval_covers(seed: int) -> bool:
    row = cr.power(cr.rank_test, MODEL, 30, options=SIGN_TEST, n_replicates=200, rng=seed).tidy().iloc[0]
    return bool(row["conf_low"] <= sign_test_power(30) <= row["conf_high"])


def sample_size_covers(seed: int) -> bool:
    """The power zigzags, so the truth is a range: from where it first reaches 80% to where it stays above."""
    plan = cr.sample_size(cr.rank_test, MODEL, options=SIGN_TEST, n_replicates=500, rng=seed)
    sizes = np.arange(40, 70)
    reached = np.array([sign_test_power(n) >= 0.8 for n in sizes.tolist()])
    return bool(plan.conf_low <= sizes[~reached].max() + 1 and plan.conf_high >= sizes[reached].min())


def rates(replicates: int) -> Iterator[Rate]:
    design = "sign test, hazards 1 and 2"
    hits = sum(map(interval_covers, range(replicates)))
    yield Rate("`power`, 95% interval", f"{design}, n = 30", hits, replicates, Aim(0.95, "at least"))
    plans = max(1, replicates // 4)
    hits = sum(map(sample_size_covers, range(plans)))
    yield Rate("`sample_size`, 95% interval", f"{design}, {plans:,} searches", hits, plans, Aim(0.95, "at least"))
