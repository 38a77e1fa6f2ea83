"""The results of Wald tests across causes, and Lunn and McNeil's test of equal effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing, plural, warn
from crstats._types import Axes, Floats, Label, Mask
from crstats.core._sandwich import WaldLaw
from crstats.display._figure import FigureOptions
from crstats.display._references import HOLT, LUNN_MCNEIL, MCKEAGUE, cite
from crstats.display._regression_plots import draw_forest
from crstats.display._result import HypothesisTest, Result
from crstats.display._summary import Summary, format_pvalue, with_shown_pvalues
from crstats.display._wording import cause_name, describe_cause, joined
from crstats.formula._design import coefficients_of, select_terms
from crstats.r.objects._values import r_named
from crstats.regression._coefficients import describe_law, describe_ratio, hazard_ratio_table
from crstats.regression._effects import Effects
from crstats.regression._term_tests import Coefficients, mark_facts, with_marks
from crstats.regression.cox._model import CoxModel, fit_model, joint_estimates
from crstats.regression.cox._named import NamedCox


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _WaldTest(HypothesisTest):
    df: int
    _estimates: pd.DataFrame
    _assumptions: tuple[str, ...]
    _effects: Effects
    _size: str  # the sentence that follows the verdict
    _model_methods: tuple[str, ...]
    _law: WaldLaw
    _confidence_level: float

    def tidy(self) -> pd.DataFrame:
        """One row with the statistic, its degrees of freedom and the p-value."""
        table = super().tidy()
        table.insert(1, "df", self.df)
        return table

    @property
    def _marked_ratios(self) -> pd.DataFrame:
        return with_marks(hazard_ratio_table(self._estimates), self._effects.tangled)

    def _draw(self, ax: "Axes | None", table: pd.DataFrame, options: FigureOptions, xlabel: str) -> "Axes":
        heading, overall = f"Ratio ({100 * self._confidence_level:g}% CI)", format_pvalue(self.pvalue)
        sided = "" if self.alternative == "two-sided" else ", one-sided"
        caption = f"The test as a whole{sided}: {overall}. Each row's p-value is two-sided and not adjusted."
        return draw_forest(ax, table, options, xlabel=xlabel, heading=heading, captions=[caption])

    def _r_extras(self) -> dict[str, Any]:
        if math.isinf(self._law.clusters):
            return {"parameter": r_named(df=self.df)}
        return {"parameter": r_named(df=self.df, denominator=max(self._law.clusters, 2) - self.df)}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EffectComparison(_WaldTest):
    """The test that terms have the same effect on several causes, from `CoxFit.compare_effects`.

    Attributes
    ----------
    statistic : float
        Wald's χ² for all the terms together.
    df : int

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cause_specific_cox(sample, "age + sex").compare_effects().by_term.round(3)
      term  statistic  df  p_value
    0  age     32.980   1    0.000
    1  sex      4.335   1    0.037
    """

    _by_term: pd.DataFrame

    @property
    def by_term(self) -> pd.DataFrame:
        """The test of each term alone, not adjusted for their number."""
        return self._by_term.copy()

    @property
    def differences(self) -> pd.DataFrame:
        """Each later cause's log hazard ratios less those of the first cause, with Wald tests and limits."""
        return self._estimates.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the ratios of the hazard ratios between causes, and return the axes. See `FigureOptions`."""
        table = self._marked_ratios
        table["cause"] = [
            " / ".join(map(cause_name, pair)) for pair in zip(table["cause"], self._estimates["reference"], strict=True)
        ]
        return self._draw(ax, table, options, "Ratio of hazard ratios")

    def _methods(self) -> Sequence[str]:
        causes = dict.fromkeys([*self._estimates["reference"], *self._estimates["cause"]])
        return (
            *self._model_methods,
            f"The effects of {joined(self._by_term['term'])} were compared between "
            f"{joined(map(describe_cause, causes))} by Wald's test {cite(LUNN_MCNEIL)}.",
        )

    def _summary(self) -> Summary:
        leaning = self._effects.leaning.intersection(self._by_term["term"])
        return self._test_summary(
            "Test of equal effects on the causes",
            facts=(
                ("Degrees of freedom", str(self.df)),
                ("Law", describe_law(self._law, self.df)),
                *mark_facts(leaning),
            ),
            table=with_shown_pvalues(with_marks(self._by_term, leaning)),
            assumptions=self._assumptions,
            references=(LUNN_MCNEIL,),
            size=self._size,
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HoltTest(_WaldTest):
    """The test of equal hazards under proportional baseline hazards, from `CoxFit.holt_test`.

    Attributes
    ----------
    statistic : float
        With one degree of freedom, the z value of the log of the first cause's hazard over the second's.
        With more, Wald's χ².
    df : int
    causes : pair of labels

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> test = fit.holt_test(("progression", "death"), at={"age": 60, "sex": "F"}, alternative="less")
    >>> test.pvalue < 0.001
    True
    """

    causes: tuple[Label, Label]
    _where: str

    @property
    def estimates(self) -> pd.DataFrame:
        """The log of the first cause's hazard over the second's at each level, with Wald tests and limits.

        Without ``at``: that log ratio at the mean of the terms, and its change per unit of each term not shared.
        """
        return self._estimates.copy()

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the ratios of the two causes' hazards, and return the axes. See `FigureOptions`."""
        first, second = map(cause_name, self.causes)
        return self._draw(ax, self._marked_ratios, options, f"Ratio of hazards: {first} / {second}")

    def _methods(self) -> Sequence[str]:
        first, second = map(describe_cause, self.causes)
        side = "" if self.df > 1 else "two-sided " if self.alternative == "two-sided" else "one-sided "
        against = f", against the alternative that {self.alternative_hypothesis}" * (side == "one-sided ")
        return (
            *self._model_methods,
            f"The hazards of {first} and {second} were compared{self._where} by a {side}Wald test, with their "
            f"baseline hazards taken to be proportional {cite(HOLT)}{against}.",
        )

    def _summary(self) -> Summary:
        law = describe_law(self._law, self.df, signed=self.df == 1)
        return self._test_summary(
            "Holt's test of equal cause-specific hazards",
            facts=(("Law", law), *mark_facts(self._effects.tangled.intersection(self._estimates["term"]))),
            table=with_shown_pvalues(self._marked_ratios),
            assumptions=self._assumptions,
            references=(HOLT, MCKEAGUE),
            size=self._size,
        )


