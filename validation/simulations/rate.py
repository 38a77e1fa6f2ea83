"""A simulated level or coverage.

Each ``rates_*.py`` module here defines ``rates(replicates)``, which yields one ``Rate`` per method and design.
"""

from dataclasses import dataclass

from scipy import stats


@dataclass(frozen=True)
class Rate:
    method: str
    design: str
    hits: int  # rejections, or intervals that covered
    trials: int
    aim: tuple[float, float]  # such as (0.05, 0.05), (0, 0.05) for a discrete test, or (0.93, 0.97)
    note: str = ""  # printed beside the result; it has no bearing on whether the aim holds

    @property
    def holds(self) -> bool:
        """Whether the 99.9% interval of the rate reaches the aim."""
        interval = stats.binomtest(self.hits, self.trials).proportion_ci(0.999)
        return bool(interval.low <= self.aim[1] and interval.high >= self.aim[0])
