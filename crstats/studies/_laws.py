"""Joint laws of the time and cause of failure, before any censoring."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from crstats._types import Floats, Integers

Shape = tuple[int, int]  # replicates × subjects

_COVARIATE_NODES = 20
_LOG_RANGE = (-45.0, 4.0)  # of an exponential variable, but for a probability of 1e-19
_LAST_LEVEL = math.exp(_LOG_RANGE[1])


class Draws(NamedTuple):
    """Simulated subjects, replicates × subjects, in no order."""

    time: Floats
    status: Integers  # 0 if censored, else 1 + the position of the cause
    covariates: dict[str, Floats]


class Numbers(Protocol):
    """All that a law may ask of a generator."""

    def random(self, size: tuple[int, ...], /) -> Floats: ...

    def standard_exponential(self, size: tuple[int, ...], /) -> Floats: ...


class Law(ABC):
    """`at` holds a value for each covariate. None averages over them."""

    covariates: tuple[str, ...] = ()

    @abstractmethod
    def draw(self, generator: Numbers, shape: Shape) -> Draws:
        """Uncensored subjects. The time is infinite for one that never fails."""

    @abstractmethod
    def incidence(self, times: Floats, at: Floats | None = None) -> Floats:
        """F_j(t), causes × times."""

    def survival(self, time: float) -> float:
        return max(0.0, 1 - float(self.incidence(np.array([time])).sum()))


@dataclass(frozen=True, eq=False)
class PiecewiseLaw(Law):
    hazards: Floats  # causes × periods
    starts: Floats  # of the periods, from 0

    @cached_property
    def _total(self) -> Floats:
        return self.hazards.sum(axis=0)

    @cached_property
    def _shares(self) -> Floats:
        return self.hazards / np.where(self._total > 0, self._total, 1.0)

    @cached_property
    def _cumulative_at_starts(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self._total[:-1] * np.diff(self.starts))])

    def draw(self, generator: Numbers, shape: Shape) -> Draws:
        time, chance = generator.standard_exponential(shape), generator.random(shape)
        period: Integers | int = 0
        if len(self.starts) == 1:
            time /= self._total[0]
        else:
            period = np.searchsorted(self._cumulative_at_starts, time, side="right") - 1
            total, excess = self._total[period], time - self._cumulative_at_starts[period]
            time = self.starts[period] + np.divide(excess, total, out=np.full(shape, np.inf), where=total > 0)
        status = np.ones(shape, dtype=np.int16)
        for bound in np.cumsum(self._shares, axis=0)[:-1]:
            status += chance >= bound[period]
        return Draws(time, status, {})

    def incidence(self, times: Floats, at: Floats | None = None) -> Floats:
        lived = np.clip(times, self.starts[:, None], np.append(self.starts[1:], np.inf)[:, None]) - self.starts[:, None]
        lived[self._total == 0] = 0.0  # else an infinite time meets a hazard of 0
        failed = np.exp(-self._cumulative_at_starts)[:, None] * -np.expm1(-self._total[:, None] * lived)
        return self._shares @ failed


@dataclass(frozen=True)
class GumbelLaw(Law):
    """Cause-specific hazards a + ct and b + ct, with c above 0."""

    a: float
    b: float
    c: float

    def draw(self, generator: Numbers, shape: Shape) -> Draws:
        level, rate = generator.standard_exponential(shape), self.a + self.b
        total_hazard = np.sqrt(rate**2 + 4 * self.c * level)  # at the root of (a + b)t + ct² = level
        time = 2 * level / (rate + total_hazard)
        second = generator.random(shape) * total_hazard >= self.a + self.c * time
        return Draws(time, second + np.int16(1), {})

    def incidence(self, times: Floats, at: Floats | None = None) -> Floats:
        rate, root = self.a + self.b, math.sqrt(self.c)
        cumulative = times * (rate + self.c * times)
        start = rate / (2 * root)
        tails = special.erfcx(start) - np.exp(-cumulative) * special.erfcx(start + root * times)
        gap = (self.a - self.b) * math.sqrt(math.pi) / (2 * root) * tails  # F₁ − F₂ = (a − b) ∫ S
        failed = -np.expm1(-cumulative)
        return np.maximum(np.array([failed + gap, failed - gap]) / 2, 0.0)


@dataclass(frozen=True)
class WeibullCoxLaw(Law):
    """Cause-specific hazards t^(shape − 1) exp(β′z), with independent covariates uniform on (0, 1)."""

    shapes: tuple[float, float]
    coefficients: tuple[float, float]
    covariates = ("z1", "z2")

    def draw(self, generator: Numbers, shape: Shape) -> Draws:
        z1, z2 = generator.random((2, *shape))
        risk = np.exp(self.coefficients[0] * z1 + self.coefficients[1] * z2)
        first, second = ((k * generator.standard_exponential(shape) / risk) ** (1 / k) for k in self.shapes)
        return Draws(np.minimum(first, second), (second < first) + np.int16(1), {"z1": z1, "z2": z2})

    @cached_property
    def _population(self) -> tuple[Floats, Floats]:
        """Relative risks and their weights, by Gauss–Legendre quadrature over the covariates."""
        nodes, weights = special.roots_sh_legendre(_COVARIATE_NODES)
        first, second = self.coefficients
        return np.exp(np.add.outer(first * nodes, second * nodes)).ravel(), np.outer(weights, weights).ravel()

    def _cumulative_baseline(self, log_time: float) -> Floats:
        shapes = np.array(self.shapes)
        return np.exp(np.minimum(shapes * log_time, 300.0)) / shapes

    def survival(self, time: float) -> float:
        risks, weights = self._population
        cumulative = self._cumulative_baseline(math.log(time)).sum() if time > 0 else 0.0
        return float(weights @ np.exp(-risks * cumulative))

    def incidence(self, times: Floats, at: Floats | None = None) -> Floats:
        from scipy import integrate

        risks, weights = self._population if at is None else (np.exp([at @ self.coefficients]), np.ones(1))

        def density(log_level: float, cause: int) -> float:
            # The variable is the log of this cause's cumulative baseline hazard, in which nothing is singular.
            shape = self.shapes[cause]
            cumulative = self._cumulative_baseline((log_level + math.log(shape)) / shape)
            return float(cumulative[cause] * (weights * risks) @ np.exp(-risks * cumulative.sum()))

        distinct, places = np.unique(times, return_inverse=True)
        low, high = _LOG_RANGE[0] - math.log(risks.max()), _LOG_RANGE[1] - math.log(risks.min())
        pieces = np.zeros((2, len(distinct)))
        for cause, shape in enumerate(self.shapes):
            stops = np.clip(special.xlogy(shape, distinct) - math.log(shape), low, high)
            for position, limits in enumerate(zip([low, *stops], stops, strict=False)):
                pieces[cause, position] = integrate.quad(density, *limits, args=(cause,), epsabs=1e-12, limit=200)[0]
        return np.cumsum(pieces, axis=1)[:, places]


def share_censored(law: Law, rate: float, follow_up: float, accrual: float = 0.0) -> float:
    """P(T > min(C, follow_up + U)), with an exponential censoring time C, and U uniform over the accrual."""
    from scipy import integrate

    def in_tail(part: float) -> float:
        time = follow_up + part * accrual
        return law.survival(time) * math.exp(-rate * time) * (1 + rate * accrual * (1 - part))

    reach = min(1.0, _LAST_LEVEL / (rate * accrual)) if rate * accrual else 1.0
    at_end = integrate.quad(in_tail, 0, reach, epsabs=1e-10, limit=200)[0] if accrual else law.survival(follow_up)
    if rate == 0 or follow_up == 0:
        return at_end

    def density(log_level: float) -> float:
        # Over the log of rate × C, so that the unit of time does not matter.
        level = math.exp(log_level)
        return level * math.exp(-level) * law.survival(level / rate)

    low, high = _LOG_RANGE
    stop = min(max(math.log(rate) + math.log(follow_up), low), high)
    kinks = np.log(rate * law.starts[1:]) if isinstance(law, PiecewiseLaw) else np.empty(0)
    kinks = kinks[(low < kinks) & (kinks < stop)]
    before_end = integrate.quad(density, low, stop, points=kinks, epsabs=1e-10, limit=200 + 2 * len(kinks))[0]
    return before_end + (at_end if accrual else math.exp(-rate * follow_up) * at_end)
