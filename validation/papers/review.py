"""The review of tests for dependent competing risks (2003): its three tables, and its errors."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, stats

import crstats as cr
from crstats._types import Floats
from validation.papers.report import Entry, Erratum, Explanation, Table, for_each, rate_entry, read_printed

PAPER = "The review (2003)"
LIMIT: dict[str, Any] = {"causes": (1, 2), "alternative": "less", "method": "asymptotic"}
UNCENSORED_TESTS: dict[str, partial[Any]] = {
    "D1": partial(cr.supremum_test, ordering="hazard", standardize=False),
    "D2": partial(cr.supremum_test, standardize=False),
    "U2": partial(cr.rank_test, scores="middle"),
    "U3": partial(cr.rank_test, scores="early"),
    "U4": partial(cr.rank_test, scores="late"),
    "Sign": partial(cr.rank_test, scores="sign"),
}


def enumerated_level(n: int, critical: int) -> float:
    """P(U₂ ≤ critical), from (3.8) over all sequences of causes."""
    sums = np.zeros(1, dtype=np.int32)
    for i in range(1, n):
        sums = np.concatenate([sums, sums + i * (n - i)])
    return float(np.mean(sums <= critical))


def critical_values() -> Table:
    entries, places = [], {}
    for row in read_printed("review_critical_values").itertuples():
        ours = cr.rank_critical_values(int(row.n), alpha=float(row.alpha)).iloc[0]
        # The table gives either of the two sums whose levels enclose alpha.
        above = int(row.critical_value) >= ours["next_value"]
        value, level = ours[["next_value", "next_size"] if above else ["critical_value", "size"]]
        entries.append(Entry(row.n, f"Critical value, α ≈ {row.alpha}", row.critical_value, value))
        entries.append(Entry(row.n, f"Level, α ≈ {row.alpha}", row.level, level))
        places[entries[-1]] = int(row.n), int(row.critical_value)
    misprint = Explanation(
        "A misprint: counting all sequences of causes gives our level.",
        lambda entry: entry in places and math.isclose(enumerated_level(*places[entry]), entry.ours),
    )
    caption = "Critical values of U₂ and their exact levels, from `rank_critical_values`. Nothing is simulated."
    return Table("The review, Table 2.1", caption, "n", entries, [misprint])


def uncensored_power(quick: bool) -> Table:
    replicates, printed, entries = 1000 if quick else 10_000, read_printed("review_power").set_index("test"), []
    for seed, lambda2 in enumerate(printed.columns, 2003):
        model = cr.simulate.block_basu(0, 1, float(lambda2))
        study = cr.power(UNCENSORED_TESTS, model, 100, options=LIMIT, n_replicates=replicates, rng=seed)
        for name, row in study.tidy().set_index("test").iterrows():
            value = printed.loc[name, lambda2]
            entries.append(rate_entry(name, f"λ₂ = {lambda2}", value, row, 10_000, scale=100, decimals=2))
    caption = (
        f"Percent of {replicates:,} uncensored samples of 100 from `block_basu(0, 1, λ₂)` rejected by the limit laws. "
        "D1 and D2 are the supremum tests for hazards and for incidences; U2, U3 and U4 are the scores `middle`, "
        "`early` and `late`."
    )
    return Table("The review, power table of §5", caption, "Test", entries)


def censored_entry(row: Any, n: int, lambda0: int, replicates: int) -> Entry:
    model = cr.simulate.block_basu(lambda0, 1, float(row["lambda2"]), censoring_rate=int(row["censoring_rate"]))
    options = LIMIT | {"scores": "middle", "standardize": False}
    seed = np.random.SeedSequence([2003, row.name, lambda0])
    study = cr.power(cr.rank_test, model, n, options=options, n_replicates=replicates, rng=seed)
    labels = f"{row['censoring_rate']}, {row['lambda2']}", f"n = {n}, λ₀ = {lambda0}"
    return rate_entry(*labels, row[f"{n} {lambda0}"], study.tidy().iloc[0], 5000, decimals=4)


def tables(quick: bool) -> Iterator[Table]:
    yield critical_values()
    yield uncensored_power(quick)
    replicates, rows = 1000 if quick else 5000, [row for _, row in read_printed("review_censored").iterrows()]
    entries = for_each(censored_entry, itertools.product(rows, (50,) if quick else (50, 100), (0, 1), [replicates]))
    caption = (
        f"Share of {replicates:,} samples from `block_basu(λ₀, 1, λ₂)` rejected by Kₙ: `rank_test` with "
        '`scores="middle", alternative="less", standardize=False, method="asymptotic"`.'
    )
    yield Table("The review, Table 3.1", caption, "Censoring rate, λ₂", entries)


def printed_k(sample: cr.Sample) -> float:
    """The p-value of (4.7) as printed, for uncensored data, with φₙ = F₂ − F₁ and the variance 1/30."""
    n, causes = sample.n, sample.data.sort_values("time")["cause"].to_numpy()
    path, survival = np.cumsum(np.where(causes == 2, 1, -1)) / n, 1 - np.arange(n) / n
    return float(stats.norm.sf(math.sqrt(30 * n) * np.sum(path * (2 * survival - 1)) / n))


def distance_from_span(scores: Floats, *others: Floats) -> float:
    """The largest residual of scores after regression on a constant and other scores."""
    basis = np.column_stack([np.ones(len(scores)), *others])
    return float(np.abs(scores - basis @ np.linalg.lstsq(basis, scores)[0]).max())


def errata(quick: bool) -> Iterator[Erratum]:
    yield from score_errata()
    level = enumerated_level(8, 7)
    yield Erratum(
        "Table 2.1",
        "At n = 8, P(U₂ ≤ 7) is printed as 0.015625.",
        f"{level * 128:g} of the 128 sequences have U₂ ≤ 7, which is {level}.",
        level != 0.015625,
    )
    normal = [stats.norm.cdf(34 + shift, 10 * 99 / 12, math.sqrt(10 * 9999 / 120)) for shift in (0, 0.5)]
    yield Erratum(
        "§3, after (3.11)",
        "The normal approximation of P(U₂ ≤ 34) at n = 10 is printed as 0.0594.",
        f"The moments (3.10) give {normal[0]:.4f}, or {normal[1]:.4f} with a continuity correction.",
        max(normal) < 0.055,
    )

    pairs = cr.simulate.block_basu(0, 1, 1).sample(40_000).data
    first, second = pairs.iloc[::2], pairs.iloc[1::2]
    share = np.mean((first["cause"] == 2).to_numpy() & (first["time"].to_numpy() <= second["time"].to_numpy()))
    yield Erratum(
        "(3.17) and (3.18)",
        "Each probability needs a factor of 2.",
        f"With equal risks the left sides are 0, but the probability is 1/4 ({share:.3f} in 20,000 simulated pairs), "
        "so the printed right sides are −1/4.",
        abs(share - 0.25) < 4 * math.sqrt(0.25 * 0.75 / 20_000),
    )

    replicates, doubled = 100 if quick else 2000, cr.simulate.block_basu(0, 1, 2)
    tests: dict[str, Any] = {
        "printed": printed_k,
        "ours": partial(cr.rank_test, scores="middle", standardize=False, **LIMIT),
    }
    printed, ours = cr.power(tests, doubled, 100, n_replicates=replicates).tidy()["estimate"]
    yield Erratum(
        "(4.6) and (4.7)",
        "Kₙ has the wrong sign for rejecting at large values, once φₙ estimates the φ of (4.1).",
        f"With hazards 1 and 2 and n = 100, (4.7) rejects in {printed:.1%} of {replicates:,} samples and its negative "
        f"in {ours:.1%}. The negative reproduces Table 3.1.",
        printed < 0.05 and ours > 0.5,
    )

    replicates, theta = 200 if quick else 4000, 1 / 3
    estimates = [cr.rank_test(sample, scores="early", **LIMIT).estimate for sample in doubled.samples(200, replicates)]
    variance, printed, right = (
        200 * np.var(np.array(estimates, dtype=float), ddof=1),
        (1 + theta**2) / 3 - theta,
        (1 - theta**2) / 3,
    )
    error = variance * math.sqrt(2 / replicates)
    yield Erratum(
        "(4.13)",
        "The last term must be −4 ∫ B S d(Λ₂ − Λ₁)/S_C, where B is the inner integral.",
        f"With hazards 1 and 2 and no censoring, the printed variance is {printed:.3f} and the corrected one "
        f"{right:.3f}. In {replicates:,} samples of 200, n Var(Vₙ) is {variance:.3f} ± {error:.3f}.",
        abs(variance - right) < 4 * error < abs(variance - printed),
    )


def score_errata() -> Iterator[Erratum]:
    ranks = np.arange(1.0, 6.0)
    derived = np.array(
        [integrate.quad(lambda u, i=i: -math.log(u) * stats.beta.pdf(u, i, 6 - i), 0, 1)[0] for i in ranks]
    )
    savage = np.cumsum(1 / ranks[::-1])
    yield Erratum(
        "§2 (iii)",
        "For the Lehmann model, (2.7) gives the exponential scores in reverse order, plus log 2 − 1.",
        "The score function is 1 + log(u/2). For n = 5, integration gives −E log U₍ᵢ₎ = "
        f"{', '.join(f'{value:.3f}' for value in derived)}, where the printed scores are "
        f"{', '.join(f'{value:.3f}' for value in savage)}.",
        np.allclose(derived, savage[::-1]) and distance_from_span(derived, savage) > 0.1,
    )

    causes = np.array([2, 2, 1, 2, 1])
    kernel = sum(causes[earlier] == 2 for earlier, _ in itertools.combinations(range(5), 2))
    printed, right = int((6 - ranks) @ (causes == 1)), int((5 - ranks) @ (causes == 2))
    yield Erratum(
        "(3.16)",
        "The sum must be Σ (n − Rᵢ)(1 − δ*ᵢ).",
        f"For the causes 2, 2, 1, 2, 1 in time order, the kernel (3.15) counts {kernel} pairs. "
        f"The printed sum is {printed}, and the corrected one {right}.",
        kernel == right != printed,
    )
    weights = [sum(earlier == i for earlier, _ in itertools.combinations(range(5), 2)) for i in range(5)]
    yield Erratum(
        "Remark (v)",
        "U₃ and U₄ are swapped: U₃ stresses early failures, and U₄ late ones.",
        f"By the kernel (3.15), five failures in time order have the weights {weights} in U₃. By (3.21) they have "
        "the reverse in U₄.",
        weights == sorted(weights, reverse=True),
    )
    distance = distance_from_span((ranks - 1) * (6 - ranks), ranks)
    yield Erratum(
        "Remark (vii)",
        "U₂ is no linear combination of the sign and Wilcoxon statistics.",
        f"Its scores are quadratic in the rank. For n = 5 the nearest such combination misses one by {distance:g}.",
        distance > 0.1,
    )
