"""Tables and reports as HTML. Styles are inline and name no colour, so they suit any theme and survive pasting."""

import base64
from collections.abc import Iterable
from html import escape

from crstats.tables._grid import Block, Cell, Document, Grid, Picture, Program

# These classes keep MathJax from reading a label's dollar signs as mathematics.
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'
_CELL = "padding:0.25em 0.6em;border:none;background:transparent;max-width:none"
_ROW = '<tr style="background:transparent;border:none">'
_PAGE_STYLE = (
    ":root{color-scheme:light dark}body{font:16px/1.5 Georgia,'Times New Roman',serif;max-width:62em;margin:2em auto;"
    "padding:0 1em}figure,body>div{margin:2em 0 0.6em}img{max-width:100%;height:auto}"
    "pre{font-size:0.8em;white-space:pre-wrap}summary{margin-top:1em;cursor:pointer}"
    ".note{font-size:0.85em;margin:0.2em 0}.reference{padding-left:2em;text-indent:-2em}"
    "@media print{figure,tr{break-inside:avoid}body>div>div{overflow:visible!important}}"
)
_LONGEST_UNBROKEN_HEAD = 14
_TAGS = {"title": "h1", "heading": "h2", "subheading": "h3"}


def html_table(grid: Grid, *after: str) -> str:
    head = [_row(_spanning(span.text, span.size) for span in tier) for tier in grid.spans()] + [
        _row(_head(column.lines, at == 0) for at, column in enumerate(grid.columns))
    ]
    body = [_row([_label(row.cells[0], row.indented), *map(_value, row.cells[1:])]) for row in grid.rows]
    notes = (
        f'<div style="font-size:0.85em;margin-top:0.25em">{_mark(note)}{" " * bool(note.mark)}{escape(note.text)}</div>'
        for note in grid.footnotes
    )
    return (
        f'<div {_NO_MATHS}><div style="font-weight:bold;margin-bottom:0.4em">{escape(grid.title)}</div>'
        f'<div style="overflow-x:auto"><table aria-label="{escape(grid.title)}" style="border-collapse:collapse;'
        "table-layout:auto;margin:0;color:inherit;font-size:0.95em;font-variant-numeric:tabular-nums;"
        'border-top:2px solid;border-bottom:2px solid">'
        f'<thead style="border-bottom:1px solid">{"".join(head)}</thead><tbody>{"".join(body)}</tbody></table></div>'
        f"{''.join(notes)}{''.join(f'<p>{escape(text)}</p>' for text in after)}</div>"
    )


def html_page(document: Document) -> str:
    """A page that needs no other file."""
    blocks = "\n".join(map(_block, document.blocks))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(document.title)}</title><style>{_PAGE_STYLE}</style></head>\n"
        f"<body {_NO_MATHS}>\n{blocks}\n</body></html>\n"
    )


def _block(block: Block) -> str:
    if isinstance(block, Grid):
        return html_table(block)
    if isinstance(block, Program):
        source = escape("\n".join(block.lines))
        return f"<details><summary>Python code</summary><pre>{source}</pre></details>"
    if isinstance(block, Picture):
        data, caption = base64.b64encode(block.png).decode(), escape(block.caption)
        image = f'<img alt="{caption}" width="{110 * block.size[0]:.0f}" src="data:image/png;base64,{data}">'
        return f"<figure>{image}<figcaption><b>{caption}</b></figcaption></figure>"
    tag, lead = _TAGS.get(block.style, "p"), f"<b>{escape(block.lead)}</b> " * bool(block.lead)
    return f'<{tag} class="{block.style}">{lead}{escape(block.text)}</{tag}>'


def _row(cells: Iterable[str]) -> str:
    return f"{_ROW}{''.join(cells)}</tr>"


def _spanning(text: str, size: int) -> str:
    ruled = f'<div style="border-bottom:1px solid;padding-bottom:0.2em">{escape(text)}</div>' * bool(text)
    return f'<th colspan="{size}" style="{_CELL};text-align:center;vertical-align:bottom">{ruled}</th>'


def _head(lines: list[str], is_first: bool) -> str:
    below = "".join(f'<div style="white-space:nowrap;font-weight:normal">{escape(line)}</div>' for line in lines[1:])
    style = f"{_CELL};text-align:{'left' if is_first else 'center'};vertical-align:bottom"
    style += ";white-space:nowrap" * (len(lines[0]) <= _LONGEST_UNBROKEN_HEAD)
    return f'<th scope="col" style="{style}">{escape(lines[0])}{below}</th>'


def _label(cell: Cell, indented: bool) -> str:
    style = f"{_CELL};text-align:left;vertical-align:top;font-weight:normal" + ";padding-left:1.8em" * indented
    width = f";min-width:{min(len(cell.text) / 2, 14):g}em"
    return f'<th scope="row" style="{style}{width}">{escape(cell.text)}{_mark(cell)}</th>'


def _value(cell: Cell) -> str:
    style = f"{_CELL};text-align:center;vertical-align:top;white-space:nowrap"
    return f'<td style="{style}">{escape(cell.text)}{_mark(cell)}</td>'


def _mark(cell: Cell) -> str:
    return f'<sup style="line-height:0">{cell.mark}</sup>' * bool(cell.mark)
