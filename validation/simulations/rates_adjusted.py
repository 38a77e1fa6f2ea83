"""Levels of ``adjusted_test``, and coverage of the limits and bands of differences and ratios of incidences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats._types import Floats
from validation.simulations.rate import COVERAGE, LEVEL, LEVEL_AT_MOST, Outcomes, Rate, tally
from validation.simulations.rates_cox import (
    AT,
    N_RESAMPLES,
    covers,
    draw_table,
    sample_of,
    true_incidence,
)

_STATISTICS = {
    "two-sided": {},
    "incidence ordering": {"alternative": "less"},
    "hazard ordering": {"alternative": "less", "ordering": "hazard"},
}


def rates(replicates: int) -> Iterator[Rate]:
    yield from tally(_weights, replicates, 11)
    yield from tally(_extensions, replicates, 12)
    yield from tally(lambda generator: _contrasts(generator, 1.0), replicates, 13)
    yield from tally(lambda generator: _contrasts(generator, 4.0), replicates, 14)


def _rejects(fit: Any, generator: np.random.Generator, **options: Any) -> bool:
    return cr.adjusted_test(fit, (1, 2), n_resamples=N_RESAMPLES, rng=generator, **options).pvalue <= 0.05


def _weights(generator: np.random.Generator) -> Outcomes:
    """The hazards are equal at AT and nowhere else. About 15% of the subjects remain when the interval ends."""
    fit = cr.cause_specific_cox(sample_of(draw_table(generator, 200)), "z1 + z2")
    outcomes = {}
    for weight in ("flat", "at-risk", "balanced", "incidence"):
        for name, options in _STATISTICS.items():
            rejects = _rejects(fit, generator, at=AT, weight=weight, interval=(0, 0.75), **options)
            outcomes[f"adjusted_test: {weight}, {name}", "n = 200, up to time 0.75", LEVEL] = rejects
        # In the last few failures, the multipliers' normal tails make the flat weight conservative.
        aim = LEVEL_AT_MOST if weight == "flat" else LEVEL
        rejects = _rejects(fit, generator, at=AT, weight=weight)
        outcomes[f"adjusted_test: {weight}, two-sided", "n = 200, all times", aim] = rejects
    return outcomes


def _extensions(generator: np.random.Generator) -> Outcomes:
    table = draw_table(generator, 200, slopes=(1.0, 1.0))
    sample = sample_of(table.assign(centre=generator.integers(2, size=len(table))))
    tied = sample_of(table.assign(time=np.ceil(10 * table["time"])))
    levels = {"z1": [0.25, 0.5, 0.75], "z2": 0.5}
    studies = {
        "three levels at once": (cr.cause_specific_cox(sample, "z1 + z2"), levels),
        "two strata at once": (cr.cause_specific_cox(sample, "z1 + z2", strata="centre"), AT | {"centre": [0, 1]}),
        "a shared coefficient": (cr.cause_specific_cox(sample, "z1 + z2", shared="z1"), {"z1": 0.2, "z2": 0.7}),
        "heavy ties": (cr.cause_specific_cox(tied, "z1 + z2"), AT),
        "a time-dependent covariate": (cr.cause_specific_cox(_switching(generator, 200), "exposed"), {"exposed": 0}),
        "no covariates": (sample, None),
    }
    return {
        ("adjusted_test: balanced, two-sided", f"n = 200, {design}", LEVEL): _rejects(fit, generator, at=at)
        for design, (fit, at) in studies.items()
    }


def _switching(generator: np.random.Generator, n: int) -> cr.Sample:
    """Both hazards are 1 until a subject is exposed, and 3 and 1 from then on. Censoring has the rate 0.5."""
    before = generator.standard_exponential((4, n)) / np.array([0.5, 1, 1, 1.5])[:, None]
    after = generator.standard_exponential((3, n)) / np.array([0.5, 3, 1])[:, None]
    first = pd.DataFrame({"id": range(n), "entry": 0.0, "time": before.min(axis=0), "cause": before.argmin(axis=0) % 3})
    second = first.assign(entry=first["time"], time=first["time"] + after.min(axis=0), cause=after.argmin(axis=0))
    table = pd.concat([first.assign(exposed=0), second.assign(exposed=1)[before.argmin(axis=0) == 3]])
    return cr.Sample(table, time="time", cause="cause", entry="entry", id="id")


def _contrasts(generator: np.random.Generator, ratio: float) -> Outcomes:
    fit = cr.cause_specific_cox(sample_of(draw_table(generator, 400, ratio=ratio)), "z1 + z2")
    latent = generator.standard_exponential((3, 400)) / np.array([(ratio + 1) / 4, ratio, 1])[:, None]
    plain = cr.cause_specific_cox(
        sample_of(pd.DataFrame({"time": latent.min(axis=0), "cause": latent.argmin(axis=0)})), []
    )

    def difference(time: Floats) -> Floats:
        return np.subtract(*true_incidence(time, ratio))

    outcomes = {}
    for function, truth in ((cr.incidence_difference, difference), (cr.incidence_ratio, lambda time: ratio + 0 * time)):
        for covariates, source, at in (("two covariates", fit, AT), ("no covariates", plain, None)):
            contrast = function(source, (1, 2), at=at)
            design = f"n = 400, hazard ratio {ratio:g}, {covariates}"
            bands = contrast.bands(n_resamples=N_RESAMPLES, rng=generator)
            outcomes[f"{function.__name__}: band", design, COVERAGE] = covers(bands, truth)
            outcomes[f"{function.__name__}: limits", design, COVERAGE] = covers(contrast.at(1 / (ratio + 1)), truth)
    return outcomes
