"""A fitted model with the user's names for its parts: what the fit's methods and the comparisons work from."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_named_once, check_pair
from crstats._errors import InputError, UndefinedError, listing, suggestion, warn
from crstats._types import Floats, Label, Mask
from crstats.core._at_risk import entry_notes, first_entry, reading_time
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.formula._covariates import Covariate
from crstats.formula._design import Design
from crstats.io._coded import take_labels
from crstats.io._labels import Encoded, find_label
from crstats.regression._predictions import MOST_CURVES_SHOWN, FollowUp
from crstats.regression.cox._hazards import FittedHazards, Level, fitted_hazards
from crstats.regression.cox._model import CoxModel

_LARGEST_LOG_RISK = 200

ASSUMPTIONS = (
    "Subjects are independent, and given the covariates, censoring and entry say nothing about the risk of failure.",
    "Each term multiplies each cause's hazard by a factor that is constant over time: see check_proportionality().",
    "The sample is large enough for normal approximations, which takes about ten failures per coefficient.",
)
HELD_CONSTANT = (
    "The covariates stay at the given values. For one that changes with a subject's health, that is fiction."
)
MCKEAGUE = (
    "McKeague, I. W., Gilbert, P. B. and Kanki, P. J. (2001). Omnibus tests for comparison of competing risks with "
    "adjustment for covariate effects. Biometrics 57, 818–828."
)
LUNN_MCNEIL = "Lunn, M. and McNeil, D. (1995). Applying Cox regression to competing risks. Biometrics 51, 524–532."
CHENG = (
    "Cheng, S. C., Fine, J. P. and Wei, L. J. (1998). Prediction of cumulative incidence function under the "
    "proportional hazards model. Biometrics 54, 219–228."
)


@dataclass(frozen=True)
class Strata:
    covariates: tuple[Covariate, ...]
    labels: tuple[Label, ...]
    by_levels: dict[tuple[int, ...], int]  # from the codes of the columns' levels


@dataclass(frozen=True)
class Setting:
    model: CoxModel
    design: Design
    strata: Strata
    all_causes: tuple[Label, ...]
    all_failures: Floats
    n: int
    time_name: str

    @property
    def causes(self) -> tuple[Label, ...]:
        return take_labels(self.all_causes, self.model.causes)

    @property
    def failures(self) -> Floats:
        return self.all_failures[list(self.model.causes)]

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.design.names:
            return ASSUMPTIONS
        return (
            "Subjects are independent, and censoring and entry say nothing about the risk of failure.",
            "The sample is large enough for normal approximations.",
        )

    @cached_property
    def hazards(self) -> FittedHazards:
        return fitted_hazards(self.model)

    def position(self, cause: Label, argument: str = "causes") -> int:
        """Among the fitted causes."""
        if (position := find_label(self.causes, cause)) is not None:
            return position
        if (known := find_label(self.all_causes, cause)) is not None and self.all_failures[known] == 0:
            raise UndefinedError(f"{argument}: {listing([cause])} has no failures, so it has no Cox model.")
        raise InputError(
            f"{argument}: {listing([cause])} is not a cause of this fit.{suggestion(cause, self.causes)} "
            f"Its causes are {listing(self.causes)}."
        )

    def positions(self, causes: Any) -> list[int]:
        positions = [self.position(cause) for cause in as_list(causes)]
        return check_named_once("causes", causes, positions)

    def pair(self, causes: Any) -> tuple[int, int]:
        check_pair(causes, self.causes)
        first, second = self.positions(causes)
        return first, second

    def require_all_causes(self, purpose: str, other_remedy: str = "") -> None:
        if self.failures.sum() < self.all_failures.sum():
            raise InputError(
                f"{purpose} depends on the hazards of all causes, but this fit has only {listing(self.causes)}. "
                f"Fit again without causes={other_remedy}."
            )

    def levels(self, at: Any) -> tuple[list[Level], tuple[str, ...]]:
        """The hazards at each covariate level in ``at``, and the warnings given on the way."""
        matrix, asked = self.design.encode(at, self.strata.covariates)
        levels = []
        for row, label in enumerate(asked.labels):
            stratum = self._stratum(tuple(asked.columns[len(self.design.covariates) :]), row, label)
            covariates = matrix[:, row] - self.model.data.offsets[:, stratum]
            log_risk = self.hazards.coefficients @ covariates
            if np.abs(log_risk).max(initial=0) > _LARGEST_LOG_RISK:
                raise UndefinedError(f"at: {label} is too far from the data for its hazards to be computed.")
            levels.append(Level(label, self.hazards.strata[stratum], covariates, np.exp(log_risk)))
        return levels, asked.notes

    def risk_table(self, stratum: int) -> RiskTable:
        if stratum not in self._risk_tables:
            rows, bounds = self.model.data.rows, self.model.data.strata
            rows = rows if len(bounds) == 2 else rows.take(np.arange(bounds[stratum], bounds[stratum + 1]))
            self._risk_tables[stratum] = build_risk_table(rows, len(self.all_causes))
        return self._risk_tables[stratum]

    @cached_property
    def _risk_tables(self) -> dict[int, RiskTable]:
        return {}

    def follow_up(
        self, levels: list[Level], interval: tuple[float, float] = (0, math.inf)
    ) -> tuple[FollowUp, tuple[str, ...]]:
        """What readings need of the strata in use, and the caveats of delayed entry and coarse times."""
        used = [level.stratum.position for level in levels]
        tables = {stratum: self.risk_table(stratum) for stratum in used}
        labels = [self.strata.labels[stratum] for stratum in tables] if self.strata.covariates else None
        notes = entry_notes(list(tables.values()), labels, interval=interval)
        entries = tuple(sorted(set(map(first_entry, tables.values()))))
        is_thin = any("later start" in note or "later time" in note for note in notes)
        time = reading_time([tables[stratum] for stratum in set(used[:MOST_CURVES_SHOWN])], interval[1])
        if self.hazards.too_coarse:
            remedy = "Use finer times if you can" if self.model.data.efron else 'Fit with ties="efron", or finer times'
            notes += (
                warn(
                    "The times are coarse for effects of this size: many fail together whose risks differ widely, and "
                    "their order is lost. That pulls the risks at different covariates together, probably by more "
                    f"than limits and p-values allow for. {remedy}."
                ),
            )
        return FollowUp(self.time_name, time, entries, is_thin), notes

    def baseline_hazard(self, at: Any) -> pd.DataFrame:
        data, design = self.model.data, self.design
        covariates = -design.centre / design.scale
        if at is not None:
            matrix, asked = design.encode(at, ignore=[column.name for column in self.strata.covariates])
            if len(asked.labels) > 1:
                raise InputError("at must give one value per covariate here. Ask for each level in turn.")
            covariates = matrix[:, 0]
        tables = []
        for label, cause, coefficients in zip(self.causes, self.model.causes, self.model.coefficients, strict=True):
            if self.all_failures[cause] == 0:
                continue
            log_risk = coefficients @ (covariates[:, None] - data.offsets)
            if np.abs(log_risk).max() > _LARGEST_LOG_RISK:
                raise UndefinedError(
                    f"The hazard of {listing([label])} so far from the data is too large or too small to compute. "
                    "Give typical values of the covariates in at=."
                )
            fitted = data.likelihood(cause).at(coefficients)
            sets, increments = fitted.risk_sets, fitted.hazard
            stratum = np.repeat(np.arange(len(log_risk)), np.diff(sets.strata))
            estimate = pd.Series(increments * np.exp(log_risk)[stratum]).groupby(stratum).cumsum().to_numpy()
            keys = {"cause": [label] * len(stratum), "stratum": pd.Series(self.strata.labels).take(stratum).array}
            tables.append(pd.DataFrame({**keys, "time": sets.time, "estimate": estimate}))
        if not tables:
            raise UndefinedError(f"There are no failures from {listing(self.causes)}, so there is no hazard to list.")
        return pd.concat(tables, ignore_index=True)

    def require_finite(self, level: Level, cause: int, slots: Mask | slice) -> None:
        """Refuse a level whose hazard in these slots rests on a coefficient that separation made infinite."""
        own = self.model.layout[cause]
        if self.model.infinite[own].any():
            lever = level.lever(cause)[:, slots]
            if ((self.model.covariance[np.ix_(own, own)] @ lever) * lever).sum(axis=0).max(initial=0) > 1e4:
                names = np.array(self.design.names)[self.model.infinite[own] != 0].tolist()
                raise UndefinedError(
                    f"At {level.label}, the hazard of {listing([self.causes[cause]])} rests on the infinite estimate "
                    f"of {listing(names)}. Merge levels or leave the term out, and fit again."
                )

    def _stratum(self, columns: tuple[Floats | Encoded, ...], row: int, label: str) -> int:
        codes = tuple(int(column.codes[row]) for column in columns if isinstance(column, Encoded))
        if codes not in self.strata.by_levels:
            raise InputError(f"at: no stratum has the levels in {label}. The strata are {listing(self.strata.labels)}.")
        return self.strata.by_levels[codes]


def describe_at(labels: tuple[str, ...], quantifier: str) -> str:
    """Such as " at age=60" or " at each of 3 covariate levels"; nothing without covariates."""
    if len(labels) > 1:
        return f" at {quantifier} of {len(labels)} covariate levels"
    return "" if labels == ("all",) else f" at {labels[0]}"
