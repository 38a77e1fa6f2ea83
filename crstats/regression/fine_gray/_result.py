"""The result of a Fine–Gray regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crstats._errors import UndefinedError, listing
from crstats._types import Floats, Integers, Label
from crstats.core._carried_rows import SubdistributionRiskSets
from crstats.display._regression_plots import draw_forest
from crstats.display._result import Result
from crstats.display._summary import Summary, format_number
from crstats.display._wording import cause_name
from crstats.formula._covariates import Covariate
from crstats.formula._time_varying import Terms, TimeFunction
from crstats.r.objects._crr import r_crr
from crstats.r.objects._values import RCall, RValue
from crstats.regression._coefficients import coefficient_table, hazard_ratio_table, with_shown_pvalues
from crstats.regression._effects import Effects
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression._term_tests import Estimates, TermTests, mark_facts, with_marks
from crstats.regression.fine_gray._cumulative_hazard import CumulativeHazard
from crstats.regression.fine_gray._prediction import ASSUMPTIONS, REFERENCE, FineGrayPrediction
from crstats.regression.fine_gray._proportionality import check_proportionality
from crstats.regression.fine_gray._solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["FineGrayFit"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayFit(Result):
    """The result of `fine_gray`. In R it is a ``crr`` object.

    Attributes
    ----------
    cause : label
    terms : tuple of str
        The terms of the formula, then the time-varying ones. A category is one term with several coefficients.
    censoring_groups : tuple of column names
    confidence_level : float
    n, n_event, n_competing : int
        Subjects, failures from the cause, and failures from other causes.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> fit = cr.fine_gray(sample, "age + sex", cause="progression")
    >>> fit.n, fit.n_event, fit.n_competing
    (1384, 115, 860)
    """

    cause: Label
    terms: tuple[str, ...]
    censoring_groups: tuple[Label, ...]
    confidence_level: float
    n: int
    n_event: int
    n_competing: int
    _solution: Solution
    _terms: Terms
    _effects: Effects
    _infinite: Integers
    _time_name: str
    _index: pd.Index
    _position: Integers

    @property
    def coefficients(self) -> pd.Series:
        """The log subdistribution hazard ratios, by term."""
        estimate = np.where(self._infinite == 0, self._solution.coefficients, np.copysign(np.inf, self._infinite))
        return pd.Series(estimate, index=list(self._terms.names), name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The sandwich covariance of the coefficients, which allows for the estimated censoring weights."""
        finite = self._infinite == 0
        values = np.where(np.outer(finite, finite), self._solution.covariance, np.nan)
        return pd.DataFrame(values, index=list(self._terms.names), columns=list(self._terms.names))

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """The subdistribution hazard ratios with their limits and p-values.

        A row that is part of an interaction, a curve or a time-varying effect means nothing alone: see `test_terms`
        and the printed fit.
        """
        return hazard_ratio_table(self.tidy())

    @property
    def log_likelihood(self) -> float:
        """The weighted log partial likelihood. It is no true likelihood: differences in it are not χ²."""
        return self._solution.state.loglik

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The columns for which `predict` needs a value."""
        return self._terms.covariates

    def tidy(self) -> pd.DataFrame:
        """One row per coefficient: the log hazard ratio, its sandwich standard error, z, p and limits."""
        std_error = np.sqrt(np.diag(self._solution.sandwich)) / self._solution.units.scale
        table = coefficient_table(
            self._terms.names, self._solution.coefficients, std_error, self.confidence_level, self._infinite
        )
        table.insert(0, "cause", [self.cause] * len(table))
        return table

    def test_terms(self) -> pd.DataFrame:
        """Test each term of the formula by Wald's χ² for all its coefficients together, with the sandwich variance.

        The test of a term that is also part of an interaction or a time-varying term holds only where the other
        part is 0. The printed fit adds the test of all terms that involve such a covariate.

        Returns
        -------
        pandas.DataFrame
            ``cause``, ``term``, ``statistic``, ``df`` and ``p_value``. A term with an infinite estimate has NaN.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> cr.fine_gray(sample, "ns(age, df=3) + sex", cause="death").test_terms()[["term", "df"]]
                    term  df
        0  ns(age, df=3)   3
        1            sex   1
        """
        return self._term_tests.table()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the subdistribution hazard ratios, and return the axes."""
        label = f"Subdistribution hazard ratio of {cause_name(self.cause)}, {100 * self.confidence_level:g}% limits"
        return draw_forest(ax, self._marked_ratios, xlabel=label)

    def predict(self, at: Any = None) -> FineGrayPrediction:
        """The cumulative incidence of the cause at given covariates, with pointwise intervals.

        Parameters
        ----------
        at : dict, list of dicts or DataFrame
            A value of each covariate for each curve. A value in a dict may be a list.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> fit = cr.fine_gray(sample, "age + sex", cause="progression")
        >>> fit.predict({"age": [50, 80], "sex": "F"}).at(240)[["group", "estimate"]].round(3)
                   group  estimate
        0  age=50, sex=F     0.154
        1  age=80, sex=F     0.094
        """
        self._refuse_infinite("predict")
        matrix, levels = self._terms.encode(at)
        return FineGrayPrediction(
            cause=self.cause,
            groups=levels.labels,
            confidence_level=self.confidence_level,
            n_dropped=self.n_dropped,
            notes=self.notes + levels.notes,
            _hazard=self._hazard,
            _covariates=matrix.T,
            _time_name=self._time_name,
        )

    def check_proportionality(self, *, transform: TimeFunction = "rank") -> ProportionalityCheck:
        """Test, for each term and for all together, whether its effect drifts with time.

        Terms that already have a time-varying effect are left out.

        Parameters
        ----------
        transform : {"rank", "identity", "log", "sqrt"} or callable, default "rank"
            The function of time along which to look for a drift. "rank" is a time's rank among the failures.

        Examples
        --------
        >>> import crstats as cr
        >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
        >>> check = cr.fine_gray(sample, "age + sex", cause="progression").check_proportionality()
        >>> check.tidy().query("p_value < 0.05")["term"].tolist()
        ['age', 'GLOBAL']
        """
        self._refuse_infinite("check_proportionality")
        return check_proportionality(self, transform)

    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each failure time's share of the score, with one column per coefficient. These are ``crr``'s ``res``."""
        state = self._solution.state
        index = pd.Index(state.risk_sets.time, name="time", copy=True)
        return pd.DataFrame(
            state.schoenfeld_residuals().T * self._solution.units.scale, index=index, columns=list(self._terms.names)
        )

    def score_residuals(self) -> pd.DataFrame:
        """Each subject's share of the score, its effect on the censoring weights included.

        There is one column per coefficient, and one row per row in use, with the data's own index and order. A row with
        ``counts`` gets the residual of one of its subjects.
        """
        order = np.argsort(self._position)
        values = self._solution.state.score_residuals().T[order] * self._solution.units.scale
        return pd.DataFrame(values, index=self._index.take(self._position[order]), columns=list(self._terms.names))

    @cached_property
    def _hazard(self) -> CumulativeHazard:
        return CumulativeHazard(self._solution)

    @property
    def _term_tests(self) -> TermTests:
        estimates = Estimates(self._solution.state.coefficients, self._solution.sandwich, self._infinite)
        return TermTests(self._effects, {self.cause: estimates}, self.confidence_level)

    @property
    def _marked_ratios(self) -> pd.DataFrame:
        return with_marks(self.hazard_ratios.drop(columns="cause"), self._effects.tangled)

    def _refuse_infinite(self, method: str) -> None:
        if self._infinite.any():
            infinite = listing(term for term, sign in zip(self._terms.names, self._infinite, strict=True) if sign)
            raise UndefinedError(
                f"{method} needs finite estimates, and that of {infinite} is infinite. Merge levels, or leave the "
                "term out."
            )

    def _covariates(self) -> tuple[Floats, Integers, Floats, Integers]:
        """What ``crr`` would be given, one row per subject: time, status, covariates and censoring group."""
        units, sets = self._solution.units, self._solution.state.risk_sets
        assert isinstance(sets, SubdistributionRiskSets)
        rows = np.repeat(np.arange(len(sets.rows)), 1 if sets.counts is None else sets.counts.astype(np.int64))
        groups = np.zeros(len(sets.rows), dtype=np.int8) if sets.groups is None else sets.groups
        status = np.where(sets.rows.status == sets.status, 1, 2 * (sets.rows.status > 0))
        covariates = self._solution.state.likelihood.matrix.T[rows] * units.spread + units.centre
        return sets.rows.time[rows], status[rows], covariates, groups[rows]

    def _summary(self) -> Summary:
        tests, cause = self._term_tests, cause_name(self.cause)
        censoring = ", ".join(map(str, self.censoring_groups))
        facts = (
            ("Subjects", f"{self.n:,}"),
            ("Failures", f"{self.n_event:,} from {cause}, {self.n_competing:,} from other causes"),
            ("Censoring weights", f"within {censoring}" if censoring else "from the whole sample"),
            ("Limits", f"{100 * self.confidence_level:g}%, from the sandwich variance"),
            ("Log pseudo-likelihood", format_number(self.log_likelihood)),
            *mark_facts(self._effects.tangled),
        )
        return Summary(
            f"Fine–Gray regression of {cause}",
            tests.reading("subdistribution"),
            facts,
            with_shown_pvalues(self._marked_ratios),
            ASSUMPTIONS,
            (REFERENCE,),
            tests.more_tables(with_cause=False),
        )

    def _r_value(self) -> RValue:
        fields = self._solution.crr_fields() | {"coef": self.coefficients.to_numpy(), "var": self.covariance.to_numpy()}
        call = RCall("fine_gray", {"terms": " + ".join(self._terms.names), "cause": str(self.cause)})
        fields |= {"converged": not self._infinite.any(), "call": call, "n": self.n, "n_missing": self.n_dropped}
        return r_crr(fields, self._terms.names)
