"""Numbers, vectors and matrices laid out as R's console prints them, 80 characters wide."""

import json
import math
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from crstats._types import Floats
from crstats.r.objects._values import RCall, RSymbol

DIGITS = 7
_WIDTH = 80
_CALL_WIDTH = 60


def signif(values: Iterable[float], digits: int) -> Floats:
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def format_numbers(values: Iterable[float], digits: int = DIGITS, *, fixed: bool = False) -> list[str]:
    """One format for all the values: as few digits as show each to ``digits``, and fixed unless that is wider."""
    numbers = [float(value) + 0.0 for value in values]  # the sum clears the sign of −0.0
    finite = [number for number in numbers if math.isfinite(number)]
    significant, decimals, whole = 1, 0, 1
    for number in finite:
        mantissa, exponent = f"{abs(number):.{digits - 1}e}".split("e")
        needed, power = len(mantissa.replace(".", "").rstrip("0")) or 1, int(exponent)
        significant, decimals = max(significant, needed), max(decimals, needed - power - 1)
        whole = max(whole, len(f"{number:.{max(0, digits - power)}f}".partition(".")[0]))
    scientific = f".{significant - 1}e"
    scientific_width = max((len(f"{abs(number):{scientific}}") for number in finite), default=0)
    scientific_width += any(number < 0 for number in finite)
    fixed_width = whole + (decimals + 1 if decimals else 0)
    fixed = fixed or fixed_width <= scientific_width
    special = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}
    texts = [special.get(str(number)) or format(number, f".{decimals}f" if fixed else scientific) for number in numbers]
    width = max([*map(len, texts), min(fixed_width, scientific_width)])
    return [text.rjust(width) for text in texts]


def format_one(value: float, digits: int = DIGITS) -> str:
    return format_numbers([value], digits)[0]


def vector_lines(values: Floats, digits: int = DIGITS, names: Sequence[str] | None = None) -> list[str]:
    texts, lines = format_numbers(values, digits), []
    if names is None:
        margin = len(f"[{len(texts)}]")
        per_line = max(1, (_WIDTH - margin) // (len(texts[0]) + 1))
        starts = range(0, len(texts), per_line)
        return [" ".join([f"[{start + 1}]".rjust(margin), *texts[start : start + per_line]]) for start in starts]
    width = max(map(_width, [*texts, *names]))
    per_line = max(1, _WIDTH // (width + 1))
    for start in range(0, len(texts), per_line):
        for cells in (names, texts):
            lines.append("".join(f"{_right(cell, width)} " for cell in cells[start : start + per_line]))
    return lines


def matrix_lines(
    values: Floats, rows: Sequence[str] | None, columns: Sequence[str] | None, digits: int = DIGITS
) -> list[str]:
    """Each column has its own format, and the columns that do not fit continue below."""
    if rows is None:
        rows = [f"[{row + 1},]".rjust(len(f"[{len(values) + 1},]")) for row in range(len(values))]
    if columns is None:
        columns = [f"[,{column + 1}]" for column in range(values.shape[1])]
    margin = max(map(_width, rows), default=0)
    labels = [label + " " * (margin - _width(label)) for label in ["", *rows]]
    blocks = [labels]
    for position, (name, column) in enumerate(zip(columns, values.T, strict=True)):
        cells = [name, *format_numbers(column, digits)]
        width = max(map(_width, cells)) + 1
        if position and _width(blocks[-1][0]) + width >= _WIDTH:
            blocks.append(labels)
        blocks[-1] = [line + _right(cell, width) for line, cell in zip(blocks[-1], cells, strict=True)]
    return [line for block in blocks for line in block]


def call_text(call: RCall) -> str:
    """A call, which breaks after the argument that takes a line past the width of R's ``deparse``."""
    lines, used = [f"{call.function}("], len(call.function) + 1
    for position, (name, value) in enumerate(call.arguments.items()):
        argument = f"{name} = {_deparse(value)}"
        if position:
            lines[-1] += ", "
            used += 2
        if used > _CALL_WIDTH:
            lines.append("    ")
            used = 0
        lines[-1] += argument
        used += len(argument)
    return "\n".join(lines) + ")"


def _deparse(value: RSymbol | str | float) -> str:
    if isinstance(value, RSymbol):
        return value.name
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return str(value).upper() if isinstance(value, bool) else format_one(value, 15)


def pretty(top: float, intervals: int) -> Floats:
    """Round numbers that cover 0 to ``top`` in about that many steps of 1, 2 or 5 times a power of ten."""
    if top <= 0:
        return np.zeros(1)
    cell = top / intervals
    unit = base = 10.0 ** math.floor(math.log10(cell))
    for multiple, bias in ((2, 1.5), (5, 2.75), (10, 1.5)):  # the defaults of R's pretty
        if multiple * base - cell < bias * (cell - unit):
            unit = multiple * base
    steps = max(math.ceil(top / unit - 1e-10), intervals // 3)
    return np.linspace(0, steps * unit, steps + 1)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _right(text: str, width: int) -> str:
    return " " * (width - _width(text)) + text
