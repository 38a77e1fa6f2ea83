"""The report as an executed notebook.

The outputs are those of the very steps that the code cells print, so writing a report needs no kernel.
"""

import base64
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crwidgets import _html
from crwidgets._finding import PICTURE_WIDTH, Finding
from crwidgets._plain_words import in_plain_words
from crwidgets._report.origins import Reported, all_steps, how_to_run, sample_of, versions
from crwidgets._script import Listing, imports_for


@dataclass(frozen=True)
class Prose:
    """A heading, paragraphs and a list, all in plain text."""

    heading: str = ""
    paragraphs: Sequence[str] = ()
    items: Sequence[str] = ()
    level: int = 2


@dataclass(frozen=True)
class Code:
    """A cell, and the value or figure that it shows."""

    source: str
    value: Any = None
    figure_of: Finding | None = None


def _parts(title: str, findings: Reported) -> Iterator[Prose | Code]:
    yield Prose(title, items=[f"{finding.question} {finding.reading}" for finding, _ in findings], level=1)
    yield Prose("To run this analysis again", how_to_run(findings))
    yield Code(imports_for("\n".join(step.code for step in all_steps(findings))))

    listing = Listing()
    for finding, pin in findings:
        sample = sample_of(finding)
        if sample and (lines := listing.lines([sample])):
            yield Prose("The data", [*sample.all_warnings()])
            yield Code("\n".join([*lines, sample.name]), sample.value)
        own_words = [pin.title, pin.note] if pin else []
        yield Prose(finding.question, [*own_words, finding.reading, *(f"Note: {each}" for each in finding.notes)])
        yield Code("\n".join([*listing.lines([finding.step]), finding.step.name]), finding.result)
        if finding.has_figure:
            yield Code(f"{finding.plot_code};", figure_of=finding)
        for caption, step in finding.tables.items():
            yield Prose(caption, level=3)
            yield Code("\n".join([*listing.lines([step]), step.name]), step.value)
        if lines := listing.lines(finding.unshown):
            yield Code("\n".join(lines))
        yield Prose("Methods", [in_plain_words(result.methods) for result in finding.results], level=3)
        yield Prose("Assumptions", items=finding.assumptions, level=3)

    results = [result for finding, _ in findings for result in finding.results]
    yield Prose("References", items=sorted({source for result in results for source in result.references}))
    yield Prose("Versions", [versions()])


def as_notebook(title: str, findings: Reported) -> str:
    import nbformat
    from nbformat import v4

    cells, count = [], 0
    for part in _parts(title, findings):
        if isinstance(part, Prose):
            cells.append(v4.new_markdown_cell(_as_markdown(part)))
            continue
        count, outputs = count + 1, []
        if part.figure_of is not None:
            data = {"image/png": base64.b64encode(part.figure_of.picture).decode(), "text/plain": "<Figure>"}
            outputs.append(v4.new_output("display_data", data, metadata={"image/png": {"width": PICTURE_WIDTH}}))
        elif part.value is not None:
            data = {"text/plain": _value_text(part.value), "text/html": _value_html(part.value)}
            outputs.append(v4.new_output("execute_result", data, execution_count=count))
        cells.append(v4.new_code_cell(part.source, execution_count=count, outputs=outputs))
    for number, cell in enumerate(cells, start=1):
        cell["id"] = f"cell-{number}"  # not random, so that the same analysis gives the same file
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = v4.new_notebook(cells=cells, metadata={"kernelspec": kernel, "language_info": {"name": "python"}})
    return nbformat.writes(notebook) + "\n"


def _as_markdown(prose: Prose) -> str:
    heading = f"{'#' * prose.level} {_markdown_text(prose.heading)}"
    items = "\n".join(f"- {_markdown_text(item)}" for item in prose.items)
    return "\n\n".join(filter(None, [heading, *map(_markdown_text, prose.paragraphs), items]))


def _markdown_text(text: str) -> str:
    """Entities keep markup away. MathJax pairs no dollar signs or brackets that stand in elements of their own."""
    marks = r"[&<>\[\]*_`#|~{}$\\]|^[-+=]|^\d(?=\d*[.)] )|:(?=//)"
    escaped = re.sub(marks, lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))
    return re.sub(r"&#(36|92);", r"<span>\g<0></span>", escaped)


def _value_text(value: Any) -> str:
    # As in a kernel, whatever the width of this process's terminal.
    with pd.option_context("display.max_columns", 20, "display.width", 80):
        return repr(value)


def _value_html(value: Any) -> str:
    return _html.table(value) if isinstance(value, pd.DataFrame) else value._repr_html_()
