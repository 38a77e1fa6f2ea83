"""The models of a regression table: fitting them from a sample, or taking them as given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import Error, InputError, listing
from crstats._progress import progress
from crstats._types import Label
from crstats.core._grouped import pick
from crstats.data._cohort import Cohort
from crstats.data._sample import as_sample
from crstats.data._selection import select
from crstats.display._wording import cause_name
from crstats.formula._formula import Formula, Term, read_formula
from crstats.formula._syntax import Node
from crstats.io._labels import Encoded, find_label, label_position, text_key
from crstats.regression._fit import RegressionFit
from crstats.tables._grid import distinct
from crstats.tables._variables import Kinds, holds_numbers

KINDS = {"cause-specific": "Cause-specific", "subdistribution": "Fine–Gray"}  # by the fit's hazard
Fitter = Callable[[Any, str, Label], RegressionFit]  # of a sample, a formula and a cause


@dataclass(frozen=True)
class Model:
    """A column of hazard ratios for one cause. A univariable one has a fit for each variable."""

    name: str
    heads: tuple[str, ...]
    cause: Label
    fits: tuple[RegressionFit, ...]


def fits_of(models: Sequence[Model]) -> list[RegressionFit]:
    return list(dict.fromkeys(fit for model in models for fit in model.fits))


def given_models(fits: Any, cause: Any) -> list[Model]:
    listed = (
        list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, list | tuple) else [fits]
    )
    if not listed or not all(isinstance(fit, RegressionFit) for fit in listed):
        raise InputError(
            "sample must be a crstats.Sample, or a list or dict of the results of cause_specific_cox and fine_gray."
        )
    names = [KINDS[fit._HAZARD] for fit in listed]
    if isinstance(fits, Mapping):
        names = distinct(map(str, fits))
    elif len(set(names)) < len(names):
        names = [f"Model {number}" for number in range(1, len(names) + 1)]
    chosen = []
    for name, fit in zip(names, listed, strict=True):
        if not fit.terms:
            raise InputError(f"The fit {name!r} has no covariates, and so no hazard ratios. Leave it out.")
        found = range(len(fit._causes)) if cause is None else (find_label(fit._causes, each) for each in as_list(cause))
        if not (own := [at for at in dict.fromkeys(found) if at is not None]):
            raise InputError(f"cause= names none of the causes of the fit {name!r}: {listing(fit._causes)}.")
        chosen += [(name, fit._causes[at], fit) for at in own]
    for each in as_list(cause):
        if all(find_label(fit._causes, each) is None for fit in listed):
            raise InputError(f"cause: none of the fits is of {listing([each])}.")
    several = len({label for _, label, _ in chosen}) > 1
    heads = [(name, *[cause_name(label)] * several) for name, label, _ in chosen]
    return [Model(", ".join(head), head, label, (fit,)) for head, (_, label, fit) in zip(heads, chosen, strict=True)]


def read_terms(cohort: Cohort, columns: Any) -> tuple[Formula, list[Label]]:
    """The terms in the order given, and the columns that were listed by name and enter in no other way."""
    available = list(cohort.frame.columns)
    if not isinstance(columns, str | list | tuple | pd.Index | np.ndarray) or not as_list(columns):
        raise InputError('columns must list columns or terms, such as ["sex", "ns(age, df=3)"], or be a formula.')
    terms: dict[frozenset[Any], Term] = {}
    named, warnings, keys = list[Label](), list[str](), set(map(text_key, available))
    for entry in as_list(columns):
        is_column = not isinstance(entry, str) or text_key(entry) in keys
        try:
            formula = read_formula([entry] if is_column else entry, available)
        except InputError as error:
            raise InputError(str(error).replace("formula=", "columns: ", 1)) from None
        named += formula.columns * is_column
        warnings += formula.warnings
        terms |= {frozenset(term): term for term in formula.terms if frozenset(term) not in terms}
    if not terms:
        raise InputError("columns names no covariates. For the incidence alone, call incidence_table.")
    return Formula(tuple(terms.values()), tuple(warnings)), named


def with_categories(
    cohort: Cohort, formula: Formula, named: Sequence[Label], kinds: Kinds, references: Mapping[Label, Any]
) -> tuple[Cohort, list[Label]]:
    """The cohort with its categories declared and each reference first; and the numbers that were taken for codes."""
    computed = {column for factor in formula.factors if factor.node.kind != "column" for column in factor.columns}
    frame, guessed = cohort.frame.copy(deep=False), []
    if unused := [name for name in references if name not in formula.columns]:
        raise InputError(f"reference names {listing(unused)}, which is not in the table. Add it to columns.")
    for name in formula.columns:
        asked, is_number = name in (*references, *kinds.categorical, *kinds.continuous), holds_numbers(frame[name])
        if not asked and not (is_number and name in named and name not in computed):
            continue
        own = replace(kinds, categorical=[*kinds.categorical, *references])
        values, notes = own.values(cohort, name)
        cohort = cohort.with_notes(*notes)
        if not isinstance(values, Encoded):
            if name in references:
                raise InputError(f"{name!r} is in continuous=, so it has no reference level. Choose one or the other.")
            frame[name] = _in_frame_order(cohort, values, np.nan)
            continue
        labels = list(values.labels)
        column = pd.Categorical.from_codes(_in_frame_order(cohort, values.codes, -1), pd.Index(labels, dtype=object))
        if name in references:
            first = labels.pop(label_position(values.labels, references[name], "reference", f"the levels of {name!r}"))
            column = column.reorder_categories(pd.Index([first, *labels], dtype=object))
        frame[name] = column
        guessed += [name] * (not asked and len(labels) > 2)
    return replace(cohort, frame=frame), guessed


def _in_frame_order(cohort: Cohort, values: Any, missing: float) -> Any:
    column = np.full(len(cohort.frame), missing)
    column[cohort.rows.position] = values
    return column


def complete_rows(cohort: Cohort, formula: Formula, strata: Any) -> Cohort:
    return select(cohort, formula.uses, strata=strata, limit=None).cohort


def variables_of(formula: Formula) -> list[Formula]:
    """Terms that share a column cannot be fitted apart, so together they count as one variable."""
    families: list[set[Label]] = []
    for term in formula.terms:
        own = set(Formula((term,)).columns)
        linked = [family for family in families if family & own]
        families = [family for family in families if not family & own] + [own.union(*linked)]
    found = [Formula(tuple(term for term in formula.terms if term[0].columns[0] in family)) for family in families]
    return sorted(found, key=lambda each: formula.terms.index(each.terms[0]))


def is_one_variable(formula: Formula) -> bool:
    """As are a column with its transformations, and one number computed from several columns."""
    return len({frozenset(factor.columns) for factor in formula.factors if factor.columns}) == 1


def fitted_models(
    cohort: Cohort, analyses: Mapping[str, Sequence[Formula]], fitters: Mapping[str, Fitter], cause: Any
) -> list[Model]:
    """``analyses`` holds the formulas of "Univariable", "Multivariable" or both."""
    cohort.require_failures()
    if cause is not None:
        cohort.cause_positions(cause, "cause")  # which has a word on the label of censoring
    causes, sample, models = [cohort.causes[at] for at in pick(cohort.causes, cause, "cause")], as_sample(cohort), []
    with progress("Regression table", len(causes) * len(fitters) * sum(map(len, analyses.values()))) as advance:
        for label, analysis, kind in product(causes, analyses, fitters):
            heads = (*[cause_name(label)] * (len(causes) > 1), analysis, kind)
            name, fits = ", ".join([f"{analysis} {kind.replace('Cause', 'cause')}", *heads[:-2]]), []
            for formula in analyses[analysis]:
                try:
                    fits.append(fitters[kind](sample, _spell(formula), label))
                except Error as error:
                    hint = ' For a table without it, pass model="cox".' * (kind == "Fine–Gray" and len(fitters) > 1)
                    raise type(error)(f"{name} model of {listing(formula.columns)}: {error.args[0]}{hint}") from None
                advance(1)
            models.append(Model(name, heads, label, tuple(fits)))
    return models


def _spell(formula: Formula) -> str:
    """Text that reads back as these terms."""

    def quoted(node: Node) -> Node:
        if node.kind == "column":
            return replace(node, text=f"`{node.text.replace('`', '``')}`")
        keywords = tuple((key, quoted(child)) for key, child in node.keywords)
        return replace(node, operands=tuple(map(quoted, node.operands)), keywords=keywords)

    def factor(node: Node) -> str:
        text = str(quoted(node))
        return text if node.kind in ("column", "call") else f"{{{text}}}" if node.kind == "{" else f"({text})"

    return " + ".join(":".join(factor(each.node) for each in term) for term in formula.terms)
