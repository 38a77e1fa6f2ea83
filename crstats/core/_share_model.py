"""Sharing the failures of unknown cause among the causes, by two logistic models among the failures.

The first gives the chance π that a cause is known. The second, of the known causes δ, gives the shares m and is fitted
with the weights (1 − π)/π. For any x in the span of its terms, Σ x (R δ + (1 − R) m) then equals the augmented
Σ x (m + R (δ − m)/π), which is right if either model is. Unlike those, the shares lie between 0 and 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crstats._errors import UndefinedError, listing, plural, warn
from crstats._progress import progress
from crstats._types import Floats, Integers
from crstats.core._sandwich import Units
from crstats.core._share_design import Covariates, ShareDesign, design_shares
from crstats.core._sums import weighted_products
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups
from crstats.data._shares import Sharing
from crstats.data._unknown import UnknownCauses
from crstats.display._wording import describe_cause, percent

# This ridge only keeps the log odds finite where a cause never occurs. Its shares there, about 1e-9, are cut to 0.
_RIDGE, _LEAST_SHARE = 1e-10, 1e-5
_RARELY_KNOWN, _NOTABLE_PART = 0.05, 0.01
_KNOWN_PER_TERM, _NOTABLY_UNKNOWN = 8, 0.1


class Shared(NamedTuple):
    """A cohort whose failures of unknown cause are split into pieces, and the row behind each of its rows."""

    cohort: Cohort
    source: Integers | None  # None if nothing was split

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From … × the old rows to … × the new."""
        return values if self.source is None else values.take(self.source, axis=-1)

    def groups(self, groups: Groups) -> Groups:
        encoded = tuple(replace(each, codes=self.spread(each.codes)) for each in groups.encoded)
        return groups if self.source is None else replace(groups, codes=self.spread(groups.codes), encoded=encoded)


@dataclass(frozen=True)
class _Fit:
    causes: Integers  # the positions of those with a known failure
    unknown: Integers  # rows
    matrix: Floats  # these rows × terms
    chances: Floats  # causes × these rows
    sharing: Sharing  # as yet without pieces
    report: UnknownCauses
    notes: tuple[str, ...]


def share_causes(
    cohort: Cohort,
    *groups: Groups,
    strata: Groups | None = None,
    covariates: Covariates | None = None,
    interval: tuple[float, float] | None = None,
) -> Shared:
    """Split the failures of unknown cause, after `select` and any checks of the rows. Without any, nothing changes.

    The groups, strata and covariates are those of the analysis. One that reads the causes only within an ``interval``
    [start, stop) gets shares from that alone, into which no other times can leak.
    """
    if cohort.unknown is None or not cohort.n_unknown:
        return Shared(cohort, None)
    rows, unknown, inside = cohort.rows, len(cohort.causes) + 1, cohort.rows.status > 0
    if interval is not None and not (during := (rows.time >= interval[0]) & (rows.time < interval[1])).all():
        # Outside it a failure only leaves the risk set, so any cause will do.
        status = np.where(~during & (rows.status == unknown), 1, rows.status).astype(rows.status.dtype)
        cohort, inside = replace(cohort, rows=replace(rows, status=status)), inside & during
        if not cohort.n_unknown:
            return Shared(cohort, None)
    where = " in the interval" * (cohort.rows is not rows)
    # Analyses of the same groups tend to follow one another. Only the latest fit is kept, so memory does not grow.
    key = [inside, *(each.codes for each in groups)]
    names = [(each.columns, each.labels) for each in groups]
    known_key, known_names, fit = vars(rows).get("_share_fit", ([], None, None))
    if strata or covariates or names != known_names or not all(map(np.array_equal, key, known_key)):
        failed = np.flatnonzero(inside)
        caveats = _check_known(cohort, cohort.rows.take(failed), where)
        fit = _fit(cohort, failed, design_shares(cohort, failed, groups, strata, covariates), caveats)
        if not (strata or covariates):
            vars(rows)["_share_fit"] = key, names, fit
    else:
        cohort = cohort.with_warnings(fit.notes)
    split, source = _split(cohort, fit)
    return Shared(replace(cohort.with_notes(*fit.notes), rows=split, treated=replace(fit.report, where=where)), source)


