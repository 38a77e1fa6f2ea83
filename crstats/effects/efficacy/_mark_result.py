"""The result of `efficacy_by_mark`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import ALTERNATIVES, as_list, check_choice, is_finite
from crstats._errors import InputError, UndefinedError, plural, warn
from crstats._types import Alternative, Axes, Floats, Label
from crstats.core._sandwich import WaldLaw
from crstats.display._figure import FigureOptions
from crstats.display._references import COX, cite, source
from crstats.display._result import CUSTOMARY_LEVEL, Result, read_pvalue
from crstats.display._summary import Summary, format_number, format_pvalue, precise_pvalue, with_shown_pvalues
from crstats.display._wording import describe_cause, joined
from crstats.effects.efficacy._mark_check import MarkCheck, check_model
from crstats.effects.efficacy._mark_model import MarkModel, band_critical_value
from crstats.effects.efficacy._plots import draw_mark_curve
from crstats.effects.efficacy._sieve import DIRECTIONS, SieveTest, inherited
from crstats.effects.efficacy._trial import Trial, in_percent
from crstats.regression._coefficients import coefficient_table, describe_law

JURASKA = source(
    "Juraska, M.; Gilbert, P. B.",
    2013,
    "Mark-specific hazard ratio model with multivariate continuous marks: an application to vaccine efficacy. "
    "Biometrics 69, 328–337.",
)
JURASKA_MISSING = source(
    "Juraska, M.; Gilbert, P. B.",
    2016,
    "Mark-specific hazard ratio model with missing multivariate marks. Lifetime Data Analysis 22, 606–625.",
)
_N_POINTS = 101
_QUOTED = (0.1, 0.5, 0.9)  # the quantiles of the marks at which the summary gives the efficacy


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EfficacyByMark(Result):
    """Efficacy as a curve in a mark, from `efficacy_by_mark`.

    Its tables have the ``mark``; ``estimate``, which is 1 − the hazard ratio, with its ``std_error``, ``conf_low`` and
    ``conf_high``; the two-sided ``p_value`` against no efficacy; and, with a threshold, the one-sided
    ``threshold_p_value``. The result keeps the times and marks of its rows, so a pickled one holds that data.

    Attributes
    ----------
    arm, mark : column name
    control, treated : label
    threshold : float or None
    confidence_level : float
    n : int
    n_event, n_missing : int
        The failures, and those of them without a mark.

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> cr.efficacy_by_mark(sample, "arm", "distance").sieve_test.pvalue < 0.001
    True
    """

    arm: Label
    mark: Label
    control: Label
    treated: Label
    threshold: float | None
    confidence_level: float
    n: int
    n_event: int
    n_missing: int
    _trial: Trial
    _model: MarkModel
    _marks: Floats  # of each failure; NaN if missing
    _unit: tuple[float, float]  # the centre and scale of the model's marks
    _values: Floats  # the log hazard ratio at the centre, its slope, and that of any failure
    _covariance: Floats
    _law: WaldLaw
    _causes: tuple[Label, ...]  # empty if all failures count
    _missing_terms: tuple[str, ...]
    _time_name: str

    def at(self, marks: ArrayLike) -> pd.DataFrame:
        """The efficacy at these ``marks``, with pointwise limits. Marks outside those seen get a warning."""
        given = as_list(np.ravel(marks) if isinstance(marks, np.ndarray) else marks)
        if not given or not all(map(is_finite, given)):
            raise InputError(f"marks={marks!r} must be a finite number, or a list of them.")
        return self._curve(self._within(np.array(given, dtype=float)))

    def tidy(self) -> pd.DataFrame:
        """The table of `at`, at 101 marks from the least that was seen to the greatest."""
        return self._curve(np.linspace(*self._range, _N_POINTS))

    def bands(self, *, interval: tuple[float | None, float | None] | None = None) -> pd.DataFrame:
        """A band that holds the whole curve with the stated confidence. It needs no resampling.

        Parameters
        ----------
        interval : (low, high), optional
            The marks to cover, by default from the least that was seen to the greatest. Fewer give a narrower band.

        Returns
        -------
        pandas.DataFrame
            ``mark``, ``estimate``, ``conf_low`` and ``conf_high`` at 101 marks.
        """
        given = [None, None] if interval is None else as_list(interval)
        ends = [seen if end is None else end for end, seen in zip(given, self._range, strict=False)]
        if len(given) != 2 or not all(map(is_finite, ends)) or not ends[0] < ends[1]:
            raise InputError(f"interval={interval!r} must hold two marks (low, high). Use None for an open end.")
        low, high = self._within(np.array(ends, dtype=float))
        marks = np.linspace(low, high, _N_POINTS)
        span = (marks[[0, -1]] - self._unit[0]) / self._unit[1]
        critical = band_critical_value(self._covariance[:2, :2], span, self.confidence_level, self._law)
        log_ratio, error = self._line(marks)
        with np.errstate(over="ignore"):
            columns = -np.expm1(log_ratio + np.outer([0, critical, -critical], error))
        return pd.DataFrame({"mark": marks} | dict(zip(("estimate", "conf_low", "conf_high"), columns, strict=True)))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The line of the log hazard ratio: its value at a mark of 0 and its slope, with Wald tests and limits."""
        centre, scale = self._unit
        picks = np.array([[1, -centre / scale, 0], [0, 1 / scale, 0]])
        errors = np.sqrt(np.diag(picks @ self._covariance @ picks.T))
        names = ["intercept", str(self.mark)]
        return coefficient_table(names, picks @ self._values, errors, self.confidence_level, laws=[self._law] * 2)

    @property
    def overall(self) -> pd.DataFrame:
        """One row with the efficacy against any of the failures, whatever its mark and whether that is known."""
        error = np.sqrt(self._covariance[2, 2:])
        return pd.DataFrame(self._trial.wald_columns(self._values[2:], error, self._model.law))

    @property
    def sieve_test(self) -> SieveTest:
        """The two-sided test that efficacy is the same at all marks."""
        return self.trend_test()

    def trend_test(self, *, alternative: Alternative = "two-sided") -> SieveTest:
        """The sieve test with a choice of ``alternative``: "less" says that efficacy falls as the mark rises."""
        check_choice("alternative", alternative, ALTERNATIVES)
        (upward, moves), z, law = DIRECTIONS[alternative], self._statistic, self._law
        if math.isnan(pvalue := float(law.upper_tail(upward * z) if upward else law.pvalue(z))):
            raise UndefinedError("There are too few clusters for this test: each arm needs several.")
        return SieveTest(
            statistic=z,
            df=1,
            pvalue=pvalue,
            method="asymptotic",
            alternative=alternative,
            null_hypothesis=f"the efficacy of {self._trial.comparison} is the same at every {self.mark}",
            alternative_hypothesis=f"efficacy {moves} as {self.mark} rises",
            _title="Sieve test along a mark",
            _law=describe_law(law, 1, signed=True).partition(", from")[0],
            _size=f"It is {self._sizes}.",
            _sentences=(*self._estimation(), self._test_methods(upward, moves)),
            **inherited(self),
        )

    def check_assumptions(self) -> MarkCheck:
        """Test that the marks do not drift with time in either arm, and that the log hazard ratio is linear in them.

        `cause_specific_cox` checks the third assumption, that the hazards of any failure are proportional.

        Returns
        -------
        MarkCheck
        """
        if np.isnan(self._checks[2]).all():
            raise UndefinedError("There are too few failures, distinct marks or clusters to check the model.")
        sets, known = self._model.cox.risk_sets, self._model.missing.known
        return MarkCheck(
            pvalue=float(np.nanmin(self._checks[2])),
            _tests=self._checks,
            _trial=self._trial,
            _names=(self._time_name, self.mark),
            _points=np.array([sets.time[sets.slot], self._marks])[:, known],
            _treated=self._model.treated[known],
            _sources=(JURASKA,),
            notes=self.notes,
            n_dropped=self.n_dropped,
            _sampling=self._sampling,
        )

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the curve, its limits and its band above the marks seen, and return the axes. See `FigureOptions`."""
        known, note = self._model.missing.known, f"Sieve test: {format_pvalue(self._pvalue)}" * (self._pvalue >= 0)
        seen = self._marks[known], self._model.treated[known]
        return draw_mark_curve(ax, options, self._trial, self.mark, self.tidy(), self.bands(), *seen, note)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return float(np.nanmin(self._marks)), float(np.nanmax(self._marks))

    @cached_property
    def _checks(self) -> Floats:
        return check_model(self._model)

    @property
    def _statistic(self) -> float:
        return float(-self._values[1] / math.sqrt(self._covariance[1, 1]))

    @property
    def _pvalue(self) -> float:
        return float(self._law.pvalue(self._statistic))

    @cached_property
    def _quoted(self) -> pd.DataFrame:
        """At marks that were seen, rounded so that the sentence can be looked up."""
        missing, (low, high) = self._model.missing, self._range
        mass = (missing.mass * missing.weight)[missing.known]
        marks = np.quantile(self._marks[missing.known], _QUOTED, weights=mass, method="inverted_cdf")
        marks = marks if marks[0] < marks[-1] else np.array([low, high])
        return self._curve(np.unique(np.clip(marks.round(1 - math.floor(math.log10(np.ptp(marks)))), low, high)))

    @property
    def _sizes(self) -> str:
        ends = self._quoted.iloc[[0, -1]].to_dict("records")
        return joined(f"{self._trial.describe(row)} at {self.mark} = {row['mark']:.10g}" for row in ends)

    def _within(self, marks: Floats) -> Floats:
        low, high = self._range
        margin = 0.05 * (high - low)
        if len(far := marks[(marks < low - margin) | (marks > high + margin)]):
            warn(
                f"{self.mark} = {far[0]:g} lies outside the marks seen ({low:g} to {high:g}), so that is extrapolation."
            )
        return marks

    def _line(self, marks: Floats) -> tuple[Floats, Floats]:
        points = np.array([np.ones(len(marks)), (marks - self._unit[0]) / self._unit[1]])
        return self._values[:2] @ points, np.sqrt(np.einsum("im,ij,jm->m", points, self._covariance[:2, :2], points))

    def _curve(self, marks: Floats) -> pd.DataFrame:
        with np.errstate(all="ignore"):  # far beyond the data
            return pd.DataFrame({"mark": marks} | self._trial.wald_columns(*self._line(marks), self._law))

    def _estimation(self) -> list[str]:
        trial, strata = self._trial, joined(map(str, self._trial.strata)) if self._trial.strata else ""
        failure = f"failure from {joined(map(describe_cause, self._causes))}" if self._causes else "any failure"
        sentences = [
            f"The efficacy of {trial.comparison} was 1 − the mark-specific hazard ratio, whose logarithm was linear in "
            f"{self.mark} {cite(JURASKA)}. It came from a Cox model {cite(COX)} of {failure}, with Efron's method for "
            f"ties{f' and stratified by {strata}' * bool(strata)}, and a logistic regression of the arm on {self.mark} "
            f"among the failures{', offset by the odds that the Cox model expected in each stratum' * bool(strata)}."
        ]
        if self.n_missing:
            sentences.append(
                f"As {self.mark} was missing for {self.n_missing:,} of {plural(self.n_event, 'failure')}, the others "
                f"were weighted by the inverse of their chance of having it {cite(JURASKA_MISSING)}, from a logistic "
                f"regression on {joined(self._missing_terms)}."
            )
        allowance = "the number of clusters" if self._sampling.n_clusters else "heavily weighted subjects"
        allowance = allowance if self._law == self._model.law else "the few marks in an arm"
        few = "" if math.isinf(self._law.clusters) else f", and a t distribution that allowed for {allowance}"
        return [*sentences, f"{trial.level} limits and p-values came from a sandwich variance of all these fits{few}."]

    def _test_methods(self, upward: int = 0, moves: str = "") -> str:
        sided = f", one-sided against the alternative that it {moves} as {self.mark} rises" * bool(upward)
        return f"Constant efficacy was tested by Wald's test of the slope{sided}."

    def _methods(self) -> Sequence[str]:
        threshold = [f"Efficacy was tested one-sidedly against {self._trial.bar}."] * (self.threshold is not None)
        return *self._estimation(), self._test_methods(), *threshold

    def _reading(self) -> str:
        sentences = [f"The efficacy of {self._trial.comparison} is {self._sizes}."]
        if self._pvalue >= 0:
            moves = "changes" if self._pvalue > CUSTOMARY_LEVEL else "rises" if self._statistic > 0 else "falls"
            sentences.append(read_pvalue(self._pvalue, f"efficacy {moves} as {self.mark} rises"))
        if self.threshold is not None and (band := self.bands())["conf_low"].notna().all():
            above, trial = band["mark"][band["conf_low"] > self.threshold].to_numpy(), self._trial
            shows = f"at no {self.mark}"
            if len(above):
                shows = f"from {self.mark} = {format_number(above[0])} to {format_number(above[-1])}"
            sentences.append(f"The {trial.level} band for the curve shows an efficacy above {trial.bar} {shows}.")
        return " ".join(sentences)

    def _summary(self) -> Summary:
        trial, strata = self._trial, ", ".join(map(str, self._trial.strata))
        facts: list[Any] = [
            ("Subjects", f"{self.n:,}"),
            ("Failures", f"{self.n_event:,}" + f", of which {self.n_missing:,} have no mark" * bool(self.n_missing)),
            *[("Marks weighted by", ", ".join(self._missing_terms))] * bool(self.n_missing),
            ("Efficacy", f"1 − hazard ratio, of {trial.comparison}"),
            *[("Strata", strata)] * bool(strata),
            ("Whatever the mark", trial.describe(self.overall.iloc[0])),
            *[("Threshold", f"{trial.bar}, one-sided")] * (self.threshold is not None),
            *[("Sieve test", precise_pvalue(self._pvalue))] * (self._pvalue >= 0),
        ]
        assumptions = (
            "Subjects are independent, and censoring and entry say nothing about the time or mark of failure.",
            f"Within each arm{' and stratum' * bool(strata)}, the mark is independent of the time of failure.",
            "The log hazard ratio is linear in the mark and constant in time"
            + (", and is the same in all strata." if strata else "."),
            *[f"Given {joined(self._missing_terms or [''])}, whether a mark is missing does not depend on it."]
            * bool(self.n_missing),
            "Efficacy is causal only if the arms were randomised, or nothing else confounds them.",
        )
        table = in_percent(with_shown_pvalues(self._quoted.drop(columns="std_error")))
        return Summary("Efficacy by mark", self._reading(), tuple(facts), table, assumptions, (JURASKA,))
