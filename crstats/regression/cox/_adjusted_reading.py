"""What an adjusted test may claim, and what it found, in words."""

import math
from dataclasses import dataclass, replace

import numpy as np

from crstats.core._at_risk import first_entry, reading_time
from crstats.data._units import with_unit
from crstats.display._axes import thin
from crstats.display._references import MCKEAGUE, cite
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._test_process import CauseCurves
from crstats.display._wording import describe_cause, describe_time
from crstats.regression._predictions import FollowUp
from crstats.regression.cox._adjusted_process import Path
from crstats.regression.cox._contrasts import Contrast
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._named import NamedCox, describe_at, describe_levels

_WEIGHT_NAMES = {
    "balanced": "the weight W₃, which balances the variance over time",
    "flat": "the constant weight W₁, which compares cumulative hazards",
    "at-risk": "the weight W₂, proportional to the number at risk",
    "incidence": "the weight W₄, which compares cumulative incidences",
}


@dataclass(frozen=True)
class Question:
    """The options of one test."""

    cox: NamedCox
    pair: tuple[int, int]
    alternative: str
    ordering: str
    # Only then is L the gap between the incidences. Under any other weight it can rise where hazards cross, while
    # the incidences keep their order.
    weighs_incidence: bool
    interval: tuple[float, float]
    follow_up: FollowUp

    @property
    def period(self) -> str:
        """Such as " from 1 year up to 5 years", or nothing for the whole of follow-up."""
        name, (start, stop) = self.follow_up.time_name, self.interval
        end = with_unit(name, stop)
        until = f" up to {end.removeprefix('time ')}" if start > 0 else f" before {end}"
        return f" from {with_unit(name, start)}" * (start > 0) + until * (stop < math.inf)

    def hypotheses(self, groups: tuple[str, ...]) -> tuple[str, str]:
        first, second = (describe_cause(self.cox.causes[cause]) for cause in self.pair)
        start, stop = self.interval
        name, when = self.follow_up.time_name, self.period
        null = f"{first} and {second} have the same hazard{when}{describe_at(groups, 'each')}"
        where = describe_at(groups, "one or more").lstrip() + ", " * (groups != ("all",))
        if self.alternative == "two-sided":
            return null, f"{where}the hazards of {first} and {second} differ{when}"
        quantity = "hazard"
        if self.weighs_incidence and self.ordering == "incidence":
            quantity = "cumulative incidence"
            when = f" before {with_unit(name, stop)}" * (stop < math.inf) + _among(self.follow_up, start)
        relation = "lower" if self.alternative == "less" else "higher"
        return null, f"{where}{first} has a {relation} {quantity} than {second} at some time{when}"

    def methods(self, groups: tuple[str, ...], weight: object, n_resamples: int) -> tuple[str, ...]:
        first, second = (describe_cause(self.cox.causes[cause]) for cause in self.pair)
        where = f" at {describe_levels(groups)}" * (groups != ("all",)) + ", simultaneously," * (len(groups) > 1)
        sentences = [
            f"The cause-specific hazards of {first} and {second} were compared{self.period}{where} by the "
            f"{'two' if self.alternative == 'two-sided' else 'one'}-sided omnibus supremum test {cite(MCKEAGUE)}, with "
            f"{'a weight function of our own' if callable(weight) else _WEIGHT_NAMES[str(weight)]}."
        ]
        if self.alternative != "two-sided":
            span = "over all stretches of time" if self.ordering == "hazard" else "of the difference from the start"
            sentences.append(
                f"The alternative was that {self.hypotheses(groups)[1]}, and the supremum was taken {span}."
            )
        data, how = self.cox.model.data, "with normal multipliers"
        if data.robust:
            how = f"by flipping at random the sign of each {'cluster' if data.units.clustered else 'subject'}'s part"
        return (*sentences, f"The p-value came from {n_resamples:,} paths of the null process, simulated {how}.")

    def finding(self, levels: list[Level], paths: list[Path], rejected: list[bool], strongest: int) -> str:
        """Which cause was the greater, for whom, when and by how much; or, without evidence, just the risks."""
        level, path = levels[strongest], paths[strongest]
        where = "" if len(levels) == 1 else f"at {level.label}, "
        if not rejected[strongest] or not len(path.time):
            time = self._time(level, self.interval[1])
            size = self._size(level, self.interval[0], time)[1]
            sentence = size and f"{where}by {describe_time(self.follow_up.time_name, time)} {size}"
        elif len(levels) == 1:
            sentence = self._excess(level, path)
        else:
            directions = [self._direction(each) for each, found in zip(paths, rejected, strict=True) if found]
            reverse = directions.count(-self._direction(path))
            sentence = (
                f"it is found at {len(directions)} of the {len(levels)} levels"
                + f" (at {reverse} in the other direction)" * bool(reverse)
                + f" and is strongest {where}where {self._excess(level, path)}"
            )
        sentences = [sentence[0].upper() + sentence[1:] + self.follow_up.full_stop] if sentence else []
        if self.alternative != "two-sided" and self.ordering == "incidence" and not self.weighs_incidence:
            sentences.append('This test does not order the cumulative incidences: weight="incidence" does.')
        return " ".join(sentences)

    def curves(self, level: Level) -> CauseCurves:
        """What the figure shows above the process: the risks from the start of the interval."""
        cox, (start, stop), pair = self.cox, self.interval, list(self.pair)
        follow_up, level = self._follow_up_at(level), level.since(start)
        stratum, where = level.stratum, f"at {level.label}" * (level.label != "all")
        if self._has_risks:
            values, among = level.incidences().value[pair], _among(follow_up, start)
            ylabel = "Predicted incidence" if cox.design.names else "Cumulative incidence"
        else:
            values = (level.risk[:, None] * (stratum.gradual + stratum.step))[pair].cumsum(axis=1)
            ylabel, among = "Cumulative hazard", f" from {with_unit(cox.time_name, start)}" * (start > 0)
        inside = stratum.time < stop
        time, values, note = stratum.time[inside], values[:, inside], (where + among).strip()
        kept, shown = thin(time, *values), [cox.model.causes[cause] for cause in pair]
        span = max(start, follow_up.first_entries[0]), min(stop, stratum.end)
        return CauseCurves(
            cox.all_causes, shown, time[kept], values[:, kept], *span, ylabel, note[:1].upper() + note[1:]
        )

    def peak(self, path: Path) -> float | None:
        """The time at which the process reaches its supremum, unless that is 0."""
        steps = self._steps_to_peak(path) if len(path.time) else 0
        return float(path.time[steps - 1]) if steps else None

    @property
    def _has_risks(self) -> bool:
        """Risks need the hazards of all causes."""
        return bool(self.cox.failures.sum() == self.cox.all_failures.sum())

    @property
    def _any_stretch(self) -> bool:
        return self.ordering == "hazard" and self.alternative != "two-sided"

    def _steps_to_peak(self, path: Path) -> int:
        lead = np.append(0.0, self._direction(path) * path.observed)
        return int((lead - self._any_stretch * np.minimum.accumulate(lead)).argmax())

    def _follow_up_at(self, level: Level) -> FollowUp:
        return replace(self.follow_up, first_entries=(first_entry(self.cox.risk_table(level.stratum.position)),))

    def _direction(self, path: Path) -> int:
        """1 if the second cause is the greater."""
        if self.alternative == "two-sided":
            return 1 if path.observed.max() >= -path.observed.min() else -1
        return 1 if self.alternative == "less" else -1

    def _excess(self, level: Level, path: Path) -> str:
        sign, name = self._direction(path), self.follow_up.time_name
        lead, peak, any_stretch = (
            np.append(0.0, sign * path.observed),
            max(self._steps_to_peak(path), 1),
            self._any_stretch,
        )
        trough, end = int(lead[:peak].argmin()), float(path.time[peak - 1])
        greater = describe_cause(self.cox.causes[self.pair[sign > 0]])
        # Where hazards cross, the risks from the start can point the other way. Those of the rise itself are quoted.
        for first in dict.fromkeys([trough] if any_stretch else [0, trough]):
            start = float(path.time[first]) if first else self.interval[0]
            # A round, well-followed time stands in for the peak if it has most of the lead.
            for time in (min(self._time(level, end), end), end):
                when = f"from {with_unit(name, start)} " * (start > 0) + f"up to {describe_time(name, time)}"
                claim = f"on balance {greater} has the greater hazard {when}"
                if 2 * (lead[np.searchsorted(path.time, time, side="right")] - lead[first]) >= lead[peak] - lead[first]:
                    gap, size = self._size(level, start, time)
                    if sign * gap < 0:
                        return f"{claim}, a period that the data chose: by then {size}"
        return claim

    def _time(self, level: Level, stop: float) -> float:
        return reading_time([self.cox.risk_table(level.stratum.position)], stop)

    def _size(self, level: Level, start: float, time: float) -> tuple[float, str | None]:
        """The first cause less the second from ``start`` to ``time``, and both in words."""
        cox, level = self.cox, level.since(start)
        stratum, causes = level.stratum, (cox.causes[self.pair[0]], cox.causes[self.pair[1]])
        if time < start or not len(stratum.time):
            return math.nan, None
        if not self._has_risks:
            first, second = (level.risk * ((stratum.gradual + stratum.step) @ (stratum.time <= time)))[list(self.pair)]
            one, other = map(describe_cause, causes)
            hazard = "the cumulative hazard" + f" from {with_unit(cox.time_name, start)}" * (start > 0)
            return first - second, f"{hazard} is {first:.3g} for {one} against {second:.3g} for {other}"
        gap, phrase = Contrast("difference", self.pair, causes).describe(level, cox.errors, time, 1 - CUSTOMARY_LEVEL)
        return gap, phrase and f"the estimated risk{_among(self._follow_up_at(level), start)} is {phrase}"


def _among(follow_up: FollowUp, start: float) -> str:
    if start <= follow_up.first_entries[0]:
        return follow_up.among
    later = " and at the first entry into their stratum" * (start <= follow_up.first_entries[-1])
    return f" among those free of failure before {with_unit(follow_up.time_name, start)}{later}"
