"""What Gray's test shows, in words: for which causes the groups differ, in which direction and by how much."""

import math
from collections.abc import Sequence

import numpy as np

from crstats._errors import plural
from crstats._types import Floats
from crstats.core._at_risk import reading_time, well_followed
from crstats.core._incidence_curves import IncidenceCurves
from crstats.core._readings import MOST_NAMED, across_groups, among
from crstats.core._sums import quotient
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._summary import format_pvalue
from crstats.display._wording import describe_cause, describe_group, describe_time, joined
from crstats.inference.gray._comparison import THIN, UNLIKE, ByGray, Verdict

_CLEAR_GAP = 2.5  # standard errors, more than at one fixed time because all times are searched


def read_gray(
    curves: IncidenceCurves,
    scores: Sequence[Verdict],
    strata: str,
    rho: float,
    time: float | None,
    quoted: Sequence[int],
) -> str:
    """The verdict on every cause, then the estimates for those ``quoted``, or the two with the smallest p-values."""
    tested = [cause for cause, test in enumerate(scores) if not math.isnan(test.pvalue)]
    tested.sort(key=lambda cause: scores[cause].pvalue)
    differing = [cause for cause in tested if scores[cause].pvalue <= CUSTOMARY_LEVEL]

    def pvalue(cause: int) -> str:
        doubt = ", which may be too small" if scores[cause].doubts and cause in differing else ""
        return f" ({format_pvalue(scores[cause].pvalue)}{doubt})"

    def listed(causes: Sequence[int]) -> str:
        names = [describe_cause(curves.causes[cause]) + (pvalue(cause) if cause in tested else "") for cause in causes]
        if len(names) > MOST_NAMED:
            names[MOST_NAMED - 1 :] = [plural(len(names) - MOST_NAMED + 1, "more cause")]
        return joined(names)

    within = f" within strata of {strata}" if strata else ""
    claim = f"that the cumulative incidence differs by {joined(map(str, curves.by))}{within} for"
    clauses = [f"evidence {claim} {listed(differing)}"] if differing else []
    if rest := tested[len(differing) :]:
        weak = f"not enough {'for' if differing else f'evidence {claim}'} {listed(rest)}"
        clauses.append(f"{weak}, which does not prove that the groups are alike")
    stands_in = scores[0].name != ByGray.NAME
    setting = ", by a robust score test that stands in for Gray's" * stands_in
    setting += among(curves._tables, curves._time_name)
    setting += f", with {'early' if rho > 0 else 'late'} times weighted more" if rho else ""
    untested = [cause for cause in range(len(scores)) if cause not in tested]
    missing = f"; {listed(untested)} cannot be tested" if untested else ""
    if doubts := [doubt for doubt in (THIN, UNLIKE) if doubt in scores[0].doubts]:
        missing += f"; but {', and '.join(doubts)}, so these results are unreliable"
    sentences = [f"At the 5% level{setting}{',' * bool(setting)} there is {', and '.join(clauses)}{missing}."]
    time, rising = time or reading_time(curves._tables), stands_in and curves._sampling.delayed
    for cause in quoted or tested[:2]:
        # Under a weight that rises, as with late entry, the score's sign need not be that of the gap at any time.
        directed = cause in differing and len(curves.groups) == 2 and rho >= 0 and not rising
        higher = int(scores[cause].scores.score.argmax()) if directed else None
        sentences.append(_sizes(curves, cause, time, higher, within))
    return " ".join(sentences)


def _sizes(curves: IncidenceCurves, cause: int, time: float, higher: int | None, within: str) -> str:
    """``higher`` is the one of two groups that the test finds to have the higher incidence, if any."""
    subject = f"incidence of {describe_cause(curves.causes[cause])}"

    def quote(time: float, subject: str = "it") -> str:
        values = across_groups(curves._quoted(cause, time), curves.by, curves.groups, curves._show)
        crude = ", with the strata ignored," if within else ""
        return f"by {describe_time(curves._time_name, time)}{crude} {subject} {values}"

    if higher is None:
        return f"B{quote(time, f'the {subject}')[1:]}."
    estimates = curves._quoted(cause, time)[:, 0]
    agrees = estimates[higher] >= estimates[1 - higher]
    if not within:
        times, lead = _lead(curves, cause, higher)
        if lead.max(initial=0.0) > 0 and (not agrees or lead.min() < -_CLEAR_GAP):
            first, second = sorted([time, times[lead.argmin() if agrees else lead.argmax()]])
            return f"The estimated curves of the {subject} cross: {quote(first)}, but {quote(second)}."
    group = describe_group(curves.by, curves.groups[higher])
    return f"The {subject} is on the whole higher for {group}{within}{':' if agrees else ', although'} {quote(time)}."


def _lead(curves: IncidenceCurves, cause: int, group: int) -> tuple[Floats, Floats]:
    """By how many standard errors one of two groups lies above the other, while both are well followed."""
    own, other = (curves._influences[each].curves[cause] for each in (group, 1 - group))
    times = np.union1d(own.time, other.time)
    times = times[well_followed(curves._tables[0], times) & well_followed(curves._tables[1], times)]
    (first, first_variance), (second, second_variance) = own.at(times), other.at(times)
    return times, quotient(first - second, np.sqrt(first_variance + second_variance))
