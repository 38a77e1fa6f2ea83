"""The result of checking that effects are constant over time, for Cox and Fine–Gray fits alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing
from crstats._types import Axes, Label
from crstats.core._curves import label_index
from crstats.core._sandwich import NORMAL
from crstats.data._units import with_unit
from crstats.display._figure import FigureOptions
from crstats.display._references import GRAMBSCH, cite
from crstats.display._regression_plots import draw_residuals
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, format_pvalue, with_shown_pvalues
from crstats.display._wording import cause_name, describe_cause, describe_time
from crstats.formula._design import select_terms
from crstats.io._coded import Codes, with_codes
from crstats.io._labels import label_position
from crstats.regression._drift import Drift
from crstats.regression._effects import Effect, Effects, marked, quantile_positions
from crstats.regression._term_tests import TEST_COLUMNS, Coefficients, describe_test, mark_facts, name_some, with_marks

_TRENDS = {"km(t)": "the Kaplan–Meier transform of time", "rank(t)": "the rank of time", "t": "time"}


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
    _effects: Effects
    _confidence_level: float
    _time_name: str
    _codes: Codes = field(default_factory=dict)
    _assumptions: tuple[str, ...]
    _references: tuple[str, ...]
    _all_causes: tuple[Label, ...]
    _fit_methods: tuple[str, ...]

    @property
    def causes(self) -> tuple[Label, ...]:
        """The causes that were checked."""
        return with_codes(self._drifts, self._codes)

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
                residual=residuals, n_event=drift.heads.astype(np.int64)
            )
            for cause, drift in self._drifts.items()
            for name, residuals in zip(drift.names, drift.residuals, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    def tidy(self) -> pd.DataFrame:
        """``cause``, ``term``, ``statistic`` (χ²), ``df`` and ``p_value``. The term GLOBAL tests all together."""
        rows = [
            (cause, term, statistic, df, float(drift.law.joint_pvalue(statistic, df)))
            for cause, drift in self._drifts.items()
            for term, statistic, df in drift.tests
        ]
        return pd.DataFrame(rows, columns=TEST_COLUMNS)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        term: str | None = None,
        cause: Label | None = None,
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw one coefficient's residuals against time, and return the axes. Their smooth estimates its course.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        term : str, optional
            A coefficient, or a term of the formula.
        cause : label, optional
            Among those that `term` and `cause` leave open, the coefficient that drifts most clearly is drawn.
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        causes = self.causes
        if cause is not None:
            causes = (causes[label_position(causes, cause, "cause", "the causes tested")],)
        pairs = [(label, column) for label in causes for column in self._columns(self._drifts[label].names, term)]
        label, column = max(pairs, key=lambda pair: np.nan_to_num(self._drifts[pair[0]].alone[pair[1]]))
        drift = self._drifts[label]
        pvalue = float(drift.law.joint_pvalue(drift.alone[column], 1))
        title = f"Effect of {marked(drift.names, self._effects.tangled)[column]} on {cause_name(label)}"
        return draw_residuals(
            ax,
            drift.time,
            drift.residuals[column],
            options,
            colour=(self._all_causes, self._all_causes.index(label)),
            estimate=drift.estimate[column],
            time_name=self._time_name,
            ylabel=f"Log {self.hazard} hazard ratio",
            title=title if np.isnan(pvalue) else f"{title} ({format_pvalue(pvalue)})",
            weights=drift.failures,
            with_limits=not drift.sampled,
        )

    def _columns(self, names: Sequence[str], term: str | None) -> list[int]:
        if term is pd.NA or not pd.api.types.is_hashable(term):
            raise InputError(f"term={term!r} must be one name, such as {listing(names[:1])}.")
        wanted, design = list(names) if term is None else [term], self._effects.model.designs[0]
        if term is not None and term not in design.names:
            parts = select_terms(design, [term], "term")
            wanted = [name for part in parts for name in design.names[design.terms[part]]]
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

    def _findings(self) -> list["_Finding"]:
        """The test of each effect, the clearest first."""
        findings = []
        for (cause, drift), effect in product(self._drifts.items(), self._effects.all):
            if (slopes := drift.slopes(effect, self._effects)) is not None:
                tested = tuple(term for term in effect.terms if np.isin(term.positions, drift.positions).any())
                part = replace(effect, terms=tested, contrasts=()) if effect.varying else effect
                test = slopes.test(np.intersect1d(effect.positions, drift.positions))
                findings.append(_Finding(cause, part, slopes, *test))
        return sorted((each for each in findings if each.pvalue >= 0), key=lambda each: each.pvalue)

    def _reading(self, findings: Sequence["_Finding"]) -> str:
        clear = [each for each in findings if each.pvalue <= CUSTOMARY_LEVEL]
        named = [
            f"{each.effect.name} on {describe_cause(each.cause)} "
            f"({f'{describe_test(each.effect)}, ' * (not each.effect.rise)}{format_pvalue(each.pvalue)})"
            for each in clear
        ]
        named += [
            f"some term on {describe_cause(cause)} (all together, {format_pvalue(pvalue)})"
            for cause, pvalue in zip(self.causes, self.pvalue, strict=True)
            if pvalue <= CUSTOMARY_LEVEL and all(each.cause != cause for each in clear)
        ]
        verdict = (
            "At the 5% level, test by test, there is evidence that the effect changes over time for "
            f"{name_some(named)}."
            if named
            else "At the 5% level no effect is seen to change over time, which does not prove proportional hazards."
        )
        return verdict + (self._read_change(findings[0], several=len(findings) > 1) if findings else "")

    def _read_change(self, finding: "_Finding", *, several: bool) -> str:
        """How one hazard ratio changes between the quartiles of the failure times."""
        drift, effect = self._drifts[finding.cause], finding.effect
        order = np.argsort(drift.time, kind="stable")
        early, _, late = order[quantile_positions(drift.failures[order])]
        if drift.trend[early] == drift.trend[late]:
            early, late = order[[0, -1]]
        rise = drift.trend[late] - drift.trend[early]
        if not (effect.contrasts and rise):
            return ""
        changes = {each.label: rise * each.weights for each in effect.contrasts}
        label = max(changes, key=lambda label: abs(np.divide(*finding.slopes.combine(changes[label]))))
        ratio, limits = finding.slopes.describe(changes[label], self._confidence_level)
        first, last = (float(f"{time:.3g}") for time in drift.time[[early, late]])
        if last >= 100 or last - first < last / 10:
            first, last = drift.time[[early, late]]
        return (
            f" {'Where a change is most apparent, the' if several or len(changes) > 1 else 'The'} {self.hazard} hazard "
            f"ratio of {describe_cause(finding.cause)} {label} is about {ratio} times as high ({limits}) at "
            f"{describe_time(self._time_name, last)} as at {with_unit(self._time_name, first)}."
        )

    def _methods(self) -> Sequence[str]:
        drift = next(iter(self._drifts.values()))
        sentence = (
            f"Proportionality of the {self.hazard} hazards was checked by {'robust ' * drift.sandwich}score tests for "
            f"an effect that changes with {_TRENDS.get(self.transform, self.transform)} {cite(GRAMBSCH)}, term by term "
            "and for all terms together"
        )
        if drift.law != NORMAL:
            sentence += ", with Hotelling's distribution for the clusters"
        elif drift.jackknifed:
            sentence += ", with each subject's score residual corrected for its leverage"
        small = [drift.small.method()] if drift.small and (drift.small.summed or not drift.jackknifed) else []
        return (*self._fit_methods, f"{sentence}.", *small)

    def _summary(self) -> Summary:
        findings = self._findings()
        joint = [
            (each.cause, f"all terms with {each.effect.name}", each.statistic, each.df, each.pvalue)
            for each in findings
            if not each.effect.alone and len(each.effect.terms) > 1
        ]
        in_several = frozenset(term.name for each in self._effects.all if len(each.terms) > 1 for term in each.terms)
        table = self.tidy()
        return Summary(
            f"Check of proportional {self.hazard} hazards",
            self._reading(findings),
            (
                ("Null hypothesis", "each effect is constant"),
                ("Alternative", f"it drifts with {self.transform}"),
                *mark_facts(in_several.intersection(table["term"])),
            ),
            with_shown_pvalues(with_marks(table, in_several)),
            (*self._assumptions, "The tests look for a steady drift, and can miss an effect that rises and falls."),
            (GRAMBSCH, *self._references),
            (("Joint tests", with_shown_pvalues(pd.DataFrame(joint, columns=TEST_COLUMNS))),) if joint else (),
        )


class _Finding(NamedTuple):
    cause: Label
    effect: Effect
    slopes: Coefficients
    statistic: float
    df: int
    pvalue: float
