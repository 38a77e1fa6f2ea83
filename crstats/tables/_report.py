"""A paper's Methods, tables, figures and references in one file."""

import io
import struct
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from crstats._errors import InputError
from crstats._files import as_path, check_replaceable, write_atomically
from crstats._progress import progress, watched
from crstats.display._references import cited_in
from crstats.display._result import Result
from crstats.display._saving import PRINT_DPI, figure_bytes
from crstats.tables._grid import Block, Document, Paragraph, Picture
from crstats.tables._report_methods import methods_paragraphs
from crstats.tables._table import FilePath, PaperTable, as_footnote, check_title
from crstats.tables.writers._html import html_page
from crstats.tables.writers._word import docx_bytes

_FORMATS = {".docx": docx_bytes, **dict.fromkeys((".html", ".htm"), lambda document: html_page(document).encode())}

Described: TypeAlias = tuple[Result, Mapping[str, Any] | None]  # with the options of its figure, or None for a table


class _Item(NamedTuple):
    name: str  # such as "Table 1"
    content: Any  # a result, or a Matplotlib figure
    caption: str | None
    options: Mapping[str, Any] | None  # of the result's plot; None for a table


@watched
def write_report(path: FilePath, items: Any, *, title: str | None = None) -> None:
    """Put a paper's parts into one Word or HTML file: Methods, numbered tables and figures, and references.

    The Methods have a paragraph for each table and figure, with the result's `methods` and the tests and bands that
    its figure shows. Items with the same paragraph share it, and what holds for the sample of all is said once.

    Parameters
    ----------
    path : str or path
        Ending in .docx or .html. An existing file is replaced only once the new one is complete.
    items : list, or dict from captions to items
        A table is written with its footnotes, and any other result as its figure, reading and notes. A Matplotlib
        figure, or the figure of some axes, is written as it is, and adds nothing to the Methods. An item may be a tuple
        that adds a caption, a dict of options for its ``plot``, or both. With such a dict a table is drawn too.
    title : str, optional
        A heading to show.

    See Also
    --------
    baseline_table, incidence_table, regression_table : The tables of a paper.
    Result.save_figure : One figure as a file of its own.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored", unit="months")
    >>> table = cr.baseline_table(sample, ["age", "hgb"], by="sex")
    >>> figure = cr.cumulative_incidence(sample, by="sex"), "Outcomes by sex", {"percent": True}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cr.write_report(pathlib.Path(folder) / "paper.docx", [table, figure], title="Outcomes of MGUS")
    """
    if (suffix := as_path(path).suffix.lower()) not in _FORMATS:
        raise InputError(f"path={str(path)!r} must end in .docx or .html.")
    check_replaceable(path)
    write_atomically(path, _FORMATS[suffix](build_report(items, check_title(title, ""))))


def build_report(items: Any, title: str) -> Document:
    read = _read_items(items)
    body: list[Block] = []
    with progress("Report", len(read)) as advance:
        for item in read:  # first, since drawing checks the options that the Methods describe
            body += _blocks(item)
            advance(1)
    results = {item.name: (item.content, item.options) for item in read if isinstance(item.content, Result)}
    return assembled(title, results, body)


def assembled(
    title: str, results: Mapping[str, Described], body: list[Block], reword: Callable[[str], str] = str
) -> Document:
    """The body between the Methods of the `results`, which go by the names of their tables, and the references."""
    methods = [replace(each, text=reword(each.text)) for each in methods_paragraphs(results)] if results else []
    blocks: list[Block] = [Paragraph(title, style="title")] * bool(title)
    blocks += [*[Paragraph("Methods", style="heading")] * bool(methods), *methods]
    blocks += [Paragraph("Results", style="heading"), *body]
    if references := sorted({each for paragraph in methods for each in cited_in(paragraph.text)}, key=str.casefold):
        blocks += [
            Paragraph("References", style="heading"),
            *(Paragraph(each, style="reference") for each in references),
        ]
    return Document(title or "Report", tuple(blocks))


def _read_items(items: Any) -> list[_Item]:
    if isinstance(items, Mapping):
        items = [(*(item if isinstance(item, tuple) else [item]), caption) for caption, item in items.items()]
    elif not isinstance(items, list | tuple) or (isinstance(items, tuple) and any(isinstance(x, str) for x in items)):
        items = [items]
    if not items:
        raise InputError("items is empty. Give a list of tables, other results or figures.")
    read, numbers = [], Counter[str]()
    for position, item in enumerate(items, 1):
        parts = item if isinstance(item, tuple) else (item,)
        captions = [part for part in parts if isinstance(part, str)]
        options = [part for part in parts if isinstance(part, Mapping)]
        contents = [
            part if isinstance(part, Result) else _figure_of(part)
            for part in parts
            if not isinstance(part, str | Mapping)
        ]
        if len(contents) != 1 or contents[0] is None or len(captions) > 1 or len(options) > 1:
            raise InputError(
                f"items: number {position} is a {type(item).__name__} that holds no single result or figure. Give a "
                'table, another result, a Matplotlib figure or axes, or a tuple such as (table, "Its caption").'
            )
        if options and not (
            isinstance(contents[0], Result) and all(isinstance(key, str) and key != "ax" for key in options[0])
        ):
            raise InputError(
                f"items: the dict in number {position} must hold options of a result's plot, such as percent."
            )
        kind = "Table" if isinstance(contents[0], PaperTable) and not options else "Figure"
        numbers[kind] += 1
        chosen = None if kind == "Table" else next(iter(options), {})
        read.append(_Item(f"{kind} {numbers[kind]}", contents[0], next(iter(captions), None), chosen))
    return read


def _figure_of(given: Any) -> Any:
    """The whole figure of axes or of a subfigure, or None for anything else."""
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    figure = given.figure if isinstance(given, Axes) else given
    return figure.figure if isinstance(figure, FigureBase) else None


def _blocks(item: _Item) -> list[Block]:
    name, content, caption, options = item
    is_result = isinstance(content, Result)
    caption = f"{name}. {(content.title if is_result else '') if caption is None else caption}".strip()
    if options is None:
        return [replace(content._grid, title=caption)]
    if not is_result:
        content.savefig(file := io.BytesIO(), format="png", dpi=PRINT_DPI, bbox_inches="tight", transparent=False)
        return [picture_of(file.getvalue(), caption)]
    picture = picture_of(figure_bytes(lambda: content.plot(**options), "png"), caption)
    notes = (Paragraph(as_footnote(note), style="note") for note in content.notes)
    return [picture, Paragraph(content.reading), *notes]


def picture_of(png: bytes, caption: str) -> Picture:
    width, height = struct.unpack(">II", png[16:24])
    return Picture(png, (width / PRINT_DPI, height / PRINT_DPI), caption)
