"""The sample size that gives a test a stated power, by simulation."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import DEFAULT_SEED, MOST_HELD, check_count, check_probability
from crstats._errors import InputError, listing, plural, warn
from crstats._progress import watched
from crstats._resampling import entropy_of
from crstats._types import Axes, Floats, Label, Seed
from crstats.display._figure import FigureOptions
from crstats.display._references import cite, source
from crstats.display._result import Result
from crstats.display._studies import plot_sample_size
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, joined, percent
from crstats.studies._model import Model
from crstats.studies._power import ASSUMPTIONS, name_test
from crstats.studies._procedures import Procedure, Test, describe_level, read_procedures
from crstats.studies._replicates import Remarks
from crstats.studies._study import rejection_table, simulate_pvalues, warn_of_remarks
from crstats.studies._workers import Workers

_FEWEST_REPLICATES = 100
_SPREAD = 1.18 ** np.arange(-2, 3)  # the sizes around a guess to which the line is fitted
_MOST_ROUNDS = 6
_MOST_STEPS_UP = 10
_CLEAR_SHORTFALL = 0.99  # the confidence with which a power is said to miss the target
_FIELLER = source(
    "Fieller, E. C.",
    1954,
    "Some problems in interval estimation. Journal of the Royal Statistical Society, Series B 16, 175–185.",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SampleSize(Result):
    """The result of `sample_size`.

    Attributes
    ----------
    n : int
        The number of subjects, over all groups, at which the power reaches the target.
    n_clusters : int or None
        The number of clusters at `n`, if the model has any.
    conf_low, conf_high : float
        The Monte Carlo interval of `n`. The upper limit is infinite if it lies beyond ``max_n``.
    target : float
        The power that was asked for.
    power : float
        The power simulated at `n`.
    alpha, confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> options = {"causes": (1, 2), "method": "asymptotic"}
    >>> plan = cr.sample_size(cr.supremum_test, cr.simulate.gumbel(1, 3, 1), options=options)
    >>> plan.conf_low <= plan.n <= plan.conf_high
    True
    """

    n: int
    n_clusters: int | None
    conf_low: float
    conf_high: float
    target: float
    power: float
    alpha: float
    confidence_level: float
    _level: str  # in words
    _test: str
    _term: Label | None
    _fewest: int  # that the search could try
    _is_doubled: bool  # the upper limit, which the line did not give
    _model: str
    _curve: pd.DataFrame
    _cause: Label | None  # that the test was given
    _design: tuple[tuple[str, str], ...]  # facts
    _words: tuple[str, ...]  # the test with its options, then the sentences on the model

    @property
    def curve(self) -> pd.DataFrame:
        """The power at every ``n`` that the search tried, with the columns of `PowerStudy.tidy`."""
        return self._curve.copy()

    def tidy(self) -> pd.DataFrame:
        """One row: the sample size as ``estimate`` with its interval, the ``target`` and the ``power`` there."""
        row = {"test": self._test, "model": self._model, "estimate": self.n}
        return pd.DataFrame(
            [row | {name: getattr(self, name) for name in ("conf_low", "conf_high", "target", "power")}]
        )

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the simulated powers and the sample size, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return plot_sample_size(self._curve, self.target, self.n, (self.conf_low, self.conf_high), ax, options)

    def _summary(self) -> Summary:
        row, level = self._curve.set_index("n").loc[self.n], f"{100 * self.confidence_level:g}%"
        upper = f"{self.conf_high:,.0f}" if self.conf_high < math.inf else "beyond the largest size searched"
        interval = f"{level} Monte Carlo interval {self.conf_low:,.0f} to {upper}"
        power = f"{percent(self.power)} ({percent(row['conf_low'])} to {percent(row['conf_high'])})"
        facts = (
            ("Test", self._test),
            ("Model", self._model),
            ("Sample size", f"{self.n:,} ({interval})"),
            *self._design,
            ("Power there", power),
        )
        aim = f"a power of {100 * self.target:g}% at {self._level}"
        lead, subjects = f"Under the model, {name_test(self._test, self._term)}", plural(self.n, "subject")
        lead += "" if self._cause is None else f" for {describe_cause(self._cause)}"
        subjects += "" if self.n_clusters is None else f" ({plural(self.n_clusters, 'cluster')})"
        if row["conf_high"] < self.target:
            reading = f"{lead} may need more than {subjects} in all for {aim}: the power simulated there is {power}."
        elif self.conf_high == self._fewest:
            reading = f"{lead} has {aim} with {subjects} in all. Fewer were not tried, and may do."
        else:
            reading = f"{lead} needs about {subjects} in all for {aim} ({interval})."
        assumptions = (*ASSUMPTIONS, "Power rises with the sample size.")
        return Summary("Sample size by simulation", reading, facts, None, assumptions, (_FIELLER,))

    def _methods(self) -> list[str]:
        row, (test, *model) = self._curve.set_index("n").loc[self.n], self._words
        term = "" if self._term is None else f", by its p-value for {listing([self._term])}"
        search = (
            "It was read from a line fitted to the probit of the power against the square root of the size, with "
            f"a {100 * self.confidence_level:g}% interval for the Monte Carlo error {cite(_FIELLER)}."
        )
        return [
            f"The sample size for a power of {100 * self.target:g}% at {self._level} was found by "
            f"simulation for {test}{term}.",
            *[search] * (self.conf_high > self._fewest),
            *["Its upper limit was found by doubling the size until the power clearly passed the target."]
            * self._is_doubled,
            *["No smaller size was tried."] * (self.n == self._fewest),
            *model,
            f"With {plural(self.n, 'subject')}, {percent(self.power)} of "
            f"{plural(row['n_replicates'], 'simulated sample')} gave a significant result.",
        ]


@dataclass
class _Search:
    """The simulations made so far. Those at different sizes are independent."""

    procedure: Procedure
    model: Model
    alpha: float
    entropy: list[int]
    workers: Workers
    pvalues: dict[int, Floats] = field(default_factory=dict)
    remarks: dict[int, Remarks] = field(default_factory=dict)

    def powers(
        self, sizes: Iterable[int], n_replicates: int, confidence_level: float = _CLEAR_SHORTFALL
    ) -> pd.DataFrame:
        sizes = list(sizes)
        for n in sizes:
            if len(self.pvalues.get(n, ())) < n_replicates:
                self._simulate(n, n_replicates)
        rows = [rejection_table(self.pvalues[n][None], self.alpha, confidence_level) for n in sizes]
        return pd.concat(rows).set_axis(pd.Index(sizes, name="n"))

    def _simulate(self, n: int, n_replicates: int) -> None:
        (result,) = simulate_pvalues(
            [self.procedure], [(self.model, n)], n_replicates, self.entropy, self.workers, f"Simulating n = {n:,}"
        )
        if len(result.pvalues) > 1 and (cause := self.model._of_interest) in result.pvalues:
            self.procedure, result = (
                replace(self.procedure, term=cause),
                replace(result, pvalues={cause: result.pvalues[cause]}),
            )
        if len(result.pvalues) > 1:
            raise InputError(
                f"{self.procedure.name} gives the p-values {listing(result.pvalues)}. Choose one with term=."
            )
        (pvalues,) = result.pvalues.values()
        self.pvalues[n], self.remarks[n] = pvalues[0], result.remarks


@watched
def sample_size(
    test: Test,
    model: Model,
    *,
    power: float = 0.8,
    options: Mapping[str, Any] | None = None,
    term: Label | None = None,
    alpha: float = 0.05,
    min_n: int = 10,
    max_n: int = 10_000,
    n_replicates: int = 1000,
    confidence_level: float = 0.95,
    rng: Seed = DEFAULT_SEED,
    n_jobs: int | None = None,
) -> SampleSize:
    """Find by simulation how many subjects give a test a stated power.

    The size is doubled until the power passes the target. A line is then fitted to the probit of the power
    against √n at five sizes nearby, and the size at which it reaches the target is simulated as a check.

    Parameters
    ----------
    test : callable
        As for `power`.
    model : Model
        From ``crstats.simulate``: the effect to detect, and the censoring to expect.
    power : float
        The target, above `alpha`.
    options, term, alpha
        As for `power`. A test with several p-values needs `term`, unless one is for the first cause of a
        ``simulate.trial``.
    min_n, max_n : int
        The range to search. It starts no lower than the model's clusters allow.
    n_replicates : int
        The number of samples at each size near the answer, at least 100. Four times as many halve the interval.
    confidence_level, rng, n_jobs
        As for `power`.

    Returns
    -------
    SampleSize

    Raises
    ------
    InputError
        If `max_n` subjects do not give the power. The message states the power that they do give.

    See Also
    --------
    power : The power at given sizes.
    crstats.simulate.trial : A model from the risks in a protocol.

    Notes
    -----
    With the standard normal distribution function Φ, the fitted line and the size at which it meets the target are::

        Φ⁻¹(power) = a + b √n,    n = ((Φ⁻¹(target) − a)/b)²

    The interval for n is Fieller's. Where that has no upper limit up to `max_n`, n is doubled until the power's own
    interval lies above the target. The interval covers the error of the simulation, and no doubt about the model.

    References
    ----------
    Fieller (1954), JRSS B 16, for the interval.

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.piecewise({"wear": 1.0, "shock": 1.5})
    >>> options = {"causes": ("wear", "shock"), "alternative": "less"}
    >>> plan = cr.sample_size(cr.supremum_test, model, options=options, n_replicates=400)
    >>> 140 < plan.n < 190
    True
    """
    if isinstance(test, Mapping) or not isinstance(model, Model):
        raise InputError("sample_size takes one test and one model from crstats.simulate. For a grid, use power.")
    (procedure,) = read_procedures(test, options, term, [model])
    target, alpha = check_probability("power", power, 0.8), check_probability("alpha", alpha, 0.05)
    confidence_level = check_probability("confidence_level", confidence_level)
    if target <= alpha:
        raise InputError(f"power={power!r} must exceed alpha={alpha!r}, which a test reaches without any data.")
    min_n = model._check_size(max(check_count("min_n", min_n), model._fewest_for_clusters), "min_n")
    max_n = min(check_count("max_n", max_n, min_n + 2), MOST_HELD)  # a huge one only means "no limit"
    n_replicates = check_count("n_replicates", n_replicates, _FEWEST_REPLICATES, MOST_HELD // len(_SPREAD))
    if n_replicates * (1 - target) < 5 - 1e-9:
        raise InputError(
            f"n_replicates={n_replicates} cannot tell a power of {power!r} from 1. "
            f"Use at least {math.ceil(5 / (1 - target) - 1e-6):,}."
        )

    with Workers(n_jobs) as workers:
        search = _Search(procedure, model, alpha, entropy_of(rng), workers)
        guess = _first_guess(search, target, min_n, max_n, n_replicates)
        fitted, low, high = _refine(search, guess, target, (min_n, max_n), n_replicates, confidence_level)
        n, notes = _confirm(search, fitted, target, max_n, n_replicates)
        if is_open := high == math.inf:
            high = _clearly_enough(search, n, target, max_n, n_replicates, confidence_level)
    if high == math.inf:
        notes.append(
            warn(f"The simulation cannot rule out that even max_n={max_n:,} is too few. Raise max_n or n_replicates.")
        )
    if n == (fewest := min(max_n, model._rounded_up(min_n))):
        notes.append(
            f"The power is reached at min_n={min_n:,}, so fewer subjects may do. Lower min_n to see."
            if high <= n
            else f"No size below {n:,} was tried, so the interval ends there."
        )
    notes += warn_of_remarks(
        f"At n={n:,}, {procedure.name}", search.remarks[n], int(np.isnan(search.pvalues[n]).sum()), n_replicates
    )
    curve = search.powers(sorted(search.pvalues), 1, confidence_level)
    return SampleSize(
        n=n,
        n_clusters=None if (clusters := model._clusters(n)) is None else int(clusters.max()) + 1,
        conf_low=float(min(low, n)),
        conf_high=float(max(high, n)),
        target=target,
        power=float(curve.loc[n, "estimate"]),
        alpha=alpha,
        confidence_level=confidence_level,
        _level=describe_level(alpha, [procedure]),
        _test=procedure.name,
        _term=search.procedure.term,
        _cause=procedure.options.get("cause"),
        _design=_design_facts(search, n),
        _words=(procedure.describe(), *model._description()),
        _fewest=fewest,
        _is_doubled=is_open and high < math.inf,
        _model=model._call,
        _curve=curve.reset_index(),
        notes=tuple(notes),
    )


def _design_facts(search: _Search, n: int) -> tuple[tuple[str, str], ...]:
    model, facts = search.model, []
    if model._groups:
        sizes = zip(model._groups, model._arm_sizes(n), strict=True)
        facts.append(("Groups", joined(f"{size:,} in {listing([group])}" for group, size in sizes)))
    blocks = model._blocks(n, range(_FEWEST_REPLICATES), search.entropy)
    totals = np.sum([np.bincount(draws.status.ravel(), minlength=len(model.causes) + 1) for _, draws in blocks], 0)
    failures = zip(model.causes, totals[1:] / _FEWEST_REPLICATES, strict=True)
    expected = joined(f"{mean:,.0f} from {describe_cause(cause)}" for cause, mean in failures)
    return (*facts, ("Expected failures", f"about {expected}"))


def _first_guess(search: _Search, target: float, min_n: int, max_n: int, n_replicates: int) -> float:
    """Double n, with few replicates, until the power passes the target."""
    few = max(_FEWEST_REPLICATES, n_replicates // 5)
    before = n = min_n
    while (row := search.powers([n], few).iloc[0])["estimate"] < target:
        if n == max_n:
            if row["conf_high"] < target:
                raise _out_of_reach(search, target, max_n)
            return max_n
        before, n = n, min(2 * n, max_n)
    probits = _probits(search.powers([before, n], few))[0]
    return float(np.interp(special.ndtri(target), probits, np.sqrt([before, n])) ** 2)


def _refine(
    search: _Search, guess: float, target: float, limits: tuple[int, int], n_replicates: int, confidence_level: float
) -> tuple[int, float, float]:
    """Fit the line around the guess, and move there until it meets the target among the sizes simulated."""
    min_n, max_n = limits
    for _ in range(_MOST_ROUNDS):
        around = np.clip(guess, min_n + 1, max_n - 1)
        tried = np.clip(np.rint([*(around * _SPREAD), *([around - 1, around + 1] if around < 10 else [])]), *limits)
        sizes = sorted({*tried.astype(int).tolist(), *([min_n + 1] if len(set(tried)) < 3 else [])})
        table = search.powers(sizes, n_replicates)
        if sizes[-1] == max_n and table["estimate"].max() < target:
            raise _out_of_reach(search, target, max_n)
        if sizes[0] == min_n and table["conf_low"].min() >= target:
            return min_n, min_n, min_n
        crossing, low, high = _crossing(table, target, confidence_level)
        crossing = min(max(crossing, min_n), max_n)
        if sizes[0] <= crossing <= sizes[-1]:
            return math.ceil(crossing), max(min_n, math.ceil(low)), math.ceil(high) if high <= max_n else math.inf
        guess = min(max(crossing, guess / 2), guess * 2)
    raise InputError(
        f"The power does not rise steadily through {100 * target:g}% near n={guess:,.0f}, so no one sample size "
        "can be given. Raise n_replicates, or look at the curve with power()."
    )


def _probits(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """The probits of the powers and their standard errors. Half a count each way keeps them finite."""
    trials = table["n_replicates"].to_numpy()
    share = (table["n_rejected"].to_numpy() + 0.5) / (trials + 1)
    probits = special.ndtri(share)
    return probits, np.sqrt(2 * math.pi * share * (1 - share) / trials) * np.exp(probits**2 / 2)


def _crossing(table: pd.DataFrame, target: float, confidence_level: float) -> tuple[float, float, float]:
    """The n at which the weighted line reaches the target, and Fieller's limits for it."""
    probits, errors = _probits(table)
    roots, gaps = np.sqrt(table.index.to_numpy()), probits - special.ndtri(target)
    (slope, intercept), covariance = np.polyfit(roots, gaps, 1, w=1 / errors, cov="unscaled")
    if slope <= 0:
        return (0.0 if gaps.mean() >= 0 else math.inf), 0.0, math.inf
    # The power of a discrete test zigzags about the line, which widens the interval.
    misfit = np.sum(((gaps - intercept - slope * roots) / errors) ** 2) / max(1, len(roots) - 2)
    spread = covariance * max(1.0, misfit) * special.ndtri((1 + confidence_level) / 2) ** 2
    quadratic = [slope**2 - spread[0, 0], 2 * (slope * intercept - spread[0, 1]), intercept**2 - spread[1, 1]]
    low, high = np.sort(np.roots(quadratic).real) if quadratic[0] > 0 else (0.0, math.inf)
    return max(0.0, -intercept / slope) ** 2, max(0.0, low) ** 2, max(0.0, high) ** 2


