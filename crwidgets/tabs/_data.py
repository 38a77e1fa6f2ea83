"""The Data tab: where the table comes from, what its columns mean, and which rows and causes count."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import pandas as pd

import crstats as cr
from crwidgets import _html
from crwidgets._columns import ColumnGuide, as_label
from crwidgets._examples import EXAMPLES
from crwidgets._form import Changes, Form, Store
from crwidgets._page import Page, Surroundings
from crwidgets._problems import Incomplete, problems_to
from crwidgets._settings.data import DataSettings, Filter, Indicator, Merge, Source
from crwidgets._settings.values import Column, Labels

_PREVIEW_ROWS, _PREVIEW_COLUMNS = 6, 40
_LAYOUTS = {
    "time": "A time and an outcome",
    "dates": "Dates and an outcome",
    "indicators": "A yes/no column for each cause",
    "table": "A table of counts by time",
}
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")
_WELCOME = (
    "Start with an example, or with your own table: one row per subject, with the time until the first event (or "
    "until last seen) and what that event was. CSV, Excel, SPSS, Stata, SAS, R and Parquet files all work."
)


class DataPage(Page):
    def __init__(self, name: str, panel: Surroundings) -> None:
        super().__init__(name, panel)
        self.summary, self.preview = widgets.HTML(), widgets.HTML()
        self.output.children = [self.summary, self.preview]

    def ask(self) -> None:
        form, data, workspace = self.form, self.session.settings.data, self.session.workspace
        if data.source.kind == "passed" and workspace.passed:
            with form.folded("Use other data"):
                self._ask_source(data.source)
        else:
            self._ask_source(data.source)
        if data.source.kind == "none":
            raise Incomplete(_WELCOME)
        if data.source.kind in ("file", "upload") and workspace.has(data.source):
            tables = workspace.table_names(data.source)
            _ask_reading(form, data, tables)
            if len(tables) > 1 and data.reading.name is None:
                try:
                    workspace.table(data)
                except cr.InputError:
                    raise Incomplete("This file holds several sheets or tables. Choose one.") from None
        columns = workspace.guide(workspace.table(data))
        form.html("rule", "<hr>")
        _ask_columns(form, data, columns)
        if not data.confirmed:
            self.actions.button("confirm", "Use these columns", lambda: {"confirmed": True}, primary=True)
        if data.layout == "table":
            return
        with form.folded("Keep only some rows"):
            _ask_filters(form, data, columns)
        with form.folded("Merge or rename causes"):
            _ask_merges(form, data, columns)
        with form.folded("Late entry, IDs and counts"):
            optional = {None: "(none)"} | {name: columns.title(name) for name in columns.names}
            form.choose("entry", "Time of entry, if subjects joined late", optional)
            form.choose("id", "Subject ID, if one has several rows", optional)
            form.choose("counts", "Number of subjects that a row stands for", optional)

    def answer(self) -> None:
        data, workspace = self.session.settings.data, self.session.workspace
        table = workspace.table(data)
        self.preview.value = _preview(table.value, data)
        with problems_to(lambda message: setattr(self.summary, "value", message)):
            step = (
                workspace.counts(data)
                if data.layout == "table"
                else workspace.sample(data, self.session.settings.variables)
            )
            status = (
                _html.notice("done", f"Ready. Go on to {'Order' if data.layout == 'table' else 'the next tabs'}.")
                if data.confirmed
                else _html.notice("hint", "These columns are a proposal. Check them, then press “Use these columns”.")
            )
            sample = step.value if isinstance(step.value, cr.Sample) else None
            notes = [note for note in step.all_warnings() if sample is None or note not in sample.notes]
            self.summary.value = _html.block(
                status,
                *(_html.notice("warning", note) for note in notes),
                _html.block(sample._repr_html_(), style="crw-table crw-sample") if sample else "",
            )
        self.reveal()

    def _ask_source(self, source: Source) -> None:
        def load(kind: Any) -> Store:
            def store(name: str | None) -> Changes:
                if name and name.strip():
                    self.session.load(Source(kind, name.strip().strip('"')))
                return {}

            return store

        form = self.form
        example = source.name if source.kind == "example" else None
        form.choose("example", "Try an example", {None: "Choose…"} | EXAMPLES, value=example, store=load("example"))
        form.upload("upload", "Upload a file", self.session.upload)
        uploaded = (
            f"Uploaded: {source.name}. " if source.kind == "upload" and self.session.workspace.has(source) else ""
        )
        form.hint("upload", f"{uploaded}An upload must be under 10 MB. For a larger file, give its path.")
        path = source.name if source.kind == "file" else ""
        form.text("path", "Or the path of a file", empty="data/trial.xlsx", value=path, store=load("file"))
        if path:
            form.button("reload", "Read it again", lambda: self.session.load(source))


def _preview(table: pd.DataFrame, data: DataSettings) -> str:
    """The first rows with every digit, and the columns in use first."""
    order = sorted(range(table.shape[1]), key=lambda position: table.columns[position] not in data.outcome_columns)
    head = table.iloc[:_PREVIEW_ROWS, order[:_PREVIEW_COLUMNS]].astype(object)
    cells = head.map(lambda cell: "" if pd.isna(cell) is True else str(as_label(cell)))
    caption = f"The table has {len(table):,} rows and {table.shape[1]:,} columns. It begins:"
    return _html.block(
        _html.tag("p", caption, "crw-caption"),
        _html.block(cells.to_html(index=data.layout == "table", border=0), style="crw-table crw-preview"),
        _html.tag("p", _how_read(table.attrs), "crw-help"),
    )


def _how_read(details: dict[Any, Any]) -> str:
    found = [f"{name.replace('_', ' ')} {value!r}" for name, value in details.get("detected", {}).items() if value]
    return " ".join([*([f"Read with {', '.join(found)}."] if found else []), *details.get("notes", ())])


def _ask_reading(form: Form, data: DataSettings, tables: list[str]) -> None:
    def field(name: str, convert: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
        return {"store": lambda value: {"reading": replace(data.reading, **{name: convert(value)})}}

    reading, detect = data.reading, {None: "Detect"}
    if len(tables) > 1:
        form.choose("sheet", "Sheet or table", tables, value=reading.name, **field("name"))
    with form.folded("How the file is read"):
        for name, label, options in (
            ("delimiter", "Between columns", {",": "Comma", ";": "Semicolon", "\t": "Tab", " ": "Spaces", "|": "Bar"}),
            ("decimal", "Decimal mark", {".": "Point (1.5)", ",": "Comma (1,5)"}),
            ("thousands", "Thousands mark", {",": "Comma (1,000)", ".": "Point (1.000)", " ": "Space (1 000)"}),
        ):
            form.choose(name, label, detect | options, value=getattr(reading, name), **field(name))
        encoding = field("encoding", lambda text: text.strip() or None)
        form.text("encoding", "Encoding, such as cp1252", empty="detect", value=reading.encoding or "", **encoding)
        for name, label in (("header_row", "Row with the column names"), ("footer_rows", "Rows to skip at the end")):
            form.number(name, label, empty="detect", whole=True, value=getattr(reading, name), **field(name))
        for name, label, example in (
            ("missing", "Also missing", "999; unknown"),
            ("text_columns", "Columns of codes to keep as written", "diagnosis; postcode"),
        ):
            words = field(name, lambda text: tuple(word.strip() for word in text.split(";") if word.strip()))
            form.text(name, label, empty=example, value="; ".join(getattr(reading, name)), **words)
        form.tick("value_labels", "Show labels in place of codes", value=reading.value_labels, **field("value_labels"))


def _ask_columns(form: Form, data: DataSettings, columns: ColumnGuide) -> None:
    named = {name: columns.title(name) for name in columns.names}
    form.choose("layout", "What does the table hold?", _LAYOUTS)
    if data.layout == "table":
        form.choose("levels", "Column that names the causes or levels", {None: "(the row labels)"} | named)
        return
    if data.layout == "time":
        form.choose("time", "Time until the event, or until last seen", named)
    elif data.layout == "dates":
        form.choose("start", "Date on which follow-up began", {None: "(none: the next is a duration)"} | named)
        form.choose("end", "Date of the event, or when last seen", named)
    else:
        _ask_indicators(form, data, named)
    if data.layout == "dates" or (data.layout == "indicators" and data.start is not None):
        form.choose("unit", "Count time in", _UNITS)
        form.choose("day_first", "03/04/2020 means", {None: "Detect", True: "3 April", False: "March 4"})
        form.text(
            "date_format",
            "Or the dates' pattern",
            empty="such as %d.%m.%Y",
            value=data.date_format or "",
            store=lambda text: {"date_format": text.strip() or None},
        )
    if data.layout != "indicators":
        form.choose("cause", "Outcome: which event happened", named)
        outcomes = {label: "(empty cell)" if label == "" else str(label) for label in columns.outcomes(data.cause)}
        outcomes |= {
            label: f"{code} = {label}" for label, code in columns.codes(data.cause).items() if label in outcomes
        }
        if outcomes or data.censored:
            question = "Which outcomes mean that no event was seen (censored)?"
            form.several("censored", question, outcomes, value=columns.as_labels(data.cause, data.censored))


def _ask_indicators(form: Form, data: DataSettings, named: dict[Column, str]) -> None:
    for at, each in enumerate(data.indicators):
        edit = _editor(data, "indicators", at)
        with form.row(f"indicator {at}", "crw-card"):
            label = f"Cause {at + 1}: column that is 1 if it happened"
            form.choose(f"indicator {at}", label, named, value=each.indicator, store=edit("indicator"))
            form.choose(f"indicator {at} time", "Its time", named, value=each.time, store=edit("time"))
            empty = "" if each.indicator is None else str(each.indicator)
            form.text(f"indicator {at} name", "Its name", empty=empty, value=each.cause, store=edit("cause"))
            form.button(f"indicator {at} remove", "Remove", _remover(data, "indicators", at))
    form.button("add indicator", "Add a cause", lambda: {"indicators": (*data.indicators, Indicator())})
    form.hint("indicators", "The first event counts. At the same time, the cause listed first wins.")
    form.choose(
        "follow_up", "If follow-up differs between causes, use", {"longest": "The longest", "shortest": "The shortest"}
    )
    form.choose("last_seen", "If times are empty without an event: last seen", {None: "(not needed)"} | named)
    form.choose("start", "If the times are dates: the start date", {None: "(they are numbers)"} | named)


def _ask_filters(form: Form, data: DataSettings, columns: ColumnGuide) -> None:
    def add(name: Column) -> Changes:
        return {"filters": (*data.filters, Filter(name, keep=columns.categories(name)))}

    for at, condition in enumerate(data.filters):
        edit, name = _editor(data, "filters", at), condition.column
        with form.row(f"filter {at}", "crw-card"):
            if condition.keep is not None:
                levels, kept = columns.levels(name) or (), columns.as_labels(name, condition.keep)
                form.several(f"filter {at}", f"Keep {name}", levels, value=kept, store=edit("keep"))
            else:
                for end, words in (("low", "at least"), ("high", "at most")):
                    value = getattr(condition, end)
                    form.number(f"filter {at} {end}", f"{name} {words}", empty="any", value=value, store=edit(end))
            form.button(f"filter {at} remove", "Remove", _remover(data, "filters", at))
    usable = [name for name in columns.names if columns.is_numeric(name) or columns.levels(name)]
    form.choose("add filter", "Choose rows by", usable, value=None, store=add)
    if data.filters:
        form.hint("filters", "A row with no value in one of these columns is not kept.")


def _ask_merges(form: Form, data: DataSettings, columns: ColumnGuide) -> None:
    censored = (*columns.as_labels(data.cause, data.censored), "")
    causes: Labels = tuple(label for label in columns.outcomes(data.cause) if label not in censored)
    if data.layout == "indicators":
        causes = tuple(each.cause or str(each.indicator) for each in data.indicators)
    for at, merge in enumerate(data.merges):
        edit = _editor(data, "merges", at)
        with form.row(f"merge {at}", "crw-card"):
            form.several(f"merge {at}", "These causes", causes, value=merge.causes, store=edit("causes"))
            empty = " or ".join(map(str, merge.causes))
            form.text(f"merge {at} name", "Count as one, named", empty=empty, value=merge.name, store=edit("name"))
            form.button(f"merge {at} remove", "Remove", _remover(data, "merges", at))
    form.button("add merge", "Add a new name", lambda: {"merges": (*data.merges, Merge())})


def _editor(data: DataSettings, name: str, position: int) -> Callable[[str], Store]:
    """How to store one field of one member of a list in the settings."""
    members = getattr(data, name)

    def edit(field: str) -> Store:
        return lambda value: {
            name: (*members[:position], replace(members[position], **{field: value}), *members[position + 1 :])
        }

    return edit


def _remover(data: DataSettings, name: str, position: int) -> Callable[[], Changes]:
    return lambda: {name: tuple(member for at, member in enumerate(getattr(data, name)) if at != position)}
