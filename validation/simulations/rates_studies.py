"""Coverage of the Monte Carlo intervals of ``power`` and ``sample_size``, where the truth is known.

The sign test counts the failures of cause 2, which are binomial whenever the two hazards are in a fixed ratio.
"""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import crstats as cr
from validation.simulations.rate import COVERAGE, Aim, Outcomes, Rate, fewer, tally

SIGN_TEST = {"causes": (1, 2), "alternative": "less", "method": "asymptotic"}
N = 30
SEARCHES = 800  # each is a dozen studies
# With the chance that a failure is of cause 2. Near a power of 0 or 1, normal intervals would fail.
MODELS = {
    f"hazards 1 and {hazard:g}": (cr.simulate.block_basu(0, 1, hazard), hazard / (1 + hazard)) for hazard in (0.7, 2, 6)
}
# So small an effect needs about 750 subjects, where the power zigzags by less than the search can resolve.
FAINT = cr.simulate.block_basu(0, 1, 1.2), 1.2 / 2.2


def sign_test_power(n: int, share: float) -> float:
    fewest = math.ceil(n / 2 + stats.norm.isf(0.05) * math.sqrt(n) / 2)
    return float(stats.binom.sf(fewest - 1, n, share))


def power_trial(generator: np.random.Generator) -> Outcomes:
    outcomes = {}
    models = {name: model for name, (model, _) in MODELS.items()}
    study = cr.power(cr.rank_test, models, N, options=SIGN_TEST, n_replicates=100, rng=generator, n_jobs=1)
    for row in study.tidy().itertuples():
        truth = sign_test_power(N, MODELS[row.model][1])
        design = f"sign test, {row.model}, n = {N}, power {truth:.1%}"
        # Clopper and Pearson's interval is conservative by construction.
        outcomes["`power`, 95% interval", design, Aim(0.95, "at least")] = row.conf_low <= truth <= row.conf_high
    return outcomes


def smooth_sample_size(share: float) -> float:
    """Where a line through the zigzag of the exact power reaches 80%."""
    sizes = np.arange(650, 851)
    probits = stats.norm.ppf([sign_test_power(n, share) for n in sizes.tolist()])
    slope, intercept = np.polyfit(np.sqrt(sizes), probits, 1)
    return float((stats.norm.ppf(0.8) - intercept) / slope) ** 2


def rates(replicates: int) -> Iterator[Rate]:
    model, share = FAINT
    truth = smooth_sample_size(share)

    def search_trial(generator: np.random.Generator) -> Outcomes:
        plan = cr.sample_size(
            cr.rank_test, model, options=SIGN_TEST, min_n=200, n_replicates=100, rng=generator, n_jobs=1
        )
        design = f"sign test, hazards 1 and 1.2, true size {truth:.0f}, 100 replicates"
        return {("`sample_size`, 95% interval", design, COVERAGE): plan.conf_low <= truth <= plan.conf_high}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)  # a rough search may not rule out max_n
        found = [*tally(power_trial, fewer(replicates), 1), *tally(search_trial, min(replicates, SEARCHES), 2)]
    yield from found
