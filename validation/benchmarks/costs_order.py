"""What the chi-bar-square weights and large likelihood ratio tests cost."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import crstats as cr
from crstats.nulls._chi_bar_square import integrated_weights
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes
from validation.order_references import null_covariance, weights_by_subsets

_ACCURACY = 1e-4


def costs() -> Iterator[Cost]:
    covariance = null_covariance(cr.datasets.aids_trial().to_numpy(float))
    # The reference is held only to the accuracy promised, which the recursion far exceeds.
    functions = partial(integrated_weights, covariance), partial(weights_by_subsets, covariance, _ACCURACY)
    if np.abs(functions[0]() - functions[1]()).max() > 2 * _ACCURACY:
        raise AssertionError("The two sets of weights differ, so their times cannot be compared.")
    ours, theirs = median_seconds(*functions, repeats=3)
    yield Cost("Chi-bar-square weights, 6 constraints", ours, "subsets with SciPy's cdf", theirs, 1 / 30)

    random = np.random.RandomState(0)
    for design, mean, budget in (("asymptotic", 200, 10), ("sparse, resampled", 3, 20)):
        test = partial(cr.ordered_lr_test, random.poisson(mean, (11, 10)))
        task = f"Likelihood ratio test, 100 constraints, {design}"
        with cr.report_progress(None):
            seconds, megabytes = median_seconds(test, repeats=1)[0], peak_megabytes(test)
        yield Cost(task, seconds, "budget", budget, 1)
        yield Cost(task, megabytes, "budget", 500, 1, "MB")
