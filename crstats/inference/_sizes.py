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
from crstats.core._row_influence import HazardRows
from crstats.core._sandwich import NORMAL, Units
from crstats.data._risk_table import RiskTable
from crstats.data._rows import Rows
from crstats.data._units import unit_of, with_unit
from crstats.display._references import AALEN_JOHANSEN, cite, source
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.display._wording import describe_limits, describe_time, percent, percentage_points
from crstats.inference._near import Window
from crstats.inference._pairs import survival_from
from crstats.inference._sun_tiwari import sampled_sun_tiwari, sun_tiwari

SIZE_CAVEAT = (
    "Simultaneous limits allow for the choice of the time that is quoted. They are not the test's own, and can "
    "include equality when it rejects."
)
_KORN = source(
    "Korn, E. L.; Graubard, B. I.",
    1998,
    "Confidence intervals for proportions with small expected number of positive counts estimated from survey data. "
    "Survey Methodology 24, 193–201.",
)
_MOST_TIMES = 12
_MOST_PERIODS = 6
_WIDEST_RATIO = 1e4


@dataclass(frozen=True)
class Size:
    """The second cause against the first: a gap in incidence, or the logarithm of a ratio of hazards."""

    after: float  # −∞ for the start of the comparison
    until: float
    amounts: tuple[float, float]  # each cause's incidence, or its failures
    low: float
    high: float
    strength: float  # signed; the greatest is the most worth quoting
    heads: tuple[float, float] | None = None  # the failures that were observed, if the amounts are weighted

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
    window: Window | None = None

    @property
    def among(self) -> str:
        """What must open a hypothesis that does not concern all subjects."""
        return "" if self.window is None else f"{self.window.place}, "

    @property
    def within(self) -> str:
        return describe_interval(self.time_name, self.start, self.stop)

    @property
    def origin(self) -> float:
        return max(self.start, first_entry(self.table))

    @property
    def counted_from(self) -> str:
        """What must follow the word "incidence" if that is not the incidence from time 0."""
        return f", counted from {self._origin_name}," if self.quantity == "incidence" and self.origin > 0 else ""

    @property
    def _shared(self) -> bool:
        return self.table.any_failures is not None

    @property
    def _origin_name(self) -> str:
        return with_unit(self.time_name, self.origin).replace(f"{self.origin:g}", f"{self.origin:.10g}", 1)

    def claim(self, alternative: str) -> str:
        """What a small p-value shows, short of when. It is never an order at all times."""
        relation = {"two-sided": "differs from", "less": "is below", "greater": "is above"}[alternative]
        first, second = self.names
        return f"{self.among}the {self.quantity} of {first}{self.counted_from} {relation} that of {second}"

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
        if pvalue > CUSTOMARY_LEVEL and any(
            self._has_useful_limits(size) and (size.shows(1) or size.shows(-1)) for size in quoted
        ):
            text += (
                ". The limits exclude equality, but are not the test's own and do not overturn its verdict on this pair"
            )
        if self.counted_from:
            text = f"among subjects who reached {self._origin_name} without failure, {text}"
        if self.window is not None:
            text = f"{self.window.place} ({self.window.extent}), {text}"
        return f"{text[0].upper()}{text[1:]}."

    def methods(self) -> list[str]:
        """How the size in the reading and its limits were found."""
        simple, weighted = self.table.rows is None, self.table.heads is not self.table
        if self.quantity == "incidence":
            what, among = f"gap between the Aalen–Johansen incidences {cite(AALEN_JOHANSEN)}", "times"
            limits = f"Student's 95% limits from a {'delta-method' if simple else 'robust (sandwich)'} variance"
        else:
            what, among = (
                f"ratio of the causes' {'estimated ' if self._shared else 'weighted ' * weighted}failures",
                "periods",
            )
            limits = "Clopper–Pearson 95% limits" + f" at the effective sample size {cite(_KORN)}" * (not simple)
        if len(self._sizes) * self.n_pairs > 1:
            among += " and pairs" * (self.n_pairs > 1)
            limits += f", made simultaneous over the candidate {among} by Bonferroni's inequality"
        return [f"The {what} was given with {limits}."]

    @cached_property
    def _sizes(self) -> list[Size]:
        """All candidates. The last is the one that reaches furthest."""
        table, heads = self.table, self.table.heads
        rows = np.flatnonzero((table.all_failures > 0) & (table.time >= self.start))
        time, (first, second) = table.time[rows], (heads.failures[cause, rows] for cause in self.pair)
        inside = (first + second) * (time < self.stop)
        if self.quantity == "hazard":
            edges = self._round_times(time, inside, _MOST_PERIODS)
            edges = [-math.inf, *(edge for edge in edges if edge < time[inside > 0][-1]), math.inf]
            periods = sorted(itertools.combinations(edges, 2), key=lambda ends: ends == (-math.inf, math.inf))
            candidates = zip(periods, self._alphas(len(periods)), strict=True)
            if table.rows is None:
                return [
                    _ratio(period, time, first * (inside > 0), second * (inside > 0), a) for period, a in candidates
                ]
            used = np.isin(table.rows.status - 1, self.pair)
            failed = table.rows.take(used & (table.rows.time >= self.start) & (table.rows.time < self.stop))
            return [_sampled_ratio(period, failed, self.pair[1], alpha) for period, alpha in candidates]
        at_risk, all_failures = heads.at_risk[rows], heads.all_failures[rows]
        times = self._supported_times(time, inside, at_risk)
        ends = zip(times, self._alphas(len(times)), strict=True)
        if table.rows is not None:
            influence = HazardRows(table, table.rows)
            return [_sampled_gap(until, alpha, influence, self.pair, self.start) for until, alpha in ends]
        columns = (at_risk, survival_from(at_risk, all_failures), first, second, all_failures)
        return [
            _gap(until, alpha, *(column[: np.searchsorted(time, until, side="right")] for column in columns))
            for until, alpha in ends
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
        low, high = np.exp(np.minimum(limits, 700)).tolist()
        interval = describe_limits(low, high, 1 - CUSTOMARY_LEVEL, "{:.3g}".format)
        if not less:
            interval = f"{1 - CUSTOMARY_LEVEL:.0%} CI for the hazard ratio: {low:.3g} or more"
        ending = self._limits(interval)
        if not self._has_useful_limits(size):
            ending = ", with too few independent failures for useful limits"
        period, observed = self._describe_period(size), size.heads or size.amounts
        heads = observed if greater == self.names[0] else observed[::-1]
        if size.heads and less:
            seen = "failures of known cause, the" if self._shared else "observed failures, the weighted"
            return (
                f"{period}, with {heads[0]:,.0f} and {heads[1]:,.0f} {seen} average hazard ratio of {greater} to "
                f"{smaller} was {more / less:.3g}{ending}"
            )
        counts = f"{period}, there {'was' if heads[0] == 1 else 'were'} {plural(heads[0], 'failure')} from {greater}"
        if not less:
            return f"{counts} and none from {smaller}{ending}"
        return f"{counts} and {less:,.0f} from {smaller}, an average hazard ratio of {more / less:.3g}{ending}"

    def _has_useful_limits(self, size: Size) -> bool:
        if self.quantity == "incidence" or self.table.rows is None:
            return True
        _, (more, less), limits = self._greater_first(size)
        low, high = np.exp(np.minimum(limits, 700)).tolist()
        return not (low < 1 / _WIDEST_RATIO or (less and high > _WIDEST_RATIO * more / less))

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
        opening = f"{ends[0][0]} {with_unit(self.time_name, ends[0][1])} and " if len(ends) == 2 else ""
        return f"{opening}{ends[-1][0]} {describe_time(self.time_name, ends[-1][1])}"

    def _limits(self, limits: str) -> str:
        return f" ({'simultaneous ' * (len(self._sizes) * self.n_pairs > 1)}{limits})" if limits else ""


def describe_interval(time_name: str, start: float, stop: float) -> str:
    """Such as " in [0, 5) years", or nothing for the whole axis."""
    if (start, stop) == (0, math.inf):
        return ""
    return f" in [{start:.10g}, {stop:.10g})".replace("inf", "∞") + f" {unit_of(time_name) or ''}".rstrip()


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


def _sampled_gap(until: float, alpha: float, influence: HazardRows, pair: tuple[int, int], start: float) -> Size:
    table = influence.table
    columns = slice(np.searchsorted(table.time, start), np.searchsorted(table.time, until, side="right"))
    gap = sampled_sun_tiwari(influence, pair, columns, power=1)
    mass = survival_from(table.at_risk[columns], table.all_failures[columns]) / table.at_risk[columns]
    first, second = (float(mass @ table.failures[cause, columns]) for cause in pair)
    return Size(-math.inf, until, (first, second), *gap.interval(1 - alpha), gap.estimate)


def _ratio(period: tuple[float, float], time: Floats, first: Floats, second: Floats, alpha: float) -> Size:
    """Both causes have one risk set, so their failures stand as their hazards do."""
    rows = slice(*np.searchsorted(time, period, side="right"))
    counts = float(first[rows].sum()), float(second[rows].sum())
    return Size(*period, counts, *_log_ratio_limits(np.array(counts), alpha))


def _sampled_ratio(period: tuple[float, float], failed: Rows, second: int, alpha: float) -> Size:
    """The weighted failures count as so many independent ones as would give their share its variance."""
    failed = failed.take(np.arange(*np.searchsorted(failed.time, period, side="right")))
    if not len(failed):
        return Size(*period, (0.0, 0.0), -math.inf, math.inf, 0.0)
    is_second, units = failed.status == second + 1, Units.of(failed)
    heads, masses = (np.bincount(is_second, each, 2).astype(float) for each in (failed.heads, failed.mass))
    shares = masses / masses.sum()
    # Where all failures have one cause, the worst is assumed: that those of a unit always do.
    spread = (is_second - shares[1]) / math.sqrt(shares.prod()) if shares.all() else np.ones(len(failed))
    squares = max(float(np.square(units.totals(spread)).sum()), masses.sum() ** 2 / heads.sum())
    effective = masses.sum() ** 2 / squares
    if shares.all():
        effective *= (NORMAL.critical(1 - alpha) / units.law.critical(1 - alpha)) ** 2
    if failed.piece is not None:
        heads = np.array([failed.total((is_second == each) & (failed.piece < 0)) for each in (False, True)], float)
    observed = None if failed.weight is None else (heads[0], heads[1])
    return Size(*period, (masses[0], masses[1]), *_log_ratio_limits(effective * shares, alpha), observed)


def _log_ratio_limits(counts: Floats, alpha: float) -> tuple[float, float, float]:
    """Clopper and Pearson's limits for the second count over the first, and the strength of its lead."""
    total = float(counts.sum())
    low, high = special.logit(binomial_limits(counts[::-1], total, 1 - alpha)[0]).tolist()
    z = float(counts[1] - counts[0]) / math.sqrt(max(total, 1))
    return low, -high, z / -special.ndtri(alpha / 2)
