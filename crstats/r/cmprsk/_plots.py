"""Step curves drawn with R's graphical arguments, which take numbers for line types and colours."""

from collections.abc import Mapping, Sequence
from typing import Any

from crstats._arguments import as_list, is_finite
from crstats._errors import InputError
from crstats._types import Floats
from crstats.display._axes import thin
from crstats.display._figure import Canvas

_LINE_TYPES = {
    "solid": "-",
    "dashed": (0, (4, 4)),
    "dotted": (0, (1, 3)),
    "dotdash": (0, (1, 3, 4, 3)),
    "longdash": (0, (7, 3)),
    "twodash": (0, (2, 2, 6, 2)),
}
_PALETTE = (
    "#DF536B",
    "#61D04F",
    "#2297E6",
    "#28E2E5",
    "#CD0BBC",
    "#F5C710",
    "#9E9E9E",
)  # R 4's, after the text's colour
_LINE_WIDTH = 1.3


def check_ends(name: str, ends: Any, *, open_ends: bool = True) -> tuple[Any, Any]:
    """A pair of finite numbers. With ``open_ends``, None leaves one or both to Matplotlib."""
    pair = [None, None] if ends is None else as_list(ends)
    if len(pair) != 2 or not all(open_ends if end is None else is_finite(end) for end in pair):
        raise InputError(f"{name}={ends!r} must be a pair of finite numbers, such as (0, 1).")
    return pair[0], pair[1]


def check_said_once(options: Mapping[str, Any], **pairs: tuple[str, Any, Any]) -> None:
    """By option: R's name for it, the value given under that name, and its default."""
    for option, (name, value, default) in pairs.items():
        if options.get(option) is not None and as_list(value) != as_list(default):
            raise InputError(f"{name}= is R's name for {option}=. Leave one out.")


def draw_steps(
    canvas: Canvas, curves: Sequence[tuple[Floats, Floats]], labels: Sequence[Any], lty: Any, color: Any, lwd: Any
) -> list[Any]:
    """As in cmprsk, an argument with fewer values than there are curves gives its first value to all."""

    def each(values: Any, default: Any) -> list[Any]:
        listed = as_list(values) or as_list(default)
        return listed[: len(curves)] if len(listed) >= len(curves) else listed[:1] * len(curves)

    def numbered(value: Any, choices: Sequence[Any]) -> Any:
        return choices[(int(value) - 1) % len(choices)] if is_finite(value) else value

    chosen, options = canvas.styles("series", labels).values(), canvas.options
    check_said_once(options, colors=("color", color, 1), linestyles=("lty", lty, None))
    if options.get("grayscale") and as_list(color) != [1]:
        raise InputError("color= and grayscale=True contradict each other. Leave one out.")
    lty = [style["linestyle"] for style in chosen] if "linestyles" in options else lty
    color = [style["color"] for style in chosen] if "colors" in options else color
    lines = []
    styles = each(lty, range(1, len(curves) + 1)), each(color, 1), each(lwd, 1)
    for (time, height), kind, colour, width in zip(curves, *styles, strict=True):
        kind, kept = numbered(kind, list(_LINE_TYPES)), thin(time, height)
        try:
            style = {
                "linestyle": _LINE_TYPES.get(kind, kind),
                "color": numbered(colour, (canvas.ink, *_PALETTE)),
                "linewidth": _LINE_WIDTH * width,
            }
            lines += canvas.ax.plot(time[kept], height[kept], drawstyle="steps-post", **style)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"Cannot draw a line with lty={lty!r}, color={color!r} and lwd={lwd!r}. Use R's numbers or "
                "Matplotlib's names for the first two, and a number for the width."
            ) from None
    return lines
