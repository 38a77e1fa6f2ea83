"""The test that figures of incidence print, and that their R objects hold."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from crstats.core._aalen_johansen import Variance
from crstats.core._at_risk import has_thin_stretch
from crstats.core._entry_checks import late_start
from crstats.core._grouped import map_large
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.inference.gray._comparison import THIN, ByGray, ByRobustScore, Verdict, needs_stand_in


def tests_of_curves(
    tables: Sequence[RiskTable],
    groups: Sequence[int],
    causes: Sequence[int],
    variance: Variance,
    rows: Sequence[Rows] | None = None,
) -> list[Verdict]:
    """For each of these causes, `gray_test`'s unstratified test of these groups, or nothing where it has none.

    ``tables`` are those of all groups. So are ``rows``, which are needed under delayed entry if the tables lack them.
    """
    if len(groups) < 2:
        return []
    shown = [tables[group] for group in groups]
    strata, positions = [dict(enumerate(shown))], range(len(shown))
    if not needs_stand_in(strata):
        return list(map(ByGray(strata, 0.0, variance).among(positions), causes))
    parts = [part for group in groups if (part := rows[group] if rows else tables[group].rows) is not None]
    if not parts or late_start(shown, positions, "time"):
        return []
    order = np.argsort(np.concatenate([part.time for part in parts]), kind="stable")
    present = [field.name for field in fields(Rows) if getattr(parts[0], field.name) is not None]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in present}
    joined = Rows(**arrays).take(order)
    codes = np.repeat(np.array(positions, np.min_scalar_type(-len(parts))), list(map(len, parts))).take(order)
    if joined.change_within_subjects(codes):
        return []
    comparison, thin = ByRobustScore.of(joined, codes), [THIN] * has_thin_stretch(shown)
    verdicts = map_large(comparison.among(positions), causes, shown)
    return [verdict._replace(doubts=verdict.doubts + thin) for verdict in verdicts]
