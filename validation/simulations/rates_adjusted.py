"""Levels and false sentences of ``adjusted_test``, and coverage of differences and ratios of incidences."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, COVERAGE_AT_LEAST, LEVEL, LEVEL_AT_MOST, Outcomes, Rate, fewer, tally
from validation.simulations.rates_predictions import (
    N_RESAMPLES,
    Cohort,
    covers,
    entering_late,
    on_grid,
    sample_of,
    with_warning,
)

AT = {"z": 0.0}
_EQUAL_AT_ZERO = Cohort((1.0, 1.0), (0.4, -0.2))


def rates(replicates: int) -> Iterator[Rate]:
    for seed, trial in enumerate((_weights, _extensions, _sentences, _contrasts), start=11):
        yield from tally(trial, fewer(replicates), seed)


def _fit(table: pd.DataFrame, **options: Any) -> cr.CoxFit:
    return cr.cause_specific_cox(sample_of(table), "z", **options)


def _test(fit: Any, generator: np.random.Generator, **options: Any) -> Any:
    """Samples count whether they warn or not."""
    return with_warning(partial(cr.adjusted_test, fit, (1, 2), n_resamples=N_RESAMPLES, rng=generator, **options))[0]


def _weights(generator: np.random.Generator) -> Outcomes:
    fit = _fit(_EQUAL_AT_ZERO.draw(generator, 200, end=math.inf, censoring=0.5))
    tests: dict[str, dict[str, Any]] = {
        **{f"{weight}, two-sided": {"weight": weight} for weight in ("flat", "at-risk", "balanced", "incidence")},
        "incidence, incidence ordering": {"weight": "incidence", "alternative": "less"},
        "balanced, hazard ordering": {"alternative": "less", "ordering": "hazard"},
    }
    return {
        (f"adjusted_test: {name}", "n = 200, all times", LEVEL): _test(fit, generator, at=AT, **options).pvalue <= 0.05
        for name, options in tests.items()
    }


def _extensions(generator: np.random.Generator) -> Outcomes:
    alike = Cohort((1.0, 1.0), (0.4, 0.4)).draw(generator, 200, end=math.inf, censoring=0.5)
    centres = _fit(alike.assign(centre=generator.integers(2, size=200)), strata="centre", shared="z")
    rare = Cohort((0.1, 0.1, 1.0), (0.4, -0.2, 0.3)).draw(generator, 200, end=3)
    # The hazards are equal at z = 1.5, far from the centre, where the rule for ties matters most.
    coarse = on_grid(Cohort((0.3, 0.3 * math.exp(1.2)), (0.8, 0.0)).draw(generator, 1000, end=2), 6)
    studies = {
        "n = 200, two levels in two strata, a shared coefficient": (centres, {"z": [-1, 1], "centre": [0, 1]}),
        "n = 200, two rare causes and a common third": (_fit(rare), AT),
        "n = 1,000, times in sixths, z = 1.5": (_fit(coarse), {"z": 1.5}),
        "n = 200, a time-dependent covariate": (cr.cause_specific_cox(_switching(generator, 200), "z"), AT),
    }
    return {
        ("adjusted_test: balanced, two-sided", design, LEVEL): _test(fit, generator, at=at).pvalue <= 0.05
        for design, (fit, at) in studies.items()
    }


def _switching(generator: np.random.Generator, n: int) -> cr.Sample:
    """Both hazards are 1 until a subject is exposed, and 3 and 1 from then on. Censoring has the rate 0.5."""
    before = generator.standard_exponential((4, n)) / np.array([0.5, 1, 1, 1.5])[:, None]
    after = generator.standard_exponential((3, n)) / np.array([0.5, 3, 1])[:, None]
    first = pd.DataFrame({"id": range(n), "entry": 0.0, "time": before.min(axis=0), "cause": before.argmin(axis=0) % 3})
    second = first.assign(entry=first["time"], time=first["time"] + after.min(axis=0), cause=after.argmin(axis=0))
    table = pd.concat([first.assign(z=0), second.assign(z=1)[before.argmin(axis=0) == 3]])
    return cr.Sample(table, time="time", cause="cause", entry="entry", id="id")


def _is_false(test: Any, swap: float) -> bool:
    """Cause 1 has the greater hazard before the swap and the lower one after it, but never the lower incidence."""
    if "is evidence" in test.reading and "cause 1 has a lower cumulative incidence" in test.reading:
        return True
    said = re.search(
        r"cause (\d) has the greater hazard (?:from time ([\d.e-]+\d) )?up to time ([\d.e-]*\d)", test.reading
    )
    if said is None:
        return False
    return float(said[2] or 0) >= swap if said[1] == "1" else float(said[3]) <= swap


def _sentences(generator: np.random.Generator) -> Outcomes:
    """With the swap at log 2, cause 2 all but catches up, which is the hardest case for a claim about incidence."""
    swap = math.log(2)
    table = Cohort((0.8, 0.2), (0.3, 0.3), swap).draw(generator, 1000, end=6)
    late, equal = _fit(entering_late(table, generator)), _EQUAL_AT_ZERO.draw(generator, 2500, end=3)
    one_sided = {"at": AT, "alternative": "less"}
    crossing = {
        ("balanced, one-sided", "late entry"): _test(late, generator, **one_sided),
        ("incidence, one-sided", "late entry"): _test(late, generator, weight="incidence", **one_sided),
        ("balanced, two-sided", "late entry"): _test(late, generator, at=AT),
        ("incidence, one-sided", "no late entry"): _test(_fit(table), generator, weight="incidence", **one_sided),
    }
    boundary = _test(_fit(entering_late(equal, generator)), generator, weight="incidence", **one_sided)
    return {
        (
            f"adjusted_test: {name}, a false sentence",
            f"n = 1,000, crossing hazards, {design}",
            LEVEL_AT_MOST,
        ): _is_false(test, swap)
        for (name, design), test in crossing.items()
    } | {("adjusted_test: incidence, one-sided", "n = 2,500, late entry", LEVEL): boundary.pvalue <= 0.05}


def _contrasts(generator: np.random.Generator) -> Outcomes:
    both = (cr.incidence_difference, cr.incidence_ratio)
    designs = {
        "crossing hazards, a third cause": (Cohort((0.8, 0.2, 0.2), (0.4, -0.2, 0.3), swap=0.7), both),
        "hazard ratio 4, no covariates": (Cohort((1.0, 0.25), (0.0, 0.0)), both),
        "equal hazards, no covariates": (Cohort((0.6, 0.6), (0.0, 0.0)), both[:1]),
    }
    outcomes = {}
    for name, (cohort, functions) in designs.items():
        table = cohort.draw(generator, 400, end=4, censoring=0.3)
        fit, at = (cr.cause_specific_cox(sample_of(table), []), None) if "no cov" in name else (_fit(table), AT)
        for function in functions:
            is_ratio = function is cr.incidence_ratio

            def truth(time: Floats, cohort: Cohort = cohort, is_ratio: bool = is_ratio) -> Floats:
                first, second = cohort.incidence(0.0, time)[:2]
                return first / second if is_ratio else first - second

            contrast, design = function(fit, (1, 2), at=at), f"n = 400, {name}"
            band = covers(contrast.bands(n_resamples=N_RESAMPLES, rng=generator), truth)
            outcomes[f"{function.__name__}: band", design, COVERAGE if is_ratio else COVERAGE_AT_LEAST] = band
            outcomes[f"{function.__name__}: limits", design, COVERAGE] = covers(contrast.at(1), truth)
    return outcomes
