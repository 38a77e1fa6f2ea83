"""The terms that explain the causes of failures, and which of them are known.

Shares from a model without the analysis's own groups and covariates would pull their effects towards none. So those
always enter, beside the user's terms and a polynomial in the rank of the time, whose degree grows with the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._sums import weighted_products
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups, select
from crstats.display._wording import describe_cause, describe_group, joined
from crstats.formula._design import build_design, uses
from crstats.formula._formula import read_formula

# Each degree needs so many known failures outside the commonest cause, for each such cause.
_FAILURES_FOR_DEGREE = (8, 30, 100, 400, 2000)
_MOST_STRATA, _FAILURES_PER_STRATUM = 50, 10
_MOST_PARAMETERS, _MOST_NUMBERS = 600, 3e8
_DEPENDENT = 1e-10
_BLOCK = 1 << 12


class Covariates(NamedTuple):
    """Some terms as a matrix, coefficients × rows."""

    terms: tuple[str, ...]
    matrix: Floats


@dataclass(frozen=True)
class ShareDesign:
    matrix: Floats  # orthonormal terms × failures, which span a constant
    constant: Floats  # its coefficients
    terms: tuple[str, ...]
    added: tuple[str, ...]
    degree: int
    by_group: bool
    notes: tuple[str, ...]


def explaining_terms(cohort: Cohort, failures: Rows) -> tuple[Covariates, tuple[str, ...]]:
    """The terms of ``unknown_depends_on`` in these failures, with any caveats."""
    if (unknown := cohort.unknown) is None or unknown.depends_on is None:
        return Covariates((), np.empty((0, len(failures)))), ()
    if "_design" not in vars(unknown):
        try:
            vars(unknown)["_design"] = _read_terms(cohort, unknown.depends_on, unknown.rows)
        except InputError as error:
            raise type(error)(error.args[0].replace("formula", "unknown_depends_on", 1)) from None
    (terms, matrix), column, notes = vars(unknown)["_design"]
    return Covariates(terms, matrix.take(column.take(failures.position), axis=1)), notes


def _read_terms(cohort: Cohort, depends_on: object, rows: Rows) -> tuple[Covariates, Integers, tuple[str, ...]]:
    formula, rows = read_formula(depends_on, list(cohort.frame.columns)), rows.take(rows.status > 0)
    # The time is no outcome here, since it is known for every failure.
    described = cohort.causes, cohort.censored, cohort.codes, cohort.variable_labels
    failures = _Failures(cohort.frame, cohort.columns | {"time": ()}, rows, *described, outcomes=())
    selection = select(failures, uses(formula))
    noted, design, matrix = build_design(formula, selection, failures)
    column = np.zeros(len(cohort.frame), dtype=np.intp)
    column[rows.position] = np.arange(len(rows))
    return Covariates(tuple(design.terms), matrix), column, noted.notes


class _Failures(Cohort):
    """Rows of which none may be dropped."""

    def without_missing(self, missing: Mapping[Label, Mask]) -> tuple[Cohort, Mask]:
        for name, gaps in missing.items():
            if gaps.any():
                raise InputError(
                    f"unknown_depends_on: column {name!r} is missing for {plural(gaps.sum(), 'failure')} (index "
                    f"{listing(self.frame.index[np.sort(self.rows.position[gaps])], 5)}). Censored rows may lack it, "
                    "but dropping failures would bias all risks. Fill it in, give the gaps a level such as "
                    '"not measured", or leave it out.'
                )
        return super().without_missing({})


def design_shares(
    cohort: Cohort, failed: Integers, groups: Sequence[Groups], strata: Groups | None, covariates: Covariates | None
) -> ShareDesign:
    """For the rows ``failed``, in time order. The other arguments have a value for each of the cohort's rows."""
    failures, n_causes = cohort.rows.take(failed), len(cohort.causes)
    heads, known = np.ones(len(failed)) if failures.counts is None else failures.counts, failures.status <= n_causes
    given, caveats = explaining_terms(cohort, failures)
    notes, factors = list(caveats), [each for each in groups if len(each.labels) > 1]
    if strata is not None and len(strata.labels) > 1:
        if len(strata.labels) <= min(_MOST_STRATA, float(heads @ known) / _FAILURES_PER_STRATUM):
            factors.append(strata)
        else:
            message = (
                f"The {len(strata.labels):,} strata are too many or too small to enter the model that shares the "
                "failures of unknown cause. If they differ both in their causes and in how many are unknown, the "
                "results are biased. Name what sets them apart in unknown_depends_on=."
            )
            notes.append(warn(message))
    tally = _tally(failures, np.zeros(len(failed), dtype=np.intp), 1, n_causes)[0]
    n_modelled = int(np.count_nonzero(tally[:-1])) - 1
    degree = min(max(_degree(tally, n_modelled), 1), _spare_times(failures.time, known))
    powers = np.polynomial.legendre.legvander(_ranks(failures.time, heads), degree).T

    lines: list[tuple[int, Integers, int]] = []  # a power of time in one level of a factor
    covered, by_group = 0, False
    for factor in factors:
        codes = factor.codes.take(failed)
        tallies = _tally(failures, codes.astype(np.intp), len(factor.labels), n_causes)
        notes += _check_groups(cohort, factor, tallies)
        degrees = {
            at: min(_degree(own, n_modelled), degree, _spare_times(failures.time, known & (codes == at)))
            for at, own in enumerate(tallies)
            if own.any()
        }
        lines += [(power, codes, at) for at, own in degrees.items() for power in range(own + 1)]
        covered, by_group = max(covered, min(degrees.values()) + 1), by_group or max(degrees.values()) > 0
    own_terms = covariates or Covariates((), np.empty((0, len(cohort.rows))))
    size = len(lines) + len(powers[covered:]) + len(given.matrix) + len(own_terms.matrix)
    if size * n_modelled > _MOST_PARAMETERS or size * n_modelled * len(failed) > _MOST_NUMBERS:
        raise InputError(
            f"Sharing the failures of unknown cause would take a model with {size * n_modelled:,} coefficients, which "
            "is too large. Merge rare causes with merge_causes, or use fewer groups or terms."
        )
    matrix = np.empty((size, len(failed)))
    for line, (power, codes, at) in zip(matrix, lines, strict=False):
        np.multiply(powers[power], codes == at, out=line)
    np.concatenate([powers[covered:], given.matrix, own_terms.matrix.take(failed, axis=1)], out=matrix[len(lines) :])

    added = [*(str(name) for factor in factors for name in factor.columns), *own_terms.terms]
    added = [term for term in dict.fromkeys(added) if term not in given.terms]
    terms, matrix = (*given.terms, *added), _orthonormal(matrix, failures.counts)
    _require_known_likes(cohort, failures, matrix, np.flatnonzero(~known), terms)
    constant = matrix @ heads / heads.sum()
    return ShareDesign(matrix, constant, terms, tuple(added), degree, by_group, tuple(notes))


