"""The result of fitting cause-specific Cox models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing
from crstats._types import Alternative, Label
from crstats.core._likelihood import Evaluation
from crstats.display._regression_plots import draw_forest
from crstats.display._result import Result
from crstats.display._summary import Summary
from crstats.display._wording import cause_name
from crstats.formula._covariates import Covariate
from crstats.formula._time_varying import TimeFunction
from crstats.regression._coefficients import coefficient_table, hazard_ratio_table, with_shown_pvalues
from crstats.regression._effects import Effects
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import TermTests, mark_facts, with_marks
from crstats.regression.cox._across_causes import (
    EffectComparison,
    HoltTest,
    compare_effects,
    estimates_by_cause,
    holt_test,
)
from crstats.regression.cox._model import parameter_names
from crstats.regression.cox._prediction import CoxPrediction, predict
from crstats.regression.cox._proportionality import check_proportionality
from crstats.regression.cox._setting import LUNN_MCNEIL, MCKEAGUE, Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CoxFit"]

_NO_COVARIATES = "The model has no covariates, so it holds only the baseline hazards."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxFit(Result):
    """Cox models of the cause-specific hazards, from `cause_specific_cox`.

    The fit keeps the index, times, causes and model terms of its rows, so a pickled fit holds that data.

    Attributes
    ----------
    ties : {"efron", "breslow"}
    confidence_level : float

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.cause_specific_cox(sample, "age + sex")
    >>> fit.causes, fit.terms
    (('progression', 'death'), ('age', 'sex'))
    >>> print(round(fit.coefficients["death", "age"], 4))
    0.0648
    """

    ties: str
    confidence_level: float
    _setting: Setting
    _effects: Effects
    _index: pd.Index

    @property
    def causes(self) -> tuple[Label, ...]:
        """The causes that were fitted."""
        return self._setting.causes

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the formula. A category or a spline is one term with several coefficients."""
        return tuple(self._setting.design.terms)

    @property
    def shared(self) -> tuple[str, ...]:
        """The terms with one coefficient for all causes."""
        is_shared = self._setting.model.shared
        return tuple(term for term, part in self._setting.design.terms.items() if is_shared[part].any())

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The columns that ``at`` needs, strata included, each with its levels or range and a typical value."""
        columns = (*self._setting.strata.covariates, *self._setting.design.covariates)
        # A column that is both a stratum and in the formula can take only the strata's levels.
        described = {column.name: column for column in columns[::-1]}
        names = (column.name for column in (*self._setting.design.covariates, *self._setting.strata.covariates))
        return tuple(described[name] for name in dict.fromkeys(names))

    @property
    def n(self) -> int:
        """The number of subjects."""
        return self._setting.n

    @property
    def n_event(self) -> dict[Label, int]:
        """The number of failures from each fitted cause."""
        return dict(zip(self.causes, map(int, self._setting.failures), strict=True))

    @property
    def coefficients(self) -> pd.Series:
        """The log hazard ratios, indexed by cause and term."""
        return self.tidy().set_index(["cause", "term"])["estimate"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `coefficients`: the inverse of the information."""
        model, index = self._setting.model, self.coefficients.index
        own = model.layout.ravel()
        scale = np.where(model.infinite[own] == 0, np.tile(self._setting.design.scale, len(self.causes)), np.nan)
        return pd.DataFrame(model.covariance[np.ix_(own, own)] / np.outer(scale, scale), index, index)

    @property
    def log_likelihood(self) -> float:
        """The maximised log partial likelihood, summed over the fitted causes."""
        model = self._setting.model
        if model.logliks:
            return sum(model.logliks)
        causes = [cause for cause in model.causes if self._setting.all_failures[cause]]
        return sum(model.data.likelihood(cause).at(model.parameters).loglik for cause in causes)

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """``cause``, ``term``, ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.

        A row that is part of an interaction or a curve means nothing alone: see `test_terms` and the printed fit.
        """
        return hazard_ratio_table(self.tidy())

    @property
    def statsmodels_results(self) -> Any:
        """The fit of all causes as statsmodels' results: ``summary``, ``summary2``, ``wald_test_terms`` and so on.

        Parameters and terms are named like ``age (death)``. Under separation, whatever involves an infinite
        estimate has no error or p-value. A fit without covariates has no parameters, and gives None.
        """
        from crstats.core._statsmodels import PartialLikelihoodModel, PartialLikelihoodResults

        model, design = self._setting.model, self._setting.design
        if not design.names:
            return None
        scale = np.empty(len(model.parameters))
        scale[model.layout] = design.scale
        data = replace(model.data, matrix=model.data.matrix * design.scale[:, None])
        names = parameter_names(design.names, self.causes, model.shared)
        # The safeguards have found the maximum, so one step confirms it. Under separation there is none to confirm.
        fitted = PartialLikelihoodModel(list(map(data.likelihood, model.causes)), model.layout, names).fit(
            model.parameters / scale,
            maxiter=0 if model.infinite.any() else 2,
            tol=1e-6 / scale,
            ridge_factor=0,
            disp=False,
            warn_convergence=False,
        )
        terms = {
            f"{term} ({'shared' if term in self.shared else cause})": own[part]
            for cause, own in zip(self.causes, model.layout, strict=True)
            for term, part in design.terms.items()
        }
        return PartialLikelihoodResults(fitted, terms, model.infinite)

    def tidy(self) -> pd.DataFrame:
        """One row per cause and coefficient: the log hazard ratio, its Wald test and limits, and if it is shared."""
        model, design = self._setting.model, self._setting.design
        table = coefficient_table(
            design.names * len(self.causes),
            (model.coefficients / design.scale).ravel(),
            (np.sqrt(np.diag(model.covariance))[model.layout] / design.scale).ravel(),
            self.confidence_level,
            model.infinite[model.layout].ravel(),
        )
        table.insert(0, "cause", [cause for cause in self.causes for _ in design.names])
        return table.assign(shared=np.tile(model.shared, len(self.causes)))

    def test_terms(self) -> pd.DataFrame:
        """Test each term of the formula by Wald's χ² for all its coefficients together.

        The test of a term that is also part of an interaction holds only where the other part is 0.
        The printed fit adds the test of all terms that involve such a covariate.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``term``, ``statistic``, ``df`` and ``p_value``. A term with an infinite estimate has NaN.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> cr.cause_specific_cox(sample, "ns(age, df=3) + sex", causes="death").test_terms()[["term", "df"]]
                    term  df
        0  ns(age, df=3)   3
        1            sex   1
        """
        return self._term_tests.table()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the forest plot of the hazard ratios, and return the axes."""
        label = f"Cause-specific hazard ratio, {100 * self.confidence_level:g}% limits"
        return draw_forest(ax, with_marks(self.hazard_ratios, self._effects.tangled), xlabel=label)

    def baseline_hazard(self, at: Any = None) -> pd.DataFrame:
        """Each cause's cumulative hazard at its failure times, in every stratum, as R's ``basehaz`` gives it.

        Parameters
        ----------
        at : dict, optional
            One value for each covariate in the formula. Left out, all terms are 0: numbers are 0 and categories are
            at their reference level.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``stratum``, ``time`` and ``estimate``.
        """
        return self._setting.baseline_hazard(at)

    def predict(self, at: Any = None) -> CoxPrediction:
        """The cumulative incidence of each cause at given covariates, held constant over time.

        Parameters
        ----------
        at : dict, list of dicts or DataFrame
            A value for each of `covariates`. Lists of values, or several rows, give several levels.

        Returns
        -------
        CoxPrediction
        """
        return predict(self._setting, at, self.confidence_level, self)

    def check_proportionality(self, *, transform: TimeFunction = "km") -> ProportionalityCheck:
        """Test whether each effect is constant over time (Grambsch and Therneau, 1994), as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log", "sqrt"} or callable
            The scale of time along which an effect would drift. "km" is one minus the Kaplan–Meier curve.

        Returns
        -------
        ProportionalityCheck
        """
        return check_proportionality(self._setting, self._effects, transform, self.confidence_level, self)

    def compare_effects(
        self, terms: str | Sequence[str] | None = None, *, causes: Sequence[Label] | None = None
    ) -> EffectComparison:
        """Test whether terms have the same effect on all causes (Lunn and McNeil, 1995), by Wald's test.

        Parameters
        ----------
        terms : term or list of terms, optional
            All by default. Those that this fit shares are freed for the test.
        causes : list of labels, optional
            Two or more. All fitted causes by default.

        Returns
        -------
        EffectComparison
        """
        return compare_effects(self._setting, self._effects, terms, causes, self.confidence_level, self)

    def holt_test(self, causes: Sequence[Label], *, at: Any = None, alternative: Alternative = "two-sided") -> HoltTest:
        """Test whether two causes have equal hazards, if their baseline hazards are proportional (Holt, 1978).

        Parameters
        ----------
        causes : pair of labels
        at : dict, list of dicts or DataFrame, optional
            The covariate levels at which to compare. Left out, the hazards are compared at all levels at once.
        alternative : {"two-sided", "less", "greater"}
            "less" says that the first cause has the lower hazard. One-sided tests need a single level.

        Returns
        -------
        HoltTest
        """
        return holt_test(self._setting, self._effects, causes, at, alternative, self.confidence_level, self)

    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each failure time's share of the score, with one column per coefficient.

        The index is the cause, the stratum if there are strata, and the time.
        """
        design, strata, parts = self._setting.design, self._setting.strata, []
        for fitted in self._at_estimates():
            sets = fitted.risk_sets
            index = pd.Index(sets.time, name="time")
            if strata.covariates:
                stratum = pd.Series(strata.labels).repeat(np.diff(sets.strata))
                index = pd.MultiIndex.from_arrays([stratum, sets.time], names=["stratum", "time"])
            parts.append(pd.DataFrame(fitted.schoenfeld_residuals().T * design.scale, index, list(design.names)))
        return pd.concat(parts, keys=self.causes, names=["cause"])

    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, with one column per coefficient.

        The index is the cause, then the data's own index, in its order. A row with ``counts`` gets the residual of
        one of its subjects.
        """
        design, position = self._setting.design, self._setting.model.data.rows.position
        order = np.argsort(position)
        index = self._index.take(position[order])
        parts = [
            pd.DataFrame(fitted.score_residuals().T[order] * design.scale, index, list(design.names))
            for fitted in self._at_estimates()
        ]
        return pd.concat(parts, keys=self.causes, names=["cause"])

    @property
    def _term_tests(self) -> TermTests:
        model = self._setting.model
        return TermTests(self._effects, estimates_by_cause(model, self.causes), self.confidence_level, model.shared)

    def _at_estimates(self) -> Iterator[Evaluation]:
        model = self._setting.model
        if not self._setting.design.names:
            raise UndefinedError("A model without covariates has no score, and so no residuals.")
        for cause, coefficients in zip(model.causes, model.coefficients, strict=True):
            yield model.data.likelihood(cause).at(coefficients)

    def _summary(self) -> Summary:
        strata = self._setting.strata
        facts = [
            ("Subjects", f"{self.n:,}"),
            ("Failures", ", ".join(f"{count:,} from {cause_name(cause)}" for cause, count in self.n_event.items())),
            ("Ties", self.ties.title()),
            ("Limits", f"{100 * self.confidence_level:g}%, Wald"),
        ]
        if strata.covariates:
            facts.append(("Strata", f"{len(strata.labels):,}, by {listing(c.name for c in strata.covariates)}"))
        if self.shared:
            facts.append(("Shared", listing(self.shared)))
        table, tests = with_marks(self.hazard_ratios, self._effects.tangled), self._term_tests
        return Summary(
            "Cause-specific Cox models",
            tests.reading("cause-specific") if len(table) else _NO_COVARIATES,
            (*facts, *mark_facts(self._effects.tangled)),
            with_shown_pvalues(table) if len(table) else None,
            self._setting.assumptions,
            (MCKEAGUE, LUNN_MCNEIL),
            tests.more_tables(),
        )
