"""The supremum tests of Aly, Kochar and McKeague (1994)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, check_choice, check_interval
from crstats._errors import UndefinedError
from crstats._types import Alternative, Floats, Interval, Label, Method, Seed
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, check_sample
from crstats.display._result import HypothesisTest
from crstats.display._summary import Summary, format_number
from crstats.display._test_process import draw_supremum
from crstats.display._wording import describe_time
from crstats.inference._pairs import (
    PAIR_ASSUMPTIONS,
    UPWARD,
    SignedSteps,
    describe_pair,
    lost_weight_notes,
    null_variance,
    survival_from,
)
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    check_options,
    check_switch,
    few_failures_notes,
    no_failures_notes,
)
from crstats.inference._supremum_statistic import ORDERINGS, functional_for, running_sum, supremum_law, supremum_step
from crstats.nulls._paths import locate_supremum, lowest_so_far, path_supremum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["SupremumTest", "supremum_test"]

REFERENCE = (
    "Aly, Kochar and McKeague (1994). Some tests for comparing cumulative incidence functions and cause-specific "
    "hazard rates. Journal of the American Statistical Association 89, 994–999."
)
# Once one tied time holds this share of the variance, the path skips enough to make the limit law visibly cautious.
_COARSE_SHARE = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SupremumTest(HypothesisTest):
    """The result of `supremum_test`. See `HypothesisTest` for the attributes that all tests share.

    Attributes
    ----------
    causes : tuple
        The first and the second cause.
    n_event : tuple of int
        Their failures within the interval.
    ordering : {"incidence", "hazard"}
    interval : tuple of float
        The times [start, stop) that were compared.
    standardize : bool
    critical_value : float
        The p-value is 0.05 or less when the statistic exceeds this, under the law that gave the p-value.
    start_time, peak_time : float
        Where the supremum sets out and where it is first reached. `start_time` is the start of the interval,
        except for ordered hazards. With a statistic of 0 both are the start of the interval.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [2, 2, 2, 1]}, time="t", cause="c")
    >>> cr.supremum_test(sample, (1, 2)).peak_time
    3.0
    """

    causes: tuple[Label, Label]
    n_event: tuple[int, int]
    ordering: str
    interval: tuple[float, float]
    standardize: bool
    critical_value: float
    start_time: float
    peak_time: float
    _time: Floats
    _path: Floats
    _span: tuple[int, int]  # of the supremum in _path; −1 is the starting 0
    _end_time: float
    _time_name: str

    @property
    def process(self) -> pd.DataFrame:
        """The test process after each compared failure time: ``time`` and ``estimate``.

        It is on the scale of the statistic, starts from 0, and rises with failures from the second cause.
        """
        return pd.DataFrame({"time": self._time, "estimate": self._path})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the test process, its 5% critical lines and the supremum, and return the axes."""
        time = np.concatenate([[self.interval[0]], self._time, [self._end_time]])
        path = np.concatenate([[0.0], self._path, self._path[-1:]])
        upward, critical = UPWARD[self.alternative], self.critical_value
        limits: list[Floats | float]
        if not upward:
            limits = [critical, -critical]
        elif self.ordering == "incidence":
            limits = [upward * critical]
        else:
            limits = [upward * (lowest_so_far(upward * path) + critical)]
        first, second = describe_pair(self.causes)
        return draw_supremum(
            ax,
            time,
            path,
            limits=limits if math.isfinite(critical) else [],
            span=(self._span[0] + 1, self._span[1] + 1),
            statistic=self.statistic,
            xlabel=self._time_name,
            ylabel=f"Excess of {second} over {first}",
        )

    def _summary(self) -> Summary:
        first, second = describe_pair(self.causes)
        place = f"at {describe_time(self._time_name, self.peak_time)}"
        if self._span[0] >= 0:
            place = f"from time {self.start_time:g} to {describe_time(self._time_name, self.peak_time)}"
        facts = (
            ("Failures", f"{self.n_event[0]:,} from {first}, {self.n_event[1]:,} from {second}"),
            ("Supremum", place if self._span[1] >= 0 else "the process never moves this way"),
            ("5% critical value", format_number(self.critical_value)),
        )
        kind = {"incidence": "ordered incidence", "hazard": "ordered hazards"}[self.ordering]
        return self._test_summary(
            f"Supremum test for {'any difference' if self.alternative == 'two-sided' else kind}",
            facts=facts,
            assumptions=(*PAIR_ASSUMPTIONS, "The direction and the interval were chosen before looking at the data."),
            references=(REFERENCE,),
        )


