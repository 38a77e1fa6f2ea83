"""The design matrix of a regression: centred, scaled and of full rank, with what is needed to code new values."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from crstats._arguments import as_list
from crstats._blocks import weighted_products
from crstats._collinearity import find_dependence
from crstats._errors import InputError, listing, plural, suggestion
from crstats._types import Floats, Label, Mask
from crstats.data._cohort import Cohort
from crstats.data._selection import Selection
from crstats.formula._categories import Category
from crstats.formula._covariates import Asked, Covariate, describe_covariate
from crstats.formula._expressions import Interpreter, can_ignore_missing, learns
from crstats.formula._formula import Factor, Formula, Product, code_terms, columns_of, term_name
from crstats.io._labels import Encoded

Choices: TypeAlias = list[list[tuple[Factor, int | None]]]

_MOST_COEFFICIENTS = 1000


@dataclass(frozen=True)
class Design:
    """How covariates become the rows of a matrix. The raw values are ``matrix * scale + centre``."""

    names: tuple[str, ...]  # one per coefficient
    terms: dict[str, slice]  # the coefficients of each term of the formula
    covariates: tuple[Covariate, ...]
    centre: Floats
    scale: Floats
    formula: Formula
    learnt: dict[str, Any]
    numeric: tuple[int, ...]  # the covariates that were read as levels, although their columns hold numbers
    # For each category that is a term of its own: its labels, the reference first, and its coefficients.
    categories: dict[str, tuple[tuple[Label, ...], slice]]
    coding: list[list[Product]]  # of each term

    def encode(
        self, at: Any, extras: Sequence[Covariate] = (), ignore: Sequence[Label] = (), argument: str = "at"
    ) -> tuple[Floats, Asked]:
        """The coefficients × levels of ``at``, centred and scaled as the design matrix is.

        ``at`` must also give the ``extras``, such as strata, and may give the columns in ``ignore``.
        """
        asked = Asked(at, [*self.covariates, *extras], ignore, argument)
        values = _evaluate(self.formula, asked.columns, self.numeric, self.learnt)[0]
        matrix = np.empty((len(self.names), asked.size))
        columns = _columns(_products(self.formula, self.coding, values), values)
        for row, (_, name, column) in zip(matrix, columns, strict=True):
            if not np.isfinite(column).all():
                level = asked.labels[int(np.isfinite(column).argmin())]
                raise InputError(
                    f"{argument}: the term {name!r} is not a finite number, or a level in use, for {level}. "
                    "Choose another value."
                )
            row[:] = column
        return (matrix - self.centre[:, None]) / self.scale[:, None], asked

    def columns_by_term(self) -> dict[str, list[Label]]:
        return {term_name(term): columns_of(term) for term in self.formula.terms}


def select_terms(design: Design, wanted: Any, argument: str) -> list[str]:
    """Terms by name, ignoring spaces and order in an interaction, or by the one column that they transform."""

    def key(name: object) -> list[str]:
        return sorted("".join(str(name).split()).replace("`", "").casefold().split(":"))

    chosen = []
    for name in as_list(wanted):
        found = (
            [term for term in design.terms if term == str(name)]
            or [term for term in design.terms if key(name) in (key(term), key(f"C({term})"))]
            or [term for term, columns in design.columns_by_term().items() if list(map(key, columns)) == [key(name)]]
        )
        if not found:
            raise InputError(
                f"{argument}: {name!r} is not a term of the model.{suggestion(name, design.terms)} "
                f"The terms are {listing(design.terms, 30) or 'none'}."
            )
        chosen += found
    return [term for term in design.terms if term in chosen]


def coefficients_of(design: Design, terms: list[str]) -> Mask:
    mask = np.zeros(len(design.names), dtype=bool)
    for term in terms:
        mask[design.terms[term]] = True
    return mask


def build_design(parsed: Formula, selection: Selection, given: Cohort) -> tuple[Cohort, Design, Floats]:
    """The selected cohort with any notes, the design, and its matrix: coefficients × rows."""
    cohort, columns = selection.cohort, [selection.covariates[use] for use in parsed.uses]
    covariates = tuple(describe_covariate(cohort, *pair) for pair in zip(parsed.columns, columns, strict=True))
    counts = cohort.rows.counts
    learnt: dict[str, Any] = {}
    numeric = tuple(
        at
        for at, (name, column) in enumerate(zip(parsed.columns, columns, strict=True))
        if isinstance(column, Encoded) and cohort.frame[name].dtype.kind in "iuf"
    )
    values, interpreter = _evaluate(parsed, columns, numeric, learnt, cohort)
    coding, warnings = code_terms(parsed.terms, {key for key, value in values.items() if isinstance(value, Category)})
    products = list(_products(parsed, coding, values))
    size = sum(math.prod(map(len, part)) for _, part in products)
    if size > _MOST_COEFFICIENTS:
        raise InputError(
            f"formula: the model has {size:,} coefficients, and the limit is {_MOST_COEFFICIENTS:,}. "
            "Merge levels, or use fewer interactions."
        )
    matrix, centre, scale = np.empty((size, len(cohort.rows))), np.empty(size), np.empty(size)
    names: list[str] = []
    terms: dict[str, slice] = {}
    for at, (term, name, column) in enumerate(_columns(products, values)):
        centre[at], scale[at] = _standardise(column, matrix[at], name, cohort)
        names.append(name)
        terms[term] = slice(terms[term].start if term in terms else at, at + 1)
    _check_rank(matrix, counts, names)

    cohort = cohort.with_warnings([*parsed.warnings, *interpreter.warnings, *warnings])
    cohort = cohort.with_notes(*interpreter.notes, *_notes_on_dropped_rows(parsed, given, cohort))

    categories = {}
    for factor, *rest in parsed.terms:
        if not rest and isinstance(value := values[factor], Category) and not value.is_condition:
            labels = list(value.column.labels)
            categories[factor.name] = ((labels.pop(value.reference), *labels), terms[factor.name])
    design = Design(tuple(names), terms, covariates, centre, scale, parsed, learnt, numeric, categories, coding)
    return cohort, design, matrix


def _evaluate(
    formula: Formula,
    columns: Sequence[Floats | Encoded],
    numeric: Sequence[int],
    learnt: dict[str, Any],
    cohort: Cohort | None = None,
) -> tuple[dict[Factor, Floats | Category], Interpreter]:
    names = formula.columns
    interpreter = Interpreter(dict(zip(names, columns, strict=False)), {names[at] for at in numeric}, learnt, cohort)
    values = {factor: interpreter.evaluate(factor.node, factor.name) for factor in formula.factors}
    for factor, value in values.items():
        if isinstance(value, Category) and len(value.column.labels) < 2:
            raise InputError(
                f"formula: {factor.name!r} is {listing(value.column.labels)} in every row in use. Leave it out."
            )
    return values, interpreter


def _notes_on_dropped_rows(formula: Formula, given: Cohort, used: Cohort) -> Iterator[str]:
    """R works out each expression before it drops incomplete rows, and here they are dropped first."""
    if len(used.rows) == len(given.rows):
        return
    dropped = np.setdiff1d(given.rows.position, used.rows.position)
    for factor in formula.factors:
        missing = given.frame[factor.columns].iloc[dropped].isna().to_numpy().any(axis=1)
        if (learns(factor.node) and not missing.all()) or (can_ignore_missing(factor.node) and missing.any()):
            yield (
                f"Incomplete rows were dropped before {factor.name!r} was worked out. R drops them afterwards, and "
                "may then find other knots, centres, breaks or rows. To compare with R, give it the complete rows."
            )


def _products(
    formula: Formula, coding: list[list[Product]], values: dict[Factor, Floats | Category]
) -> Iterator[tuple[str, Choices]]:
    """Each term's name with, for each of its factors, the levels or basis functions to multiply out."""

    def choices(factor: Factor, reduced: bool) -> list[tuple[Factor, int | None]]:
        value = values[factor]
        if isinstance(value, Category):
            if reduced and value.is_condition:
                return [(factor, None)]
            return [(factor, at) for at in range(len(value.column.labels)) if not (reduced and at == value.reference)]
        return [(factor, None)] if value.ndim == 1 else [(factor, at) for at in range(len(value))]

    for term, products in zip(formula.terms, coding, strict=True):
        for product in products:
            yield term_name(term), list(itertools.starmap(choices, product.items()))


