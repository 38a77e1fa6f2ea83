"""Each cause's hazard ratio between the arms, and its failures in each, as read from a Cox fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.core._sums import quotient
from crstats.effects.efficacy._conditional import Split
from crstats.regression._term_tests import Coefficients
from crstats.regression.cox._model import CoxModel, joint_estimates

FEWEST_FOR_WALD = 5  # failures of known cause in each arm


@dataclass(frozen=True)
class Strains:
    model: CoxModel  # whose first term is the arm
    order: list[int]  # of the fitted causes, as the user wants them
    treated: Mask  # of the model's rows

    @property
    def causes(self) -> list[int]:
        """Their positions in the sample."""
        return [self.model.causes[at] for at in self.order]

    @cached_property
    def _picks(self) -> Floats:
        values = self.model.data.design_matrix()[0]
        gap = values[self.treated.argmax()] - values[self.treated.argmin()]
        return gap * np.eye(len(self.model.parameters))[self.model.layout[self.order, 0]]

    @cached_property
    def log_ratios(self) -> Coefficients:
        """Finite stand-ins where `infinite` is not 0."""
        return joint_estimates(self.model).through(self._picks)

    @property
    def infinite(self) -> Floats:
        return np.sign(self._picks @ self.model.infinite)

    @property
    def information(self) -> Floats:
        """Of each log ratio. Unlike a sandwich, it is steady enough to weigh by."""
        return 1 / np.diag(self._picks @ self.model.inverse @ self._picks.T)

    @cached_property
    def failures(self) -> Floats:
        """Head counts of known cause, as causes × arms."""
        return self._known(self.model.data.rows.counts)

    @property
    def sparse(self) -> Mask:
        return (self.failures.min(axis=1) < FEWEST_FOR_WALD) | (self.infinite != 0)

    @property
    def plain(self) -> bool:
        """Whether the failures count as they are."""
        return not self.model.data.rows.surveyed and self.model.layout.shape[1] == 1 and bool((self.scales == 1).all())

    @cached_property
    def scales(self) -> Floats:
        """The variance of the mass of failures over its mean, as causes × arms."""
        rows = self.model.data.rows
        mass = np.ones(len(rows)) if rows.mass is None else rows.mass
        squares = mass**2 if rows.heads is None else mass**2 / rows.heads
        known, known_squares, shared = self._known(mass), self._known(squares), self._by_cell(mass)
        # Only a failure of known cause is evidence, and it stands for its part of the others too.
        own = quotient(known_squares * shared, known**2)
        # A few failures say little of what the next would stand for. Their arm says more, and their cause's part in it.
        by_arm = self._by_arm(squares) / self._by_arm(mass)
        if len(rows.pieces):
            by_arm *= (self._by_cell(rows.heads).sum(axis=0) + 1) / (self.failures.sum(axis=0) + 1)
        by_cause = (own * known).sum(axis=1) / (known @ by_arm)
        scales = np.where(self.failures < FEWEST_FOR_WALD, np.maximum(own, np.outer(by_cause, by_arm)), own)
        if rows.cluster is not None:
            scales *= np.array([[self._cluster_effect(cause, mass, squares)] for cause in self.causes])
        return scales

    def split(self, at: int) -> Split:
        """A known cause tells less where the chance of being known is uneven. The sandwich shows by how much."""
        own = self._split(at)
        if not len(self.model.data.rows.pieces):
            return own
        judged = np.flatnonzero(~self.sparse).tolist() if self.sparse[at] else [at]
        ratios = [self.log_ratios.covariance[each, each] / (1 / self._split(each).counts).sum() for each in judged]
        return replace(own, scale=own.scale * max([1.0, *ratios]))

    def _split(self, at: int) -> Split:
        """With the other coefficients at their estimates, whose errors shrink the counts."""
        coefficients = self.model.coefficients[self.order[at]].copy()
        coefficients[0] = 0.0
        fitted = self.model.data.likelihood(self.causes[at]).at(coefficients)
        sets, rows, inflation = fitted.risk_sets, self.model.data.rows, 1.0
        if len(coefficients) > 1:
            inflation = max(fitted.information[0, 0] * np.linalg.pinv(fitted.information)[0, 0], 1.0)
        arms, risk = np.array([~self.treated, self.treated], dtype=float), np.exp(coefficients @ self.model.data.matrix)
        # A failure says nothing while only one arm is at risk.
        least = 0.5 * (1 if rows.weight is None else rows.weight.min())
        both = np.logical_and(*(sets.over_rows(arm) > least for arm in arms))
        control, treated = (np.log(np.maximum(sets.over_rows(risk * arm)[both], 1e-100)) for arm in arms)
        mass = np.bincount(self.treated[sets.failed], sets.failed_counts * both[sets.slot], 2).astype(float)
        return Split(mass, self.scales[at] * inflation, np.clip(treated - control, -30, 30), sets.failures[both])

    def _by_arm(self, values: Floats) -> Floats:
        return np.bincount(self.treated, values, 2).astype(float)

    def _by_cell(self, values: Floats | None, left_out: Integers | None = None) -> Floats:
        """Sums over the failures, as causes × arms."""
        cell = 2 * self.model.data.rows.status.astype(np.intp) + self.treated
        if left_out is not None:
            cell[left_out] = 0
        sums = np.bincount(cell, values, 2 * max(self.causes) + 4).astype(float)
        return sums[2 * np.c_[self.causes] + [2, 3]]

    def _known(self, values: Floats | None) -> Floats:
        return self._by_cell(values, self.model.data.rows.pieces)

    def _cluster_effect(self, cause: int, mass: Floats, squares: Floats) -> float:
        """How far failures bunch in clusters, times how far whole clusters belong to an arm (Scott and Holt, 1982)."""
        rows, units = self.model.data.rows, self.model.data.units
        cell, failed = 2 * units.code.astype(np.intp) + self.treated, rows.status == cause + 1
        sizes, failures = (np.bincount(cell, mass * part, 2 * units.size).reshape(-1, 2).T for part in (1, failed))
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        surplus = failures - shares * failures.sum(axis=1, keepdims=True)
        by_chance = self._by_arm(squares * failed) @ (1 - np.square(shares).sum(axis=1))
        bunching = np.square(surplus.sum(axis=0)).sum() / by_chance if by_chance > 0 else 1.0
        apart = quotient(np.square(shares[1] - shares[0]), sizes.sum(axis=0)).sum() / (1 / sizes.sum(axis=1)).sum()
        law = WaldLaw(float(1 / np.square(shares).sum(axis=1).max()))
        return (1 + max(bunching - 1, 0.0) * apart) * math.pow(law.critical(0.95) / NORMAL.critical(0.95), 2)
