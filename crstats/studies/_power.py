"""The level and power of tests, by simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._arguments import DEFAULT_SEED, as_list, check_count, check_probability
from crstats._errors import InputError, listing, plural
from crstats._progress import watched
from crstats._resampling import entropy_of
from crstats._types import Axes, Floats, Label, Seed
from crstats.display._figure import FigureOptions
from crstats.display._references import cite, source
from crstats.display._result import Result
from crstats.display._studies import plot_power
from crstats.display._summary import Summary
from crstats.display._wording import joined, percent
from crstats.studies._model import Model
from crstats.studies._procedures import Test, describe_level, read_procedures
from crstats.studies._study import rejection_table, simulate_pvalues, warn_of_remarks
from crstats.studies._workers import Workers

ASSUMPTIONS = (
    "The study will follow the model, its censoring included. The intervals cover the simulation's error only.",
    "A replicate in which the test is undefined counts as not rejecting.",
)
_CLOPPER_PEARSON = source(
    "Clopper, C. J.; Pearson, E. S.",
    1934,
    "The use of confidence or fiducial limits illustrated in the case of the binomial. Biometrika 26, 404–413.",
)
_KEYS = ("test", "term", "model", "n")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PowerStudy(Result):
    """The result of `power`.

    Attributes
    ----------
    alpha : float
        The level at which the tests were made.
    n_replicates : int
        The number of samples for each model and size.
    confidence_level : float
        Of the Monte Carlo intervals.

    Examples
    --------
    >>> import crstats as cr
    >>> study = cr.power(cr.rank_test, cr.simulate.gumbel(1, 2, 1), 30, options={"causes": (1, 2)}, n_replicates=20)
    >>> study.pvalues.shape
    (20, 5)
    """

    alpha: float
    n_replicates: int
    confidence_level: float
    _level: str  # in words
    _table: pd.DataFrame
    _pvalues: Floats  # rows of the table × replicates
    _tests: tuple[str, ...]  # with their options
    _model_words: tuple[str, ...]

    @property
    def pvalues(self) -> pd.DataFrame:
        """Every replicate's ``p_value``, NaN where the test is undefined, beside its design and ``replicate``."""
        keys = self._table[[name for name in _KEYS if name in self._table]]
        table = keys.take(np.repeat(np.arange(len(keys)), self.n_replicates)).reset_index(drop=True)
        return table.assign(replicate=np.tile(np.arange(self.n_replicates), len(keys)), p_value=self._pvalues.flatten())

    def tidy(self) -> pd.DataFrame:
        """One row per ``test``, ``model`` and ``n``, and per ``term`` if a test gives several p-values.

        ``estimate`` is ``n_rejected / n_replicates``, with its ``std_error`` and the exact binomial interval
        ``conf_low`` to ``conf_high``. ``n_undefined`` counts the replicates that gave no p-value.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the rejection rates with their intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return plot_power(self._table, self.alpha, self.confidence_level, ax, options)

    def _summary(self) -> Summary:
        table = self._table
        keys = [name for name in _KEYS if name in table]
        fixed = [name for name in keys[:-1] if table[name].nunique(dropna=False) == 1]
        facts = [(name.capitalize(), str(table[name].iloc[0])) for name in fixed]
        facts += [
            ("Run as", "; ".join(self._tests)),
            ("Replicates", f"{self.n_replicates:,} for each row"),
            ("Intervals", f"{100 * self.confidence_level:g}%, for the Monte Carlo error"),
        ]
        shown = [*(name for name in keys if name not in fixed), "estimate", "conf_low", "conf_high", "n_undefined"]
        references = (_CLOPPER_PEARSON,)
        reading = self._reading()
        return Summary("Simulated level and power", reading, tuple(facts), table[shown], ASSUMPTIONS, references)

    def _methods(self) -> list[str]:
        sizes = joined(f"{n:,}" for n in self._table["n"].unique())
        undefined = ["Samples in which a test was undefined counted as not significant."]
        return [
            f"The chance of a significant result at {self._level} was estimated for "
            f"{joined(self._tests)}, from {plural(self.n_replicates, 'simulated sample')} of {sizes} subjects"
            f"{' for each design' * (len(self._table.groupby(['model', 'n'], sort=False)) > 1)}.",
            *self._model_words,
            *(undefined if self._table["n_undefined"].any() else []),
            f"The Monte Carlo error was given by exact binomial {100 * self.confidence_level:g}% intervals "
            f"{cite(_CLOPPER_PEARSON)}.",
        ]

    def _reading(self) -> str:
        table = self._table.sort_values("estimate", kind="stable")

        def describe(row: pd.Series) -> str:
            model = f" under {listing([row['model']])}" if table["model"].nunique(dropna=False) > 1 else ""
            return (
                f"{percent(row['estimate'])} ({100 * self.confidence_level:g}% Monte Carlo interval "
                f"{percent(row['conf_low'])} to {percent(row['conf_high'])}) for "
                f"{name_test(row['test'], row.get('term'))} with {plural(row['n'], 'subject')}{model}"
            )

        share = f"the share of {self.n_replicates:,} simulated studies that are significant at {self._level}"
        if len(table) == 1:
            reading = f"Under the model, {share} is {describe(table.iloc[0])}."
        else:
            lowest, highest = describe(table.iloc[0]), describe(table.iloc[-1])
            reading = f"Over the {len(table):,} designs, {share} runs from {lowest} to {highest}."
        if undefined := table["n_undefined"].max():
            most = "up to " if len(table) > 1 else ""
            reading += f" In {most}{undefined:,} of them the test was undefined, which counts as not significant."
        return reading


def name_test(test: str, term: Label | None) -> str:
    return test if term is None else f"{test} (term {listing([term])})"


@watched
def power(
    test: Test | Mapping[Any, Test],
    models: Model | Iterable[Model] | Mapping[Any, Model],
    n: int | Iterable[int],
    *,
    options: Mapping[str, Any] | None = None,
    term: Label | None = None,
    alpha: float = 0.05,
    n_replicates: int = 1000,
    confidence_level: float = 0.95,
    rng: Seed = DEFAULT_SEED,
    n_jobs: int | None = None,
) -> PowerStudy:
    """Simulate how often a test rejects: its level under a null model, and its power under any other.

    Parameters
    ----------
    test : callable, or dict of names and callables
        One of the package's tests, a ``functools.partial`` of one, or your own function of a `Sample`. Yours may
        return a p-value, a result that has one, or a dict of these. If it has an argument ``rng``, each replicate
        passes its own generator. Several tests all see the same samples.
    models : Model, list of models, or dict of names and models
        From ``crstats.simulate``.
    n : int or list of ints
        The sample sizes.
    options : dict, optional
        Keyword arguments for every test, such as ``{"causes": (1, 2), "alternative": "less"}``. For
        `adjusted_test`, a Cox model of all covariates is fitted first; ``formula``, ``ties``, ``strata`` and
        ``shared`` go to that fit. A test that needs ``by`` gets a model's ``group``, and one that takes ``cause``
        gets the first cause of a ``simulate.trial``, unless you name them.
    term : label, optional
        Keep only this one of a test's several p-values, such as a cause for `gray_test`.
    alpha : float
        A test rejects when its p-value is at most this.
    n_replicates : int
        The number of samples for each model and size.
    confidence_level : float
        Of the Monte Carlo intervals.
    rng : int, numpy.random.Generator or None
        A row's result depends on this seed alone: not on the workers, nor on the rest of the grid.
    n_jobs : int, optional
        The number of joblib workers, -1 for all cores. By default a study moves to all cores once it proves long
        enough to gain, and within ``joblib.parallel_config`` it uses that back end.

    Returns
    -------
    PowerStudy

    See Also
    --------
    sample_size : Find the number of subjects that gives a stated power.
    crstats.simulate.trial : A model from the risks in a protocol.

    Notes
    -----
    Of R simulated samples, let x have a p-value of at most `alpha`. The estimate and its Monte Carlo error are::

        power = x/R,    √(power (1 − power)/R)

    A replicate is undefined if the test raises `UndefinedError` or `ConvergenceError`, or returns NaN. It counts
    as not rejecting, and is reported in ``n_undefined`` and by a warning. Any other error stops the study.

    References
    ----------
    Clopper and Pearson (1934), Biometrika 26, for the intervals.

    Examples
    --------
    >>> import crstats as cr
    >>> models = {"equal": cr.simulate.block_basu(0, 1, 1), "doubled": cr.simulate.block_basu(0, 1, 2)}
    >>> study = cr.power(cr.supremum_test, models, n=[50, 100], options={"causes": (1, 2), "alternative": "less"})
    >>> study.tidy()[["model", "n", "estimate"]]
         model    n  estimate
    0    equal   50     0.0...
    1    equal  100     0.0...
    2  doubled   50     0.7...
    3  doubled  100     0.9...
    """
    named = _name_models(models)
    procedures = read_procedures(test, options, term, named.values())
    sizes = [check_count("n", size) for size in as_list(n)]
    if not sizes or len(set(sizes)) < len(sizes):
        raise InputError(f"n={n!r} must be a sample size, or a list of different ones.")
    alpha = check_probability("alpha", alpha, 0.05)
    confidence_level = check_probability("confidence_level", confidence_level)
    n_replicates = check_count("n_replicates", n_replicates)
    designs = [(model, model._check_size(size)) for model in named.values() for size in sizes]
    with Workers(n_jobs) as workers:
        results = simulate_pvalues(procedures, designs, n_replicates, entropy_of(rng), workers, "Simulating")

    rows = [
        (result.procedure.name, key, name, size)
        for result in results
        for key in result.pvalues
        for name in named
        for size in sizes
    ]
    keys = pd.DataFrame(rows, columns=_KEYS)
    keys["term"] = pd.Series([row[1] for row in rows], dtype=object)  # or a cause 1 beside None would become 1.0
    if keys["term"].isna().all():
        del keys["term"]
    pvalues = np.concatenate([values for result in results for values in result.pvalues.values()])
    notes: list[str] = []
    for result in results:
        undefined = np.isnan(list(result.pvalues.values())).any(axis=0)
        notes += warn_of_remarks(result.procedure.name, result.remarks, int(undefined.sum()), undefined.size)
    return PowerStudy(
        alpha=alpha,
        n_replicates=n_replicates,
        confidence_level=confidence_level,
        _level=describe_level(alpha, procedures),
        _table=keys.join(rejection_table(pvalues, alpha, confidence_level)),
        _pvalues=pvalues,
        _tests=tuple(procedure.describe() for procedure in procedures),
        _model_words=_describe_models(named),
        notes=tuple(notes),
    )


def _describe_models(named: Mapping[Label, Model]) -> tuple[str, ...]:
    if len(named) == 1:
        return next(iter(named.values()))._description()
    calls = (model._call + f" for {listing([name])}" * (name != model._call) for name, model in named.items())
    return (f"Samples were drawn from these models of crstats.simulate: {'; '.join(calls)}.",)


def _name_models(models: Model | Iterable[Model] | Mapping[Any, Model]) -> dict[Label, Model]:
    given = list(models.values()) if isinstance(models, Mapping) else as_list(models)
    if not given or not all(isinstance(model, Model) for model in given):
        raise InputError(
            "models must be a model from crstats.simulate, such as simulate.block_basu(0, 1, 2), "
            "or a list or dict of them."
        )
    names = list(models) if isinstance(models, Mapping) else [model._call for model in given]
    if len(set(names)) < len(names):
        raise InputError(f"models holds one model twice: {listing({name for name in names if names.count(name) > 1})}.")
    return dict(zip(names, given, strict=True))
