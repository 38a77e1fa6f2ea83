"""What delayed entry can break when incidences are compared: their common origin, and the models of observation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri

from crstats._errors import listing
from crstats._types import Floats, Integers, Label
from crstats.core._at_risk import first_entry
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._relative_risks import Fixed
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import Units
from crstats.core._score_test import failure_weight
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
_NOTABLE_SPREAD = 0.1  # the standard deviation of a log hazard between strata
_MOST_ROWS, _ENOUGH_STRATA = 50_000, 100  # for the test of strata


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


def entry_depends_on(rows: Rows, matrix: Floats, names: Sequence[str], groups: Integers) -> list[str]:
    """The names of the lines of ``matrix`` with which entry clearly varies within the groups.

    Those who fail early are only seen if they entered early, so entry is judged by its hazard in reverse time, which
    that selection leaves alone.
    """
    sets, order = _entries(rows, groups)
    if not len(sets.time):
        return []
    rows, n_late = rows.take(order), sets.failed_heads.sum()
    likelihood = PartialLikelihood(sets, matrix.take(order, axis=1))
    null = Evaluation(likelihood, np.zeros(len(matrix)), Fixed(np.ones(len(rows)), len(sets.time)))
    z = np.abs(quotient(null.score, np.sqrt(np.diag(Units.of(rows).covariance(null.score_residuals())))))
    clear = (z > -ndtri(_FALSE_ALARMS / 2 / len(z))) & (np.abs(null.score) > 1e-6 * n_late)
    return [name for name, each in zip(names, clear & (z > _NOTABLE_SLOPE * n_late**0.5), strict=True) if each]


def entry_differs(rows: Rows, strata: Integers, groups: Integers) -> bool:
    """Whether, within the groups, the hazard of entry clearly differs between the strata, however many those are."""
    if rows.entry is None:
        return False
    some = _some_rows(strata)
    sets, order = _entries(rows.take(some), groups.take(some))
    return _strata_differ(sets, strata.take(some).take(order))


def censoring_differs(rows: Rows, strata: Integers, groups: Integers) -> bool:
    """The same for the hazard of censoring."""
    some = _some_rows(strata)
    order = some.take(np.lexsort((rows.time.take(some), groups.take(some))))
    censored = ((rows.status == 0) & ~rows.continued).take(order)
    return _strata_differ(RiskSets(rows.take(order), censored, _bounds(groups.take(some))), strata.take(order))


def _entries(rows: Rows, groups: Integers) -> tuple[RiskSets, Integers]:
    """Risk sets in reverse time within the groups, whose events are the late entries, and the order of their rows."""
    assert rows.entry is not None
    late = rows.entry > rows.entry.min()
    late[rows.successive[1][rows.continued.take(rows.successive[0])]] = False
    order = np.lexsort((-rows.entry, groups))
    reverse = replace(rows, time=-rows.entry, entry=-rows.time).take(order)
    return RiskSets(reverse, late.take(order), _bounds(groups)), order


def _bounds(groups: Integers) -> Integers:
    return np.unique(np.append(0, np.bincount(groups).cumsum()))


def _some_rows(strata: Integers) -> Integers:
    """Enough for the test. Whole strata go first, since thinning would leave small ones with a single row."""
    present = np.cumsum(np.bincount(strata) > 0)
    step = min(1 + len(strata) // _MOST_ROWS, 1 + int(present[-1]) // _ENOUGH_STRATA)
    kept = np.flatnonzero((present.take(strata) - 1) % step == 0)
    return kept[:: 1 + len(kept) // _MOST_ROWS]


def _strata_differ(sets: RiskSets, strata: Integers) -> bool:
    """A score test for a shared frailty: the sum of the products of two martingale residuals in one stratum.

    Its law is taken as a shifted chi-square with the effective number of strata as degrees of freedom, which is right
    for a few large strata and for many small ones.
    """
    if not len(sets.time):
        return False
    residuals = -sets.over_slots(sets.failures / sets.at_risk)
    residuals[sets.failed] += 1
    residuals *= 1.0 if sets.rows.weight is None else sets.rows.weight / failure_weight(sets)
    copies = 1.0 if sets.rows.counts is None else sets.rows.counts
    first, second, fourth = (np.bincount(strata, copies * residuals**power) for power in (1, 2, 4))
    products, spreads = np.sum(first**2 - second), np.maximum(second**2 - fourth, 0.0)
    if spreads.sum() < 1e-12 or products <= _NOTABLE_SPREAD**2 * spreads.sum():
        return False
    df = spreads.sum() ** 3 / np.sum(spreads**1.5) ** 2
    return bool(chdtrc(df, df + products * np.sqrt(df / spreads.sum())) < _FALSE_ALARMS)
