"""What the predictions of Cox and Fine–Gray fits, and their contrasts, have in common: their tables and readings."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import as_generator, check_positive
from crstats._errors import UndefinedError, plural
from crstats._types import Axes, Floats, Label, Seed
from crstats.core._curves import MOST_CURVES_SHOWN, Curves
from crstats.core._estimate import Band
from crstats.data._units import with_unit
from crstats.display._figure import FigureOptions
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, describe_risk, describe_time, joined

BAND_STARTS_AT = 10  # failures
MANY_LEVELS = 200
COARSE_SHARE = 0.1  # of its risk set that is tied with the typical failure


@dataclass(frozen=True)
class FollowUp:
    """What a reading must know of the subjects behind some curves."""

    time_name: str
    reading_time: float
    first_entries: tuple[float, ...] = (0.0,)  # the distinct ones of the strata in use
    is_thin: bool = False

    @property
    def among(self) -> str:
        """Whom a risk describes, such as " among those free of failure at time 4", if not everybody."""
        if len(self.first_entries) > 1:
            return " among those free of failure at the first entry into their stratum"
        entry = self.first_entries[0]
        return f" among those free of failure at {with_unit(self.time_name, entry)}" * (entry > 0)

    @property
    def full_stop(self) -> str:
        """The end of a sentence that quotes a risk."""
        return (
            ", though with few at risk under delayed entry this is unreliable (see the notes)." if self.is_thin else "."
        )

    def read(self, subject: str, phrases: Sequence[str | None], groups: Sequence[Label]) -> str:
        """From a phrase for each of the first covariate levels, which is None past the end of its follow-up."""
        first, *others = (phrase or "unknown, as follow-up has ended" for phrase in phrases)
        where = f" at {groups[0]}" * (groups[0] != "all")
        sentence = f"By {describe_time(self.time_name, self.reading_time)}, {subject}{where}{self.among} is {first}"
        sentence += "".join(f"; at {group} it is {phrase}" for phrase, group in zip(others, groups[1:], strict=False))
        sentence += self.full_stop
        if rest := len(groups) - len(phrases):
            time = np.format_float_positional(self.reading_time, trim="-")
            sentence += f" For the {plural(rest, 'other covariate level')}, see .at({time})."
        return sentence


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CurvesAtLevels(Curves):
    """Curves at given covariates. Their ``groups`` are labels such as "age=60, sex=F", or "all" without covariates."""

    _follow_up: FollowUp

    def focus(self, time: float) -> Self:
        """The same curves, with a reading that quotes them at your own time.

        Parameters
        ----------
        time : float
        """
        if (time := check_positive("time", time)) < max(self._follow_up.first_entries):
            raise UndefinedError(f"Some curve starts only after time={time:g}. Choose a later time.")
        return replace(self, _follow_up=replace(self._follow_up, reading_time=time))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        limits: Literal["auto", "pointwise", "band", "both", "none"] = "auto",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the curves, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        limits : {"auto", "pointwise", "band", "both", "none"}
            "auto" shades pointwise limits for up to six curves. "both" adds the band as thin lines.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return self._draw(ax, limits, options=options, **self._axis)

    @property
    def _axis(self) -> dict[str, Any]:
        return {"ylabel": "Predicted cumulative incidence"}

    @abstractmethod
    def _failures(self, group: int) -> tuple[Floats, Floats]:
        """The failure times behind a level's curves, and the failures at each."""

    @abstractmethod
    def _values_of_all(self, times: Floats) -> dict[str, Floats]:
        """Levels × curves × times, without a pass over all failure times for each level."""

    def _table_at(self, times: Floats | None, groups: Sequence[int] | None = None) -> pd.DataFrame:
        if times is None or groups is not None or len(self.groups) <= MANY_LEVELS:
            return super()._table_at(times, groups)
        return self._long_table(
            [(range(len(self.groups)), self._all_curves, {"time": times} | self._values_of_all(times))]
        )

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        # Each level gets the same draws, so that its band does not depend on which others were asked for.
        return super()._bands(groups, curves, interval, n_resamples, int(as_generator(rng).integers(1 << 63)))

    def _overview(self) -> pd.DataFrame:
        """The first levels at the quartiles of the failure times, and at the time of the reading."""
        groups = range(len(self.groups))[:MOST_CURVES_SHOWN]
        time, failures = map(np.concatenate, zip(*map(self._failures, groups), strict=True))
        quartiles: Any = (
            np.quantile(time, [0.25, 0.5, 0.75], weights=failures, method="inverted_cdf") if len(time) else []
        )
        return self._table_at(np.union1d(quartiles, [self._follow_up.reading_time]), groups)

    def _prediction_summary(self, model: str, assumptions: tuple[str, ...], references: tuple[str, ...]) -> Summary:
        table, n_causes = self._overview(), len(self._curve_labels)
        rows: list[Any] = list(table[table["time"] == self._follow_up.reading_time].itertuples(index=False))
        phrases = [
            joined(
                f"{describe_risk(row.estimate, row.conf_low, row.conf_high, self.confidence_level)} "
                f"for {describe_cause(row.cause)}"
                for row in rows[first : first + n_causes]
            )
            if rows[first].estimate >= 0
            else None
            for first in range(0, len(rows), n_causes)[: max(1, MOST_CURVES_SHOWN // n_causes)]
        ]
        return Summary(
            f"Cumulative incidence predicted by {model} regression",
            self._follow_up.read("the predicted risk", phrases, self.groups),
            (("Levels", f"{len(self.groups):,}"), ("Limits", f"{100 * self.confidence_level:g}%, pointwise")),
            table,
            assumptions,
            references,
        )
