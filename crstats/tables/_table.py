"""What the tables of a paper share: they are results that can be written in each format."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from crstats._arguments import check_positive
from crstats._console import printable
from crstats._errors import InputError, plural
from crstats._files import write_atomically
from crstats.data._sampling import Sampling
from crstats.display._result import Result
from crstats.display._sampling import how_many_unknown
from crstats.display._summary import Summary
from crstats.tables._grid import Cell, Document, Grid, Marks
from crstats.tables.writers._excel import excel_bytes
from crstats.tables.writers._html import html_page, html_table
from crstats.tables.writers._latex import as_latex
from crstats.tables.writers._text import as_console_text, csv_bytes
from crstats.tables.writers._word import docx_bytes

FilePath: TypeAlias = str | os.PathLike[str]

_POINTS_PER_MM = 72.27 / 25.4
_NARROWEST_PAGE, _WIDEST_PAGE = 50, 1000
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A quoted name is matched only so as to be kept. The rows' labels may be quoted too, or be tuples.
_ROW_LABELS = re.compile(rf"({_QUOTED})| \((?:largest at )?index (?>{_QUOTED}|\((?>{_QUOTED}|[^()])*\)|[^()])*\)")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PaperTable(Result):
    """Base class of the tables that go into a paper.

    A table displays in a notebook and on a console. Its footnotes go with it into every format, and hold all of its
    `notes` on what it shows. A file is replaced only once the new one is complete.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> isinstance(cr.baseline_table(sample, ["age"]), cr.PaperTable)
    True
    """

    _grid: Grid
    _numbers: pd.DataFrame
    _reading: str
    _sentences: tuple[str, ...]
    _assumptions: tuple[str, ...]
    _references: tuple[str, ...] = ()

    @property
    def footnotes(self) -> tuple[str, ...]:
        """The lines under the table. Those for marked cells start with their letter, as in "[a]"."""
        return tuple(map(printable, self._grid.flat_footnotes()))

    def tidy(self) -> pd.DataFrame:
        """The unrounded numbers as a long table. The class's description names its columns."""
        return self._numbers.copy()

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, with levels indented by two spaces, and with the `footnotes` in ``attrs``."""
        frame = pd.DataFrame(self._grid.flat_rows(), columns=self._grid.flat_heads())
        frame.attrs["footnotes"] = self._grid.flat_footnotes()
        return frame

    def to_docx(self, path: FilePath) -> None:
        """Write a Word file with a table that can be edited.

        A wide table gets a landscape page. One that is too wide even for that is continued below, in parts.

        Parameters
        ----------
        path : str or path
        """
        write_atomically(path, docx_bytes(self._document()))

    def to_html(self, path: FilePath | None = None) -> str | None:
        """The table as HTML, to put into a page.

        Parameters
        ----------
        path : str or path, optional
            Write a whole page there instead, and return None.
        """
        return html_table(self._grid) if path is None else _write_text(path, html_page(self._document()))

    def to_latex(self, path: FilePath | None = None, *, width: float = 121) -> str | None:
        """The table as a LaTeX float, which needs only the package booktabs.

        A table that is too wide or too long for a page is continued in further floats with the same number.

        Parameters
        ----------
        path : str or path, optional
            Write it there instead, and return None.
        width : float
            The width of your document's text in mm. The default is that of the class ``article``.
        """
        if not _NARROWEST_PAGE <= check_positive("width", width) <= _WIDEST_PAGE:
            raise InputError(f"width={width!r} must be the width of the text in mm, such as 160.")
        text = as_latex(self._grid, float(width) * _POINTS_PER_MM)
        return text if path is None else _write_text(path, text)

    def to_excel(self, path: FilePath) -> None:
        """Write an .xlsx workbook, with the table as text on its first sheet and `tidy` on its second.

        Parameters
        ----------
        path : str or path
        """
        write_atomically(path, excel_bytes(self._grid, self._numbers))

    def to_csv(self, path: FilePath) -> None:
        """Write `to_frame`, then the footnotes. Text that a spreadsheet would run as a formula gets an apostrophe.

        Parameters
        ----------
        path : str or path
        """
        write_atomically(path, csv_bytes(self._grid))

    def _document(self) -> Document:
        return Document(self._grid.title, (self._grid,))

    def _methods(self) -> Sequence[str]:
        return self._sentences

    def _summary(self) -> Summary:
        return Summary(self._grid.title, self._reading, (), self.to_frame(), self._assumptions, self._references)

    def __repr__(self) -> str:
        return as_console_text(self._grid, "", self._reading)

    def _repr_html_(self) -> str:
        return html_table(self._grid, self._reading)


def _write_text(path: FilePath, text: str) -> Any:
    write_atomically(path, text.encode())


def check_title(title: Any, default: str) -> str:
    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text, not {type(title).__name__}.")
    return default if title is None else title


def sampling_footnotes(sampling: Sampling, *, inference: bool = True) -> list[str]:
    """Without ``inference`` there are no limits or p-values, which alone the clusters and the entry times affect."""
    notes = []
    if sampling.weights is not None:
        notes.append(
            f"Estimates are weighted by {sampling.weights} (effective sample size {sampling.n_effective:,.0f}). "
            "Counts are not weighted."
        )
    if sampling.cluster is not None:
        opening = "Limits and p-values allow for" if inference else "The subjects come from"
        notes.append(f"{opening} {plural(sampling.n_clusters, 'cluster')} ({sampling.cluster}).")
    if sampling.unknown is not None and sampling.unknown.terms is not None:
        notes.append(
            f"The cause is unknown for {how_many_unknown(sampling.unknown)}. These are shared among the causes as if "
            "missing at random, and left out of the counts of events."
        )
    if sampling.delayed and inference:
        notes.append("Subjects count as at risk only after their entry.")
    return notes


def as_footnote(note: str) -> str:
    """A paper says how many rows a note is about, but not which: their labels may identify subjects."""
    return _ROW_LABELS.sub(r"\1", note)


def footnotes_of(method: Iterable[str], marks: Marks, caveats: Iterable[str]) -> tuple[Cell, ...]:
    notes = Cell(" ".join(filter(None, method))), *marks.footnotes(), *map(Cell, map(as_footnote, caveats))
    return tuple(note for note in dict.fromkeys(notes) if note.text)
