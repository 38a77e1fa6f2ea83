"""The supremum statistics of Aly, Kochar and McKeague (1994) and their p-values, on arrays."""

import math
from dataclasses import replace

import numpy as np

from crstats._arguments import DEFAULT_SEED, as_generator
from crstats._types import Floats, Seed
from crstats.inference._pairs import UPWARD, SignedSteps, null_variance, pvalue_per_sample
from crstats.inference._pvalues import PValue, inexact_method, refuse_exact, too_few_failures
from crstats.inference._sampled import draw_null, sampled_method, simulated_pvalue
from crstats.inference._weights import supremum_step
from crstats.nulls._brownian import brownian_critical_value, brownian_tail
from crstats.nulls._paths import Functional, path_supremum
from crstats.nulls._random_walk import walk_critical_value, walk_tail
from crstats.nulls._sign_flips import flip_signs
from crstats.nulls._unit_flips import UnitSteps

ORDERINGS = ("incidence", "hazard")
CRITICAL_LEVEL = 0.05


def functional_for(alternative: str, ordering: str) -> Functional:
    if alternative == "two-sided":
        return "absolute"
    return "maximum" if ordering == "incidence" else "rise"


def path_of(moves: Floats) -> Floats:
    """The path of these moves, written over them."""
    return np.cumsum(moves, axis=-1, out=moves)


def why_not_a_walk(steps: SignedSteps) -> str:
    """Why the path is no simple random walk; empty if it is one."""
    if steps.failures.max() > 1:
        return "the exact law needs untied times, and some compared failures are tied"
    if not steps.are_equal():
        return "the exact law needs equal weights, and censoring, delayed entry or weight= makes them differ"
    return ""


def supremum_law(
    steps: SignedSteps,
    height: float,
    scale: float,
    functional: Functional,
    method: str,
    n_resamples: int,
    rng: Seed,
    *,
    critical: bool,
    deviation: float | None = None,
) -> tuple[PValue, float]:
    """The p-value of a supremum ``height`` of the raw path, whose statistic is ``height / scale``.

    Also the value that the statistic must exceed at the 5% level; the exact law gives it only if ``critical``.
    The limit law takes ``deviation`` for the path's last standard deviation, and by default ``scale``.
    """
    if method in ("auto", "exact"):
        obstacle = why_not_a_walk(steps)
        if not obstacle:
            unit, n_steps = steps.step[0], len(steps.step)
            exact = PValue(float(walk_tail(round(height / unit), n_steps, functional)), "exact")
            bound = walk_critical_value(CRITICAL_LEVEL, n_steps, functional) if critical else math.nan
            return exact, _just_above(bound * unit / scale)
        if method == "exact":
            raise refuse_exact(obstacle)
        method = inexact_method(steps.failures, lambda: too_few_failures(steps.step, steps.failures))
    if method == "asymptotic":
        deviation = deviation or scale
        limit = PValue(float(brownian_tail(height / deviation, functional)), "asymptotic")
        return limit, brownian_critical_value(CRITICAL_LEVEL, functional) * (deviation / scale)

    heights = flip_signs(
        lambda moves: path_supremum(path_of(moves), functional), steps.step, steps.failures, n_resamples, rng
    )
    return PValue.from_resamples(height, heights), _just_above(_critical_height(heights) / scale)


def sampled_supremum_law(
    units: UnitSteps,
    height: float,
    functional: Functional,
    method: str,
    n_resamples: int,
    rng: Seed,
    *,
    upward: int = 1,
    stretch: float = 1.0,
) -> tuple[PValue, float]:
    """With weights or clusters: the p-value, and the critical height of the raw path.

    The law is widened by the factor ``stretch``.
    """
    method = sampled_method(units, method)
    if method == "asymptotic" and units.independent:
        deviation = math.sqrt(units.divisor) * stretch
        limit = PValue(float(brownian_tail(height / deviation, functional)), method)
        return limit, brownian_critical_value(CRITICAL_LEVEL, functional) * deviation
    units = replace(units, move=-units.move) if upward < 0 else units
    draws = draw_null(units, lambda moves: path_supremum(path_of(moves[:, 0]), functional), method, n_resamples, rng)
    missed = max(height - draws.observed, 0.0)  # between the times of a grid
    return simulated_pvalue(draws, method, stretch), _just_above(_critical_height(draws.values) * stretch + missed)


def _critical_height(heights: Floats) -> float:
    allowed = math.floor(CRITICAL_LEVEL * (len(heights) + 1))
    return float(np.partition(heights, -allowed)[-allowed]) if allowed else math.inf


def supremum_batch(
    at_risk: Floats,
    failures: Floats,
    survival_before: Floats,
    *,
    alternative: str,
    ordering: str = "incidence",
    weight: str = "balanced",
    standardize: bool = True,
    method: str = "asymptotic",
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> tuple[Floats, Floats]:
    """The statistic and p-value of ``supremum_test`` for many samples at once; NaN where it is undefined.

    Times run along the last axis. ``failures`` is causes × … × times, with the compared pair first.
    """
    step = supremum_step(at_risk, survival_before, weight, at_risk.max())
    compared = np.add(failures[0], failures[1], dtype=float)
    excess = np.subtract(failures[1], failures[0], dtype=float)
    if UPWARD[alternative] < 0:
        excess *= -1
    functional = functional_for(alternative, ordering)
    height = path_supremum(path_of(step * excess), functional)
    variance = null_variance(step, compared)
    scale = np.where(variance > 0, np.sqrt(variance) if standardize else 1.0, np.nan)
    deviation = scale if standardize or weight == "balanced" else scale * np.sqrt(variance)
    if method == "asymptotic":
        return height / scale, brownian_tail(height / deviation, functional)
    generator = as_generator(rng)

    def pvalue(steps: SignedSteps, index: tuple[int, ...]) -> float:
        law = supremum_law(
            steps, height[index], deviation[index], functional, method, n_resamples, generator, critical=False
        )
        return law[0].pvalue

    return height / scale, pvalue_per_sample(pvalue, step, compared, excess)


def _just_above(value: float) -> float:
    """Lift a value that the statistic can take, so that rounding does not put an equal statistic above it."""
    return float(value * (1 + 1e-9))