def _confirm(search: _Search, fitted: int, target: float, max_n: int, n_replicates: int) -> tuple[int, list[str]]:
    """Simulate the fitted size, and step up from it while the power clearly falls short."""
    n = first = min(max_n, search.model._rounded_up(fitted))
    notes = []
    for steps in range(_MOST_STEPS_UP + 1):
        if search.powers([n], n_replicates)["conf_high"].iloc[0] >= target:
            break
        if n == max_n:
            raise _out_of_reach(search, target, max_n)
        if steps == _MOST_STEPS_UP:
            return n, [warn(f"The power simulated at n={n:,} falls short of the target. Check the curve with power().")]
        n = min(max_n, search.model._rounded_up(math.ceil(n * 1.02)))
    if n > first:
        notes.append(f"The fitted curve reaches the target at n={fitted:,}, but the power simulated there fell short.")
    return n, notes


def _clearly_enough(search: _Search, n: int, target: float, max_n: int, n_replicates: int, level: float) -> float:
    """An upper limit for when the line is too flat to give one: double n until its power lies clearly above."""
    while n < max_n:
        n = min(2 * n, max_n)
        if search.powers([n], n_replicates, level)["conf_low"].iloc[0] >= target:
            return n
    return math.inf


def _out_of_reach(search: _Search, target: float, max_n: int) -> InputError:
    row = search.powers([max_n], 1, 0.95).iloc[0]
    undefined = f" The test was undefined in {plural(row['n_undefined'], 'replicate')}." if row["n_undefined"] else ""
    fixed = search.model._clustering is not None and search.model._clustering.number is not None
    capped = " With a fixed number of clusters, more subjects may never give the power: raise n_clusters." * fixed
    return InputError(
        f"A power of {100 * target:g}% is not reached within max_n={max_n:,}, where it is {row['estimate']:.1%} "
        f"({row['conf_low']:.1%} to {row['conf_high']:.1%}).{undefined} Raise max_n, or check that the model has "
        f"an effect in the direction of the test's alternative.{capped}"
    )
