"""One call of ``read_table``: what was asked for, and what was found."""

import importlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from crstats._errors import DependencyError, Error, InputError, listing, suggestion
from crstats.io._labels import find_label, label_key, text_key
from crstats.io._limits import BYTES_PER_CELL, MAX_BYTES, MAX_COLUMNS
from crstats.io._spellings import is_missing_number


@dataclass
class Reading:
    """The options are those of ``read_table``, where None means "detect it"."""

    subject: str  # how a message names the file
    table: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    missing: list[Any] | dict[Any, list[Any]] | None = None
    text_columns: Sequence[Any] = ()
    value_labels: bool = True
    catalog: bytes | None = None
    max_bytes: int = MAX_BYTES

    detected: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the notes that are also warnings
    meanings: dict[Any, Mapping[Any, str]] = field(default_factory=dict)  # by column, the file's label of each code
    left_out: dict[Any, str] = field(default_factory=dict)  # the type of each column that is not understood
    codes: dict[Any, dict[Any, Any]] = field(default_factory=dict)  # by column, the code of each value label
    variable_labels: dict[Any, str | None] = field(default_factory=dict)
    unchanged: dict[Any, Any] = field(default_factory=dict)  # columns that are at hand already, by their names

    @property
    def max_cells(self) -> int:
        return max(self.max_bytes, MAX_BYTES) // BYTES_PER_CELL

    def doubt(self, note: str) -> None:
        self.notes.append(note)
        self.doubts.append(note)

    def decode(self, text: bytes, *encodings: str | None) -> str:
        """A typed file's text, in the first encoding that fits. Many hold UTF-8 without saying so."""
        for encoding in filter(None, (*encodings, "utf-8")):
            with suppress(UnicodeDecodeError, LookupError):
                return text.decode(encoding)
        note = "Some text is not in the expected encoding and was read as cp1252. If that is wrong, pass encoding=."
        if note not in self.notes:
            self.doubt(note)
        return text.decode("cp1252", "backslashreplace")

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.subject} {problem}")

    def check_bytes(self, size: int, when: str = "") -> None:
        if size > self.max_bytes:
            raise self.refusal(
                f"is larger than the limit of {self.max_bytes:,} bytes{when}: save fewer columns, or raise max_bytes=."
            )

    def check_shape(self, n_rows: int, n_columns: int) -> None:
        if n_columns > MAX_COLUMNS:
            raise self.refusal(
                f"has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}: "
                "save the columns that you need, with one row per subject."
            )
        if n_rows * n_columns > self.max_cells:
            raise self.refusal(
                f"has more than the limit of {self.max_cells:,} cells: save fewer columns, or raise max_bytes=."
            )

    def choose(self, names: Sequence[str], argument: str, noun: str) -> str:
        """The sheet or object that was asked for, or the only one."""
        if not names:
            raise self.refusal(f"holds no {noun}s with data: check that it is the right file.")
        if self.table is None and len(names) > 1:
            raise self.refusal(f"holds the {noun}s {listing(names, 50)}: choose one with {argument}=.")
        position: Any = 0 if self.table is None else self.table
        if isinstance(position, str):
            position = names.index(position) if position in names else find_label(names, position)
        if position not in range(len(names)):
            raise InputError(
                f"{argument}={self.table!r} is not among the {noun}s with data, which are {listing(names, 50)}."
                + suggestion(self.table, names)
            )
        self.detected[argument] = names[position]
        return names[position]

    def keeps_text(self, column: str) -> bool:
        return any(text_key(name) == text_key(column) for name in self.text_columns)

    def declared_missing(self, column: Any) -> tuple[list[Any], bool]:
        """What ``missing=`` lists for a column, and whether that list is all that is missing there."""
        if not isinstance(self.missing, dict):
            return self.missing or [], False
        exact = [values for name, values in self.missing.items() if name == column]
        loose = [values for name, values in self.missing.items() if label_key(name) == label_key(column)]
        return ((exact or loose)[0], True) if loose else ([], False)

    def missing_number_test(self, column: str) -> Callable[[str], bool]:
        """The test of whether a text means "missing", if this is a column of numbers or dates."""
        declared, exact = self.declared_missing(column)
        spellings = {"", *(value.strip() for value in declared if isinstance(value, str))}
        return spellings.__contains__ if exact else lambda text: text in spellings or is_missing_number(text)

    @contextmanager
    def parsing(self, kind: str, remedy: str = "save or copy it again") -> Iterator[None]:
        """Turn a library's failure into one sentence. On damaged files they raise errors of every type."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except Error:
            raise
        except MemoryError:
            raise self.refusal(f"is damaged or too large for this machine's memory: {remedy}.") from None
        except Exception:
            raise self.refusal(f"is cut short, damaged or not a readable {kind}: {remedy}.") from None


def optional_reader(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DependencyError(
            f"Reading {purpose} needs {package}: run `pip install {package}`, or install crstats' extra 'files'."
        ) from None
