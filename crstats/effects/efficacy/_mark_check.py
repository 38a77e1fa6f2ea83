"""Checking what the curve of efficacy assumes: marks that do not drift with time, and a log ratio linear in them."""

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from crstats._blocks import weighted_products
from crstats._types import Axes, Floats, Label, Mask
from crstats.core._sandwich import WaldLaw
from crstats.display._figure import FigureOptions
from crstats.display._references import HOLM, cite
from crstats.display._result import CUSTOMARY_LEVEL, Result
from crstats.display._summary import Summary, format_pvalue, with_shown_pvalues
from crstats.display._wording import joined
from crstats.effects.efficacy._mark_model import MarkModel
from crstats.effects.efficacy._plots import draw_marks_in_time
from crstats.effects.efficacy._trial import Trial
from crstats.inference._pvalues import adjusted_pvalues

_FEWEST_UNITS = 4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MarkCheck(Result):
    """Tests of the assumptions behind a curve of efficacy, from `EfficacyByMark.check_assumptions`.

    Attributes
    ----------
    pvalue : float
        For all the tests together: the smallest after Holm's adjustment.

    Examples
    --------
    >>> import crstats as cr
    >>> trial = cr.datasets.vaccine_trial()  # simulated
    >>> unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    >>> sample = cr.Sample(trial, time="months", cause="infection", censored="none", **unknown)
    >>> cr.efficacy_by_mark(sample, "arm", "distance").check_assumptions().tidy()["check"].tolist()
    ['no drift with time in arm = placebo', 'no drift with time in arm = vaccine',
     'log hazard ratio linear in distance']
    """

    pvalue: float
    _tests: Floats  # the statistics, p-values and adjusted p-values of the drift in each arm, and of the bend
    _trial: Trial
    _names: tuple[str, Label]  # of the time and the mark
    _points: Floats
    _treated: Mask
    _sources: tuple[str, ...]

    def tidy(self) -> pd.DataFrame:
        """One row per ``check``: a z ``statistic``, its ``p_value`` and Holm's ``adj_p_value``.

        The statistic is positive if the marks rise with time, or if the log hazard ratio bends upwards.
        """
        checks = [f"no drift with time in {name}" for name in self._trial.names]
        table = pd.DataFrame(dict(zip(("statistic", "p_value", "adj_p_value"), self._tests, strict=True)), copy=True)
        table.insert(0, "check", [*checks, f"log hazard ratio linear in {self._names[1]}"])
        return table

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw each arm's marks against the times of failure, and return the first axes. See `FigureOptions`."""
        notes = [f"Drift: {format_pvalue(pvalue)}" if pvalue >= 0 else "Not tested" for pvalue in self._tests[1, :2]]
        return draw_marks_in_time(ax, options, self._trial, self._names, self._points, self._treated, notes)

    def _methods(self) -> tuple[str, ...]:
        mark, within = self._names[1], " and stratum" * bool(self._trial.strata)
        return (
            f"The independence of time and {mark} was checked by their rank correlation among the failures of each "
            f"arm{within}, and linearity by a score test of the squared centred rank of {mark}, with sandwich "
            f"variances and Holm's adjustment {cite(HOLM)}.",
        )

    def _reading(self) -> str:
        mark, (statistics, _, adjusted) = self._names[1], self._tests
        untested = self.tidy()["check"][np.isnan(adjusted)]
        gap = f" There is too little data to check {joined(map(repr, untested))}." if len(untested) else ""
        if not self.pvalue <= CUSTOMARY_LEVEL:
            return (
                f"At the 5% level there is not enough evidence against the model's assumptions on {mark} "
                f"({format_pvalue(self.pvalue)}), which does not prove them.{gap}"
            )
        faults = [
            f"{mark} {'rises' if z > 0 else 'falls'} with time in {name}"
            for name, z in zip(self._trial.names, statistics, strict=False)
        ]
        faults.append(f"the log hazard ratio is not linear in {mark}")
        found = (
            f"{fault} (adjusted {format_pvalue(p)})"
            for fault, p in zip(faults, adjusted, strict=True)
            if p <= CUSTOMARY_LEVEL
        )
        transform = "transform the mark, or " * bool(adjusted[2] <= CUSTOMARY_LEVEL)
        return (
            f"At the 5% level there is evidence {joined(f'that {each}' for each in found)}. So the curve may "
            f"mislead: {transform}group the marks into strains and use efficacy_by_cause.{gap}"
        )

    def _summary(self) -> Summary:
        assumptions = ("Subjects are independent.", "The tests see steady drift and a single bend, and little else.")
        table = with_shown_pvalues(self.tidy())
        return Summary("Check of the model of the mark", self._reading(), (), table, assumptions, self._sources)


