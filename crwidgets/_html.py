"""Fragments of HTML in which a user's text stays text."""

import base64
import html
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

import crstats as cr
from crstats.display._summary import facts_as_html, table_as_html
from crstats.effects.scores._metrics import METRICS
from crstats.tables._grid import Grid
from crstats.tables.writers._html import html_table
from crwidgets._plain_words import in_plain_words

# Keeps MathJax 2, 3 and 4 from reading a label's dollar signs as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
_HEADINGS = {
    "p_value": "p\N{NON-BREAKING HYPHEN}value",
    "adj_p_value": "adjusted p\N{NON-BREAKING HYPHEN}value",
    "asymptotic_p_value": "large-sample p\N{NON-BREAKING HYPHEN}value",
    "least_favourable_p_value": "least favourable p\N{NON-BREAKING HYPHEN}value",
    "monte_carlo_error": "Monte Carlo error",
    "hazard_ratio": "hazard ratio",
    "std_error": "standard error",
    "conf_low": "lower limit",
    "conf_high": "upper limit",
    "n_risk": "at risk",
    "n_event": "events",
    "n_censor": "censored",
    "n_remaining": "left at risk",
    "n_resamples": "resamples",
    "n_undefined": "undefined",
    "n_event_control": "events in the control arm",
    "risk_control": "risk in the control arm",
    "threshold_p_value": "p\N{NON-BREAKING HYPHEN}value against the threshold",
    "odds_ratio": "factor on the odds",
    "null_brier": "Brier score without a model",
    "net_benefit": "net benefit",
    "treat_all": "net benefit of treating all",
    "unrestricted_mse": "mean squared error without the order",
    "mse": "mean squared error",
    "person_time": "person-time",
    "greater": "higher in",
    "reference_risk": "risk in the reference",
}
# A column that is peculiar to one kind of table tells what the others there hold.
_HEADINGS_BESIDE = {
    "n_event_control": {
        "n_event": "events in the treated arm",
        "risk": "risk in the treated arm",
        "estimate": "efficacy",
    },
    "odds_ratio": {"changed": "conclusion changed"},
    "n_undefined": {"n": "subjects", "estimate": "share significant"},
}
_ORDER_TESTS = {"for_order": "for the order", "against_order": "against the order"}
_CELLS: dict[str, dict[Any, str]] = {
    "metric": {key: metric.name for key, metric in METRICS.items()},
    "term": _ORDER_TESTS,
    "test": _ORDER_TESTS,
    "changed": {True: "yes", False: "no"},
}


def escape(text: object) -> str:
    return html.escape(format(text)).replace("$", "&#36;").replace("\\", "&#92;")


def tag(name: str, text: object, style: str = "") -> str:
    return f'<{name} class="{style} {NO_MATHS}">{escape(text)}</{name}>'


def block(*parts: str, style: str = "") -> str:
    return f'<div class="{style} {NO_MATHS}">{"".join(parts)}</div>' if any(parts) else ""


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(tag('li', each) for each in items)}</ul>"


def notice(kind: str, text: str) -> str:
    """A box of the kind "error", "warning", "hint" or "done"."""
    role = "alert" if kind == "error" else "status"
    lead = {"error": "<b>Problem:</b> ", "warning": "<b>Note:</b> "}.get(kind, "")
    return f'<div role="{role}" class="crw-notice crw-{kind} {NO_MATHS}">{lead}{escape(in_plain_words(text))}</div>'


def table(frame: pd.DataFrame, caption: str = "", *, index: bool = True) -> str:
    """A table with words for broom's column names, which then also wrap in a narrow panel."""
    heading = tag("p", caption, "crw-caption") if caption else ""
    worded = with_worded_headings(with_index_as_columns(frame) if index else frame)
    return heading + block(unbroken(table_as_html(worded)), style="crw-table")


def with_worded_headings(frame: pd.DataFrame) -> pd.DataFrame:
    """Also with words for the cells that name a score or a test."""
    beside = {name: words for each in frame.columns for name, words in _HEADINGS_BESIDE.get(each, {}).items()}
    worded = frame.rename(columns=_HEADINGS | beside)
    for at, name in enumerate(frame.columns):
        is_text_or_flag = frame.dtypes.iloc[at].kind in "Ob"  # since 1 would count as True
        if name in _CELLS and is_text_or_flag and frame.iloc[:, at].isin(_CELLS[name]).all():
            worded.isetitem(at, frame.iloc[:, at].map(_CELLS[name]))
    return worded


def paper_table(table: cr.PaperTable) -> str:
    return block(html_table(plain_grid(table)), style="crw-paper")


def plain_grid(table: cr.PaperTable) -> Grid:
    """The table as it is printed, with footnotes in the panel's words."""
    notes = (replace(note, text=in_plain_words(note.text)) for note in table._grid.footnotes)
    return replace(table._grid, footnotes=tuple(note for note in notes if note.text))


def facts(frame: pd.DataFrame) -> str:
    pairs = zip(frame["fact"], map(in_plain_words, frame["value"]), strict=True)
    return block(unbroken(facts_as_html(pairs)), style="crw-table")


def unbroken(markup: str) -> str:
    """No line may end within "p = 0.02" or "5e-139"."""
    return re.sub(
        r"(p (=|&lt;) )?\d[\d.]*e-\d+|\bp (=|&lt;|&gt;) [\d.]*\d", r'<span class="crw-number">\g<0></span>', markup
    )


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """One row of headings, and row labels that mean something as ordinary columns."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, labels)) for labels in frame.columns], axis=1)
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    return frame.rename_axis(columns=None)


def data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def image(png: bytes, description: str, width: int) -> str:
    return f'<img src="{data_url(png, "image/png")}" alt="{escape(description)}" width="{width}">'
