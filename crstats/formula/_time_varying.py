"""The terms of a regression: those of its formula, then any covariates multiplied by functions of time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from crstats._arguments import as_list, check_choice
from crstats._errors import InputError, listing
from crstats._types import Floats, Label
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups, select
from crstats.formula._covariates import Asked, Covariate
from crstats.formula._design import Design, build_design
from crstats.formula._formula import read_formula

TimeFunction: TypeAlias = str | Callable[[Floats], Any]

NAMED_FUNCTIONS: dict[str, Callable[[Floats], Any]] = {"identity": np.asarray, "log": np.log, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Terms:
    """One design for the fixed terms, then one for each function of time. Functions are not kept, only their labels."""

    designs: tuple[Design, ...]
    suffixes: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        pairs = zip(self.designs, self.suffixes, strict=True)
        return tuple(name + suffix for design, suffix in pairs for name in design.names)

    @property
    def formula_terms(self) -> tuple[str, ...]:
        pairs = zip(self.designs, self.suffixes, strict=True)
        return tuple(term + suffix for design, suffix in pairs for term in design.terms)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return tuple({covariate.name: covariate for design in self.designs for covariate in design.covariates}.values())

    @property
    def centre(self) -> Floats:
        return np.concatenate([design.centre for design in self.designs])

    @property
    def spread(self) -> Floats:
        return np.concatenate([design.scale for design in self.designs])

    def encode(self, at: Any, ignore: Sequence[Label] = (), argument: str = "at") -> tuple[Floats, Asked]:
        parts = []
        for design in self.designs:
            own = {covariate.name for covariate in design.covariates}
            parts.append(
                design.encode(at, [each for each in self.covariates if each.name not in own], ignore, argument)
            )
        return np.vstack([matrix for matrix, _ in parts]), parts[0][1]


class BuiltTerms(NamedTuple):
    cohort: Cohort  # without incomplete rows
    groups: Groups
    terms: Terms
    matrix: Floats  # coefficients × rows
    functions: list[TimeFunction]  # of each time-varying coefficient


def build_terms(cohort: Cohort, formula: Any, time_varying: Any = None, **grouping: Any) -> BuiltTerms:
    """``grouping`` holds the arguments of `select` for one grouping, whose incomplete rows are dropped too."""
    if time_varying is not None and not isinstance(time_varying, Mapping):
        raise InputError('time_varying must be a dict from covariates to functions of time, such as {"age": "log"}.')
    formulas, functions, suffixes = [formula], [], [""]
    for covariates, given in (time_varying or {}).items():
        if not (listed := as_list(given)):
            raise InputError(f'time_varying gives no function of time for {covariates!r}. Name one, such as "log".')
        for position, function in enumerate(listed, 1):
            formulas.append([covariates] if covariates in list(cohort.frame.columns) else covariates)
            functions.append(function)
            suffixes.append(":" + function_label(function, "time_varying", f"f{position}" if len(listed) > 1 else "f"))

    parsed = [read_formula(part, cohort.frame.columns) for part in formulas]
    selection, designs, matrices = select(cohort, (use for part in parsed for use in part.uses), **grouping), [], []
    for part in parsed:
        noted, design, matrix = build_design(part, selection, cohort)
        selection = selection._replace(cohort=noted)
        designs.append(design)
        matrices.append(matrix)
    terms = Terms(tuple(designs), tuple(suffixes))
    if repeated := sorted({name for name in terms.names if terms.names.count(name) > 1}):
        raise InputError(f"time_varying gives the term {listing(repeated)} twice. List a covariate's functions once.")
    per_term = [function for function, design in zip(functions, designs[1:], strict=True) for _ in design.names]
    matrix = matrices[0] if len(matrices) == 1 else np.vstack(matrices)
    return BuiltTerms(selection.cohort, selection.groups[0], terms, matrix, per_term)


def function_label(function: Any, argument: str, nameless: str = "f") -> str:
    """Such as "log(t)"."""
    if not callable(function):
        check_choice(argument, function, NAMED_FUNCTIONS)
    name = getattr(function, "__name__", "") if callable(function) else function
    return "t" if name == "identity" else f"{name if name.isidentifier() else nameless}(t)"


def function_values(function: TimeFunction, times: Floats, argument: str) -> Floats:
    """A function of time at the failure times."""
    with np.errstate(all="ignore"):
        returned = (NAMED_FUNCTIONS[function] if isinstance(function, str) else function)(times.copy())
    return check_function_values(returned, times, argument, 1)[0]


def check_function_values(returned: Any, times: Floats, argument: str, width: int) -> Floats:
    """What a function of time returned, as ``width`` × times."""
    try:
        values = np.asarray(returned, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument}: the function of time must return numbers.") from None
    if values.shape != (len(times), width) and not (width == 1 and values.shape == times.shape):
        wanted = f"({len(times)}, {width}), one column per covariate" if width > 1 else f"({len(times)},)"
        raise InputError(
            f"{argument}: given an array of {len(times)} failure times, the function of time returned the shape "
            f"{values.shape}. It must return {wanted}."
        )
    values = values.reshape(len(times), width).T
    if not (finite := np.isfinite(values).all(axis=0)).all():
        raise InputError(
            f"{argument}: the function of time is not finite at the failure time {times[finite.argmin()]:g}. "
            "Choose another, such as np.log1p in place of the logarithm."
        )
    return values
