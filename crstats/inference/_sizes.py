"""Which of two causes was the greater, when and by how much: the sentence that follows a test's verdict.

The data choose the time that is quoted. So the candidates are a few round times that do not depend on which cause
occurred, and Bonferroni's inequality makes the limits hold at all of them together.
"""

import itertools
import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import cached_property

import numpy as np
from scipy import special

from crstats._errors import plural
from crstats._types import Floats
from crstats.core._at_risk import first_entry, has_thin_stretch, well_followed
from crstats.core._limits import binomial_limits
from crstats.data._risk_table import RiskTable
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._wording import describe_limits, describe_time, percent, percentage_points
from crstats.inference._pairs import survival_from
from crstats.inference._sun_tiwari import sun_tiwari

SIZE_CAVEAT = (
    "Simultaneous limits allow for the choice of the time that is quoted. They are not the test's own, and can "
    "include equality when it rejects."
)
_MOST_TIMES = 12
_MOST_PERIODS = 6


@dataclass(frozen=True)
class Size:
    """The second cause against the first: a gap in incidence, or the logarithm of a ratio of hazards."""

    after: float  # −∞ for the start of the comparison
    until: float
    amounts: tuple[float, float]  # each cause's incidence, or its failures
    low: float
    high: float
    strength: float  # signed; the greatest is the most worth quoting

    def shows(self, direction: int) -> bool:
        return self.low > 0 if direction > 0 else self.high < 0


