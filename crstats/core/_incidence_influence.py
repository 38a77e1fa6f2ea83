"""Cumulative incidences from the increments of their hazards, and the influence on them, with or without covariates."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._influence import Sampler, canonical_order, canonical_rotation
from crstats.core._sums import quotient, sums_before

# Nearer to 1 than this, a total increment counts as 1: everybody left fails.
_NEARLY_ONE = 1 - 1e-6


@dataclass(frozen=True)
class CoefficientErrors:
    """How the errors of a regression's coefficients move the logarithms of the hazards."""

    levers: Floats  # z₀ − Z̄_l(t), causes × coefficients × times
    root: Floats  # causes × coefficients × normals: the coefficients' errors per unit of independent normals

    def of_log_hazards(self) -> Iterable[Floats]:
        """Causes × times, for each normal."""
        return (np.einsum("jp,jpt->jt", root, self.levers) for root in self.root.transpose(2, 0, 1))


class Incidences:
    """F_j(t) = Σ S(u−) h_j(u). With h the sum of the increments h_l, its error is (Cheng, Fine and Wei, 1998)

        δF_j(t) = Σ_u [S(u−) δh_j(u) − (F_j(t) − F_j(u)) δh(u) / (1 − h(u))],

    and δh_l is the noise of the failure counts plus h_l (z₀ − Z̄_l)′ δβ_l. The two parts are independent.

    ``increments`` is … × causes × times, and is scaled down where it adds up to more than 1. ``gradual``, … × 1 ×
    times, is the hazard of tied failures that compete for the same subjects, which damps δh.
    """

    def __init__(
        self,
        increments: Floats,
        failures: Floats,
        at_risk: Floats,
        gradual: Floats | float = 0.0,
        coefficients: CoefficientErrors | None = None,
    ) -> None:
        total = increments.sum(axis=-2, keepdims=True)
        self._exhausted = total > _NEARLY_ONE
        self._divisor = np.where(self._exhausted, total, 1.0)
        self._increments = increments / self._divisor
        self._total = np.where(self._exhausted, 1.0, total)
        self._failures, self._at_risk, self._gradual, self._coefficients = failures, at_risk, gradual, coefficients
        self.survival_before = np.ones(total.shape)
        np.cumprod(1 - self._total[..., :-1], axis=-1, out=self.survival_before[..., 1:])
        self.value = np.minimum(np.cumsum(self.survival_before * self._increments, axis=-1), 1.0)

    def variance(self, columns: Integers) -> Floats:
        variance = self.covariances([(cause, cause) for cause in range(len(self._failures))])
        return without_rounding(variance).take(columns, axis=-1)

    def covariances(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        """Cov(F_j(t), F_k(t)) for each pair (j, k), … × pairs × times."""
        covariances = np.concatenate([self._count_covariance(*pair) for pair in pairs], axis=-2)
        firsts, seconds = map(list, zip(*pairs, strict=True))
        for errors in map(self.response, self._coefficients.of_log_hazards() if self._coefficients else ()):
            covariances += errors[firsts] * errors[seconds]
        return covariances

    def response(self, log_change: Floats) -> Floats:
        """How the incidences move with the logarithms of the hazards."""
        return self._propagate(self._increments * log_change)

    def changes(self, errors: Floats) -> Floats:
        """Their exact response to changes of the increments as given, size × causes × times, which are overwritten."""
        if len(capped := np.flatnonzero(self._exhausted)):
            own = errors[..., capped]
            own -= self._increments[:, capped] * own.sum(axis=-2, keepdims=True)
            errors[..., capped] = own / self._divisor[:, capped]
        return self._accumulate(errors, slice(None))

    def slopes(self, weights: Floats, end: float) -> Floats:
        """The derivatives of Σ_j weights_j F_j(t) in the increments up to t, where that sum is ``end``."""
        slopes = weights[:, None] * self.survival_before + (weights @ self.value - end) * self._inflation
        if len(capped := np.flatnonzero(self._exhausted)):
            own = slopes[:, capped]
            slopes[:, capped] = (own - (own * self._increments[:, capped]).sum(axis=0)) / self._divisor[:, capped]
        return slopes

    def sampler(self, columns: Integers) -> Sampler:
        span = slice(0, int(columns.max(initial=-1)) + 1)
        failures = self._failures[:, span]
        shares = np.sqrt(failures / failures.sum(axis=0))
        centring = (1 - np.sqrt(1 - self._depletion[:, span])) * shares
        cells, rank = np.flatnonzero(failures), np.argsort(canonical_order(self._failures))
        if self._coefficients is not None:
            root, slopes = self._coefficients.root, (self._coefficients.levers * self._increments[:, None])[..., span]
            gram = np.einsum("jpq,jpr,jrs->qs", root, slopes @ slopes.transpose(0, 2, 1), root, optimize=True)
            root = root @ canonical_rotation(gram, np.einsum("jp,jpq->q", slopes.sum(axis=2), root))

        def draw(generator: np.random.Generator, size: int) -> Floats:
            # The two ways to hand out the normals have one law. Each gives the bands that a seed has always given.
            if self._coefficients is None:
                errors = np.zeros((size, *failures.shape))
                errors.reshape(size, failures.size)[:, cells] = generator.standard_normal((size, len(cells)))
            else:
                errors = generator.standard_normal((size, *failures.shape))[:, rank]
            errors -= centring * np.einsum("sjt,jt->st", errors, shares)[:, None]
            errors *= self._noise[:, span]
            if self._coefficients is not None:
                normals = generator.standard_normal((size, root.shape[2]))
                for cause, (own_root, slope) in enumerate(zip(root, slopes, strict=True)):
                    errors[:, cause] += (normals @ own_root.T) @ slope
            return self._propagate(errors, span).take(columns, axis=-1)

        return Sampler(draw, self._failures.size if self._coefficients is None else failures.size)

    @cached_property
    def _noise(self) -> Floats:
        return quotient(self._increments, np.sqrt(self._failures))

    @cached_property
    def _inflation(self) -> Floats:
        return quotient(1.0, 1 - self._total)

    @cached_property
    def _depletion(self) -> Floats:
        """Counts at one time are multinomial, not Poisson. Without covariates this gives Greenwood's variance."""
        staying = np.exp(-np.atleast_1d(self._gradual))
        last = quotient(np.maximum(self._total - (1 - staying), 0.0), staying)
        return np.minimum(quotient(self._failures.sum(axis=0) / self._at_risk, staying), np.minimum(last, 1))

    @cached_property
    def _damping(self) -> Floats | None:
        if not np.any(self._gradual):
            return None
        return self._increments * quotient(-np.expm1(-self._gradual / 2), self._total)

    def _propagate(self, errors: Floats, span: slice = slice(None)) -> Floats:
        """From errors of the increments, … × causes × times, which are overwritten, to those of the incidences."""
        if self._damping is not None:
            errors -= self._damping[..., span] * errors.sum(axis=-2, keepdims=True)
        return self._accumulate(errors, span)

    def _accumulate(self, errors: Floats, span: slice) -> Floats:
        incidence = self.value[..., span]
        lost = errors.sum(axis=-2, keepdims=True) * self._inflation[..., span]
        errors *= self.survival_before[..., span]
        errors += incidence * lost
        np.cumsum(errors, axis=-1, out=errors)
        errors -= incidence * np.cumsum(lost, axis=-1, out=lost)
        return errors

    def _count_covariance(self, first: int, second: int) -> Floats:
        """With R = Σ δh/(1 − h), the error of F_j moves by S δh_j − ΔF_j R(t−). Summing the covariance step by step
        avoids the cancellation of expanded squares, which would swamp it once survival is nearly 0."""
        j, k = np.s_[..., first : first + 1, :], np.s_[..., second : second + 1, :]
        increments, survival = self._increments, self.survival_before
        depleted = self._depletion / self._failures.sum(axis=0) * increments
        with_total = self._noise**2 - depleted * self._total
        between = (first == second) * self._noise[j] ** 2 - depleted[j] * increments[k]
        if (damping := self._damping) is not None:
            damped = with_total - damping * with_total.sum(axis=-2, keepdims=True)
            between -= damping[j] * with_total[k] + damping[k] * damped[j]
            with_total = damped * (1 - damping.sum(axis=-2, keepdims=True))
        lost_variance = sums_before(with_total.sum(axis=-2, keepdims=True) * self._inflation**2)[..., :-1]  # of R(t−)
        one, other = survival * increments[j], survival * increments[k]
        one_lost, other_lost = (  # the covariances of each error with R, just before t
            sums_before(survival * with_total[cause] * self._inflation - rise * lost_variance)[..., :-1]
            for cause, rise in ((j, one), (k, other))
        )
        return np.cumsum(survival**2 * between + one * (other * lost_variance - other_lost) - other * one_lost, -1)


@dataclass(frozen=True)
class Combination:
    """The influence on smooth functions of the incidences, by the delta method."""

    incidences: Incidences
    slopes: Floats  # functions × causes × times

    def variance(self, columns: Integers) -> Floats:
        used = np.flatnonzero(self.slopes.any(axis=(0, 2))).tolist()
        pairs = list(itertools.product(used, used))
        first, second = (self.slopes[:, list(causes)] for causes in zip(*pairs, strict=True))
        return without_rounding((first * second * self.incidences.covariances(pairs)).sum(axis=1)).take(columns, axis=1)

    def sampler(self, columns: Integers) -> Sampler:
        (draw, width), slopes = self.incidences.sampler(columns), self.slopes.take(columns, axis=2)
        return Sampler(lambda generator, size: np.einsum("cjt,sjt->sct", slopes, draw(generator, size)), width)


def without_rounding(variance: Floats) -> Floats:
    """Where nothing is left to chance, running sums along the last axis leave rounding error instead of 0."""
    largest = np.fmax.accumulate(variance, axis=-1)
    return np.where(variance < 1e-12 * np.minimum(largest, 1), 0.0, np.abs(variance))
