"""Sharing the failures of unknown cause among the causes: each becomes one weighted row for every cause it may have."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crstats._errors import listing, plural, warn
from crstats._resampling import single_threaded_blas
from crstats._types import Floats, Integers
from crstats.core._sandwich import Units
from crstats.core._share_design import Covariates, ShareDesign, design_shares
from crstats.core._share_fit import Fitted, PoolShares, fit_pool
from crstats.core._share_pools import Pool, check_known, pools_of
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups
from crstats.data._shares import Sharing, Slopes, products_of
from crstats.data._unknown import Limit, UnknownCauses
from crstats.display._wording import percent

_LEAST_SHARE = 1e-5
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
        if self.source is None:
            return groups
        encoded = tuple(replace(each, codes=self.spread(each.codes)) for each in groups.encoded)
        codes = encoded[0].codes if len(encoded) == 1 else self.spread(groups.codes)
        return replace(groups, codes=codes, encoded=encoded)


@dataclass(frozen=True)
class _Fit:
    pools: list[PoolShares]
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
        with single_threaded_blas():  # whose idle threads would spin through the passes of ours
            fit = _fit(cohort, np.flatnonzero(inside), groups, strata, covariates, where)
        if not (strata or covariates):
            vars(rows)["_share_fit"] = key, names, fit
    else:
        cohort = cohort.with_warnings(fit.notes)
    split, source = _split(cohort, fit)
    return Shared(replace(cohort.with_notes(*fit.notes), rows=split, treated=replace(fit.report, where=where)), source)


def _fit(
    cohort: Cohort,
    failed: Integers,
    groups: tuple[Groups, ...],
    strata: Groups | None,
    covariates: Covariates | None,
    where: str,
) -> _Fit:
    failures = cohort.rows.take(failed)
    pools, units = pools_of(cohort, failed, failures), Units.of(replace(failures, source=failed))
    unit, place = (
        np.unique(units.code, return_inverse=True) if units.clustered else (units.code, np.arange(len(failed)))
    )
    designs, fits, notes = list[ShareDesign](), list[Fitted](), list[str]()
    for pool in pools:
        notes += check_known(cohort, pool, where)
        designs.append(design := design_shares(cohort, pool, groups, strata, covariates))
        narrower = [fit.shares for inner, fit in zip(pools, fits, strict=False) if inner.possible < pool.possible]
        own = replace(units, code=place, size=len(unit)).take(_among(failed, pool))
        fits.append(fit := fit_pool(cohort, pool, design, narrower, own))
        notes += [*design.notes, *_doubts(cohort, pool, fit)]
    codes = next((each for each in (cohort.rows.cluster, cohort.rows.subject) if each is not None), None)
    tied = not units.clustered and bool((failures.time[1:] == failures.time[:-1]).any())
    influence = fits[0].shares.influence if len(fits) == 1 else np.vstack([fit.shares.influence for fit in fits])
    sharing = Sharing(
        share=np.empty(0),
        lead=np.empty(0, dtype=bool),
        slopes=(),
        unknown_status=len(cohort.causes) + 1,
        unit=unit,
        n_units=len(cohort.rows) if codes is None else int(codes.max()) + 1,
        influence=influence,
        covariance=products_of(influence),
        copies=None if units.clustered else failures.counts,
        keys=_keys(failed, failures, pools, fits) if tied else (),
    )
    return _Fit([fit.shares for fit in fits], sharing, _report(cohort, failures, pools, designs), tuple(notes))


def _among(failed: Integers, pool: Pool) -> Integers | slice:
    return slice(None) if len(pool.failed) == len(failed) else np.searchsorted(failed, pool.failed)


def _keys(failed: Integers, failures: Rows, pools: list[Pool], fits: list[Fitted]) -> tuple[np.ndarray, ...]:
    """Failures that agree in all these are interchangeable."""
    chances = np.zeros((len(pools), 3, len(failed)), dtype=np.float32)
    for lines, pool, fit in zip(chances, pools, fits, strict=True):
        lines[:, _among(failed, pool)] = fit.known_chance, fit.first_share, pool.known
    masses = [each.astype(np.float32) for each in (failures.weight, failures.counts) if each is not None]
    return *masses, *chances[:, 2], *chances[:, 0], *chances[:, 1], failures.status, failures.time


def _report(cohort: Cohort, failures: Rows, pools: list[Pool], designs: list[ShareDesign]) -> UnknownCauses:
    def of_any(name: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term for design in designs for term in getattr(design, name)))

    limits = [
        Limit(pool.labels, pool.n_unknown, tuple(cohort.causes[at] for at in sorted(pool.possible))) for pool in pools
    ]
    return UnknownCauses(
        n=cohort.n_unknown,
        n_failures=failures.total(),
        terms=of_any("terms"),
        added=of_any("added"),
        degree=max(design.degree for design in designs),
        by_group=any(design.by_group for design in designs),
        varying=of_any("varying"),
        limits=tuple(limits) if len(pools[0].possible) < len(cohort.causes) else (),
    )


def _doubts(cohort: Cohort, pool: Pool, fit: Fitted) -> list[str]:
    rows, n_failures, doubts, rare = pool.rows, pool.rows.total(), [], fit.known_chance < _RARELY_KNOWN
    # Fewer could not move a cause's count by as much as chance does.
    if (count := rows.total(rare)) >= max(3, n_failures**0.5 / 2, _NOTABLE_PART * n_failures):
        doubts.append(
            f"For {plural(count, 'failure')} (index {listing(cohort.frame.index[np.sort(rows.position[rare])], 5)}), "
            f"the chance that the cause is known is near 0, below {_RARELY_KNOWN:.0%}. Their shares rest on "
            "extrapolation from a few known causes, so the results may be biased and the limits too narrow. "
            "tipping_point shows how much depends on them."
        )
    n_known, size = int(pool.tally.sum()), len(fit.shares.influence)
    if n_known < _KNOWN_PER_TERM * size and pool.n_unknown > _NOTABLY_UNKNOWN * n_failures:
        which = f" that {listing(pool.labels)} may stand for" * bool(pool.labels)
        doubts.append(
            f"The cause is unknown for {percent(pool.n_unknown / n_failures)} of the failures{which}, and the model "
            f"that shares them has {plural(size, 'coefficient')} for only {plural(n_known, 'known cause')}. Limits may "
            "be too narrow and p-values too small. Use fewer terms or groups if you can."
        )
    return list(map(warn, doubts))


class _Pieces(NamedTuple):
    row: Integers  # that was split, in order
    status: Integers
    share: Floats
    slopes: tuple[Slopes, ...]


def _pieces(cohort: Cohort, pool: PoolShares) -> _Pieces:
    shares = pool.chances * (pool.chances > _LEAST_SHARE)
    if cohort.unknown is not None and cohort.unknown.tilt is not None:
        by_cause, by_row = cohort.unknown.tilt
        shares = _tilted(shares, by_cause[pool.causes], by_row.take(cohort.rows.position.take(pool.unknown)))
    shares /= shares.sum(axis=0)
    by_failure = shares.T.ravel()
    cell = np.flatnonzero(by_failure > 0)
    cause = cell - (failure := cell // len(shares)) * len(shares)
    gaps = (cause == np.arange(1, len(shares))[:, None]) - shares[1:].take(failure, axis=1)
    slopes = (Slopes(gaps, failure, pool.matrix),)
    return _Pieces(pool.unknown.take(failure), (pool.causes + 1).take(cause), by_failure.take(cell), slopes)


def _interleaved(pools: list[_Pieces]) -> _Pieces:
    """The pieces of all pools, in the order of their rows."""
    row, status, share = map(np.concatenate, zip(*(pool[:3] for pool in pools), strict=True))
    order, slopes, start = np.argsort(row, kind="stable"), [], 0
    for gaps, failure, terms in (pool.slopes[0] for pool in pools):
        around = start, len(row) - start - len(failure)  # the pieces of the other pools
        start += len(failure)
        slopes.append(Slopes(np.pad(gaps, [(0, 0), around])[:, order], np.pad(failure, around)[order], terms))
    return _Pieces(row[order], status[order], share[order], tuple(slopes))


def _split(cohort: Cohort, fit: _Fit) -> tuple[Rows, Integers]:
    rows, pools = cohort.rows, [_pieces(cohort, pool) for pool in fit.pools]
    found = pools[0] if len(pools) == 1 else _interleaved(pools)
    lead = np.append(True, found.row[1:] != found.row[:-1])
    pieces = found.row + np.cumsum(~lead)
    advances = np.ones(len(rows) + len(lead) - np.count_nonzero(lead), dtype=np.intp)
    advances[0], advances[pieces[~lead]] = 0, 0
    split = rows.take(source := np.cumsum(advances, out=advances))
    piece, weight = np.full(len(source), -1), np.ones(len(source)) if split.weight is None else split.weight
    piece[pieces], split.status[pieces] = np.arange(len(pieces)), found.status
    weight[pieces] *= found.share
    sharing = replace(fit.sharing, share=found.share, lead=lead, slopes=found.slopes)
    split = replace(split, weight=weight, piece=piece, source=source, sharing=sharing)
    vars(split).update(_joined=replace(rows), pieces=pieces)
    return split, source


def _tilted(shares: Floats, by_cause: Floats, by_row: Floats) -> Floats:
    """With these log odds added. An infinite tilt leaves a failure to the causes that it favours most."""
    endless = np.isinf(by_row)
    tilted = shares * np.exp(by_cause[:, None] * np.where(endless, 0.0, by_row))
    favour = by_cause[:, None] * np.sign(by_row[endless])
    kept = shares[:, endless] * (favoured := favour == favour.max(axis=0))
    tilted[:, endless] = np.where(kept.any(axis=0), kept, favoured)
    return tilted
