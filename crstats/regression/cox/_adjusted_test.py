"""Omnibus tests that two causes have the same hazard at given covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import ALTERNATIVES, DEFAULT_SEED, as_generator, check_choice, check_count, check_interval
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._progress import watched
from crstats._resampling import resample, resampled_pvalue
from crstats._types import Alternative, Axes, Floats, Interval, Label, Seed
from crstats.core._few_clusters import FEWEST_CLUSTERS
from crstats.core._influence import RunningSums
from crstats.data._sample import Sample
from crstats.display._axes import thin
from crstats.display._figure import FigureOptions
from crstats.display._references import MCKEAGUE
from crstats.display._result import CUSTOMARY_LEVEL, HypothesisTest
from crstats.display._summary import Summary
from crstats.display._test_process import CauseCurves, causes_figure, draw_null_paths
from crstats.display._wording import cause_name
from crstats.inference._supremum_statistic import ORDERINGS, functional_for
from crstats.inference._weights import wanted_arguments
from crstats.nulls._paths import path_supremum
from crstats.regression.cox._adjusted_process import WEIGHTS, Path, allow_for_crossing, observe, window_of
from crstats.regression.cox._adjusted_reading import Question
from crstats.regression.cox._flipped_paths import FlippedPaths
from crstats.regression.cox._hazards import Level
from crstats.regression.cox._named import NamedCox
from crstats.regression.cox._regression import as_fit
from crstats.regression.cox._result import CoxFit

_N_PATHS_KEPT = 20
_LONG_PATH = 50_000
_MOST_LEVELS = 200
_FEW_FAILURES = 10
_MANY_TIMES = 50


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
    _curves: CauseCurves  # likewise
    _peak: float | None
    _time_name: str
    _assumptions: tuple[str, ...]
    _finding: str  # the sentences that follow the p-value's
    _method_sentences: tuple[str, ...]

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

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw both causes' incidences above the test process and some paths simulated under the null hypothesis.

        Of several levels, the one with the largest statistic is drawn. A fit that lacks a cause has no incidences, and
        shows the cumulative hazards.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the test process.
        """
        shown, (first, second) = int(self._statistics.argmax()), map(cause_name, self.causes)
        with causes_figure(
            ax,
            options,
            self._curves,
            time_name=self._time_name,
            ylabel="Test process",
            pvalue=self.pvalue,
            peak=self._peak,
        ) as canvas:
            draw_null_paths(canvas, self._processes[shown], self._null_paths, start=self._curves.start)
            canvas.caption(f"The process rises with {second} and falls with {first}.")
            if len(self.groups) > 1:
                canvas.caption(
                    f"Of the {len(self.groups)} levels tested, this has the largest statistic. The p-value is for all."
                )
        return canvas.ax

    def _methods(self) -> Sequence[str]:
        return self._method_sentences

    def _summary(self) -> Summary:
        return self._test_summary(
            "Omnibus test of equal hazards" + " at given covariates" * (self.groups != ("all",)),
            facts=(("Weight", self.weight),),
            table=self.by_group if len(self.groups) > 1 else None,
            assumptions=self._assumptions,
            references=(MCKEAGUE,),
            size=self._finding,
        )


