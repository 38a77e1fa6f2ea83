"""The Variables as lines of pandas. Run on a table with a new value, these keep it or fail, and never blank it."""

import math
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.io._labels import label_key, text_key
from crwidgets._columns import ColumnGuide, as_label
from crwidgets._naming import Naming, cut_labels
from crwidgets._script import Expression, Script, Step, attribute, builtin, item, method, pandas_call
from crwidgets._settings.values import Column, Label


def prepare(script: Script, rows: Step, guide: ColumnGuide, naming: Naming) -> Step:
    """The rows under the user's names and labels. `guide` is that of the rows."""
    _check_names(naming)
    columns: dict[Column, Expression] = {}
    for column, variable in naming.described.items():
        values = item(rows, column)
        if naming.is_recoded(column):
            columns[naming.name(column)] = _as_categories(values, column, guide, naming)
        elif variable.kind == "number" and not guide.is_numeric(column):
            values = columns[naming.name(column)] = _as_numbers(values, column, guide, naming)
        if variable.cut.points:
            columns[naming.cut_name(column)] = _cut(values, column, guide, naming)
    names = {column: name for column in naming.described if (name := naming.name(column)) != column}
    if not (names or columns):
        return rows
    copy = method(rows, "rename", columns=names) if names else method(rows, "copy")
    return script.assign("prepared", copy, columns=columns)


def _check_names(naming: Naming) -> None:
    """A column's first name stays taken, since a labelled file's descriptions and codes go by that."""
    if not naming.described:
        return
    owners: dict[str, Any] = {text_key(column): column for column in naming.table.table.columns}
    for column, variable in naming.described.items():
        claims: list[tuple[Column, Any]] = [(naming.cut_name(column), (column, "cut"))] * bool(variable.cut.points)
        for name, owner in [(naming.name(column), column)] * (naming.name(column) != column) + claims:
            if owners.setdefault(text_key(name), owner) != owner:
                raise cr.InputError(f"The name “{name}” is taken by another column. Choose another.")


def _as_categories(values: Expression, column: Column, guide: ColumnGuide, naming: Naming) -> Expression:
    spellings, dtype = naming.spellings(column), guide.table[column].dtype
    if not spellings:
        raise cr.InputError(
            f"“{naming.name(column)}” has too many different values, or none, to be a category. Make it a number in "
            "the Variables tab, where it can be cut into groups."
        )
    _check_labels(column, naming)
    is_declared = isinstance(dtype, pd.CategoricalDtype)
    labels = {value: None if level is None else naming.label(column, level) for value, level in spellings.items()}
    is_plain = all(isinstance(value, str) or as_label(value) == value for value in labels)
    keeps_apart = is_plain and None not in labels.values() and len(set(labels.values())) == len(labels)
    if not (is_declared and keeps_apart):
        labels = {value: label for value, label in labels.items() if value in guide.tally(column)}
    order = [label for label in naming.labels(column) if label in labels.values()]
    changed = {
        (as_label(value) if is_plain else str(value)): label
        for value, label in labels.items()
        if label != (value if is_plain else str(value))
    }
    if keeps_apart:
        categories = dtype.categories if is_declared else pd.Categorical(list(labels)).categories
        values = values if is_declared else method(values, "astype", "category")
        values = method(attribute(values, "cat"), "rename_categories", changed) if changed else values
        if [labels[value] for value in categories] == order:
            return values
    else:
        values = values if isinstance(dtype, np.dtype) else method(values, "astype", builtin(object))
        values = values if is_plain else method(values, "map", builtin(str), na_action="ignore")
        values = method(method(values, "replace", changed) if changed else values, "astype", "category")
    return method(attribute(values, "cat"), "reorder_categories", order)


def _check_labels(column: Column, naming: Naming) -> None:
    levels, codes = naming.levels(column), naming.table.codes(column)
    spelled: dict[str, Label] = {}
    for level in levels:
        label = naming.label(column, level)
        if not label_key(label):
            raise cr.InputError(f"The label of {level} has no visible letter, and would count as missing.")
        if column == naming.data.outcome and spelled.setdefault(label_key(label), label) != label:
            raise cr.InputError(
                f"The labels “{spelled[label_key(label)]}” and “{label}” are too much alike. Spell them the same to "
                "merge them, or choose another."
            )
        if label != level and label in codes and naming.label(column, label) != label:
            raise cr.InputError(
                f"The file gives the label “{label}” to the code {codes[label]}. To give it to another, untick “Show "
                "labels in place of codes” in the Data tab, under “How the file is read”."
            )


def _as_numbers(values: Expression, column: Column, guide: ColumnGuide, naming: Naming) -> Expression:
    if (unread := guide.not_numbers(column)) and not (codes := guide.codes(column)):
        raise cr.InputError(
            f"“{naming.name(column)}” cannot be a number, since it holds “{unread[0]}”. Correct the table or, if that "
            "marks a missing value, list it under “Also missing” in the Data tab."
        )
    if unread:
        numbers = {as_label(label): as_label(code) for label, code in codes.items()}
        if any(isinstance(code, str) for code in numbers.values()):
            raise cr.InputError(f"“{naming.name(column)}” cannot be a number, since even its codes are text.")
        values = method(attribute(method(values, "astype", "category"), "cat"), "rename_categories", numbers)
    return pandas_call("to_numeric", method(values, "astype", builtin(object)))


def _cut(values: Expression, column: Column, guide: ColumnGuide, naming: Naming) -> Expression:
    variable, name = naming.variable(column), naming.name(column)
    labels = list(cut_labels(variable.cut))
    if not (guide.is_numeric(column) or variable.kind == "number"):
        raise cr.InputError(f"“{name}” is not a number, so it cannot be cut into groups.")
    if guide.is_unbounded(column):
        raise cr.InputError(f"“{name}” holds an infinite value, which belongs to no group. Correct the table.")
    if len(set(labels)) < len(labels):
        raise cr.InputError(f"Two groups of “{name}” have the same label. To join them, remove the point between.")
    points = [-math.inf, *sorted(set(variable.cut.points)), math.inf]
    return pandas_call("cut", values, points, right=variable.cut.on_point == "below", labels=labels)
