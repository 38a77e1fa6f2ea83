"""The options of a tab's figure: their controls, and the arguments of ``plot`` that they stand for."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import crstats as cr
from crstats.display._figure_options import CORNERS, RISK_ROWS
from crwidgets._finding import MM_WIDE
from crwidgets._form import Changes, Form
from crwidgets._settings.values import FigureSettings

_LEGENDS = {"auto": "Where it fits", "none": "No legend"} | {
    place: place.capitalize() for place in ("right", "top", "bottom", *CORNERS)
}
_RISK_TABLES = {
    None: "If they fit",
    (): "None",
    RISK_ROWS[:1]: "At risk",
    RISK_ROWS[:2]: "At risk and events",
    RISK_ROWS: "At risk, events and censored",
}
_LINES = {
    (): "As the figure chooses",
    ("solid",): "All solid",
    ("solid", "dashed", "dotted", "dashdot"): "Solid, dashed, dotted…",
}
_FONTS = {"": "The usual one", "sans-serif": "Sans serif", "serif": "Serif", "monospace": "Monospace"}


def figure_options(figure: FigureSettings) -> dict[str, Any]:
    """Only what was chosen, so that the code stays short."""
    as_they_are = ("title", "xlabel", "ylabel", "grayscale", "font", "font_size", "legend_title", "censor_marks")
    options = {name: value for name in as_they_are if (value := getattr(figure, name))}
    lists = ("xticks", "yticks", "linestyles", *(() if figure.grayscale else ("colors",)))
    options |= {name: list(values) for name in lists if (values := getattr(figure, name))}
    options |= {name: ends for name in ("xlim", "ylim") if (ends := getattr(figure, name)) != (None, None)}
    if len(figure.linestyles) == 1:  # a list would need one for each curve
        options["linestyles"] = figure.linestyles[0]
    if figure.percent is not None:
        options["percent"] = figure.percent
    if figure.legend != "auto":
        options["legend"] = figure.legend
    if figure.risk_table is not None:
        options["risk_table"] = list(figure.risk_table) or False
    if figure.height is not None:
        options["size"] = figure.width or round(MM_WIDE), figure.height
    elif figure.width is not None:
        options["size"] = figure.width
    return options


def ask_figure(form: Form, figure: FigureSettings) -> None:
    def field(name: str, convert: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
        return {
            "value": getattr(figure, name),
            "store": lambda new: {"figure": replace(figure, **{name: convert(new)})},
        }

    with form.folded("Figure options", lazy=True) as is_open:
        if not is_open:
            return
        form.text("figure title", "Title", **field("title"))
        for axis, name in (("x", "Horizontal axis"), ("y", "Vertical axis")):
            with form.row(f"figure {axis}", "crw-card"):
                form.text(f"figure {axis}label", f"{name}: label", empty="automatic", **field(f"{axis}label"))
                _ask_range(form, figure, f"{axis}lim", name)
                form.numbers(f"figure {axis}ticks", f"{name}: marks at", empty="automatic", **field(f"{axis}ticks"))
        form.hint("figure shares", "On an axis of probabilities, type 0.5 for 50%.")
        shares = {None: "As the figure chooses", True: "Percentages", False: "Proportions"}
        form.choose("figure percent", "Show probabilities as", shares, **field("percent"))
        form.choose("figure risk_table", "Numbers under the curves", _RISK_TABLES, **field("risk_table"))
        form.tick("figure censor_marks", "Mark censored subjects", **field("censor_marks"))
        form.tick("figure grayscale", "Black and white", **field("grayscale"))
        if not figure.grayscale:
            colours: dict[str, Any] = field("colors", _colours) | {"value": ", ".join(figure.colors)}
            form.text("figure colors", "Colours", empty="such as navy, #d55e00", **colours)
        form.choose("figure linestyles", "Lines", _LINES, **field("linestyles"))
        form.choose("figure legend", "Legend", _LEGENDS, **field("legend"))
        form.text("figure legend_title", "Title of the legend", empty="automatic", **field("legend_title"))
        with form.row("figure size"):
            form.number("figure width", "Width (mm)", empty=f"{MM_WIDE:.0f}", **field("width"))
            form.number("figure height", "Height (mm)", empty="automatic", **field("height"))
        with form.row("figure type"):
            form.choose("figure font", "Font", _FONTS, **field("font"))
            form.number("figure font_size", "Size (points)", empty="automatic", **field("font_size"))


def _ask_range(form: Form, figure: FigureSettings, name: str, axis: str) -> None:
    low, high = getattr(figure, name)

    def store(*ends: Any) -> Changes:
        if None not in ends and ends[0] >= ends[1]:
            raise cr.InputError("An axis must start below its end.")
        chosen: dict[str, Any] = {name: ends}
        return {"figure": replace(figure, **chosen)}

    with form.row(f"figure {name}"):
        form.number(
            f"figure {name} low", f"{axis}: from", empty="automatic", value=low, store=lambda new: store(new, high)
        )
        form.number(
            f"figure {name} high", f"{axis}: to", empty="automatic", value=high, store=lambda new: store(low, new)
        )


def _colours(text: str) -> tuple[str, ...]:
    from matplotlib.colors import is_color_like

    colours = tuple(filter(None, re.split(r"[,;\s]+", text)))
    for colour in colours:
        if not is_color_like(colour):
            raise cr.InputError(f"{colour!r} is not a colour. Write names or codes, such as navy, #d55e00.")
    return colours
