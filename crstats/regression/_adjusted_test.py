"""Omnibus tests that two causes have the same hazard at given covariates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from crstats._arguments import ALTERNATIVES, DEFAULT_SEED, as_generator, check_choice, check_count, check_interval
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._resampling import resample, resampled_pvalue
from crstats._types import Alternative, Floats, Interval, Label, Seed
from crstats.data._sample import Sample
from crstats.display._adjusted_plots import draw_test_process
from crstats.display._axes import thin
from crstats.display._result import HypothesisTest
from crstats.display._summary import Summary, format_pvalue
from crstats.display._wording import cause_name, describe_cause
from crstats.regression._adjusted_process import WEIGHTS, NullLaw, Path, largest, observe, wanted_arguments, window_of
from crstats.regression._cox import as_fit
from crstats.regression._cox_fit import CoxFit
from crstats.regression._cox_hazards import Level
from crstats.regression._cox_setting import MCKEAGUE, Setting, describe_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["AdjustedTest", "adjusted_test"]

_N_PATHS_KEPT = 20
_MOST_LEVELS = 200
_FEW_FAILURES = 10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AdjustedTest(HypothesisTest):
    """The result of `adjusted_test`.

    Attributes
    ----------
    statistic : float
        The supremum of the test process, on the √n scale, over the times and levels.
    causes : pair of labels
    groups : tuple of str
        The labels of the covariate levels.
    weight : str
        The weight's name, or "custom".
    ordering : {"incidence", "hazard"}
    interval : (start, stop)

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age")
    >>> test = cr.adjusted_test(fit, ("progression", "death"), at={"age": [40, 70]})
    >>> test.by_group["group"].tolist()
    ['age=40', 'age=70']
    """

    causes: tuple[Label, Label]
    groups: tuple[str, ...]
    weight: str
    ordering: str
    interval: tuple[float, float]
    _processes: tuple[tuple[Floats, Floats], ...]
    _statistics: Floats
    _pvalues: Floats
    _null_paths: tuple[tuple[Floats, Floats], ...]  # at the level with the largest statistic
    _time_name: str
    _assumptions: tuple[str, ...]

    @property
    def process(self) -> pd.DataFrame:
        """``group``, ``time`` and ``estimate``: the weighted cumulative hazard of the second cause less the first's."""
        parts = zip(self.groups, self._processes, strict=True)
        tables = [pd.DataFrame({"group": group, "time": time, "estimate": path}) for group, (time, path) in parts]
        return pd.concat([table for table in tables if len(table)], ignore_index=True)

    @property
    def by_group(self) -> pd.DataFrame:
        """Each level's ``statistic``, and its ``p_value`` adjusted for all levels by the law of their maximum."""
        return pd.DataFrame({"group": self.groups, "statistic": self._statistics, "p_value": self._pvalues})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the test process among paths simulated under the null hypothesis, and return the axes.

        Of several levels, the one with the largest statistic is drawn.
        """
        shown = int(self._statistics.argmax())
        where = "" if self.groups == ("all",) else f"{self.groups[shown]}: "
        return draw_test_process(
            ax,
            self._processes[shown],
            self._null_paths,
            start=self.interval[0],
            xlabel=self._time_name,
            ylabel=f"Test process: {cause_name(self.causes[1])} − {cause_name(self.causes[0])}",
            title=f"{where}{format_pvalue(self.pvalue)}",
        )

    def _summary(self) -> Summary:
        return self._test_summary(
            "Omnibus test of equal hazards" + " at given covariates" * (self.groups != ("all",)),
            facts=(("Weight", self.weight),),
            table=self.by_group if len(self.groups) > 1 else None,
            assumptions=self._assumptions,
            references=(MCKEAGUE,),
        )


def adjusted_test(
    fit: CoxFit | Sample,
    causes: Sequence[Label],
    *,
    at: Any = None,
    weight: Literal["balanced", "flat", "at-risk", "incidence"] | Callable[..., Any] = "balanced",
    alternative: Alternative = "two-sided",
    ordering: Literal["incidence", "hazard"] = "incidence",
    interval: Interval | None = None,
    n_resamples: int = 1000,
    rng: Seed = DEFAULT_SEED,
) -> AdjustedTest:
    """Test whether two causes have the same hazard at given covariates, against any kind of difference.

    Parameters
    ----------
    fit : CoxFit or Sample
        A Sample is tested without covariates.
    causes : pair of labels
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. With lists of values, or several rows, the test is simultaneous
        over those levels.
    weight : {"balanced", "flat", "at-risk", "incidence"} or callable
        The paper's W₃, W₁, W₂ and W₄. "flat" compares cumulative hazards and "incidence" cumulative incidences; the
        other two discount the unstable tail, and usually have more power. A function gets the array of times, and
        also ``at_risk`` and ``survival`` (just before each time) if it has parameters of those names. Its values
        must not depend on which cause occurred.
    alternative : {"two-sided", "less", "greater"}
        "less" says that the first cause is the smaller risk.
    ordering : {"incidence", "hazard"}
        What a one-sided alternative orders: the cumulative incidences (the paper's D₂) or the hazards (D₃). The
        two-sided statistic is D₁ for both.
    interval : (start, stop), optional
        Compare from start up to, but not including, stop. None leaves an end open.
    n_resamples : int
        Simulated null paths.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    AdjustedTest

    References
    ----------
    McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with
    adjustment for covariate effects. Biometrics 57, 818–828.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> test = cr.adjusted_test(fit, ("progression", "death"), at={"age": 60, "sex": "F"}, alternative="less")
    >>> round(test.pvalue, 3)
    0.001
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("ordering", ordering, ("incidence", "hazard"))
    if not callable(weight):
        check_choice("weight", weight, WEIGHTS)
    start, stop = check_interval(interval)
    n_resamples, generator = check_count("n_resamples", n_resamples), as_generator(rng)
    fit = as_fit(fit, at)
    setting = fit._setting
    pair = setting.pair(causes)
    uses_survival = "survival" in wanted_arguments(weight) if callable(weight) else weight in ("balanced", "incidence")
    if uses_survival:
        setting.require_all_causes("This weight", ', or use weight="at-risk"')
    levels, notes = setting.levels(at)
    if uses_survival and setting.model.data.rows.entry is not None:
        notes += tuple(map(warn, [caveat for level in levels if (caveat := level.early_exhaustion())][:1]))
    paths, strata, caveats = _observe_levels(setting, levels, pair, weight, start, stop)

    sign = -1.0 if alternative == "greater" else 1.0
    statistics = np.array([largest(sign * path.observed, alternative, ordering) for path in paths])
    law = NullLaw(paths, strata)

    def draw(generator: np.random.Generator, size: int) -> Floats:
        # The null law is symmetric, so "greater" needs no change of sign.
        return np.max([largest(null, alternative, ordering) for _, null in law.draw(generator, size)], axis=0)

    resampled = np.concatenate(resample(draw, n_resamples, width=law.width, rng=generator, label="Null paths"))
    pvalues = [resampled_pvalue(statistic, resampled) for statistic in statistics]
    strongest = int(statistics.argmax())
    pvalue, monte_carlo_error = pvalues[strongest]
    labels = setting.causes[pair[0]], setting.causes[pair[1]]
    groups = tuple(level.label for level in levels)
    null, claim = _hypotheses(labels, groups, alternative, ordering, start, stop)
    return AdjustedTest(
        statistic=float(statistics[strongest]),
        pvalue=pvalue,
        method="resample",
        alternative=alternative,
        null_hypothesis=null,
        alternative_hypothesis=claim,
        n_resamples=n_resamples,
        monte_carlo_error=monte_carlo_error,
        causes=labels,
        groups=groups,
        weight="custom" if callable(weight) else weight,
        ordering=ordering,
        interval=(start, stop),
        _processes=tuple((path.time, path.observed) for path in paths),
        _statistics=statistics,
        _pvalues=np.array([each for each, _ in pvalues]),
        _null_paths=_paths_to_show(law, strongest, paths[strongest].time, generator),
        _time_name=setting.time_name,
        _assumptions=setting.assumptions,
        n_dropped=fit.n_dropped,
        notes=fit.notes + notes + caveats,
    )


def _observe_levels(
    setting: Setting, levels: list[Level], pair: tuple[int, int], weight: Any, start: float, stop: float
) -> tuple[list[Path], list[list[int]], tuple[str, ...]]:
    """Each level's process, the levels in each stratum, and warnings."""
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"at has {len(levels):,} levels, and the limit is {_MOST_LEVELS}. Use a coarser grid.")
    root = setting.model.covariance_root(pair)
    paths, compared = [], {}
    strata: dict[bytes, dict[int, list[int]]] = {}
    for position, level in enumerate(levels):
        window = window_of(level, pair, start, stop)
        for cause in pair:
            setting.require_finite(level, cause, window)
        paths.append(observe(level, pair, window, weight, setting.n, root))
        compared[id(level.stratum)] = level.stratum.failures[list(pair)][:, window].sum()
        key = level.stratum.at_risk.tobytes() + level.stratum.failures.sum(axis=0).tobytes()
        strata.setdefault(key, {}).setdefault(id(level.stratum), []).append(position)
    named = listing(setting.causes[cause] for cause in pair)
    if (n_compared := sum(compared.values())) == 0:
        raise UndefinedError(f"There are no failures from {named} to compare. Widen the interval, or check at=.")
    if not any(path.spread.any() for path in paths):
        raise UndefinedError(f"The weight is 0 at every failure from {named} in the interval. Choose another.")
    caveats = []
    if n_compared < _FEW_FAILURES:
        caveats.append(f"The test rests on {plural(n_compared, 'failure')} from {named}, so its p-value is rough.")
    # Ordered by their counts, the strata get the same random numbers whatever their labels.
    ordered = [members for key in sorted(strata) for members in strata[key].values()]
    return paths, ordered, tuple(map(warn, caveats))


