"""Merging and reordering the causes of a risk table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crstats.data._risk_table import RiskTable


def regroup_causes(table: RiskTable, parts: Sequence[Sequence[int]]) -> RiskTable:
    """The table with one cause for each list of positions. Failures from a cause in none count as censored."""
    recode = np.zeros(len(table.failures) + 1, dtype=np.min_scalar_type(-len(parts) - 1))
    for new, part in enumerate(parts):
        recode[1:][list(part)] = new + 1
    return replace(
        table,
        failures=np.array([table.failures[recode[1:] == new + 1].sum(axis=0) for new in range(len(parts))]),
        censored=table.censored + table.failures[recode[1:] == 0].sum(axis=0),
        rows=table.rows and replace(table.rows, status=recode.take(table.rows.status)),
        unweighted=table.unweighted and regroup_causes(table.unweighted, parts),
    )
