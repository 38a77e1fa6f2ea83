"""Cause-specific Cox models as arrays: the data, and the fit with separate or shared coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crstats._errors import ConvergenceError, UndefinedError, listing
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._likelihood import PartialLikelihood
from crstats.core._maximum import maximise
from crstats.core._risk_sets import RiskSets
from crstats.data._rows import Rows
from crstats.formula._design import Design
from crstats.regression._separation import levels_without_failures


@dataclass(frozen=True)
class CoxData:
    """The rows, stratum by stratum and then in time order, with their covariates."""

    rows: Rows
    strata: Integers  # stratum s holds the rows from strata[s] up to strata[s + 1]
    matrix: Floats  # the design matrix less each stratum's offsets
    offsets: Floats  # covariates × strata
    efron: bool

    @classmethod
    def arrange(cls, rows: Rows, codes: Integers, n_strata: int, matrix: Floats, *, efron: bool) -> "CoxData":
        if n_strata == 1:
            return cls(rows, np.array([0, len(rows)]), matrix, np.zeros((len(matrix), 1)), efron)
        order = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes, minlength=n_strata)
        strata = np.concatenate([[0], np.cumsum(sizes)])
        # Each baseline absorbs its stratum's mean, which could otherwise overflow the exponential.
        matrix = matrix.take(order, axis=1)
        offsets = np.add.reduceat(matrix, strata[:-1], axis=1) / sizes
        matrix -= np.repeat(offsets, sizes, axis=1)
        return cls(rows.take(order), strata, matrix, offsets, efron)

    def likelihood(self, cause: int) -> PartialLikelihood:
        sets = RiskSets(self.rows, self.rows.status == cause + 1, self.strata)
        return PartialLikelihood(sets, self.matrix, efron=self.efron)

    def design_matrix(self) -> Floats:
        return self.matrix + np.repeat(self.offsets, np.diff(self.strata), axis=1)


@dataclass(frozen=True)
class CoxModel:
    """A fit on the scale of the design matrix."""

    data: CoxData
    causes: tuple[int, ...]  # positions among the sample's causes
    shared: Mask  # per coefficient
    layout: Integers
    parameters: Floats
    covariance: Floats
    infinite: Integers
    logliks: tuple[float, ...]  # one per separate fit
    notes: tuple[str, ...]

    @property
    def coefficients(self) -> Floats:
        """Causes × coefficients."""
        return self.parameters[self.layout]

    def covariance_root(self, which: Sequence[int]) -> Floats:
        """For these of the fitted causes, causes × coefficients × normals: the errors made by independent normals."""
        used, position = np.unique(self.layout[list(which)], return_inverse=True)
        root = np.linalg.cholesky(self.covariance[np.ix_(used, used)])
        return root[position.reshape(len(which), self.layout.shape[1])]


def fit_model(data: CoxData, design: Design, causes: Sequence[int], labels: Sequence[Label], shared: Mask) -> CoxModel:
    """``labels`` are those of ``causes``. Without shared coefficients each cause is fitted alone."""
    layout = lay_out(len(causes), shared)
    size = int(layout.max(initial=-1)) + 1
    parameters, covariance, infinite = np.zeros(size), np.zeros((size, size)), np.zeros(size, dtype=int)
    logliks: list[float] = []
    notes: list[str] = []
    together = [list(range(len(causes)))] if shared.any() else [[at] for at in range(len(causes))]
    for members in together if size else []:
        own = np.unique(layout[members])
        named = [labels[at] for at in members]
        names = parameter_names(design.names, named, shared) if len(members) > 1 else design.names
        outcome = f"cause{'s' * (len(members) > 1)} {listing(named)}"
        try:
            best = maximise([data.likelihood(causes[at]) for at in members], names, outcome, layout[members] - own[0])
        except (ConvergenceError, UndefinedError) as error:
            remedy = " A rare cause can be merged with another, or left out with causes=." * (len(causes) > 1)
            raise type(error)(f"{error}{remedy}") from None
        parameters[own], infinite[own] = best.coefficients, best.infinite
        covariance[own[:, None], own] = best.covariance
        logliks.append(best.loglik)
        notes += best.notes
    for cause, label, own in zip(causes, labels, layout, strict=True):
        if infinite[own].any():
            failed = data.rows.status == cause + 1
            notes += levels_without_failures(design, data.design_matrix(), failed, f"cause {listing([label])}")
    return CoxModel(data, tuple(causes), shared, layout, parameters, covariance, infinite, tuple(logliks), tuple(notes))


def lay_out(n_causes: int, shared: Mask) -> Integers:
    """Number the parameters cause by cause, a shared one where it first occurs."""
    layout = np.tile(np.arange(len(shared)), (n_causes, 1))
    n_own = int(np.count_nonzero(~shared))
    layout[1:, ~shared] = len(shared) + np.arange((n_causes - 1) * n_own).reshape(n_causes - 1, n_own)
    return layout


def parameter_names(names: Sequence[str], labels: Sequence[Label], shared: Mask) -> list[str]:
    return [
        f"{name} ({'shared' if is_shared else label})"
        for at, label in enumerate(labels)
        for name, is_shared in zip(names, shared, strict=True)
        if at == 0 or not is_shared
    ]
