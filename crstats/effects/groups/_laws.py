"""The laws of Wald statistics when each group has clusters of its own, and so only a part of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._types import Floats
from crstats.core._sandwich import NORMAL, WaldLaw, variance_carriers
from crstats.effects.groups._data import Data

_NESTED = 0.95  # the share of the subjects who are in the commonest group of their cluster


@dataclass(frozen=True)
class SplitLaw(WaldLaw):
    """Each group's mean costs a degree of freedom, so the sandwich is too small by more than `WaldLaw` allows."""

    stretch: float = 1.0

    def widen(self, normal_value: Any) -> Any:
        return self.stretch * super().widen(normal_value)

    def upper_tail(self, z: Any) -> Any:
        return super().upper_tail(z / self.stretch)

    def joint_pvalue(self, chi_square: Any, df: Any) -> Any:
        return super().joint_pvalue(chi_square / self.stretch**2, df)


class Laws:
    def __init__(self, data: Data, weights: Floats | None) -> None:
        self._masses, self._data, self._weights = None, data, weights
        if (cluster := data.rows.cluster) is not None:
            size, mass = int(cluster.max()) + 1, data.mass if weights is None else data.mass * weights
            self._masses = np.array([np.bincount(cluster[rows], mass[rows], size) for rows in data.members])

    def by_cluster(self, groups: Sequence[int]) -> bool:
        """Whether these groups have clusters of their own."""
        if self._masses is None or len(groups) == 1:
            return False
        masses = self._masses[list(groups)]
        return bool(masses.max(axis=0).sum() >= _NESTED * masses.sum())

    def of(self, groups: Sequence[int]) -> WaldLaw:
        """For one group's estimate, or a contrast of several. Clusters of uneven size count as fewer (Kish, 1965)."""
        if self._masses is None:
            data, weights = self._data, self._weights
            if weights is None and data.rows.whole.weight is None:
                return NORMAL
            # A few heavy subjects carry the variance, which is then as uncertain as if it came from a small sample.
            return WaldLaw(
                variance_carriers(
                    data.rows, np.where(np.isin(data.group, groups), 1.0 if weights is None else weights, 0.0)
                )
            )
        masses = self._masses[list(groups)]
        clusters = masses.sum(axis=1) ** 2 / np.square(masses).sum(axis=1)
        if not self.by_cluster(groups):
            return WaldLaw(float(clusters.min()))
        # Welch's degrees of freedom, for groups whose clusters vary alike.
        left, variance = np.maximum(clusters - 1, 1.0), 1 / clusters
        df = variance.sum() ** 2 / (variance**2 / left).sum()
        inflation = variance.sum() / (variance * left / (left + 1)).sum()
        return SplitLaw(float(df + 1), math.sqrt(inflation / (1 + 1 / df)))
