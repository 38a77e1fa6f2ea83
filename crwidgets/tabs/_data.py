"""The Data tab: where the table comes from, what its columns mean, and which rows and causes count."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import ipywidgets as widgets

import crstats as cr
from crwidgets import _html
from crwidgets._columns import ColumnGuide
from crwidgets._examples import EXAMPLES
from crwidgets._form import Changes, Form, Store
from crwidgets._naming import Naming
from crwidgets._page import Page, Surroundings
from crwidgets._problems import Incomplete, problems_to
from crwidgets._proposals import may_mark_censoring, propose_unit
from crwidgets._settings.data import DataSettings, Filter, Indicator, Merge, Source, TimeUnit, VariablesSettings
from crwidgets._settings.values import Column, Labels
from crwidgets._study import Study
from crwidgets._titles import TITLES
from crwidgets.tabs._data_summary import preview, repeated_subjects, sample_summary

_LAYOUTS = {
    "time": "A time and an outcome",
    "dates": "Dates and an outcome",
    "indicators": "A yes/no column for each cause",
    "table": "A table of counts by time",
}
_NO_CENSORING = "None: every subject had an event"
_ASK_TO_CHECK = "These columns are a proposal. Check them and the counts below, then press “Use these columns”."
_ASK_ALL_EVENTS = (
    "These columns give every subject an event. Remove any that stands for no event, such as alive. If there is "
    f"none, tick “{_NO_CENSORING}”."
)
_WHICH_WAY_ROUND = (
    "In a column named “{}”, 1 or yes may mean that no event was seen. Check that the right outcome is ticked."
)
_ASK_CENSORING = (
    "Say which outcome means that follow-up ended without an event, such as alive at the last visit (censored). "
    f"If there is no such outcome, tick “{_NO_CENSORING}”."
)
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
        form, study = self.form, self.session.study
        data, workspace = study.data, study.workspace
        is_file = data.source.kind in ("file", "upload") and workspace.has(data.source)
        tables = workspace.table_names(data.source) if is_file else []
        try:
            naming = study.naming
        except (cr.Error, Incomplete) as error:
            self._ask_source(data.source)
            _ask_sheet(form, data, tables)
            if is_file:
                _ask_reading(form, data)
            if data.source.kind == "none":
                raise Incomplete(_WELCOME) from None
            if len(tables) > 1 and data.reading.name is None and isinstance(error, cr.InputError):
                raise Incomplete("This file holds several sheets or tables. Choose one.") from None
            raise
        with form.folded("Use other data"):
            self._ask_source(data.source)
        _ask_sheet(form, data, tables)
        _ask_columns(form, naming)
        if not _has_censoring(study):
            form.tick("no_censoring", _NO_CENSORING, store=partial(_state_no_censoring, data))
        self._ask_to_go_on(study)
        if data.layout != "table":
            with form.folded("Keep only some rows"):
                _ask_filters(form, data, naming.table)
            with form.folded("Merge or rename causes"):
                _ask_merges(form, naming)
            with form.folded("Late entry, IDs and counts"):
                optional = {None: "(none)"} | {name: naming.table.title(name) for name in naming.table.names}
                form.choose("entry", "Time of entry, if subjects joined late", optional)
                form.choose("id", "Subject ID, if one has several rows", optional)
                form.choose("counts", "Number of subjects that a row stands for", optional)
        if is_file:
            _ask_reading(form, data)
        if data.source.kind == "file":
            self.actions.button("reload", "Read it again", lambda: self.session.load(data.source))

    def answer(self) -> None:
        study = self.session.study
        data, proposed = study.data, study.as_if_confirmed
        self.preview.value = preview(study.workspace.table(data).value, data)
        with problems_to(lambda message: setattr(self.summary, "value", message)):
            if data.layout == "table":
                warnings = study.workspace.counts(data).all_warnings()
                found = "".join(_html.notice("warning", each) for each in warnings)
            else:
                _require_sample(proposed)
                found = repeated_subjects(proposed) + sample_summary(proposed)
                if not data.confirmed and may_mark_censoring(study.naming.table, data.outcome):
                    found = _html.notice("warning", _WHICH_WAY_ROUND.format(data.outcome)) + found
            if data.confirmed:
                status = _html.notice("done", "The data are ready.")
            else:
                question = _ASK_CENSORING if data.outcome is not None else _ASK_ALL_EVENTS
                status = _html.notice("hint", question if _lacks_censoring(study) else _ASK_TO_CHECK)
            self.summary.value = _html.block(status, found)
        self.reveal()

    def _ask_to_go_on(self, study: Study) -> None:
        data = study.data
        following = "order" if data.layout == "table" else "variables"

        def confirm() -> Changes:
            changes: Changes = {"confirmed": True}
            if following in self.panel.tabs and (following == "order" or study.as_if_confirmed.has_sample):
                self.panel.turn_to(following)
                if following == "variables" and study.variables.unit is None:  # where the user will see it
                    changes["variables.unit"] = propose_unit(data, study.naming.table)
            return changes

        if data.confirmed:
            self.offer_tab(following, f"Go on to {TITLES[following]}")
        elif data.is_complete and not _lacks_censoring(study):
            self.actions.button("confirm", "Use these columns", confirm, primary=True)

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


def _require_sample(study: Study) -> None:
    """An error says so if the fault lies with the other tab."""
    try:
        study.require_sample()
    except cr.Error as error:
        if replace(study, variables=VariablesSettings()).has_sample:
            raise cr.InputError(f"{error} This comes from a choice in the Variables tab.") from None
        raise


def _has_censoring(study: Study) -> bool:
    """Whether an outcome that occurs is marked as censored or, with indicators, some subject has no event."""
    naming = study.naming
    if study.data.outcome is not None:
        return bool(set(naming.censored) & set(naming.table.outcomes(study.data.outcome)))
    proposed = study.as_if_confirmed
    if study.data.layout != "indicators" or not proposed.has_sample:
        return True  # there is nothing to ask
    sample = proposed.sample.value
    return bool(sample.n > sample.tidy()["n_event"].sum() + sample.n_unknown)


def _lacks_censoring(study: Study) -> bool:
    return not (study.data.no_censoring or _has_censoring(study))


def _ask_sheet(form: Form, data: DataSettings, tables: list[str]) -> None:
    def store(name: str) -> Changes:
        return {"reading": replace(data.reading, name=name)}

    if len(tables) > 1:
        form.choose("sheet", "Sheet or table", tables, value=data.reading.name, store=store)


def _ask_reading(form: Form, data: DataSettings) -> None:
    def field(name: str, convert: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
        return {"store": lambda value: {"reading": replace(data.reading, **{name: convert(value)})}}

    reading, detect = data.reading, {None: "Detect"}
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


def _ask_columns(form: Form, naming: Naming) -> None:
    data, columns = naming.data, naming.table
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
    if data.has_dates:
        form.choose("unit", "Count time in", get_args(TimeUnit))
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
        _ask_censoring(form, naming)


def _ask_censoring(form: Form, naming: Naming) -> None:
    data, outcomes = naming.data, naming.table.outcomes(naming.data.cause)

    def censor(ticked: Labels) -> Changes:
        is_stated = bool(set(ticked) & set(outcomes))
        return {"censored": ticked, "no_censoring": False, "confirmed": data.confirmed and is_stated}

    if outcomes or data.censored:
        question = "Which outcomes mean that no event was seen (censored)?"
        worded = {outcome: naming.outcome_title(outcome) for outcome in outcomes}
        form.several("censored", question, worded, value=naming.censored, store=censor)


def _state_no_censoring(data: DataSettings, ticked: bool) -> Changes:
    return {"censored": (), "no_censoring": ticked, "confirmed": data.confirmed and ticked}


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


def _ask_merges(form: Form, naming: Naming) -> None:
    data, causes = naming.data, {cause: naming.outcome_title(cause) for cause in naming.causes}
    for at, merge in enumerate(data.merges):
        edit = _editor(data, "merges", at)
        with form.row(f"merge {at}", "crw-card"):
            form.several(f"merge {at}", "These causes", causes, value=merge.causes, store=edit("causes"))
            empty = naming.merge_name(Merge("", merge.causes))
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
