"""How long subjects were followed, and how often they failed in that time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import check_probability
from crstats._progress import watched
from crstats._types import Floats
from crstats.core._curves import label_index
from crstats.core._grouped import allow_no_failures, failure_tally
from crstats.core._limits import log_limits
from crstats.core._readings import MOST_NAMED, across_causes, across_groups
from crstats.core._sandwich import Units
from crstats.core._thin_sampling import sampling_notes
from crstats.curves._kaplan_meier import KaplanMeierCurves
from crstats.curves._methods import is_surveyed, person_time, three_digits, within_groups
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._rows import Rows, sort_times
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.display._references import KAPLAN_MEIER, cite, source
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, describe_limits

_SCHEMPER = source(
    "Schemper, M.; Smith, T. L.",
    1996,
    "A note on quantifying follow-up in studies of failure time. Controlled Clinical Trials 17, 343–346.",
)
_GARWOOD = source("Garwood, F.", 1936, "Fiducial limits for the Poisson distribution. Biometrika 28, 437–442.")
_RATE_COLUMNS = ("n_event", "person_time", "estimate", "std_error", "conf_low", "conf_high")
_ENDED, _FAILED = 1, 2  # the status of a row in the reversed problem; 0 is a row that another follows


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FollowUp(KaplanMeierCurves):
    """The result of `follow_up`.

    Its curve is the probability that a subject who did not fail would still be followed. Its tables count subjects as
    those of `CumulativeIncidence` do, with the failures from all causes in ``n_event``.

    Attributes
    ----------
    causes, groups : tuple
        Their labels. Without ``by`` there is one group, "all".
    by : tuple
        The grouping columns.
    person_time : float
        The time at risk of all subjects together, unweighted.
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 0, 1, 0]}, time="t", cause="c")
    >>> cr.follow_up(sample).rates[["cause", "n_event", "person_time", "estimate"]]
       cause  n_event  person_time  estimate
    0      1        2         10.0       0.2
    """

    person_time: float
    _rates: Floats  # groups × causes × the columns of `rates`
    _n: int
    _from_entry: bool

    _QUANTITY = "follow-up"
    _REFERENCES = (KAPLAN_MEIER, _SCHEMPER)

    @property
    def rates(self) -> pd.DataFrame:
        """The failures per unit of person-time, for each ``group`` and ``cause``.

        ``n_event`` and ``person_time`` are unweighted. The rate is ``estimate``, with ``std_error``, ``conf_low`` and
        ``conf_high``. The limits are exact Poisson ones, or with weights or clusters robust ones on the log scale.
        """
        groups, causes = np.indices(self._rates.shape[:2]).reshape(2, -1)
        keys = {"group": label_index(self.groups).take(groups), "cause": label_index(self.causes).take(causes)}
        values = dict(zip(_RATE_COLUMNS, self._rates.reshape(len(groups), -1).T, strict=True))
        return pd.DataFrame(keys | values).astype({"n_event": np.int64})

    @property
    def _per(self) -> float:
        """The person-time in which to quote rates: 100 or more, so that the highest is at least 1."""
        highest = np.nanmax(self._rates[..., 2], initial=0.0)
        return 10.0 ** max(2, math.ceil(-math.log10(highest))) if highest > 0 else 100.0

    @property
    def _ylabel(self) -> str:
        return "Still followed"

    @property
    def _captions(self) -> list[str]:
        return ["Reverse Kaplan–Meier" + ", with time counted from each subject's entry" * self._from_entry]

    def _columns(self, group: int, times: Floats | None) -> dict[str, Any]:
        columns = super()._columns(group, times)
        if self._tables[group].entry_time is not None:
            # Subjects are at risk at time 0 whether or not their follow-up is split into rows.
            columns["n_risk"] = np.where(columns["time"] == 0, columns["n_remaining"], columns["n_risk"])
        return columns

    def _read_rates(self) -> str:
        def show(*values: float) -> str:
            estimate, low, high = np.multiply(values, self._per)
            limits = describe_limits(low, high, self.confidence_level, three_digits)
            return three_digits(estimate) + (f" ({limits})" if limits else "")

        failures, values = self._rates[..., 0].sum(axis=0), self._rates[..., [2, 4, 5]]
        if not failures.any() or not self.person_time:
            return "No failure was seen." if self.person_time else "There is no time at risk, so there are no rates."
        weighted = "weighted " * (self._sampling.weights is not None)
        opening, ranked = (
            f"Per {person_time(self._time_name, self._per)}, the {weighted}rate",
            np.argsort(-failures, kind="stable"),
        )
        if self.by:
            rank = f", the most frequent of the {len(failures):,} causes," * (len(failures) > 1)
            rates = across_groups(values[:, ranked[0]], self.by, self.groups, show)
            return f"{opening} of {describe_cause(self.causes[ranked[0]])}{rank} {rates}."
        partial = len(failures) > MOST_NAMED
        shown = ranked[:MOST_NAMED].tolist() if partial else range(len(failures))
        which = f", the {MOST_NAMED} most frequent of the {len(failures):,} causes" * partial
        return f"{opening} of failure is {across_causes(values[0], self.causes, shown, show)}{which}."

    def _methods(self) -> list[str]:
        limits = (
            "robust limits on the log scale"
            if is_surveyed(self._sampling)
            else f"exact Poisson limits {cite(_GARWOOD)}"
        )
        clock = ", counted from each subject's entry," * self._from_entry
        return [
            f"Follow-up{clock} was estimated{within_groups(self.by)} by the reverse Kaplan–Meier method "
            f"{cite(KAPLAN_MEIER, _SCHEMPER)}, with failures taken to precede censorings at the same time.",
            f"Event rates were failures over person-time at risk, with {100 * self.confidence_level:g}% {limits}.",
            *self._limit_methods(),
        ]

    def _summary(self) -> Summary:
        medians, since = self.median, " from entry" * self._from_entry
        opening = f"By the reverse Kaplan–Meier method, the median follow-up{since}{self._read_medians(medians)}."
        if not any(table.failures.any() for table in self._fitted):
            opening = "Every subject was followed until failure, so follow-up is complete and has no median."
        total = person_time(self._time_name, self.person_time)
        rates = self.rates.drop(columns=["std_error", *["group"] * (not self.by)])
        rates[["estimate", "conf_low", "conf_high"]] *= self._per
        facts = (
            ("Subjects", f"{self._n:,}"),
            ("Failures", failure_tally(self.causes, self._rates[..., 0].sum(axis=0))),
            ("Person-time", total),
            *[("By", ", ".join(map(str, self.by)))] * bool(self.by),
            self._limit_fact(),
        )
        assumptions = (
            "Subjects are independent.",
            "How long a subject could be followed is unrelated to the risk of failure"
            f"{' within each group' * bool(self.by)}.",
            "A rate is an average over the time observed. Where the hazard changes, it depends on the length of "
            "follow-up" + ("." if is_surveyed(self._sampling) else ", and its Poisson limits are approximate."),
        )
        return Summary(
            "Follow-up",
            f"{opening} The time at risk totals {total}. {self._read_rates()}",
            facts,
            self._overview(),
            assumptions,
            self._REFERENCES,
            (
                self._median_table("Median follow-up", medians),
                (f"Rates per {person_time(self._time_name, self._per)}", rates),
            ),
        )


@watched
def follow_up(sample: Sample, by: Any = None, *, confidence_level: float = 0.95) -> FollowUp:
    """Describe how long subjects were followed (reverse Kaplan–Meier), their person-time and their rates of failure.

    The end of follow-up is the event, and failures count as censored. A failure precedes a censoring at the same time.
    With delayed entry or a landmark, time counts from each subject's own entry. Of a subject's several rows, only the
    last can end follow-up.

    Parameters
    ----------
    sample : Sample
        With weights or clusters, the variances are sandwiches.
    by : column name or list of column names, optional
        Estimate within each group. Rows with a missing group are dropped with a warning.
    confidence_level : float
        Of the confidence limits.

    Returns
    -------
    FollowUp

    See Also
    --------
    event_free_survival : The same estimate with failure as the event.

    Notes
    -----
    At the time u, Y(u) subjects are at risk, d(u) of them fail, and c(u) are censored. The chance of still being
    followed at t, had one not failed, is::

        G(t) = Π[u ≤ t] (1 − c(u)/(Y(u) − d(u)))

    The median follow-up is the time at which G falls to ½. A cause's rate is its failures over the total time at risk.

    References
    ----------
    Schemper, M. and Smith, T. L. (1996). A note on quantifying follow-up in studies of failure time. Controlled
    Clinical Trials 17, 343–346.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.follow_up(sample).median
      group  estimate  conf_low  conf_high
    0   all     184.0     175.0      191.0
    """
    cohort, level = cohort_of(sample, unknown="apart"), check_probability("confidence_level", confidence_level)
    cohort, (groups,), _ = select(cohort, by=by)
    notes, cohort = cohort.notes, allow_no_failures(cohort)
    if cohort.treated:
        notes += ("Failures of unknown cause have a rate of their own here, so those of the causes are too low.",)
    n_groups, rows = len(groups.labels), cohort.rows
    rates = np.array([_rates(part, len(cohort.causes), level) for part in rows.split(groups.codes, n_groups)])

    status = np.where(rows.status > 0, _FAILED, _ENDED).astype(np.int8)
    status[rows.successive[0]] = 0
    timed = _since_entry(replace(rows, status=status))
    parts = [_in_time_order(part) for part in timed.split(groups.codes, n_groups)]
    tables = tuple(
        build_risk_table(replace(part, status=(part.status == _FAILED).astype(np.int8)), 1) for part in parts
    )
    fitted = tuple(map(_reversed_table, parts))

    from_entry = cohort.sampling.delayed or cohort.sampling.start > 0
    if from_entry:
        notes += ("Follow-up counts from each subject's own entry, so these times are not on the sample's clock.",)
    if rows.change_within_subjects(groups.codes):
        notes += ("Some subjects change group. Their time at risk counts in each group in turn, on one clock.",)
    if rows.weight is not None:
        notes += ("The rates are weighted, so they are not the quotients of the failures and the person-time shown.",)
    notes += sampling_notes(fitted, groups.labels if groups.columns else None, time_name=cohort.time_name)
    return FollowUp(
        causes=cohort.causes,
        groups=groups.labels,
        by=groups.columns,
        confidence_level=level,
        person_time=float(rates[:, 0, 1].sum()),
        notes=notes,
        _time_name=cohort.time_name,
        _tables=tables,
        _fitted=fitted,
        _rates=rates,
        _n=rows.n,
        _from_entry=from_entry,
        **cohort.provenance(),
    )


def _since_entry(rows: Rows) -> Rows:
    """The rows in the same order, with each subject's clock starting at its first entry."""
    if rows.entry is None:
        return rows
    origin = rows.entry
    if rows.subject is not None:
        first = np.full(rows.subject.max() + 1, np.inf)
        np.minimum.at(first, rows.subject, rows.entry)
        origin = first.take(rows.subject)
    time, entry = rows.time, rows.entry
    if origin.any():
        # Equal spans must tie, whatever rounding their subtraction leaves.
        decimals = min(13 - math.ceil(math.log10(time[-1])), 300)
        time, entry = (np.round(each - origin, decimals) for each in (time, entry))
        time = np.maximum(time, np.nextafter(entry, np.inf))
    return replace(rows, time=time, entry=entry if entry.any() else None)


