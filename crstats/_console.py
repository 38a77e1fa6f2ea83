"""Text that prints on any console. Where the console has all its characters, as a notebook does, nothing changes."""

import codecs
import sys
import unicodedata

_PLAIN = {
    **dict.fromkeys("–—−‑⁻₋", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”«»", '"'),
    **dict(zip("≤≥≠±→×·", ("<=", ">=", "!=", "+/-", "->", "x", "*"), strict=True)),
    **dict(zip("∞√≈§λ²", ("inf", "sqrt ", "~", "section ", "lambda", "^2"), strict=True)),
}


def for_console(text: str) -> str:
    """The text with a plain spelling, or else an escape, for each character that standard output cannot write."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "crstats.plain").decode(encoding)


def printable(text: str) -> str:
    """An equal text, which keeps its characters in a file or a report, and is respelled only by ``print``."""
    return text if for_console(text) == text else _Printable(text)


class _Printable(str):
    def __str__(self) -> str:
        return for_console(self)

    def __repr__(self) -> str:
        return for_console(super().__repr__())

    def __format__(self, spec: str) -> str:
        return format(super().__str__(), spec)


def _spell(character: str) -> str:
    if character in _PLAIN:
        return _PLAIN[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK") and len(name.split()) == 4:
        return name.split()[-1].lower() if character.islower() else name.split()[-1].capitalize()
    bare = "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    # Escapes keep labels in another script apart, which question marks would not.
    return bare if bare.isascii() else character.encode("ascii", "backslashreplace").decode()


def _respell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error("crstats.plain", _respell)