@watched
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
        A Sample is tested without covariates. With weights, clusters or ``robust=True``, the null paths flip the sign
        of each cluster's or subject's part in the process.
    causes : pair of labels
        The first and the second cause.
    at : dict, list of dicts or DataFrame
        A value for each of the fit's covariates. With lists of values, or several rows, the test is simultaneous
        over those levels.
    weight : {"balanced", "flat", "at-risk", "incidence"} or callable
        The paper's W₃, W₁, W₂ and W₄. "flat" compares cumulative hazards and "incidence" cumulative incidences; the
        other two discount the unstable tail, and usually have more power. A function gets the array of times, and
        also ``at_risk`` and ``survival`` (just before each time) if it has parameters of those names. Its values
        must not depend on which cause occurred.
    alternative : {"two-sided", "less", "greater"}
        "less" says that the first cause has the lower hazard at some time. Only with ``weight="incidence"`` does it
        say so of the cumulative incidence.
    ordering : {"incidence", "hazard"}
        Whether a one-sided test looks for a gap that builds up from the start (the paper's D₂) or over any stretch
        of time (D₃). The two-sided statistic is D₁ for both.
    interval : (start, stop), optional
        Compare from start up to, but not including, stop. None leaves an end open.
    n_resamples : int
        Simulated null paths.
    rng : int, numpy.random.Generator or None
        The seed of the resampling.

    Returns
    -------
    AdjustedTest

    See Also
    --------
    supremum_test : The better test where there are no covariates.
    incidence_difference : The size of the gap at given covariates.
    cause_specific_cox : The fit that this test needs.

    Notes
    -----
    With the cumulative hazards Λ₁ and Λ₂ that the Cox models predict at the covariates z, and the `weight` W, the test
    follows this running difference::

        L(t) = Σ[u ≤ t] W(u) (dΛ₂(u | z) − dΛ₁(u | z))

    The two-sided statistic is the largest absolute value of L. For "less" it is the largest value of L, or with
    ``ordering="hazard"`` its largest rise. The p-value compares it with the same statistic of paths that are simulated
    under equal hazards, and that include the errors of the coefficients.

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
    check_choice("ordering", ordering, ORDERINGS)
    if not callable(weight):
        check_choice("weight", weight, WEIGHTS)
    start, stop = check_interval(interval)
    n_resamples, generator = check_count("n_resamples", n_resamples), as_generator(rng)
    fit = as_fit(fit, at)
    cox = fit._cox
    pair = cox.pair(causes)
    uses_survival = "survival" in wanted_arguments(weight) if callable(weight) else weight in ("balanced", "incidence")
    if uses_survival:
        cox.require_all_causes("This weight", ', or use weight="at-risk"')
    given = cox.levels(at)
    if len(given) > _MOST_LEVELS:
        raise InputError(f"at has {len(given):,} levels, and the limit is {_MOST_LEVELS}. Use a coarser grid.")
    levels = [given[position] for position in range(len(given))]
    # What happens before the interval only scales such a weight, unless it takes the survival to 0.
    lost = uses_survival and any(not level.survival_before[level.stratum.time >= start][:1].all() for level in levels)
    follow_up, entry_caveats = cox.check_follow_up(given, (0.0 if lost else start, stop))
    paths, strata, caveats = _observe_levels(cox, levels, pair, weight, start, stop)
    may_cross, robust = weight == ordering == "incidence" and alternative != "two-sided", cox.model.data.robust
    if may_cross and not robust:
        root = cox.model.covariance_root(range(len(cox.causes)))
        paths = [allow_for_crossing(*each, pair, start, cox.n, root) for each in zip(paths, levels, strict=True)]

    sign, functional = -1.0 if alternative == "greater" else 1.0, functional_for(alternative, ordering)
    statistics = np.array([path_supremum(sign * path.observed, functional) for path in paths])
    law: RunningSums | FlippedPaths = (
        FlippedPaths(cox.influence, levels, paths, pair, start if may_cross else None)
        if robust
        else RunningSums(paths, strata)
    )

    def draw(generator: np.random.Generator, size: int) -> Floats:
        # The null law is symmetric, so "greater" needs no change of sign.
        return np.max([path_supremum(null, functional) for _, null in law.paths(generator, size)], axis=0)

    resampled = np.concatenate(resample(draw, n_resamples, width=law.width, rng=generator, label="Null paths"))
    pvalues = [resampled_pvalue(statistic, resampled) for statistic in statistics]
    strongest = int(statistics.argmax())
    pvalue, monte_carlo_error = pvalues[strongest]
    labels = cox.causes[pair[0]], cox.causes[pair[1]]
    groups = tuple(level.label for level in levels)
    question = Question(cox, pair, alternative, ordering, weight == "incidence", (start, stop), follow_up)
    null, claim = question.hypotheses(groups)
    rejected = [each <= CUSTOMARY_LEVEL for each, _ in pvalues]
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
        _curves=question.curves(levels[strongest]),
        _peak=question.peak(paths[strongest]),
        _time_name=cox.time_name,
        _assumptions=cox.assumptions,
        _finding=question.finding(levels, paths, rejected, strongest),
        _method_sentences=(*cox.methods(optional=True), *question.methods(groups, weight, n_resamples)),
        n_dropped=fit.n_dropped,
        _sampling=fit._sampling,
        notes=fit.notes + given.asked.notes + entry_caveats + caveats + _note_on_power(paths, pvalue),
    )


