"""The fitted hazards of all causes on one grid of times, at given covariates."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from crstats._types import Floats, Mask
from crstats.regression._cox_model import CoxModel
from crstats.regression._risk_sets import RiskSets

# Nearer to 1 than this, a total increment counts as 1: everybody left fails.
_NEARLY_ONE = 1 - 1e-6


@dataclass(frozen=True)
class StratumHazards:
    """One stratum at the distinct times of failure from any fitted cause."""

    time: Floats
    at_risk: Floats
    failures: Floats  # causes × times
    total: Floats  # S⁰(β_j, t), causes × times
    mean: Floats  # Z̄(β_j, t), causes × covariates × times
    end: float  # of follow-up

    def canonical_order(self) -> list[int]:
        """An order of the causes that their labels do not affect, in which to hand out random numbers."""
        return sorted(range(len(self.failures)), key=lambda cause: self.failures[cause].tobytes())


@dataclass(frozen=True)
class Level:
    """One covariate level z₀."""

    label: str
    stratum: StratumHazards
    covariates: Floats
    risk: Floats  # exp(β_j′z₀), per cause

    def per_failure(self) -> Floats:
        """What one failure adds to the cumulative hazard: Breslow's exp(β_j′z₀) / S⁰(β_j, t), causes × times."""
        return self.risk[:, None] / self.stratum.total

    def lever(self, cause: int) -> Floats:
        """z₀ − Z̄(β_j, t): the derivative of the log of an increment by the coefficients."""
        return self.covariates[:, None] - self.stratum.mean[cause]

    def capped_increments(self) -> tuple[Floats, Mask]:
        """The increments, scaled down where they add up to more than 1, and where they add up to 1."""
        increments = self.stratum.failures * self.per_failure()
        total = increments.sum(axis=0)
        exhausted = total > _NEARLY_ONE
        increments[:, exhausted] /= total[exhausted]
        return increments, exhausted

    def survival_before(self) -> Floats:
        """The product-limit S(t− | z₀)."""
        increments, exhausted = self.capped_increments()
        staying = np.where(exhausted, 0.0, 1 - increments.sum(axis=0))
        return np.cumprod(np.append(1.0, staying))[:-1]

    def early_exhaustion(self) -> str | None:
        """A caveat if a tiny risk set takes the survival to 0 before most subjects have entered."""
        exhausted, at_risk = self.capped_increments()[1], self.stratum.at_risk
        if not exhausted.any() or at_risk[(first := int(exhausted.argmax())) :].max() < max(2 * at_risk[first], 10):
            return None
        where = "" if self.label == "all" else f" at {self.label}"
        return (
            f"The estimated survival{where} falls to 0 at time {self.stratum.time[first]:g}, with only "
            f"{at_risk[first]:.0f} at risk, so the many who enter later count for nothing. Start follow-up at a "
            "later time, by raising the entry times to it."
        )


def stratum_hazards(model: CoxModel) -> list[StratumHazards]:
    data, rows = model.data, model.data.rows
    fitted = np.zeros(max(rows.status.max(), max(model.causes) + 1) + 1, dtype=bool)
    fitted[np.add(model.causes, 1)] = True
    sets = RiskSets(rows, data.strata, fitted.take(rows.status))
    counts = np.ones(len(rows)) if rows.counts is None else rows.counts
    at_risk = sets.totals(counts, data.matrix[:0])[0]
    failures, total = np.empty((2, len(model.causes), len(sets.time)))
    mean = np.empty((len(model.causes), len(data.matrix), len(sets.time)))
    status, failed_counts = rows.status.take(sets.failed), counts.take(sets.failed)
    for at, (cause, coefficients) in enumerate(zip(model.causes, model.coefficients, strict=True)):
        failures[at] = np.bincount(sets.slot, failed_counts * (status == cause + 1), len(sets.time))
        total[at], mean[at] = sets.totals(counts * np.exp(coefficients @ data.matrix), data.matrix)
    parts = (slice(start, stop) for start, stop in pairwise(sets.strata))
    return [
        StratumHazards(sets.time[part], at_risk[part], failures[:, part], total[:, part], mean[:, :, part], float(end))
        for part, end in zip(parts, rows.time[data.strata[1:] - 1], strict=True)
    ]


def canonical_rotation(gram: Floats, sums: Floats) -> Floats:
    """Turn independent normals to the principal axes of the functions that they multiply.

    The law stays the same, but the draws no longer depend on the order of terms or on reference levels.
    ``gram`` holds the functions' inner products and ``sums`` their sums.
    """
    axes = np.linalg.eigh(gram)[1][:, ::-1]
    return axes * np.where(sums @ axes < 0, -1, 1)
