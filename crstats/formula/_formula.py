"""Reading a model formula into terms, by R's rules. What R would drop in silence is refused, or gets a warning."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, suggestion
from crstats._types import Label
from crstats.data._selection import Use
from crstats.formula._expressions import category_columns, check_function, renamed_column
from crstats.formula._syntax import COMPARISONS, Node, parse
from crstats.io._columns import find_column, left_out_type

_WORDS = {"pi": math.pi, "np.pi": math.pi, "Inf": math.inf, "np.inf": math.inf, "NULL": None, "None": None}
_WORDS |= dict.fromkeys(("TRUE", "True", "T"), True) | dict.fromkeys(("FALSE", "False", "F"), False)
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "%in%", "**")
_MOST_TERMS = 1000
_MOST_PARTS = 300  # of one expression
_TOO_MANY = "asks for too many interactions. List those that you need."
_EXAMPLE = 'Write it like "age + sex * arm", with `backticks` around unusual names, or give a list of column names.'


@dataclass(frozen=True)
class Factor:
    """A column, or an expression of columns."""

    name: str
    node: Node = field(hash=False)

    @property
    def columns(self) -> list[Label]:
        if self.node.kind == "column":
            return [self.node.value]
        return list(dict.fromkeys(node.value for node in self.node.walk() if node.kind == "column"))


Term: TypeAlias = tuple[Factor, ...]
Product: TypeAlias = dict[Factor, bool]  # whether each factor's reference level is left out


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]
    warnings: tuple[str, ...] = ()

    @cached_property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(itertools.chain(*self.terms)))

    @cached_property
    def columns(self) -> tuple[Label, ...]:
        """Those in use: a column that was only subtracted must not cost rows for its missing values."""
        return tuple(columns_of(self.factors))

    @cached_property
    def is_sum_of_columns(self) -> bool:
        plain = all(len(term) == 1 and term[0].node.kind == "column" for term in self.terms)
        return plain and len(self.terms) == len(self.columns)

    @cached_property
    def uses(self) -> tuple[Use, ...]:
        categorical = [name for factor in self.factors for name in category_columns(factor.node)]
        return tuple((name, name in categorical) for name in self.columns)


def columns_of(factors: Iterable[Factor]) -> list[Label]:
    return list(dict.fromkeys([column for factor in factors for column in factor.columns]))


def read_formula(formula: Any, available: Sequence[Label]) -> Formula:
    if isinstance(formula, str) and formula not in available:
        columns = tuple(np.asarray(available).tolist() if isinstance(available, pd.Index) else available)
        # A bootstrap reads one formula many times. Other names could be equal without being alike, as are 1 and 1.0.
        plain = getattr(available, "name", None) is None and set(map(type, columns)) == {str}
        return _read_known_text(formula, columns) if plain else _read_text(formula, available)
    if not isinstance(formula, str | list | tuple | pd.Index | np.ndarray):
        raise InputError(f"formula must be text or a list of column names, not {type(formula).__name__}. {_EXAMPLE}")
    names = [formula] if isinstance(formula, str) else formula
    found = dict.fromkeys(find_column(available, name, "formula") for name in names)
    return Formula(tuple((Factor(str(name), Node("column", value=name, text=str(name))),) for name in found))


def _read_text(formula: str, available: Sequence[Label]) -> Formula:
    reader = _Reader(available)
    try:
        terms = reader.read(formula)
    except InputError as error:
        raise InputError(f"formula={formula!r} {error}") from None
    except RecursionError:
        raise InputError("formula is too long or too deeply nested. Compute its parts as columns.") from None
    return Formula(terms, tuple(f"formula={formula!r} {warning}" for warning in reader.warnings))


_read_known_text = lru_cache(maxsize=16)(_read_text)


def term_name(term: Sequence[Factor]) -> str:
    return term[0].name if len(term) == 1 else ":".join(factor.name for factor in term)


def code_terms(terms: Sequence[Term], categories: Collection[Factor]) -> tuple[list[list[Product]], list[str]]:
    """For each term, products that span what it adds to R's model matrix, without R's redundant columns; and warnings.

    R leaves out a category's reference level if the rest of the term lies within an earlier term (Chambers and Hastie,
    1992). A category with all its levels is a constant plus its contrasts, so each term is a sum of pieces that hold
    contrasts only. The new pieces are kept, and joined up again.
    """
    if not categories:
        return [[dict.fromkeys(term, False)] for term in terms], []
    spanned: set[frozenset[Factor]] = {frozenset()}
    earlier: list[frozenset[Factor]] = [frozenset()]
    coded, margins, warnings = [], [], []
    for term in terms:
        whole = frozenset(term)
        own = [factor for factor in term if factor in categories]
        full = [factor for factor in own if not any(whole - {factor} <= other for other in earlier)]
        if 2 ** len(full) > _MOST_TERMS:
            raise InputError(f"formula {_TOO_MANY}")
        margins += [(term, factor) for factor in own if factor not in full]
        warnings += [
            f"formula: as in R, the condition {factor.name!r} in {term_name(term)!r} is a category, so the rows where "
            "it is false get coefficients too. For the product alone, put as.numeric() around the condition."
            for factor in full
            if _is_condition(factor.node) and (factor,) not in terms
        ]
        products: list[Product] = []
        for size in range(len(full) + 1):
            for kept in itertools.combinations(full, size):
                if (piece := whole.difference(full).union(kept)) not in spanned:
                    spanned.add(piece)
                    _join(products, {factor: factor in own for factor in term if factor in piece})
        coded.append(products)
        earlier.append(whole)
    warnings += [
        f"formula: as in R, the term {term_name(term)!r} leaves out the reference level of {factor.name!r}, although "
        f"{term_name(rest)!r} is not in the model. The fit therefore depends on which level that is. "
        f"Add {term_name(rest)} to the formula."
        for term, factor in margins
        if frozenset(rest := [other for other in term if other != factor]) not in spanned
    ]
    return coded, warnings


def _is_condition(node: Node) -> bool:
    while node.operands and (node.function == "I" or node.kind == "{"):
        node = node.operands[0]
    return node.kind in (*COMPARISONS, "&", "|", "!", "%in%")


def _join(products: list[Product], new: Product) -> None:
    """Add a product. One that differs only by lacking a category's contrasts merges with it, into all the levels."""
    for old in products:
        if len(old) == len(new) - 1 and old.items() <= new.items() and new[extra := (new.keys() - old.keys()).pop()]:
            products.remove(old)
            return _join(products, new | {extra: False})
    products.append(new)


