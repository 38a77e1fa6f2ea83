"""The table of all variables as the analyses will see them: their types, values and gaps."""

from collections.abc import Mapping

from crwidgets import _html
from crwidgets._columns import ColumnGuide, as_label
from crwidgets._naming import Naming, cut_labels
from crwidgets._settings.values import Column, Label
from crwidgets._study import Study

_MOST_LEVELS_SHOWN = 8
_HEADINGS = ("Variable", "Role or type", "Values (rows)", "Missing")


def overview(study: Study, edited: Column | None) -> str:
    """The column being edited comes first, then those with a role or a change of the user's."""
    naming, variables = study.naming, study.variables
    rows = study.workspace.guide(study.workspace.rows(study.data))  # whose counts outlast a change of labels
    roles = _roles(naming)
    group = None if variables.group not in naming.origins else naming.origins[variables.group][0]
    lines = []
    for column in sorted(
        rows.names, key=lambda each: (each != edited, each not in roles, each != group, each not in naming.described)
    ):
        name, variable = naming.name(column), naming.variable(column)
        kind, values, missing = _described(column, rows, naming, whole=column == edited)
        role = roles.get(column, "group" if name == variables.group else "")
        title = rows.title(column) if name == column else f"{name} ({column})"
        lines.append(_line(title, role or kind, values, missing))
        if variable.cut.points and study.has_sample:
            name = naming.cut_name(column)
            tally = study.columns.tally(name)
            values = _listed(
                {label: tally.get(label, 0) for label in cut_labels(variable.cut)}, naming.reference(name), True
            )
            kind = "group" if name == variables.group else "categories"
            lines.append(_line(name, kind, values, study.columns.n_missing(name)))
    head = "".join(_html.tag("th", heading) for heading in _HEADINGS)
    return _html.block(
        f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody></table>", style="crw-variables"
    )


def _roles(naming: Naming) -> dict[Column | None, str]:
    data, variables = naming.data, naming.variables
    roles: dict[Column | None, str] = dict.fromkeys(data.outcome_columns, "time")
    events = (each.indicator for each in data.indicators if data.layout == "indicators")
    roles |= dict.fromkeys((data.outcome, *events), "outcome")
    others = {data.entry: "entry", data.id: "ID", data.counts: "counts"}
    return roles | others | {variables.weights: "weights", variables.cluster: "clusters"}


def _described(column: Column, rows: ColumnGuide, naming: Naming, *, whole: bool) -> tuple[str, str, int]:
    is_number, missing = naming.is_number(column) and column != naming.data.outcome, rows.n_missing(column)
    if rows.is_date(column) and not naming.is_recoded(column):
        return "dates", "", missing
    if is_number and (rows.levels(column, _MOST_LEVELS_SHOWN) is None or not rows.is_numeric(column)):
        if rows.codes(column) and rows.not_numbers(column):
            return "number", "the codes of its labels", missing
        low, high = rows.extent(column)
        return "number", f"{low:.6g} to {high:.6g}" * (missing < len(rows.table)), missing
    spellings = naming.spellings(column) if naming.is_recoded(column) or rows.levels(column) else {}
    if not spellings:
        return "text", "many different values" * (missing < len(rows.table)), missing
    counts = dict.fromkeys(naming.labels(column), 0)
    for value, count in rows.tally(column).items():
        if (level := spellings.get(value)) is None:
            missing += count
        else:
            counts[naming.label(column, level)] += count
    values = _listed({label: n for label, n in counts.items() if n}, naming.reference(naming.name(column)), whole)
    return "number" if is_number else "categories", values, missing


def _listed(counts: Mapping[Label, int], reference: Label | None, whole: bool) -> str:
    parts = [f"{as_label(label)} ({n:,}{', reference' * (label == reference)})" for label, n in counts.items()]
    hidden = 0 if whole else max(len(parts) - _MOST_LEVELS_SHOWN, 0)
    return "; ".join(parts[: len(parts) - hidden]) + f"; and {hidden} more" * bool(hidden)


def _line(name: Column, kind: str, values: str, missing: int) -> str:
    cells = (name, kind, values, f"{missing:,}" if missing else "")
    return f"<tr>{''.join(_html.tag('td', cell) for cell in cells)}</tr>"