def check_model(model: MarkModel) -> Floats:
    statistics, pvalues = np.transpose([_drift(model, False), _drift(model, True), _bend(model)])
    return np.array([statistics, pvalues, adjusted_pvalues(pvalues)])


def _drift(model: MarkModel, arm: bool) -> tuple[float, float]:
    """The covariance of the ranks of time and mark within strata."""
    sets, missing = model.cox.risk_sets, model.missing
    used = missing.known & (model.treated == arm)
    stratum, mass = model.stratum[used], (missing.mass * missing.weight)[used]
    products = np.zeros(len(used))
    products[used] = 1.0
    for values in (sets.time[sets.slot], model.marks):
        ranks = _ranks(values[used], mass)
        products[used] *= ranks - np.bincount(stratum, mass * ranks)[stratum] / np.bincount(stratum, mass)[stratum]
    products[np.abs(products) < 1e-20] = 0.0
    total = mass @ products[used]
    if not model.units.clustered:  # each stratum's means take a degree of freedom
        sizes = np.bincount(stratum, sets.failed_heads[used])[stratum]
        products[used] *= np.sqrt(sizes / np.maximum(sizes - 1, 1))
    derivatives = np.zeros(len(sets.rows))
    derivatives[sets.failed] = missing.derivatives(products)
    return _score_test(model, total, derivatives, products != 0)


def _bend(model: MarkModel) -> tuple[float, float]:
    """The squared rank is bounded, so that a few far marks cannot decide the test."""
    used, matrix, curvature = model.compared, model.matrix, model.curvature
    if len(np.unique(model.marks[used])) < 3:
        return math.nan, math.nan
    term = np.zeros(len(used))
    term[used] = np.square(_ranks(model.marks[used], (model.missing.mass * model.missing.weight)[used]) - 0.5)
    term -= np.linalg.solve(weighted_products(matrix, curvature), matrix @ (curvature * term)) @ matrix
    (total,), (derivatives,) = model.score(term[None])
    # The sandwich is too small when the rarer arm happens to lack far marks, so the model's variance is its floor.
    sets = model.cox.risk_sets
    weight = model.missing.weight * sets.failed_counts / sets.failed_heads
    return _score_test(model, total, derivatives, used, float((curvature * weight) @ term**2))


def _ranks(values: Floats, mass: Floats) -> Floats:
    """Mid-ranks between 0 and 1."""
    code = np.unique(values, return_inverse=True)[1]
    masses = np.bincount(code, mass)
    return ((np.cumsum(masses) - masses / 2) / masses.sum())[code]


def _score_test(
    model: MarkModel, total: float, derivatives: Floats, used: Mask, least: float = 0.0
) -> tuple[float, float]:
    """Student's test that the units' parts in a score have the mean 0. ``used`` are the failures that take part."""
    sets, units = model.cox.risk_sets, model.units
    n_units = len(np.unique(units.code[sets.failed[used]])) if units.clustered else sets.failed_heads[used].sum()
    variance = max(units.covariance(derivatives[None])[0, 0] - total**2 / max(n_units, 1), least)
    if n_units < _FEWEST_UNITS or not variance > 0:
        return math.nan, math.nan
    z = total / math.sqrt(variance)
    return z, float(WaldLaw(float(n_units)).pvalue(z))
