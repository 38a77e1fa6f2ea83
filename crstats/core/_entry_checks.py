"""What delayed entry can break when incidences are compared: their common origin, and the model of entry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from crstats._errors import listing
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import first_entry
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._relative_risks import Fixed
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Units
from crstats.core._sums import quotient
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._units import with_unit
from crstats.display._references import source
from crstats.display._wording import percent

GESKUS = source(
    "Geskus, R. B.",
    2011,
    "Cause-specific cumulative incidence estimation and the Fine and Gray model under both left truncation and right "
    "censoring. Biometrics 67, 39–49.",
)

_NOTABLE_BIAS = 0.5  # in standard errors of a log hazard ratio
_FEWEST_MISSED = 3
_FALSE_ALARMS = 0.001
_NOTABLE_SLOPE = 0.05  # of the log hazard of entry, per standard deviation


def landmark_call(time: float) -> str:
    return f"sample.landmark({np.format_float_positional(time, trim='-')})"


def late_start(tables: Sequence[RiskTable], labels: Sequence[Label], time_name: str) -> str:
    """A clause if one group is first seen when a notable share of another has failed, and else nothing."""
    starts = list(map(first_entry, tables))
    late = int(np.argmax(starts))
    gone = [int(np.searchsorted(table.time, starts[late], side="right")) for table in tables]
    missed = [table.heads.all_failures[:end].sum() for table, end in zip(tables, gone, strict=True)]
    early = int(np.argmax(missed))
    if missed[early] < _FEWEST_MISSED:
        return ""
    share = 1 - tables[early].survival[gone[early] - 1]
    if share * np.sqrt(tables[late].heads.all_failures.sum()) <= _NOTABLE_BIAS:
        return ""
    return (
        f"group {listing([labels[late]])} is first seen at {with_unit(time_name, starts[late])}, when {percent(share)} "
        f"of group {listing([labels[early]])} have failed, so their incidences have no common origin (start all groups "
        f"together, with {landmark_call(starts[late])} or later)"
    )


def breakdown_reason(time: float, time_name: str) -> str:
    return (
        f"all who are at risk in a group fail at {with_unit(time_name, time)}, before others enter, so its incidence "
        f"from then on is unknown (start later, with {landmark_call(time)} or beyond)"
    )


def entry_depends_on(rows: Rows, matrix: Floats, names: Sequence[str], groups: Integers) -> str:
    """The lines of ``matrix`` with which entry clearly varies within the groups, as text.

    Those who fail early are only seen if they entered early, so entry is judged by its hazard in reverse time, which
    that selection leaves alone.
    """
    assert rows.entry is not None
    order = np.lexsort((-rows.entry, groups))
    rows, bounds = rows.take(order), np.append(0, np.bincount(groups).cumsum())
    assert rows.entry is not None
    late = rows.entry > rows.entry.min()
    if not late.any():
        return ""
    sets = RiskSets(replace(rows, time=-rows.entry, entry=-rows.time), late, bounds)
    likelihood = PartialLikelihood(sets, matrix.take(order, axis=1))
    null = Evaluation(likelihood, np.zeros(len(matrix)), Fixed(np.ones(len(rows)), len(sets.time)))
    z = np.abs(quotient(null.score, np.sqrt(np.diag(Units.of(rows).covariance(null.score_residuals())))))
    clear = (z > -ndtri(_FALSE_ALARMS / 2 / len(z))) & (np.abs(null.score) > 1e-6 * rows.total(late))
    found = [
        name for name, each in zip(names, clear & (z > _NOTABLE_SLOPE * rows.total(late) ** 0.5), strict=True) if each
    ]
    return listing(dict.fromkeys(found))
