"""Levels of the likelihood ratio tests, and coverage of the limits and bands under an order."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import crstats as cr
from crstats._types import Floats, Method
from validation.simulations.rate import LEVEL, LEVEL_AT_MOST, Aim, Outcomes, Rate, fewer, tally
from validation.simulations.rates_incidence import crossing, crossing_incidence, draw, true_incidence

_LEVEL = 0.05
_RESAMPLES = 59  # with 1 + resamples a multiple of 20, the level is the same however few they are
_BAND_RESAMPLES = 199
# Bands are widened by half a jump, and limits take Bonferroni's share for each cause.
_COVERAGE = Aim(0.9, "at least", large_sample=True)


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


def _covered(
    generator: np.random.Generator,
    fit: cr.OrderedIncidence,
    truth: Callable[[Floats], Floats],
    design: str,
    when: float,
) -> dict[tuple[str, str, Aim], bool]:
    """``truth`` gives causes × times."""
    bands = fit.bands(n_resamples=_BAND_RESAMPLES, rng=generator)
    time, low, high = bands[["time", "conf_low", "conf_high"]].to_numpy().T.reshape(3, len(fit.order), -1)
    curves, limits, point = truth(time[0]), fit.at(when), truth(np.array([when]))[:, 0]
    # A row holds until the next, so the truth must stay below its upper limit up to that time, unless time is discrete.
    reached = curves if (time % 0.5 == 0).all() else np.column_stack([curves[:, 1:], curves[:, -1]])
    return {
        ("ordered_incidence, 90% bands", design, _COVERAGE): bool((low <= curves).all() and (reached <= high).all()),
        (f"ordered_incidence, 90% limits at time {when:.2g}", design, _COVERAGE): bool(
            ((limits["conf_low"] <= point) & (point <= limits["conf_high"])).all()
        ),
    }


def coverage(replicates: int, shares: Sequence[float], censoring: float, n: int = 200) -> Iterator[Rate]:
    design = f"shares {', '.join(f'{share:.2g}' for share in shares)}, n = {n}{', censored' * (censoring > 0)}"

    def trial(generator: np.random.Generator) -> Outcomes:
        sample = draw_sample(generator, n, shares, censoring)
        fit = cr.ordered_incidence(sample, sample.causes, confidence_level=0.9)
        outcomes = _covered(generator, fit, lambda time: np.outer(shares, -np.expm1(-time)), design, np.log(2))
        if len(set(shares)) == 1:
            outcomes["ordered_incidence, warning of a contradiction", design, Aim(0.01, "at most")] = fit.contradicted
        return outcomes

    return tally(trial, replicates, seed=sum(design.encode()))


def coarse_trial(generator: np.random.Generator) -> Outcomes:
    sample = cr.Sample(draw(generator, 200, step=0.5), time="time", cause="cause")
    fit = cr.ordered_incidence(sample, [1, 2], confidence_level=0.9)
    return _covered(generator, fit, lambda time: np.outer([1, 1.5], true_incidence(time)), "n = 200, coarse times", 1)


def crossing_trial(generator: np.random.Generator) -> Outcomes:
    """The true order is 2 ≤ 1, although late entry leaves far more failures of cause 2 to be seen."""
    design = "crossing hazards, 5% enter early, n = 1,000"
    sample = cr.Sample(crossing(generator, 1000, late=True), time="time", cause="cause", entry="entry")

    def truth(time: Floats) -> Floats:
        return np.array([-np.expm1(-time) - crossing_incidence(time), crossing_incidence(time)])

    fit = cr.ordered_incidence(sample, [2, 1], confidence_level=0.9)
    outcomes = _covered(generator, fit, truth, design, 2)
    false = "is evidence that the cumulative incidence" in cr.ordered_lr_test(sample, [2, 1]).against_order.reading
    outcomes["ordered_lr_test, false claim that the incidence breaks its order", design, LEVEL_AT_MOST] = false
    outcomes["ordered_incidence, warning of a contradiction", design, Aim(0.01, "at most")] = fit.contradicted
    return outcomes


def rates(replicates: int) -> list[Rate]:
    few = fewer(replicates)
    with warnings.catch_warnings():
        # Some samples contradict the order by chance, and censoring brings a caveat on the sub-survival order.
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return [
            *lr_levels(few, 3, 400, 0.5, 3, "incidence", "asymptotic"),
            *lr_levels(few, 2, 400, 0.5, 4, "subsurvival", "asymptotic"),
            *lr_levels(few, 4, 600, 0.0, 3, "hazard", "asymptotic"),
            *lr_levels(few, 2, 40, 0.5, 8, "incidence", "resample"),
            *lr_levels(few, 2, 15, 0.0, 3, "incidence", "exact"),
            *level_inside_the_order(few, np.array([[2, 1, 3, 2], [2, 3, 1, 2]]), 25, "resample"),
            *coverage(few, [0.5, 0.5], 0.5),
            *coverage(few, [0.04, 0.36, 0.6], 0.5, n=400),
            *tally(coarse_trial, few, seed=1),
            *tally(crossing_trial, few, seed=2),
        ]
