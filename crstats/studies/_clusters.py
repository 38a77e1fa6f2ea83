"""Dependence within clusters, for any law: the members of a cluster share some of their random numbers."""

import math
from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Integers

# Subjects who share a number share only its cell, so that no times are tied.
_CELLS = 4096


@dataclass(frozen=True)
class Clustering:
    icc: float
    size: int | None  # one of these two is given
    number: int | None
    by_cluster: bool  # whether whole clusters are given to the groups

    def codes(self, arm_sizes: Integers, shares: tuple[float, ...]) -> Integers:
        """Each subject's cluster, for subjects in the order of their groups. Clusters are as even as they can be."""
        if not self.by_cluster:
            n = int(arm_sizes.sum())
            return np.arange(n) % (self.number or math.ceil(n / (self.size or 1)))
        counts = allot(self.number, shares) if self.number else -(-arm_sizes // (self.size or 1))
        firsts = np.cumsum(counts) - counts
        return np.concatenate(
            [first + np.arange(n) % count for first, n, count in zip(firsts, arm_sizes, counts, strict=True)]
        )

    def is_enough(self, arm_sizes: Integers, shares: tuple[float, ...]) -> bool:
        """Whether no cluster is empty, and there are two of them: in each group, if they are given to groups."""
        sizes = arm_sizes if self.by_cluster else arm_sizes.sum()
        if self.number:
            return bool(np.all(sizes >= (allot(self.number, shares) if self.by_cluster else self.number)))
        return bool(np.all(sizes > (self.size or 1)))

    def is_whole(self, arm_sizes: Integers) -> bool:
        """Whether all clusters have the stated size, if one is stated."""
        return not np.any((arm_sizes if self.by_cluster else arm_sizes.sum()) % (self.size or 1))

    def leaders(self, generator: np.random.Generator, codes: Integers, n_replicates: int) -> Integers:
        """Whose numbers each subject takes, replicates × subjects, by Pólya's urn.

        A cluster's next member follows one of the k before it with the chance k/(k + 1/icc − 1). Any two members then
        have the same leader with the chance icc, and the risk of any outcome has a beta law over the clusters.
        """
        order = np.argsort(codes, kind="stable")
        first = np.searchsorted(codes.take(order), codes.take(order))
        before = np.arange(len(codes)) - first
        pick = generator.random((n_replicates, len(codes))) * (before + (1 / self.icc - 1 if self.icc else 1e300))
        leader = first + np.minimum(pick, before).astype(np.intp)
        for _ in range(int(before.max()).bit_length()):
            leader = np.take_along_axis(leader, leader, axis=1)
        return order.take(leader)[:, np.argsort(order)]


def allot(total: int, shares: tuple[float, ...]) -> Integers:
    return np.diff(np.rint(total * np.cumsum(shares)).astype(int), prepend=0)


class SharedNumbers:
    """One group's part of the random numbers that all groups share. It stands in for a generator in `Law.draw`."""

    def __init__(self, generator: np.random.Generator, leaders: Integers, drawn: list[Floats], part: slice) -> None:
        self._generator, self._leaders, self._drawn, self._part, self._used = generator, leaders, drawn, part, 0

    def random(self, size: tuple[int, ...]) -> Floats:
        return np.reshape([self._next() for _ in range(math.prod(size[:-2]))], size)

    def standard_exponential(self, size: tuple[int, ...]) -> Floats:
        return -np.log1p(-np.minimum(self.random(size), np.nextafter(1, 0)))

    def _next(self) -> Floats:
        if self._used == len(self._drawn):
            cells = np.take_along_axis(self._generator.integers(_CELLS, size=self._leaders.shape), self._leaders, 1)
            self._drawn.append((cells + self._generator.random(cells.shape)) / _CELLS)
        self._used += 1
        return self._drawn[self._used - 1][:, self._part]
