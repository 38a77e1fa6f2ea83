"""The incidence of each cause by group, which the tests draw and quote too."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from crstats._arguments import check_choice, check_times
from crstats._errors import InputError
from crstats._types import Axes, Floats, Seed
from crstats.core._aalen_johansen import (
    AalenJohansen,
    SampledAalenJohansen,
    Variance,
    aalen_johansen,
    incidence_curves_of,
)
from crstats.core._at_risk import reading_time
from crstats.core._estimate import Band, Estimate, Support
from crstats.core._grouped import GroupedCurves, map_large
from crstats.core._readings import FROZEN, frozen_from
from crstats.display._figure_options import FigureOptions, check_options
from crstats.display._incidence_plots import draw_stacked, draw_traces
from crstats.display._references import AALEN_JOHANSEN, LIN
from crstats.display._result import Result
from crstats.display._wording import cause_name, describe_risk

_QUICK_TEST = 10_000_000  # steps of Gray's test that take about a second


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IncidenceCurves(GroupedCurves):
    variance: Variance
    _influences: tuple[AalenJohansen | SampledAalenJohansen, ...] = field(init=False)

    _QUANTITY = "cumulative incidence"
    _REFERENCES = (AALEN_JOHANSEN, LIN)

    def __post_init__(self) -> None:
        tables = self._tables
        influences: tuple[AalenJohansen | SampledAalenJohansen, ...]
        if tables[0].rows is None:
            influences = tuple(map(AalenJohansen, tables, incidence_curves_of(tables, self.variance)))
        else:
            influences = tuple(map_large(lambda table: aalen_johansen(table, self.variance), tables, tables))
        object.__setattr__(self, "_influences", influences)

    def plot(  # type: ignore[misc]
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "stacked"] = "curves",
        cause: Any = None,
        group: Any = None,
        limits: str = "auto",
        risk_table: bool | Sequence[str] | None = None,
        times: ArrayLike | None = None,
        pvalue: bool | Result = True,
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the incidence, and return the axes. With several groups, each cause has a panel.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The whole figure takes its room from these axes, which become its first panel.
        kind : {"curves", "stacked"}
        cause, group : label or list of labels, optional
            What to show, in this order. All by default.
        limits : {"auto", "pointwise", "band", "none"}
            "auto" shades pointwise limits for up to six curves, and none when stacked. A stacked plot has limits
            for its lowest cause alone.
        risk_table : bool or list of {"at risk", "events", "censored"}, optional
            What to count under the time axis. By default, the numbers at risk appear if there is room.
        times : list of numbers, optional
            The ticks of the time axis, under which the numbers at risk stand. The same as ``xticks``.
        pvalue : bool or the result of `gray_test`
            True prints, for each cause shown, Gray's unstratified test of the groups shown, unless that would be
            slow. Pass a test of the same groups to print its p-values instead.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        check_choice("kind", kind, ("curves", "stacked"))
        checked = check_options({**options, "risk_table": risk_table})
        if times is not None:
            if "xticks" in checked:
                raise InputError("times= and xticks= both set the ticks of the time axis. Leave one out.")
            checked["xticks"] = ticks = check_times(times)
            if not (len(ticks) and np.isfinite(ticks).all()):
                raise InputError(f"times={times!r} must hold at least one time, and only finite ones.")
        shown, stacked = self._shown(cause, group), kind == "stacked"
        groups, causes = shown["groups"], shown["curves"]
        if isinstance(pvalue, bool | np.bool_) and pvalue and self._is_slow_to_test(groups, causes):
            shown["captions"] = ["The groups were not tested."]
        elif len(lines := self._captions(pvalue, groups, causes)) != len(causes) or stacked or len(groups) == 1:
            shown["captions"] = lines
        else:
            names = [f", {cause_name(self.causes[at])}:" for at in causes]  # each panel names its cause already
            shown["notes"] = [line.replace(name, ":") for line, name in zip(lines, names, strict=True)]
        return self._draw(
            ax,
            "none" if stacked and limits == "auto" else limits,
            "Cumulative incidence",
            checked,
            shaded=causes[:1] if stacked else None,
            draw=draw_stacked if stacked else draw_traces,
            **shown,
        )

    def _is_slow_to_test(self, groups: Sequence[int], causes: Sequence[int]) -> bool:
        times = sum(len(self._tables[group].time) for group in groups)
        return len(groups) > 1 and times * len(causes) * len(groups) * (1 + len(groups) / 10) > _QUICK_TEST

    def _captions(self, pvalue: bool | Result, groups: Sequence[int], causes: Sequence[int]) -> list[str]:
        """A test writes its own, since tests build on these curves."""
        if hasattr(pvalue, "_captions_for"):
            return pvalue._captions_for(self, groups, causes)
        if not isinstance(pvalue, bool | np.bool_):
            raise InputError(f"pvalue must be True, False or the result of gray_test, not {type(pvalue).__name__}.")
        return []

    def _map_groups(self, function: Callable[[int], Any], groups: Sequence[int]) -> Iterable[Any]:
        return map_large(function, groups, self._tables)

    def _estimate(self, group: int) -> Estimate:
        return self._influences[group].estimate()

    def _support(self, group: int) -> Support:
        return self._influences[group].support()

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        simulated = self if self.variance != "aalen" else replace(self, variance="greenwood")
        return GroupedCurves._bands(simulated, groups, curves, interval, n_resamples, rng)

    def _quoted(self, cause: int, time: float) -> Floats:
        values = super()._quoted(cause, time)
        values[[time >= frozen_from(table) for table in self._tables]] = np.nan
        return values

    def _read(self, most_sentences: int) -> str:
        frozen = min(map(frozen_from, self._tables))
        if frozen == np.inf or reading_time(self._tables) < frozen:
            return super()._read(most_sentences)
        return f"{super()._read(max(most_sentences - 1, 1))} Where it is unknown, {FROZEN}."

    def _show(self, estimate: float, low: float, high: float) -> str:
        return describe_risk(estimate, low, high, self.confidence_level)

    def _facts(self) -> tuple[tuple[str, str], ...]:
        variance = self.variance.capitalize() if self._tables[0].rows is None else "robust (sandwich)"
        limits = f"{100 * self.confidence_level:g}% pointwise, log-log, {variance} variance"
        return *super()._facts(), ("Limits", limits)
