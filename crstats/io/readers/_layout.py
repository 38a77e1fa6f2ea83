"""Where the table lies among the rows of a text file or a sheet: its titles, header and footer."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crstats._errors import listing, plural
from crstats.io._reading import Reading
from crstats.io._spellings import is_missing_number
from crstats.io.readers._numbers import looks_like_number

Row: TypeAlias = Sequence[Any]  # trimmed cells; an empty one is ""

ROWS_EXAMINED = 200
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf"(?:[0-9]{{1,4}}([-/.])[0-9]{{1,2}}\1|[0-9]{{1,2}}-?(?i:{_MONTH})-?)[0-9]{{1,4}}\b.*")
_TOTAL = re.compile(r"\b(?:sub-?)?totals?\b|\bsum\b|summe\b", re.IGNORECASE)
_ROWS_SUMMED = 20_000  # a table with totals among its rows was made by hand
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|median)( \(.*\))?:?", re.IGNORECASE)
_FURTHER_SUMMARY = re.compile(r"(s\.?d\.?|se|std|std?\.? ?dev\.?|min(imum)?|max(imum)?|count|n):?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: int | None  # position among the rows
    body: int  # position of the first row of data
    numeric: frozenset[int]  # the columns that hold mostly numbers or dates


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def is_value(cell: Any) -> bool:
    """A number or a date, as opposed to a word."""
    return not isinstance(cell, str) or looks_like_number(cell) or is_date(cell)


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_missing_number(cell) and not is_value(cell)


def filled(row: Row) -> int:
    return len(row) - row.count("")


def extent(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return next((position + 1 for position in range(len(row) - 1, -1, -1) if row[position] != ""), 0)


def is_comment(row: Row) -> bool:
    return bool(row) and isinstance(row[0], str) and row[0][:2] in ("#", "##", "# ", "#\t")


def find_layout(rows: Sequence[Row], header_row: int | None = None) -> Layout:
    """The header is the row with the most words before the data begins. Some row must hold something."""
    start = header_row or 0
    occupied = [position for position in range(start, len(rows)) if filled(rows[position])]
    lower = [rows[position] for position in occupied[len(occupied) // 2 :][-30:]]
    numeric = _numeric_columns(lower)
    if header_row is not None or not occupied:
        return Layout(
            header_row - 1 if header_row else None,
            start + (bool(header_row) and _is_units(rows, start, numeric)),
            numeric,
        )

    typical = statistics.median_high(map(filled, lower))
    best, best_rank, first_data = None, (0, False), None
    for position in occupied:
        row = rows[position]
        if filled(row) < min(2, typical) or 2 * filled(row) < typical:
            continue
        words = sum(map(is_word, row))
        if not numeric:
            # Only words: the first row that is about as full as the rest.
            if filled(row) >= typical or (row[0] == "" and filled(row) == typical - 1):
                return Layout(position, position + 1, numeric)
        elif sum(is_word(row[column]) for column in numeric if column < len(row)) > (best is not None) * sum(
            is_value(row[column]) for column in numeric if column < len(row)
        ):
            rank = (words, not str(row[0]).endswith(":") and not is_comment(row))
            # Of two equal rows, the second is a row of units if it follows directly, and else the header.
            if best is None or rank > best_rank or (rank == best_rank and not filled(rows[position - 1])):
                best, best_rank = position, rank
        elif best is not None and filled(rows[best]) >= typical - 1 and filled(row) >= typical and best_rank[1]:
            break
        elif filled(row) >= typical and not is_comment(row):
            first_data = position if first_data is None else first_data
            if position - first_data >= 10:
                break
    if best is None:
        layout = Layout(None, occupied[0] if first_data is None else first_data, numeric)
        while layout.body and _may_be_data(rows[layout.body - 1], layout):  # the first rows may have gaps
            layout = Layout(None, layout.body - 1, numeric)
        return layout
    return Layout(best, best + 1 + _is_units(rows, best + 1, numeric), numeric)


def _is_units(rows: Sequence[Row], position: int, numeric: frozenset[int]) -> bool:
    """Whether a row has no number, has words where numbers belong, and shares no label with the rows below."""
    if position + 2 >= len(rows):
        return False
    cells = {column: cell for column, cell in enumerate(rows[position]) if cell != ""}
    if not any(is_word(cell) for column, cell in cells.items() if column in numeric):
        return False
    if any(is_value(cell) or re.match(r"[<>≤≥~]|.*\b[0-9]+([.,][0-9]+)?(?![0-9^/])", cell) for cell in cells.values()):
        return False  # "<5" or "about 12" is a value
    below = rows[position + 1 :]
    return not any(cell in row[column : column + 1] for column, cell in cells.items() if is_word(cell) for row in below)


def _numeric_columns(rows: Sequence[Row]) -> frozenset[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row):
            if cell != "":
                votes[column] += 2 * is_value(cell) - is_word(cell)
    return frozenset(column for column, balance in votes.items() if balance > 0)


def report_layout(rows: Sequence[Row], layout: Layout, header_row: int, reading: Reading) -> None:
    reading.detected["header_row"] = header_row
    if layout.header is not None and layout.body > layout.header + 1:
        reading.doubt(
            f"Skipped the row below the header, {_quote(rows[layout.header + 1])}, as units or descriptions. "
            f"If it holds the column names, pass header_row={header_row + 1}."
        )
    if reading.header_row is not None:
        return
    above = [row for row in rows[: layout.body if layout.header is None else layout.header] if filled(row)]
    if above:
        note = f"Skipped {plural(len(above), 'row')} above the table, beginning {_quote(above[0])}."
        if any(_may_be_data(row, layout) for row in above):
            reading.doubt(f"{note} They hold numbers: if they are data, pass header_row=.")
        else:
            reading.notes.append(note)
    if layout.header is None:
        reading.doubt(
            "Found no row of column names, so the columns are named 'column 1', 'column 2' and so on. "
            "Pass header_row=0 if that is right, or else the number of the row with the names."
        )


def _may_be_data(row: Row, layout: Layout) -> bool:
    numbers = [row[column] for column in layout.numeric if column < len(row) and row[column] != ""]
    return filled(row) > 1 and any(map(is_value, numbers)) and not str(row[0]).endswith(":") and not is_comment(row)


def count_footer(last: Sequence[Row], first: Sequence[Row], layout: Layout, reading: Reading) -> int:
    """How many of the ``last`` rows, empty ones included, are notes or totals and not data."""
    occupied = [position for position, row in enumerate(last) if filled(row)]
    footer: list[int] = []
    if reading.footer_rows is not None:
        footer = occupied[::-1][: reading.footer_rows]
    elif len(occupied) > 1:
        leading = Counter(row[0] for row in last if row)
        leading.update({row[0] for row in first if row} - set(leading))
        for position in occupied[:0:-1]:
            set_apart = any(not filled(row) for row in last[max(occupied[0], position - 5) : position])
            # "SD" or "Max" could be an ID, unless a total or a mean stands just above it.
            summary = _FURTHER_SUMMARY.fullmatch(str(last[position][0])) and any(
                row and _SUMMARY.fullmatch(str(row[0])) for row in last[max(position - 5, 0) : position]
            )
            if not summary and not _is_footer(last[position], leading, set_apart, layout):
                break
            footer.append(position)
        if footer:
            reading.doubt(
                f"Left out {plural(len(footer), 'row')} of notes or totals at the end, beginning "
                f"{_quote(last[footer[-1]])}. Pass footer_rows={len(footer)} if that is right, or 0 to keep all rows."
            )
    reading.detected["footer_rows"] = len(footer)
    return len(last) - footer[-1] if footer else 0


def _is_footer(row: Row, leading: Counter[Any], set_apart: bool, layout: Layout) -> bool:
    opening = next(cell for cell in row if cell != "")
    if not is_word(opening) or leading[opening] > 1:
        return False
    if _SUMMARY.fullmatch(opening) or is_comment(row):
        return True
    if row[0] == "":
        return False
    return filled(row) == 1 or (0 in layout.numeric and (set_apart or ":" in opening))


def warn_of_totals(table: pd.DataFrame, reading: Reading) -> None:
    """Subtotals, and a last row of sums without a label, would pass for subjects."""
    if not 3 < len(table) <= _ROWS_SUMMED:
        return
    suspects = {len(table) - 1} if reading.footer_rows is None and table.iloc[-1].isna().any() else set()
    for _, column in table.iloc[:, :2].select_dtypes(exclude="number").items():
        totals = [label for label in column.unique() if isinstance(label, str) and _TOTAL.search(label)]
        suspects.update(np.flatnonzero(column.isin(totals)).tolist())
    if not suspects:
        return
    numbers, start = np.nan_to_num(table.select_dtypes("number").to_numpy(dtype=float), posinf=0, neginf=0), 0
    for row in sorted(suspects):
        above, start = numbers[start:row], row + 1
        # Small codes add up to one another by chance.
        telling = (np.count_nonzero(above, axis=0) > 1) & (numbers[row] > len(above) + 2)
        if (telling & np.isclose(above.sum(axis=0), numbers[row])).any():
            reading.doubt(
                f"The row at index {row}, {_quote(table.iloc[row].dropna().tolist())}, holds the sum of the rows above "
                "it, and was kept. Remove any rows of totals, or leave out a last one with footer_rows=1."
            )
            return


def warn_of_leftovers(table: pd.DataFrame, reading: Reading) -> None:
    """Formulas that were filled down past the data give rows of zeros, which would pass for subjects."""
    if len(table) < 4 or reading.footer_rows is not None or table.iloc[-2:, 0].notna().any():
        return
    last = table.iloc[-_ROWS_SUMMED:]
    same = ((last == last.iloc[-1]) | (last.isna() & last.iloc[-1].isna())).fillna(False).all(axis=1)
    n_rows = int(same.to_numpy(dtype=bool)[::-1].cumprod().sum())
    if 1 < n_rows < len(last) and (last.iloc[-1].dropna() == 0).any() and last.iloc[:-n_rows, 0].notna().all():
        reading.doubt(
            f"The last {n_rows:,} rows are all {_quote(last.iloc[-1].dropna().tolist())}, with {table.columns[0]!r} "
            f"empty. If formulas made them, pass footer_rows={n_rows} to leave them out; if they are data, pass 0."
        )


def _quote(row: Row) -> str:
    text = " ".join(str(cell) for cell in row if cell != "")
    return repr(text if len(text) <= 60 else text[:60] + "…")


def column_names(header: Row, width: int, reading: Reading) -> list[str]:
    """A distinct name for each column, or "" where the header has none."""
    given = [" ".join(str(cell).split()) for cell in header[:width]] + [""] * (width - len(header))
    taken, names, copies = set(given), [], Counter[str]()
    for name in given:
        copies[name] += 1
        if name and copies[name] > 1:
            while f"{name} ({copies[name]})" in taken:
                copies[name] += 1
            name = f"{name} ({copies[name]})"
        names.append(name)
    if renamed := [name for name, old in zip(names, given, strict=True) if name != old]:
        reading.doubt(f"The header repeats names, so the later columns are called {listing(renamed)}.")
    return names
