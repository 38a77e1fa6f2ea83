"""The sentences in the source of crstats, with made-up values in their gaps."""

import ast
import re
from functools import cache
from pathlib import Path

import crstats
from crstats.data._unknown import HOW_TO_DECLARE

_ROOT = Path(crstats.__file__).parent
_NAMES = {
    "argument": "strata",
    "method": "compare_groups",
    "test": "rank_test",
    "kind": "quadrant",
    "estimator": "weighted",
    "self._call": "gumbel(1, 2, 0.5)",
    "HOW_TO_DECLARE": HOW_TO_DECLARE,
}


@cache
def messages():
    """Each text of a few words that is no docstring, with the module that holds it, such as "data/_causes"."""
    found = []
    for path in sorted(_ROOT.rglob("*.py")):
        for node in _texts(ast.parse(path.read_text("utf-8"))):
            if len(re.findall("[a-z]{2,} ", text := _filled(node))) >= 2 and not re.search(r"\n|<div|\\b", text):
                found.append((path.relative_to(_ROOT).with_suffix("").as_posix(), text))
    return found


def _texts(node):
    if isinstance(node, ast.JoinedStr):
        yield node
        inner = [part for part in node.values if isinstance(part, ast.FormattedValue)]
    elif isinstance(node, ast.Constant):
        yield from [node] * isinstance(node.value, str)
        inner = []
    else:
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        inner = [] if is_docstring else ast.iter_child_nodes(node)
    for child in inner:
        yield from _texts(child)


def _filled(node):
    if isinstance(node, ast.Constant):
        return node.value
    return "".join(_part(part, after) for part, after in zip(node.values, [*node.values[1:], None], strict=True))


def _part(part, after):
    if isinstance(part, ast.Constant):
        return part.value
    source = ast.unparse(part.value)
    if source == "argument" and str(getattr(after, "value", "")).startswith(": "):
        return "at"
    if source in _NAMES and part.conversion < 0:
        return _NAMES[source]
    if source in ("name", "option") and str(getattr(after, "value", "")).startswith("="):
        return "strata"
    if source == "name" and str(getattr(after, "value", "")).startswith("lim="):
        return "x"
    plain = "'x'" if part.conversion == ord("r") else "7"
    starts = {
        "suggestion(": "",
        "listing(": "'x'",
        "{": "{'x': [7]}",
        "[": "['x']",
        "limited_to(": "unknown={'x': [7]}",
    }
    return next((value for start, value in starts.items() if source.startswith(start)), plain)
