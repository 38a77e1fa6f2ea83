"""A Fine–Gray fit and its summary in the form of R's classes ``crr`` and ``summary.crr``."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr

from crstats._errors import listing
from crstats._types import Axes, Floats, Label
from crstats.display._figure import FigureOptions
from crstats.display._references import FINE_GRAY, cite
from crstats.display._regression_plots import draw_forest
from crstats.display._summary import Summary
from crstats.display._wording import describe_cause
from crstats.r.cmprsk._printed import Printed, check_digits
from crstats.r.cmprsk._printing import DIGITS, format_numbers, format_one, matrix_lines, signif, vector_lines
from crstats.r.cmprsk._readings import read_ratios
from crstats.r.objects._cmprsk import r_crr
from crstats.r.objects._values import RCall, RValue, r_list
from crstats.regression._coefficients import coefficient_table, hazard_ratio_table
from crstats.regression.fine_gray._prediction import ASSUMPTIONS
from crstats.regression.fine_gray._solution import Scaling


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Crr(Printed):
    """The result of `crr`, with R's fields.

    Attributes
    ----------
    loglik, loglik_null : float
        The log pseudo-likelihood at `coef` and at 0.
    score : ndarray
        Its gradient.
    inf, invinf, var : ndarray
        The information, its inverse and the sandwich variance. All are missing with ``variance=False``.
    res : ndarray or None
        Each failure time's share of the score, as times × terms.
    uftime, bfitj : ndarray
        The distinct failure times, and the jumps of the baseline cumulative subdistribution hazard.
    tfs : ndarray
        The functions of time at `uftime`, or a single 0.
    converged : bool
    call : str
    n, n_missing : int
        The rows used, and those dropped for a missing value.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> fit = cr.cmprsk.crr(table["months"], table["cause"].cat.codes, table[["age"]])
    >>> fit.converged, fit.n, fit.res.shape
    (True, 1384, (88, 1))
    """

    loglik: float
    score: Floats
    inf: Floats
    var: Floats
    res: Floats | None
    uftime: Floats
    bfitj: Floats
    tfs: Floats
    converged: bool
    call: str
    n: int
    n_missing: int
    loglik_null: float
    invinf: Floats
    _call: RCall
    _coef: Floats
    _terms: tuple[str, ...]
    _columns: tuple[str, ...]  # of cov1 and cov2
    _cause: Label
    _scaling: Scaling
    _censoring_groups: int
    _quoted_time: float  # at which enough are at risk
    _central_hazard: Floats  # the jumps at the mean covariates, which stay in range where those at 0 may not

    @property
    def coef(self) -> pd.Series:
        """The coefficients, by name."""
        return pd.Series(self._coef, index=list(self._terms), copy=True)

    def tidy(self) -> pd.DataFrame:
        """One row per term, with unrounded p-values and 95% limits on the log scale."""
        return self._tidy(0.95)

    def to_text(self, digits: int = DIGITS) -> str:
        """What R's ``print`` shows, to at most so many `digits`."""
        digits = check_digits(digits)
        return "\n".join(
            [
                f"convergence:  {str(self.converged).upper()} ",
                "coefficients:",
                *vector_lines(signif(self._coef, 4), digits, self._terms),
                "standard errors:",
                *vector_lines(signif(self._std_error, 4), digits),
                "two-sided p-values:",
                *vector_lines(signif(self._pvalues, 2), digits, self._terms),
            ]
        )

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw a forest plot of the subdistribution hazard ratios, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return self._forest(ax, 0.95, options)

    @property
    def _std_error(self) -> Floats:
        return np.sqrt(np.diag(self.var))

    @property
    def _pvalues(self) -> Floats:
        """As R has them, which is 0 below about 2e-16."""
        return 2 * (1 - ndtr(np.abs(self._coef) / self._std_error))

    def _tidy(self, level: float) -> pd.DataFrame:
        table = coefficient_table(self._terms, self._coef, self._std_error, level)
        table.insert(0, "cause", [self._cause] * len(table))
        return table

    def _reading(self, level: float) -> str:
        if not self.converged:
            return "The fit did not converge, so its coefficients are not estimates to report."
        if n_varying := len(self._scaling.size):
            return (
                f"The subdistribution hazard ratios of {describe_cause(self._cause)} change with time through "
                f"{listing(self._terms[-n_varying:])}, so no coefficient is read on its own. Compare the curves of "
                "predict_crr instead."
            )
        return read_ratios(self._cause, self._tidy(level), level)

    def _model(self) -> list[str]:
        n_varying, groups = len(self._scaling.size), self._censoring_groups
        sentences = [
            f"The subdistribution hazard of {describe_cause(self._cause)} was modelled by Fine–Gray regression "
            f"{cite(FINE_GRAY)} on {listing(self._terms, len(self._terms))}, with Breslow's method for ties.",
            "The weights came from the Kaplan–Meier estimate of the censoring distribution"
            + f" within each of {groups:,} groups" * (groups > 1)
            + ".",
        ]
        if n_varying:
            varying = listing(self._terms[-n_varying:], n_varying)
            sentences.append(f"Products of a covariate and a function of time ({varying}) let effects vary over time.")
        return sentences + ["The fit did not converge."] * (not self.converged)

    def _methods(self, level: float = 0.95) -> list[str]:
        inference = (
            f"P-values (two-sided) and {100 * level:g}% confidence intervals came from Wald statistics, with a "
            "sandwich variance that allowed for the estimation of the weights."
        )
        return self._model() + [inference] * (self.res is not None)

    def _forest(self, ax: "Axes | None", level: float, options: FigureOptions) -> "Axes":
        table = hazard_ratio_table(self._tidy(level).drop(columns="cause"))
        xlabel = f"Subdistribution hazard ratio, with {100 * level:g}% limits"
        return draw_forest(ax, table, options, xlabel=xlabel, heading=f"SHR ({100 * level:g}% CI)")

    def _summary(self) -> Summary:
        return Summary(
            f"Fine–Gray regression of {self._cause}", self._reading(0.95), (), self.tidy(), ASSUMPTIONS, (FINE_GRAY,)
        )

    def _r_value(self) -> RValue:
        return r_crr(vars(self) | {"coef": self._coef, "call": self._call}, self._terms)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CrrSummary(Printed):
    """The result of `summary_crr`, with R's fields.

    Attributes
    ----------
    call : str
    converged : bool
    n, n_missing : int
    loglik : float

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> summary = cr.cmprsk.summary_crr(cr.cmprsk.crr(table["months"], table["cause"].cat.codes, table[["age"]]))
    >>> list(summary.conf_int.columns)
    ['exp(coef)', 'exp(-coef)', '2.5%', '97.5%']
    """

    call: str
    converged: bool
    n: int
    n_missing: int
    loglik: float
    _fit: Crr
    _level: float
    _digits: int

    @property
    def coef(self) -> pd.DataFrame:
        """Coefficients, hazard ratios, standard errors, z and rounded p-values."""
        fit = self._fit
        columns = {
            "coef": fit._coef,
            "exp(coef)": _exp(fit._coef),
            "se(coef)": fit._std_error,
            "z": fit._coef / fit._std_error,
            "p-value": signif(fit._pvalues, self._digits),
        }
        return pd.DataFrame(columns, index=list(fit._terms))

    @property
    def conf_int(self) -> pd.DataFrame:
        """Hazard ratios, their inverses, and their confidence limits."""
        table, tail = self.tidy(), (1 - self._level) / 2
        percents = [f"{text.strip()}%" for text in format_numbers([100 * tail, 100 * (1 - tail)], 3, fixed=True)]
        logs = np.column_stack([table["estimate"], -table["estimate"], table["conf_low"], table["conf_high"]])
        return pd.DataFrame(_exp(logs), list(self._fit._terms), ["exp(coef)", "exp(-coef)", *percents])

    @property
    def logtest(self) -> pd.Series:
        """Twice the rise of the log pseudo-likelihood, and the number of terms. It is not χ², so has no p-value."""
        return pd.Series({"test": 2 * (self.loglik - self._fit.loglik_null), "df": len(self._fit._terms)})

    def tidy(self) -> pd.DataFrame:
        """One row per term, with unrounded p-values and limits on the log scale."""
        return self._fit._tidy(self._level)

    def to_text(self, digits: int = 3) -> str:
        """What R's ``print`` shows, to so many `digits`."""
        if not self.converged:
            return "\n".join(["Competing Risks Regression", "", "Call:", self.call, "", "crr converged: FALSE "])
        digits, lines = check_digits(digits), ["Competing Risks Regression", "", "Call:", self.call, ""]
        for table in (self.coef, self.conf_int):
            lines += [*matrix_lines(table.to_numpy(), list(table.index), list(table.columns), digits), ""]
        omitted = f" ({self.n_missing} cases omitted due to missing values)" if self.n_missing else ""
        test, df = self.logtest
        return "\n".join(
            [
                *lines,
                f"Num. cases = {self.n}{omitted}",
                f"Pseudo Log-likelihood = {format_one(self.loglik, digits)} ",
                f"Pseudo likelihood ratio test = {format_one(round(test, 2), digits)}  on {df:.0f} df,",
            ]
        )

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw a forest plot of the subdistribution hazard ratios, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return self._fit._forest(ax, self._level, options)

    def _methods(self) -> list[str]:
        return self._fit._methods(self._level)

    def _summary(self) -> Summary:
        return Summary(
            "Competing Risks Regression", self._fit._reading(self._level), (), self.tidy(), ASSUMPTIONS, (FINE_GRAY,)
        )

    def _r_value(self) -> RValue:
        def matrix(table: pd.DataFrame) -> RValue:
            return RValue(table.to_numpy(), {"dimnames": (list(table.index), list(table.columns))})

        fields: dict[str, Any] = {"call": self._fit._call, "converged": self.converged, "n": self.n}
        fields |= {
            "n.missing": self.n_missing,
            "loglik": self.loglik,
            "coef": matrix(self.coef),
            "conf.int": matrix(self.conf_int),
        }
        return r_list(fields | {"logtest": RValue(self.logtest.to_numpy(), {"names": ["test", "df"]})}, "summary.crr")


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)