def _columns(
    products: Iterable[tuple[str, Choices]], values: dict[Factor, Floats | Category]
) -> Iterator[tuple[str, str, Floats]]:
    """The term, name and raw values of each coefficient. The first factor varies fastest, as in R."""

    def piece(factor: Factor, at: int | None) -> tuple[str, Any]:
        value = values[factor]
        if isinstance(value, Category):
            codes = value.column.codes
            holds = codes == (1 if at is None else at)
            name = factor.name if at is None else f"{factor.name}[{value.column.labels[at]}]"
            return name, np.where(codes < 0, np.nan, holds) if codes.min() < 0 else holds
        return (factor.name, value) if at is None else (f"{factor.name}[{at + 1}]", value[at])

    for term, product in products:
        for picks in itertools.product(*product[::-1]):
            name, column = piece(*picks[-1])
            for pick in picks[-2::-1]:
                further, other = piece(*pick)
                with np.errstate(all="ignore"):
                    name, column = f"{name}:{further}", column * other
            yield term, name, column.astype(float, copy=False)


def _standardise(column: Floats, out: Floats, name: str, cohort: Cohort) -> tuple[float, float]:
    low, high = float(column.min()), float(column.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        rows = cohort.frame.index[np.sort(cohort.rows.position[~np.isfinite(column)])]
        raise InputError(
            f"formula: the term {name!r} is not a finite number in {plural(len(rows), 'row')} "
            f"(index {listing(rows, 5)}). Look for the logarithm or root of a value that is 0 or negative."
        )
    if high - low <= 4 * math.ulp(high):
        raise InputError(
            f"formula: the term {name!r} is {low:g} in every row in use, so it has no effect to estimate. "
            "Leave it out, or merge levels."
        )
    counts, total = cohort.rows.counts, cohort.rows.total()
    centre = column.sum() / total if counts is None else column @ (counts / total)
    np.subtract(column, centre, out=out)
    # Squares of very large or very small values would leave the range of floats.
    unit = 1.0 if 1e-100 < high - low < 1e100 else high - low
    if unit != 1:
        out /= unit
    spread = math.sqrt(out @ (out if counts is None else out * counts) / total)
    out *= 1 / spread
    return float(centre), float(spread * unit)


def _check_rank(matrix: Floats, counts: Floats | None, names: Sequence[str]) -> None:
    found = find_dependence(weighted_products(matrix, counts))
    if found is not None:
        column, partners = found
        raise InputError(
            f"formula: the term {names[column]!r} is collinear with {listing(names[at] for at in partners)}, so "
            "their effects cannot be told apart. Leave one out or merge levels. In a power or an interaction of a "
            "covariate far from 0, use center(x)."
        )