def _check_known(cohort: Cohort, failures: Rows, where: str) -> list[str]:
    known, n_unknown = failures.failures(len(cohort.causes)), plural(cohort.n_unknown, "failure")
    if np.count_nonzero(known) < 2:
        seen = [describe_cause(cohort.causes[at]) for at in np.flatnonzero(known)]
        raise UndefinedError(
            f"{f'Every known cause{where} is {seen[0]}' if seen else f'No failure{where} has a known cause'}, so "
            f"nothing tells how to share the {n_unknown} of unknown cause. That needs known failures from two causes "
            "or more. Check unknown=, or use event_free_survival, which needs no causes."
        )
    if known.all():
        return []
    absent = listing(cohort.causes[at] for at in np.flatnonzero(known == 0))
    message = (
        f"No failure{where} is known to be from {absent}, which therefore gets no share of the {n_unknown} of unknown "
        "cause. Limits and p-values miss that some might be."
    )
    return [warn(message)]


def _fit(cohort: Cohort, failed: Integers, design: ShareDesign, notes: list[str]) -> _Fit:
    from crstats.core._ridge_multinomial import fit_logistic

    rows, matrix = cohort.rows.take(failed), design.matrix
    mass, known = np.ones(len(rows)) if rows.mass is None else rows.mass, rows.status <= len(cohort.causes)
    tally, n_failures = rows.failures(len(cohort.causes)), rows.total()
    causes, n_known = np.flatnonzero(tally), int(tally.sum())
    outcome = np.zeros(len(cohort.causes) + 2, dtype=np.int16)
    outcome[causes + 1] = np.arange(len(causes))
    mean_odds, unknown = cohort.n_unknown / n_known, np.flatnonzero(~known)
    gram = np.eye(len(matrix)) * n_failures if rows.weight is None else weighted_products(matrix, mass)
    with progress("Unknown causes", 2) as advance:
        # A few unknown causes would separate this model, so a ridge worth one failure pulls it to their overall rate.
        centre = -np.log(mean_odds) * design.constant[None]
        first = fit_logistic(known.astype(np.int8), matrix, mass, 1.0, 2 / n_failures, centre, gram, centre)
        advance(1)
        odds = first.chances[0] / first.chances[1] * known
        start = np.log(tally[causes[1:]] / tally[causes[0]])[:, None] * design.constant
        second = fit_logistic(outcome.take(rows.status), matrix, mass, odds, _RIDGE * mean_odds, 0 * start, gram, start)
        advance(1)

    # A row also moves the shares through the first model, whose log odds divide the weights of the second.
    through = np.vstack([weighted_products(matrix, -mass * line) for line in second.misfit])
    solve = second.inverse @ np.hstack([np.eye(len(through)), through @ first.inverse])
    units = Units.of(replace(cohort.rows, source=np.arange(len(cohort.rows)))).take(failed)
    influence = _unit_influence(solve, matrix, np.vstack([second.residuals, first.residuals]) * units.lever, units)
    sharing = Sharing(
        share=np.empty(0),
        lead=np.empty(0, dtype=bool),
        slopes=np.empty((0, len(solve))),
        unknown_status=len(cohort.causes) + 1,
        unit=np.flatnonzero(np.bincount(units.code)) if units.clustered else units.code,
        n_units=units.size,
        influence=influence,
        copies=None if units.clustered else rows.counts,
        keys=() if units.clustered or np.diff(rows.time).all() else _keys(rows, first.chances[1], second.chances[0]),
    )
    report = UnknownCauses(cohort.n_unknown, n_failures, design.terms, design.added, design.degree, design.by_group)
    notes = [*notes, *design.notes, *_doubts(cohort, rows, first.chances[1], report, len(solve))]
    terms, chances = matrix.take(unknown, axis=1).T.copy(), second.chances.take(unknown, axis=1)
    return _Fit(causes, failed[unknown], terms, chances, sharing, report, tuple(notes))


