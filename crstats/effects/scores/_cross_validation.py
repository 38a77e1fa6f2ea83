"""Each subject's risk from a fit that has not seen the subject, or its cluster."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from crstats._errors import ConvergenceError, InputError, plural, warn
from crstats._progress import progress, report_progress
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._caught_warnings import caught_warnings
from crstats.core._sandwich import Units
from crstats.data._cohort import Cohort
from crstats.effects.scores._risks import fitted_risks
from crstats.regression._fit import RegressionFit


def draw_folds(
    cohort: Cohort, case: Mask, columns: Iterable[Label], n_folds: int, generator: np.random.Generator
) -> Integers:
    """Each subject's fold. Subjects or clusters are dealt out in the order of their cases, which evens those out."""
    rows = cohort.rows
    if rows.counts is not None and rows.cluster is None:
        raise InputError(
            f"cross_validate splits subjects, but each row stands for several (counts={cohort.columns['counts']!r}). "
            "Repeat each row so many times, and leave counts= out."
        )
    if rows.cluster is not None:
        unit = np.unique(rows.cluster, return_inverse=True)[1]
    else:
        # Tied rows go by their content, so that the order of the table cannot change the folds.
        content = cohort.frame[list(dict.fromkeys([cohort.columns["time"], *columns]))].take(rows.position)
        keys = pd.util.hash_pandas_object(content, index=False).to_numpy(), rows.status, rows.time
        unit = np.argsort(np.lexsort(keys if rows.weight is None else (rows.weight, *keys)))
    cases = np.bincount(unit, case)
    if n_folds > len(cases):
        units = plural(len(cases), "subject" if rows.cluster is None else "cluster")
        raise InputError(f"cross_validate={n_folds:,} asks for more folds than there are {units}. Use fewer.")
    return (np.argsort(np.lexsort((generator.random(len(cases)), cases))) % n_folds).take(unit)


def held_out_risks(
    fit: RegressionFit, whole: Cohort, scored: Cohort, folds: Integers, times: Floats, cause: int, who: str
) -> tuple[Floats, list[str]]:
    """Times × the scored subjects, and any warning. ``whole`` has all the rows of subjects that have several."""
    n_folds, risks, warned = int(folds.max()) + 1, np.empty((len(times), len(folds))), []
    owners = Units.of(replace(whole.rows, cluster=None)).code
    fold_of = np.full(owners.max() + 1, -1)
    fold_of[Units.of(replace(scored.rows, cluster=None)).code] = folds
    row_folds = fold_of.take(owners)
    with progress("Cross-validating", n_folds) as advance:
        for fold in range(n_folds):
            training = replace(whole, rows=whole.rows.take((row_folds >= 0) & (row_folds != fold)))
            try:
                with caught_warnings() as messages, report_progress(None):
                    held_out = scored.rows.position[folds == fold]
                    risks[:, folds == fold] = fitted_risks(fit._refit(training), scored, held_out, times, cause, who)[0]
            except (InputError, ConvergenceError) as error:
                raise type(error)(
                    f"{who} cannot be cross-validated: without fold {fold + 1} of {n_folds}, it failed. More folds, "
                    f"fewer terms or merged levels may help. The error was: {error}"
                ) from None
            warned += [message for message in messages if message not in fit.notes][:1]
            advance(1)
    if not warned:
        return risks, []
    return risks, [warn(f"{who} gave a warning in {len(warned):,} of {n_folds:,} folds. The first was: {warned[0]}")]