def _tally(failures: Rows, codes: Integers, size: int, n_causes: int) -> Floats:
    """The heads in each group by cause, with the unknown last."""
    cells = codes * (n_causes + 1) + (failures.status - 1)
    return np.bincount(cells, failures.counts, size * (n_causes + 1)).astype(float).reshape(size, -1)


def _degree(tally: Floats, n_modelled: int) -> int:
    return int(np.searchsorted(_FAILURES_FOR_DEGREE, (tally[:-1].sum() - tally[:-1].max()) / n_modelled, "right"))


def _spare_times(time: Floats, known: Mask) -> int:
    """The highest degree that the times of these failures can determine."""
    return int(np.count_nonzero(np.diff(time[known])))


def _ranks(time: Floats, heads: Floats) -> Floats:
    """Mid-ranks, from −1 to 1."""
    through, opens = np.cumsum(heads), np.append(True, time[1:] != time[:-1])
    if opens.all():
        return (2 * through - heads) / through[-1] - 1
    edges = np.append((through - heads)[opens], through[-1])
    return ((edges[:-1] + edges[1:]) / through[-1] - 1).take(np.cumsum(opens) - 1)


def _orthonormal(matrix: Floats, counts: Floats | None) -> Floats:
    """The same span without its repeats, as when the user's terms hold the groups too. It overwrites ``matrix``."""
    gram = weighted_products(matrix, counts) / (matrix.shape[1] if counts is None else counts.sum())
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    gram, kept = gram / scale / scale[:, None], list[int]()
    root = np.zeros(gram.shape)
    for at in range(len(gram)):  # Cholesky's method, which unlike eigenvectors cannot jump with rounding
        left = gram[at:, at] - root[at:, :at] @ root[at, :at]
        if left[0] > _DEPENDENT:
            root[at:, at] = left / np.sqrt(left[0])
            kept.append(at)
    transform = np.zeros((len(kept), len(gram)))
    transform[:, kept] = np.linalg.inv(root[np.ix_(kept, kept)]) / scale[kept]
    for block in (slice(start, start + _BLOCK) for start in range(0, matrix.shape[1], _BLOCK)):
        matrix[: len(kept), block] = transform @ matrix[:, block]
    return matrix[: len(kept)]


def _check_groups(cohort: Cohort, groups: Groups, tallies: Floats) -> list[str]:
    names, unknown = [describe_group(groups.columns, label) for label in groups.labels], tallies[:, -1] > 0
    if len(blind := np.flatnonzero(unknown & ~tallies[:, :-1].any(axis=1))):
        raise UndefinedError(
            f"Where {joined(names[at] for at in blind[:5])}, the cause of every failure is unknown, so nothing tells "
            "how to share these failures among the causes. Merge groups, or use event_free_survival, which needs no "
            "causes."
        )
    lacking = (tallies[:, :-1] == 0) & tallies[:, :-1].any(axis=0) & unknown[:, None]
    return [
        warn(
            f"Where {names[at]}, no failure is known to be from "
            f"{' or '.join(describe_cause(cohort.causes[cause]) for cause in np.flatnonzero(lacking[at]))}, which "
            f"therefore gets no share of the {plural(tallies[at, -1], 'failure')} of unknown cause there. Limits and "
            "p-values miss that some might be."
        )
        for at in np.flatnonzero(lacking.any(axis=1))[:5]
    ]


def _require_known_likes(
    cohort: Cohort, failures: Rows, matrix: Floats, unknown: Integers, terms: Sequence[str]
) -> None:
    """Refuse a term, such as a level of a category, that varies among the failures of unknown cause alone."""
    own = matrix.take(unknown, axis=1)
    counts = None if failures.counts is None else failures.counts.take(unknown)
    shares, axes = np.linalg.eigh(weighted_products(own, counts) / failures.total())
    if shares[-1] > 1 - 1e-9:
        alone = np.abs(axes[:, -1] @ own)
        index = cohort.frame.index[np.sort(failures.position[unknown[alone > 1e-3 * alone.max()]])]
        raise UndefinedError(
            f"No failure with a known cause is like those at index {listing(index, 5)} in "
            f"{joined(['time', *terms])}, so nothing tells how to share them among the causes. Merge levels, or use "
            "fewer terms."
        )
