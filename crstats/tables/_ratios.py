"""The hazard ratios of a regression table: read from its fits, and laid out as rows and columns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from crstats._types import Label
from crstats.regression._coefficients import coefficient_table
from crstats.regression._effects import Effect
from crstats.regression._fit import RegressionFit
from crstats.tables._grid import Cell, Column, Marks, Row
from crstats.tables._models import Model
from crstats.tables._numbers import NONE, between, pvalue_cell, ratio

Key = tuple[str, str | None]  # a term, and its level or None for the term's own row

_MOST_RATIO_DECIMALS = 6
_TANGLED = (
    "Part of a curve, an interaction or an effect that changes with time, which no single ratio describes. The p-value "
    "is for all terms with this variable together, and any ratios below it compare the stated values."
)


@dataclass(frozen=True)
class Entry:
    """What one model says in one row. Estimates and limits are logarithms."""

    kind: str  # "number", "factor", "level", "reference", "tangled", "comparison" or "interaction"
    n: float = math.nan
    n_event: float = math.nan
    estimate: float = math.nan
    std_error: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    p_value: float = math.nan
    term_p_value: float = math.nan

    @property
    def has_ratio(self) -> bool:
        return self.kind in ("number", "level", "comparison")

    @property
    def ratios(self) -> list[float]:
        with np.errstate(over="ignore"):
            return np.exp([self.estimate, self.conf_low, self.conf_high]).tolist()

    def per(self, step: float) -> "Entry":
        return replace(self, **{name: step * getattr(self, name) for name in _LOGARITHMS})


Entries = dict[Key, Entry]
_LOGARITHMS = ("estimate", "std_error", "conf_low", "conf_high")


def entries_of(model: Model) -> Entries:
    return dict(entry for fit in model.fits for entry in _read_fit(fit, model.cause))


def _read_fit(fit: RegressionFit, cause: Label) -> Iterator[tuple[Key, Entry]]:
    def own(table: Any) -> list[dict[str, Any]]:
        return [row for row in table.to_dict("records") if row["cause"] == cause]

    levels, coefficients = own(fit._levels_table()), {row["term"]: _numbers(row) for row in own(fit.tidy())}
    failures: Any = getattr(fit, "n_event")  # noqa: B009 (each kind of fit has its own)
    everybody = {"n": fit.n, "n_event": failures[cause] if isinstance(failures, dict) else failures}
    for effect in fit._effects.all:
        if not effect.alone:
            yield from _read_tangled(fit, cause, effect, everybody)
            continue
        rows = [row for row in levels if row["term"] == effect.name]
        joint = rows[0]["term_p_value"]
        if not rows[0]["reference"]:
            yield (effect.name, None), Entry("number", **everybody, **coefficients[effect.name], term_p_value=joint)
            continue
        yield (effect.name, None), Entry("factor", **everybody, p_value=joint, term_p_value=joint)
        for row in rows:
            kind, numbers = (
                ("reference", {"estimate": 0.0}) if row["reference"] else ("level", coefficients[row["coefficient"]])
            )
            yield (effect.name, row["level"]), Entry(kind, row["n"], row["n_event"], **numbers, term_p_value=joint)
    for row in levels:
        if row["term"] in _interactions(fit) and not row["term_tangled"]:
            joint = row["term_p_value"]
            yield (row["term"], None), Entry("interaction", p_value=joint, term_p_value=joint)


def _interactions(fit: RegressionFit) -> set[str]:
    """The terms that modify an effect, with others beside them."""
    effects = (effect for effect in fit._effects.all if len(effect.terms) > 1)
    return {term.name for effect in effects for term in effect.terms if len(term.columns) > 1 or term.varying}


def _read_tangled(
    fit: RegressionFit, cause: Label, effect: Effect, everybody: Mapping[str, int]
) -> Iterator[tuple[Key, Entry]]:
    """The fit's own joint test and ratios at stated values, in place of coefficients that mean nothing alone."""
    estimates = fit._estimates[cause]
    joint = estimates.test(effect.positions)[2]
    yield (effect.name, None), Entry("tangled", **everybody, p_value=joint, term_p_value=joint)
    for contrast in effect.contrasts:
        value, error = np.reshape(estimates.combine(contrast.weights), (2, 1))
        table = coefficient_table([""], value, error, fit.confidence_level, laws=[estimates.law(contrast.weights)])
        label = contrast.label.removeprefix(f"for {effect.name} = ")
        yield (effect.name, label), Entry("comparison", **_numbers(table.iloc[0]), term_p_value=joint)


