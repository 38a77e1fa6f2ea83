"""Likelihood ratio tests for and against an order of causes or mark levels."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from crstats._arguments import DEFAULT_SEED, METHODS, as_generator, check_choice, check_count
from crstats._errors import InputError, plural, warn
from crstats._progress import watched
from crstats._types import Label, Method, Seed
from crstats.data._count_table import CountTable, count_causes, count_marks, read_count_table
from crstats.data._sample import Sample, cohort_of
from crstats.display._wording import joined
from crstats.inference.order._fit import ORDERINGS, fit_order
from crstats.inference.order._null_law import choose_method, exact_pvalues, is_sparse, limit_laws, resampled_pvalues
from crstats.inference.order._result import QUANTITIES, ChiBarSquareTest, OrderedLRTest, bin_unit

_LARGEST_RELATIVE_ERROR = 0.2
_SOLVER_RESIDUE = 1e-10  # of an empty cell's probability: the tolerance to which the maximum is verified


@watched
def ordered_lr_test(
    sample: Sample | ArrayLike,
    order: Any = None,
    *,
    breaks: ArrayLike | None = None,
    bins: int | None = None,
    ordering: Literal["incidence", "subsurvival", "hazard"] = "incidence",
    mark: Label | None = None,
    mark_breaks: ArrayLike | None = None,
    mark_bins: int | None = None,
    method: Method = "auto",
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> OrderedLRTest:
    """Test equality against an order, and that order against anything else, on failures grouped by time.

    Parameters
    ----------
    sample : Sample, pandas.DataFrame or array
        A sample, of which only the failures are used, or a table of counts with one row per level and one
        column per time bin, earliest first. Weights and clusters are refused.
    order : list of labels, or {"increasing", "decreasing"}
        Two or more causes, smallest risk first. For a table, its row labels (1, 2, … for an array); left out,
        the rows stand in order already. With `mark`, whether the risk rises (the default) or falls with the mark.
    breaks : list of numbers, optional
        The inner cut points of the time bins [a, b). Bins without failures are dropped.
    bins : int, optional
        Instead of `breaks`, the number of bins, with about equal numbers of failures. The default is as many as
        leave five failures per cell, from 1 to 5.
    ordering : {"incidence", "subsurvival", "hazard"}
        What rises along the order: the probability of failing up to each bin, from each bin on, or in each bin.
    mark : column name, optional
        A number seen only at failure. Its levels then take the place of the causes.
    mark_breaks : list of numbers, optional
        The inner cut points of the mark's levels [a, b).
    mark_bins : int, optional
        Instead of `mark_breaks`, a number of levels of equal width between the smallest and the largest mark.
    method : {"auto", "exact", "resample", "asymptotic"}
        "asymptotic" is the chi-bar-square law. "exact" lists all tables with the same bin totals, and "resample"
        draws from them. "auto" is exact up to 2,000 tables, else resamples if the table is sparse.
    n_resamples : int
        The number of resampled tables, and of simulated projections for the weights beyond 12 constraints.
    rng : int, numpy.random.Generator or None
        The seed of both.

    Returns
    -------
    OrderedLRTest
        The tests ``for_order`` and ``against_order``, with the estimates and the weights.

    Raises
    ------
    InputError
        If there are more than 200 constraints, which number (levels − 1) × bins.
    ConvergenceError
        If the optimality conditions of the maximum under the order cannot be verified.

    See Also
    --------
    ordered_incidence : Estimates that obey the order.
    supremum_test : Two causes, without bins.

    Notes
    -----
    With nᵢⱼ failures at level i in time bin j, the log-likelihood of the cell probabilities p is Σ nᵢⱼ log pᵢⱼ. Let ℓ₀
    be its maximum when all levels are equal, ℓ₁ that under the order, and ℓ₂ that with no restriction. The statistics
    are::

        for the order        T₀₁ = 2 (ℓ₁ − ℓ₀)
        against the order    T₁₂ = 2 (ℓ₂ − ℓ₁)

    In large samples with equal levels, each follows a mixture of χ² laws, which is called chi-bar-square.

    References
    ----------
    El Barmi, H., Kochar, S. and Tsimikas, J. (2006). Likelihood ratio tests for and against ordering of the cumulative
    incidence functions in multiple competing risks and discrete mark variable models. Journal of Statistical Planning
    and Inference 136, 1588–1607.

    Examples
    --------
    >>> import crstats as cr
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> sample = cr.Sample(mice, time="days", cause="cause", censored=None)
    >>> sample = sample.merge_causes({"cancer": ["lymphoma", "sarcoma"]})
    >>> test = cr.ordered_lr_test(sample, ["other", "cancer"], breaks=[350, 450, 550, 650, 750])
    >>> round(test.for_order.pvalue, 4), test.against_order.pvalue
    (0.0256, 1.0)
    >>> round(cr.ordered_lr_test(cr.datasets.aids_trial()).for_order.statistic, 4)
    0.8959
    """
    check_choice("ordering", ordering, ORDERINGS)
    check_choice("method", method, METHODS)
    n_resamples = check_count("n_resamples", n_resamples)
    generator = as_generator(rng)
    table = _tabulate(sample, order, breaks, bins, {"mark": mark, "mark_breaks": mark_breaks, "mark_bins": mark_bins})
    provenance = {}
    if isinstance(sample, Sample):
        provenance = cohort_of(sample).provenance()
        table = replace(table, time_name=cohort_of(sample).time_name) if sample.unit else table
    provenance["n_dropped"] = table.n_dropped
    counts, used = table.counts, choose_method(table.counts, method)

    fit = fit_order(counts[None], ordering)
    statistics = {"for_order": float(fit.for_order[0]), "against_order": float(fit.against_order[0])}
    laws = limit_laws(counts, ordering, n_projections=n_resamples, rng=generator)
    pvalues: list[tuple[float, float | None]]
    if used == "exact":
        pvalues = [(pvalue, None) for pvalue in exact_pvalues(counts, fit, ordering)]
    elif used == "resample":
        pvalues = [*resampled_pvalues(counts, fit, ordering, n_resamples=n_resamples, rng=generator)]
    else:
        pvalues = [
            (laws.estimated.tail(**{term: value}), laws.estimated.tail_error(**{term: value}))
            for term, value in statistics.items()
        ]
    notes = (*table.notes, *_caveats(table, ordering, used))
    if used == "asymptotic" and any(error and error > _LARGEST_RELATIVE_ERROR * pvalue for pvalue, error in pvalues):
        notes += (
            "A p-value rests on a few simulated projections, so even its size is rough. Raise n_resamples, or quote "
            "the least favourable p-value, which is an upper bound.",
        )

    least_favourable = laws.least_favourable_for, laws.least_favourable_against
    hypotheses = _hypotheses(table, ordering)
    tests = {
        term: ChiBarSquareTest(
            statistic=statistic,
            pvalue=pvalue,
            method=used,
            n_resamples=None if error is None else n_resamples,
            monte_carlo_error=error,
            **provenance,
            _setting=_setting(table, ordering),
            notes=notes,
            _term=term,
            _law=laws.estimated,
            _least_favourable_law=bound,
            **hypotheses[term],
        )
        for (term, statistic), (pvalue, error), bound in zip(statistics.items(), pvalues, least_favourable, strict=True)
    }
    restricted = fit.expected[0] / np.sum(fit.expected)
    restricted[(counts == 0) & (restricted < _SOLVER_RESIDUE)] = 0.0
    return OrderedLRTest(
        for_order=tests["for_order"],
        against_order=tests["against_order"],
        ordering=ordering,
        **provenance,
        notes=notes,
        _table=table,
        _restricted=restricted,
        _all_causes=sample.causes if isinstance(sample, Sample) and mark is None else None,
    )


def _tabulate(sample: Any, order: Any, breaks: Any, bins: int | None, marks: dict[str, Any]) -> CountTable:
    given = [name for name, value in {"breaks": breaks, "bins": bins, **marks}.items() if value is not None]
    if not isinstance(sample, Sample):
        if given:
            raise InputError(
                f"{given[0]}= applies to a Sample, and a table of counts is binned already. "
                "For one row per subject, pass Sample(data, time=..., cause=...)."
            )
        return read_count_table(sample, order)
    cohort_of(sample).refuse_sampling(
        "ordered_lr_test",
        'Use supremum_test with alternative="less" for two causes, compare_causes for several, or ordered_incidence '
        "for estimates under the order. They allow for weights and clusters; a mark must first be cut into causes.",
    )
    if "mark" in given:
        return count_marks(cohort_of(sample), order, breaks, bins, **marks)
    if "mark_breaks" in given or "mark_bins" in given:
        raise InputError(f"{given[-1]}= needs mark=, the name of the column to bin.")
    return count_causes(cohort_of(sample), order, breaks, bins)


def _setting(table: CountTable, ordering: str) -> str:
    """What the Methods say of the table."""
    cuts = ""
    if table.breaks:
        cuts = f", cut at {joined(f'{cut:.10g}' for cut in table.breaks)}{bin_unit(table)}"
    return (
        f"The {plural(table.counts.sum(), 'failure')} were counted in {plural(len(table.bins), 'time bin')}{cuts}"
        f"{', and censored subjects were left out' * bool(table.censored)}. The order was that "
        f"{_hypotheses(table, ordering)['against_order']['null_hypothesis']}."
    )


def _is_distorted(table: CountTable, ordering: str) -> bool:
    # Weighting by a falling curve keeps the order of sums up to each bin, and by a rising one that of sums from it on.
    return (table.censored and ordering == "subsurvival") or (table.delayed_entry and ordering != "hazard")


def _caveats(table: CountTable, ordering: str, method: str) -> list[str]:
    notes = ["The result depends on the bins. Choose them before looking at how the levels differ."]
    if _is_distorted(table, ordering):
        notes.append(
            warn(
                f"{'Delayed entry' if table.delayed_entry else 'Censoring'} can break a true order of the "
                f"{QUANTITIES[ordering]} among the observed failures, so the tests speak of those "
                "alone. ordering='hazard' is not affected."
            )
        )
    if method == "asymptotic" and is_sparse(table.counts):
        notes.append(
            warn("The table is sparse, so asymptotic p-values may be too small. Use method='resample' or fewer bins.")
        )
    return notes


def _hypotheses(table: CountTable, ordering: str) -> dict[str, dict[str, Any]]:
    quantity, names = QUANTITIES[ordering], [str(level) for level in table.levels]
    if _is_distorted(table, ordering):
        quantity = f"{'cumulative' if ordering == 'incidence' else 'remaining'} share of the observed failures"
    if len(names) > 8:
        names = [*names[:3], "…", *names[-3:]]
    if not all(isinstance(level, str) and level[:1].isalpha() for level in table.levels):
        quantity += f" by {table.level_name}"
    chain = " ≤ ".join(names)
    return {
        "for_order": {
            "alternative": "less",
            "null_hypothesis": f"the {quantity} is {' = '.join(names)} in every bin",
            # A large statistic does not show the order: curves that cross, or meet from the wrong side, give one too.
            "alternative_hypothesis": f"the {quantity} departs from equality, assuming the order {chain}",
        },
        "against_order": {
            "alternative": "greater",
            "null_hypothesis": f"the {quantity} is {chain} in every bin",
            "alternative_hypothesis": f"the {quantity} breaks the order {chain} in some bin",
        },
    }
