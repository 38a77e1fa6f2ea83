"""Which coefficients of a model belong together, and the comparisons by which each covariate can be read."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from crstats._errors import InputError
from crstats._types import Floats, Integers, Label
from crstats.data._cohort import Cohort
from crstats.display._regression_plots import MARK
from crstats.formula._design import Design
from crstats.formula._time_varying import Terms

_MOST_MODIFIER_LEVELS = 3
_LOG_STEPS = {"log": "2.72-fold rise in", "log2": "doubling of", "log10": "tenfold rise in"}


@dataclass(frozen=True)
class Term:
    name: str
    positions: Integers  # among all coefficients
    columns: tuple[Label, ...]
    curved: frozenset[Label]  # the columns that it transforms
    varying: bool  # whether it is multiplied by a function of time
    simple: bool  # a category or one number, times nothing else

    def leans_on(self, other: "Term") -> bool:
        """Whether the meaning of this term's test depends on where the other term is 0."""
        own, others = ({*term.columns, *[None] * term.varying} for term in (self, other))
        return other is not self and (own < others or (own == others and (bool(other.curved) or other.varying)))


@dataclass(frozen=True)
class Contrast:
    label: str  # such as "per unit of age" or "for sex = M against F at age = 52.5"
    weights: Floats  # of the standardised coefficients


@dataclass(frozen=True)
class Effect:
    """A term that stands alone, or else a covariate with all the terms that involve it."""

    name: str
    terms: tuple[Term, ...]
    contrasts: tuple[Contrast, ...]
    alone: bool
    rise: str = ""  # such as "with higher age" or "for sex = M than for F", where one ratio tells the whole effect

    @property
    def positions(self) -> Integers:
        return np.concatenate([term.positions for term in self.terms])

    @property
    def varying(self) -> bool:
        return any(term.varying for term in self.terms)


@dataclass(frozen=True)
class Effects:
    """A model's terms and effects. Build it with `describe_effects`."""

    model: Terms
    strata: Collection[Label]
    landmarks: dict[Label, tuple[float, ...]]  # of the numbers in tangled terms: low, middle and high values
    moments: dict[str, Floats] = field(default_factory=dict)  # by time: each coefficient's function of time there
    labels: dict[Label, str] = field(default_factory=dict)  # of the columns that have one

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        terms, start = [], 0
        for design, suffix in zip(self.model.designs, self.model.suffixes, strict=True):
            for factors, (name, columns) in zip(design.formula.terms, design.columns_by_term().items(), strict=True):
                part, bare = design.terms[name], {factor.name for factor in factors}
                simple = len(factors) == 1 and (name in design.categories or design.names[part] == (name,))
                positions = np.arange(start + part.start, start + part.stop)
                curved = frozenset(column for column in columns if str(column) not in bare)
                terms.append(
                    Term(name + suffix, positions, tuple(columns), curved, bool(suffix), simple and not suffix)
                )
            start += len(design.names)
        return tuple(terms)

    def label(self, term: Term) -> str:
        """The variable's label where the term is that variable as it stands, and otherwise the term."""
        column, is_category = term.columns[0], term.name in self.model.designs[0].categories
        recoded = is_category and len(term.columns) == 1 and term.name.startswith(("C(", "factor(", "relevel("))
        return str(self.labels.get(column, column)) if recoded or term.name == str(column) else term.name

    @cached_property
    def all(self) -> tuple[Effect, ...]:
        found: dict[Label, Effect] = {}
        tangled = {term.name for term in _not_alone(self.terms)}
        for term in self.terms:
            if term.name not in tangled:
                found[term.name] = self._plain(term)
                continue
            # The baselines absorb the effect of a stratum, so the coefficients cannot tell it.
            for column in (column for column in term.columns if column not in found and column not in self.strata):
                own = tuple(other for other in self.terms if column in other.columns)
                found[column] = Effect(str(column), own, self._contrasts(column, own), alone=False)
        return tuple(found.values())

    @cached_property
    def tangled(self) -> frozenset[str]:
        """The coefficients that mean nothing on their own."""
        return frozenset(self.model.names[at] for term in _not_alone(self.terms) for at in term.positions)

    @cached_property
    def leaning(self) -> frozenset[str]:
        """The terms whose tests mean nothing on their own."""
        return frozenset(term.name for term in self.terms if any(map(term.leans_on, self.terms)))

    def _plain(self, term: Term) -> Effect:
        design, name = self.model.designs[0], term.name
        per_unit = (np.arange(len(self.model.names)) == term.positions[:, None]) / design.scale[term.positions, None]
        if name in design.categories:
            reference, *levels = design.categories[name][0]
            labels = [f"for {name} = {level} against {reference}" for level in levels]
            rise, step = f"for {name} = {levels[0]} than for {reference}" * (len(levels) == 1), 1.0
        else:
            rise, label, step = _describe_unit(term, design)
            labels = [label]
        return Effect(name, (term,), tuple(map(Contrast, labels, step * per_unit)), alone=True, rise=rise)

    def _contrasts(self, column: Label, terms: Sequence[Term]) -> tuple[Contrast, ...]:
        values = self._values(column)
        if column in self.landmarks and len(values) == 3:
            values = (values[1], values[0], values[2]) if _bends(column, terms) else values[::2]
        modifiers = list(dict.fromkeys(other for term in terms for other in term.columns if other != column))
        settings = list(itertools.product(*(self._settings(other, len(modifiers) == 1) for other in modifiers)))
        moments = self.moments if any(term.varying for term in terms) else {"": np.ones(1)}
        own = np.isin(np.arange(len(self.model.names)), np.concatenate([term.positions for term in terms]))
        contrasts = []
        for setting in settings:
            held = dict(zip(modifiers, setting, strict=True))
            at = {covariate.name: covariate.typical for covariate in self.model.covariates} | held
            try:
                reference, *others = self.model.encode(at | {column: list(values)})[0].T
            except InputError:  # such as log(a - b), which typical values of a and b need not admit
                return ()
            for (value, coded), (time, functions) in itertools.product(
                zip(values[1:], others, strict=True), moments.items()
            ):
                where = ", ".join([*(f"{name} = {_show(level)}" for name, level in held.items()), *[time] * bool(time)])
                label = f"for {column} = {_show(value)} against {_show(values[0])}" + f" at {where}" * bool(where)
                if (weights := own * (coded - reference) * functions).any():
                    contrasts.append(Contrast(label, weights))
        return tuple(contrasts)

    def _values(self, column: Label) -> tuple[Any, ...]:
        """The landmarks of a number, or the levels of a category with the reference first."""
        if column in self.landmarks:
            return self.landmarks[column]
        levels = next(covariate.levels for covariate in self.model.covariates if covariate.name == column)
        ordered = self.model.designs[0].categories.get(str(column))
        return tuple(ordered[0] if ordered else levels or ())

    def _settings(self, column: Label, several: bool) -> tuple[Any, ...]:
        """The values at which to hold a covariate that modifies another's effect."""
        values = self._values(column)
        typical = next(covariate.typical for covariate in self.model.covariates if covariate.name == column)
        if column not in self.landmarks:
            return values if several and len(values) <= _MOST_MODIFIER_LEVELS else (typical,)
        if len(values) == 2:
            return values if several else (min(values, key=lambda value: abs(value - typical)),)
        return (_rounded(typical, values[-1] - values[0]),)


