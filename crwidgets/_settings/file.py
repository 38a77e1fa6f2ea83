"""Settings as JSON. Reading checks every value against its field's type, and builds nothing but settings."""

import difflib
import json
import math
import os
import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields, is_dataclass
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import crstats as cr
from crstats._files import as_path
from crwidgets._settings.whole import ANALYSES, Pin, Settings

FORMAT = "crwidgets-settings"
VERSION = 2
MOST_BYTES = 5_000_000
_IN_WORDS = {str: "text", bool: "true or false", int: "a whole number", float: "a number", NoneType: "null"}


class NewerVersion(cr.InputError):
    """The file is sound, and a later release wrote it."""


def as_json(settings: Settings, **others: Any) -> str:
    content = {"format": FORMAT, "version": VERSION, **others, **asdict(settings)}
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read_settings(content: Any) -> Settings:
    if not isinstance(content, Mapping) or content.get("format") != FORMAT:
        raise cr.InputError(f'These are not saved panel settings: they lack "format": "{FORMAT}".')
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise cr.InputError(f"The settings' version is {reprlib.repr(version)}, and must be a whole number from 1.")
    if version > VERSION:
        raise NewerVersion(
            f"The settings are of version {version}, and crstats {cr.__version__} reads up to version {VERSION}. "
            "Upgrade crstats to open them."
        )
    return checked(Settings, {key: content[key] for key in content if key not in ("format", "version")}, "settings")


def checked_changes(kind: type, changes: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Values for some of a settings class's fields, each checked and made immutable."""
    types = {field.name: field.type for field in fields(kind)}
    for name in changes:
        if name not in types:
            near = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(str(name), types, n=1))
            raise cr.InputError(f"{where} has no setting {reprlib.repr(name)}.{near} It has {', '.join(types)}.")
    if kind is Pin and changes.get("tab") in ANALYSES:
        types["choices"] = type(getattr(Settings(), changes["tab"]))
    # In the fields' own order, so that a pin's tab is checked before its choices.
    return {name: checked(types[name], changes[name], f"{where}.{name}") for name in types if name in changes}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with as_path(path).open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise cr.InputError(f"Cannot read the settings in {os.fspath(path)!r}: {error.strerror}.") from None


def parsed(content: bytes, name: str) -> Any:
    try:
        if len(content) > MOST_BYTES:
            raise ValueError(f"it is larger than {MOST_BYTES:,} bytes")
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise cr.InputError(f"{name!r} is not a file of panel settings: {error}.") from None


def checked(kind: Any, value: Any, where: str) -> Any:
    members = get_args(kind)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, Mapping):
        for field in fields(kind):
            if field.default is MISSING and field.name not in value:
                raise cr.InputError(f"{where} lacks {field.name!r}.")
        return kind(**checked_changes(kind, value, where))
    if get_origin(kind) is tuple and isinstance(value, list | tuple):
        members = (members[0],) * len(value) if members[-1] is ... else members
        if len(members) == len(value):
            return tuple(checked(members[at], member, f"{where}[{at}]") for at, member in enumerate(value))
    if get_origin(kind) in (Union, UnionType):
        for member in members:
            is_list = get_origin(member) is tuple and isinstance(value, list | tuple)
            if is_list or (is_dataclass(member) and isinstance(value, Mapping)):
                return checked(member, value, where)
            if _fits(member, value):
                return _plain(value)
    if _fits(kind, value):
        return _plain(value)
    raise cr.InputError(f"{where} is {reprlib.repr(value)}, and must be {_describe(kind)}.")


def _fits(kind: Any, value: Any) -> bool:
    if get_origin(kind) is Literal:
        return isinstance(value, str) and value in get_args(kind)
    if kind in (int, float):
        if isinstance(value, Integral):
            return not isinstance(value, bool) and abs(int(value)) < 2**64
        return kind is float and isinstance(value, Real) and math.isfinite(value)
    if kind is str:
        return isinstance(value, str) and not any("\ud800" <= letter <= "\udfff" for letter in value)
    return kind in (bool, NoneType) and isinstance(value, kind)


def _plain(value: Any) -> Any:
    """Python's own scalar for one of NumPy's."""
    if value is None or isinstance(value, bool):
        return value
    return str(value) if isinstance(value, str) else int(value) if isinstance(value, Integral) else float(value)


def _describe(kind: Any) -> str:
    members = get_args(kind)
    if get_origin(kind) is Literal:
        return f"one of {', '.join(map(repr, members))}"
    if get_origin(kind) is tuple:
        return "a list" if members[-1] is ... else f"a list of {len(members)}"
    return " or ".join(map(_describe, members)) if members else _IN_WORDS.get(kind, "an object with named fields")
