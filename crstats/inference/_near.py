"""Comparing causes near one value of a covariate, by kernel weights (McKeague, Gilbert and Kanki, 2001, §2.6)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._arguments import check_positive, is_finite
from crstats._errors import InputError, UndefinedError, plural
from crstats._types import Floats, Label
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._sampling import with_mean_weight_one
from crstats.data._selection import select
from crstats.io._columns import find_column

# Times the spread over the cube root of the failures. The root that is best for estimation, the fifth, would leave a
# bias as large as the standard error, and the test would reject where the causes are equal at the value alone.
_BANDWIDTH_FACTOR = 2.0
_NORMAL_QUARTILE_RANGE = 1.349
_KERNEL_DEVIATION = math.sqrt(1 / 5)
_NOTABLE_SHIFT = 0.25  # of the bandwidth; a window that is empty on one side has 3/8


@dataclass(frozen=True)
class Window:
    """The subjects near a value, who weigh 1 − ((x − value)/bandwidth)² times their own weight."""

    column: Label
    value: float
    bandwidth: float
    automatic: bool
    n: int
    n_effective: float

    @property
    def place(self) -> str:
        return f"near {self.column} = {self.value:.10g}"

    @property
    def ends(self) -> str:
        return f"{self.value - self.bandwidth:.10g} to {self.value + self.bandwidth:.10g}"

    @property
    def extent(self) -> str:
        return f"window {self.ends}, effective sample size {self.n_effective:,.0f}"


def rows_near(cohort: Cohort, causes: Sequence[int], near: Any, bandwidth: Any) -> tuple[Cohort, Rows, Window]:
    """The cohort without rows that miss the covariate, its rows in the window with their weights, and the window."""
    name, value = _check_near(cohort, near)
    bandwidth = None if bandwidth is None else check_positive("bandwidth", bandwidth)
    cohort, _, covariates = select(cohort, [(name, False)])
    rows, values = cohort.rows, np.asarray(covariates[name, False], dtype=float)
    least, most = _check_values(name, value, values, rows)
    width = bandwidth or _default_bandwidth(values, rows, causes)

    # Rounding must not decide whether a subject at the very end of the window is inside it.
    inside = np.abs(values - value) < width * (1 - 1e-9)
    offsets, kept = (values[inside] - value) / width, rows.take(inside)
    window = Window(name, value, width, bandwidth is None, 0, 0.0)
    if not np.isin(kept.status - 1, causes).any() or kept.n_clusters == 1:
        lack = "lie in a single cluster" if kept.n_clusters == 1 else "have no failure from these causes"
        raise UndefinedError(
            f"The {plural(kept.n, 'subject')} {window.place} (window {window.ends}) {lack}, so there is nothing to "
            f"compare. Pass a bandwidth above {width:g}, or another value."
        )
    kernel = 1 - np.square(offsets)
    kept = with_mean_weight_one(replace(kept, weight=kernel if kept.weight is None else kernel * kept.weight))
    window = replace(window, n=kept.n, n_effective=kept.n_effective)
    shift = float(np.average(offsets, weights=kept.mass))
    return cohort.with_warnings(_lopsided_notes(window, shift, least, most)), kept, window


def _check_near(cohort: Cohort, near: Any) -> tuple[Label, float]:
    if not isinstance(near, Mapping) or len(near) != 1:
        raise InputError(
            f'near={near!r} must give one column and a value of it, such as {{"age": 60}}. For several covariates, '
            "use adjusted_test."
        )
    ((name, value),) = near.items()
    name = find_column(cohort.frame.columns, name, "near")
    if name in (cohort.columns["time"], cohort.columns["cause"], *cohort.outcomes):
        raise InputError(f"near: {name!r} is part of the outcome. Choose a covariate, or for times pass interval=.")
    if cohort.frame[name].dtype.kind not in "iuf":
        raise InputError(
            f"near: column {name!r} does not hold numbers. Convert it, or build a Sample from the rows of one of its "
            "groups."
        )
    if not is_finite(value):
        raise InputError(f"near: the value of {name!r} must be one finite number, not {value!r}.")
    return name, float(value)


def _check_values(name: Label, value: float, values: Floats, rows: Rows) -> tuple[float, float]:
    least, most = float(values.min()), float(values.max())
    if not math.isfinite(most - least):
        raise InputError(f"near: column {name!r} holds infinite values. Correct them, or make them missing.")
    if not ((values > least) & (values < most)).any():
        raise InputError(
            f"near: column {name!r} takes no more than two values, so it is not continuous. Build a Sample from the "
            "rows with one of them."
        )
    if not least < value < most:
        raise UndefinedError(
            f"near: {name} = {value:g} is {'at' if value in (least, most) else 'beyond'} the edge of the data, which "
            f"run from {least:g} to {most:g}. Choose a value with subjects on both sides, or use adjusted_test, which "
            "extrapolates by a model."
        )
    earlier, later = rows.successive
    if (values[earlier] != values[later]).any():
        raise InputError(
            f"near: column {name!r} changes within a subject, and an incidence needs one value per subject. Use its "
            "value at entry."
        )
    return least, most


def _default_bandwidth(values: Floats, rows: Rows, causes: Sequence[int]) -> float:
    """To two digits. The spread is that of the compared failures, whatever their causes."""
    failed = np.isin(rows.status - 1, causes)
    if not failed.any() or np.ptp(values[failed]) == 0:
        failed = np.ones(len(rows), dtype=bool)
    values, rows = values[failed], rows.take(failed)
    mass = np.ones(len(rows)) if rows.mass is None else rows.mass
    deviation = math.sqrt(np.average(np.square(values - np.average(values, weights=mass)), weights=mass))
    low, high = np.quantile(values, [0.25 - 1e-9, 0.75 - 1e-9], weights=mass, method="inverted_cdf")
    spread = min(deviation, (high - low) / _NORMAL_QUARTILE_RANGE) or deviation
    return float(f"{_BANDWIDTH_FACTOR * spread / rows.n_effective ** (1 / 3):.2g}")


def _lopsided_notes(window: Window, shift: float, least: float, most: float) -> list[str]:
    """``shift`` is how far the weighted mean lies from the value, in bandwidths."""
    room = min(window.value - least, most - window.value)
    if room < window.bandwidth * (1 - 1e-9):
        problem = f"reaches beyond the edge of the data, which run from {least:g} to {most:g}"
        remedy = f"Choose a value further in, or a bandwidth of at most {room:g}."
    elif abs(shift) > max(_NOTABLE_SHIFT, 3.5 * _KERNEL_DEVIATION / math.sqrt(window.n_effective)):
        problem, remedy = "has most of its subjects on one side", "Choose another value, or a smaller bandwidth."
    else:
        return []
    return [
        f"The window {window.place} ({window.ends}) {problem}. Its subjects centre on "
        f"{window.value + shift * window.bandwidth:.4g}, and the result may not hold at {window.value:g}. {remedy}"
    ]
