"""The result of fitting cause-specific Cox models."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing
from crstats._types import Alternative, Floats, Label
from crstats.core._at_risk import has_thin_stretch
from crstats.core._leverage import laws_through
from crstats.core._likelihood import Evaluation
from crstats.core._risk_sets import RiskSets
from crstats.core._sums import sums_before
from crstats.data._cohort import Cohort
from crstats.data._risk_table import build_risk_table
from crstats.data._sample import Sample, as_sample
from crstats.display._references import LUNN_MCNEIL, MCKEAGUE
from crstats.display._small_tables import table_of
from crstats.display._summary import Summary
from crstats.display._wording import cause_name
from crstats.formula._time_varying import TimeFunction
from crstats.regression._drift import Drift, transform_label, transformed
from crstats.regression._fit import RegressionFit
from crstats.regression._methods import robust_facts
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import Coefficients
from crstats.regression.cox._across_causes import (
    EffectComparison,
    HoltTest,
    compare_effects,
    estimates_by_cause,
)
from crstats.regression.cox._holt import holt_test
from crstats.regression.cox._model import parameter_names
from crstats.regression.cox._named import NamedCox
from crstats.regression.cox._prediction import CoxPrediction, curve_fields, risk_of

_FROM_RISK_SETS = ("km", "rank")
_SHARES_HIDE_DRIFT = (
    "Failures of unknown cause were shared by a model in which effects change with time only as far as the known "
    "causes allow, so a drift in one cause's effect can show less clearly than it is."
)
_THIN_START = (
    'Few are at risk before others enter, so a few early failures weigh heavily under transform="km", and the '
    'p-values may be too small. Use transform="rank".'
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxFit(RegressionFit):
    """Cox models of the cause-specific hazards, from `cause_specific_cox`.

    The fit keeps the index, times, causes and model terms of its rows, so a pickled fit holds that data.

    Attributes
    ----------
    ties : {"efron", "breslow"}
    robust : bool
        Whether errors come from the sandwich variance.
    confidence_level : float
    n : int
        The number of subjects.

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
    robust: bool
    _again: "Callable[[Sample], CoxFit]"
    _cox: NamedCox

    _HAZARD, _ONE_CAUSE = "cause-specific", False

    @property
    def causes(self) -> tuple[Label, ...]:
        """The causes that were fitted."""
        return self._causes

    @property
    def shared(self) -> tuple[str, ...]:
        """The terms with one coefficient for all causes."""
        is_shared = self._cox.model.shared
        return tuple(term for term, part in self._cox.design.terms.items() if is_shared[part].any())

    @property
    def n_event(self) -> dict[Label, int]:
        """The number of failures from each fitted cause."""
        return dict(zip(self.causes, map(int, self._cox.failures), strict=True))

    @property
    def coefficients(self) -> pd.Series:
        """The log hazard ratios, indexed by cause and term."""
        return self.tidy().set_index(["cause", "term"])["estimate"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `coefficients`: the inverse of the information, or the sandwich of a `robust` fit."""
        model, index = self._cox.model, self.coefficients.index
        own = model.layout.ravel()
        scale = np.where(model.infinite[own] == 0, np.tile(self._cox.design.scale, len(self.causes)), np.nan)
        return pd.DataFrame(model.covariance[np.ix_(own, own)] / np.outer(scale, scale), index, index)

    @property
    def log_likelihood(self) -> float:
        """The maximised log partial likelihood, summed over the fitted causes.

        With weights, which count with a mean of 1, or with clusters, it is no true likelihood: differences in it are
        not χ². Use `test_terms`.
        """
        return sum(self._cox.model.logliks) or sum(fitted.loglik for fitted in self._evaluations())

    @property
    def statsmodels_results(self) -> Any:
        """The fit of all causes as statsmodels' results: ``summary``, ``summary2``, ``wald_test_terms`` and so on.

        Its vectors are arrays that also answer to names such as ``age (death)``. Under separation, whatever involves
        an infinite estimate has no error or p-value. A fit without covariates gives None. The errors, limits and tests
        of a `robust` fit are those of `tidy`, and with weights or clusters ``aic`` and ``bic`` are NaN.
        """
        from crstats.core._statsmodels import PartialLikelihoodModel, PartialLikelihoodResults

        model, design = self._cox.model, self._cox.design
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
        sandwich = model.covariance / np.outer(scale, scale) if self.robust else None
        return PartialLikelihoodResults(
            fitted, terms, model.infinite, sandwich, laws_through(model.laws, np.diag(1 / scale))
        )

    def tidy(self) -> pd.DataFrame:
        """One row per cause and coefficient: the log hazard ratio, its Wald test and limits, and if it is shared."""
        return table_of(self._tidy_columns() | {"shared": np.concatenate([self._cox.model.shared] * len(self.causes))})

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
        fields = curve_fields(self._cox, at, self)
        return CoxPrediction(causes=self.causes, confidence_level=self.confidence_level, **fields)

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
        named, drifts, caveats = transform_label(transform, _FROM_RISK_SETS), {}, []
        if not self.terms:
            raise UndefinedError("A model without covariates has no effect to check.")
        model = self._cox.model
        for label, place, fitted in zip(self.causes, model.layout, self._evaluations(), strict=True):
            if model.infinite[place].any():
                caveats.append(f"Proportionality is not tested for {listing([label])}, which has an infinite estimate.")
            else:
                trend = _trend(fitted.risk_sets, transform)
                inverse = model.inverse[np.ix_(place, place)]
                drifts[label] = Drift(fitted, inverse, self._effects, self._scale, trend, sandwich=self.robust)
        rows = model.data.rows
        if transform == "km" and rows.delayed:
            pooled = build_risk_table(rows.take(np.argsort(rows.time, kind="stable")), len(self._cox.all_causes))
            caveats += [_THIN_START] * has_thin_stretch([pooled])
        caveats += [_SHARES_HIDE_DRIFT] * (rows.sharing is not None)
        return self._proportionality(named, drifts, *caveats)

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
        return compare_effects(self._cox, self._effects, terms, causes, self.confidence_level, self)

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
        return holt_test(self._cox, self._effects, causes, at, alternative, self.confidence_level, self)

    @property
    def _estimates(self) -> dict[Label, Coefficients]:
        return estimates_by_cause(self._cox.model, self.causes)

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        return self._cox.all_causes

    def _evaluations(self) -> Iterator[Evaluation]:
        model = self._cox.model
        return (
            model.data.likelihood(cause).at(own) for cause, own in zip(model.causes, model.coefficients, strict=True)
        )

    def _refit(self, cohort: Cohort) -> "CoxFit":
        return self._again(as_sample(cohort))

    def _risk(self, table: pd.DataFrame, times: Floats, cause: int) -> Floats:
        return risk_of(self._cox, table, times, cause)

    def _model_methods(self) -> Sequence[str]:
        return self._cox.methods()

    def _methods(self) -> Sequence[str]:
        wald = f"Hazard ratios were given with {100 * self.confidence_level:g}% Wald limits and two-sided p-values."
        return (*self._model_methods(), *[wald] * bool(self.terms))

    def _summary(self) -> Summary:
        facts = [
            ("Failures", ", ".join(f"{count:,} from {cause_name(cause)}" for cause, count in self.n_event.items())),
            ("Ties", self.ties.title()),
            ("Limits", f"{100 * self.confidence_level:g}%, Wald"),
            *robust_facts(self._cox.model.data.rows) * self.robust,
        ]
        if covariates := self._strata.covariates:
            facts.append(("Strata", f"{len(self._strata.labels):,}, by {listing(each.name for each in covariates)}"))
        if self.shared:
            facts.append(("Shared", listing(self.shared)))
        tests, assumptions = self._term_tests(self._cox.model.shared), self._cox.assumptions
        return self._fit_summary("Cause-specific Cox models", facts, tests, assumptions, (MCKEAGUE, LUNN_MCNEIL))


def _trend(sets: RiskSets, transform: TimeFunction) -> Floats:
    """g(t) at the failure times. Ranks and the Kaplan–Meier curve pool the strata, as in R."""
    if transform not in _FROM_RISK_SETS:
        return transformed(transform, sets.time)
    rows = sets.rows.take(np.argsort(sets.rows.time, kind="stable"))
    if transform == "rank":
        exits = sums_before(np.ones(len(rows)) if rows.mass is None else rows.mass)
        return (
            exits[np.searchsorted(rows.time, sets.time)] + exits[np.searchsorted(rows.time, sets.time, "right")]
        ) / 2
    pooled = RiskSets(rows, rows.status == sets.rows.status[sets.failed[0]])
    survival_before = np.cumprod(np.append(1.0, 1 - pooled.failures / pooled.at_risk))
    return 1 - survival_before[np.searchsorted(pooled.time, sets.time)]
