"""The report as a paper: Methods, results with numbered tables and figures, references, and the code in an appendix."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

import crstats as cr
from crstats._errors import listing, plural
from crstats._progress import progress
from crstats.display._saving import PRINT_DPI
from crstats.display._summary import format_number
from crstats.display._wording import describe_cause, joined
from crstats.tables._grid import Block, Cell, Column, Document, Grid, Paragraph, Program, Row
from crstats.tables._numbers import pvalue_cell
from crstats.tables._report import Described, assembled, picture_of
from crstats.tables._table import as_footnote
from crwidgets import _html
from crwidgets._estimates import as_grid
from crwidgets._finding import Finding
from crwidgets._plain_words import in_plain_words
from crwidgets._report.origins import Reported, how_to_run, is_simulated, sample_of, versions
from crwidgets._script import Listing, Step
from crwidgets._session import as_program
from crwidgets._settings.whole import Pin

_MOST_ROWS = 40
_SMALLEST_PVALUE = 0.001


def as_paper(title: str, findings: Reported) -> Document:
    results, body, subjects = _Results(), list[Block](), list[Paragraph]()
    with progress("Writing the report", len(findings)) as advance:
        for finding, pin in findings:
            sample = sample_of(finding)
            own = _describe_sample(sample, finding.scope) if sample else subjects
            heading, *blocks = (block for block in results.blocks(finding, pin) if block not in own)
            body += [heading, *own * (own != subjects), *blocks]
            subjects = own
            advance(1)
    paper = assembled(title, results.described, body, in_plain_words)
    return replace(paper, blocks=(*paper.blocks, *_appendix(findings)))


class _Results:
    """Numbers the tables and figures, and notes which result each shows, for the Methods."""

    def __init__(self) -> None:
        self.described: dict[str, Described] = {}
        self._numbers = Counter[str]()

    def blocks(self, finding: Finding, pin: Pin | None) -> list[Block]:
        title = (pin.title.strip() if pin else "") or finding.caption or finding.result.title
        shown: list[Block] = []
        names: dict[Step, list[str]] = {step: [] for step in finding.shown}
        if finding.has_figure:
            name = self._next("Figure", names[finding.step])
            self.described[name] = finding.result, finding.options
            shown.append(picture_of(finding.draw("png", dpi=PRINT_DPI), _caption(name, title, finding.scope)))
        for step, caption, table in _tables(finding):
            if table is None:
                words = f"The table “{caption}” is too long to print here. The code in the appendix makes it."
                shown.append(Paragraph(words, style="note"))
                continue
            caption = caption if shown else title
            shown.append(
                replace(table, title=_caption(name := self._next("Table", names[step]), caption, finding.scope))
            )
            if isinstance(step.value, cr.PaperTable) or (isinstance(step.value, cr.Result) and len(names[step]) == 1):
                self.described[name] = step.value, None

        every_name = sorted((name for own in names.values() for name in own), key=_in_order)
        text = [Paragraph(f"{finding.reading} See {joined(every_name)}." if every_name else finding.reading)]
        for step in finding.shown:
            if isinstance(step.value, cr.Result) and not names[step]:
                self.described[f"{step.value.title}, with {joined(every_name) or title}"] = step.value, None
            if isinstance(step.value, cr.Result) and finding.reads_apart(step):
                text.append(Paragraph(in_plain_words(step.value.reading)))
        footnotes = " ".join(note.text for each in shown if isinstance(each, Grid) for note in each.footnotes)
        return [
            Paragraph(finding.question, style="subheading"),
            *text,
            *([Paragraph(pin.note)] if pin and pin.note else []),
            *shown,
            *(note for note in _notes(finding.notes) if note.text not in footnotes),
        ]

    def _next(self, kind: str, names: list[str]) -> str:
        self._numbers[kind] += 1
        names.append(f"{kind} {self._numbers[kind]}")
        return names[-1]


def _notes(notes: Iterable[str]) -> list[Paragraph]:
    worded = dict.fromkeys(as_footnote(in_plain_words(note)) for note in notes)
    return [Paragraph(note, lead="Note:", style="note") for note in worded if note]


def _in_order(name: str) -> tuple[str, int]:
    kind, number = name.split()
    return kind, int(number)


def _caption(name: str, title: str, scope: str) -> str:
    return f"{name}. {title}" + f" ({scope})" * bool(scope)


def _tables(finding: Finding) -> Iterator[tuple[Step, str, Grid | None]]:
    """Each table with its caption, or None for one that is too long. A paper's table stands in for the result's own."""
    has_paper_table = any(isinstance(result, cr.PaperTable) for result in finding.results)
    for caption, step in finding.captioned:
        if isinstance(step.value, cr.PaperTable):
            yield step, step.value.title, _html.plain_grid(step.value)
        elif step in finding.measures:
            yield step, caption, as_grid(step.value, finding.measures[step], caption)
        elif not isinstance(step.value, cr.Result):
            yield step, caption, _grid(_html.with_index_as_columns(step.value))
        elif caption or not has_paper_table:
            facts = Cell(" ".join(f"{fact}: {value.rstrip('.')}." for fact, value in _facts(finding, step)))
            own = {name: table for name, table in finding.tables_of(step).items() if name != "Facts" and len(table)}
            for at, (name, table) in enumerate(own.items()):
                title = caption if caption and name == step.value.title else name
                yield step, title, _grid(table, (facts,) if facts.text and not at else ())


def _facts(finding: Finding, step: Step) -> list[tuple[str, str]]:
    """A result's table cannot be read without these, which say such things as the time that it is of."""
    facts = finding.tables_of(step).get("Facts", pd.DataFrame())
    return [(fact, in_plain_words(value)) for fact, value in facts.itertuples(index=False)]


