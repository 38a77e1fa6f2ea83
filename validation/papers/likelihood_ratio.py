"""El Barmi, Kochar and Tsimikas: both examples of the likelihood ratio tests, and the errors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from scipy import stats

import crstats as cr
from crstats._types import Floats
from validation.papers.mice import cancer_and_other
from validation.papers.report import Entry, Erratum, Explanation, Table

PAPER = "El Barmi, Kochar and Tsimikas"
MICE: dict[str, Any] = {
    "statistics": ["12.6247", "0.3397"],
    "pvalues": ["0.02915", "0.7961356"],
    "weights": ["0.2775879", "0.4532581", "0.2177982", "0.0403585", "0.0107544", "0.0002417", "0.0000012"],
    "restricted": [
        ["0.1515", "0.0606", "0.0606", "0.0808", "0.0202", "0.0152"],
        ["0.1818", "0.0707", "0.0404", "0.1818", "0.1212", "0.0152"],
    ],
}
TRIAL: dict[str, Any] = {
    "statistics": ["0.8958848", "0.1334323"],
    "pvalues": ["0.8803156", "0.9647699"],
    "weights": ["0.0516802", "0.2325504", "0.3604903", "0.2532694", "0.0872682", "0.0143132", "0.0008899"],
    "restricted": [["0.1111", "0.1333", "0.0889"], ["0.1458", "0.1042", "0.0833"], ["0.1667", "0.0952", "0.0714"]],
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_COLUMN = "Printed / ours"


def mice_test(ordering: Literal["incidence", "subsurvival"]) -> Any:
    breaks = [350, 450, 550, 650, 750]
    return cr.ordered_lr_test(
        cancer_and_other(), ["other", "cancer"], breaks=breaks, ordering=ordering, method="asymptotic"
    )


def trial_test() -> Any:
    return cr.ordered_lr_test(cr.datasets.aids_trial(), method="asymptotic")


def mixture_tail(statistic: float, weights: Sequence[Any]) -> float:
    """Σ weights[d] P(χ²_d ≥ statistic), for a statistic above 0."""
    return float(np.array(weights[1:], dtype=float) @ stats.chi2.sf(statistic, np.arange(1, len(weights))))


def entries_of(printed: dict[str, Any], result: Any) -> dict[str, Entry]:
    tests = {"T₀₁": result.for_order, "T₁₂": result.against_order}
    values = []
    for (name, test), statistic, pvalue in zip(tests.items(), printed["statistics"], printed["pvalues"], strict=True):
        values += [(name, statistic, test.statistic), (f"p-value of {name}", pvalue, test.pvalue)]
    values += [(f"a{d}".translate(_SUBSCRIPTS), text, result.weights[d]) for d, text in enumerate(printed["weights"])]
    for (level, period), text in np.ndenumerate(printed["restricted"]):
        name = f"restricted p{level + 1}{period + 1}".translate(_SUBSCRIPTS)
        values.append((name, str(text), result.restricted.iloc[level, period]))
    return {name: Entry(name, _COLUMN, text, float(ours)) for name, text, ours in values}


def parity_gap(weights: Sequence[Any]) -> float:
    """How far the even or the odd weights are from adding up to 1/2, as both must."""
    values = np.array(weights, dtype=float)
    return float(max(abs(values[::2].sum() - 0.5), abs(values[1::2].sum() - 0.5)))


def direct_weights(covariance: Floats, accuracy: float) -> Floats:
    """(3.12), term by term, with SciPy's general normal integrator."""

    def quadrant(matrix: Floats) -> float:
        if len(matrix) < 2:
            return 0.5 ** len(matrix)
        law = stats.multivariate_normal(cov=matrix, seed=0)
        law.abseps = accuracy
        return float(law.cdf(np.zeros(len(matrix))))

    weights = np.zeros(len(covariance) + 1)
    for binding in map(np.array, itertools.product([True, False], repeat=len(covariance))):
        inverse, across = np.linalg.inv(covariance[binding][:, binding]), covariance[binding][:, ~binding]
        rest = covariance[~binding][:, ~binding] - across.T @ inverse @ across
        weights[binding.sum()] += quadrant(inverse) * quadrant(rest)
    return weights


def weights_explanation(printed: dict[str, Any], result: Any, covariance: Floats, accuracy: float) -> Explanation:
    gap, distance = parity_gap(printed["weights"]), np.abs(direct_weights(covariance, accuracy) - result.weights).max()
    return Explanation(
        "The printed weights are not accurate to their digits: the even and the odd ones must each add up to 1/2, and "
        f"miss that by up to {gap:.5f}. Ours meet it, and are within {distance:.6f} of (3.12) integrated term by term "
        "from the paper's own covariance matrix.",
        lambda entry: entry.row[0] == "a" and distance < accuracy and abs(float(entry.printed) - entry.ours) <= gap,
    )


def last_digit_explanation() -> Explanation:
    """In Example 2 only the totals of the two upper levels break the order, so the maximum scales them to 15 each."""
    counts = cr.datasets.aids_trial().to_numpy()
    exact = 2 * float(np.sum(counts * np.log(counts * np.array([[1], [15 / 16], [15 / 14]]) / counts.mean(axis=0))))
    return Explanation(
        f"The last printed digit is off. The maximum has a closed form here, which gives {exact:.9f}.",
        lambda entry: (
            entry.row == "T₀₁" and math.isclose(entry.ours, exact) and abs(float(entry.printed) - exact) < 1e-6
        ),
    )


