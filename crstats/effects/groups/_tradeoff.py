"""The figure of the trade-off between two causes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from crstats._types import Axes, Floats
from crstats.core._sandwich import WaldLaw
from crstats.core._steps import steps_until
from crstats.core._sums import sums_before
from crstats.data._units import unit_of
from crstats.display._figure import figure
from crstats.display._wording import cause_name, describe_time
from crstats.effects.groups._moments import Engine, Moments
from crstats.effects.groups._wording import Setting

_MARKERS = "osD^v<>PX*"
_PATH_POINTS = 60


def draw_tradeoff(
    ax: "Axes | None",
    options: Mapping[str, Any],
    engine: Engine,
    setting: Setting,
    pair: tuple[int, int],
    groups: list[int],
    when: float,
    moments: Moments,
    *,
    of_time: bool,
) -> "Axes":
    scale = f"{unit_of(setting.time_name) or 'time'} lost to" if of_time else "risk of"
    first, second = (cause_name(setting.causes[cause]) for cause in pair)
    xlabel, ylabel = f"Difference in {scale} {first}", f"Difference in {scale} {second}"
    with figure(ax, options, xlabel=xlabel, ylabel=ylabel, shares="xy" * (not of_time), aspect=1) as canvas:
        angle, reach = np.linspace(0, 2 * math.pi, 121), 0.0
        for group, style in setting.styles(canvas, groups, lines=False).items():
            slopes = np.zeros((2, *engine.curves.shape[:2]))
            slopes[[0, 1], group, pair], slopes[[0, 1], setting.reference, pair] = 1, -1
            path = _path(engine, slopes, when, of_time=of_time)
            covariance = np.einsum("agj,gjhk,bhk->ab", slopes, moments.covariance[..., 0], slopes)
            radius = _radius(engine.laws.of([group, setting.reference]), setting.confidence_level)
            sizes, axes = np.linalg.eigh(covariance)
            outline = path[:, -1:] + radius * (axes * np.sqrt(np.abs(sizes))) @ [np.cos(angle), np.sin(angle)]
            canvas.ax.fill(*outline, alpha=0.16, linewidth=0, **style)
            canvas.ax.plot(*path, linewidth=0.7, alpha=0.7, **style)
            marker = _MARKERS[group % len(_MARKERS)]
            canvas.key(canvas.ax.plot(*path[:, -1:], marker=marker, linestyle="none", **style)[0], setting.name(group))
            reach = max(reach, np.abs(path).max(), np.nan_to_num(np.abs(outline)).max())
        reach = 1.25 * reach or 1.0
        canvas.ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
        guide: dict[str, Any] = {"color": canvas.muted, "linewidth": 0.8, "zorder": 0}
        canvas.ax.axhline(0, **guide)
        canvas.ax.axvline(0, **guide)
        canvas.ax.axline((0, 0), slope=-1, linestyle=":", **guide)
        if not {"xlim", "ylim", "xticks", "yticks"} & set(canvas.options):
            for x, y, text in ((0.02, 0.02, "Less of both"), (0.98, 0.98, "More of both")):
                place: dict[str, Any] = {"ha": "left" if x < 0.5 else "right", "va": "bottom" if y < 0.5 else "top"}
                canvas.ax.text(x, y, text, transform=canvas.ax.transAxes, color=canvas.muted, fontsize="small", **place)
        time = f"{'up to' if of_time else 'by'} {describe_time(setting.time_name, when)}"
        more = f" {len(setting.causes) - 2} more of the {len(setting.causes)} causes not shown." * (
            len(setting.causes) > 2
        )
        canvas.caption(
            f"{setting.heading}, against {setting.name(setting.reference)}, {time}.{more}",
            f"Shaded: {setting.level} joint region. Thin line: the course until then. Dotted: no net change",
        )
    return canvas.ax


def _path(engine: Engine, slopes: Floats, when: float, *, of_time: bool) -> Floats:
    """The two differences at times up to ``when``."""
    jumps, along = np.tensordot(slopes, engine.estimator.jumps, 2), np.linspace(0, when, _PATH_POINTS)
    columns = steps_until(engine.data.time, along)
    risks = sums_before(jumps)[:, columns]
    return risks * along - sums_before(jumps * engine.data.time)[:, columns] if of_time else risks


def _radius(law: WaldLaw, confidence_level: float) -> float:
    """Of the confidence region for two estimates, in standard errors. It is NaN if there are too few clusters."""
    if math.isnan(law.joint_pvalue(1.0, 2)):
        return math.nan
    return math.exp(optimize.brentq(lambda log: law.joint_pvalue(math.exp(2 * log), 2) - 1 + confidence_level, -40, 40))
