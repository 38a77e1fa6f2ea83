"""What the supremum, rank and all-causes tests share: the rows that they compare, and what they say of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._errors import InputError, plural
from crstats._types import Axes, Floats, Label
from crstats.core._share_model import share_causes
from crstats.core._sums import sums_before
from crstats.data._cohort import Cohort
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.data._units import with_unit
from crstats.display._figure import Canvas
from crstats.display._references import MCKEAGUE, cite
from crstats.display._result import HypothesisTest
from crstats.display._test_process import CauseCurves, causes_figure
from crstats.inference._near import Window, rows_near
from crstats.inference._pairs import PAIR_ASSUMPTIONS, survival_from
from crstats.inference._sizes import SIZE_CAVEAT, PairSizes

_INSTEAD_OF_EXACT = 'Use method="resample", which flips one sign per cluster or subject, or method="auto".'


def table_to_compare(
    cohort: Cohort,
    test: str,
    causes: Sequence[int],
    method: str,
    near: Any,
    bandwidth: Any,
    interval: tuple[float, float] | None = None,
) -> tuple[Cohort, RiskTable, Window | None]:
    """The risk table of the whole sample, or of the subjects near a value, with any unknown causes shared."""
    cohort.refuse_changing_weights(test)
    if method == "exact":
        cohort.refuse_sampling(f'{test} with method="exact"', _INSTEAD_OF_EXACT)
    if near is None:
        if bandwidth is not None:
            raise InputError(f'bandwidth={bandwidth!r} needs near=, such as near={{"age": 60}}.')
        cohort = share_causes(cohort, interval=interval).cohort
        if method == "exact" and cohort.treated:
            raise InputError(f'{test} with method="exact" cannot allow for unknown causes. {_INSTEAD_OF_EXACT}')
        return cohort, cohort.risk_table, None
    if method == "exact":
        raise InputError(f'{test} with method="exact" cannot allow for the weights of near=. {_INSTEAD_OF_EXACT}')
    cohort, rows, window = rows_near(cohort, causes, near, bandwidth)
    inside = share_causes(replace(cohort, rows=rows), interval=interval).cohort
    if (treated := inside.treated) is not None:
        cohort = replace(cohort, notes=inside.notes, treated=replace(treated, where=f"{treated.where} {window.place}"))
    return cohort, build_risk_table(inside.rows, len(cohort.causes)), window


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CauseTest(HypothesisTest):
    """Base class of the tests that compare causes without a model."""

    _sizes: PairSizes
    _all_causes: tuple[Label, ...]
    _grid: int = 0  # the number of times at which long paths were compared
    _exhaustive: bool = False  # all patterns of signs were used

    @property
    def near(self) -> dict[Label, float] | None:
        """The column and the value near which the causes were compared; None for the whole sample."""
        window = self._sizes.window
        return None if window is None else {window.column: window.value}

    @property
    def bandwidth(self) -> float | None:
        """Half the width of the window around `near`, in the unit of its column."""
        return None if self._sizes.window is None else self._sizes.window.bandwidth

    def _curves(self, shown: Sequence[int]) -> CauseCurves:
        """The incidences of these causes within the interval, counted from its start."""
        sizes, table, heads = self._sizes, self._sizes.table, self._sizes.table.heads
        inside = slice(*np.searchsorted(table.time, [sizes.start, sizes.stop]))
        time, at_risk = table.time[inside], table.at_risk[inside]
        mass = survival_from(at_risk, table.all_failures[inside]) / at_risk

        def so_far(exits: Floats) -> Callable[[Floats], Floats]:
            return lambda times: sums_before(exits[inside])[np.searchsorted(time, times, side="right")]

        counts: dict[str, list[Callable[[Floats], Floats]]] = {
            "at risk": [heads.at_risk_at],
            "events": [so_far(heads.failures[cause]) for cause in shown],
            "censored": [so_far(heads.censored)],
        }
        whom = [f"{sizes.window.place} ({sizes.window.extent})"] if sizes.window else []
        whom += [f"among those who reached {with_unit(sizes.time_name, sizes.origin)} without failure"] * (
            sizes.origin > 0
        )
        note = ", ".join(whom)
        return CauseCurves(
            self._all_causes,
            shown,
            time,
            np.cumsum(table.failures[[*shown], inside] * mass, axis=1),
            sizes.origin,
            min(sizes.stop, float(table.time[-1])),
            note=note[:1].upper() + note[1:],
            counts=counts,
            censored_at=time[heads.censored[inside] > 0],
        )

    @contextmanager
    def _figure(
        self, ax: "Axes | None", options: Mapping[str, Any], curves: CauseCurves, ylabel: str, peak: float | None = None
    ) -> Iterator[Canvas]:
        """The figure of two causes, whose process rises with the second."""
        time_name, (first, second) = self._sizes.time_name, self._sizes.names
        with causes_figure(
            ax, options, curves, time_name=time_name, ylabel=ylabel, pvalue=self.pvalue, peak=peak
        ) as canvas:
            canvas.caption(f"The process rises with failures from {second}, and falls with those from {first}.")
            yield canvas

    def _window_facts(self) -> tuple[tuple[str, str], ...]:
        if (window := self._sizes.window) is None:
            return ()
        return (("Subjects", f"{window.n:,} {window.place} ({window.extent})"),)

    def _assumed(self, *own: str) -> tuple[str, ...]:
        if (window := self._sizes.window) is not None:
            own += (
                f"The hazards change smoothly with {window.column}, and the value and the bandwidth were chosen "
                "without looking at how the causes differ.",
            )
        return (*PAIR_ASSUMPTIONS, *own, SIZE_CAVEAT)

    def _window_methods(self) -> list[str]:
        if (window := self._sizes.window) is None:
            return []
        rule = ", set by a rule that undersmooths to keep the bias small" * window.automatic
        return [
            f"The comparison was made {window.place} with no regression model {cite(MCKEAGUE)}, by weighting "
            f"subjects with an Epanechnikov kernel of half-width {window.bandwidth:.10g}{rule} "
            f"({plural(window.n, 'subject')} in the {window.extent})."
        ]

    def _pvalue_methods(self, *, exact: str, limit: str, resample: str = "flips of the failures' causes") -> str:
        """The sentence on the p-value, given the names of a simple sample's laws."""
        rows = self._sizes.table.rows
        unit = "subject" if rows is None or rows.cluster is None else "cluster"
        if self.method == "exact":
            source = exact
        elif self.n_resamples is None:
            source = limit + ("" if rows is None else f", with a robust variance summed over {unit}s")
        elif self.method == "asymptotic":
            source = f"{self.n_resamples:,} draws of the Gaussian limit, with a robust covariance summed over {unit}s"
        elif rows is None:
            source = f"{self.n_resamples:,} random {resample}"
        elif self._exhaustive:
            source = f"all {self.n_resamples + 1:,} ways to flip the sign of each {unit}'s contribution"
        else:
            source = f"{self.n_resamples:,} random flips of the sign of each {unit}'s contribution"
        grid = f"; observed and simulated suprema were both taken over a grid of {self._grid} times" * bool(self._grid)
        return f"The p-value came from {source}{grid}."

    def _sides(self) -> str:
        return "two-sided" if self.alternative == "two-sided" else "one-sided"

    def _direction_methods(self) -> list[str]:
        return [] if self.alternative == "two-sided" else [f"The alternative was that {self.alternative_hypothesis}."]
