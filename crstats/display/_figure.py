"""The one kit behind every ``plot``. A result draws its data, and the kit does the rest.

    def plot(self, ax: "Axes | None" = None, *, cause: Any = None, **options: Unpack[FigureOptions]) -> "Axes":
        with figure(ax, options, time=self._time_name, ylabel="Risk", shares="y") as canvas:
            for at, style in canvas.styles("group", self.groups).items():
                canvas.key(draw_curve(canvas.ax, time, risk[at], low[at], high[at], **style), self.groups[at])
            canvas.ax.axhline(0, color=canvas.muted)
            canvas.caption("Shaded: 95% pointwise limits")
        return canvas.ax

Within the block, draw with Matplotlib and set default limits and scales. Hand all text to the canvas as it is: on
leaving, the kit checks and applies the options, chooses ticks (on log axes too), escapes and wraps the text, places the
legend and sizes the figure. Name no colour: take them from `Canvas.styles`, or use ``ink``, ``muted``, ``faint`` and
``paper``. An option that the block did not use is an error, so there is nothing to declare.

- A grid: ``panels=["relapse", "death"]`` gives ``canvas.panels`` with these headings and shared axes.
- Panels stacked on one time axis: ``heights=(3, 2)``, and ``canvas.label(panel, ylabel=...)`` for each.
- A forest plot: `Canvas.rows`, then marks at the heights 0, 1, …
- Other axes: ``xlabel=`` in place of ``time=``; ``shares="xy", aspect=1`` for a ROC curve; `Canvas.categories`.
- Numbers at risk: `Canvas.counts`. Censoring marks: ``if canvas.wants("censor_marks")``.

Curves by group and cause need none of this: ``Curves._draw(ax, limits, ylabel, options)`` draws them, and so does
`draw_traces`. ``tests.display.layout.assert_readable(figure)`` checks a picture. In a docstring, write
"**options: Those of every figure, such as ``title`` and ``size``: see `FigureOptions`."
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from crstats._errors import InputError
from crstats._types import Axes, Label
from crstats.data._units import unit_of
from crstats.display._area import EDGE, Area, Place, area_of
from crstats.display._axes import check_axes
from crstats.display._figure_options import RISK_ROWS, check_options
from crstats.display._figure_options import FigureOptions as FigureOptions
from crstats.display._overlay import Layer, combine, layers_on
from crstats.display._palette import Meaning, Palette, Style
from crstats.display._panel import Contents, CountRow, Panel, Rows
from crstats.display._wording import time_label

POINTS_PER_MM = 72 / 25.4
WITHOUT_PYPLOT = ContextVar("WITHOUT_PYPLOT", default=False)
_WIDTH = 7 * 72
_SQUARE_WIDTH = 5 * 72
_WHY_NOT = {
    "percent": "none of its axes shows a probability",
    "colors": "it has no curves or marks to tell apart",
    "linestyles": "it has no lines to tell apart",
    "legend": "it has no legend",
    "legend_title": "it has no legend",
    "label": "it has no curves over time that another plot could join",
    "censor_marks": "it shows no curve on which censored subjects lie",
    "risk_table": "it has no numbers at risk",
}


class UnusedOption(InputError):
    def __init__(self, name: str, why: str) -> None:
        super().__init__(name, why)
        self.name = name

    def __str__(self) -> str:
        return "{}= does not apply to this plot: {}. Leave it out.".format(*self.args)


class Canvas:
    """``ax`` is the main panel, to be returned. ``options`` are the user's, checked, without those left at None."""

    def __init__(
        self, ax: "Axes", contents: Contents, options: dict[str, Any], n_panels: int, earlier: Sequence[Layer]
    ) -> None:
        self.ax, self.options, self.panels = ax, options, [panel.ax for panel in contents.panels[:n_panels]]
        self.subject = contents.panels[0].ylabel, ""  # the quantity, and the cause if the y label names one
        self._palette = palette = Palette(ax, options, [style for layer in earlier for style in layer.styles])
        self.ink, self.muted, self.faint, self.paper = palette.ink, palette.muted, palette.faint, palette.paper
        self.overlaid = isinstance(ax.get_axes_locator(), Place) and bool(ax.lines)  # on an earlier result's curves
        self._contents = contents
        self._used: set[str] = set()

    def styles(
        self, meaning: Meaning, labels: Sequence[Label], shown: Sequence[int] | None = None, *, lines: bool = True
    ) -> dict[int, Style]:
        """The ``color`` and ``linestyle`` for the ``shown`` positions among all groups, causes or other "series".

        Pass all labels, in the sample's order, so that each keeps its colour from figure to figure. Marks and areas
        (``lines=False``) get a colour alone. The user's lists go to the first call, and dicts to any.
        """
        return self._palette.styles(meaning, labels, shown, lines)

    def key(self, handle: Any, label: object) -> None:
        """An entry of the legend: an artist, or the style of a line."""
        from matplotlib.lines import Line2D

        handle = Line2D([], [], **{"linewidth": 1.6, **handle}) if isinstance(handle, dict) else handle
        self._contents.keys.append((handle, str(label)))
        self._used |= {"legend", "legend_title"}

    def legend_title(self, title: object) -> None:
        self._contents.legend_title = str(title)

    def caption(self, *lines: str) -> None:
        """Small print under the figure: what is shaded, and what is left out."""
        self._contents.captions += filter(None, lines)

    def label(self, panel: "Axes | None" = None, **texts: str) -> None:
        """A panel's ``xlabel``, ``ylabel``, bold ``heading``, or ``note`` (small print above it, such as a p-value)."""
        for name, text in texts.items():
            setattr(self._panel(panel), name, str(text))

    def rows(
        self,
        left: Mapping[str, Sequence[object]],
        right: Mapping[str, Sequence[object]] | None = None,
        *,
        bold: Sequence[int] = (),
        counted: bool = False,
        panel: "Axes | None" = None,
    ) -> None:
        """Columns of text, by heading, beside the rows 0, 1, … from the top, which set the figure's height.

        The first column holds the labels. They wrap, leading spaces indent them, and some can be ``bold``.
        If ``counted``, the other columns on the left are counts, which give way to a short axis.
        """
        columns = [{name: list(map(str, cells)) for name, cells in side.items()} for side in (left, right or {})]
        own = self._panel(panel)
        own.rows = Rows(columns[0], columns[1], frozenset(bold), counted)
        own.ax.set(ylim=(max(len(own.rows.labels), 1) - 0.5, -0.5), yticks=[])
        own.ax.spines["left"].set_visible(False)

    def categories(self, labels: Sequence[object], panel: "Axes | None" = None) -> None:
        """Names for 0, 1, … on the x axis. They wrap, and of very many every so often one is written."""
        self._panel(panel).categories = list(map(str, labels))

    def wants(self, option: str) -> Any:
        """The value of an option, or None. Asking says that the plot honours it."""
        self._used.add(option)
        return self.options.get(option)

    def risk_rows(self, by_default: bool = True) -> tuple[str, ...]:
        """Which of "at risk", "events" and "censored" to pass to `counts`."""
        wanted = self.wants("risk_table")
        return RISK_ROWS[: int(by_default)] if wanted is None else wanted

    def counts(self, heading: str, rows: Sequence[CountRow], panel: "Axes | None" = None) -> None:
        """A block of the table under the time axis. Equal tables are shown under the lowest panels only."""
        self._panel(panel).counts[heading] = rows

    def _panel(self, ax: "Axes | None") -> Panel:
        return self._contents.panels[self.panels.index(ax or self.ax)]

    def _join(self, earlier: Sequence[Layer]) -> None:
        """Keep what earlier plots on these axes say, and remember what this one says."""
        from matplotlib.lines import Line2D

        contents, (quantity, cause), styles = self._contents, self.subject, self._palette.given
        own = contents.panels[: len(self.panels)]
        layer = Layer(
            label=self.wants("label") or "",
            quantity=quantity,
            topics=tuple(panel.heading or cause for panel in own),
            notes=tuple(panel.note for panel in own),
            captions=tuple(contents.captions),
            keys=tuple(contents.keys or [(Line2D([], [], linewidth=1.6, **style), "") for style in styles[:1]]),
            legend_title=contents.legend_title,
            chosen_title=self.options.get("legend_title", earlier[-1].chosen_title if earlier else None),
            styles=tuple(styles),
        )
        combine(contents, [*earlier, layer])
        self._used |= {"legend", "legend_title"} if contents.keys else set()
        if layer.chosen_title is not None:
            contents.legend_title = layer.chosen_title

    def _apply_options(self, shares: str) -> None:
        from crstats.display._ticks import plain_numbers

        options, contents, main = self.options, self._contents, self._panel(None)
        used = self._used | self._palette.applied() | ({"percent"} if shares else set())
        reasons = {name: why for name, why in _WHY_NOT.items() if name not in used}
        if main.rows:
            reasons |= dict.fromkeys(("ylim", "yticks", "ylabel"), "its rows are named, and have no axis")
        if main.categories:
            reasons |= dict.fromkeys(("xlim", "xticks"), "its x axis holds categories")
        for name, why in reasons.items():
            if name in options and (
                isinstance(options[name], np.ndarray) or options[name] not in (False, (), "none", "auto")
            ):
                raise UnusedOption(name, why)
        contents.title, contents.legend = options.get("title", contents.title), options.get("legend", "auto")
        contents.legend_title = options.get("legend_title", contents.legend_title)
        for panel in contents.panels:
            for name, axis in (("x", panel.ax.xaxis), ("y", panel.ax.yaxis)):
                # Stacked panels show different things: y options go to the main one, and percent to the top one.
                apart = name == "y" and bool(contents.heights)
                percent = options.get("percent", False) and name in shares and (not apart or panel.ax is self.panels[0])
                plain_numbers(axis, percent)
                if not apart or panel is main:
                    _set_view(panel.ax, name, options, percent)
                    setattr(panel, f"{name}label", options.get(f"{name}label", getattr(panel, f"{name}label")))


