"""Linear rank tests that two causes are equally serious (the 2003 review, §2–5)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import DEFAULT_SEED, check_choice, check_count, check_probability, check_switch
from crstats._errors import InputError, UndefinedError
from crstats._progress import watched
from crstats._types import Alternative, Axes, Floats, Label, Method, Seed
from crstats.core._at_risk import entry_notes
from crstats.core._row_influence import HazardRows
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._references import REVIEW, SUN_TIWARI, cite, source
from crstats.display._summary import Summary, format_number
from crstats.display._test_process import draw_running_score
from crstats.inference._cause_test import CauseTest, table_to_compare
from crstats.inference._pairs import UPWARD, SignedSteps, count_failures, describe_pair, null_variance
from crstats.inference._pvalues import (
    check_options,
    few_failures_notes,
    no_failures_notes,
    normal_pvalue,
)
from crstats.inference._rank_scores import NAMED_SCORES, WHOLE_SCORES, Scores, censored_scores
from crstats.inference._rank_statistic import is_complete, rank_pvalue, rank_step, sampled_rank_pvalue
from crstats.inference._rank_wording import effect_notes, printed_form_notes, rank_claim, why_no_weight
from crstats.inference._sampled import sampled_notes, unit_steps
from crstats.inference._sizes import PairSizes
from crstats.inference._sun_tiwari import SunTiwari, sampled_sun_tiwari, sun_tiwari
from crstats.inference._weights import hazard_only_note, weight_can_rise
from crstats.r.objects._values import RValue, r_named

_SCORE_WORDS = {
    "sign": "equal scores for all failures (a sign test)",
    "wilcoxon": "Wilcoxon scores",
    "early": "scores that stress early failures",
    "late": "scores that stress late failures",
    "middle": "scores that stress the middle of follow-up",
    "savage": "Savage scores",
    "lehmann": "the scores that are locally best against Lehmann alternatives",
    "custom": "scores from a user-defined function",
}
_SIGNED_NOTE = (
    "Some scores are negative, so this result orders neither the hazards nor the incidences. For those, use "
    'supremum_test with ordering="hazard" or with weight="incidence".'
)

_YIP_LAM = source(
    "Yip, P.; Lam, K. F.",
    1992,
    "A class of non-parametric tests for the equality of failure rates in a competing risks model. "
    "Communications in Statistics: Theory and Methods 21, 2541–2556.",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RankTest(CauseTest):
    """The result of `rank_test`. See `HypothesisTest` for the attributes that all tests share.

    Attributes
    ----------
    statistic : float
        The z value, positive when the second cause is the greater risk.
    causes : tuple
        The first and the second cause.
    n_event : tuple of int
        Their failures.
    scores : str
        The name of the scores, or "custom" for a function.
    score_sums : tuple of float
        The scores (with censoring, the weights) summed over each cause's failures. The test statistic is the
        second less the first. `rank_critical_values` gives critical values for either.
    standardize : bool
    estimate, std_error, conf_low, conf_high, confidence_level : float or None
        With ``scores="early"``, Sun and Tiwari's V and its two-sided interval. V is F₂ − F₁ averaged over the
        time of failure. It is θ/2 for constant hazards with θ = (λ₂ − λ₁)/(λ₁ + λ₂).

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample({"t": [1, 2, 3, 4], "c": [1, 2, 2, 2]}, time="t", cause="c")
    >>> cr.rank_test(sample, (1, 2), scores="wilcoxon").score_sums
    (1.0, 9.0)
    """

    causes: tuple[Label, Label]
    n_event: tuple[int, int]
    scores: str
    score_sums: tuple[float, float]
    standardize: bool
    estimate: float | None = None
    std_error: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    confidence_level: float | None = None
    _null_std_error: float = math.nan
    _n: int
    _time: Floats
    _moves: Floats  # each time's part of z
    _direction: int  # of z, or 0 if negative scores leave it without meaning

    def approximate_power(self, n: int | None = None, *, alpha: float = 0.05) -> float:
        """The power of Sun and Tiwari's test if V and the censoring are as estimated: 1 − Φ(z_α − √n V/σ).

        This needs ``scores="early"``. It is for planning the next study: at the sample's own size it only restates
        the p-value.

        Parameters
        ----------
        n : int, optional
            The number of subjects; by default, as in the sample. Weights and the sizes of clusters stay as they are.
        alpha : float
            The level of the test, whose alternative is that of this result.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.hoel(), time="days", cause="cause", censored=None)
        >>> test = cr.rank_test(sample, ("sarcoma", "lymphoma"), scores="early")
        >>> test.approximate_power(1000) > test.approximate_power(200)
        True
        """
        if self.estimate is None:
            raise InputError('approximate_power needs scores="early". For other tests, simulate with crstats.power.')
        alpha = check_probability("alpha", alpha, 0.05)
        shift = self.estimate / self._null_std_error * math.sqrt(1 if n is None else check_count("n", n) / self._n)
        directions = [UPWARD[self.alternative]] if UPWARD[self.alternative] else [1, -1]
        critical = -special.ndtri(alpha / len(directions))
        return float(sum(normal_pvalue(critical - direction * shift, 1) for direction in directions))

    def tidy(self) -> pd.DataFrame:
        """One row with the z value and the p-value; with ``scores="early"`` also V and its interval."""
        table = super().tidy()
        if self.estimate is None:
            return table
        return table.assign(
            **{name: getattr(self, name) for name in ("estimate", "std_error", "conf_low", "conf_high")}
        )

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw both incidences and their gap, above the z value as it builds up over time.

        The axes that are returned hold the lower panel, and the upper one is among their ``child_axes``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        curves = self._curves(self._sizes.pair)
        with self._figure(ax, options, curves, "Weighted excess") as canvas:
            draw_running_score(canvas, np.append(curves.start, self._time), np.append(0.0, np.cumsum(self._moves)))
        return canvas.ax

    def _summary(self) -> Summary:
        first, second = describe_pair(self.causes)
        facts = [("Failures", f"{self.n_event[0]:,} from {first}, {self.n_event[1]:,} from {second}")]
        if self.estimate is not None:
            value, low, high = (
                format_number(x) for x in (self.estimate, self.conf_low, self.conf_high) if x is not None
            )
            facts.append(("Sun and Tiwari's V", f"{value} ({100 * (self.confidence_level or 0):g}%: {low} to {high})"))
        return self._test_summary(
            f"Rank test with {self.scores} scores",
            facts=(*facts, *self._window_facts()),
            assumptions=self._assumed(
                "The scores and the direction were chosen before looking at the data.",
                "One cause leads throughout. Where the hazards cross, the gaps can cancel and go unseen.",
            ),
            references=(REVIEW,) if self.estimate is None else (REVIEW, SUN_TIWARI),
            size=self._sizes.after(self.pvalue, self._direction),
        )

    def _methods(self) -> list[str]:
        (first, second), sentences = describe_pair(self.causes), []
        scores = _SCORE_WORDS[self.scores] + f" {cite(SUN_TIWARI)}" * (self.scores == "early")
        printed = self.scores == "middle" and not self.standardize
        if self.estimate is not None:
            variance = "delta-method" if self._sizes.table.rows is None else "robust (sandwich)"
            sentences.append(
                f"Sun and Tiwari's V was given with Student's {100 * (self.confidence_level or 0):g}% limits from a "
                f"{variance} variance."
            )
        return [
            f"The risks of {first} and {second} were compared by a {self._sides()} linear rank test {cite(_YIP_LAM)} "
            f"with {scores}" + (", taking the null variance to be that without censoring." if printed else "."),
            *self._direction_methods(),
            *self._window_methods(),
            self._pvalue_methods(exact="the exact law of the sum of scores", limit="the normal limit"),
            *sentences,
            *self._sizes.methods(),
        ]

    def _r_extras(self) -> dict[str, Any]:
        if self.estimate is None:
            return {}
        limits = RValue(np.array([self.conf_low, self.conf_high]), {"conf.level": self.confidence_level})
        return {"estimate": r_named(V=self.estimate), "stderr": self.std_error, "conf.int": limits}


@watched
def rank_test(
    sample: Sample,
    causes: Sequence[Label],
    *,
    scores: Scores = "sign",
    alternative: Alternative = "two-sided",
    near: Mapping[Label, float] | None = None,
    bandwidth: float | None = None,
    method: Method = "auto",
    standardize: bool = True,
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> RankTest:
    """Test whether two causes of failure are equally serious, by a weighted count of their failures.

    The causes may depend on one another. Censoring, ties, delayed entry, further causes, weights and clusters are
    allowed.

    Parameters
    ----------
    sample : Sample
    causes : pair of labels
        The first and the second cause.
    scores : str or callable
        The weight of the i-th of the m compared failures. With censoring or weights, its limit takes its place.

        - "sign": 1. The best choice when the hazards are proportional.
        - "wilcoxon": i.
        - "early": m − i (U₃); in general, the weight of Sun and Tiwari's V.
        - "late": i − 1 (U₄).
        - "middle": (i − 1)(m − i + 1) (U₂). With censoring, Kochar and Dewan's K.
        - "savage": the expected i-th exponential order statistic.
        - "lehmann": locally most powerful when F₁ = (F/2)^θ.
        - A function J on (0, 1): E J(U₍ᵢ₎), locally most powerful when log(hazard₂/hazard₁) is a small multiple
          of J(F(t)).
    alternative : {"two-sided", "less", "greater"}
        "less" says that the first cause is the smaller risk, which makes z positive. That is a claim about
        incidences with "early" scores, and with "sign" scores without delayed entry. Otherwise it is about hazards.
    near : {column: value}, optional
    bandwidth : float, optional
        Compare the causes near one value of a continuous covariate, such as ``{"age": 60}``, as in `supremum_test`.
    method : {"auto", "exact", "resample", "asymptotic"}
        "exact" serves sign scores always, the other whole-number scores on uncensored data up to some hundreds or
        thousands of failures, and anything up to 40 failures. "resample" flips the causes at random and is always
        valid. "auto" is exact for whole-number scores where that is quick, resamples up to 2,000 compared
        failures, and beyond that uses the normal law. With weights, clusters or ``near`` there is no exact law, and
        "resample" flips one sign per cluster or subject. With clusters, "auto" resamples unless there are 500 or more.
    standardize : bool
        False gives K as printed, with the variance 1/30, which is far too large under censoring. It changes
        nothing for scores other than "middle", which refuse it with weights, clusters or ``near``.
    confidence_level : float
        For the interval of V, with ``scores="early"``.
    n_resamples : int
        How many random draws a resampled p-value takes.
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    RankTest
        Its statistic is the z value.

    See Also
    --------
    supremum_test : Also finds hazards that cross.
    rank_critical_values : Exact critical values.

    Notes
    -----
    Each failure from either cause has a score a, which depends only on when it happened. The statistic is::

        z = (Σ[second cause] a − Σ[first cause] a) / √(Σ[both] a²)

    With censoring or delayed entry, a failure at t has the score w(t)/Y(t), where Y is the number at risk and w a
    weight that the `scores` set. For "sign", w = Y, so z = (n₂ − n₁)/√(n₁ + n₂) for n₁ and n₂ failures. With sampling
    weights or clusters, the denominator is the root of the sum of squares of each subject's or cluster's part.

    References
    ----------
    Tests for some statistical hypotheses for dependent competing risks: a review (2003), §2–5.

    Sun and Tiwari (1995). Comparing cause-specific hazard rates of a competing risks model with censored data.
    Analysis of Censored Data, IMS Lecture Notes 27, 255–270.

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> sample = cr.Sample(mice, time="days", cause="cause", censored="other")
    >>> test = cr.rank_test(sample, ("lymphoma", "sarcoma"), alternative="less")
    >>> test.n_event, test.method, round(test.pvalue, 4)
    ((22, 38), 'exact', 0.0259)
    """
    cohort = cohort_of(sample, unknown="share")
    pair = cohort.cause_pair(causes)
    n_resamples = check_options(alternative, method, n_resamples, rng)
    if not callable(scores):
        check_choice("scores", scores, NAMED_SCORES)
    check_switch("standardize", standardize)
    confidence_level = check_probability("confidence_level", confidence_level)

    cohort, table, window = table_to_compare(cohort, "rank_test", pair, method, near, bandwidth)
    name = scores if isinstance(scores, str) else "custom"
    if table.rows is not None and name == "middle" and not standardize:
        raise InputError(
            'rank_test with scores="middle" and standardize=False cannot allow for weights, clusters, unknown causes '
            "or near=, since the printed variance is that of a simple sample. Use standardize=True."
        )
    labels = (cohort.causes[pair[0]], cohort.causes[pair[1]])
    first, second = describe_pair(labels)
    failed = np.flatnonzero(table.all_failures > 0)
    time, at_risk, survival, all_failures = (
        column.take(failed) for column in (table.time, table.at_risk, table.survival_before, table.all_failures)
    )
    counts = [table.failures[cause].take(failed) for cause in pair]
    n_event = count_failures(table, pair)
    if not any(n_event):
        raise UndefinedError(
            f"There is no failure from {first} or {second}, so there is nothing to compare. Choose other causes."
        )
    failures, excess = counts[0] + counts[1], counts[1] - counts[0]
    if table.heads is table:
        complete = is_complete(at_risk, all_failures)
        step, deviation = rank_step(scores, at_risk, survival, failures, all_failures, complete, standardize)
    else:  # weighted failures have no ranks
        others = (line for cause, line in enumerate(table.heads.failures) if cause not in pair)
        heads = reduce(np.subtract, others, table.heads.all_failures).take(failed)  # with those of unknown cause
        step = censored_scores(scores, at_risk, survival, failures, all_failures, heads)
        complete, deviation = np.array(False), np.sqrt(null_variance(step, failures))
    if not math.isfinite(deviation):
        raise InputError("scores= gave numbers too large to square. Scale the function down.")
    if deviation == 0:
        raise UndefinedError(why_no_weight(name, survival, failures, sum(n_event)))

    steps = SignedSteps(step, failures, excess).weighty()
    units = None
    if table.rows is not None:
        compared = slice(None) if failures.all() else np.flatnonzero(failures > 0)
        units = unit_steps(table, pair, time[compared], step[compared])
    moves = step * excess / (deviation if units is None else math.sqrt(units.divisor))
    z, whole = float(moves.sum()), bool(complete) and name in WHOLE_SCORES
    options: dict[str, Any] = {"alternative": alternative, "method": method, "n_resamples": n_resamples, "rng": rng}
    pvalue = (
        rank_pvalue(steps, z, whole=whole, **options) if units is None else sampled_rank_pvalue(units, z, **options)
    )

    rising, signed = weight_can_rise(name, table), bool(steps.step.min() < 0)
    sizes = PairSizes(
        table, pair, (first, second), cohort.time_name, "hazard" if rising else "incidence", window=window
    )
    notes = no_failures_notes(labels, n_event, f" {window.place}" if window else "")
    if name != "sign" or not rising:  # a count of failures needs no survival estimate
        notes += entry_notes([table], time_name=cohort.time_name)
    if rising and alternative != "two-sided":
        notes += (_SIGNED_NOTE if signed else hazard_only_note(rising),)
    if units is not None:
        notes += sampled_notes(units, pvalue.method, alternative, weighted="weights" in cohort.columns)
    elif pvalue.method == "asymptotic":
        notes += few_failures_notes(steps.step, steps.failures)
    if not standardize:
        notes += printed_form_notes(name, steps, float(deviation), pvalue.method)
    effect: dict[str, Any] = {}
    if name == "early":
        if table.rows is None:
            v = sun_tiwari(at_risk, survival, failures, excess, all_failures)
        else:
            v = sampled_sun_tiwari(HazardRows(table, table.rows), pair, slice(None))
        effect, notes = _effect_fields(v, confidence_level), notes + effect_notes(v, n_event)
    return RankTest(
        statistic=z,
        **vars(pvalue),
        alternative=alternative,
        null_hypothesis=f"{sizes.among}{first} and {second} have the same hazard at all times",
        alternative_hypothesis=rank_claim(sizes, alternative, name, signed),
        causes=labels,
        n_event=(n_event[0], n_event[1]),
        scores=name,
        score_sums=(float(step @ counts[0]), float(step @ counts[1])),
        standardize=bool(standardize),
        **effect,
        _n=cohort.n,
        _time=time,
        _moves=moves,
        _sizes=sizes,
        _all_causes=cohort.causes,
        _direction=0 if signed else int(np.sign(z)),
        **cohort.provenance(),
        notes=cohort.notes + notes,
    )


def _effect_fields(v: SunTiwari, confidence_level: float) -> dict[str, float]:
    low, high = v.interval(confidence_level)
    return {
        "estimate": v.estimate,
        "std_error": v.std_error,
        "conf_low": low,
        "conf_high": high,
        "confidence_level": confidence_level,
        "_null_std_error": v.null_std_error,
    }
