"""Checking that the subdistribution hazards of a Fine–Gray regression are proportional."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import check_choice
from crstats._errors import InputError, UndefinedError, listing, warn
from crstats._types import Floats, Label
from crstats.display._regression_plots import draw_residuals
from crstats.display._result import Result, read_pvalue
from crstats.display._summary import Summary
from crstats.regression._fine_gray_prediction import ASSUMPTIONS, REFERENCE
from crstats.regression._subdistribution._terms import NAMED_FUNCTIONS, TimeFunction, function_label, function_values
from crstats.regression._subdistribution._trend import chi_square, trend_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from crstats.regression._fine_gray_fit import FineGrayFit

__all__ = ["FineGrayProportionality"]

ALL_TERMS = "all terms"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FineGrayProportionality(Result):
    """The result of `FineGrayFit.check_proportionality`: score tests for a drift of each effect with time.

    Attributes
    ----------
    cause : label
    transform : str
        The function of time, such as "rank(t)".
    statistic, pvalue : float
        The χ² test of all terms together.
    method : {"asymptotic"}

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.fine_gray(sample, "age + sex", cause="progression").check_proportionality().tidy()["df"].tolist()
    [1, 1, 2]
    """

    cause: Label
    transform: str
    statistic: float
    pvalue: float
    method: str = "asymptotic"
    _table: pd.DataFrame
    _names: tuple[str, ...]
    _estimates: Floats
    _scaled_residuals: Floats  # coefficients × failure times
    _time: Floats
    _failures: Floats
    _time_name: str
    _most_suspect: str

    def tidy(self) -> pd.DataFrame:
        """One row per term of the formula and a last for all terms, with the χ² statistic, df and p-value."""
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw one coefficient's scaled Schoenfeld residuals against time. They follow its effect at each time.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        term : str, optional
            A name from the fit's ``terms``. By default, the one that drifts the most.
        """
        term = self._most_suspect if term is None else term
        check_choice("term", term, self._names)
        position = self._names.index(term)
        return draw_residuals(
            ax,
            self._time,
            self._scaled_residuals[position],
            estimate=self._estimates[position],
            xlabel=self._time_name,
            ylabel="Log subdistribution hazard ratio",
            title=f"Effect of {term} on {self.cause}",
            weights=self._failures,
        )

    def _summary(self) -> Summary:
        reading = read_pvalue(self.pvalue, f"some effect on the incidence of {self.cause} changes with time")
        if np.isnan(self.pvalue):
            reading = "The terms cannot be tested together; the table has those that can be tested alone."
        facts = (("Null hypothesis", "each effect is constant"), ("Alternative", f"it drifts with {self.transform}"))
        title = f"Proportionality of the subdistribution hazards of {self.cause}"
        return Summary(title, reading, facts, self._table.drop(columns="cause"), ASSUMPTIONS[::2], (REFERENCE,))


def check_proportionality(fit: "FineGrayFit", transform: TimeFunction) -> FineGrayProportionality:
    solution = fit._solution
    sets, scale = solution.state.model.risk_sets, solution.units.scale
    trend, label = _trend(transform, sets.failure_time, sets.failures)
    fixed, *varying = fit._terms.designs
    modelled = {name for design in varying for name in design.names}
    parts = {
        term: [position for position in range(block.start, block.stop) if fixed.names[position] not in modelled]
        for term, block in fixed.terms.items()
    }
    tested = np.array([position for part in parts.values() for position in part], dtype=int)
    if not len(tested):
        raise UndefinedError("Every term already has a time-varying effect. Read its test in the fit's own table.")

    scores = trend_scores(solution, tested, trend)
    rows = [(term, np.searchsorted(tested, part)) for term, part in parts.items() if part]
    rows.append((ALL_TERMS, np.arange(len(tested))))
    table = pd.DataFrame(
        [(fit.cause, term, chi_square(*scores, part), len(part)) for term, part in rows],
        columns=["cause", "term", "statistic", "df"],
    )
    table["p_value"] = special.chdtrc(table["df"].to_numpy(), table["statistic"].to_numpy())
    notes = fit.notes
    if (singular := table["statistic"].isna()).any():
        problem = f"The variance of the test of {listing(table['term'][singular])} is singular: too few failure times."
        if singular.all():
            raise UndefinedError(problem)
        notes += (warn(problem),)

    # Grambsch and Therneau's scaling: the residual at t then estimates the coefficient at t.
    departures = solution.inverse @ solution.state.schoenfeld * (sets.failures.sum() / sets.failures)
    alone = np.nan_to_num([chi_square(*scores, np.array([position])) for position in range(len(tested))])
    return FineGrayProportionality(
        cause=fit.cause,
        transform=label,
        statistic=float(table["statistic"].iloc[-1]),
        pvalue=float(table["p_value"].iloc[-1]),
        n_dropped=fit.n_dropped,
        notes=notes,
        _table=table,
        _names=tuple(fit.terms[position] for position in tested),
        _estimates=solution.coefficients[tested],
        _scaled_residuals=((departures + solution.state.coefficients[:, None]) / scale[:, None])[tested],
        _time=sets.failure_time.copy(),
        _failures=sets.failures.copy(),
        _time_name=fit._time_name,
        _most_suspect=fit.terms[tested[alone.argmax()]],
    )


def _trend(transform: TimeFunction, times: Floats, failures: Floats) -> tuple[Floats, str]:
    """The function of time at the failure times, standardised, and its label."""
    if not callable(transform):
        check_choice("transform", transform, ["rank", *NAMED_FUNCTIONS])
    if len(times) == 1:
        raise UndefinedError("All failures from this cause share one time, so no change with time can be seen.")
    if transform == "rank":
        values, label = np.cumsum(failures) - failures / 2, "rank(t)"
    else:
        values, label = function_values(transform, times, "transform"), function_label(transform, "transform")
    if np.ptp(values) == 0:
        raise InputError("transform has the same value at every failure time. Choose one that changes.")
    values = values - np.average(values, weights=failures)
    return values / np.abs(values).max(), label
