"""The one cell that starts the panel: writing it, and telling it from any other code."""

import ast
import re
from pathlib import PurePath
from typing import NamedTuple, Self

ANALYSIS_SUFFIX = ".crstats"
CELL_ID = "crstats-panel"  # extension.js looks for it too

_LITERAL = r'"(?:[^"\\]|\\["\\]|\\U000[0-9a-f]{5}|\\U0010[0-9a-f]{4})*"'
_CALL = re.compile(rf"crwidgets\.explore\((?:({_LITERAL}), )?analysis=({_LITERAL})")


class Cell(NamedTuple):
    """The names, within one folder, of an analysis and of the data file that it starts from."""

    analysis: str
    data: str | None = None

    @property
    def code(self) -> str:
        """A single line, which leaves the screen to the panel."""
        data = "" if self.data is None else f"{literal(self.data)}, "
        return f"import crwidgets; crwidgets.explore({data}analysis={literal(self.analysis)})"

    @classmethod
    def within(cls, code: str) -> Self | None:
        """The names in code that may have been edited since it was written."""
        call = _CALL.search(code)
        if call is None or not call[0].isprintable():
            return None
        return cls(ast.literal_eval(call[2]), call[1] and ast.literal_eval(call[1]))


def is_own(code: str) -> bool:
    """Whether code may run unasked: it is a `Cell` to the letter, and reaches no file outside its folder."""
    cell = Cell.within(code)
    if cell is None or cell.code != code or not cell.analysis.lower().endswith(ANALYSIS_SUFFIX):
        return False
    return all(PurePath(name).name == name and name not in ("~", "..") for name in cell if name is not None)


def literal(text: str) -> str:
    """Text as Python code, escaping all that an editor or IPython could take for a line's end."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in escaped) + '"'
