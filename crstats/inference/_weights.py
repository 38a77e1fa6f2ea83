"""The weights of the supremum test, and what a test of two causes may claim with its weight."""

import inspect
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from crstats._errors import InputError
from crstats._types import Floats
from crstats.core._at_risk import first_entry
from crstats.data._risk_table import RiskTable

Weight: TypeAlias = str | Callable[..., Any]
WEIGHTS = ("balanced", "incidence")
_WIDEST_SCALE = 1e50  # the fourth powers of the weights must stay within floating point


def supremum_step(at_risk: Floats, survival_before: Floats, weight: str = "balanced", n: float = 1.0) -> Floats:
    """What one failure adds to √n φ: √n w / Y, where w is √(S(t−) Y/n) as in §3.1, or S(t−) for "incidence".

    The balanced null variance Σ step² (d₁ + d₂) is the growth of F₁ + F₂, the divisor of §3.2 and §3.3.
    """
    step = survival_before / at_risk
    return np.sqrt(step, out=step) if weight == "balanced" else np.multiply(step, math.sqrt(n), out=step)


def wanted_arguments(weight: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(weight).parameters)[1:]
    except (TypeError, ValueError):  # NumPy's and Python's built-in functions may have no signature
        return []


def custom_weights(weight: Callable[..., Any], time: Floats, at_risk: Floats, survival_before: Floats) -> Floats:
    """The user's w(t). It sees nothing that tells the causes apart, so flipping them stays valid."""
    names = wanted_arguments(weight)
    offered = {"at_risk": at_risk, "survival": survival_before}
    try:
        with np.errstate(all="ignore"):
            given = weight(time.copy(), **{name: offered[name].copy() for name in names if name in offered})
        values = np.broadcast_to(np.asarray(given, dtype=float), time.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            "weight= must take an array of times, and optionally at_risk and survival, and return one number for "
            f"each time, as lambda t: np.exp(-t) does. Calling it gave {error!r}."
        ) from error
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        wrong = int(valid.argmin())
        raise InputError(f"weight is {values[wrong]:g} at time {time[wrong]:g}. It must be finite and not negative.")
    if values.any() and not 1 / _WIDEST_SCALE < values.max() < _WIDEST_SCALE:
        raise InputError(f"The largest weight is {values.max():g}. Scale the function so that it is nearer to 1.")
    return values


def entry_is_staggered(table: RiskTable, start: float = 0.0, stop: float = math.inf) -> bool:
    """Whether anybody joins the risk set during [start, stop), after the first subjects did."""
    if table.entry_time is None:
        return False
    later = table.entry_time[(table.entry_time > first_entry(table)) & (table.entry_time < stop)]
    # Who enters at the start misses the failures of that moment.
    return bool(len(later) and (later[-1] > start or (later[-1] == start and start in table.time)))


def weight_can_rise(name: str, table: RiskTable, start: float = 0.0, stop: float = math.inf) -> str:
    """What may let w/S rise with time under these weights or scores; empty if the design rules that out.

    A test sums (w/S) d(F₂ − F₁). By parts, a positive sum shows that F₂ > F₁ at some time only if w/S never rises.
    Otherwise it shows that of the hazards (McKeague, Gilbert and Kanki, 2001).
    """
    if name in ("incidence", "early"):  # w/S is 1, or S
        return ""
    if name in ("balanced", "sign"):  # √G and G, where G is the chance of being under observation
        return "delayed entry" if entry_is_staggered(table, start, stop) else ""
    return "weights from a function" if name == "custom" else f"{name} scores"


def hazard_only_note(reason: str) -> str:
    return (
        f"With {reason}, this result concerns the hazards, and does not show which cause has the lower incidence. "
        'For that, use supremum_test with weight="incidence".'
    )
