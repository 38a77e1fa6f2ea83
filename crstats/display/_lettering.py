"""Measuring and wrapping text without drawing it. All lengths are in points."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from crstats.display._axes import families_for

LINE = 1.25  # the height of a line, in font sizes
_SPACES = re.compile(r"(?<!\bp [<=>]) (?!(?<=\bp )[<=>] )")  # but for those within "p < 0.001"
_HINTING = 1.04  # text on a screen can be this much wider than its outline


@dataclass(frozen=True)
class Font:
    family: tuple[str, ...]
    size: float
    weight: Any = "normal"

    @property
    def bold(self) -> "Font":
        return replace(self, weight="bold")

    @property
    def settings(self) -> dict[str, Any]:
        return {"fontfamily": list(self.family), "fontsize": self.size, "fontweight": self.weight}

    def width(self, *texts: str) -> float:
        """Of the widest line."""
        lines = (line for text in texts for line in text.split("\n"))
        widths = (sum(_advance(letter, self.family, self.weight) for letter in line) for line in lines)
        return _HINTING * self.size * max(widths, default=0.0)

    def height(self, *texts: str) -> float:
        """Of the highest text."""
        return LINE * self.size * max((text.count("\n") + 1 for text in texts if text), default=0)

    def wrap(self, text: str, width: float) -> str:
        """Break lines at spaces, and within a word only if it is wider than a line."""
        if self.width(text) <= width:
            return text
        lines: list[str] = []
        for paragraph in text.split("\n"):
            line = None
            for word in _SPACES.split(paragraph):
                if line is not None and self.width(f"{line} {word}") <= width:
                    line += f" {word}"
                    continue
                lines += [line] if line else []
                line = ""
                for letter in word:
                    if line and self.width(line + letter) > width:
                        lines.append(line)
                        line = ""
                    line += letter
            lines.append(line or "")
        return "\n".join(lines)


@dataclass(frozen=True)
class Fonts:
    title: Font
    heading: Font
    label: Font
    tick: Font
    legend: Font
    small: Font

    @classmethod
    def of_style(cls, scale: float) -> "Fonts":
        """Those of the current Matplotlib style, so many times as large."""
        from matplotlib import rcParams
        from matplotlib.font_manager import FontProperties

        def font(size: Any, weight: Any = rcParams["font.weight"]) -> Font:
            return Font(tuple(rcParams["font.family"]), scale * FontProperties(size=size).get_size_in_points(), weight)

        return cls(
            title=font(rcParams["axes.titlesize"], rcParams["axes.titleweight"]),
            heading=font("medium", "bold"),
            label=font(rcParams["axes.labelsize"], rcParams["axes.labelweight"]),
            tick=font(rcParams["xtick.labelsize"]),
            legend=font("small" if rcParams["legend.fontsize"] == "medium" else rcParams["legend.fontsize"]),
            small=font("small"),
        )


@lru_cache(maxsize=8192)
def _advance(letter: str, family: tuple[str, ...], weight: Any) -> float:
    """The width that a letter takes in a line, in font sizes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=list(family), weight=weight, size=1)
    if not letter.isascii():
        font.set_family(families_for(font, letter))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # drawing warns of a missing letter
        between, bars = (
            text_to_path.get_text_width_height_descent(text, font, False) for text in (f"|{letter}|", "||")
        )
    return between[0] - bars[0]
