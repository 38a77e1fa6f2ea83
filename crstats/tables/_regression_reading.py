"""What a regression table says, from one of its models."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from crstats.display._summary import format_pvalue
from crstats.display._wording import describe_cause, describe_limits
from crstats.regression._term_tests import name_some, ratio_name
from crstats.tables._models import Model
from crstats.tables._numbers import ratio
from crstats.tables._ratios import Entries, ratio_decimals


def read_model(
    model: Model, whose: str, entries: Entries, called: Mapping[str, str], steps: Mapping[str, str], decimals: int
) -> str:
    """From the table's own entries. ``whose`` names the model in a sentence, and ``steps`` are such as "per 10"."""
    fit = model.fits[0]
    level = 1 - fit.confidence_level
    tested = {term: each.p_value for (term, own), each in entries.items() if own is None and each.kind != "interaction"}

    def some(keep: Callable[[float], bool]) -> str:
        chosen = sorted((term for term in tested if keep(tested[term])), key=tested.__getitem__)
        shown = [
            called[term] + _size(term, ratio_name(fit._HAZARD), entries, fit.confidence_level, steps, decimals)
            for term in chosen
        ]
        return name_some(shown) if shown else ""

    clear, unclear, untested = some(lambda p: p <= level), some(lambda p: p > level), some(math.isnan)
    opening = f"In {whose}, at the {100 * level:g}% level"
    if len(tested) > 1:
        held = "without adjustment" if len(model.fits) > 1 else "with the other variables held fixed"
        opening += f", test by test and {held}"
        if len(model.fits) > 1 and any(len(each._effects.all) > 1 for each in model.fits):
            opening += " but for variables that share a term"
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


def _size(
    term: str, name: str, entries: Entries, confidence_level: float, steps: Mapping[str, str], decimals: int
) -> str:
    """In brackets: the term's ratio if one tells all, and otherwise its joint p-value."""
    own = {level: each for (variable, level), each in entries.items() if variable == term}
    if math.isnan(pvalue := own[None].p_value):
        return ""
    ratios = [(level, each) for level, each in own.items() if each.kind in ("number", "level")]
    if len(ratios) != 1:
        return f" (joint test, {format_pvalue(pvalue)})"
    ((level, entry),) = ratios
    show = partial(ratio, decimals=ratio_decimals([entry], decimals))
    value, low, high = entry.ratios
    reference = next((level for level, each in own.items() if each.kind == "reference"), None)
    versus = steps.get(term, "per unit") if level is None else f"for {level} against {reference}"
    return f" ({name} {show(value)} {versus}, {describe_limits(low, high, confidence_level, show)})"
