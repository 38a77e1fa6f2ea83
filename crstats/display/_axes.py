"""What all figures share: checked axes, literal text and thinned curves. Matplotlib loads on first use."""

from functools import cache
from typing import Any

import numpy as np

from crstats._errors import InputError
from crstats._types import Axes, Floats, Integers

_SLOTS = 1000  # about one per pixel across


def check_axes(ax: object) -> None:
    from matplotlib import axes
    from matplotlib.figure import FigureBase

    if isinstance(ax, FigureBase):
        raise InputError("ax must be Matplotlib axes, not a whole figure. Pass ax=figure.add_subplot().")
    if isinstance(ax, np.ndarray | list | tuple):
        raise InputError("ax must be one set of Matplotlib axes, not several. Pick one, as in ax=axes[0].")
    if not isinstance(ax, axes.Axes):
        raise InputError(
            f"ax must be Matplotlib axes or None, not {type(ax).__name__}. Give any other argument of plot by its name."
        )


def literal(label: object) -> str:
    """A user's label as Matplotlib must get it to draw it as text, not mathematics."""
    return str(label).replace("$", r"\$")


def fit_fonts(ax: "Axes") -> None:
    """Let each text on the axes fall back to installed fonts for characters that its own font lacks."""
    from matplotlib.text import Text

    for text in ax.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(families_for(text.get_fontproperties(), text.get_text()))


def families_for(font: Any, text: str) -> list[str]:
    from matplotlib.font_manager import findfont

    return list(dict.fromkeys([*font.get_family(), *_fallback_families(findfont(font), frozenset(text))]))


@cache
def _fallback_families(font: str, characters: frozenset[str]) -> tuple[str, ...]:
    from matplotlib.font_manager import fontManager

    missing = _lacking(font, frozenset(filter(str.isprintable, characters)))
    families = []
    for entry in sorted(fontManager.ttflist, key=lambda entry: ("Sans" not in entry.name, entry.name)):
        if not missing:
            break
        # "Last Resort" has a placeholder for every character, and Computer Modern ("cm…") is not in Unicode order.
        if entry.style == "normal" and not entry.name.replace(" ", "").lstrip(".").startswith(("LastResort", "cm")):
            left = _lacking(entry.fname, missing)
            if left != missing:
                families.append(entry.name)
                missing = left
    return tuple(families)


def _lacking(font: str, characters: frozenset[str]) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    try:
        face = get_font(font)
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return characters
    return frozenset(character for character in characters if not face.get_char_index(ord(character)))


def thin(time: Floats, *curves: Floats) -> Integers:
    """The positions worth drawing: within each sliver of time, the first, the last and each curve's extremes."""
    if len(time) <= 4 * _SLOTS:
        return np.arange(len(time))
    starts = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], _SLOTS, endpoint=False)))
    sizes = np.diff(starts, append=len(time))
    kept = [starts, starts + sizes - 1]
    for curve in curves:
        for extreme in (np.fmin, np.fmax):
            hits = np.flatnonzero(curve == np.repeat(extreme.reduceat(curve, starts), sizes))
            if len(hits):
                kept.append(hits.take(np.searchsorted(hits, starts), mode="clip"))
    return np.unique(np.concatenate(kept))
