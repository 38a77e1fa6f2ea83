"""The conclusions that a tipping point is sought for, each as an analysis of a sample with tilted shares."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from crstats._types import Floats
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, as_sample
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._wording import describe_cause, describe_time
from crstats.effects.groups._compare import compare_groups
from crstats.inference._rank import rank_test
from crstats.inference._supremum import SupremumTest, supremum_test


class Outcome(NamedTuple):
    result: Result
    columns: dict[str, float]  # with ``p_value``
    shown: tuple[int, ...]  # the directions for which there is evidence, the clearest first. 1 favours the first cause


class Question(Protocol):
    def answer(self, log_odds: float) -> Outcome: ...

    def claim(self, result: Any, direction: int) -> str:
        """What a small p-value shows in this direction, or with 0 in any that was tested."""


Sides: TypeAlias = tuple[int | None, int | None]  # the positions of two causes; None stands for all others


def tilted(cohort: Cohort, sides: Sides, by_row: Floats) -> Sample:
    """With these log odds of the first side against the second added for each row of the table."""
    assert cohort.unknown is not None
    by_cause = np.zeros(len(cohort.causes))
    for cause, sign in zip(sides, (1, -1), strict=True):
        if cause is not None:
            by_cause[cause] = sign if None in sides else sign / 2
    unknown = replace(cohort.unknown, tilt=(by_cause, by_row))
    vars(unknown).update({name: kept for name, kept in vars(cohort.unknown).items() if name.startswith("_")})
    return as_sample(replace(cohort, unknown=unknown))


@dataclass(frozen=True)
class OfCauses:
    cohort: Cohort
    pair: tuple[int, int]
    sides: Sides
    test: str
    options: dict[str, Any]

    def answer(self, log_odds: float) -> Outcome:
        sample = tilted(self.cohort, self.sides, np.broadcast_to(log_odds, len(self.cohort.frame)))
        labels = [self.cohort.causes[at] for at in self.pair]
        test = (supremum_test if self.test == "supremum" else rank_test)(sample, labels, **self.options)
        shown = {"less": [-1], "greater": [1]}.get(test.alternative)
        if shown is None and isinstance(test, SupremumTest):
            leading = -1 if test._path[test._span[1]] > 0 else 1
            shown = [leading, *[-leading] * bool((leading * test._path).max() > test.critical_value)]
        elif shown is None:
            shown = [-1 if test.statistic > 0 else 1]
        columns = {"statistic": test.statistic, "p_value": test.pvalue}
        return Outcome(test, columns, tuple(shown) if test.pvalue <= CUSTOMARY_LEVEL else ())

    def claim(self, result: Any, direction: int) -> str:
        alternative = {1: "greater", -1: "less", 0: result.alternative}[direction]
        return f"{result._sizes.claim(alternative)} at some time{result._sizes.within}"


@dataclass(frozen=True)
class OfGroups:
    """The odds rise in one group and fall in the reference, which is what moves their difference most."""

    cohort: Cohort
    pair: tuple[int, int]
    side: Floats  # of each row of the table: 1 in the group, −1 in the reference, and else 0
    group: int
    time: float
    options: dict[str, Any]

    def answer(self, log_odds: float) -> Outcome:
        by_row = np.multiply(self.side, log_odds, out=np.zeros(len(self.side)), where=self.side != 0)
        comparison = compare_groups(tilted(self.cohort, (self.pair[0], None), by_row), **self.options)
        table = comparison.difference(self.time)
        chosen = (table["group"] == comparison.groups[self.group]) & (table["cause"] == comparison.causes[self.pair[0]])
        row = table[chosen].iloc[0]
        columns = {name: float(row[name]) for name in ("estimate", "std_error", "conf_low", "conf_high", "p_value")}
        shown = (int(math.copysign(1, row["estimate"])),) if row["p_value"] <= CUSTOMARY_LEVEL else ()
        return Outcome(comparison, columns, shown)

    def claim(self, result: Any, direction: int) -> str:
        setting, cause = result._setting, describe_cause(result.causes[self.pair[0]])
        one, other = setting.name(self.group), setting.name(setting.reference)
        relation = {1: f"is higher for {one} than for", -1: f"is lower for {one} than for"}
        when = describe_time(setting.time_name, self.time)
        risk = f"the {'adjusted ' * bool(result.adjust_for)}risk of {cause} by {when}"
        return f"{risk} {relation.get(direction, f'differs between {one} and')} {other}"
