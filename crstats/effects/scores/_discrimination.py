"""How well risks order subjects: the time-dependent AUC and the concordance, each with every row's derivative.

Risks from different folds of a cross-validation come from different fits, whose levels move against the outcomes held
out. So only pairs within a fold count. Each weighs one over its fold's mass: a fold's sums then grow in proportion to
its size, which keeps the sandwich right even when the fold is a single cluster.
"""

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._sums import sums_before, sums_by, sums_from
from crstats.effects.scores._weighting import Outcome


def by_level(outcome: Outcome, risk: Floats) -> tuple[Floats, Integers, Floats, Floats]:
    """The distinct risks, each row's rank among them, and the weighted masses of cases and controls at each."""
    levels, rank = np.unique(risk, return_inverse=True)
    masses = np.array([np.bincount(rank, outcome.weighted_mass * which) for which in (outcome.case, ~outcome.case)])
    return levels, rank, masses[0], masses[1]


def _by_fold_and_level(outcome: Outcome, risk: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """As `by_level`, with the levels of one fold after those of another, and each level's fold in place of its risk."""
    levels, rank, cases, controls = by_level(outcome, risk)
    if outcome.folds is None:
        return np.zeros(len(levels), dtype=np.intp), rank, cases, controls
    keys, rank, cases, controls = by_level(outcome, (outcome.folds * len(levels) + rank).astype(float))
    return keys.astype(np.intp) // len(levels), rank, cases, controls


def auc(outcome: Outcome, risk: Floats) -> tuple[float, Floats]:
    """Controls are all who have not failed from the cause by the time, those with a competing failure included."""
    fold, rank, cases, controls = _by_fold_and_level(outcome, risk)
    n_cases, n_controls, size = sums_by(fold, cases, 1), sums_by(fold, controls, 1), outcome.fold_mass
    outranked = np.cumsum(controls) - controls / 2 - sums_before(n_controls).take(fold)
    outranking = np.cumsum(n_cases).take(fold) - np.cumsum(cases) + cases / 2
    pairs = n_cases @ (n_controls / size)
    share = (1 / size / pairs).take(fold)
    value = float(np.clip(cases @ (outranked * share), 0, 1))
    as_case = (outranked - value * n_controls.take(fold)) * share
    as_control = (outranking - value * n_cases.take(fold)) * share
    derivatives = outcome.derivatives(np.where(outcome.case, as_case.take(rank), as_control.take(rank)))
    return value, derivatives - (np.bincount(fold, cases * as_case) / size).take(outcome.fold)


def roc(outcome: Outcome, risk: Floats) -> tuple[Floats, Floats, Floats]:
    """Thresholds, sensitivities and specificities. The area under the curve is the AUC.

    Over folds, the sensitivities are averaged at each specificity, where every fold has a threshold of its own.
    """
    if outcome.folds is None:
        levels, _, *masses = by_level(outcome, risk)
        true, false = sums_from(np.array(masses))
        return np.append(levels, np.inf), true / true[0], 1 - false / false[0]
    fold, _, cases, controls = _by_fold_and_level(outcome, risk)
    paths = []
    for own in np.split(np.arange(len(fold)), np.flatnonzero(np.diff(fold)) + 1):
        if (passed := sums_before(controls[own]))[-1] > 0:
            drops = cases[own] * passed[-1] / outcome.fold_mass[fold[own[0]]]
            paths.append((passed / passed[-1], drops, controls[own] == 0))
    grid = np.unique(np.concatenate([path[0] for path in paths]))
    sloping, upright = np.zeros((2, len(grid)))
    for specificity, drops, sheer in paths:
        sloping += np.interp(grid, specificity, sums_before(drops * ~sheer))
        upright += sums_by(np.searchsorted(grid, specificity[:-1]), drops * sheer, len(grid))
    fallen = (sloping + np.array([sums_before(upright)[:-1], np.cumsum(upright)])).T.ravel()
    corner = np.column_stack([np.ones(len(grid), dtype=bool), upright > 0]).ravel()
    return np.full(corner.sum(), np.nan), 1 - fallen[corner] / fallen[-1], grid.repeat(2)[corner]


def concordance(outcome: Outcome, risk: Floats) -> tuple[float, Floats]:
    """Wolbers et al. (2014). A case at T pairs with those still at risk after T, and with competing failures up to T.

    Every sum below has two lines: over the concordant pairs, and over all pairs.
    """
    rows, mass, weighted, fold = outcome.rows, outcome.mass, outcome.weighted_mass, outcome.fold
    rank, cases = np.unique(risk, return_inverse=True)[1], np.flatnonzero(outcome.case)
    rivals = np.flatnonzero((rows.status > 0) & (rows.time <= outcome.time) & ~outcome.case)
    # Within a time, competing failures come first, then the cases, then the censored.
    turn = 3 * np.cumsum(np.append(0, np.diff(rows.time) > 0)) + np.where(rows.status == 0, 2, outcome.case)
    span = int(turn.max()) + 1
    forwards, backwards, size = fold * span + turn, fold * span + (span - 1 - turn), outcome.fold_mass.take(fold)

    def paired(turns: Integers, ranks: Integers, among: Integers, masses: Floats, asked: Integers) -> Floats:
        return _pairs(turns[among], ranks[among], masses, fold[asked] * span, turns[asked], ranks[asked]) / size[asked]

    by_weight, direct = np.zeros((2, 2, len(rows)))
    by_weight[:, cases] = paired(forwards, rank, rivals, weighted[rivals], cases)
    by_weight[:, rivals] = paired(backwards, -rank, cases, weighted[cases], rivals)
    for curve in outcome.curves:
        later, steps = curve.members, curve.step_after(rows.time[cases])
        inverse = 1 / curve.survival.take(steps)
        partners = inverse * paired(backwards, rank, later, mass[later], cases)
        by_weight[:, cases] += partners
        direct[:, later] = paired(forwards, -rank, cases, weighted[cases] * inverse, later)
        direct[:, later] += [curve.through_weights(steps, weighted[cases] * line) for line in partners]
    concordant, pairs = by_weight[:, cases] @ weighted[cases]
    if pairs == 0:
        return np.nan, np.full(len(rows), np.nan)
    value = float(concordant / pairs)
    excess = by_weight[0] - value * by_weight[1]
    by_size = np.bincount(fold, excess * weighted * outcome.case).take(fold) / size
    return value, (outcome.derivatives(excess) + direct[0] - value * direct[1] - by_size) / pairs


def _pairs(
    turn: Integers, rank: Integers, mass: Floats, first_turn: Integers, asked_turn: Integers, asked_rank: Integers
) -> Floats:
    """For each asked row, the mass with a lower rank (half for a tie), and that of any rank, from its first turn up
    to its own.

    The points are split on each binary digit of their ranks, as in a wavelet matrix, which takes n log n time.
    """
    if not len(turn) or not len(asked_turn):
        return np.zeros((2, len(asked_turn)))
    order, lowest = np.argsort(turn, kind="stable"), min(rank.min(), asked_rank.min())
    rank, asked_rank, mass = rank.take(order) - lowest, asked_rank - lowest, mass.take(order)
    start, stop = np.searchsorted(turn.take(order), [first_turn, asked_turn])
    lower, everyone = np.zeros(len(asked_turn)), np.subtract(*sums_before(mass).take([stop, start]))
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
