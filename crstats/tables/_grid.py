"""A table as it is printed, and a report as it is printed. All text is plain: each writer escapes it."""

import re
import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, TypeAlias

# XML cannot hold these, and on a console they would move the cursor or turn the text around.
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\ud800-\udfff\ufffe\uffff]")
_BREAKS = re.compile("[\t-\r\x85\u2028\u2029]+")


def one_line(text: object) -> str:
    return _UNPRINTABLE.sub("\ufffd", _BREAKS.sub(" ", f"{text}"))


@dataclass(frozen=True)
class Cell:
    text: str = ""
    mark: str = ""  # of its footnotes, such as "a" or "a,b"

    def __post_init__(self) -> None:
        vars(self)["text"] = one_line(self.text)

    def __str__(self) -> str:
        return f"{self.text} [{self.mark}]".lstrip() if self.mark else self.text


@dataclass(frozen=True)
class Column:
    head: str
    over: tuple[str, ...] = ()  # the spanning heads above it, from the top
    below: str = ""  # a second line, such as "(N = 38)"

    def __post_init__(self) -> None:
        vars(self).update(head=one_line(self.head), over=tuple(map(one_line, self.over)))

    @property
    def lines(self) -> list[str]:
        return [self.head, self.below] if self.below else [self.head]


@dataclass(frozen=True)
class Row:
    cells: tuple[Cell, ...]  # the first is its label
    indented: bool = False


class Span(NamedTuple):
    text: str
    start: int
    size: int


@dataclass(frozen=True)
class Grid:
    title: str
    columns: tuple[Column, ...]
    rows: tuple[Row, ...]
    footnotes: tuple[Cell, ...]

    def __post_init__(self) -> None:
        vars(self)["title"] = one_line(self.title)

    def spans(self) -> list[list[Span]]:
        """Each row of spanning heads, from the top. They cover all columns, with empty text where there is none."""
        tiers = []
        for depth in range(max(len(column.over) for column in self.columns)):
            tier, start = [], 0
            for path, run in groupby(column.over[: depth + 1] for column in self.columns):
                tier.append(Span("".join(path[depth:]), start, size := len(list(run))))
                start += size
            tiers.append(tier)
        return tiers

    def with_columns(self, positions: Sequence[int]) -> "Grid":
        rows = tuple(replace(row, cells=tuple(row.cells[at] for at in positions)) for row in self.rows)
        return replace(self, columns=tuple(self.columns[at] for at in positions), rows=rows)

    def flat_heads(self) -> list[str]:
        """One distinct name for each column."""
        names = (": ".join([*column.over, " ".join(column.lines)]) for column in self.columns)
        return distinct(names)

    def flat_rows(self) -> list[list[str]]:
        return [["  " * row.indented + str(row.cells[0]), *map(str, row.cells[1:])] for row in self.rows]

    def flat_footnotes(self) -> list[str]:
        return [f"[{note.mark}] {note.text}" if note.mark else note.text for note in self.footnotes]


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after any that is taken."""
    found: list[str] = []
    for name in names:
        numbered = (f"{name} ({number})" for number in range(2, len(found) + 3))
        found.append(next(each for each in (name, *numbered) if each not in found))
    return found


@dataclass
class Marks:
    """Hands out the letters of footnotes, in the order of their first use."""

    letters: dict[str, str] = field(default_factory=dict)

    def __call__(self, *footnotes: str) -> str:
        for text in filter(None, footnotes):
            repeats, letter = divmod(len(self.letters), len(string.ascii_lowercase))
            self.letters.setdefault(text, string.ascii_lowercase[letter] * (repeats + 1))
        return ",".join(self.letters[text] for text in dict.fromkeys(footnotes) if text)

    def footnotes(self) -> list[Cell]:
        return [Cell(text, letter) for text, letter in self.letters.items()]


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""  # in bold, before the text
    style: str = "body"  # or "title", "heading", "subheading", "note" or "reference"

    def __post_init__(self) -> None:
        vars(self).update(text=one_line(self.text), lead=one_line(self.lead))


@dataclass(frozen=True)
class Picture:
    png: bytes
    size: tuple[float, float]  # in inches
    caption: str

    def __post_init__(self) -> None:
        vars(self)["caption"] = one_line(self.caption)


@dataclass(frozen=True)
class Program:
    source: str

    @property
    def lines(self) -> list[str]:
        return [one_line(line) for line in self.source.rstrip().split("\n")]


Block: TypeAlias = Paragraph | Grid | Picture | Program


@dataclass(frozen=True)
class Document:
    title: str
    blocks: tuple[Block, ...]

    def __post_init__(self) -> None:
        vars(self)["title"] = one_line(self.title)
