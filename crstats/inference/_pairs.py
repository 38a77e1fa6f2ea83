"""Two causes' failures as signed steps: what the supremum and rank tests are computed from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Label
from crstats.data._risk_table import RiskTable
from crstats.display._wording import describe_cause

# Steps count up for the second cause, so a high path says that the first is "less".
UPWARD = {"less": 1, "greater": -1, "two-sided": 0}

NO_SURVIVORS = (
    "Everyone at risk failed before later subjects entered, so the survival estimate is 0 and no compared failure "
    "has any weight."
)
PAIR_ASSUMPTIONS = (
    "Subjects are independent, and each fails from one cause at most. The causes may depend on one another.",
    "Censoring and entry are independent of the time and cause of failure.",
)


@dataclass(frozen=True)
class SignedSteps:
    """One sample's times with a compared failure. Under the null hypothesis each failure's sign is a fair coin."""

    step: Floats  # the weight of one failure, from pooled data alone
    failures: Floats  # d₁ + d₂, at least 1
    excess: Floats  # d₂ − d₁

    def are_equal(self) -> bool:
        """Whether all failures weigh the same, but for the rounding in a product-limit estimate."""
        return bool(np.ptp(self.step) <= 1e-10 * abs(self.step[0]))

    def weighty(self) -> "SignedSteps":
        """Without the times that hold no failure or have no weight."""
        used = (self.failures > 0) & (self.step != 0)
        return self if used.all() else SignedSteps(self.step[used], self.failures[used], self.excess[used])


def null_variance(step: Floats, failures: Floats) -> Floats:
    """Σ step² (d₁ + d₂) along the last axis."""
    return np.einsum("...i,...i,...i->...", step, step, failures)


def survival_from(at_risk: Floats, all_failures: Floats) -> Floats:
    """S(t−) along the last axis, starting from 1."""
    survival = np.ones(np.broadcast_shapes(at_risk.shape, all_failures.shape))
    np.cumprod(1 - all_failures[..., :-1] / at_risk[..., :-1], axis=-1, out=survival[..., 1:])
    return survival


def pvalue_per_sample(
    pvalue: Callable[[SignedSteps, tuple[int, ...]], float], step: Floats, failures: Floats, excess: Floats
) -> Floats:
    """Call ``pvalue(steps, index)`` for each sample of a batch. It is NaN where no failure has any weight."""
    step = np.broadcast_to(step, failures.shape)
    pvalues = np.full(failures.shape[:-1], np.nan)
    for index in np.ndindex(pvalues.shape):
        steps = SignedSteps(step[index], failures[index], excess[index]).weighty()
        if len(steps.step):
            pvalues[index] = pvalue(steps, index)
    return pvalues


def count_failures(
    table: RiskTable, causes: Sequence[int], start: float = 0.0, stop: float = np.inf
) -> tuple[int, ...]:
    """How many subjects fail from each cause in [start, stop), whatever their weights."""
    inside = slice(*np.searchsorted(table.time, [start, stop]))
    return tuple(int(table.heads.failures[cause, inside].sum()) for cause in causes)


def describe_pair(causes: tuple[Label, Label]) -> tuple[str, str]:
    return describe_cause(causes[0]), describe_cause(causes[1])
