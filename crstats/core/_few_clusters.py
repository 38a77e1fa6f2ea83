"""How few clusters are few, and when their sizes are so uneven that they count as fewer."""

from dataclasses import dataclass

import numpy as np

from crstats._errors import plural, warn
from crstats.core._sandwich import Units, WaldLaw

FEW_CLUSTERS = 30  # from here on a test may use its limit law
FEWEST_CLUSTERS = 6  # from here on the t law covers 92% or more, and flipped signs can give a p-value below 0.05
FEWEST_CARRIERS = 4  # of one contrast's information; with fewer, no correction can be trusted

_UNEVEN_SHARE = 0.5  # of their number, for which the clusters count


@dataclass(frozen=True)
class UnevenClusters:
    """A few clusters hold most subjects. If those of a cluster are alike, no law can be narrower than this one."""

    n_clusters: int
    law: WaldLaw

    def notes(self) -> tuple[str, ...]:
        if not too_few_clusters(self.law):
            return ()
        return (
            warn(
                f"The {plural(self.n_clusters, 'cluster')} are so uneven that they count as {self.law.clusters:.1f}. "
                "Standard errors from so few are rough and tend to be too small. Limits and p-values are widened to "
                "allow for that, at a cost in power. See whether the result holds without the largest cluster."
            ),
        )


def uneven_clusters(units: Units) -> UnevenClusters | None:
    if units.law.clusters >= FEW_CLUSTERS:
        return None
    n_clusters = int(np.count_nonzero(np.bincount(units.code)))
    return UnevenClusters(n_clusters, units.law) if units.law.clusters < _UNEVEN_SHARE * n_clusters else None


def too_few_clusters(law: WaldLaw) -> bool:
    """Whether their effective number, when rounded, calls for a warning."""
    return law.clusters < FEWEST_CLUSTERS - 0.5
