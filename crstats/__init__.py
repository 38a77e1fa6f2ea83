"""Competing-risks statistics."""

import importlib
import re
from pathlib import Path
from typing import Any

from crstats._version import __version__ as __version__


def __getattr__(name: str) -> Any:
    """Load a public name from the module whose ``__all__`` lists it."""
    root = Path(__file__).parent
    if (root / f"{name}.py").exists():
        return importlib.import_module(f"crstats.{name}")
    for path in sorted(root.rglob("_[a-z]*.py")):
        listed = re.search(r"^__all__ = \[(.*?)\]", path.read_text(encoding="utf-8"), re.M | re.S)
        if listed and f'"{name}"' in listed[1]:
            module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            globals()[name] = getattr(importlib.import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'crstats' has no attribute {name!r}")
