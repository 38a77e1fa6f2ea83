"""The expressions allowed in a formula, and their interpreter. Formulas may come from a file, so none is run.

A value is a constant, a tuple of constants, an array with a number per row, a basis (functions × rows) or a Category.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, suggestion
from crstats._types import Floats, Label
from crstats.data._cohort import Cohort
from crstats.formula import _categories as categories
from crstats.formula._bases import LEARNERS, learn_scale, weighted_quantiles
from crstats.formula._categories import Category, Treatment, as_condition, as_numbers, has_numbers, is_logical
from crstats.formula._syntax import COMPARISONS, Node
from crstats.io._coded import codes_of
from crstats.io._labels import Encoded, find_label
from crstats.io._limits import MAX_LEVELS


def _round(x: Floats, digits: Any = 0) -> Floats:
    """To the nearer of the two candidates as they are stored, and to the even one in a tie, as R documents."""
    unit = 10.0 ** np.floor(digits + 0.5)
    down = np.floor(x * unit)
    below, above = x - down / unit, np.ceil(x * unit) / unit - x
    return (down + ((above < below) | ((above == below) & (below > 0) & (down % 2 == 1)))) / unit


def _log(x: Floats, base: Any = None) -> Floats:
    if base is None:
        return np.log(x)
    return np.select([base == 10, base == 2], [np.log10(x), np.log2(x)], np.log(x) / np.log(base))


def _sequence(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> tuple[float, ...]:
    if by is not None and length_out is not None:
        raise InputError("give by or length.out, not both.")
    step = (to - from_) / (length_out - 1) if length_out else np.copysign(1, to - from_) if by is None else by
    if not 0 <= (steps := np.divide(to - from_, step) + 1e-10) < MAX_LEVELS:
        raise InputError(f"a sequence must lead to its end in under {MAX_LEVELS} steps.")
    return _plain(np.clip(from_ + step * np.arange(int(steps) + 1), min(from_, to), max(from_, to)))


def _concatenate(*parts: Any) -> tuple[Any, ...]:
    if _has_rows(*parts):
        raise InputError("a list holds numbers or text, not columns. Join terms with +.")
    return tuple(each for part in parts for each in (part if isinstance(part, tuple) else [part]))


def _quantiles(counts: Floats, x: Floats, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = True) -> Floats:
    shares = as_numbers(probs)
    if not np.all((shares >= 0) & (shares <= 1)):
        raise InputError("the shares of quantile() must lie between 0 and 1.")
    return weighted_quantiles(x, counts, shares)


def _as_numeric(context: "_Context", x: Any) -> Any:
    """A labelled file's column gives its codes, as in R after haven has read it. factor() makes them positions."""
    codes = codes_of(x.column.labels) if isinstance(x, Category) else {}
    numbers = tuple(codes.get(label) for label in x.column.labels) if codes else (None,)
    if not (has_numbers(numbers) and all(part.kind == "column" for part in list(context.node.walk())[1:])):
        return categories.as_numeric(context, x)
    differ = has_numbers(x) and numbers != x.column.labels
    remedy = " For the labels themselves, write as.numeric(as.character(x))." * differ
    context.remark(
        f"the levels count as the file's codes: {listing(x.column.labels, MAX_LEVELS)}.{remedy}", warns=differ
    )
    return np.array([*numbers, np.nan]).take(x.column.codes)