@dataclass
class _Reader:
    """Its messages go on from "formula='…'"."""

    available: Sequence[Label]
    warnings: list[str] = field(default_factory=list)

    def read(self, formula: str) -> tuple[Term, ...]:
        if not (text := formula.strip().removeprefix("~")):
            raise InputError(f'is empty. For a model without covariates, write "1". {_EXAMPLE}')
        tree = parse(text)
        if tree.kind == "~":
            right = text.split("~", 1)[1].strip()
            raise InputError(f"must list covariates only: the Sample holds time and cause. Write {right!r}.")
        terms = sorted(self.sum(tree, outermost=True), key=len)
        if len(set(map(term_name, terms))) < len(terms):
            raise InputError("has two terms of one name. Leave one out, or rename a column.")
        return tuple(terms)

    def sum(self, whole: Node, *, outermost: bool = False) -> list[Term]:
        terms: dict[frozenset[Factor], Term] = {}
        for position, (sign, node) in enumerate(_summands(whole)):
            if node.kind == "constant":
                if not outermost or node.value not in (0, 1):
                    raise _not_a_term(node, None if outermost else whole)
                if (position, sign, node.value) != (0, "+", 1):
                    self.warnings.append(
                        f"holds '{sign} {node}', which changes nothing: the baseline hazard takes the place of an "
                        "intercept, and categories keep their reference level. Leave it out, or put arithmetic "
                        "inside I()."
                    )
            elif sign == "+":
                _add_new(terms, self.expand(node))
            else:
                removed = {frozenset(term): term_name(term) for term in self.expand(node)}
                if absent := [name for term, name in removed.items() if term not in terms]:
                    self.warnings.append(
                        f"removes {listing(absent)}, which is not among the terms before it, so that changes nothing. "
                        "For a difference, write I(a - b)."
                    )
                terms = {key: term for key, term in terms.items() if key not in removed}
        return list(terms.values())

    def expand(self, node: Node) -> list[Term]:
        match node.kind, node.operands:
            case "(", [inner] if inner.kind in (*COMPARISONS, "&", "!"):
                return [(self.factor(inner),)]
            case "(" | "+", [inner]:
                return self.sum(inner)
            case "-", [inner]:
                self.expand(inner)
                self.warnings.append(
                    f"holds {node} after another sign, which in R neither adds nor removes a term, so it changes "
                    f"nothing. Write one sign, or for arithmetic I({node})."
                )
                return []
            case "**", [base, power]:
                return self.power(node, self.expand(base), power.value)
            case "*" | "/" | ":" | "%in%", [left, right]:
                if node.kind == "%in%" and (right.kind == "[" or right.function == "c"):
                    raise InputError(f"uses %in% between terms, where it nests them. Write I({node}).")
                for side in node.operands:
                    if side.kind == "constant":
                        raise _not_a_term(side, node)
                return self.combine(node, self.expand(left), self.expand(right))
            case "|", _:
                raise InputError(
                    "holds |, but there are no random effects. For a baseline hazard per group, pass strata= to "
                    f"cause_specific_cox. For 'or', write I({node})."
                )
        if _swallows_terms(node):
            raise InputError(
                f"would be one term in R, since {node.kind} binds less tightly than the operators between terms. "
                "Put the condition inside I(), as in sex + I(age > 60)."
            )
        return [(self.factor(node),)]

    def combine(self, node: Node, left: list[Term], right: list[Term]) -> list[Term]:
        if not (left and right):
            raise InputError(f"leaves no term on one side of {node}. Take it out, or for arithmetic write I({node}).")
        if left == right and len(left) == 1:
            self.warnings.append(f"holds {node}, which is just {term_name(left[0])}. For arithmetic, write I({node}).")
        if node.kind == "/":
            return _distinct([*left, *_cross([tuple(itertools.chain(*left))], right)])
        if node.kind == "%in%":
            return _cross(left, [tuple(itertools.chain(*right))])
        return _distinct([*left, *right, *_cross(left, right)]) if node.kind == "*" else _cross(left, right)

    def power(self, node: Node, base: list[Term], order: Any) -> list[Term]:
        if not base or (len(base[0]) == len(base) == 1 and node.operands[0].kind != "("):
            raise InputError(
                "raises a single term to a power, which in a formula leaves it as it is. "
                f"Write I({node}), as in I(x**2), or poly(x, 2)."
            )
        if not isinstance(order, int | float) or order < 1 or order % 1 != 0:
            raise InputError(f"needs a whole power, as in (a + b + c)^2. For arithmetic, write I({node}).")
        if len(base) == 1:
            self.warnings.append(f"holds {node}, which is just {term_name(base[0])}. For arithmetic, write I({node}).")
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            terms = _cross(base, terms)
        return terms

    def factor(self, written: Node) -> Factor:
        if written.kind == "name" and written.text in self.available:
            node = self.resolve(written)
            return Factor(node.text, node)
        if sum(1 for _ in written.walk()) > _MOST_PARTS:
            raise InputError("has a term that is too long. Compute it as a column instead.")
        if written.function == "I" and [key for key, _ in written.keywords if key != "x"]:
            raise InputError(f"holds {written}. To compare, write ==.")
        node = self.resolve(written)
        column = renamed_column(node)
        factor = Factor(str(node if column is None else column), node)
        if not factor.columns:
            raise _not_a_term(written, None)
        return factor

    def resolve(self, node: Node) -> Node:
        """With columns and constants in place of names, and without the brackets that only group."""
        if node.kind == "(" and len(node.operands) == 1 and not node.trailing_comma:
            return self.resolve(node.operands[0])
        if node.kind == "name" and node.text not in self.available:
            if node.text in _WORDS:
                return Node("constant", value=_WORDS[node.text], text=node.text)
            if node.text.startswith("contr."):
                node = replace(node, kind="call")
        if node.kind in ("name", "quoted"):
            column = self.column(node.text)
            return Node("column", value=column, text=str(column))
        check_function(node)
        keywords = tuple((key, self.resolve(child)) for key, child in node.keywords)
        return replace(node, operands=tuple(map(self.resolve, node.operands)), keywords=keywords)

    def column(self, name: str) -> Label:
        try:
            return find_column(self.available, name, "formula")
        except InputError as error:
            if left_out_type(self.available, name):
                problem = str(error).replace("formula=", "names ", 1).replace(" was left out", ", which was left out")
            elif name == ".":
                problem = "holds '.', which would take in every other column, IDs and dates too. Name the covariates."
            elif name == "NA":
                problem = "holds NA, by which R would drop rows. Compute that term as a column."
            else:
                hint = suggestion(name.rpartition("$")[2], self.available)
                problem = f"names {name!r}, which is not a column, or fits several.{hint}"
            raise InputError(f"{problem} The columns are {listing(self.available, 20)}. {_EXAMPLE}") from None


