"""Warnings where the clusters or weights behind a curve are too few or too uneven for its errors."""

import math
from collections.abc import Sequence

import numpy as np

from crstats._errors import listing, plural, warn
from crstats._types import Label
from crstats.core._at_risk import FEW_AT_RISK, describe_span, enough_at_risk, few_units
from crstats.core._few_clusters import too_few_clusters
from crstats.core._sandwich import Units
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows

_FEW_FAILURES = 5
_LEAST_EFFECTIVE_SHARE, _LARGEST_ROW_SHARE = 0.1, 0.2  # as for the whole sample


def sampling_notes(
    tables: Sequence[RiskTable],
    labels: Sequence[Label] | None = None,
    *,
    stop: float = math.inf,
    time_name: str = "time",
) -> tuple[str, ...]:
    """One warning for each kind of fault, on the first table that has it. ``labels`` name the tables of groups."""
    found: dict[str, list[tuple[int, str]]] = {}
    for at, table in enumerate(tables):
        if table.rows is not None and (fault := _fault(table, table.rows, bool(labels), stop, time_name)):
            found.setdefault(fault[0], []).append((at, fault[1]))
    notes = []
    for (first, problem), *rest in found.values():
        where = f"In group {listing([labels[first]])}" if labels else "In this sample"
        others = [labels[at] for at, _ in rest] if labels else []
        also = f" The like holds in group{'s' * (len(others) > 1)} {listing(others)}." if others else ""
        notes.append(warn(f"{where}, {problem}{also}"))
    return tuple(notes)


def _fault(table: RiskTable, rows: Rows, grouped: bool, stop: float, time_name: str) -> tuple[str, str] | None:
    if rows.n_clusters == 1:
        return "lone", (
            "all subjects are in one cluster. Errors come from the differences between clusters, so there are no "
            "standard errors or limits. Merge groups, or leave cluster= out to describe this cluster alone."
        )
    if too_few_clusters(law := Units.of(rows).law):
        clusters = law.clusters
        uneven = f", so uneven that they count as {clusters:.1f}" if clusters < rows.n_clusters - 0.5 else ""
        return "few", (
            f"there are only {plural(rows.n_clusters, 'cluster')}{uneven}. Standard errors from so few are rough and "
            "tend to be too small. The limits are widened, but may still cover less often than stated."
        )
    if grouped and rows.weight is not None and rows.mass is not None:
        largest = rows.weight.max() / rows.mass.sum()
        if rows.n_effective < _LEAST_EFFECTIVE_SHARE * rows.n or largest >= max(_LARGEST_ROW_SHARE, 5 / rows.n):
            return "heavy", (
                f"a few weights dominate: the {plural(rows.n, 'subject')} count as about {rows.n_effective:,.0f}, and "
                f"the heaviest alone holds {largest:.0%} of the weight. The limits may be too narrow. Check these "
                "weights, or trim them."
            )
    # Where few subjects are at risk the numbers at risk show it, but many subjects can hide few clusters.
    heads, thin = table.heads, np.flatnonzero(few_units(table))
    many = heads.at_risk[thin] >= min(2 * FEW_AT_RISK, max(FEW_AT_RISK, enough_at_risk(table)))
    thin = thin[many & (table.time[thin] <= stop) & (heads.all_failures[thin] > 0)]
    if heads.all_failures[thin].sum() < _FEW_FAILURES:
        return None
    holders = "heavy subjects hold" if rows.cluster is None else "clusters hold"
    return "thin", (
        f"one or two {holders} most of {'the weight' if rows.weight is not None else 'those'} at risk at times from "
        f"{describe_span(time_name, table.time[thin[0]], table.time[thin[-1]])}. Standard errors cannot see the chance "
        "in that stretch, so from its start on they are too small and the limits too narrow. Quote earlier times."
    )