@contextmanager
def figure(
    ax: "Axes | None",
    options: Mapping[str, Any],
    *,
    time: str | None = None,
    xlabel: object = "",
    ylabel: object = "",
    title: str = "",
    shares: str = "",
    panels: Sequence[object] = ("",),
    share_y: bool = True,
    heights: Sequence[float] = (),
    main: int = 0,
    aspect: float | None = None,
) -> Iterator[Canvas]:
    """A canvas in the room of ``ax``, or on a new figure. The user's ``options`` override the defaults given here.

    ``time`` is the name of the time on the x axis, which carries its unit. ``shares`` names the axes that show
    probabilities: "x", "y" or "xy". ``panels`` are the headings of a grid, which without ``share_y`` shares no axis.
    ``heights`` stack panels instead. The panel at ``main`` is ``ax`` itself. ``aspect`` is a new panel's height
    over its width.
    """
    from matplotlib import rc_context

    from crstats.display._arranging import arrange, fitting_layout

    checked = check_options(options)
    if ax is not None:
        check_axes(ax)
        if "size" in checked:
            raise InputError("size= is for a new figure, and ax= belongs to one that has its size. Leave one out.")
    with ExitStack() as stack:
        if fonts := _font_settings(checked):
            stack.enter_context(rc_context(fonts))
        host = stack.enter_context(_new_axes()) if ax is None else ax
        headings = list(panels) if len(panels) >= len(heights) else [""] * len(heights)
        joinable = time is not None and not heights
        n_panels, earlier = len(headings), layers_on(host) if joinable else ()
        headings += [""] * (max((len(layer.topics) for layer in earlier), default=0) - n_panels)
        axes = _panels(host, len(headings), main, share_x=share_y or bool(heights), share_y=share_y and not heights)
        labels = str(xlabel) or ("" if time is None else time_label(time)), str(ylabel)
        parts = [Panel(each, str(heading), "", *labels) for each, heading in zip(axes, headings, strict=True)]
        contents = Contents(parts, tuple(heights), share_y, aspect, unit_of(time or ""), title)
        canvas = Canvas(host, contents, checked, n_panels, earlier)
        yield canvas
        if joinable:
            canvas._join(earlier)
        canvas._apply_options(shares)
        area = _new_area(checked.get("size"), aspect is not None and len(axes) == 1) if ax is None else area_of(ax)
        settled = {"fixed_font": "font_size" in checked, "optional_counts": "risk_table" not in checked}
        layout = fitting_layout(contents, area, is_new=ax is None, **settled)
        if ax is None:
            whole: Any = host.figure
            whole.set_size_inches((area.width + 2 * EDGE) / 72, (layout.height + 2 * EDGE) / 72)
        arrange(host, layout)


