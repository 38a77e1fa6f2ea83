"""Tests that the cause of a failure does not depend on its time (the 2003 review, §6)."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, check_choice
from crstats._errors import UndefinedError, plural, warn
from crstats._progress import watched
from crstats._types import Alternative, Axes, Floats, Label, Method, Seed
from crstats.core._limits import normal_critical_value
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._references import REVIEW, cite, source
from crstats.display._result import CUSTOMARY_LEVEL, HypothesisTest
from crstats.display._summary import Summary, format_number
from crstats.display._test_process import draw_cause_share
from crstats.display._wording import describe_cause, describe_gap, describe_time, percent
from crstats.inference._independence_statistic import (
    KINDS,
    TAIL_KINDS,
    independence_pvalue,
    limit_is_poor,
    null_deviation,
    u_statistic,
)
from crstats.inference._pvalues import check_options
from crstats.inference._sizes import round_time
from crstats.inference._weights import entry_is_staggered
from crstats.r.objects._values import r_named

_CLEAR_TREND = 3.0
_DEPENDENCE = {
    "concordance": "concordance",
    "quadrant": "quadrant dependence",
    "right-tail": "right-tail dependence",
    "left-tail": "left-tail dependence",
}
_DEWAN = source(
    "Dewan, I.; Deshpande, J. V.; Kulathinal, S. B.",
    2004,
    "On testing dependence between time to failure and cause of failure via conditional probabilities. "
    "Scandinavian Journal of Statistics 31, 79–91.",
)
_AGRESTI = source(
    "Agresti, A.; Caffo, B.",
    2000,
    "Simple and effective confidence intervals for proportions and differences of proportions result from adding two "
    "successes and two failures. The American Statistician 54, 280–288.",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IndependenceTest(HypothesisTest):
    """The result of `independence_test`. See `HypothesisTest` for the attributes that all tests share.

    Attributes
    ----------
    statistic : float
        The z value, positive when the cause becomes more likely with time.
    estimate : float
        The U-statistic: U_k, U_S − φ, U_R or its left-tail twin. Its null mean is 0.
    cause : label
    kind : str
    n_event : tuple of int
        The failures from the cause, and from all others.
    n_censor : int
        The censored subjects, who were left out.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 1, 2, 2]}, time="t", cause="c")
    >>> cr.independence_test(sample, 2).curves["given_at_or_after"].round(2).tolist()
    [0.5, 0.67, 1.0, 1.0]
    """

    estimate: float
    cause: Label
    kind: str
    n_event: tuple[int, int]
    n_censor: int
    _time: Floats
    _failures: Floats
    _marked: Floats
    _time_name: str

    @property
    def curves(self) -> pd.DataFrame:
        """The share of the cause among the observed failures, at each of their times.

        ``given_at_or_after`` is P(cause | T ≥ time). ``given_before`` is P(cause | T < time), which is missing at
        the first time because no failure precedes it. Under independence both are flat.
        """
        marked, failures = np.cumsum(self._marked), np.cumsum(self._failures)
        later = (marked[-1] - marked + self._marked) / (failures[-1] - failures + self._failures)
        earlier = np.concatenate([[np.nan], marked[:-1] / failures[:-1]])
        return pd.DataFrame({"time": self._time, "given_at_or_after": later, "given_before": earlier})

    def tidy(self) -> pd.DataFrame:
        """One row with the z value, the p-value and the U-statistic as ``estimate``."""
        return super().tidy().assign(estimate=self.estimate)

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the probability of the cause given a later and given an earlier failure, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        time, later, earlier = self.curves.to_numpy(copy=True).T
        earlier[0] = earlier[1]  # the curves are continuous from the left, so this value only starts the line
        return draw_cause_share(
            ax,
            options,
            time,
            {"At or after this time": later, "Before this time": earlier},
            self.n_event[0] / sum(self.n_event),
            time_name=self._time_name,
            ylabel=f"Share of observed failures from {describe_cause(self.cause)}",
            pvalue=self.pvalue,
        )

    def _summary(self) -> Summary:
        facts = (
            ("Failures", f"{self.n_event[0]:,} from {describe_cause(self.cause)}, {self.n_event[1]:,} from the rest"),
            ("U-statistic", format_number(self.estimate)),
        )
        return self._test_summary(
            f"Test of independence of time and cause ({self.kind})",
            facts=facts,
            assumptions=(
                "Subjects are independent, and each fails from one cause at most.",
                "Censoring and entry are independent of the time and cause of failure.",
                "The kind and the direction were chosen before looking at the data.",
                "This concerns the observed time and cause. No test can show latent failure times to be independent.",
            ),
            references=(REVIEW,),
            size=self._describe_halves(),
        )

    def _methods(self) -> list[str]:
        law = {
            "exact": "all permutations of the causes among the failures",
            "resample": f"{self.n_resamples or 0:,} random permutations of the causes among the failures",
            "asymptotic": "the normal limit",
        }[self.method]
        one_sided = self.alternative != "two-sided"
        return [
            f"Whether the chance that a failure was from {describe_cause(self.cause)} depended on its time was tested "
            f"by a {'one' if one_sided else 'two'}-sided U-statistic for {_DEPENDENCE[self.kind]} {cite(_DEWAN)}"
            + (f", leaving out {plural(self.n_censor, 'censored subject')}." if self.n_censor else "."),
            *[f"The alternative was that {self.alternative_hypothesis}."] * one_sided,
            f"The p-value came from {law}.",
            f"The change in the cause's share between the earlier and the later half of the failures was given with "
            f"adjusted Wald 95% limits {cite(_AGRESTI)}.",
        ]

    def _describe_halves(self) -> str:
        """The cause's share in each half of the failures. The split ignores the causes, so it selects nothing."""
        through = np.cumsum(self._failures)
        middle = float(self._time[np.argmin(np.abs(through[:-1] - through[-1] / 2))])
        rounded = round_time(middle, float(self._time[0]))
        split = rounded if rounded < self._time[-1] else middle
        halves = (self._time <= split, self._time > split)
        marked, failures = (
            np.array([counts[half].sum() for half in halves]) for counts in (self._marked, self._failures)
        )
        (early, late), padded = marked / failures, (marked + 1) / (failures + 2)  # Agresti and Caffo's (2000) limits
        margin = normal_critical_value(1 - CUSTOMARY_LEVEL) * math.sqrt((padded * (1 - padded) / (failures + 2)).sum())
        centre = (padded[1] - padded[0]) * (1 if late >= early else -1)
        change = describe_gap(abs(late - early), max(centre - margin, -1), min(centre + margin, 1), 1 - CUSTOMARY_LEVEL)
        return (
            f"That cause accounts for {percent(early)} of the {plural(failures[0], 'failure')} observed up to "
            f"{describe_time(self._time_name, split)} and {percent(late)} of the {failures[1]:,.0f} after it, "
            f"a {'rise' if late > early else 'fall' if late < early else 'change'} of {change}."
        )

    def _r_extras(self) -> dict[str, Any]:
        return {"estimate": r_named(U=self.estimate)}