def tables(quick: bool) -> Iterator[Table]:
    for number, printed, result, totals, between_levels in [
        (1, MICE, mice_test("incidence"), [33, 46, 56, 82, 96, 99], [[1]]),
        (2, TRIAL, trial_test(), [19, 34, 45], [[1, -0.5], [-0.5, 1]]),
    ]:
        covariance = np.kron(np.array(between_levels), np.minimum.outer(totals, totals)).astype(float)
        explanations = [
            weights_explanation(printed, result, covariance, 1e-3 if quick else 1e-5),
            *pvalue_explanations(printed, result),
        ]
        explanations.append(subsurvival_explanation() if printed is MICE else last_digit_explanation())
        data = "the mice, other causes below cancer" if printed is MICE else "the AIDS trial"
        caption = f"`ordered_lr_test` on {data}, for the stated ordering of incidences. Nothing is simulated."
        entries = list(entries_of(printed, result).values())
        yield Table(f"El Barmi, Kochar and Tsimikas, Example {number}", caption, "Quantity", entries, explanations)


def subsurvival_explanation() -> Explanation:
    other = entries_of(MICE, mice_test("subsurvival"))
    return Explanation(
        'The printed value belongs to another hypothesis: `ordering="subsurvival"` reproduces it.',
        lambda entry: other[entry.row].agrees,
    )


def pvalue_explanations(printed: dict[str, Any], result: Any) -> list[Explanation]:
    for_order, against = (float(text) for text in printed["statistics"])
    own_for, own_against = mixture_tail(for_order, printed["weights"][::-1]), mixture_tail(against, printed["weights"])
    ours_against = result.against_order
    direct = mixture_tail(ours_against.statistic, result.weights) if ours_against.statistic > 0 else 1.0
    return [
        Explanation(
            f"The difference is inherited: (3.14) with the printed statistic and weights gives {own_for:.6f}.",
            lambda entry: entry.row == "p-value of T₀₁" and Entry("", "", entry.printed, own_for).agrees,
        ),
        Explanation(
            f"The printed value contradicts the paper itself: (3.15) with the printed statistic and weights gives "
            f"{own_against:.4f}. With our statistic and weights it gives our value.",
            lambda entry: (
                entry.row == "p-value of T₁₂"
                and abs(float(entry.printed) - own_against) > 0.01
                and math.isclose(direct, entry.ours)
            ),
        ),
    ]


def errata(quick: bool) -> Iterator[Erratum]:
    stated, other, trial = mice_test("incidence"), mice_test("subsurvival"), trial_test()
    smaller, larger = stated.counts.cumsum(axis=1).to_numpy(dtype=int).tolist()
    yield Erratum(
        "Example 1",
        "The estimates and statistics are those for ordered sub-survival functions, not for the stated hypothesis.",
        f"The cumulative counts {smaller} and {larger} already obey the order, so T₁₂ = 0 and T₀₁ = "
        f"{stated.for_order.statistic:.4f}. The sub-survival ordering gives {other.for_order.statistic:.5f} and "
        f"{other.against_order.statistic:.5f}; 12.6247 and 0.3397 are printed.",
        bool(np.all(np.less_equal(smaller, larger))) and abs(other.for_order.statistic - 12.6247) < 1e-4,
    )
    weights = np.array(MICE["weights"], dtype=float)
    yield Erratum(
        "Example 1",
        "The weights a₃ and a₄ are wrong.",
        f"The even weights add up to {weights[::2].sum():.4f} and the odd ones to {weights[1::2].sum():.4f}, where "
        f"each sum must be 1/2. We get a₃ = {stated.weights[3]:.5f} and a₄ = {stated.weights[4]:.5f}.",
        parity_gap(MICE["weights"]) > 0.005 and parity_gap(stated.weights) < 1e-6,
    )
    for number, printed in enumerate([MICE, TRIAL], 1):
        own = mixture_tail(float(printed["statistics"][1]), printed["weights"])
        yield Erratum(
            f"Example {number}",
            f"The p-value {printed['pvalues'][1]} of T₁₂ does not follow from the example's own numbers.",
            f"(3.15) with the printed statistic and weights gives {own:.4f}.",
            abs(own - float(printed["pvalues"][1])) > 0.01,
        )
    early, both = np.cumsum(stated.counts.sum().to_numpy())[:2] / 99
    yield Erratum(
        "(3.12) and (D.2)",
        "The Schur complement has R⁻¹(π) in the middle, where R(π) belongs.",
        f"In Example 1, the second constraint given the first has the variance 13/99 = {both - early:.4f}, the share "
        f"of failures in the second period. The printed formula gives {both - early**3:.4f}.",
        math.isclose(both - early, 13 / 99) and not math.isclose(both - early**3, 13 / 99),
    )
    bound = mixture_tail(trial.for_order.statistic, [0, 0, 0.5, 0.5])
    yield Erratum(
        "After (3.17)",
        "For more than two causes, (3.16) is a bound only with (r − 1)k in place of k.",
        f"In Example 2, with k = 3, it gives {bound:.4f}, below the p-value {trial.for_order.pvalue:.4f}.",
        bound < trial.for_order.pvalue,
    )
    sparse = cr.ordered_lr_test(np.array([[3, 1], [0, 4]]))
    filled = sparse.restricted.iloc[1, 0]
    yield Erratum(
        "Appendix A",
        "The form p̂/(1 + y) of the solution leaves an empty cell empty, but the maximum may need mass there.",
        "For the counts (3, 1) and (0, 4), an empty cell would force the 3 failures above it to have probability 0, "
        f"and the likelihood with them. The maximum gives it {filled:.4f}, and T₀₁ = {sparse.for_order.statistic:.5f}.",
        math.isclose(filled, 3 / 16, rel_tol=1e-6),
    )
