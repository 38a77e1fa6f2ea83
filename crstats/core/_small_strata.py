"""The one rule for a sandwich variance in small strata, such as matched pairs of subjects or of clusters.

A stratum's baseline is fitted to its own m units, so their residuals are correlated, and the sum of their squares
misses about one part in m of the variance. The totals of whole strata are independent, and miss nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crstats._errors import warn
from crstats._types import Integers
from crstats.core._sandwich import Units
from crstats.data._rows import Rows

_SMALL_STRATUM = 10  # units, on average
_FEWEST_SUMMED = 15  # effective strata; the totals of fewer would cost too much power


@dataclass(frozen=True)
class SmallStrata:
    """The units are clusters, or else subjects. One that is in several strata counts in each."""

    n_strata: int  # in which units are compared with one another
    n_units: int
    n_totals: int  # the strata that add to a score, among them those that are one cluster
    noun: str
    nested: bool  # whether each unit lies in one stratum
    summed: bool  # whether the strata can take the place of the units

    @property
    def shortfall(self) -> float:
        """The true variance over that by unit."""
        return self.n_units / (self.n_units - self.n_strata)

    def warning(self, *, limits_hold: bool = False) -> str:
        """For a variance that stays by unit."""
        remedy = "Give the strata as the sample's cluster=." if self.summed else "Merge strata, or leave strata= out."
        held = "The limits and p-values allow for that, and the standard errors do not. " * limits_hold
        return warn(
            f"The {self.n_totals:,} strata hold about {self.n_units / self.n_totals:.0f} {self.noun}s each, which are "
            f"compared only with one another, so robust errors by {self.noun} are too small. {held}{remedy}"
        )

    def method(self) -> str:
        """A sentence for the Methods, where the rule was applied."""
        if self.summed:
            how = f"the {self.n_totals:,} strata took the place of the {self.noun}s as the independent units"
        else:
            how = "the test allowed for the degree of freedom that each of them takes"
        return f"As the strata held few {self.noun}s each, {how}."


def stratum_codes(bounds: Integers) -> Integers:
    """Of rows that are stratum by stratum within these bounds."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def small_strata(rows: Rows, bounds: Integers) -> SmallStrata | None:
    """None unless the strata make a sandwich by unit notably too small."""
    n_strata, clustered = len(bounds) - 1, rows.cluster is not None
    if n_strata == 1 or (not clustered and rows.n >= _SMALL_STRATUM * n_strata):
        return None
    units, stratum = Units.of(rows), stratum_codes(bounds)
    cells = np.flatnonzero(~pd.Index(stratum * units.size + units.code).duplicated())
    copies = None if clustered or rows.counts is None else rows.counts.take(cells)
    held = np.bincount(stratum.take(cells), copies, n_strata)
    adding = held > (not clustered)  # a lone subject is compared with nobody
    n_units, n_compared = int(held[adding].sum()), int(np.count_nonzero(held > 1))
    if n_units >= _SMALL_STRATUM * n_compared:
        return None
    n_distinct = np.count_nonzero(np.bincount(units.code))
    nested = bool(len(cells) == n_distinct)
    if not nested and 2 * n_units >= n_distinct * n_compared:
        return None  # most units are in every stratum, so the law for few clusters allows for this already
    sizes = np.bincount(stratum, rows.counts, n_strata)[adding].astype(float)
    summed = nested and bool(sizes.sum() ** 2 >= _FEWEST_SUMMED * (sizes @ sizes))
    return SmallStrata(n_compared, n_units, len(sizes), "cluster" if clustered else "subject", nested, summed)


def summed_rows(rows: Rows, bounds: Integers, small: SmallStrata | None) -> Rows:
    """The rows with their strata as clusters, if the rule says so."""
    return replace(rows, cluster=stratum_codes(bounds)) if small and small.summed else rows
