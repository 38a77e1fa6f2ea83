"""The figures of a comparison: curves, balance and overlap."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats
from crstats.core._curves import shown_at_risk
from crstats.core._estimate import Band
from crstats.core._grouped import counts_at
from crstats.data._risk_table import RiskTable
from crstats.display._curves import draw_curve, draw_limits
from crstats.display._figure import Canvas, figure
from crstats.display._panel import CountRow
from crstats.display._wording import cause_name, describe_time
from crstats.effects.groups._contrasts import Contrast
from crstats.effects.groups._diagnostics import BALANCED, N_BINS
from crstats.effects.groups._tables import unseen
from crstats.effects.groups._wording import Setting


def draw_curves(
    ax: "Axes | None",
    options: Mapping[str, Any],
    setting: Setting,
    contrasts: Sequence[Contrast],
    causes: Sequence[int],
    limits: str,
    bands: Mapping[tuple[int, int], Band],
) -> "Axes":
    """A panel for each cause, with a curve for each group."""
    kind, tables = contrasts[0].kind, contrasts[0].engine.data.tables
    ylabel = {"incidence": "Cumulative incidence", "difference": "Difference in risk", "ratio": "Risk ratio"}[kind]
    panels, shares = [cause_name(setting.causes[cause]) for cause in causes], "y" * (kind != "ratio")
    with figure(ax, options, time=setting.time_name, ylabel=ylabel, shares=shares, panels=panels) as canvas:
        styles = setting.styles(canvas, sorted({g for each in contrasts for g in each.groups}))
        for contrast in contrasts:
            style = styles[contrast.group]
            found = contrast.estimate.at(None, setting.confidence_level) if limits == "pointwise" else {}
            time, value, (start, end) = contrast.curves
            for panel, cause in zip(canvas.panels, causes, strict=True):
                origin = start, np.nan if kind == "ratio" else 0.0
                draw_curve(panel, time, value[cause], start=origin, end=end, **style)
                if limits == "pointwise":
                    low = np.where(unseen(setting, contrast, time)[cause], np.nan, found["conf_low"][cause])
                    draw_limits(panel, time, low, found["conf_high"][cause], end=end, color=style["color"])
                elif band := bands.get((contrast.group, cause)):
                    draw_limits(
                        panel, *(band.columns[name] for name in ("time", "conf_low", "conf_high")), color=style["color"]
                    )
            canvas.key(dict(style), setting.name(contrast.group))
        for panel, cause in zip(canvas.panels, causes, strict=True):
            if kind != "incidence":
                panel.axhline(float(kind == "ratio"), color=canvas.muted, linewidth=0.8, zorder=0)
            _draw_counts(canvas, panel, setting, tables, styles, cause, kind == "incidence")
        canvas.ax.set_xlim(min(each.curves.span[0] for each in contrasts), max(each.end for each in contrasts) or 1)
        if kind == "incidence":
            values = np.concatenate([each.curves.value[causes].ravel() for each in contrasts])
            canvas.ax.set_ylim(min(values.min(), 0.0), min(canvas.ax.get_ylim()[1], max(values.max(), 1.0)))
        elif kind == "ratio":
            canvas.ax.set_yscale("log")
            # The first few failures give wild ratios, which must not flatten the rest.
            last = np.array([each.curves.value[causes, -1] for each in contrasts])
            reach = max(20.0, 3 * np.fmax.reduce(np.fmax(last, 1 / last), axis=None, initial=1.0))
            canvas.ax.set_ylim(*np.clip(canvas.ax.get_ylim(), 1 / reach, reach))
        against = "" if kind == "incidence" else f", against {setting.name(setting.reference)}"
        shaded = {"pointwise": "pointwise limits", "band": "simultaneous band"}.get(limits)
        if (start := min(each.curves.span[0] for each in contrasts)) > 0 and not setting.delayed:
            canvas.caption(f"Among those free of failure at {describe_time(setting.time_name, start)}")
        canvas.caption(setting.heading + against + (f". Shaded: {setting.level} {shaded}" if shaded else ""))
    return canvas.ax


def _draw_counts(
    canvas: Canvas,
    panel: "Axes",
    setting: Setting,
    tables: Sequence[RiskTable],
    styles: Mapping[int, Any],
    cause: int,
    by_default: bool,
) -> None:
    def count(table: RiskTable, which: str, times: Floats) -> Floats:
        if which == "at risk":
            return shown_at_risk(table.heads, times)
        found = counts_at(table.heads, times)
        return np.cumsum(found["n_event"][cause] if which == "events" else found["n_censor"])

    for which in canvas.risk_rows(by_default):
        rows = [
            CountRow(str(setting.groups[at]), style, partial(count, tables[at], which)) for at, style in styles.items()
        ]
        canvas.counts(which.capitalize(), rows, panel)


def draw_balance(ax: "Axes | None", options: Mapping[str, Any], setting: Setting, balance: pd.DataFrame) -> "Axes":
    with figure(ax, options, xlabel="Absolute standardised difference") as canvas:
        terms, several = list(map(str, setting.covariates)), len(setting.others) > 1
        rows = [
            row
            for group in setting.others
            for row in ([setting.short_name(group), *(f"  {term}" for term in terms)] if several else terms)
        ]
        headings = list(range(0, len(rows), len(terms) + 1)) if several else []
        heights = np.delete(np.arange(len(rows)), headings)
        before, after = (balance[name].abs().to_numpy(float) for name in ("before", "after"))
        canvas.ax.hlines(heights, before, after, color=canvas.faint, zorder=0)
        styles = canvas.styles("series", ["Before", "After weighting"], lines=False)
        canvas.key(
            canvas.ax.plot(before, heights, "o", markerfacecolor=canvas.paper, clip_on=False, **styles[0])[0], "Before"
        )
        if not np.isnan(after).all():
            canvas.key(canvas.ax.plot(after, heights, "o", clip_on=False, **styles[1])[0], "After weighting")
        canvas.ax.axvline(BALANCED, color=canvas.muted, linestyle=":", linewidth=0.8)
        canvas.ax.set_xlim(0, max(canvas.ax.get_xlim()[1], 2 * BALANCED))
        canvas.rows({"": rows}, bold=headings)
        canvas.caption(
            f"Against {setting.name(setting.reference)}. Dotted: the customary bound of {BALANCED}",
            "The standardised estimate itself uses no weights" * (setting.estimator == "standardized"),
            "Infinite differences are not drawn" * bool(np.isinf(before).any()),
        )
    return canvas.ax


def draw_overlap(ax: "Axes | None", options: Mapping[str, Any], setting: Setting, histograms: Floats) -> "Axes":
    shown = setting.others if len(setting.groups) == 2 else range(len(setting.groups))
    panels = [setting.name(group) for group in shown] if len(shown) > 1 else [""]
    xlabel = f"Propensity: the chance of {setting.name(shown[0]) if len(shown) == 1 else 'this group'}"
    with figure(ax, options, xlabel=xlabel, ylabel="Share of each group", shares="xy", panels=panels) as canvas:
        edges = np.linspace(0, 1, N_BINS + 1)
        for group, style in setting.styles(canvas, range(len(setting.groups))).items():
            for panel, of in zip(canvas.panels, shown, strict=True):
                panel.stairs(histograms[group, of], edges, fill=True, alpha=0.16, color=style["color"])
                panel.stairs(histograms[group, of], edges, linewidth=1.4, **style)
            canvas.key(dict(style), setting.name(group))
        canvas.ax.set_xlim(0, 1)
        canvas.caption(f"From a logistic model with {setting.confounders}")
    return canvas.ax
