"""The four figures of predicted risks. Each takes a table with one part per model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._types import Axes, Floats, Label
from crstats.display._curves import draw_curve
from crstats.display._figure import Canvas, figure
from crstats.display._wording import cause_name, describe_time
from crstats.effects.scores._metrics import METRICS
from crstats.effects.scores._reading import Setting

_BINS = 40
_MOST_SHADED = 3
_GUIDE: dict[str, Any] = {"linewidth": 0.9, "zorder": 1}


def _in_percent(canvas: Canvas, ax: "Axes") -> None:
    from crstats.display._ticks import plain_numbers

    if canvas.wants("percent"):
        plain_numbers(ax.yaxis, True)


@dataclass(frozen=True)
class ScoreFigure:
    ax: "Axes | None"
    options: Mapping[str, Any]
    setting: Setting
    level: str  # such as "95%"

    def calibration(self, table: pd.DataFrame, risks: Sequence[Floats], mass: Floats, *, rough: bool) -> "Axes":
        shaded = len(risks) <= _MOST_SHADED
        spread = max(np.quantile(risk, 0.995) for risk in risks)
        top = min(1.0, 1.05 * max(spread, table["conf_high" if shaded else "estimate"].max(), table["estimate"].max()))
        edges = np.linspace(0, top or 1.0, _BINS + 1)
        labels = {"xlabel": f"Predicted risk of {self._outcome(table)}", "ylabel": "Observed risk"}
        with figure(self.ax, self.options, shares="xy", heights=(5, 1), **labels) as canvas:  # type: ignore[arg-type]
            ax, below = canvas.panels
            for (_, part, style), risk in zip(self._models(canvas, table), risks, strict=True):
                limits = (part["conf_low"], part["conf_high"]) if shaded else ()
                marker = "o" if len(part) <= 10 else None
                draw_curve(ax, part["risk"], part["estimate"], *limits, steps=False, marker=marker, **style)
                shares = np.histogram(risk, edges, weights=mass)[0] / mass.sum()
                below.stairs(shares, edges, fill=True, color=style["color"], alpha=0.7 / len(risks), linewidth=0)
                below.stairs(shares, edges, linewidth=0.8, **style)
            ax.plot([0, 1], [0, 1], color=canvas.muted, linestyle=":", **_GUIDE)
            ax.set(xlim=(0, edges[-1]), ylim=(0, edges[-1]))
            canvas.label(below, ylabel="Share")
            _in_percent(canvas, below)
            caution = ", which are rough with so few outcomes" * rough
            shading = f" Shaded: {self.level} pointwise limits{caution}." if shaded else " Limits are left out."
            beyond = max(np.average(risk > edges[-1], weights=mass) for risk in risks) > 0
            canvas.caption(
                f"Smoothed over the central 95% of the risks. Dotted: perfect calibration.{shading}",
                f"Below: the spread of the predicted risks{', but for a few beyond the axis' * bool(beyond)}.",
                self._caveat(),
            )
        return canvas.ax

    def roc(self, table: pd.DataFrame, areas: Sequence[float]) -> "Axes":
        ylabel = f"Sensitivity for {self._outcome(table)}"
        with figure(self.ax, self.options, xlabel="1 − specificity", ylabel=ylabel, shares="xy", aspect=1) as canvas:
            for (model, part, style), area in zip(self._models(canvas, table, keyed=False), areas, strict=True):
                line = draw_curve(
                    canvas.ax, 1 - part["specificity"][::-1], part["sensitivity"][::-1], steps=False, **style
                )
                canvas.key(line, f"{model} (AUC {area:.3f})" if len(areas) > 1 else f"AUC {area:.3f}")
            canvas.ax.plot([0, 1], [0, 1], color=canvas.muted, linestyle=":", **_GUIDE)
            canvas.ax.set(xlim=(-0.01, 1), ylim=(0, 1.01))
            canvas.caption(
                "Competing failures count as negatives." * self.setting.competing,
                "The curves of the folds are averaged." * bool(self.setting.n_folds),
                self._caveat(),
            )
        return canvas.ax

    def decision(self, table: pd.DataFrame, highest_risk: float) -> "Axes":
        xlabel = f"Threshold for the risk of {self._outcome(table)}"
        with figure(self.ax, self.options, xlabel=xlabel, ylabel="Net benefit", shares="xy") as canvas:
            for model, part, style in self._models(canvas, table, keyed=False):
                canvas.key(draw_curve(canvas.ax, part["threshold"], part["net_benefit"], steps=False, **style), model)
            everybody = canvas.ax.plot(part["threshold"], part["treat_all"], color=canvas.muted, **_GUIDE)[0]
            canvas.key(everybody, "Treat all")
            canvas.key(canvas.ax.axhline(0, color=canvas.ink, linestyle=":", **_GUIDE), "Treat none")
            observed = table["treat_all"].max()
            canvas.ax.set(xlim=(0, min(1.0, 1.1 * max(highest_risk, observed))), ylim=(-0.2 * observed, 1.1 * observed))
            canvas.caption("The axis leaves out net benefits far below 0.", self._caveat())
        return canvas.ax

    def over_time(self, table: pd.DataFrame, metrics: Sequence[str]) -> "Axes":
        headings = [(name := METRICS[metric].name)[0].upper() + name[1:] for metric in metrics]
        n_models, times = len(self.setting.models), np.sort(table["time"].unique())
        # Models stand a little apart, so that their limits do not hide each other.
        shift = min(0.012 * times[-1], 0.5 * np.diff(times, prepend=0).min() / n_models)
        layout: dict[str, Any] = {"panels": headings, "share_y": False} if len(metrics) > 1 else {"ylabel": headings[0]}
        shares = [METRICS[metric].compared for metric in metrics]  # the others are ratios and coefficients
        with figure(self.ax, self.options, shares="y" * all(shares), time=self.setting.time_name, **layout) as canvas:
            for place, (_, part, style) in enumerate(self._models(canvas, table)):
                for ax, metric in zip(canvas.panels, metrics, strict=True):
                    rows = part[part["metric"] == metric].sort_values("time")
                    x = rows["time"] + shift * (place - (n_models - 1) / 2)
                    ax.plot(x, rows["estimate"], marker="o", markersize=3.5, linewidth=1.4, **style)
                    ax.vlines(x, rows["conf_low"], rows["conf_high"], color=style["color"], linewidth=0.9, alpha=0.6)
            marks = [METRICS[metric].mark for metric in metrics]
            for ax, mark, is_share in zip(canvas.panels, marks, shares, strict=True):
                if is_share:
                    _in_percent(canvas, ax)
                ax.set_xlim(0, 1.08 * times[-1] + shift * n_models / 2 or 1)
                if mark is not None:
                    ax.axhline(mark, color=canvas.muted, linestyle=":", **_GUIDE)
            kinds = {METRICS[metric].compared for metric, mark in zip(metrics, marks, strict=True) if mark is not None}
            dotted = " or ".join("a useless model" if each else "perfect calibration" for each in sorted(kinds))
            canvas.caption(
                f"Risk of {cause_name(self.setting.cause)}. Bars: {self.level} limits."
                + f" Dotted: {dotted}." * bool(dotted),
                self._caveat(),
            )
        return canvas.ax

    def _models(self, canvas: Canvas, table: pd.DataFrame, *, keyed: bool = True) -> Iterator[tuple[Label, Any, Any]]:
        models, codes = self.setting.models, pd.factorize(table["model"], use_na_sentinel=False)[0]
        for place, style in canvas.styles("series", models).items():
            if keyed and len(models) > 1:
                canvas.key(style, models[place])
            yield models[place], table[codes == place], style

    def _outcome(self, table: pd.DataFrame) -> str:
        return f"{cause_name(self.setting.cause)} by {describe_time(self.setting.time_name, table['time'].iloc[0])}"

    def _caveat(self) -> str:
        if self.setting.optimistic:
            return f"Optimistic for {self.setting.named(self.setting.optimistic)}: these subjects were used in fitting."
        if self.setting.refitted:
            return f"With {self.setting.n_folds}-fold cross-validation of {self.setting.named(self.setting.refitted)}."
        return ""
