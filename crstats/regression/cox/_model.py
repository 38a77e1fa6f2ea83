"""Cause-specific Cox models as arrays: the data, and the fit with separate or shared coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import cast

import numpy as np

from crstats._errors import ConvergenceError, UndefinedError, listing
from crstats._types import Floats, Integers, Label, Mask
from crstats.core._leverage import Laws, laws_of_fit
from crstats.core._likelihood import Evaluation, PartialLikelihood, joint_information
from crstats.core._maximum import maximise
from crstats.core._risk_sets import RiskSets
from crstats.core._sandwich import NORMAL, Units
from crstats.data._rows import Rows
from crstats.formula._design import Design
from crstats.regression._separation import levels_without_failures
from crstats.regression._term_tests import Coefficients


@dataclass(frozen=True)
class CoxData:
    """The rows, stratum by stratum and then in time order, with their covariates."""

    rows: Rows
    strata: Integers  # stratum s holds the rows from strata[s] up to strata[s + 1]
    matrix: Floats  # the design matrix less each stratum's offsets
    offsets: Floats  # covariates × strata
    efron: bool
    robust: bool  # whether variances are sandwiches

    @classmethod
    def arrange(
        cls, rows: Rows, codes: Integers, n_strata: int, matrix: Floats, *, efron: bool, robust: bool | None = None
    ) -> "CoxData":
        robust = rows.surveyed if robust is None else robust
        if n_strata == 1:
            return cls(rows, np.array([0, len(rows)]), matrix, np.zeros((len(matrix), 1)), efron, robust)
        order = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes, minlength=n_strata)
        strata = np.concatenate([[0], np.cumsum(sizes)])
        # Each baseline absorbs its stratum's mean, which could otherwise overflow the exponential.
        matrix = matrix.take(order, axis=1)
        offsets = np.add.reduceat(matrix, strata[:-1], axis=1) / sizes
        matrix -= np.repeat(offsets, sizes, axis=1)
        return cls(rows.take(order), strata, matrix, offsets, efron, robust)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.rows)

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
    inverse: Floats  # of the information
    totals: Floats | None  # in a robust fit, parameters × units: each unit's influence
    laws: Laws
    infinite: Integers
    logliks: tuple[float, ...]  # one per separate fit
    notes: tuple[str, ...]

    @cached_property
    def covariance(self) -> Floats:
        return self.inverse if self.totals is None else self.totals @ self.totals.T

    def evaluations(self, parameters: Floats | None = None) -> list[Evaluation]:
        """Each cause's likelihood, by default at the estimates."""
        coefficients = (self.parameters if parameters is None else parameters)[self.layout]
        return [self.data.likelihood(cause).at(own) for cause, own in zip(self.causes, coefficients, strict=True)]

    @property
    def coefficients(self) -> Floats:
        """Causes × coefficients."""
        return self.parameters[self.layout]

    def covariance_root(self, which: Sequence[int]) -> Floats:
        """For these of the fitted causes, causes × coefficients × normals: the errors made by independent normals."""
        used, position = np.unique(self.layout[list(which)], return_inverse=True)
        root = np.linalg.cholesky(self.inverse[np.ix_(used, used)])
        return root[position.reshape(len(which), self.layout.shape[1])]


def fit_model(data: CoxData, design: Design, causes: Sequence[int], labels: Sequence[Label], shared: Mask) -> CoxModel:
    """``labels`` are those of ``causes``. Without shared coefficients each cause is fitted alone."""
    layout = lay_out(len(causes), shared)
    size = int(layout.max(initial=-1)) + 1
    parameters, inverse, infinite = np.zeros(size), np.zeros((size, size)), np.zeros(size, dtype=int)
    logliks: list[float] = []
    notes: list[str] = []
    fitted: list[Evaluation] = []
    together = [list(range(len(causes)))] if shared.any() else [[at] for at in range(len(causes))]
    for members in together if size else []:
        own = np.array(sorted(set(layout[members].ravel().tolist())))
        named = [labels[at] for at in members]
        names = parameter_names(design.names, named, shared) if len(members) > 1 else design.names
        outcome = f"cause{'s' * (len(members) > 1)} {listing(named)}"
        try:
            best = maximise([data.likelihood(causes[at]) for at in members], names, outcome, layout[members] - own[0])
        except (ConvergenceError, UndefinedError) as error:
            remedy = " A rare cause can be merged with another, or left out with causes=." * (len(causes) > 1)
            raise type(error)(f"{error}{remedy}") from None
        parameters[own], infinite[own] = best.coefficients, best.infinite
        inverse[own[:, None], own] = best.covariance
        fitted += best.evaluations() if data.robust else []
        logliks.append(best.loglik)
        notes += best.notes
    for cause, label, own in zip(causes, labels, layout, strict=True):
        if infinite[own].any():
            failed = data.rows.status == cause + 1
            notes += levels_without_failures(design, data.design_matrix(), failed, f"cause {listing([label])}")
    totals, laws = None, cast(Laws, NORMAL)
    if data.robust:
        fitted = fitted or [data.likelihood(cause).at(np.zeros(0)) for cause in causes]
        inverse, totals, laws = sandwich_of(fitted, layout, data.units)
    return CoxModel(
        data, tuple(causes), shared, layout, parameters, inverse, totals, laws, infinite, tuple(logliks), tuple(notes)
    )


def joint_estimates(model: CoxModel) -> Coefficients:
    return Coefficients(model.parameters, model.covariance, model.infinite, model.laws)


def joint_residuals(fitted: Sequence[Evaluation], layout: Integers, units: Units | None = None) -> Floats:
    """The derivative of the score in each row's mass, as parameters × rows, or its totals by unit."""
    residuals = np.zeros((layout.max(initial=-1) + 1, units.size if units else len(fitted[0].risk_sets.rows)))
    for part, own in zip(fitted, layout, strict=True) if layout.size else ():
        residuals[own] += units.totals(part.score_residuals()) if units else part.score_residuals()
    return residuals


def sandwich_of(fitted: Sequence[Evaluation], layout: Integers, units: Units) -> tuple[Floats, Floats, Laws]:
    """The inverse information, each unit's influence on the parameters (Lin and Wei, 1989), and their laws."""
    inverse = np.linalg.inv(joint_information(fitted, layout)).astype(float)
    return inverse, inverse @ joint_residuals(fitted, layout, units), laws_of_fit(fitted, units, layout)


def lay_out(n_causes: int, shared: Mask) -> Integers:
    """Number the parameters cause by cause, a shared one where it first occurs."""
    fresh = count(len(shared))
    layout = [
        [at if is_shared or cause == 0 else next(fresh) for at, is_shared in enumerate(shared.tolist())]
        for cause in range(n_causes)
    ]
    return np.array(layout, dtype=np.intp)


def parameter_names(names: Sequence[str], labels: Sequence[Label], shared: Mask) -> list[str]:
    return [
        f"{name} ({'shared' if is_shared else label})"
        for at, label in enumerate(labels)
        for name, is_shared in zip(names, shared, strict=True)
        if at == 0 or not is_shared
    ]
