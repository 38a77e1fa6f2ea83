"""Whether a fit was made on the subjects that it is scored on. An index can be reset, so only the data can tell."""

from typing import Literal

import numpy as np
import pandas as pd

from crstats._errors import InputError
from crstats._types import Floats, Integers
from crstats.core._caught_warnings import caught_warnings
from crstats.core._sums import sums_by
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.formula._covariates import complete_rows
from crstats.io._labels import label_position
from crstats.regression._fit import RegressionFit

_BEYOND_CHANCE = 3.0  # standard deviations, in a tail that is lighter than the normal law's
_UNMISTAKABLE = 20  # subjects who each match one another and nobody else


def overlap(fit: RegressionFit, whole: Cohort, scored: Cohort, cause: int) -> Literal["certain", "likely", "none"]:
    """Subjects match if they agree in time, outcome and the fit's covariates.

    It is certain if both sets are the same, or if one lies within the other and many subjects match one to one.
    """
    fitted, (design, *_), strata = next(fit._evaluations()), fit._effects.model.designs, fit._strata
    ours = scored.rows
    if ours.subject is not None:  # the fit has a subject's outcome beside the covariates of its last row
        ours = whole.rows.take(~whole.rows.continued & np.isin(np.asarray(whole.rows.subject), ours.subject))
    try:
        with caught_warnings():
            table, complete = complete_rows(whole.frame.take(ours.position), fit.covariates)
            matrix, asked = design.encode(table, strata.covariates, [each.name for each in fit.covariates])
            our_strata = strata.of(asked, "risk")
    except InputError:  # later rows hold values that the fit cannot have seen
        return "none"
    ours, theirs, size = ours.take(complete), fitted.risk_sets.rows, len(matrix)
    their_strata = np.repeat(np.arange(len(strata.labels)), np.diff(fitted.risk_sets.row_strata))
    their_matrix = fitted.likelihood.matrix[:size] + strata.offsets[:size, their_strata]
    their_cause = label_position(fit._all_causes, scored.causes[cause], "cause", "the fitted causes")
    keys = _keys(ours, cause, matrix, our_strata), _keys(theirs, their_cause, their_matrix, their_strata)
    kind = pd.factorize(np.concatenate(keys))[0]
    a, b = (
        sums_by(own, np.where(rows.continued, 0.0, 1.0 if rows.counts is None else rows.counts), kind.max() + 1)
        for own, rows in zip(np.split(kind, [len(ours)]), (ours, theirs), strict=True)
    )
    if np.array_equal(a, b):
        return "certain"
    failed = np.bincount(kind, np.concatenate([ours.status, theirs.status])) > 0
    if not _too_alike(a[failed], b[failed]):
        return "none"
    nested = (a <= b).all() or (b <= a).all()
    return "certain" if nested and np.sum((a == 1) & (b == 1)) >= _UNMISTAKABLE else "likely"


def _keys(rows: Rows, cause: int, matrix: Floats, stratum: Integers) -> Integers:
    # One irregular sum stands for all covariates. It is rounded, since the fit keeps them centred by stratum.
    covariates = np.broadcast_to(np.round(np.sin(np.arange(len(matrix)) + 1) @ matrix, 7) + 0.0, len(rows))
    outcome = np.sign(rows.status).astype(np.intp) + (rows.status == cause + 1)
    table = pd.DataFrame({"time": rows.time + 0.0, "kind": 3 * stratum + outcome, "covariates": covariates})
    return pd.util.hash_pandas_object(table, index=False).to_numpy().view(np.int64)


def _too_alike(a: Floats, b: Floats) -> bool:
    """From the numbers of each kind in two samples. If they share nobody, pairs across them match no more often than
    pairs within them, however coarse the data.
    """
    if not (a.any() and b.any()):
        return False
    ratio, total = b.sum() / a.sum(), a + b
    excess = (2 * a * b - ratio * a * (a - 1) - b * (b - 1) / ratio) / total
    return bool(excess.sum() > _BEYOND_CHANCE * np.sqrt(2 * np.sum(1 - 1 / total)))
