"""From the Data tab's settings to a table and a sample, as steps of code."""

import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import crstats as cr
from crwidgets._columns import ColumnGuide, as_label
from crwidgets._problems import Incomplete
from crwidgets._script import Expression, Script, Step, attribute, call, item, method, quote
from crwidgets._settings.data import DataSettings, Filter, Source

_KEPT = ("weights", "cluster")  # of a passed sample; the Data tab has no controls for them


@dataclass(frozen=True)
class Passed:
    """The table or sample that explore was given, and its variable in the user's notebook."""

    variable: str
    value: Any

    @cached_property
    def step(self) -> Step:
        kind = "Sample" if isinstance(self.value, cr.Sample) else "table"
        notes = self.value.notes if isinstance(self.value, cr.Sample) else ()
        code = f"# {self.variable} is the {kind} that was passed to explore."
        how = f"cr.Sample(…) with the columns {self.value.columns}" if kind == "Sample" else "cr.read_table(path)"
        origin = (
            f"The {kind} was made outside the panel. Get it from the author, and before the analysis give it the "
            f"name {self.variable}, for example through {how}."
        )
        return Step(self.variable, code, self.value, (), notes, origin)


def settings_of(sample: cr.Sample) -> DataSettings:
    columns: dict[str, Any] = {role: as_label(name) for role, name in sample.columns.items() if role not in _KEPT}
    return DataSettings(Source("passed"), censored=tuple(map(as_label, sample.censored)), confirmed=True, **columns)


class Workspace:
    """The data in memory and the steps run so far. Every method is cheap when its settings have not changed."""

    def __init__(self, passed: Passed | None, uploads: dict[str, bytes]) -> None:
        self.passed = passed
        self.uploads = uploads
        self.script = Script(reserved=passed.variable if passed else None)
        self._table_names: dict[Source, list[str]] = {}
        self._guides: dict[str, tuple[Step, ColumnGuide]] = {}

    def has(self, source: Source) -> bool:
        if source.kind == "passed":
            return self.passed is not None
        return source.name in self.uploads if source.kind == "upload" else source.kind != "none"

    def forget(self) -> None:
        """Read files again, since they may have changed."""
        self.script.forget_data()
        self._table_names.clear()

    def table_names(self, source: Source) -> list[str]:
        """The sheets or objects of a file. Reading the table reports any fault."""
        if source not in self._table_names:
            self._table_names[source] = []
            with suppress(cr.Error), warnings.catch_warnings(action="ignore"):
                file = source.name if source.kind == "file" else self.uploads[source.name]
                self._table_names[source] = cr.list_tables(file)
        return self._table_names[source]

    def table(self, data: DataSettings) -> Step:
        source = data.source
        if not self.has(source):
            raise Incomplete(_ask_for(source), "data")
        if source.kind == "passed" and self.passed:
            return self._passed_table(self.passed.step)
        if source.kind == "example":
            if source.name not in cr.datasets.__all__:
                raise cr.InputError(f"There is no example {source.name!r}. Choose one in the Data tab.")
            origin = f"The table {source.name} comes with crstats."
            return self.script.assign("table", call(f"datasets.{source.name}"), origin=origin)
        options = asdict(data.reading)
        options |= {name: list(options[name]) or None for name in ("missing", "text_columns")}
        # For an upload, the code reads by name the same bytes that the browser sent.
        content = source.name if source.kind == "file" else self.uploads[source.name]
        file = Expression(quote(source.name), lambda: content)
        what = "file" if source.kind == "file" else "uploaded file"
        origin = f"Get the {what} {source.name} from the author, and put it beside the notebook or correct its path."
        when_read = self._stamp(source)

        def outdated() -> str:
            if self._stamp(source) in (None, when_read):
                return ""
            return (
                f"The {what} {source.name!r} has changed since it was read for this result, so the code may now give "
                "other numbers. Bring the Data tab up to date, and renew any pins."
            )

        return self.script.assign("table", call("read_table", file, **options), origin=origin, outdated=outdated)

    def unmerged_sample(self, data: DataSettings) -> Step:
        unmerged = replace(data, merges=(), confirmed=True)
        if self.passed and isinstance(self.passed.value, cr.Sample) and unmerged == settings_of(self.passed.value):
            return self.passed.step
        return self.script.assign("sample", _sample_call(self.rows(data), data, self._kept(data)))

    def _kept(self, data: DataSettings) -> dict[str, Any]:
        """The arguments of a passed sample that must outlive a filter or another choice of columns."""
        if not (self.passed and isinstance(sample := self.passed.value, cr.Sample) and data.source.kind == "passed"):
            return {}
        kept: dict[str, Any] = {role: sample.columns[role] for role in _KEPT if role in sample.columns}
        if sample.unknown and data.cause == sample.columns["cause"]:
            kept |= {"unknown": list(sample.unknown), "unknown_depends_on": sample.unknown_depends_on}
        same_clock = data.layout == "time" and data.time == sample.columns["time"]
        return kept | ({"unit": sample.unit} if sample.unit and same_clock else {})

    def sample(self, data: DataSettings) -> Step:
        sample = self.unmerged_sample(data)
        merges: dict[str, list[Any]] = {}
        for merge in data.merges:
            if merge.causes:
                merges.setdefault(merge.label, []).extend(merge.causes)
        return self.script.assign("merged", method(sample, "merge_causes", merges)) if merges else sample

    def rows(self, data: DataSettings) -> Step:
        rows = self.table(data)
        guide = self.guide(rows)
        for number, condition in enumerate(data.filters, start=1):
            if condition.column not in guide.names:
                raise cr.InputError(f"Rows are chosen by {condition.column!r}, which is not a column of this table.")
            if condition.keep is not None and (condition.low, condition.high) != (None, None):
                raise cr.InputError(f"The filter on {condition.column!r} has both labels and limits. Make it two.")
            if condition.keep is not None:
                condition = replace(condition, keep=guide.as_labels(condition.column, condition.keep))
            if (mask := _mask(rows, condition, as_text=guide.has_other_labels(condition.column))) is not None:
                rows = self.script.assign("rows" if number == 1 else f"rows_{number}", item(rows, mask))
        return rows

    def counts(self, data: DataSettings) -> Step:
        """A table of counts, with its levels as the index."""
        table = self.table(data)
        return table if data.levels is None else self.script.assign("counts", method(table, "set_index", data.levels))

    def guide(self, step: Step) -> ColumnGuide:
        if step.name not in self._guides or self._guides[step.name][0] is not step:
            table = step.value.data if isinstance(step.value, cr.Sample) else step.value
            self._guides[step.name] = step, ColumnGuide(table)
        return self._guides[step.name][1]

    def _stamp(self, source: Source) -> object:
        """Something that changes whenever the file does."""
        if source.kind == "upload":
            return self.uploads[source.name]
        try:
            status = Path(source.name).expanduser().stat()
        except (OSError, ValueError, RuntimeError):  # reading reports a path that leads nowhere
            return None
        return status.st_mtime_ns, status.st_size

    def _passed_table(self, passed: Step) -> Step:
        if isinstance(passed.value, cr.Sample):
            return self.script.assign("table", attribute(passed, "data"))
        if isinstance(passed.value, pd.DataFrame) and not any(map(_is_converted, passed.value.dtypes)):
            return passed
        return self.script.assign("table", call("read_table", passed))


