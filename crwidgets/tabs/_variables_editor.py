"""The controls for one column: its name, type, labels, order, reference level and cut points."""

from dataclasses import replace
from functools import partial
from typing import Any

from crwidgets._form import Changes, Form
from crwidgets._naming import Naming, cut_labels, cut_limits, read_label
from crwidgets._settings.data import Cut
from crwidgets._settings.values import Column, Label, Numbers

_MOST_TO_EDIT = 50
_FIRST = {None: "(the first)"}


def titles(naming: Naming) -> dict[Column, str]:
    """Each column under the user's name, with the table's own in brackets."""
    return {
        column: naming.table.title(column) if (name := naming.name(column)) == column else f"{name} ({column})"
        for column in naming.table.names
    }


def ask_variable(form: Form, naming: Naming, column: Column) -> None:
    variable, table = naming.variable(column), naming.table
    is_outcome = column == naming.data.outcome
    form.text(
        "name",
        "Name",
        empty=str(column),
        value=variable.name,
        store=lambda text: _edit(naming, column, name=text.strip()),
    )
    if column in naming.fixed:
        return
    has_levels = is_outcome or table.levels(column, _MOST_TO_EDIT) is not None
    may_be_number = not is_outcome and (bool(table.codes(column)) or not table.not_numbers(column))
    if (may_be_number and (has_levels or not table.is_numeric(column))) or variable.kind != "auto":
        found = "a number" if table.is_numeric(column) and not (variable.labels or variable.order) else "categories"
        kinds = {"auto": f"As found ({found})", "number": "A number", "category": "Categories"}
        form.choose(
            "kind", "Type", kinds, radio=True, value=variable.kind, store=lambda new: _edit(naming, column, kind=new)
        )
    is_category = not naming.is_number(column)
    looks_coded = variable.kind == "auto" and table.categories(column) is not None
    if has_levels and (is_outcome or is_category or looks_coded):
        ask_labels(form, "editor", naming, column, movable=True)
        becomes = "" if is_category or is_outcome else " With labels, the numbers count as categories."
        form.hint("merging", f"Values with the same label are merged.{becomes}")
        if is_category and not is_outcome:
            ask_reference(form, "editor", "Reference level", naming, column)
    elif variable.labels or variable.order or variable.reference is not None:  # on a table that has changed
        form.button("unlabel", "Remove its labels", lambda: _edit(naming, column, labels=(), order=(), reference=None))
    if variable.cut.points or (not is_outcome and not is_category):
        _ask_cut(form, naming, column)


def ask_labels(form: Form, key: str, naming: Naming, column: Column, *, movable: bool = False) -> None:
    levels, codes = naming.levels(column), naming.table.codes(column)
    texts = {naming.level(column, value): text for value, text in naming.variable(column).labels}

    def relabel(level: Label, text: str) -> Changes:
        labels = texts | {level: text.strip()}
        return _edit(
            naming, column, labels=tuple(each for each in labels.items() if each[1] and read_label(each[1]) != each[0])
        )

    def move_up(at: int) -> Changes:
        return _edit(naming, column, order=(*levels[: at - 1], levels[at], levels[at - 1], *levels[at + 1 :]))

    with form.row(f"{key} labels", "crw-labels"):
        for at, level in enumerate(levels):
            value = f"{codes[level]} = {level}" if level in codes else str(level)
            is_censored = column == naming.data.outcome and level in naming.censored and level != "censored"
            with form.row(f"{key} level {at}", "crw-level"):
                form.text(
                    f"{key} label {at}",
                    value + " (censored)" * is_censored,
                    empty=level if isinstance(level, str) else "label",
                    value=texts.get(level, ""),
                    store=partial(relabel, level),
                )
                if movable and at:
                    form.button(f"{key} up {at}", "↑", partial(move_up, at))


def ask_reference(form: Form, key: str, label: str, naming: Naming, column: Column) -> None:
    levels = {naming.label(column, level): level for level in reversed(naming.levels(column))}
    form.choose(
        f"{key} reference",
        label,
        _FIRST | {each: str(each) for each in naming.labels(column)},
        value=naming.reference(naming.name(column)),
        store=lambda new: _edit(naming, column, reference=levels.get(new)),
    )


def ask_cut_labels(form: Form, key: str, naming: Naming, column: Column) -> None:
    cut = naming.variable(column).cut
    texts = dict.fromkeys(range(len(cut_limits(cut))), "") | dict(enumerate(cut.labels))

    def relabel(at: int, text: str) -> Changes:
        labels = tuple((texts | {at: text.strip()}).values())
        return _edit(naming, column, cut=replace(cut, labels=labels if any(labels) else ()))

    with form.row(f"{key} cut labels", "crw-labels"):
        for at, limits in enumerate(cut_limits(cut)):
            form.text(f"{key} cut label {at}", limits, empty=limits, value=texts[at], store=partial(relabel, at))
    form.choose(
        f"{key} cut reference",
        "Reference group",
        _FIRST | {at: str(label) for at, label in enumerate(cut_labels(cut))},
        value=cut.reference,
        store=lambda new: _edit(naming, column, cut=replace(cut, reference=new)),
    )


def _ask_cut(form: Form, naming: Naming, column: Column) -> None:
    cut = naming.variable(column).cut

    def recut(points: Numbers, on_point: Any) -> Changes:
        """Labels and a reference that were given to other groups would be false of these."""
        new = Cut(tuple(sorted(set(points))), on_point, cut.name) if points else Cut()
        return {} if cut_limits(new) == cut_limits(cut) else _edit(naming, column, cut=new)

    form.numbers(
        "cut",
        "Cut into groups at",
        empty="for example 50, 65",
        value=cut.points,
        store=lambda new: recut(new, cut.on_point),
    )
    if not cut.points:
        form.hint("cut", "The groups become a further variable, and the number stays.")
        return
    sides = {
        "above": cut_limits(replace(cut, on_point="above"))[1],
        "below": cut_limits(replace(cut, on_point="below"))[0],
    }
    form.choose(
        "on point",
        f"Exactly {min(cut.points)} belongs to",
        sides,
        radio=True,
        value=cut.on_point,
        store=partial(recut, cut.points),
    )
    form.text(
        "cut name",
        "Name of the groups",
        empty=f"{naming.name(column)} group",
        value=cut.name,
        store=lambda text: _edit(naming, column, cut=replace(cut, name=text.strip())),
    )
    ask_cut_labels(form, "editor", naming, column)


def _edit(naming: Naming, column: Column, **changes: Any) -> Changes:
    return naming.variables.with_column(column, **changes)
