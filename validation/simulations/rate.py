"""A simulated level or coverage, and the one rule that judges them all.

Each ``rates_*.py`` module here defines ``rates(replicates)``, which yields one ``Rate`` per method and design.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

import crstats as cr

_MONTE_CARLO_RANGE = 0.999
_LARGE_SAMPLE_MARGIN = 0.2  # of the nominal error rate: 4% to 6% for a 5% test


@dataclass(frozen=True)
class Aim:
    """A nominal level or coverage.

    ``side`` is "at most" or "at least" only for a method that is conservative by construction, such as a discrete
    test or a widened band. ``large_sample`` is for a method that rests on a limit law.
    """

    nominal: float
    side: Literal["equal", "at most", "at least"] = "equal"
    large_sample: bool = False

    def admitted(self, trials: int) -> tuple[float, float]:
        """The shares that pass: those within Monte Carlo error or within the margin, which are never added up."""
        low, high = np.divide(stats.binom.interval(_MONTE_CARLO_RANGE, trials, self.nominal), trials)
        margin = self.large_sample * _LARGE_SAMPLE_MARGIN * min(self.nominal, 1 - self.nominal)
        low, high = min(low, self.nominal - margin), max(high, self.nominal + margin)
        return 0.0 if self.side == "at most" else low, 1.0 if self.side == "at least" else high


EXACT_LEVEL = Aim(0.05)
LEVEL_AT_MOST = Aim(0.05, "at most")
LEVEL = Aim(0.05, large_sample=True)
COVERAGE = Aim(0.95, large_sample=True)
COVERAGE_AT_LEAST = Aim(0.95, "at least", large_sample=True)


@dataclass(frozen=True)
class Rate:
    method: str
    design: str
    hits: int  # rejections, false sentences, or intervals that covered
    trials: int
    aim: Aim
    note: str = ""  # printed beside the result; it has no bearing on whether the aim holds

    @property
    def holds(self) -> bool:
        low, high = self.aim.admitted(self.trials)
        return bool(low - 1e-12 <= self.hits / self.trials <= high + 1e-12)


# Each (method, design, aim) with whether it rejected or covered. A sample to which a row does not apply leaves it out.
Outcomes = Mapping[tuple[str, str, Aim], bool]


def tally(trial: Callable[[np.random.Generator], Outcomes], replicates: int, seed: int) -> Iterator[Rate]:
    generator = np.random.default_rng(seed)
    hits: Counter[tuple[str, str, Aim]] = Counter()
    trials: Counter[tuple[str, str, Aim]] = Counter()
    with cr.report_progress(None):
        for _ in range(replicates):
            outcomes = trial(generator)
            hits.update({key: int(hit) for key, hit in outcomes.items()})
            trials.update(list(outcomes))
    return (Rate(key[0], key[1], hits[key], count, key[2]) for key, count in trials.items())


def fewer(replicates: int) -> int:
    """The number of samples for a design of which 10,000 would take more than a minute."""
    return min(replicates, max(100, replicates // 5))
