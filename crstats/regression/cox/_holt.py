"""Holt's test that two causes have equal hazards, in a model of proportional baselines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crstats._arguments import ALTERNATIVES, check_choice
from crstats._errors import InputError, UndefinedError, listing
from crstats._types import Floats, Integers
from crstats.core._likelihood import PartialLikelihood
from crstats.core._maximum import Maximum, maximise
from crstats.core._risk_sets import RiskSets
from crstats.display._result import Result
from crstats.display._wording import describe_cause, joined
from crstats.inference._pairs import UPWARD
from crstats.regression._effects import Effects
from crstats.regression._term_tests import MOST_READ, Coefficients
from crstats.regression.cox._across_causes import HoltTest, require_enough_clusters, wald_test
from crstats.regression.cox._model import lay_out, parameter_names, sandwich_of
from crstats.regression.cox._named import NamedCox, describe_at


def holt_test(
    cox: NamedCox, effects: Effects, causes: Any, at: Any, alternative: str, confidence_level: float, fit: Result
) -> HoltTest:
    check_choice("alternative", alternative, ALTERNATIVES)
    pair = cox.pair(causes)
    first, second = labels = cox.causes[pair[0]], cox.causes[pair[1]]
    design, own = cox.design, ~cox.model.shared
    if cox.failures[list(pair)].min() == 0:
        raise UndefinedError(f"Holt's test needs failures from both {listing([first])} and {listing([second])}.")
    coded, levels = (
        (np.empty(0), None)
        if at is None
        else design.encode(at, ignore=[column.name for column in cox.strata.covariates])
    )
    layout = lay_out(2, cox.model.shared)
    best, joint = _fit_holt(cox, pair, layout)

    picks = np.eye(len(best.coefficients))
    slopes = picks[layout[0]] - picks[layout[1]]
    if levels is None:
        names = ["at the mean" if own.any() else "all", *np.array(design.names)[own].tolist()]
        tested = np.vstack([picks[-1], slopes[own]])
        shown = tested / np.append(1, design.scale[own])[:, None]
        where = " at all values of the covariates" if design.names else ""
    else:
        names, where = list(levels.labels), describe_at(levels.labels, "each")
        shown = picks[-1] + coded.T @ slopes
        _, singular, axes = np.linalg.svd(shown, full_matrices=False)
        tested = axes[singular > 1e-9 * singular[0]]
    if best.infinite.any() and np.diag(tested @ best.covariance @ tested.T).max() > 1e4:
        raise UndefinedError("Holt's test rests on an infinite estimate here. Merge levels or leave the term out.")
    estimates, law = joint.through(shown).table(names, confidence_level), joint.law(tested)
    statistic, df, pvalue = wald_test(joint, tested)
    require_enough_clusters(pvalue, df, "Ask for a single level in at=, or use fewer terms")
    if df == 1:
        statistic = float(estimates["statistic"].iloc[0])
        upward = UPWARD[alternative]
        pvalue = float(law.upper_tail(-upward * statistic) if upward else law.pvalue(statistic))
    elif alternative != "two-sided":
        raise InputError(f"alternative={alternative!r} needs a single covariate level in at=.")
    one, other = map(describe_cause, labels)
    relation = {"less": "is lower than", "greater": "is higher than", "two-sided": "differs from"}[alternative]
    somewhere = where.replace(" at all values", " at some values").replace(" at each of", " at one or more of")
    places = (
        [" at the mean of the terms" * bool(own.any())]
        if levels is None
        else [describe_at((name,), "") for name in names]
    )
    sizes = _read_levels(joint, shown, places, other, confidence_level)
    return HoltTest(
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        method="asymptotic",
        alternative=alternative,
        null_hypothesis=f"{one} and {other} have the same hazard{where}",
        alternative_hypothesis=f"the hazard of {one} {relation} that of {other}{somewhere}",
        causes=labels,
        _estimates=estimates,
        _effects=effects,
        _size=f"If their baseline hazards are proportional, as the test assumes, the hazard of {one} is {sizes}.",
        _assumptions=(*cox.assumptions, "The two baseline hazards are proportional, in every stratum alike."),
        _model_methods=cox.methods(),
        _law=law,
        _where=where,
        _confidence_level=confidence_level,
        n_dropped=fit.n_dropped,
        _sampling=fit._sampling,
        notes=tuple(dict.fromkeys(fit.notes + (levels.notes if levels else ()) + best.notes)),
    )


def _read_levels(
    joint: Coefficients, contrasts: Floats, places: Sequence[str], other: str, confidence_level: float
) -> str:
    """The ratio of the hazards at each place, or at the two extremes of many."""
    values = contrasts[: len(places)] @ joint.values
    many = len(places) > MOST_READ
    phrases: list[str] = []
    for at in (int(values.argmin()), int(values.argmax())) if many else range(len(places)):
        ratio, limits = joint.describe(contrasts[at], confidence_level)
        phrases.append(f"{ratio} times{f' that of {other}' * (not phrases)}{places[at]} ({limits})")
    return joined(phrases) + f", the extremes of the {len(places)} levels" * many


def _fit_holt(cox: NamedCox, pair: tuple[int, int], layout: Integers) -> tuple[Maximum, Coefficients]:
    """One baseline for both causes: each row enters twice, and the last parameter is the log of their ratio."""
    data, labels = cox.model.data, [cox.causes[cause] for cause in pair]
    design_matrix = data.design_matrix()
    matrix = np.zeros((layout.max(initial=-1) + 2, 2 * len(data.rows)))
    failed = np.empty(matrix.shape[1], dtype=bool)
    for copy, cause in enumerate(pair):
        matrix[layout[copy], copy::2] = design_matrix
        matrix[-1, copy::2] = 0.5 - copy
        failed[copy::2] = data.rows.status == cox.model.causes[cause] + 1
    strata = 2 * data.strata
    matrix -= np.repeat(np.add.reduceat(matrix, strata[:-1], axis=1) / np.diff(strata), np.diff(strata), axis=1)
    twice = np.arange(matrix.shape[1]) // 2
    rows = replace(data.rows, subject=None).take(twice)
    names = [*parameter_names(cox.design.names, labels, cox.model.shared), "the ratio of the baselines"]
    likelihood = PartialLikelihood(RiskSets(rows, failed, strata), matrix, efron=data.efron)
    best = maximise([likelihood], names, f"Holt's model of {listing(labels)}")
    if not data.robust:
        return best, Coefficients(best.coefficients, best.covariance, np.zeros(len(names), int))
    units = data.units.take(twice)
    _, totals, laws = sandwich_of(best.evaluations(), np.arange(len(names))[None], units)
    return best, Coefficients(best.coefficients, totals @ totals.T, np.zeros(len(names), int), laws)
