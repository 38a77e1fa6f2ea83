"""Figures of regressions: the forest plot, and residuals against time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats, Label
from crstats.display._figure import Canvas, figure
from crstats.display._palette import Meaning, Style
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name

MARK = "†"
CAVEAT = "part of an interaction, a curve or a time-varying effect: not to be read alone"
_INDENT = "  "
_MARKERS = "soPX*h"  # none looks like an arrow, or like the diamond of a reference
_WIDEST_RATIO = 1e6
_MOST_POINTS = 2000
_SMOOTH_DF = 4


class ForestLine(NamedTuple):
    """One line of a forest plot. A heading has a label, and perhaps counts and a p-value."""

    label: str
    text: str = ""  # the ratio and its limits
    ratios: Sequence[float] = (math.nan,) * 3  # the same as numbers
    counts: Sequence[float] = ()  # subjects and events
    pvalue: float = math.nan
    series: int = 0
    reference: bool = False
    tangled: bool = False
    bold: bool = False


def draw_forest(
    ax: "Axes | None",
    table: pd.DataFrame,
    options: Mapping[str, Any] | None = None,
    *,
    xlabel: str = "Hazard ratio",
    heading: str = "Ratio (CI)",
    causes: Sequence[Label] = (),
    captions: Sequence[str] = (),
) -> "Axes":
    """Ratios with their limits on a log scale, and in numbers under ``heading``. An arrow marks one off the scale.

    The table is a fit's by level, or has just ``term``, ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.
    Each value of a column ``cause`` gets a section, in its colour among ``causes``. Rows that are tangled, or whose
    terms end in MARK, are hollow and dotted.
    """
    sections = dict(list(table.groupby("cause", sort=False))) if "cause" in table else {"": table}
    known, lines = list(causes or sections), list[ForestLine]()
    for name, part in sections.items():
        headed, series = len(sections) > 1 or bool(name != "" and not causes), known.index(name)
        lines += [ForestLine(cause_name(name), series=series, bold=True)] * headed
        lines += [line._replace(label=_INDENT * headed + line.label, series=series) for line in _lines(part)]
    said = [f"{MARK} {CAVEAT.capitalize()}."] * any(line.label.endswith(MARK) for line in lines)
    said += [*captions, "" if lines else "The model has no covariates."]
    meaning: Meaning = "cause" if causes else "series"
    return draw_lines(ax, lines, options or {}, known, meaning=meaning, xlabel=xlabel, heading=heading, captions=said)


def draw_lines(
    ax: "Axes | None",
    lines: Sequence[ForestLine],
    options: Mapping[str, Any],
    series: Sequence[Label],
    *,
    meaning: Meaning = "series",
    keyed: bool = False,
    xlabel: str,
    heading: str,
    captions: Sequence[str] = (),
) -> "Axes":
    """The forest plot of a fit or a table. If ``keyed``, each of the series has its own marker and is in a legend."""
    left = {"": [line.label for line in lines]}
    if counted := any(line.counts for line in lines):
        for at, name in enumerate(("Subjects", "Events")):
            left[name] = [f"{line.counts[at]:,.0f}" if line.counts else "" for line in lines]
    right = {
        heading: [line.text for line in lines],
        "p": [format_pvalue(line.pvalue).lstrip("p =") if line.pvalue >= 0 else "" for line in lines],
    }
    with figure(ax, options, xlabel=xlabel) as canvas:
        canvas.ax.set(xscale="log", xlim=_range(lines))
        canvas.rows(left, right, bold=[at for at, line in enumerate(lines) if line.bold], counted=counted)
        canvas.ax.axvline(1, color=canvas.muted, linewidth=0.8, zorder=0)
        shown = range(len(series)) if keyed else list(dict.fromkeys(line.series for line in lines))
        cut = False
        for place, style in canvas.styles(meaning, series, shown, lines=False).items():
            style = style | {"marker": _MARKERS[place * keyed % len(_MARKERS)], "markersize": 5}
            cut |= _draw_marks(canvas, {at: line for at, line in enumerate(lines) if line.series == place}, style)
            if keyed:
                canvas.key(style, series[place])
        if any(not line.text and line.pvalue >= 0 for line in lines):
            canvas.caption("The p-value beside a variable's name tests all its rows together.")
        canvas.caption("Arrows: the ratio or its limit lies beyond the axis." * cut, *captions)
    return canvas.ax


def _lines(table: pd.DataFrame) -> Iterator[ForestLine]:
    if "level" not in table:
        yield from (_line(str(row["term"]), row) for row in table.to_dict("records"))
        return
    for _, part in table.groupby("term", sort=False):
        rows = part.to_dict("records")
        first, mark = rows[0], f" {MARK}" * bool(rows[0]["tangled"])
        if len(rows) == 1:
            yield _line((first["level"] or first["label"]) + mark, first)
            continue
        joint = first["term_p_value"] if len(rows) - first["reference"] > 1 else math.nan
        yield ForestLine(first["label"] + f" {MARK}" * bool(first["term_tangled"] and joint >= 0), pvalue=joint)
        yield from (_line(_INDENT + row["level"] + mark * (not row["reference"]), row) for row in rows)


def _line(label: str, row: Mapping[Any, Any]) -> ForestLine:
    ratios = [row[name] for name in ("hazard_ratio", "conf_low", "conf_high")]
    counts = (row["n"], row["n_event"]) if "n" in row else ()
    kinds: dict[str, Any] = {"reference": bool(row.get("reference")), "tangled": label.endswith(MARK)}
    return ForestLine(label, _ratio_text(row), ratios, counts, row["p_value"], **kinds)


def _ratio_text(row: Mapping[Any, Any]) -> str:
    """Two decimals, or as many more as tell the limits from each other, from 0 and from 1."""
    ratio, low, high = row["hazard_ratio"], row["conf_low"], row["conf_high"]
    if row.get("reference"):
        return "Reference"
    sizes = [size for size in (high - low, 10 * abs(low - 1), 10 * abs(high - 1)) if size > 1e-9]
    decimals = max([2, *(1 - math.floor(math.log10(2 * size)) for size in sizes if size < 1)])

    def show(value: float) -> str:
        if not 0.01 <= value < 100:
            return "∞" if math.isinf(value) else f"{value:,.0f}" if 100 <= value < 1e5 else f"{value:.2g}"
        return f"{value:.{decimals}f}"

    return f"{show(ratio)} ({show(low)}–{show(high)})" if low <= high else f"{show(ratio)} (no limits)"


def _range(lines: Sequence[ForestLine]) -> tuple[float, float]:
    ratios = np.array([line.ratios for line in lines], dtype=float)
    shown = np.log(np.append(ratios[(ratios > 1 / _WIDEST_RATIO) & (ratios < _WIDEST_RATIO)], 1.0))
    margin = 0.08 * np.ptp(shown) or 1.0
    return math.exp(shown.min() - margin), math.exp(shown.max() + margin)


def _draw_marks(canvas: Canvas, lines: Mapping[int, ForestLine], style: Style) -> bool:
    """Draw the lines at their heights, and say whether any runs beyond the axis."""
    lines = {at: line for at, line in lines.items() if not math.isnan(line.ratios[0])}
    if not lines:
        return False
    ax, height, colour = canvas.ax, np.array(list(lines)), style["color"]
    asked = zip(canvas.options.get("xlim", (None, None)), ax.get_xlim(), strict=True)
    left, right = (default if end is None else end for end, default in asked)
    ends = np.array([line.ratios for line in lines.values()], dtype=float).T
    ratio, (low, high) = ends[0], np.clip(ends[1:], left, right)
    faint, reference = np.array([(line.tangled, line.reference) for line in lines.values()]).T
    ax.hlines(height, low, high, color=colour).set_linestyle([":" if each else "-" for each in faint])
    for which, own in (
        (~faint & ~reference, {}),
        (faint, {"markerfacecolor": canvas.paper}),
        (reference, {"marker": "D", "markersize": 3.5, "color": canvas.muted}),
    ):
        if (drawn := which & (ratio >= left) & (ratio <= right)).any():
            ax.plot(ratio[drawn], height[drawn], linestyle="none", **style | own)
    outside = (ends < left).any(axis=0) & ~reference, (ends > right).any(axis=0) & ~reference
    for edge, arrow, beyond in zip((left, right), "<>", outside, strict=True):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), edge), height[beyond], arrow, color=colour, markersize=5, clip_on=False)
    return bool(np.any(outside))


def draw_residuals(
    ax: "Axes | None",
    time: Floats,
    residuals: Floats,
    options: Mapping[str, Any],
    *,
    estimate: float,
    weights: Floats,
    colour: tuple[Sequence[Label], int],
    with_limits: bool,
    time_name: str,
    ylabel: str,
    title: str,
) -> "Axes":
    """Residuals with a smooth curve, its rough 95% limits, and a line at the constant that they should follow.

    ``weights`` says how many failures each residual is the mean of. ``colour`` is all causes, and the place of this.
    """
    order = np.argsort(time, kind="stable")
    time, residuals, weights = time[order], residuals[order], weights[order]
    drawn = np.unique(np.linspace(0, len(time) - 1, _MOST_POINTS).round().astype(int))
    with figure(ax, options, time=time_name, ylabel=ylabel, title=title) as canvas:
        ax, style = canvas.ax, canvas.styles("cause", colour[0], [colour[1]])[colour[1]]
        (points,) = ax.plot(time[drawn], residuals[drawn], ".", color=canvas.muted, alpha=0.6, markeredgewidth=0)
        canvas.key(points, "Residuals")
        canvas.key(ax.axhline(estimate, color=canvas.ink, linestyle=":", linewidth=1.2), "Constant effect")
        if len(np.unique(time)) > _SMOOTH_DF + 1:
            grid, smooth, error = _smooth(time, residuals, weights)
            canvas.key(ax.plot(grid, smooth, linewidth=1.8, **style)[0], "Smooth")
            if with_limits:
                low, high = smooth - 1.96 * error, smooth + 1.96 * error
                ax.fill_between(grid, low, high, color=style["color"], alpha=0.2, linewidth=0)
                canvas.caption("Shaded: rough 95% pointwise limits of the smooth.")
            else:
                canvas.caption("The smooth has no limits with weights or clusters. The p-value allows for them.")
        if len(drawn) < len(time):
            canvas.caption(f"{len(drawn):,} of the {len(time):,} residuals are drawn. The smooth uses all.")
        if MARK in title:
            canvas.caption(f"{MARK} {CAVEAT.capitalize()}.")
    return canvas.ax


def _smooth(time: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A natural spline by least squares, with its standard error."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(np.unique(time), np.linspace(0, 1, _SMOOTH_DF))
    splines = CubicSpline(knots, np.eye(_SMOOTH_DF), bc_type="natural")
    basis, grid = splines(time), np.linspace(time[0], time[-1], 200)
    inverse = np.linalg.pinv(basis.T * weights @ basis, hermitian=True)
    coefficients = inverse @ (basis.T @ (weights * values))
    variance = weights @ (values - basis @ coefficients) ** 2 / (len(time) - _SMOOTH_DF)
    on_grid = splines(grid)
    return grid, on_grid @ coefficients, np.sqrt(variance * np.einsum("ij,jk,ik->i", on_grid, inverse, on_grid))
