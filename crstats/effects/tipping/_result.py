"""The result of `tipping_point`, with its sentence and its figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from crstats._errors import plural
from crstats._types import Axes, Label
from crstats.display._figure import Canvas, FigureOptions, figure
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, format_pvalue, with_shown_pvalues
from crstats.display._wording import cause_name, describe_cause

WIDEST_SHOWN = 64  # odds; the figure has the worst cases one step beyond
_SMALLEST_DRAWN = 1e-4  # p-value


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TippingPoint(Result):
    """The result of `tipping_point`.

    Attributes
    ----------
    causes : pair of labels
    lower, upper : float or None
        The nearest odds ratios below and above 1, to two digits, at which the conclusion at the 5% level changes.
        0 and infinity are the worst cases, and None says that not even those change it.
    pvalue : float
        Under the usual assumption, an odds ratio of 1.
    analysis : Result
        The test or the comparison of groups under that assumption.

    Examples
    --------
    >>> import crstats as cr
    >>> table = {"t": range(1, 61), "c": ["a", "b", "a", "?", "a", "a"] * 10}
    >>> sample = cr.Sample(table, time="t", cause="c", censored=None, unknown="?")
    >>> found = cr.tipping_point(sample, ("a", "b"), n_resamples=999)
    >>> found.lower, found.upper
    (None, None)
    """

    causes: tuple[Label, Label]
    lower: float | None
    upper: float | None
    pvalue: float
    analysis: Result
    _table: pd.DataFrame
    _claim: str  # under the usual assumption
    _n_causes: int
    _named: tuple[bool, bool]  # whether each cause is a side of the odds, and not merely one among the others
    _changed_claims: tuple[str, str]  # what there is evidence for at ``lower`` and ``upper``, if there was none
    _groups: tuple[str, str] | None  # the names of the group and the reference
    _quantity: str  # of a comparison of groups
    _too_few: str  # that the resamples cannot give a small p-value, if so

    def tidy(self) -> pd.DataFrame:
        """One row for each ``odds_ratio`` that was tried, from 0 to infinity.

        A test has its ``statistic``, and a difference its ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
        Both have the ``p_value``, and whether the conclusion is ``changed`` from that at an odds ratio of 1.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the p-value, or the difference with its limits, against the odds ratio, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        first, second = self._sides(cause_name)
        where = f" for {self._groups[0]}" if self._groups else ""
        xlabel = f"Factor on the odds that an unknown cause is {first} rather than {second}{where}"
        with figure(ax, options, xlabel=xlabel, ylabel=self._quantity or "p-value", shares="y" * bool(where)) as canvas:
            self._draw(canvas)
            steps = [4**power for power in range(1, round(math.log(WIDEST_SHOWN, 4)) + 1)]
            factors = [*(f"1/{step}" for step in reversed(steps)), "1", *map(str, steps)]
            canvas.categories(["0", *factors, "∞"])
            canvas.caption(
                "A factor of 1 is the usual assumption, and the ends are the worst cases.",
                "Open marks: the conclusion at the 5% level has changed.",
                f"For {self._groups[1]} the odds move the opposite way. Shaded: 95% limits." if self._groups else "",
                f"P-values below {_SMALLEST_DRAWN:.4f} are drawn there."
                * (not where and bool(self._table["p_value"].min() < _SMALLEST_DRAWN)),
            )
        return canvas.ax

    def _sides(self, name: Callable[[Label], str]) -> list[str]:
        return [
            name(cause) if named else "another cause" for cause, named in zip(self.causes, self._named, strict=True)
        ]

    @property
    def _proviso(self) -> str:
        return ", as far as their labels allow" if self._sampling.unknown and self._sampling.unknown.limits else ""

    def _draw(self, canvas: Canvas) -> None:
        ax, color, middle = canvas.ax, canvas.styles("series", ["Result"], lines=False)[0]["color"], _place(1.0)
        odds = self._table["odds_ratio"]
        table = self._table[odds.between(1 / WIDEST_SHOWN, WIDEST_SHOWN) | odds.isin([0, math.inf])]
        x, changed = np.array([*map(_place, table["odds_ratio"])]), table["changed"].to_numpy()
        if self._groups:
            y, low, high = (table[name].to_numpy() for name in ("estimate", "conf_low", "conf_high"))
            ax.fill_between(x[1:-1], low[1:-1], high[1:-1], color=color, alpha=0.2, linewidth=0)
            ax.vlines(x[[0, -1]], low[[0, -1]], high[[0, -1]], color=color)
        else:
            y = np.maximum(table["p_value"].to_numpy(), _SMALLEST_DRAWN)
            ax.set(yscale="log", ylim=(min(y.min(), CUSTOMARY_LEVEL) / 2, 1.3))
            canvas.key({"color": canvas.muted, "linestyle": "--", "linewidth": 1}, "5% level")
        ax.axhline(0.0 if self._groups else CUSTOMARY_LEVEL, color=canvas.muted, linestyle="--", linewidth=1)
        ax.axvline(middle, color=canvas.faint, linewidth=1, zorder=0)
        ax.plot(x[1:-1], y[1:-1], color=color)
        for which, face in ((~changed, color), (changed, canvas.paper)):
            ax.plot(x[which], y[which], "o", markersize=4.5, color=color, markerfacecolor=face)
        ax.set_xlim(-0.5, 2 * middle + 0.5)

    def _reading(self) -> str:
        if self._too_few:
            return f"{self._too_few}, and this says nothing of how much the unknown causes matter."
        ends = [
            (math.inf if odds in (0, math.inf) else abs(math.log(odds)), side, odds)
            for side, odds in enumerate((self.lower, self.upper))
            if odds is not None
        ]
        found = f"{self._claim} ({format_pvalue(self.pvalue)})"
        worst = f"up to the worst cases, in which {self._all_from(0)}, or {self._all_from(1, again=True)}"
        worst += self._proviso
        if self.pvalue <= CUSTOMARY_LEVEL:
            if not ends:
                return f"At the 5% level, the evidence that {found} holds at all odds that were tried, {worst}."
            return f"At the 5% level, the evidence that {found} would be lost if {self._supposing(*min(ends)[1:])}."
        opening = f"At the 5% level there is not enough evidence that {found}"
        if not ends:
            return f"{opening}, nor at any odds that were tried, {worst}."
        _, side, odds = min(ends)
        claim = self._changed_claims[side]
        return f"{opening}, but there would be evidence that {claim} if {self._supposing(side, odds)}."

    def _all_from(self, cause: int, *, again: bool = False) -> str:
        one, other = self._sides(describe_cause)[:: 1 - 2 * cause]
        if self._groups:
            group, reference = self._groups
            whole = f"all failures of unknown cause were from {one} for {group} and from {other} for {reference}"
            return "the reverse" if again else whole
        assert self._sampling.unknown is not None
        count = self._sampling.unknown.n
        subject = (
            "the one failure of unknown cause was" if count == 1 else f"all {count:,} failures of unknown cause were"
        )
        return f"from {one}" if again else f"{subject} from {one}"

    def _supposing(self, side: int, odds: float) -> str:
        if odds in (0, math.inf):
            return self._all_from(1 - side) + self._proviso
        one, other = self._sides(describe_cause)[:: 2 * side - 1]
        factor = f"{max(odds, 1 / odds):.3g}"
        supposed = (
            f"a failure of unknown cause had {factor} times the odds of being from {one} rather than {other} that "
            "similar failures of known cause have"
        )
        if self._groups is None:
            limits = self._sampling.unknown.limits if self._sampling.unknown and all(self._named) else ()
            partly = any(len({*self.causes} & {*limit.causes}) == 1 for limit in limits)
            return supposed + ", or the square root of that factor where its label allows only one of the two" * partly
        return f"for {self._groups[0]} {supposed}, and for {self._groups[1]} 1/{factor} times"

    def _methods(self) -> list[str]:
        first, second = self._sides(describe_cause)
        where = f" for {self._groups[0]}, and divided by it for {self._groups[1]}" if self._groups else ""
        return [
            *self.analysis._methods(),
            f"In a sensitivity analysis, the odds that a failure of unknown cause was from {first} rather than "
            f"{second} were multiplied by a factor{where}.",
            *[f"The odds of {first} against any other cause moved by the square root of that factor."]
            * (self._n_causes > 2 and all(self._named)),
            "The factor ran out to the worst cases, in which such failures had one of these causes for certain"
            f"{self._proviso}, and the analysis was repeated to find where its conclusion at the 5% level changed.",
        ]

    def _summary(self) -> Summary:
        def show(odds: float | None) -> str:
            if odds is None or odds in (0, math.inf):
                return "never" if odds is None else "in the worst case alone"
            return f"at {odds:.3g}" if odds > 1 else f"at 1/{1 / odds:.3g}"

        facts = (
            ("Analysis", self.analysis.title),
            (
                "Odds ratios",
                f"{plural(len(self._table), 'value')}, for {' against '.join(self._sides(cause_name))}",
            ),
            ("Changes below 1", show(self.lower)),
            ("Changes above 1", show(self.upper)),
        )
        shown = self._table["odds_ratio"].isin([0, 1 / 4, 1 / 2, 1, 2, 4, math.inf, self.lower, self.upper])
        table, inner = with_shown_pvalues(self._table[shown].reset_index(drop=True)), self.analysis._summary()
        same = "The odds are off by one factor at all times and for all subjects" + " of a group" * bool(self._groups)
        assumptions = (*inner.assumptions, f"{same}.")
        return Summary("Tipping point for unknown causes", self._reading(), facts, table, assumptions, inner.references)


def _place(odds: float) -> float:
    """On an axis with a step for each factor of 4, which starts at the worst case."""
    reach = math.log(WIDEST_SHOWN, 4) + 1
    return reach + (math.log(odds, 4) if 0 < odds < math.inf else math.copysign(reach, odds - 1))
