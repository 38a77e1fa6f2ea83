"""The options that every ``plot`` takes, and their checks."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from crstats._arguments import as_list, check_choice, is_finite
from crstats._errors import InputError, listing, suggestion

CORNERS = ("upper left", "upper right", "lower right", "lower left")
RISK_ROWS = ("at risk", "events", "censored")
_LEGENDS = ("auto", "none", "right", "top", "bottom", *CORNERS)
_SIZES = (20, 1000)  # mm
_FONT_SIZES = (3, 72)
_MOST_TICKS = 100
_SYNONYMS = {"figsize": "size", "width": "size", "height": "size", "palette": "colors", "main": "title"}


class FigureOptions(TypedDict, total=False):
    """The options of every figure. None stands for the default.

    Attributes
    ----------
    title, xlabel, ylabel : str
    xlim, ylim : (low, high)
        Either end may be None.
    xticks, yticks : list of numbers
    percent : bool
        Label probabilities as percentages. Limits and ticks are still given as proportions.
    colors, linestyles : list, or dict by label
    grayscale : bool
    size : width or (width, height), in mm
        Without a height, the figure is as high as its contents need.
    font : str
    font_size : float, in points
    legend : {"auto", "none", "right", "top", "bottom", "upper left", "upper right", "lower left", "lower right"}
    legend_title : str
    label : str
        The name of this plot's curves in the legend, which tells them from those of another plot on the same axes.
    censor_marks : bool
    risk_table : bool or a list from "at risk", "events" and "censored"
    """

    title: str | None
    xlabel: str | None
    ylabel: str | None
    xlim: tuple[float | None, float | None] | None
    ylim: tuple[float | None, float | None] | None
    xticks: ArrayLike | None
    yticks: ArrayLike | None
    percent: bool | None
    colors: Sequence[Any] | Mapping[Any, Any] | None
    linestyles: Sequence[Any] | Mapping[Any, Any] | None
    grayscale: bool | None
    size: float | tuple[float, float | None] | None
    font: str | None
    font_size: float | None
    legend: str | Literal[False] | None
    legend_title: str | None
    label: str | None
    censor_marks: bool | None
    risk_table: bool | Sequence[str] | None


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, each in one form, which passes this check again."""
    for name in options:
        if name not in _CHECKS:
            near = suggestion(_SYNONYMS.get(name, name), [*_CHECKS, "cause", "group", "limits", "kind"])
            raise InputError(
                f"This plot has no option {name!r}.{near * (repr(name) not in near)} "
                f"Beside its own arguments it takes {listing(_CHECKS, 20)}."
            )
    checked = {name: _CHECKS[name](name, value) for name, value in options.items() if value is not None}
    if checked.get("grayscale") and "colors" in checked:
        raise InputError("colors= and grayscale=True contradict each other. Leave one out.")
    return checked


def _wrong(name: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{name}={reprlib.repr(value)} must be {wanted}.")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong(name, value, 'text. Use "" for none')
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _wrong(name, value, "True or False")
    return bool(value)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, Mapping | set | frozenset) else as_list(value)


def _is_place(value: Any) -> bool:
    return is_finite(value) and abs(value) < 1e300


def _range(name: str, value: Any) -> tuple[Any, Any]:
    ends = _listed(value)
    if len(ends) != 2 or not all(end is None or _is_place(end) for end in ends):
        raise _wrong(name, value, "a pair of finite numbers, such as (0, 5). Use None for an open end")
    if None not in ends and ends[0] >= ends[1]:
        raise _wrong(name, value, "a pair (low, high) with low < high")
    low, high = (None if end is None else float(end) for end in ends)
    return low, high


def _ticks(name: str, value: Any) -> Any:
    ticks = _listed(value)
    if len(ticks) > _MOST_TICKS or not all(map(_is_place, ticks)):
        raise _wrong(name, value, f"a list of up to {_MOST_TICKS} finite numbers, such as [0, 1, 2]")
    return np.unique(np.array(ticks, dtype=float))


def _size(name: str, value: Any) -> tuple[float, float | None]:
    sides = _listed(value)
    given = sides[:1] if len(sides) == 2 and sides[1] is None else sides
    if len(given) not in (1, 2) or not all(is_finite(side) and _SIZES[0] <= side <= _SIZES[1] for side in given):
        raise _wrong(name, value, "a width or (width, height) in millimetres, from 20 to 1000, such as (170, 110)")
    return float(given[0]), float(given[1]) if given[1:] else None


def _font(name: str, value: Any) -> str:
    from matplotlib.font_manager import font_family_aliases, fontManager

    known = sorted({*font_family_aliases, *(entry.name for entry in fontManager.ttflist)})
    if not isinstance(value, str) or value.casefold() not in map(str.casefold, known):
        raise InputError(
            f"font={reprlib.repr(value)} is not the name of an installed font.{suggestion(value, known)} "
            'The names "sans-serif", "serif" and "monospace" always work.'
        )
    return value


def _font_size(name: str, value: Any) -> float:
    if not is_finite(value) or not _FONT_SIZES[0] <= value <= _FONT_SIZES[1]:
        raise _wrong(name, value, "a number of points from 3 to 72, such as 8")
    return float(value)


def _legend(name: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "auto" if value else "none"
    check_choice(name, value, _LEGENDS)
    return value


def _risk_table(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, bool | np.bool_):
        return RISK_ROWS[: int(value)]
    rows = _listed(value)
    if not all(isinstance(row, str) for row in rows):
        raise _wrong(name, value, f"True, False or a list from {listing(RISK_ROWS)}. Give its times in xticks=")
    for row in rows:
        check_choice(name, row, RISK_ROWS)
    return tuple(dict.fromkeys(rows))


def _is_colour(value: Any) -> bool:
    from matplotlib.colors import is_color_like

    try:
        return isinstance(value, str | tuple | list | np.ndarray) and is_color_like(value)
    except (TypeError, OverflowError):
        return False


def _is_line_style(value: Any) -> bool:
    from matplotlib.lines import Line2D

    try:
        Line2D([], [], linestyle=value)
    except (TypeError, ValueError, ZeroDivisionError):
        return False
    return isinstance(value, str) or (isinstance(value, tuple) and all(map(is_finite, as_list(value[1]))))


def _each(is_valid: Callable[[Any], bool], example: str) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        by_label = isinstance(value, Mapping)
        values = list(value.values()) if by_label else [value] if isinstance(value, str) else _listed(value)
        if not values or not all(map(is_valid, values)):
            raise _wrong(name, value, f"a list, or a dict by label, of Matplotlib's {name}, such as {example}")
        return dict(value) if by_label else value if isinstance(value, str) else values

    return check


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "title": _text,
    "xlabel": _text,
    "ylabel": _text,
    "xlim": _range,
    "ylim": _range,
    "xticks": _ticks,
    "yticks": _ticks,
    "percent": _flag,
    "colors": _each(_is_colour, '["navy", "#D55E00"]'),
    "linestyles": _each(_is_line_style, '["-", "--"]'),
    "grayscale": _flag,
    "size": _size,
    "font": _font,
    "font_size": _font_size,
    "legend": _legend,
    "legend_title": _text,
    "label": _text,
    "censor_marks": _flag,
    "risk_table": _risk_table,
}
