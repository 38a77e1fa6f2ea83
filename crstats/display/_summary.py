"""A result's summary as text and as HTML."""

import html
import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

_MOST_ROWS = 40


@dataclass(frozen=True)
class Summary:
    """What a result says of itself. All of it is plain text, escaped here."""

    title: str
    reading: str  # one to three sentences, in the user's own labels
    facts: tuple[tuple[str, str], ...] = ()
    table: pd.DataFrame | None = None  # short enough to read; tidy() has the rest
    assumptions: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    more_tables: tuple[tuple[str, pd.DataFrame], ...] = ()  # (caption, table), shown after the main one

    def tables(self) -> dict[str, pd.DataFrame]:
        facts = {"Facts": pd.DataFrame(self.facts, columns=["fact", "value"])} if self.facts else {}
        main = {} if self.table is None else {self.title: self.table}
        return {caption: table.copy() for caption, table in (facts | main | dict(self.more_tables)).items()}


def format_number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10_000 <= abs(value) + 0.5 < 1e15 else f"{value:.4g}"


def format_pvalue(pvalue: float) -> str:
    """ "p = 0.021" or "p < 0.001". It takes more than three decimals only where rounding would reach 0.05."""
    if pvalue < 0.001:
        return "p < 0.001"
    if 0.999 < pvalue < 1:
        return "p > 0.999"
    decimals = next((n for n in range(3, 18) if pvalue == 0.05 or float(f"{pvalue:.{n}f}") != 0.05), 3)
    return f"p = {pvalue:.{decimals}f}"


def precise_pvalue(pvalue: float) -> str:
    """For a result's facts and tables, where small p-values keep three digits. One that underflows is not 0."""
    if 0.0499 < pvalue < 0.0501 and float(f"{pvalue:.3g}") == 0.05:
        return format_pvalue(pvalue)
    return "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"


def with_shown_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its columns of p-values as text."""
    names = [name for name in table if name.endswith("p_value")]
    shown = table[names].map(lambda value: "–" if math.isnan(value) else precise_pvalue(value).lstrip("p ="))
    return table.assign(**shown.to_dict("series"))


def as_text(summary: Summary, notes: tuple[str, ...]) -> str:
    width = max((len(name) for name, _ in summary.facts), default=0)
    lines = [summary.title, *(f"  {name:<{width}}  {value}" for name, value in summary.facts)]
    if summary.table is not None:
        lines.append(_table_as_text(summary.table))
    for caption, table in summary.more_tables:
        lines += [caption, _table_as_text(table)]
    return "\n".join([*lines, summary.reading, *(f"Note: {note}" for note in notes)])


def as_html(summary: Summary, notes: tuple[str, ...]) -> str:
    parts = [
        f"<p><b>{html.escape(summary.title)}</b></p>",
        facts_as_html(summary.facts) if summary.facts else "",
        table_as_html(summary.table) if summary.table is not None else "",
        *(f"<p><b>{html.escape(caption)}</b></p>{table_as_html(table)}" for caption, table in summary.more_tables),
        f"<p>{html.escape(summary.reading)}</p>",
        *(f"<p><i>Note:</i> {html.escape(note)}</p>" for note in notes),
    ]
    # These classes keep MathJax from reading a label's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def facts_as_html(facts: Iterable[tuple[str, str]]) -> str:
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{html.escape(name)}</th><td {cell}>{html.escape(value)}</td></tr>" for name, value in facts
    )
    return f"<table>{''.join(rows)}</table>"


def _table_as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format=format_number, na_rep="–", max_rows=_MOST_ROWS)


def table_as_html(table: pd.DataFrame) -> str:
    return table.to_html(index=False, border=0, float_format=format_number, na_rep="–", max_rows=_MOST_ROWS)
