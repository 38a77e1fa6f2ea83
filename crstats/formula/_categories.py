"""Categories in a formula: R's factor, relevel, C, cut, interaction and ifelse.

Messages go on from "formula: in '…',". Unused levels stay until the end, since R counts them in positions.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from crstats._arguments import check_count
from crstats._errors import InputError, listing, suggestion
from crstats._types import Floats, Label
from crstats.io._coded import codes_of, with_codes
from crstats.io._labels import Encoded, find_label, plain_label, text_key
from crstats.io._limits import MAX_LEVELS


@dataclass(frozen=True)
class Category:
    """Text, truth values or a factor. The code −1 is for a value that is not defined."""

    column: Encoded
    positions: tuple[int, ...] | None = None  # of a factor only: what R's as.numeric gives for each label
    reference: int = 0
    is_condition: bool = False  # its one contrast is named without a level


@dataclass(frozen=True)
class Treatment:
    """R's ``contr.treatment(n, base)``, or the reference level by its label."""

    n: Any = None
    base: Any = None
    reference: Any = None


class Context(Protocol):
    def learn(self, find: Callable[[], Any]) -> Any:
        """What ``find`` gave for the data of the fit."""

    def remark(self, text: str, *, warns: bool = True) -> None: ...


def as_numbers(value: Any) -> Any:
    if isinstance(value, Category):
        if not has_numbers(value):
            raise InputError(
                f"the term needs numbers, but finds {listing(value.column.labels, 5)}. Compare with a level, as in "
                "x == 'a' or x %in% c('a', 'b'), or number the levels with as.numeric(factor(x))."
            )
        return np.array([*value.column.labels, np.nan], dtype=float).take(value.column.codes)
    if isinstance(value, str) or value is None:
        raise InputError(f"the term needs numbers, but finds {value!r}. A column's name takes `backticks`, not quotes.")
    return np.asarray(value, dtype=float)


def has_numbers(value: Any) -> bool:
    return all(isinstance(label, Real) for label in _labels(value))


def as_condition(truth: Any) -> Category | bool:
    """From numbers: 0 is false, and NaN is not defined."""
    if np.ndim(truth) == 0:
        return bool(truth)
    return Category(Encoded(np.where(np.isnan(truth), -1, truth != 0).astype(np.int8), (False, True)))


def is_logical(value: Any) -> bool:
    return not isinstance(value, np.ndarray) and all(isinstance(label, bool) for label in _labels(value))


def level_of(column: Encoded, label: Any) -> int:
    position = _find(column.labels, label)
    if position is None:
        raise InputError(
            f"{label!r} is not a level in use.{suggestion(label, column.labels)} "
            f"The levels are {listing(column.labels)}."
        )
    return position


def codes_in(column: Encoded, other: Any) -> Any:
    """The code that a level, or each value of another category, has in this column."""
    if not isinstance(other, Category):
        return level_of(column, other)
    places = [_find(column.labels, label) for label in other.column.labels]
    return np.array([*(-1 if at is None else at for at in places), np.nan]).take(other.column.codes)


def without_unused(context: Context, x: Category) -> Category:
    labels, codes = x.column.labels, x.column.codes
    used = context.learn(lambda: np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(labels))).tolist())
    if len(used) == len(labels):
        return x
    kept = _recoded(x, [labels[at] for at in used], {old: new for new, old in enumerate(used)})
    return replace(kept, reference=used.index(x.reference) if x.reference in used else 0)


def factor(
    context: Context,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    *,
    ordered: bool = False,
    reference: Any = None,
    contrasts: Any = None,
) -> Category:
    if ordered:
        raise InputError("R would use polynomial contrasts. Leave out ordered=, which gives the same fit.")
    if levels is not None and not isinstance(levels, tuple):
        levels, contrasts = None, levels
    found = without_unused(context, x) if isinstance(x, Category) else _from_numbers(context, x)
    found = _factor(found.column)
    if levels is not None:
        places = [_find(found.column.labels, level) for level in levels]
        order = {old: new for new, old in enumerate(places) if old is not None}
        if left_out := [label for at, label in enumerate(found.column.labels) if at not in order]:
            raise InputError(f"levels= lacks {listing(left_out)}, whose rows R would drop. Add it, or drop the rows.")
        if len(order) < len(places) - places.count(None):
            raise InputError("levels= names a level twice. Name each once.")
        if absent := [level for level, old in zip(levels, places, strict=True) if old is None]:
            context.remark(
                f"no row in use has the level {listing(absent)}, which is left out.", warns=places[0] is None
            )
        known = found.column.labels
        found = _recoded(found, [levels[new] if old is None else known[old] for new, old in enumerate(places)], order)
    if labels is not None:
        found = _relabelled(found, labels)
    return with_contrasts(context, found, contrasts, reference=reference)


