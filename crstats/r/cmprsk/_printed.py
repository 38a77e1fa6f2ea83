"""Results that show themselves as R prints them."""

import html
from abc import abstractmethod
from dataclasses import dataclass

from crstats._arguments import check_count
from crstats._console import for_console
from crstats._errors import InputError
from crstats.display._result import Result

_MOST_DIGITS = 15


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Printed(Result):
    """``print`` gives R's text, followed by any notes. A notebook shows a title above that."""

    @abstractmethod
    def to_text(self) -> str:
        """What R's ``print`` shows."""

    def __str__(self) -> str:
        return for_console(self._with_notes())

    def __repr__(self) -> str:
        return for_console(self._with_title())

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(self._with_title())}</pre>'

    def _with_notes(self) -> str:
        return "\n".join([self.to_text(), *(f"Note: {note}" for note in self.notes)])

    def _with_title(self) -> str:
        title, text = self.title, self._with_notes()
        return text if text.startswith(title) else f"{title}\n{text}"


def check_digits(digits: int) -> int:
    if check_count("digits", digits) > _MOST_DIGITS:
        raise InputError(f"digits={digits!r} is more than a number holds. Ask for at most {_MOST_DIGITS}.")
    return int(digits)


def check_result(value: object, kind: type, argument: str, function: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{argument} must be the result of crstats.cmprsk.{function}, not {type(value).__name__}.")
