"""Copies, in the user's own data folder, of work that running its cell again would not bring back."""

import hashlib
import json
import os
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from IPython import get_ipython
from jupyter_core.paths import jupyter_data_dir

import crstats as cr
from crwidgets._settings.file import checked
from crwidgets.keeping._analysis import Analysis, decode, encode, read_saved
from crwidgets.keeping._paths import kernel_folder
from crwidgets.keeping._swap import swap

DAYS_KEPT = 30
MOST_PER_FOLDER = 40
_FAIR_SHARE = 10  # of one cell, so that a loop that makes many panels does not crowd out the work of others
_OFFERED, _SHELVED = ".json", ".shelved"
_KERNEL = uuid.uuid4().hex


@dataclass(frozen=True)
class Cell:
    """Where a panel was made. No front end gives all of this, and a notebook's name is stale after a rename."""

    call: str  # a digest of explore's arguments
    file: str = ""  # the analysis that the call names
    notebook: str = ""
    id: str = ""
    kernel: str = ""
    execution: int = 0

    def likeness(self, other: "Cell") -> int:
        """How surely this is the `other` cell run again. At 0 it is not."""
        same_id, same_call = bool(self.id) and self.id == other.id, self.call == other.call
        is_neighbour = self.execution == other.execution or (self.id and other.id and not same_id)
        if self.file != other.file or (self.kernel == other.kernel and is_neighbour):
            return 0
        if same_id and same_call:
            return 2
        is_elsewhere = self.notebook and other.notebook and self.notebook != other.notebook
        return int((same_id or same_call) and not is_elsewhere)


def running_cell(call: str, file: Path | None) -> Cell | None:
    """None outside a notebook."""
    shell: Any = get_ipython()
    if (kernel := getattr(shell, "kernel", None)) is None:
        return None
    details = (kernel.get_parent() if hasattr(kernel, "get_parent") else {}).get("metadata") or {}
    cell = details.get("cellId") or details.get("colab", {}).get("cell_id") or ""
    notebook = shell.user_ns.get("__vsc_ipynb_file__") or os.environ.get("JPY_SESSION_NAME", "")
    return Cell(call, str(file or ""), str(notebook), str(cell), _KERNEL, shell.execution_count)


@dataclass(frozen=True)
class Copy:
    path: Path
    written: float
    cell: Cell
    kept_in: str  # the analysis file in which the work went on, if it did
    content: str
    folder: Path

    @cached_property
    def analysis(self) -> Analysis | None:
        with suppress(cr.Error):
            return read_saved(self.kept_in) if self.kept_in else decode(self.content.encode(), "", self.folder)
        return None


class Recovery:
    """The copies made in the kernel's folder. Each panel writes its own, so none replaces another."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._folder = cell, kernel_folder()
        self._store = Path(jupyter_data_dir(), "crstats", "recovery")
        self._prefix = hashlib.sha256(os.fsencode(self._folder)).hexdigest()[:16]
        self._own: Path | None = None
        self._written: Analysis | Path | None = None
        self._prune()
        offered = [copy for copy in self._copies() if copy.path.suffix == _OFFERED and cell.likeness(copy.cell)]
        self._offered = sorted(offered, key=lambda copy: -cell.likeness(copy.cell))

    def offer(self, present: Analysis) -> Copy | None:
        """The latest work of this cell, unless the panel holds it already."""
        while self._offered:
            copy = self._offered[0]
            if copy.analysis and (copy.kept_in or copy.analysis.work != present.work):
                return copy
            del self._offered[0]
        return None

    def close_offer(self) -> None:
        """Its copies stay within reach of the Open button."""
        for copy in self._offered:
            _shelve(copy.path)
        self._offered = []

    def discard(self, copy: Copy) -> None:
        """Its work has been restored and written anew. If its own panel lives and has gone further, it stays."""
        for path in (copy.path, copy.path.with_suffix(_SHELVED)):
            with suppress(OSError):
                if path.stat().st_mtime == copy.written:
                    path.unlink()

    def earlier(self, present: Analysis) -> list[Copy]:
        """One copy of each other piece of unsaved work, the latest first."""
        distinct: dict[object, Copy] = {}
        for copy in self._copies():
            if not copy.kept_in and copy.analysis and copy.analysis.work != present.work:
                distinct.setdefault(copy.analysis.work, copy)
        return list(distinct.values())

    def keep(self, work: Analysis | Path) -> None:
        """Write the work itself, or the name of the file in which it goes on."""
        if work == self._written and self._own and self._own.exists():
            return
        self._own = self._own or self._new_path(_OFFERED)
        self._write(self._own, work)
        self._written = work

    def keep_aside(self, analysis: Analysis) -> None:
        self._write(self._new_path(_SHELVED), analysis)

    def let_go(self, *, is_saved: bool) -> None:
        """This panel's copy is not to be offered. It is deleted if a file has its work."""
        if self._own and is_saved:
            with suppress(OSError):
                self._own.unlink()
        elif self._own:
            _shelve(self._own)
        self._own = self._written = None

    def _new_path(self, suffix: str) -> Path:
        return self._store / f"{self._prefix}-{uuid.uuid4().hex}{suffix}"

    def _write(self, path: Path, work: Analysis | Path) -> None:
        kept_in, content = (
            (str(work), "") if isinstance(work, Path) else ("", encode(work, self._folder, self._folder).decode())
        )
        try:
            self._store.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise cr.InputError(f"Cannot make the folder {self._store}: {error.strerror}.") from None
        record = {"cell": asdict(self._cell), "kept_in": kept_in, "content": content}
        swap(path, json.dumps(record).encode(), lambda _: True, mode=0o600)

    def _files(self) -> list[tuple[float, Path]]:
        files = []
        with suppress(OSError):
            for path in self._store.iterdir():
                with suppress(OSError):  # another kernel has just pruned it
                    files.append((path.stat().st_mtime, path))
        return sorted(files, reverse=True)

    def _copies(self) -> list[Copy]:
        copies = []
        for written, path in self._files():
            if path.name.startswith(self._prefix):
                with suppress(OSError, ValueError, LookupError, TypeError, cr.Error):
                    record = json.loads(path.read_bytes())
                    texts = (checked(str, record[key], key) for key in ("kept_in", "content"))
                    cell = checked(Cell, record["cell"], "cell")
                    copies.append(Copy(path, written, cell, next(texts), next(texts), self._folder))
        return copies

    def _prune(self) -> None:
        files = self._files()
        counts, surplus = Counter[str](), set()
        for copy in self._copies():
            counts[cell := copy.cell.id or copy.cell.call] += 1
            if counts[cell] > _FAIR_SHARE:
                surplus.add(copy.path)
        own = [path for _, path in files if path.name.startswith(self._prefix)]
        own.sort(key=lambda path: (path in surplus, path.suffix != _OFFERED))
        old = [path for written, path in files if time.time() - written > DAYS_KEPT * 86_400]
        for path in (*old, *own[MOST_PER_FOLDER:]):
            with suppress(OSError):
                path.unlink()


def _shelve(path: Path) -> None:
    with suppress(OSError):
        path.replace(path.with_suffix(_SHELVED))
