"""A table's path starts from the kernel's folder in memory, and from the analysis's own folder in its file."""

import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path, PurePath


def kernel_folder() -> Path:
    """One that has been deleted has no name any more, and the panel must still work on a table in memory."""
    try:
        return Path.cwd()
    except FileNotFoundError:
        return Path(os.path.abspath(os.sep), "(a deleted folder)")


def seen_from(folder: Path, home: Path, name: str) -> str:
    """A table's path as an analysis in `folder` stores it. One that does not move with that folder stays absolute.

    `home` is the kernel's folder when the table was read, since the notebook may have left it.
    """
    given = os.path.expanduser(name)
    table = Path(os.path.abspath(given if os.path.exists(given) and not os.path.exists(home / given) else home / given))
    real_folder = Path(os.path.realpath(folder))
    for inner, outer in ((table, folder), (Path(os.path.realpath(table.parent), table.name), real_folder)):
        if inner.is_relative_to(outer):
            return inner.relative_to(outer).as_posix()
    if table.is_relative_to(kernel_folder()) or not PurePath(given).is_absolute():
        return _relative(table, real_folder)
    return name


def found_from(folder: Path, name: str) -> str:
    """The reverse: a stored path as the kernel, and so the printed code, can read it."""
    if PurePath(os.path.expanduser(name)).is_absolute():
        return name
    table = Path(os.path.normpath(Path(os.path.realpath(folder) if ".." in PurePath(name).parts else folder, name)))
    return _relative(table, kernel_folder()) if folder.is_relative_to(kernel_folder()) else short(table)


def short(path: Path) -> str:
    """Without the kernel's folder, if it lies within that."""
    return path.relative_to(kernel_folder()).as_posix() if path.is_relative_to(kernel_folder()) else str(path)


def numbered(path: Path) -> Iterator[Path]:
    """trial.csv.gz, trial-2.csv.gz, trial-3.csv.gz and so on."""
    yield path
    suffix = "".join(path.suffixes[-2:]) if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else path.suffix
    yield from (path.with_name(f"{path.name.removesuffix(suffix)}-{number}{suffix}") for number in count(2))


def first_free(path: Path) -> Path:
    return next(each for each in numbered(path) if not os.path.lexists(each))


def _relative(path: Path, start: Path) -> str:
    try:
        return PurePath(os.path.relpath(path, start)).as_posix()
    except ValueError:  # on another drive
        return str(path)
