"""Naming the levels of a category that have no failures, the commonest source of infinite estimates."""

import numpy as np

from crstats._errors import listing, warn
from crstats._types import Floats, Mask
from crstats.formula._design import Design


def levels_without_failures(design: Design, matrix: Floats, failed: Mask, outcome: str) -> tuple[str, ...]:
    """Warn for each category with a level in which no row ``failed``, and return the notes."""
    notes = []
    for term, (labels, coefficients) in design.categories.items():
        # A centred indicator is positive in the rows of its level.
        indicators = matrix[coefficients][:, failed] > 0
        seen = np.append(not indicators.any(axis=0).all(), indicators.any(axis=1))
        if not seen.all():
            empty = listing(label for label, has_failures in zip(labels, seen, strict=True) if not has_failures)
            notes.append(
                warn(f"For {outcome}, {term!r} has no failures at level {empty}. Merge it with another level.")
            )
    return tuple(notes)
