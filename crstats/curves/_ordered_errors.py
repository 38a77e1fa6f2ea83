"""Sampling errors of incidence under an order.

Equation and section numbers are those of El Barmi, Kochar, Mukerjee and Samaniego (2002). A risk table here holds the
causes in order, smallest first, and in its last row all other causes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from crstats._types import Floats
from crstats.core._aalen_johansen import incidence_curve
from crstats.core._steps import step_values
from crstats.core._sums import quotient, sums_before
from crstats.data._risk_table import RiskTable


def tighten(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """(2.13): a lower limit also holds for all larger causes, and an upper limit for all smaller ones."""
    return np.fmax.accumulate(low, axis=0), np.fmin.accumulate(high[::-1], axis=0)[::-1]


def incidence_covariance(table: RiskTable, times: Floats) -> Floats:
    """(3.4) to (3.6) with multinomial ties, which without censoring is (2.5): cause × time × cause × time.

    The error of F_j(t) is M_j(t) − F_j(t) R(t), where M_j and R have independent increments.
    """
    failures, incidence = table.failures[:-1], table.incidence[:-1]
    mass, survivors = table.survival_before / table.at_risk, table.at_risk - table.all_failures
    # A failure from cause l moves (M, R) by `common`, and M_l by `mass` besides.
    common = quotient(1.0, survivors) * np.vstack([incidence, np.ones(len(mass))])
    own = np.vstack([mass * failures, np.zeros(len(mass))])
    moved = own + common * table.all_failures

    stops, slot = np.unique(np.searchsorted(table.time, times, side="right"), return_inverse=True)
    pieces = []
    for part in map(slice, [0, *stops[:-1]], stops):
        squares = np.diag(own[:, part] @ mass[part]) + own[:, part] @ common[:, part].T
        squares += common[:, part] @ moved[:, part].T
        pieces.append(squares - (moved[:, part] / table.at_risk[part]) @ moved[:, part].T)
    shared = np.cumsum(pieces, axis=0)[np.minimum.outer(slot, slot)].transpose(2, 0, 3, 1)

    estimate = step_values(table.time, incidence, times, end=table.time[-1])
    half_done = shared[:-1] - estimate[:, :, None, None] * shared[-1]
    return half_done[:, :, :-1] - half_done[:, :, -1:] * estimate


def bias_and_mse(table: RiskTable, times: Floats, difference: Floats) -> tuple[Floats, Floats, Floats]:
    """§2.5: the bias of F₁*, its mean squared error and that of the unrestricted estimate, at F₂ − F₁ = difference."""
    compared = table.failures[:2].sum(axis=0)
    merged = replace(table, failures=np.stack([compared, table.all_failures - compared]))
    mean_variance = incidence_curve(merged, 0, "greenwood").at(times)[1] / 4
    # σ₂², the variance of (F̂₂ − F̂₁)/2. §3.2 prints the factor 1/2, which does not reduce to F/4 without censoring.
    gap_variance = step_values(table.time, _difference_variance(table, compared), times, end=table.time[-1]) / 4
    spread = np.sqrt(gap_variance)
    # Far inside the order nothing is pooled; the bound keeps the squares finite.
    violation = np.maximum(quotient(-difference / 2, spread), -40.0)
    pooled, density = special.ndtr(violation), np.exp(-(violation**2) / 2) / math.sqrt(2 * math.pi)
    unrestricted = mean_variance + gap_variance
    mse = unrestricted + gap_variance * ((violation**2 - 1) * pooled + violation * density)
    return -spread * (density + violation * pooled), mse, unrestricted


def _difference_variance(table: RiskTable, compared: Floats) -> Floats:
    """The variance of the difference of two equal incidences, given their failures together."""
    return sums_before(np.square(table.survival_before / table.at_risk) * compared)[1:]


@dataclass(frozen=True)
class Violation:
    smaller: int  # places in the order
    larger: int
    time: float
    std_errors: float
    pvalue: float


def clearest_violation(table: RiskTable) -> Violation | None:
    """Where a smaller cause's estimate exceeds a larger one's by the most standard errors, if anywhere.

    The p-value allows for the search over pairs (Bonferroni) and over times (Miller and Siegmund, 1982).
    """
    incidence = table.incidence[:-1]
    reversed_at = np.flatnonzero((incidence[:-1] > incidence[1:]).any(axis=0))
    if not len(reversed_at):
        return None
    variances = np.array([_difference_variance(table, failures) for failures in table.failures[:-1]])
    estimates, parts = incidence[:, reversed_at], variances[:, reversed_at]
    candidates = []
    for smaller in range(len(incidence) - 1):
        scores = quotient(estimates[smaller] - estimates[smaller + 1 :], np.sqrt(parts[smaller] + parts[smaller + 1 :]))
        row, column = divmod(int(scores.argmax()), len(reversed_at))
        candidates.append((float(scores[row, column]), smaller, smaller + 1 + row, reversed_at[column]))
    score, smaller, larger, column = max(candidates)

    clock = variances[smaller] + variances[larger]
    span = math.log(clock[-1] / clock[clock > 0][0])
    tail = special.ndtr(-score) + span * score * math.exp(-(score**2) / 2) / math.sqrt(8 * math.pi)
    pvalue = min(1.0, math.comb(len(incidence), 2) * float(tail))
    return Violation(smaller, larger, float(table.time[column]), score, pvalue)