@watched
def independence_test(
    sample: Sample,
    cause: Label,
    *,
    kind: Literal["concordance", "quadrant", "right-tail", "left-tail"] = "concordance",
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> IndependenceTest:
    """Test whether the chance that a failure has the named cause is the same at all times.

    That is so just when the cause's hazard is a constant share of the hazard from all causes. Censored subjects
    are left out. Neither that nor delayed entry changes the level. Weights and clusters are refused.

    Parameters
    ----------
    sample : Sample
    cause : label
        The cause to set against all others together.
    kind : {"concordance", "quadrant", "right-tail", "left-tail"}
        The dependence to look for, here as ``alternative="greater"`` states it:

        - "concordance": of two failures, the later more often has the cause (Kendall's τ).
        - "quadrant": P(cause | T ≥ t) ≥ P(cause) for all t. Its statistic is half that of "concordance", and its
          p-value is the same.
        - "right-tail": P(cause | T ≥ t) increases with t.
        - "left-tail": P(any other cause | T < t) decreases with t.
    alternative : {"two-sided", "less", "greater"}
        "greater" says that the cause becomes more likely with time. It is the review's one-sided test. A small
        p-value shows a rise over some period, not at all times.
    method : {"auto", "exact", "resample", "asymptotic"}
        "exact" goes through all permutations of the causes, and "resample" through random ones. "auto" is exact
        where that is quick, resamples up to 2,000 failures, and beyond that uses the normal law.
    n_resamples : int
        How many random draws a resampled p-value takes.
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    IndependenceTest
        Its statistic is the z value.

    See Also
    --------
    supremum_test : Whether two causes are equal, rather than in a steady ratio.
    cause_specific_hazard : When each cause strikes.

    Notes
    -----
    Put the n failures in order of time, and let Wᵢ be 1 if the i-th has the named cause and 0 otherwise. The default
    "concordance" is::

        U = Σ (2i − n − 1) Wᵢ / (n (n − 1)/2)

    Tied failures share their mean rank i. The z value divides U by its standard deviation over all permutations of the
    causes, which makes this Mann and Whitney's test of the failure times. The two "tail" kinds count patterns of causes
    in sets of four failures instead of pairs.

    References
    ----------
    Tests for some statistical hypotheses for dependent competing risks: a review (2003), §6, after Dewan,
    Deshpande and Kulathinal (2004).

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> sample = cr.Sample(mice, time="days", cause="cause", censored=None)
    >>> cr.independence_test(sample, "sarcoma", kind="quadrant", alternative="greater").pvalue < 0.001
    True
    """
    cohort = cohort_of(sample)
    cohort.refuse_sampling(
        "independence_test",
        "To see whether one cause gains on another over time, use supremum_test with interval= on an early and a late "
        "period, or plot cause_specific_hazard. Both allow for weights and clusters.",
    )
    position = cohort.cause_position(cause)
    check_choice("kind", kind, KINDS)
    n_resamples = check_options(alternative, method, n_resamples, rng)

    table, label = cohort.risk_table, cohort.causes[position]
    failed = np.flatnonzero(table.all_failures > 0)
    failures, marked = table.all_failures.take(failed), table.failures[position].take(failed)
    n_event = (int(marked.sum()), int(failures.sum() - marked.sum()))
    name = describe_cause(label)
    _check_enough(kind, name, n_event, len(failed))
    estimate = float(u_statistic(kind, failures, marked))
    z = estimate / null_deviation(kind, failures, n_event[0])
    pvalue = independence_pvalue(
        kind, failures, marked, estimate, z, alternative=alternative, method=method, n_resamples=n_resamples, rng=rng
    )

    notes = []
    if n_censor := cohort.n - sum(n_event):
        notes.append(
            f"Left out {plural(n_censor, 'censored subject')}. The level holds, and the estimate and curves "
            "describe the observed failures."
        )
    if entry_is_staggered(table):
        notes.append(
            "With delayed entry the level holds, but the estimate and curves describe the observed failures, among "
            "which early ones are scarce."
        )
    if pvalue.method == "asymptotic":
        notes += _limit_notes(kind, name, n_event, failures)
    if kind in TAIL_KINDS and alternative != "less" and pvalue.pvalue > 0.05:
        notes += _blind_spot_notes(kind, failures, marked)
    trends = {"two-sided": "changes with time", "less": "falls over some period", "greater": "rises over some period"}
    return IndependenceTest(
        statistic=z,
        **vars(pvalue),
        alternative=alternative,
        null_hypothesis=f"a failure is equally likely to be from {name} at all times",
        alternative_hypothesis=f"the share of failures from {name} {trends[alternative]}",
        estimate=estimate,
        cause=label,
        kind=kind,
        n_event=n_event,
        n_censor=n_censor,
        _time=table.time.take(failed),
        _failures=failures,
        _marked=marked,
        _time_name=cohort.time_name,
        **cohort.provenance(),
        notes=cohort.notes + tuple(notes),
    )


def _check_enough(kind: str, name: str, n_event: tuple[int, int], n_times: int) -> None:
    if not n_event[0]:
        raise UndefinedError(f"There is no failure from {name}, so its share cannot change. Choose another cause.")
    if not n_event[1]:
        raise UndefinedError(
            f"Every failure is from {name}, so its share cannot change. The test needs failures from another cause: "
            "check that censored= does not take them in."
        )
    if n_times == 1:
        raise UndefinedError(
            "All failures are at one time, so the cause cannot depend on it. Check the time column, or record "
            "the times more finely."
        )
    if kind in TAIL_KINDS:
        count, source = (n_event[0], name) if kind == "right-tail" else (n_event[1], "the other causes")
        if n_times < 4 or count < 3:
            raise UndefinedError(
                f'kind="{kind}" compares four failures at distinct times, three of them from {source}. The data '
                f'has {plural(n_times, "distinct time")} and {plural(count, "such failure")}. Use kind="concordance".'
            )


def _blind_spot_notes(kind: str, failures: Floats, marked: Floats) -> list[str]:
    """A positive quadruple needs the cause before another, so there are none once it comes wholly last."""
    z = u_statistic("concordance", failures, marked) / null_deviation("concordance", failures, marked.sum())
    if z < _CLEAR_TREND:
        return []
    return [
        f'kind="{kind}" loses its power when the causes barely overlap in time, and the concordance (z = {z:.3g}) '
        "shows a trend. Look at the curves before reading much into this p-value."
    ]


def _limit_notes(kind: str, name: str, n_event: tuple[int, int], failures: Floats) -> list[str]:
    if not limit_is_poor(kind, failures, n_event[0]):
        return []
    return [
        warn(
            f"The asymptotic p-value rests on {plural(n_event[0], 'failure')} from {name} and {n_event[1]:,} from "
            f"the rest, at {plural(len(failures), 'distinct time')}, and may be far off with so few failures or "
            'such heavy ties. Use method="resample", which is valid at every sample size.'
        )
    ]
