"""The messages of crstats, which name functions and arguments, in the words of the panel.

A name counts as code only amid crstats' own wording and outside quotes, so a user's column of the same name stays.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from crwidgets._plain_words.phrases import PHRASES
from crwidgets._plain_words.rules import QUOTED, RULES
from crwidgets._plain_words.simulations import SIMULATION_RULES

_QUOTED = re.compile(QUOTED)


@lru_cache(maxsize=1024)
def in_plain_words(message: str) -> str:
    plain = message
    for fixed, pattern, replacement in PHRASES:
        if fixed in plain:
            plain = _replaced(plain, pattern, replacement)
    for pattern, reword in (*SIMULATION_RULES, *RULES):
        plain = _replaced(plain, pattern, reword)
    return message if plain == message else plain.strip()


def _replaced(text: str, pattern: re.Pattern[str], new: str | Callable[[re.Match[str]], str]) -> str:
    def replace(found: re.Match[str]) -> str:
        if any(quoted.start() < found.start() < quoted.end() for quoted in _QUOTED.finditer(text)):
            return found[0]
        return found.expand(new) if isinstance(new, str) else new(found)

    return pattern.sub(replace, text)
