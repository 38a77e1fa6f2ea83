"""The fitted hazards of all causes on one grid of times, at given covariates.

A single failure adds Breslow's step exp(β_j′z₀)/S⁰ to the product-limit, and so do tied ones under Breslow's rule.
Under Efron's, the failures at one time, from whichever cause, happened in an unknown order: all but the last drain the
risk set gradually, and the last takes its step from what is left. Without covariates either way gives d/Y.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from crstats._types import Floats, Mask
from crstats.core._risk_sets import RiskSets
from crstats.regression.cox._model import CoxModel
from crstats.regression.cox._ties import Ties

# Nearer to 1 than this, a total increment counts as 1: everybody left fails.
_NEARLY_ONE = 1 - 1e-6


@dataclass(frozen=True)
class StratumHazards:
    """One stratum at the distinct times of failure from any fitted cause."""

    position: int  # among the strata
    end: float  # of follow-up
    time: Floats
    at_risk: Floats
    failures: Floats  # causes × times, like the next three
    total: Floats  # S⁰(β_j, t)
    gradual: Floats  # the baseline hazard that the gradual failures make
    step: Floats  # and that of the step
    mean: Floats  # Z̄(β_j, t), causes × covariates × times

    def canonical_order(self) -> list[int]:
        """An order of the causes that their labels do not affect, in which to hand out random numbers."""
        return sorted(range(len(self.failures)), key=lambda cause: self.failures[cause].tobytes())

    def part(self, slots: slice) -> "StratumHazards":
        return replace(self, **{field.name: getattr(self, field.name)[..., slots] for field in fields(self)[2:]})


@dataclass(frozen=True)
class Level:
    """One covariate level z₀."""

    label: str
    stratum: StratumHazards
    covariates: Floats
    risk: Floats  # exp(β_j′z₀), per cause

    def since(self, start: float) -> "Level":
        """For subjects who have not failed before this time."""
        return replace(self, stratum=self.stratum.part(slice(np.searchsorted(self.stratum.time, start), None)))

    def gradual_hazard(self) -> Floats:
        return self.risk @ self.stratum.gradual

    def increments(self) -> Floats:
        """The chance to fail from each cause at each time, having come so far, causes × times."""
        if not (gradual := self.gradual_hazard()).any():
            return self.risk[:, None] * self.stratum.step
        return self.risk[:, None] * (exprel(-gradual) * self.stratum.gradual + np.exp(-gradual) * self.stratum.step)

    def per_failure(self) -> Floats:
        """What a single failure would add to the cumulative hazard, causes × times."""
        return self.risk[:, None] / self.stratum.total

    def lever(self, cause: int) -> Floats:
        """z₀ − Z̄(β_j, t): the derivative of the log of a hazard by the coefficients."""
        return self.covariates[:, None] - self.stratum.mean[cause]

    def capped_increments(self) -> tuple[Floats, Mask]:
        """The increments, scaled down where they add up to more than 1, and where they add up to 1."""
        increments = self.increments()
        total = increments.sum(axis=0)
        exhausted = total > _NEARLY_ONE
        increments[:, exhausted] /= total[exhausted]
        return increments, exhausted

    def survival_before(self) -> Floats:
        """The product-limit S(t− | z₀)."""
        increments, exhausted = self.capped_increments()
        staying = np.where(exhausted, 0.0, 1 - increments.sum(axis=0))
        return np.cumprod(np.append(1.0, staying))[:-1]


@dataclass(frozen=True)
class FittedHazards:
    strata: list[StratumHazards]
    coefficients: Floats  # causes × covariates. They are the fit's, unless Efron's rule met ties between causes.
    too_coarse: bool


def fitted_hazards(model: CoxModel) -> FittedHazards:
    data, rows = model.data, model.data.rows
    fitted = np.zeros(max(rows.status.max(), max(model.causes) + 1) + 1, dtype=bool)
    fitted[np.add(model.causes, 1)] = True
    sets = RiskSets(rows, fitted.take(rows.status), data.strata)
    counts = np.ones(len(rows)) if rows.counts is None else rows.counts
    at_risk = sets.at_risk
    failures, total, gradual, step = np.zeros((4, len(model.causes), len(sets.time)))
    mean = np.empty((len(model.causes), len(data.matrix), len(sets.time)))
    status, failed_counts = rows.status.take(sets.failed), counts.take(sets.failed)
    for at, cause in enumerate(model.causes):
        failures[at] = np.bincount(sets.slot, failed_counts * (status == cause + 1), len(sets.time))
    ties, tied = Ties(model, sets, counts, failures), np.flatnonzero(sets.failures > 1)
    coefficients = ties.coefficients()
    for at, own in enumerate(coefficients):
        risk, total[at], mean[at] = ties.moments(own)
        step[at] = failures[at] / total[at]
        if data.efron and len(tied):
            slow, last, mean[at][:, tied] = ties.drain(risk, total[at], mean[at], tied)
            gradual[at, tied], step[at, tied] = slow * step[at, tied], last * step[at, tied]
    columns, ends = (sets.time, at_risk, failures, total, gradual, step, mean), rows.time[data.strata[1:] - 1]
    strata = [
        StratumHazards(position, float(ends[position]), *(column[..., start:stop] for column in columns))
        for position, (start, stop) in enumerate(pairwise(sets.strata))
    ]
    return FittedHazards(strata, coefficients, len(tied) > 0 and ties.are_too_coarse(coefficients, total, at_risk))


def canonical_rotation(gram: Floats, sums: Floats) -> Floats:
    """Turn independent normals to the principal axes of the functions that they multiply.

    The law stays the same, but the draws no longer depend on the order of terms or on reference levels.
    ``gram`` holds the functions' inner products and ``sums`` their sums.
    """
    axes = np.linalg.eigh(gram)[1][:, ::-1]
    return axes * np.where(sums @ axes < 0, -1, 1)
