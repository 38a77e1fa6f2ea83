"""Jackknife pseudo-values of the Aalen–Johansen estimate, in linear time."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice
from crstats._errors import UndefinedError, warn
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._sums import quotient, sums_before, sums_from
from crstats.data._risk_table import build_risk_table
from crstats.data._rows import Rows
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.display._wording import describe_cause, describe_time
from crstats.effects.scores._subjects import one_row_each, read_cause, read_times, require_follow_up, thin_follow_up
from crstats.effects.scores._weighting import Outcome, censoring_curves


@watched
def pseudo_values(
    sample: Sample,
    time: ArrayLike,
    *,
    cause: Label | None = None,
    quantity: Literal["incidence", "time_lost"] = "incidence",
    by: Any = None,
) -> "pd.Series | pd.DataFrame":
    """Give every subject, censored or not, a number that can stand in for its outcome in a regression.

    Parameters
    ----------
    sample : Sample
        Without delayed entry.
    time : number or list of numbers
        In the sample's unit.
    cause : label, optional
        Needed if the sample has several.
    quantity : {"incidence", "time_lost"}
        Whether the subject has failed from the cause by the time, or how much time it has lost to the cause by then.
    by : column name or list of names, optional
        Compute the values within these groups. Name the columns on which censoring depends.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        A Series for one time, and for a list a DataFrame with a column per time. It has the index and the order of
        ``sample.data``, less any rows that miss a value of `by`. A subject with several rows has its value at the
        first. A row with ``counts`` gets the value of one of its subjects.

    See Also
    --------
    score_predictions : Uses these values for calibration.

    Notes
    -----
    Let θ be the Aalen–Johansen estimate from all n subjects, or the area under it, and θ₋ᵢ the same without subject i.
    That subject's value is exactly::

        n θ − (n − 1) θ₋ᵢ

    With sampling weights w it is θ + W ∂θ/∂wᵢ, the infinitesimal jackknife, where W is the sum of the weights. Values
    may lie outside the range of the outcome.

    The regression needs robust standard errors, and must itself be given the sample's weights and clusters.

    References
    ----------
    Andersen, Klein and Rosthøj (2003), Biometrika 90; Klein and Andersen (2005), Biometrics 61.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 0, 1, 2]}, time="t", cause="c")
    >>> cr.pseudo_values(sample, 3, cause=1).round(3).tolist()
    [1.0, 0.5, 1.5, -0.5]
    """
    check_choice("quantity", quantity, ("incidence", "time_lost"))
    cohort, (groups,), _ = select(one_row_each(cohort_of(sample), "pseudo_values"), by=by)
    position, times, rows = read_cause(cohort, cause), read_times(time, cohort), cohort.rows
    require_follow_up(cohort, groups, times.max())
    if not np.any((rows.status == position + 1) & (rows.time <= times.min())):
        raise UndefinedError(
            f"Nobody has failed from {describe_cause(cohort.causes[position])} by "
            f"{describe_time(cohort.time_name, times.min())}, so all pseudo-values would be 0. Choose a later time."
        )
    curves = censoring_curves(rows, groups.codes)
    for before in np.nextafter(times, 0).tolist():  # those censored at the time itself are of use here
        consequence = "Their pseudo-values are extreme, and would dominate a regression."
        if doubt := thin_follow_up(Outcome(rows, curves, position, before), cohort, groups, consequence):
            warn(doubt)
    values = [jackknife(Outcome(rows, curves, position, each), lost=quantity == "time_lost") for each in times]
    order = np.argsort(rows.position)
    index = cohort.frame.index.take(rows.position.take(order))
    if np.ndim(time) == 0:
        return pd.Series(values[0].take(order), index, name=quantity)
    return pd.DataFrame(np.transpose(values)[order], index, pd.Index(times, name="time"))


def jackknife(outcome: Outcome, *, lost: bool = False) -> Floats:
    def worth(failure_times: Floats) -> Floats:
        return np.where(failure_times <= outcome.time, outcome.time - failure_times if lost else 1.0, 0.0)

    if outcome.rows.weight is not None:
        # The Aalen–Johansen estimate is the weighted mean of the outcomes.
        return outcome.derivatives(outcome.case * worth(outcome.rows.time))
    values = np.empty(len(outcome.rows))
    for curve in outcome.curves:
        values[curve.members] = _leave_one_out(curve.rows, outcome.cause, worth)
    return values


def _leave_one_out(rows: Rows, cause: int, worth_at: Callable[[Floats], Floats]) -> Floats:
    """Of θ = Σ worth × dF. Before its exit a subject only shrinks the risk sets, and after it only rescales S."""
    table, status = build_risk_table(rows, max(int(rows.status.max()), cause + 1)), rows.status
    column, worth = np.searchsorted(table.time, rows.time), worth_at(table.time)
    own, every, per_head = table.failures[cause], table.all_failures, quotient(1.0, table.at_risk - 1)
    from_here = sums_from(table.survival_before * own / table.at_risk * worth)
    survival = np.append(1.0, np.cumprod(1 - every * per_head)[:-1])
    before = sums_before(survival * own * per_head * worth)
    at_exit = (own.take(column) - (status == cause + 1)) * (per_head * worth).take(column)
    staying = 1 - (every.take(column) - (status > 0)) * per_head.take(column)
    after = staying * quotient(from_here[1:], table.survival).take(column)
    without = before.take(column) + survival.take(column) * (at_exit + after)
    estimate, n = from_here[0], table.at_risk[0]
    return np.asarray(estimate + (n - 1) * (estimate - without), dtype=float)
