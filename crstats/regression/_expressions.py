"""The expressions allowed in a formula, and their interpreter. Formulas may come from a file, so none is run."""

import ast
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np

from crstats._errors import InputError, listing, suggestion
from crstats._types import Floats
from crstats.data._labels import Encoded, find_label
from crstats.regression._bases import LEARNERS

PLACEHOLDER = re.compile(r"_v([0-9]+)_")

_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_CATEGORY = ("C", "factor")
_FUNCTIONS = ("C", *_ELEMENTWISE, *LEARNERS)
_LONGEST = 500


def check_expression(source: str, name: str) -> int | None:
    """Refuse all but columns, numbers, arithmetic and the known functions. For C(column), return the column."""
    try:
        if len(source) > _LONGEST:
            raise SyntaxError
        node = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f"formula: {name!r} is too long or cannot be read. Compute it as a column instead.") from None
    if not PLACEHOLDER.search(source):
        raise InputError(f"formula: {name!r} names no column. Put arithmetic inside I(), as in I(2 * age).")
    if isinstance(node, ast.Call) and _function(node) in _CATEGORY:
        return _category(node, name)[0]
    _check(node, name)
    return None


def category_column(source: str) -> int | None:
    """The column that a checked expression declares a category, if it does."""
    node = ast.parse(source, mode="eval").body if "(" in source else None
    return _category(node, source)[0] if isinstance(node, ast.Call) and _function(node) in _CATEGORY else None


@dataclass(frozen=True)
class Category:
    """The value of a factor that enters as indicators."""

    column: Encoded
    reference: int = 0


@dataclass(frozen=True)
class Interpreter:
    """Evaluates checked expressions. ``learnt`` keeps knots and the like from the first data that it sees."""

    columns: Sequence[Floats | Encoded]
    learnt: dict[str, Any]
    numeric: Collection[int]  # columns that are numbers wherever C() does not enclose them
    counts: Floats | None = None

    def evaluate(self, source: str, name: str) -> Floats | Category:
        """A category, a column of numbers, or a basis with one row per function."""
        if plain := PLACEHOLDER.fullmatch(source):
            column = self.columns[int(plain[1])]
            is_category = isinstance(column, Encoded) and int(plain[1]) not in self.numeric
            return Category(cast(Encoded, column)) if is_category else _as_numbers(column, name)
        node = ast.parse(source, mode="eval").body
        if isinstance(node, ast.Call) and _function(node) in _CATEGORY:
            position, reference = _category(node, name)
            column = self.columns[position]
            assert isinstance(column, Encoded)
            return Category(column, 0 if reference is None else _level(column, reference, name))
        try:
            with np.errstate(all="ignore"):
                return self._numbers(node, name)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"formula: the parts of {name!r} do not fit together. Make them separate terms.") from None

    def _numbers(self, node: ast.expr, name: str) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return np.float64(value)
            case ast.Name():
                return _as_numbers(self.columns[_position(node)], name)
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self._numbers(node.operand, name))
            case ast.BinOp():
                return _OPERATORS[type(node.op)](self._numbers(node.left, name), self._numbers(node.right, name))
            case ast.Compare(left=ast.Name() as left, comparators=[ast.Constant(value=str() as label)]):
                column = self.columns[_position(left)]
                if not isinstance(column, Encoded):
                    raise InputError(f"formula: {name!r} compares numbers with text. Leave out the quotes.")
                return _OPERATORS[type(node.ops[0])](column.codes, _level(column, label, name)).astype(float)
            case ast.Compare():
                left_side, right_side = self._numbers(node.left, name), self._numbers(node.comparators[0], name)
                holds = _OPERATORS[type(node.ops[0])](left_side, right_side)
                return np.where(np.isnan(left_side) | np.isnan(right_side), np.nan, holds)
        assert isinstance(node, ast.Call)
        values = self._numbers(node.args[0], name)
        if _function(node) in _ELEMENTWISE:
            return _ELEMENTWISE[_function(node)](values)
        if np.ndim(values) != 1:
            raise InputError(f"formula: in {name!r}, {_function(node)}() needs one column of numbers.")
        if not np.isfinite(values).all():
            return values  # the caller names the rows at fault
        if (key := ast.dump(node)) not in self.learnt:
            self.learnt[key] = self._learn(node, values, name)
        return self.learnt[key](values)

    def _learn(self, node: ast.Call, values: Floats, name: str) -> Any:
        arguments = [ast.literal_eval(argument) for argument in node.args[1:]]
        options = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords}
        counts = np.ones(len(values)) if self.counts is None else self.counts
        try:
            return LEARNERS[_function(node)](values, counts, *arguments, **options)
        except InputError as error:
            raise InputError(f"formula: in {name!r}, {error}") from None
        except (TypeError, ValueError):
            raise InputError(
                f"formula: {name!r} has arguments that do not fit. The forms are bs(x, df=, knots=, degree=), "
                "cr(x, df=, knots=), poly(x, degree), center(x) and scale(x)."
            ) from None