def _grid(table: pd.DataFrame, footnotes: tuple[Cell, ...] = ()) -> Grid | None:
    if len(table) > _MOST_ROWS:
        return None
    names, worded = list(table.columns), _html.with_worded_headings(table)
    rows = (tuple(map(_cell, names, values)) for values in worded.itertuples(index=False))
    return Grid("", tuple(Column(str(head)) for head in worded.columns), tuple(map(Row, rows)), footnotes)


def _cell(column: object, value: Any) -> Cell:
    if str(column).endswith("p_value"):
        if isinstance(value, float):
            return Cell(pvalue_cell(value))
        # A result's own table has them as text with three digits, which must not be rounded again.
        if 0 <= (pvalue := pd.to_numeric(str(value).lstrip("< "), errors="coerce")) < _SMALLEST_PVALUE:
            return Cell(pvalue_cell(pvalue))
    if not isinstance(value, float):
        return Cell("–" if value is None or value is pd.NA else str(value))
    return Cell(format_number(value))


def _describe_sample(step: Step, scope: str) -> list[Paragraph]:
    """With the notes on the data, which hold for every result that follows."""
    sample: cr.Sample = step.value
    n_event = sample.tidy()["n_event"]
    counts = zip(sample.causes, n_event, strict=True)
    events = [f"{describe_cause(cause)} in {count:,.0f}" for cause, count in counts]
    events += [f"of unknown cause in {sample.n_unknown:,}"] * bool(sample.n_unknown)
    sentences = [f"{scope.removesuffix('.')} were used."] * bool(scope)
    sentences.append(f"The {'simulated ' * is_simulated(step)}data held {plural(sample.n, 'subject')}.")
    if events:
        sentences.append(f"The first event was {joined(events)}.")
    if n_censored := sample.n - n_event.sum() - sample.n_unknown:
        outcomes = f" (outcome {listing(sample.censored)})" * bool(set(sample.censored) - {"censored"})
        sentences.append(f"Follow-up was censored in {n_censored:,.0f}{outcomes}.")
    return [Paragraph(" ".join(sentences)), *_notes([*step.all_warnings(), *sample.notes])]


def _appendix(findings: Reported) -> Iterator[Block]:
    yield Paragraph("Appendix A. Details and assumptions", style="heading")
    for finding, _ in findings:
        yield Paragraph(finding.question, style="subheading")
        for step in (step for step in finding.shown if isinstance(step.value, cr.Result)):
            yield from (Paragraph(value, lead=f"{fact}:", style="note") for fact, value in _facts(finding, step))
        yield Paragraph(" ".join(finding.assumptions), lead="Assumptions:", style="note")
    yield Paragraph("Appendix B. Running the analysis again", style="heading")
    yield Paragraph(" ".join(how_to_run(findings)))
    yield Paragraph(f"{versions()}.", lead="Versions:", style="note")
    listing = Listing()
    yield Program(as_program([finding.code(listing) for finding, _ in findings]))
