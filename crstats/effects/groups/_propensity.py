"""The propensity: each subject's chance of each group, and how its estimation moves a weighted estimate."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crstats._types import Floats
from crstats.effects.groups._data import Data

_MOST_STEPS = 25


@dataclass(frozen=True)
class Propensity:
    data: Data
    chances: Floats  # groups × rows
    covariance: Floats  # the inverse of the information

    @cached_property
    def weights(self) -> Floats:
        """1 over each row's chance of its own group."""
        return 1 / self.chances[self.data.group, np.arange(len(self.data.group))]

    def through_fit(self, by_log_weight: Floats) -> Floats:
        """Each row's derivative through the fit, given those in the log weight of one subject per row: … × rows."""
        data, matrix = self.data, _with_constant(self.data)
        residuals = ((data.group == np.arange(data.n_groups)[:, None]) - self.chances)[1:] * data.first
        lines = by_log_weight.reshape(-1, len(data.rows))
        slopes = np.hstack([lines @ (matrix * (residual * data.mass)).T for residual in residuals])
        moves = np.split(-slopes @ self.covariance, len(residuals), axis=1)
        total = np.zeros(lines.shape)
        for move, residual in zip(moves, residuals, strict=True):
            total += move @ (matrix * residual)
        return total.reshape(by_log_weight.shape)


def fit_propensity(data: Data) -> Propensity | None:
    """None if the likelihood has no maximum, as when the covariates tell some subjects' group for certain."""
    from crstats.core._multinomial import Multinomial

    mass = data.mass * data.first
    model = Multinomial(data.group == np.arange(data.n_groups)[:, None], _with_constant(data), mass)
    sizes, start = np.bincount(data.group, mass), np.zeros((data.n_groups - 1, len(data.matrix) + 1))
    start[:, 0] = np.log(sizes[1:] / sizes[0])
    for params, _ in model.climbs(start.ravel(), _MOST_STEPS, 1e-7):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            covariance = np.linalg.inv(-model.hessian(params)).astype(float)
            # Where the likelihood rises for ever, rounding ends the climb with a variance that has no bound.
            variances = np.diag(covariance) * mass.sum()
            if np.abs(covariance @ model.score(params)).max() < 1e-6 and ((variances > 0) & (variances < 1e9)).all():
                return Propensity(data, model.chances(params), covariance)
    return None


def _with_constant(data: Data) -> Floats:
    return np.vstack([np.ones(len(data.rows)), data.matrix])
