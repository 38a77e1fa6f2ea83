"""What the falling curves share: the product-limit estimate, its limits and bands, and its quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import as_list, check_probability
from crstats._errors import InputError
from crstats._types import Axes, Floats, Label, Seed
from crstats.core._aalen_johansen import AalenJohansen, SampledAalenJohansen, aalen_johansen
from crstats.core._estimate import Band, Estimate, Support
from crstats.core._grouped import GroupedCurves
from crstats.core._limits import COMPLEMENT
from crstats.core._readings import MOST_NAMED
from crstats.curves._methods import GREENWOOD, describe_duration, is_surveyed, sandwich_methods, scale_of, three_digits
from crstats.data._risk_table import RiskTable
from crstats.display._figure import FigureOptions
from crstats.display._references import cite, source
from crstats.display._wording import describe_group, describe_risk, joined

BROOKMEYER = source(
    "Brookmeyer, R.; Crowley, J.", 1982, "A confidence interval for the median survival time. Biometrics 38, 29–41."
)
_LEVEL_WITH = 1.5e-8  # a curve this near to a share is level with it


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class KaplanMeierCurves(GroupedCurves):
    """One curve per group. It is estimated as the risk of the single cause in ``_fitted``, and shown as 1 less that."""

    _fitted: tuple[RiskTable, ...]

    _KEYS = ("group",)

    @property
    def median(self) -> pd.DataFrame:
        """For each ``group`` the median as ``estimate``, with ``conf_low`` and ``conf_high``. See `quantile`."""
        return self.quantile(0.5).drop(columns="probability")

    def quantile(self, probabilities: ArrayLike) -> pd.DataFrame:
        """The times by which the curves have fallen by given shares.

        The limits are the times at which the pointwise limits fall as far (Brookmeyer and Crowley, 1982). Where a
        curve is level with a share for a while, the time is the middle of that stretch, as in R.

        Parameters
        ----------
        probabilities : number or list of numbers
            Between 0 and 1. At 0.25 the curve has fallen to 75%.

        Returns
        -------
        pandas.DataFrame
            ``group``, ``probability``, ``estimate``, ``conf_low`` and ``conf_high``. A time that is not reached is
            missing.
        """
        shares = [check_probability("probabilities", each, 0.5) for each in as_list(probabilities)]
        if not shares:
            raise InputError(f"probabilities={probabilities!r} is empty. Give numbers between 0 and 1, such as 0.5.")
        names, blocks = ("estimate", "conf_low", "conf_high"), []
        for group in range(len(self.groups)):
            values = self._values(group, None)
            times = {name: [_crossing(values["time"], values[name][0], 1 - each) for each in shares] for name in names}
            blocks.append(([group], [0], {"time": shares} | times))
        return self._long_table(blocks).rename(columns={"time": "probability"})

    def plot(  # type: ignore[override]
        self, ax: "Axes | None" = None, *, group: Any = None, limits: str = "auto", **options: Unpack[FigureOptions]
    ) -> "Axes":
        """Draw the curves with the numbers at risk, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        group : label or list of labels, optional
            What to show. All by default.
        limits : {"auto", "pointwise", "band", "none"}
            What to shade. "auto" is the pointwise limits, for up to six groups.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        shown: dict[str, Any] = self._shown(None, group) | {"curves": [0]}
        return self._draw(ax, limits, self._ylabel, options, origin=1.0, captions=self._captions, **shown)

    @property
    def _ylabel(self) -> str:
        return self._QUANTITY.capitalize()

    @property
    def _captions(self) -> list[str]:
        return []

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        return (self._QUANTITY,)

    @cached_property
    def _influences(self) -> tuple[AalenJohansen | SampledAalenJohansen, ...]:
        return tuple(aalen_johansen(table, "greenwood") for table in self._fitted)

    def _estimate(self, group: int) -> Estimate:
        return replace(self._influences[group].estimate(), scale=COMPLEMENT)

    def _support(self, group: int) -> Support:
        return replace(self._influences[group].support(), least_variance=0.0)

    def _values(self, group: int, times: Floats | None) -> dict[str, Any]:
        values = _falling(super()._values(group, times))
        # Once all have failed, what is left of the estimate and its variance is rounding.
        gone = values["estimate"] < 1e-12
        return values | {name: np.where(gone, 0.0, values[name]) for name in ("estimate", "std_error")}

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        bands = super()._bands(groups, curves, interval, n_resamples, rng)
        return {key: replace(band, columns=_falling(band.columns)) for key, band in bands.items()}

    def _show(self, estimate: float, low: float, high: float) -> str:
        return describe_risk(estimate, low, high, self.confidence_level)

    def _read_medians(self, medians: pd.DataFrame) -> str:
        """Such as " is 5 years (95% CI 4 to 7) for sex = F and not reached for sex = M"."""
        values = medians[["estimate", "conf_low", "conf_high"]].to_numpy()
        return f"{scale_of(self._time_name, with_unit=False)} {self._across_medians(values)}"

    def _across_medians(self, values: Floats) -> str:
        def one(group: int) -> str:
            estimate, low, high = values[group]
            text = "not reached" if np.isnan(estimate) else describe_duration(self._time_name, estimate)
            if not np.isnan(estimate + low):
                upper = "not reached" if np.isnan(high) else three_digits(high)
                text += f" ({100 * self.confidence_level:g}% CI {three_digits(low)} to {upper})"
            return f"{text} for {describe_group(self.by, self.groups[group])}" if self.by else text

        reached = np.flatnonzero(~np.isnan(values[:, 0]))
        if len(values) <= MOST_NAMED:
            return f"is {joined(map(one, range(len(values))))}"
        if not len(reached):
            return f"is not reached in any of the {len(values):,} groups"
        rest = f", and is not reached in {len(values) - len(reached):,}" * (len(reached) < len(values))
        lowest, highest = reached[np.argsort(values[reached, 0], kind="stable")[[0, -1]]]
        if len(reached) == 1:
            return f"is {one(lowest)}{rest} other groups"
        return f"ranges over {len(reached):,} groups from {one(lowest)} to {one(highest)}{rest}{' more' * bool(rest)}"

    def _median_table(self, caption: str, medians: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        return caption + scale_of(self._time_name), medians if self.by else medians.drop(columns="group")

    def _limit_methods(self) -> list[str]:
        surveyed = is_surveyed(self._sampling)
        return [
            f"Pointwise {100 * self.confidence_level:g}% confidence limits were on the log-log scale"
            f"{'' if surveyed else f', with the usual variance {cite(GREENWOOD)}'}, and were inverted to give "
            f"limits for medians {cite(BROOKMEYER)}.",
            *(sandwich_methods(self._sampling, grouped=bool(self.by)) if surveyed else []),
        ]

    def _limit_fact(self) -> tuple[str, str]:
        variance = "sandwich" if is_surveyed(self._sampling) else "Greenwood"
        return "Limits", f"{100 * self.confidence_level:g}% pointwise, log-log, {variance} variance"


def _falling(columns: dict[str, Any]) -> dict[str, Any]:
    opposite = {"estimate": "estimate", "conf_low": "conf_high", "conf_high": "conf_low"}
    return columns | {name: 1 - columns[other] for name, other in opposite.items()}


def _crossing(time: Floats, curve: Floats, level: float) -> float:
    """When a step curve first reaches a level."""
    reached, passed = curve <= level + _LEVEL_WITH, curve < level - _LEVEL_WITH
    if not reached.any():
        return np.nan
    return float(time[reached.argmax()] + time[passed.argmax() if passed.any() else -1]) / 2
