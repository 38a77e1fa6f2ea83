"""One piece of a study: some replicates of one model and size, through all the tests."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crstats._errors import ConvergenceError, UndefinedError
from crstats._progress import report_progress
from crstats._types import Floats, Label
from crstats.core._caught_warnings import caught_warnings
from crstats.data._sample import Sample
from crstats.studies._batched import batched_pvalues, is_batched, is_vectorised, sort_draws
from crstats.studies._model import Model, block_size
from crstats.studies._procedures import Procedure, PValues

_BLOCKS_PER_VECTORISED_TASK = 8
_MOST_SINGLE_REPLICATES_PER_TASK = 25
_FEWEST_TASKS = 40


@dataclass
class Remarks:
    """How many replicates had each kind of trouble, and the first message of each kind."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, message: str) -> None:
        self.counts[kind] += 1
        self.examples.setdefault(kind, message)

    def merge(self, later: "Remarks") -> None:
        self.counts += later.counts
        self.examples = later.examples | self.examples


@dataclass
class Outcome:
    """What one test gave. A p-value is NaN where the test is undefined."""

    pvalues: dict[Label, Floats]
    remarks: Remarks


@dataclass(frozen=True)
class Task:
    procedures: Sequence[Procedure]
    model: Model
    n: int
    replicates: range
    entropy: list[int]

    def seed(self, replicate: int) -> np.random.SeedSequence:
        """For a replicate's resampling. With three keys, it is none of the streams that draw the data."""
        return np.random.SeedSequence(self.entropy, spawn_key=(self.n, replicate, 0))


def split_replicates(procedures: Sequence[Procedure], model: Model, n: int, n_replicates: int) -> list[range]:
    """Pieces short enough for a lively progress bar and an even load. They do not affect the result."""
    if all(is_vectorised(procedure, model) for procedure in procedures):
        size = _BLOCKS_PER_VECTORISED_TASK * block_size(n)
    else:
        size = max(1, min(_MOST_SINGLE_REPLICATES_PER_TASK, block_size(n), n_replicates // _FEWEST_TASKS))
    return [range(start, min(start + size, n_replicates)) for start in range(0, n_replicates, size)]


def run_task(task: Task) -> list[Outcome]:
    """One outcome per procedure."""
    outcomes = [Outcome(defaultdict(lambda: np.full(len(task.replicates), np.nan)), Remarks()) for _ in task.procedures]
    batched = [is_batched(procedure, task.model) for procedure in task.procedures]
    with caught_warnings() as messages, report_progress(None):
        for replicates, draws in task.model._blocks(task.n, task.replicates, task.entropy):
            offset = replicates.start - task.replicates.start
            left = np.ones((len(task.procedures), len(replicates)), dtype=bool)
            ordered = sort_draws(draws) if any(batched) else None
            for position, procedure in enumerate(task.procedures):
                if ordered is not None and batched[position]:
                    pvalues = batched_pvalues(procedure, task.model, ordered, map(task.seed, replicates))
                    outcomes[position].pvalues[None][offset : offset + len(replicates)] = pvalues
                    left[position] = np.isnan(pvalues)
            for row in np.flatnonzero(left.any(axis=0)).tolist():
                sample = task.model._as_sample(draws, row)
                for position in np.flatnonzero(left[:, row]).tolist():
                    outcome, seed = outcomes[position], task.seed(replicates[row])
                    messages.clear()
                    try:
                        found = _test_once(task.procedures[position], sample, seed, outcome.remarks)
                    except Exception as error:
                        error.add_note(f"In replicate {replicates[row]} of {task.model!r} at n={task.n}.")
                        raise
                    for term, pvalue in found.items():
                        outcome.pvalues[term][offset + row] = pvalue
                    if messages:
                        outcome.remarks.add("warned", messages[0])
    return [Outcome(dict(outcome.pvalues), outcome.remarks) for outcome in outcomes]


def _test_once(procedure: Procedure, sample: Sample, seed: np.random.SeedSequence, remarks: Remarks) -> PValues:
    try:
        result: Any = procedure.apply(sample, seed)
    except (UndefinedError, ConvergenceError) as error:
        remarks.add("undefined", str(error))
        return {}
    parts = result.values() if isinstance(result, dict) else [result]
    if not procedure.takes_rng and any(getattr(part, "n_resamples", None) for part in parts):
        remarks.add("unseeded", "")
    return procedure.pvalues(result)
