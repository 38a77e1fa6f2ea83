"""Sampling errors of incidence under an order.

Equation and section numbers are those of El Barmi, Kochar, Mukerjee and Samaniego (2002). A risk table here holds the
causes in order, smallest first, and in its last row all other causes.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from crstats._types import Floats
from crstats.core._aalen_johansen import failure_weights, incidence_curves
from crstats.core._row_influence import IncidenceRows
from crstats.core._steps import past_end, step_values, steps_until
from crstats.core._sums import quotient, sums_before
from crstats.data._risk_table import RiskTable


def tighten(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """(2.13): a lower limit also holds for all larger causes, and an upper limit for all smaller ones."""
    return np.fmax.accumulate(low, axis=0), np.fmin.accumulate(high[::-1], axis=0)[::-1]


def incidence_covariance(table: RiskTable, times: Floats) -> Floats:
    """(3.4) to (3.6) with multinomial ties, which without censoring is (2.5): cause × time × cause × time.

    The error of F_j(t) is M_j(t) − F_j(t) R(t), where M_j and R have independent increments.
    """
    if table.rows is not None:
        return _sandwich_covariance(IncidenceRows(table, table.rows), times)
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


def _sandwich_covariance(influence: IncidenceRows, times: Floats) -> Floats:
    time = influence.table.time
    known = np.where(past_end(times, time[-1]), np.nan, 1.0)
    return influence.covariance(steps_until(time, times) - 1)[:-1, :, :-1] * known * known[:, None, None]


def bias_and_mse(table: RiskTable, times: Floats, difference: Floats) -> tuple[Floats, Floats, Floats]:
    """§2.5 for both causes: their bias, and mean squared errors with and without the order, at F₂ − F₁ = difference."""
    mean_variance, gap_variance, covariance = _mean_and_gap(table, times)
    spread, sign = np.sqrt(gap_variance), np.array([[-1.0], [1.0]])
    # Far inside the order nothing is pooled; the bound keeps the squares finite.
    violation = np.maximum(quotient(-difference / 2, spread), -40.0)
    pooled, density = special.ndtr(violation), np.exp(-(violation**2) / 2) / math.sqrt(2 * math.pi)
    unrestricted = mean_variance + gap_variance + 2 * sign * covariance
    gain = gap_variance * ((violation**2 - 1) * pooled + violation * density) - 2 * sign * covariance * pooled
    return sign * spread * (density + violation * pooled), unrestricted + gain, unrestricted


def _mean_and_gap(table: RiskTable, times: Floats) -> tuple[Floats, Floats, Floats | float]:
    """The variances of (F̂₁ + F̂₂)/2 and (F̂₂ − F̂₁)/2, and their covariance, which is 0 if the causes are alike."""
    if table.rows is not None:
        influence = IncidenceRows(table, table.rows)
        first, second = influence.variance(np.arange(len(table.time)))[:2]
        gap = influence.variance_of(np.array([-0.5, 0.5, 0.0]))
        moments = np.array([(first + second) / 2 - gap, gap, (second - first) / 4])
        mean, gap, covariance = step_values(table.time, moments, times, end=table.time[-1])
        return mean, np.where(np.isnan(mean), np.nan, gap), covariance
    compared = table.failures[:2].sum(axis=0)
    merged = replace(table, failures=np.stack([compared, table.all_failures - compared]))
    # §3.2 prints the factor 1/2, which does not reduce to F/4 without censoring.
    gap = step_values(table.time, _difference_variance(table, compared), times, end=table.time[-1]) / 4
    return incidence_curves(merged, "greenwood")[0].at(times)[1] / 4, gap, 0.0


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


def clearest_violation(table: RiskTable, level: float = 1.0) -> Violation | None:
    """Where a smaller cause's estimate exceeds a larger one's by the most standard errors, if anywhere.

    The p-value allows for the search over pairs (Bonferroni) and over times (Miller and Siegmund, 1982). With
    weights or clusters, a pair whose p-value is below ``level`` is judged again with its sandwich, where larger.
    """
    incidence = table.incidence[:-1]
    reversed_at = np.flatnonzero((incidence[:-1] > incidence[1:]).any(axis=0))
    if not len(reversed_at):
        return None
    variances = np.array([_difference_variance(table, failures) for failures in table.failures[:-1]])
    weights, n_pairs = failure_weights(table), math.comb(len(incidence), 2)
    influence = None if table.rows is None else IncidenceRows(table, table.rows)

    def judge(smaller: int, larger: int, rows: IncidenceRows | None) -> Violation:
        # Under equality each cause has half of the pair's failures, however heavy its own are.
        clock = (variances[smaller] + variances[larger]) * weights[[smaller, larger]].mean()
        variance = clock[reversed_at]
        if rows is not None:
            contrast = np.eye(len(table.failures))[smaller] - np.eye(len(table.failures))[larger]
            variance = np.maximum(variance, rows.variance_of(contrast)[reversed_at])
        scores = quotient(estimates[smaller] - estimates[larger], np.sqrt(variance))
        score, time = float(scores.max()), float(table.time[reversed_at[scores.argmax()]])
        if score <= 0:
            return Violation(smaller, larger, time, score, 1.0)
        z = score if rows is None else min(score, -special.ndtri(rows.units.law.upper_tail(score)))
        span = math.log(clock[-1] / clock[clock > 0][0])
        tail = special.ndtr(-z) + span * z * math.exp(-(z**2) / 2) / math.sqrt(8 * math.pi)
        return Violation(smaller, larger, time, score, min(1.0, n_pairs * float(tail)))

    estimates = incidence[:, reversed_at]
    found = [judge(*pair, None) for pair in itertools.combinations(range(len(incidence)), 2)]
    if influence is not None:
        found = [judge(each.smaller, each.larger, influence) if each.pvalue < level else each for each in found]
        return min(found, key=lambda each: (each.pvalue, -each.std_errors))
    return max(found, key=lambda each: (each.std_errors, each.smaller))