def estimates_by_cause(model: CoxModel, labels: Sequence[Label]) -> dict[Label, Coefficients]:
    if len(labels) == 1:
        return {labels[0]: joint_estimates(model)}
    joint, picks = joint_estimates(model), np.eye(len(model.parameters))
    return {
        label: replace(joint.through(picks[own]), infinite=model.infinite[own])
        for label, own in zip(labels, model.layout, strict=True)
    }


def compare_effects(
    cox: NamedCox, effects: Effects, terms: Any, causes: Any, confidence_level: float, fit: Result
) -> EffectComparison:
    design, model, notes = cox.design, cox.model, fit.notes
    chosen = list(design.terms) if terms is None else select_terms(design, terms, "terms")
    compared = list(range(len(cox.causes))) if causes is None else cox.positions(causes)
    if not chosen or len(compared) < 2:
        raise UndefinedError("Comparing effects needs at least one term and two fitted causes.")
    tested = coefficients_of(design, chosen)
    if (model.shared & tested).any():
        model = fit_model(model.data, design, model.causes, cox.causes, model.shared & ~tested)
        notes = tuple(dict.fromkeys(notes + model.notes))
    infinite = tested & model.infinite[model.layout[compared]].any(axis=0)
    if infinite.any():
        raise UndefinedError(
            f"The effect of {listing(np.array(design.names)[infinite].tolist())} is infinite for a cause, so Wald's "
            "test does not apply. Merge levels, or name other terms."
        )

    picks = np.eye(len(model.parameters))[model.layout[compared]]
    contrasts = picks[1:] - picks[0]  # later causes × coefficients × parameters

    joint = joint_estimates(model)

    def wald(coefficients: Any) -> tuple[float, int, float]:
        return wald_test(joint, contrasts[:, coefficients].reshape(-1, len(model.parameters)))

    labels = [cox.causes[cause] for cause in compared]
    names = np.array(design.names)[tested].tolist()
    raw = (contrasts / design.scale[:, None])[:, tested].reshape(-1, len(model.parameters))
    differences = joint.through(raw).table(names * len(labels[1:]), confidence_level)
    differences.insert(0, "cause", [label for label in labels[1:] for _ in names])
    differences.insert(1, "reference", [labels[0]] * len(differences))
    statistic, df, pvalue = wald(tested)
    require_enough_clusters(pvalue, df, "Name fewer terms or causes")
    # A covariate goes by its own name only if all its terms are tested.
    whole = [effect for effect in effects.all if tested[effect.positions].all()]
    covered = {term.name for effect in whole for term in effect.terms}
    parts = [term for term in effects.terms if term.name in chosen and term.name not in covered]
    subjects = [*(effect.name for effect in whole), *(f"the term {term.name}" for term in parts)]
    subject = subjects[0] if len(subjects) == 1 else f"each of {joined(subjects)}"
    between = joined(map(describe_cause, labels))
    size = _read_difference(effects, tested, model, dict(zip(labels, compared, strict=True)), confidence_level)
    left_out = [term for term in effects.terms if term.name not in chosen]
    if missing := [other.name for other in left_out if any(term.leans_on(other) for term in parts)]:
        size = (
            f"This test leaves out {joined(missing)}, so it depends on the covariates' zeros and reference levels and "
            "does not compare a covariate's whole effect: name all its terms for that."
        )
        notes = (*notes, warn(size))
    return EffectComparison(
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        method="asymptotic",
        alternative="two-sided",
        null_hypothesis=f"{subject} has the same effect on {between}",
        alternative_hypothesis=f"the effect of {' or '.join(subjects)} differs between {between}",
        _by_term=pd.DataFrame(
            [(term, *wald(design.terms[term])) for term in chosen], columns=["term", "statistic", "df", "p_value"]
        ),
        _estimates=differences,
        _effects=effects,
        _size=size,
        _assumptions=cox.assumptions,
        _model_methods=cox.methods(freed=chosen),
        _confidence_level=confidence_level,
        _law=joint.law(contrasts[:, tested].reshape(-1, len(model.parameters))),
        n_dropped=fit.n_dropped,
        _sampling=fit._sampling,
        notes=notes,
    )


