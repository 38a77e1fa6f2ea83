"""The supremum tests of Aly, Kochar and McKeague (1994)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, check_choice, check_interval, check_switch
from crstats._errors import UndefinedError
from crstats._progress import watched
from crstats._types import Alternative, Axes, Floats, Interval, Label, Method, Seed
from crstats.core._at_risk import entry_notes
from crstats.data._sample import Sample, cohort_of
from crstats.data._units import with_unit
from crstats.display._figure import FigureOptions
from crstats.display._references import ALY, cite
from crstats.display._summary import Summary, format_number
from crstats.display._test_process import draw_supremum
from crstats.display._wording import describe_time
from crstats.inference._cause_test import CauseTest, table_to_compare
from crstats.inference._pairs import (
    NO_SURVIVORS,
    UPWARD,
    count_failures,
    describe_pair,
    null_variance,
)
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    check_options,
    effective_failures,
    no_failures_notes,
)
from crstats.inference._sampled import sampled_notes, unit_steps
from crstats.inference._sizes import PairSizes, describe_interval
from crstats.inference._supremum_statistic import ORDERINGS, functional_for, path_of, sampled_supremum_law, supremum_law
from crstats.inference._supremum_steps import coarse_notes, limit_notes, pair_steps, surplus_variance
from crstats.inference._weights import (
    WEIGHTS,
    hazard_only_note,
    weight_can_rise,
)
from crstats.nulls._paths import locate_supremum, lowest_so_far, path_supremum


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SupremumTest(CauseTest):
    """The result of `supremum_test`. See `HypothesisTest` for the attributes that all tests share.

    Attributes
    ----------
    causes : tuple
        The first and the second cause.
    n_event : tuple of int
        Their failures within the interval.
    ordering : {"incidence", "hazard"}
        As asked for. `alternative_hypothesis` says what the weight lets the test show.
    weight : str
        The name of the weight, or "custom" for a function.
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
    weight: str
    interval: tuple[float, float]
    standardize: bool
    critical_value: float
    start_time: float
    peak_time: float
    _time: Floats
    _path: Floats
    _span: tuple[int, int]  # of the supremum in _path; −1 is the starting 0

    @property
    def process(self) -> pd.DataFrame:
        """The test process after each compared failure time: ``time`` and ``estimate``.

        It is on the scale of the statistic, starts from 0, and rises with failures from the second cause.
        """
        return pd.DataFrame({"time": self._time, "estimate": self._path})

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw both incidences and their gap, above the test process with its 5% critical lines and its supremum.

        The axes that are returned hold the lower panel, and the upper one is among their ``child_axes``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        curves = self._curves(self._sizes.pair)
        time = np.concatenate([[curves.start], self._time, [curves.end]])
        path = np.concatenate([[0.0], self._path, self._path[-1:]])
        upward, critical = UPWARD[self.alternative], self.critical_value
        limits: list[Floats | float]
        if not upward:
            limits = [critical, -critical]
        elif self.ordering == "incidence":
            limits = [upward * critical]
        else:
            limits = [upward * (lowest_so_far(upward * path) + critical)]
        ylabel = "Scaled gap in incidence" if self.weight == "incidence" else "Weighted excess"
        peak = self.peak_time if self._span[1] >= 0 else None
        with self._figure(ax, options, curves, ylabel, peak) as canvas:
            span, limits = (self._span[0] + 1, self._span[1] + 1), limits if math.isfinite(critical) else []
            draw_supremum(canvas, time, path, limits=limits, span=span, statistic=self.statistic)
        return canvas.ax

    def _summary(self) -> Summary:
        first, second = describe_pair(self.causes)
        peak = describe_time(self._sizes.time_name, self.peak_time)
        place = (
            f"from {with_unit(self._sizes.time_name, self.start_time)} to {peak}"
            if self._span[0] >= 0
            else f"at {peak}"
        )
        facts = (
            ("Failures", f"{self.n_event[0]:,} from {first}, {self.n_event[1]:,} from {second}"),
            *self._window_facts(),
            ("Weight", self.weight),
            ("Supremum", place if self._span[1] >= 0 else "the process never moves this way"),
            ("5% critical value", format_number(self.critical_value)),
        )
        kind = {"incidence": "ordered incidence", "hazard": "ordered hazards"}[self._sizes.quantity]
        return self._test_summary(
            f"Supremum test for {'any difference' if self.alternative == 'two-sided' else kind}",
            facts=facts,
            assumptions=self._assumed(
                "The direction, the weight and the interval were chosen before looking at the data."
            ),
            references=(ALY,),
            size=self._sizes.after(self.pvalue, UPWARD[self.alternative] or int(np.sign(self._path[self._span[1]]))),
        )

    def _methods(self) -> list[str]:
        (first, second), sizes = describe_pair(self.causes), self._sizes
        hazards = "the cumulative gap between the cause-specific hazards"
        gap = {
            "balanced": f"{hazards}, weighted to discount times with few at risk",
            "incidence": "the gap between the cumulative incidences",
            "custom": f"{hazards}, weighted by a user-defined function of time",
        }[self.weight]
        rises = functional_for(self.alternative, self.ordering) == "rise"
        return [
            f"The risks of {first} and {second} were compared{sizes.within} by a {self._sides()} supremum test "
            f"{cite(ALY)}, on the largest {'change over any period in' if rises else 'value over time of'} {gap}"
            + ("." if self.standardize else ", without standardisation."),
            *self._direction_methods(),
            *self._window_methods(),
            self._pvalue_methods(exact="the exact law of a simple random walk", limit="the Brownian limit"),
            *sizes.methods(),
        ]


