"""Levels of the likelihood ratio tests, and coverage of the limits and bands under an order."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import crstats as cr
from crstats._types import Floats, Method
from validation.simulations.rate import LEVEL, LEVEL_AT_MOST, Aim, Rate

_LEVEL = 0.05
_RESAMPLES = 59  # with 1 + resamples a multiple of 20, the level is the same however few they are
_BAND_RESAMPLES = 199


def draw_sample(generator: np.random.Generator, n: int, shares: Sequence[float], censoring: float) -> cr.Sample:
    """Unit exponential failures, whose causes 1, 2, … have the incidences shares × (1 − exp(−t))."""
    time, cause = generator.exponential(size=n), 1 + generator.choice(len(shares), size=n, p=shares)
    limit = generator.exponential(1 / censoring, n) if censoring else np.inf
    table = {"time": np.minimum(time, limit), "cause": np.where(time <= limit, cause, 0)}
    return cr.Sample(table, time="time", cause="cause")


def lr_levels(
    replicates: int, n_causes: int, n: int, censoring: float, bins: int, ordering: str, method: Method
) -> Iterator[Rate]:
    generator = np.random.default_rng([n_causes, n, bins])
    rejections = np.zeros(2, dtype=int)
    for _ in range(replicates):
        sample = draw_sample(generator, n, [1 / n_causes] * n_causes, censoring)
        options: dict[str, Any] = {
            "bins": bins,
            "ordering": ordering,
            "method": method,
            "n_resamples": _RESAMPLES,
            "rng": generator,
        }
        test = cr.ordered_lr_test(sample, sample.causes, **options)
        rejections += [test.for_order.pvalue <= _LEVEL, test.against_order.pvalue <= _LEVEL]
    design = f"{n_causes} equal causes, {bins} bins, n = {n}{', censored' * (censoring > 0)}"
    aim = LEVEL if method == "asymptotic" else LEVEL_AT_MOST
    for side, hits in zip(("for", "against"), rejections.tolist(), strict=True):
        yield Rate(f"ordered_lr_test {side} the order, {ordering}, {method}", design, hits, replicates, aim)


def level_inside_the_order(replicates: int, probabilities: Floats, n: int, method: Method) -> Iterator[Rate]:
    """The test against the order, where only some of its constraints are equalities."""
    generator = np.random.default_rng(n)
    hits = 0
    for _ in range(replicates):
        counts = generator.multinomial(n, probabilities.ravel() / probabilities.sum()).reshape(probabilities.shape)
        test = cr.ordered_lr_test(counts, method=method, n_resamples=_RESAMPLES, rng=generator)
        hits += test.against_order.pvalue <= _LEVEL
    design = f"{len(probabilities)} ordered causes that touch, n = {n}"
    yield Rate(f"ordered_lr_test against the order, incidence, {method}", design, hits, replicates, LEVEL_AT_MOST)


def coverage(replicates: int, shares: Sequence[float], censoring: float, n: int = 200) -> Iterator[Rate]:
    generator = np.random.default_rng([round(100 * share) for share in (*shares, censoring)])
    column = np.array(shares)[:, None]
    whole = at_median = contradicted = 0
    for _ in range(replicates):
        sample = draw_sample(generator, n, shares, censoring)
        fit = cr.ordered_incidence(sample, sample.causes, confidence_level=0.9)
        bands = fit.bands(n_resamples=_BAND_RESAMPLES, rng=generator)
        time, low, high = bands[["time", "conf_low", "conf_high"]].to_numpy().T.reshape(3, len(shares), -1)
        # A row holds until the next, so the truth must stay below its upper limit up to that time.
        truth = column * -np.expm1(-time)
        whole += bool((low <= truth).all() and (truth <= high).all() and (truth[:, 1:] <= high[:, :-1]).all())
        limits = fit.at(np.log(2))
        at_median += bool(((limits["conf_low"] <= column[:, 0] / 2) & (column[:, 0] / 2 <= limits["conf_high"])).all())
        contradicted += fit.contradicted
    design = f"shares {', '.join(f'{share:.2g}' for share in shares)}, n = {n}{', censored' * (censoring > 0)}"
    yield Rate("ordered_incidence, 90% bands", design, whole, replicates, Aim(0.9, "at least", large_sample=True))
    # Bonferroni's share for each cause makes these conservative by construction.
    yield Rate(
        "ordered_incidence, 90% limits at the median",
        design,
        at_median,
        replicates,
        Aim(0.9, "at least", large_sample=True),
    )
    if len(set(shares)) == 1:
        yield Rate(
            "ordered_incidence, warning of a contradiction", design, contradicted, replicates, Aim(0.01, "at most")
        )


def rates(replicates: int) -> list[Rate]:
    with warnings.catch_warnings():
        # Some samples contradict the order by chance, and censoring brings a caveat on the sub-survival order.
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return [
            *lr_levels(replicates, 2, 300, 0.0, 5, "incidence", "asymptotic"),
            *lr_levels(replicates, 3, 400, 0.5, 3, "incidence", "asymptotic"),
            *lr_levels(replicates, 2, 400, 0.5, 4, "subsurvival", "asymptotic"),
            *lr_levels(replicates, 4, 600, 0.0, 3, "hazard", "asymptotic"),
            *lr_levels(replicates, 2, 40, 0.5, 8, "incidence", "resample"),
            *lr_levels(replicates, 3, 24, 0.0, 4, "incidence", "resample"),
            *lr_levels(replicates, 2, 15, 0.0, 3, "incidence", "exact"),
            *level_inside_the_order(replicates, np.array([[2, 1, 3], [2, 1, 3], [2, 3, 1]]), 500, "asymptotic"),
            *level_inside_the_order(replicates, np.array([[2, 1, 3, 2], [2, 3, 1, 2]]), 25, "resample"),
            *coverage(replicates, [0.5, 0.5], 0.0),
            *coverage(replicates, [0.5, 0.5], 0.5),
            *coverage(replicates, [0.25, 0.75], 0.0),
            *coverage(replicates, [0.25, 0.75], 0.5),
            *coverage(replicates, [0.1, 0.3, 0.6], 0.5),
        ]
