"""One test that several causes are all equal, and the tests of all their pairs."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, as_generator
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._progress import progress, report_progress
from crstats._types import Axes, Floats, Label, Method, Seed
from crstats.core._at_risk import entry_notes
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable
from crstats.data._sample import Sample, cohort_of
from crstats.display._references import ALY, HOLM
from crstats.display._result import CUSTOMARY_LEVEL, HypothesisTest
from crstats.display._summary import Summary
from crstats.display._test_process import draw_step_curves
from crstats.display._wording import cause_name, describe_cause, joined
from crstats.inference._pairs import NO_SURVIVORS, PAIR_ASSUMPTIONS, describe_pair, null_variance
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    PValue,
    adjusted_pvalues,
    check_options,
    inexact_method,
    no_failures_notes,
    refuse_exact,
    too_few_failures,
)
from crstats.inference._sizes import SIZE_CAVEAT, PairSizes
from crstats.inference._supremum import limit_notes, pair_steps
from crstats.inference._supremum_statistic import path_of, supremum_law
from crstats.inference._weights import supremum_step, weight_can_rise
from crstats.nulls._brownian import norm_maximum_tail
from crstats.nulls._paths import locate_supremum
from crstats.nulls._sign_flips import deal_causes
from crstats.r.objects._values import r_frame

MOST_CAUSES = 50
_FEWEST_PER_CAUSE = FEWEST_FOR_LIMIT // 2
_MOST_CAUSES_NAMED = 6
_SHOWN_COLUMNS = ["first", "second", "statistic", "p_value", "adj_p_value", "greater", "time"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CauseComparison(HypothesisTest):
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
    _sizes: PairSizes  # of the pair that differs most clearly
    _direction: int

    @property
    def pairs(self) -> pd.DataFrame:
        """The two-sided supremum test of each pair.

        The columns are the causes ``first`` and ``second``; their ``n_event`` together; ``statistic``, ``p_value``
        and Holm's ``adj_p_value``; the ``time`` at which the test process is farthest from 0 and the cause that is
        ``greater`` in it (missing if there is no gap); ``method``; and the ``monte_carlo_error`` of a resampled
        ``p_value``. With delayed entry, ``greater`` concerns the hazards up to that time, not the incidences.
        """
        return self._pairs.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how far each cause runs above or below the average cause, and return the axes."""
        time, average = np.concatenate([[0.0], self._time]), self._failures.mean(axis=0)
        curves = [
            (cause_name(cause), time, np.concatenate([[0.0], np.cumsum((failures - average) * self._step)]))
            for cause, failures in zip(self.causes, self._failures, strict=True)
        ]
        return draw_step_curves(
            ax,
            curves,
            reference=("All equal", 0.0),
            xlabel=self._sizes.time_name,
            ylabel="Weighted excess over the average cause",
        )

    def _summary(self) -> Summary:
        differing = int((self._pairs["adj_p_value"] <= CUSTOMARY_LEVEL).sum())
        count = f"{differing or 'none'} of the {len(self._pairs):,} pairs {'are' if differing > 1 else 'is'}"
        lead = {0: "; the evidence is strongest for", 1: ":"}.get(differing, ", most clearly")
        pairs = f"After Holm's adjustment, {count} shown to differ{lead} {joined(self._sizes.names)}. "
        chosen = "The causes to compare were chosen before looking at the data."
        return self._test_summary(
            "Comparison of all causes",
            facts=(("Pairs that differ", f"{differing} of {len(self._pairs)} at the 5% family-wise level (Holm)"),),
            table=self._pairs[_SHOWN_COLUMNS].fillna({"greater": "–"}),
            assumptions=(*PAIR_ASSUMPTIONS, chosen, SIZE_CAVEAT),
            references=(ALY, HOLM),
            size=pairs * (len(self.causes) > 2) + self._sizes.after(self._pairs["adj_p_value"].min(), self._direction),
        )

    def _r_extras(self) -> dict[str, Any]:
        return {"pairs": r_frame(self._pairs)}


