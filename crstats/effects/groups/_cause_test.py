"""Does a group change the risk of one cause by as much as that of another?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, warn
from crstats._resampling import resample, resampled_pvalue
from crstats._types import Axes, Floats, Label, Seed
from crstats.core._aalen_johansen import FEW_FAILURES
from crstats.core._at_risk import FEW_AT_RISK, describe_span
from crstats.core._curves import label_index
from crstats.core._limits import symmetric_limits
from crstats.data._units import unit_of
from crstats.display._curves import draw_curve
from crstats.display._figure import FigureOptions, figure
from crstats.display._result import HypothesisTest
from crstats.display._summary import Summary, format_number, format_pvalue
from crstats.display._wording import (
    cause_name,
    describe_cause,
    describe_gap,
    describe_limits,
    describe_time,
    percentage_points,
)
from crstats.effects.groups._contrasts import Contrast, normal_sampler
from crstats.effects.groups._moments import Engine, Joint
from crstats.effects.groups._wording import Setting


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CauseEffectTest(HypothesisTest):
    """Whether the groups differ by as much in one cause as in another: see `GroupComparison.test_causes`.

    Attributes
    ----------
    causes : pair of labels
    statistic : float
        Wald's chi-square or, over all times, the largest difference of effects over its standard error.
    df : int or None
        The number of groups that were compared with the reference. It is None over all times.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> test = cr.compare_groups(sample, "sex").test_causes(time=120)
    >>> test.effects[["first", "second", "estimate"]].round(3)
       first  second  estimate
    0 -0.019   0.095    -0.113
    """

    causes: tuple[Label, Label]
    df: int | None
    _setting: Setting
    _groups: tuple[int, ...]
    _question: str  # "time", "horizon" or "interval"
    _when: str
    _time: Floats
    _columns: dict[str, Floats]  # each groups × times
    _largest: tuple[int, int]

    @property
    def effects(self) -> pd.DataFrame:
        """Each group's difference from the reference in the ``first`` and ``second`` cause, at the times tested.

        ``estimate`` is the first minus the second, with its ``std_error`` and pointwise ``conf_low`` and ``conf_high``.
        """
        setting = self._setting
        groups = np.repeat(self._groups, len(self._time))
        labels = label_index(setting.groups)
        keys = {"group": labels.take(groups), "reference": labels.take(np.full(len(groups), setting.reference))}
        when = {"horizon" if self._question == "horizon" else "time": np.tile(self._time, len(self._groups))}
        return pd.DataFrame(keys | when | {name: values.ravel() for name, values in self._columns.items()})

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the effect on the first cause minus that on the second, with its limits, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        setting, shares = self._setting, self._question != "horizon"
        first, second = map(cause_name, self.causes)
        scale = "risk" if shares else f"{unit_of(setting.time_name) or 'time'} lost"
        label = f"Difference in {scale}: {first} minus {second}"
        axes: dict[str, Any] = {"xlabel": label, "shares": "x" * shares}
        if self._question == "interval":
            axes = {"time": setting.time_name, "ylabel": label, "shares": "y"}
        with figure(ax, options, **axes) as canvas:
            styles = setting.styles(canvas, self._groups, lines=self._question == "interval")
            for at, group in enumerate(self._groups):
                estimate, low, high = (self._columns[name][at] for name in ("estimate", "conf_low", "conf_high"))
                if self._question == "interval":
                    line = draw_curve(canvas.ax, self._time, estimate, low, high, steps=False, **styles[group])
                    canvas.key(line, setting.name(group))
                else:
                    canvas.ax.plot([*low, *high], [at, at], **styles[group])
                    canvas.ax.plot(estimate, [at], "o", **styles[group])
            if self._question == "interval":
                canvas.ax.axhline(0, color=canvas.muted, linewidth=0.8, zorder=0)
            else:
                canvas.ax.axvline(0, color=canvas.muted, linewidth=0.8, zorder=0)
                canvas.rows({"": [setting.short_name(group) for group in self._groups]})
            canvas.label(note=format_pvalue(self.pvalue))
            against = f"Against {setting.name(setting.reference)}, {self._when}, {setting.adjustment}"
            canvas.caption(f"{against}. With {setting.level} pointwise limits")
        return canvas.ax

    def _summary(self) -> Summary:
        setting, (group, point) = self._setting, self._largest
        first, second, estimate, _, low, high = (values[group, point] for values in self._columns.values())
        one, other = map(describe_cause, self.causes)
        if self._question == "horizon":
            unit = f" {unit}" if (unit := unit_of(setting.time_name)) else ""
            sizes = f"{first:.3g}{unit} for {one} and {second:.3g}{unit} for {other}"
            limits = describe_limits(low, high, setting.confidence_level, "{:.3g}".format)
            apart = f"{estimate:.3g}{unit} ({limits})"
        else:
            sizes = (
                f"{percentage_points(first)} percentage points for {one} and {percentage_points(second)} for {other}"
            )
            # Limits at a time that the data picked would be too narrow.
            apart = describe_gap(estimate, low if self.df else np.nan, high, setting.confidence_level)
        pair = f"{setting.name(self._groups[group])} minus {setting.name(setting.reference)}"
        where = f" at {describe_time(setting.time_name, self._time[point])}" * (not self.df)
        clearest = "Where the evidence is strongest, the" if where or len(self._groups) > 1 else "The"
        size = f"{clearest} difference of {pair}{where} is {sizes}, and the first minus the second is {apart}."
        return self._test_summary(
            "Test of equal effects on two causes",
            facts=(("Degrees of freedom", format_number(self.df)),) if self.df else (),
            table=self.effects if self.df else None,
            assumptions=setting.assumptions,
            references=setting.references,
            size=f"{size} {setting.caution}",
        )

    def _methods(self) -> Sequence[str]:
        how = "a two-sided Wald test"
        if not self.df:
            how = (
                f"their largest standardised difference at {len(self._time):,} failure times, which was referred to "
                f"{self.n_resamples:,} draws from its joint normal law"
            )
        what = "restricted mean time lost to" if self._question == "horizon" else "cumulative incidence of"
        one, other = map(describe_cause, self.causes)
        test = (
            f"The differences between the groups in the {what} {one} and {other}, {self._when}, were compared by {how}."
        )
        return *self._setting.methods(), test


def cause_test_fields(
    engine: Engine,
    setting: Setting,
    pair: tuple[int, int],
    groups: list[int],
    question: str,
    when: Any,
    n_resamples: int,
    rng: Seed,
) -> dict[str, Any]:
    """The fields of `CauseEffectTest`, but for those of the sample. ``when`` is the time, horizon or interval."""
    slopes = np.zeros((len(groups), *engine.curves.shape[:2]))
    for line, group in zip(slopes, groups, strict=True):
        line[np.ix_([group, setting.reference], pair)] = [[1, -1], [-1, 1]]
    law, notes = engine.laws.of([*groups, setting.reference]), []
    if question == "interval":
        columns, covariance = _at_trusted_knots(engine, setting, pair, groups, when)
        time, value = engine.data.time[columns], engine.curves[..., columns]
        words = f"at times from {describe_span(setting.time_name, *(float(f'{end:.4g}') for end in time[[0, -1]]))}"
    else:
        time = np.array([when])
        value, covariance = engine.time_lost(time) if question == "horizon" else engine.at(time)
        covariance = covariance[:, :, None]
        words = f"{'up to' if question == 'horizon' else 'by'} {describe_time(setting.time_name, when)}"
        tables = [engine.data.tables[group].heads for group in (*groups, setting.reference)]
        if min(table.failures[list(pair)][:, table.time <= when].sum() for table in tables) < FEW_FAILURES:
            notes.append(
                f"A group has fewer than {FEW_FAILURES} failures from these causes {words}, so the p-value is rough."
            )
    estimate = np.einsum("agj,gjt->at", slopes, value)
    covariance = np.tensordot(np.tensordot(slopes, covariance, 2), slopes, ([2, 3], [1, 2]))
    covariance = covariance.swapaxes(2, 3).reshape(estimate.size, -1)
    std_error = np.sqrt(np.maximum(np.diag(covariance), 0.0)).reshape(estimate.shape)
    if not std_error.all() or (question != "interval" and np.linalg.matrix_rank(covariance) < len(groups)):
        raise UndefinedError(f"There are too few failures from these causes {words} for a test. Choose a later time.")
    sizes = np.abs(estimate / std_error)

    found: dict[str, Any]
    if question == "interval":
        sampler = normal_sampler(covariance)
        draws = resample(
            lambda *batch: np.abs(sampler.draw(*batch)).max(axis=1), n_resamples, width=sampler.width, rng=rng
        )
        pvalue, error = resampled_pvalue(sizes.max(), law.widen(np.concatenate(draws)))
        found = {
            "statistic": float(sizes.max()),
            "method": "resample",
            "n_resamples": n_resamples,
            "monte_carlo_error": error,
            "df": None,
        }
    else:
        statistic = float(estimate.ravel() @ np.linalg.solve(covariance, estimate.ravel()))
        if math.isnan(pvalue := float(law.joint_pvalue(statistic, len(groups)))):
            raise UndefinedError("There are too few clusters to test so many groups at once. Name one with group=.")
        found = {"statistic": statistic, "method": "asymptotic", "df": len(groups)}

    critical = np.array(
        [[engine.laws.of([group, setting.reference]).critical(setting.confidence_level)] for group in groups]
    )
    first, second = (value[groups, cause] - value[setting.reference, cause] for cause in pair)
    low, high = symmetric_limits(estimate, std_error, critical)
    who = setting.name(groups[0]) if len(groups) == 1 else "{} group"
    scale = "time lost" if question == "horizon" else "risk"
    subject = f"the difference in {scale} between {who} and {setting.name(setting.reference)}, {setting.adjustment},"
    each, some = (
        subject if len(groups) == 1 else subject.replace("{}", word, 1) for word in ("each other", "some other")
    )
    one, other = (describe_cause(setting.causes[cause]) for cause in pair)
    always, ever = (words.replace("at times", f"at {word}") for word in ("all times", "some time"))
    return found | {
        "pvalue": pvalue,
        "alternative": "two-sided",
        "null_hypothesis": f"{each} is the same for {one} as for {other} {always}",
        "alternative_hypothesis": f"{some} is not the same for {one} as for {other} {ever}",
        "causes": (setting.causes[pair[0]], setting.causes[pair[1]]),
        "notes": tuple(map(warn, notes)),
        "_setting": setting,
        "_groups": tuple(groups),
        "_question": question,
        "_when": words,
        "_time": time,
        "_columns": {
            "first": first,
            "second": second,
            "estimate": estimate,
            "std_error": std_error,
            "conf_low": low,
            "conf_high": high,
        },
        "_largest": divmod(int(sizes.argmax()), len(time)),
    }


def _at_trusted_knots(
    engine: Engine, setting: Setting, pair: tuple[int, int], groups: list[int], interval: tuple[float, float]
) -> Joint:
    """From when every group has enough failures from the two causes together, and while enough are at risk."""
    time, tables = engine.data.time, [engine.data.tables[group].heads for group in (*groups, setting.reference)]
    enough = [
        np.append(table.time, np.inf)[np.searchsorted(table.failures[list(pair)].sum(axis=0).cumsum(), FEW_FAILURES)]
        for table in tables
    ]
    stop = min(
        Contrast(engine, "difference", group, setting.reference).support(pooled=False).trusted(0).stop
        for group in groups
    )
    first = max(np.searchsorted(time, max(enough)), np.searchsorted(time, interval[0]))
    knots = engine.knots(range(int(first), min(stop, int(np.searchsorted(time, interval[1], side="right")))))
    if not len(knots):
        raise UndefinedError(
            f"There is no time to test: it needs a failure within the interval, when each group has had {FEW_FAILURES} "
            f"from these causes and still has {FEW_AT_RISK} subjects at risk. Widen the interval, or give time=."
        )
    if interval == (0, math.inf):
        # The knots of the bands and figures serve if they are about as many, which spares a pass over the rows.
        columns, covariance = engine.whole
        if 2 * len(kept := np.flatnonzero((columns >= knots[0]) & (columns <= knots[-1]))) > len(knots):
            return Joint(columns[kept], covariance.take(kept, axis=2).take(kept, axis=5))
    return engine.joint(knots)
