"""Clustered and outcome-sampled cohorts with known truths, shared by the simulations of all weighted methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import crstats as cr

HAZARDS = np.array([0.5, 0.5])
CENSORING = 0.3


@dataclass(frozen=True)
class Survey:
    """A cohort in which each of two causes has the constant hazard 0.5, whatever the covariates.

    So the causes are equal and every true coefficient is 0. ``arm`` and ``x`` vary within clusters, and ``region``
    is given to whole clusters. Clusters share normal factors behind the latent times, which keeps the margins exact.
    """

    name: str
    n: int
    clusters: int = 0
    correlation: float = 0.3
    sampled: tuple[float, float, float] | None = None  # the chance of being kept if censored, or failed from 1 or 2

    def table(self, generator: np.random.Generator) -> pd.DataFrame:
        centre = np.arange(self.n) % (self.clusters or self.n)
        shared, own = generator.standard_normal((2, 3, self.n))
        normals = np.sqrt(self.correlation) * shared[:, centre] + np.sqrt(1 - self.correlation) * own
        latent = np.vstack([generator.exponential(1 / CENSORING, self.n), -log_ndtr(normals[:2]) / HAZARDS[:, None]])
        columns = {"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "x": normals[2], "centre": centre}
        table = pd.DataFrame(columns | {"arm": generator.integers(0, 2, self.n), "region": centre % 2})
        if self.sampled is None:
            return table
        chance = np.take(self.sampled, table["cause"])
        return table.assign(w=1 / chance)[generator.random(self.n) < chance]

    def sample(self, generator: np.random.Generator, **options: Any) -> cr.Sample:
        roles = {"cluster": "centre" if self.clusters else None, "weights": "w" if self.sampled else None}
        return cr.Sample(self.table(generator), time="time", cause="cause", **(roles | options))


def true_incidence(time: Any) -> Any:
    """Of either cause."""
    return -np.expm1(-HAZARDS.sum() * np.asarray(time)) / 2


SURVEYS = (
    Survey("15 clusters of 20", 300, 15),
    Survey("50 clusters of 10", 500, 50),
    Survey("sampled with chances 0.2, 1 and 0.4 by outcome", 600, sampled=(0.2, 1.0, 0.4)),
)
