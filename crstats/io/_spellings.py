"""The usual spellings of a missing value, and what is no part of a text."""

import re

# Only programs write these, and only for a missing value.
ALWAYS_MISSING = frozenset({"", ".", "NaN", "nan", "NaT", "<NA>", "\\N", "#N/A", "#NULL!", "#NV"})

# In lower case. Among numbers these are missing; among words they may be labels, as "NA" is for North America.
OFTEN_MISSING = frozenset({"na", "n/a", "n.a.", "n.a", "null", "(null)", "missing", "?", "-", "--", "–", "—"})

# As often an answer as the lack of one.
NONE = "none"

_SPREADSHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#name?", "#num!"}
_SPECIAL_CODES = {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # SAS and Stata
_AMONG_NUMBERS = frozenset(
    {spelling.lower() for spelling in ALWAYS_MISSING}
    | OFTEN_MISSING
    | _SPREADSHEET_ERRORS
    | _SPECIAL_CODES
    | {NONE, "nil", "nd", "n.d.", "unknown", "unk", "..", "...", "---"}
)


def is_missing_number(text: str) -> bool:
    """Whether trimmed text, found where a number or a date belongs, says that there is none."""
    return text.lower() in _AMONG_NUMBERS


def clean_text(text: str) -> str:
    """Trimmed, after undoing a workbook's escapes of control characters, such as _x000D_ for a carriage return."""
    if "_x00" in text:
        text = re.sub(r"_x00([01][0-9A-Fa-f])_", lambda escape: chr(int(escape[1], 16)), text)
    return text.strip()
