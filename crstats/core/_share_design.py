"""The terms that explain the causes of failures, and which of them are known.

Shares from a model without the analysis's own groups and covariates would pull their effects towards none. So those
always enter, beside the user's terms and a polynomial in the rank of the time, whose degree grows with the data.
Their effects on the causes can change with time, as when protection wanes, so each also gets a course of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._share_basis import Line
from crstats.core._share_pools import Pool
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups, select
from crstats.display._wording import describe_cause, describe_group, joined
from crstats.formula._design import Design, build_design
from crstats.formula._formula import read_formula

# Each degree needs so many known failures outside the commonest cause, for each such cause.
_FAILURES_FOR_DEGREE = (8, 30, 100, 400, 2000)
_MOST_STRATA, _FAILURES_PER_STRATUM = 50, 10
_MOST_PARAMETERS, _MOST_NUMBERS = 600, 3e8
_MOST_COURSES, _MOST_DEGREE_OF_SLOPE = 20, 2


class Covariates(NamedTuple):
    """Some terms as a matrix, coefficients × rows."""

    terms: tuple[str, ...]
    matrix: Floats
    parts: tuple[slice, ...] = ()  # the coefficients of each term

    @classmethod
    def of(cls, design: Design, matrix: Floats) -> "Covariates":
        return cls(tuple(design.terms), matrix, tuple(design.terms.values()))


@dataclass(frozen=True)
class ShareDesign:
    lines: list[Line]
    terms: tuple[str, ...]
    added: tuple[str, ...]
    degree: int
    by_group: bool
    varying: tuple[str, ...]
    notes: tuple[str, ...]


def explaining_terms(cohort: Cohort, failures: Rows) -> tuple[Covariates, tuple[str, ...]]:
    """The terms of ``unknown_depends_on`` in these failures, with any caveats."""
    if (unknown := cohort.unknown) is None or unknown.depends_on is None:
        return Covariates((), np.empty((0, len(failures)))), ()
    if "_design" not in vars(unknown):
        failed = unknown.rows.status > 0
        are_all = cohort.rows is unknown.rows and len(failures) == np.count_nonzero(failed)
        every = failures if are_all else unknown.rows.take(failed)
        try:
            vars(unknown)["_design"] = _read_terms(cohort, unknown.depends_on, every)
        except InputError as error:
            raise type(error)(error.args[0].replace("formula", "unknown_depends_on", 1)) from None
    read, position, notes = vars(unknown)["_design"]
    if position is failures.position or np.array_equal(position, failures.position):
        return read, notes
    column = np.zeros(len(cohort.frame), dtype=np.intp)
    column[position] = np.arange(len(position))
    return read._replace(matrix=read.matrix.take(column.take(failures.position), axis=1)), notes


def _read_terms(cohort: Cohort, depends_on: object, rows: Rows) -> tuple[Covariates, Integers, tuple[str, ...]]:
    formula = read_formula(depends_on, list(cohort.frame.columns))
    # The time is no outcome here, since it is known for every failure.
    described = cohort.causes, cohort.censored, cohort.codes, cohort.variable_labels
    failures = _Failures(cohort.frame, cohort.columns | {"time": ()}, rows, *described, outcomes=())
    selection = select(failures, formula.uses)
    noted, design, matrix = build_design(formula, selection, failures)
    return Covariates(tuple(design.terms), matrix), rows.position, noted.notes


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
    cohort: Cohort, pool: Pool, groups: Sequence[Groups], strata: Groups | None, covariates: Covariates | None
) -> ShareDesign:
    """The other arguments have a value for each of the cohort's rows."""
    failures, tally = pool.rows, np.append(pool.tally, pool.n_unknown)
    given, caveats = explaining_terms(cohort, failures)
    notes, factors = list(caveats), [each for each in groups if len(each.labels) > 1]
    if strata is not None and len(strata.labels) > 1:
        if len(strata.labels) <= min(_MOST_STRATA, pool.tally.sum() / _FAILURES_PER_STRATUM):
            factors.append(strata)
        else:
            message = (
                f"The {len(strata.labels):,} strata are too many or too small to enter the model that shares the "
                "failures of unknown cause. If they differ both in their causes and in how many are unknown, the "
                "results are biased. Name what sets them apart in unknown_depends_on=."
            )
            notes.append(warn(message))
    n_modelled = len(pool.causes) - 1
    degree = _supported(max(_degree(tally, n_modelled), 1), failures.time, pool.known)

    lines, covered, by_group = list[Line](), 0, False
    for factor in factors:
        tallies = _tallies(pool, codes := factor.codes.take(pool.failed), len(factor.labels))
        notes += _check_groups(cohort, pool, factor, tallies)
        levels = _levels(pool, codes, tallies, degree)
        lines += [Line(power, inside) for own, inside in levels for power in range(own + 1)]
        degrees = [own for own, _ in levels]
        covered, by_group = max(covered, min(degrees) + 1), by_group or max(degrees) > 0
    own_terms = covariates or Covariates((), np.empty((0, len(cohort.rows))))
    own_terms = own_terms._replace(matrix=own_terms.matrix.take(pool.failed, axis=1))
    lines += [*map(Line, range(covered, degree + 1)), *(Line(0, each) for each in (*given.matrix, *own_terms.matrix))]
    most = min(_MOST_PARAMETERS, _MOST_NUMBERS / len(failures)) / n_modelled
    if len(lines) > most:
        raise InputError(
            f"Sharing the failures of unknown cause would take a model with {len(lines) * n_modelled:,} coefficients, "
            "which is too large. Merge rare causes with merge_causes, or use fewer groups or terms."
        )
    grouped = [str(name) for factor in factors for name in factor.columns]
    room = min(most, _rarer(tally, n_modelled) / _FAILURES_FOR_DEGREE[0]) - len(lines)
    courses = _courses(pool, own_terms, grouped, degree, min(room, max(_MOST_COURSES, len(own_terms.matrix))))
    lines += [line for course in courses.values() for line in course]

    added = [term for term in dict.fromkeys([*grouped, *own_terms.terms]) if term not in given.terms]
    return ShareDesign(lines, (*given.terms, *added), tuple(added), degree, by_group, tuple(courses), tuple(notes))