def _check(node: ast.expr, name: str) -> None:
    match node:
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
            return
        case ast.Name() if PLACEHOLDER.fullmatch(node.id):
            return
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            operands = [node.operand]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            operands = [node.left, node.right]
        case ast.Compare(left=ast.Name(), ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(value=str())]):
            operands = [node.left]
        case ast.Compare(ops=[operator]) if type(operator) in _OPERATORS:
            operands = [node.left, *node.comparators]
        case ast.Call(args=[argument], keywords=[]) if _function(node) in _ELEMENTWISE:
            operands = [argument]
        case ast.Call(args=[argument, *rest]) if _function(node) in LEARNERS:
            for option in (*rest, *(keyword.value for keyword in node.keywords)):
                _literal(option, name)
            operands = [argument]
        case _:
            hint = " For strata, use the argument strata=." if "strata(" in name else ""
            raise InputError(
                f"formula: {name!r} is not allowed. A term may hold columns, numbers, + - * / **, one comparison and "
                f"the functions {', '.join(_FUNCTIONS)}. Compute anything else as a column first.{hint}"
            )
    for operand in operands:
        _check(operand, name)


def _category(node: ast.Call, name: str) -> tuple[int, Any]:
    """The column and the reference level of C(column, reference), also as C(column, contr.treatment(reference))."""
    options = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
    known = all(keyword.arg in ("reference", "ref", "contrasts") for keyword in node.keywords)
    if len(options) == 1 and isinstance(inner := options[0], ast.Call):
        known &= _function(inner) in ("contr.treatment", "Treatment")
        options = [*inner.args, *(keyword.value for keyword in inner.keywords)]
    column = node.args[0] if node.args else None
    if not known or len(options) > 1 or not isinstance(column, ast.Name) or not PLACEHOLDER.fullmatch(column.id):
        raise InputError(f'formula: {name!r} is not allowed. Write C(column), or C(column, reference="a level").')
    return _position(column), _literal(options[0], name) if options else None


def _function(node: ast.Call) -> str:
    return ast.unparse(node.func).removeprefix("np.")


def _position(node: ast.Name) -> int:
    return int(node.id[2:-1])


def _literal(node: ast.expr, name: str) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(f"formula: the options in {name!r} must be plain numbers, quoted text or lists.") from None


def _level(column: Encoded, label: Any, name: str) -> int:
    position = find_label(column.labels, label)
    if position is None:
        raise InputError(
            f"formula: {label!r} in {name!r} is not a level in use.{suggestion(label, column.labels)} "
            f"The levels are {listing(column.labels)}."
        )
    return position


def _as_numbers(column: Floats | Encoded, name: str) -> Floats:
    if not isinstance(column, Encoded):
        return column
    if not all(isinstance(label, Real) for label in column.labels):
        raise InputError(f"formula: {name!r} needs numbers, but its column holds {listing(column.labels, 5)}.")
    return np.array(column.labels, dtype=float).take(column.codes)