def _of_one(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda x: function(x)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": lambda a, b: np.where((a == 0) | (b == 0), 0, np.sign(a) * np.sign(b)),
    "|": lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1, a + b),
}
_UNARY: dict[str, Callable[..., Any]] = {"+": np.positive, "-": np.negative, "!": lambda a: 1 - abs(np.sign(a))}
_AS_IN_NUMPY = ("abs", "exp", "expm1", "floor", "log10", "log1p", "log2", "sqrt", "sign", "trunc", "sin", "cos", "tanh")
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in _AS_IN_NUMPY},
    "ceiling": _of_one(np.ceil),
    "log": _log,
    "round": _round,
    "pmin": lambda first, *rest: reduce(np.minimum, rest, first),
    "pmax": lambda first, *rest: reduce(np.maximum, rest, first),
}
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": lambda counts, x, *, na_rm=True: np.average(x, weights=counts),
    "sd": lambda counts, x, *, na_rm=True: learn_scale(counts, x).scale,
    "min": lambda counts, x, *, na_rm=True: x.min(),
    "max": lambda counts, x, *, na_rm=True: x.max(),
    "range": lambda counts, x, *, na_rm=True: np.array([x.min(), x.max()]),
    "median": lambda counts, x, *, na_rm=True: weighted_quantiles(x, counts, np.array(0.5)),
    "quantile": _quantiles,
}
_KEEP_NAME: dict[str, Callable[..., Any]] = {
    "C": categories.with_contrasts,
    "factor": categories.factor,
    "as.factor": categories.as_factor,
    "droplevels": lambda context, x: categories.factor(context, x),
    "relevel": categories.relevel,
    "as.character": categories.as_text,
}
_WITH_CONTEXT: dict[str, Callable[..., Any]] = {
    **_KEEP_NAME,
    "interaction": categories.interaction,
    "cut": categories.cut,
    "ifelse": categories.ifelse,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda context, x: _apply(np.trunc, _as_numeric(context, x) if _has_rows(x) else x),
}
_PLAIN: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "c": _concatenate,
    "seq": _sequence,
    "contr.treatment": Treatment,
    "Treatment": lambda reference=None: Treatment(reference=reference),
}
_FUNCTIONS = _ELEMENTWISE | _SUMMARIES | LEARNERS | _WITH_CONTEXT | _PLAIN

# For functions that are not offered. {x} is the first argument.
_INSTEAD = {
    "strata strat": "Leave it out, and pass strata={columns} to cause_specific_cox or fine_gray.",
    "cluster": "Leave it out, and give cluster={x!r} to the Sample. If the rows are periods of one subject's "
    "follow-up, give entry= and id={x!r} instead.",
    "frailty": "There are no random effects. Pass strata={columns} to cause_specific_cox, or write factor({x}).",
    "tt": "For an effect that changes with time, pass time_varying={{{x!r}: 'log'}} to fine_gray. For a Cox model, "
    "split each subject's follow-up into rows, with entry= and id= in the Sample.",
    "offset": "There are no offsets. Write {x} as a term, and see whether the limits of its coefficient hold 1.",
    "pspline s te": "There are no penalties. For a smooth effect, write ns({x}, df=4).",
    "ridge": "There are no penalties. Write the covariates as plain terms.",
    "rcs": "Write ns({x}, knots=c(…), Boundary.knots=c(…)) with its inner and outer knots, which gives the same fit. "
    "ns({x}, df=k - 1) also has k knots, but places them otherwise.",
    "lsp": "Write bs({x}, degree=1, knots=c(…)), which gives the same fit.",
    "pol polym": "Write poly({x}, 2, raw=TRUE), with your degree, for each covariate.",
    "ordered as.ordered": "Write factor({x}), which gives the same fit, with a hazard ratio for each level.",
    "contr Sum Helmert Poly Diff": "Levels are compared with a reference: C(column, reference='a level') gives the "
    "same fit where each interaction has its main effects.",
    "Surv Hist Event Crisk": "List the covariates only: the Sample holds time and cause.",
    "is.na": "Rows with a missing value are dropped before a term is worked out, so compute it as a column first.",
    "cbind": "Join the terms with +.",
    "Q": "Put an unusual name between `backticks`.",
    "if_else where": "Write ifelse(test, yes, no).",
    "minimum maximum clip": "Write pmin(a, b) or pmax(a, b).",
}


def check_function(node: Node) -> None:
    if node.kind == "~":
        raise InputError("must list covariates only: the Sample holds time and cause.")
    if node.kind != "call" or node.function in _FUNCTIONS:
        return
    for names, advice in _INSTEAD.items():
        if {node.function, node.function.partition(".")[0]} & set(names.split()):
            given = [str(operand) for operand in node.operands] or ["x"]
            columns = repr(given if len(given) > 1 else given[0])
            raise InputError(f"holds {node.text}(), which is not offered. {advice.format(x=given[0], columns=columns)}")
    raise InputError(
        f"holds {node.text}(), which is not allowed.{suggestion(node.function, _FUNCTIONS, 0.75)} Compute it as a "
        f"column first. The functions are {', '.join(sorted(_FUNCTIONS, key=str.lower))}."
    )


def renamed_column(node: Node) -> Label | None:
    """The column of which an expression only arranges the levels, without new labels. It takes that name."""
    while node.function in _KEEP_NAME and node.operands:
        if node.function == "factor" and (
            len(node.operands) + len(node.keywords) > 2 or any(key.lower().startswith("la") for key, _ in node.keywords)
        ):
            return None
        node = node.operands[0]
    return node.value if node.kind == "column" else None


