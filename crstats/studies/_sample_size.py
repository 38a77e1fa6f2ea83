"""The sample size that gives a test a stated power, by simulation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, MOST_HELD, check_count, check_probability
from crstats._errors import InputError, listing, plural, warn
from crstats._progress import watched
from crstats._resampling import entropy_of
from crstats._types import Axes, Label, Seed
from crstats.display._figure import FigureOptions
from crstats.display._references import cite, source
from crstats.display._result import Result
from crstats.display._studies import plot_sample_size
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause, joined, percent
from crstats.studies._model import Model
from crstats.studies._power import ASSUMPTIONS, name_test
from crstats.studies._procedures import Test, describe_level, read_procedures
from crstats.studies._size_search import FEWEST_REPLICATES, SPREAD, Search, clearly_enough, confirm, first_guess, refine
from crstats.studies._study import warn_of_remarks
from crstats.studies._workers import Workers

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
    n_replicates = check_count("n_replicates", n_replicates, FEWEST_REPLICATES, MOST_HELD // len(SPREAD))
    if n_replicates * (1 - target) < 5 - 1e-9:
        raise InputError(
            f"n_replicates={n_replicates} cannot tell a power of {power!r} from 1. "
            f"Use at least {math.ceil(5 / (1 - target) - 1e-6):,}."
        )

    with Workers(n_jobs) as workers:
        search = Search(procedure, model, alpha, entropy_of(rng), workers)
        guess = first_guess(search, target, min_n, max_n, n_replicates)
        fitted, low, high = refine(search, guess, target, (min_n, max_n), n_replicates, confidence_level)
        n, notes = confirm(search, fitted, target, max_n, n_replicates)
        if is_open := high == math.inf:
            high = clearly_enough(search, n, target, max_n, n_replicates, confidence_level)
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


def _design_facts(search: Search, n: int) -> tuple[tuple[str, str], ...]:
    model, facts = search.model, []
    if model._groups:
        sizes = zip(model._groups, model._arm_sizes(n), strict=True)
        facts.append(("Groups", joined(f"{size:,} in {listing([group])}" for group, size in sizes)))
    blocks = model._blocks(n, range(FEWEST_REPLICATES), search.entropy)
    totals = np.sum([np.bincount(draws.status.ravel(), minlength=len(model.causes) + 1) for _, draws in blocks], 0)
    failures = zip(model.causes, totals[1:] / FEWEST_REPLICATES, strict=True)
    expected = joined(f"{mean:,.0f} from {describe_cause(cause)}" for cause, mean in failures)
    return (*facts, ("Expected failures", f"about {expected}"))