def compare_causes(
    sample: Sample,
    causes: Sequence[Label] | None = None,
    *,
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
    method : {"auto", "exact", "resample", "asymptotic"}
        "resample" draws each failure's cause uniformly, and is always valid. "auto" resamples up to 2,000 failures
        and beyond that uses the limit law; it chooses for each pair as `supremum_test` does. "exact" is for two
        causes only.
    n_resamples : int
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    CauseComparison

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
    cohort = cohort_of(sample)
    positions = _chosen_causes(cohort, causes)
    n_resamples = check_options("two-sided", method, n_resamples, rng)
    if method == "exact" and len(positions) > 2:
        raise refuse_exact(f"the exact law is limited to 2 causes, not {len(positions)}")
    if not isinstance(rng, int | np.integer):
        # Every test starts from one seed, so that the order of the causes does not change any p-value.
        rng = int(as_generator(rng).integers(1 << 63))

    table, labels = cohort.risk_table, tuple(cohort.causes[position] for position in positions)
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
    step *= math.sqrt(len(labels) / variance)
    statistic = float(_distance(failures, step, pooled / len(labels)))

    n_event = tuple(int(total) for total in failures.sum(axis=1))
    notes = no_failures_notes(labels, n_event) + entry_notes([table])
    tests = _test_pairs(table, positions, method, n_resamples, rng)
    if len(labels) == 2:
        pvalue = tests[0].pvalue
    else:
        pvalue = _overall_pvalue(statistic, step, pooled, len(labels), method, n_resamples, rng)
    if pvalue.method == "asymptotic":
        notes += limit_notes(step, pooled, len(labels), _FEWEST_PER_CAUSE * len(labels))
    if len(labels) > 2:
        notes += _pair_notes(tests, n_resamples)
    clearest = min(tests, key=lambda test: (test.pvalue.pvalue, -test.statistic, -test.n_event))
    names = describe_pair((cohort.causes[clearest.pair[0]], cohort.causes[clearest.pair[1]]))
    quantity = "hazard" if weight_can_rise("balanced", table) else "incidence"
    sizes = PairSizes(table, clearest.pair, names, cohort.time_name, quantity, n_pairs=len(tests))
    named = joined(map(describe_cause, labels)) if len(labels) <= _MOST_CAUSES_NAMED else f"the {len(labels)} causes"
    return CauseComparison(
        statistic=statistic,
        **vars(pvalue),
        alternative="two-sided",
        null_hypothesis=f"{named} have the same {quantity}{sizes.counted_from} at all times",
        alternative_hypothesis=f"the {quantity}{sizes.counted_from} differs among {named}"
        if len(labels) > 2
        else f"{sizes.claim('two-sided')} at some time",
        causes=labels,
        n_event=n_event,
        _pairs=_pair_table(tests, cohort.causes),
        _time=time,
        _step=step,
        _failures=failures,
        _sizes=sizes,
        _direction=1 if clearest.greater == clearest.pair[1] else -1,
        n_dropped=cohort.n_dropped,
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


@dataclass(frozen=True)
class _PairTest:
    pair: tuple[int, int]
    n_event: int
    statistic: float = 0.0
    pvalue: PValue = PValue(1.0, "exact")  # noqa: RUF009 (it is frozen)
    greater: int | None = None
    time: float = math.nan
    rests_on_few: bool = False


def _test_pairs(table: RiskTable, positions: list[int], method: str, n_resamples: int, rng: Seed) -> list[_PairTest]:
    pairs, tests = list(itertools.combinations(positions, 2)), []
    with progress("Comparing pairs", len(pairs)) as advance, report_progress(None):
        for pair in pairs:
            tests.append(_test_pair(table, pair, method, n_resamples, rng))
            advance(1)
    return tests


def _test_pair(table: RiskTable, pair: tuple[int, int], method: str, n_resamples: int, rng: Seed) -> _PairTest:
    """Only this pair's labels are flipped. Drawing all labels would assume that the other causes are equal too."""
    time, _, steps = pair_steps(table, pair)
    n_event, scale = int(steps.failures.sum()), math.sqrt(null_variance(steps.step, steps.failures))
    if scale == 0:
        return _PairTest(pair, n_event)
    path = path_of(steps.step * steps.excess)
    peak = locate_supremum(path, "absolute")[1]
    height = abs(float(path[peak])) if peak >= 0 else 0.0
    pvalue = supremum_law(steps, height, scale, "absolute", method, n_resamples, rng, critical=False)[0]
    greater, when = (pair[int(path[peak] > 0)], float(time[peak])) if peak >= 0 else (None, math.nan)
    few = pvalue.method == "asymptotic" and too_few_failures(steps.step, steps.failures)
    return _PairTest(pair, n_event, height / scale, pvalue, greater, when, few)


def _pair_table(tests: list[_PairTest], causes: tuple[Label, ...]) -> pd.DataFrame:
    pvalues = np.array([test.pvalue.pvalue for test in tests])
    greater = [None if test.greater is None else causes[test.greater] for test in tests]
    return pd.DataFrame(
        {
            "first": [causes[test.pair[0]] for test in tests],
            "second": [causes[test.pair[1]] for test in tests],
            "n_event": [test.n_event for test in tests],
            "statistic": [test.statistic for test in tests],
            "p_value": pvalues,
            "adj_p_value": adjusted_pvalues(pvalues),
            "greater": pd.Series(greater, dtype=object),
            "time": [test.time for test in tests],
            "method": [test.pvalue.method for test in tests],
            "monte_carlo_error": np.array([test.pvalue.monte_carlo_error for test in tests], dtype=float),
        }
    )


def _pair_notes(tests: list[_PairTest], n_resamples: int) -> tuple[str, ...]:
    notes = []
    if few := sum(test.rests_on_few for test in tests):
        notes.append(
            f"For {plural(few, 'pair')} the asymptotic p-value rests on the weight of fewer than {FEWEST_FOR_LIMIT} "
            'failures, and may be far off. Use method="resample", which is valid at every sample size.'
        )
    if any(test.pvalue.method == "resample" for test in tests) and len(tests) / (n_resamples + 1) > 0.05:
        notes.append(
            f"{n_resamples:,} resamples are too few for one of {len(tests):,} pairs to reach an adjusted p-value of "
            f"0.05 on its own. Pass n_resamples={200 * len(tests)} or more."
        )
    return tuple(map(warn, notes))
