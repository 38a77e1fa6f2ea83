"""The ways in which crstats' messages name an argument or a function, each with its rewording."""

import re
from collections.abc import Callable, Iterable
from typing import TypeAlias

from crwidgets._plain_words.names import ARGUMENTS, FUNCTIONS, OPTIONS, control, function, option

Rule: TypeAlias = tuple[re.Pattern[str], Callable[[re.Match[str]], str]]

# An apostrophe within or after a word opens nothing.
QUOTED = r"""(?<![\w)])'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|“[^”]*”"""
VALUE = rf"(?:{QUOTED}|[\[(](?:{QUOTED}|[^\])])*[\])]|-?\d+(?:,\d{{3}})*(?:\.\d+)?(?:e[+-]?\d+)?|None|-?inf|nan)"
_OPENING = r"(?:^|(?<=[.:] ))"
_ALONE = r"(?<![\w=./\\`-])"  # and so no part of a longer name, or of a path


def one_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(names, key=len, reverse=True)))


_ARGUMENT, _FUNCTION = one_of(ARGUMENTS), one_of(FUNCTIONS)
_BARE = r"=(?=[ ,;:)]|\.(?!\d)|$)"
_FAULT = (
    "must|would take|asks for|cannot|leaves|holds|does not occur|makes|fits several|was left out|lies (?:past|outside)|"
    "has (?:only one group|a time-varying|.*distinct values)|"
    "is (?:above the limit|empty|too few|the reference|not (?:one of|a column|among|after|known|the name))"
)
_OWN_WORDS = "the|column|no|nobody|none|every|for the|by what|follow-up|given"
# A user's column may have one of the later names, so more of crstats' wording must follow those.
_PREFIX = (
    rf"{_OPENING}(?:formula|adjust_for|cross_validate|time_varying|censoring_by|censoring_groups|at): |"
    r"(?<=was: )data: |"
    rf"^(?:mark|near|per): (?=.* is |.* holds |{_OWN_WORDS})|^time: (?=.* is past the end)|"
    rf"^(?:arm|by|causes?|columns|group|strata|term|time|unknown|reference): (?=(?:{_OWN_WORDS}) |'|cause \d|.* holds )"
)
_OWN_VERBS = "cannot|needs|takes|varies|with|was|gave|has|compares groups"


def placed(words: str, found: re.Match[str]) -> str:
    """With a capital, if what it replaces opens a sentence."""
    opens = not (before := found.string[: found.start()]) or before.endswith(". ")
    return words[0].upper() + words[1:] if opens else words


def _value(code: str) -> str:
    inner = code[1:-1].rstrip(",") if code[0] in "[(" else code
    return re.sub(rf"{QUOTED}|None", lambda found: "open" if found[0] == "None" else found[0], inner) or "none"


def _at_fault(found: re.Match[str]) -> str:
    name, value, verb = found.groups()
    words = ARGUMENTS[name]
    is_plural = re.match(r"the (\w+ )?(strata|\w+s)( of| by|$)", words) and not words.startswith("the number")
    if is_plural and not verb.startswith(("must", "cannot", "would")):
        return placed(f"the choice of {words} ({_value(value)}) ", found)
    return placed(f"{words} ({_value(value)}) ", found)


def _option(found: re.Match[str]) -> str:
    verb, name, value = found.groups()
    if (name, value) not in OPTIONS:
        return found[0]
    is_named = f"{name}=" in found.string[: found.start()]
    words = control(OPTIONS[name, value][0]) if is_named else option(name, value)
    return placed("choose ", found) + words if verb else words


def _function(found: re.Match[str]) -> str:
    """The function that is speaking needs no directions."""
    is_own = re.match(rf" ({_OWN_VERBS})\b", found.string[found.end() :]) and not found["verb"]
    verb = {"Call ": "Use ", "call ": "use "}.get(found["verb"], found["verb"] or "")
    return placed(verb + (FUNCTIONS[found["name"]][0] if is_own else function(found["name"])), found)


def _raise(found: re.Match[str]) -> str:
    return f"{found[1]} {' or '.join(ARGUMENTS[name] for name in found.groups()[1:] if name)}"


_RULES: tuple[tuple[str, Callable[[re.Match[str]], str]], ...] = (
    # Use method="resample".
    (rf"""{_ALONE}(?:([Uu]se|[Pp]ass) )?({one_of({name for name, _ in OPTIONS})})=["']([\w-]+)["']""", _option),
    # n_resamples=0 must be a whole number.
    (rf"{_OPENING}({_ARGUMENT})=({VALUE}) (?=({_FAULT}))", _at_fault),
    # Pass header_row=3.
    (
        rf"\b[Pp]ass ({_ARGUMENT})=({VALUE})",
        lambda found: placed(f"set {ARGUMENTS[found[1]]} to {_value(found[2])}", found),
    ),
    (rf"\b[Pp]ass (?=(?:{_ARGUMENT}){_BARE})", lambda found: placed("set ", found)),
    (
        rf"\b[Ll]eave (?:out ({_ARGUMENT}){_BARE}|({_ARGUMENT})= out)",
        lambda found: placed(f"clear {ARGUMENTS[found[1] or found[2]]}", found),
    ),
    # Check censored=.
    (
        rf"(?:(?:the [sS]ample's|read_table's) |{_ALONE})({_ARGUMENT}){_BARE}",
        lambda found: placed(ARGUMENTS[found[1]], found),
    ),
    (rf"\b(Raise|raise|Lower|lengthen) (?=\w+_)({_ARGUMENT})\b(?: or ({_ARGUMENT})\b)?", _raise),
    (
        r"\b(?:terms|interactions) (?:in|of) ((?:unknown|missing)_depends_on|adjust_for)\b",
        lambda found: f"columns under {ARGUMENTS[found[1]]}",
    ),
    # formula: the term 'x' is collinear.
    (rf"(?:{_PREFIX})(?:({_OWN_WORDS})(?= ))?", lambda found: placed(found[1], found) if found[1] else ""),
    (rf"{_OPENING}((?:unknown|missing)_depends_on): ", lambda found: placed(f"under {ARGUMENTS[found[1]]}, ", found)),
    # Use supremum_test. gray_test cannot allow for that.
    (
        rf"(?P<verb>\b(?:[Uu]se|[Ss]ee|[Cc]all|hazards with|predict from|for several, or) ){_ALONE}"
        rf"(?P<name>{_FUNCTION})\b",
        _function,
    ),
    (
        rf"(?:{_OPENING}|(?<=, and ))(?P<verb>)(?P<name>{_FUNCTION})"
        rf"(?= (?:{_OWN_VERBS}|compares|tests|predicts|estimates|gives|shows|allows|the hazards)\b)",
        _function,
    ),
)
RULES: tuple[Rule, ...] = tuple((re.compile(pattern), reword) for pattern, reword in _RULES)
