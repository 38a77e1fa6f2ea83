"""El Barmi, Kochar, Mukerjee and Samaniego (2002): Tables 1 and 2, and the errors."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, stats

import crstats as cr
from crstats._types import Floats
from validation.papers.likelihood_ratio import mice_test
from validation.papers.mice import cancer_and_other
from validation.papers.report import Entry, Erratum, Explanation, Table, for_each, read_printed

PAPER = "El Barmi, Kochar, Mukerjee and Samaniego (2002)"
REPLICATES = 10_000
N = 50
QUANTILES = (0.1, 0.2, 0.5, 0.8, 0.9)
COLUMNS = {
    "bias_1": "Bias of F̂₁",
    "restricted_bias_1": "Bias of F₁\\*",
    "ratio_1": "MSE ratio, cause 1",
    "bias_2": "Bias of F̂₂",
    "restricted_bias_2": "Bias of F₂\\*",
    "ratio_2": "MSE ratio, cause 2",
}


def estimation_errors(model: Any, replicates: int, seed: int) -> Floats:
    """Replicates × (unrestricted, restricted) × causes × quantiles."""
    times = np.array([model.quantile(q) for q in QUANTILES])
    estimates = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)  # now and then a sample contradicts the order
        for sample in model.samples(N, replicates, rng=seed):
            fit = cr.ordered_incidence(sample, (1, 2))
            table = fit.at(times)
            if math.isnan(table["estimate"].iloc[-1]):
                # The paper's estimates stay level past the last observation, where ours are missing.
                table = fit.at(np.minimum(times, sample.data["time"].max()))
            estimates.append([table["unrestricted"].to_numpy(), table["estimate"].to_numpy()])
    return (np.array(estimates) - model.incidence(times)["incidence"].to_numpy()).reshape(replicates, 2, 2, -1)


def mean_entry(row: str, column: str, printed: str, value: float, influence: Floats) -> Entry:
    deviation = float(influence.std(ddof=1))
    spread = deviation * math.sqrt(1 / len(influence) + 1 / REPLICATES)
    return Entry(row, column, printed, float(value), deviation / math.sqrt(len(influence)), spread)


def row_entries(label: str, printed: Any, errors: Floats) -> dict[str, Entry]:
    """One row of a table, from errors that are replicates × (unrestricted, restricted) × causes."""
    entries = {}
    for cause in (1, 2):
        plain, restricted = errors[:, :, cause - 1].T
        ratio = np.mean(plain**2) / np.mean(restricted**2)
        for name, value, influence in [
            (f"bias_{cause}", plain.mean(), plain),
            (f"restricted_bias_{cause}", restricted.mean(), restricted),
            (f"ratio_{cause}", ratio, (plain**2 - ratio * restricted**2) / np.mean(restricted**2)),
        ]:
            entries[name] = mean_entry(label, COLUMNS[name], printed[name], value, influence)
    return entries


def is_consistent(printed: Any) -> bool:
    """F₁* + F₂* = F̂₁ + F̂₂ in every sample, so the biases must add up alike, but for their rounding."""
    names = ["bias_1", "bias_2", "restricted_bias_1", "restricted_bias_2"]
    return bool(abs(printed[names].astype(float) @ np.array([1, 1, -1, -1])) < 2.5e-4)


def direct_ratio(replicates: int = 100_000) -> float:
    """The MSE ratio of cause 1 for Gumbel (1, 1.5, 1) with censoring rate 0.85 at q = 0.2, without the package."""
    generator, at_risk = np.random.default_rng(0), np.arange(N, 0, -1)
    end = (math.sqrt(2.5**2 - 4 * math.log(0.8)) - 2.5) / 2
    truth = integrate.quad(lambda t: (1 + t) * math.exp(-2.5 * t - t**2), 0, end)[0]
    failure = (np.sqrt(2.5**2 + 4 * generator.exponential(size=(replicates, N))) - 2.5) / 2
    censoring = generator.exponential(1 / 0.85, failure.shape)
    order = np.argsort(np.minimum(failure, censoring))
    failure, censoring = np.take_along_axis(failure, order, 1), np.take_along_axis(censoring, order, 1)
    seen = failure <= np.minimum(censoring, end)
    jumps = -np.diff(np.cumprod(1 - seen / at_risk, axis=1), prepend=1)
    first = np.sum(jumps * (generator.random(failure.shape) < (1 + failure) / (2.5 + 2 * failure)), axis=1)
    return float(np.mean((first - truth) ** 2) / np.mean((np.minimum(first, jumps.sum(axis=1) / 2) - truth) ** 2))


def explanations(rows: dict[str, tuple[Any, Floats]]) -> list[Explanation]:
    names = {title: name for name, title in COLUMNS.items()}

    def sign_is_wrong(entry: Entry) -> bool:
        printed, flipped = rows[entry.row][0], replace(entry, printed=f"{-float(entry.printed):.4f}")
        mended = printed.copy()
        mended[names[entry.column]] = flipped.printed
        return flipped.agrees and is_consistent(mended) and not is_consistent(printed)

    def copied_from_below(entry: Entry) -> bool:
        labels, last_two = list(rows), ["restricted_bias_2", "ratio_2"]
        printed, below = rows[entry.row][0], rows[labels[(labels.index(entry.row) + 1) % len(labels)]][0]
        return (
            names[entry.column] in last_two and printed[last_two].equals(below[last_two]) and not is_consistent(printed)
        )

    def truth_is_off(entry: Entry) -> bool:
        printed, errors = rows[entry.row]
        shifted = errors + np.array([float(printed["bias_1"]) - errors[:, 0, 0].mean(), 0])
        again = row_entries(entry.row, printed, shifted)
        unbiased = abs(errors[:, 0, 0].mean()) < 4 * again["bias_1"].error
        return unbiased and names[entry.column].endswith("1") and all(other.agrees for other in again.values())

    def stands_alone(entry: Entry) -> bool:
        if (entry.row, entry.printed) != ("0.85, 1.5, .2", "1.4048"):
            return False
        others = [other for other in row_entries(entry.row, *rows[entry.row]).values() if other.column != entry.column]
        direct = replace(entry, ours=direct_ratio())
        confirmed = abs(direct.ours - entry.ours) < 4 * entry.error and not direct.agrees
        return confirmed and all(other.agrees for other in others) and replace(entry, printed="1.3048").agrees

    return [
        Explanation(
            "A stray minus sign. F₁\\* + F₂\\* = F̂₁ + F̂₂ in every sample, and only without it do the row's biases "
            "obey that and the entry agree.",
            sign_is_wrong,
        ),
        Explanation(
            "The row's last two entries repeat those of the row below, and its biases break F₁\\* + F₂\\* = F̂₁ + F̂₂.",
            copied_from_below,
        ),
        Explanation(
            "The paper's true F₁ is off here. F̂₁ is unbiased (exactly so without censoring), and once our true value "
            "is moved by its printed bias, the whole row agrees.",
            truth_is_off,
            fitted=True,
        ),
        Explanation(
            "Probably a misprint of 1.3048, though we cannot show that. A separate simulation of 100,000 samples that "
            "uses none of the package confirms our value and not the printed one, and the rest of the row agrees.",
            stands_alone,
            fitted=True,
        ),
    ]


def tables(quick: bool) -> Iterator[Table]:
    replicates = 150 if quick else REPLICATES
    families = [
        ("block_basu(1, 1, α₂)", "α₂", partial(cr.simulate.block_basu, 1, 1)),
        ("gumbel(1, b, 1)", "b", partial(cr.simulate.gumbel, 1, c=1)),
    ]
    for number, (call, parameter, build) in enumerate(families, 1):
        blocks = list(read_printed(f"el_barmi_{number}").groupby(["censoring_rate", "second"]))[:: 3 if quick else 1]
        models = [build(float(second), censoring_rate=float(rate)) for (rate, second), _ in blocks]
        designs = [(model, replicates, 20020 + 10 * number + seed) for seed, model in enumerate(models)]
        rows = {
            f"{rate}, {second}, {printed['q']}": (printed, errors[..., position])
            for ((rate, second), block), errors in zip(blocks, for_each(estimation_errors, designs), strict=True)
            for position, (_, printed) in enumerate(block.iterrows())
        }
        entries = [entry for label, row in rows.items() for entry in row_entries(label, *row).values()]
        caption = (
            f"`ordered_incidence` at the q-quantile of the failure time, in {replicates:,} samples of {N} from "
            f"`{call}`. F̂ is unrestricted and F\\* restricted; the ratio is MSE(F̂) / MSE(F\\*)."
        )
        corner = f"Censoring rate, {parameter}, q"
        yield Table(f"El Barmi et al. (2002), Table {number}", caption, corner, entries, explanations(rows))


def exact_restricted_bias(first: float, second: float) -> float:
    """E min(F̂₁, F̂/2) − F₁ without censoring, summed over the trinomial law of the two counts."""
    counts = np.array([(i, j, N - i - j) for i in range(N + 1) for j in range(N + 1 - i)])
    chances = stats.multinomial.pmf(counts, N, [first, second, 1 - first - second])
    return float(chances @ np.minimum(counts[:, 0], counts[:, :2].mean(axis=1))) / N - first


def band_coverage(replicates: int) -> tuple[float, float]:
    """How often the 80% limits (2.12) hold both curves at the median, and from the 0.1 to the 0.9 quantile."""
    model = cr.simulate.block_basu(1, 1, 2)
    times = [model.quantile(q) for q in np.linspace(0.1, 0.9, 81)]
    truth, covered = model.incidence(times)["incidence"].to_numpy(), []
    for sample in model.samples(100, replicates):
        table = cr.ordered_incidence(sample, (1, 2)).at(times)
        half_width = stats.norm.isf(0.2 / 4) * np.sqrt(table["unrestricted"] * (1 - table["unrestricted"]) / 100)
        covered.append((np.abs(table["estimate"] - truth) <= half_width).to_numpy().reshape(2, -1).all(axis=0))
    return float(np.mean(covered, axis=0)[40]), float(np.all(covered, axis=1).mean())


def errata(quick: bool) -> Iterator[Erratum]:
    replicates = 60 if quick else 2000
    at_median, throughout = band_coverage(replicates)
    yield Erratum(
        "(2.12)",
        "The band is not simultaneous over time.",
        f"In {replicates:,} samples of 100 from `block_basu(1, 1, 2)`, the 80% band holds both curves at the median in "
        f"{at_median:.0%}, and from the 0.1 to the 0.9 quantile in {throughout:.0%}.",
        throughout < 0.5 < at_median,
    )
    rows = read_printed("el_barmi_3").query("q == '.1'")
    exact = [
        exact_restricted_bias(0.1 * first / (1 + first), 0.1 / (1 + first)) for first in rows["first"].astype(float)
    ]
    yield Erratum(
        "Table 3",
        "The table does not follow from its stated design, so it is not recomputed above.",
        f"At q = 0.1 and α₁ = 1.03, 1.04 and 1.05, the printed biases of F₁\\* are "
        f"{', '.join(rows['restricted_bias_1'])}: below −F₁, which no estimate from 0 up can have. "
        f"The exact biases are {', '.join(f'{bias:.4f}' for bias in exact)}.",
        bool(np.all(rows["restricted_bias_1"].astype(float) < -0.1 * 1.05 / 2.05)),
    )
    table = read_printed("el_barmi_2")
    broken = table[~table.apply(is_consistent, axis=1)]
    yield Erratum(
        "Table 2",
        "Some entries are wrong: see the notes under that table.",
        "The biases break F₁\\* + F₂\\* = F̂₁ + F̂₂ in the rows (censoring rate, b, q) = "
        + " and ".join(f"({row.censoring_rate}, {row.second}, {row.q})" for row in broken.itertuples())
        + ".",
        len(broken) > 0,
    )
    steps = cr.simulate.block_basu(0, 1, 1).sample(40_000).data
    variance = np.var(np.where(steps["cause"] == 2, 0.5, -0.5) * (steps["time"] <= math.log(2) / 2))
    yield Erratum(
        "§3.2",
        "σ₁², σ₂² and σ₁₂ have the factor 1/2 where 1/4 belongs.",
        "Without censoring the printed σ₂² is F/2, where §2.4 has F/4. At the median these are 0.25 and 0.125, and "
        f"40,000 simulated subjects give {variance:.3f}.",
        abs(variance - 0.125) < 4 * 0.125 / math.sqrt(40_000),
    )
    test = cr.supremum_test(cancer_and_other(), ("other", "cancer"), alternative="less", method="asymptotic")
    yield Erratum(
        "§5",
        "The statistic for the mice is printed as 2.316, with p = .0206.",
        f"It must be a whole number over √99. We get 23/√99 = {test.statistic:.4f}, with p = {test.pvalue:.4f}.",
        math.isclose(test.statistic, 23 / math.sqrt(99)),
    )
    stated = mice_test("incidence").for_order.least_favourable_pvalue
    yield Erratum(
        "§5",
        "The least favourable p-value of the likelihood ratio test for ordered incidences is printed as .0447.",
        f"On the six groups that El Barmi, Kochar and Tsimikas print, it is {stated:.4f}.",
        abs(stated - 0.0447) > 0.001,
    )
