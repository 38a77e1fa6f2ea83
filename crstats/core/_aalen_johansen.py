"""The variance of the Aalen–Johansen estimate, and simulated paths of its error.

Both rest on one expansion. If e_l(u) is the error in the count of failures from cause l at u, and e = Σ e_l, then

    error of F_j(t) = Σ_{u≤t} S(u−)/Y · e_j(u) − (F_j(t) − F_j(u)) · e(u)/(Y − d).
"""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._steps import Curve, quotient, running_sum
from crstats.data._risk_table import RiskTable

Variance: TypeAlias = Literal["aalen", "greenwood"]
VARIANCES = ("aalen", "greenwood")


def count_variance(failures: Floats, at_risk: Floats) -> Floats:
    """The variance of a number of tied failures: d (1 − (d − 1)/(Y − 1)), which is d itself for 0 or 1."""
    if failures.max(initial=0.0) <= 1:
        return failures
    return failures * (1 - quotient(np.maximum(failures - 1, 0.0), at_risk - 1))


def incidence_curve(table: RiskTable, cause: int, variance: Variance = "aalen") -> Curve:
    """One cause's incidence with its variance.

    "aalen" is cmprsk's variance, which takes the counts of this cause and of all others as uncorrelated.
    "greenwood" takes them as multinomial, and so stays right when different causes share their times.
    """
    jumps = np.flatnonzero(table.failures[cause] > 0)
    failures, at_risk = table.failures[cause].take(jumps), table.at_risk.take(jumps)
    survivors = table.at_risk - table.all_failures
    if variance == "greenwood":
        own = failures * (1 - failures / at_risk)
        own_with_all = failures * survivors.take(jumps) / at_risk
        total = table.all_failures * survivors / table.at_risk
    else:
        own = own_with_all = count_variance(failures, at_risk)
        total = table.all_failures
        if total.max() > 1:
            total = count_variance(table.failures[cause], table.at_risk)
            total = total + count_variance(table.all_failures - table.failures[cause], table.at_risk)

    # With R(t) = Σ_{u≤t} e(u)/(Y − d), the error of F_j moves by S(t−)/Y · e_j(t) − ΔF_j(t) R(t−) at each jump.
    # Summing the variance jump by jump avoids the cancellation in the expanded squares.
    mass = table.survival_before.take(jumps) / at_risk
    rise = mass * failures
    drift = rise * running_sum(quotient(total, np.square(survivors))).take(jumps)  # ΔF_j var R(t−)
    covariance = running_sum(quotient(own_with_all * mass, survivors.take(jumps)) - drift)[:-1]  # of F_j and R
    variances = np.cumsum(own * np.square(mass) + rise * (drift - 2 * covariance))
    estimate = np.minimum(np.cumsum(rise), 1.0)
    return Curve(table.time.take(jumps), estimate, np.maximum(variances, 0.0), float(table.time[-1]))


def incidence_variance(table: RiskTable, variance: Variance = "aalen") -> Floats:
    """The variance of ``table.incidence``, causes × times."""
    curves = (incidence_curve(table, cause, variance) for cause in range(len(table.failures)))
    return np.array([curve.at(table.time)[1] for curve in curves])


def multiplier_paths(table: RiskTable, columns: Integers) -> Callable[[np.random.Generator, int], Floats]:
    """A function ``draw(generator, size)`` that simulates the error of ``table.incidence[:, columns]``.

    These are Lin's (1997) normal multipliers, joint over the causes: size × causes × columns. Failures at one
    time get the multinomial covariance, so the paths have exactly the "greenwood" variance.
    """
    used = np.flatnonzero(table.all_failures[: int(columns.max(initial=0)) + 1] > 0)
    slots = np.searchsorted(used, columns, side="right")
    at_risk, all_failures, failures = table.at_risk[used], table.all_failures[used], table.failures[:, used]
    mass = table.survival_before[used] / at_risk
    rise = mass * failures
    # Independent errors of variance d_l become multinomial once their sum is shrunk by √(1 − d/Y).
    kept = np.sqrt(1 - all_failures / at_risk)
    removed = (1 - kept) / all_failures
    carried = quotient(kept, at_risk - all_failures)
    cells = np.flatnonzero(failures)
    spread = np.sqrt(failures.ravel()[cells])

    def draw(generator: np.random.Generator, size: int) -> Floats:
        errors = np.zeros((size, failures.size))
        errors[:, cells] = generator.standard_normal((size, len(cells))) * spread
        by_cause = errors.reshape(size, *failures.shape)
        total = by_cause.sum(axis=1)
        shared = total * removed
        shared[:, 1:] += np.cumsum(total * carried, axis=1)[:, :-1]
        by_cause *= mass
        by_cause -= rise * shared[:, None, :]
        paths = np.zeros((size, len(failures), len(used) + 1))
        np.cumsum(by_cause, axis=2, out=paths[:, :, 1:])
        return paths.take(slots, axis=2)

    return draw
