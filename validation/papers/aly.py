"""Aly, Kochar and McKeague (1994): Tables 1 and 2, the mice, and the errors."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

import crstats as cr
from validation.papers.mice import two_cancers
from validation.papers.report import Entry, Erratum, Explanation, Table, for_each, rate_entry, read_printed

PAPER = "Aly, Kochar and McKeague (1994)"
REPLICATES = 10_000
AS_PRINTED: dict[str, Any] = {"causes": (1, 2), "alternative": "less", "standardize": False, "method": "asymptotic"}
ORDERINGS: tuple[Literal["incidence", "hazard"], ...] = ("incidence", "hazard")
CRITICAL_RISE = 2.2414


def simulate(rate: int, lambda2: float, lambda0: int, sizes: tuple[int, ...], replicates: int) -> pd.DataFrame:
    model = cr.simulate.block_basu(lambda0, 1, lambda2, censoring_rate=rate)
    tests = {ordering: partial(cr.supremum_test, ordering=ordering) for ordering in ORDERINGS}
    seed = np.random.SeedSequence([1994, rate, round(10 * lambda2), lambda0])
    study = cr.power(tests, model, sizes, options=AS_PRINTED, n_replicates=replicates, rng=seed)
    return study.tidy().set_index(["test", "n"])


def exact_rise_power(steps: int, height: int, upward: float) -> float:
    """P(a simple walk rises by `height` within `steps`), by recursion on its height above its lowest point."""
    below = np.zeros(height)
    below[0] = 1.0
    for _ in range(steps):
        moved = upward * np.append(0, below[:-1]) + (1 - upward) * np.append(below[1:], 0)
        moved[0] += (1 - upward) * below[0]
        below = moved
    return 1 - float(below.sum())


def exact_percent(n: int, lambda2: float, skipped: int = 0) -> float:
    return 100 * exact_rise_power(n - skipped, math.ceil(CRITICAL_RISE * math.sqrt(n)), lambda2 / (1 + lambda2))


def without_first_step(sample: cr.Sample) -> float:
    """The hazard test with the minimum taken from the first observation on, not from time 0."""
    start = np.nextafter(sample.data["time"].min(), np.inf)
    return float(cr.supremum_test(sample, ordering="hazard", interval=(start, None), **AS_PRINTED).pvalue)


def tables(quick: bool) -> Iterator[Table]:
    sizes, replicates = ((50,), 1000) if quick else ((50, 100, 500), REPLICATES)
    designs = list(itertools.product((0, 1, 3), (1, 1.5, 2, 2.5), (0, 1)))
    results = dict(zip(designs, for_each(partial(simulate, sizes=sizes, replicates=replicates), designs), strict=True))
    places: dict[Entry, tuple[int, float, int, int]] = {}

    def first_step_explains(entry: Entry) -> bool:
        rate, lambda2, lambda0, n = places[entry]
        model = cr.simulate.block_basu(lambda0, 1, lambda2, censoring_rate=rate)
        again = cr.power(without_first_step, model, n, n_replicates=replicates, rng=1994).tidy().iloc[0]
        return rate_entry("", "", entry.printed, again, REPLICATES, scale=100, decimals=2).agrees

    first_step = Explanation(
        "The entry agrees once the first observation is left out of the rise, as identity (2) has it: see the errors.",
        first_step_explains,
    )
    for number, ordering in enumerate(ORDERINGS, 1):
        entries = []
        for (_, row), n, lambda0 in itertools.product(read_printed(f"aly_{number}").iterrows(), sizes, (0, 1)):
            design = int(row["censoring_rate"]), float(row["lambda2"]), lambda0
            labels = f"{row['censoring_rate']}, {row['lambda2']}", f"n = {n}, λ₀ = {lambda0}"
            simulated = results[design].loc[ordering, n]
            entries.append(rate_entry(*labels, row[f"{n} {lambda0}"], simulated, REPLICATES, scale=100, decimals=2))
            places[entries[-1]] = (*design, n)
        caption = (
            f"Percent of {replicates:,} samples from `block_basu(λ₀, 1, λ₂)` rejected at the 5% level by "
            f'`supremum_test` with `alternative="less", ordering="{ordering}", standardize=False, method="asymptotic"`.'
        )
        if ordering == "hazard":
            caption += " The printed powers for uncensored samples of 50 are up to 2 points low: see the errors."
        explanations = [first_step] if ordering == "hazard" else []
        yield Table(f"Aly et al., Table {number}", caption, "Censoring rate, λ₂", entries, explanations)


def printed_exact_law(n: int, t: int, exponent: int) -> float:
    angles = np.arange(1, 2 * t + 1, 2) * math.pi / (2 * t + 1)
    terms = np.cos(angles) ** exponent * np.sin(angles * (t + 1)) * (1 + np.cos(angles)) / np.sin(angles)
    return 2 / (2 * t + 1) * float(terms.sum())


def errata(quick: bool) -> Iterator[Erratum]:
    paths = np.cumsum([(0, *signs) for signs in itertools.product((-1, 1), repeat=10)], axis=1)
    counted = float(np.mean((paths - np.minimum.accumulate(paths, axis=1)).max(axis=1) < 3))
    printed, corrected = printed_exact_law(10, 3, 1), printed_exact_law(10, 3, 10)
    yield Erratum(
        "(1), and the review's (3.24)",
        "The first cosine lacks the exponent n.",
        f"Of the 1,024 walks of 10 steps, the share {counted:.6f} never rises by 3. The formula gives {printed:.6f} "
        f"as printed, and {corrected:.6f} with the exponent.",
        math.isclose(counted, corrected) and not math.isclose(counted, printed),
    )

    lambdas = (1.5, 2, 2.5)
    rates = read_printed("aly_2")["50 0"].iloc[1:4].astype(float).to_numpy()
    whole, short = (np.array([exact_percent(50, value, skipped) for value in lambdas]) for skipped in (0, 1))
    gaps = [np.abs(rates - exact) / np.sqrt(exact * (100 - exact) / REPLICATES) for exact in (whole, short)]
    listed = [", ".join(f"{value:.2f}" for value in values) for values in (rates, whole, short)]
    yield Erratum(
        "(2) and Table 2",
        "The minimum in (2) starts at the first failure instead of at 0, so the first step never counts. "
        "Table 2 fits that version, not the statistic as defined.",
        f"Uncensored, at n = 50 and λ₂ = 1.5, 2 and 2.5, the printed powers are {listed[0]}. A recursion gives the "
        f"exact powers {listed[1]}, up to {gaps[0].max():.1f} standard errors away. Without the first step it gives "
        f"{listed[2]}, all within {gaps[1].max():.1f}.",
        bool(gaps[0].max() > 4 > 2 > gaps[1].max()),
    )

    sample = cr.Sample({"time": [1, 2, 3, 4], "cause": [2, 2, 2, 1]}, time="time", cause="cause")
    ours = cr.supremum_test(sample, (1, 2), alternative="less", standardize=False).statistic
    as_printed = 2 * max(0, *np.cumsum(np.where(sample.data["cause"] == 1, 1, -1) / 4))
    yield Erratum(
        "§3.1, and the review's (4.3)",
        "φₙ integrates Λ₁ − Λ₂, where φ and the uncensored ψₙ have cause 2 minus cause 1.",
        f"For four uncensored failures from the causes 2, 2, 2, 1, §2 gives √n D = √4 × 3/4 = {ours:g}, as we do. "
        f"The printed φₙ gives {as_printed:g}.",
        math.isclose(ours, 1.5) and as_printed == 0,
    )

    test = partial(cr.supremum_test, two_cancers(), ("sarcoma", "lymphoma"), method="asymptotic")
    early, omnibus = test(alternative="less", interval=(0, 500)).statistic, test(standardize=False).statistic
    late = test(alternative="greater", interval=(500, None)).statistic
    yield Erratum(
        "§4.2",
        "The statistic 5.56 for the mice after 500 days does not follow from §3.3.",
        f"That formula gives {late:.3f}. The same data and code give the other two printed statistics, 3.69 and 2.77, "
        f"as {early:.3f} and {omnibus:.3f}.",
        (round(early, 2), round(omnibus, 2)) == (3.69, 2.77) and round(late, 2) != 5.56,
    )
