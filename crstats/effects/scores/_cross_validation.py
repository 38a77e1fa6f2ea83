"""Each subject's risk from a fit that has not seen the subject, or its cluster."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crstats._errors import ConvergenceError, InputError, UndefinedError, listing, plural, warn
from crstats._progress import progress, report_progress
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._caught_warnings import caught_warnings
from crstats.core._sandwich import Units
from crstats.data._cohort import Cohort
from crstats.display._wording import describe_time, joined
from crstats.effects.scores._discrimination import auc
from crstats.effects.scores._metrics import METRICS
from crstats.effects.scores._risks import fitted_risks
from crstats.effects.scores._weighting import Outcome
from crstats.regression._fit import RegressionFit

_CLEAR_SIGNAL = 3.0  # standard errors of the AUC above 0.5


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


def _n_pairs(outcome: Outcome) -> int:
    heads = 1 if outcome.rows.counts is None else outcome.rows.counts
    return int(np.bincount(outcome.fold, heads * outcome.case) @ np.bincount(outcome.fold, heads * outcome.control))


def _enough_pairs(outcome: Outcome) -> bool:
    """Whether a case meets two controls on average, or the reverse if controls are rarer."""
    return _n_pairs(outcome) >= 2 * outcome.n_rarer


def require_pairs(outcome: Outcome, metrics: Iterable[str], time_name: str) -> None:
    if (ranking := [METRICS[each].name for each in metrics if METRICS[each].ranks]) and not _enough_pairs(outcome):
        raise UndefinedError(
            f"cross_validate: for the {joined(ranking)}, subjects can be compared only within a fold, and the "
            f"{len(outcome.fold_mass):,} folds hold {plural(_n_pairs(outcome), 'pair')} of a case and a control by "
            f"{describe_time(time_name, outcome.time)}. Use fewer folds, or ask for metrics='brier'."
        )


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


def is_weak(outcome: Outcome, risk: Floats) -> bool:
    """Whether the fits may have learnt mostly noise. The folds' scores are then correlated, as each fold's noise is
    in the fits for all others, and limits that take the risks as given are too narrow.
    """
    outcome, units = outcome if _enough_pairs(outcome) else replace(outcome, folds=None), Units.of(outcome.rows)
    area, derivatives = auc(outcome, risk)
    return bool(area - 0.5 < units.law.widen(_CLEAR_SIGNAL) * np.linalg.norm(units.totals(derivatives)) - 1e-12)


def withhold_pvalues(
    comparisons: pd.DataFrame,
    fits: Mapping[Label, RegressionFit],
    risks: Mapping[Label, Floats],
    outcomes: Sequence[Outcome],
    time_name: str,
) -> list[str]:
    """Blank, in place, the p-values that do not hold. The notes say why, and which limits are too narrow."""
    notes, void = [], np.zeros(len(comparisons), dtype=bool)
    pairs = list(zip(comparisons["model"], comparisons["reference"], strict=True))
    for name in fits:
        if times := [each.time for each, risk in zip(outcomes, risks[name], strict=True) if is_weak(each, risk)]:
            void |= np.array([name in pair for pair in pairs], dtype=bool) & np.isin(comparisons["time"], times)
            notes.append(
                warn(
                    f"In cross-validation, {listing([name]) if len(risks) > 1 else 'the model'} is not clearly better "
                    f"than chance by {joined(describe_time(time_name, time) for time in times)}. For so weak a model "
                    f"the limits are too narrow{', and its comparisons get no p-values' * bool(pairs)}."
                )
            )
    terms = {name: set(fit.terms) for name, fit in fits.items()}
    nested = [a in fits and b in fits and (terms[a] < terms[b] or terms[b] < terms[a]) for a, b in pairs]
    if any(nested):
        void |= nested
        notes.append(
            "Where one cross-validated model only adds terms to another, their differences get no p-values, and the "
            "limits are too narrow if those terms are weak. Test the terms with the larger fit's test_terms()."
        )
    comparisons.loc[void, "p_value"] = np.nan
    return notes
