"""Which analysis and which notebook belong to a file. What exists is found again, and never written over."""

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from crwidgets.starting._cell import ANALYSIS_SUFFIX, CELL_ID, Cell

NOTEBOOK_SUFFIX = ".ipynb"
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, RecursionError)


def cell_for(target: Path) -> Cell:
    """The cell for a data file, for a saved analysis, or for a new analysis in a folder."""
    if target.is_dir():
        return Cell(_free_stem(target, "analysis") + ANALYSIS_SUFFIX)
    if target.suffix.lower() == ANALYSIS_SUFFIX:
        return Cell(target.name)
    folder, stem = target.parent, _stem(target)
    for analysis in _likeliest_first(folder, stem, ANALYSIS_SUFFIX):
        if _data_of(analysis) == target:
            return Cell(analysis.name, target.name)
    # An analysis is written only once its notebook has run, and never names the settings that it began from.
    for _, cell in _notebooks(folder, stem):
        if cell.data == target.name and (target.suffix.lower() == ".json" or not (folder / cell.analysis).exists()):
            return cell
    return Cell(_free_stem(folder, stem) + ANALYSIS_SUFFIX, target.name)


def notebook_for(target: Path, kernel: str) -> Path:
    """The notebook that runs `cell_for` the target, which is written if there is none."""
    folder, cell = folder_of(target), cell_for(target)
    stem = _stem(Path(cell.analysis))
    for path, found in _notebooks(folder, stem):
        if found.analysis == cell.analysis and not target.is_dir():
            return path
    names = _numbered(stem)
    while True:
        with suppress(FileExistsError):
            return write_notebook(folder / (next(names) + NOTEBOOK_SUFFIX), cell.code, kernel)


def write_notebook(path: Path, code: str, kernel: str) -> Path:
    """Write a notebook of one cell, or raise FileExistsError."""
    cell: dict[str, object] = {"cell_type": "code", "id": CELL_ID, "source": code}
    cell |= {"metadata": {}, "outputs": [], "execution_count": None}
    metadata = {"kernelspec": {"name": kernel, "display_name": "Python 3", "language": "python"}}
    with path.open("x", encoding="utf-8") as file:
        json.dump({"cells": [cell], "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}, file, indent=1)
    return path


def folder_of(target: Path) -> Path:
    return target if target.is_dir() else target.parent


def cannot_write(error: OSError) -> str:
    return (
        f"The analysis is saved beside its data, but nothing can be written there ({error.strerror}). "
        "Copy the file to a folder of your own."
    )


def _stem(file: Path) -> str:
    # Jupyter hides a name that starts with a dot, and a leading tilde would mean a home folder.
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", file.name, flags=re.I)).stem.lstrip(".~") or "analysis"


def _numbered(stem: str) -> Iterator[str]:
    yield stem
    yield from (f"{stem}-{number}" for number in itertools.count(2))


def _free_stem(folder: Path, stem: str) -> str:
    # Names that differ only in case are one file on Windows and macOS.
    taken = {path.name.casefold() for path in folder.iterdir()}
    taken |= {cell.analysis.casefold() for _, cell in _notebooks(folder, stem)}
    return next(
        name
        for name in _numbered(stem)
        if not {name.casefold() + ANALYSIS_SUFFIX, name.casefold() + NOTEBOOK_SUFFIX} & taken
    )


def _likeliest_first(folder: Path, stem: str, suffix: str) -> list[Path]:
    """The folder's files of one kind: the namesake, and then the latest."""
    files = [path for path in folder.iterdir() if path.suffix.lower() == suffix and path.is_file()]
    visible = (path for path in files if not path.name.startswith("."))
    return sorted(visible, key=lambda path: (path.stem != stem, -path.stat().st_mtime))


def _data_of(analysis: Path) -> Path | None:
    with suppress(*_UNREADABLE):
        source = json.loads(analysis.read_bytes())["data"]["source"]
        if source["kind"] == "file":
            return analysis.parent / source["name"]
    return None


def _notebooks(folder: Path, stem: str) -> Iterator[tuple[Path, Cell]]:
    """The notebooks that hold the panel's cell, under whatever names the user has given them."""
    for path in _likeliest_first(folder, stem, NOTEBOOK_SUFFIX):
        with suppress(*_UNREADABLE):
            content = path.read_bytes()
            for cell in json.loads(content)["cells"] if CELL_ID.encode() in content else ():
                if cell["id"] == CELL_ID and (found := Cell.within("".join(cell["source"]))):
                    yield path, found