def category_columns(node: Node) -> Iterator[Label]:
    """The columns that an expression declares to be categories."""
    for call in node.walk():
        yield from (operand.value for operand in _declared(call) if operand.kind == "column")


def learns(node: Node) -> bool:
    """Whether an expression's value in one row may depend on the other rows."""
    return any(
        call.function in (*LEARNERS, *_SUMMARIES)
        or (call.function == "cut" and not any(part.function in ("c", "seq") for part in call.walk()))
        for call in node.walk()
    )


def can_ignore_missing(node: Node) -> bool:
    """Whether R may find a value for a row in which one of the columns has none."""
    return any(part.kind in ("&", "|", "%in%") or part.function == "ifelse" for part in node.walk())


@dataclass
class Interpreter:
    """``learnt`` keeps knots, levels and the like from the ``cohort``, for values that come later without one."""

    columns: Mapping[Label, Floats | Encoded]
    numeric: Collection[Label]  # columns that are numbers wherever factor() or the like does not enclose them
    learnt: dict[str, Any]
    cohort: Cohort | None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def evaluate(self, node: Node, name: str) -> Floats | Category:
        """A category, a column of numbers, or a basis with one row per function."""
        if node.kind == "column" and isinstance(value := self._column(node), np.ndarray):
            return value
        try:
            with np.errstate(all="ignore"):
                value = self._value(node)
        except InputError as error:
            raise InputError(f"{'at' if self.cohort is None else 'formula'}: in {str(node)!r}, {error}") from None
        except (TypeError, ValueError, ArithmeticError):
            raise InputError(f"formula: the parts of {name!r} do not fit together. Check each argument.") from None
        if isinstance(value, Category) and value.column.codes.ndim == 1:
            if node.kind != "column":
                value = categories.without_unused(_Context(self, node, "in use"), value)
            plain = is_logical(value) and value.positions is None and renamed_column(node) is None
            return replace(value, is_condition=plain)
        if not isinstance(value, np.ndarray):
            raise InputError(f"formula: {name!r} is not one value for each row, so it cannot be a term.")
        return value

    def _value(self, node: Node) -> Any:
        if node.kind == "constant":
            return node.value
        if node.kind == "column":
            return as_numbers(self._column(node)) if node.value in self.numeric else self._column(node)
        declared = [operand for operand in _declared(node) if operand.kind == "column"]
        values: list[Any] = [self._column(each) if each in declared else self._value(each) for each in node.operands]
        if node.kind == "call":
            return self._call(node, values, [(key, self._value(child)) for key, child in node.keywords])
        if node.kind == "{":
            return values[0]
        if node.kind in ("(", "["):
            return _concatenate(*values)
        if node.kind == ":":
            if _has_rows(*values):
                raise InputError("':' inside a function makes a sequence. Write a * b, or interaction(a, b).")
            return _sequence(*values)
        if node.kind == "%in%":
            matches = [as_numbers(_compare("==", values[0], wanted)) for wanted in _concatenate(values[1])]
            return as_condition(np.sum(matches, axis=0))
        if node.kind in COMPARISONS:
            return _compare(node.kind, *values)
        result = _apply((_UNARY if len(values) == 1 else _OPERATORS)[node.kind], *values)
        return as_condition(result) if node.kind in ("&", "|", "!") else result

    def _column(self, node: Node) -> Floats | Category:
        column = self.columns[node.value]
        if not isinstance(column, Encoded):
            return column

        def positions() -> tuple[int, ...] | None:
            assert self.cohort is not None
            dtype = self.cohort.frame[node.value].dtype
            if not isinstance(dtype, pd.CategoricalDtype):
                return None
            if len(dtype.categories) == len(column.labels):
                return tuple(range(1, len(column.labels) + 1))
            declared = dtype.categories.tolist()
            return tuple((find_label(declared, label) or 0) + 1 for label in column.labels)

        return Category(column, _Context(self, node, "positions").learn(positions))

    def _call(self, node: Node, values: list[Any], named: list[tuple[str, Any]]) -> Any:
        name, context = node.function, _Context(self, node)
        function = _FUNCTIONS[name]
        values, options = _match(name, function, values, named)
        if name in _ELEMENTWISE:
            return _apply(function, *values, **options)
        if name in _WITH_CONTEXT:
            return function(context, *values, **options)
        if name in _PLAIN:
            return function(*values, **options)
        given = options.pop("x")
        if isinstance(given, tuple) or (x := as_numbers(given)).ndim != 1:
            raise InputError(f"{name}() needs one column of numbers.")
        if any(isinstance(option, np.ndarray | Category | str) for option in options.values()):
            raise InputError(f"{name}() takes one column, and its options must be plain numbers or lists.")
        if not np.isfinite(x).all():
            raise InputError(
                f"{name}() is given a value that is not a finite number. "
                "Look for the logarithm or root of a value that is 0 or negative."
            )
        if name == "ns" and not {"df", "knots"} & set(options):
            context.remark("there are no knots, so the effect is a straight line, as in R. Give df=, such as 3.")
        counts = None if self.cohort is None else self.cohort.rows.counts
        found = context.learn(partial(function, np.ones(len(x)) if counts is None else counts, x, **options))
        return found(x) if name in LEARNERS else _plain(found)


