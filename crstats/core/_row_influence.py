"""How each row's mass moves the hazards and incidences of a risk table: forwards for bands, backwards for variances.

The hazard's increment h_l = d_l/Y moves by (δd_l − h_l δY)/Y, and with h = Σ h_l

    δF_j(t) = Σ_{u≤t} [S(u−) δh_j(u) − (F_j(t) − F_j(u)) δh(u)/(1 − h(u))].
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crstats._blocks import by_blocks
from crstats._cached import cached_property
from crstats._progress import progress
from crstats._types import Floats, Integers
from crstats.core._influence import Sampler
from crstats.core._sandwich import ROUNDING, Timeline, Units
from crstats.core._sums import accumulate, quotient, sums_before, sums_from
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows

_NUMBERS_PER_BLOCK = 1 << 21
_MOST_COLUMNS_ONE_BY_ONE = 6


class Term(NamedTuple):
    """Σ_{u≤t} slopes(u)′ δh(u). A row adds `expected` at its entry, and −expected(t) until that becomes `leaving`."""

    expected: Floats  # before each column, and after the last
    leaving: Floats  # by row


class Events(NamedTuple):
    """The arguments of `running_products`, and the factors of `quadratic_form`."""

    unit: Integers
    column: Integers
    steps: list[Floats]
    factors: list[Floats | float]


@dataclass(frozen=True)
class HazardRows:
    """The influence on a table's cumulative hazards. ``rows`` are those from which it was built, weighted or not."""

    table: RiskTable
    rows: Rows

    @cached_property
    def units(self) -> Units:
        return Units.of(self.rows)

    @cached_property
    def exit(self) -> Integers:
        """Each row's last column at risk."""
        if len(self.rows) == len(self.table.time):
            return np.arange(len(self.rows))
        column = np.zeros(len(self.rows), dtype=np.intp)
        np.not_equal(self.rows.time[1:], self.rows.time[:-1], out=column[1:])
        return np.cumsum(column, out=column)

    @cached_property
    def entry(self) -> Integers | None:
        """Each row's first column at risk."""
        return None if self.rows.entry is None else np.searchsorted(self.table.time, self.rows.entry, side="right")

    @cached_property
    def increments(self) -> Floats:
        return self.table.failures / self.table.at_risk

    @cached_property
    def curves(self) -> Floats:
        return self.increments.cumsum(axis=1)

    def through_increments(self, slopes: Floats) -> Floats:
        """Each row's derivative of a quantity with these derivatives in the increments, causes × times."""
        expected, derivatives = self._term(slopes)
        return derivatives if self.entry is None else derivatives + expected.take(self.entry)

    def derivatives(self, coefficients: Floats) -> Floats:
        """Each row's derivative of Σ coefficients × curves, both causes × times: a value, a contrast or an integral."""
        return self.through_increments(sums_from(coefficients)[:, :-1])

    def at(self, columns: Integers) -> Floats:
        """The derivatives of every curve at a few columns, as causes × columns × rows. Column −1 is the start."""
        found = np.zeros((len(self.increments), len(columns), len(self.rows)))
        for cause, (terms, factors) in enumerate(self._expansions(np.eye(len(found)))):
            for line, column in zip(found[cause], columns, strict=True):
                gone = np.searchsorted(self.exit, column, side="right")
                entry = None if self.entry is None else np.minimum(self.entry, column + 1)
                for (expected, leaving), factor in zip(terms, factors, strict=True):
                    scale = factor[column] if isinstance(factor, np.ndarray) else factor
                    line[:gone] += scale * leaving[:gone]
                    line[gone:] -= scale * expected[column + 1]
                    if entry is not None:
                        line += scale * expected.take(entry)
        return found

    def covariance(self, columns: Integers) -> Floats:
        """Of the curves at some columns, as causes × columns × causes × columns. Column −1 is the start."""
        if self.rows.sharing is not None:
            totals = self.units.totals(self.at(columns))
            return np.tensordot(totals, totals, (2, 2))
        stops, slot = np.unique(columns, return_inverse=True)
        curves = [self.events(each) for each in np.eye(len(self.increments))]
        unit, size = np.tile(self.drawn.units.code, 2), len(curves) * len(stops)
        order = np.argsort(unit, kind="stable")
        cell = (unit.astype(np.int64) * (len(stops) + 1) + np.searchsorted(stops, curves[0].column)).take(order)
        step, total = max(1, _NUMBERS_PER_BLOCK // size), np.zeros((size, size))
        with progress("Covariance", self.drawn.units.size) as advance:
            for first in range(0, self.drawn.units.size, step):
                shape = min(step, self.drawn.units.size - first), len(stops) + 1
                part = slice(*np.searchsorted(cell, np.multiply([first, first + step], shape[1])))
                cells, totals = cell[part] - first * shape[1], np.zeros((shape[0], len(curves), len(stops)))
                for cause, events in enumerate(curves):
                    for moves, factor in zip(events.steps, events.factors, strict=True):
                        sums = np.bincount(cells, moves.take(order[part]), shape[0] * shape[1]).reshape(shape)
                        scale = np.broadcast_to(factor, self.table.time.shape)[stops] * (stops >= 0)
                        totals[:, cause] += sums.cumsum(axis=1)[:, :-1] * scale
                total += totals.reshape(-1, size).T @ totals.reshape(-1, size)
                advance(shape[0])
        return total.reshape(2 * (len(curves), len(stops)))[:, slot][..., slot]

    def changes(self, multipliers: Floats) -> Floats:
        """How the curves move, size × causes × times, when each unit's mass moves by its multiplier, size × units."""
        return np.cumsum(self.increment_changes(multipliers), axis=-1)

    def increment_changes(self, multipliers: Floats) -> Floats:
        (n_causes, n_times), own = self.increments.shape, multipliers[:, : self.units.size].T
        exits, entries = self._scatters
        leaving = (exits @ own).T.reshape(len(multipliers), n_causes + 1, n_times)
        net = leaving.sum(axis=1) if entries is None else leaving.sum(axis=1) - (entries @ own).T[:, 1:]
        return (leaving[:, 1:] - self.increments * sums_from(net)[:, None, :-1]) / self.table.at_risk

    def events(self, coefficients: Floats) -> Events:
        """Of the curve Σ_j coefficients_j × curve_j. Those of several tables can be joined on a common grid.

        The last step is the mass at risk.
        """
        (terms, factors), lever = next(self._expansions([coefficients])), self.units.lever
        entry = np.zeros(len(self.rows), dtype=np.intp) if self.entry is None else self.entry
        steps = [np.concatenate([term.expected.take(entry) * lever, term.leaving * lever]) for term in terms]
        return Events(
            np.tile(self.units.code, 2),
            np.concatenate([entry, self.exit]),
            [*steps, np.concatenate([lever, -lever])],
            [*factors, _exposure(terms, factors)],
        )

    def variance(self, columns: Integers) -> Floats:
        """Unknown, so NaN, once a curve has moved if all rows lie in one cluster."""
        if self.units.lone:
            return np.where(self.curves.take(columns, axis=1) > 0, np.nan, 0.0)
        if self.rows.sharing is None or len(columns) > _MOST_COLUMNS_ONE_BY_ONE:
            return self._all_variances.take(columns, axis=1)
        if self.entry is None and self.rows.cluster is None and self.rows.subject is None:
            return self._variances_by_stretch(columns)
        derivatives = self.at(columns)
        variances = np.square(self.units.totals(derivatives)).sum(axis=-1)
        return np.where(
            variances > ROUNDING * np.square(derivatives * self.units.lever).sum(axis=-1) + 1e-28, variances, 0.0
        )

    def _variances_by_stretch(self, columns: Integers) -> Floats:
        """As in `at`, a row's derivative is a sum of its terms once it has left, and until then the same for all."""
        expansions = list(self._expansions(np.eye(len(self.table.failures))))
        stops, slot = np.unique(columns, return_inverse=True)
        lines = [*(terms[0].leaving for terms, _ in expansions), *(term.leaving for term in expansions[0][0][1:])]
        mix = np.zeros((len(expansions), len(stops), len(stops) + 1, len(lines) + 1))  # … × stretches × lines
        for cause, (terms, factors) in enumerate(expansions):
            for line, term, factor in zip([cause, *range(len(expansions), len(lines))], terms, factors, strict=True):
                for at, scale in enumerate(np.broadcast_to(factor, self.table.time.shape)[stops]):
                    mix[cause, at, : at + 1, line] = scale
                    mix[cause, at, at + 1 :, -1] -= scale * term.expected[stops[at] + 1]
        covariance = self.units.covariance_by_stretch(lines, np.searchsorted(self.exit, stops, side="right"))
        flat = mix.reshape(*mix.shape[:2], -1)
        variances, sizes = (flat @ covariance * flat).sum(axis=-1), np.square(flat) @ np.abs(np.diag(covariance))
        return np.where(variances > ROUNDING * sizes + 1e-28, variances, 0.0).take(slot, axis=1)

    def variance_of(self, coefficients: Floats) -> Floats:
        """Of the curve Σ_j coefficients_j × curve_j, at every time."""
        return next(self._variances([coefficients]))

    def sampler(self, columns: Integers) -> Sampler:
        drawn = self.drawn

        def draw(generator: np.random.Generator, size: int) -> Floats:
            return drawn.changes(generator.standard_normal((size, drawn.units.size))).take(columns, axis=-1)

        return Sampler(draw, max(self.increments.size, drawn.units.size))

    @cached_property
    def drawn(self) -> "HazardRows":
        """The same with its own units alone, numbered so that the order of the rows does not decide their draws."""
        rows, code = self.rows, self.units.code
        if rows.cluster is None:
            code = np.arange(len(rows))
            if len(rows) > len(self.table.time):
                rank = None if rows.sharing is None else rows.sharing.rank.take(self.units.code)
                lever = self.units.lever if rows.sharing is None else self.units.lever.astype(np.float32)
                keys = (rank, rows.status, lever, self.entry, self.exit)
                code[np.lexsort([key for key in keys if key is not None])] = code.copy()
            if rows.subject is not None or rows.sharing is not None:
                last = np.zeros(self.units.size, dtype=np.intp)
                np.maximum.at(last, self.units.code, code)
                code = last.take(self.units.code)
        numbers = np.cumsum(np.bincount(code) > 0)
        drawn = replace(self)
        vars(drawn).update(vars(self), units=self.units.renumbered(numbers.take(code) - 1, int(numbers[-1])))
        vars(drawn).pop("_scatters", None)
        return drawn

    @cached_property
    def _all_variances(self) -> Floats:
        variances, moving = np.zeros(self.increments.shape), np.flatnonzero(self.curves[:, -1])
        for cause, variance in zip(moving, self._variances(np.eye(len(variances))[moving]), strict=True):
            variances[cause] = variance
        return variances

    def _variances(self, combinations: Iterable[Floats]) -> Iterator[Floats]:
        if (sharing := self.rows.sharing) is None:
            return self._own_variances(combinations)
        # The shares add a few directions in which the units move the curves. Along those, swap the old for the new.
        if not len(lines := np.array(list(combinations))):
            return iter(())
        added = np.zeros((len(lines), len(self.table.time)))
        plain = replace(self)
        vars(plain).update(vars(self), units=self.units.plain)
        vars(plain).pop("_scatters", None)
        slopes = self.units.by_shares(self._cell, self.increments.size + len(self.table.time))[len(self.table.time) :]
        for whiten in np.array_split(sharing.whitening, 1 + len(sharing.whitening) * len(self.rows) // (1 << 20)):
            if len(whiten):
                own = lines @ plain.changes(sharing.spread(sharing.totals(whiten)))
                moved = (whiten @ sharing.covariance @ slopes.T).reshape(-1, *self.increments.shape)
                moved = lines @ np.cumsum(moved * self._per_failure, axis=-1)
                added += (moved * (moved + 2 * own)).sum(axis=0)
        variances = np.array(list(self._own_variances(lines))) + added
        return iter(np.where(variances > ROUNDING * np.abs(added).max(axis=1, keepdims=True), variances, 0.0))

    @cached_property
    def _per_failure(self) -> Floats:
        """What a curve gains from a failure that is moved to its cause from another."""
        return 1 / self.table.at_risk

    def _own_variances(self, combinations: Iterable[Floats]) -> Iterator[Floats]:
        """As from `events`, but what the curves share is summed once, and entries at the start are no events."""
        lever, code, column = self.units.lever, self.units.code, self.exit
        late = np.empty(0, dtype=np.intp) if self.entry is None else np.flatnonzero(self.entry)
        entry = late if self.entry is None else self.entry.take(late)

        def joined(entering: Any, leaving: Any) -> Any:
            return np.concatenate([entering, leaving]) if len(late) else leaving

        timeline = Timeline(joined(code[late], code), joined(entry, column), len(self.table.time))
        paths = {-1: timeline.path(joined(lever[late], -lever), closing=True)}
        shared: dict[tuple[int, int], Floats] = {}
        for terms, factors in self._expansions(combinations):
            for at, term in enumerate(terms):
                if at == 0 or at not in paths:
                    paths[at] = timeline.path(joined(term.expected[entry] * lever[late], term.leaving * lever))
            scales = dict(enumerate(factors)) | {-1: _exposure(terms, factors)}
            squares, crossed = np.zeros((2, len(self.table.time)))
            for j, k in ((j, k) for j in scales for k in scales if j <= k):
                if 0 in (j, k) or (j, k) not in shared:
                    shared[j, k] = timeline.product(paths[j], paths[k])
                total = squares if j == k else crossed
                total += scales[j] * scales[k] * shared[j, k]
            variance = squares + 2 * crossed
            # Until the curve's own term moves nothing is uncertain, though sums from the end leave rounding error.
            moved = shared[0, 0] > 0
            variance[: moved.argmax() if moved.any() else None] = 0.0
            variance[variance < ROUNDING * np.maximum.accumulate(squares, out=squares)] = 0.0
            yield variance

    @cached_property
    def _scatters(self) -> tuple:
        n_causes, n_times = self.increments.shape
        exits = self.units.scatter(self._cell, (n_causes + 1) * n_times)
        return exits, None if self.entry is None else self.units.plain.scatter(self.entry, n_times + 1)

    def _term(self, slopes: Floats) -> Term:
        """``slopes`` are the derivatives in the increments, causes × times."""
        padded = np.zeros((len(self.increments) + 1, len(self.table.time)))
        np.divide(slopes, self.table.at_risk, out=padded[1:])
        expected = sums_before(np.einsum("jt,jt->t", padded[1:], self.increments))
        after = expected[1:] if len(self.rows) == len(self.table.time) else expected[1:].take(self.exit)
        return Term(expected, padded.take(self._cell) - after)

    def _curve_term(self, coefficients: Floats | None, common: Floats | None) -> Term:
        """The `_term` of the slopes of Σ coefficients × curves in their own causes, plus ``common`` ones in all causes.

        It holds no array of causes × times.
        """
        table, expected = self.table, np.zeros(len(self.table.time) + 1)
        steps = expected[1:]
        if coefficients is not None:
            np.matmul(coefficients, table.failures, out=steps)
            steps *= self._per_failure
        if common is not None:
            common = common / table.at_risk
            steps += common * table.all_failures
        steps /= table.at_risk
        accumulate(steps)
        leaving, own = np.empty(len(self.rows)), self._per_failure
        column_of, by_status = self.exit, None if coefficients is None else np.append(0.0, coefficients)

        def fill(at: slice) -> None:
            column, status = column_of[at], self.rows.status[at]
            gain = 0.0 if common is None else common.take(column) * (status > 0)
            if by_status is not None:
                gain += own.take(column) * by_status.take(status)
            np.subtract(gain, expected[1:].take(column), out=leaving[at])

        by_blocks(fill, len(leaving))
        return Term(expected, leaving)

    @cached_property
    def _cell(self) -> Integers:
        return self.rows.status.astype(np.intp) * len(self.table.time) + self.exit

    def _expansions(self, combinations: Iterable[Floats]) -> Iterator[tuple[list[Term], list[Floats | float]]]:
        """Each Σ_j coefficients_j × curve_j has the error Σ_k factors_k(t) terms_k(t). Only the first term differs."""
        for coefficients in combinations:
            yield [self._curve_term(coefficients, None)], [1.0]


def _exposure(terms: list[Term], factors: list[Floats | float]) -> Floats:
    """The derivative of a row that has been at risk from the start, and still is."""
    exposure = np.zeros(len(terms[0].expected) - 1)
    for term, factor in zip(terms, factors, strict=True):
        exposure -= factor * term.expected[1:]
    return exposure


class IncidenceRows(HazardRows):
    """The same for the table's cumulative incidences. Survival is 1 less their sum."""

    @cached_property
    def curves(self) -> Floats:
        return self.table.incidence

    @cached_property
    def _per_failure(self) -> Floats:
        return self.table.survival_before / self.table.at_risk

    @cached_property
    def _inflation(self) -> Floats:
        return quotient(self.table.at_risk, self.table.at_risk - self.table.all_failures)

    def derivatives(self, coefficients: Floats) -> Floats:
        later, incidence = sums_from(coefficients)[:, :-1], self.table.incidence
        lost = sums_from((coefficients * incidence).sum(axis=0))[:-1] - (later * incidence).sum(axis=0)
        return self.through_increments(later * self.table.survival_before - lost * self._inflation)

    def changes(self, multipliers: Floats) -> Floats:
        errors, incidence = self.increment_changes(multipliers), self.table.incidence
        lost = errors.sum(axis=1, keepdims=True) * self._inflation
        return np.cumsum(errors * self.table.survival_before + incidence * lost, -1) - incidence * np.cumsum(lost, -1)

    def _expansions(self, combinations: Iterable[Floats]) -> Iterator[tuple[list[Term], list[Floats | float]]]:
        common = self._curve_term(None, self._inflation)
        for coefficients in combinations:
            curve = coefficients @ self.table.incidence
            yield [self._curve_term(coefficients, curve * self._inflation), common], [1.0, -curve]