@dataclass(frozen=True, eq=False)
class PairSizes:
    """Two causes' sizes on [start, stop). Nothing is computed until a reading asks for it."""

    table: RiskTable
    pair: tuple[int, int]
    names: tuple[str, str]
    time_name: str
    quantity: str  # "incidence" or "hazard"
    start: float = 0.0
    stop: float = math.inf
    n_pairs: int = 1  # from which this one was picked

    @property
    def origin(self) -> float:
        return max(self.start, first_entry(self.table))

    @property
    def counted_from(self) -> str:
        """What must follow the word "incidence" if that is not the incidence from time 0."""
        return f", counted from time {self.origin:.10g}," if self.quantity == "incidence" and self.origin > 0 else ""

    def claim(self, alternative: str) -> str:
        """What a small p-value shows, short of when. It is never an order at all times."""
        relation = {"two-sided": "differs from", "less": "is below", "greater": "is above"}[alternative]
        first, second = self.names
        return f"the {self.quantity} of {first}{self.counted_from} {relation} that of {second}"

    def quoted(self, direction: int) -> list[Size]:
        """The clearest size, and one of the opposite sign if that is clear too.

        ``direction`` is 1 if the test found the second cause the greater, −1 if the first, and otherwise 0.
        """
        best = {way: max(self._sizes, key=lambda size: (size.shows(way), way * size.strength)) for way in (1, -1)}
        clear = sorted((way for way in best if best[way].shows(way)), key=lambda way: -way * best[way].strength)
        if len(clear) == 2 and self.quantity == "hazard":
            # A ratio over a period in which the hazards cross would not say when its cause leads.
            rising, falling = ([size for size in self._sizes if size.shows(way)] for way in (1, -1))
            apart = [
                (up, down) for up in rising for down in falling if up.until <= down.after or down.until <= up.after
            ]
            best[1], best[-1] = max(
                apart, key=lambda two: two[0].strength - two[1].strength, default=(best[1], best[-1])
            )
        if direction and direction * best[direction].strength > 0:
            clear = list(dict.fromkeys([direction, *clear]))
        return [best[way] for way in clear] or self._sizes[-1:]

    def after(self, pvalue: float, direction: int) -> str:
        """The sentence after a verdict. Only a test that rejects has found a ``direction``."""
        direction = direction if pvalue <= CUSTOMARY_LEVEL else 0
        describe = self._describe_gap if self.quantity == "incidence" else self._describe_ratio
        quoted = self.quoted(direction)
        text = "; but ".join(map(describe, quoted))
        if self.quantity == "incidence" and has_thin_stretch([self.table], (self.start, self.stop)):
            text += ", though too few were at risk earlier on for a reliable estimate"
        if direction and all(direction * size.strength <= 0 for size in quoted):
            text += "; the test's evidence comes from other times, which plot() shows"
        if self.counted_from:
            text = f"among subjects who reached time {self.origin:.10g} without failure, {text}"
        return f"{text[0].upper()}{text[1:]}."

    @cached_property
    def _sizes(self) -> list[Size]:
        """All candidates. The last is the one that reaches furthest."""
        table = self.table
        rows = np.flatnonzero((table.all_failures > 0) & (table.time >= self.start))
        time, (first, second) = table.time[rows], (table.failures[cause, rows] for cause in self.pair)
        inside = (first + second) * (time < self.stop)
        if self.quantity == "hazard":
            edges = self._round_times(time, inside, _MOST_PERIODS)
            edges = [-math.inf, *(edge for edge in edges if edge < time[inside > 0][-1]), math.inf]
            periods = sorted(itertools.combinations(edges, 2), key=lambda ends: ends == (-math.inf, math.inf))
            return [
                _ratio(period, time, first * (inside > 0), second * (inside > 0), alpha)
                for period, alpha in zip(periods, self._alphas(len(periods)), strict=True)
            ]
        at_risk, all_failures = table.at_risk[rows], table.all_failures[rows]
        times = self._supported_times(time, inside, at_risk)
        columns = (at_risk, survival_from(at_risk, all_failures), first, second, all_failures)
        return [
            _gap(until, alpha, *(column[: np.searchsorted(time, until, side="right")] for column in columns))
            for until, alpha in zip(times, self._alphas(len(times)), strict=True)
        ]

    def _alphas(self, count: int) -> list[float]:
        """The last candidate gets half of the error rate, since it is the one to quote when a cause leads steadily."""
        alpha = CUSTOMARY_LEVEL / self.n_pairs
        return [alpha] if count == 1 else [alpha / 2 / (count - 1)] * (count - 1) + [alpha / 2]

    def _round_times(self, time: Floats, failures: Floats, most: int) -> list[float]:
        """Times that split the failures about equally, into more parts the more there are."""
        through = np.cumsum(failures)
        parts = min(max(round(math.sqrt(through[-1]) / 2), 1), most)
        ends = time[np.searchsorted(through, through[-1] * (np.arange(1, parts + 1) / parts))]
        return sorted({round_time(end, self.origin) for end in ends.tolist()})

    def _supported_times(self, time: Floats, failures: Floats, at_risk: Floats) -> list[float]:
        supported, earliest = failures * well_followed(self.table, time), float(time[failures > 0][0])
        if not supported.any():
            supported = failures * (at_risk >= at_risk[failures > 0].max() / 2)
        last = float(time[supported > 0][-1])
        limit = round_time(last, self.origin, ROUND_FLOOR)
        limit = limit if limit >= earliest else last
        return sorted({min(end, limit) for end in self._round_times(time, supported, _MOST_TIMES)})

    def _describe_gap(self, size: Size) -> str:
        (greater, smaller), (more, less), (low, high) = self._greater_first(size)
        return (
            f"by {describe_time(self.time_name, size.until)} the incidence of {greater} was {percent(more)} and that "
            f"of {smaller} {percent(less)}, a gap of {percentage_points(more - less)} percentage points"
            + self._limits(describe_limits(low, high, 1 - CUSTOMARY_LEVEL, percentage_points))
        )

    def _describe_ratio(self, size: Size) -> str:
        (greater, smaller), (more, less), limits = self._greater_first(size)
        low, high = map(math.exp, limits)
        verb = "was" if more == 1 else "were"
        counts = f"{self._describe_period(size)}, there {verb} {plural(more, 'failure')} from {greater}"
        if not less:
            return f"{counts} and none from {smaller}" + self._limits(
                f"{1 - CUSTOMARY_LEVEL:.0%} CI for the hazard ratio: {low:.3g} or more"
            )
        return f"{counts} and {less:,.0f} from {smaller}, an average hazard ratio of {more / less:.3g}" + self._limits(
            describe_limits(low, high, 1 - CUSTOMARY_LEVEL, "{:.3g}".format)
        )

    def _greater_first(self, size: Size) -> tuple[tuple[str, ...], tuple[float, ...], tuple[float, float]]:
        if size.amounts[1] > size.amounts[0]:
            return self.names[::-1], size.amounts[::-1], (size.low, size.high)
        return self.names, size.amounts, (-size.high, -size.low)

    def _describe_period(self, size: Size) -> str:
        lower = ("after", size.after) if size.after > -math.inf else ("from", self.start or math.inf)
        upper = ("up to", size.until) if size.until < math.inf else ("before", self.stop)
        ends = [(word, time) for word, time in (lower, upper) if time < math.inf]
        if not ends:
            return "over the whole follow-up"
        opening = f"{ends[0][0]} time {ends[0][1]:g} and " if len(ends) == 2 else ""
        return f"{opening}{ends[-1][0]} {describe_time(self.time_name, ends[-1][1])}"

    def _limits(self, limits: str) -> str:
        return f" ({'simultaneous ' * (len(self._sizes) * self.n_pairs > 1)}{limits})" if limits else ""


def round_time(time: float, origin: float, rounding: str = ROUND_CEILING) -> float:
    """The time, to two digits of what has passed since the origin."""
    if time <= origin:
        return time
    unit = Decimal(1).scaleb(math.floor(math.log10(time - origin)) - 1)
    return float(Decimal(repr(time)).quantize(unit, rounding))


def _gap(
    until: float, alpha: float, at_risk: Floats, survival: Floats, first: Floats, second: Floats, all_failures: Floats
) -> Size:
    gap = sun_tiwari(at_risk, survival, first + second, second - first, all_failures, power=1)
    mass = survival / at_risk
    return Size(-math.inf, until, (float(mass @ first), float(mass @ second)), *gap.interval(1 - alpha), gap.estimate)


def _ratio(period: tuple[float, float], time: Floats, first: Floats, second: Floats, alpha: float) -> Size:
    """Both causes have one risk set, so their failures stand as their hazards do. The limits are Clopper–Pearson's."""
    rows = slice(*np.searchsorted(time, period, side="right"))
    counts = float(first[rows].sum()), float(second[rows].sum())
    low, high = special.logit(binomial_limits(np.array(counts[::-1]), sum(counts), 1 - alpha)[0]).tolist()
    z = (counts[1] - counts[0]) / math.sqrt(max(sum(counts), 1))
    return Size(*period, counts, low, -high, z / -special.ndtri(alpha / 2))
