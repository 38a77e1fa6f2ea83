"""Calls that are both run and printed, so that the code shown cannot drift from the results.

Nothing here passes text to ``eval``: an expression carries its source beside a function that computes its value.
"""

import inspect
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pandas as pd

import crstats as cr

_LINE_LENGTH = 100


@dataclass(frozen=True, eq=False)
class Expression:
    source: str
    evaluate: Callable[[], Any]
    needs: tuple["Step", ...] = ()
    wrapped: str | None = None  # the source again, with one argument per line


@dataclass(frozen=True, eq=False)
class Step:
    """One line of code that has run, and the value that it gave to a variable."""

    name: str
    code: str
    value: Any
    needs: tuple["Step", ...] = ()
    warnings: tuple[str, ...] = ()
    origin: str = ""  # for a step that brings in data, how a reader gets that data
    outdated: Callable[[], str] = str  # and a warning, once that data is no longer what the code would read

    def all_warnings(self) -> tuple[str, ...]:
        earlier = (warning for step in self.needs for warning in step.all_warnings())
        return tuple(dict.fromkeys([*earlier, *self.warnings, *filter(None, [self.outdated()])]))


def quote(text: str) -> str:
    """A string literal, in double quotes where that needs no escapes."""
    source = repr(str(text))
    return f'"{source[1:-1]}"' if source[0] == "'" and '"' not in text else source


def express(value: Any) -> Expression:
    """A step, a plain value, or a list, tuple or dict of such, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Step):
        return Expression(value.name, lambda: value.value, (value,))
    if isinstance(value, dict):
        pairs = [(express(key), express(member)) for key, member in value.items()]
        source = ", ".join(f"{key.source}: {member.source}" for key, member in pairs)
        needs = _needs(member for _, member in pairs)
        return Expression(f"{{{source}}}", lambda: {key.evaluate(): member.evaluate() for key, member in pairs}, needs)
    if isinstance(value, list | tuple):
        members = [express(member) for member in value]
        source = ", ".join(member.source for member in members)
        source = f"[{source}]" if isinstance(value, list) else f"({source}{',' * (len(members) == 1)})"
        return Expression(source, lambda: type(value)(member.evaluate() for member in members), _needs(members))
    if isinstance(value, str):
        return Expression(quote(value), lambda: value)
    if type(value) is float and math.isinf(value):
        return Expression(f'float("{value}")', lambda: value)
    if value is None or type(value) in (bool, int, float):
        return Expression(repr(value), lambda: value)
    raise TypeError(f"A {type(value).__name__} cannot be written as code.")


def data_frame(columns: Any) -> Expression:
    return pandas_call("DataFrame", columns)


def pandas_call(name: str, /, *arguments: Any, **options: Any) -> Expression:
    return _call(Expression(f"pd.{name}", lambda: getattr(pd, name)), arguments, options)


def builtin(kind: type) -> Expression:
    return Expression(kind.__name__, lambda: kind)


def library(path: str) -> Expression:
    """A public name of crstats, such as "simulate.gumbel"."""
    return Expression(f"cr.{path}", lambda: reduce(getattr, path.split("."), cr))


def attribute(owner: Step | Expression, name: str) -> Expression:
    inner = express(owner)
    return Expression(f"{inner.source}.{name}", lambda: getattr(inner.evaluate(), name), inner.needs)


def item(owner: Step | Expression, key: Any) -> Expression:
    outer, inner = express(owner), express(key)
    source = f"{outer.source}[{inner.source}]"
    return Expression(source, lambda: outer.evaluate()[inner.evaluate()], _needs([outer, inner]))


def call(path: str, /, *arguments: Any, **options: Any) -> Expression:
    """A call of a crstats function, without the options that are at their defaults."""
    function = library(path)
    return _call(function, arguments, without_defaults(function.evaluate(), options))


def method(owner: Step | Expression, name: str, /, *arguments: Any, **options: Any) -> Expression:
    if isinstance(owner, Step) and options:
        options = without_defaults(getattr(owner.value, name), options)
    return _call(attribute(owner, name), arguments, options)


def without_defaults(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    defaults = {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}
    return {name: value for name, value in options.items() if name not in defaults or defaults[name] != value}


def _call(function: Expression, arguments: tuple[Any, ...], options: dict[str, Any]) -> Expression:
    given = [express(argument) for argument in arguments]
    named = {name: express(option) for name, option in options.items()}
    parts = [argument.source for argument in given] + [f"{name}={option.source}" for name, option in named.items()]

    def evaluate() -> Any:
        values = {name: option.evaluate() for name, option in named.items()}
        return function.evaluate()(*(argument.evaluate() for argument in given), **values)

    return Expression(
        f"{function.source}({', '.join(parts)})",
        evaluate,
        _needs([function, *given, *named.values()]),
        "\n".join([f"{function.source}(", *(f"    {part}," for part in parts), ")"]),
    )


def _needs(expressions: Iterable[Expression]) -> tuple[Step, ...]:
    return tuple(dict.fromkeys(step for expression in expressions for step in expression.needs))


class NeedsRun(Exception):
    """A long step was reached, and the user has not pressed Run."""


class Script:
    """Runs steps, and keeps each variable's last one: a line whose text and inputs are unchanged never runs again."""

    def __init__(self, reserved: str | None = None) -> None:
        self._reserved = reserved  # the user's own variable, which the code must not overwrite
        self._latest: dict[str, Step] = {}
        self.runs_long_steps = False

    def forget_data(self) -> None:
        """Have the data read again, and with it everything that follows from it."""
        self._latest = {name: step for name, step in self._latest.items() if not step.origin}

    def assign(
        self,
        name: str,
        expression: Expression,
        *,
        origin: str = "",
        outdated: Callable[[], str] = str,
        long: bool = False,
        columns: Mapping[Any, Expression] | None = None,
    ) -> Step:
        """Further lines set the `columns` of the value, which must then be a table of its own."""
        name = f"new_{name}" if name == self._reserved else name
        columns = columns or {}
        lines = [_line(f"{name}[{express(key).source}]", values) for key, values in columns.items()]
        code, needs = "\n".join([_line(name, expression), *lines]), _needs([expression, *columns.values()])
        latest = self._latest.get(name)
        if latest is None or (latest.code, latest.needs, latest.origin) != (code, needs, origin):
            if long and not self.runs_long_steps:
                raise NeedsRun
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                value = expression.evaluate()
                for key, values in columns.items():
                    value[key] = values.evaluate()
            messages = messages_for_users(caught)
            latest = self._latest[name] = Step(name, code, value, needs, messages, origin, outdated)
        return latest


def _line(target: str, expression: Expression) -> str:
    line = f"{target} = {expression.source}"
    return f"{target} = {expression.wrapped}" if len(line) > _LINE_LENGTH and expression.wrapped else line


def messages_for_users(caught: Iterable[warnings.WarningMessage]) -> tuple[str, ...]:
    for_developers = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)
    return tuple(dict.fromkeys(str(each.message) for each in caught if not issubclass(each.category, for_developers)))


class Listing:
    """Puts steps in running order, and repeats one only after its variable has been given another value."""

    def __init__(self) -> None:
        self.variables: dict[str, Step] = {}

    def lines(self, steps: Iterable[Step]) -> list[str]:
        lines = []
        for step in steps:
            if self.variables.get(step.name) is not step:
                lines += [*self.lines(step.needs), step.code]
                self.variables[step.name] = step
        return lines


def imports_for(code: str) -> str:
    return "import pandas as pd\n" * bool(re.search(r"[ (=]pd\.\w+\(", code)) + "import crstats as cr"