def _summands(node: Node) -> Iterator[tuple[str, Node]]:
    """Each part of a sum, with its sign. It does not recurse, since a sum may have hundreds."""
    parts = []
    while node.kind in ("+", "-") and len(node.operands) == 2:
        parts.append((node.kind, node.operands[1]))
        node = node.operands[0]
    for position, (sign, part) in enumerate([("+", node), *reversed(parts)]):
        signed = sign == "+" and part.kind in ("+", "-") and (position == 0 or part.operands[0].kind == "constant")
        yield (part.kind, part.operands[0]) if signed else (sign, part)


def _swallows_terms(node: Node) -> bool:
    """Whether a condition without brackets, such as a + b > 0, takes in what looks like other terms."""
    return node.kind in (*COMPARISONS, "&", "!") and any(
        (side.kind in _TERM_OPERATORS and len(side.operands) == 2) or _swallows_terms(side) for side in node.operands
    )


def _not_a_term(constant: Node, around: Node | None) -> InputError:
    if isinstance(constant.value, str):
        return InputError(f"holds the text {constant} as a term. Put a column's name between `backticks`, not quotes.")
    example = around or "age - 60"
    return InputError(f"holds {constant} as a term, which names no column. Put arithmetic inside I(): I({example}).")


def _cross(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(first + second)) for first in left for second in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    return list(_add_new({}, terms).values())


def _add_new(found: dict[frozenset[Factor], Term], terms: Iterable[Term]) -> dict[frozenset[Factor], Term]:
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MOST_TERMS:
            raise InputError(f"has over {_MOST_TERMS:,} terms, or {_TOO_MANY}")
    return found
