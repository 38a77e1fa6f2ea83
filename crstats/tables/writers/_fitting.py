"""Fitting a table to a page: the size of its type, the widths of its columns and, if it must be, its parts."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from crstats._types import Floats
from crstats.tables._grid import Cell, Grid

# Lengths are in ems, but for those of pages and of a `Part`, which are in points.
PADDING = 0.45  # on each side of a cell
INDENT = 1.0
_SIZES = (10, 9, 8)
_BOLD = 1.14
_LONGEST_WORD, _LEAST_LABEL, _USUAL_LABEL, _USUAL_HEAD, _WIDEST = 10.0, 8.0, 12.0, 5.5, 24.0
# Those of Computer Modern, which is a little wider than Times.
_WIDTHS = {
    **dict.fromkeys(" .,:;'!|ijl", 0.3),
    **dict.fromkeys("()[]-frst", 0.4),
    **dict.fromkeys("0123456789–aceogkvxyz", 0.51),
    **dict.fromkeys("%&<>=+−≥≤@mw", 0.83),
    **dict.fromkeys("MW—∞", 1.0),
}


class Part(NamedTuple):
    grid: Grid
    size: int
    widths: list[float]


def text_width(text: str) -> float:
    return sum(
        _WIDTHS.get(each) or (1.0 if unicodedata.east_asian_width(each) in "WF" else 0.76 if each.isupper() else 0.56)
        for each in text
    )


def line_count(text: str, width: float) -> int:
    """About how many lines the text takes."""
    lines, used, width = 1, 0.0, max(width, 1.0)
    for word in map(text_width, text.split(" ")):
        if used and used + word > width:
            lines, used = lines + 1, 0.0
        broken, rest = divmod(word, width * 1.001)
        lines, used = lines + int(broken), used + rest + _WIDTHS[" "]
    return lines


def fits_unbroken(grid: Grid, page: float) -> bool:
    """Whether the table fits without breaking its cells over lines, in type that is not the smallest."""
    return bool(_widths(grid, 1.0)[1].sum() * _SIZES[-2] <= page)


def fit_to_page(grid: Grid, page: float, slack: float) -> list[Part]:
    """One part if it can be. Otherwise each part has the labels and some of the columns, and the last the footnotes.

    ``slack`` is how much wider the reader's font may be. Even then, no number is broken.
    """
    least = _widths(grid, slack)[0]
    if least.sum() * _SIZES[-1] <= page:
        return [_fit(grid, page, slack, _SIZES)]
    room = page / _SIZES[-1] - least[0]
    runs = _runs(grid, list(range(1, len(grid.columns))), least, room, 1)
    # Equal parts look better than a full one and a remainder.
    choices = [_gather(grid, runs, least, share * room) for share in np.linspace(0.5, 1, 11)]
    grids = [grid.with_columns([0, *positions]) for positions in min(choices, key=len)]
    grids[1:] = [continued(each) for each in grids[1:]]
    grids[:-1] = [replace(each, footnotes=()) for each in grids[:-1]]
    return [_fit(each, page, slack, _SIZES[-1:]) for each in grids]


def narrow_columns(part: Part, slack: float) -> list[bool]:
    """Whether each column may be too narrow for one of its cells on a single line. That of the labels never counts."""
    needed = (
        max(_cell_widths(row.cells[at], False, False)[-1] for row in part.grid.rows) for at in range(len(part.widths))
    )
    return [
        at > 0 and (slack * cell + 2 * PADDING) * part.size > width + 0.01
        for at, (cell, width) in enumerate(zip(needed, part.widths, strict=True))
    ]


def continued(grid: Grid) -> Grid:
    return replace(grid, title=grid.title.removesuffix(" (continued)") + " (continued)")


def natural_widths(grid: Grid) -> list[float]:
    """In ems, for a page without edges."""
    return _widths(grid, 1.0)[-1].tolist()


def _runs(grid: Grid, positions: list[int], widths: Floats, room: float, depth: int) -> list[list[int]]:
    """Columns under one spanning head stay together, unless they alone would about fill a part."""
    runs = []
    for path, found in groupby(positions, lambda at: grid.columns[at].over[:depth]):
        run = list(found)
        if len(path) < depth:
            runs += [[at] for at in run]
        else:
            runs += [run] if widths[run].sum() <= 0.8 * room else _runs(grid, run, widths, room, depth + 1)
    return runs


def _gather(grid: Grid, runs: list[list[int]], widths: Floats, room: float) -> list[list[int]]:
    """The columns of each part. A top head that must be divided does not start beside another."""
    tops, parts = [column.over[:1] for column in grid.columns], [runs[0]]
    for run in runs[1:]:
        before, own = tops[parts[-1][-1]], tops[run[0]]
        coming = [at for at, top in enumerate(tops) if top == own] if before and own and before != own else run
        if widths[parts[-1] + coming].sum() > room:
            parts.append(run)
        else:
            parts[-1] = parts[-1] + run
    return parts


def _fit(grid: Grid, page: float, slack: float, sizes: Sequence[int]) -> Part:
    widths = _widths(grid, slack)
    size = next((size for size in sizes if widths[2].sum() * size <= page), sizes[-1])
    room, full = page / size, widths[-1]
    # A narrow table is widened somewhat, so that its footnotes do not run down in a strip.
    steps = np.array([0 * full, *widths, full * max(1.05, 0.7 * room / full.sum())])
    return Part(grid, size, [float(np.interp(room, steps.sum(axis=1), column)) * size for column in steps.T])


def _widths(grid: Grid, slack: float) -> Floats:
    """Each column's widths as room grows: broken at spaces, unbroken but for long text, that with slack, and whole."""
    sizes = np.zeros((3, len(grid.columns)))
    for at, column in enumerate(grid.columns):
        word, head = max(_longest_word(column.head), text_width(column.below)), text_width(column.head)
        own = [(_BOLD * word, min(_BOLD * head, _USUAL_HEAD), min(_BOLD * head, 2 * _USUAL_HEAD))]
        sizes[:, at] = np.max(own + [_cell_widths(row.cells[at], at == 0, row.indented) for row in grid.rows], axis=0)
    widths = sizes[[0, 1, 1, 2]] * np.array([[slack], [1], [slack], [slack]]) + 2 * PADDING
    for span in (span for tier in grid.spans() for span in tier):
        under = widths[:, span.start : span.start + span.size]
        whole = min(text_width(span.text), _WIDEST)
        needed = slack * _BOLD * np.array([_longest_word(span.text), whole / 2, whole / 2, whole]) + 2 * PADDING
        under += np.maximum(needed - under.sum(axis=1), 0)[:, None] / span.size
    return np.maximum.accumulate(widths, axis=0)


def _cell_widths(cell: Cell, is_label: bool, indented: bool) -> tuple[float, ...]:
    extra = 0.8 * text_width(cell.mark) + INDENT * (is_label and indented)
    word, whole = _longest_word(cell.text), min(text_width(cell.text), _WIDEST)
    if is_label:
        return max(word, min(whole, _LEAST_LABEL)) + extra, min(whole, _USUAL_LABEL) + extra, whole + extra
    return word + extra, whole + extra, whole + extra


def _longest_word(text: str) -> float:
    words = re.split(r" |(?<=[^\W\d]{4}-)", text)  # a hyphen after a word is a place to break, too
    return min(max(map(text_width, words)), _LONGEST_WORD)
