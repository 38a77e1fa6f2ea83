"""The files that a panel writes unasked or on one click. None of them ever replaces anyone else's."""

import os
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path

import crstats as cr
from crwidgets._settings.file import NewerVersion, checked, read_bytes
from crwidgets._settings.whole import Settings
from crwidgets.keeping._analysis import Analysis, decode, encode
from crwidgets.keeping._paths import first_free, kernel_folder, numbered, short
from crwidgets.keeping._swap import swap


class AnalysisFile:
    def __init__(self, path: Path, home: Path) -> None:
        self.path, self.home = path, home
        self.analysis: Analysis | None = None  # as last read or written
        self._content = b""

    def read(self) -> Analysis:
        return self._take(read_bytes(short(self.path)))

    def read_or_set_aside(self) -> str:
        """Read the file if there is one. A damaged one gets another name, and the answer then says so."""
        if not os.path.lexists(self.path):
            return ""
        if self.path.exists() and not self.path.is_file():
            raise cr.InputError(f"{short(self.path)} is not an ordinary file. Give the analysis another name.")
        content = read_bytes(short(self.path)) if self.path.exists() else b""  # or a link that leads nowhere
        try:
            self._take(content)
        except NewerVersion:
            raise
        except cr.InputError as fault:
            aside = first_free(self.path.with_name(f"{self.path.name}.damaged"))
            try:
                self.path.rename(aside)
            except OSError as error:
                raise cr.InputError(f"{fault} It cannot be set aside either: {error.strerror}.") from None
            return f"{short(self.path)} was damaged, and is kept unchanged as {short(aside)}. {fault}"
        return ""

    def follow_folder(self) -> None:
        """A kernel stays in its folder when that is renamed or moved, and so does the analysis."""
        if self.analysis and self.path.is_relative_to(self.home) and not self.home.exists():
            moved = kernel_folder() / self.path.relative_to(self.home)
            with suppress(cr.InputError):
                if read_bytes(moved) == self._content:
                    self.path, self.home = moved, kernel_folder()

    def save(self, analysis: Analysis) -> bool:
        """False if the file holds other work than this panel last saw there."""
        if analysis == self.analysis and self.path.exists():
            return True
        content = encode(analysis, self.path.parent, self.home)
        self._check_readable(analysis.settings)
        if not swap(self.path, content, lambda found: self._holds_nothing_new(found, analysis)):
            return False
        self.analysis, self._content = analysis, content
        return True

    def save_beside(self, analysis: Analysis) -> "AnalysisFile":
        """Under the first numbered name that is free."""
        files = (AnalysisFile(each, self.home) for each in numbered(self.path) if not os.path.lexists(each))
        return next(file for file in files if file.save(analysis))

    def _check_readable(self, settings: Settings) -> None:
        """A good file must not give way to one that cannot be read. Pins hold only what has passed this before."""
        before = self.analysis.settings if self.analysis else Settings()
        for name, section in vars(settings).items():
            if is_dataclass(section) and not isinstance(section, type) and section != getattr(before, name):
                checked(type(section), asdict(section), name)

    def _take(self, content: bytes) -> Analysis:
        self.analysis, self._content = decode(content, short(self.path), self.path.parent), content
        return self.analysis

    def _holds_nothing_new(self, found: Path, analysis: Analysis) -> bool:
        content = read_bytes(found)
        if self.analysis and content == self._content:
            return True
        with suppress(cr.InputError):
            work = decode(content, found.name, self.path.parent).work
            return any(work == known.work for known in (self.analysis, analysis) if known)
        return False


def write_upload(name: str, content: bytes) -> Path:
    """Into the kernel's folder, where the code looks for it. A file with the same contents serves as it is."""

    def is_there(path: Path) -> bool:
        with suppress(OSError):
            return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
        return False

    paths = numbered(kernel_folder() / (Path(name).name.lstrip(".~") or "table"))
    return next(path for path in paths if is_there(path) or (not os.path.lexists(path) and swap(path, content)))
