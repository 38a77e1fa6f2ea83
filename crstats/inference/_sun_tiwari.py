"""Sun and Tiwari's (1995) V = ∫ (F₂ − F₁) dH, as given in §4 of the 2003 review."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from crstats._types import Floats
from crstats.core._row_influence import HazardRows
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.core._sums import quotient
from crstats.inference._pairs import survival_from
from crstats.inference._pvalues import effective_failures
from crstats.inference._sampled import unit_steps


@dataclass(frozen=True)
class SunTiwari:
    estimate: float
    std_error: float
    null_std_error: float
    degrees_of_freedom: float
    law: WaldLaw = NORMAL  # of few clusters

    def interval(self, confidence_level: float) -> tuple[float, float]:
        """Student's interval: with few failures, or a few heavy ones, the normal one covers too seldom."""
        student = special.stdtrit(self.degrees_of_freedom, (1 + confidence_level) / 2)
        margin = max(student, self.law.critical(confidence_level)) * self.std_error
        low, high = np.clip([self.estimate - margin, self.estimate + margin], -1, 1).tolist()
        return low, high


def sun_tiwari(
    at_risk: Floats, survival_before: Floats, failures: Floats, excess: Floats, all_failures: Floats, power: int = 2
) -> SunTiwari:
    """V = Σ S(t−)² (d₂ − d₁)/Y (11), with its standard error in general (13) and under the null hypothesis (14).

    The last term of (13) is misprinted: with B(t) = ∫ₜ^∞ S² d(Λ₂ − Λ₁) it is −4 ∫ B S d(Λ₂ − Λ₁)/G. Here (13) is
    estimated by the delta method for multinomial failures at each time, which also holds with ties.
    With ``power=1`` in place of the square, the sum is the gap in incidence F₂ − F₁.
    """
    step = survival_before**power / at_risk
    terms = step * excess
    later = np.cumsum(terms[::-1])[::-1] - terms  # B(t)
    # A failure from any cause lowers every later S(u−)² by twice its share of the survivors.
    knock_on = power * later / np.maximum(at_risk - all_failures, 1)
    null_variance = (step * step) @ failures
    square = null_variance - 2 * (knock_on @ terms) + (knock_on * knock_on) @ all_failures
    mean = terms - knock_on * all_failures
    variance = square - (mean / at_risk) @ mean
    std_error = math.sqrt(variance) if variance > 1e-12 * null_variance else math.nan
    return SunTiwari(float(terms.sum()), std_error, math.sqrt(null_variance), effective_failures(step, failures))


def sampled_sun_tiwari(influence: HazardRows, pair: Sequence[int], columns: slice, power: int = 2) -> SunTiwari:
    """The same over some columns of a table with weights or clusters, with survival counted from the first of them."""
    table = influence.table
    failed = (columns.start or 0) + np.flatnonzero(table.all_failures[columns] > 0)
    at_risk, all_failures = table.at_risk.take(failed), table.all_failures.take(failed)
    first, second = (table.failures[cause].take(failed) for cause in pair)
    weight = survival_from(at_risk, all_failures) ** power
    step = weight / at_risk
    terms = step * (second - first)
    knock_on = power * (np.cumsum(terms[::-1])[::-1] - terms) * quotient(at_risk, at_risk - all_failures)
    slopes = np.zeros(table.failures.shape)
    for cause, slope in enumerate(slopes):
        slope[failed] = ((cause == pair[1]) - (cause == pair[0])) * weight - knock_on
    variance = float(np.square(influence.units.totals(influence.through_increments(slopes))).sum())
    compared = np.flatnonzero(first + second > 0)
    units = unit_steps(table, pair, table.time.take(failed.take(compared)), step.take(compared))
    return SunTiwari(
        float(terms.sum()),
        math.sqrt(variance) if variance > 1e-12 * units.squares.sum() else math.nan,
        math.sqrt(units.divisor),
        replace(units, cluster=None).n_effective,
        NORMAL if units.cluster is None else WaldLaw(units.n_effective),
    )
