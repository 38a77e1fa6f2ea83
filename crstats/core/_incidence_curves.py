"""The incidence of each cause by group, which the tests draw and quote too."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_times
from crstats._errors import InputError
from crstats._types import Axes, Floats, Seed
from crstats.core._aalen_johansen import AalenJohansen, SampledAalenJohansen, Variance, aalen_johansen
from crstats.core._at_risk import first_entry
from crstats.core._estimate import Band, Estimate, Support
from crstats.core._grouped import GroupedCurves, map_large
from crstats.display._incidence_plots import AtRisk, draw_stacked, draw_traces
from crstats.display._references import AALEN_JOHANSEN, LIN
from crstats.display._result import Result
from crstats.display._wording import describe_risk


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IncidenceCurves(GroupedCurves):
    variance: Variance
    _influences: tuple[AalenJohansen | SampledAalenJohansen, ...] = field(init=False)

    _QUANTITY = "cumulative incidence"
    _REFERENCES = (AALEN_JOHANSEN, LIN)

    def __post_init__(self) -> None:
        influences = map_large(lambda table: aalen_johansen(table, self.variance), self._tables, self._tables)
        object.__setattr__(self, "_influences", influences)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "stacked"] = "curves",
        cause: Any = None,
        group: Any = None,
        limits: str = "auto",
        risk_table: bool | None = None,
        times: ArrayLike | None = None,
        pvalue: bool | Result = True,
    ) -> "Axes":
        """Draw the incidence, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The numbers at risk, and the panels of a stacked plot of groups, take their room from these axes.
        kind : {"curves", "stacked"}
        cause, group : label or list of labels, optional
            What to show, in this order. All by default.
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits for up to six curves, and none when stacked. A stacked plot has limits
            for its lowest cause alone.
        risk_table : bool, optional
            Whether to print the numbers at risk. By default they appear if there is room.
        times : list of numbers, optional
            The ticks of the time axis, under which the numbers at risk stand.
        pvalue : bool or the result of `gray_test`
            True prints, for each cause shown, Gray's unstratified test of the groups shown. Pass a test of the
            same groups to print its p-values instead.
        """
        check_choice("kind", kind, ("curves", "stacked"))
        if np.iterable(risk_table) or risk_table is pd.NA:
            raise InputError("risk_table must be True, False or None. Give its times in times=.")
        ticks = None if times is None else np.unique(check_times(times))
        if ticks is not None and not (len(ticks) and np.isfinite(ticks).all()):
            raise InputError(f"times={times!r} must hold at least one time, and only finite ones.")

        def at_risk(group: int, times: Floats) -> Floats:
            # Nobody is at risk at the very instant of entry, but a table that opens with 0 would mislead.
            table = self._tables[group].heads
            opening = (times == first_entry(table)) & (table.entry_time is not None)
            return table.at_risk_at(np.where(opening, np.nextafter(times, np.inf), times))

        shown, stacked = self._shown(cause, group), kind == "stacked"
        return self._draw(
            ax,
            "none" if stacked and limits == "auto" else limits,
            "Cumulative incidence",
            shaded=shown["curves"][:1] if stacked else None,
            captions=self._captions(pvalue, shown["groups"], shown["curves"]),
            draw=draw_stacked if stacked else draw_traces,
            at_risk=AtRisk(at_risk, risk_table, ticks),
            **shown,
        )

    def _captions(self, pvalue: bool | Result, groups: Sequence[int], causes: Sequence[int]) -> list[str]:
        """A test writes its own, since tests build on these curves."""
        if hasattr(pvalue, "_captions_for"):
            return pvalue._captions_for(self, groups, causes)
        if not isinstance(pvalue, bool | np.bool_):
            raise InputError(f"pvalue must be True, False or the result of gray_test, not {type(pvalue).__name__}.")
        return []

    def _estimate(self, group: int) -> Estimate:
        return self._influences[group].estimate()

    def _support(self, group: int) -> Support:
        return self._influences[group].support()

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        simulated = self if self.variance == "greenwood" else replace(self, variance="greenwood")
        return GroupedCurves._bands(simulated, groups, curves, interval, n_resamples, rng)

    def _show(self, estimate: float, low: float, high: float) -> str:
        return describe_risk(estimate, low, high, self.confidence_level)

    def _facts(self) -> tuple[tuple[str, str], ...]:
        limits = f"{100 * self.confidence_level:g}% pointwise, log-log, {self.variance.capitalize()} variance"
        return *super()._facts(), ("Limits", limits)