def _observe_levels(
    cox: NamedCox, levels: list[Level], pair: tuple[int, int], weight: Any, start: float, stop: float
) -> tuple[list[Path], list[list[int]], tuple[str, ...]]:
    """Each level's process, the levels in each stratum, and warnings."""
    root = cox.model.covariance_root(pair)
    paths, compared = [], {}
    strata: dict[bytes, dict[int, list[int]]] = {}
    for position, level in enumerate(levels):
        window = window_of(level, pair, start, stop)
        for cause in pair:
            cox.require_finite(level, cause, window)
        paths.append(observe(level, pair, window, weight, cox.n, root))
        compared[id(level.stratum)] = level.stratum.failures[list(pair)][:, window].sum()
        key = level.stratum.at_risk.tobytes() + level.stratum.failures.sum(axis=0).tobytes()
        strata.setdefault(key, {}).setdefault(id(level.stratum), []).append(position)
    named = listing(cox.causes[cause] for cause in pair)
    if (n_compared := sum(compared.values())) == 0:
        raise UndefinedError(f"There are no failures from {named} to compare. Widen the interval, or check at=.")
    if not any(path.spread.any() for path in paths):
        raise UndefinedError(f"The weight is 0 at every failure from {named} in the interval. Choose another.")
    caveats = []
    if n_compared < _FEW_FAILURES:
        caveats.append(
            warn(f"The test rests on {plural(n_compared, 'failure')} from {named}, so its p-value is rough.")
        )
    if (rows := cox.model.data.rows).sharing is not None and not (start <= rows.time.min() <= rows.time.max() < stop):
        caveats.append(
            warn(
                "Failures of unknown cause were shared by a smooth model of the whole follow-up. If the mix of causes "
                "changes abruptly at an end of the interval, that leaks into it, and the p-value is too small. Add a "
                f"term such as I(time >= {start or stop:g}), with your time column, to unknown_depends_on."
            )
        )
    if cox.model.data.rows.cluster is not None:
        units = [cox.influence.stratum(at).units for at in {level.stratum.position for level in levels}]
        if (n_clusters := len(np.unique(np.concatenate([each.code for each in units])))) < FEWEST_CLUSTERS:
            caveats.append(
                warn(
                    f"The test rests on {plural(n_clusters, 'cluster')}, whose signs can flip in so few ways that it "
                    "can hardly give a small p-value. A large one says nothing here."
                )
            )
    # Ordered by their counts, the strata get the same random numbers whatever their labels.
    ordered = [members for key in sorted(strata) for members in strata[key].values()]
    return paths, ordered, tuple(caveats)


def _note_on_power(paths: list[Path], pvalue: float) -> tuple[str, ...]:
    noisiest = max(paths, key=lambda path: np.square(path.spread).sum())
    dominated = len(noisiest.time) >= _MANY_TIMES and noisiest.variance_shares()[noisiest.dominant()].sum() > 0.5
    if pvalue <= CUSTOMARY_LEVEL or not dominated:
        return ()
    return (
        "With this weight, a few failures with hardly anybody at risk make most of the test's noise, so it can miss a "
        "clear difference. It has more power in an interval in which many are at risk.",
    )


def _paths_to_show(
    law: RunningSums | FlippedPaths, level: int, time: Floats, generator: np.random.Generator
) -> tuple[tuple[Floats, Floats], ...]:
    # A flipped path holds several arrays of all causes on its way, so long ones are drawn singly.
    sizes = [1] * _N_PATHS_KEPT if isinstance(law, FlippedPaths) and law.width > _LONG_PATH else [_N_PATHS_KEPT]
    paths = np.vstack([next(null for drawn, null in law.paths(generator, size) if drawn == level) for size in sizes])
    kept = [thin(time, path) for path in paths]
    return tuple((time[points], path[points]) for path, points in zip(paths, kept, strict=True))
