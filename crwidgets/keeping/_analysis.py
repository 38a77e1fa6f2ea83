"""An analysis: the settings, and what it takes to go on with them later. These classes are part of the saved format."""

# ruff: noqa: RUF009 (the defaults are frozen, so they may be shared)

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import crstats as cr
from crstats._files import as_path
from crwidgets._settings.data import Source
from crwidgets._settings.file import FORMAT, MOST_BYTES, as_json, checked, parsed, read_bytes, read_settings
from crwidgets._settings.whole import ANALYSES, Settings
from crwidgets.keeping._paths import found_from, kernel_folder, seen_from

SUFFIX = ".crstats"
SAVED_SUFFIXES = (SUFFIX, ".json")
HEAD_BYTES = 4096


@dataclass(frozen=True)
class Call:
    """What explore was last given, to tell a cell that is run again from one that was edited."""

    source: Source = Source()
    arguments: tuple[tuple[str, str], ...] = ()  # each name with a digest of its value


@dataclass(frozen=True)
class Bookmark:
    tab: str = ""
    table: str = ""  # its fingerprint, or nothing if that is not known
    pinned_tables: tuple[str, ...] = ()
    call: Call = Call()


@dataclass(frozen=True)
class Analysis:
    settings: Settings
    bookmark: Bookmark = Bookmark()

    @property
    def work(self) -> Settings:
        """What would be a loss. Turning to another tab is no work."""
        return replace(self.settings, opened=())

    @property
    def is_blank(self) -> bool:
        return self.work == Settings()

    def loses_choices_in(self, later: Settings) -> bool:
        """Whether `later` has turned to other data, and changed choices that had been made on these."""
        old, new, blank = self.settings.data, later.data, Settings()
        is_other_table = (old.source, old.reading) != (new.source, new.reading)
        is_other_outcome = old.outcome_columns != new.outcome_columns
        if is_other_table and is_other_outcome and old.confirmed:
            return True
        return (is_other_table or is_other_outcome) and any(
            getattr(self.settings, name) not in (getattr(blank, name), getattr(later, name))
            for name in ("variables", *ANALYSES)
        )

    @property
    def sources(self) -> list[Source]:
        return list(dict.fromkeys([self.settings.data.source, *(pin.data.source for pin in self.settings.pins)]))


def is_analysis(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and str(os.fspath(path)).lower().endswith(SUFFIX)


def is_saved(name: str, head: bytes = b"") -> bool:
    """Whether a file is an analysis or saved settings, and so no table. Mail programs sometimes change a suffix."""
    return PurePath(name).suffix.lower() in SAVED_SUFFIXES or has_our_format(head)


def has_our_format(head: bytes) -> bool:
    return b"{" in head[:16] and f'"{FORMAT}"'.encode() in head[:HEAD_BYTES]


def encode(analysis: Analysis, folder: Path, home: Path) -> bytes:
    stored = _with_paths(analysis, partial(seen_from, folder, home))
    try:
        content = as_json(stored.settings, analysis=asdict(stored.bookmark)).encode()
    except ValueError as error:
        raise cr.InputError(f"A choice cannot be written down: {error}.") from None
    if len(content) > MOST_BYTES:
        raise cr.InputError(f"The analysis has grown beyond {MOST_BYTES:,} bytes. Unpin some results.")
    return content


def decode(content: bytes, name: str, folder: Path) -> Analysis:
    return _from_fields(parsed(content, name), folder)


def read_saved(source: str | os.PathLike[str] | Mapping[str, Any]) -> Analysis:
    if isinstance(source, Mapping):
        return _from_fields(source, kernel_folder())
    if not isinstance(source, str | os.PathLike):
        raise cr.InputError(f"settings must be a path or a dict, not {type(source).__name__}.")
    return decode(read_bytes(source), os.fspath(source), absolute(source).parent)


def absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.abspath(as_path(path)))


def _from_fields(fields: Any, folder: Path) -> Analysis:
    """Plain settings have no bookmark, and their paths start from the kernel's folder whatever the file is called."""
    if not isinstance(fields, Mapping) or "analysis" not in fields:
        return Analysis(read_settings(fields))
    settings = read_settings({key: fields[key] for key in fields if key != "analysis"})
    bookmark = checked(Bookmark, fields["analysis"], "analysis")
    return _with_paths(Analysis(settings, bookmark), partial(found_from, folder))


def _with_paths(analysis: Analysis, convert: Callable[[str], str]) -> Analysis:
    settings, bookmark = analysis.settings, analysis.bookmark
    files = (each for each in (*analysis.sources, bookmark.call.source) if each.kind == "file")
    paths = {each: Source("file", convert(each.name)) for each in files if "\0" not in each.name}

    def moved(part: Any) -> Any:
        return replace(part, source=paths.get(part.source, part.source))

    pins = tuple(replace(pin, data=moved(pin.data)) for pin in settings.pins)
    return Analysis(
        replace(settings, data=moved(settings.data), pins=pins), replace(bookmark, call=moved(bookmark.call))
    )
