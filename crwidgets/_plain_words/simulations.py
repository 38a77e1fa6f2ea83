"""A simulation names its test and its model by their calls. These are read, never run, and put into words."""

import ast
import inspect
import re
from contextlib import suppress
from typing import Any

import crstats as cr
from crwidgets._plain_words.names import FUNCTIONS
from crwidgets._plain_words.rules import QUOTED, Rule, one_of, placed

_TESTS = one_of(name for name in FUNCTIONS if name.endswith(("_test", "_cox", "fine_gray")))
_MODELS = {
    "piecewise": "piecewise constant hazards",
    "block_basu": "Block and Basu's model",
    "gumbel": "Gumbel's model",
    "weibull_cox": "Weibull hazards with two covariates",
    "groups": "groups",
    "from_risks": "one group",
    "trial": "a trial",
    "clustered": "clusters",
}
_PARTS = {
    "lambda0": "dependence",
    "a": "hazard of cause 1:",
    "b": "hazard of cause 2:",
    "c": "dependence",
    "lambda1": "hazard of cause 1:",
    "lambda2": "hazard of cause 2:",
    "theta1": "θ₁ =",
    "theta2": "θ₂ =",
    "breaks": "changing at",
    "censoring_rate": "rate of dropping out",
    "censored_share": "share censored",
    "follow_up": "follow-up",
    "time": "by time",
    "unit": "in",
    "accrual": "recruitment",
    "dropout": "share lost",
    "icc": "correlation within clusters",
    "size": "subjects per cluster",
    "n_clusters": "number of clusters",
    "randomized": "randomising",
    "hazards": "",
    "models": "",
    "model": "",
}
_TREATED = ": group[treated]"  # ends the term of a planned regression
_CALL = rf"(?:simulate\.)?(?:{one_of(_MODELS)})\(.*\)"


def _in_words(node: ast.expr) -> str:
    if isinstance(node, ast.Dict):
        return ", ".join(
            f"{_in_words(key)}: {f'[{_in_words(value)}]' if isinstance(value, ast.Dict) else _in_words(value)}"
            for key, value in zip(node.keys, node.values, strict=True)
            if key
        )
    if isinstance(node, ast.List | ast.Tuple):
        return " and ".join(map(_in_words, node.elts))
    if not isinstance(node, ast.Call):
        return repr(ast.literal_eval(node))
    name = ast.unparse(node.func).removeprefix("simulate.")
    words = _MODELS[name]
    given = dict(zip(inspect.signature(getattr(cr.simulate, name)).parameters, node.args, strict=False))
    given |= {str(each.arg): each.value for each in node.keywords}
    parts = (f"{_PARTS.get(key, key)} {_in_words(value)}".strip() for key, value in given.items())
    return f"{words} ({'; '.join(parts)})"


def _model(found: re.Match[str]) -> str:
    with suppress(SyntaxError, ValueError, KeyError):
        words = _in_words(ast.parse(found["call"], mode="eval").body)
        return f"Samples were drawn from this model: {words}." if found[0] != found["call"] else placed(words, found)
    return found[0]


def _test(found: re.Match[str]) -> str:
    options: dict[Any, Any] = {}
    if found["options"]:
        try:
            call: Any = ast.parse(f"f({found['options']})", mode="eval").body
            options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        except (SyntaxError, ValueError):
            return found[0]
    words, causes = FUNCTIONS[found["name"]][0], options.get("causes", options.get("cause"))
    if isinstance(causes, tuple):
        words += f" of {' against '.join(repr(each) if isinstance(each, str) else f'cause {each}' for each in causes)}"
    elif causes is not None:
        words += f" of {causes!r}"
    words += " between the groups" * ("by" in options or "formula" in options)
    if found["term"]:
        words += f" {'of' if _TREATED in found['term'] else 'for'} {found['term'].replace(_TREATED, '')}"
    details = [f"{options['scores']!r} scores"] if "scores" in options else []
    details += [f"at {name} = {value}" for name, value in options.get("at", {}).items()]
    if side := {"greater": "higher", "less": "lower"}.get(options.get("alternative", "")):
        details.append(f"one-sided, that the first is {side}")
    return placed(words + f" ({', '.join(details)})" * bool(details), found)


_OPTIONS = rf"\w+=(?:{QUOTED}|[^()]|\((?:{QUOTED}|[^()])*\))*+"
_TEST = rf"(?P<name>{_TESTS})(?: \((?:term (?P<term>{QUOTED})|(?P<options>{_OPTIONS}))\))?"
SIMULATION_RULES: tuple[Rule, ...] = (
    (re.compile(rf"Samples were drawn from the model (?P<call>{_CALL}) of crstats\.simulate\."), _model),
    (re.compile(rf"^(?P<call>{_CALL})$"), _model),
    (re.compile(rf"^{_TEST}$"), _test),
    (re.compile(rf"(?:(?<=Under the model, )|(?<=%\) for )|(?<=estimated for )|(?<=simulation for )){_TEST}"), _test),
    (re.compile(rf"{re.escape(_TREATED)}$"), lambda _: ", treated against control"),
    # A plan's risks are typed as percentages.
    (
        re.compile(r"add up to ([\d.]+)\. The sum must lie above 0 and below 1,"),
        lambda found: f"add up to {100 * float(found[1]):g}%. The sum must lie above 0 and below 100%,",
    ),
    (re.compile(rf"^At n=([\d,]+), (?={_TESTS})"), lambda found: f"With {found[1]} subjects, "),
    (re.compile(rf"(?:^|(?<=subjects, )){_TEST}(?= was undefined| gave a warning)"), _test),
)
