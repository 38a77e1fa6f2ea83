"""What a regression table says, from one of its models."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from crstats.display._summary import format_pvalue
from crstats.display._wording import describe_cause, describe_limits
from crstats.regression._term_tests import name_some
from crstats.tables._models import Model
from crstats.tables._numbers import ratio
from crstats.tables._ratios import Entries, ratio_decimals


def read_model(model: Model, whose: str, entries: Entries, called: Mapping[str, str], n_models: int) -> str:
    """``whose`` names the model in a sentence."""
    fit = model.fits[0]
    opening = f"In {whose}" + f" (one of {n_models} sets of ratios)" * (n_models > 1)
    if len(model.fits) == 1:
        tests = fit._term_tests()
        reading = replace(tests, by_cause={model.cause: tests.by_cause[model.cause]}).reading(fit._HAZARD)
        return f"{opening}: {reading[:1].lower()}{reading[1:]}"
    level = 1 - fit.confidence_level
    tested = {term: each.p_value for (term, own), each in entries.items() if own is None and each.kind != "interaction"}

    def some(keep: Callable[[float], bool]) -> str:
        chosen = sorted((term for term in tested if keep(tested[term])), key=tested.__getitem__)
        shown = [called[term] + _size(term, entries, fit.confidence_level) for term in chosen]
        return name_some(shown) if shown else ""

    clear, unclear, untested = some(lambda p: p <= level), some(lambda p: p > level), some(math.isnan)
    opening += f", at the {100 * level:g}% level, test by test and without adjustment"
    hazard = f"the {fit._HAZARD} hazard of {describe_cause(model.cause)}"
    sentences = [f"{opening}, {hazard} varies with {clear}."] * bool(clear)
    if unclear:
        sentences.append(
            f"{'There' if clear else f'{opening}, there'} is not enough evidence that {'it' if clear else hazard} "
            f"varies with {unclear}, which does not prove the absence of an effect."
        )
    if untested:
        sentences.append(f"{'There' if sentences else f'In {whose}, there'} is no test for {untested}.")
    return " ".join(sentences)


def _size(term: str, entries: Entries, confidence_level: float) -> str:
    """In brackets: the term's ratio if one tells all, and otherwise its joint p-value."""
    own = {level: each for (name, level), each in entries.items() if name == term}
    if math.isnan(pvalue := own[None].p_value):
        return ""
    ratios = [(level, each) for level, each in own.items() if each.kind in ("number", "level")]
    if len(ratios) != 1:
        return f" (joint test, {format_pvalue(pvalue)})"
    ((level, entry),) = ratios
    show = partial(ratio, decimals=ratio_decimals([entry], 2))
    value, low, high = entry.ratios
    versus = "" if level is None else f" for {level} against {list(own)[1]}"
    return f" (hazard ratio {show(value)}{versus}, {describe_limits(low, high, confidence_level, show)})"