def with_contrasts(context: Context, x: Any, contrasts: Any = None, *, base: Any = None, reference: Any = None) -> Any:
    found = as_factor(context, x)
    if not isinstance(contrasts, Treatment):
        contrasts = Treatment(reference=contrasts)
    if sum(each is not None for each in (base, reference, contrasts.base, contrasts.reference)) > 1:
        raise InputError("the reference level is given twice. Write C(column, reference='a level').")
    n, labels = contrasts.n, found.column.labels
    label = contrasts.reference if reference is None else reference
    if n is None and contrasts.base is not None:
        label = contrasts.base
    elif (position := contrasts.base if base is None else base) is not None:
        return replace(found, reference=_by_position(context, found, position))
    elif isinstance(n, str):
        label = n
    elif n is not None and (n in labels or n != len(labels)):
        label = n
        if level_of(found.column, n) != 0:
            context.remark(
                f"the level {n!r} is the reference. In R, that number counts the levels, and the reference is the "
                f"first, {labels[0]!r}. Say which you mean, with C(column, reference=)."
            )
    return found if label is None else replace(found, reference=level_of(found.column, label))


def as_factor(context: Context, x: Any) -> Category:
    if isinstance(x, Category):
        return x if x.positions else _factor(without_unused(context, x).column)
    return _from_numbers(context, x)


def relevel(context: Context, x: Any, ref: Any) -> Category:
    found = as_factor(context, x)
    labels = found.column.labels
    first = _by_position(context, found, ref)
    order = [first, *(at for at in range(len(labels)) if at != first)]
    moved = _recoded(found, [labels[at] for at in order], {old: new for new, old in enumerate(order)})
    old = found.positions or ()
    return replace(moved, positions=(1, *(old[at] + (old[at] < old[first]) for at in order[1:])))


def as_text(context: Context, x: Any) -> Category:
    found = as_factor(context, x)
    labels = sorted(found.column.labels, key=text_key)
    return Category(_recoded(found, labels, dict(enumerate(map(labels.index, found.column.labels)))).column)


def as_numeric(context: Context, x: Any) -> Any:
    if not isinstance(x, Category) or x.positions is None:
        return as_numbers(x)
    if x.column.labels != x.positions:
        scores = ", ".join(f"{label!r} as {at}" for label, at in zip(x.column.labels, x.positions, strict=True))
        remedy = " For the labels themselves, write as.numeric(as.character(x))." * has_numbers(x)
        context.remark(f"the levels are numbered as in R: {scores}.{remedy}", warns=bool(remedy))
    return np.array([*x.positions, np.nan]).take(x.column.codes)


def cut(
    context: Context,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
) -> Category | Floats:
    values = as_numbers(x)
    edges = context.learn(lambda: _edges(values, breaks))
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise InputError(
            f"no interval holds {listing(np.unique(values[outside]).tolist(), 3)}, for which R would drop rows. "
            "Widen the breaks, as with -Inf and Inf, or add include.lowest=TRUE."
        )
    if labels is False:
        return codes + 1.0
    for digits in range(min(check_count("dig.lab", dig_lab), 17), 18):
        if len(set(ends := [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges])) == len(edges):
            break
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in itertools.pairwise(ends)]
    if include_lowest:
        names[0 if right else -1] = "[" + names[0 if right else -1][1:-1] + "]"
    found = _factor(Encoded(codes, tuple(names)))
    return found if labels is None else _relabelled(found, labels)


def interaction(context: Context, *parts: Any, sep: str = ".", drop: bool = False) -> Category:
    if not parts or not all(isinstance(part, Category) for part in parts):
        raise InputError("interaction() joins categories. Put factor() around each number.")
    columns = [part.column for part in reversed(parts)]
    sizes = [len(column.labels) for column in columns]
    _check_levels(math.prod(sizes))
    codes = np.ravel_multi_index([column.codes for column in columns], sizes, mode="clip")
    codes[np.any([column.codes < 0 for column in columns], axis=0)] = -1
    names = (
        str(sep).join(map(str, labels[::-1])) for labels in itertools.product(*(column.labels for column in columns))
    )
    found = _factor(Encoded(codes, tuple(names)))
    return without_unused(context, found) if drop else found


