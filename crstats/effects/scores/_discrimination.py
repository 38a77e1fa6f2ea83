"""How well risks order subjects: the time-dependent AUC and the concordance, each with every row's derivative."""

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._sums import sums_before
from crstats.effects.scores._weighting import Outcome


def by_level(outcome: Outcome, risk: Floats) -> tuple[Floats, Integers, Floats, Floats]:
    """The distinct risks, each row's rank among them, and the weighted masses of cases and controls at each."""
    levels, rank = np.unique(risk, return_inverse=True)
    masses = np.array([np.bincount(rank, outcome.weighted_mass * which) for which in (outcome.case, ~outcome.case)])
    return levels, rank, masses[0], masses[1]


def auc(outcome: Outcome, risk: Floats) -> tuple[float, Floats]:
    """Controls are all who have not failed from the cause by the time, those with a competing failure included."""
    _, rank, cases, controls = by_level(outcome, risk)
    n_cases, n_controls = cases.sum(), controls.sum()
    outranked = (np.cumsum(controls) - controls / 2) / n_controls
    outranking = 1 - (np.cumsum(cases) - cases / 2) / n_cases
    value = float(cases @ outranked / n_cases)
    as_case, as_control = (outranked - value) / n_cases, (outranking - value) / n_controls
    return value, outcome.derivatives(np.where(outcome.case, as_case.take(rank), as_control.take(rank)))


def concordance(outcome: Outcome, risk: Floats) -> tuple[float, Floats]:
    """Wolbers et al. (2014). A case at T pairs with those still at risk after T, and with competing failures up to T.

    Every sum below has two lines: over the concordant pairs, and over all pairs.
    """
    rows, mass, weighted = outcome.rows, outcome.mass, outcome.weighted_mass
    rank, cases = np.unique(risk, return_inverse=True)[1], np.flatnonzero(outcome.case)
    rivals = np.flatnonzero((rows.status > 0) & (rows.time <= outcome.time) & ~outcome.case)
    # Within a time, competing failures come first, then the cases, then the censored.
    turn = 3 * np.cumsum(np.append(0, np.diff(rows.time) > 0)) + np.where(rows.status == 0, 2, outcome.case)
    by_weight, direct = np.zeros((2, 2, len(rows)))
    by_weight[:, cases] = _pairs(turn[rivals], rank[rivals], weighted[rivals], turn[cases], rank[cases])
    by_weight[:, rivals] = _pairs(-turn[cases], -rank[cases], weighted[cases], -turn[rivals], -rank[rivals])
    for curve in outcome.curves:
        later, steps = curve.members, curve.step_after(rows.time[cases])
        inverse = 1 / curve.survival.take(steps)
        partners = inverse * _pairs(-turn[later], rank[later], mass[later], -turn[cases], rank[cases])
        by_weight[:, cases] += partners
        direct[:, later] = _pairs(turn[cases], -rank[cases], weighted[cases] * inverse, turn[later], -rank[later])
        direct[:, later] += [curve.effects(steps, weighted[cases] * line) for line in partners]
    concordant, pairs = by_weight[:, cases] @ weighted[cases]
    if pairs == 0:
        return np.nan, np.full(len(rows), np.nan)
    value = float(concordant / pairs)
    return value, (outcome.derivatives(by_weight[0] - value * by_weight[1]) + direct[0] - value * direct[1]) / pairs


def _pairs(turn: Integers, rank: Integers, mass: Floats, asked_turn: Integers, asked_rank: Integers) -> Floats:
    """For each asked row, the mass with an earlier turn and a lower rank (half for a tie), and that of any rank.

    The points are split on each binary digit of their ranks, as in a wavelet matrix, which takes n log n time.
    """
    if not len(turn) or not len(asked_turn):
        return np.zeros((2, len(asked_turn)))
    order, lowest = np.argsort(turn, kind="stable"), min(rank.min(), asked_rank.min())
    rank, asked_rank, mass = rank.take(order) - lowest, asked_rank - lowest, mass.take(order)
    start, stop = np.zeros(len(asked_turn), dtype=np.intp), np.searchsorted(turn.take(order), asked_turn)
    lower, everyone = np.zeros(len(asked_turn)), sums_before(mass).take(stop)
    for digit in reversed(range(int(max(rank.max(), asked_rank.max())).bit_length())):
        low, asks_high = rank & (1 << digit) == 0, asked_rank & (1 << digit) > 0
        n_low, low_mass = np.append(0, np.cumsum(low)), sums_before(mass * low)
        lower += asks_high * (low_mass.take(stop) - low_mass.take(start))
        low_start, low_stop = n_low.take(start), n_low.take(stop)
        start = np.where(asks_high, n_low[-1] + start - low_start, low_start)
        stop = np.where(asks_high, n_low[-1] + stop - low_stop, low_stop)
        order = np.argsort(~low, kind="stable")
        rank, mass = rank.take(order), mass.take(order)
    tied = sums_before(mass)
    return np.array([lower + (tied.take(stop) - tied.take(start)) / 2, everyone])
