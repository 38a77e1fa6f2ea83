"""The tests of causes with weights or clusters: their failures by unit, the choice of a law, and its caveats."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from crstats._blocks import by_blocks
from crstats._errors import plural, warn
from crstats._types import Floats, Integers, Seed
from crstats.core._few_clusters import FEW_CLUSTERS
from crstats.core._sandwich import unit_codes
from crstats.data._risk_table import RiskTable
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.inference._pvalues import FEWEST_FOR_LIMIT, MOST_FAILURES_TO_RESAMPLE, PValue, inexact_method
from crstats.nulls._shared_flips import SharedSteps
from crstats.nulls._unit_flips import Draws, Statistic, UnitSteps

_CLUSTERS_FOR_LIMIT = 500
_NOTABLE_FLOOR = 0.001


@dataclass(frozen=True)
class SimulatedPValue(PValue):
    """With the fields of `CauseTest` that say how the draws were made."""

    _grid: int = 0
    _exhaustive: bool = False


def unit_steps(
    table: RiskTable, causes: Sequence[int], time: Floats, step: Floats, *, signed: bool = True
) -> UnitSteps:
    """A surveyed table's failures from these causes over these times, where a mass of 1 moves by ``step``.

    If ``signed``, the two causes move one path, the second upwards. Otherwise each cause has its own.
    """
    rows = table.rows
    assert rows is not None
    place, sign = np.full(len(table.failures) + 1, -1, dtype=np.int16), np.ones(len(table.failures) + 1)
    place[np.sort(causes) + 1], sign[causes[0] + 1] = np.arange(len(causes)), -1.0 if signed else 1.0
    begin, end = np.searchsorted(rows.time, time[0]), np.searchsorted(rows.time, time[-1], side="right")
    used = np.flatnonzero(reduce(np.logical_or, (rows.status[begin:end] == int(at) + 1 for at in causes)))
    used += begin
    column = _columns_of(rows.time, used, time)
    if not step.all():
        weighty = step.take(column) != 0
        used, column = used[weighty], column[weighty]
    cause, move = np.empty(len(used), dtype=place.dtype), np.empty(len(used))

    def fill(at: slice) -> None:
        status = rows.status.take(used[at]).astype(np.intp)
        cause[at] = place.take(status)
        np.multiply(step.take(column[at]), sign.take(status), out=move[at])
        if rows.weight is not None:
            move[at] *= rows.weight.take(used[at])

    by_blocks(fill, len(used))
    cluster = None
    if rows.cluster is not None:
        codes = rows.cluster.take(used).astype(np.intp)
        cluster = (np.cumsum(np.bincount(codes) > 0) - 1).take(codes)
    counts = np.broadcast_to(1.0, len(used)) if rows.counts is None else rows.counts.take(used)
    fields = move, counts, column, len(time), cause, 1 if signed else len(causes), cluster
    if rows.sharing is None or rows.piece is None:
        return UnitSteps(*fields)
    pieces, of_row, unit_of = np.flatnonzero((rows.piece >= 0).take(used)), unit_codes(rows), rows.sharing.place
    piece = rows.piece.take(used.take(pieces))
    by_blocks(lambda at: np.copyto(used[at], unit_of.take(of_row.take(used[at]))), len(used))  # from rows to units
    return SharedSteps(*fields, rows.sharing, used, pieces, piece)


def _columns_of(ordered: Floats, used: Integers, time: Floats) -> Integers:
    """The places of some sorted times among some distinct ones. Counting beats searching, if each of those occurs."""
    column = np.zeros(len(used), dtype=np.intp)

    def mark_new_times(at: slice) -> None:
        times = ordered.take(used[at.start : at.stop + 1])
        column[1:][at] = times[1:] != times[:-1]

    by_blocks(mark_new_times, len(used) - 1)
    np.cumsum(column, out=column)
    return column if len(column) and column[-1] == len(time) - 1 else np.searchsorted(time, ordered.take(used))


def sampled_method(units: UnitSteps, method: str) -> str:
    """The method that was asked for, or what "auto" takes."""
    if method != "auto":
        return method
    if units.cluster is None:
        return inexact_method(units.counts, lambda: units.n_effective < _fewest_subjects(units))
    large = units.counts.sum() > MOST_FAILURES_TO_RESAMPLE and units.n_effective >= _CLUSTERS_FOR_LIMIT
    return "asymptotic" if large else "resample"


def draw_null(units: UnitSteps, statistic: Statistic, method: str, n_resamples: int, rng: Seed) -> Draws:
    """Flips, or draws of their Gaussian limit."""
    return (units.flip if method == "resample" else units.draw_normal)(statistic, n_resamples, rng)


def simulated_pvalue(draws: Draws, method: str, stretch: float = 1.0) -> PValue:
    """The law is widened by the factor ``stretch``."""
    found = PValue.from_resamples(draws.observed / stretch, draws.values)
    error = 0.0 if draws.exhaustive else found.monte_carlo_error
    return SimulatedPValue(found.pvalue, method, found.n_resamples, error, draws.grid, draws.exhaustive)


def smallest_pvalue(units: UnitSteps, alternative: str) -> float:
    """The chance of the observed signs, and for a two-sided test of their mirror image."""
    return min(0.5 ** (units.n_units - (alternative == "two-sided")), 1.0)


def is_too_few(units: UnitSteps) -> bool:
    if units.cluster is None:
        return round(units.n_effective) < _fewest_subjects(units)
    # Chance alone makes equal clusters count as fewer, so their effective number has the lower bar.
    return units.n_units < FEW_CLUSTERS or round(units.n_effective) < FEWEST_FOR_LIMIT


def sampled_notes(units: UnitSteps, method: str, alternative: str, *, weighted: bool) -> tuple[str, ...]:
    """The caveats of few units. ``weighted`` says that there are sampling weights, which can depend on the cause."""
    clustered, floor = units.cluster is not None, smallest_pvalue(units, alternative)
    count, effective = plural(units.n_units, "cluster" if clustered else "failure"), round(units.n_effective)
    count += " with a compared failure" * clustered + " of known cause" * (shared := isinstance(units, SharedSteps))
    notes = []
    if floor > (_NOTABLE_FLOOR if clustered else CUSTOMARY_LEVEL):
        notes.append(
            f"With {count}, no valid p-value can be below {floor:.3g}, however large the difference"
            + (", so the test cannot reject at the 5% level." if floor > CUSTOMARY_LEVEL else ".")
        )
    if is_too_few(units) and (
        method == "asymptotic" or (floor <= CUSTOMARY_LEVEL and (clustered or weighted or shared))
    ):
        if effective < units.n_units:
            count += f", which with their unequal {'sizes' if clustered else 'weights'} count as about {effective}"
        if method == "asymptotic":
            doubt = 'may be far off. Use method="resample".'
        elif clustered:
            doubt = "can be too small if one cause varies much more between clusters than another."
        else:
            doubt = "can be too small" + (" if the weights differ between the causes." if not shared else ".")
        fewest = FEW_CLUSTERS if clustered else _fewest_subjects(units)
        notes.append(f"The p-value rests on {count}. With fewer than {fewest} it {doubt}")
    return tuple(map(warn, notes))


def _fewest_subjects(units: UnitSteps) -> int:
    return FEWEST_FOR_LIMIT * max(units.n_lines, 2) // 2
