"""The probability of remaining free of failure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._arguments import check_positive
from crstats._errors import InputError, listing, warn
from crstats._progress import watched
from crstats._types import Floats, Label
from crstats.core._at_risk import reading_time
from crstats.core._grouped import grouped_fields
from crstats.core._readings import NO_FAILURES, across_groups, by_time
from crstats.curves._causes import regroup_causes
from crstats.curves._kaplan_meier import KaplanMeierCurves
from crstats.curves._methods import describe_causes, within_groups
from crstats.data._sample import Sample, cohort_of
from crstats.display._references import KAPLAN_MEIER, LIN, cite
from crstats.display._summary import Summary


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EventFreeSurvival(KaplanMeierCurves):
    """The result of `event_free_survival`.

    Its tables count subjects as those of `CumulativeIncidence` do, with the failures that count as events in
    ``n_event`` and any others in ``n_censor``.

    Attributes
    ----------
    causes : tuple
        Those that count as events.
    censored_causes : tuple
        Those whose failures count as censored.
    groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 0, 2, 0]}, time="t", cause="c")
    >>> cr.event_free_survival(sample).at([1, 3])[["time", "estimate", "n_risk"]]
       time  estimate  n_risk
    0   1.0     0.750       4
    1   3.0     0.375       2
    """

    censored_causes: tuple[Label, ...]
    _failures: tuple[int, ...]  # from each of the causes
    _time: float | None = None  # of the reading, if chosen

    _QUANTITY = "event-free survival"
    _REFERENCES = (KAPLAN_MEIER, LIN)

    def focus(self, time: float) -> "EventFreeSurvival":
        """The same curves, with a reading that quotes them at your own time.

        Parameters
        ----------
        time : float
        """
        return replace(self, _time=check_positive("time", time))

    @property
    def _events(self) -> str:
        return describe_causes(self.causes, "or") if self.censored_causes else "any cause"

    @property
    def _ylabel(self) -> str:
        return f"Free of {self._events}" if self.censored_causes else super()._ylabel

    @property
    def _captions(self) -> list[str]:
        if not self.censored_causes:
            return []
        return [f"Counted as censored: {describe_causes(self.censored_causes, 'and')}. 1 − curve overstates the risk"]

    def _failure_counts(self) -> Floats:
        return np.array(self._failures, dtype=float)

    def _reading(self, medians: str) -> str:
        if not any(self._failures):
            return NO_FAILURES.replace("failure", f"failure from {self._events}", 1).replace(
                "estimate is 0", "estimate is 1"
            )
        time = self._time or reading_time(self._tables)
        values = self._quoted(0, time)
        shares = (
            across_groups(values, self.by, self.groups, self._show, 1.0) if self.by else f"is {self._show(*values[0])}"
        )
        opening = by_time(self._tables, self._time_name, time)
        if not self.censored_causes:
            return (
                f"{opening}, the probability of being free of failure from any cause {shares}. The median time to "
                f"failure{medians}."
            )
        return (
            f"{opening}, the Kaplan–Meier estimate of being free of failure from {self._events} {shares}. Its median"
            f"{medians}. Failures from {describe_causes(self.censored_causes, 'and')} count as censored, so 1 less "
            "this estimate overstates the real risk."
        )

    def _methods(self) -> list[str]:
        events, others = "any cause", ""
        if self.censored_causes:
            events = describe_causes(self.causes, "or", None)
            others = f", and failures from {describe_causes(self.censored_causes, 'and', None)} as censored"
        return [
            f"Event-free survival was estimated{within_groups(self.by)} by the Kaplan–Meier method "
            f"{cite(KAPLAN_MEIER)}, counting failure from {events} as the event{others}.",
            *self._limit_methods(),
        ]

    def _summary(self) -> Summary:
        medians, assumptions = self.median, self._assumptions()
        facts = list(self._facts())
        if self.censored_causes:
            facts.append(("Counted as censored", describe_causes(self.censored_causes, "and")))
            assumptions += (
                "The curve describes a world without the censored causes only if they are independent of the others, "
                "which the data cannot show.",
            )
        return Summary(
            "Event-free survival",
            self._reading(self._read_medians(medians)),
            (*facts, self._limit_fact()),
            self._overview(),
            assumptions,
            self._REFERENCES,
            (self._median_table("Median time to failure", medians),),
        )


@watched
def event_free_survival(
    sample: Sample, by: Any = None, *, cause: Any = None, confidence_level: float = 0.95
) -> EventFreeSurvival:
    """Estimate the probability of having had no failure by each time (Kaplan–Meier), with its median.

    Parameters
    ----------
    sample : Sample
        With weights or clusters, the variance is a sandwich instead of Greenwood's.
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    cause : label or list of labels, optional
        The causes that count as events. By default all do. Failures from the others count as censored, with a
        warning: 1 less the curve then overstates the risk, which `cumulative_incidence` estimates.
    confidence_level : float
        Of the log-log intervals, the limits of the medians and the bands.

    Returns
    -------
    EventFreeSurvival

    See Also
    --------
    logrank_test : Test whether groups have the same survival.
    cumulative_incidence : How 1 − S divides among the causes.
    time_lost : The mean time free of failure, up to a horizon.

    Notes
    -----
    At the time u, Y(u) subjects are at risk and d(u) of them fail. The estimate and Greenwood's variance are::

        S(t) = Π[u ≤ t] (1 − d(u)/Y(u)),    Var S(t) = S(t)² Σ[u ≤ t] d(u)/(Y(u) (Y(u) − d(u)))

    Limits are symmetric in log(−log S). The median and its limits are the times at which S and its limits fall to ½.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations. Journal of the American
    Statistical Association 53, 457–481.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.event_free_survival(sample, by="sex").median
      group  estimate  conf_low  conf_high
    0     F     107.0      96.0      116.0
    1     M      82.0      76.0       93.0
    """
    cohort = cohort_of(sample, unknown="apart" if cause is None else "refuse")
    chosen = None if cause is None else cohort.cause_positions(cause, "cause")
    if chosen == []:
        raise InputError(f"cause={cause!r} is empty. Name at least one of {listing(cohort.causes)}, or leave it out.")
    fields = grouped_fields(sample, by, confidence_level, fixed_groups=True, unknown="apart")
    causes, tables = fields["causes"], fields["_tables"]
    chosen = sorted(chosen or range(len(causes)))
    failures = np.sum([table.heads.failures.sum(axis=1) for table in tables], axis=0)
    competing = tuple(label for at, label in enumerate(causes) if at not in chosen and failures[at])
    events, merged = tuple(causes[at] for at in chosen), tuple(regroup_causes(table, [chosen]) for table in tables)
    notes = tuple(note.replace("so the curves are 0", "so the curves are 1") for note in fields["notes"])
    if competing:
        message = (
            f"Failures from {describe_causes(competing, 'and')} count as censored, as if these subjects could still "
            f"fail from {describe_causes(events, 'or')}. So 1 less this curve overstates the risk. Use "
            "cumulative_incidence for the risk, or leave cause= out for survival free of all causes."
        )
        notes += (warn(message),)
    fields.update(causes=events, _tables=merged, notes=notes)
    return EventFreeSurvival(
        **fields,
        censored_causes=competing,
        _fitted=merged,
        _failures=tuple(int(failures[at]) for at in chosen),
    )