def _courses(pool: Pool, terms: Covariates, grouped: Sequence[str], degree: int, room: float) -> dict[str, list[Line]]:
    """The lines that let each covariate's effect change with time, up to the highest power for which there is room.

    A level goes as far as its own failures allow, like a group. The slope of a number stays one power behind.
    """
    wanted: list[tuple[int, str, Line]] = []  # with the power from which it enters
    for term, part in zip(terms.terms, terms.parts, strict=False):
        if term in grouped or room < 1:
            continue
        if (codes := _codes_of_levels(columns := terms.matrix[part])) is None:
            powers = range(1, min(degree, _MOST_DEGREE_OF_SLOPE) + 1)
            wanted += [(power + 1, term, Line(power, column)) for column in columns for power in powers]
            continue
        levels = _levels(pool, codes, _tallies(pool, codes, len(columns) + 1), degree)
        # The level with the most to go by follows the common course.
        for own, inside in sorted(levels, key=lambda level: level[0])[:-1]:
            wanted += [(power, term, Line(power, inside)) for power in range(1, own + 1)]
    courses: dict[str, list[Line]] = {}
    for stage, term, line in wanted:
        if sum(other <= stage for other, _, _ in wanted) <= room:
            courses.setdefault(term, []).append(line)
    return courses


def _codes_of_levels(columns: Floats) -> Integers | None:
    """If these are the indicators of a category's levels, on any scale, as is a number with two values."""
    high = columns > columns.min(axis=1, keepdims=True)
    if (high & (columns < columns.max(axis=1, keepdims=True))).any() or high.sum(axis=0).max() > 1:
        return None
    return np.arange(1, len(columns) + 1) @ high


def _levels(pool: Pool, codes: Integers, tallies: Floats, most: int) -> list[tuple[int, Mask]]:
    """For each level with a failure, the degree of its own polynomial, and which failures it holds."""
    levels = [
        (min(_degree(own, len(pool.causes) - 1), most), codes == at) for at, own in enumerate(tallies) if own.any()
    ]
    return [(_supported(degree, pool.rows.time, pool.known & inside), inside) for degree, inside in levels]


def _tallies(pool: Pool, codes: Integers, size: int) -> Floats:
    """The heads in each group by known cause, with those to share last."""
    cells = codes.astype(np.intp) * (width := pool.n_causes + 3) + pool.rows.status
    return np.bincount(cells, pool.rows.counts, size * width).astype(float).reshape(size, -1)[:, 1:-1]


def _rarer(tally: Floats, n_modelled: int) -> float:
    """The known failures outside the commonest cause, for each such cause."""
    return (tally[:-1].sum() - tally[:-1].max()) / n_modelled


def _degree(tally: Floats, n_modelled: int) -> int:
    return int(np.searchsorted(_FAILURES_FOR_DEGREE, _rarer(tally, n_modelled), "right"))


def _supported(degree: int, time: Floats, known: Mask) -> int:
    """This degree, or the highest that the times of the ``known`` failures can determine. The first few mostly do."""
    for stop in (1000, None):
        if (changes := int(np.count_nonzero(np.diff(time[:stop][known[:stop]])))) >= degree:
            return degree
    return changes


def _check_groups(cohort: Cohort, pool: Pool, groups: Groups, tallies: Floats) -> list[str]:
    names, unknown = [describe_group(groups.columns, label) for label in groups.labels], tallies[:, -1] > 0
    if len(blind := np.flatnonzero(unknown & ~tallies[:, :-1].any(axis=1))):
        which = f" that {listing(pool.labels)} may stand for" * bool(pool.labels)
        raise UndefinedError(
            f"Where {joined(names[at] for at in blind[:5])}, the cause of every failure{which} is unknown, so nothing "
            "tells how to share these failures among the causes. Merge groups, or use event_free_survival, which needs "
            "no causes."
        )
    lacking = (tallies[:, :-1] == 0) & tallies[:, :-1].any(axis=0) & unknown[:, None]
    return [
        warn(
            f"Where {names[at]}, no failure is known to be from "
            f"{' or '.join(describe_cause(cohort.causes[cause]) for cause in np.flatnonzero(lacking[at]))}, which "
            f"therefore gets no share of the {pool.describe(tallies[at, -1])} there. Limits and p-values miss that "
            "some might be."
        )
        for at in np.flatnonzero(lacking.any(axis=1))[:5]
    ]
