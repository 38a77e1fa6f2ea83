"""Estimates by group and cause as they stand in a reading."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from crstats._types import Floats, Label
from crstats.core._at_risk import first_entry, has_thin_stretch
from crstats.data._risk_table import RiskTable
from crstats.data._units import with_unit
from crstats.display._wording import describe_cause, describe_group, describe_time, joined

Show: TypeAlias = Callable[[float, float, float], str]  # an estimate with its limits

MOST_NAMED = 4
NO_FAILURES = "No failure was seen, so every estimate is 0, which does not show that there is no risk."
FROZEN = (
    "everybody at risk failed at an earlier time, so the curves cannot count the failures of those who entered later"
)


def frozen_from(table: RiskTable) -> float:
    """From when on an incidence says nothing, for the reason in `FROZEN`. Usually that is never."""
    heads = table.heads
    if heads.entry_time is None:
        return np.inf
    emptied = np.flatnonzero(((heads.all_failures > 0) & (heads.all_failures >= heads.at_risk))[:-1])
    return float(np.nextafter(heads.time[emptied[0]], np.inf)) if len(emptied) else np.inf


def among(tables: Sequence[RiskTable], time_name: str = "time") -> str:
    """Whom the estimates describe, after a comma, if they do not start from time 0."""
    starts = set(map(first_entry, tables))
    since = with_unit(time_name, max(starts)) if len(starts) == 1 else "their group's earliest entry"
    return f", among those who had not failed by {since}" if max(starts) > 0 else ""


def by_time(tables: Sequence[RiskTable], time_name: str, time: float) -> str:
    """The opening of a sentence that quotes estimates: when, of whom, and whether they can be trusted."""
    opening = f"By {describe_time(time_name, time)}{among(tables, time_name)}"
    if has_thin_stretch(tables):
        opening += ", and with too few at risk earlier on for a reliable estimate"
    return opening


def across_groups(values: Floats, by: Sequence[Label], groups: Sequence[Label], show: Show, origin: float = 0.0) -> str:
    """Such as "is a for x and b for y". ``values`` holds each group's estimate and limits, NaN if it has none.

    An estimate at ``origin`` is said to have no failure behind it, so one that is stuck there must be NaN.
    """

    def one(group: int) -> str:
        value = "unknown" if np.isnan(values[group, 0]) else show(*values[group])
        unmoved = " (no such failure yet)" if values[group, 0] == origin else ""
        return f"{value} for {describe_group(by, groups[group])}{unmoved}"

    known = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(groups) <= MOST_NAMED or not len(known):
        return f"is {joined(map(one, range(len(groups))))}"
    lowest, highest = known[np.argsort(values[known, 0], kind="stable")[[0, -1]]]
    among = f"the {len(known):,} groups" + (" then followed" if len(known) < len(groups) else "")
    return f"ranges over {among} from {one(lowest)} to {one(highest)}"


def across_causes(values: Floats, causes: Sequence[Label], shown: Sequence[int], show: Show) -> str:
    texts = ("unknown" if np.isnan(values[cause, 0]) else show(*values[cause]) for cause in shown)
    return joined(f"{text} for {describe_cause(causes[cause])}" for text, cause in zip(texts, shown, strict=True))
