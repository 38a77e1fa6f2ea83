"""A long table of estimates, laid out as in a paper: causes and groups down, times across, limits in brackets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import pandas as pd

from crstats.core._at_risk import FEW_AT_RISK
from crstats.display._wording import cause_name, time_heading
from crstats.tables._grid import Cell, Column, Grid, Marks, Row
from crstats.tables._numbers import NONE, between, fixed, pvalue_cell, ratio, share
from crwidgets._settings.values import Label

Scale: TypeAlias = Literal["percent", "points", "ratio", "plain"]

_BESIDE = {
    "group_time_lost": "This group",
    "reference_time_lost": "Reference group",
    "risk": "Risk in the treated arm, %",
    "risk_control": "Risk in the control arm, %",
    "unrestricted": "Without the order, %",
    "p_value": "p-value",
    "threshold_p_value": "p-value against the threshold",
}
_DIGITS = 3


@dataclass(frozen=True)
class Measure:
    """What the estimates in a table are."""

    name: str  # with its unit, unless the scale implies that
    scale: Scale
    confidence_level: float
    time_name: str
    by: str = ""  # what makes the groups, if there are any
    first: Label | None = None  # the cause that leads


def as_grid(table: pd.DataFrame, measure: Measure, caption: str) -> Grid:
    table = table.rename(columns={"horizon": "time"})
    show, marks = _format(table, measure.scale), Marks()
    times, beside = sorted(set(table["time"])), [name for name in _BESIDE if name in table]
    # cause → group → time
    records: dict[Any, dict[Any, dict[float, Any]]] = {}
    for each in sorted(table.to_dict("records"), key=lambda each: each.get("cause") != measure.first):
        records.setdefault(each.get("cause"), {}).setdefault(each.get("group"), {})[each["time"]] = each

    def estimates(record: Any) -> list[Cell]:
        others = (pvalue_cell(record[name]) if name.endswith("p_value") else show(record[name]) for name in beside)
        return [_estimate(record, show, measure.scale, marks), *map(Cell, others)]

    def at_risk(record: Any) -> list[Cell]:
        return [Cell(fixed(record["n_risk"], 0)), *[Cell()] * len(beside)]

    def section(label: str, groups: dict[Any, Any], cells: Callable[[Any], list[Cell]]) -> Iterator[Row]:
        if label and measure.by:
            yield Row((Cell(label), *[Cell()] * (len(times) * (1 + len(beside)))))
        for group, own in groups.items():
            name = str(group) if measure.by else label or "All subjects"
            line = (cell for time in times for cell in cells(own[time]))
            yield Row((Cell(name), *line), indented=bool(label and measure.by))

    rows = [
        row
        for cause, groups in records.items()
        for row in section("" if cause is None else cause_name(cause), groups, estimates)
    ]
    if "n_risk" in table:
        rows += section("Number at risk", next(iter(records.values())), at_risk)

    unit = ", percentage points" * (measure.scale == "points")
    head = f"{measure.name}{unit} ({100 * measure.confidence_level:g}% CI)"
    columns = [Column(" by ".join(filter(None, ["Outcome" * ("cause" in table), measure.by])))]
    for when in (time_heading(measure.time_name, time) for time in times):
        columns += [Column("Estimate" if beside else when, (head, when) if beside else (head,))]
        columns += [Column(_BESIDE[name], (head, when)) for name in beside]
    return Grid(caption, tuple(columns), tuple(rows), (Cell("CI, confidence interval."), *marks.footnotes()))


def _format(table: pd.DataFrame, scale: Scale) -> Callable[[float], str]:
    if scale == "percent":
        return partial(share, decimals=1)
    if scale == "points":
        return lambda value: fixed(100 * value, 1)
    if scale == "ratio":
        return partial(ratio, decimals=2)
    sizes = table["estimate"].abs()
    typical = sizes[sizes.between(0, math.inf, inclusive="neither")].median()
    decimals = _DIGITS - 1 - math.floor(math.log10(typical)) if typical > 0 else _DIGITS
    return partial(fixed, decimals=max(decimals, 0))


def _estimate(record: Any, show: Callable[[float], str], scale: Scale, marks: Marks) -> Cell:
    estimate, low, high = (record[name] for name in ("estimate", "conf_low", "conf_high"))
    if math.isnan(estimate):
        return Cell(NONE, marks("The data give no estimate at this time."))
    text, caveats = show(estimate) + "%" * (scale == "percent"), []
    if low < high:
        text += f" ({between(show(low), show(high), signed=scale == 'points')})"
    else:
        caveats.append("No interval can be estimated here.")
    if record.get("method") == "conditional":
        caveats.append("An arm has few events, so the interval and p-values are conditional binomial ones.")
    if record.get("n_risk", math.inf) < FEW_AT_RISK:
        caveats.append(f"Fewer than {FEW_AT_RISK} subjects are at risk, so the estimate is unreliable.")
    return Cell(text, marks(*caveats))
