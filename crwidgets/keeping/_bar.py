"""The line that says where the work is kept, and under it whatever needs an answer."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath

import ipywidgets as widgets

from crstats._errors import plural
from crwidgets import _html
from crwidgets._form import Changes, Form, show
from crwidgets._problems import problems_to
from crwidgets._runner import Runner
from crwidgets.keeping._analysis import HEAD_BYTES, SUFFIX, Analysis, has_our_format, is_analysis
from crwidgets.keeping._keeper import Keeper
from crwidgets.keeping._paths import first_free, kernel_folder, short
from crwidgets.keeping._recovery import Copy

_KEEP_UPLOAD = "Keep a copy of the upload"


class Bar:
    def __init__(self, keeper: Keeper, runner: Runner, refresh: Callable[[], None]) -> None:
        self._keeper, self._runner, self._refresh = keeper, runner, refresh
        self._line, self._banners = Form(self._change), Form(self._change)
        self.line: widgets.Box = self._line.widget.add_class("crw-keeping")
        self.banners: widgets.Box = self._banners.widget.add_class("crw-banners")
        self._drawer = ""
        self._problem = self._name = ""
        self._files: dict[str, str] = {}
        self._copies: list[Copy] = []

    @property
    def controls(self) -> list[widgets.Widget]:
        return [*self._line.controls.values(), *self._banners.controls.values()]

    def update(self) -> None:
        keeper, line = self._keeper, self._line
        with line.updating(None):
            line.html("status", self._status())
            if keeper.loose_uploads:
                line.button("upload", _KEEP_UPLOAD, keeper.keep_uploads)
                line.controls["upload"].tooltip = (
                    f"Write the uploaded table, with all its rows, into {kernel_folder()}, so that it need not be "
                    "uploaded again and the code runs"
                )
            line.button("name", "Save as" if keeper.path else "Keep in a file", self._ask_for_name)
            line.button("open", "Open", self._ask_what_to_open)
        with self._banners.updating(None):
            self._tell()
            if self._drawer:
                with self._banners.row(self._drawer, "crw-drawer"):
                    (self._offer_files if self._drawer == "open" else self._offer_name)()
                    self._banners.button("close", "Cancel", partial(setattr, self, "_drawer", ""))
            if self._problem:
                self._banners.html("problem", self._problem)
        show(self.banners, bool(self.banners.children))

    def _status(self) -> str:
        keeper = self._keeper
        without = ", without the uploaded table" * bool(keeper.loose_uploads)
        if keeper.failure:
            return _html.tag("b", "Not saved.", "crw-unsaved")
        if keeper.path and keeper.is_overtaken:
            words = f"Another panel has changed {short(keeper.path)}. A change here will go into a copy."
        elif keeper.path:
            words = f"Saved in {short(keeper.path)}{without}."
        else:
            words = f"In no file yet. A recovery copy is kept{without}." if keeper.recovery else "In no file yet."
        return f'<span title="{_html.escape(keeper.path or words)}">{_html.tag("span", words)}</span>'

    def _tell(self) -> None:
        keeper, form = self._keeper, self._banners
        if keeper.failure:
            form.html("failure", _html.notice("error", f"{keeper.failure} You can keep them in another file, above."))
        if keeper.recovery and (copy := keeper.recovery.offer(keeper.analysis)):
            words = (
                f"Your work went on in {short(Path(copy.kept_in))}."
                if copy.kept_in
                else f"There is earlier work from here: {_describe(copy)}."
            )
            with form.row("offer", "crw-banner"):
                form.html("offer", _html.notice("hint", words))
                form.button("restore", "Restore", partial(keeper.restore, copy), primary=True)
                form.button("decline", "No, thanks", keeper.recovery.close_offer)
        if keeper.changed_tables:
            with form.row("changed", "crw-banner"):
                form.html("changed", _html.notice("warning", " ".join(keeper.changed_tables)))
                form.button("accept", "Accept the changed table", keeper.accept_tables)
        if keeper.notices:
            with form.row("notices", "crw-banner"):
                form.html("notices", "".join(_html.notice("warning", each) for each in dict.fromkeys(keeper.notices)))
                form.button("read", "Dismiss", keeper.notices.clear)

    def _ask_for_name(self) -> None:
        source = self._keeper.analysis.settings.data.source
        usual = kernel_folder() / f"{PurePath(source.name).stem or 'analysis'}{SUFFIX}"
        path = self._keeper.path
        self._name = short(first_free(path if path and os.access(path.parent, os.W_OK) else usual))
        self._drawer = "" if self._drawer == "name" else "name"

    def _offer_name(self) -> None:
        def name(text: str) -> Changes:
            self._name = text
            return {}

        self._banners.text("name", "Save now, and after each change, in", value=self._name, store=name)
        keep = partial(self._finish, lambda _: self._keeper.keep_in(self._name), "")
        self._banners.button("keep", "Keep it there", keep, primary=True)

    def _ask_what_to_open(self) -> None:
        keeper = self._keeper
        self._drawer = "" if self._drawer == "open" else "open"
        self._files = _saved_files({kernel_folder(), keeper.path.parent if keeper.path else kernel_folder()})
        self._copies = keeper.recovery.earlier(keeper.analysis) if keeper.recovery else []

    def _offer_files(self) -> None:
        form, keeper = self._banners, self._keeper
        if self._files:
            form.choose(
                "file", "Saved in this folder", self._files, value=None, store=partial(self._finish, keeper.open)
            )
        if self._copies:
            restore = partial(self._finish, lambda at: keeper.restore(self._copies[at]))
            form.choose(
                "copy", "Recovery copies", dict(enumerate(map(_describe, self._copies))), value=None, store=restore
            )
        by_path = partial(self._finish, lambda text: keeper.open(text.strip().strip('"')))
        form.text("path", "Path of an analysis", empty=f"study/trial{SUFFIX}", value="", store=by_path)
        form.upload("upload", "Upload an analysis", partial(self._finish, keeper.open))

    def _finish(self, action: Callable[..., None], *answer: object) -> Changes:
        """The drawer stays open if its action fails."""
        if answer != (None,):
            action(*answer)
            self._drawer = ""
        return {}

    def _change(self, action: Callable[[], Changes | None]) -> None:
        self._runner.click(partial(self._apply, action))

    def _apply(self, action: Callable[[], Changes | None]) -> None:
        self._problem = ""
        with problems_to(partial(setattr, self, "_problem")):
            action()
        self._refresh()


def _saved_files(folders: set[Path]) -> dict[str, str]:
    """The paths of analyses and saved settings with their wording, the latest first."""
    found = []
    for path in (path for folder in folders for path in folder.glob("*.[cCjJ]*")):
        with suppress(OSError):
            if path.is_file() and (is_analysis(path) or _is_settings(path)):
                found.append((path.stat().st_mtime, short(path)))
    return {name: f"{name} ({_ago(written)})" for written, name in sorted(found, reverse=True)}


def _is_settings(path: Path) -> bool:
    if path.suffix.lower() != ".json":
        return False
    with path.open("rb") as file:
        return has_our_format(file.read(HEAD_BYTES))


def _describe(copy: Copy) -> str:
    assert isinstance(copy.analysis, Analysis)
    settings = copy.analysis.settings
    source = settings.data.source
    table = PurePath(source.name).name or ("the notebook's table" if source.kind == "passed" else "no table")
    pins = [plural(len(settings.pins), "pinned result")] * bool(settings.pins)
    return ", ".join([table, *pins, _ago(copy.written)])


def _ago(moment: float) -> str:
    """The kernel's clock may be in another time zone than the user's."""
    seconds = time.time() - moment
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return f"{plural(int(seconds // length), unit)} ago"
    return "a moment ago"
