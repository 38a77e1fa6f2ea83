"""What a tab shows: a result, its figure and its further tables, with the steps that made them."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

import crstats as cr
from crstats.display._figure import UnusedOption
from crstats.display._saving import figure_bytes
from crstats.tables.writers._html import html_table
from crwidgets import _html
from crwidgets._estimates import Measure, as_grid
from crwidgets._plain_words import in_plain_words
from crwidgets._script import Listing, Step, express, messages_for_users, method

_INCHES_WIDE = 6.0
_PIXELS_PER_INCH = 96
PICTURE_WIDTH = round(_INCHES_WIDE * _PIXELS_PER_INCH)
MM_WIDE = _INCHES_WIDE * 25.4
_FACTS_OF_MAIN_TABLE = ("Table", "Risks shown")
_MISSING_LETTERS = "No installed font has all the letters of your labels. An SVG of the figure keeps them as text."


class _Drawing(NamedTuple):
    png: bytes
    notes: tuple[str, ...]
    options: dict[str, Any]


@dataclass(frozen=True)
class Finding:
    question: str
    step: Step  # the result, whose figure is shown
    plot_options: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Step] = field(default_factory=dict)  # by caption: data frames, paper tables or other results
    cautions: tuple[str, ...] = ()  # about what was clicked, which crstats cannot know
    caption: str = ""  # for a paper; by default the result's title
    unshown: tuple[Step, ...] = ()  # in the code and the results, but printed nowhere
    headline: Step | None = None  # one of the further steps, if its reading leads in place of the result's
    sentence: str = ""  # or a sentence that does, from a table that has no reading
    has_figure: bool = True
    plot: str = "plot"  # the result's method that draws it
    figure_options: dict[str, Any] = field(default_factory=dict)  # the user's, of which some may not suit this figure
    scope: str = ""  # the rows that it is of, if not all
    measures: dict[Step, Measure] = field(default_factory=dict)  # of the tables that hold estimates over time
    has_main_table: bool = True  # the result's own, which gives way to one at the user's times

    @property
    def result(self) -> cr.Result:
        return self.step.value

    @property
    def reading(self) -> str:
        return in_plain_words(self.sentence or (self.headline or self.step).value.reading)

    @property
    def shown(self) -> list[Step]:
        return [self.step, *self.tables.values()]

    @property
    def captioned(self) -> list[tuple[str, Step]]:
        """What is shown. The tables for a paper come first, since they are what was asked for."""
        return sorted(
            [("", self.step), *self.tables.items()],
            key=lambda each: not (each[1] in self.measures or isinstance(each[1].value, cr.PaperTable)),
        )

    @property
    def steps(self) -> list[Step]:
        return [*self.shown, *self.unshown]

    @property
    def results(self) -> list[cr.Result]:
        return [step.value for step in self.shown if isinstance(step.value, cr.Result)]

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(in_plain_words(each) for result in self.results for each in result.assumptions))

    @property
    def notes(self) -> tuple[str, ...]:
        own = (note for step in self.steps if isinstance(step.value, cr.Result) for note in step.value.notes)
        warned = (warning for step in self.steps for warning in step.all_warnings())
        drawn = self._drawn.notes if self.has_figure else ()
        notes = list(filter(None, dict.fromkeys(map(in_plain_words, [*self.cautions, *own, *warned, *drawn]))))
        # A table repeats the warning of one of its models after that model's name.
        return tuple(note for note in notes if not any(other != note and other.endswith(note) for other in notes))

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the figure. Only drawing it tells which of the user's it can take."""
        return self._drawn.options if self.figure_options and self.has_figure else self.plot_options

    @property
    def plot_code(self) -> str:
        return method(self.step, self.plot, **self.options).source

    def code(self, listing: Listing) -> list[str]:
        return [*listing.lines(self.steps), *([self.plot_code] if self.has_figure else [])]

    @property
    def picture(self) -> bytes:
        """A PNG of twice the resolution at which it is shown, or nothing."""
        return self._drawn.png if self.has_figure else b""

    @cached_property
    def _drawn(self) -> _Drawing:
        chosen = dict(self.figure_options)
        while True:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    png = self.draw("png", dpi=2 * _PIXELS_PER_INCH, options=self.plot_options | chosen)
                    break
                except UnusedOption as unused:  # chosen for another view of the tab, and kept for that
                    if chosen.pop(unused.name, None) is None:
                        raise
        messages = messages_for_users(caught)
        others = tuple(message for message in messages if "missing from" not in message)
        return _Drawing(png, others + (_MISSING_LETTERS,) * (others != messages), self.plot_options | chosen)

    def draw(self, file_format: str, *, dpi: int, options: dict[str, Any] | None = None) -> bytes:
        # A fresh Figure, never pyplot's: those get duplicated or lost in notebook callbacks.
        arguments = {"size": MM_WIDE} | express(self.options if options is None else options).evaluate()
        return figure_bytes(lambda: getattr(self.result, self.plot)(**arguments), file_format, dpi)

    def reads_apart(self, step: Step) -> bool:
        """Whether a further result's reading is given too. A paper's table speaks for itself."""
        return step not in (self.step, self.headline) and not isinstance(step.value, cr.PaperTable)

    def tables_of(self, step: Step) -> dict[str, pd.DataFrame]:
        """Those of a result's own tables that are shown, with its "Facts"."""
        tables = step.value.tables
        if step is self.step and not self.has_main_table:
            tables.pop(step.value.title, None)
            if "Facts" in tables:
                tables["Facts"] = tables["Facts"][~tables["Facts"]["fact"].isin(_FACTS_OF_MAIN_TABLE)]
        return tables

    def lead_html(self) -> str:
        return _html.block(
            _html.unbroken(_html.tag("p", self.reading, "crw-reading")),
            *(_html.notice("warning", note) for note in self.notes),
        )

    def tables_html(self) -> str:
        parts = []
        for caption, step in self.captioned:
            if step in self.measures:
                grid = as_grid(step.value, self.measures[step], caption)
                parts.append(_html.block(html_table(grid), style="crw-paper"))
            elif not isinstance(step.value, cr.Result):
                parts.append(_html.table(step.value, caption))
            else:
                parts.append(own_tables(step.value, self.tables_of(step)))
                if self.reads_apart(step):
                    parts.append(_html.unbroken(_html.tag("p", in_plain_words(step.value.reading))))
        return _html.block(*parts, _html.tag("p", "Assumptions", "crw-caption"), _html.bullets(self.assumptions))


def own_tables(result: cr.Result, tables: dict[str, pd.DataFrame] | None = None) -> str:
    """The tables of a result's own display, without the reading and notes that are shown ahead of its figure."""
    if isinstance(result, cr.PaperTable):
        return _html.paper_table(result)
    title, tables = result.title, result.tables if tables is None else tables
    parts = [_html.tag("p", title, "crw-caption")]
    if "Facts" in tables:
        parts.append(_html.facts(tables.pop("Facts")))
    parts += [_html.table(table, "" if caption == title else caption, index=False) for caption, table in tables.items()]
    return "".join(parts)
