"""The figure of a log-rank test: each group's cumulative hazard of one cause, or its risk of any failure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._types import Axes, Integers
from crstats.core._aalen_johansen import sampled_estimate, support_of
from crstats.core._estimate import Estimate, Support
from crstats.core._grouped import GroupedCurves
from crstats.core._incidence_curves import IncidenceCurves
from crstats.core._limits import POSITIVE
from crstats.core._row_influence import HazardRows
from crstats.data._risk_table import build_risk_table
from crstats.data._rows import Rows
from crstats.display._wording import cause_name

_MOST_SHADED = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Hazards(GroupedCurves):
    _rows: list[Rows]

    def _estimate(self, group: int) -> Estimate:
        return sampled_estimate(HazardRows(self._tables[group], self._rows[group]), POSITIVE)

    def _support(self, group: int) -> Support:
        return support_of(self._tables[group], 1.0)


def draw_compared(
    ax: "Axes | None",
    rows: Rows,
    codes: Integers,
    cause: int | None,
    labels: Mapping[str, Any],
    *,
    limits: str,
    note: str,
    options: Mapping[str, Any],
) -> "Axes":
    """``rows`` may be in any order. ``labels`` are the fields causes, groups, by and _time_name of the curves."""
    order = np.argsort(rows.time, kind="stable")
    rows, fields = rows.take(order), {**labels, "confidence_level": 0.95}
    if cause is None:
        rows, fields["causes"] = replace(rows, status=np.minimum(rows.status, 1)), ("any cause",)
    parts = rows.split(codes.take(order), len(labels["groups"]))
    fields["_tables"] = tuple(build_risk_table(part, len(fields["causes"])) for part in parts)
    if cause is None:
        curves: GroupedCurves = IncidenceCurves(variance="greenwood", **fields)
        ylabel = "Risk of failure from any cause"
    else:
        curves, ylabel = _Hazards(_rows=parts, **fields), f"Cumulative hazard of {cause_name(labels['causes'][cause])}"
    limits = "none" if isinstance(limits, str) and limits == "auto" and len(parts) > _MOST_SHADED else limits
    shown: dict[str, Any] = curves._shown(None, None) | {"curves": [cause or 0]}
    return curves._draw(ax, limits, ylabel, options, notes=[note], **shown)
