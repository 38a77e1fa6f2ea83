"""Colours and dashes by meaning, within the user's Matplotlib style."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from crstats._errors import InputError, listing, plural, suggestion
from crstats._types import Axes, Label

Meaning: TypeAlias = Literal["group", "cause", "series"]
Style: TypeAlias = dict[str, Any]

# Groups have Okabe and Ito's colour-blind-safe palette. No colour serves two meanings.
_COLOURS = {
    "group": ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5C4033"),
    "cause": ("#882255", "#8F9A27", "#332288", "#44AA99", "#B5651D", "#AA4499", "#117733", "#EE6677"),
    "series": ("#34495E", "#C1272D", "#B8A038", "#7E6BC4", "#2A8C8C", "#E08AA8"),
}
DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (1, 3)), (0, (8, 2, 3, 2)))
_GREYS = (1.0, 0.6, 0.8)  # shares of ink. Their number is prime to that of the dashes, so 24 lines differ
MOST_DASHED_GROUPS = 21
_LEAST_CONTRAST = 0.3
_BRIGHTNESS = np.array([0.299, 0.587, 0.114])


class Palette:
    """``ink`` is the style's colour of text and ``paper`` its background. ``muted`` and ``faint`` lie between."""

    def __init__(self, ax: "Axes", options: Mapping[str, Any], earlier: Sequence[Style] = ()) -> None:
        """``earlier`` are the styles of curves that are on the axes already, whose dashes are taken."""
        from matplotlib import rcParams, rcParamsDefault
        from matplotlib.colors import to_hex, to_rgb, to_rgba

        self.ink = to_hex(ax.xaxis.label.get_color())
        behind = [colour for colour in (ax.get_facecolor(), ax.figure.get_facecolor()) if to_rgba(colour)[3] > 0]
        self.paper = to_hex(behind[0] if behind else tuple(1 - np.array(to_rgb(self.ink)).round()))
        self.muted, self.faint = mix(self.ink, self.paper, 0.55), mix(self.ink, self.paper, 0.2)
        cycle = rcParams["axes.prop_cycle"]
        self._cycle = {} if cycle == rcParamsDefault["axes.prop_cycle"] else cycle.by_key()
        self._options = options
        self._labels: dict[str, list[Label]] = {}  # those that each option could apply to
        self._taken = 0
        self._earlier = [style["linestyle"] for style in earlier if "linestyle" in style]
        self.given: list[Style] = []

    def styles(
        self, meaning: Meaning, labels: Sequence[Label], shown: Sequence[int] | None, lines: bool
    ) -> dict[int, Style]:
        shown = range(len(labels)) if shown is None else shown
        styles = {position: self._default(meaning, position, len(labels), lines) for position in shown}
        self._taken = self._taken or len(labels)
        if lines and self._earlier:
            own = list(dict.fromkeys(style["linestyle"] for style in styles.values()))
            free = [dash for dash in DASHES if dash not in self._earlier] or DASHES
            for style in styles.values():
                style["linestyle"] = free[own.index(style["linestyle"]) % len(free)]
        for option, key in (("colors", "color"), ("linestyles", "linestyle"))[: 1 + lines]:
            for position, value in self._chosen(option, labels, shown).items():
                styles[position][key] = value
            self._labels.setdefault(option, []).extend(labels)
        self.given += styles.values()
        return styles

    def applied(self) -> set[str]:
        """The options that found something to apply to. A label that matched nothing is an error."""
        for option, labels in self._labels.items():
            given = self._options.get(option)
            for key in given if isinstance(given, dict) else ():
                if not any(_same(key, label) for label in labels):
                    raise InputError(
                        f"{option}= names {listing([key])}, but in this plot it goes by {listing(labels)}."
                        f"{suggestion(key, labels)}"
                    )
        return set(self._labels)

    def _chosen(self, option: str, labels: Sequence[Label], shown: Sequence[int]) -> dict[int, Any]:
        given = self._options.get(option)
        if isinstance(given, dict):
            return {at: value for key, value in given.items() for at in shown if _same(key, labels[at])}
        if given is None or option in self._labels:
            return {}
        if isinstance(given, str):
            return dict.fromkeys(shown, given)
        if len(given) < len(shown):
            raise InputError(
                f"{option}= holds {plural(len(given), 'value')}, but the plot needs {len(shown)}: one for each of "
                f"{listing(labels[at] for at in shown)}. Give more, or a dict by label."
            )
        return dict(zip(shown, given, strict=False))

    def _default(self, meaning: Meaning, position: int, count: int, lines: bool) -> Style:
        from matplotlib import colormaps
        from matplotlib.colors import to_hex

        turn, own = 0, self._cycle.get("color")
        if self._options.get("grayscale"):
            share = _GREYS[position % len(_GREYS)] if lines else 1 - 0.75 * position / max(count - 1, 1)
            colour, turn = _grey(mix(self.ink, self.paper, share)), position
        elif meaning == "group" and count > MOST_DASHED_GROUPS:
            colour = self._visible(to_hex(colormaps["viridis"](0.85 * position / (count - 1))))
        else:
            colours = own or _COLOURS[meaning]
            turn, at = divmod(position, len(colours))
            colour = own[(at + self._taken) % len(own)] if own else self._visible(colours[at])
            if turn and not lines:
                colour = mix(colour, self.paper, 1 / (1 + 0.7 * turn))
        if not lines:
            return {"color": colour}
        dashes = self._cycle.get("linestyle", ())
        return {
            "color": colour,
            "linestyle": dashes[position] if position < len(dashes) else DASHES[turn % len(DASHES)],
        }

    def _visible(self, colour: str) -> str:
        """Lighter on a dark background."""
        if _brightness(self.paper) > 0.5 or _brightness(colour) - _brightness(self.paper) >= _LEAST_CONTRAST:
            return colour
        return mix(colour, self.ink, 0.65)


def mix(colour: Any, other: Any, share: float) -> str:
    """A colour that has this share of the first."""
    from matplotlib.colors import to_hex, to_rgb

    return to_hex(tuple(np.clip(share * np.array(to_rgb(colour)) + (1 - share) * np.array(to_rgb(other)), 0, 1)))


def _brightness(colour: str) -> float:
    from matplotlib.colors import to_rgb

    return float(_BRIGHTNESS @ to_rgb(colour))


def _grey(colour: str) -> str:
    return "#" + f"{round(255 * _brightness(colour)):02x}" * 3


def _same(key: Any, label: Label) -> bool:
    return str(key) == str(label) or (key == label) is True
