"""The variance of a stratum's baseline at all times at once, were the coefficients known.

With ε = dΛ/S⁽⁰⁾, row i has the influence a_i(t) = level + risk × C(t) + slope × D(t) + present × K(t). C sums ε, D sums
g ε, and K is the like sum for the curve that all rows at risk have in their derivative of log g. D and K belong to the
row's censoring group. The four multipliers change only when the row enters and when it leaves.
"""

from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._carried_rows import CarriedRows
from crstats.core._risk_sets import counted
from crstats.core._sandwich import quadratic_form, running_products
from crstats.core._sums import sums_before, sums_by
from crstats.regression.fine_gray._solution import Solution

_MOST_JOINT_GROUPS = 3  # the work grows with the cube of their number


class _Moves(NamedTuple):
    """Of one censoring group's rows: the columns at which they enter and leave, and the multipliers' steps there."""

    members: Integers | slice
    entry: Integers
    exit: Integers
    at_entry: list[Floats]
    at_exit: list[Floats]
    factors: list[Floats | float]


def baseline_variance(solution: Solution, stratum: int) -> Floats | None:
    """For covariates that are constant in time. None if clusters cut across too many censoring groups for this."""
    sets, units = solution.risk_sets, solution.independent
    slots = slice(*sets.strata[stratum : stratum + 2])
    groups = [group for group in sets.carried if group.span.start <= slots.start < group.span.stop]
    moves, n_slots = (_moves(solution, stratum, group) for group in groups), slots.stop - slots.start
    if solution.rows_are_units:
        return sum((_of_rows(each, units.lever[each.members] ** 2, n_slots) for each in moves), np.zeros(n_slots))
    present = [np.bincount(units.code[group.censoring.members], minlength=units.size) > 0 for group in groups]
    if np.sum(present, axis=0).max() == 1:
        return sum((_of_units(solution, [each], n_slots) for each in moves), np.zeros(n_slots))
    return _of_units(solution, list(moves), n_slots) if len(groups) <= _MOST_JOINT_GROUPS else None


def _moves(solution: Solution, stratum: int, group: CarriedRows) -> _Moves:
    fitted, sets, curve, risk = solution.fitted, solution.risk_sets, group.censoring, solution.row_risks
    (low, high), (first_row, after) = sets.strata[stratum : stratum + 2], sets.row_strata[stratum : stratum + 2]
    within, time = slice(low - group.span.start, high - group.span.start), sets.time[low:high]
    step, columns = (fitted.hazard / fitted.total)[low:high], group.slot_column[within]
    spent, carried = sums_before(step), sums_before(group.chance[within] * step)  # C and D

    # Through the weights of the stratum's carried rows, whose sums up to each column of g are P₁ and P₂.
    own = slice(*np.searchsorted(group.members, [first_row, after]))
    staying = counted(group, risk.take(group.members) * group.inverse_chance)[own]
    shared, level_at_entry, level_at_exit = curve.phases()
    both = staying, staying * shared.take(group.row_column[own])
    so_far = [np.bincount(group.first_slot[own] - low, each, high - low).cumsum() for each in both]
    drift = sums_before(np.diff(carried) * (so_far[0] * shared.take(columns) - so_far[1]))  # K
    sums = [sums_before(sums_by(group.row_column[own], each, len(curve.grid))) for each in both]
    slots_before = np.append(0, np.bincount(columns, minlength=len(curve.grid)).cumsum())

    inside = np.zeros(len(risk))
    inside[first_row:after] = risk[first_row:after]
    inside = inside[curve.members]

    def switch(column: Integers, slot: Integers, level: Floats, sign: float) -> list[Floats]:
        """The steps for a row that enters (+1) or leaves (−1), which are worth nothing until that time."""
        slope, reached = -level * sums[0].take(column) - sign * sums[1].take(column), slots_before.take(column)
        level = sign * (drift.take(reached) + inside * spent.take(slot)) - slope * carried.take(reached)
        return [level, -sign * inside, slope, np.full(len(slope), -sign)]

    rows, zero = curve.rows, np.zeros(len(inside), dtype=np.intp)
    start = zero if rows.entry is None else np.searchsorted(time, rows.entry, side="right")
    stop = np.searchsorted(time, rows.time, side="right")
    at_entry = switch(zero if curve.first is None else curve.first, start, level_at_entry, 1.0)
    at_exit = switch(curve.stop, stop, level_at_exit, -1.0)

    # A row's own failure, or its own share of the risk sets into which it is carried.
    level, slope = np.zeros((2, len(risk)))
    failed = slice(*np.searchsorted(sets.failed, [first_row, after]))
    level[sets.failed[failed]] = 1 / fitted.total.take(sets.slot[failed])
    weight = risk.take(group.members[own]) * group.inverse_chance[own]
    level[group.members[own]], slope[group.members[own]] = weight * carried.take(group.first_slot[own] - low), -weight
    at_exit[0] += level[curve.members]
    at_exit[2] += slope[curve.members]
    factors: list[Floats | float] = [1.0, spent[1:], carried[1:], drift[1:]]
    return _Moves(curve.members, np.maximum(start - 1, 0), np.maximum(stop - 1, 0), at_entry, at_exit, factors)


def _of_rows(moves: _Moves, squares: Floats, n_slots: int) -> Floats:
    """Where each row is a unit of its own, its multipliers are known without a sort."""
    before, late = moves.at_entry, moves.entry.any()
    after = [first + second for first, second in zip(before, moves.at_exit, strict=True)]
    products = np.empty((4, 4, n_slots))
    for j, k in zip(*np.tril_indices(4), strict=True):
        # Summed from the right, what is still at risk keeps its digits as it dwindles.
        present = squares * before[j] * before[k]
        leaving = np.bincount(moves.exit, present, n_slots) - (
            np.bincount(moves.entry, present, n_slots) if late else 0
        )
        products[j, k] = np.append(leaving[:0:-1].cumsum()[::-1], 0.0)
        if {j, k} <= {0, 2}:
            products[j, k] += np.bincount(moves.exit, squares * after[j] * after[k], n_slots).cumsum()
    return quadratic_form(moves.factors, products)


def _of_units(solution: Solution, groups: list[_Moves], n_slots: int) -> Floats:
    units, columns, steps, codes = solution.independent, [], [], []
    for at, moves in enumerate(groups):
        code, lever = units.code[moves.members], units.lever[moves.members]
        for column, own in ((moves.entry, moves.at_entry), (moves.exit, moves.at_exit)):
            unit, own = code, [lever * line for line in own]
            if not column.any():  # all at once, so one event per unit will do
                unit, column = np.arange(units.size), np.zeros(units.size, dtype=np.intp)
                own = [sums_by(code, line, units.size) for line in own]
            none = [np.zeros(len(unit))] * 2
            steps.append([*own[:2], *none * at, *own[2:], *none * (len(groups) - at - 1)])
            columns.append(column)
            codes.append(unit)
    lines = [np.concatenate(parts) for parts in zip(*steps, strict=True)]
    factors = [*groups[0].factors[:2], *(factor for moves in groups for factor in moves.factors[2:])]
    return quadratic_form(factors, running_products(np.concatenate(codes), np.concatenate(columns), lines, n_slots))
