"""Subjects as the model needs them: one unbroken row each, with a model of entry that fits them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Floats, Integers
from crstats.core._at_risk import entry_notes, has_thin_stretch
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.core._entry_checks import breakdown_reason, entry_depends_on, entry_differs, late_start
from crstats.core._grouped import group_tables
from crstats.core._small_strata import stratum_codes
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups

_MOST_ROWS_CHECKED = 20_000
_MOST_STRATA_CHECKED = 20  # one by one; more get one test of all


def join_split_rows(cohort: Cohort, lines: Sequence[tuple[str, Floats | Integers]]) -> tuple[Rows, Integers | slice]:
    """The rows with each unbroken run of a subject joined into its last, and the positions of those.

    ``lines`` are the named values that must not change within a subject.
    """
    rows = cohort.rows
    earlier, later = rows.successive
    if not len(earlier):
        return rows if rows.subject is None else replace(rows, subject=None), slice(None)
    cohort.refuse_changing_weights("Fine–Gray regression")
    if changing := [name for name, line in lines if np.abs(line[earlier] - line[later]).max() > 1e-12]:
        raise InputError(
            f"{listing(dict.fromkeys(changing))} changes within a subject (column {cohort.columns['id']!r}). Fine–Gray "
            "regression needs each subject's values after a competing failure, when they are not seen. Use the values "
            "at entry, or cause_specific_cox, which allows covariates that change."
        )
    assert rows.subject is not None and rows.entry is not None
    order = np.argsort(rows.subject, kind="stable")
    closes = ~rows.continued.take(order)
    entry = rows.entry.copy()
    entry[order[closes]] = rows.entry.take(order[np.append(True, closes[:-1])])
    kept = np.flatnonzero(~rows.continued)
    joined = replace(rows, entry=entry).take(kept)
    # After a gap a subject enters anew, and its rows stay one unit of the variance.
    return joined if len(joined.successive[0]) else replace(joined, subject=None), kept


def check_entry(
    cohort: Cohort, sets: SubdistributionRiskSets, matrix: Floats, names: Sequence[str], groups: Groups, strata: Groups
) -> tuple[tuple[str, ...], bool]:
    """The caveats of delayed entry, and whether any is a warning. ``matrix`` has the fixed terms of ``sets``."""
    if sets.rows.entry is None:
        return (), False
    if (time := sets.breakdown()) is not None:
        raise UndefinedError(f"The Fine–Gray weights are undefined: {breakdown_reason(time, cohort.time_name)}.")
    tables = group_tables(cohort, groups)
    notes = list(entry_notes(tables, groups.labels if groups.columns else None, time_name=cohort.time_name))
    mild = len(notes)
    if sets.groups_share_strata and (clause := late_start(tables, groups.labels, cohort.time_name)):
        notes.append(warn(f"The hazard ratios may be biased: {clause}."))

    assert sets.groups is not None
    some = np.arange(0, len(sets.rows), 1 + len(sets.rows) // _MOST_ROWS_CHECKED)
    lines, stratum = matrix.take(some, axis=1), stratum_codes(sets.row_strata)
    named, differing = ", ".join(map(str, strata.columns)), []
    if len(strata.labels) > _MOST_STRATA_CHECKED:
        differing = [named] * entry_differs(sets.rows, stratum, sets.groups)
    elif len(strata.labels) > 1:
        lines = np.vstack([lines, stratum.take(some) == np.arange(len(strata.labels))[:, None]])
        names = [*names, *[named] * len(strata.labels)]
    if found := entry_depends_on(sets.rows.take(some), lines, names, sets.groups.take(some)) + differing:
        notes.append(
            warn(
                f"The time of entry varies with {listing(dict.fromkeys(found))}, and the Fine–Gray weights assume that "
                "it does not, so the estimates may be biased. Name the column in censoring_groups=, cut into a few "
                "bands if it is a number or has many levels, or use cause_specific_cox."
            )
        )
    return tuple(notes), len(notes) > mild or has_thin_stretch(tables)
