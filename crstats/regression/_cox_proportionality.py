"""Grambsch and Therneau's score test that the effects in a Cox model are constant over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from crstats._arguments import check_choice
from crstats._errors import InputError, UndefinedError, listing, suggestion, warn
from crstats._types import Floats, Label
from crstats.data._labels import find_label
from crstats.data._rows import Rows
from crstats.display._regression_plots import draw_residuals
from crstats.display._result import Result
from crstats.display._summary import Summary, format_pvalue
from crstats.regression._coefficients import with_shown_pvalues
from crstats.regression._cox_setting import Setting, select_terms
from crstats.regression._design import Design
from crstats.regression._risk_sets import RiskSets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["CoxProportionality"]

_GLOBAL = "GLOBAL"
_GRAMBSCH = (
    "Grambsch, P. and Therneau, T. (1994). Proportional hazards tests and diagnostics based on weighted residuals. "
    "Biometrika 81, 515–526."
)


@dataclass(frozen=True)
class _Drift:
    """One cause's tests and residuals."""

    tests: list[tuple[str, float, int, float]]
    alone: Floats  # the statistic of each coefficient
    time: Floats
    failures: Floats
    estimate: Floats
    residuals: Floats  # coefficients × times


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CoxProportionality(Result):
    """Tests that each term's effect is constant over time, from `CoxFit.check_proportionality`.

    Attributes
    ----------
    transform : str

    References
    ----------
    Grambsch, P. and Therneau, T. (1994). Proportional hazards tests and diagnostics based on weighted residuals.
    Biometrika 81, 515–526.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> cr.cause_specific_cox(sample, "age + sex", causes="progression").check_proportionality().tidy().round(2)
             cause    term  statistic  df  p_value
    0  progression     age       3.68   1     0.05
    1  progression     sex       0.17   1     0.68
    2  progression  GLOBAL       3.81   2     0.15
    """

    transform: str
    _drifts: dict[Label, _Drift]
    _design: Design
    _time_name: str

    def tidy(self) -> pd.DataFrame:
        """``cause``, ``term``, ``statistic`` (χ²), ``df`` and ``p_value``. The term GLOBAL tests all together."""
        rows = [(cause, *test) for cause, drift in self._drifts.items() for test in drift.tests]
        return pd.DataFrame(rows, columns=["cause", "term", "statistic", "df", "p_value"])

    @property
    def residuals(self) -> pd.DataFrame:
        """The scaled Schoenfeld residuals plus the coefficient, averaged over the ``n_event`` failures at a time."""
        parts = [
            pd.DataFrame({"cause": [cause] * len(drift.time), "term": name, "time": drift.time}).assign(
                residual=residuals, n_event=drift.failures.astype(np.int64)
            )
            for cause, drift in self._drifts.items()
            for name, residuals in zip(self._design.names, drift.residuals, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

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
        causes, names = list(self._drifts), self._design.names
        if cause is not None:
            if (position := find_label(causes, cause)) is None:
                raise InputError(f"cause={cause!r} is not one of {listing(causes)}.{suggestion(cause, causes)}")
            causes = [causes[position]]
        columns: Any = range(len(names))
        if term is not None:
            parts = [] if term in names else select_terms(self._design, [term], "term")
            columns = [at for part in parts for at in columns[self._design.terms[part]]] or [names.index(term)]
        pairs = [(label, column) for label in causes for column in columns]
        label, column = max(pairs, key=lambda pair: np.nan_to_num(self._drifts[pair[0]].alone[pair[1]]))
        drift = self._drifts[label]
        pvalue = float(special.chdtrc(1, drift.alone[column]))
        return draw_residuals(
            ax,
            drift.time,
            drift.residuals[column],
            estimate=drift.estimate[column],
            xlabel=self._time_name,
            ylabel=f"Log hazard ratio of {names[column]}",
            title=str(label) if np.isnan(pvalue) else f"{label} ({format_pvalue(pvalue)})",
            weights=drift.failures,
        )

    def _summary(self) -> Summary:
        table = self.tidy()
        drifting = table[(table["p_value"] <= 0.05) & ((table["term"] != _GLOBAL) | (_GLOBAL in self._design.terms))]
        if drifting.empty:
            drifting = table[table["p_value"] <= 0.05].assign(term="some term")
        named = ", ".join(f"{term} on {cause}" for cause, term in zip(drifting["cause"], drifting["term"], strict=True))
        reading = (
            f"At the 5% level, test by test, there is evidence that the effect changes over time for {named}."
            if named
            else "At the 5% level no effect is seen to change over time, which does not prove proportional hazards."
        )
        return Summary(
            "Check of proportional hazards",
            reading,
            (("Scale of time", self.transform),),
            with_shown_pvalues(table),
            ("The tests look for a steady drift over time, and can miss an effect that rises and falls.",),
            (_GRAMBSCH,),
        )


def check_proportionality(setting: Setting, transform: str, fit: Result) -> CoxProportionality:
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if not setting.design.names:
        raise UndefinedError("A model without covariates has no effect to check.")
    drifts, notes = {}, []
    for position, label in enumerate(setting.causes):
        if setting.model.infinite[setting.model.layout[position]].any():
            notes.append(f"Proportionality is not tested for {listing([label])}, which has an infinite estimate.")
            continue
        drift = _drift(setting, position, transform)
        if untested := [term for term, statistic, *_ in drift.tests if np.isnan(statistic)]:
            notes.append(f"{listing([label])} has too few distinct failure times to test {listing(untested)}.")
        if len(untested) < len(drift.tests):
            drifts[label] = drift
    if not drifts:
        raise UndefinedError(" ".join([*notes, "Use fewer terms, or merge levels."]))
    return CoxProportionality(
        transform=transform,
        _drifts=drifts,
        _design=setting.design,
        _time_name=setting.time_name,
        n_dropped=fit.n_dropped,
        notes=fit.notes + tuple(map(warn, notes)),
    )


def _drift(setting: Setting, position: int, transform: str) -> _Drift:
    """The score test for adding each term times g(t) to this cause's hazard."""
    model, design = setting.model, setting.design
    cause, own = model.causes[position], model.layout[position]
    likelihood = model.data.likelihood(cause)
    time, failures = likelihood.risk_sets.time, likelihood.risk_sets.failures
    scale = _transformed(time, model.data.rows, cause, transform)
    scale = (scale - np.average(scale, weights=failures)) / np.ptp(scale) if np.ptp(scale) else 0 * scale

    moments = likelihood.moments(model.parameters[own])
    residuals = likelihood.residuals(moments)
    score, covariance = residuals @ scale, model.covariance[np.ix_(own, own)]
    mixed, unadjusted = likelihood.information(moments, scale), likelihood.information(moments, scale**2)
    variance = unadjusted - mixed @ covariance @ mixed
    noise = 1e-11 * np.diag(likelihood.information(moments)).max()

    def test(part: slice) -> tuple[float, int, float]:
        block = variance[part, part]
        singular = np.linalg.eigvalsh(block)[0] <= noise
        statistic = np.nan if singular else float(score[part] @ np.linalg.solve(block, score[part]))
        return statistic, len(block), float(special.chdtrc(len(block), statistic))

    estimate = model.parameters[own] / design.scale
    # With shared terms the joint covariance is too small for one cause's residuals.
    spread = np.linalg.pinv(likelihood.information(moments), hermitian=True) if model.shared.any() else covariance
    return _Drift(
        tests=[(term, *test(part)) for term, part in (*design.terms.items(), (_GLOBAL, slice(None)))],
        alone=np.array([test(slice(at, at + 1))[0] for at in range(len(own))]),
        time=time,
        failures=failures,
        estimate=estimate,
        residuals=estimate[:, None] + failures.sum() * (spread @ (residuals / failures)) / design.scale[:, None],
    )


def _transformed(time: Floats, rows: Rows, cause: int, transform: str) -> Floats:
    """g(t) at the failure times. Ranks and the Kaplan–Meier curve pool the strata, as in R."""
    if transform == "identity":
        return time
    if transform == "log":
        if time.min() == 0:
            raise InputError('transform="log" needs failure times above 0. Use "km" or "rank".')
        return np.log(time)
    rows = rows.take(np.argsort(rows.time, kind="stable"))
    counts = np.ones(len(rows)) if rows.counts is None else rows.counts
    if transform == "rank":
        exits = np.append(0.0, np.cumsum(counts))
        return (exits[np.searchsorted(rows.time, time)] + exits[np.searchsorted(rows.time, time, side="right")]) / 2
    pooled = RiskSets(rows, np.array([0, len(rows)]), rows.status == cause + 1)
    at_risk = pooled.totals(counts, np.empty((0, len(rows))))[0]
    survival_before = np.cumprod(np.append(1.0, 1 - pooled.failures / at_risk))
    return 1 - survival_before[np.searchsorted(pooled.time, time)]