def _font_settings(options: Mapping[str, Any]) -> Any:
    settings = {"font.family": options["font"]} if "font" in options else {}
    if "font_size" in options:
        sizes = ("axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
        settings |= {"font.size": options["font_size"], "axes.titlesize": "large"} | dict.fromkeys(sizes, "medium")
    return settings


@contextmanager
def _new_axes() -> Iterator["Axes"]:
    if WITHOUT_PYPLOT.get():
        from matplotlib.figure import Figure

        yield Figure(layout="constrained").add_subplot()
        return
    from matplotlib import pyplot

    new = pyplot.figure(layout="constrained")
    try:
        yield new.add_subplot()
    except BaseException:
        pyplot.close(new)  # a notebook would show the unfinished figure under the error
        raise


def _new_area(size: tuple[float, float | None] | None, square: bool) -> Area:
    if size is None:
        return Area((_SQUARE_WIDTH if square else _WIDTH) - 2 * EDGE, None)
    return Area(size[0] * POINTS_PER_MM - 2 * EDGE, size[1] and size[1] * POINTS_PER_MM - 2 * EDGE)


def _panels(host: "Axes", count: int, main: int, *, share_x: bool, share_y: bool) -> list["Axes"]:
    """The host and further axes. A second plot on one host adds to its panels, and replaces the texts around them."""
    earlier: Any = host.get_axes_locator()
    others = []
    if isinstance(earlier, Place):
        others = [panel for panel in earlier.panels if panel in host.child_axes]
        present = {artist for panel in (host, *others) for artist in panel.get_children()}
        for artist in present.intersection(earlier.lettering):
            artist.remove()
        while len(others) >= count:
            others.pop().remove()
    shared: dict[str, Any] = {"sharex": host if share_x else None, "sharey": host if share_y else None}
    while len(others) < count - 1:
        others.append(host.inset_axes((0, 0, 1, 1), zorder=1, facecolor=host.get_facecolor(), **shared))
    panels = [*others[:main], host, *others[main:]]
    for panel in panels:
        for side in {"top", "right"} & set(panel.spines):
            panel.spines[side].set_visible(False)
    return panels


def _set_view(ax: "Axes", name: str, options: Mapping[str, Any], percent: bool) -> None:
    """Apply the limits and ticks of one axis. Ticks widen it as far as the limits allow."""
    axis, ends, ticks = getattr(ax, f"{name}axis"), options.get(f"{name}lim"), options.get(f"{name}ticks")
    view = getattr(ax, f"get_{name}lim")()
    if ends is None and ticks is None:
        return
    ends, marks = ends or (None, None), [] if ticks is None else list(ticks)
    for option, values in ((f"{name}lim", [end for end in ends if end is not None]), (f"{name}ticks", marks)):
        if axis.get_scale() == "log" and min(values, default=1) <= 0:
            raise InputError(f"{option}= must hold numbers above 0, since this axis is logarithmic.")
        if percent and max(map(abs, values), default=0) > 2:
            raise InputError(f"{option}= takes proportions, also with percent=True: write 0.5 for 50%.")
    low, high = (pick([*view, *marks]) if end is None else end for pick, end in zip((min, max), ends, strict=True))
    if low >= high:
        raise InputError(f"{name}lim={ends!r} leaves nothing of the axis, which runs from {view[0]:g} to {view[1]:g}.")
    if ticks is not None:
        axis.set_ticks(ticks)
    getattr(ax, f"set_{name}lim")(low, high)