@watched
def supremum_test(
    sample: Sample,
    causes: Sequence[Label],
    *,
    alternative: Alternative = "two-sided",
    ordering: Literal["incidence", "hazard"] = "incidence",
    weight: Literal["balanced", "incidence"] | Callable[..., Any] = "balanced",
    interval: Interval | None = None,
    near: Mapping[Label, float] | None = None,
    bandwidth: float | None = None,
    method: Method = "auto",
    standardize: bool = True,
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> SupremumTest:
    """Test whether two causes of failure are equally serious, by the largest gap between them over time.

    The causes may depend on one another. Censoring, ties, delayed entry, further causes, weights and clusters are
    allowed. So are failures of unknown cause, under which the p-value is found as with clusters.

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
    weight : {"balanced", "incidence"} or callable
        The weight w of the gap between the hazards (Aly et al., 1994, §3.1). "balanced" discounts times with few at
        risk, and usually has more power. "incidence" measures the gap in incidence itself, and is the one that can
        order the incidences under delayed entry. A function gets the array of times, and also ``at_risk`` and
        ``survival`` (just before each time) if it has parameters of those names; its result speaks of hazards.
    interval : (start, stop), optional
        Compare the causes on [start, stop) alone. None leaves an end open.
    near : {column: value}, optional
        Compare the causes among subjects near this value of one continuous covariate, such as ``{"age": 60}``, with
        no model. Subjects weigh 1 − ((x − value)/bandwidth)² within the window, times any weights of their own.
    bandwidth : float, optional
        Half the width of the window. The default is twice the covariate's spread among the compared failures, over
        the cube root of their number. A wider window has more power, but speaks less of the value itself.
    method : {"auto", "exact", "resample", "asymptotic"}
        "exact" is the law of a simple random walk, which needs untied failures with no censoring or entry between
        them. "resample" flips the causes at random and is always valid. "auto" is exact where that applies,
        resamples up to 2,000 compared failures, and beyond that uses the Brownian limit.
        With weights, clusters or ``near`` there is no exact law, and "resample" flips one sign per cluster or subject.
        With clusters, "asymptotic" draws the Gaussian limit, and "auto" takes that only from 500 clusters up.
    standardize : bool
        Divide by the null standard deviation of the process at the end of the interval. False is Aly et al.'s
        statistic for the whole time axis, whose asymptotic p-value is too large when follow-up ends early.
        With another weight than "balanced", or with sampling weights, clusters or ``near``, it changes
        the statistic but not the p-value.
    n_resamples : int
        How many random draws a resampled p-value takes.
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    SupremumTest
        Its statistic is on the √n scale.

    See Also
    --------
    rank_test : Often a little more powerful when one cause leads throughout.
    compare_causes : More than two causes at once.
    adjusted_test : The same question at given covariates.
    incidence_difference : The size of the gap at a time fixed in advance.

    Notes
    -----
    At the time u, Y(u) subjects are at risk, d₁(u) and d₂(u) of them fail from the two causes, and S(u−) is the
    event-free survival just before. With the default weight, the test follows this running difference::

        Z(t) = Σ[u ≤ t] a(u) (d₂(u) − d₁(u)) / σ,    a = √(S(u−)/Y(u)),    σ² = Σ a² (d₁ + d₂)

    The sums run over the `interval`, and σ is the standard deviation at its end if the causes are equal. With no
    censoring, Z is proportional to the gap F₂ − F₁ between the incidences. The statistic is::

        two-sided                       the largest |Z(t)|
        "less", ordering="incidence"    the largest Z(t)
        "less", ordering="hazard"       the largest Z(t) − Z(s) with s < t

    "greater" swaps the causes. Another weight w has a = √n w/Y, for n subjects. With sampling weights or clusters, σ²
    is the sum of squares of each subject's or cluster's part in the whole sum.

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
    cohort = cohort_of(sample, unknown="share")
    pair = cohort.cause_pair(causes)
    n_resamples = check_options(alternative, method, n_resamples, rng)
    check_choice("ordering", ordering, ORDERINGS)
    if not callable(weight):
        check_choice("weight", weight, WEIGHTS)
    check_switch("standardize", standardize)
    start, stop = check_interval(interval)

    cohort, table, window = table_to_compare(cohort, "supremum_test", pair, method, near, bandwidth, (start, stop))
    name = weight if isinstance(weight, str) else "custom"
    labels = (cohort.causes[pair[0]], cohort.causes[pair[1]])
    first, second = describe_pair(labels)
    where = describe_interval(cohort.time_name, start, stop) + (f" {window.place}" if window else "")
    time, survival, steps = pair_steps(table, pair, start, stop, weight, restart=standardize)
    if not len(time):
        remedy = f"The data runs from {table.time[0]:g} to {table.time[-1]:g}: widen interval= or choose other causes."
        raise UndefinedError(
            f"There is no failure from {first} or {second}{where}, so there is nothing to compare. "
            + (remedy if where else "Choose other causes.")
        )
    n_event = count_failures(table, pair, start, stop)
    variance = float(null_variance(steps.step, steps.failures))
    if variance == 0 and survival[0] > 0:
        raise UndefinedError(f"weight= is 0 at every failure from {first} or {second}{where}. Choose another weight.")
    if variance == 0:
        raise UndefinedError(
            f"{NO_SURVIVORS} Pass interval=({time[0]:.15g}, None), or a later start, with standardize=True."
        )

    units = None if table.rows is None else unit_steps(table, pair, time, steps.step)
    variance = variance if units is None else units.divisor
    functional, scale = functional_for(alternative, ordering), math.sqrt(variance) if standardize else 1.0
    path = path_of(steps.step * steps.excess)
    oriented = -path if UPWARD[alternative] < 0 else path
    height, span = float(path_supremum(oriented, functional)), locate_supremum(oriented, functional)
    height = height if span[1] >= 0 else 0.0
    # Only the paper's own weight has a variance of at most 1, which its unstandardised limit law counts on.
    deviation = scale if name == "balanced" else math.sqrt(variance)
    stretch = 1.0
    if (name, functional) == ("incidence", "maximum") and height:
        last = span[1]
        so_far = units.variance(last) if units else null_variance(steps.step[: last + 1], steps.failures[: last + 1])
        stretch = math.sqrt(1 + min(so_far / variance, 1) * surplus_variance(table, pair, start, time[last]))
    steps = steps.weighty()
    if units is None:
        pvalue, critical = supremum_law(
            steps, height / stretch, scale, functional, method, n_resamples, rng, critical=True, deviation=deviation
        )
        critical *= stretch
    else:
        pvalue, critical = sampled_supremum_law(
            units, height, functional, method, n_resamples, rng, upward=UPWARD[alternative], stretch=stretch
        )
        critical /= scale
    path /= scale

    rising = weight_can_rise(name, table, start, stop)
    quantity = "hazard" if rising else ordering
    sizes = PairSizes(table, pair, (first, second), cohort.time_name, quantity, start, stop, window=window)
    notes = no_failures_notes(labels, n_event, where) + entry_notes(
        [table], interval=(start, stop), time_name=cohort.time_name
    )
    if units is not None:
        notes += sampled_notes(units, pvalue.method, alternative, weighted="weights" in cohort.columns)
        if pvalue.n_resamples is None and sum(n_event) > len(time):
            notes += coarse_notes(np.bincount(units.column, units.squares).astype(float), variance)
    elif pvalue.method == "asymptotic":
        notes += limit_notes(steps.step, steps.failures, variance)
        if variance / deviation**2 < 0.9:
            notes += (
                f"The two causes' incidences add up to only {variance:.2g}{where}, so with standardize=False the "
                "asymptotic p-value is too large.",
            )
    if name == "incidence" and effective_failures(steps.step, steps.failures) < min(
        FEWEST_FOR_LIMIT, sum(n_event) / 10
    ):
        notes += ("A few failures with few at risk carry most of the weight. An interval without them has more power.",)
    if rising and functional == "maximum":
        notes += (hazard_only_note(rising),)
    return SupremumTest(
        statistic=height / scale,
        **vars(pvalue),
        alternative=alternative,
        null_hypothesis=f"{sizes.among}{first} and {second} have the same {quantity}{sizes.counted_from} at all times"
        + sizes.within,
        alternative_hypothesis=f"{sizes.claim(alternative)} at some time{sizes.within}",
        causes=labels,
        n_event=(n_event[0], n_event[1]),
        ordering=ordering,
        weight=name,
        interval=(start, stop),
        standardize=bool(standardize),
        critical_value=critical,
        start_time=float(time[span[0]]) if span[0] >= 0 else start,
        peak_time=float(time[span[1]]) if span[1] >= 0 else start,
        _time=time,
        _path=path,
        _span=span,
        _all_causes=cohort.causes,
        _sizes=sizes,
        **cohort.provenance(),
        notes=cohort.notes + notes,
    )
