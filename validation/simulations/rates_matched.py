"""Levels of the robust tests in matched designs, with one huge cluster, and with follow-up that differs by centre."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.simulations.rate import LEVEL, LEVEL_AT_MOST, Aim, Outcomes, Rate, fewer, tally

HAZARDS = np.array([0.3, 0.5, 0.4])  # of censoring and of the two causes
FALSE_ALARMS = Aim(0.01, "at most")
MOST_SAMPLES = 500


def cohort(generator: np.random.Generator, n: int, first: Any = 1.0, second: float = 1.0) -> pd.DataFrame:
    """``first`` and ``second`` multiply the hazards of the causes. No design gives the arm an effect."""
    rates = HAZARDS[:, None] * np.array([np.ones(n), first * np.ones(n), np.full(n, second)])
    latent = generator.exponential(1 / rates)
    return pd.DataFrame({"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "w": generator.uniform(1, 2, n)})


def matched(generator: np.random.Generator, n_sets: int = 150, size: int = 2, late: float = 0.0) -> pd.DataFrame:
    """Half of each set is treated. The share ``late`` of the subjects has a delayed entry."""
    at = np.arange(n_sets * size)
    entry = np.where(generator.random(len(at)) < late, generator.uniform(0, 0.3, len(at)), 0.0)
    return cohort(generator, len(at)).assign(set=at // size, arm=at % 2, entry=entry).query("entry < time")


def cluster_trial(generator: np.random.Generator, sizes: list[int], per_set: int = 2) -> pd.DataFrame:
    """Every other cluster is treated, and each has a gamma frailty of variance 1/3."""
    centre = np.repeat(np.arange(len(sizes)), sizes)
    table = cohort(generator, len(centre), generator.gamma(3, 1 / 3, len(sizes))[centre])
    return table.assign(centre=centre, arm=centre % 2, set=centre // per_set)


def centres(generator: np.random.Generator, size: int, n_centres: int = 40, unlike: bool = True) -> pd.DataFrame:
    """Every other centre treats four in five, and the rest one in five. If ``unlike``, the former close early."""
    at = np.arange(n_centres * size)
    table, short = cohort(generator, len(at), second=3), at % 2 == 1
    close = np.where(short & unlike, generator.uniform(0, 0.7, len(at)), np.inf)
    table = table.assign(cause=table["cause"].where(table["time"] < close, 0), time=np.minimum(table["time"], close))
    return table.assign(set=at % n_centres, arm=1 * ((at // n_centres % 5 == 0) ^ short), w=1.0)


def late_centres(generator: np.random.Generator, size: int, n_centres: int = 40, unlike: bool = True) -> pd.DataFrame:
    """If ``unlike``, far more enter late in every other centre."""
    table = matched(generator, n_centres, size)
    late = generator.random(len(table)) < np.where((table["set"] % 2 == 1) & unlike, 0.8, 0.2)
    return table.assign(entry=late * generator.uniform(0, 1, len(table))).query("entry < time")


COX, FINE_GRAY, GRAY, LOGRANK = "Cox, Wald test", "Fine–Gray, Wald test", "Gray's test, stand-in", "Log-rank test"
COX_CHECK, FINE_GRAY_CHECK = "Cox, check of proportionality", "Fine–Gray, check of proportionality"


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[np.random.Generator], pd.DataFrame]
    roles: Mapping[str, Any]
    methods: tuple[str, ...]
    strata: str | None = "set"
    aim: Aim = LEVEL
    warning: str = ""  # words of the warning that the design may draw
    deserved: bool = True  # if not, the warnings are counted in place of the rejections
    cause: int = 1

    def results(self, generator: np.random.Generator) -> dict[str, Any]:
        sample, strata = cr.Sample(self.draw(generator), time="time", cause="cause", **self.roles), self.strata
        found: dict[str, Any] = {}
        calls: dict[str, Callable[[], Any]] = {
            COX: lambda: cr.cause_specific_cox(sample, "arm", causes=self.cause, strata=strata),
            FINE_GRAY: lambda: cr.fine_gray(sample, "arm", cause=self.cause, strata=strata),
            COX_CHECK: lambda: found[COX].check_proportionality(),
            FINE_GRAY_CHECK: lambda: found[FINE_GRAY].check_proportionality(),
            GRAY: lambda: cr.gray_test(sample, "arm", strata=strata),
            LOGRANK: lambda: cr.logrank_test(sample, "arm", self.cause, strata=strata),
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cr.CrstatsWarning)
            for method in self.methods:
                found[method] = calls[method]()
        return found

    def trial(self, generator: np.random.Generator) -> Outcomes:
        outcomes = {}
        for method, result in self.results(generator).items():
            rejects = result.tidy()["p_value"].iloc[self.cause - 1 if method == GRAY else 0] <= 0.05
            warned = bool(self.warning) and any(self.warning in note for note in result.notes)
            if not self.deserved:
                outcomes[f"{method}: a needless warning", self.name, FALSE_ALARMS] = warned
            elif self.warning:
                outcomes[f"{method}: rejects without a warning", self.name, self.aim] = rejects and not warned
                outcomes["warned", method, self.aim], outcomes["rejected", method, self.aim] = warned, rejects
            else:
                outcomes[method, self.name, self.aim] = rejects
        return outcomes


WEIGHTS, CLUSTERS, ENTRY = {"weights": "w"}, {"cluster": "centre"}, {"entry": "entry"}
TESTS, UNLIKE, LATE = (GRAY, LOGRANK), "between the strata", "entry varies with 'set'"
_PAIRED, _IN_FOURS = partial(cluster_trial, sizes=[12] * 40), partial(cluster_trial, sizes=[12] * 32, per_set=4)
_HUGE, _LARGE = (partial(cluster_trial, sizes=[size] + [12] * 39) for size in (400, 150))
# The wider of two laws is conservative by construction, and so is the count of rejections without a warning.
_uneven = partial(Design, roles=CLUSTERS, strata=None, aim=LEVEL_AT_MOST)
_follow_up = partial(Design, roles=WEIGHTS, methods=(GRAY,), aim=LEVEL_AT_MOST, warning=UNLIKE, cause=2)
_entry = partial(Design, roles=ENTRY, methods=(FINE_GRAY,), aim=LEVEL_AT_MOST, warning=LATE)
DESIGNS = (
    Design("150 pairs", matched, {}, (FINE_GRAY, FINE_GRAY_CHECK)),
    Design("150 pairs with weights", matched, WEIGHTS, (FINE_GRAY, *TESTS)),
    Design("150 pairs with delayed entry", partial(matched, late=0.3), ENTRY, (GRAY,)),
    Design("14 sets of 8 with weights", partial(matched, n_sets=14, size=8), WEIGHTS, (LOGRANK,)),
    Design("20 pairs of clusters of 12", _PAIRED, CLUSTERS, (COX, COX_CHECK, *TESTS)),
    Design("8 strata of 4 clusters of 12", _IN_FOURS, CLUSTERS, (COX, COX_CHECK, LOGRANK)),
    _uneven("one cluster of 400 and 39 of 12", _HUGE, methods=(COX, FINE_GRAY, *TESTS)),
    _uneven("one cluster of 150 and 39 of 12", _LARGE, methods=(COX,)),
    _follow_up("40 centres of 60, unlike follow-up and arms", partial(centres, size=60), aim=LEVEL),
    _follow_up("40 centres of 20, unlike follow-up and arms", partial(centres, size=20)),
    _follow_up("40 centres of 20, like follow-up", partial(centres, size=20, unlike=False), deserved=False),
    _entry("40 centres of 25, unlike entry", partial(late_centres, size=25)),
    _entry("40 centres of 25, like entry", partial(late_centres, size=25, unlike=False), deserved=False),
)


def rates(replicates: int) -> Iterator[Rate]:
    for seed, design in enumerate(DESIGNS, 1700):
        found = list(tally(design.trial, min(fewer(replicates), MOST_SAMPLES), seed))
        aside = {rate.method: rate.hits / rate.trials for rate in found if rate.design != design.name}
        note = f"{aside['warned']:.0%} warned; {aside['rejected']:.1%} of all rejected" if aside else ""
        yield from (replace(rate, note=note) for rate in found if rate.design == design.name)
