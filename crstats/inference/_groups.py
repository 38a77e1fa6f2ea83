"""What the tests between groups share: reading the groups and strata, and saying why a test is undefined."""

from typing import Any

import numpy as np

from crstats._arguments import as_list
from crstats._errors import InputError, UndefinedError, listing, plural
from crstats.core._score_test import GroupScores, RobustScores
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups, select
from crstats.io._limits import MAX_GROUPS


def select_groups(cohort: Cohort, by: Any, strata: Any, test: str) -> tuple[Cohort, Groups, Groups]:
    """The complete rows, their groups and their strata. ``test`` is a name that can start a sentence."""
    if not as_list(by):
        raise InputError(f"{test} compares groups: name their column in by=. To compare causes, use supremum_test.")
    # Strata may be as many as matched pairs, so only the groups have a limit.
    cohort, (groups, layers), _ = select(cohort, by=by, strata=strata, limit=None if as_list(strata) else MAX_GROUPS)
    cohort.require_failures()
    named = listing(groups.columns)
    if len(groups.labels) > MAX_GROUPS:
        raise InputError(
            f"by={named} makes {len(groups.labels):,} groups, and the limit is {MAX_GROUPS:,}. Merge some."
        )
    if len(groups.labels) < 2:
        raise UndefinedError(
            f"by={named} has only one group, {listing(groups.labels)}, and the test needs two or more. "
            "Choose another column, or check the filter that made this table."
        )
    return cohort, groups, layers


def why_singular(scores: GroupScores, groups: Groups, layers: Groups) -> str:
    """A clause with the cause and the remedy."""
    if len(np.unique(layers.codes.astype(np.int64) * len(groups.labels) + groups.codes)) == len(layers.labels):
        return "each stratum holds a single group, so its variance is singular (choose strata that cut across by=)"
    if absent := [label for label, expected in zip(groups.labels, scores.expected, strict=True) if expected == 0]:
        return (
            f"its variance is singular because nobody in group {listing(absent)} is at risk beside another group "
            "at any of its failures (merge or leave out such groups)"
        )
    if isinstance(scores, RobustScores) and 0 < scores.clusters <= len(groups.labels):
        return (
            f"{plural(scores.clusters, 'cluster')} are too few to compare {len(groups.labels)} groups (to compare "
            "the clusters themselves, leave cluster= out)"
        )
    return "its variance is singular: too few subjects link the groups (merge groups or strata)"
