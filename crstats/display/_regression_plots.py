"""Figures of regressions: the forest plot, and residuals against time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats, Label
from crstats.display._figure import Canvas, figure
from crstats.display._summary import format_pvalue
from crstats.display._wording import cause_name

MARK = "†"
CAVEAT = "part of an interaction, a curve or a time-varying effect: not to be read alone"
_INDENT = "  "
_WIDEST_RATIO = 1e6
_MOST_POINTS = 2000
_SMOOTH_DF = 4


class _Line(NamedTuple):
    """One line of the forest plot. Without a ``row`` of the table it is a heading."""

    label: str
    row: Mapping[Any, Any] | None = None
    pvalue: float = math.nan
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
    lines, spans = list[_Line](), []
    for name, part in sections.items():
        headed = len(sections) > 1 or bool(name != "" and not causes)
        lines += [_Line(cause_name(name), bold=True)] * headed
        own = [line._replace(label=_INDENT * headed + line.label) for line in _lines(part)]
        spans.append(range(len(lines), len(lines) + len(own)))
        lines += own
    left: dict[str, list[str]] = {"": [line.label for line in lines]}
    if "n" in table:
        for name, column in (("Subjects", "n"), ("Events", "n_event")):
            left[name] = [f"{line.row[column]:,}" if line.row else "" for line in lines]
    right = {
        heading: [_ratio_text(line.row) if line.row else "" for line in lines],
        "p": [format_pvalue(line.pvalue).lstrip("p =") if line.pvalue >= 0 else "" for line in lines],
    }
    with figure(ax, options or {}, xlabel=xlabel) as canvas:
        canvas.ax.set(xscale="log", xlim=_range(table))
        canvas.rows(left, right, bold=[at for at, line in enumerate(lines) if line.bold])
        canvas.ax.axvline(1, color=canvas.muted, linewidth=0.8, zorder=0)
        known = list(causes or sections)
        places = [known.index(name) for name in sections]
        styles = canvas.styles("cause" if causes else "series", known, places, lines=False)
        for place, span in zip(places, spans, strict=True):
            _draw_marks(canvas, {at: lines[at] for at in span if lines[at].row}, styles[place]["color"])
        if any(line.row is None and line.pvalue >= 0 for line in lines):
            canvas.caption("The p-value beside a variable's name tests all its rows together.")
        if any(line.label.endswith(MARK) for line in lines):
            canvas.caption(f"{MARK} {CAVEAT.capitalize()}.")
        canvas.caption(*captions, "" if lines else "The model has no covariates.")
    return canvas.ax


def _lines(table: pd.DataFrame) -> Iterator[_Line]:
    if "level" not in table:
        yield from (_Line(str(row["term"]), row, row["p_value"]) for row in table.to_dict("records"))
        return
    for _, part in table.groupby("term", sort=False):
        rows = part.to_dict("records")
        first, mark = rows[0], f" {MARK}" * bool(rows[0]["tangled"])
        if len(rows) == 1:
            yield _Line((first["level"] or first["label"]) + mark, first, first["p_value"])
            continue
        joint = first["term_p_value"] if len(rows) - first["reference"] > 1 else math.nan
        yield _Line(first["label"] + f" {MARK}" * bool(first["term_tangled"] and joint >= 0), pvalue=joint)
        yield from (_Line(_INDENT + row["level"] + mark * (not row["reference"]), row, row["p_value"]) for row in rows)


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


def _range(table: pd.DataFrame) -> tuple[float, float]:
    ratios = table[["hazard_ratio", "conf_low", "conf_high"]].to_numpy(dtype=float)
    shown = np.log(np.append(ratios[(ratios > 1 / _WIDEST_RATIO) & (ratios < _WIDEST_RATIO)], 1.0))
    margin = 0.08 * np.ptp(shown) or 1.0
    return math.exp(shown.min() - margin), math.exp(shown.max() + margin)


def _draw_marks(canvas: Canvas, lines: Mapping[int, _Line], colour: Any) -> None:
    ax, rows, height = canvas.ax, pd.DataFrame([line.row for line in lines.values()]), np.array(list(lines))
    if not len(rows):
        return
    asked = zip(canvas.options.get("xlim", (None, None)), ax.get_xlim(), strict=True)
    left, right = (default if end is None else end for end, default in asked)
    ratio, low, high = ends = np.clip(rows[["hazard_ratio", "conf_low", "conf_high"]].to_numpy(float), left, right).T
    faint = np.array([line.label.endswith(MARK) for line in lines.values()])
    reference, inside = np.asarray(rows.get("reference", False), dtype=bool), (ratio > left) & (ratio < right)
    ax.hlines(height, low, high, color=colour).set_linestyle([":" if each else "-" for each in faint])
    for which, style in (
        (~faint & ~reference, {"marker": "s"}),
        (faint, {"marker": "s", "markerfacecolor": canvas.paper}),
        (reference, {"marker": "D", "markersize": 3.5, "color": canvas.muted}),
    ):
        if (drawn := which & inside).any():
            ax.plot(ratio[drawn], height[drawn], **{"linestyle": "none", "markersize": 5, "color": colour, **style})
    for edge, arrow in ((left, "<"), (right, ">")):
        if (beyond := (ends == edge).any(axis=0)).any():
            ax.plot(np.full(beyond.sum(), edge), height[beyond], arrow, color=colour, markersize=5, clip_on=False)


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
