"""The fitted hazards of all causes on one grid of times, at given covariates.

A single failure adds Breslow's step exp(β_j′z₀)/S⁰ to the product-limit, and so do tied ones under Breslow's rule.
Under Efron's, the failures at one time, from whichever cause, happened in an unknown order: all but the last drain the
risk set gradually, and the last takes its step from what is left. Without covariates either way gives d/Y.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import exprel

from crstats._types import Floats, Integers
from crstats.core._incidence_influence import CoefficientErrors, Incidences
from crstats.formula._covariates import Asked
from crstats.regression.cox._model import CoxModel
from crstats.regression.cox._ties import Ties


@dataclass(frozen=True)
class StratumHazards:
    """One stratum at the distinct times of failure from any fitted cause."""

    position: int  # among the strata
    end: float  # of follow-up
    time: Floats
    at_risk: Floats  # heads
    mass_at_risk: Floats  # the same with any sampling weights
    failures: Floats  # heads, causes × times, like the next four
    mass: Floats  # the same with any sampling weights
    total: Floats  # S⁰(β_j, t)
    gradual: Floats  # the baseline hazard that the gradual failures make
    step: Floats  # and that of the step
    mean: Floats  # Z̄(β_j, t), causes × covariates × times

    def part(self, slots: slice) -> "StratumHazards":
        return replace(self, **{field.name: getattr(self, field.name)[..., slots] for field in fields(self)[2:]})

    def increments(self, risk: Floats) -> Floats:
        """For relative risks of … × causes, the chance to fail from each cause at each time, having come so far."""
        if not self.gradual.any():
            return risk[..., None] * self.step
        gradual = risk[..., None, :] @ self.gradual
        return risk[..., None] * (exprel(-gradual) * self.gradual + np.exp(-gradual) * self.step)

    def incidences(self, risk: Floats, errors: CoefficientErrors | None = None) -> Incidences:
        gradual = risk[..., None, :] @ self.gradual if self.gradual.any() else 0.0
        return Incidences(self.increments(risk), self.failures, self.at_risk, gradual, errors)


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

    def increments(self) -> Floats:
        return self.stratum.increments(self.risk)

    def incidences(self, root: Floats | None = None) -> Incidences:
        """With the errors of the coefficients, if their ``root`` is given."""
        errors = None if root is None else CoefficientErrors(self.covariates[:, None] - self.stratum.mean, root)
        return self.stratum.incidences(self.risk, errors)

    def per_failure(self) -> Floats:
        """What a single failure would add to the cumulative hazard, causes × times."""
        return self.risk[:, None] / self.stratum.total

    def lever(self, cause: int) -> Floats:
        """z₀ − Z̄(β_j, t): the derivative of the log of a hazard by the coefficients."""
        return self.covariates[:, None] - self.stratum.mean[cause]

    def mean_lever(self, cause: int) -> Floats:
        """Its mean over the cause's failures."""
        mass = self.stratum.mass[cause]
        return self.covariates - self.stratum.mean[cause] @ mass / mass.sum() if mass.any() else 0 * self.covariates

    @cached_property
    def survival_before(self) -> Floats:
        """The product-limit S(t− | z₀)."""
        return self.incidences().survival_before[0]


@dataclass(frozen=True)
class Levels:
    """Any number of covariate levels, as arrays."""

    asked: Asked
    strata: list[StratumHazards]
    stratum: Integers  # of each level
    covariates: Floats  # levels × coefficients
    risk: Floats  # levels × causes

    def __len__(self) -> int:
        return len(self.stratum)

    def __getitem__(self, at: int) -> Level:
        return Level(self.asked.labels[at], self.strata[self.stratum[at]], self.covariates[at], self.risk[at])

    def by_stratum(self) -> Iterator[tuple[StratumHazards, Integers]]:
        for stratum, levels in pd.Series(self.stratum).groupby(self.stratum).indices.items():
            yield self.strata[stratum], levels


@dataclass(frozen=True)
class FittedHazards:
    strata: list[StratumHazards]
    coefficients: Floats  # causes × covariates. They are the fit's, unless Efron's rule met ties between causes.
    too_coarse: bool


def fitted_hazards(model: CoxModel) -> FittedHazards:
    data, rows, ties = model.data, model.data.rows, Ties.of(model)
    sets, mass = ties.sets, ties.failures
    total, gradual, step = np.zeros((3, *mass.shape))
    mean = np.empty((len(model.causes), len(data.matrix), len(sets.time)))
    failures, tied = mass, np.flatnonzero(sets.heads > 1)
    if rows.weight is not None:
        failures = np.array([np.bincount(sets.slot, sets.failed_heads * own) for own in ties.from_cause])
    coefficients = ties.parameters()[model.layout]
    for at, own in enumerate(coefficients):
        risk, total[at], mean[at] = ties.moments(own)
        step[at] = mass[at] / total[at]
        if data.efron and len(tied):
            drain = ties.drain(risk, total[at], tied)
            mean[at][:, tied] = drain.shifted(mean[at][:, tied])
            gradual[at, tied], step[at, tied] = drain.gradual * step[at, tied], drain.step * step[at, tied]
    columns = sets.time, sets.heads_at_risk, sets.at_risk, failures, mass, total, gradual, step, mean
    ends = rows.time[data.strata[1:] - 1]
    strata = [
        StratumHazards(position, float(ends[position]), *(column[..., start:stop] for column in columns))
        for position, (start, stop) in enumerate(pairwise(sets.strata))
    ]
    return FittedHazards(strata, coefficients, len(tied) > 0 and ties.are_too_coarse(coefficients, total))
