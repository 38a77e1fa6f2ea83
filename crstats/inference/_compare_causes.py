"""One test that several causes are all equal, and the tests of all their pairs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, as_generator
from crstats._errors import InputError, UndefinedError, listing
from crstats._progress import watched
from crstats._types import Axes, Floats, Label, Method, Seed
from crstats.core._at_risk import entry_notes
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._references import ALY, HOLM, cite
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._summary import Summary
from crstats.display._test_process import causes_figure
from crstats.display._wording import describe_cause, joined
from crstats.inference._cause_test import CauseTest, table_to_compare
from crstats.inference._pair_tests import compare_pairs, pair_notes, pair_table
from crstats.inference._pairs import NO_SURVIVORS, count_failures, describe_pair, null_variance
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    PValue,
    check_options,
    inexact_method,
    no_failures_notes,
    refuse_exact,
    too_few_failures,
)
from crstats.inference._sampled import draw_null, sampled_method, sampled_notes, simulated_pvalue, unit_steps
from crstats.inference._sizes import PairSizes
from crstats.inference._supremum_statistic import path_of
from crstats.inference._supremum_steps import limit_notes
from crstats.inference._weights import supremum_step, weight_can_rise
from crstats.nulls._brownian import norm_maximum_tail
from crstats.nulls._sign_flips import deal_causes
from crstats.r.objects._values import r_frame

MOST_CAUSES = 50
_FEWEST_PER_CAUSE = FEWEST_FOR_LIMIT // 2
_MOST_CAUSES_NAMED = 6
_PAIR_PVALUES = {"exact": "exact", "resample": "resampled", "asymptotic": "asymptotic"}
_SHOWN_COLUMNS = ["first", "second", "statistic", "p_value", "adj_p_value", "greater", "time"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CauseComparison(CauseTest):
    """The result of `compare_causes`: the test that all causes are equal, with the table `pairs`.

    See `HypothesisTest` for the attributes that all tests share.

    Attributes
    ----------
    causes : tuple
    n_event : tuple of int
        The failures from each cause.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.hoel(), time="days", cause="cause", censored=None)
    >>> len(cr.compare_causes(sample).pairs)
    3
    """

    causes: tuple[Label, ...]
    n_event: tuple[int, ...]
    _pairs: pd.DataFrame
    _time: Floats
    _step: Floats  # scaled so that the length of the vector of centred paths is the statistic's
    _failures: Floats  # causes × times
    _direction: int  # of the pair that differs most clearly, whose sizes are quoted

    @property
    def pairs(self) -> pd.DataFrame:
        """The two-sided supremum test of each pair.

        The columns are the causes ``first`` and ``second``; their ``n_event`` together; ``statistic``, ``p_value``
        and Holm's ``adj_p_value``; the ``time`` at which the test process is farthest from 0 and the cause that is
        ``greater`` in it (missing if there is no gap); ``method``; and the ``monte_carlo_error`` of a resampled
        ``p_value``. With delayed entry, ``greater`` concerns the hazards up to that time, not the incidences.
        """
        return self._pairs.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the incidences, above how far each cause runs above or below the average cause.

        The axes that are returned hold the lower panel, and the upper one is among their ``child_axes``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        excesses = np.cumsum((self._failures - self._failures.mean(axis=0)) * self._step, axis=1)
        with causes_figure(
            ax,
            options,
            self._curves([self._all_causes.index(cause) for cause in self.causes]),
            time_name=self._sizes.time_name,
            ylabel="Weighted excess over the average cause",
            pvalue=self.pvalue,
            excesses=(self._time, excesses),
        ) as canvas:
            return canvas.ax

    def _summary(self) -> Summary:
        differing = int((self._pairs["adj_p_value"] <= CUSTOMARY_LEVEL).sum())
        count = f"{differing or 'none'} of the {len(self._pairs):,} pairs {'are' if differing > 1 else 'is'}"
        lead = {0: "; the evidence is strongest for", 1: ":"}.get(differing, ", most clearly")
        pairs = f"After Holm's adjustment, {count} shown to differ{lead} {joined(self._sizes.names)}. "
        chosen = "The causes to compare were chosen before looking at the data."
        return self._test_summary(
            "Comparison of all causes",
            facts=(
                ("Pairs that differ", f"{differing} of {len(self._pairs)} at the 5% family-wise level (Holm)"),
                *self._window_facts(),
            ),
            table=self._pairs[_SHOWN_COLUMNS].assign(
                greater=["–" if cause is None else cause for cause in self._pairs["greater"]]
            ),
            assumptions=self._assumed(chosen),
            references=(ALY, HOLM),
            size=pairs * (len(self.causes) > 2) + self._sizes.after(self._pairs["adj_p_value"].min(), self._direction),
        )

    def _methods(self) -> list[str]:
        named, several = _named(self.causes), len(self.causes) > 2
        test = f"a two-sided supremum test {cite(ALY)}"
        if several:
            test = f"the largest distance over time of their weighted incidences from the average, which extends {test}"
        law = self._pvalue_methods(
            exact="the exact law of a simple random walk",
            limit="the Brownian limit",
            resample=f"{'draws' if several else 'flips'} of the failures' causes",
        )
        kinds = joined(
            _PAIR_PVALUES[method] for method in sorted(set(self._pairs["method"][self._pairs["n_event"] > 0]))
        )
        pairs = (
            f"Each of the {len(self._pairs):,} pairs was compared by the two-sided supremum test, and their {kinds} "
            f"p-values were adjusted by Holm's method {cite(HOLM)}."
        )
        opening = f"The risks of {named} were compared by {test}."
        return [opening, *self._window_methods(), law, *[pairs] * several, *self._sizes.methods()]

    def _r_extras(self) -> dict[str, Any]:
        return {"pairs": r_frame(self._pairs)}


@watched
def compare_causes(
    sample: Sample,
    causes: Sequence[Label] | None = None,
    *,
    near: Mapping[Label, float] | None = None,
    bandwidth: float | None = None,
    method: Method = "auto",
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> CauseComparison:
    """Test whether several causes of failure are all equally serious, and find the pairs that differ.

    The statistic is the greatest distance, over time, of the causes' weighted incidences from their average. For
    two causes it is that of the two-sided `supremum_test`. Each pair is tested on its own failures alone and then
    adjusted by Holm's method, which holds the family-wise level whichever causes are truly equal.

    Parameters
    ----------
    sample : Sample
    causes : list of labels, optional
        From 2 to 50 causes; by default, all. The rest remain competing risks.
    near : {column: value}, optional
    bandwidth : float, optional
        Compare the causes near one value of a continuous covariate, such as ``{"age": 60}``, as in `supremum_test`.
    method : {"auto", "exact", "resample", "asymptotic"}
        "resample" draws each failure's cause uniformly, and is always valid. "auto" resamples up to 2,000 failures
        and beyond that uses the limit law; it chooses for each pair as `supremum_test` does. "exact" is for two
        causes only. With weights, clusters or ``near`` there is no exact law, "resample" flips one sign per cluster or
        subject, and "asymptotic" draws the Gaussian limit. With more than ten causes and no clusters, "auto" prefers
        a pair's limit law to resampling from the weight of 20 failures on, so that adjusted p-values can be small.
    n_resamples : int
        How many random draws a resampled p-value takes.
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    CauseComparison

    See Also
    --------
    supremum_test : One pair of causes, also in one direction or within a period.
    gray_test : Compares groups of subjects, not causes.

    Notes
    -----
    At the time u, Y(u) subjects are at risk, dⱼ(u) fail from cause j and d(u) from any of the K causes compared, and
    S(u−) is the event-free survival just before. With a = √(S(u−)/Y(u)), the statistic is the largest value of::

        √(K Σⱼ Zⱼ(t)² / Σ a² d),    Zⱼ(t) = Σ[u ≤ t] a(u) (dⱼ(u) − d(u)/K)

    With sampling weights or clusters, the denominator comes from the squares of each subject's or cluster's part.

    References
    ----------
    Aly, Kochar and McKeague (1994). Some tests for comparing cumulative incidence functions and cause-specific
    hazard rates. Journal of the American Statistical Association 89, 994–999.

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> comparison = cr.compare_causes(cr.Sample(mice, time="days", cause="cause", censored=None))
    >>> comparison.pvalue < 0.05
    True
    >>> list(comparison.pairs.columns[:6])
    ['first', 'second', 'n_event', 'statistic', 'p_value', 'adj_p_value']
    """
    cohort = cohort_of(sample, unknown="share")
    positions = _chosen_causes(cohort, causes)
    n_resamples = check_options("two-sided", method, n_resamples, rng)
    cohort, table, window = table_to_compare(cohort, "compare_causes", positions, method, near, bandwidth)
    if method == "exact" and len(positions) > 2:
        raise refuse_exact(f"the exact law is limited to 2 causes, not {len(positions)}")
    if not isinstance(rng, int | np.integer):
        # Every test starts from one seed, so that the order of the causes does not change any p-value.
        rng = int(as_generator(rng).integers(1 << 63))

    labels = tuple(cohort.causes[position] for position in positions)
    pooled = table.all_failures if len(positions) == len(cohort.causes) else table.failures[positions].sum(axis=0)
    used = np.flatnonzero(pooled > 0)
    if not len(used):
        raise UndefinedError(
            f"There is no failure from {listing(labels)}, so there is nothing to compare. Choose other causes."
        )
    time, survival, pooled = table.time.take(used), table.survival_before.take(used), pooled.take(used)
    failures = np.stack([table.failures[position].take(used) for position in positions])
    step = supremum_step(table.at_risk.take(used), survival)
    variance = float(null_variance(step, pooled))
    if variance == 0:
        raise UndefinedError(f"{NO_SURVIVORS} Start later with Sample.landmark.")
    units = None if table.rows is None else unit_steps(table, positions, time, step, signed=False)
    scale = math.sqrt(len(labels) / variance if units is None else (len(labels) - 1) / units.divisor)
    step *= scale
    statistic = float(_distance(failures, step, pooled / len(labels)))

    n_event, weighted = count_failures(table, positions), "weights" in cohort.columns
    notes = no_failures_notes(labels, n_event, f" {window.place}" if window else "") + entry_notes(
        [table], time_name=cohort.time_name
    )
    tests = compare_pairs(table, positions, method, n_resamples, rng)
    if len(labels) == 2:
        pvalue = tests[0].pvalue
    elif units is None:
        pvalue = _overall_pvalue(statistic, step, pooled, len(labels), method, n_resamples, rng)
    else:
        law = sampled_method(units, method)
        pvalue = simulated_pvalue(draw_null(units, _longest, law, n_resamples, rng), law)
    if units is not None:
        notes += sampled_notes(units, pvalue.method, "two-sided", weighted=weighted)
    elif pvalue.method == "asymptotic":
        notes += limit_notes(step, pooled, len(labels), _FEWEST_PER_CAUSE * len(labels))
    if len(labels) > 2:
        notes += pair_notes(tests, n_resamples, units, weighted=weighted)
    clearest = min(tests, key=lambda test: (test.pvalue.pvalue, -test.statistic, -test.n_event))
    names = describe_pair((cohort.causes[clearest.pair[0]], cohort.causes[clearest.pair[1]]))
    quantity = "hazard" if weight_can_rise("balanced", table) else "incidence"
    sizes = PairSizes(table, clearest.pair, names, cohort.time_name, quantity, n_pairs=len(tests), window=window)
    named = _named(labels)
    return CauseComparison(
        statistic=statistic,
        **vars(pvalue),
        alternative="two-sided",
        null_hypothesis=f"{sizes.among}{named} have the same {quantity}{sizes.counted_from} at all times",
        alternative_hypothesis=f"{sizes.among}the {quantity}{sizes.counted_from} differs among {named}"
        if len(labels) > 2
        else f"{sizes.claim('two-sided')} at some time",
        causes=labels,
        n_event=n_event,
        _pairs=pair_table(tests, cohort.causes),
        _time=time,
        _step=step,
        _failures=failures,
        _sizes=sizes,
        _all_causes=cohort.causes,
        _direction=1 if clearest.greater == clearest.pair[1] else -1,
        **cohort.provenance(),
        notes=cohort.notes + notes,
    )


def _chosen_causes(cohort: Cohort, causes: Any) -> list[int]:
    positions = list(range(len(cohort.causes))) if causes is None else cohort.cause_positions(causes)
    if isinstance(causes, set | frozenset):
        positions.sort()
    if len(positions) < 2:
        raise (UndefinedError if causes is None else InputError)(
            f"compare_causes needs at least two causes. The sample has {listing(cohort.causes) or 'none'}: "
            "check causes= and censored=."
        )
    if len(positions) > MOST_CAUSES:
        raise InputError(
            f"compare_causes takes at most {MOST_CAUSES} causes, not {len(positions)}. Name some with causes=, or "
            "join the rare ones with merge_causes."
        )
    return positions


def _distance(failures: Iterable[Floats], step: Floats, average: Floats) -> Floats:
    """The supremum over time of the length of the causes' centred paths, given one cause at a time."""
    squares = sum(np.square(path_of((counts - average) * step)) for counts in failures)
    return np.sqrt(np.max(squares, axis=-1))


def _longest(moves: Floats) -> Floats:
    """The same from all causes' moves, draws × causes × times."""
    moves -= moves.mean(axis=1, keepdims=True)
    return np.sqrt(np.square(path_of(moves), out=moves).sum(axis=1).max(axis=-1))


def _named(causes: tuple[Label, ...]) -> str:
    return joined(map(describe_cause, causes)) if len(causes) <= _MOST_CAUSES_NAMED else f"the {len(causes)} causes"


def _overall_pvalue(
    statistic: float, step: Floats, pooled: Floats, n_causes: int, method: str, n_resamples: int, rng: Seed
) -> PValue:
    if method == "auto":
        method = inexact_method(pooled, lambda: too_few_failures(step, pooled, _FEWEST_PER_CAUSE * n_causes))
    if method == "asymptotic":
        # The centred paths add up to 0, which leaves a Brownian motion in one dimension fewer.
        return PValue(norm_maximum_tail(statistic, n_causes - 1), "asymptotic")
    average = pooled / n_causes
    resampled = deal_causes(lambda dealt: _distance(dealt, step, average), pooled, n_causes, n_resamples, rng)
    return PValue.from_resamples(statistic, resampled)
