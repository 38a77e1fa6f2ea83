"""Controls that write a file where Python runs, and offer it to the browser as well."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import ipywidgets as widgets

import crstats as cr
from crstats._files import as_path, check_replaceable, write_atomically
from crstats.display._saving import PRINT_DPI
from crwidgets import _html
from crwidgets._export import FileKind
from crwidgets._form import Changes, Form
from crwidgets._problems import problems_to
from crwidgets._runner import Runner

_MOST_BYTES_TO_DOWNLOAD = 8_000_000
_WITH_PIXELS = ("png", "tiff")
_RESOLUTIONS = {dpi: f"{dpi} dpi" for dpi in (150, 300, 600, 1200)}


@dataclass(frozen=True)
class _Choice:
    name: str
    kind: str = ""
    dpi: int = PRINT_DPI


class Saver:
    def __init__(self, name: str, action: str, runner: Runner) -> None:
        self.form = Form(self._change)
        self.status = widgets.HTML()
        self.widget = widgets.VBox([self.form.widget, self.status]).add_class("crw-saver")
        self._choice = _Choice(name)
        self._action, self._runner = action, runner
        self._kinds: dict[str, FileKind] = {}
        self._may_replace: Path | None = None
        self._is_writing = False

    def offer(self, kinds: dict[str, FileKind]) -> None:
        """Start afresh, since a link to an earlier file would pass for the current result."""
        self._kinds, self._may_replace, self.status.value = kinds, None, ""
        if self._choice.kind not in kinds:
            self._choice = replace(self._choice, kind=next(iter(kinds)))
        self._ask()

    @property
    def _has_pixels(self) -> bool:
        return self._kinds[self._choice.kind].suffix in _WITH_PIXELS

    def _ask(self) -> None:
        with self.form.updating(self._choice), self.form.row("file"):
            if len(self._kinds) > 1:
                self.form.choose("kind", "Format", list(self._kinds))
            if self._has_pixels:
                self.form.choose("dpi", "Resolution", _RESOLUTIONS)
            self.form.text("name", "File name")
            self.form.button("save", "Replace" if self._may_replace else self._action, self._save, primary=True)

    def _change(self, action: Callable[[], Changes | None]) -> None:
        if self._is_writing:  # the second half of a double click would start again after Stop
            self._ask()
        else:
            self._runner.click(partial(self._apply, action), supersedes=False)

    def _apply(self, action: Callable[[], Changes | None]) -> None:
        with problems_to(self._say):
            if changes := action():
                self._choice, self._may_replace, self.status.value = replace(self._choice, **changes), None, ""
        self._ask()

    def _save(self) -> None:
        kind, name = self._kinds[self._choice.kind], self._choice.name.strip()
        if not name:
            raise cr.InputError("Give the file a name.")
        for suffix in {each.suffix for each in self._kinds.values()}:
            name = name.removesuffix(f".{suffix}")
        path = as_path(f"{name}.{kind.suffix}")
        check_replaceable(path)
        if path.exists() and path != self._may_replace:
            self._may_replace = path
            self._say(_html.notice("warning", f"{path} exists. Press Replace, or choose another name."))
            return
        self._may_replace = None
        self._say(_html.notice("hint", "Writing…"))
        content = partial(kind.content, dpi=self._choice.dpi) if self._has_pixels else kind.content
        self._is_writing = True
        self._runner.run(content, partial(self._receive, path), precious=True)

    def _receive(self, path: Path, outcome: Future[bytes]) -> None:
        self._is_writing = False
        with problems_to(self._say):
            self._write(path, outcome.result())

    def _write(self, path: Path, content: bytes) -> None:
        write_atomically(path, content)
        link = ""
        if len(content) <= _MOST_BYTES_TO_DOWNLOAD:
            url = _html.data_url(content, "application/octet-stream")
            link = f' <a download="{_html.escape(path.name)}" href="{url}">Download a copy</a>'
        self._say(_html.block(_html.escape(f"Saved {path}."), link, style="crw-notice crw-done"))

    def _say(self, content: str) -> None:
        self.status.value = content
