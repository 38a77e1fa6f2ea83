"""What a tab shows: a result, its figure and its further tables, with the steps that made them."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import crstats as cr
from crstats.display._saving import figure_bytes
from crwidgets import _html
from crwidgets._script import Step, express, messages_for_users, method

_INCHES_WIDE = 6.0
_PIXELS_PER_INCH = 96
PICTURE_WIDTH = round(_INCHES_WIDE * _PIXELS_PER_INCH)
MM_WIDE = _INCHES_WIDE * 25.4


@dataclass(frozen=True)
class Finding:
    question: str
    step: Step
    plot_options: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Step] = field(default_factory=dict)  # by caption
    cautions: tuple[str, ...] = ()  # about what was clicked, which crstats cannot know

    @property
    def result(self) -> cr.Result:
        return self.step.value

    @property
    def steps(self) -> list[Step]:
        return [self.step, *self.tables.values()]

    @property
    def plot_code(self) -> str:
        return method(self.step, "plot", **self.plot_options).source

    @property
    def notes(self) -> tuple[str, ...]:
        warned = (warning for step in self.steps for warning in step.all_warnings())
        return tuple(dict.fromkeys([*self.cautions, *self.result.notes, *warned, *self._drawn[1]]))

    @property
    def picture(self) -> bytes:
        """A PNG of twice the resolution at which it is shown."""
        return self._drawn[0]

    @cached_property
    def _drawn(self) -> tuple[bytes, tuple[str, ...]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            png = self.draw("png", dpi=2 * _PIXELS_PER_INCH)
        messages = messages_for_users(caught)
        others = tuple(message for message in messages if "missing from" not in message)
        fonts = ("No installed font has all the letters of your labels. An SVG of the figure keeps them as text.",)
        return png, others + (fonts if others != messages else ())

    def draw(self, file_format: str, *, dpi: int) -> bytes:
        # A fresh Figure, never pyplot's: those get duplicated or lost in notebook callbacks.
        options = {"size": MM_WIDE} | express(self.plot_options).evaluate()
        return figure_bytes(lambda: self.result.plot(**options), file_format, dpi)

    def lead_html(self) -> str:
        return _html.block(
            _html.unbroken(_html.tag("p", self.result.reading, "crw-reading")),
            *(_html.notice("warning", note) for note in self.notes),
        )

    def tables_html(self) -> str:
        return _html.block(
            own_tables(self.result),
            *(_html.table(step.value, caption) for caption, step in self.tables.items()),
            _html.tag("p", "Assumptions", "crw-caption"),
            _html.bullets(self.result.assumptions),
        )


def own_tables(result: cr.Result) -> str:
    """The tables of a result's own display, without the reading and notes that are shown ahead of its figure."""
    title, tables = result.title, result.tables
    parts = [_html.tag("p", title, "crw-caption")]
    if "Facts" in tables:
        parts.append(_html.facts(tables.pop("Facts")))
    parts += [_html.table(table, "" if caption == title else caption, index=False) for caption, table in tables.items()]
    return "".join(parts)
