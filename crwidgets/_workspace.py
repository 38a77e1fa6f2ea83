"""From the settings of the Data and Variables tabs to a table and a sample, as steps of code."""

import warnings
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import crstats as cr
from crwidgets._columns import ColumnGuide
from crwidgets._naming import Naming
from crwidgets._passed import Passed
from crwidgets._preparation import prepare
from crwidgets._problems import Incomplete
from crwidgets._sample_call import sample_call
from crwidgets._script import Expression, Script, Step, attribute, builtin, call, item, method, quote
from crwidgets._settings.data import DataSettings, Filter, Source, VariablesSettings


class Workspace:
    """The data in memory and the steps run so far. Every method is cheap when its settings have not changed."""

    def __init__(
        self, passed: Passed | None, uploads: dict[str, bytes], cautions: dict[Source, str] | None = None
    ) -> None:
        self.passed = passed
        self.uploads = uploads
        self.cautions = {} if cautions is None else cautions  # about a table, for every result made from it
        self.script = Script(reserved=passed.variable if passed else None)
        self._table_names: dict[Source, list[str]] = {}
        self._guides: dict[str, tuple[Step, ColumnGuide]] = {}

    def apart(self) -> "Workspace":
        """One with the same data, whose steps leave these in memory."""
        return Workspace(self.passed, self.uploads, self.cautions)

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
            return self._passed_table(self.passed)
        if source.kind == "example":
            if source.name not in cr.datasets.__all__:
                raise cr.InputError(f"There is no example {source.name!r}. Choose one in the Data tab.")
            origin = f"The table {source.name} comes with crstats."
            return self.script.assign(
                "table", call(f"datasets.{source.name}"), origin=origin, outdated=lambda: self.cautions.get(source, "")
            )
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
                return self.cautions.get(source, "")
            return (
                f"The {what} {source.name!r} has changed since it was read for this result, so the code may now give "
                "other numbers. Bring the Data tab up to date, and renew any pins."
            )

        return self.script.assign("table", call("read_table", file, **options), origin=origin, outdated=outdated)

    def naming(self, data: DataSettings, variables: VariablesSettings) -> Naming:
        return Naming(data, variables, self.guide(self.table(data)))

    def formula_for(self, data: DataSettings) -> str | None:
        """What explains the unknown causes of a passed sample, while that is the source."""
        return self.passed.formula if self.passed and data.source.kind == "passed" else None

    def recorded_sample(self, data: DataSettings, variables: VariablesSettings) -> Step:
        """The sample before any change of unit or merging of causes."""
        rows, naming = self.rows(data), self.naming(data, variables)
        prepared = prepare(self.script, rows, self.guide(rows), naming)
        if self.passed and prepared is rows and self.passed.is_described_by(data, variables):
            return self.passed.step
        formula = self.formula_for(data)
        return self.script.assign("recorded" if naming.converts else "sample", sample_call(prepared, naming, formula))

    def sample(self, data: DataSettings, variables: VariablesSettings) -> Step:
        sample, naming = self.recorded_sample(data, variables), self.naming(data, variables)
        if naming.converts:
            sample = self.script.assign("sample", method(sample, "in_units", naming.shown_unit))
        merges = naming.merges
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

    def _passed_table(self, passed: Passed) -> Step:
        if isinstance(passed.value, cr.Sample):
            return self.script.assign("table", attribute(passed.step, "data"))
        return passed.step if passed.is_plain_table else self.script.assign("table", call("read_table", passed.step))


def _ask_for(source: Source) -> str:
    if source.kind == "none":
        return "Choose an example, upload a file or give its path in the Data tab."
    what = f"the uploaded file {source.name!r}" if source.kind == "upload" else "a table that was passed to explore"
    return f"These settings were made for {what}, and hold none of its rows. Load it again in the Data tab."


def _mask(rows: Step, condition: Filter, *, as_text: bool) -> Expression | None:
    column = item(rows, condition.column)
    if condition.keep is not None:
        if as_text:
            column = method(column, "map", builtin(str))
            return method(column, "isin", [str(label) for label in condition.keep])
        return method(column, "isin", list(condition.keep))
    if condition.low is None:
        return None if condition.high is None else method(column, "le", condition.high)
    if condition.high is None:
        return method(column, "ge", condition.low)
    return method(column, "between", condition.low, condition.high)
