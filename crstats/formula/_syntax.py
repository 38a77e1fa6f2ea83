"""The grammar of a formula: R's, with R's precedence, and Python's spellings of powers, lists and constants."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from crstats._errors import InputError

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |`(?P<quoted>(?:[^`]|``)+)`
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?(?![\w.])
    |(?:(?:base|stats|splines|survival|rms|Hmisc|dplyr|mgcv)::)?(?P<name>[^\s"'`()\[\]{}+\-*/^%:~|&,<>=!]+)
    |(?P<sign>\*\*|%(?:in|/)?%|[<>=!]=|&&|\|\||\S)""",
    re.VERBOSE | re.DOTALL,
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOOSEST_FIRST = (("~",), ("|",), ("&",), ("not",), COMPARISONS, ("+", "-"), ("*", "/"), ("%in%", "%%", "%/%"), (":",))
_RANK = {sign: rank for rank, signs in enumerate((*_LOOSEST_FIRST, ("sign",), ("**",))) for sign in signs}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_PYTHON_SIGNS = {"and": "&", "&&": "&", "or": "|", "||": "|", "in": "%in%", "%": "%%", "=": "=="}


@dataclass(frozen=True)
class Node:
    """A "name", "quoted" name, "column", "constant" or "call", an opening bracket, or an operator."""

    kind: str
    operands: tuple["Node", ...] = ()
    value: Any = None  # of a constant; the label of a column
    text: str = ""  # how a leaf or a function is spelled
    keywords: tuple[tuple[str, "Node"], ...] = ()
    trailing_comma: bool = False  # of Python's tuple of one, (60,)

    @property
    def function(self) -> str:
        return self.text.removeprefix("np.") if self.kind == "call" else ""

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in (*self.operands, *(child for _, child in self.keywords)):
            yield from child.walk()

    def __str__(self) -> str:
        """One spelling, whatever the spaces and spare brackets. Coefficients are named by it."""
        if self.kind in ("call", "[", "("):
            inside = ", ".join([*map(str, self.operands), *(f"{key}={child}" for key, child in self.keywords)])
            return f"[{inside}]" if self.kind == "[" else f"{self.text}({inside}{',' * self.trailing_comma})"
        if not self.operands:
            return self.text
        if self.kind == "{":
            return str(self.operands[0])
        rank = self._rank()
        if len(self.operands) == 1:
            return self.kind + self.operands[0]._within(max(rank, _RANK["sign"]))
        left = self.operands[0]._within(rank + (self.kind in ("**", *COMPARISONS)))
        right = self.operands[1]._within(rank + (self.kind != "**"))
        return f"{left}:{right}" if self.kind == ":" else f"{left} {self.kind} {right}"

    def _rank(self) -> int:
        if len(self.operands) == 1 and self.kind in ("+", "-", "!"):
            return _RANK["not" if self.kind == "!" else "sign"]
        return _RANK.get(self.kind, len(_RANK))

    def _within(self, rank: int) -> str:
        return f"({self})" if self._rank() < rank else str(self)


def parse(formula: str) -> Node:
    parser = _Parser(list(_TOKEN.finditer(formula))[::-1])
    tree = parser.expression()
    parser.expect("")
    return tree


@dataclass
class _Parser:
    """Precedence climbing."""

    tokens: list[re.Match[str]]  # the next one last

    def peek(self, ahead: int = 1) -> str:
        return self.tokens[-ahead][0].replace("^", "**") if len(self.tokens) >= ahead else ""

    def accept(self, sign: str) -> bool:
        if (found := self.peek() == sign) and sign:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected()

    def unexpected(self) -> InputError:
        if not (found := self.peek()):
            return InputError("cannot be read: it ends too soon. Check its brackets and operators.")
        if found in ("`", '"', "'"):
            return InputError("has an unclosed quote.")
        remedy = f"Write {_PYTHON_SIGNS[found]}." if found in _PYTHON_SIGNS else "Check its brackets and operators."
        return InputError(f"cannot be read from {self.tokens[-1].string[self.tokens[-1].start() :]!r} on. {remedy}")

    def expression(self, least: int = 0) -> Node:
        left = self.operand()
        while self.tokens and self.tokens[-1]["sign"] and _RANK.get(sign := self.peek(), -1) >= least:
            self.tokens.pop()
            left = Node(sign, (left, self.expression(_RANK[sign] + (sign != "**"))))
            if sign in COMPARISONS and self.peek() in COMPARISONS:
                raise InputError("chains two comparisons. Join them with &, as in I(age > 50 & age <= 70).")
        return left

    def operand(self) -> Node:
        sign = self.peek()
        if not sign or (self.tokens[-1]["sign"] and sign not in ("+", "-", "!", *_CLOSING)):
            raise self.unexpected()
        token = self.tokens.pop()
        if sign in _CLOSING:
            inside, keywords = self.arguments(_CLOSING[sign])
            read = token.string[: self.tokens[-1].start() if self.tokens else None]
            comma = len(inside) == 1 and re.search(r",\s*\)\s*$", read) is not None
            if keywords or (sign != "[" and not inside) or (sign == "{" and len(inside) > 1):
                raise InputError("cannot be read. Check what its brackets hold, and compare with ==, not =.")
            return Node(sign if len(inside) == 1 or sign == "[" else "(", inside, trailing_comma=comma)
        if token["sign"]:
            return Node(sign, (self.expression(_RANK["not" if sign == "!" else "sign"]),))
        if token["quoted"]:
            return Node("quoted", text=token["quoted"].replace("``", "`"))
        if token["name"] and self.accept("("):
            operands, keywords = self.arguments(")")
            return Node("call", operands, text=token["name"], keywords=keywords)
        if token["name"]:
            return Node("name", text=token["name"])
        if number := token["number"]:
            value = int(number) if number.isdigit() and len(number) < 300 else float(number)
            return Node("constant", value=value, text=repr(value))
        try:
            text = ast.literal_eval(token["text"])
        except (SyntaxError, ValueError):
            raise InputError(f"holds the text {token['text']}, which cannot be read. Double each backslash.") from None
        return Node("constant", value=text, text=token["text"])

    def arguments(self, closing: str) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        operands, keywords = [], []
        while not self.accept(closing):
            if self.peek(2) == "=" and (key := self.tokens[-1]["name"]):
                del self.tokens[-2:]
                keywords.append((key, self.expression()))
            else:
                operands.append(self.expression())
            if self.peek() != closing:
                self.expect(",")
        return tuple(operands), tuple(keywords)
