"""The call that makes a sample of the prepared rows, in each layout."""

from typing import Any

import crstats as cr
from crwidgets._naming import Naming
from crwidgets._problems import Incomplete
from crwidgets._script import Expression, Step, call, express
from crwidgets._settings.values import Column, Label

_FORMULA_IS_GONE = (
    "In this analysis, a formula said what explains the unknown causes. It came with the sample that was passed from "
    "Python, and saved analyses hold no formula. Pass that sample again, or choose the columns in the Variables tab."
)


def sample_call(rows: Step, naming: Naming, formula: str | None) -> Expression:
    """`formula` is what explains the unknown causes of a passed sample."""

    def name(column: Column | None) -> Column | None:
        return None if column is None else naming.name(column)

    data, variables = naming.data, naming.variables
    if data.layout == "table":
        raise Incomplete("A table of counts has no times of single subjects. It can be analysed in the Order tab.")
    roles = {"entry": data.entry, "id": data.id, "counts": data.counts}
    roles |= {"weights": variables.weights, "cluster": variables.cluster}
    options: dict[str, Any] = {role: name(column) for role, column in roles.items()} | _unknown(naming, formula)
    if data.has_dates:
        dates = {"day_first": data.day_first, "date_format": data.date_format}
        options = {"start": name(data.start), "unit": data.unit, **dates, **options}
    elif naming.unit:
        options["unit"] = express(naming.unit)  # written even if it looks like the default, which states no unit

    if data.layout == "indicators":
        if not data.is_complete:
            raise Incomplete("Choose each cause's yes/no column and its time.", "data")
        causes = {each.label: (name(each.time), name(each.indicator)) for each in data.indicators}
        if len(causes) < len(data.indicators):
            raise cr.InputError("Two causes have the same name. Give each its own.")
        options = {"last_seen": name(data.last_seen), "follow_up": data.follow_up, **options}
        return call("Sample.from_indicators", rows, causes, **options)
    if not data.is_complete:
        raise Incomplete("Choose the columns that hold the time and the outcome.", "data")
    outcome = {"cause": name(data.cause), "censored": _one_or_list(naming.outcome_labels(data.censored))}
    if data.layout == "time":
        return call("Sample", rows, time=name(data.time), **outcome, **options)
    dates = {key: options.pop(key) for key in ("start", "unit", "day_first", "date_format")}
    end = {"duration" if data.start is None else "end": name(data.end)}
    return call("Sample.from_dates", rows, **outcome, **dates, **end, **options)


def _one_or_list(labels: list[Label]) -> Label | list[Label] | None:
    return labels[0] if len(labels) == 1 else labels or None


def _unknown(naming: Naming, formula: str | None) -> dict[str, Any]:
    variables = naming.variables
    if not variables.unknown:
        return {}
    labels: Any = naming.outcome_labels(each.outcome for each in variables.unknown)
    if any(each.among for each in variables.unknown):
        labels = {}
        for each in variables.unknown:
            label, among = naming.outcome_label(each.outcome), naming.outcome_labels(each.among) or None
            if labels.setdefault(label, among) != among:
                raise cr.InputError(f"The outcomes labelled “{label}” may be different causes. Label them apart.")
    if not variables.unknown_by_formula:
        return {"unknown": labels, "unknown_depends_on": list(map(naming.name, variables.unknown_depends_on)) or None}
    if formula is None:
        raise Incomplete(_FORMULA_IS_GONE, "variables")
    for column, variable in naming.described.items():
        if (variable.name or variable.labels) and str(column).casefold() in formula.casefold():
            raise cr.InputError(
                f"The formula that explains the unknown causes, {formula}, needs “{column}” under its own name and "
                "values. Choose columns in place of the formula first."
            )
    return {"unknown": labels, "unknown_depends_on": formula}
