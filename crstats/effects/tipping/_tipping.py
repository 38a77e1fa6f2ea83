"""The search for the odds at which a conclusion on two causes changes."""

import bisect
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, as_generator, check_choice, check_positive
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._progress import progress, report_progress, watched
from crstats._types import Alternative, Interval, Label, Seed
from crstats.core._caught_warnings import caught_warnings
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._selection import select
from crstats.display._result import Result, too_few_resamples
from crstats.display._wording import describe_cause, describe_group, describe_time
from crstats.effects.tipping._questions import OfCauses, OfGroups, Outcome, Question, Sides
from crstats.effects.tipping._result import WIDEST_SHOWN, TippingPoint
from crstats.inference._cause_test import CauseTest
from crstats.inference._pvalues import check_options
from crstats.io._labels import label_position

_GRID = [*(2.0**power for power in range(1, round(math.log2(WIDEST_SHOWN)) + 1)), math.inf]
_TWO_DIGITS = [digits * scale / 10 for scale in (1, 10, 100) for digits in range(10, 100)]


@watched
def tipping_point(
    sample: Sample,
    causes: Sequence[Label],
    *,
    test: Literal["supremum", "rank"] = "supremum",
    alternative: Alternative = "two-sided",
    interval: Interval | None = None,
    by: Label | Sequence[Label] | None = None,
    time: float | None = None,
    group: Label | None = None,
    reference: Label | None = None,
    adjust_for: str | Sequence[Label] | None = None,
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> TippingPoint:
    """How different would the failures of unknown cause have to be, to change a conclusion on two causes?

    Other methods assume that such failures have the same causes as similar ones whose cause is known. The data cannot
    check that. This multiplies their odds of the first cause against the second by a range of factors, out to the
    worst cases in which all of them have the one cause or the other, and repeats the analysis at each.

    Parameters
    ----------
    sample : Sample
        With ``unknown=``.
    causes : pair of labels
        Further causes keep a share of the unknown failures, which vanishes towards the worst cases. No failure gets a
        cause that its label in the sample's ``unknown=`` rules out.
    test : {"supremum", "rank"}
        The conclusion is that of `supremum_test` or `rank_test`, with its defaults, at the 5% level.
    alternative : {"two-sided", "less", "greater"}
    interval : (start, stop), optional
        As in `supremum_test`.
    by : column name or list of column names, optional
        Instead of a test of the causes, take the difference between two groups in the incidence of the first cause,
        from `compare_groups`. The odds are multiplied in the one group, and divided in the reference.
    time : float
        With ``by``: the time of that difference.
    group, reference : label, optional
        With ``by``. The reference is the first group by default, and ``group`` is needed if there are more than two.
    adjust_for : formula or list of column names, optional
        With ``by``: as in `compare_groups`.
    n_resamples : int
    rng : int, numpy.random.Generator or None
        Of the tests, which all use the same random numbers.

    Returns
    -------
    TippingPoint

    See Also
    --------
    Sample : Declares the unknown causes, with ``unknown=``.
    supremum_test, rank_test, compare_groups : The analyses that are repeated.

    Notes
    -----
    An unknown failure is shared among the causes, with the shares m₁ and m₂ for the two that are named. At the factor
    k, these change as follows, and all its shares are then scaled to add up to 1 again::

        m₁ → m₁ √k,    m₂ → m₂/√k

    With ``by``, m₁ alone is multiplied by k in the one group, and divided by k in the reference. If ``unknown=``
    rules out one of the two causes, the share of the other alone changes, by the whole factor.

    Examples
    --------
    >>> import crstats as cr
    >>> table = {"t": range(1, 101), "c": ["a", "b", "a", "?", "a", "?", "a", "b", "a", "?"] * 10}
    >>> sample = cr.Sample(table, time="t", cause="c", censored=None, unknown="?")
    >>> found = cr.tipping_point(sample, ("a", "b"), n_resamples=999)
    >>> found.pvalue < 0.05, found.lower < 1, found.upper
    (True, True, None)
    """
    cohort = cohort_of(sample, unknown="share")
    pair = cohort.cause_pair(causes)
    check_choice("test", test, ("supremum", "rank"))
    n_resamples = check_options(alternative, "auto", n_resamples, rng)
    _require_unknown(cohort, cohort.n_unknown, pair)
    sides = _sides(cohort, pair, of_groups=by is not None)
    question: Question
    if by is None:
        _refuse("needs by=", time=time, group=group, reference=reference, adjust_for=adjust_for)
        _refuse('is for test="supremum"', interval=interval if test == "rank" else None)
        seed = rng if isinstance(rng, int | np.integer) else int(as_generator(rng).integers(1 << 63))
        options = {"alternative": alternative, "n_resamples": n_resamples, "rng": seed}
        question = OfCauses(cohort, pair, sides, test, options | ({"interval": interval} if test == "supremum" else {}))
        names, quantity = None, ""
    else:
        changed = {
            "test": test != "supremum",
            "alternative": alternative != "two-sided",
            "interval": interval is not None,
        }
        _refuse("is for a test of the causes, without by=", **{name: given or None for name, given in changed.items()})
        question, names = _of_groups(cohort, pair, by, time, group, reference, adjust_for)
        when = describe_time(cohort.time_name, question.time)
        quantity = f"Risk of {describe_cause(cohort.causes[pair[0]])} by {when}: {names[0]} minus {names[1]}"

    usual = question.answer(0.0)
    unknown = usual.result._sampling.unknown
    _require_unknown(cohort, 0 if unknown is None else unknown.n, pair)
    if math.isnan(usual.columns["p_value"]):
        late = math.isnan(usual.columns["estimate"])
        why = "It lies past the follow-up" if late else "A group has no known failure from that cause by then"
        raise UndefinedError(f"At time={time!r} the difference has no p-value. {why}. Choose another time or cause.")
    search, too_few = _Search(question, usual), _too_few_resamples(usual.result)
    notes = [warn(f"{too_few}, at any odds. Pass n_resamples=999 or more.")] if too_few else []
    with progress("Tipping point", 2) as advance, report_progress(None), caught_warnings():
        ends = []
        for side in (-1, 1):
            ends.append(search.nearest_change(side))
            advance(1)
    shown = [() if odds is None else search.outcomes[odds][1] for odds in ends]
    lower_claim, upper_claim = (question.claim(usual.result, (*each, 0)[0]) for each in shown)
    return TippingPoint(
        causes=(cohort.causes[pair[0]], cohort.causes[pair[1]]),
        _n_causes=len(cohort.causes),
        _named=(sides[0] is not None, sides[1] is not None or len(cohort.causes) == 2),
        lower=ends[0],
        upper=ends[1],
        pvalue=usual.columns["p_value"],
        analysis=usual.result,
        n_dropped=usual.result.n_dropped,
        notes=(*usual.result.notes, *notes),
        _sampling=usual.result._sampling,
        _table=search.table(),
        _claim=question.claim(usual.result, (*usual.shown, 0)[0]),
        _changed_claims=(lower_claim, upper_claim),
        _groups=names,
        _quantity=quantity,
        _too_few=too_few,
    )


class _Search:
    def __init__(self, question: Question, usual: Outcome) -> None:
        self._question, self._usual = question, usual.shown
        self.outcomes = {1.0: (usual.columns, usual.shown)}  # by odds ratio

    def nearest_change(self, side: int) -> float | None:
        """On a grid, and then by bisection among the factors of two digits. ``side`` is the sign of their logarithm."""
        changed = [self._changes(factor**side) for factor in _GRID]
        if not any(changed):
            return None
        at = changed.index(True)
        between = [factor for factor in _TWO_DIGITS if [1.0, *_GRID][at] < factor < _GRID[at]]
        first = bisect.bisect_left(between, True, key=lambda factor: self._changes(factor**side))
        return [*between, _GRID[at]][first] ** side

    def table(self) -> pd.DataFrame:
        odds = sorted(self.outcomes)
        table = pd.DataFrame([{"odds_ratio": each, **self.outcomes[each][0]} for each in odds])
        return table.assign(changed=[self._changes(each) for each in odds])

    def _changes(self, odds: float) -> bool:
        if odds not in self.outcomes:
            self.outcomes[odds] = self._question.answer(math.log(odds) if odds else -math.inf)[1:]
        shown = self.outcomes[odds][1]
        return self._usual[0] not in shown if self._usual else bool(shown)


def _too_few_resamples(result: Result) -> str:
    """Why the test cannot reject, if more resamples would let it. Too few clusters get the test's own warning."""
    if not isinstance(result, CauseTest) or result.n_resamples is None or result._exhaustive:
        return ""
    return too_few_resamples(result.n_resamples)


def _refuse(why: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name}= {why}. Leave it out.")


def _require_unknown(cohort: Cohort, count: int, pair: tuple[int, int]) -> None:
    if not count:
        raise UndefinedError(
            "tipping_point varies the causes of the failures whose cause is unknown, and the analysis has none. Name "
            "their labels in the Sample's unknown=."
        )
    if absent := [cohort.causes[at] for at in pair if not cohort.rows.failures(len(cohort.causes))[at]]:
        raise UndefinedError(f"causes: no failure is known to be from {listing(absent)}, so it has no odds to vary.")


def _sides(cohort: Cohort, pair: tuple[int, int], *, of_groups: bool) -> Sides:
    """A difference between groups concerns the first cause alone. Nor is a cause varied that no label may be."""
    assert cohort.unknown is not None
    wanted, reach = pair[:1] if of_groups else pair, cohort.unknown.reach(cohort.rows, cohort.causes)
    if reach.isdisjoint(wanted):
        raise UndefinedError(
            f"causes: by the sample's unknown=, no failure of unknown cause can be from "
            f"{' or '.join(describe_cause(cohort.causes[at]) for at in wanted)}, so the conclusion does not depend on "
            f"how they are shared. They may be from {listing(cohort.causes[at] for at in sorted(reach))}."
        )
    first, second = (at if at in wanted and at in reach else None for at in pair)
    return first, second


def _of_groups(
    cohort: Cohort, pair: tuple[int, int], by: Any, time: Any, group: Any, reference: Any, adjust_for: Any
) -> tuple[OfGroups, tuple[str, str]]:
    if time is None:
        raise InputError("by= needs time=, the time at which to compare the groups' incidences.")
    time = check_positive("time", time)
    cohort, (groups,), _ = select(cohort, by=by)
    if len(groups.labels) < 2:
        raise UndefinedError(f"by: the rows in use hold only the group {listing(groups.labels)}, and this needs two.")
    base = 0 if reference is None else label_position(groups.labels, reference, "reference", "the groups")
    if group is None and len(groups.labels) > 2:
        raise InputError(
            f"by makes the groups {listing(groups.labels)}. Name one in group=, to set against the reference."
        )
    other = 1 - base if group is None else label_position(groups.labels, group, "group", "the groups")
    if other == base:
        raise InputError(f"group={group!r} is the reference. Name another group, or another reference=.")
    side = np.zeros(len(cohort.frame))
    side[cohort.rows.position] = 1.0 * (groups.codes == other) - (groups.codes == base)
    options = {"by": list(groups.columns), "reference": groups.labels[base], "adjust_for": adjust_for}
    one, two = (describe_group(groups.columns, groups.labels[at]) for at in (other, base))
    return OfGroups(cohort, pair, side, other, time, options), (one, two)
