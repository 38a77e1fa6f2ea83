"""The Cox model of each cause and the curve of censoring, with each row's effect on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from crstats._errors import ConvergenceError, UndefinedError, listing
from crstats._progress import progress
from crstats._types import Floats, Integers, Mask
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._maximum import maximise
from crstats.core._risk_sets import RiskSets
from crstats.core._sums import quotient, sums_before, sums_from
from crstats.effects.groups._data import Data

_NOTABLE_DRIFT = 0.3  # of a log hazard ratio, from the first failure to the last


@dataclass(frozen=True)
class Increments:
    """A hazard's steps, events over total risk, at the columns where it has any. These are its slots."""

    columns: Integers
    value: Floats
    total: Floats
    risk: Floats  # of each row
    start: Integers | None  # a row is at risk in the slots from its start up to, but not including, its stop
    stop: Integers
    events: Integers  # rows
    slot: Integers  # of each event

    def add_derivatives(self, slopes: Floats, out: Floats) -> None:
        """Add each row's derivative of quantities with these derivatives in the steps, lines × slots."""
        for share, line in zip(slopes / self.total, out, strict=True):
            expected = sums_before(share * self.value)
            exposure = expected.take(self.stop)
            if self.start is not None:
                exposure -= expected.take(self.start)
            line -= np.multiply(exposure, self.risk, out=exposure)
            line[self.events] += share.take(self.slot)


@dataclass(frozen=True)
class CauseModel:
    """One cause's Cox model, with Breslow's ties and baseline. Its terms are the groups, then the covariates."""

    coefficients: Floats
    steps: Increments
    mean: Floats  # Z̄, terms × slots
    by_row: Floats  # the derivatives of the coefficients, terms × rows
    notes: tuple[str, ...]
    drift: float  # the p-value of a notable change over time in the groups' hazard ratios, and otherwise 1

    @classmethod
    def fit(cls, data: Data, cause: int, matrix: Floats, names: list[str]) -> "CauseModel":
        # Under Breslow's rule, weights give the estimates that counts would.
        rows = replace(
            data.rows, counts=data.rows.mass, weight=None, cluster=None, piece=None, source=None, sharing=None
        )
        sets = RiskSets(rows, rows.status == cause + 1)
        likelihood = PartialLikelihood(sets, matrix)
        try:
            best = maximise([likelihood], names, f"cause {listing([data.causes[cause]])}")
        except (ConvergenceError, UndefinedError) as error:
            remedy = (
                "Leave out a covariate that the groups or the others determine, or merge a rare cause with another."
            )
            raise type(error)(f"{error} {remedy}") from None
        there, risk = likelihood.at(best.coefficients), np.exp(best.coefficients @ matrix)
        start = None if rows.entry is None else np.searchsorted(sets.time, rows.entry, side="right")
        columns = data.column[sets.first_rows]
        steps = Increments(columns, there.hazard, there.total, risk, start, sets.stop, sets.failed, sets.slot)
        drift = _drift_of_groups(there, best.covariance, data)
        return cls(best.coefficients, steps, there.mean, best.covariance @ there.score_residuals(), best.notes, drift)

    def add_derivatives(self, by_steps: Floats, by_coefficients: Floats, out: Floats) -> None:
        """Add each row's derivative of quantities with these partial derivatives: lines × slots, and lines × terms."""
        self.steps.add_derivatives(by_steps, out)
        out += (by_coefficients - (by_steps * self.steps.value) @ self.mean.T) @ self.by_row


