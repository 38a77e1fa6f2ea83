"""Random tables, written in random dialects and read back."""

import csv
import gzip
import io

import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.forms import read_quietly, values, written

NAMES = ["time", "cause", "age (years)", "Größe", "dose, mg", "a;b", "id", "x|y"]
LABELS = ["relapse", "None", "other cause", "décès", 'said "no"', "a,b", "a;b", "it's", "null", "NA", "type 2", "a|b"]
CELLS = {
    "whole": st.integers(-50, 3_000_000),
    "decimal": st.integers(-500, 900_000_000).map(lambda hundredths: hundredths / 100),
    "label": st.sampled_from(LABELS),
}


@st.composite
def tables(draw):
    """Columns by name. The first row is full, and settles each column's kind and the decimal mark."""
    kinds = draw(st.permutations(["decimal", *draw(st.lists(st.sampled_from(list(CELLS)), min_size=1, max_size=4))]))
    names, n_rows = draw(st.permutations(NAMES)), draw(st.integers(2, 12))
    first = {"whole": 7, "decimal": 0.25, "label": "death"}
    columns = [[first[kind], *draw(st.lists(CELLS[kind], min_size=n_rows, max_size=n_rows))] for kind in kinds]
    for row in range(1, n_rows):
        if (gap := draw(st.integers(0, 3 * len(kinds)))) < len(kinds):
            columns[gap][row] = None
    return dict(zip(names, columns, strict=False))


def rows_of(table, draw):
    rows = [list(row) for row in zip(*table.values(), strict=True)]
    for position in draw(st.lists(st.integers(1, len(rows)), max_size=2)):
        rows.insert(position, [])
    titles = draw(st.sampled_from([[], [["Study 12"], []], [["Results"], ["Made on a Monday"]]]))
    return titles, list(table), rows


def assert_same(found, table):
    assert {name: values(column) for name, column in found.items()} == table


@settings(max_examples=120)
@given(tables(), st.data())
def test_text(table, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, decimal = pick(",", ";", "\t", "|", " "), pick(".", ",")
    thousands = pick("", "", {".": ",", ",": "."}[decimal], "\u00a0", "'")
    missing, padding = pick("", "NA", ".", "n/a", "NULL", "#N/A"), pick("", "", " ") * (delimiter != " ")

    def cell(value, column):
        if value is None:
            gap = "" if isinstance(column[0], str) else missing
            return gap or ("." if delimiter == " " else "")
        text = value if isinstance(value, str) else f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"
        return (text if isinstance(value, str) else text.translate({44: thousands, 46: decimal})) + padding

    titles, header, rows = rows_of(table, data.draw)
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=delimiter,
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=pick("\n", "\r\n", "\r"),
    )
    writer.writerows([*titles, header, *(list(map(cell, row, table.values())) for row in rows)])
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    assert_same(read_quietly(pick(bytes, gzip.compress)(content)), table)


@given(tables(), st.data())
def test_workbooks(table, data):
    titles, header, rows = rows_of(table, data.draw)
    book, margin = openpyxl.Workbook(), [None] * data.draw(st.integers(0, 2))
    for row in [*titles, header, *rows]:
        book.active.append(margin + row)
    assert_same(read_quietly(written(book.save)), table)
