"""One row per subject, followed from a common start: what scores and pseudo-values need."""

from dataclasses import replace
from typing import Any

import numpy as np

from crstats._arguments import check_times
from crstats._errors import InputError, UndefinedError, listing, plural
from crstats._types import Floats, Label
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._selection import Groups
from crstats.display._wording import describe_group, describe_time
from crstats.effects.scores._weighting import Outcome

FEW_FOLLOWED = 10


def one_row_each(cohort: Cohort, method: str) -> Cohort:
    """Each subject's outcome, at the place of its first row in the user's table."""
    rows, (earlier, later) = cohort.rows, cohort.rows.successive
    if cohort.sampling.delayed or not rows.continued[earlier].all():
        problem = "delayed entry" if cohort.sampling.delayed else "gaps in a subject's follow-up"
        raise InputError(
            f"{method} cannot allow for {problem} (column {cohort.columns.get('entry')!r}), since it needs everybody "
            "followed from one start. Keep the subjects who are under follow-up at a common time, and use "
            "sample.landmark(time)."
        )
    if not len(earlier):
        return cohort
    cohort.refuse_changing_weights(method)
    subject, first = np.asarray(rows.subject), np.delete(np.arange(len(rows)), later)
    starts = np.zeros(subject.max() + 1, dtype=np.intp)
    starts[subject[first]] = rows.position[first]
    last = rows.take(~rows.continued)
    rows = replace(last, position=starts[last.subject], entry=np.full(len(last), cohort.sampling.start))
    return replace(cohort, rows=rows).with_notes("A subject with several rows is described by the first of them.")


def read_times(time: Any, cohort: Cohort) -> Floats:
    times, start = check_times(time, "time"), cohort.sampling.start
    if not len(times) or len(np.unique(times)) < len(times):
        raise InputError(f"time={time!r} must be one time, or a list of different ones.")
    if times.min() <= start and start > 0:
        raise InputError(
            f"time: follow-up starts at {describe_time(cohort.time_name, start)}, so choose a time after that."
        )
    return times


def read_cause(cohort: Cohort, cause: Label | None) -> int:
    cohort.require_failures()
    if cause is None and len(cohort.causes) > 1:
        raise InputError(f"Say whose risk is meant, with cause= one of {listing(cohort.causes)}.")
    return 0 if cause is None else cohort.cause_position(cause)


def require_follow_up(cohort: Cohort, groups: Groups, time: float) -> None:
    """Only a group in which nobody is censored has known outcomes after its last time."""
    rows: Rows = cohort.rows
    ends = np.zeros(len(groups.labels))
    np.maximum.at(ends, groups.codes, rows.time)
    short = np.flatnonzero((ends < time) & (np.bincount(groups.codes, rows.status == 0) > 0))
    if time > rows.time[-1]:
        end, whose = rows.time[-1], ""
    elif len(short):
        first = short[ends[short].argmin()]
        end, whose = ends[first], within(groups, groups.labels[first])
    else:
        return
    raise UndefinedError(
        f"time: {describe_time(cohort.time_name, time)} is past the end of follow-up{whose}, which is "
        f"{describe_time(cohort.time_name, end)}. Choose an earlier time{', or merge groups' * bool(whose)}."
    )


def within(groups: Groups, label: Label) -> str:
    return f" in {describe_group(groups.columns, label)}" if groups.columns else ""


def thin_follow_up(outcome: Outcome, cohort: Cohort, groups: Groups, consequence: str) -> str:
    """A doubt, if a few subjects stand for many who were censored."""
    for label, curve in zip(groups.labels, outcome.curves, strict=True):
        followed = curve.rows.total((curve.rows.time >= outcome.time) & (outcome.weight[curve.members] > 0))
        if 0 < followed < FEW_FOLLOWED and (weight := 1 / curve.survival[curve.step_after(outcome.time)]) > 2:
            return (
                f"Follow-up reaches {describe_time(cohort.time_name, outcome.time)} in only "
                f"{plural(followed, 'subject')}{within(groups, label)}, each of whom counts {weight:.0f} times. "
                f"{consequence} Choose an earlier time."
            )
    return ""
