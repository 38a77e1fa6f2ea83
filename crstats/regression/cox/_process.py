"""The cumulative incidences at one covariate level, and the law of their errors (Cheng, Fine and Wei, 1998)."""

from collections.abc import Callable, Iterator

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._steps import quotient
from crstats.regression.cox._hazards import Level, canonical_rotation


class IncidenceProcess:
    """With h_l the hazard increments and h their sum, the error of F_j(t) = Σ S(u−) h_j(u) is

        δF_j(t) = Σ_u [S(u−) δh_j(u) − (F_j(t) − F_j(u)) δh(u) / (1 − h(u))],

    and δh_l is the noise of the failure counts plus h_l (z₀ − Z̄_l)′ δβ_l. The two parts are independent.
    Gradual failures compete for the same subjects, which damps δh by the root of the chance to last through them.
    """

    def __init__(self, level: Level, root: Floats) -> None:
        self._level, self._root = level, root
        self._increments, exhausted = level.capped_increments()
        self._survival = level.survival_before()
        self.incidence = np.minimum(np.cumsum(self._survival * self._increments, axis=1), 1.0)
        total = self._increments.sum(axis=0)
        self._inflation = quotient(1.0, np.where(exhausted, 0.0, 1 - total))
        failures = level.stratum.failures
        self._noise = quotient(self._increments, np.sqrt(failures))
        self._all_failures = failures.sum(axis=0)
        staying = np.exp(-level.gradual_hazard())
        # Counts at one time are multinomial, not Poisson. Without covariates this gives Greenwood's variance.
        last = quotient(np.maximum(total - (1 - staying), 0.0), staying)
        self._depletion = np.minimum(quotient(self._all_failures / level.stratum.at_risk, staying), np.minimum(last, 1))
        self._damping = self._increments * quotient(1 - np.sqrt(staying), total)

    def covariances(self, pairs: list[tuple[int, int]]) -> Floats:
        """Cov(F_j(t), F_k(t)) for each pair (j, k), pairs × times."""
        covariances = np.array([self._count_covariance(*pair) for pair in pairs])
        firsts, seconds = map(list, zip(*pairs, strict=True))
        for errors in self._coefficient_errors():
            covariances += errors[firsts] * errors[seconds]
        return covariances

    def simulator(self, columns: Integers) -> Callable[[np.random.Generator, int], Floats]:
        """A function that draws errors, size × causes × these columns."""
        span = slice(0, int(columns.max()) + 1)
        stratum = self._level.stratum
        rank = np.argsort(stratum.canonical_order())
        slopes = np.array([self._level.lever(cause) * own for cause, own in enumerate(self._increments)])[:, :, span]
        gram = np.einsum("jpq,jpr,jrs->qs", self._root, slopes @ slopes.transpose(0, 2, 1), self._root, optimize=True)
        root = self._root @ canonical_rotation(gram, np.einsum("jp,jpq->q", slopes.sum(axis=2), self._root))
        shares = np.sqrt(stratum.failures / self._all_failures)[:, span]
        centring = (1 - np.sqrt(1 - self._depletion[span])) * shares

        def draw(generator: np.random.Generator, size: int) -> Floats:
            errors = generator.standard_normal((size, *shares.shape))[:, rank]
            errors -= centring * np.einsum("sjt,jt->st", errors, shares)[:, None]
            errors *= self._noise[:, span]
            normals = generator.standard_normal((size, root.shape[2]))
            for cause, (own_root, slope) in enumerate(zip(root, slopes, strict=True)):
                errors[:, cause] += (normals @ own_root.T) @ slope
            return self._propagate(errors, span).take(columns, axis=-1)

        return draw

    def _propagate(self, errors: Floats, span: slice = slice(None)) -> Floats:
        """From errors of the increments, … × causes × times, which are overwritten, to those of the incidences."""
        incidence = self.incidence[:, span]
        if self._damping.any():
            errors -= self._damping[:, span] * errors.sum(axis=-2, keepdims=True)
        lost = errors.sum(axis=-2, keepdims=True) * self._inflation[span]
        errors *= self._survival[span]
        errors += incidence * lost
        np.cumsum(errors, axis=-1, out=errors)
        errors -= incidence * np.cumsum(lost, axis=-1, out=lost)
        return errors

    def _coefficient_errors(self) -> Iterator[Floats]:
        levers = [self._level.lever(cause) for cause in range(len(self._root))]
        for normal in range(self._root.shape[2]):
            log_errors = [root[:, normal] @ lever for root, lever in zip(self._root, levers, strict=True)]
            yield self._propagate(self._increments * log_errors)

    def _count_covariance(self, first: int, second: int) -> Floats:
        """The squares in the variance, expanded into running sums."""
        increments, survival = self._increments, self._survival
        depleted = self._depletion / self._all_failures * increments
        with_total = self._noise**2 - depleted * increments.sum(axis=0)
        between = (first == second) * self._noise[first] ** 2 - depleted[first] * increments[second]
        if (damping := self._damping).any():
            damped = with_total - damping * with_total.sum(axis=0)
            between -= damping[first] * with_total[second] + damping[second] * damped[first]
            with_total = damped * (1 - damping.sum(axis=0))
        lost_variance = with_total.sum(axis=0) * self._inflation**2
        one, other = self.incidence[first], self.incidence[second]
        one_lost, other_lost = (survival * with_total[cause] * self._inflation for cause in (first, second))
        return (
            np.cumsum(survival**2 * between + one_lost * other + other_lost * one + one * other * lost_variance)
            - other * np.cumsum(one_lost + one * lost_variance)
            - one * np.cumsum(other_lost + other * lost_variance)
            + one * other * np.cumsum(lost_variance)
        )
