"""The notebook panel of crstats: every analysis by clicking, and every click as code."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crwidgets._explore import explore
    from crwidgets._panel import Panel

__all__ = ["Panel", "explore"]
# Loaded on first use, so that the command and Jupyter's server start without the statistics.
_HOMES = {"Panel": "crwidgets._panel", "explore": "crwidgets._explore"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crwidgets' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
