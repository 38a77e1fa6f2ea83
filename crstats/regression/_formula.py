"""Reading a model formula into terms. formulaic expands the operators; nothing in a formula is run as Python."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, suggestion
from crstats._types import Label
from crstats.data._columns import find_column
from crstats.regression._expressions import PLACEHOLDER, check_expression

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |`(?P<quoted>(?:[^`]|``)+)`
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |(?P<name>[^\s"'`()\[\]{}+\-*/^%:~|&,<>=!]+)(?P<not_a_column>(?=\s*(?:\(|=(?!=))))?
    |(?P<sign>\*\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_TEXT = re.compile(r"\b_t[0-9]+_\b")
_PLAIN_SUM = re.compile(r"\s*[^\W\d][\w.]*(\s*\+\s*[^\W\d][\w.]*)*\s*")
# The number of terms grows exponentially with these.
_MOST_CROSSINGS = 10
_HIGHEST_ORDER = 3
_EXAMPLE = 'Write it like "age + sex * arm", with `backticks` around unusual names, or give a list of column names.'


@dataclass(frozen=True)
class Factor:
    """A column, or an expression of columns."""

    name: str
    source: str  # with placeholders in place of the columns' names


@dataclass(frozen=True)
class Formula:
    columns: tuple[Label, ...]  # the placeholder _v0_ stands for the first
    terms: tuple[tuple[Factor, ...], ...]


def read_formula(formula: Any, available: Sequence[Label]) -> Formula:
    if isinstance(formula, str):
        if formula in available:
            return _main_effects([formula], available)
        if formula.strip() == "1":
            return Formula((), ())
        if _PLAIN_SUM.fullmatch(formula):
            return _main_effects([name.strip() for name in formula.split("+")], available)
        return _parse(formula, available)
    if isinstance(formula, list | tuple | pd.Index | np.ndarray):
        return _main_effects(list(formula), available)
    raise InputError(f"formula must be text or a list of column names, not {type(formula).__name__}. {_EXAMPLE}")


def term_name(term: Sequence[Factor]) -> str:
    return ":".join(factor.name for factor in term)


@lru_cache(maxsize=64)
def full_rank_parts(
    terms: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...]
) -> list[list[list[tuple[int, bool]]]]:
    """For each term, the products of (factor, whether its reference level is left out) that span it without overlap."""
    if not any(categorical[factor] for term in terms if len(term) > 1 for factor in term):
        return [[[(factor, categorical[factor]) for factor in term]] for term in terms]
    import formulaic

    # The structure depends only on which factors are categories, so two rows will do.
    skeleton = pd.DataFrame(
        {f"f{at}": pd.Categorical([0, 1]) if is_ else [0.5, 2.0] for at, is_ in enumerate(categorical)}
    )
    text = " + ".join(["1", *(":".join(f"f{factor}" for factor in term) for term in terms)])
    structure = formulaic.model_matrix(text, skeleton, context={}).model_spec.structure
    return [
        [[(int(scoped.factor.expr[1:]), scoped.reduced) for scoped in part.factors] for part in row.scoped_terms]
        for row in structure[1:]
    ]


def _main_effects(names: list[Label], available: Sequence[Label]) -> Formula:
    columns = tuple(dict.fromkeys(find_column(available, name, "formula") for name in names))
    return Formula(columns, tuple((Factor(str(name), f"_v{at}_"),) for at, name in enumerate(columns)))


def _parse(formula: str, available: Sequence[Label]) -> Formula:
    if any(token["sign"] == "~" for token in _TOKEN.finditer(formula.strip().removeprefix("~"))):
        raise InputError(f"formula={formula!r} must list covariates only: the Sample holds time and cause. {_EXAMPLE}")
    columns: list[Label] = []
    texts: list[str] = []
    expanded = _expand(_with_placeholders(formula, available, columns, texts), formula)
    quoted = {f"_t{at}_": text for at, text in enumerate(texts)}
    terms = [tuple(_TEXT.sub(lambda found: quoted.get(found[0], ""), source) for source in term) for term in expanded]

    def as_factor(source: str) -> Factor:
        name = PLACEHOLDER.sub(lambda found: str(columns[int(found[1])]), source)
        column = check_expression(source, name)
        return Factor(name if column is None else str(columns[column]), source)

    factors = [tuple(map(as_factor, term)) for term in terms]
    if len(set(map(term_name, factors))) < len(factors):
        raise InputError(f"formula={formula!r} has two terms of one name. Leave one out, or rename a column.")
    # A column that was only subtracted must not cost rows for its missing values.
    used = sorted({int(at) for term in terms for source in term for at in PLACEHOLDER.findall(source)})

    def renumbered(factor: Factor) -> Factor:
        return Factor(factor.name, PLACEHOLDER.sub(lambda found: f"_v{used.index(int(found[1]))}_", factor.source))

    return Formula(tuple(columns[at] for at in used), tuple(tuple(map(renumbered, term)) for term in factors))


def _with_placeholders(formula: str, available: Sequence[Label], columns: list[Label], texts: list[str]) -> str:
    """The formula with each column's name and each quoted text replaced by a placeholder."""
    pieces: list[str] = []
    for token in _TOKEN.finditer(formula.strip().removeprefix("~")):
        name = token["quoted"].replace("``", "`") if token["quoted"] else token["name"]
        if token["sign"] in ("|", "&"):
            raise InputError(f"formula={formula!r} holds {token[0]}, which is not supported. {_EXAMPLE}")
        if token["sign"] in ("`", '"', "'") or PLACEHOLDER.search(token["text"] or ""):
            raise InputError(f"formula={formula!r} has an unclosed quote, or text that cannot be read. {_EXAMPLE}")
        if token["text"]:
            if token["text"] not in texts:
                texts.append(token["text"])
            pieces.append(f" _t{texts.index(token['text'])}_ ")
            continue
        if name is None or token["not_a_column"] is not None:
            pieces.append("**" if token[0] == "^" else token[0])
            continue
        if name in ("True", "False") and name not in available:
            pieces.append(name)
            continue
        try:
            column = find_column(available, name, "formula")
        except InputError:
            raise InputError(
                f"formula={formula!r} names {name!r}, which is not one column.{suggestion(name, available)} "
                f"The columns are {listing(available, 20)}. {_EXAMPLE}"
            ) from None
        if column not in columns:
            columns.append(column)
        pieces.append(f"_v{columns.index(column)}_")
    return "".join(pieces)