def _drift_of_groups(there: Evaluation, covariance: Floats, data: Data) -> float:
    """Grambsch and Therneau's (1994) approximate test against the rank of time, which needs no further pass."""
    sets, own = there.risk_sets, slice(data.n_groups - 1)
    trend = (np.cumsum(sets.failures) - sets.failures / 2) / sets.failures.sum() - 0.5
    if not (spread := np.average(trend**2, weights=sets.failures)):
        return 1.0
    slope = (covariance @ there.schoenfeld_residuals() @ trend)[own] / spread
    weight = np.ones(len(sets.failed)) if data.rows.weight is None else data.rows.weight[sets.failed]
    variance = covariance[own, own] / spread * np.average(weight, weights=data.mass[sets.failed])
    notable = np.abs(slope).max() > _NOTABLE_DRIFT
    return float(chdtrc(len(slope), slope @ np.linalg.pinv(variance) @ slope)) if notable else 1.0


@dataclass(frozen=True)
class OutcomeModel:
    """The models of all causes that occur."""

    causes: Integers
    models: list[CauseModel]
    indicators: Floats  # each group's centred terms, as terms × groups
    coefficients: Floats  # causes × terms
    steps: Floats  # the baselines, causes × columns

    @classmethod
    def fit(cls, data: Data, reference: int, names: list[str]) -> "OutcomeModel":
        """``names`` are those of the groups other than the reference, and then of the covariates."""
        indicators = np.delete(np.eye(data.n_groups), reference, axis=0)
        indicators -= (indicators @ np.bincount(data.group, data.share))[:, None]
        matrix = np.vstack([indicators[:, data.group], data.matrix])
        causes, models = np.flatnonzero(data.rows.failures(len(data.causes))), []
        steps = np.zeros((len(causes), len(data.time)))
        with progress("Cox models", len(causes)) as advance:
            for cause, line in zip(causes, steps, strict=True):
                models.append(model := CauseModel.fit(data, int(cause), matrix, names))
                line[model.steps.columns] = model.steps.value
                advance(1)
        return cls(causes, models, indicators, np.array([model.coefficients for model in models]), steps)


@dataclass(frozen=True)
class CensoringModel:
    """The product-limit curve G of censoring among some rows. At a tie, those who fail have left already."""

    data: Data
    used: Mask

    @cached_property
    def reach(self) -> Integers:
        """Each row could be censored in the columns before this."""
        return self.data.column + (self.data.rows.status == 0)

    def at_risk(self, values: Floats) -> Floats:
        """The sum of the rows' values over those who could be censored in each column."""
        return sums_from(np.bincount(self.reach, values, len(self.data.time) + 1).astype(float))[1:-1]

    def censored(self, values: Floats) -> Floats:
        return np.bincount(self.data.column, values * (self.data.rows.status == 0), len(self.data.time)).astype(float)

    @cached_property
    def hazard(self) -> Floats:
        mass = self.data.mass * self.used
        return np.minimum(quotient(self.censored(mass), self.at_risk(mass)), 1.0)

    @cached_property
    def weight(self) -> Floats:
        """1/G(t−), and 0 once nobody is left."""
        return quotient(1.0, np.cumprod(np.append(1.0, 1 - self.hazard[:-1])))

    @cached_property
    def others(self) -> Floats:
        """The part (d − 1)/d of each step of censoring that is due to others than any one subject."""
        rows = self.data.rows
        heads = self.censored(np.where(self.used, 1.0 if rows.heads is None else rows.heads, 0.0))
        return quotient(np.maximum(heads - 1, 0.0), heads)

    @cached_property
    def weight_after(self) -> Floats:
        """1/G(t), which double robustness needs under tied censoring. A lone censoring keeps 1/G(t−), as in R."""
        return self.weight / (1 - self.hazard * self.others)

    @cached_property
    def steps(self) -> Increments:
        columns, events = np.flatnonzero(self.hazard), np.flatnonzero(self.used & (self.data.rows.status == 0))
        total, before = self.at_risk(self.data.mass * self.used)[columns], np.append(0, np.cumsum(self.hazard > 0))
        stop, slot = before[self.reach], before[self.data.column[events]]
        return Increments(columns, self.hazard[columns], total, self.used.astype(float), None, stop, events, slot)
