"""The tests that a study applies: how each is called, and how its p-values are read."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing
from crstats._types import Label
from crstats.data._sample import Sample, cohort_of
from crstats.display._result import Result
from crstats.display._wording import joined
from crstats.io._labels import label_position
from crstats.regression.cox._adjusted_test import adjusted_test
from crstats.regression.cox._regression import cause_specific_cox
from crstats.studies._model import Model

Test: TypeAlias = Callable[..., Any]
PValues: TypeAlias = dict[Label, float]  # by term; a lone p-value has the term None

_COX_OPTIONS = ("formula", "ties", "strata", "shared")


@dataclass(frozen=True)
class Procedure:
    name: str
    function: Test
    options: dict[str, Any]
    takes_rng: bool
    term: Label | None

    def describe(self) -> str:
        """Such as "gray_test (by='group')"."""
        shown = {name: getattr(value, "__name__", None) or repr(value) for name, value in self.options.items()}
        options = ", ".join(f"{name}={value}" for name, value in shown.items())
        return self.name + f" ({options})" * bool(options)

    def apply(self, sample: Sample, seed: np.random.SeedSequence) -> Any:
        seeding = {"rng": np.random.default_rng(seed)} if self.takes_rng else {}
        return self.function(sample, **self.options, **seeding)

    def pvalues(self, result: Any) -> PValues:
        found = _read_pvalues(result, self.name)
        if self.term is None or None in found:
            return found
        term = list(found)[label_position(list(found), self.term, "term", f"the p-values of {self.name}")]
        return {term: found[term]}


def describe_level(alpha: float, procedures: Collection[Procedure]) -> str:
    """Such as "the one-sided 5% level". Readers would take a bare level for a two-sided one."""
    one_sided = [each.name for each in procedures if each.options.get("alternative") in ("less", "greater")]
    if len(one_sided) == len(procedures):
        return f"the one-sided {100 * alpha:g}% level"
    return f"the {100 * alpha:g}% level" + (f" (one-sided for {joined(one_sided)})" if one_sided else "")


def read_procedures(
    test: Test | Mapping[Any, Test], options: Mapping[str, Any] | None, term: Label | None, models: Collection[Model]
) -> list[Procedure]:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f'options={options!r} must be a dict of the test\'s arguments, such as {{"causes": (1, 2)}}.')
    named = list(test.items()) if isinstance(test, Mapping) else [(None, test)]
    if not named or not all(callable(function) for _, function in named):
        raise InputError(
            "test must be a function, such as crstats.supremum_test, or a dict of names and functions. "
            "Pass the function itself, and its arguments in options=."
        )
    implied: dict[str, Any] = {"by": "group"} if all(model._groups for model in models) else {}
    if len(causes := {model._of_interest for model in models}) == 1 and None not in causes:
        implied["cause"] = causes.pop()
    procedures = [_read_procedure(name, function, dict(options or {}), term, implied) for name, function in named]
    if len({procedure.name for procedure in procedures}) < len(procedures):
        raise InputError(f"The tests' names {listing(name for name, _ in named)} must differ as text.")
    return procedures


def _read_procedure(
    label: object, function: Test, options: dict[str, Any], term: Label | None, implied: dict[str, Any]
) -> Procedure:
    while isinstance(function, partial) and not function.args:
        options, function = options | function.keywords, function.func
    name = getattr(function, "__name__", "test").replace("<lambda>", "test") if label is None else str(label)
    if "rng" in options:
        raise InputError(
            f"The options of {name} fix rng, so all replicates would share their resamples. "
            "Leave it out: the study's own rng gives each replicate a seed."
        )
    if function is adjusted_test:
        _check_call(name, function, {key: value for key, value in options.items() if key not in _COX_OPTIONS})
        return Procedure(name, _fit_and_test, options, True, term)
    options = _left_open(function, implied) | options
    return Procedure(name, function, options, _check_call(name, function, options), term)


def _left_open(function: Test, implied: dict[str, Any]) -> dict[str, Any]:
    """What the model tells a test: the groups if it must have them, and a trial's cause unless it has its own."""
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    return {
        each.name: implied[each.name]
        for each in parameters
        if each.name in implied and (each.default is each.empty or (each.name == "cause" and each.default is None))
    }


def _check_call(name: str, function: Test, options: dict[str, Any]) -> bool:
    """Refuse a call that cannot work, and tell whether the function takes `rng`."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return False
    takes_rng = "rng" in signature.parameters
    try:
        signature.bind(None, **options, **({"rng": None} if takes_rng else {}))
    except TypeError as error:
        raise InputError(
            f"{name} cannot be called with a sample and the options {listing(options) or 'none'}: {error}. "
            "Give its other arguments in options=."
        ) from None
    return takes_rng


def _fit_and_test(sample: Sample, **options: Any) -> Any:
    """``adjusted_test`` on a Cox fit, by default of all the model's covariates."""
    fitting = {key: options.pop(key) for key in _COX_OPTIONS if key in options}
    roles = (*sample.columns.values(), fitting.get("strata"))
    covariates = [name for name in cohort_of(sample).frame.columns if name not in roles]
    return adjusted_test(cause_specific_cox(sample, fitting.pop("formula", covariates), **fitting), **options)


def _read_pvalues(result: Any, name: str) -> PValues:
    if isinstance(getattr(result, "pvalue", None), pd.Series):
        result = result.pvalue.to_dict()
    if isinstance(result, Mapping) and result:
        return {term: _as_pvalue(value, name) for term, value in result.items()}
    if isinstance(result, Result) and not hasattr(result, "pvalue"):
        table = result.tidy()
        keys = [key for key in ("cause", "term") if key in table]
        if keys and "p_value" in table:
            rows = zip(*(table[key].tolist() for key in keys), strict=True)
            terms = [row[0] if len(row) == 1 else ": ".join(map(str, row)) for row in rows]
            return {term: _as_pvalue(value, name) for term, value in zip(terms, table["p_value"], strict=True)}
    return {None: _as_pvalue(result, name)}


def _as_pvalue(result: Any, name: str) -> float:
    value = getattr(result, "pvalue", result)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not (math.isnan(value) or 0 <= float(value) <= 1):
        shown = value if isinstance(value, Real | np.bool_ | None) else f"a {type(value).__name__}"
        raise InputError(
            f"{name} returned {shown}. It must return a p-value between 0 and 1, a result that has one, "
            "a dict of these, or NaN where the test is undefined."
        )
    return float(value)
