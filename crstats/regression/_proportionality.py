"""The result of checking that effects are constant over time, for Cox and Fine–Gray fits alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import check_choice
from crstats._errors import InputError, UndefinedError, listing, suggestion, warn
from crstats._types import Floats, Label
from crstats.data._labels import find_label
from crstats.display._regression_plots import draw_residuals
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, format_pvalue
from crstats.display._wording import cause_name, describe_cause
from crstats.estimation._grouped import label_index
from crstats.regression._coefficients import with_shown_pvalues
from crstats.regression._cox_setting import select_terms
from crstats.regression._design import Design
from crstats.regression._subdistribution._terms import NAMED_FUNCTIONS, TimeFunction, function_label, function_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["ProportionalityCheck"]

GLOBAL = "GLOBAL"
_GRAMBSCH = (
    "Grambsch, P. and Therneau, T. (1994). Proportional hazards tests and diagnostics based on weighted residuals. "
    "Biometrika 81, 515–526."
)


@dataclass(frozen=True)
class Drift:
    """One cause's tests and residuals."""

    tests: list[tuple[str, float, int]]  # each term with its χ² and degrees of freedom, and GLOBAL last
    names: tuple[str, ...]  # of the coefficients tested
    alone: Floats  # the χ² of each
    estimate: Floats
    residuals: Floats  # coefficients × times
    time: Floats
    failures: Floats


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProportionalityCheck(Result):
    """Score tests that each term's effect is constant over time, from a fit's ``check_proportionality``.

    Attributes
    ----------
    hazard : {"cause-specific", "subdistribution"}
        That of a Cox fit, or of a Fine–Gray fit.
    transform : str
        The function of time, such as "km(t)" or "log(t)".
    method : "asymptotic"

    References
    ----------
    Grambsch, P. and Therneau, T. (1994). Proportional hazards tests and diagnostics based on weighted residuals.
    Biometrika 81, 515–526.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> check = cr.cause_specific_cox(sample, "age + sex", causes="progression").check_proportionality()
    >>> check.tidy().round(2)
             cause    term  statistic  df  p_value
    0  progression     age       3.68   1     0.05
    1  progression     sex       0.17   1     0.68
    2  progression  GLOBAL       3.81   2     0.15
    >>> print(round(check.pvalue["progression"], 2))
    0.15
    """

    hazard: str
    transform: str
    method: str = "asymptotic"
    _drifts: Mapping[Label, Drift]
    _design: Design
    _time_name: str
    _assumptions: tuple[str, ...]
    _references: tuple[str, ...]

    @property
    def causes(self) -> tuple[Label, ...]:
        """The causes that were checked."""
        return tuple(self._drifts)

    @property
    def statistic(self) -> pd.Series:
        """The χ² of all terms together, by cause."""
        return self._overall("statistic")

    @property
    def pvalue(self) -> pd.Series:
        """The p-value of all terms together, by cause, not adjusted for the number of causes."""
        return self._overall("p_value")

    @property
    def residuals(self) -> pd.DataFrame:
        """The scaled Schoenfeld residuals plus the coefficient, averaged over the ``n_event`` failures at a time."""
        parts = [
            pd.DataFrame({"cause": [cause] * len(drift.time), "term": name, "time": drift.time}).assign(
                residual=residuals, n_event=drift.failures.astype(np.int64)
            )
            for cause, drift in self._drifts.items()
            for name, residuals in zip(drift.names, drift.residuals, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    def tidy(self) -> pd.DataFrame:
        """``cause``, ``term``, ``statistic`` (χ²), ``df`` and ``p_value``. The term GLOBAL tests all together."""
        rows = [
            (cause, term, statistic, df, float(special.chdtrc(df, statistic)))
            for cause, drift in self._drifts.items()
            for term, statistic, df in drift.tests
        ]
        return pd.DataFrame(rows, columns=["cause", "term", "statistic", "df", "p_value"])

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None, cause: Label | None = None) -> "Axes":
        """Draw one coefficient's residuals against time, and return the axes. Their smooth estimates its course.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        term : str, optional
            A coefficient, or a term of the formula.
        cause : label, optional
            Among those that `term` and `cause` leave open, the coefficient that drifts most clearly is drawn.
        """
        causes = self.causes
        if cause is not None:
            if (position := find_label(causes, cause)) is None:
                raise InputError(f"cause={cause!r} is not one of {listing(causes)}.{suggestion(cause, causes)}")
            causes = (causes[position],)
        pairs = [(label, column) for label in causes for column in self._columns(self._drifts[label].names, term)]
        label, column = max(pairs, key=lambda pair: np.nan_to_num(self._drifts[pair[0]].alone[pair[1]]))
        drift = self._drifts[label]
        pvalue = float(special.chdtrc(1, drift.alone[column]))
        title = f"Effect of {drift.names[column]} on {cause_name(label)}"
        return draw_residuals(
            ax,
            drift.time,
            drift.residuals[column],
            estimate=drift.estimate[column],
            xlabel=self._time_name,
            ylabel=f"Log {self.hazard} hazard ratio",
            title=title if np.isnan(pvalue) else f"{title} ({format_pvalue(pvalue)})",
            weights=drift.failures,
        )

    def _columns(self, names: Sequence[str], term: str | None) -> list[int]:
        wanted = list(names) if term is None else [term]
        if term is not None and term not in self._design.names:
            parts = select_terms(self._design, [term], "term")
            wanted = [name for part in parts for name in self._design.names[self._design.terms[part]]]
        if not (columns := [at for at, name in enumerate(names) if name in wanted]):
            raise InputError(f"term={term!r} has a time-varying effect and was not tested. Choose {listing(names)}.")
        return columns

    @property
    def _overall_rows(self) -> np.ndarray:
        """By position, since a covariate may be called GLOBAL too."""
        return np.cumsum([len(drift.tests) for drift in self._drifts.values()]) - 1

    def _overall(self, column: str) -> pd.Series:
        values = self.tidy()[column].to_numpy()[self._overall_rows]
        return pd.Series(values, label_index(self.causes).rename("cause"), name=column)

    def _summary(self) -> Summary:
        table = self.tidy()
        small = table[table["p_value"] <= CUSTOMARY_LEVEL]
        drifting = small.drop(index=self._overall_rows, errors="ignore")
        drifting = pd.concat([drifting, small[~small["cause"].isin(drifting["cause"])].assign(term="some term")])
        pairs = zip(drifting["cause"], drifting["term"], strict=True)
        named = ", ".join(f"{term} on {describe_cause(cause)}" for cause, term in pairs)
        reading = (
            f"At the 5% level, test by test, there is evidence that the effect changes over time for {named}."
            if named
            else "At the 5% level no effect is seen to change over time, which does not prove proportional hazards."
        )
        return Summary(
            f"Check of proportional {self.hazard} hazards",
            reading,
            (("Null hypothesis", "each effect is constant"), ("Alternative", f"it drifts with {self.transform}")),
            with_shown_pvalues(table),
            (*self._assumptions, "The tests look for a steady drift, and can miss an effect that rises and falls."),
            (_GRAMBSCH, *self._references),
        )


def transform_label(transform: TimeFunction, own_names: Sequence[str]) -> str:
    """Check the argument, and name it. ``own_names`` are the transforms that the model computes from its data."""
    if not callable(transform):
        check_choice("transform", transform, [*own_names, *NAMED_FUNCTIONS])
    return f"{transform}(t)" if transform in own_names else function_label(transform, "transform")


def transformed(transform: TimeFunction, time: Floats) -> Floats:
    """A named or given function of time at the failure times."""
    values = function_values(transform, time, "transform")
    if np.ptp(values) == 0 and np.ptp(time) > 0:
        raise InputError("transform has the same value at every failure time. Choose one that changes.")
    return values


def standardised(trend: Floats, failures: Floats) -> Floats:
    return (trend - np.average(trend, weights=failures)) / np.ptp(trend) if np.ptp(trend) else 0 * trend


def keep_testable(
    drifts: Mapping[Label, Drift], notes: Sequence[str] = ()
) -> tuple[dict[Label, Drift], tuple[str, ...]]:
    """The causes with at least one test, and the warnings for tests that could not be made."""
    kept, problems = {}, list(notes)
    for label, drift in drifts.items():
        if untested := [term for term, statistic, _ in drift.tests if np.isnan(statistic)]:
            problems.append(
                f"For {describe_cause(label)}, there are too few distinct failure times to test {listing(untested)}."
            )
        if len(untested) < len(drift.tests):
            kept[label] = drift
    if not kept:
        raise UndefinedError(" ".join([*problems, "Use fewer terms, or merge levels."]))
    return kept, tuple(map(warn, problems))
