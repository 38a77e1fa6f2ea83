"""Simulating the p-values of a grid of designs, and summing them up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crstats._arguments import MOST_DRAWN, MOST_HELD
from crstats._errors import InputError, plural, warn
from crstats._progress import progress
from crstats._types import Floats, Label
from crstats.core._limits import binomial_limits
from crstats.studies._batched import check_batched, is_batched
from crstats.studies._model import Model
from crstats.studies._procedures import Procedure
from crstats.studies._replicates import Outcome, Remarks, Task, split_replicates
from crstats.studies._workers import Workers


@dataclass(frozen=True)
class Simulated:
    """The p-values of one test, by term, as designs × replicates."""

    procedure: Procedure
    pvalues: dict[Label, Floats]
    remarks: Remarks


def simulate_pvalues(
    procedures: Sequence[Procedure],
    designs: Sequence[tuple[Model, int]],
    n_replicates: int,
    entropy: list[int],
    workers: Workers,
    label: str,
) -> list[Simulated]:
    most = min(MOST_HELD // (len(procedures) * len(designs)), MOST_DRAWN // sum(n for _, n in designs))
    if n_replicates > most:
        raise InputError(
            f"n_replicates={n_replicates:,} is above the limit of {most:,} for these tests, models and sizes. "
            "Ask for fewer: 10,000 give a power to within one percentage point."
        )
    for procedure in procedures:
        for model, n in designs:
            if is_batched(procedure, model):
                check_batched(procedure, model, n)
    pieces = [
        (row, part)
        for row, design in enumerate(designs)
        for part in split_replicates(procedures, *design, n_replicates)
    ]
    # Every design gets an early turn: a mistake shows at once, and the first second tells how long the rest takes.
    pieces.sort(key=lambda piece: piece[1].start)
    results = [Simulated(procedure, {}, Remarks()) for procedure in procedures]
    found: list[tuple[int, int, list[Outcome]]] = []
    with progress(label, len(designs) * n_replicates) as advance:

        def receive(position: int, outcomes: list[Outcome]) -> None:
            row, part = pieces[position]
            found.append((row, part.start, outcomes))
            advance(len(part))

        workers.run([Task(procedures, *designs[row], part, entropy) for row, part in pieces], receive)

    for row, start, outcomes in sorted(found, key=lambda piece: piece[:2]):
        for result, outcome in zip(results, outcomes, strict=True):
            result.remarks.merge(outcome.remarks)
            for term, pvalues in outcome.pvalues.items():
                if term not in result.pvalues:
                    result.pvalues[term] = np.full((len(designs), n_replicates), np.nan)
                result.pvalues[term][row, start : start + len(pvalues)] = pvalues
    if procedures[0].term is not None and all(list(result.pvalues) == [None] for result in results):
        raise InputError(
            f"term={procedures[0].term!r} picks one of several p-values, but there is only one. Leave it out."
        )
    for result in results:
        if not result.pvalues:
            result.pvalues[result.procedure.term] = np.full((len(designs), n_replicates), np.nan)
    return results


def rejection_table(pvalues: Floats, alpha: float, confidence_level: float) -> pd.DataFrame:
    """One row per row of p-values, with Clopper and Pearson's interval. An undefined test does not reject."""
    trials, hits = pvalues.shape[1], np.count_nonzero(pvalues <= alpha, axis=1)
    share, (low, high) = hits / trials, binomial_limits(hits, trials, confidence_level)
    return pd.DataFrame(
        {
            "estimate": share,
            "std_error": np.sqrt(share * (1 - share) / trials),
            "conf_low": low,
            "conf_high": high,
            "n_rejected": hits,
            "n_undefined": np.count_nonzero(np.isnan(pvalues), axis=1),
            "n_replicates": trials,
        }
    )


def warn_of_remarks(name: str, remarks: Remarks, n_undefined: int, total: int) -> list[str]:
    notes = []
    if n_undefined:
        notes.append(
            f"{name} was undefined in {n_undefined:,} of {plural(total, 'replicate')}, which count as not rejecting "
            f"(see n_undefined). {remarks.examples.get('undefined', 'It gave no p-value.')}"
        )
    if remarks.counts["warned"]:
        notes.append(
            f"{name} gave a warning in {remarks.counts['warned']:,} of {plural(total, 'replicate')}. "
            f"The first was: {remarks.examples['warned']}"
        )
    if remarks.counts["unseeded"]:
        notes.append(
            f"{name} resamples but takes no rng, so its replicates may share their resamples, and the Monte Carlo "
            "error may be understated. Write it as f(sample, rng) and pass rng on."
        )
    return [warn(note) for note in notes]