def describe_effects(
    cohort: Cohort, model: Terms, *, strata: Collection[Label] = (), moments: dict[str, Floats] | None = None
) -> Effects:
    labels = {each.name: label for each in model.covariates if (label := cohort.variable_labels.get(each.name))}
    effects = Effects(model, strata, {}, moments or {}, labels)
    if len(model.designs) == 1 and model.designs[0].formula.is_sum_of_columns:
        return effects
    tangled = {column for term in _not_alone(effects.terms) for column in term.columns}
    numbers = [each.name for each in model.covariates if each.levels is None and each.name in tangled]
    # A curve often does most of its bending beyond the quartiles.
    for name in numbers:
        effects.landmarks[name] = _landmarks(cohort, name, 0.1 if _bends(name, effects.terms) else 0.25)
    return effects


def quantile_positions(weights: Floats, tail: float = 0.25) -> Integers:
    """Where the lower quantile, the median and the upper quantile lie among sorted values with these weights."""
    return np.searchsorted(np.cumsum(weights), weights.sum() * np.array([tail, 0.5, 1 - tail]))


def marked(names: Iterable[str], which: Collection[str]) -> list[str]:
    return [f"{name} {MARK}" if name in which else name for name in names]


def _not_alone(terms: Sequence[Term]) -> list[Term]:
    """Those that are not simple, or share a column with another."""
    used = [column for term in terms for column in term.columns]
    return [term for term in terms if not term.simple or max(map(used.count, term.columns)) > 1]


def _bends(column: Label, terms: Sequence[Term]) -> bool:
    return any(column in term.curved for term in terms)


def _landmarks(cohort: Cohort, column: Label, tail: float) -> tuple[float, ...]:
    rows = cohort.rows
    read = cohort.frame[column].to_numpy(dtype=float, na_value=np.nan).take(rows.position)
    values, codes = np.unique(read, return_inverse=True)
    chosen = np.unique(values[quantile_positions(np.bincount(codes, rows.counts).astype(float), tail)])
    if len(chosen) == 1:  # most rows share one value
        chosen = np.unique([values[0], chosen[0], values[-1]])
    return tuple(dict.fromkeys(_rounded(value, np.ptp(chosen)) for value in chosen))


def _rounded(value: float, spread: float) -> float:
    """To three digits, or to more where the values lie close together. Ratios are computed at the rounded values."""
    if not (value and spread):
        return float(value)
    return round(float(value), max(2 - math.floor(math.log10(abs(value))), 1 - math.floor(math.log10(spread))))


def _show(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _describe_unit(term: Term, design: Design) -> tuple[str, str, float]:
    """For a term that is one number: what its rise is called, the step that a ratio refers to, and that step's size."""
    name, column = term.name, str(term.columns[0])
    centre, spread = design.centre[term.positions[0]], design.scale[term.positions[0]]
    if math.isclose(spread, math.sqrt(max(centre * (1 - centre), 0)), rel_tol=1e-9):  # only 0 and 1
        if condition := re.fullmatch(r"I\(([^()]*[<>=][^()]*)\)", name):
            return f"for {condition[1]} than for the rest", f"for {condition[1]} against the rest", 1.0
        return f"for {name} = 1 than for 0", f"for {name} = 1 against 0", 1.0
    function = name.removeprefix("np.").removesuffix(f"({column})")
    if term.curved and function in _LOG_STEPS:
        return f"with higher {column}", f"per {_LOG_STEPS[function]} {column}", 1.0
    if term.curved and function == "scale":
        return f"with higher {column}", f"per standard deviation of {column}", 1.0
    name = column if function == "center" else name
    # A ratio per dollar would round to 1, and one per unit of a tiny number would overflow.
    step = 1.0 if 0.05 <= spread < 100 else 10.0 ** math.floor(math.log10(spread))
    return f"with higher {name}", f"per {'unit' if step == 1 else f'{step:,.12g} units'} of {name}", step