def _read_difference(
    effects: Effects, tested: Mask, model: CoxModel, causes: Mapping[Label, int], confidence_level: float
) -> str:
    """The hazard ratio that differs most clearly between two causes, with limits that allow for that choice."""
    joint = joint_estimates(model)
    picks = {label: np.eye(len(model.parameters))[model.layout[at]] for label, at in causes.items()}
    candidates = [
        (contrast.weights @ (picks[later] - picks[first]), contrast, later, first)
        for effect in effects.all
        if tested[effect.positions].all()
        for contrast in effect.contrasts
        for first, later in combinations(causes, 2)
    ]
    if not candidates:
        return ""
    weights, contrast, *pair = max(candidates, key=lambda each: abs(np.divide(*joint.combine(each[0]))))
    (difference, error), law = joint.combine(weights), joint.law(weights)
    widening = law.critical(1 - (1 - confidence_level) / len(candidates)) / law.critical(confidence_level)  # Bonferroni
    ratio, limits = describe_ratio(difference, error * widening, confidence_level, law)
    limits = "simultaneous " * (len(candidates) > 1) + limits
    each = joined(
        f"{joint.describe(contrast.weights @ picks[label], confidence_level)[0]} for {describe_cause(label)}"
        for label in pair
    )
    opening = "The" if len(candidates) == 1 else f"In the clearest of {len(candidates)} comparisons, the"
    return f"{opening} hazard ratio {contrast.label} is {each}: the first is {ratio} times the second ({limits})."


def wald_test(joint: Coefficients, contrasts: Floats) -> tuple[float, int, float]:
    return joint.through(contrasts).test(np.arange(len(contrasts)))


def require_enough_clusters(pvalue: float, df: int, remedy: str) -> None:
    if np.isnan(pvalue):
        raise UndefinedError(
            f"There are too few independent clusters or subjects for a robust test of {plural(df, 'contrast')}. "
            f"{remedy}."
        )
