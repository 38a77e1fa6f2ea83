"""The scores: how each is computed, and on which scale its limits lie."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from crstats._types import Floats, Label
from crstats.core._limits import log_limits, log_log_limits, symmetric_limits
from crstats.core._sandwich import Units
from crstats.effects.scores._calibration import calibration_line
from crstats.effects.scores._discrimination import auc, concordance
from crstats.effects.scores._pseudo import jackknife
from crstats.effects.scores._weighting import Outcome

Score = tuple[float, Floats]  # a value, and each row's derivative of it
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Scorer:
    """The scores of any risks against one outcome."""

    outcome: Outcome

    @cached_property
    def observed(self) -> Score:
        return self.outcome.mean(self.outcome.case)

    @cached_property
    def pseudo(self) -> Floats:
        return jackknife(self.outcome)

    def brier(self, risk: Floats) -> Score:
        return self.outcome.mean((self.outcome.case - risk) ** 2)

    def scaled_brier(self, risk: Floats) -> Score:
        """Giving everybody the observed risk F has the Brier score F(1 − F)."""
        (brier, by_row), (observed, observed_by_row) = self.brier(risk), self.observed
        null = observed * (1 - observed)
        return 1 - brier / null, (brier / null * (1 - 2 * observed) * observed_by_row - by_row) / null

    def observed_expected(self, risk: Floats) -> Score:
        (observed, by_row), mass = self.observed, self.outcome.mass
        if (expected := float(np.average(risk, weights=mass))) == 0:
            return np.nan, np.full(len(risk), np.nan)
        return observed / expected, (by_row - observed / expected * (risk - expected) / mass.sum()) / expected


def _below_one(estimate: Floats, std_error: Floats, critical: float) -> tuple[Floats, Floats]:
    low, high = log_limits(1 - estimate, std_error, critical)
    return 1 - high, 1 - low


class Metric(NamedTuple):
    name: str  # in a sentence
    compute: Callable[[Scorer, Floats], Score]
    limits: Callable[[Floats, Floats, float], tuple[Floats, Floats]]
    mark: float | None  # the value of a useless model if models are compared on it, and else that of a perfect one
    compared: bool = False
    ranks: bool = False  # whether it sets subjects against each other, which folds allow only within them


METRICS = {
    "brier": Metric("Brier score", Scorer.brier, log_limits, None, True),
    "scaled_brier": Metric("scaled Brier score", Scorer.scaled_brier, _below_one, 0.0, True),
    "auc": Metric("AUC", lambda scorer, risk: auc(scorer.outcome, risk), log_log_limits, 0.5, True, True),
    "concordance": Metric(
        "concordance", lambda scorer, risk: concordance(scorer.outcome, risk), log_log_limits, 0.5, True, True
    ),
    "observed_expected": Metric("ratio of observed to expected risk", Scorer.observed_expected, log_limits, 1.0),
    "calibration_intercept": Metric(
        "calibration intercept",
        lambda scorer, risk: calibration_line(scorer.outcome, scorer.pseudo, risk, slope=False),
        symmetric_limits,
        0.0,
    ),
    "calibration_slope": Metric(
        "calibration slope",
        lambda scorer, risk: calibration_line(scorer.outcome, scorer.pseudo, risk, slope=True),
        symmetric_limits,
        1.0,
        ranks=True,
    ),
}


def score_rows(
    scorer: Scorer, risks: Mapping[Label, Floats], metric: str, units: Units, confidence_level: float
) -> tuple[list[Sequence[Any]], list[Sequence[Any]]]:
    """One metric's rows in the table of scores, and in that of the differences between models."""
    kind, critical, time = METRICS[metric], units.law.critical(confidence_level), scorer.outcome.time
    scores = {model: kind.compute(scorer, risk) for model, risk in risks.items()}
    totals = {model: units.totals(derivatives) for model, (_, derivatives) in scores.items()}

    def columns(estimate: float, effects: Floats, limits: Any) -> list[float]:
        error = float(np.linalg.norm(effects))
        error = 0.0 if error < _ROUNDING else error
        return [estimate, error, *map(float, limits(np.float64(estimate), np.float64(error), critical))]

    differences: list[Sequence[Any]] = []
    for reference, model in combinations(risks, 2) if kind.compared else ():
        gap = scores[model][0] - scores[reference][0]
        numbers = columns(gap, totals[model] - totals[reference], symmetric_limits)
        pvalue = float(units.law.pvalue(gap / numbers[1])) if numbers[1] > 0 else np.nan
        differences.append([model, reference, time, metric, *numbers, pvalue])
    rows: list[Sequence[Any]] = [
        [model, time, metric, *columns(scores[model][0], totals[model], kind.limits)] for model in risks
    ]
    return rows, differences