def ifelse(context: Context, test: Any, yes: Any, no: Any) -> Any:
    truth = as_numbers(test)
    if any(isinstance(each, tuple) for each in (test, yes, no)):
        raise InputError("ifelse() takes columns and single values, not lists.")
    if any(isinstance(each, Category) and each.positions for each in (yes, no)):
        raise InputError("R would take the number of a level, not its label. Put as.character() around the category.")

    def choose(first: Any, second: Any, undefined: float) -> Any:
        return np.where(np.isnan(truth), undefined, np.where(truth != 0, first, second))

    if all(is_logical(each) if isinstance(each, Category) else has_numbers(each) for each in (yes, no)):
        chosen = choose(as_numbers(yes), as_numbers(no), np.nan)
        return as_condition(chosen) if is_logical(yes) and is_logical(no) else chosen
    if isinstance(yes, np.ndarray) or isinstance(no, np.ndarray):
        raise InputError("ifelse() mixes numbers with text. Give it one kind.")
    labels = tuple(sorted(dict.fromkeys([*_labels(yes), *_labels(no)]), key=text_key))

    def codes(side: Any) -> Any:
        places = np.array([*map(labels.index, _labels(side)), -1])
        return places.take(side.column.codes if isinstance(side, Category) else 0)

    return Category(Encoded(choose(codes(yes), codes(no), -1), labels))


def _labels(value: Any) -> Sequence[Any]:
    if isinstance(value, Category):
        return value.column.labels
    return value if isinstance(value, tuple) else () if isinstance(value, np.ndarray) else (value,)


def _find(labels: Sequence[Label], wanted: Any) -> int | None:
    if isinstance(wanted, Category | np.ndarray | tuple | Treatment):
        raise InputError("a level must be one number, or text in quotes.")
    if isinstance(wanted, str) and is_logical(tuple(labels)):
        wanted = {"TRUE": True, "FALSE": False}.get(wanted.upper(), wanted)
    return find_label(labels, wanted)


def _by_position(context: Context, x: Category, wanted: Any) -> int:
    """Text names a level, and a number counts to it."""
    if isinstance(wanted, bool) or not isinstance(wanted, Real):
        return level_of(x.column, wanted)
    labels = x.column.labels
    if x.positions is None or wanted not in x.positions:
        raise InputError(
            f"the number {wanted} counts the levels, as in R, and none in use has that place. "
            f"Put the level in quotes: they are {listing(map(str, labels))}."
        )
    at = x.positions.index(wanted)
    if _find(labels, wanted) not in (None, at):
        context.remark(
            f"the number {wanted} counts the levels, as in R, so the reference is {labels[at]!r}. "
            f"For the level {wanted}, put it in quotes."
        )
    return at


def _factor(column: Encoded) -> Category:
    return Category(column, tuple(range(1, len(column.labels) + 1)))


def _recoded(x: Category, labels: Sequence[Label], new_codes: dict[int, int]) -> Category:
    table = np.array([new_codes.get(old, -1) for old in range(len(x.column.labels) + 1)])
    return _factor(Encoded(table.take(x.column.codes), with_codes(labels, codes_of(x.column.labels))))


def _relabelled(x: Category, labels: Any) -> Category:
    """Levels that get one label are merged."""
    if not isinstance(labels, tuple) or len(labels) != len(x.column.labels):
        raise InputError(f"labels= needs one label for each of {listing(x.column.labels)}.")
    distinct = list(dict.fromkeys(labels))
    return _recoded(x, distinct, dict(enumerate(map(distinct.index, labels))))


def _from_numbers(context: Context, x: Any) -> Category:
    if not isinstance(x, np.ndarray) or x.ndim != 1:
        raise InputError("a category is made from one column.")
    # R tells levels apart by 15 digits, so 0.1 + 0.2 and 0.3 are one.
    codes, distinct = pd.factorize(x)
    _check_levels(len(distinct))
    rounded = [float(f"{value:.15g}") for value in distinct]
    levels = context.learn(lambda: sorted(set(rounded)))
    table = np.array([*(levels.index(value) if value in levels else -1 for value in rounded), -1])
    return _factor(Encoded(table.take(codes), tuple(map(plain_label, levels))))


def _check_levels(count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(f"there are {count:,} levels, and the limit is {MAX_LEVELS}. Merge some, or use cut().")


def _edges(values: Floats, breaks: Any) -> Floats:
    if isinstance(breaks, tuple) and len(breaks) > 1:
        edges = np.sort(as_numbers(breaks))
    else:
        _check_levels(count := check_count("breaks", breaks, 2))
        edges = np.linspace(values.min(), values.max(), count + 1)
        edges[[0, -1]] += np.ptp(values) / 1000 * np.array([-1, 1])
    if not (np.diff(edges) > 0).all():
        raise InputError(f"the breaks {listing(edges.tolist())} must differ. Use fewer.")
    return edges