@dataclass(frozen=True)
class _Context:
    interpreter: Interpreter
    node: Node
    purpose: str = ""

    def learn(self, find: Callable[[], Any]) -> Any:
        if (key := f"{self.purpose} {self.node!r}") not in self.interpreter.learnt:
            self.interpreter.learnt[key] = find()
        return self.interpreter.learnt[key]

    def remark(self, text: str, *, warns: bool = True) -> None:
        remarks = self.interpreter.warnings if warns else self.interpreter.notes
        remarks.append(f"formula: in {str(self.node)!r}, {text}")


def _declared(call: Node) -> tuple[Node, ...]:
    return call.operands if call.function == "interaction" else call.operands[: call.function in _KEEP_NAME]


def _match(
    name: str, function: Callable[..., Any], values: list[Any], named: list[tuple[str, Any]]
) -> tuple[list[Any], dict[str, Any]]:
    """Match arguments as R does: by name or its start, and then the rest in order."""
    signature = inspect.signature(function).parameters
    parameters = {key: each for key, each in signature.items() if key not in ("context", "counts")}
    keys = [key for key, each in parameters.items() if each.kind != each.VAR_POSITIONAL]
    shown = [key.strip("_").replace("_", ".").replace("boundary", "Boundary") for key in parameters]
    misfit = InputError(f"the arguments do not fit. The form is {name}({', '.join(shown)}).")
    options = {}
    for given, value in named:
        start = given.lower().replace(".", "_")
        fitting = [start] if start in keys else [key for key in keys if key.startswith(start)]
        if len(fitting) != 1 or fitting[0] in options:
            raise misfit
        options[fitting[0]] = value
    if len(keys) < len(parameters):
        return values, options
    free = [key for key in keys if key not in options and parameters[key].kind != inspect.Parameter.KEYWORD_ONLY]
    options |= dict(zip(free, values, strict=False))
    if len(values) > len(free) or any(
        each.default is each.empty for key, each in parameters.items() if key not in options
    ):
        raise misfit
    for key, value in options.items():
        if parameters[key].annotation is bool and not isinstance(value, int):
            raise misfit
    return [], options


def _apply(function: Callable[..., Any], *values: Any, **options: Any) -> Any:
    given = [*values, *options.values()]
    if any(isinstance(each, tuple) for each in given) and _has_rows(*given):
        raise InputError("R would repeat the list along the rows. To ask for any of several values, write x %in% c(…).")
    result = function(*map(as_numbers, values), **{key: as_numbers(value) for key, value in options.items()})
    return result if _has_rows(*given) else _plain(result)


def _has_rows(*values: Any) -> bool:
    return any(isinstance(value, np.ndarray | Category) for value in values)


def _plain(numbers: Any) -> Any:
    plain = [int(each) if each.is_integer() and abs(each) < 1e15 else each for each in np.ravel(numbers * 1.0).tolist()]
    return tuple(plain) if np.ndim(numbers) else plain[0]


def _compare(sign: str, left: Any, right: Any) -> Category | bool:
    if sign in ("==", "!=") and not (has_numbers(left) and has_numbers(right)):
        rows, other = (left, right) if isinstance(left, Category | np.ndarray) else (right, left)
        if isinstance(rows, Category):
            left = np.where(rows.column.codes < 0, np.nan, rows.column.codes)
            right = other if isinstance(other, tuple) else categories.codes_in(rows.column, other)
        elif isinstance(other, str):
            raise InputError("numbers are compared with text. Leave out the quotes.")

    def holds(a: Floats, b: Floats) -> Floats:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, _OPERATORS[sign](a, b))

    return as_condition(_apply(holds, left, right))
