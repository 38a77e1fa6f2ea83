"""Levels of the supremum, rank and independence tests and of compare_causes, and the coverage of V's interval."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.inference._rank_scores import NAMED_SCORES
from validation.simulations.rate import COVERAGE, LEVEL_AT_MOST, Aim, Rate

# With 1 + resamples a multiple of 20, a resampled test's level is 5% however few they are.
N_RESAMPLES = 59
LEVEL = 0.05


@dataclass(frozen=True)
class Design:
    """Failure times are exponential with rate 1, and the causes are drawn independently of them."""

    n: int
    censored: float
    method: str = "auto"
    awkward: bool = False  # tied times, delayed entry, and a further cause that comes late

    def __str__(self) -> str:
        extras = ", ties, delayed entry, a further cause" if self.awkward else ""
        return f"n = {self.n}, {self.censored:.0%} censored{extras}" + ("" if self.method == "auto" else ", asymptotic")

    def draw(self, generator: np.random.Generator, weights: Sequence[float], further: bool = True) -> Any:
        # An exponential time has no memory, so an entrant's remaining time has the same law.
        entry = generator.integers(0, 3, self.n) / 4 * self.awkward
        time = entry + generator.exponential(1 - self.censored, self.n)
        codes = 1 + generator.choice(len(weights), self.n, p=np.divide(weights, sum(weights)))
        further = further and self.awkward
        if further:
            codes[generator.random(self.n) < time / (1 + time) / 2] = len(weights) + 1
        codes[generator.random(self.n) < self.censored] = 0
        # As categories, the causes stay in the sample even when one has no failure.
        cause = pd.Categorical.from_codes(codes, range(len(weights) + 1 + further))
        if not self.awkward:
            return cr.Sample({"time": time, "cause": cause}, time="time", cause="cause")
        table = {"entry": entry, "time": np.ceil(time * 16) / 16, "cause": cause}
        return cr.Sample(table, time="time", cause="cause", entry="entry")


DESIGNS = (
    *(Design(n, censored) for n in (50, 500) for censored in (0.0, 0.25, 0.6)),
    Design(100, 0.25, awkward=True),
    Design(500, 0.25, method="asymptotic"),
)


def falling_scores(share: Any) -> Any:
    return 1 - np.sqrt(share)


def null_tests(design: Design, generator: np.random.Generator, only: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Each test's result on fresh data for which its null hypothesis holds. Undefined tests are left out."""
    options = {"method": design.method, "n_resamples": N_RESAMPLES, "rng": generator}
    equal, uneven = design.draw(generator, (1, 1)), design.draw(generator, (2, 3), further=False)
    calls: list[tuple[str, Any, Any, Any, dict[str, Any]]] = [
        ("supremum_test, two-sided", cr.supremum_test, equal, (1, 2), {}),
        *(
            (f"supremum_test, {name}", cr.supremum_test, equal, (1, 2), {"alternative": "less", "ordering": name})
            for name in ("incidence", "hazard")
        ),
        *((f"rank_test, {name}", cr.rank_test, equal, (1, 2), {"scores": name}) for name in NAMED_SCORES),
        ("rank_test, a function", cr.rank_test, equal, (1, 2), {"scores": falling_scores, "alternative": "less"}),
        ("independence_test, concordance", cr.independence_test, uneven, 2, {}),
        *(
            (f"independence_test, {kind}", cr.independence_test, uneven, 2, {"kind": kind, "alternative": "greater"})
            for kind in ("quadrant", "right-tail", "left-tail")
        ),
        ("compare_causes, all equal", cr.compare_causes, design.draw(generator, (1, 1, 1)), (1, 2, 3), {}),
    ]
    for name, test, sample, causes, chosen in calls:
        if only and name not in only:
            continue
        try:
            yield name, test(sample, causes, **chosen, **options)
        except cr.UndefinedError:  # such as too few failures for a quadruple
            continue


def levels(design: Design, replicates: int, generator: np.random.Generator) -> list[Rate]:
    trials, hits, exact = Counter[str](), Counter[str](), Counter[str]()

    def simulate(more: int, only: Collection[str] = ()) -> list[Rate]:
        for _ in range(more):
            for name, result in null_tests(design, generator, only):
                trials[name] += 1
                hits[name] += result.pvalue <= LEVEL
                exact[name] += result.method == "exact"
        # An exact law is discrete, so its level falls below 5%.
        return [
            Rate(name, str(design), hits[name], count, LEVEL_AT_MOST if exact[name] > count / 2 else Aim(LEVEL))
            for name, count in trials.items()
        ]

    found = simulate(replicates)
    # Among over a hundred rates, one misses by chance in one run of ten. More samples, added to the first ones,
    # wash out such a miss and sharpen a real one. The row then reports both stages.
    missed = {rate.method: rate for rate in found if not rate.holds}
    if not missed:
        return found

    def with_first_stage(rate: Rate) -> Rate:
        first = missed[rate.method]
        note = f"{rate.trials:,} samples, as the first {first.trials:,} missed with {first.hits / first.trials:.1%}"
        return replace(rate, note=note)

    return [with_first_stage(rate) if rate.method in missed else rate for rate in simulate(3 * replicates, missed)]


def familywise_error(design: Design, replicates: int, generator: np.random.Generator) -> Rate:
    """Causes 1 and 2 are equal, and so are 3 and 4, at three times the hazard."""
    errors = 0
    for _ in range(replicates):
        pairs = cr.compare_causes(design.draw(generator, (1, 1, 3, 3)), n_resamples=239, rng=generator).pairs
        equal = (pairs["first"] + pairs["second"]).isin((3, 7))
        errors += bool((pairs["adj_p_value"][equal] <= LEVEL).any())
    return Rate(
        "compare_causes, any false pair when only some are equal", str(design), errors, replicates, LEVEL_AT_MOST
    )


def coverage_of_v(design: Design, replicates: int, generator: np.random.Generator) -> Rate:
    """For hazards 1 and 2, V = θ/2 = 1/6."""
    covered = 0
    for _ in range(replicates):
        result = cr.rank_test(design.draw(generator, (1, 2)), (1, 2), scores="early", method="asymptotic")
        low, high = np.array([result.conf_low, result.conf_high], dtype=float)
        covered += bool(low <= 1 / 6 <= high)
    return Rate("rank_test, 95% interval for V", str(design), covered, replicates, COVERAGE)


def rates(replicates: int, designs: Sequence[Design] = DESIGNS) -> Iterator[Rate]:
    found: list[Rate] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        for design in designs:
            seed = list(str(design).encode())
            found += levels(design, replicates, np.random.default_rng(seed))
            if design.method == "auto" and not design.awkward:
                found.append(coverage_of_v(design, replicates, np.random.default_rng([*seed, 1])))
                if design.censored == 0.25:
                    found.append(familywise_error(design, replicates, np.random.default_rng([*seed, 2])))
    yield from sorted(found, key=lambda rate: rate.method)