def supremum_test(
    sample: Sample,
    causes: Sequence[Label],
    *,
    alternative: Alternative = "two-sided",
    ordering: Literal["incidence", "hazard"] = "incidence",
    interval: Interval | None = None,
    method: Method = "auto",
    standardize: bool = True,
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> SupremumTest:
    """Test whether two causes of failure are equally serious, by the largest gap between them over time.

    The causes may depend on one another. Censoring, ties, delayed entry and further causes are allowed.

    Parameters
    ----------
    sample : Sample
    causes : pair of labels
        The first and the second cause.
    alternative : {"two-sided", "less", "greater"}
        "less" says that the first cause is the smaller risk.
    ordering : {"incidence", "hazard"}
        What a one-sided alternative orders: the cumulative incidences, or the cause-specific hazards. Equality
        of either implies that of the other, so the two-sided test is the same for both.
    interval : (start, stop), optional
        Compare the causes on [start, stop) alone. None leaves an end open.
    method : {"auto", "exact", "resample", "asymptotic"}
        "exact" is the law of a simple random walk, which needs untied failures with no censoring or entry between
        them. "resample" flips the causes at random and is always valid. "auto" is exact where that applies,
        resamples up to 2,000 compared failures, and beyond that uses the Brownian limit.
    standardize : bool
        Divide by the null standard deviation of the process at the end of the interval. False is the paper's
        statistic for the whole time axis, whose asymptotic p-value is too large when follow-up ends early.
    n_resamples : int
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    SupremumTest
        Its statistic is on the √n scale.

    References
    ----------
    Aly, Kochar and McKeague (1994). Some tests for comparing cumulative incidence functions and cause-specific
    hazard rates. Journal of the American Statistical Association 89, 994–999.

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> sample = cr.Sample(mice, time="days", cause="cause", censored="other")
    >>> test = cr.supremum_test(sample, ("sarcoma", "lymphoma"), alternative="less", interval=(0, 500))
    >>> round(test.statistic, 2), test.pvalue < 0.001
    (3.69, True)
    """
    check_sample(sample)
    pair = sample._cause_pair(causes)
    n_resamples = check_options(alternative, method, n_resamples, rng)
    check_choice("ordering", ordering, ORDERINGS)
    check_switch("standardize", standardize)
    start, stop = check_interval(interval)

    table, time_name = sample._risk_table, str(sample.columns["time"])
    labels = (sample.causes[pair[0]], sample.causes[pair[1]])
    first, second = describe_pair(labels)
    where = "" if (start, stop) == (0, math.inf) else f" in [{start:.10g}, {stop:.10g})".replace("inf", "∞")
    time, survival, steps = pair_steps(table, pair, start, stop, restart=standardize)
    if not len(time):
        remedy = f"The data runs from {table.time[0]:g} to {table.time[-1]:g}: widen interval= or choose other causes."
        raise UndefinedError(
            f"There is no failure from {first} or {second}{where}, so there is nothing to compare. "
            + (remedy if where else "Choose other causes.")
        )
    total, excess = steps.failures.sum(), steps.excess.sum()
    n_event = (int(total - excess) // 2, int(total + excess) // 2)
    remedy = f"Pass interval=({time[np.argmin(survival > 0)]:.15g}, None), or a later start, with standardize=True."
    variance = float(null_variance(steps.step, steps.failures))
    if variance == 0:
        raise UndefinedError(
            f"Everyone at risk failed before later subjects entered, so the survival estimate is 0 at every failure "
            f"from {first} or {second}. {remedy}"
        )

    functional, scale = functional_for(alternative, ordering), math.sqrt(variance) if standardize else 1.0
    path = running_sum(steps.step * steps.excess)
    oriented = -path if UPWARD[alternative] < 0 else path
    height, span = float(path_supremum(oriented, functional)), locate_supremum(oriented, functional)
    height = height if span[1] >= 0 else 0.0
    pvalue, critical = supremum_law(steps, height, scale, functional, method, n_resamples, rng, critical=True)
    path /= scale

    notes = no_failures_notes(labels, n_event, where) + lost_weight_notes(time, survival, steps.failures, remedy)
    if pvalue.method == "asymptotic":
        notes += limit_notes(steps.step, steps.failures, variance)
        if variance / scale**2 < 0.9:
            notes += (
                f"The two causes' incidences add up to only {variance:.2g}{where}, so with standardize=False the "
                "asymptotic p-value is too large.",
            )
    if functional == "maximum" and table.entry_time is not None and table.entry_time[-1] >= time[0]:
        notes += (
            "With delayed entry later failures can weigh more than earlier ones, so a small p-value shows that the "
            "hazards differ this way at some time. Check the order of the incidences on their curves.",
        )
    return SupremumTest(
        statistic=height / scale,
        **pvalue.fields(),
        alternative=alternative,
        null_hypothesis=f"{first} and {second} have the same {ordering} at all times{where}",
        alternative_hypothesis=_claim(first, second, alternative, ordering, start, where),
        causes=labels,
        n_event=n_event,
        ordering=ordering,
        interval=(start, stop),
        standardize=bool(standardize),
        critical_value=critical,
        start_time=float(time[span[0]]) if span[0] >= 0 else start,
        peak_time=float(time[span[1]]) if span[1] >= 0 else start,
        _time=time,
        _path=path,
        _span=span,
        _end_time=min(stop, float(table.time[-1])),
        _time_name=time_name,
        n_dropped=sample.n_dropped,
        notes=sample.notes + notes,
    )


def pair_steps(
    table: RiskTable, pair: Sequence[int], start: float = 0.0, stop: float = math.inf, *, restart: bool = True
) -> tuple[Floats, Floats, SignedSteps]:
    """The times in [start, stop) with a failure from either cause, S(t−) there, and the steps of √n φ."""
    inside = slice(*np.searchsorted(table.time, [start, stop]))
    first, second = (table.failures[cause, inside] for cause in pair)
    at_risk, survival = table.at_risk[inside], table.survival_before[inside]
    if restart and len(survival) and survival[0] == 0:
        # Standardising cancels S(start−), so survival given the start serves as well, and outlives an early 0.
        survival = survival_from(at_risk, table.all_failures[inside])
    failures = first + second
    used = np.flatnonzero(failures > 0)
    survival = survival.take(used)
    step = supremum_step(at_risk.take(used), survival)
    return table.time[inside].take(used), survival, SignedSteps(step, failures.take(used), (second - first).take(used))


def limit_notes(step: Floats, failures: Floats, variance: float, fewest: int = FEWEST_FOR_LIMIT) -> tuple[str, ...]:
    """The caveats of a Brownian limit law for these steps."""
    if notes := few_failures_notes(step, failures, fewest):
        return notes
    if failures.max() > 1 and (np.square(step) * failures).max() > _COARSE_SHARE * variance:
        return ('Heavy ties make the asymptotic p-value too large. method="resample" allows for them.',)
    return ()


def _claim(first: str, second: str, alternative: str, ordering: str, start: float, where: str) -> str:
    """What a small p-value shows: a gap at some time, not an order at all times."""
    since = f", counted from {start:.10g}," if ordering == "incidence" and start > 0 else ""
    relation = {"two-sided": "differs from", "less": "is below", "greater": "is above"}[alternative]
    return f"the {ordering} of {first}{since} {relation} that of {second} at some time{where}"