def _paths_to_show(
    law: NullLaw, level: int, time: Floats, generator: np.random.Generator
) -> tuple[tuple[Floats, Floats], ...]:
    paths = next(null for drawn, null in law.draw(generator, _N_PATHS_KEPT) if drawn == level)
    kept = [thin(time, path) for path in paths]
    return tuple((time[points], path[points]) for path, points in zip(paths, kept, strict=True))


def _hypotheses(
    causes: tuple[Label, Label], groups: tuple[str, ...], alternative: str, ordering: str, start: float, stop: float
) -> tuple[str, str]:
    first, second = map(describe_cause, causes)
    when = f" from time {start:g}" * (start > 0) + f" before time {stop:g}" * (stop < math.inf)
    when = when.replace(" before time", " up to") if start > 0 else when
    null = f"{first} and {second} have the same hazard{when}{describe_at(groups, 'each')}"
    where = describe_at(groups, "one or more").lstrip() + ", " * (groups != ("all",))
    if alternative == "two-sided":
        return null, f"{where}the hazards of {first} and {second} differ{when}"
    quantity = "hazard" if ordering == "hazard" else "cumulative incidence" if start == 0 else "incidence"
    relation = "lower" if alternative == "less" else "higher"
    return null, f"{where}{first} has a {relation} {quantity} than {second} at some time{when}"
