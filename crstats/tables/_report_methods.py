"""The Methods of a report: a paragraph for each table and figure, with what a figure's options add."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crstats._console import printable
from crstats._version import __version__
from crstats.core._score_test import RobustScores
from crstats.curves._incidence import CumulativeIncidence
from crstats.display._references import AALEN_JOHANSEN, FINE_GRAY, GRAY, LIN, cite
from crstats.display._result import Result
from crstats.display._sampling import sampling_methods
from crstats.display._wording import joined
from crstats.effects.efficacy._cause_result import EfficacyByCause
from crstats.inference.gray._test import GrayTest
from crstats.tables._grid import Paragraph
from crstats.tables._incidence import IncidenceTable, without_pairs

_CUMULATIVE_EFFICACY = (
    "The figure's efficacy was instead 1 − the ratio of the arms' cumulative incidences, with Wald's limits on its "
    "logarithm, or conditional binomial ones where an arm had few failures."
)


def methods_paragraphs(items: Mapping[str, tuple[Result, Mapping[str, Any] | None]]) -> Iterator[Paragraph]:
    """``items`` holds, by name, each result and the options of its figure, or None for a table.

    A sentence leans on those before it, so items share a paragraph only if they share all of it.
    """
    samples = {name: _on_the_sample(result) for name, (result, _) in items.items()}
    common = [each for each in next(iter(samples.values())) if all(each in own for own in samples.values())]
    users: dict[str, list[str]] = {}
    every = [result for result, _ in items.values()]
    for name, (result, options) in items.items():
        own = result._methods() if options is None else _of_figure(result, options, every)
        sentences = dict.fromkeys([*own, *samples[name]])
        users.setdefault(" ".join(each for each in sentences if each not in common), []).append(name)
    closing = " ".join([*common, f"The analyses used the Python package crstats, version {__version__}."])
    if len(users) == 1:
        yield Paragraph(f"{next(iter(users))} {closing}".lstrip())
        return
    yield from (Paragraph(text, lead=f"{joined(names)}.") for text, names in users.items() if text)
    yield Paragraph(closing, lead="All results.")


def _on_the_sample(result: Result) -> list[str]:
    """A table of several models has no one count of dropped rows, and so leaves that sentence out."""
    return [each for each in sampling_methods(result._sampling, result.n_dropped) if printable(each) in result.methods]


def _of_figure(result: Result, options: Mapping[str, Any], every: Sequence[Result]) -> list[str]:
    """On the result, and on the curves, bands and p-values that its figure shows besides."""
    own, sentences, test = list(result._methods()), [], options.get("pvalue", True)
    if isinstance(result, GrayTest):
        sentences.append(f"The curves were estimated by the Aalen–Johansen method {cite(AALEN_JOHANSEN)}.")
    if isinstance(result, EfficacyByCause) and options.get("time") is not None:
        is_described = any(other.methods == result.comparison.methods for other in every)
        sentences += [_CUMULATIVE_EFFICACY, *(() if is_described else result.comparison._methods())]
    if options.get("limits") in ("band", "both"):
        sentences.append(f"The figure's bands were simultaneous over time, from simulated multipliers {cite(LIN)}.")
    if isinstance(test, Result):
        return [*own, *sentences, *without_pairs(test._methods())]
    # A table prints its own test, which its Methods describe, unless it is asked for the default one.
    curves = result._curves if isinstance(result, IncidenceTable) and "pvalue" in options else result
    tested = _of_default_test(curves, options) if test and isinstance(curves, CumulativeIncidence) else []
    if isinstance(result, CumulativeIncidence) and options.get("group") is None:
        # In its table's words, so that the two share a paragraph.
        for table in (each for each in every if _tabulates(each, result, tested=bool(tested))):
            return [*table._methods(), *sentences]
    return [*own, *sentences, *tested]


def _tabulates(table: Result, curves: CumulativeIncidence, *, tested: bool) -> bool:
    """Whether the table has the curves' methods, and their default test or, like them, none."""
    if not isinstance(table, IncidenceTable) or table._curves.methods != curves.methods:
        return False
    return not tested if table._test is None else tested and not table._test.strata


def _of_default_test(curves: CumulativeIncidence, options: Mapping[str, Any]) -> Sequence[str]:
    shown = curves._shown(options.get("cause"), options.get("group"))
    chosen = shown["groups"], shown["curves"]
    if curves._is_slow_to_test(*chosen) or not (verdicts := curves._gray(*chosen)):
        return []
    how = f"Gray's test {cite(GRAY)}"
    if isinstance(verdicts[0].scores, RobustScores):
        how = f"the robust score test of a Fine–Gray model {cite(FINE_GRAY)}, which stood in for {how}"
    elif curves.variance == "greenwood":
        how += ", with a variance corrected for ties between causes"
    return [f"For each cause shown, the cumulative incidence was compared between the groups shown by {how}."]
