"""McKeague, Gilbert and Kanki (2001): Table 1, and the errors."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.papers.report import Entry, Erratum, Explanation, Table, for_each, rate_entry, read_printed

PAPER = "McKeague, Gilbert and Kanki (2001)"
REPLICATES = 1000
WEIGHTS = {"W₁": "flat", "W₂": "at-risk", "W₃": "balanced", "W₄": "incidence"}
# The end τ and the censoring rate are not printed. These round numbers, by θ₁ but for one row, censor the stated
# 15–30% within [0, τ] and fit the columns of W₁, the weight that depends on τ most.
FOLLOW_UP = {
    "1.2": (0.5, 0.7),
    "0.8": (0.4, 0.9),
    "0.4": (0.3, 1.4),
    "0.0": (0.2, 2.8),
    "-0.4": (0.08, 15.0),
    "-0.4, -0.6": (0.05, 25.0),
}


def model_of(theta1: str, theta2: str) -> Any:
    end, rate = FOLLOW_UP.get(f"{theta1}, {theta2}", FOLLOW_UP[theta1])
    return cr.simulate.weibull_cox(float(theta1), float(theta2), censoring_rate=rate, follow_up=end)


def censored_early(model: Any) -> float:
    surviving = 1 - model.incidence(model.follow_up)["incidence"].sum()
    return float(model.censored_share - surviving * math.exp(-model.censoring_rate * model.follow_up))


def weighted_tests(sample: cr.Sample, rng: np.random.Generator, weights: Mapping[str, Any]) -> dict[str, Any]:
    test = partial(cr.adjusted_test, cr.cause_specific_cox(sample, "z1 + z2"), (1, 2), at={"z1": 0.5, "z2": 0.5})
    return {
        name: test(weight=weight, alternative="less", n_resamples=1000, rng=rng) for name, weight in weights.items()
    }


def simulate(row: Any, n: int, replicates: int, weights: Mapping[str, Any] = WEIGHTS) -> pd.DataFrame:
    model, options = model_of(row["theta1"], row["theta2"]), {"weights": weights}
    study = cr.power(weighted_tests, model, n, options=options, n_replicates=replicates, rng=2001 + row.name)
    return study.tidy().set_index("term")


def root_of_survival(time: Floats, survival: Floats) -> Floats:
    return np.sqrt(survival)


def tables(quick: bool) -> Iterator[Table]:
    replicates, printed = 30 if quick else REPLICATES, read_printed("mckeague")
    rows = [row for _, row in (printed.iloc[[9, 11]] if quick else printed).iterrows()]
    designs = [(row, n, replicates) for row in rows for n in ((100,) if quick else (100, 200))]
    entries, places, undefined = [], {}, 0
    for (row, n, _), table in zip(designs, for_each(simulate, designs), strict=True):
        undefined += table["n_undefined"].max()
        for number, name in enumerate(WEIGHTS, 1):
            labels = f"{row['theta1']}, {row['theta2']}", f"n = {n}, {name}"
            entries.append(rate_entry(*labels, row[f"{n} {number}"], table.loc[name], REPLICATES, decimals=3))
            places[entries[-1]] = row, n

    def root_explains(entry: Entry) -> bool:
        if not entry.column.endswith("W₄"):
            return False
        again = simulate(*places[entry], replicates, {"root": root_of_survival}).iloc[0]
        return rate_entry("", "", entry.printed, again, REPLICATES, decimals=3).agrees

    root = Explanation(
        "On the same samples, the weight √Ŝ in place of the stated Ŝ agrees by the same rule: see the errors.",
        root_explains,
        fitted=True,
    )
    shares = [censored_early(model_of(row["theta1"], row["theta2"])) for row in rows]
    choices = "; ".join(
        f"{end:g} and {rate:g} at θ = ({theta}{'' if ',' in theta else ', …'})"
        for theta, (end, rate) in FOLLOW_UP.items()
    )
    caption = (
        f"Share of {replicates:,} samples from `weibull_cox(θ₁, θ₂)` rejected by `adjusted_test` at z = (0.5, 0.5), "
        "with 1,000 resamples each. W₁ to W₄ are the weights `flat`, `at-risk`, `balanced` and `incidence`. "
        f"The paper prints neither the end τ nor the censoring rate. Ours are {choices}. They censor "
        f"{min(shares):.0%} to {max(shares):.0%} before τ, where the paper says 15–30%. "
        "**We chose them to fit the table**, so it is a weaker check than the others. "
        f"The test was undefined in {undefined} samples."
    )
    yield Table("McKeague et al., Table 1", caption, "θ₁, θ₂", entries, [root], fitted=True)


def errata(quick: bool) -> Iterator[Erratum]:
    replicates, row = 60 if quick else REPLICATES, read_printed("mckeague").iloc[13]
    table = simulate(row, 100, replicates, {"W₃": "balanced", "W₄": "incidence", "root": root_of_survival})
    entries = {
        name: rate_entry("", "", row["100 3" if name == "W₃" else "100 4"], result, REPLICATES, decimals=3)
        for name, result in table.iterrows()
    }
    yield Erratum(
        "Table 1",
        "The columns of W₄ fit the weight √Ŝ rather than the stated Ŝ. This is an inference, as τ is not printed.",
        f"At θ = (−0.4, −0.5) and n = 100, the printed powers of W₃ and W₄ are {row['100 3']} and {row['100 4']}. "
        f"In {replicates:,} samples we get {entries['W₃'].ours:.3f} and {entries['W₄'].ours:.3f}: with light censoring "
        f"the two weights are nearly proportional. With √Ŝ we get {entries['root'].ours:.3f}.",
        entries["W₃"].agrees and entries["root"].agrees and (quick or not entries["W₄"].agrees),
    )

    # With no covariates and no censoring, the estimates are the shares of a trinomial count.
    n, replicates, model = 200, 1000 if quick else 10_000, cr.simulate.block_basu(0, 1, 4)
    time = model.quantile(0.9)
    counts = [
        np.bincount((data := sample.data)["cause"][data["time"] <= time], minlength=3)
        for sample in model.samples(n, replicates)
    ]
    first, second = np.array(counts).T[1:] / n
    ours = model.sample(400 * n)
    difference, ratio = (
        20 * call(ours, (1, 2)).at(time)["std_error"].item() for call in (cr.incidence_difference, cr.incidence_ratio)
    )
    design = f"With hazards 1 and 4, no covariates and n = {n}, at the 0.9 quantile"
    tolerance = 4 / math.sqrt(2 * replicates)

    spread, printed = np.std(first - second), math.sqrt(0.9 / n)
    yield Erratum(
        "§3, difference",
        "L\\* gives the variance under equal hazards, so the band for the difference holds only near that case.",
        f"{design}, L\\* has the standard deviation √(F/n) = {printed:.4f}. In {replicates:,} samples that of the "
        f"difference is {spread:.4f}. Our standard error is {difference:.4f}.",
        abs(difference / spread - 1) < tolerance < abs(printed / spread - 1),
    )
    truth = model.incidence(time)["incidence"].to_numpy()
    gradient = np.array([1 / truth[1], truth[0] / truth[1] ** 2])
    spread, printed = (
        np.std(first / second),
        math.sqrt(gradient @ (np.diag(truth) - np.outer(truth, truth)) @ gradient / n),
    )
    yield Erratum(
        "§3, ratio",
        "The second term of U\\* needs a minus sign.",
        f"{design}, the printed sign gives the ratio the standard error {printed:.4f}. Its standard deviation in "
        f"{replicates:,} samples is {spread:.4f}. Our standard error is {ratio:.4f}.",
        abs(ratio / spread - 1) < tolerance < abs(printed / spread - 1),
    )