@lru_cache(maxsize=64)
def _expand(text: str, formula: str) -> list[tuple[str, ...]]:
    """The sources of each term's factors, without the intercept, which the baseline hazard absorbs."""
    import formulaic

    _check_operators(text, formula)
    try:
        terms = [tuple(factor.expr for factor in term.factors) for term in formulaic.Formula(text)]
    except Exception:  # formulaic passes on whatever Python's own parser raises
        raise InputError(f"formula={formula!r} cannot be read. Check its brackets and operators. {_EXAMPLE}") from None
    return [term for term in terms if term != ("1",)]


def _check_operators(text: str, formula: str) -> None:
    if not text.strip():
        raise InputError(f'formula={formula!r} is empty. For a model without covariates, write "1". {_EXAMPLE}')
    outline = "".join(text.split())
    # Reduce each call to a name, innermost brackets first, and mark the brackets that only group.
    while (shorter := re.sub(r"(\w?)\(([^()]*)\)|\{[^{}]*\}", _outline_brackets, outline)) != outline:
        outline = shorter
    powers = re.findall(r"(.?)\*\*([0-9]*)", outline)
    if any(base != "»" for base, _ in powers):
        raise InputError(
            f"formula={formula!r} raises a single term to a power, which in a formula leaves it as it is. "
            "For a square, write I(x**2) or poly(x, 2)."
        )
    orders = [int(order[:3] or 0) for _, order in powers]
    widest = max(len(re.findall(r"\*|»:", part)) for part in re.split(r"(?<=\w)\+(?=\w)(?![^«]*»)", outline))
    if not all(1 <= order <= _HIGHEST_ORDER for order in orders) or widest > _MOST_CROSSINGS:
        raise InputError(
            f"formula={formula!r} asks for too many interactions. Use powers from 1 to {_HIGHEST_ORDER}, as in "
            "(a + b + c)**2, or list the interactions that you need."
        )


def _outline_brackets(found: re.Match[str]) -> str:
    return f"«{found[2]}»" if found[1] == "" else "f"
