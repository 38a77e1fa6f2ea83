"""The partial likelihood as a statsmodels model, with its results. Import this late: statsmodels is slow to load."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModel
from statsmodels.stats.contrast import ContrastResults

from crstats._types import Floats, Integers
from crstats.core._leverage import Laws, law_of
from crstats.core._likelihood import Evaluation, PartialLikelihood, joint_information
from crstats.core._sandwich import NORMAL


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
        self.nobs = int(sum(part.risk_sets.heads.sum() for part in parts))
        self.df_model, self.df_resid = len(names), self.nobs - len(names)
        self._latest: tuple[bytes | None, list[Evaluation]] = None, []

    def evaluations(self, params: Floats) -> list[Evaluation]:
        """The likelihood, score and Hessian at one point share their passes over the data."""
        point = np.asarray(params, dtype=float)
        if (key := point.tobytes()) != self._latest[0]:
            self._latest = key, [part.at(point.take(self.layout[at])) for at, part in enumerate(self.parts)]
        return self._latest[1]

    def loglike(self, params: Floats) -> float:
        return sum([part.loglik for part in self.evaluations(params)])

    def score(self, params: Floats) -> Floats:
        scores = np.concatenate([part.score for part in self.evaluations(params)])
        return np.bincount(self.layout.ravel(), scores).astype(float, copy=False)

    def information(self, params: Floats) -> Floats:
        return joint_information(self.evaluations(params), self.layout)

    def hessian(self, params: Floats) -> Floats:
        return -self.information(params)


class _ByName(np.ndarray):
    """An array that also answers to names. Unlike a Series it never aligns, so arithmetic goes by position."""

    _LENT = ("index", "columns", "loc", "iloc", "values", "items", "to_numpy", "to_dict", "to_frame")
    _names: Sequence[Any] = ()  # along each axis. Views and copies have none.

    def __new__(cls, values: Any, *names: Any) -> "_ByName":
        array = np.asarray(values).view(cls)
        array._names = names
        return array

    def _labelled(self) -> Any:
        table = pd.Series if self.ndim == 1 else pd.DataFrame
        return table(np.asarray(self), *self._names) if self._names else np.asarray(self)

    def __getitem__(self, key: Any) -> Any:
        by_name = isinstance(key, str) or (isinstance(key, list) and any(isinstance(each, str) for each in key))
        return (self._labelled() if by_name else np.asarray(self))[key]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._labelled(), name) if name in self._LENT else object.__getattribute__(self, name)

    def __array_wrap__(self, array: Any, *_: Any, **__: Any) -> Any:
        return _ByName(array, *self._names) if array.shape == self.shape else np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _ByName, (np.asarray(self), *self._names)

    def __repr__(self) -> str:
        return repr(self._labelled())

    __str__ = __repr__


class PartialLikelihoodResults(GenericLikelihoodModelResults):
    """statsmodels' results by name and by term. What involves an ``infinite`` parameter has no error or p-value.

    A ``sandwich`` replaces the inverse information, and ``laws`` the normal law of all limits and tests.
    """

    def __init__(
        self,
        fitted: Any,
        terms: Mapping[str, Integers],
        infinite: Integers,
        sandwich: Floats | None = None,
        laws: Laws = NORMAL,
    ) -> None:
        fitted.nobs = fitted.model.nobs
        super().__init__(fitted.model, fitted)
        self._terms, self._infinite = terms, infinite != 0
        self.params: Any = _ByName(fitted.params, self.model.exog_names)
        self._laws = laws
        if sandwich is not None:
            self.normalized_cov_params, self.cov_type = sandwich, "cluster" if laws != NORMAL else "HC0"
            self.cov_kwds = {"description": "Standard errors are robust sandwich estimates."}

    @property
    def aic(self) -> float:
        return np.nan if self._is_pseudo else super().aic

    @property
    def bic(self) -> float:
        return np.nan if self._is_pseudo else super().bic

    @property
    def _is_pseudo(self) -> bool:
        """With weights or clusters there is no true likelihood."""
        return self.model.parts[0].risk_sets.rows.surveyed

    @property
    def bse(self) -> Any:
        return _ByName(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def pvalues(self) -> Any:
        return _ByName(super().pvalues if self._laws == NORMAL else self._each().pvalue, self.params.index)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Any:
        limits = super().conf_int(alpha) if self._laws == NORMAL else self._each().conf_int(alpha)
        limits = limits if cols is None else limits[cols]
        return _ByName(limits, self.params.index) if len(limits) == len(self.params) else limits

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        if r_matrix is None and cov_p is None:
            cov_p = np.where(self._infinite | self._infinite[:, None], np.nan, self.normalized_cov_params)
        covariance = super().cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is None:
            return covariance if column is not None else _ByName(covariance, self.params.index, self.params.index)
        # NaN in the matrix itself would also spoil the contrasts that give those parameters a weight of 0.
        return (covariance.T + np.where(np.abs(r_matrix) @ self._infinite, np.nan, 0)).T

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        test = super().t_test(r_matrix, *args, **kwargs)
        if self._laws != NORMAL:
            laws = [law_of(self._laws, contrast) for contrast in self._contrasts(r_matrix)]
            df, scale = np.transpose([(law._df, law._inflation) for law in laws])
            test.dist, test.dist_args = stats.t, (df, 0.0, scale)
            test.pvalue = 2 * stats.t.sf(np.abs(np.ravel(test.statistic)), *test.dist_args).reshape(
                np.shape(test.pvalue)
            )
        return test

    def _each(self) -> Any:
        return self.t_test(np.eye(len(self.params)))

    def _contrasts(self, r_matrix: Any) -> Floats:
        """The matrix of constraints in any of statsmodels' notations, which are linear in the parameters."""
        if isinstance(r_matrix, np.ndarray):
            return np.atleast_2d(r_matrix)
        plain = copy.copy(self)
        plain._laws, effects = NORMAL, []
        for pick in np.eye(len(self.params)):
            plain.params = _ByName(pick, self.model.exog_names)
            effects.append(np.ravel(plain.t_test(r_matrix).effect))
        return np.transpose(effects)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        errors = np.ravel(super().t_test(r_matrix).sd)
        law = NORMAL if self._laws == NORMAL else law_of(self._laws, self._contrasts(r_matrix))
        if np.isnan(errors).any() or np.isnan(law.joint_pvalue(1.0, len(errors))):
            df = len(errors)
            return ContrastResults(chi2=np.nan, df_denom=df, statistic=np.nan, distribution="chi2", distargs=(df,))
        test = super().wald_test(r_matrix, *args, **kwargs)
        if law != NORMAL:
            chi_square = np.squeeze(test.statistic) * (len(errors) if test.distribution == "F" else 1)
            test.pvalue = np.float64(law.joint_pvalue(chi_square, len(errors)))
        return test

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