def _is_converted(dtype: Any) -> bool:
    """Whether a sample holds such a column in another type, which the controls and filters must see too."""
    return isinstance(dtype, pd.ArrowDtype) or str(dtype).lower() in ("float16", "float32")


def _ask_for(source: Source) -> str:
    if source.kind == "none":
        return "Choose an example, upload a file or give its path in the Data tab."
    what = f"the uploaded file {source.name!r}" if source.kind == "upload" else "a table that was passed to explore"
    return f"These settings were made for {what}, and hold none of its rows. Load it again in the Data tab."


def _mask(rows: Step, condition: Filter, *, as_text: bool) -> Expression | None:
    column = item(rows, condition.column)
    if condition.keep is not None:
        if as_text:
            column = method(column, "map", Expression("str", lambda: str))
            return method(column, "isin", [str(label) for label in condition.keep])
        return method(column, "isin", list(condition.keep))
    if condition.low is None:
        return None if condition.high is None else method(column, "le", condition.high)
    if condition.high is None:
        return method(column, "ge", condition.low)
    return method(column, "between", condition.low, condition.high)


def _sample_call(rows: Step, data: DataSettings, kept: dict[str, Any]) -> Expression:
    roles = {role: getattr(data, role) for role in ("entry", "id", "counts") if getattr(data, role) is not None} | kept
    censored = data.censored[0] if len(data.censored) == 1 else list(data.censored) or None
    dates = {"start": data.start, "unit": data.unit, "day_first": data.day_first, "date_format": data.date_format}
    if data.layout == "table":
        raise Incomplete("A table of counts has no times of single subjects. It can be analysed in the Order tab.")
    if data.layout == "indicators":
        causes = {each.cause or str(each.indicator): (each.time, each.indicator) for each in data.indicators}
        if not causes or any(None in columns for columns in causes.values()):
            raise Incomplete("Choose each cause's time and indicator columns.")
        if len(causes) < len(data.indicators):
            raise cr.InputError("Two causes have the same name. Give each its own.")
        dates = dates if data.start is not None else {}
        return call(
            "Sample.from_indicators", rows, causes, last_seen=data.last_seen, follow_up=data.follow_up, **dates, **roles
        )
    if data.cause is None or (data.end if data.layout == "dates" else data.time) is None:
        raise Incomplete("Choose the columns that hold the time and the outcome.")
    if data.layout == "dates":
        end = {"duration" if data.start is None else "end": data.end}
        return call("Sample.from_dates", rows, cause=data.cause, censored=censored, **dates, **end, **roles)
    return call("Sample", rows, time=data.time, cause=data.cause, censored=censored, **roles)
