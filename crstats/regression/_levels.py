"""A fit level by level, with reference rows and head counts: what a paper's table and the forest plot show."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Floats, Mask
from crstats.core._likelihood import Evaluation
from crstats.data._rows import Rows
from crstats.regression._effects import Effects

RATIO_COLUMNS = ["hazard_ratio", "conf_low", "conf_high", "p_value"]
LEVEL_COLUMNS = ["cause", "term", "label", "level", "reference", "n", "n_event", *RATIO_COLUMNS]
LEVEL_COLUMNS += ["term_p_value", "tangled", "term_tangled", "coefficient"]


def level_rows(
    effects: Effects, fitted: Evaluation, offsets: Floats, ratios: pd.DataFrame, joint: Floats
) -> Iterator[dict[str, Any]]:
    """For one cause, from its hazard ratios and each term's p-value. ``offsets`` are those of `Strata`."""
    sets, names, design = fitted.risk_sets, effects.model.names, effects.model.designs[0]
    failed = np.zeros(len(sets.rows), dtype=bool)
    failed[sets.failed] = True
    failed[sets.rows.pieces] = False
    everybody = {"n": sets.rows.n, "n_event": sets.rows.total(failed)}
    numbers = ratios[RATIO_COLUMNS].to_dict("records")
    for term, pvalue in zip(effects.terms, joint, strict=True):
        shared = {"term": term.name, "label": effects.label(term), "term_p_value": pvalue}
        shared |= {"tangled": names[term.positions[0]] in effects.tangled, "term_tangled": term.name in effects.leaning}
        own = [{**numbers[at], "reference": False, "coefficient": names[at]} for at in term.positions]
        if term.name not in design.categories:
            for row in own:
                level = "" if row["coefficient"] == term.name else row["coefficient"]
                yield shared | row | everybody | {"level": level}
            continue
        # A centred indicator is positive in the rows of its level.
        moved = np.repeat(offsets[term.positions], np.diff(sets.row_strata), axis=1)
        inside = fitted.likelihood.matrix[term.positions] + moved > 0
        reference = dict.fromkeys(RATIO_COLUMNS, np.nan) | {"hazard_ratio": 1.0, "reference": True, "coefficient": ""}
        levels = zip(
            design.categories[term.name][0], [reference, *own], np.vstack([~inside.any(axis=0), inside]), strict=True
        )
        for level, row, members in levels:
            heads = {"n": _subjects(sets.rows, members), "n_event": sets.rows.total(members & failed)}
            yield shared | row | heads | {"level": str(level)}


def _subjects(rows: Rows, members: Mask) -> int:
    """Those with a row among the members."""
    if rows.subject is None:
        return rows.total(members)
    first = np.unique(rows.subject[members], return_index=True)[1]
    return len(first) if rows.counts is None else int(rows.counts[members][first].sum())
