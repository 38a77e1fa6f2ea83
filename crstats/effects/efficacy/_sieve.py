"""The test that efficacy is the same against all strains, or at all marks."""

from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from crstats._types import Axes
from crstats.display._figure import FigureOptions
from crstats.display._references import source
from crstats.display._result import HypothesisTest, Result
from crstats.display._summary import Summary
from crstats.r.objects._values import r_named

DIRECTIONS = {"two-sided": (0, "rises or falls"), "greater": (1, "rises"), "less": (-1, "falls")}
GILBERT = source(
    "Gilbert, P. B.; Self, S. G.; Ashby, M. A.",
    1998,
    "Statistical methods for assessing differential vaccine protection against human immunodeficiency virus types. "
    "Biometrics 54, 799–814.",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SieveTest(HypothesisTest):
    """A test that efficacy is the same against all causes, or at all marks.

    It comes from `EfficacyByCause.sieve_test`, `EfficacyByCause.trend_test` or `EfficacyByMark.sieve_test`.

    Attributes
    ----------
    statistic : float
        For any difference between causes, a χ². For a trend or a mark, a z value that is positive if efficacy rises.
    df : int

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> cr.efficacy_by_cause(sample, "arm").sieve_test.df
    2
    """

    df: int
    _of: Result
    _title: str
    _law: str
    _size: str
    _sentences: tuple[str, ...]

    def tidy(self) -> pd.DataFrame:
        """One row with the statistic, its degrees of freedom and the p-value."""
        table = super().tidy()
        table.insert(1, "df", self.df)
        return table

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the efficacies that were compared, and return the axes. See `FigureOptions`."""
        estimates: Any = self._of
        return estimates.plot(ax, **options)

    def _methods(self) -> tuple[str, ...]:
        return self._sentences

    def _r_extras(self) -> dict[str, Any]:
        return {"parameter": r_named(df=self.df)}

    def _summary(self) -> Summary:
        whole = self._of._summary()
        return self._test_summary(
            self._title,
            facts=(("Law", self._law),),
            table=whole.table,
            assumptions=whole.assumptions,
            references=whole.references,
            size=self._size,
        )


def inherited(result: Result) -> dict[str, Any]:
    """The fields that a test takes from the estimates."""
    return {"_of": result, "notes": result.notes, "n_dropped": result.n_dropped, "_sampling": result._sampling}
