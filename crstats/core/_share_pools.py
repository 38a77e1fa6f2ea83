"""Which failures tell how to share which. Those that may have had the same causes form a pool with their likes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._types import Integers, Label, Mask
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.display._wording import describe_cause


@dataclass(frozen=True)
class Pool:
    """Some failures of unknown cause, with all others that are sure to be from a cause that these may have had."""

    possible: frozenset[int]  # the positions of those causes
    labels: tuple[Label, ...]  # of the failures to share; empty unless the sample limits some label's causes
    failed: Integers  # among the cohort's rows
    rows: Rows  # those to share have the status after the last cause, and those of a narrower pool the next
    n_causes: int  # of the sample

    @cached_property
    def known(self) -> Mask:
        return self.rows.status != self.n_causes + 1

    @cached_property
    def unknown(self) -> Integers:
        return np.flatnonzero(~self.known)

    @cached_property
    def n_unknown(self) -> int:
        return self.rows.total(~self.known)

    @cached_property
    def tally(self) -> Integers:
        """The known failures from each of the sample's causes."""
        return self.rows.failures(self.n_causes)

    @property
    def causes(self) -> Integers:
        return np.flatnonzero(self.tally)

    def describe(self, count: float) -> str:
        """Such as "12 failures of unknown cause ('unsequenced')"."""
        return f"{plural(count, 'failure')} of unknown cause" + f" ({listing(self.labels)})" * bool(self.labels)


def pools_of(cohort: Cohort, failed: Integers, failures: Rows) -> list[Pool]:
    """Of the cohort's rows ``failed``. A pool comes after those that lie within it."""
    assert cohort.unknown is not None
    unknown, n_causes = cohort.unknown, len(cohort.causes)
    if unknown.kind is None:
        return [Pool(frozenset(range(n_causes)), (), failed, failures, n_causes)]
    possible, present = unknown.possible(cohort.causes), unknown.present(failures, n_causes)
    for one, other in combinations(present, 2):
        both = possible[one] & possible[other]
        if both and both not in (possible[one], possible[other]):
            raise InputError(
                f"unknown: {listing([unknown.labels[one]])} and {listing([unknown.labels[other]])} may both be "
                f"{listing(cohort.causes[at] for at in sorted(both))}, but each also has a cause that the other lacks. "
                "The failures can be shared only if two lists have no cause in common, or one holds all of the other. "
                "Widen one of them, or use event_free_survival, which needs no causes."
            )
    # One code for what is known of each failure: its cause, or after the causes its label.
    code = np.where(failures.status > n_causes, n_causes + unknown.kind.take(failures.position), failures.status - 1)
    allowed, pools = [*(frozenset([at]) for at in range(n_causes)), *possible], []
    for own in sorted({possible[at] for at in present}, key=lambda each: (len(each), min(each))):
        recode = [at + 1 if at < n_causes else n_causes + 1 + (each < own) for at, each in enumerate(allowed)]
        status = (np.array(recode) * [each <= own for each in allowed]).astype(failures.status.dtype).take(code)
        inside, labels = status > 0, tuple(unknown.labels[at] for at in present if possible[at] == own)
        pools.append(Pool(own, labels, failed[inside], replace(failures, status=status).take(inside), n_causes))
    return pools


def check_known(cohort: Cohort, pool: Pool, where: str) -> list[str]:
    """The caveats of causes without a known failure. ``where`` is such as " in the interval"."""
    shared, limited = pool.describe(pool.n_unknown), len(pool.possible) < pool.n_causes
    absent = listing(cohort.causes[at] for at in sorted(pool.possible) if not pool.tally[at])
    if len(pool.causes) < 2:
        seen = [describe_cause(cohort.causes[at]) for at in pool.causes]
        problem = f"Every known cause{where} is {seen[0]}" if seen else f"No failure{where} has a known cause"
        raise UndefinedError(
            f"{f'No failure{where} is known to be from {absent}' if limited else problem}, so nothing tells how to "
            f"share the {shared}. That needs known failures from two {'of their ' * limited}causes or more. Check "
            "unknown=, or use event_free_survival, which needs no causes."
        )
    if not absent:
        return []
    message = (
        f"No failure{where} is known to be from {absent}, which therefore gets no share of the {shared}. Limits and "
        "p-values miss that some might be."
    )
    return [warn(message)]