def _numbers(row: Any) -> dict[str, float]:
    return {name: float(row[name]) for name in (*_LOGARITHMS, "p_value")}


def row_keys(entries: Sequence[Entries]) -> list[Key]:
    """All models' rows, each level under its term."""
    levels: dict[str, dict[str | None, None]] = {}
    for term, level in (key for own in entries for key in own):
        levels.setdefault(term, {None: None})[level] = None
    return [(term, level) for term, own in levels.items() for level in own]


def ratio_decimals(entries: Sequence[Entry], least: int) -> int:
    """More than the least only where a ratio per unit would read 1.00 (1.00–1.00)."""
    gaps = (high - low for _, low, high in (each.ratios for each in entries if each.kind == "number") if high > 0.5)
    needed = (math.ceil(-math.log10(gap / 2)) for gap in gaps if 0 < gap < 1)
    return max(least, min(max(needed, default=0), _MOST_RATIO_DECIMALS))


def ratio_text(entry: Entry, decimals: int) -> str:
    if not entry.has_ratio:
        return "Reference" * (entry.kind == "reference")
    if not math.isfinite(entry.estimate):
        return "Not estimable"
    value, low, high = (ratio(max(each, 1e-300), decimals) for each in entry.ratios)
    return f"{value} ({NONE if math.isnan(entry.conf_low) else between(low, high)})"


def ratio_heading(model: Model) -> str:
    fit = model.fits[0]
    return f"{'HR' if fit._HAZARD == 'cause-specific' else 'SHR'} ({100 * fit.confidence_level:g}% CI)"


def lay_out(
    models: Sequence[Model], entries: Sequence[Entries], labels: Mapping[str, str], decimals: int, marks: Marks
) -> tuple[tuple[Column, ...], tuple[Row, ...]]:
    counted, columns, rows = _count_columns(models, entries), [Column("Characteristic")], []
    for at, model in enumerate(models):
        if at in counted:
            columns += [Column(head, counted[at][0]) for head in ("N", "Events")]
        columns += [Column(ratio_heading(model), model.heads), Column("p-value", model.heads)]
    for key in row_keys(entries):
        term, level = key
        digits = ratio_decimals([own[key] for own in entries if key in own], decimals)
        cells = [Cell(labels[term] if level is None else level)]
        for at, own in enumerate(entries):
            if at in counted:
                cells += [Cell(f"{count:,.0f}") for count in counted[at][1].get(key, ())] or [Cell()] * 2
            # The one level of a factor that has a ratio would only repeat the factor's p-value.
            lone = sum(name == term and each.kind == "level" for (name, _), each in own.items()) == 1
            cells += _cells(own[key], digits, marks, lone=lone) if key in own else [Cell()] * 2
        rows.append(Row(tuple(cells), indented=level is not None))
    return tuple(columns), tuple(rows)


def _cells(entry: Entry, decimals: int, marks: Marks, *, lone: bool) -> list[Cell]:
    caveat, text = "", ratio_text(entry, decimals)
    if entry.has_ratio and not math.isfinite(entry.estimate):
        caveat = "The ratio runs to 0 or infinity, as when this level or the reference has no events."
    elif entry.has_ratio and math.isnan(entry.conf_low):
        caveat = "The fit gives no interval: see below."
    first = Cell(text, marks(caveat))
    if entry.kind == "reference" or (entry.kind == "level" and lone):
        return [first, Cell()]
    remarks = [
        _TANGLED * (entry.kind == "tangled"),
        "Test of the interaction." * (entry.kind == "interaction"),
        "There is no test: see below." * (math.isnan(entry.p_value) and not caveat),
    ]
    return [first, Cell(pvalue_cell(entry.p_value), marks(*remarks))]


def _count_columns(models: Sequence[Model], entries: Sequence[Entries]) -> dict[int, tuple[tuple[str, ...], Any]]:
    """By the model before which they stand: the heads over the counts, and the counts. Models that agree share them."""

    def shared(positions: list[int], depth: int) -> dict[int, tuple[tuple[str, ...], Any]]:
        found = [(key, (each.n, each.n_event)) for at in positions for key, each in entries[at].items() if each.n >= 0]
        counts = dict(found)
        if all(counts[key] == pair for key, pair in found):
            return {positions[0]: (models[positions[0]].heads[:depth], counts)}
        parts = groupby(positions, lambda at: models[at].heads[depth : depth + 1] or at)
        return {at: own for _, part in parts for at, own in shared(list(part), depth + 1).items()}

    return shared(list(range(len(models))), 0)
