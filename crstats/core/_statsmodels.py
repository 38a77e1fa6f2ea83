"""The partial likelihood as a statsmodels model, with its results. Import this late: statsmodels is slow to load."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModel
from statsmodels.stats.contrast import ContrastResults

from crstats._types import Floats, Integers
from crstats.core._likelihood import Evaluation, PartialLikelihood


class PartialLikelihoodModel(LikelihoodModel):
    """The product of the causes' partial likelihoods (Lunn and McNeil, 1995), each in linear time.

    ``endog`` holds the rows' times and ``exog`` their centred terms. As in R, ``nobs`` counts the failures.
    ``layout`` is causes × terms: the position of each cause's coefficients among the parameters.
    """

    def __init__(self, parts: Sequence[PartialLikelihood], layout: Integers, names: Sequence[str]) -> None:
        super().__init__(parts[0].risk_sets.rows.time, parts[0].matrix.T, hasconst=False)
        self.parts, self.layout = parts, layout
        self.data.xnames, self.data.ynames = list(names), "cause-specific hazard"
        self.start_params = np.zeros(len(names))
        self.nobs = int(sum(part.risk_sets.failures.sum() for part in parts))
        self.df_model, self.df_resid = len(names), self.nobs - len(names)
        self._latest: tuple[Floats, list[Evaluation]] = np.empty(0), []

    def evaluations(self, params: Floats) -> list[Evaluation]:
        """The likelihood, score and Hessian at one point share their passes over the data."""
        if not np.array_equal(params, self._latest[0]):
            point = np.array(params, dtype=float)
            self._latest = point, [part.at(point[own]) for part, own in zip(self.parts, self.layout, strict=True)]
        return self._latest[1]

    def loglike(self, params: Floats) -> float:
        return sum(part.loglik for part in self.evaluations(params))

    def score(self, params: Floats) -> Floats:
        scores = np.concatenate([part.score for part in self.evaluations(params)])
        return np.bincount(self.layout.ravel(), scores).astype(float, copy=False)

    def information(self, params: Floats) -> Floats:
        information = np.zeros((len(params), len(params)))
        for part, own in zip(self.evaluations(params), self.layout, strict=True):
            information[own[:, None], own] += part.information
        return information

    def hessian(self, params: Floats) -> Floats:
        return -self.information(params)


class _ByName(pd.Series):
    """Values by name, which whole numbers index by position, as they do the arrays of a model without names."""

    def __getitem__(self, key: Any) -> Any:
        by_position = isinstance(key, tuple) or np.asarray(key).dtype.kind in "iu"
        return self.to_numpy()[key] if by_position else super().__getitem__(key)

    @property
    def _constructor(self) -> type:
        return _ByName

    def ravel(self, order: Any = "C") -> Floats:
        return self.to_numpy()

    def reshape(self, *shape: Any) -> Floats:
        return self.to_numpy().reshape(*shape)


class PartialLikelihoodResults(GenericLikelihoodModelResults):
    """statsmodels' results by name and by term. What involves an ``infinite`` parameter has no error or p-value."""

    def __init__(self, fitted: Any, terms: Mapping[str, Integers], infinite: Integers) -> None:
        fitted.nobs = fitted.model.nobs
        super().__init__(fitted.model, fitted)
        self._terms, self._infinite = terms, infinite != 0
        self.params: Any = _ByName(fitted.params, self.model.exog_names)

    @property
    def bse(self) -> pd.Series:
        return _ByName(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        return _ByName(super().pvalues, self.params.index)

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        if r_matrix is None and cov_p is None:
            cov_p = np.where(self._infinite | self._infinite[:, None], np.nan, self.normalized_cov_params)
        covariance = super().cov_params(r_matrix, column, scale, cov_p, other)
        # NaN in the matrix itself would also spoil the contrasts that give those parameters a weight of 0.
        return (
            covariance
            if r_matrix is None
            else (covariance.T + np.where(np.abs(r_matrix) @ self._infinite, np.nan, 0)).T
        )

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        errors = np.ravel(self.t_test(r_matrix).sd)
        if np.isnan(errors).any():
            df = len(errors)
            return ContrastResults(chi2=np.nan, df_denom=df, statistic=np.nan, distribution="chi2", distargs=(df,))
        return super().wald_test(r_matrix, *args, **kwargs)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> Any:
        """Wald's test of each term of the formula, for each cause."""
        picks = np.eye(len(self.params))
        terms = [(term, picks[own]) for term, own in self._terms.items() if len(own) > skip_single]
        return super().wald_test_terms(True, [*terms, *(extra_constraints or [])], combine_terms, scalar)

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4f", **labels: Any) -> Any:
        """The summary in statsmodels' second layout. ``labels`` are ``title``, ``xname`` and ``yname``."""
        from statsmodels.iolib.summary2 import Summary

        summary = Summary()
        summary.add_base(self, alpha, float_format, **labels)
        return summary
