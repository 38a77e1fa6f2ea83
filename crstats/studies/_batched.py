"""The supremum and rank tests on many replicates at once, without a Sample for each."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from crstats._arguments import check_interval
from crstats._errors import UndefinedError
from crstats._progress import report_progress
from crstats._types import Floats, Integers, Mask
from crstats.core._caught_warnings import caught_warnings
from crstats.inference._pairs import survival_from
from crstats.inference._rank import rank_test
from crstats.inference._rank_statistic import rank_batch
from crstats.inference._supremum import supremum_test
from crstats.inference._supremum_statistic import supremum_batch
from crstats.studies._laws import Draws
from crstats.studies._model import Model
from crstats.studies._procedures import Procedure

_DEFAULTS = {
    test: {name: parameter.default for name, parameter in inspect.signature(test).parameters.items()}
    for test in (supremum_test, rank_test)
}


@dataclass(frozen=True)
class SortedDraws:
    """The risk tables of some replicates: replicates × subjects, in time order."""

    time: Floats
    status: Integers
    at_risk: Floats
    survival_before: Floats
    tied: Mask  # the replicates in which a failure shares its time, and a subject is thus no column of the table


def is_batched(procedure: Procedure, model: Model) -> bool:
    """Batches know no clusters or kernels, and a weight function may look at all of a sample's times together."""
    if model._clustering is not None or procedure.options.get("near") is not None:
        return False
    if procedure.function is supremum_test:
        return not callable(procedure.options.get("weight"))
    return procedure.function is rank_test


def is_vectorised(procedure: Procedure, model: Model) -> bool:
    """Whether the p-values, too, need no loop over the replicates."""
    return is_batched(procedure, model) and procedure.options.get("method") == "asymptotic"


def check_batched(procedure: Procedure, model: Model, n: int) -> None:
    """Let the test itself check its options, which the array functions take on trust."""
    with caught_warnings(), report_progress(None), suppress(UndefinedError):
        procedure.function(model.sample(n), **procedure.options)


def sort_draws(draws: Draws) -> SortedDraws:
    """Non-negative floats sort as their bits do, so the status rides in the lowest bits and no argsort is needed.

    Times that differ in those bits alone count as tied.
    """
    low_bits = (1 << int(draws.status.max()).bit_length()) - 1
    packed = draws.time.view(np.int64) & ~low_bits
    packed |= draws.status
    packed.sort(axis=1)
    status = packed.astype(np.int16) & low_bits
    packed &= ~low_bits
    time = packed.view(np.float64)
    failed, at_risk = status > 0, np.arange(time.shape[1], 0, -1, dtype=float)
    tied = ((time[:, 1:] == time[:, :-1]) & (failed[:, 1:] | failed[:, :-1])).any(axis=1)
    return SortedDraws(time, status, at_risk, survival_from(at_risk, failed.astype(float)), tied)


def batched_pvalues(
    procedure: Procedure, model: Model, draws: SortedDraws, seeds: Iterable[np.random.SeedSequence]
) -> Floats:
    """One p-value per replicate, or NaN for one that must go through the test itself."""
    options: dict[str, Any] = _DEFAULTS[procedure.function] | procedure.options
    pair = model._template.cause_pair(options["causes"])
    causes = [*pair, *(cause for cause in range(len(model.causes)) if cause not in pair)]
    failures = np.array([draws.status == cause + 1 for cause in causes], dtype=float)
    common = {name: options[name] for name in ("alternative", "standardize", "method")}
    common["n_resamples"] = int(options["n_resamples"])
    batch: Callable[..., tuple[Floats, Floats]]
    if procedure.function is rank_test:
        batch = partial(rank_batch, draws.at_risk, scores=options["scores"], **common)
    else:
        if options["interval"] is not None:
            start, stop = check_interval(options["interval"])
            failures *= (start <= draws.time) & (draws.time < stop)
        batch = partial(supremum_batch, draws.at_risk, ordering=options["ordering"], weight=options["weight"], **common)
    if is_vectorised(procedure, model):
        return np.where(draws.tied, np.nan, batch(failures, draws.survival_before)[1])
    pvalues = np.full(len(draws.tied), np.nan)
    for row, seed in enumerate(seeds):
        if not draws.tied[row]:
            pvalues[row] = batch(failures[:, row], draws.survival_before[row], rng=seed)[1]
    return pvalues
