"""Findings as a document: an executed notebook, or one HTML page. Neither holds widgets or rows of data.

The outputs are those of the very steps that the code cells print, so writing a report needs no kernel.
"""

import base64
import platform
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from typing import Any

import pandas as pd

import crstats as cr
from crwidgets import _html
from crwidgets._finding import PICTURE_WIDTH, Finding, own_tables
from crwidgets._script import Listing, Step, imports_for

_PACKAGES = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib")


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


def report(title: str, findings: Sequence[tuple[Finding, str]], file_format: str) -> bytes:
    if not findings:
        raise cr.InputError("There is nothing to report yet. Open a tab that shows a result, or pin one.")
    parts = list(_parts(title, findings))
    return (_as_notebook(parts) if file_format == "ipynb" else _as_page(title, parts)).encode()


def _parts(title: str, findings: Sequence[tuple[Finding, str]]) -> Iterator[Prose | Code]:
    steps = list(dict.fromkeys(step for finding, _ in findings for top in finding.steps for step in _ancestry(top)))
    yield Prose(title, items=[f"{finding.question} {finding.result.reading}" for finding, _ in findings], level=1)
    needs = dict.fromkeys(need for step in steps if (need := _how_to_get(step)))
    yield Prose("To run this analysis again", ["Install crstats. This report holds no rows of the data.", *needs])
    yield Code(imports_for("\n".join(step.code for step in steps)))

    listing = Listing()
    for finding, note in findings:
        sample = _sample_of(finding)
        if sample and (lines := listing.lines([sample])):
            yield Prose("The data", [*sample.all_warnings()])
            yield Code("\n".join([*lines, sample.name]), sample.value)
        result = finding.result
        yield Prose(finding.question, [note, result.reading, *(f"Note: {each}" for each in finding.notes)])
        yield Code("\n".join([*listing.lines([finding.step]), finding.step.name]), result)
        yield Code(f"{finding.plot_code};", figure_of=finding)
        for caption, step in finding.tables.items():
            yield Prose(caption, level=3)
            yield Code("\n".join([*listing.lines([step]), step.name]), step.value)
        yield Prose("Assumptions", items=result.assumptions, level=3)

    yield Prose("References", items=sorted({source for finding, _ in findings for source in finding.result.references}))
    versions = [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    yield Prose(
        "Versions", [", ".join([f"crstats {cr.__version__}", f"Python {platform.python_version()}", *versions])]
    )


def _ancestry(step: Step) -> list[Step]:
    return [*(ancestor for need in step.needs for ancestor in _ancestry(need)), step]


def _sample_of(finding: Finding) -> Step | None:
    return next((step for step in reversed(_ancestry(finding.step)) if isinstance(step.value, cr.Sample)), None)


def _how_to_get(step: Step) -> str:
    if not step.origin or not isinstance(step.value, pd.DataFrame):
        return step.origin
    return f"{step.origin} It had {len(step.value):,} rows and {step.value.shape[1]:,} columns."


def _as_notebook(parts: Sequence[Prose | Code]) -> str:
    import nbformat
    from nbformat import v4

    cells, count = [], 0
    for part in parts:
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


def _as_page(title: str, parts: Sequence[Prose | Code]) -> str:
    body = []
    for part in parts:
        if isinstance(part, Prose):
            body.append(_html.tag(f"h{part.level}", part.heading))
            body += [_html.tag("p", paragraph) for paragraph in part.paragraphs if paragraph]
            body.append(_html.bullets(part.items) if part.items else "")
            continue
        body.append(_html.tag("pre", part.source))
        if part.figure_of is not None:
            body.append(_html.image(part.figure_of.picture, part.figure_of.result.title, PICTURE_WIDTH))
        elif part.value is not None:
            output = own_tables(part.value) if isinstance(part.value, cr.Result) else _value_html(part.value)
            body.append(_html.block(output, style="output"))
    style = (resources.files("crwidgets") / "report.css").read_text("utf-8")
    head = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_html.escape(title)}</title>\n<style>\n{style}</style>",
    ]
    return "\n".join([*head, "<main>", *filter(None, body), "</main>\n</html>\n"])
