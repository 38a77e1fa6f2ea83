"""Where a panel's work is kept: saving it after each change, and turning to other work without harm to either."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

import crstats as cr
from crstats._errors import warn
from crstats._files import write_atomically
from crwidgets._history import History, State
from crwidgets._session import Session, with_source
from crwidgets._settings.data import Source
from crwidgets._workspace import Workspace
from crwidgets.keeping._analysis import (
    SUFFIX,
    Analysis,
    Bookmark,
    Call,
    absolute,
    decode,
    encode,
    is_analysis,
    is_saved,
    read_saved,
)
from crwidgets.keeping._file import AnalysisFile, write_upload
from crwidgets.keeping._paths import first_free, kernel_folder, short
from crwidgets.keeping._recovery import Copy, Recovery
from crwidgets.keeping._watch import TableWatch


@dataclass
class _Work:
    """One analysis that the panel holds, or held before another was opened."""

    latest: Analysis
    file: AnalysisFile | None
    tables: TableWatch
    history: History


class Keeper:
    def __init__(
        self, analysis: Analysis, workspace: Workspace, file: AnalysisFile | None, recovery: Recovery | None
    ) -> None:
        self.session: Session = _KeptSession(analysis, workspace, self)
        self.recovery = recovery
        self.turn_to: Callable[[str], None] = lambda tab: None  # the panel's, for the tab at which work was left
        self.notices: list[str] = []  # until the user has read them
        self.failure = ""  # of the last save
        self.is_overtaken = False
        self._work = self._begin(Analysis(self.session.settings, analysis.bookmark), file)
        self._earlier: list[_Work] = []
        self._read_in = kernel_folder()
        # What running the cell again would bring back without a recovery copy.
        self._cell_gives: Path | object = file.path if file else self.analysis.work
        self._warned: set[str] = set()
        self._given_up: set[Path] = set()  # to other panels
        if file and file.analysis:
            self._keep_if_cleared(file.analysis)  # by a cell that was edited

    @property
    def analysis(self) -> Analysis:
        return self._work.latest

    @property
    def path(self) -> Path | None:
        return self._work.file.path if self._work.file else None

    @property
    def _home(self) -> Path:
        return self._work.file.home if self._work.file else self._read_in

    @property
    def changed_tables(self) -> list[str]:
        return list(self._work.tables.changes.values())

    @property
    def loose_uploads(self) -> list[Source]:
        """Those that exist only in the kernel's memory."""
        return [each for each in self.analysis.sources if each.kind == "upload" and self.session.workspace.has(each)]

    @property
    def can_undo(self) -> bool:
        return self._work.history.can_undo or bool(self._earlier)

    def keep(self, tab: str | None = None) -> None:
        """Note the present settings, and save them. A failure is told, and tried again at the next change."""
        work, settings = self._work, self.session.settings
        self._keep_if_cleared(work.latest)
        work.tables.check(settings)
        before = work.latest.bookmark
        # Being sent to the Data tab for a missing table is not where the user was.
        tab = before.tab if tab is None or (work.tables.is_missing and work.tables.table) else tab
        work.latest = Analysis(settings, Bookmark(tab, work.tables.table, work.tables.pinned_tables, before.call))
        work.history.note(self._state(work.latest))
        self.failure, self.is_overtaken = "", False
        for save in (self._save, self._save_recovery_copy):
            try:
                save()
            except (cr.Error, OSError) as error:
                self.failure = self.failure or f"Your latest changes are not saved. {error}"
        if self.recovery is None:  # outside a notebook nobody sees the panel
            said, self._warned = self._warned, {*self.notices, *self.changed_tables, self.failure}
            for message in sorted(self._warned - said - {""}):
                warn(message)

    def undo(self) -> None:
        """An analysis never takes the settings of another: undoing Open goes back to the earlier one and its file."""
        if self._work.history.can_undo or not self._earlier:
            state = self._work.history.undo()
            self._restore_uploads(state)
            self.session.restore(state.settings)
            self.turn_to(state.tab)
        else:
            earlier = self._earlier.pop()  # whose table may have changed in the meantime
            self._restore_uploads(earlier.history.latest)
            self._turn_to_work(replace(earlier, tables=TableWatch(self.session.workspace, earlier.latest)))

    def accept_tables(self) -> None:
        self._work.tables.accept(self.session.settings)

    def keep_in(self, name: str) -> None:
        """Go on in a new file."""
        if not (name := name.strip().strip('"')):
            raise cr.InputError("Give the file a name.")
        file = AnalysisFile(absolute(name if is_analysis(name) else name + SUFFIX), self._home)
        if file.path == self.path:
            return
        if os.path.lexists(file.path) or not file.save(self.analysis):
            free = short(first_free(file.path))
            raise cr.InputError(f"{short(file.path)} exists, and was left as it is. Choose a name such as {free}.")
        self._work.file = file

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write the analysis once, as code has asked."""
        self.keep()
        file = AnalysisFile(absolute(path), self._home)
        if file.path != self.path and file.path not in self._given_up:
            if damage := file.read_or_set_aside():
                warn(damage)
            return write_atomically(path, encode(self.analysis, file.path.parent, self._home))
        if self.failure or self.is_overtaken or file.path != self.path:
            raise cr.InputError(self.failure or f"Another panel has changed {short(file.path)}. Choose another name.")
        return Path(path)

    def keep_uploads(self) -> None:
        for source in self.loose_uploads:
            path = write_upload(source.name, self.session.workspace.uploads[source.name])
            self.session.restore(with_source(self.session.settings, source, Source("file", path.name)))

    def open(self, name: str, content: bytes | None = None) -> None:
        """Turn to an analysis or to saved settings, from a path or an upload."""
        if content is not None:
            self._adopt(decode(content, name, kernel_folder()), PurePath(name).stem)
        elif is_analysis(name):
            file = AnalysisFile(absolute(name), kernel_folder())
            self._open(file.read(), file)
        else:
            self._adopt(read_saved(name), PurePath(name).stem)

    def restore(self, copy: Copy) -> None:
        if copy.kept_in:
            self.open(copy.kept_in)
        elif copy.analysis:
            self._adopt(copy.analysis, self.path.stem if self.path else "")
        self.keep()
        if self.recovery and not self.failure:
            self.recovery.discard(copy)

    def load(self, source: Source, load: Callable[[Source], None]) -> None:
        """Give the analysis or its pins a table that they wait for, or else `load` it as any other table."""
        before, tables = self.analysis, self._work.tables
        old = before.settings.data
        moved = with_source(self.session.settings, old.source, source)
        self.session.workspace.forget()
        self._read_from_here()
        if tables.is_the_saved_table(moved.data):
            self.session.restore(moved)
            self.turn_to(before.bookmark.tab)
            return
        if source != old.source and source in tables.missing_for_pins:
            self.notices.append(f"The pins that were made from {source.name} can be shown again.")
            return
        load(source)
        if tables.is_missing and self.session.settings.data.outcome_columns == old.outcome_columns:
            self.session.restore(with_source(self.session.settings, old.source, source))

    def _begin(self, analysis: Analysis, file: AnalysisFile | None) -> _Work:
        return _Work(analysis, file, TableWatch(self.session.workspace, analysis), History(self._state(analysis)))

    def _state(self, analysis: Analysis) -> State:
        return State(analysis.settings, dict(self.session.workspace.uploads), analysis.bookmark.tab)

    def _restore_uploads(self, state: State) -> None:
        workspace = self.session.workspace
        if any(workspace.uploads[name] != content for name, content in state.uploads.items()):
            workspace.uploads.update(state.uploads)
            workspace.forget()

    def _read_from_here(self) -> None:
        """Relative paths start anew from the kernel's folder, which the notebook may have changed."""
        if self._work.file:
            self._work.file.follow_folder()
            self._work.file.home = kernel_folder()
        self._read_in = kernel_folder()

    def _keep_if_cleared(self, before: Analysis) -> None:
        """Another table, sheet or outcome clears the choices that do not fit it, and Undo dies with the kernel."""
        if self.recovery and before.loses_choices_in(self.session.settings):
            with suppress(cr.Error):
                self.recovery.keep_aside(before)

    def _adopt(self, analysis: Analysis, name: str) -> None:
        """Work without a file of its own gets one if the panel had one: that same file only while it is blank."""
        file = self._work.file
        call = self.analysis.bookmark.call if file and self.analysis.is_blank else Call()
        if file and not self.analysis.is_blank:
            path = first_free(file.path.with_name(f"{name.lstrip('.') or 'analysis'}{SUFFIX}"))
            file = AnalysisFile(path, kernel_folder())
        self._open(replace(analysis, bookmark=replace(analysis.bookmark, call=call)), file)

    def _open(self, analysis: Analysis, file: AnalysisFile | None) -> None:
        if not self.analysis.is_blank:
            self._earlier.append(self._work)
        if self.recovery:
            self.recovery.close_offer()
        self._turn_to_work(self._begin(analysis, file))

    def _turn_to_work(self, work: _Work) -> None:
        if self.recovery:
            self.recovery.let_go(is_saved=bool(self.path) and not self.failure)
        self._work, self.notices = work, []
        self.session.workspace.forget()
        self.session.restore(work.latest.settings)
        self.turn_to(work.latest.bookmark.tab)

    def _save(self) -> None:
        file, analysis = self._work.file, self.analysis
        if file is None:
            return
        file.follow_folder()
        was_gone = file.analysis is not None and not os.path.lexists(file.path)
        has_news = file.analysis is None or file.analysis.work != analysis.work
        try:
            if file.save(analysis):
                if was_gone:
                    self.notices.append(
                        f"{short(file.path)} had been renamed, moved or deleted, and is written anew. Changes go on "
                        "being saved there. To go on under another name, use Save as."
                    )
                return
        except cr.Error:
            if has_news or file.analysis is None or file.analysis.bookmark.table != analysis.bookmark.table:
                raise
            return  # a read-only analysis can be looked through in peace
        if not has_news:
            self.is_overtaken = True
            return
        self._given_up.add(file.path)
        self._work.file = file.save_beside(analysis)
        self.notices.append(
            f"{short(file.path)} was changed by another panel or program, and is left as it is. "
            f"Your work here goes on in {short(self._work.file.path)}."
        )

    def _save_recovery_copy(self) -> None:
        if self.recovery is None:
            return
        path = None if self.failure else self.path
        if (path or self.analysis.work) == self._cell_gives or (not path and self.analysis.is_blank):
            self.recovery.let_go(is_saved=bool(path))
        elif path:
            with suppress(cr.Error):  # the work itself is safe
                self.recovery.keep(path)
        else:
            self.recovery.keep(self.analysis)


class _KeptSession(Session):
    """A session that opens a saved analysis when it is given one in place of a table."""

    def __init__(self, analysis: Analysis, workspace: Workspace, keeper: Keeper) -> None:
        super().__init__(analysis.settings, workspace)
        self._keeper = keeper

    def upload(self, name: str, content: bytes) -> None:
        if is_saved(name, content):
            self._open_saved(name, content)
        else:
            super().upload(name, content)

    def load(self, source: Source) -> None:
        if source.kind == "file" and is_saved(source.name):
            self._open_saved(source.name, None)
        else:
            self._keeper.load(source, super().load)

    def _open_saved(self, name: str, content: bytes | None) -> None:
        try:
            self._keeper.open(name, content)
        except cr.Error as error:
            self._keeper.notices.append(f"{name} was not opened. {error}")
