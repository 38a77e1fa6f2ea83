"""A model to simulate from: one or several arms, each a law of failure with its censoring."""

import bisect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import (
    DEFAULT_SEED,
    MOST_HELD,
    as_generator,
    check_count,
    check_probability,
    check_times,
    is_finite,
)
from crstats._console import for_console
from crstats._errors import InputError, listing
from crstats._resampling import entropy_of
from crstats._types import Axes, Floats, Integers, Label, Seed
from crstats.data._cohort import Cohort
from crstats.data._rows import Rows, sort_times
from crstats.data._sample import Sample, as_sample, cohort_of
from crstats.data._units import TimeName
from crstats.display._figure import FigureOptions
from crstats.display._incidence_plots import Trace, draw_traces
from crstats.studies._clusters import Clustering, SharedNumbers, allot
from crstats.studies._laws import Draws, Law, Numbers, Shape, share_censored

# Changing either of these changes which samples a seed gives.
_SUBJECTS_PER_BLOCK = 1 << 15
_MOST_REPLICATES_PER_BLOCK = 500
_LOG_SEARCH_RANGE = (-300.0, 300.0)
_MOST_STEPS_TO_WHOLE = 12


@dataclass(frozen=True)
class Arm:
    law: Law
    censoring_rate: float
    follow_up: float  # infinite if the study has no end
    accrual: float = 0.0  # the first subject is followed so much longer than the last

    def draw(self, generator: np.random.Generator, shape: Shape, outcomes: Numbers) -> Draws:
        time, status, covariates = self.law.draw(outcomes, shape)
        limit: Floats | float = self.follow_up
        if self.accrual > 0:
            limit = limit + self.accrual * generator.random(shape)
        if self.censoring_rate > 0:
            limit = np.minimum(generator.standard_exponential(shape) / self.censoring_rate, limit)
        status *= time <= limit
        return Draws(np.minimum(time, limit, out=time), status, covariates)


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A law of times, causes and censoring. Build one with the functions of ``crstats.simulate``.

    A model is immutable and picklable, and its ``repr`` is the call that builds it.

    Examples
    --------
    >>> import crstats as cr
    >>> model = cr.simulate.block_basu(0, 1, 2, censoring_rate=1)
    >>> model
    simulate.block_basu(0, 1, 2, censoring_rate=1)
    >>> round(model.censored_share, 6)
    0.25
    >>> model.sample(50).n
    50
    """

    _call: str
    _causes: tuple[Label, ...]
    _arms: tuple[Arm, ...]
    _groups: tuple[Label, ...] = ()
    _shares: tuple[float, ...] = (1.0,)
    _unit: str | None = None
    _clustering: Clustering | None = None
    _of_interest: Label | None = None  # the cause that a trial is about
    _words: tuple[str, ...] = ()  # sentences for a Methods section, where the call says too little

    def __repr__(self) -> str:
        return for_console(f"simulate.{self._call}")

    @property
    def causes(self) -> tuple[Label, ...]:
        """The labels of the causes. A sample has them all, even one from which nobody happened to fail."""
        return self._causes

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns of a sample besides ``time``, ``cause`` and any ``cluster``."""
        return self._arms[0].law.covariates + (("group",) if self._groups else ())

    @property
    def censoring_rate(self) -> float:
        """The rate of exponential censoring, as given or as solved from the target share."""
        return self._common("censoring_rate")

    @property
    def follow_up(self) -> float | None:
        """The time at which everyone still at risk is censored, or None. With `accrual`, that of the last to enter."""
        end = self._common("follow_up")
        return end if end < math.inf else None

    @property
    def accrual(self) -> float:
        """How long recruitment takes. Each subject is followed for `follow_up` and a uniform part of this."""
        return self._common("accrual")

    @property
    def censored_share(self) -> float:
        """The probability that a subject is censored, at the end of the study or before it."""
        shares = [share_censored(arm.law, arm.censoring_rate, arm.follow_up, arm.accrual) for arm in self._arms]
        return float(np.dot(self._shares, shares))

    def sample(self, n: int, *, rng: Seed = DEFAULT_SEED) -> Sample:
        """Draw one sample.

        Parameters
        ----------
        n : int
            The number of subjects, over all groups.
        rng : int, numpy.random.Generator or None
            The default is a fixed seed, so calling twice gives the same sample. For many, use `samples`.

        Returns
        -------
        Sample
            Its ``data`` has the columns ``time``, ``cause``, any covariates and any ``cluster``. Censored rows
            have the cause 0, or "censored" if the causes are named.
        """
        return self._as_sample(self._draw(as_generator(rng), (1, self._check_size(n))), 0)

    def samples(self, n: int, n_replicates: int, *, rng: Seed = DEFAULT_SEED) -> Iterator[Sample]:
        """Draw independent samples one after another: those that `power` tests for the same `n` and `rng`.

        Parameters
        ----------
        n, n_replicates : int
            The number of subjects in a sample, and the number of samples.
        rng : int, numpy.random.Generator or None
        """
        stop = check_count("n_replicates", n_replicates)
        blocks = self._blocks(self._check_size(n), range(stop), entropy_of(rng))
        return (self._as_sample(draws, row) for _, draws in blocks for row in range(len(draws.time)))

    def incidence(self, times: ArrayLike, *, at: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The true cumulative incidence of each cause, which censoring does not affect.

        Parameters
        ----------
        times : number or list of numbers
            ``numpy.inf`` gives the probability of ever failing from each cause.
        at : dict, optional
            A value for each numeric covariate. Left out, the curves are those of the whole population.

        Returns
        -------
        pandas.DataFrame
            The columns ``cause``, ``time`` and ``incidence``, after ``group`` if the model has groups.
        """
        grid, values = check_times(times), self._check_at(at)
        table = pd.DataFrame(
            {
                "cause": pd.Series(self._causes * len(self._arms)).repeat(len(grid)).array,
                "time": np.tile(grid, len(self._causes) * len(self._arms)),
                "incidence": np.ravel([arm.law.incidence(grid, values) for arm in self._arms]),
            }
        )
        if self._groups:
            table.insert(0, "group", pd.Series(self._groups).repeat(len(self._causes) * len(grid)).array)
        return table

    def quantile(self, q: float) -> float:
        """The time by which the share `q` of all subjects has failed, from any cause; infinite if it never has.

        Parameters
        ----------
        q : float
            Between 0 and 1.
        """
        return solve_rising(lambda time: 1 - self._survival(time), check_probability("q", q, 0.5))

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the true incidence curves up to the end of the study, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        end = max(arm.follow_up + arm.accrual for arm in self._arms)
        if end == math.inf:
            end = self.quantile(0.99 * (1 - self._survival(math.inf)))
        grid = np.linspace(0, end, 201)
        traces = [
            Trace(group, cause, grid, curve, (0.0, end))
            for group, arm in enumerate(self._arms)
            for cause, curve in enumerate(arm.law.incidence(grid, None))
        ]
        labels: dict[str, Any] = {"xlabel": TimeName.of("Time", self._unit), "ylabel": "True cumulative incidence"}
        return draw_traces(ax, traces, options, groups=self._groups or None, causes=self._causes, steps=False, **labels)

    def _survival(self, time: float) -> float:
        return float(np.dot(self._shares, [arm.law.survival(time) for arm in self._arms]))

    def _common(self, name: str) -> float:
        values = {getattr(arm, name) for arm in self._arms}
        if len(values) > 1:
            raise InputError(f"The groups differ in {name}. Read it from each group's own model.")
        return float(values.pop())

    def _check_at(self, at: Mapping[str, float] | None) -> Floats | None:
        names = self._arms[0].law.covariates
        if at is None:
            return None
        if not names:
            raise InputError("This model has no numeric covariates. Leave out at=.")
        if not isinstance(at, Mapping) or set(at) != set(names) or not all(map(is_finite, at.values())):
            raise InputError(f"at={at!r} must be a dict with a number for each of {listing(names)}.")
        return np.array([at[name] for name in names], dtype=float)

    def _check_size(self, n: int, argument: str = "n") -> int:
        n = check_count(argument, n, most=MOST_HELD)
        if not self._arm_sizes(n).all():
            raise InputError(f"{argument}={n} leaves a group without subjects. Raise it, or even out the shares.")
        if n < self._fewest_for_clusters:
            raise InputError(
                f"{argument}={n} is too few for the model's clusters. Use at least {self._fewest_for_clusters:,}."
            )
        return n

    @cached_property
    def _fewest_for_clusters(self) -> int:
        if (clustering := self._clustering) is None:
            return 1
        return bisect.bisect(
            range(MOST_HELD), False, key=lambda n: clustering.is_enough(self._arm_sizes(n), self._shares)
        )

    def _rounded_up(self, n: int) -> int:
        """The next size from n up at which all clusters are full and a trial has its exact shares, if one is near."""
        step = 1 if self._clustering is None else self._clustering.size or 1
        first = -(-n // step) * step

        def is_whole(size: int) -> bool:
            arms = self._arm_sizes(size)
            shared_out = self._of_interest is None or np.allclose(arms, np.multiply(size, self._shares), rtol=1e-12)
            return shared_out and (self._clustering is None or self._clustering.is_whole(arms))

        return next(filter(is_whole, range(first, first + _MOST_STEPS_TO_WHOLE * step, step)), first)

    def _clusters(self, n: int) -> Integers | None:
        return None if self._clustering is None else self._clustering.codes(self._arm_sizes(n), self._shares)

    def _description(self) -> tuple[str, ...]:
        return self._words or (f"Samples were drawn from the model {self._call} of crstats.simulate.",)

    def _arm_sizes(self, n: int) -> Integers:
        return allot(n, self._shares)

    def _draw(self, generator: np.random.Generator, shape: Shape) -> Draws:
        replicates, sizes = shape[0], self._arm_sizes(shape[1])
        sources: list[Numbers] = [generator] * len(sizes)
        if self._clustering is not None:
            leaders = self._clustering.leaders(generator, self._clustering.codes(sizes, self._shares), replicates)
            drawn: list[Floats] = []
            ends = zip(np.cumsum(sizes) - sizes, np.cumsum(sizes), strict=True)
            sources = [SharedNumbers(generator, leaders, drawn, slice(*each)) for each in ends]
        parts = [
            arm.draw(generator, (replicates, size), source)
            for arm, size, source in zip(self._arms, sizes, sources, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        return Draws(
            np.hstack([part.time for part in parts]),
            np.hstack([part.status for part in parts]),
            {name: np.hstack([part.covariates[name] for part in parts]) for name in parts[0].covariates},
        )

    def _blocks(self, n: int, replicates: range, entropy: list[int]) -> Iterator[tuple[range, Draws]]:
        """Some replicates, block by block. A replicate depends only on the seed, `n` and its own number."""
        size = block_size(n)
        for block in range(replicates.start // size, -(-replicates.stop // size)):
            stream = np.random.SeedSequence(entropy, spawn_key=(n, block))
            time, status, covariates = self._draw(np.random.Generator(np.random.SFC64(stream)), (size, n))
            wanted = range(max(replicates.start, block * size), min(replicates.stop, (block + 1) * size))
            rows = slice(wanted.start - block * size, wanted.stop - block * size)
            yield wanted, Draws(time[rows], status[rows], {name: z[rows] for name, z in covariates.items()})

    @cached_property
    def _template(self) -> Cohort:
        censored = censoring_label(self._causes)
        labels = pd.Index([censored, *self._causes], tupleize_cols=False)
        table = {"time": [0.0], "cause": pd.Categorical.from_codes([0], labels)}
        return cohort_of(Sample(table, time="time", cause="cause", censored=censored, unit=self._unit))

    @cached_property
    def _dtypes(self) -> tuple[pd.CategoricalDtype, pd.CategoricalDtype]:
        return self._template.frame["cause"].dtype, pd.CategoricalDtype(pd.Index(self._groups, tupleize_cols=False))

    def _as_sample(self, draws: Draws, row: int) -> Sample:
        """What ``Sample`` builds from one replicate's table, without the checks that would cost more than a test."""
        time, status = draws.time[row], draws.status[row]
        cause_type, group_type = self._dtypes
        columns = {"time": time, "cause": pd.Categorical.from_codes(status, dtype=cause_type, validate=False)}
        columns |= {name: values[row] for name, values in draws.covariates.items()}
        if self._groups:
            codes = np.repeat(np.arange(len(self._groups)), self._arm_sizes(len(time)))
            columns["group"] = pd.Categorical.from_codes(codes, dtype=group_type, validate=False)
        position, ordered = sort_times(time)
        rows = Rows(time=ordered, status=status.take(position), position=position)
        roles = self._template.columns
        if (clusters := self._clusters(len(time))) is not None:
            columns["cluster"], roles = clusters + 1, roles | {"cluster": "cluster"}
            rows = replace(rows, cluster=clusters.take(position))
        return as_sample(replace(self._template, rows=rows, columns=roles, frame=pd.DataFrame(columns, copy=False)))


def block_size(n: int) -> int:
    """How many replicates are drawn from one stream."""
    return max(1, min(_SUBJECTS_PER_BLOCK // n, _MOST_REPLICATES_PER_BLOCK))


def censoring_label(causes: tuple[Label, ...]) -> Label:
    return 0 if all(isinstance(cause, Real) for cause in causes) else "censored"


def solve_rising(function: Callable[[float], float], target: float) -> float:
    """Where a rising function of a positive number reaches the target, whatever its scale; infinite if nowhere."""
    from scipy import optimize

    low, high = _LOG_SEARCH_RANGE
    if function(math.exp(high)) < target:
        return math.inf
    if function(math.exp(low)) >= target:
        return 0.0
    return math.exp(optimize.brentq(lambda log_x: function(math.exp(log_x)) - target, low, high, xtol=1e-13))