def _reversed_table(rows: Rows) -> RiskTable:
    """The end of follow-up as the one cause. Whoever fails at such a time is last at risk at the time before."""
    ended = rows.status == _ENDED
    column = np.cumsum(np.append(False, np.diff(rows.time) > 0))
    tied = (rows.status == _FAILED) & (np.bincount(column, ended) > 0).take(column)
    rows = replace(rows, status=ended.astype(np.int8))
    if tied.any():
        time = np.where(tied, np.append(-np.inf, np.unique(rows.time)).take(column), rows.time)
        rows = _in_time_order(replace(rows, time=time).take(time >= 0 if rows.entry is None else time > rows.entry))
    return build_risk_table(rows, 1)


def _in_time_order(rows: Rows) -> Rows:
    return rows if (rows.time[1:] >= rows.time[:-1]).all() else rows.take(sort_times(rows.time)[0])


def _rates(rows: Rows, n_causes: int, level: float) -> Floats:
    """Causes × the columns of `FollowUp.rates`."""
    spans = rows.time if rows.entry is None else rows.time - rows.entry
    failures, observed = rows.failures(n_causes), spans.sum() if rows.counts is None else spans @ rows.counts
    exposure = (spans.sum() if rows.mass is None else spans @ rows.mass) or np.nan
    rate = np.bincount(rows.status, rows.mass, n_causes + 1)[1:] / exposure
    if rows.surveyed:
        units = Units.of(rows)
        totals = (units.totals((rows.status == at + 1) - rate[at] * spans) for at in range(n_causes))
        error = np.array([np.linalg.norm(each) for each in totals]) / exposure
        error = np.where(units.lone & (rate > 0), np.nan, error * (error > 1e-12 * rate))
        low, high = log_limits(rate, error, units.law.critical(level))
    else:
        error, tail = np.sqrt(failures) / exposure, (1 - level) / 2
        low = np.where(failures > 0, special.gammaincinv(np.maximum(failures, 1), tail), 0.0) / exposure
        high = special.gammaincinv(failures + 1, 1 - tail) / exposure
    return np.column_stack([failures, np.full(n_causes, observed), rate, error, low, high])
