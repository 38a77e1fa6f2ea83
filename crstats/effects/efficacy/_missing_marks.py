"""Weighting each failure whose mark is known by the inverse of its chance of that (Juraska and Gilbert, 2016)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from crstats._blocks import weighted_products
from crstats._errors import InputError, UndefinedError
from crstats._types import Floats, Mask
from crstats.core._share_basis import orthonormal
from crstats.core._share_design import Covariates, explaining_terms
from crstats.core._sums import quotient
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows
from crstats.data._unknown import Unknown

FEWEST_FOR_TIME = 10  # missing marks, and known ones; fewer are easily separated by time


@dataclass(frozen=True)
class KnownMarks:
    """Each array runs over the failures."""

    known: Mask
    mass: Floats
    chance: Floats
    matrix: Floats  # terms × failures; 0 in an arm that misses no mark

    @property
    def weight(self) -> Floats:
        return quotient(self.known.astype(float), self.chance)

    def derivatives(self, lines: Floats) -> Floats:
        """Of Σ mass × weight × line in each failure's mass, through the fitted chances too."""
        own = lines * self.weight
        if not len(self.matrix):
            return own
        information = weighted_products(self.matrix, self.mass * self.chance * (1 - self.chance))
        slopes = own @ (self.matrix * (self.mass * (1 - self.chance))).T
        return own - slopes @ np.linalg.pinv(information, 1e-13) @ (self.matrix * (self.known - self.chance))


def fit_known_marks(known: Mask, treated: Mask, mass: Floats, terms: Floats) -> KnownMarks:
    """A logistic model in the arm and further ``terms``, in those arms that miss some marks."""
    from crstats.effects.efficacy._logistic import fit_binary

    chance, inside = np.ones(len(known)), np.isin(treated, np.unique(treated[~known]))
    if not inside.any():
        return KnownMarks(known, mass, chance, np.empty((0, len(known))))
    matrix = orthonormal(
        np.vstack([treated, ~treated, terms]) * inside, inside.astype(float)
    )  # terms may repeat the arm
    coefficients, _ = fit_binary(known[inside], matrix[:, inside], mass[inside])
    if np.isnan(coefficients).any():
        raise UndefinedError(
            "The time and the terms of missing_depends_on tell for certain which marks are missing, so no failure with "
            "a mark can stand for those without. Use fewer terms, or merge levels."
        )
    chance[inside] = special.expit(coefficients @ matrix[:, inside])
    return KnownMarks(known, mass, chance, matrix)


def terms_among(cohort: Cohort, failures: Rows, depends_on: Any, argument: str) -> tuple[Covariates, tuple[str, ...]]:
    """The terms of a formula that only these failures need to have, with any caveats."""
    in_order = failures.take(np.argsort(failures.time, kind="stable"))
    try:
        return explaining_terms(replace(cohort, unknown=Unknown((), depends_on, in_order)), failures)
    except InputError as error:
        raise type(error)(error.args[0].replace("unknown_depends_on", argument, 1)) from None
