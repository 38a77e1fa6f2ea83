"""A fitted model with the user's names for its parts: what the fit's methods and the comparisons work from."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_named_once, check_pair
from crstats._errors import InputError, UndefinedError, listing, suggestion, warn
from crstats._types import Floats, Label, Mask
from crstats.core._at_risk import entry_notes, first_entry, has_thin_stretch, reading_time
from crstats.core._curves import MOST_CURVES_SHOWN
from crstats.core._leverage import is_rough, is_unknown
from crstats.core._thin_sampling import sampling_notes
from crstats.data._risk_table import RiskTable, build_risk_table
from crstats.display._references import COX, LUNN_MCNEIL, cite
from crstats.display._wording import describe_cause, joined
from crstats.formula._design import Design
from crstats.io._coded import take_labels
from crstats.io._labels import find_label
from crstats.regression._fit import LARGEST_LOG_RISK, Strata
from crstats.regression._methods import BRESLOW, EFRON, robust_methods
from crstats.regression._predictions import FollowUp
from crstats.regression.cox._hazards import FittedHazards, Level, Levels, fitted_hazards
from crstats.regression.cox._level_errors import Errors
from crstats.regression.cox._model import CoxModel
from crstats.regression.cox._row_influence import ModelRows

ASSUMPTIONS = (
    "Subjects are independent, and given the covariates, censoring and entry say nothing about the risk of failure.",
    "Each term multiplies each cause's hazard by a factor that is constant over time: see check_proportionality().",
    "The sample is large enough for normal approximations, which takes about ten failures per coefficient.",
)
MOST_LEVELS_CHECKED = 20
HELD_CONSTANT = (
    "The covariates stay at the given values. For one that changes with a subject's health, that is fiction."
)


@dataclass(frozen=True)
class NamedCox:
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

    def methods(self, freed: Collection[str] = (), *, optional: bool = False) -> tuple[str, ...]:
        """The Methods sentences of the model. The terms in ``freed`` were not shared after all.

        An ``optional`` model goes unmentioned if it has neither covariates nor strata, and so is no regression.
        """
        if optional and not (self.design.terms or self.strata.covariates):
            data = self.model.data
            return tuple(robust_methods(data.rows, self.model.laws)) if data.robust else ()
        model, terms, causes = self.model, self.design.terms, joined(map(describe_cause, self.causes))
        rule = (
            f"Efron's method for ties {cite(EFRON)}"
            if model.data.efron
            else f"Breslow's method for ties {cite(BRESLOW)}"
        )
        several = len(self.causes) > 1
        covariates = f"the term{'s' * (len(terms) > 1)} {joined(terms)}" if terms else "no covariates"
        strata = [str(each.name) for each in self.strata.covariates]
        sentences = [
            f"The cause-specific hazard{'s' * several} of {causes} {'were' if several else 'was'} modelled by Cox "
            f"regression {cite(COX)} with {covariates}{f', stratified by {joined(strata)}' if strata else ''}, using "
            f"{rule}."
        ]
        if shared := [term for term, part in terms.items() if model.shared[part].any() and term not in freed]:
            sentences.append(
                f"The causes shared the effect{'s' * (len(shared) > 1)} of {joined(shared)} {cite(LUNN_MCNEIL)}."
            )
        if model.data.robust:
            sentences += robust_methods(model.data.rows, model.laws)
        return tuple(sentences)

    @cached_property
    def hazards(self) -> FittedHazards:
        return fitted_hazards(self.model)

    @cached_property
    def influence(self) -> ModelRows:
        return ModelRows(self.model, self.hazards)

    @cached_property
    def errors(self) -> Errors:
        """Of the incidences of all fitted causes."""
        if self.model.data.robust:
            return Errors(rows=self.influence)
        return Errors(root=self.model.covariance_root(range(len(self.causes))))

    def position(self, cause: Label) -> int:
        """Among the fitted causes."""
        if (position := find_label(self.causes, cause)) is not None:
            return position
        if (known := find_label(self.all_causes, cause)) is not None and self.all_failures[known] == 0:
            raise UndefinedError(f"causes: {listing([cause])} has no failures, so it has no Cox model.")
        raise InputError(
            f"causes: {listing([cause])} is not a cause of this fit.{suggestion(cause, self.causes)} "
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

    def levels(self, at: Any, argument: str = "at") -> Levels:
        matrix, asked = self.design.encode(at, self.strata.covariates, (), argument)
        stratum = self.strata.of(asked, argument)
        covariates = (matrix - self.strata.offsets[:, stratum]).T
        log_risk = covariates @ self.hazards.coefficients.T
        if (far := np.abs(log_risk).max(axis=1, initial=0) > LARGEST_LOG_RISK).any():
            label = asked.labels[far.argmax()]
            raise UndefinedError(f"{argument}: {label} is too far from the data for its hazards to be computed.")
        return Levels(asked, self.hazards.strata, stratum, covariates, np.exp(log_risk))

    def risk_table(self, stratum: int) -> RiskTable:
        if stratum not in self._risk_tables:
            rows, bounds = self.model.data.rows, self.model.data.strata
            rows = rows if len(bounds) == 2 else rows.take(np.arange(bounds[stratum], bounds[stratum + 1]))
            self._risk_tables[stratum] = build_risk_table(rows, len(self.all_causes))
        return self._risk_tables[stratum]

    @cached_property
    def _risk_tables(self) -> dict[int, RiskTable]:
        return {}

    def check_follow_up(
        self, levels: Levels, interval: tuple[float, float] = (0, math.inf), *, with_errors: bool = True
    ) -> tuple[FollowUp, tuple[str, ...]]:
        """What readings need of the strata in use, and the caveats of delayed entry and coarse times."""
        tables = {stratum: self.risk_table(stratum) for stratum in pd.unique(levels.stratum).tolist()}
        labels = [self.strata.labels[stratum] for stratum in tables] if self.strata.covariates else None
        notes = entry_notes(list(tables.values()), labels, interval=interval, time_name=self.time_name)
        if with_errors:
            notes += sampling_notes(list(tables.values()), labels, stop=interval[1], time_name=self.time_name)
            notes += self._few_cluster_notes(levels) if self.design.names else ()
        entries = tuple(sorted(set(map(first_entry, tables.values()))))
        is_thin = has_thin_stretch(list(tables.values()), interval)
        time = reading_time([tables[stratum] for stratum in set(levels.stratum[:MOST_CURVES_SHOWN])], interval[1])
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

    def _few_cluster_notes(self, levels: Levels) -> tuple[str, ...]:
        """Covariates that are given by cluster can leave a level with few of them."""
        if self.model.data.rows.cluster is None:
            return ()
        laws = {
            level.label: self.errors.law(level)
            for level in map(levels.__getitem__, range(len(levels))[:MOST_LEVELS_CHECKED])
        }
        if unknown := [label for label, law in laws.items() if is_unknown(law)]:
            problem = "no differences between clusters are left from which to judge chance, so there are no limits"
        elif unknown := [label for label, law in laws.items() if is_rough(law)]:
            problem = "most of the information lies in fewer than four clusters, so limits are rough"
        else:
            return ()
        return (warn(f"At {listing(unknown)}, {problem}, and a test has little power."),)

    def require_finite(self, level: Level, cause: int, slots: Mask | slice) -> None:
        """Refuse a level whose hazard in these slots rests on a coefficient that separation made infinite."""
        own = self.model.layout[cause]
        if self.model.infinite[own].any():
            lever = level.lever(cause)[:, slots]
            if ((self.model.inverse[np.ix_(own, own)] @ lever) * lever).sum(axis=0).max(initial=0) > 1e4:
                names = np.array(self.design.names)[self.model.infinite[own] != 0].tolist()
                raise UndefinedError(
                    f"At {level.label}, the hazard of {listing([self.causes[cause]])} rests on the infinite estimate "
                    f"of {listing(names)}. Merge levels or leave the term out, and fit again."
                )


def describe_levels(labels: tuple[str, ...]) -> str:
    """The levels themselves, or their number if they are many."""
    if len(labels) > MOST_CURVES_SHOWN:
        return f"{len(labels):,} covariate levels"
    return labels[0] if len(labels) == 1 else joined(f"({label})" for label in labels)


def describe_at(labels: tuple[str, ...], quantifier: str) -> str:
    """Such as " at age=60" or " at each of 3 covariate levels"; nothing without covariates."""
    if len(labels) > 1:
        return f" at {quantifier} of {len(labels)} covariate levels"
    return "" if labels == ("all",) else f" at {labels[0]}"
