"""What the Data and Variables tabs show of the table and of the sample."""

import re
from pathlib import PurePath
from typing import Any

import pandas as pd

from crstats.display._summary import format_number
from crwidgets import _html
from crwidgets._columns import as_label
from crwidgets._plain_words import in_plain_words
from crwidgets._proposals import likely_id
from crwidgets._settings.data import DataSettings
from crwidgets._study import Study

_PREVIEW_ROWS, _PREVIEW_COLUMNS = 6, 40
_DETECTED = {
    "delimiter": "{} between columns",
    "decimal": "{} as the decimal mark",
    "thousands": "{} as the thousands mark",
    "encoding": "the encoding {}",
    "header_row": "the column names in row {}",
    "footer_rows": "{} rows skipped at the end",
    "name": "the sheet or table {}",
}
_SPAN = re.compile(r"\bfrom (\d[\d.e+-]*) to (\d[\d.e+-]*)")  # of the times, which another unit leaves with many digits
_MARKS = {",": "a comma", ";": "a semicolon", "\t": "a tab", " ": "spaces", "|": "a bar", ".": "a point"}


def sample_summary(study: Study) -> str:
    """The subjects by outcome, under any doubts about them."""
    step = study.sample
    notes = dict.fromkeys([*study.cautions, *step.all_warnings(), *step.value.notes])
    tally = step.value._repr_html_().partition("</table>")[0] + "</table></div>"  # its notes are in the words of code
    tally = _SPAN.sub(
        lambda span: "from {} to {}".format(*map(format_number, map(float, span.groups()))), tally, count=1
    )
    return _html.block(
        *(_html.notice("warning", note) for note in notes), _html.block(tally, style="crw-table crw-sample")
    )


def repeated_subjects(study: Study) -> str:
    """A warning where a table seems to have several rows per subject, and nothing says so."""
    data, rows = study.data, study.workspace.guide(study.workspace.rows(study.data))
    name = likely_id(rows)
    if name is None or data.id is not None or name == study.variables.cluster or not (repeats := rows.n_repeats(name)):
        return ""
    return _html.notice(
        "warning",
        f"In “{name}”, {repeats:,} of {len(rows.table):,} rows repeat an earlier value, yet each row counts as a "
        "subject of its own. If these are the same subjects, keep one row for each, or name the column under “Late "
        "entry, IDs and counts” if their rows follow each other in time.",
    )


def preview(table: pd.DataFrame, data: DataSettings) -> str:
    """The first rows with every digit, and the columns in use first."""
    order = sorted(range(table.shape[1]), key=lambda position: table.columns[position] not in data.outcome_columns)
    head = table.iloc[:_PREVIEW_ROWS, order[:_PREVIEW_COLUMNS]].astype(object)
    cells = head.map(lambda cell: "" if pd.isna(cell) is True else str(as_label(cell)))
    name = PurePath(data.source.name).name if data.source.kind in ("file", "upload") else "The table"
    caption = f"{name} has {len(table):,} rows and {table.shape[1]:,} columns. It begins:"
    return _html.block(
        _html.tag("p", caption, "crw-caption"),
        _html.block(cells.to_html(index=data.layout == "table", border=0), style="crw-table crw-preview"),
        _html.tag("p", _how_read(table.attrs), "crw-help"),
    )


def _how_read(details: dict[Any, Any]) -> str:
    detected = details.get("detected", {})
    found = [
        words.format(_MARKS.get(value, value)) for name, words in _DETECTED.items() if (value := detected.get(name))
    ]
    sentences = [f"Read with {', '.join(found)}."] * bool(found)
    if missing := detected.get("missing"):
        listed = (f"{', '.join(f'“{each}”' for each in values)} in {name}" for name, values in missing.items())
        sentences.append(f"Taken as missing: {'; '.join(listed)}.")
    return " ".join([*sentences, *map(in_plain_words, details.get("notes", ()))])