def _unit_influence(solve: Floats, matrix: Floats, residuals: Floats, units: Units) -> Floats:
    """``solve`` turns the scores, each line of residuals times each term, into changes of the parameters."""
    if units.clustered:
        scores = np.array([np.bincount(units.code, line * term) for line in residuals for term in matrix])
        return solve @ scores[:, np.bincount(units.code) > 0]
    influence, step = np.empty((len(solve), matrix.shape[1])), 1 << 12
    for block in (slice(start, start + step) for start in range(0, matrix.shape[1], step)):
        influence[:, block] = solve @ (residuals[:, None, block] * matrix[:, block]).reshape(solve.shape[1], -1)
    return influence


def _keys(rows: Rows, *chances: Floats) -> tuple[np.ndarray, ...]:
    """Failures that agree in all these are interchangeable."""
    rounded = [each.astype(np.float32) for each in (rows.weight, rows.counts, *chances) if each is not None]
    return *rounded, rows.status, rows.time


def _doubts(cohort: Cohort, rows: Rows, known_chance: Floats, report: UnknownCauses, size: int) -> list[str]:
    doubts, rare = [], known_chance < _RARELY_KNOWN
    # Fewer could not move a cause's count by as much as chance does.
    if (count := rows.total(rare)) >= max(3, report.n_failures**0.5 / 2, _NOTABLE_PART * report.n_failures):
        doubts.append(
            f"For {plural(count, 'failure')} (index {listing(cohort.frame.index[np.sort(rows.position[rare])], 5)}), "
            f"the chance that the cause is known is near 0, below {_RARELY_KNOWN:.0%}. Their shares rest on "
            "extrapolation from a few known causes, so the results may be biased and the limits too narrow. "
            "tipping_point shows how much depends on them."
        )
    n_known = report.n_failures - report.n
    if n_known < _KNOWN_PER_TERM * size and report.n > _NOTABLY_UNKNOWN * report.n_failures:
        doubts.append(
            f"The cause is unknown for {percent(report.n / report.n_failures)} of the failures, and the model that "
            f"shares them has {plural(size, 'coefficient')} for only {plural(n_known, 'known cause')}. Limits may be "
            "too narrow and p-values too small. Use fewer terms or groups if you can."
        )
    return list(map(warn, doubts))


def _split(cohort: Cohort, fit: _Fit) -> tuple[Rows, Integers]:
    rows, shares = cohort.rows, fit.chances * (fit.chances > _LEAST_SHARE)
    if cohort.unknown is not None and cohort.unknown.tilt is not None:
        by_cause, by_row = cohort.unknown.tilt
        shares = _tilted(shares, by_cause[fit.causes], by_row.take(rows.position.take(fit.unknown)))
    shares /= shares.sum(axis=0)
    failure, cause = np.nonzero(shares.T)
    copies = np.ones(len(rows), dtype=np.intp)
    copies[fit.unknown] = np.bincount(failure)
    source = np.repeat(np.arange(len(rows)), copies)
    split = rows.take(source)
    pieces, share = np.flatnonzero(split.status > len(cohort.causes)), shares[cause, failure]
    piece, weight = np.full(len(source), -1), np.ones(len(source)) if split.weight is None else split.weight
    piece[pieces], split.status[pieces] = np.arange(len(pieces)), fit.causes.take(cause) + 1
    weight[pieces] *= share
    gaps = (cause == np.arange(1, len(shares))[:, None]) - shares[1:].take(failure, axis=1)
    slopes = (gaps.T[..., None] * fit.matrix.take(failure, axis=0)[:, None]).reshape(len(pieces), -1)
    sharing = replace(fit.sharing, share=share, lead=np.diff(failure, prepend=-1) > 0, slopes=slopes)
    split = replace(split, weight=weight, piece=piece, source=source, sharing=sharing)
    vars(split)["whole"] = replace(rows)
    return split, source


def _tilted(shares: Floats, by_cause: Floats, by_row: Floats) -> Floats:
    """With these log odds added. An infinite tilt gives a failure wholly to the cause that it favours."""
    endless = np.isinf(by_row)
    tilted = shares * np.exp(by_cause[:, None] * np.where(endless, 0.0, by_row))
    favour = by_cause[:, None] * np.sign(by_row[endless])
    tilted[:, endless] = favour == favour.max(axis=0)
    return tilted
