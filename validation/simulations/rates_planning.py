"""That a trial stated by its risks has the power that published formulas give it, and that ``sample_size`` finds.

The formulas are Schoenfeld's (1983) for the log-rank test, and Latouche, Porcher and Chevret's (2004) for Gray's test.
Both ask for 4 (z₀.₉₇₅ + z₀.₈)² / log²(ratio) events, where the ratio is that of the test's own hazard.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from scipy import stats

import crstats as cr
from validation.simulations.rate import LEVEL, Aim, Rate, fewer

DESIGN: dict[str, Any] = {"competing": 0.1, "time": 2, "accrual": 2, "follow_up": 1, "unit": "years"}
TRIAL = cr.simulate.trial({"old": 0.3, "new": 0.2}, **DESIGN)
POWER = Aim(0.8, large_sample=True)


def hazards(risk: float) -> tuple[float, float]:
    """Of the event, and of any failure."""
    total = -math.log(0.9 - risk) / 2
    return total * risk / (risk + 0.1), total


def share_with_event() -> float:
    """Follow-up is uniform between 1 and 3 years."""
    arms = map(hazards, (0.3, 0.2))
    return sum(own / total * (1 - (math.exp(-total) - math.exp(-3 * total)) / (2 * total)) for own, total in arms) / 2


def formula_size(test: str) -> int:
    ratio = hazards(0.2)[0] / hazards(0.3)[0] if test == "logrank_test" else math.log(0.8) / math.log(0.7)
    return math.ceil(4 * stats.norm.ppf([0.975, 0.8]).sum() ** 2 / math.log(ratio) ** 2 / share_with_event())


def rejections(test: str, model: cr.simulate.Model, n: int, replicates: int) -> int:
    term = "event" if test == "gray_test" else None
    with warnings.catch_warnings(), cr.report_progress(None):
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        study = cr.power(getattr(cr, test), model, n, term=term, n_replicates=replicates, rng=1, n_jobs=1)
    return int(study.tidy()["n_rejected"].iloc[0])


def formula_rates(replicates: int) -> Iterator[Rate]:
    for test, formula in (("logrank_test", "Schoenfeld's"), ("gray_test", "Latouche's")):
        design = f"30% against 20%, 10% competing, {formula} n = {(n := formula_size(test))}"
        yield Rate(f"`power` of `{test}`", design, rejections(test, TRIAL, n, replicates), replicates, POWER)


def rates(replicates: int) -> Iterator[Rate]:
    yield from formula_rates(replicates := fewer(replicates))
    with cr.report_progress(None):
        n = cr.sample_size(cr.logrank_test, TRIAL, min_n=300, n_jobs=1).n
    hits = rejections("logrank_test", TRIAL, n, replicates)
    yield Rate("`power` of `logrank_test`", f"the same trial, `sample_size`'s n = {n}", hits, replicates, POWER)
    equal = cr.simulate.trial({"old": 0.3, "new": 0.3}, **DESIGN)
    model = cr.simulate.clustered(equal, icc=0.05, size=20, randomized="clusters")
    hits = rejections("logrank_test", model, 800, replicates)
    yield Rate("level of `logrank_test` in `power`", "40 randomized clusters of 20, icc 0.05", hits, replicates, LEVEL)
